"""Step 2 for a wide table: which column names the rows, and whether they are the policies."""

import dataclasses
import re

import numpy as np
from jaxtyping import Bool, Float, Int

from ..cells import vocabulary
from ..cells._grid import Grid
from ..cells._numbers import Kind
from ..cells._reading import NO_NAMES, TARGET_ROLES, Doubt, Hint, Reading
from ..cells._text import brief, key, keys_of, quoted
from ._block import one_block, without_remarks
from ._long import MOST_NAME_COLUMNS, Pair, as_links, likely_pairs
from ._margins import are_shares, holds_signs

Rows = Int[np.ndarray, " rows"]

_NEARLY_AS_VARIED = 0.6  # of the distinct names that the most varied column of text has
_NEARLY_UNIQUE = 0.8  # distinct codes for each row

# A corner may name both sides, as "Goal (across) / Measure (down)".
_CORNER_BREAK = re.compile(r"[/\\|;]| (?:vs?\.?|by|x|×) |(?<=[)↓→]) ")
_DOWN = re.compile(r"(?i)\b(down|rows?|vertical|left|side|zeilen?|lignes?|filas?)\b|[↓▼⬇]")
_ACROSS = re.compile(r"(?i)\b(across|col(umn|onne|umna)?s?|horizontal|top|spalten?)\b|[→►▶➡]")
_NUMBERED = re.compile(r"(.*?)(\d+| [A-Z])(_.*)?")  # "S1", "S1_low" or "Site A"

# What a sign that the policies are in columns counts for. Signs add up.
_SLIGHT = 1
_DOUBTFUL = 2
_CONVINCING = 3


def with_policies_in_rows(grid: Grid, reading: Reading) -> Grid:
    """One block, with the names of its policies in column 0 and of its targets in row 0."""
    grid = one_block(grid.turn(), reading).turn()
    grid = _names_first(grid, reading)
    grid = _with_clear_diagonal(grid, reading)
    grid = without_remarks(grid, reading)
    grid = one_block(grid, reading)
    grid = _with_whole_names(grid, reading)
    if _policies_in(grid, reading) == "columns":
        return grid.turn()
    return grid


# Which column names the rows.


def _names_first(grid: Grid, reading: Reading) -> Grid:
    """The grid with the names of its rows in column 0."""
    wanted = reading.name_column
    if key(wanted) == "none" and not grid.find(wanted):
        names = [f"Line {number}" for number in grid.row_numbers[1:]]
        return grid.turn().under(["", *names], -1).turn()
    if wanted:
        parts = [wanted] if grid.find(wanted) else wanted.split(",", 1)
        columns = [grid.column("--name-column", part) for part in parts]
    else:
        columns = [_name_column(grid)]
    first, last = columns[0], columns[-1]
    order = [first, *(column for column in range(len(grid.header)) if column != first)]
    grid = grid.take_columns(order)
    if last != first:
        return _joined(grid, order.index(last))
    return grid


def _name_column(grid: Grid) -> int:
    """The column that reads most like the names of the rows. They may be numeric codes."""
    header = grid.header
    rows = np.flatnonzero(grid.numeric[1:].any(axis=1)) + 1
    if not len(rows):
        rows = np.arange(1, len(grid.cells))
    n_distinct = np.array([len(set(column) - {""}) for column in grid.cells[rows].T])
    text = _mostly_text(grid, rows)
    # R and pandas number the rows under no heading, and so hide names that take two columns.
    hides_names = False
    if not header[0] and text.sum() == 2:
        scored = grid.take([0, *rows.tolist()])
        hides_names = scored.distinct(*np.flatnonzero(text).tolist()) == len(rows)
    if text.any():
        text &= n_distinct >= _NEARLY_AS_VARIED * n_distinct[text].max()

    first = grid.values[rows, 0]
    like_scores = ((first < 1) & (first != 0)).any()
    may_be_codes = n_distinct[0] >= _NEARLY_UNIQUE * len(rows) and not like_scores
    if may_be_codes and vocabulary.is_label(header[0]) and not text[0]:
        return 0
    if not header[0] and not text.any() and vocabulary.is_label(header[1]):
        return 1  # after the row numbers that pandas writes
    are_varied = 2 * n_distinct[text].max(initial=0) > len(rows)
    if text.any() and (text[0] or not may_be_codes or are_varied or hides_names):
        return _best_headed(header, np.flatnonzero(text).tolist())
    if may_be_codes and _like_codes(grid, rows):
        return 0
    raise Doubt(
        f"{grid.label} seems to have no column of names: {quoted(header[0])} holds numbers",
        NO_NAMES,
        Hint("if they are codes for the rows", name_column=grid.reference(0)),
    )


def _mostly_text(grid: Grid, rows: Rows) -> Bool[np.ndarray, " columns"]:
    """For each column, whether most of what it holds in these rows is text."""
    return 2 * grid.textual[rows].sum(axis=0) > (grid.cells[rows] != "").sum(axis=0)


def _best_headed(header: list[str], columns: list[int]) -> int:
    """Of these columns of text, the one whose heading is most like that of names."""
    labels = [header[c].removesuffix(" name") for c in columns if vocabulary.is_label(header[c])]
    for label in labels:
        if (
            vocabulary.ends_in(label, vocabulary.SURELY_POLICY)
            and vocabulary.side(label) == "policies"
        ):
            # Beside the policies, a column of goals only files them.
            columns = [c for c in columns if vocabulary.side(header[c]) != "targets"]
    return min(columns, key=lambda column: vocabulary.rank_as_names(header[column]))


def _like_codes(grid: Grid, rows: Rows) -> bool:
    """Whether the numbers of column 0 are more like codes than like scores."""
    heading = grid.header[0]
    if not heading or vocabulary.hint(heading) == "code" or vocabulary.side(heading):
        return True
    values = grid.values[rows, 0]
    padded = any(re.match(r"0\d", cell) for cell in grid.cells[rows, 0])
    steps = np.diff(values)
    rises = len(steps) > 2 and (steps > 0).all() and (len(steps) > 4 or np.median(steps) <= 1)
    # Whole numbers far beyond the others are codes only if those share one scale.
    sizes = np.abs(grid.values[1:, 1:]).max(axis=0)
    beyond = values.min() > 2 * sizes.max() and sizes.max() <= 2 * np.median(sizes)
    like_codes = padded or rises or (beyond and not (values % 1).any())
    return bool(like_codes) and not vocabulary.hint(heading)


# Names that span two columns.


def _with_whole_names(grid: Grid, reading: Reading) -> Grid:
    """Complete the names from a second column, if they are missing or repeat with other scores."""
    if reading.name_column or reading.policies:
        return grid
    rows = grid.scored_rows()
    names = grid.cells[rows, 0]
    text = _mostly_text(grid, rows)
    scores = [column for column in grid.scored_columns().tolist() if not text[column]]
    if all(names) and (reading.duplicates or _repeats_agree(grid, rows, scores)):
        return grid

    distance = np.abs(grid.column_numbers - grid.column_numbers[0])
    others = (np.flatnonzero(text[1:]) + 1).tolist()
    others.sort(key=lambda column: distance[column])
    others = others[:MOST_NAME_COLUMNS]
    for other in others:
        joined = _joined(grid, other)
        if len(set(joined.cells[rows, 0]) - {""}) < len(rows):
            continue  # these two do not tell the rows apart either
        details = grid.cells[rows, other]
        _, inner = _outer_and_inner(grid, other)
        inner_names = [name for name in grid.cells[rows, inner] if name]
        has_gaps = not (all(names) and all(details))
        nested = has_gaps and distance[other] == 1 and 2 * len(set(inner_names)) > len(inner_names)
        if nested or any(vocabulary.are_estimates(set(part)) for part in (names, details)):
            reading.notes.append(f"Names span two columns: {brief(joined.cells[rows, 0], 40)}.")
            return joined
        as_in_file = sorted([0, *others], key=lambda column: grid.column_numbers[column])
        ends = [] if has_gaps else likely_pairs(grid, as_in_file)
        raise _two_columns_doubt(grid, other, scores, ends)
    return grid


def _repeats_agree(grid: Grid, rows: Rows, scores: list[int]) -> bool:
    """Whether rows with one name have the same scores. Their codes may differ."""
    header = grid.header
    compared = [c for c in scores if header[c] and vocabulary.meaning(header[c]) != "code"]
    in_words = [c for c in compared if (grid.kinds[rows, c] == Kind.WORD).any()]
    values = grid.values[rows][:, in_words or compared]
    names = grid.cells[rows, 0]
    return len(set(zip(names, map(bytes, values), strict=True))) == len(set(names))


def _two_columns_doubt(grid: Grid, other: int, scores: list[int], ends: list[Pair]) -> Doubt:
    """The doubt where column 0 and another may be one name, repeats, or the two ends of links."""
    rows = grid.scored_rows()
    crossed = len(set(grid.cells[rows, other])) < len(rows)  # the other column repeats too
    few_scores = len(scores) < 3

    as_wide = [Hint("if they make one name", name_column=grid.reference(0, other))]
    for column in (0, other) if crossed else (0,):
        name = grid.reference(column)
        mean = Hint(f"for the mean of each {quoted(name)}", name_column=name, duplicates="mean")
        over_sheets = grid.sheets and grid.column_numbers[column] >= 0  # as of experts or years
        as_wide.insert(0 if over_sheets else len(as_wide), mean)
    as_long = []
    if ends and scores and (crossed or few_scores):
        as_long = as_links(grid, ends, scores)

    doubt = f"{grid.label}: it takes two columns to tell the rows apart"
    both_are_sides = all(vocabulary.side(grid.header[column]) for column in (0, other))
    if few_scores or both_are_sides or any(map(vocabulary.is_score, grid.header)):
        return Doubt(doubt, *as_long, *as_wide)
    return Doubt(doubt, *as_wide, *as_long)


def _outer_and_inner(grid: Grid, other: int) -> list[int]:
    """Column 0 and another, in the order of the file."""
    return sorted((0, other), key=lambda column: grid.column_numbers[column])


def _joined(grid: Grid, other: int) -> Grid:
    """The grid with column 0 and another as one name. The outer holds until its next entry."""
    joined = grid.take_columns([column for column in range(len(grid.header)) if column != other])
    group = ""
    for row, (outer, inner) in enumerate(grid.cells[1:, _outer_and_inner(grid, other)], 1):
        group = outer or group
        if group and inner:
            joined.cells[row, 0] = f"{group}: {inner}"
        else:
            joined.cells[row, 0] = outer or inner
    return joined


# Square tables, whose names act on one another.


def on_both_sides(grid: Grid) -> set[str]:
    """The keys of the names, if the rows and the columns are mostly the same things."""
    across = keys_of(grid.header[1:])
    # The columns may go by the numbers that stand beside the names of the rows.
    ahead_of_names = np.flatnonzero(grid.column_numbers < grid.column_numbers[0])
    for column in (0, *ahead_of_names):
        shared = across & keys_of(grid.cells[1:, column])
        if 2 * len(shared) > len(across):
            return shared
    return set()


def _with_clear_diagonal(grid: Grid, reading: Reading) -> Grid:
    """Read one mark on the whole diagonal, such as an x, as no link."""
    column_of = {key(name): column for column, name in enumerate(grid.header) if column and name}
    names = enumerate(map(key, grid.cells[1:, 0]), 1)
    diagonal = [(row, column_of[name]) for row, name in names if name in column_of]
    one_mark = len(diagonal) > 1 and len(keys_of(grid.cells[cell] for cell in diagonal)) == 1
    if not (one_mark and grid.textual[diagonal[0]] and grid.numeric[1:, 1:].any()):
        return grid
    reading.notes.append(f"Read {quoted(grid.cells[diagonal[0]])} on the diagonal as no link.")
    kinds = grid.kinds.copy()
    for cell in diagonal:
        kinds[cell] = Kind.BLANK
    return dataclasses.replace(grid, kinds=kinds)


# Which way round the table is.


def _policies_in(grid: Grid, reading: Reading) -> str:
    """Say "rows", unless the corner, the names or the lines beside the scores say "columns"."""
    if reading.policies_in:
        return reading.policies_in
    if on_both_sides(grid):
        return "rows"
    corner = grid.cells[0, 0]
    parts = _CORNER_BREAK.split(corner)
    names_both = {"policies", "targets"} <= set(map(vocabulary.side, parts))
    if stated := _way_by_pointers(parts):
        return stated

    signs = _signs_of_policies(grid, reading) - _signs_of_policies(grid.turn(), reading)
    # A corner such as "Criteria" may label the header and not the column, so lines can gainsay it.
    by_words = _way_by_words(grid, names_both)
    if by_words == "columns" and signs > -_DOUBTFUL:
        return "columns"
    if by_words == "rows" and signs < _DOUBTFUL + _CONVINCING:
        return "rows"
    if not by_words:
        signs += _sign_of_numbering(grid.header[1:]) - _sign_of_numbering(grid.turn().header[1:])
        if names_both or vocabulary.mentions(corner, vocabulary.AFFECTED):
            signs += _DOUBTFUL
        if signs != _DOUBTFUL:
            return "columns" if signs > _DOUBTFUL else "rows"
    ways = ("columns", "rows") if signs > 0 else ("rows", "columns")
    hints = [Hint(f"to fund the {way}", policies_in=way) for way in ways]
    raise Doubt(f"{grid.label} may have its policies in rows or in columns", *hints)


def _way_by_pointers(corner_parts: list[str]) -> str | None:
    """Where the policies are, if the corner says where a side is, as "Goal (across)" does."""
    for part in corner_parts:
        side = vocabulary.side(part)
        down = bool(_DOWN.search(part))
        across = bool(_ACROSS.search(part))
        if side and down != across:
            policies_run_down = down if side == "policies" else across
            return "rows" if policies_run_down else "columns"
    return None


def _way_by_words(grid: Grid, names_both: bool) -> str | None:
    """Where the policies are, if the corner or a series such as "Option A", "Option B" says."""
    corner = grid.cells[0, 0]
    side = vocabulary.side(corner)
    down = vocabulary.side_of_series(grid.turn().header[1:])
    across = vocabulary.side_of_series(grid.header[1:])

    # "Goal \ Option" puts goals down the side, but "Goal / Option" may mean either.
    if side == "targets" and (not names_both or "\\" in corner):
        return "columns"
    series_say_columns = across == "policies" or (down == "targets" and not side)
    corner_insists = side == "policies" and len(vocabulary.words_of(corner)) == 1
    if series_say_columns and down != across and not corner_insists:
        return "columns"
    if side == "policies" and (names_both or vocabulary.mentions(corner, vocabulary.SURELY_POLICY)):
        return "rows"
    if down == "policies" or across == "targets":
        return "rows"
    return None


def _orders(scores: Float[np.ndarray, "a b"], axis: int) -> float:
    """How many powers of ten the typical sizes span, when each is taken along this axis."""
    sizes = np.median(np.abs(scores), axis=axis)
    if not sizes.any():
        return 0
    return float(np.ptp(np.quantile(np.log10(sizes[sizes > 0]), [0.1, 0.9])))


def _sign_of_numbering(names: list[str]) -> int:
    """The evidence that these are the policies, which are more often numbered than targets are."""
    stems = [match[1] for match in map(_NUMBERED.fullmatch, names) if match]
    if 2 * len(stems) <= max(len(names), 2) or 2 * len(set(stems)) > len(stems):
        return 0
    return _DOUBTFUL if vocabulary.mentions(stems[0], vocabulary.SHORT_FOR_POLICY) else _SLIGHT


def _signs_of_policies(grid: Grid, reading: Reading) -> int:
    """The evidence that the columns are the policies, from what the lines hold."""
    headings = grid.header[1:]
    signs = 0

    # Directions, weights and a baseline lie as the policies do, and costs lie across them.
    rows = np.flatnonzero(grid.numeric[1:].any(axis=1)) + 1
    scored = [row for row in rows if not vocabulary.meaning(grid.cells[row, 0])]
    scores = grid.values[np.ix_(scored, grid.scored_columns())].T
    if len(scored) > 2 and any(
        -1 in line and holds_signs(scores, i) for i, line in enumerate(scores)
    ):
        signs += _CONVINCING
    # Targets in units of their own differ in size far more than policies do.
    if min(scores.shape) > 1 and _orders(scores, 0) > 2 + _orders(scores, 1):
        signs += _DOUBTFUL
    for column, name in enumerate(headings, 1):
        values = grid.values[rows, column]
        if vocabulary.directions(name, grid.cells[rows, column]):
            signs += _CONVINCING
        holds_weights = vocabulary.meaning(name) == "weights" and are_shares(values)
        holds_levels = vocabulary.is_baseline(name) and values.max(initial=0) > 4
        if holds_weights or holds_levels:
            signs += _DOUBTFUL
    if "costs" in map(vocabulary.meaning, grid.cells[rows, 0]):
        signs += _DOUBTFUL

    # So do the lines that flags name.
    across = keys_of(headings)
    down = keys_of(grid.cells[1:, 0])
    flagged = any(
        key(source) in (across if role in TARGET_ROLES else down)
        for role, source in reading.claimed
    )
    if flagged or key(reading.baseline) in across - {""}:
        signs += _CONVINCING
    return signs
