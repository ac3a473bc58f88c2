"""Step 1 begins here: which sheet holds the scores, or which sheets do so together."""

import dataclasses
import re

from ..._errors import InputError
from ..cells import vocabulary
from ..cells._grid import SHEET_STRIDE, Grid, Raw, check_cells, parsed
from ..cells._reading import Doubt, Hint, Reading
from ..cells._text import brief, chosen, key, keys_of
from ._block import below_header, find_header, without_remarks
from ._plain import plain_block

# What a sheet's title suggests, from the likeliest to hold scores to the least.
_SCORES, _ANYTHING, _NAMES, _NO_SCORES = range(4)
_SCORE_TITLES = frozenset(("score", "scoring", "matrix", "impact", "rating", "effect"))
_OTHER_TITLES = frozenset(("cover", "readme", "about", "instruction", "summary", "result"))
_FEWEST_SCORES = 6  # on a sheet that is chosen for its title
_LARGE_SHARE = 1 / 4  # of the largest sheet's size
_MOST_OFFERED = 3

Layout = tuple[set[str], set[str]]


def sheets_of_scores(found: dict[str, Grid], reading: Reading) -> dict[str, Grid]:
    """The likeliest sheet, or all of one layout that a glob asks for. The rest are set aside."""
    sheets = {name: grid for name, grid in found.items() if grid.cells.size}
    if not sheets:
        label = next((grid.label for grid in found.values()), "The workbook")
        raise InputError(f"{label} is empty. It needs a header row and rows of scores.")
    titles = list(sheets)
    used = []
    if "*" in reading.sheet:
        titles = [titles[i] for i in sorted(chosen("--sheet", [reading.sheet], titles))]
        layouts = {title: _layout(sheets[title]) for title in titles}
        used = max((_alike(title, layouts, reading) for title in titles), key=len)
    if len(used) < 2:
        plain = [title for title in titles if plain_block(sheets[title])]
        used = [_likeliest({title: sheets[title] for title in plain or titles}, reading)]
    for title, grid in sheets.items():
        if title not in used:
            reading.set_aside(title, grid.span(), "another sheet; see --sheet")
    return {title: sheets[title] for title in used}


def _likeliest(sheets: dict[str, Grid], reading: Reading) -> str:
    """The sheet whose title says so, or else the first of some size, if it has no rival."""
    titled = [
        name
        for name, grid in sheets.items()
        if _title_rank(name) == _SCORES and grid.numeric.sum() >= _FEWEST_SCORES
    ]
    best = titled[0] if titled else _sheet_by_contents(sheets)
    alike = _alike(best, {title: _layout(grid) for title, grid in sheets.items()}, reading)
    if sum(sheets[title].numeric.sum() for title in alike) > 1.5 * sheets[best].numeric.sum():
        hints = [Hint("for this sheet alone", sheet=title) for title in alike[:_MOST_OFFERED]]
        together = Hint("to read them together", sheet="*")
        hints.insert(len(hints) if len(titled) == 1 else 0, together)
        raise Doubt(f"The sheets {brief(alike)} have one layout, and each holds scores", *hints)
    return best


def _sheet_by_contents(sheets: dict[str, Grid]) -> str:
    """The large sheet with the best title, unless a small one may hold the scores instead."""
    sizes = {name: grid.numeric.sum() + grid.cells.size / 10 for name, grid in sheets.items()}
    large = [name for name in sheets if sizes[name] >= _LARGE_SHARE * max(sizes.values())]
    best = min(large, key=_title_rank)
    rivals = [
        name
        for name, grid in sheets.items()
        if name not in large and _title_rank(name) != _NO_SCORES and _is_matrix(grid)
    ]
    if not rivals:
        return best

    # Results have a numbered row for each run, and a column for each name that was scored.
    holds_results = _has_numbered_runs(sheets[best])
    headings = keys_of(sheets[best].cells[:5].flat) - {""}
    inputs = [name for name in rivals if len(headings & keys_of(sheets[name].cells[1:].flat)) > 2]
    if holds_results and len(inputs) == 1 and vocabulary.side(inputs[0]) != "targets":
        return inputs[0]
    order = list(sheets)
    rival_comes_first = order.index(rivals[0]) < order.index(best)
    if holds_results or rival_comes_first or _title_rank(best) == _NO_SCORES:
        hints = [Hint("for this sheet", sheet=name) for name in (*rivals, best)]
        raise Doubt("Several sheets may hold the scores", *hints)
    return best


def _title_rank(title: str) -> int:
    """Lowest for a title such as "Scores", and highest for "Weights" or "Summary"."""
    if vocabulary.says_only(title, _SCORE_TITLES):
        return _SCORES
    if vocabulary.meaning(title) or vocabulary.says_only(title, _OTHER_TITLES):
        return _NO_SCORES
    if vocabulary.is_label(title):
        return _NAMES
    return _ANYTHING


def _is_matrix(grid: Grid) -> bool:
    """Whether three named rows or more have numbers, under two headings that may be targets."""
    named = grid.textual[:, :2].any(axis=1) & (grid.numeric.sum(axis=1) > 1)
    header_row = max(int(named.argmax()) - 1, 0)
    headings = grid.cells[header_row, grid.numeric[named].any(axis=0)]
    targets = [heading for heading in headings if heading and not vocabulary.meaning(heading)]
    return bool(named.sum() >= 3 and len(targets) >= 2)


def _has_numbered_runs(grid: Grid) -> bool:
    """Whether the rows' names differ only by a number, and are not called policies or targets."""
    stems = {re.sub(r"[\d.]+", "", name) for name in grid.cells[5:, 0]}
    return len(stems) == 1 and not any(map(vocabulary.side, grid.cells[:9, 0]))


# Several sheets of one layout.


def _layout(grid: Grid) -> Layout:
    """The keys of a sheet's headings, and of its rows' names; none if it has no scores."""
    if min(grid.cells.shape) < 2:
        return set(), set()
    top = find_header(grid)
    scored = grid.cells[top, grid.numeric[top + 1 :].any(axis=0)]
    if all(vocabulary.meaning(heading) not in (None, "total") for heading in scored):
        return set(), set()
    names = grid.cells[top + 1 :, grid.textual[top + 1 :, :3].sum(axis=0).argmax()]
    return keys_of(grid.cells[top]) - {""}, keys_of(names) - {""}


def _alike(model: str, layouts: dict[str, Layout], reading: Reading) -> list[str]:
    """The model sheet and those with its headings, or with its rows under other headings."""

    def agree(first: set[str], second: set[str]) -> bool:
        return 2 * len(first & second) > len(first | second)

    own_headings, own_names = layouts[model]
    is_titled = _title_rank(model) == _SCORES
    # Where a flag names the workbook again, another sheet with the same rows is for that flag.
    named_again = any(str(reading.given["source"]) in source for _, source in reading.claimed)
    alike = []
    for title, (headings, names) in layouts.items():
        same_rows = agree(names, own_names) and (_title_rank(title) == _SCORES) == is_titled
        same_layout = agree(headings, own_headings) or (same_rows and not named_again)
        # Knock-on effects have the targets down their side too.
        same_kind = agree(names, headings) == agree(own_names, own_headings)
        # A sheet called "Baseline" or "Year 2030" may be one of a series, as "Weights" is not.
        may_score = _title_rank(title) < _NO_SCORES or vocabulary.meaning(title) in (
            "today",
            "code",
        )
        if title == model or (same_layout and same_kind and may_score):
            alike.append(title)
    return alike


def one_header(sheets: dict[str, Grid], reading: Reading) -> Grid:
    """The sheets from their header down. Of several, each title stands in a first column, "Sheet".

    A sheet for each policy or for each target then makes a long table. Where each sheet has
    targets of its own, the titles are not needed, and a policy's rows add up to one.
    """
    blocks = {title: below_header(grid, reading) for title, grid in sheets.items()}
    first = next(iter(blocks.values()))
    if len(blocks) == 1:
        return first
    headings: dict[tuple[str, int], str] = {}  # by their keys, and how often those came before
    records = []
    label = first.label.rpartition(", sheet ")[0]
    numbers = [int(first.row_numbers[0])]
    for i, (title, block) in enumerate(blocks.items()):
        block = without_remarks(block, reading)
        keys = [key(heading) for heading in block.header]
        if key(first.header[0]) not in keys:  # a corner may be the sheet's title
            keys[0] = key(first.header[0])
        columns = [(name, keys[:c].count(name)) for c, name in enumerate(keys)]
        headings |= {c: h for c, h in zip(columns, block.header, strict=True) if c not in headings}
        records += [(title, dict(zip(columns, row, strict=True))) for row in block.cells[1:]]
        numbers += (i * SHEET_STRIDE + block.row_numbers[1:]).tolist()
    check_cells(label, len(records), len(headings))
    rows = [["Sheet", *headings.values()]]
    rows += [[title, *(record.get(column, "") for column in headings)] for title, record in records]
    grid = parsed(Raw(label, rows, numbers), reading.words, reading.decimal)
    reading.notes.append(f"Read the sheets {brief(blocks)} together.")
    grid = dataclasses.replace(grid, column_numbers=grid.column_numbers - 1, sheets=tuple(blocks))
    on_one_sheet = [len(set(grid.cells[rows, 0])) < 2 for rows in grid.numeric.T[2:]]
    if all(on_one_sheet) and grid.distinct(0, 1) == len(records):
        reading.duplicates = reading.duplicates or "sum"
        return grid.take_columns(grid.column_numbers >= 0)
    return grid
