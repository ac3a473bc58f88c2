"""Weights, costs, chances, limits and floors, matched to the table by name."""

import difflib
import os
from collections.abc import Iterator
from typing import cast

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ._scores import merged
from .cells import OF_TARGETS, Given, Kind, Raw, as_text, for_all, parsed, vocabulary
from .cells._text import key, listed, quoted, suggestion
from .files._sources import grids, is_frame
from .layout._side import Side


def file_of(source: str) -> tuple[str, str | None]:
    """FILE:COLUMN as its two parts, and anything else as it is."""
    for colon in (i for i, char in enumerate(source) if char == ":"):
        if os.path.isfile(os.path.expanduser(source[:colon])) and not os.path.exists(source):
            return source[:colon], source[colon + 1 :]
    return source, None


def read_attributes(role: str, side: Side) -> Iterator[tuple[str, Float[np.ndarray, " names"]]]:
    """A heading and a number or NaN for each name; for costs, once for each resource."""
    flag, what = f"--{role.replace('_', '-')}", "target" if role in OF_TARGETS else "policy"
    for given in side.reading.sources.get(role, ()):
        source, wanted = file_of(given) if isinstance(given, str) else (given, None)
        if (number := for_all(role, given)) is not None:
            yield role, np.full(len(side.numbered()[0]), number)
            continue
        if isinstance(given, str) and side.grid.find(given):
            table, wanted = side, given
        elif isinstance(source, str) and not os.path.exists(os.path.expanduser(source)):
            line = f"{'row' if side.grid.turned else 'column'} of {side.grid.label} for each {what}"
            fix = suggestion(source, side.grid.header)
            fix += " For another sheet, name the workbook." if ", sheet " in side.grid.label else ""
            raise InputError(f"{flag} {quoted(source)} is neither a file nor a {line}.{fix}")
        else:
            table = _second_table(role, source, side)
        columns = table.grid.find(wanted) if wanted else _columns(role, table)
        if wanted and not (role == "costs" and columns):  # a glob may give several resources
            columns = [table.grid.column(flag, wanted)]
        if table is not side:
            _match(flag, what, table, columns, side)
        for column in columns:
            yield table.grid.header[column] or "cost", _by_name(flag, table, column, side)


def _second_table(role: str, source: Given, side: Side) -> Side:
    """The sheet that has the names, turned and cut so that a header comes first."""
    reading, known, best = side.reading, {*map(key, side.grid.cells[1:, side.column])} - {""}, None
    if isinstance(source, str | os.PathLike) or is_frame(source):
        sheets = dict(grids(source, reading))
    elif hasattr(source, "items"):
        rows = [["name", role.removesuffix("s")]]
        rows += [[as_text(name), as_text(cast(float, value))] for name, value in source.items()]
        sheets = {"": parsed(Raw(role, rows, range(len(rows))), reading.words, reading.decimal)}
    else:
        forms = "a column, a file, a DataFrame or a mapping from names to numbers"
        raise InputError(f"{role} are matched by name, so give {forms}; got {source!r:.60}.")
    for title, sheet in ((title, sheet) for title, sheet in sheets.items() if sheet.cells.size):
        found = np.vectorize(lambda cell: key(cell) in known, otypes=[bool])(sheet.cells)
        titled = vocabulary.mentions(title, vocabulary.MEANINGS.get(role, frozenset([role[:-1]])))
        for grid, hits in ((sheet, found), (sheet.turn(), found.T)):
            column = int((hits if hits.any() else grid.kinds == Kind.TEXT).sum(axis=0).argmax())
            count = len(set(grid.cells[hits[:, column], column]))
            rank = (hits.any(), titled, sheet.label != side.grid.label, count)
            if best is None or rank > best[0]:
                best = rank, grid, column, hits[:, column]
    if best is None or best[1].cells.shape[1] < 2:
        raise InputError(f"--{role} needs a table with a column of names and one of numbers.")
    _, grid, column, hits = best
    named = np.array([bool(n) and not vocabulary.is_label(n) for n in grid.cells[:, column]])
    entries = hits | (np.delete(grid.numeric, column, axis=1).any(axis=1) & named)
    if not entries.any():
        raise InputError(f"--{role}: {grid.label} holds no names with numbers. Check the file.")
    first = int(entries.argmax())
    grid = grid.take([max(first - 1, 0), *range(first, len(entries))])
    grid.cells[0] = grid.cells[0] if first else ""  # there may be no header
    return Side(grid, reading, range(1, len(grid.cells)), column)


def _columns(role: str, table: Side) -> list[int]:
    """The columns of a second table that hold this role's numbers."""
    grid, header = table.grid, table.grid.header
    others = [c for c in range(len(header)) if c != table.column]
    called = [c for c in others if vocabulary.hint(header[c]) == role]
    numbers, texts = grid.numeric[1:].sum(axis=0), (grid.kinds[1:] == Kind.TEXT).sum(axis=0)
    numeric = [c for c in others if numbers[c] >= max(texts[c], 1)]
    free = [c for c in numeric if not vocabulary.meaning(header[c]) and (header[c] or not called)]
    found = called or free
    if role == "costs":  # every other column of numbers is a resource too
        found = sorted({*free, *(c for c in called if c in numeric)}) or called
    found = found or (numeric if len(numeric) == 1 else others if len(others) == 1 else [])
    took = f"{listed(header[c] for c in found or others)} of {grid.label}"
    if len(found) != 1 and not (role == "costs" and found and all(header[c] for c in found)):
        raise InputError(f"--{role}: which of {took} is meant? Write FILE:COLUMN.")
    if len(numeric) > len(found):
        table.reading.notes.append(f"Took --{role} from {took}; FILE:COLUMN chooses another.")
    return found


def _match(flag: str, what: str, table: Side, columns: list[int], side: Side) -> None:
    """Keep the rows with names in use. Only a file that must give them all may give more."""
    grid, reading, used = table.grid, side.reading, {key(n): n for n in side.lines.values()}
    known = {*map(key, side.grid.cells[1:, side.column])} - {""}
    filled = {r: n for r, n in table.lines.items() if grid.kinds[r, columns].any()}
    table.rows = [row for row, name in table.lines.items() if key(name) in used]
    lacking = sorted(used.keys() - map(key, filled.values()))[:200]
    ignored = {glob: table.find([glob], by_place=False) for glob in reading.ignore}
    reading.unmatched = {g: f for g, f in reading.unmatched.items() if not ignored.get(g)}
    for row in sorted(set(filled).difference(*ignored.values())):
        name, place = filled[row], f"{grid.label}, {grid.row_place(row)}"
        if key(name) not in known and vocabulary.meaning(name) != "total":
            near = difflib.get_close_matches(key(name), lacking, cutoff=0.7)
            if near or not (name and table.rows and flag in ("--costs", "--weights", "--chance")):
                hint = suggestion(name, map(used.__getitem__, near or used))
                raise InputError(f"{flag}: {quoted(name)}, in {place}, is not a {what}.{hint}")
        if key(name) not in known:
            reading.set_aside(name, place, f"in {flag}, but not among the scores")


def _by_name(flag: str, table: Side, column: int, side: Side) -> Float[np.ndarray, " names"]:
    grid, rule = table.grid, side.reading.duplicates
    values = grid.numbers(table.rows, [column])[:, 0]
    rows, values = np.array(table.rows, int)[~np.isnan(values)], values[~np.isnan(values)]
    whole, signed = flag in ("--lowest", "--highest", "--today"), flag == "--at-least"
    for row in rows[((values < 0) & (not signed)) | (whole & (values % 1 != 0))][:1]:
        cell = f"{grid.label}, {grid.place(row, column)}: {quoted(grid.cells[row, column])}"
        raise InputError(f"{flag}: {cell} must be {'a whole number of units, ' * whole}0 or more.")

    def clash(*pair: int) -> str:
        both = (f"{quoted(grid.cells[r, column])} on {grid.row_place(r)}" for r in rows[[*pair]])
        name = quoted(grid.cells[rows[pair[0]], table.column])
        return f"{flag}: {grid.label} gives {name} both {' and '.join(both)}"

    index = {key(name): i for i, name in enumerate(side.numbered()[0])}
    owners = np.array([index[key(name)] for name in grid.cells[rows, table.column]], np.int64)
    if rule == "sum":  # a long table repeats a policy's cost on each of its links
        once = np.sort(np.unique(np.stack([owners, values]), axis=1, return_index=True)[1])
        owners, values, rows = owners[once], values[once], rows[once]
    result = np.full(len(index), np.nan)
    result[np.unique(owners)] = merged(owners, values, rule, clash)
    return result
