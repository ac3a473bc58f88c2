"""Where the column names are, among titles and grouping rows, and which column names the rows."""

import collections
import dataclasses

import numpy as np

from ..._errors import InputError
from ..cells import _vocabulary as vocabulary
from ..cells._grid import Grid
from ..cells._numbers import Kind
from ..cells._text import counted, key, quoted

_SEARCHED = 60


def below_header(grid: Grid, header_row: int | None, notes: list[str]) -> Grid:
    """The grid from its header down."""
    if grid.cells.shape[1] < 2:
        raise InputError(
            f"{grid.label} has one column. It needs names and scores, separated by commas, "
            "semicolons or tabs."
        )
    if header_row is None:
        top = _past_preamble(grid, _find_header(grid))
    elif header_row in grid.row_numbers:
        top = int(np.flatnonzero(grid.row_numbers == header_row)[0])
    else:
        raise InputError(f"--header-row: {grid.unit} {header_row} of {grid.label} is empty.")
    grid, top = _with_weights_below(grid, top)
    if top and header_row is None:
        notes.append(
            f"Took {grid.row_place(top)} as the header and skipped {counted(top, 'row')} above "
            "it; --header-row changes that."
        )
    elif header_row is None:
        _require_names(grid)

    body = grid.take(slice(top, None))
    cells = body.cells.copy()
    if top:
        cells[0] = _with_groups(grid, top)
    # A header that comes again, as at the top of each printed page, is not a row.
    again = (body.cells == body.cells[0]).all(axis=1)
    again[0] = False
    if again[1:].all():
        raise InputError(
            f"{grid.label} has no rows below its header, {grid.row_place(top)}. Add scores."
        )
    return dataclasses.replace(body, cells=cells).take(~again)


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
        corner = grid.cells[top + 1, 0]
        if corner and not vocabulary.is_label(corner):
            break
        if not (gaps.any() and (kinds[top + 1] == Kind.TEXT)[gaps].all()):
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
    """A row of weights above the header belongs to the table, so it moves into it."""
    for row in np.flatnonzero(grid.numeric[:top].sum(axis=1) > 1):
        first = int(grid.numeric[row].argmax())
        for label in grid.cells[row, :first]:
            if vocabulary.meaning(label) == "weights":
                order = [r for r in range(len(grid.cells)) if r != row]
                grid = grid.take([*order[:top], row, *order[top:]])
                grid.cells[top, :first] = label  # whichever of these columns holds the names
                return grid, top - 1
    return grid, top


def _require_names(grid: Grid) -> None:
    """Without a header, the first row of scores would be lost."""
    numeric = grid.numeric[0] & grid.numeric[1:].any(axis=0)
    if not numeric.any() or (grid.kinds[0] == Kind.TEXT)[grid.numeric[1:].any(axis=0)].any():
        return
    corner, values = grid.cells[0, 0], grid.values[0, numeric]
    if not corner or vocabulary.is_label(corner) or vocabulary.meaning(corner) == "code":
        return
    distinct = len(set(grid.cells[0, numeric])) == len(values)
    if not (distinct and len(values) > 2 and values.min() >= 1 and values[0] < values[-1]):
        raise InputError(
            f"{grid.label} seems to have no header: {grid.row_place(0)} holds numbers. Add a row "
            f"of column names, or if these are the names, say --header-row {grid.row_numbers[0]}."
        )


def _with_groups(grid: Grid, top: int) -> list[str]:
    """Names that are missing or repeated in the header are completed from the row above."""
    names, above = list(grid.cells[top]), grid.cells[top - 1]
    if (above != "").sum() < 2 or grid.row_numbers[top - 1] + 1 < grid.row_numbers[top]:
        return names
    repeats, group = collections.Counter(map(key, names)), ""
    for column, name in enumerate(names):
        group = above[column] or group
        if not name:
            names[column] = above[column]
        elif group and repeats[key(name)] > 1:
            names[column] = group if key(name) in ("score", "rating") else f"{group}: {name}"
    return names


def name_column(grid: Grid, wanted: str | None) -> int:
    """The column that was asked for, or the one that reads most like the names of the rows."""
    if wanted is not None:
        return grid.column("--name-column", wanted)
    cells, header = grid.cells[1:], grid.header
    scored = np.asarray(grid.numeric[1:].any(axis=1))
    rows = scored if scored.any() else np.ones_like(scored)
    distinct = np.array([len(set(column) - {""}) for column in cells[rows].T])
    text = 2 * (grid.kinds[1:][rows] == Kind.TEXT).sum(axis=0) > (cells[rows] != "").sum(axis=0)
    if text.any():
        text &= distinct >= 0.6 * distinct[text].max()

    first = grid.values[1:, 0][rows]
    codes = distinct[0] >= 0.8 * rows.sum() and not ((first < 1) & (first != 0)).any()
    if codes and vocabulary.is_label(header[0]) and not text[0]:
        return 0
    if not header[0] and not text.any() and vocabulary.is_label(header[1]):
        return 1  # after the row numbers that pandas writes
    candidates = [int(column) for column in np.flatnonzero(text)]
    if candidates and (text[0] or not codes or 2 * distinct[text].max() > rows.sum()):
        if any(_names_policies(header[column]) for column in candidates):
            # Beside the policies, a column of goals only files them.
            candidates = [c for c in candidates if vocabulary.side(header[c]) != "targets"]
        return min(candidates, key=lambda column: _rank(header[column]))
    if codes and (not header[0] or vocabulary.hint(header[0]) == "code" or _like_codes(grid, rows)):
        return 0
    raise InputError(
        f"{grid.label} has no column of names: its first, {quoted(header[0])}, holds numbers or "
        "nothing. Add one, choose it with --name-column, or if each row is a link, use --long."
    )


def _names_policies(heading: str) -> bool:
    label = vocabulary.is_label(heading) and vocabulary.side(heading) == "policies"
    return label and _ends_in_policy(heading.removesuffix(" name"))


def _ends_in_policy(heading: str) -> bool:
    """A "Measure" or a "Source" may as well say how a target is measured."""
    words = vocabulary.words_of(heading)
    return bool(words) and words[-1] in vocabulary.POLICY - {"measure", "source", "origin", "from"}


def _rank(heading: str) -> int:
    """A name is better than a code, and a code than a description."""
    hint = vocabulary.hint(heading)
    if vocabulary.is_label(heading):
        return 0
    if hint is None and (vocabulary.mentions(heading, vocabulary.NAME) or _ends_in_policy(heading)):
        return 1
    return {"code": 3, "remark": 4}.get(hint or "", 2)


def _like_codes(grid: Grid, rows: np.ndarray) -> bool:
    values, cells = grid.values[1:, 0][rows], grid.cells[1:, 0][rows]
    typed = any(f"{value:.15g}" != cell for value, cell in zip(values, cells, strict=True))
    rising = len(values) > 3 and bool((np.diff(values) > 0).all())
    beyond = values.max() > 2 * np.abs(grid.values[1:, 1:]).max(initial=0)
    return typed or rising or beyond or vocabulary.side(grid.header[0]) is not None
