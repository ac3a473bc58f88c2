"""Step 3 for a wide table: say what each row and each column is.

What is plainly no policy or target is set aside with a note: by its name here, and by its numbers
in `_suspects`. A line that would change the plan stops the reading until a flag says what it is:
a column of costs or chances here, and a row about the targets in `_margins`.
"""

import collections
import itertools
import re

import numpy as np
from jaxtyping import Float

from ..cells import vocabulary
from ..cells._grid import MAX_NAMES, Grid, check_count
from ..cells._numbers import Kind, word_key
from ..cells._reading import Doubt, Reading
from ..cells._text import brief, listed
from ._margins import RARE, find_directions, require_plain_margins
from ._names import on_both_sides
from ._side import Side, follow_flags
from ._suspects import (
    differ_in_units,
    like_scores,
    require_none_derived,
    require_total_of_all,
    suspects,
    totals,
)

_NEVER_POLICIES = ("total", "weights", "lowest", "highest", "count")
_RESTATING = ("total", "variant", "remark", "text")
_MARKS = frozenset(("score", "rating", "point"))

# "2 pt" is a score with a unit, and "5 years" is a remark.
_WITH_UNIT = re.compile(r"[-+−]?\d+(?:[.,]\d+)? ?(?!year|yr|month|week|day)([^\d\s]{1,8})")
_BROKEN_FORMULA = re.compile(r"#[A-Z/0]+[!?]?|#FORMULA.*")
# The most distinct texts among a column's scores that can be slips, or words with no value yet.
_MOST_SLIPS = 3
_MOST_MISSING_WORDS = 7
# A scale in words.
_MOST_WORDS = 9
_LONGEST_WORD = 40
_FEWEST_TICKED = 4  # neighbouring columns; a few targets may well be met or not


def wide_sides(grid: Grid, reading: Reading) -> tuple[Side, Side]:
    """The policies and targets of a grid that has its policies in rows."""
    policies = Side(grid, reading)
    targets = Side(grid.turn(), reading)
    follow_flags(policies, targets, on_both_sides(grid))

    if len(policies.names) > 2 * MAX_NAMES["policies"]:  # more than any screening would leave out
        check_count("policies", len(policies.names))
    directions = find_directions(policies, targets)
    _screen_policies_by_name(policies, targets)
    _screen_targets(policies, targets)
    if not policies.rows or not targets.rows:
        missing = "target" if policies.rows else "policy"
        fault = f"{grid.label} holds no scores: no {missing} is left."
        fix = "Choose with --targets, --policies and --policies-in, or give words their --words"
        raise Doubt(" ".join([fault, *reading.told()[:3], fix]))
    if len(policies.rows) > 2 and not reading.policies:
        _screen_policies_by_values(policies, targets)

    grid.require_numbers(policies.rows, targets.rows)
    for side in (policies, targets):
        side.grid.require_names(side.rows)
    require_plain_margins(policies, targets, directions)
    for side, other in ((policies, targets), (targets, policies)):
        _require_no_total(side)
        _require_most_scores(side, other)
        require_none_derived(side, other)
        require_total_of_all(side, other)
    if not reading.targets:
        _require_only_targets(policies, targets)
        _require_no_ticks(policies, targets)
    return policies, targets


def _require_no_total(side: Side) -> None:
    """Stop at a first or last line such as "Overall fit score", though no sum proves it a total."""
    for row, name in side.doubted.items():
        at_edge = len(side.rows) > 2 and row in (side.rows[0], side.rows[-1])
        if at_edge and vocabulary.hint(name) == "total" and vocabulary.mentions(name, _MARKS):
            raise side.doubt([row], "is named like a total of the scores")


def _require_most_scores(side: Side, other: Side) -> None:
    """Stop if a large share of the lines look like scores, and were set aside unasked.

    A table may well have one line of each kind, such as a cost and a code, so those do not count.
    Nor do totals and the like, which restate the scores that are read.
    """
    values = side.grid.values[:, other.rows]
    scores = values[side.rows]
    rows = []
    for row, reason in side.guessed.items():
        if reason in _RESTATING or not values[row].any():
            continue
        if not vocabulary.hint(side.grid.cells[row, 0]) or like_scores(values[row], scores):
            rows.append(row)
    n_expected = len({side.guessed[row] for row in rows})
    if len(rows) - n_expected >= max(2, len(side.rows) / 2):
        raise side.doubt(sorted(rows), "would be set aside, and may be scores", "keep")


# Rows that are no policies.


def _screen_policies_by_name(policies: Side, targets: Side) -> None:
    """Set aside the rows that hold totals, weights, counts, units or other text.

    In a turned grid these rows are the file's columns, where codes and remarks are usual, so
    more of them go.
    """
    grid = policies.grid
    block = np.ix_(policies.rows, targets.rows)
    numeric = grid.numeric[block]
    textual = grid.textual[block]
    values = grid.values[block]
    scored = numeric.any(axis=0)
    reasons = {}
    for i, (row, name) in enumerate(policies.lines.items()):
        meaning = vocabulary.meaning(name)
        if vocabulary.COUNTING.match(name) and _like_counts(values, i):
            meaning = "count"
        if meaning == "today" and vocabulary.is_baseline(name) and _others_lie_near(values, i):
            meaning = None  # these are levels, so the row stays for --baseline

        if numeric[i].any():
            if meaning in _NEVER_POLICIES or (grid.turned and meaning != "remark"):
                reasons[row] = meaning
        elif not name or meaning in (*_NEVER_POLICIES, "remark"):
            reasons[row] = "text"
        elif grid.turned:
            ahead_of_scores = textual[i].any() and not numeric[:i].any()  # as a column of groups
            mostly_text = 2 * textual[i, scored].sum() > max(scored.sum(), 2)
            if meaning or ahead_of_scores or mostly_text:
                reasons[row] = "text"
    policies.set_aside(reasons)


def _like_counts(values: Float[np.ndarray, "N M"], row: int) -> bool:
    """Whether a row is at an edge, and holds whole numbers that go beyond all the others."""
    if (values[row] % 1).any() or (values[:row].any() and values[row + 1 :].any()):
        return False
    return values[row].max(initial=0) > np.delete(values, row, axis=0).max(initial=0)


def _others_lie_near(values: Float[np.ndarray, "N M"], row: int) -> bool:
    """Whether the other rows are nearer to this one than they are to 0."""
    others = np.delete(values, row, axis=0)
    return np.abs(others - values[row]).sum() < np.abs(others).sum()


def _screen_policies_by_values(policies: Side, targets: Side) -> None:
    """Set aside the rows that are totals, or if they are the file's columns, also codes."""
    values = policies.grid.values[np.ix_(policies.rows, targets.rows)]
    found = {policies.rows[i]: "total" for i in totals(list(policies.lines.values()), values.T)}
    if policies.grid.turned:
        found |= suspects(policies, targets, {"*": "each"})  # a policy's size is no sign
    policies.set_aside(found)


# Columns that are no targets.


def _screen_targets(policies: Side, targets: Side) -> None:
    """Set aside the columns that hold text, codes, costs, chances or totals."""
    grid = policies.grid
    reading = policies.reading
    blank = (grid.kinds[policies.rows] == Kind.BLANK).all(axis=0)
    empty = [column for column, name in targets.lines.items() if not name and blank[column]]
    targets.set_aside(dict.fromkeys(empty, "empty"), asked=True)
    if grid.turned:
        targets.set_aside(dict.fromkeys(_section_headings(targets), "a heading"))

    scored = np.asarray(grid.numeric[policies.rows].any(axis=0))
    texts = [column for column in targets.doubted if _is_text(grid, policies.rows, column)]
    meanings = {}
    for column, name in targets.doubted.items():
        meaning = vocabulary.meaning(name)
        heads_names = vocabulary.is_label(name) and vocabulary.side(name) != "targets"
        if not scored[column] and (meaning or heads_names) and column not in texts:
            texts.append(column)
        above_one = grid.values[policies.rows, column].max(initial=0) > 1
        if meaning == "chance" and above_one and "%" not in name:
            meaning = None  # a rating of feasibility is a target
        meanings[column] = meaning
    targets.set_aside(dict.fromkeys(texts, "text"))

    # A total with nothing to be the total of is the only score.
    only_a_total = [meanings.get(column) for column in targets.rows] == ["total"]
    if not reading.targets and not only_a_total:
        targets.set_aside(meanings)
    if not reading.targets or not targets.rows:
        _require_no_scale_of_words(policies, targets, texts)
    if policies.rows and targets.rows and not reading.targets:
        targets.set_aside(suspects(targets, policies, reading.scale))
    if odd := brief(filter(vocabulary.is_odd, targets.doubted.values())):
        reading.notes.append(f"Counted {odd} as targets; if not, --ignore, --costs or --chance.")


def _section_headings(side: Side) -> list[int]:
    """The rows that hold only a name, if they divide all the others into sections."""
    bare = (side.grid.cells[side.rows, 1:] == "").all(axis=1)
    adjacent = (bare[1:] & bare[:-1]).any()
    if bare.sum() > 1 and bare[0] and not bare[-1] and not adjacent:
        return [side.rows[i] for i in np.flatnonzero(bare)]
    return []


def _is_text(grid: Grid, rows: list[int], column: int) -> bool:
    """Whether a column is text. One of scores with faults is not, and so is refused later."""
    texts = grid.cells[rows, column][grid.textual[rows, column]]
    distinct = set(texts)
    n_scores = grid.numeric[rows, column].sum()
    if n_scores >= len(texts):
        return False
    in_words = (grid.kinds[rows, column] == Kind.WORD).any()
    if n_scores and len(distinct) <= (_MOST_MISSING_WORDS if in_words else _MOST_SLIPS):
        return False
    if all(map(_BROKEN_FORMULA.fullmatch, distinct)):
        return False
    units = {match and match[1] for match in map(_WITH_UNIT.fullmatch, distinct)}
    one_unit = len(texts) > 1 and len(units) == 1 and None not in units
    return not one_unit


def _require_no_scale_of_words(policies: Side, targets: Side, texts: list[int]) -> None:
    """Ask for `--words` if columns of text share a few words, and outnumber those of scores."""
    grid = policies.grid
    rows = policies.rows
    spellings = {}  # for each column that may be a scale, its words by their keys
    for column in texts:
        words = set(grid.cells[rows, column][grid.textual[rows, column]])
        if 0 < len(words) <= _MOST_WORDS and max(map(len, words)) <= _LONGEST_WORD:
            spellings[column] = {word_key(word): word for word in sorted(words)}
    uses = collections.Counter(word for words in spellings.values() for word in words)
    scale = [column for column, words in spellings.items() if any(uses[w] > 1 for w in words)]
    n_scored = grid.numeric[np.ix_(rows, targets.rows)].any(axis=0).sum()
    if len(scale) <= min(max(n_scored, 2), 2 * n_scored):
        return
    spelled = {word: text for column in scale for word, text in spellings[column].items()}
    commonest = [spelled[word] for word, _ in uses.most_common() if word in spelled]
    where = f"in {listed(grid.cells[0, scale], 3)}: {listed(commonest, _MOST_WORDS)}"
    fix = 'Give each a number, as in --words "High=2,Low=1", or choose others with --targets'
    hints = targets.hints(scale, "ignore") if len(scale) <= 2 * n_scored else []
    raise Doubt(f"{grid.label} seems to hold its scores as words, {where}. {fix}", *hints)


def _require_only_targets(policies: Side, targets: Side) -> None:
    """Stop at a column that may be costs or chances, by its heading or its size beside the rest."""
    reading = policies.reading
    values = policies.grid.values[np.ix_(policies.rows, targets.rows)]
    sizes = np.abs(values).max(axis=0)
    names = list(targets.lines.values())
    named = [name for name in names if vocabulary.CHANCE.search(name)]
    own_units = differ_in_units(values) or reading.scale.get("*") == "each"
    settled = targets.kept | targets.find(reading.less_is_better)
    for j, (column, name) in enumerate(targets.lines.items()):
        own = values[:, j]
        rest = np.delete(sizes, j)
        if column in settled or not len(rest) or own.min() < 0:
            continue
        if vocabulary.qualifies_score(name) and names.count(name) > 1 and not reading.duplicates:
            raise targets.doubt([column], "comes again and again, as a spread beside each score")
        # A cost that was rated as the other targets were has been turned round already.
        ends_in_cost = vocabulary.ends_in(name, vocabulary.MEANINGS["costs"])
        times_the_rest = sizes[j] / max(rest.max(), 4 if len(rest) > 1 else 10)
        far_above = vocabulary.hint(name) == "costs" and times_the_rest > 2
        if far_above or (ends_in_cost and (own_units or times_the_rest > 1.25)):
            why = "looks like a cost, which would be maximised"
            raise targets.doubt([column], why, "costs", "less_is_better")

        fractions = 0 < own.min() < 1 and own.max() <= 1 and "chance" not in reading.sources
        rest_share_a_scale = len(rest) > 1 and rest.min() > max(rest.max() / 4, 1)
        stands_out = j in (0, len(rest)) and rest_share_a_scale and len(set(own)) > 2
        if fractions and (named == [name] or (stands_out and not reading.scale)):
            raise targets.doubt([column], "looks like a chance of success", "chance")


def _require_no_ticks(policies: Side, targets: Side) -> None:
    """Stop at a run of columns with only 0 and 1 among graded scores, as of where each applies."""
    values = policies.grid.values[policies.rows]
    scores = values[:, targets.rows]
    ticked = {c for c in targets.doubted if values[:, c].any() and set(values[:, c]) <= {0, 1}}
    if len(targets.rows) - len(ticked) < 2 or policies.reading.scale:
        return
    share_of_ones = (np.abs(scores) == 1).sum() / max(np.count_nonzero(scores), 1)
    for is_ticked, columns in itertools.groupby(targets.rows, ticked.__contains__):
        run = list(columns)
        if not is_ticked or len(run) < _FEWEST_TICKED:
            continue
        if share_of_ones ** values[:, run].sum() * len(targets.rows) < RARE / 10:
            raise targets.doubt(run, "hold only 0 and 1, and may be no scores")
