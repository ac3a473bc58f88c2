"""What surrounds the scores of a wide table: footnotes, a key, rows of units, a barred diagonal."""

import dataclasses
import re

import numpy as np

from ..._errors import InputError
from ..cells import _vocabulary as vocabulary
from ..cells._grid import Grid
from ..cells._numbers import Kind
from ..cells._text import key, quoted

REMARK = re.compile(
    r"(?i)(data )?(sources?|notes?|nb|legend|key|quellen?|fuente|fonte) ?(:|$)"
    r"|(last )?updated( on)? ?(:|\d|$)|(prepared|compiled) by\b|:?-{3,}:?$"
)
_FOOTNOTE = re.compile(r"[*†‡]|# ")
_KEY = re.compile(r"(?i)((scor(e|ing)|rating) )?(key|legende?|scale|guide)( to \w+)? ?:?")
_LONGEST_KEY = 15
_DESCRIPTORS = vocabulary.DIRECTION | {"scale", "range", "metric", "indicator", "measure"}


def without_remarks(grid: Grid, kept: set[str]) -> tuple[Grid, list[str]]:
    """The grid without rows that only explain it, and their names. Column 0 names the rows."""
    names, counts = grid.cells[:, 0], grid.numeric[:, 1:].sum(axis=1)
    counts[0] = 0
    if not counts.any():
        return grid, []
    scored = np.flatnonzero(grid.numeric[1:, 1:].any(axis=0)) + 1
    texts = (grid.kinds[:, scored] == Kind.TEXT).sum(axis=1)
    first, last = np.flatnonzero(counts)[[0, -1]]
    aside = np.zeros(len(names), bool)
    for row in np.flatnonzero(counts == 0)[1:].tolist():
        name = str(names[row])
        if _KEY.fullmatch(name) and row > first and len(names) - row <= _LONGEST_KEY:
            aside[row:] |= counts[row:].max() <= 1 < counts.max()
        if REMARK.match(name) or (_FOOTNOTE.match(name) and not texts[row]):
            aside[row] = True
        elif texts[row] and row < first:
            aside[row] = bool(vocabulary.meaning(name)) or vocabulary.says_only(name, _DESCRIPTORS)
        elif row > last and aside[row - 1]:
            aside[row] = True
        elif texts[row] > 1 and row < last and name and key(name) == key(names[0]):
            _require_one_table(grid, row, scored, kept)
    aside[aside] = [key(name) not in kept for name in names[aside]]
    rows = np.flatnonzero(aside).tolist()
    return grid.take(~aside), [str(names[row]) or grid.row_place(row) for row in rows]


def _require_one_table(grid: Grid, row: int, scored: np.ndarray, kept: set[str]) -> None:
    if key(grid.cells[row, 0]) not in kept:
        raise InputError(
            f"{grid.label}: a second table seems to begin at {grid.row_place(row)}, with the "
            f"headings {', '.join(quoted(cell) for cell in grid.cells[row, scored][:4] if cell)}. "
            "Move it to a sheet or a file of its own."
        )


def section_headings(grid: Grid, rows: list[int]) -> set[int]:
    """Rows that hold only a name, if they divide all the others into sections."""
    bare = (grid.cells[rows, 1:] == "").all(axis=1)
    if bare.sum() < 2 or not bare[0] or bare[-1] or (bare[1:] & bare[:-1]).any():
        return set()
    return {rows[i] for i in np.flatnonzero(bare)}


def without_diagonal(grid: Grid, notes: list[str]) -> Grid:
    """Where names act on one another, one mark on the whole diagonal stands for no link."""
    across = {key(name): column for column, name in enumerate(grid.header) if column and name}
    pairs = [(r, across[k]) for r, k in enumerate(map(key, grid.cells[:, 0])) if r and k in across]
    marks = {key(grid.cells[pair]) for pair in pairs}
    if len(pairs) < 2 or len(marks) > 1 or grid.kinds[pairs[0]] != Kind.TEXT:
        return grid
    if not grid.numeric[1:, 1:].any():
        return grid
    notes.append(f"Read {quoted(grid.cells[pairs[0]])} on the diagonal as no link.")
    kinds = grid.kinds.copy()
    kinds[tuple(zip(*pairs, strict=True))] = Kind.BLANK
    return dataclasses.replace(grid, kinds=kinds)
