"""Steps 2 and 3 for a long table, in which each row is one link: a policy, a target and a score.

`long_columns` says whether a table is long and which columns hold what. `long_sides` then says
which rows are links, and makes sure that no other column would change them.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..cells import vocabulary
from ..cells._grid import Grid
from ..cells._reading import MERGE_REPEATS, NO_NAMES, Doubt, Hint, Reading
from ..cells._text import brief, key, keys_of
from ._block import REMARK
from ._side import Link, Side, follow_flags
from ._suspects import like_scores

Pair = tuple[int, int]  # of columns

MOST_NAME_COLUMNS = 20  # that are tried, since they are tried in pairs
_MOST_OFFERED = 3  # pairs of ends, and scores for each
_BESIDE_SCORES = ("code", "costs", "lowest", "highest", "today", "chance", "count")
# Ratios of distinct rows. A little above 1 can be chance, or a slip.
_CLEARLY_MORE = 1.25
_MANY_REPEATS = 1.2
# Shares of rows whose second name is also some row's first.
_OVERLAP_OF_NETWORK = 0.3  # where the headings name both ends
_OVERLAP_OF_EDGES = 0.6  # where they do not

# How far a heading leans towards policies.
_SURELY_POLICIES = 2
_PERHAPS_POLICIES = 1
_PERHAPS_TARGETS = -1
_SURELY_TARGETS = -2


class LongColumns(NamedTuple):
    """Where a long table has each part of a link. Few have a column of signs, or one of harms."""

    policy: int
    target: int
    score: int
    sign: int | None = None
    harm: int | None = None


def long_columns(grid: Grid, reading: Reading) -> LongColumns | None:
    """The columns that `--long` names or that make the table long; None if it is wide."""
    if reading.long:
        return _named_columns(grid, reading.long)
    if reading.policies_in or reading.name_column:
        return None

    header = grid.header
    spoken_for = keys_of(reading.spoken_for)
    free = [column for column, name in enumerate(header) if key(name) not in spoken_for]
    ends = _ends_by_heading(grid, free) or _ends_across_sheets(grid, free)
    numeric = [column for column in grid.columns_of_numbers(free) if column not in ends]
    if len(numeric) > 1:
        headed = [c for c in numeric if header[c]]
        numeric = [c for c in headed if vocabulary.meaning(header[c]) not in _BESIDE_SCORES]
    candidates = numeric or free  # scores may be words that have no values yet
    plain = [c for c in candidates if _is_plain_score(header[c])]
    likeliest = plain or [c for c in candidates if vocabulary.is_score(header[c])] or numeric

    if ends and len(likeliest) == 1 and likeliest[0] not in ends:
        # Beside other numbers, headings are not enough: a wide table has each policy once.
        policies_repeat = grid.distinct(ends[0]) < len(grid.cells) - 1
        if len(numeric) == 1 or policies_repeat or _is_network(grid, ends):
            return LongColumns(*ends, *likeliest)
    # Several columns of numbers make a wide table, unless one is plainly the score among much text.
    one_stands_out = len(plain) == 1 and not reading.duplicates
    return _columns_by_contents(grid, free, numeric or likeliest, one_stands_out)


def _named_columns(grid: Grid, names: Sequence[str]) -> LongColumns:
    """The columns of `--long`, whose score may be the difference of two, as GAIN-HARM."""
    policy, target, score, *sign = names
    harm = None
    cuts = [(score[:i], score[i + 1 :]) for i, char in enumerate(score) if char in "-−"]
    for gain, loss in cuts:
        if not grid.find(score) and gain and grid.find(gain):
            score = gain
            harm = grid.column("--long", loss)
    named = [grid.column("--long", name) for name in (policy, target, score, *sign)]
    if len({*named, harm}) <= len(named):
        raise InputError("--long takes three different columns, POLICY,TARGET,SCORE.")
    return LongColumns(*named)._replace(harm=harm)


def _is_plain_score(heading: str) -> bool:
    """Whether it says "Score", "Value" or the like, and nothing more."""
    words = set(vocabulary.words_of(heading))
    return bool(words) and words <= vocabulary.SCORE - {"weight"}


def _ends_by_heading(grid: Grid, free: list[int]) -> list[int]:
    """The one column headed as policies and the one as targets, by names or else by codes."""
    header = grid.header
    ends = []
    by_labels = True
    for side in ("policies", "targets"):
        own = [c for c in free if vocabulary.side(header[c]) == side]
        found = [c for c in own if vocabulary.is_label(header[c])]
        if len(found) > 1:  # beside "Measure", "Source" is a citation
            found = [c for c in found if vocabulary.words_of(header[c]) != ("source",)]
        if len(found) != 1:
            by_labels = False
            found = [c for c in own if vocabulary.meaning(header[c]) == "code"]
        if not found and side == "targets":
            found = [c for c in free if _lean(header[c]) == _PERHAPS_TARGETS]
        if len(found) != 1:
            return []
        ends += found
    if by_labels or len(grid.cells) - 1 > _CLEARLY_MORE * grid.distinct(ends[0]):
        return ends
    return []


def _ends_across_sheets(grid: Grid, free: list[int]) -> list[int]:
    """The titles of stacked sheets, and the one other column whose heading tells its side."""
    named = [c for c in free[1:] if _lean(grid.header[c]) and not grid.numeric[1:, c].any()]
    if grid.column_numbers[0] >= 0 or len(named) != 1:
        return []
    return _policy_first(grid, (0, *named))


def _columns_by_contents(
    grid: Grid, free: list[int], scores: list[int], one_stands_out: bool
) -> LongColumns | None:
    """Tell a long table without its headings: it takes two columns to tell its rows apart."""
    n_numbers = grid.numeric[1:].sum(axis=0)
    n_texts = grid.textual[1:].sum(axis=0)
    names = [c for c in free if n_texts[c] > n_numbers[c] and c not in scores][:MOST_NAME_COLUMNS]
    # With no text at all, two columns of whole numbers may be codes for the ends.
    coded = not names and 3 <= len(free) <= 5 and not (grid.values[1:, free[:2]] % 1).any()
    if coded:
        names = free[:2]
        scores = free[2:]
    pairs = likely_pairs(grid, names)
    if not pairs or not scores:
        return None

    def doubt(shape: str, pairs: list[Pair], *as_wide: Hint) -> Doubt:
        hints = [*as_links(grid, pairs, scores), *as_wide]
        if coded:  # or they are all scores, as is likelier where the codes tell no links apart
            are_links = len(scores) == 1 and grid.distinct(*names) == len(grid.cells) - 1
            hints.insert(len(hints) if are_links else 0, NO_NAMES)
        return Doubt(f"{grid.label} seems to {shape}", *hints)

    # Two columns that share their names are the ends of edges, though which is the score is open.
    edges = [p for p in itertools.combinations(names, 2) if _overlap(grid, p) > _OVERLAP_OF_EDGES]
    # Several such pairs beside a column of names are more likely scores in words.
    in_words = len(edges) > 1 and max(map(grid.distinct, names)) == len(grid.cells) - 1
    if len(scores) > 1 and edges and n_numbers[scores].all() and not in_words:
        raise doubt("be a list of edges", edges[:1], Hint("if it is wide", policies_in="rows"))
    if not (len(scores) == 1 or coded or (one_stands_out and len(names) > 2)):
        return None

    # Among many columns of text, some pair does a little better by chance.
    only_pair = len(names) == 2 and not coded
    margin = 1 if only_pair else _CLEARLY_MORE
    if grid.distinct(*pairs[0]) <= margin * max(map(grid.distinct, names)):
        return None
    if only_pair and not grid.sheets:
        return LongColumns(*_policy_first(grid, pairs[0]), *scores)
    raise doubt("have one link a row", pairs)


def likely_pairs(grid: Grid, names: list[int]) -> list[Pair]:
    """The pairs of these columns that tell most rows apart, the likeliest ends of links first."""
    told_apart = {pair: grid.distinct(*pair) for pair in itertools.combinations(names, 2)}
    most = max(told_apart.values(), default=0)
    n_distinct = {column: grid.distinct(column) for column in names}

    def rank(column: int) -> tuple[int, float]:
        length = np.mean([len(cell) for cell in set(grid.cells[1:, column])])
        return vocabulary.rank_as_names(grid.header[column]), -min(float(length), 8)

    # Of two columns that go together row by row, the less like names describes the other.
    describing = {
        max(pair, key=rank)
        for pair, count in told_apart.items()
        if count <= min(n_distinct[column] for column in pair)
    }
    # So do units or remarks, which several names may share.
    describing |= {c for c in names if vocabulary.meaning(grid.header[c]) == "remark"}

    def fault(pair: Pair) -> tuple[int, int]:
        first, second = (_lean(grid.header[column]) for column in pair)
        return len(describing.intersection(pair)), -abs(first - second)

    return sorted((pair for pair in told_apart if told_apart[pair] == most), key=fault)


def as_links(grid: Grid, pairs: list[Pair], scores: list[int]) -> list[Hint]:
    """The likely ways to read these pairs as the ends of links, with some of these scores."""
    header = grid.header
    scores = sorted(scores, key=lambda column: not vocabulary.is_score(header[column]))
    choices = [(grid.reference(column), "for these scores") for column in scores[:_MOST_OFFERED]]
    for gain, harm in itertools.permutations(scores[:_MOST_OFFERED], 2):
        gains, harms = grid.values[1:, [gain, harm]].T
        if gains.min() < 0 or harms.min() < 0 < harms.max():
            continue
        difference = f"{grid.reference(gain)}-{grid.reference(harm)}"
        alike = like_scores(harms, gains)
        is_plain = (alike and harms.min() < 0) or vocabulary.mentions(header[harm], vocabulary.HARM)
        if is_plain or (alike and len(scores) == 2):
            choices.insert(0 if is_plain else len(choices), (difference, "for this difference"))

    orders = [_policy_first(grid, pair) for pair in pairs[:_MOST_OFFERED]]
    first, second = (_lean(header[column]) for column in orders[0])
    if not (first > second and (first == _SURELY_POLICIES or second == _SURELY_TARGETS)):
        orders.insert(1, orders[0][::-1])
    # Each choice of score is offered for the likeliest ends, and the best for the others.
    ways = [(orders[0], choice) for choice in choices] + [(ends, choices[0]) for ends in orders[1:]]
    return [Hint(when, long=f"{grid.reference(*ends)},{score}") for ends, (score, when) in ways]


def _policy_first(grid: Grid, pair: Sequence[int]) -> list[int]:
    return sorted(pair, key=lambda column: -_lean(grid.header[column]))


def _lean(heading: str) -> int:
    """Above 0 for a heading of policies, and below 0 for one of targets."""
    side = vocabulary.side(heading)
    if side == "policies":
        sure = vocabulary.mentions(heading, vocabulary.SURELY_POLICY)
        return _SURELY_POLICIES if sure else _PERHAPS_POLICIES
    if side == "targets":
        return _SURELY_TARGETS
    if vocabulary.mentions(heading, vocabulary.AFFECTED):
        return _PERHAPS_TARGETS
    if vocabulary.says_only(heading, vocabulary.SHORT_FOR_POLICY):
        return _PERHAPS_POLICIES
    return 0


def _overlap(grid: Grid, ends: Sequence[int]) -> float:
    """The share of rows whose second name stands in the first column too, in another row."""
    starts, stops = grid.cells[1:, list(ends)].T
    names = set(starts) - {""}
    return sum(stop in names for stop in stops[starts != stops]) / len(stops)


def _is_network(grid: Grid, ends: list[int]) -> bool:
    """Whether the two columns hold the same kind of thing, as "from" and "to" do."""
    if all(vocabulary.mentions(grid.cells[0, column], vocabulary.ENDS) for column in ends):
        return True
    return _overlap(grid, ends) > _OVERLAP_OF_NETWORK and not grid.numeric[1:, ends].any()


# Step 3: which rows are links.


def long_sides(grid: Grid, columns: LongColumns, reading: Reading) -> tuple[Side, Side]:
    """The policies and the targets, with the same rows in use, and any harms and signs applied."""
    others = [column for column in range(len(grid.header)) if column not in columns]
    rows = _link_rows(grid, columns, reading)
    if reading.variant:
        rows = _rows_of_variant(grid, rows, others, reading)
    policies = Side(grid, reading, columns.policy, rows, Link(columns.target, columns.score))
    targets = Side(grid, reading, columns.target, rows, Link(columns.policy, columns.score))

    starts = keys_of(policies.lines.values())
    stops = keys_of(targets.lines.values())
    # Any node of a network may stand on both sides, whether it does or not.
    network = _is_network(grid, [columns.policy, columns.target])
    follow_flags(policies, targets, starts | stops if network else starts & stops)

    # A wide table that was made long brings its totals, weights and costs with it.
    if not reading.policies:
        _set_aside_by_name(policies, ("total", "weights"))
    if not reading.targets:
        _set_aside_by_name(targets, ("total", "costs", "chance"))
    rows = sorted(set(policies.rows) & set(targets.rows))
    if not rows:
        raise InputError(f"No link of {grid.label} is left. Widen --policies or --targets.")
    policies.rows = targets.rows = rows

    _set_aside_columns(grid.take([0, *rows]), columns, others, reading)
    if columns.harm is not None:
        grid.subtract_harms(rows, columns.score, columns.harm)
    if columns.sign is not None:
        _apply_signs(grid, rows, columns.sign, columns.score)
    return policies, targets


def _link_rows(grid: Grid, columns: LongColumns, reading: Reading) -> list[int]:
    """The rows that name both ends. Totals and remarks are skipped; a stray score is an error."""
    # Numbers past the header's end are a sign of a cell that was split at a separator.
    last = max(column for column in columns if column is not None)
    beyond = [column for column, name in enumerate(grid.header) if not name and column > last]
    grid.turn().require_names(column for column in beyond if grid.numeric[:, column].any())

    links = []
    for row, cells in enumerate(grid.cells[1:], 1):
        scored = grid.numeric[row, columns.score]
        if cells[columns.policy] and cells[columns.target]:
            if scored or not REMARK.match(cells[0]):
                links.append(row)
                continue
        elif scored and "total" not in map(vocabulary.meaning, cells):
            place = grid.place(row, columns.target if cells[columns.policy] else columns.policy)
            raise Doubt(f"{grid.label}, {place}: the name is missing beside a score. Add it")
        reading.set_aside(cells[0], grid.row_place(row), "rows with no link")
    if not links:
        raise Doubt(f"No row of {grid.label} names both a policy and a target. Check --long")
    return links


def _rows_of_variant(grid: Grid, rows: list[int], others: list[int], reading: Reading) -> list[int]:
    """The rows that have `--variant` in one of the other columns; or all, if no column has it."""
    for column in others:
        if own := [row for row in rows if key(grid.cells[row, column]) == key(reading.variant)]:
            for label in set(grid.cells[rows, column]) - set(grid.cells[own, column]):
                reading.set_aside(label, grid.column_place(column), "not --variant", quietly=True)
            rows = own
            reading.unmatched.pop(reading.variant, None)
    return rows


def _set_aside_by_name(side: Side, meanings: tuple[str, ...]) -> None:
    """Set aside the lines whose names have one of these meanings, unless that is all of them."""
    found = {row: vocabulary.meaning(name) for row, name in side.lines.items()}
    found = {row: meaning for row, meaning in found.items() if meaning in meanings}
    if len(found) < len(side.rows):
        side.set_aside(found)


def _apply_signs(grid: Grid, rows: list[int], sign: int, score: int) -> None:
    """Reverse, in place, the scores of the rows whose sign says that they harm."""
    ways = vocabulary.directions("sign", grid.cells[rows, sign])
    if not ways:
        raise InputError(f"--long: {grid.column_place(sign)} must hold signs, as + and -.")
    harmful = [row for row in rows if key(grid.cells[row, sign]) in ways[0]]
    grid.values[harmful, score] *= -1


# The other columns. `links` is the header and the rows in use.


def _set_aside_columns(
    links: Grid, columns: LongColumns, others: list[int], reading: Reading
) -> None:
    """Set them aside, unless one holds signs, a baseline or scores, or parts links that repeat."""
    policy, target, score, sign, harm = columns
    flagged = set().union(*map(links.find, filter(None, (reading.baseline, *reading.spoken_for))))
    signed = (sign, harm) != (None, None) or (links.values[1:, score] < 0).any()
    repeats = links.distinct(policy, target, score) > _MANY_REPEATS * links.distinct(policy, target)

    hints = []
    for column in others:
        name = links.header[column]
        if column in flagged:
            reading.set_aside(name, links.column_place(column), "named by a flag", quietly=True)
            continue
        if not signed:
            _require_no_signs(links, columns, column, reading)
        holds_levels = vocabulary.is_baseline(name) and links.numeric[1:, column].all()
        if holds_levels and not reading.baseline:
            raise Doubt(
                f"{links.label}: {brief([name])} is named like a baseline",
                Hint("if scores are levels that start from it", baseline=links.reference(column)),
                Hint("if not", ignore=[links.reference(column)]),
            )
        if repeats:
            hints += _ways_to_part_repeats(links, columns, column, reading)
        reason = "other columns"
        if vocabulary.CHANCE.search(name):
            reason = vocabulary.LOOKS_LIKE["chance"]
        reading.set_aside(name, links.column_place(column), reason)
    if hints and not reading.duplicates:
        raise Doubt(f"{links.label} gives links twice, with other scores", *hints, MERGE_REPEATS)
    if not reading.long:
        _require_one_score(links, columns, [c for c in others if c not in flagged])


def _require_no_signs(links: Grid, columns: LongColumns, column: int, reading: Reading) -> None:
    name = links.header[column]
    marks = links.cells[1:, column]
    ways = vocabulary.directions(name, marks)
    loosely = vocabulary.directions(name, marks, loosely=True)
    if len(loosely) == 1 and keys_of(marks).isdisjoint(("high", "h")):  # that rates confidence
        ways = loosely
    # A column that has one mark for each target gives directions, which a flag may have settled.
    of_targets = links.distinct(columns.target, column) == links.distinct(columns.target)
    if not any(ways) or (of_targets and reading.less_is_better):
        return
    raise Doubt(
        f"{links.label}: {brief([name])} seems to give signs",
        Hint(f"if {brief(ways[0])} is harm", long=links.reference(*columns[:3], column)),
        Hint("if every link helps", ignore=[links.reference(column)]),
    )


def _require_one_score(links: Grid, columns: LongColumns, others: list[int]) -> None:
    """Stop if other columns look like scores too, and nothing says what else they are."""
    policy, target, score = columns[:3]
    header = links.header
    rivals = []
    for column in links.columns_of_numbers(others):
        values = links.values[1:, column]
        # One that has a single value for each policy, or for each target, only describes it.
        varies = all(links.distinct(end, column) > links.distinct(end) for end in (policy, target))
        may_score = varies and like_scores(values, links.values[1:, score])
        is_harm = vocabulary.mentions(header[column], vocabulary.HARM) and values.any()
        is_explained = vocabulary.qualifies_score(header[column])
        if (is_harm or may_score) and (
            not is_explained or vocabulary.hint(header[column]) == "costs"
        ):
            rivals.append(column)
    # Beside a plain "Score", one column more is likelier to be a rating of the evidence.
    named = any(vocabulary.mentions(header[c], vocabulary.HARM | vocabulary.SCORE) for c in rivals)
    if named or len(rivals) > (1 if _is_plain_score(header[score]) else 0):
        doubt = f"{links.label}: {brief(header[c] for c in rivals)} may be scores too"
        raise Doubt(doubt, *as_links(links, [(policy, target)], [score, *rivals]))


def _ways_to_part_repeats(
    links: Grid, columns: LongColumns, column: int, reading: Reading
) -> list[Hint]:
    """The hints by which this column would tell repeated links apart: as targets or as variants."""
    policy, target, score = columns[:3]
    n_links = len(links.cells) - 1
    labels = list(dict.fromkeys(links.cells[1:, column]))
    estimates = vocabulary.are_estimates(labels)
    if links.textual[1, column] and not estimates and links.distinct(policy, column) == n_links:
        scores = ",".join(reading.long[2:]) or links.reference(score)
        return [Hint("for finer targets", long=f"{links.reference(policy, column)},{scores}")]
    if reading.variant or len(labels) > vocabulary.MOST_ESTIMATES:
        return []
    if estimates or links.distinct(policy, target, column) == n_links:
        labels.sort(key=lambda label: not vocabulary.is_central(label))
        return [Hint("to use these rows alone", variant=label) for label in labels]
    return []
