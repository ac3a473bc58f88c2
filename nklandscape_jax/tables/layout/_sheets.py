"""Step 1 begins here: which sheet holds the scores, or which sheets do so together."""

import collections
import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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


Record = dict[str, str]  # a row's cells, by the keys of their headings
Rows = list[tuple[int, list[str]]]  # each with its number


class _Layout(NamedTuple):
    """The keys of a sheet's headings and of its rows' names, and the cells that may be scores."""

    headings: set[str]
    names: set[str]
    scores: list[str]


def sheets_of_scores(found: dict[str, Grid], reading: Reading) -> dict[str, Grid]:
    """The likeliest sheet, or all of one layout that a glob asks for. The rest are set aside."""
    sheets = {name: grid for name, grid in found.items() if grid.cells.size}
    if not sheets:
        label = next((grid.label for grid in found.values()), "The workbook")
        raise InputError(f"{label} is empty. It needs a header row and rows of scores.")
    titles = list(sheets)
    if "*" in reading.sheet:
        titles = [titles[i] for i in sorted(chosen("--sheet", [reading.sheet], titles))]
    else:
        titles = [title for title in titles if plain_block(sheets[title])] or titles
    used = titles
    if len(titles) > 1:
        used = _among({title: sheets[title] for title in titles}, reading)
    for title, grid in sheets.items():
        if title not in used:
            reading.set_aside(title, grid.span(), "another sheet; see --sheet")
    return {title: sheets[title] for title in used}


def _among(sheets: dict[str, Grid], reading: Reading) -> list[str]:
    """Choose among several sheets, and stop if that would leave out a large share of the scores."""
    layouts = {title: _layout(grid) for title, grid in sheets.items()}
    sizes = {title: len(layout.scores) for title, layout in layouts.items()}
    # Where a flag names the workbook again, another sheet with the same rows is for that flag.
    sources = [str(reading.knock_on), *(source for _, source in reading.claimed)]
    named_again = any(str(reading.given["source"]) in source for source in sources)
    families = {title: _alike(title, layouts, named_again) for title in sheets}
    largest = max(
        families.values(), key=lambda titles: (len(titles) > 1, sum(sizes[t] for t in titles))
    )
    if "*" in reading.sheet and len(largest) > 1:
        return largest

    titled = [t for t in sheets if _title_rank(t) == _SCORES and sizes[t] >= _FEWEST_SCORES]
    best = titled[0] if titled else _sheet_by_contents(sheets)
    others = [title for title in sheets if layouts[title] != layouts[best]]  # a copy is no rival
    rivals = [title for title in others if title in families[best]]
    if not (titled or named_again or rivals):
        if _is_matrix(sheets[best]):
            others = [title for title in others if _title_rank(title) != _NO_SCORES]
        others = [title for title in others if not _has_numbered_runs(sheets[title])]
        rivals = [title for title in others if _is_matrix(sheets[title]) or title in largest[1:]]
    if sum(sizes[title] for title in rivals) <= _LARGE_SHARE * sizes[best]:
        return [best]

    offered = sorted([best, *rivals], key=lambda title: (title not in titled, -sizes[title]))
    hints = [Hint("for this sheet alone", sheet=title) for title in offered[:_MOST_OFFERED]]
    if len(largest) > 1:
        # A second table about the same rows is more often a working than more scores.
        first, second = (layouts[title] for title in largest[:2])
        restates = first.names == second.names and len(first.scores) > len(first.names)
        is_last = restates and (titled or len(largest) == 2)
        hints.insert(len(hints) if is_last else 0, Hint("for those of one layout", sheet="*"))
    raise Doubt(f"Several sheets hold scores: {brief([best, *rivals])}", *hints)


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


def _layout(grid: Grid) -> _Layout:
    """Describe a sheet. Costs, codes and the like are no scores, and marks such as ++ may be."""
    if min(grid.cells.shape) < 2:
        return _Layout(set(), set(), [])
    grid = grid.take(np.arange(find_header(grid), len(grid.cells)))
    column = int(grid.textual[1:, :3].sum(axis=0).argmax())
    may_score = [vocabulary.meaning(heading) in (None, "total") for heading in grid.header]
    may_score[column] = False
    cells = grid.cells[1:, may_score]
    is_mark = np.vectorize(lambda cell: 0 < len(cell) <= 3, otypes=[bool])(cells)
    scores = cells[grid.numeric[1:, may_score] | is_mark].tolist()
    return _Layout(keys_of(grid.header) - {""}, keys_of(grid.cells[1:, column]) - {""}, scores)


def _alike(model: str, layouts: dict[str, _Layout], named_again: bool) -> list[str]:
    """The model sheet and those with its headings, or with its rows under other headings."""

    def agree(first: set[str], second: set[str]) -> bool:
        return 2 * len(first & second) > len(first | second)

    own = layouts[model]
    is_titled = _title_rank(model) == _SCORES
    alike = []
    for title, other in layouts.items():
        same_rows = agree(other.names, own.names) and (_title_rank(title) == _SCORES) == is_titled
        same_layout = agree(other.headings, own.headings) or (same_rows and not named_again)
        # Knock-on effects have the targets down their side too.
        same_kind = agree(other.names, other.headings) == agree(own.names, own.headings)
        # A sheet called "Baseline" or "Year 2030" may be one of a series, as "Weights" is not.
        in_series = _title_rank(title) < _NO_SCORES or vocabulary.meaning(title) in (
            "today",
            "code",
        )
        if title == model or (same_layout and same_kind and in_series and other.scores):
            alike.append(title)
    return alike


def one_header(sheets: dict[str, Grid], reading: Reading) -> Grid:
    """The sheets as one grid from its header down, with columns matched by their headings.

    Sheets that each have columns of their own are joined by their rows' names. Any others are
    stacked, with their titles in a first column. A sheet for each policy then makes a long table.
    """
    blocks = {title: below_header(grid, reading) for title, grid in sheets.items()}
    first = next(iter(blocks.values()))
    if len(blocks) == 1:
        return first
    corner = key(first.header[0])
    headings: Record = {}
    records: dict[int, Record] = {}  # by the numbers that the grid gives its rows
    n_sheets = collections.Counter()  # on which each heading stands over numbers
    for i, block in enumerate(blocks.values()):
        block = without_remarks(block, reading)
        keys = [key(heading) for heading in block.header]
        keys = ["score" if name in ("rating", "value") else name for name in keys]
        if corner not in keys:  # a corner may be the sheet's title
            keys[0] = corner
        keys = [name + "\n" * keys[:c].count(name) for c, name in enumerate(keys)]
        headings |= {k: h for k, h in zip(keys, block.header, strict=True) if k not in headings}
        n_sheets.update(keys[column] for column in block.scored_columns())
        for number, row in zip(block.row_numbers[1:], block.cells[1:], strict=True):
            records[i * SHEET_STRIDE + int(number)] = dict(zip(keys, row, strict=True))

    titles = tuple(blocks)
    own_columns = sum(count == 1 for count in n_sheets.values())
    if 2 * own_columns > len(n_sheets):
        rows = _joined(records, headings, titles)
        titles = (", ".join(titles),)
    else:
        rows = _stacked(records, headings, titles)
        lacking = [headings[column] for column, count in n_sheets.items() if count < len(titles)]
        if lacking and reading.duplicates == "mean":
            raise InputError(f"Some sheets lack {brief(lacking)}, which a mean would count as 0.")
    label = first.label.rpartition(", sheet ")[0]
    check_cells(label, len(rows), len(headings))
    numbers, cells = zip(*rows, strict=True)
    grid = parsed(Raw(label, cells, numbers), reading.words, reading.decimal)
    reading.notes.append(f"Read the sheets {brief(blocks)} together.")
    offset = 1 if len(titles) > 1 else 0  # the column of titles comes before column A
    return dataclasses.replace(grid, column_numbers=grid.column_numbers - offset, sheets=titles)


def _joined(records: dict[int, Record], headings: Record, titles: Sequence[str]) -> Rows:
    """One row for each name. A column whose sheets disagree is kept once for each sheet."""
    corner = next(iter(headings))
    values = collections.defaultdict(set)
    for record in records.values():
        for column, cell in record.items():
            values[key(record[corner]), column].add(key(cell))
    disputed = {column for (_, column), cells in values.items() if len(cells) > 1}

    joined: dict[str, tuple[int, Record]] = {}
    header = {}
    for number, record in records.items():
        sheet, number = divmod(number, SHEET_STRIDE)
        _, row = joined.setdefault(key(record[corner]), (number, {}))
        for column, cell in record.items():
            suffix = f" ({titles[sheet]})" if column in disputed else ""
            header[column + suffix] = headings[column] + suffix
            if row.setdefault(column + suffix, cell) != cell and column in disputed:
                raise Doubt(f"Sheet {brief([titles[sheet]])} has {brief([record[corner]])} twice")
    rows = [(0, header), *joined.values()]
    return [(number, [row.get(column, "") for column in header]) for number, row in rows]


def _stacked(records: dict[int, Record], headings: Record, titles: Sequence[str]) -> Rows:
    """Each sheet's rows under its title. Weights or the like that all sheets repeat come once."""
    corner = next(iter(headings))
    n_times = collections.Counter(key(record[corner]) for record in records.values())
    n_alike = collections.Counter(frozenset(record.items()) for record in records.values())
    names_differ = 2 * sum(count == 1 for count in n_times.values()) > len(n_times)
    rows = []
    shared = {}
    for number, record in records.items():
        row = [titles[number // SHEET_STRIDE], *(record.get(column, "") for column in headings)]
        if names_differ and n_alike[frozenset(record.items())] == len(titles):
            shared[record[corner]] = number, row
        else:
            rows.append((number, row))
    return [(0, ["Sheet", *headings.values()]), *rows, *shared.values()]
