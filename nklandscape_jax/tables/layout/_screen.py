"""Which columns of a wide table are targets, and which only stand beside them."""

import collections
import re

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..cells import Grid, Kind, flag, listed, undecided, vocabulary, word_key
from ._side import Side
from ._totals import companions, totals

_WITH_UNIT = re.compile(r"[-+−]?\d+(?:[.,]\d+)? ?(?!year|yr|month|week|day)([^\d\s]{1,8})")
_OUTLYING = 10


def text_columns(grid: Grid, rows: list[int], columns: list[int]) -> list[int]:
    """The columns of text. One that is scores in part is not among them, and so fails later."""
    found = []
    for column in columns:
        kinds, cells = grid.kinds[rows, column], grid.cells[rows, column]
        texts = cells[kinds == Kind.TEXT]
        scores, distinct = int((kinds >= Kind.NUMBER).sum()), set(texts)
        if scores >= len(texts):
            continue
        if scores and len(distinct) <= (7 if (kinds == Kind.WORD).any() else 3):
            continue
        units = {match and match[1] for match in map(_WITH_UNIT.fullmatch, distinct)}
        broken = all(re.fullmatch(r"#[A-Z/0]+[!?]?|#FORMULA.*", text) for text in distinct)
        if not broken and (None in units or len(units) > 1 or len(texts) < 2):
            found.append(column)
    return found


def require_words(grid: Grid, rows: list[int], texts: list[int], n_scored: int) -> None:
    """Text columns that share a few words are a scale, and the table is not read without them."""
    words = {}
    for column in texts:
        found = set(grid.cells[rows, column][grid.kinds[rows, column] == Kind.TEXT])
        if 0 < len(found) <= 9 and max(map(len, found)) <= 40:
            words[column] = {word_key(word): word for word in sorted(found)}
    shared = collections.Counter(word for found in words.values() for word in found)
    scale = [column for column in words if any(shared[word] > 1 for word in words[column])]
    if scale and (not n_scored or len(scale) > 2 * n_scored):
        spelled = {word: text for column in scale for word, text in words[column].items()}
        common = [spelled[word] for word, _ in shared.most_common() if word in spelled]
        where = f"in {listed(grid.cells[0, scale], 3)}: {listed(common, 9)}"
        fix = 'Give each a number, as in --words "High=2,Low=1", or choose others with --targets'
        raise InputError(f"{grid.label} seems to hold its scores as words, {where}. {fix}.")


def suspects(side: Side, other: Side, scale: dict[str, float | str]) -> dict[int, str]:
    """The lines of numbers that look like something other than scores, and like what."""
    grid, rows, columns = other.grid, other.rows, side.rows
    kinds, values = grid.kinds[np.ix_(rows, columns)], grid.values[np.ix_(rows, columns)]
    sizes, names = np.abs(values).max(axis=0), [grid.cells[0, column] for column in columns]
    kept = side.kept | side.find(set(scale) - {"*"})
    scaled = {i for i, column in enumerate(columns) if column in kept}
    common, worded = scale.get("*"), (kinds == Kind.WORD).sum(0) > (kinds == Kind.NUMBER).sum(0)
    in_words = 2 * worded.sum() > np.count_nonzero(sizes)
    usual = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0

    # Names seldom stand among the scores, so a few numbers ahead of them are their codes.
    ahead = grid.column_numbers[columns] < grid.column_numbers[0]
    ahead &= (2 * ahead.sum() < len(columns)) & (values >= 0).all(axis=0) & (sizes > 0) & ~worded

    found = {i: looks for i, looks in companions(names).items() if i not in scaled}
    for i in sorted(set(range(len(columns))) - scaled - set(found)):
        cells = grid.cells[rows, columns[i]][kinds[:, i] >= Kind.NUMBER]
        hint, unnamed = vocabulary.hint(names[i]), columns[i] == 1 and not names[i]
        hint = vocabulary.meaning(names[i]) if hint == "chance" else hint
        if 2 * (kinds[:, i] == Kind.MONEY).sum() > np.count_nonzero(values[:, i]):
            found[i] = "costs"
        elif ahead[i] or _is_code(cells, values[:, i], sizes[i] > 2 * usual, unnamed):
            found[i] = "code"
        elif hint and common != "each" and sizes[i] > max(3 * usual, 1):
            found[i] = hint
        elif vocabulary.is_label(names[i]) and sizes[i] > max(2 * usual, 1):
            found[i] = "code"  # as the number of the goal that a policy is filed under
        elif in_words and not worded[i] and sizes[i] > sizes[worded].max() and not common:
            found[i] = "code"
    rest = [i for i in range(len(columns)) if i not in found]
    found |= {rest[i]: "total" for i in totals([names[i] for i in rest], values[:, rest])}
    if not common:
        rest = [i for i in rest if i not in found and i not in scaled and sizes[i]]
        _require_one_scale(grid.label, [names[i] for i in rest], sizes[rest])
    return {columns[i]: looks for i, looks in found.items()}


def _is_code(cells: np.ndarray, values: np.ndarray, large: bool, unnamed: bool) -> bool:
    running = bool((np.diff(values) == 1).all()) and len(values) > 1
    padded = len(set(cells)) == len(cells) and any(re.fullmatch(r"0\d+", cell) for cell in cells)
    years = large and len(cells) > 1 and all(re.fullmatch(r"20[0-5]\d", cell) for cell in cells)
    running &= unnamed or len(values) > (3 if large else 7)
    return padded or years or running


def _require_one_scale(label: str, names: list[str], sizes: Float[np.ndarray, " M"]) -> None:
    """A few columns far above the rest would set the scale, and the rest would hardly count."""
    order, top = np.argsort(-sizes, kind="stable"), sizes.max(initial=0)
    for count in range(1, len(order) // 3 + 1):
        if sizes[order[count - 1]] > _OUTLYING * max(below := sizes[order[count]], 1):
            odd = [names[i] for i in order[:count]]
            choices = [("--scale each", "if each target has a scale of its own")]
            choices += [(flag("ignore", *odd), "if it is a code, a count or a total")]
            choices += [(flag("costs", *odd), "if a cost"), (f"--scale {top:.15g}", "if a score")]
            doubt = f"{label}: {listed(odd)} reaches {top:,.15g} and the other targets only"
            raise undecided(f"{doubt} {below:,.15g}", choices)
