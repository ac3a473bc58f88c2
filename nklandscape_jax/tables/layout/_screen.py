"""Which columns of a wide table are targets, and which only stand beside them."""

import collections
import re

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..cells import _vocabulary as vocabulary
from ..cells._grid import Grid
from ..cells._numbers import Kind, word_key
from ..cells._text import key, listed, matching, quoted
from ._totals import companions, totals

_WITH_UNIT = re.compile(
    r"[-+−]?\d+(?:[.,]\d+)? ?(?!years?|yrs?|months?|weeks?|days?)([^\d\s]{1,8})"
)
_OUTLYING = 10
LOOKS_LIKE = {
    "costs": "a cost; see --costs",
    "weights": "weights; see --weights",
    "lowest": "a limit; see --lowest",
    "highest": "a limit; see --highest",
    "today": "an allocation; see --today",
    "code": "a code",
    "total": "a total",
    "flag": "a flag",
    "remark": "remarks",
}


def text_columns(grid: Grid, rows: list[int], columns: list[int], insisted: set[int]) -> list[int]:
    """The columns of text. One that is scores in part is not among them, and so fails later."""
    found = []
    for column in columns:
        kinds, cells = grid.kinds[rows, column], grid.cells[rows, column]
        texts = cells[kinds == Kind.TEXT]
        scores, distinct = int((kinds >= Kind.NUMBER).sum()), set(texts)
        if column in insisted or scores >= len(texts):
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
        raise InputError(
            f"{grid.label} seems to hold its scores as words, in "
            f"{listed((grid.cells[0, column] for column in scale), 3)}: {listed(common, 9)}. "
            'Give each a number, as in --words "High=2,Low=1", or choose other columns with '
            "--targets."
        )


def suspects(
    grid: Grid, rows: list[int], columns: list[int], scale: dict[str, float | str]
) -> dict[int, str]:
    """The columns of numbers that look like something other than scores, and like what."""
    kinds, values = grid.kinds[np.ix_(rows, columns)], grid.values[np.ix_(rows, columns)]
    sizes, names = np.abs(values).max(axis=0), [grid.cells[0, column] for column in columns]
    keys = [key(name) for name in names]
    scaled = {i for name in scale if name != "*" for i in matching(name, keys)}
    common, worded = scale.get("*"), (kinds == Kind.WORD).sum(0) > (kinds == Kind.NUMBER).sum(0)
    in_words = 2 * worded.sum() > np.count_nonzero(sizes)
    usual = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0

    # Names seldom stand among the scores, so a few numbers ahead of them are their codes.
    ahead = grid.column_numbers[columns] < grid.column_numbers[0]
    ahead &= (2 * ahead.sum() < len(columns)) & (values >= 0).all(axis=0) & (sizes > 0) & ~worded

    found = {i: looks for i, looks in companions(names).items() if i not in scaled}
    for i, column in enumerate(columns):
        filled = kinds[:, i] >= Kind.NUMBER
        cells, hint = grid.cells[rows, column][filled], vocabulary.hint(names[i])
        if i in scaled or i in found:
            continue
        if 2 * (kinds[:, i] == Kind.MONEY).sum() > np.count_nonzero(values[:, i]):
            found[i] = "costs"
        elif ahead[i] or _is_code(
            cells, values[:, i], sizes[i] > 2 * usual, column == 1 and not names[i]
        ):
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
    padded = any(re.fullmatch(r"0\d+", cell) for cell in cells) and len(set(cells)) == len(cells)
    years = large and len(cells) > 1 and all(re.fullmatch(r"20[0-5]\d", cell) for cell in cells)
    return (
        padded or years or (running and (unnamed or len(values) > 7 or (large and len(values) > 3)))
    )


def _require_one_scale(label: str, names: list[str], sizes: Float[np.ndarray, " M"]) -> None:
    """A few columns far above the rest would set the scale, and the rest would hardly count."""
    order = np.argsort(-sizes, kind="stable")
    for count in range(1, len(order) // 3 + 1):
        above, below = sizes[order[count - 1]], sizes[order[count]]
        if above > _OUTLYING * max(below, 1):
            first = quoted(names[order[0]])
            raise InputError(
                f"{label}: {listed(names[i] for i in order[:count])} reaches "
                f"{sizes[order[0]]:,.15g} and the other targets only {below:,.15g}. If it is a "
                f"code or a total, add --ignore {first}; if a cost, --costs {first}; if a target "
                "on a scale of its own, --scale each; if on the same scale, --scale NUMBER."
            )
