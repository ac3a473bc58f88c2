"""Step 1, find the block: the sheet, and one table on it."""

import re

import numpy as np

from ..._errors import InputError
from ..cells import Grid, Kind, Reading, brief, column_number, flag, key, undecided, vocabulary

_SCORE_SHEETS = frozenset(("score", "scoring", "matrix", "impact", "rating", "effect"))
_OTHER_SHEETS = frozenset(("cover", "readme", "about", "instruction", "summary", "result"))
_RANGE = re.compile(r"([A-Z]{1,3})(\d{1,9}):([A-Z]{1,3})(\d{1,9})")


def sheet_of_scores(found: dict[str, Grid], reading: Reading) -> Grid:
    """The sheet whose title says so, or else the first of some size, if it has no rival."""
    sheets = {name: grid for name, grid in found.items() if grid.cells.size}
    if not sheets:
        label = next((grid.label for grid in found.values()), "The workbook")
        raise InputError(f"{label} is empty. It needs a header row and rows of scores.")
    sizes = {name: grid.numeric.sum() + grid.cells.size / 10 for name, grid in sheets.items()}
    large = [name for name in sheets if 4 * sizes[name] >= max(sizes.values())]
    titled = [name for name in sheets if _rank(name) == 0 and sheets[name].numeric.sum() > 5]
    best, order = min(titled or large, key=_rank), list(sheets)
    small = [n for n in sheets if n not in large and _rank(n) < 3 and _is_matrix(sheets[n])]
    if small and not titled:
        cells, heads = sheets[best].cells, {*map(key, sheets[best].cells[:5].flat)} - {""}
        numbered = len({re.sub(r"[\d.]+", "", name) for name in cells[5:, 0]}) == 1
        log = numbered and not any(map(vocabulary.side, cells[:9, 0]))
        # Results have a numbered row for each run, and a column for each name that was scored.
        inputs = [n for n in small if len(heads & set(map(key, sheets[n].cells[1:].flat))) > 2]
        if log and len(inputs) == 1 and vocabulary.side(inputs[0]) != "targets":
            best = inputs[0]
        elif log or _rank(best) == 3 or order.index(small[0]) < order.index(best):
            choices = [(flag("sheet", n), sheets[n].span()) for n in (*small, best)]
            raise undecided("Several sheets may hold the scores", choices)
    for name in (name for name in sheets if name != best):
        reading.set_aside(name, sheets[name].span(), "another sheet; see --sheet")
    return sheets[best]


def _rank(title: str) -> int:
    """Lowest for a title such as "Scores", and highest for "Weights" or "Summary"."""
    if vocabulary.says_only(title, _SCORE_SHEETS):
        return 0
    if vocabulary.meaning(title) or vocabulary.says_only(title, _OTHER_SHEETS):
        return 3
    return 2 if vocabulary.is_label(title) else 1


def _is_matrix(grid: Grid) -> bool:
    named = (grid.kinds[:, :2] == Kind.TEXT).any(axis=1) & (grid.numeric.sum(axis=1) > 1)
    heads = grid.cells[max(named.argmax() - 1, 0), grid.numeric[named].any(axis=0)]
    return named.sum() > 2 and sum(bool(h) and not vocabulary.meaning(h) for h in heads) > 1


def within(grid: Grid, ranges: str) -> Grid:
    """The rows and columns that any of these ranges, such as "A1:D1,A7:D9", touches."""
    rows, columns = np.zeros(len(grid.cells), bool), np.zeros(len(grid.header), bool)
    for part in ranges.split(","):
        if not (ends := _RANGE.fullmatch(part.strip().upper().replace("$", ""))):
            raise InputError(f"--cells takes ranges such as A1:D9; got {part!r:.60}.")
        left, right = column_number(ends[1]), column_number(ends[3])
        rows |= (int(ends[2]) <= grid.row_numbers) & (grid.row_numbers <= int(ends[4]))
        columns |= (left <= grid.column_numbers) & (grid.column_numbers <= right)
    filled = (grid.cells != "") & rows[:, None] & columns
    if not filled.any():
        raise InputError(f"--cells {ranges} is empty; {grid.label} fills {grid.span()}.")
    return grid.take(filled.any(axis=1)).turn().take(filled.any(axis=0)).turn()


def one_block(grid: Grid, reading: Reading) -> Grid:
    """Stop at tables one under another, or if the grid is turned, side by side."""
    starts, headed = ([], set()) if reading.cells else _later_blocks(grid, reading)
    if not starts:
        return grid
    alike = all(set(grid.cells[row, 1:]) <= {"", *grid.header} for row in headed)
    bare = (grid.cells[:, 1:] == "").all(axis=1)
    alike &= grid.distinct(0) < len(bare) - 1
    if alike and reading.duplicates:
        for row in np.flatnonzero(bare):
            reading.set_aside(grid.cells[row, 0], grid.row_place(row), "the title of a block")
        return grid.take(np.setdiff1d(np.flatnonzero(~bare), list(headed)))
    choices, top = [], grid.span(0, 1, from_top=True)
    for start, end in zip([0, *starts], [*starts, len(bare)], strict=True):
        first = (start or 1) + int(bare[start or 1 : end].argmin())
        cells = grid.span(first, end, from_top=grid.turned)
        cells = cells if first in headed else f"{top},{cells}"
        choices.append((flag("cells", cells), f"for {brief(grid.cells[start or 1 : end, 0], 40)}"))
    count = "two" if len(starts) == 1 else len(starts) + 1
    doubt = f"{grid.label} holds {count} blocks; a second table is at {grid.row_place(starts[0])}"
    raise undecided(doubt, choices + [("--duplicates mean", "for their mean")] * alike)


def _later_blocks(grid: Grid, reading: Reading) -> tuple[list[int], set[int]]:
    """After a gap or a title, a block begins with a header of its own or with the same names."""
    # Side by side, headings that repeat have taken their block's title.
    names = [key(name.split(": ")[-1] if grid.turned else name) for name in grid.cells[:, 0]]
    scored = np.flatnonzero(grid.numeric[1:, 1:].any(axis=0)) + 1
    lines = np.flatnonzero(grid.numeric[1:, scored].any(axis=1)) + 1
    breaks = np.flatnonzero(np.diff(grid.row_numbers[lines]) > 1) + 1
    starts, headed, seen, kept = [], set(), {}, reading.named(names)
    for run in np.split(lines, breaks) if len(breaks) else ():
        head, last = int(run[0]) - 1, int(lines[lines.searchsorted(run[0]) - 1])
        again = [row for row in run if names[row] in seen]
        differ = any((grid.values[r] != grid.values[seen[names[r]]]).any() for r in again)
        repeats = differ and 2 * len(again) > len(run)
        heads = grid.kinds[head, scored][grid.numeric[np.ix_(run, scored)].any(axis=0)]
        texts = grid.cells[head, grid.kinds[head] == Kind.TEXT]
        own = (heads == Kind.TEXT).mean() > 0.5 and 4 * len(set(texts)) > 3 * len(texts)
        apart = grid.row_numbers[head] > grid.row_numbers[last] + 1
        same = names[head] == names[0]
        own &= head > last and head not in kept and (apart or same or repeats)
        new = same or not vocabulary.meaning(names[head])
        if own and (repeats or (_heads_side_block(grid, head, run, same) if grid.turned else new)):
            headed.add(head)
        if head in headed or (repeats and not grid.turned):
            starts.append(last + 1)
        seen |= {names[row]: row for row in run if names[row]}
    return starts, headed


def _heads_side_block(grid: Grid, head: int, run: np.ndarray, same_corner: bool) -> bool:
    """Beside a table, a column of text more often describes its rows, or heads its weights."""
    own, first = grid.cells[head, 1:], grid.cells[0, 1:]
    own_rows = ((own != "") == grid.numeric[run, 1:].any(axis=0)).all() and any(own == "")
    new = same_corner or own_rows or set(own) & {*first, *grid.cells[:, 0]} - {""}
    return bool(new) and any(own != first) and not all(map(vocabulary.meaning, grid.cells[run, 0]))
