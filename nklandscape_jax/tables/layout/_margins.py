"""Rows of a wide table that are about the targets: directions, a scale's ends, weights and counts.

As a policy, such a row would often be the one to fund. Most are known by their structure, whatever
their names. Scores can fall into any pattern, so a pattern counts only if chance seldom makes it.
"""

import itertools
import re

import numpy as np
from jaxtyping import Float

from ..cells import vocabulary
from ..cells._grid import Grid
from ..cells._reading import Doubt, Hint
from ..cells._text import brief, key, keys_of
from ._side import Side

Scores = Float[np.ndarray, "N M"]
Directions = dict[int, list[set[str]]]  # for each row, what `vocabulary.directions` gives

_SHARES_TOLERANCE = 0.011  # rounded shares miss their total by this much, as 3 × 0.33 does
RARE = 0.001  # the chance below which a pattern is no accident

_EDGE = 6  # rows, at the top and at the bottom, that are searched
_SIGNS = ({1}, {1, 0}, {1, -1})
_ENDS = frozenset(("best", "worst", "ideal", "nadir", "min", "max", "minimum", "maximum"))
_LAST_MARK = re.compile(r"[(\[] *([^()\[\]]+?) *[)\]]$|([↑↓▲▼])$")  # as in "Noise (min)"


def find_directions(policies: Side, targets: Side) -> Directions:
    """Set aside the rows near an edge that say which way is better, and return their readings."""
    grid = policies.grid
    rows = policies.rows
    scored = [column for column in targets.rows if grid.numeric[rows, column].any()]
    numeric = list(itertools.compress(rows, grid.numeric[np.ix_(rows, scored)].any(axis=1)))
    found = {}
    for row in set(rows[:_EDGE] + rows[-_EDGE:]) - policies.kept:
        cells = grid.cells[row, scored]
        values = grid.values[row, scored]
        ways = vocabulary.directions(grid.cells[row, 0], cells, loosely=row not in numeric)
        if not ways and grid.numeric[row, scored].all() and set(values) in _SIGNS:
            among = [r for r in numeric if r == row or not vocabulary.meaning(grid.cells[r, 0])]
            scores = grid.values[np.ix_(among, scored)]
            if holds_signs(scores, among.index(row), _odds(grid, row, among)):
                ways = [keys_of(cells[values < 1])]
        if ways:
            found[row] = ways
    policies.set_aside(dict.fromkeys(found, "directions; see --less-is-better"))
    return found


def _odds(grid: Grid, row: int, policies: list[int]) -> float:
    """How much likelier a row is to be no policy, for a plus sign, a gap or weights beside it."""
    n_with_plus = sum("+" in "".join(cells) for cells in grid.cells[policies, 1:])
    if "+1" in grid.cells[row] and n_with_plus == 1:
        return np.inf
    distances = np.abs(grid.row_numbers[policies] - grid.row_numbers[row])
    beside = map(vocabulary.meaning, grid.cells[max(row - 1, 1) : row + 2, 0])
    return 30 if 1 not in distances or "weights" in beside else 1


def holds_signs(scores: Scores, row: int, odds: float = 1) -> bool:
    """Whether a row has only 1 and -1, or 1 and 0, among other values. `odds` lower the bar."""
    own = scores[row]
    marks = set(own)
    if marks not in _SIGNS:
        return False
    others = np.delete(scores, row, axis=0)
    if len(others) < 2 or np.isin(others, (-1, 0, 1)).all():
        return False
    # How often a score is one of these marks: as seen, or as a scale of this size would have it.
    steps = max(np.abs(others).max(), len(np.unique(np.abs(others))) - 1, 1)
    share = max(np.isin(np.abs(others), np.abs(own)).mean(), len(set(np.abs(own))) / steps)
    if -1 not in marks and (share > 0.1 or len(own) < 3):
        return False  # a real policy may well help a little everywhere
    chance = share ** len(own) * 2 * (1 + min(row, len(others) - row))
    if -1 in marks and others.min() >= 0:  # a short scale may have few harms, and a long one none
        chance *= (0.8 if steps <= 3 else 0.5) ** np.count_nonzero(others)
    return bool(chance < RARE * odds)


def are_shares(values: Float[np.ndarray, " n"]) -> bool:
    """Whether the values add up to 1 or 100, as weights often do."""
    return bool(np.isclose(values.sum(), (1, 100), rtol=_SHARES_TOLERANCE).any())


def require_plain_margins(policies: Side, targets: Side, directions: Directions) -> None:
    """Stop at a row that may be about the targets, unless a flag has said what it is."""
    if not policies.reading.policies:
        _require_only_policies(policies, targets, list(directions))
    _require_no_directed_codes(policies, targets, directions)
    _require_directions_followed(policies, targets, directions)


def _require_only_policies(policies: Side, targets: Side, directions: list[int]) -> None:
    """Stop at a scale's ends, at weights or counts, and at any rows that these cut off."""
    grid = policies.grid
    doubted = {r: name for r, name in policies.doubted.items() if not vocabulary.is_baseline(name)}

    def doubt(rows: list[int], why: str, *uses: str) -> Doubt:
        """The doubt about these rows, whose first hints also settle the rows beyond them."""
        doubt = policies.doubt(rows, why, *uses)
        beyond = [row for row in _beyond(policies, rows) if row in doubted]
        settled = itertools.product(
            policies.hints(rows, *uses, "ignore"), policies.hints(beyond, "weights", "ignore")
        )
        hints = [first.beside(second) for first, second in settled if beyond]
        return Doubt(str(doubt), *filter(None, hints), *doubt.hints)

    # A flag that leaves out one row of a margin says nothing of the rows beyond it.
    scored = [row for row in grid.scored_rows().tolist() if row not in policies.guessed]
    ends = _ends_of_scale(grid, scored, targets.rows)
    if ends and set(ends) <= set(doubted):
        raise doubt(ends, "bound all the other rows, as the ends of a scale do")

    rows = list(doubted)
    for row in dict.fromkeys(rows[-_EDGE:] + rows[:_EDGE]):
        is_outermost = row in (rows[0], rows[-1])
        whole = not (grid.values[row, targets.rows] % 1).any()
        if is_outermost and whole and vocabulary.COUNTING.match(doubted[row]):
            raise doubt([row], "is named like a count")
        # Weights still add up with those of the columns that a flag took out.
        filled = set(np.flatnonzero(grid.numeric[row]).tolist()) - {0, *targets.guessed}
        choices = [targets.rows, _with_costs(targets)]
        if are_shares(grid.values[row, list(filled)]):
            choices.append(sorted(filled))
        for columns in choices:
            if why := _why_weights(grid, policies.rows, columns, row, is_outermost):
                raise doubt([row], f"{why}, so it may be no policy", "weights")

    weights = policies.find(name for role, name in policies.reading.claimed if role == "weights")
    weights |= {row for row, why in policies.guessed.items() if why == "weights"}
    for fence in (ends, *([row] for row in (*directions, *weights))):
        beyond = [row for row in _beyond(policies, fence) if row in doubted]
        if beyond and set(fence).isdisjoint(policies.rows) and not grid.sheets:
            raise policies.doubt(beyond, "is cut off by a row about the targets", "weights")


def _beyond(policies: Side, fence: list[int]) -> list[int]:
    """The few rows in use that lie between some neighbouring rows and the nearer edge."""
    above = [row for row in policies.rows if row < min(fence, default=0)]
    below = [row for row in policies.rows if row > max(fence, default=0)]
    if above and all(len(name) == 1 for name in policies.grid.cells[below, 0]):  # as q, p and v
        return below if len(below) <= _EDGE else []
    few, many = sorted((below, above), key=len)
    return few if len(few) < min(len(many), _EDGE) else []


def _with_costs(targets: Side) -> list[int]:
    """The targets and the columns set aside as costs, which a table may weigh as targets too."""
    return sorted([*targets.rows, *(c for c, why in targets.guessed.items() if why == "costs")])


def _require_no_directed_codes(policies: Side, targets: Side, directions: Directions) -> None:
    """Stop at a column that was set aside as a code, if it has a direction as the targets do."""
    grid = policies.grid
    codes = [column for column, why in targets.guessed.items() if why == "code"]
    for row in directions:
        marks = keys_of(grid.cells[row, targets.rows]) - {""}
        if directed := [column for column in codes if key(grid.cells[row, column]) in marks]:
            raise targets.doubt(directed, "looks like a code, but has a direction", "keep")


def _require_directions_followed(policies: Side, targets: Side, directions: Directions) -> None:
    """Stop at a row, or at marks in the header, by which less is better where no flag says so."""
    grid = policies.grid
    reversed_targets = targets.find(policies.reading.less_is_better)
    in_header = ["".join(itertools.chain(*_LAST_MARK.findall(name))) for name in grid.header]
    by_header = vocabulary.directions("", [in_header[column] for column in targets.doubted])
    for row, ways in (directions | {0: by_header}).items():
        marks = grid.cells[row] if row else in_header
        options = [[c for c in _with_costs(targets) if key(marks[c]) in way] for way in ways]
        missing = [set(less).intersection(targets.rows) - reversed_targets for less in options]
        # Numbers that say that more is always better may as well be a policy's scores.
        may_be_policy = row > 0 and grid.numeric[row, targets.rows].all()
        is_named = vocabulary.directions(grid.cells[row, 0], marks[1:])
        is_settled = not all(missing) and (any(options) or is_named or not may_be_policy)
        if not ways or is_settled:
            continue
        hints = [
            Hint(
                f"if {brief(marks[c] for c in less)} means less",
                less_is_better=grid.cells[0, less].tolist(),
            )
            for less in sorted(filter(None, options), key=len)  # the rarer mark first
        ]
        if row:
            hints += policies.hints([row], "ignore", "keep")[: 2 if may_be_policy else 1]
        else:
            hints += targets.hints(options[0], "keep")
        raise Doubt(f"{grid.label}: {grid.row_place(row)} seems to say which way is better", *hints)


def _ends_of_scale(grid: Grid, rows: list[int], columns: list[int]) -> list[int]:
    """Two neighbouring rows near an edge between which all the others lie, on every target."""
    n = len(rows)
    if n < 4:
        return []
    scores = grid.values[np.ix_(rows, columns)]
    scores = np.unique(scores[:, np.ptp(scores, axis=0) > 0], axis=1)
    lowest = scores == scores.min(axis=0)
    highest = scores == scores.max(axis=0)
    # By chance, two rows are the lowest and the highest of every target as often as this.
    chance_of_ends = np.prod(lowest.sum(axis=0) * highest.sum(axis=0) / (n * (n - 1)))
    for first, second in itertools.pairwise(range(n)):
        depth = min(first, n - 1 - second)
        rising = lowest[first] & highest[second]
        falling = highest[first] & lowest[second]
        if depth >= _EDGE or not scores.size or not (rising | falling).all():
            continue
        # Where less is better for some targets, each may have its ends either way round.
        n_ways = 2 if rising.all() or falling.all() else 2.0 ** min(len(rising), 99)
        chance = chance_of_ends * n_ways * 2 * (depth + 1)
        if not np.ptp(scores[[first, second]], axis=1).any():  # one scale for all the targets
            chance /= (len(np.unique(scores)) - 2) ** (len(rising) - 1) or 1
        pair = [rows[first], rows[second]]
        named = all(vocabulary.mentions(name, _ENDS) for name in grid.cells[pair, 0])
        if named or chance < RARE:
            return pair
    return []


def _why_weights(
    grid: Grid, rows: list[int], columns: list[int], row: int, outermost: bool
) -> str | None:
    """What makes one of the rows look like weights, in words; None if nothing does."""
    own = grid.values[row, columns]
    may_weigh = len(own) > 1 and own.min() >= 0 and (own > 0).mean() >= 0.75
    if len(rows) < 3 or not may_weigh or not (outermost or are_shares(own)):
        return None
    rest = [other for other in rows if other != row]

    name = grid.cells[row, 0]
    no_policy = name.isalpha() and set(vocabulary.words_of(name)) <= vocabulary.NO_POLICY
    if no_policy or vocabulary.WEIGHING.search(name):
        return "is named like something about the targets"
    in_percent = all("%" in cell for cell in grid.cells[row, columns])
    if in_percent and not any("%" in cell for cell in grid.cells[rest[0]]):
        return "alone is in percent"

    # Scores can add up to 1 or 100 by chance, so the other rows must be on another scale.
    others = grid.values[np.ix_(rest, columns)]
    are_large = others.max() > 2 and (outermost or len(own) > 2)
    sums_are_larger = outermost and len(own) > 3 and (others.sum(axis=1) > 1.5).all()
    on_another_scale = are_large or sums_are_larger or not (others % 1).any()
    if abs(own.sum() - 1) < _SHARES_TOLERANCE and on_another_scale:
        return "adds up to 1"
    if abs(own.sum() / 100 - 1) < _SHARES_TOLERANCE and others.max() <= min(10, own.max() / 1.5):
        return "adds up to 100"

    # The reverse is no sign: a last policy that was worked out from the others has fractions.
    chance_of_whole = np.prod(((others % 1 == 0).sum(axis=0) + 1) / len(rows))
    if outermost and not (own % 1).any() and chance_of_whole < RARE / 2:
        return "alone has only whole numbers"

    chance_of_top = max((others == own[0]).mean(), 1 / len(np.unique(others))) ** len(own)
    is_top = (own == max(others.max(), own.max())).all() and own[0] > 1
    if is_top and (chance_of_top < 2 * RARE or vocabulary.mentions(name, _ENDS)):
        return "has the top score on every target"

    # Beside its scores, every policy has a number or two texts. `Kind` counts them so.
    beside = np.delete(grid.kinds, [0, *columns], axis=1)
    if outermost and len(rest) > 2 and not beside[row].any() and beside[rest].min(axis=0).sum() > 1:
        return "has only scores, where every policy has more"
    return None
