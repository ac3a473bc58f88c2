"""Step 1, find the block: the header, one table under it, and the remarks around it.

Further blocks and remarks are looked for only once the table is known to be wide.
"""

import collections
import itertools
import re

import numpy as np
from jaxtyping import Int

from ..._errors import InputError
from ..cells import vocabulary
from ..cells._grid import Grid, column_number, letters
from ..cells._numbers import Kind
from ..cells._reading import Doubt, Hint, Reading
from ..cells._text import brief, counted, key

_RANGE = re.compile(r"([A-Z]{1,3})(\d{1,9}):([A-Z]{1,3})(\d{1,9})")

_LARGEST_SCORE = 100  # a larger heading is a year or a code
_ROWS_SEARCHED = 60  # for the header
_LONGEST_PREAMBLE = 10  # rows
_NEARLY_FULL = 0.6  # of the cells that the fullest row has

REMARK = re.compile(
    r"(?i)(data )?(sources?|notes?|nb|legend|key|quellen?|fuente|fonte) ?(:|$)"
    r"|(last )?updated( on)? ?(:|\d|$)|(prepared|compiled) by\b|:?-{3,}:?$"
)
_FOOTNOTE = re.compile(r"[*†‡]|# ")
_KEY_TITLE = re.compile(r"(?i)((scor(e|ing)|rating) )?(key|legende?|scale|guide)( to \w+)? ?:?")
_LONGEST_KEY = 15  # rows
_DESCRIPTORS = vocabulary.DIRECTION | {"scale", "range", "metric", "indicator", "measure"}


def within(grid: Grid, reading: Reading) -> Grid:
    """The rows and columns that any range of `--cells`, such as "A1:D1,A7:D9", touches."""
    ranges = reading.cells
    if not ranges:
        return grid
    rows = np.zeros(len(grid.row_numbers), bool)
    columns = np.zeros(len(grid.column_numbers), bool)
    for part in ranges.split(","):
        corners = _RANGE.fullmatch(part.strip().upper().replace("$", ""))
        if not corners:
            raise InputError(f"--cells takes ranges such as A1:D9; got {part!r:.60}.")
        left, right = map(column_number, corners.group(1, 3))
        top, bottom = map(int, corners.group(2, 4))
        rows |= (top <= grid.row_numbers) & (grid.row_numbers <= bottom)
        columns |= (left <= grid.column_numbers) & (grid.column_numbers <= right)
    filled = (grid.cells != "") & rows[:, None] & columns
    if not filled.any():
        raise InputError(f"--cells {ranges} is empty; {grid.label} fills {grid.span()}.")
    for lines, inside in ((grid, rows), (grid.turn(), columns)):
        for row in np.flatnonzero(~inside):
            _set_aside_row(lines, row, "outside --cells", reading)
    return grid.take(filled.any(axis=1)).take_columns(filled.any(axis=0))


def _set_aside_row(grid: Grid, row: int | np.integer, reason: str, reading: Reading) -> None:
    """Record a row under its first text. It gets no note."""
    text = next(filter(None, grid.cells[row]), "")
    reading.set_aside(text, grid.row_place(row), reason, quietly=True)


# The row of column names, among titles, weights and headings of groups.


def below_header(grid: Grid, reading: Reading) -> Grid:
    """The grid from its header down, with the header as row 0."""
    grid = within(grid, reading)
    if grid.cells.shape[1] < 2:
        fix = "Separate names and scores by commas, semicolons or tabs"
        raise Doubt(f"{grid.label} has one column. {fix}")
    given = reading.header_row
    if not given:
        top = find_header(grid)
    elif given in grid.row_numbers:
        top = grid.row_numbers.tolist().index(given)
    else:
        raise InputError(f"--header-row: {grid.unit} {given} of {grid.label} is empty.")
    grid, top = _with_weights_below(grid, top)
    for row in range(top):
        _set_aside_row(grid, row, "above the header", reading)
    body = grid.take(np.arange(top, len(grid.cells)))
    if given == 0 or (given is None and _lacks_header(body)):
        return _with_made_header(body, reading)
    if given is None and top:
        _require_few_scores_above(grid, top)
        skipped = f"skipped {counted(top, 'row')} above it; --header-row changes that"
        reading.notes.append(f"Took {grid.row_place(top)} as the header and {skipped}.")

    # A header that comes again, as at the top of each printed page, is not a row.
    again = np.flatnonzero((body.cells == body.cells[0]).all(axis=1))[1:]
    for row in again:
        _set_aside_row(body, row, "the header again", reading)
    body = body.take(np.delete(np.arange(len(body.cells)), again))
    if len(body.cells) < 2:
        raise Doubt(f"{grid.label} has no rows below its header, {grid.row_place(top)}")
    if top > 0:
        body.cells[0] = _with_groups(grid, top)
    return body


def find_header(grid: Grid) -> int:
    """The first row that is about as full as any, unless a neighbour is a better row of names."""
    # Titles stand in the first column, and a header's corner may be empty, so it is not counted.
    window = np.s_[:_ROWS_SEARCHED, 1:]
    cells = grid.cells[window]
    numeric = grid.numeric[window]
    textual = grid.textual[window]
    blank = grid.kinds[window] == Kind.BLANK
    n_filled = (cells != "").sum(axis=1)
    n_distinct = [len(set(row[~skip])) for row, skip in zip(cells, blank, strict=True)]
    fullest = n_filled.max()
    top = int(np.argmax(n_filled >= _NEARLY_FULL * fullest))

    def may_be_corner(row: int) -> bool:
        return not grid.cells[row, 0] or vocabulary.is_label(grid.cells[row, 0])

    # Where a header lacks some of its names, the first full row is already one of scores.
    if top > 0 and numeric[top].any() and n_filled[top - 1] >= fullest / 2:
        names_the_scores = textual[top - 1, numeric[top]].mean() > 0.5
        if names_the_scores and grid.cells[top - 1, 0]:
            top -= 1

    # A row of groups repeats itself, and the row under it has the names, in words or as numbers.
    while top + 2 < len(cells) and n_distinct[top + 1] > n_distinct[top]:
        under = top + 1
        scored = numeric[under + 1 :].any(axis=0)
        in_words = not numeric[under].any() and textual[under, scored].any()
        all_differ = n_distinct[under] == fullest and n_distinct[under] >= 2 * n_distinct[top]
        if not (in_words or (all_differ and may_be_corner(under))):
            break
        top = under

    # A heading that spans columns leaves gaps, which the row under it fills with their own names.
    while top + 2 < len(cells) and not numeric[top + 1].any():
        under = top + 1
        gaps = (cells[top] == "") & numeric[under + 1 :].any(axis=0)
        if not (gaps.any() and textual[under, gaps].all() and may_be_corner(under)):
            break
        top = under
    return _past_preamble(grid, top)


def _past_preamble(grid: Grid, top: int) -> int:
    """The header, if row `top` only begins a preamble that is as wide; and otherwise `top`.

    Weights, a key or a file's details can be such a preamble. The true header then gives itself
    away by a label such as "Policy".
    """

    def sides_labelled(row: int) -> set[str | None]:
        """The sides that the row's first cells are labels of. A label such as "Name" gives None."""
        return {vocabulary.side(cell) for cell in grid.cells[row, :3] if vocabulary.is_label(cell)}

    if sides_labelled(top) - {None}:
        return top
    numeric = grid.numeric[:_ROWS_SEARCHED, 1:]
    has_numbers = np.asarray(numeric.any(axis=1))
    found = top
    for row in range(top + 1, min(top + _LONGEST_PREAMBLE, len(numeric) - 1)):
        n_scored_above = has_numbers[top:row].sum()
        if n_scored_above > min(2, has_numbers[row:].sum()):
            break  # this is within the table
        names = grid.cells[row, 1:][numeric[row + 1 :].any(axis=0)]
        names_each_column = len(set(names) - {""}) == len(names) >= 1
        if has_numbers[row] or not names_each_column:
            continue
        # Right under a header, "Indicator" or "Measure" may only describe its columns.
        may_describe = sides_labelled(row) == {"targets"} or sides_labelled(top)
        if sides_labelled(row) and (n_scored_above or not may_describe):
            return row
        if found == top and vocabulary.meaning(grid.cells[top, 0]) == "weights":
            found = row
    return found


def _with_weights_below(grid: Grid, top: int) -> tuple[Grid, int]:
    """Move any row of weights or directions from above the header to just below it.

    Returns:
        The grid, and the row at which its header now is.
    """
    scored = grid.numeric[top + 1 :].any(axis=0)
    for row in reversed(range(top)):
        entries = grid.numeric[row] if grid.numeric[row].any() else scored
        first = int(entries.argmax())
        labels = [cell for cell in grid.cells[row, :first] if vocabulary.meaning(cell) == "weights"]
        label = labels[0] if labels else grid.cells[row, 0]
        weighs = labels and grid.numeric[row].sum() > 1
        if weighs or vocabulary.directions(label, grid.cells[row, scored], loosely=True):
            order = list(range(len(grid.cells)))
            order.insert(top, order.pop(row))
            grid = grid.take(order)
            grid.cells[top, :first] = label  # in whichever column holds the names
            top -= 1
    return grid, top


def _require_few_scores_above(grid: Grid, top: int) -> None:
    """Stop if the rows above the header hold a table of their own."""
    scored = grid.numeric.sum(axis=1) > 1
    if scored[:top].sum() > 2 and 2 * grid.numeric[:top].sum() > grid.numeric[top:].sum():
        raise Doubt(
            f"{grid.label} has many numbers above {grid.row_place(top)}, its likely header",
            Hint("for the table below", header_row=grid.row_numbers[top]),
            Hint("for the table above", cells=grid.span(0, top)),
        )


def _lacks_header(grid: Grid) -> bool:
    """Whether row 0 is the first of a square matrix. It stops at other headings that are scores."""
    scored = grid.numeric[1:].any(axis=0)
    numbered = scored & grid.numeric[0]
    if numbered.sum() <= grid.textual[0, scored].sum():
        return False
    corner = grid.cells[0, 0]
    values = grid.values[0, numbered]
    could_be_names = len(set(grid.cells[0, numbered])) == len(values) and values.min() >= 0
    is_labelled = not corner or vocabulary.is_label(corner) or vocabulary.meaning(corner) == "code"
    if is_labelled and (could_be_names or values.max() > _LARGEST_SCORE):
        return False
    diagonal = grid.cells[:, 1:].diagonal()
    if _names_of_square(grid) and len(set(diagonal)) == 1 and not grid.values[0, 1]:
        return True

    # Years or the numbers of goals make a series, which scores seldom do by chance.
    steps = np.diff(values)
    beyond_scores = values > np.abs(grid.values[1:, numbered]).max()
    rises = (steps > 0).all() and (len(values) > 4 or (steps == 1).all() or beyond_scores.any())
    name_rows_too = np.isin(grid.cells[0, numbered], grid.cells[1:, 0]).all()
    if could_be_names and len(values) > 2 and (rises or beyond_scores.all() or name_rows_too):
        return False
    raise Doubt(
        f"{grid.label} seems to have no header: it begins with numbers like its scores",
        Hint("if there is none", header_row=0),
        Hint("if these numbers name the columns", header_row=grid.row_numbers[0]),
    )


def _names_of_square(grid: Grid) -> list[str]:
    """The names in column 0, if they have a column of scores each and no header; or else none."""
    rows = np.flatnonzero((grid.cells[:, 1:] != "").any(axis=1))
    is_square = len(rows) == grid.cells.shape[1] - 1 and not grid.textual[rows, 1].all()
    return grid.cells[rows, 0].tolist() if is_square and grid.textual[rows, 0].all() else []


def _with_made_header(grid: Grid, reading: Reading) -> Grid:
    """Name a square's columns as its rows are named, and any others by their letters."""
    header = [f"Column {letters(number)}" for number in grid.column_numbers]
    if names := _names_of_square(grid):
        header = ["", *names]
        reading.notes.append("There is no header, so the columns were named as the rows are.")
    return grid.under(header, grid.row_numbers[0])


def _with_groups(grid: Grid, top: int) -> list[str]:
    """The header's names, with those that are missing or repeated completed from the row above."""
    names = list(grid.cells[top])
    above = grid.cells[top - 1]
    adjoins = grid.row_numbers[top - 1] + 1 >= grid.row_numbers[top]
    if not adjoins or (above != "").sum() < 2:
        return names

    counts = collections.Counter(map(key, names))
    repeated = [bool(name) and counts[key(name)] > 1 for name in names]
    first = int(np.argmax(repeated))
    if first > 0 and not any(above[1 : first + 1]):
        # Each title stands over the middle of its group, so move them all to the groups' starts.
        titles = above[first:]
        above = np.r_[above[:first], np.roll(titles, -np.argmax(titles != ""))]

    group = ""
    for column, name in enumerate(names):
        group = above[column] or group
        if not name:
            names[column] = above[column]
        elif group and repeated[column]:
            names[column] = group if key(name) in ("score", "rating") else f"{group}: {name}"
    return names


# Several tables on one sheet.


def one_block(grid: Grid, reading: Reading) -> Grid:
    """Stop at tables one under another, or if the grid is turned, side by side.

    Blocks that score the same things become one if `--duplicates` says how to merge them.
    """
    if reading.cells or grid.sheets:
        return grid
    starts, headers = _later_blocks(grid, reading)
    if not starts:
        return grid
    same_headings = all(set(grid.cells[row, 1:]) <= {"", *grid.header} for row in headers)
    names_repeat = grid.distinct(0) < len(grid.cells) - 1
    alike = same_headings and names_repeat
    titles = (grid.cells[:, 1:] == "").all(axis=1)
    if alike and reading.duplicates:
        for row in (*np.flatnonzero(titles), *headers):
            reading.set_aside(grid.cells[row, 0], grid.row_place(row), "the head of a block")
        return grid.take(np.setdiff1d(np.flatnonzero(~titles), list(headers)))

    hints = []
    for start, end in zip([1, *starts], [*starts, len(grid.cells)], strict=True):
        first = start + int(titles[start:end].argmin())
        cells = grid.span(first, end, from_top=grid.turned)
        if first not in headers:  # it shares the header at the top
            cells = f"{grid.span(0, 1, from_top=True)},{cells}"
        hints.append(Hint(f"for {brief(grid.cells[start:end, 0], 40)}", cells=cells))
    if alike:
        hints.append(Hint("for their mean", duplicates="mean"))
    count = "two" if len(starts) == 1 else len(starts) + 1
    doubt = f"{grid.label} holds {count} blocks; a second table is at {grid.row_place(starts[0])}"
    raise Doubt(doubt, *hints)


def _later_blocks(grid: Grid, reading: Reading) -> tuple[list[int], set[int]]:
    """The rows at which further blocks start, and the rows that are those blocks' own headers.

    Gaps and rows of text divide the scored rows into runs. A run is a new block if it has a
    header of its own, or gives other scores to names that came before.
    """
    scored_rows = grid.scored_rows()
    breaks = np.flatnonzero(np.diff(grid.row_numbers[scored_rows]) > 1) + 1
    if not len(breaks):
        return [], set()
    # Side by side, headings that repeat have taken their block's title.
    names = [key(name.split(": ")[-1] if grid.turned else name) for name in grid.cells[:, 0]]
    kept = reading.insisted_on(names)
    runs = np.split(scored_rows, breaks)

    starts, headers = [], set()
    row_of: dict[str, int] = {}  # the names of the earlier runs
    for previous, run in itertools.pairwise(runs):
        row_of |= {names[row]: row for row in previous if names[row]}
        again = [row for row in run if names[row] in row_of]
        differ = any((grid.values[row] != grid.values[row_of[names[row]]]).any() for row in again)
        repeats = differ and 2 * len(again) > len(run)

        last = int(previous[-1])
        above = int(run[0]) - 1
        if above > last and above not in kept and _reads_as_header(grid, above, run):
            after_gap = grid.row_numbers[above] > grid.row_numbers[last] + 1
            same_corner = names[above] == names[0]
            if grid.turned:
                new_table = _heads_side_block(grid, above, run, same_corner)
            else:
                new_table = same_corner or not vocabulary.meaning(names[above])
            if repeats or (new_table and (after_gap or same_corner)):
                headers.add(above)
        if above in headers or (repeats and not grid.turned):
            starts.append(last + 1)
    return starts, headers


def _reads_as_header(grid: Grid, row: int, run: Int[np.ndarray, " rows"]) -> bool:
    """Whether the row has text over most of the run's scores, and seldom the same text twice."""
    over_scores = grid.textual[row, 1:][grid.numeric[run, 1:].any(axis=0)]
    texts = grid.cells[row, grid.textual[row]]
    return bool(over_scores.mean() > 0.5) and len(set(texts)) > 0.75 * len(texts)


def _heads_side_block(
    grid: Grid, row: int, run: Int[np.ndarray, " rows"], same_corner: bool
) -> bool:
    """Whether a column of text, which is a row of the turned grid, names a second table's rows.

    More often it only describes the first table's rows, or stands before its weights.
    """
    names = grid.cells[row, 1:]
    first_names = grid.cells[0, 1:]
    scored = grid.numeric[run, 1:].any(axis=0)
    has_own_height = ((names != "") == scored).all() and not scored.all()
    known_names = {*first_names, *grid.cells[:, 0]} - {""}
    if not (same_corner or has_own_height or set(names) & known_names):
        return False
    has_targets = not all(map(vocabulary.meaning, grid.cells[run, 0]))
    return any(names != first_names) and has_targets


# What surrounds the scores.


def without_remarks(grid: Grid, reading: Reading) -> Grid:
    """The grid without footnotes, a key, or rows of units. Column 0 must name the rows."""
    scored_rows = grid.scored_rows()
    if not len(scored_rows):
        return grid
    first, last = scored_rows[[0, -1]]
    scored_columns = grid.scored_columns()
    names = grid.cells[:, 0]
    n_numbers = grid.numeric[:, 1:].sum(axis=1)
    has_text = np.asarray(grid.textual[:, scored_columns].any(axis=1))

    aside = np.zeros(len(names), bool)
    for row in np.setdiff1d(range(1, len(names)), scored_rows).tolist():
        name = str(names[row])
        # A key ends the sheet, and has one number a row where the table has more.
        titles_key = _KEY_TITLE.fullmatch(name) and row > first and len(names) - row <= _LONGEST_KEY
        if titles_key and n_numbers[row:].max() <= 1 < n_numbers[1:].max():
            aside[row:] = True
        if REMARK.match(name) or (_FOOTNOTE.match(name) and not has_text[row]):
            aside[row] = True
        elif has_text[row] and row < first:  # it may describe the columns, as units do
            aside[row] = bool(vocabulary.meaning(name)) or vocabulary.says_only(name, _DESCRIPTORS)
        elif row > last and aside[row - 1]:  # a remark runs on
            aside[row] = True
        if vocabulary.directions(name, grid.cells[row, scored_columns], loosely=True):
            aside[row] = False  # it would change the plan, so a later step asks about it

    aside[list(reading.insisted_on(names, *reading.spoken_for))] = False
    for row in np.flatnonzero(aside):
        reading.set_aside(names[row], grid.row_place(row), "text")
    return grid.take(~aside)
