"""What surrounds the scores of a wide table: footnotes, a key, rows of units, a barred diagonal."""

import re

import numpy as np

from ..cells import Grid, Kind, Reading, key, quoted, vocabulary

REMARK = re.compile(
    r"(?i)(data )?(sources?|notes?|nb|legend|key|quellen?|fuente|fonte) ?(:|$)"
    r"|(last )?updated( on)? ?(:|\d|$)|(prepared|compiled) by\b|:?-{3,}:?$"
)
_FOOTNOTE = re.compile(r"[*†‡]|# ")
_KEY = re.compile(r"(?i)((scor(e|ing)|rating) )?(key|legende?|scale|guide)( to \w+)? ?:?")
_LONGEST_KEY = 15
_DESCRIPTORS = vocabulary.DIRECTION | {"scale", "range", "metric", "indicator", "measure"}


def without_remarks(grid: Grid, reading: Reading) -> Grid:
    """The grid without rows that only explain it. Column 0 names the rows."""
    names, counts = grid.cells[:, 0], grid.numeric[:, 1:].sum(axis=1)
    counts[0] = 0
    if not counts.any():
        return grid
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
        aside[row] &= not vocabulary.directions(name, grid.cells[row, scored])
    aside[[*reading.named(names, *reading.ignore, *(s for _, s in reading.claimed))]] = False
    for row in np.flatnonzero(aside):
        reading.set_aside(names[row], grid.row_place(row), "text")
    return grid.take(~aside)


def section_headings(grid: Grid, rows: list[int]) -> set[int]:
    """Rows that hold only a name, if they divide all the others into sections."""
    bare = (grid.cells[rows, 1:] == "").all(axis=1)
    divide = bare.sum() > 1 and bare[0] and not bare[-1] and not (bare[1:] & bare[:-1]).any()
    return {rows[i] for i in np.flatnonzero(bare & divide)}


def clear_diagonal(grid: Grid, reading: Reading) -> None:
    """Where names act on one another, one mark on the whole diagonal stands for no link."""
    across = {key(name): column for column, name in enumerate(grid.header) if column and name}
    pairs = [(r, across[k]) for r, k in enumerate(map(key, grid.cells[:, 0])) if r and k in across]
    marked = len(pairs) > 1 and len({key(grid.cells[pair]) for pair in pairs}) == 1
    if marked and grid.kinds[pairs[0]] == Kind.TEXT and grid.numeric[1:, 1:].any():
        reading.notes.append(f"Read {quoted(grid.cells[pairs[0]])} on the diagonal as no link.")
        grid.kinds[tuple(zip(*pairs, strict=True))] = Kind.BLANK
