"""Step 2, name the sides of a wide table: which column names the rows, and what they are."""

import re

import numpy as np

from ..._errors import InputError
from ..cells import OF_TARGETS, Grid, Kind, Reading, brief, flag, key, quoted, undecided, vocabulary
from ._block import one_block
from ._long import as_links
from ._remarks import clear_diagonal, without_remarks

_DOWN = re.compile(r"(?i)\b(down|rows?|vertical|left|side|zeilen?|lignes?|filas?)\b|[↓▼⬇]")
_ACROSS = re.compile(r"(?i)\b(across|col(umn|onne|umna)?s?|horizontal|top|spalten?)\b|[→►▶➡]")


def with_policies_in_rows(grid: Grid, reading: Reading) -> Grid:
    """One block, with the names of its policies in column 0 and of its targets in row 0."""
    grid = _names_first(one_block(grid.turn(), reading).turn(), reading)
    clear_diagonal(grid, reading)
    grid = _with_whole_names(one_block(without_remarks(grid, reading), reading), reading)
    return grid.turn() if _policies_in(grid, reading) == "columns" else grid


def _names_first(grid: Grid, reading: Reading) -> Grid:
    """The grid with the names of its rows in column 0."""
    wanted = reading.name_column
    parts = [] if not wanted else [wanted] if grid.find(wanted) else wanted.split(",", 1)
    first, *second = [grid.column("--name-column", part) for part in parts] or [_name_column(grid)]
    order = [first, *(c for c in range(len(grid.header)) if c != first)]
    grid = grid.turn().take(order).turn()
    return _joined(grid, order.index(second[0])) if second and second[0] != first else grid


def _name_column(grid: Grid) -> int:
    """The column that reads most like the names of the rows."""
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
        labels = [h.removesuffix(" name") for h in grid.cells[0, text] if vocabulary.is_label(h)]
        if any(vocabulary.ends_in_policy(h) and vocabulary.side(h) == "policies" for h in labels):
            # Beside the policies, a column of goals only files them.
            candidates = [c for c in candidates if vocabulary.side(header[c]) != "targets"]
        return min(candidates, key=lambda column: _rank(header[column]))
    if codes and (not header[0] or vocabulary.hint(header[0]) == "code" or _like_codes(grid, rows)):
        return 0
    fault = f"{grid.label} has no column of names: its first, {quoted(header[0])}, holds numbers"
    raise InputError(f"{fault}. Add one, choose it with --name-column, or for links use --long.")


def _rank(heading: str) -> int:
    """A name is better than a code, and a code than a description."""
    hint = vocabulary.hint(heading)
    named = vocabulary.mentions(heading, vocabulary.NAME) or vocabulary.ends_in_policy(heading)
    rank = {"code": 3, "remark": 4}.get(hint, 2) if hint else 1 if named else 2
    return 0 if vocabulary.is_label(heading) else rank


def _like_codes(grid: Grid, rows: np.ndarray) -> bool:
    values, cells = grid.values[1:, 0][rows], grid.cells[1:, 0][rows]
    typed = any(f"{value:.15g}" != cell for value, cell in zip(values, cells, strict=True))
    rising = len(values) > 3 and bool((np.diff(values) > 0).all())
    beyond = values.max() > 2 * np.abs(grid.values[1:, 1:]).max(initial=0)
    return typed or rising or beyond or vocabulary.side(grid.header[0]) is not None


def _joined(grid: Grid, other: int) -> Grid:
    """Names from column 0 and another. The first of the two holds until its next name."""
    outer, inner = sorted((0, other), key=lambda column: grid.column_numbers[column])
    joined, group = grid.turn().take([c for c in range(len(grid.header)) if c != other]).turn(), ""
    for row, (name, detail) in enumerate(grid.cells[1:, [outer, inner]], 1):
        group = name or group
        joined.cells[row, 0] = f"{group}: {detail}" if group and detail else name or detail
    return joined


def _with_whole_names(grid: Grid, reading: Reading) -> Grid:
    """Where names are missing or repeat with other scores, a second column may complete them."""
    rows = np.flatnonzero(grid.numeric[1:, 1:].any(axis=1)) + 1
    names, header = grid.cells[rows, 0], grid.header
    text = 2 * (grid.kinds[rows] == Kind.TEXT).sum(axis=0) > (grid.cells[rows] != "").sum(axis=0)
    scores = [c for c in np.flatnonzero(grid.numeric[rows].any(axis=0) & ~text).tolist() if c]
    plain = [c for c in scores if header[c] and vocabulary.meaning(header[c]) != "code"]
    plain = [c for c in plain if (grid.kinds[rows, c] == Kind.WORD).any()] or plain
    records = set(zip(names, map(bytes, grid.values[rows][:, plain]), strict=True))
    settled = reading.duplicates or len(records) == len(set(names))
    if reading.name_column or reading.policies or (settled and all(names)):
        return grid
    apart = np.abs(grid.column_numbers - grid.column_numbers[0])
    for other in sorted((np.flatnonzero(text[1:]) + 1).tolist(), key=lambda c: apart[c])[:20]:
        joined, details = _joined(grid, other), grid.cells[rows, other]
        if len(set(joined.cells[rows, 0]) - {""}) < len(rows):
            continue
        pair = sorted((0, other), key=lambda column: grid.column_numbers[column])
        inner = [name for name in grid.cells[rows, pair[1]] if name]
        crossed = len(set(details)) < len(rows)
        gaps = not (all(names) and all(details))
        nested = gaps and apart[other] == 1 and 2 * len(set(inner)) > len(inner)
        if nested or any(vocabulary.are_estimates(set(part)) for part in (names, details)):
            reading.notes.append(f"Names span two columns: {joined.some(0)}.")
            return joined
        wide = [(flag("name-column", grid.reference(0, other)), f"for {joined.some(0)}")]
        for c in (c for c in (0, other) if all(grid.cells[rows, c]) and crossed):
            mean = f"{flag('name-column', grid.reference(c))} --duplicates mean"
            wide.append((mean, f"for the mean of each of {grid.some(c)}"))
        links = as_links(grid, pair, scores) if not gaps and (crossed or len(scores) < 3) else []
        sided = all(vocabulary.side(header[c]) for c in pair)
        likely = len(scores) < 3 or sided or any(map(vocabulary.is_score, header))
        wide += [] if crossed else [("--duplicates mean", "to merge rows with one name")]
        doubt = f"{grid.label}: it takes two columns to tell the rows apart"
        raise undecided(doubt, links + wide if likely else wide + links)
    return grid


def on_both_sides(grid: Grid) -> set[str]:
    """The keys of the names, if the rows and the columns are mostly the same things."""
    across = {key(name) for name in grid.header[1:]}
    # The columns may go by the numbers that stand beside the names of the rows.
    for column in (0, *np.flatnonzero(grid.column_numbers < grid.column_numbers[0])):
        if 2 * len(shared := across & set(map(key, grid.cells[1:, column]))) > len(across):
            return shared
    return set()


def _policies_in(grid: Grid, reading: Reading) -> str:
    """Rows, unless the corner, the names or the lines beside the scores say otherwise."""
    corner = grid.cells[0, 0]
    if reading.policies_in or on_both_sides(grid):
        return reading.policies_in or "rows"
    parts = re.split(r"[/\\|;]| (?:vs?\.?|by|x|×) |(?<=[)↓→]) ", corner)
    sides = [vocabulary.side(part) for part in parts]
    for part, side in zip(parts, sides, strict=True):
        if side and bool(_DOWN.search(part)) != bool(_ACROSS.search(part)):
            return "rows" if (side == "policies") == bool(_DOWN.search(part)) else "columns"
    side, both = vocabulary.side(corner), {"policies", "targets"} <= set(sides)
    down, along = (vocabulary.side_of_series(view.header[1:]) for view in (grid.turn(), grid))
    by_names = down != along and (along == "policies" or (down == "targets" and not side))
    sure = vocabulary.mentions(corner, vocabulary.SURELY_POLICY)
    stated = side == "policies" and len(vocabulary.words_of(corner)) == 1
    if (side == "targets" and (not both or "\\" in corner)) or (by_names and not stated):
        return "columns"
    if (side == "policies" and (both or sure)) or down == "policies" or along == "targets":
        return "rows"
    signs = _signs_of_policies(grid, reading) - _signs_of_policies(grid.turn(), reading)
    signs += 2 * (both or vocabulary.mentions(corner, vocabulary.AFFECTED))
    if signs == 2:
        views = (("columns", grid), ("rows", grid.turn()))
        choices = [(f"--policies-in {w}", f"to fund {brief(v.header[1:])}") for w, v in views]
        raise undecided(f"{grid.label} may have its policies in rows or in columns", choices)
    return "columns" if signs > 2 else "rows"


def _signs_of_policies(grid: Grid, reading: Reading) -> int:
    """The evidence that the columns are policies: 1 counts for little, and 3 is enough."""
    header, signs = grid.header[1:], 0
    stems = [found[1] for name in header if (found := re.fullmatch(r"(.*?)(\d+| [A-Z])", name))]
    if 2 * len(stems) > max(len(header), 2) and 2 * len(set(stems)) <= len(stems):
        signs += 2 if vocabulary.mentions(stems[0], vocabulary.SHORT_FOR_POLICY) else 1
    rows = [row for row in range(1, len(grid.cells)) if grid.numeric[row].any()]
    large = grid.values.max() > 5 and (grid.values < 0).any(axis=0).sum() == 1
    for column, name in enumerate(header, 1):
        values, looks = grid.values[rows, column], vocabulary.meaning(name)
        shares = looks == "weights" and np.isclose(values.sum(), (1, 100), rtol=0.011).any()
        signs += 3 * bool(vocabulary.directions(name, grid.cells[rows, column], large))
        signs += 2 * bool(shares or (vocabulary.is_baseline(name) and values.max(initial=0) > 4))
    signs += 2 * any(vocabulary.meaning(grid.cells[row, 0]) == "costs" for row in rows)
    across, down = set(map(key, header)), set(map(key, grid.cells[1:, 0]))
    claims = [key(s) in (across if r in OF_TARGETS else down) for r, s in reading.claimed]
    return signs + 3 * (any(claims) or key(reading.baseline) in across - {""})
