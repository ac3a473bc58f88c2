"""Lines of a wide table whose numbers give them away: codes, costs, and totals of the others.

A code would set the scale and drown the scores, and a total would count its scores twice.
"""

import math
import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Shaped

from ..cells import vocabulary
from ..cells._numbers import Kind
from ..cells._reading import Doubt, Hint
from ..cells._text import brief, quoted
from ._families import companions
from ._margins import RARE
from ._side import Side

_ALIKE = 4  # lines whose sizes are within this factor may be on one scale
_OUTLYING = 10  # times the size of the other targets
_ROUNDING = 0.0051  # of a total that was written with two decimals
_LONGEST_GROUP = 60  # lines that one total may be of
_CELLS_COMPARED = 30  # of each line, in the search for products and differences


def like_scores(line: Float[np.ndarray, " n"], scores: Float[np.ndarray, "..."]) -> bool:
    """Whether a line's numbers are of about the size of the scores, and as whole as they are."""
    size = np.abs(line).max(initial=0)
    scale = np.abs(scores).max(initial=0)
    as_whole = (line % 1).any() == (scores % 1).any()
    return bool(as_whole and scale / _ALIKE <= size <= scale * _ALIKE)


def differ_in_units(scores: Float[np.ndarray, "N M"]) -> bool:
    """Whether the targets are too unlike in size to have been rated on one scale."""
    sizes = np.abs(scores).max(axis=0, initial=0)
    sizes = sizes[2 * np.count_nonzero(scores, axis=0) > len(scores)]  # a few links may be small
    return len(sizes) > 1 and bool(sizes.max() > _OUTLYING * sizes.min())


def suspects(side: Side, other: Side, scale: dict[str, float | str]) -> dict[int, str]:
    """The lines of a side that look like something other than scores, and like what.

    Args:
        side: The side that is examined. Its lines are the columns of the other's grid.
        other: The other side.
        scale: As `--scale` gives it. A line with a scale of its own is not suspected, and with
            no common scale, lines far above the rest stop the reading.
    """
    grid = other.grid
    columns = side.rows
    block = np.ix_(other.rows, columns)
    cells = grid.cells[block]
    kinds = grid.kinds[block]
    values = grid.values[block]
    names = list(side.lines.values())
    kept = side.kept | side.find(set(scale) - {"*"})
    free = [i for i, column in enumerate(columns) if column not in kept]
    common_scale = scale.get("*")

    sizes = np.abs(values).max(axis=0)
    usual_size = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
    worded = (kinds == Kind.WORD).sum(axis=0) > (kinds == Kind.NUMBER).sum(axis=0)
    mostly_worded = 2 * worded.sum() > np.count_nonzero(sizes)
    # Names seldom stand among the scores, so a few numbers ahead of them are their codes.
    ahead = grid.column_numbers[columns] < grid.column_numbers[0]
    few_ahead = 2 * ahead.sum() < len(columns)
    ahead &= few_ahead & (values >= 0).all(axis=0) & (sizes > 0) & ~worded

    hints = [vocabulary.hint(name) for name in names]
    stands_out = (sizes > max(3 * usual_size, 1)) & (common_scale != "each")
    # Beside ratings, a large "Total area" is no target. Among measured amounts it may well be.
    unhinted = values[:, [not hint for hint in hints]]
    are_ratings = not ((unhinted % 0.5).any() or differ_in_units(unhinted))

    def looks_like(i: int) -> str | None:
        if 2 * (kinds[:, i] == Kind.MONEY).sum() > np.count_nonzero(values[:, i]):
            return "costs"
        large = sizes[i] > 2 * usual_size
        unnamed = columns[i] == 1 and not names[i]
        if ahead[i] or _is_code(cells[kinds[:, i] >= Kind.NUMBER, i], values[:, i], large, unnamed):
            return "code"
        hint = hints[i]
        if hint == "chance":  # "Student success" is a target, however large
            hint = hints[i] = vocabulary.meaning(names[i])
        if hint and stands_out[i] and (are_ratings or hint in ("costs", "code")):
            return hint
        if vocabulary.is_label(names[i]) and large and sizes[i] > 1:
            return "code"  # as the number of the goal that a policy is filed under
        if mostly_worded and not common_scale and sizes[i] > sizes[worded].max():
            return "code"  # numbers beyond a scale of words
        return None

    qualifying = companions(names)
    found = {i: looks for i in free if (looks := qualifying.get(i) or looks_like(i))}
    rest = [i for i in range(len(columns)) if i not in found]
    found |= {rest[i]: "total" for i in totals([names[i] for i in rest], values[:, rest])}
    rest = [i for i in free if i not in found and sizes[i]]
    if odd := [columns[i] for i in rest if hints[i] and stands_out[i]]:
        raise side.doubt(odd, "is far above the rest, and its name may be no target's", "keep")
    if not common_scale:
        _require_one_scale(side, [columns[i] for i in rest], sizes[rest])
    return {columns[i]: looks for i, looks in found.items()}


def _is_code(
    cells: Shaped[np.ndarray, " numbers"],
    values: Float[np.ndarray, " n"],
    large: bool,
    unnamed: bool,
) -> bool:
    """Whether a line holds running numbers, years, or codes with leading zeros.

    Args:
        cells: Its numbers, as they were typed.
        values: All its values.
        large: Whether it is well above the usual size of a line.
        unnamed: Whether it is the first line and has no heading, as pandas writes row numbers.
    """
    if len(set(cells)) == len(cells) and any(re.fullmatch(r"0\d+", cell) for cell in cells):
        return True
    if large and len(cells) > 1 and all(re.fullmatch(r"20[0-5]\d", cell) for cell in cells):
        return True
    # A few scores may run 1, 2, 3 by chance, so a short run needs another sign.
    if unnamed:
        shortest_run = 2
    elif large:
        shortest_run = 4
    else:
        shortest_run = 8
    return len(values) >= shortest_run and bool((np.diff(values) == 1).all())


def _require_one_scale(targets: Side, rows: list[int], sizes: Float[np.ndarray, " M"]) -> None:
    """Stop if a few lines are far above the rest, which would then hardly count."""
    order = np.argsort(-sizes, kind="stable")
    for count in range(1, len(order) // 3 + 1):
        below = sizes[order[count]]
        if sizes[order[count - 1]] > _OUTLYING * max(below, 1):
            odd = [rows[i] for i in order[:count]]
            reach = f"{brief(targets.grid.cells[odd, 0])} reaches {sizes.max():,.15g}"
            raise Doubt(
                f"{targets.grid.label}: {reach} and the other targets only {below:,.15g}",
                Hint("if each target has a scale of its own", scale={"*": "each"}),
                *targets.hints(odd, "ignore", "costs"),
                Hint("if all are on one scale", scale={"*": math.ceil(sizes.max())}),
            )


# Lines that were worked out from the others.


def require_none_derived(side: Side, other: Side) -> None:
    """Stop at lines that are the product or the difference of two earlier ones.

    A score times its weight is such a product, so the second line need not be in use.
    """
    if len(side.grid.cells) > _LONGEST_GROUP:
        return
    values = side.grid.values[:, other.rows[:_CELLS_COMPARED]]

    def is_derived(row: int) -> bool:
        line = values[row]
        firsts = values[[earlier for earlier in side.rows if earlier < row], None]
        seconds = values[1:row][np.ptp(values[1:row], axis=1) > 0]
        rounding = min(_ROUNDING, np.abs(line).max() / 100)
        for results in (firsts * seconds, firsts * seconds / 100, firsts - seconds):
            for i, j in np.argwhere((np.abs(results - line) < rounding).all(axis=-1)):
                n_values = len({*firsts[i, 0], *seconds[j], *line})
                n_coincidences = np.count_nonzero(firsts[i, 0] * seconds[j])
                if len(values) ** 3 * (1 / n_values) ** n_coincidences < RARE:
                    return True
        return False

    if derived := [row for row in side.doubted if len(set(values[row])) > 2 and is_derived(row)]:
        raise side.doubt(derived, "can be worked out from two others, which would then count twice")


def require_total_of_all(side: Side, other: Side) -> None:
    """Stop if the only sum is of some of the lines in use, for the rest may then be no scores."""
    values = side.grid.values[:, other.rows]
    sums = []
    for total in (row for row, reason in side.guessed.items() if reason == "total"):
        before = [row for row in side.rows if row < total]
        sums_from_each = values[before[::-1]].cumsum(axis=0)[::-1]
        fits = np.isclose(sums_from_each, values[total]).all(axis=1)
        starts = np.flatnonzero(fits[:-1])  # a sum has two terms or more
        if len(starts) and len(set(values[total])) > 2:
            sums.append((total, before[starts[0] :]))
    if len(sums) != 1:
        return
    total, summed = sums[0]
    rest = [row for row in side.doubted if row not in summed and values[row].any()]
    if not rest:
        return
    name = quoted(side.grid.cells[total, 0])
    doubt = side.doubt(rest, f"may be no scores, since the sum {name} covers only the others")
    if len(summed) < len(rest):  # the few are the likelier to be no scores
        raise Doubt(str(doubt), *side.hints(summed, "ignore"), *doubt.hints)
    raise doubt


def totals(names: list[str], values: Float[np.ndarray, "n lines"]) -> set[int]:
    """The columns of `values` that are totals of all the others or of a group, or ranks."""
    ranks = {i for i in range(1, len(names)) if _is_rank(values[:, i], values[:, i - 1])}
    partial = ranks | _subtotals(names, values)
    rest = [i for i in range(len(names)) if i not in partial]
    values = values[:, rest]
    overall = _overall(values)
    if not overall and values.size and not values[-1, -1]:
        overall = _overall(values[:-1])  # the corner of a total row and column is often blank
    return partial | {rest[i] for i in overall}


def _overall(values: Float[np.ndarray, "n lines"]) -> list[int]:
    """The total of all lines, and any after it that restate it.

    It is among the last three, since a rank or a cost may follow it, or else it is the first.
    """
    count = values.shape[1]
    for place in range(max(count - 3, 2), count):
        line = values[:, place]
        before = values[:, :place]
        if _is_total(line, before) or _is_weighted_total(line, before):
            return [place, *(i for i in range(place + 1, count) if _restates(values[:, i], line))]
    if count and _is_total(values[:, 0], values[:, 1:]):
        return [0]
    return []


def _is_total(line: Float[np.ndarray, " n"], others: Float[np.ndarray, "n k"]) -> bool:
    """Whether the line is the sum or the mean of the others, more exactly than by chance."""
    n_true_sums = (np.count_nonzero(others, axis=1) > 1).sum()  # of two terms or more
    if n_true_sums < 3 or len(set(line)) < 3:
        return False
    sums = others.sum(axis=1)
    if np.allclose(line, sums):  # a few ratings may add up to another by chance
        beyond = np.abs(line).max() > np.abs(others).max()
        return bool(len(line) > 5 or beyond or (line % 1).any())
    beyond_rounding = np.abs(line).max() > 0.2  # tiny scores are all within rounding of their mean
    rounding = _ROUNDING if np.allclose(line, line.round(2)) else _ROUNDING / 10
    return beyond_rounding and np.allclose(line, sums / others.shape[1], rtol=0, atol=rounding)


def _is_weighted_total(line: Float[np.ndarray, " n"], others: Float[np.ndarray, "n k"]) -> bool:
    """Whether positive weights give the line, in more rows than it takes to fit them."""
    n_weights = others.shape[1]
    if n_weights > _LONGEST_GROUP or len(set(line)) < 5:
        return False
    n_equations = len(np.unique(others[others.any(axis=1)], axis=0))
    if n_equations < n_weights + 3:
        return False
    weights = np.linalg.lstsq(others, line)[0]
    # Where targets have their own units, any weights fit the largest, so it must not set the bar.
    distinct = np.unique(line)
    spread = min(line.std(), 3 * np.median(np.abs(distinct - np.median(distinct))))
    fits = np.abs(others @ weights - line).max() < 0.02 * spread
    all_count = weights.min() > 0.01 * weights.max()
    return bool(fits and all_count)


def _restates(line: Float[np.ndarray, " n"], total: Float[np.ndarray, " n"]) -> bool:
    """Whether it rises or falls with the total throughout, as a rank, a mean or a share does."""
    if len(set(line)) < len(set(total)):
        return False
    for rising in (line, -line):
        by_total = np.lexsort((rising, total))  # a rank may break the total's ties either way
        if (np.diff(rising[by_total]) >= 0).all():
            return True
    return False


def _is_rank(line: Float[np.ndarray, " n"], scores: Float[np.ndarray, " n"]) -> bool:
    """Whether the line gives the places of these scores from 1 on, in too many rows for chance."""
    n_rows = len(line)
    latest_places = np.arange(n_rows) + 2  # a row that was left out may have had a place
    are_places = ((line >= 1) & (line % 1 == 0)).all() and (np.sort(line) <= latest_places).all()
    are_measured = (scores % 1).any() or np.abs(scores).max(initial=0) > 2 * n_rows
    return bool(are_places and are_measured) and len(set(scores)) > 5 and _restates(line, scores)


def _subtotals(names: list[str], values: Float[np.ndarray, "n lines"]) -> set[int]:
    """The lines that sum the group before or after them.

    One is enough if its name says so, and it may then be a mean. Without such names there must
    be several, since one can be chance.
    """
    named = np.array([vocabulary.hint(name) == "total" for name in names], bool)
    by_name, by_sum_alone = set(), set()
    for i, members in _likely_groups(values, named):
        line = values[:, i]
        group = values[:, members]
        if not named[i]:
            if _is_total(line, group):
                by_sum_alone.add(i)
        elif len(line) > 2 and len(set(line)) > 1 and group.any(axis=0).sum() > 1:
            sum_and_mean = group.sum(axis=1), group.mean(axis=1)
            if any(np.abs(total - line).max() < _ROUNDING for total in sum_and_mean):
                by_name.add(i)
    if len(by_sum_alone) > max(1, len(names) / 20):
        return by_name | by_sum_alone
    return by_name


def _likely_groups(
    values: Float[np.ndarray, "n lines"], named: Bool[np.ndarray, " lines"]
) -> Iterator[tuple[int, slice]]:
    """Each line that may be the total of the lines just before or after it, with those lines.

    To compare every line with every group in full would be slow. So each line is first reduced to
    one number, by a product with a fixed vector. That is linear, so a total's number is the sum
    of its group's numbers.
    """
    count = values.shape[1]
    checksums = np.cos(np.arange(len(values))) @ values
    running = np.concatenate([[0], checksums.cumsum()])
    has_scores = np.asarray(values.any(axis=0))
    slack = 2 * _ROUNDING * np.sqrt(len(values))
    for size in range(2, min(count - 1, _LONGEST_GROUP + 1)):
        group_sums = running[size:] - running[:-size]  # by the group's first line
        starts = np.arange(count - size)
        # The total comes after its group, or before it.
        for lines, firsts in ((starts + size, starts), (starts, starts + 1)):
            off_sum = np.abs(checksums[lines] - group_sums[firsts])
            off_mean = np.abs(checksums[lines] - group_sums[firsts] / size)
            near = np.where(named[lines], np.minimum(off_sum, off_mean) < slack, off_sum < 1e-6)
            likely = has_scores[lines] & near
            for line, first in zip(lines[likely].tolist(), firsts[likely].tolist(), strict=True):
                yield line, slice(first, first + size)
