"""Where the block begins: its column names, among titles and grouping rows."""

import collections

import numpy as np

from ..._errors import InputError
from ..cells import Grid, Kind, Reading, counted, key, vocabulary

_SEARCHED = 60


def below_header(grid: Grid, reading: Reading) -> Grid:
    """The grid from its header down."""
    header_row, fix = reading.header_row, "Separate names and scores by commas, semicolons or tabs"
    if grid.cells.shape[1] < 2:
        raise InputError(f"{grid.label} has one column. {fix}.")
    if header_row is None:
        top = _past_preamble(grid, _find_header(grid))
    elif header_row in grid.row_numbers:
        top = int(np.flatnonzero(grid.row_numbers == header_row)[0])
    else:
        raise InputError(f"--header-row: {grid.unit} {header_row} of {grid.label} is empty.")
    grid, top = _with_weights_below(grid, top)
    if top and header_row is None:
        skipped = f"skipped {counted(top, 'row')} above it; --header-row changes that"
        reading.notes.append(f"Took {grid.row_place(top)} as the header and {skipped}.")
    elif header_row is None:
        _require_names(grid)

    for row in range(top):
        text = next(filter(None, grid.cells[row]), "")
        reading.set_aside(text, grid.row_place(row), "above the header", quietly=True)
    # A header that comes again, as at the top of each printed page, is not a row.
    rows = top + 1 + np.flatnonzero((grid.cells[top + 1 :] != grid.cells[top]).any(axis=1))
    if not len(rows):
        raise InputError(f"{grid.label} has no rows below its header, {grid.row_place(top)}.")
    body = grid.take(np.r_[top, rows])
    body.cells[0] = _with_groups(grid, top) if top else body.cells[0]
    return body


def _find_header(grid: Grid) -> int:
    """The first row that is about as full as any, unless the next is a better row of names."""
    cells, kinds = grid.cells[:_SEARCHED, 1:], grid.kinds[:_SEARCHED, 1:]
    filled = (cells != "").sum(axis=1)
    distinct = [len(set(row[kind != Kind.BLANK])) for row, kind in zip(cells, kinds, strict=True)]
    numeric = kinds >= Kind.NUMBER
    top = int(np.argmax(filled >= 0.6 * filled.max()))
    if top and numeric[top].any() and filled[top - 1] >= filled.max() / 2:
        # Where a header lacks some of its names, the first full row is already one of scores.
        named = (kinds[top - 1] == Kind.TEXT)[numeric[top]].mean() > 0.5
        if named and grid.cells[top - 1, 0]:
            top -= 1
    while top + 2 < len(cells) and distinct[top + 1] > distinct[top]:
        scored = numeric[top + 2 :].any(axis=0)
        in_words = not numeric[top + 1].any() and (kinds[top + 1] == Kind.TEXT)[scored].any()
        corner = grid.cells[top + 1, 0]
        numbered = distinct[top + 1] == filled.max() and (not corner or vocabulary.is_label(corner))
        if not (in_words or (numbered and 2 * distinct[top] <= distinct[top + 1])):
            break
        top += 1
    # A heading that spans columns leaves gaps, which the row under it fills with their own names.
    while top + 2 < len(cells) and not numeric[top + 1].any():
        gaps = (cells[top] == "") & numeric[top + 2 :].any(axis=0)
        corner, fills = grid.cells[top + 1, 0], (kinds[top + 1] == Kind.TEXT)[gaps].all()
        if (corner and not vocabulary.is_label(corner)) or not (gaps.any() and fills):
            break
        top += 1
    return top


def _past_preamble(grid: Grid, top: int) -> int:
    """Weights, a key or a file's details can be as wide as the header that follows them."""
    numeric, found = grid.numeric[:_SEARCHED, 1:], top

    def sides(row: int) -> set[str | None]:
        return {vocabulary.side(cell) for cell in grid.cells[row, :3] if vocabulary.is_label(cell)}

    if sides(top) - {None}:
        return top
    for row in range(top + 1, min(top + 10, len(numeric) - 1)):
        above, below = (part.any(axis=1).sum() for part in (numeric[top:row], numeric[row:]))
        if above > 2 or above > below:
            break
        names = grid.cells[row, 1:][numeric[row + 1 :].any(axis=0)]
        if numeric[row].any() or len(set(names) - {""}) < max(len(names), 2):
            continue
        # Right under a header, "Indicator" or "Measure" may only describe its columns.
        if sides(row) and (above or (sides(row) != {"targets"} and not sides(top))):
            return row
        if found == top and vocabulary.meaning(grid.cells[top, 0]) == "weights":
            found = row
    return found


def _with_weights_below(grid: Grid, top: int) -> tuple[Grid, int]:
    """A row of weights or directions above the header belongs to the table, so it moves into it."""
    scored = grid.numeric[top + 1 :].any(axis=0)
    for row in range(top - 1, -1, -1):
        first = int((grid.numeric[row] if grid.numeric[row].any() else scored).argmax())
        labels = [cell for cell in grid.cells[row, :first] if vocabulary.meaning(cell) == "weights"]
        label = (labels or [grid.cells[row, 0]])[0]
        weighs = labels and grid.numeric[row].sum() > 1
        if weighs or vocabulary.directions(label, grid.cells[row, scored]):
            grid = grid.take(np.r_[:row, row + 1 : top + 1, row, top + 1 : len(grid.cells)])
            grid.cells[top, :first], top = label, top - 1  # whichever column holds the names
    return grid, top


def _require_names(grid: Grid) -> None:
    """Without a header, the first row of scores would be lost."""
    scored, corner = grid.numeric[1:].any(axis=0), grid.cells[0, 0]
    names, values = (part[0, scored & grid.numeric[0]] for part in (grid.cells, grid.values))
    headed = not corner or vocabulary.is_label(corner) or vocabulary.meaning(corner) == "code"
    series = len(set(names)) == len(values) > 2 and values.min() >= 1 and values[0] < values[-1]
    if len(values) and not (headed or series or (grid.kinds[0, scored] == Kind.TEXT).any()):
        fix = f"Add column names, or if these are they, say --header-row {grid.row_numbers[0]}"
        raise InputError(f"{grid.label} seems to have no header: it begins with numbers. {fix}.")


def _with_groups(grid: Grid, top: int) -> list[str]:
    """Names that are missing or repeated in the header are completed from the row above."""
    names, above = list(grid.cells[top]), grid.cells[top - 1]
    if (above != "").sum() < 2 or grid.row_numbers[top - 1] + 1 < grid.row_numbers[top]:
        return names
    repeats, group = collections.Counter(map(key, names)), ""
    first = next((c for c, name in enumerate(names) if name and repeats[key(name)] > 1), 0)
    if first and not any(above[1 : first + 1]):  # each title stands over the middle of its group
        above = np.r_[above[:first], np.roll(above[first:], -np.argmax(above[first:] != ""))]
    for column, name in enumerate(names):
        group = above[column] or group
        if not name:
            names[column] = above[column]
        elif group and repeats[key(name)] > 1:
            names[column] = group if key(name) in ("score", "rating") else f"{group}: {name}"
    return names
