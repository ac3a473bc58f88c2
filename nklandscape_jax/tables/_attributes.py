"""Weights, costs, limits and today's allocation, matched to the table by name."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from .cells import _vocabulary as vocabulary
from .cells._grid import Grid, Raw, as_text, parsed
from .cells._numbers import Kind
from .cells._options import OF_POLICIES, OF_TARGETS, Options
from .cells._text import key, listed, quoted, suggestion
from .files._sources import grids, is_frame
from .layout._repeats import merged
from .layout._scores import Axis


class Attribute(NamedTuple):
    """One number for each name of an axis, or NaN where none is given."""

    name: str
    values: Float[np.ndarray, " names"]


def file_of(source: Any) -> tuple[Any, str | None]:
    """FILE:COLUMN as its two parts, and anything else as it is."""
    if isinstance(source, str) and not os.path.exists(source):
        for colon in (i for i, char in enumerate(source) if char == ":"):
            if os.path.isfile(source[:colon]):
                return source[:colon], source[colon + 1 :]
    return source, None


def read_attributes(
    role: str, axis: Axis, options: Options, notes: list[str]
) -> Iterator[Attribute]:
    """One for each source of this role, or for costs one for each resource in each source."""
    flag = f"--{role.replace('_', '-')}"
    for given in options.attributes.get(role, ()):
        source, wanted = file_of(given)
        if role in ("floors", "at_least") and (number := _number(given)) is not None:
            yield Attribute(role, np.full(len(axis.names), number))
            continue
        if isinstance(given, str) and axis.grid.find(given):
            grid, rows, names = axis.grid, axis.rows, axis.name_column
            columns = [grid.column(flag, given)]
        elif isinstance(source, str) and not os.path.exists(os.path.expanduser(source)):
            raise InputError(
                f"{flag} {quoted(source)} is neither a file nor a "
                f"{'row' if axis.grid.turned else 'column'} of {axis.grid.label} with a number "
                f"for each {'target' if role in OF_TARGETS else 'policy'}."
                f"{suggestion(source, axis.grid.header)}"
                + (
                    " For another sheet, name the workbook."
                    if ", sheet " in axis.grid.label
                    else ""
                )
            )
        else:
            grid, names = _second_table(role, source, axis, options, notes)
            columns = [grid.column(flag, wanted)] if wanted else _columns(role, grid, names, notes)
            rows = _matched_rows(flag, grid, names, columns, axis, notes)
        for column in columns:
            values = _by_name(role, grid, rows, names, column, axis, options.duplicates)
            yield Attribute(str(grid.cells[0, column]) or "cost", values)


def _number(given: Any) -> float | None:
    try:
        return float(given) if np.isfinite(float(given)) else None
    except (TypeError, ValueError):
        return None


def _second_table(
    role: str, source: Any, axis: Axis, options: Options, notes: list[str]
) -> tuple[Grid, int]:
    """The sheet, turned and cut so that a header comes first, and its column of names."""
    if isinstance(source, str | os.PathLike) or is_frame(source):
        sheets = dict(grids(source, options, notes))
    elif isinstance(source, Mapping) or hasattr(source, "items"):
        rows = [["name", role.removesuffix("s")], *([*map(as_text, r)] for r in source.items())]
        sheets = {"": parsed(Raw(role, rows, range(len(rows))), options.words, options.decimal)}
    else:
        raise InputError(
            f"{role} are matched by name, so give a column, a file, a DataFrame or a mapping from "
            f"names to numbers; got {source!r:.60}."
        )

    known, best = {key(name) for name in axis.known if name}, None
    for title, sheet in sheets.items():
        if min(sheet.cells.shape, default=0) < 1:
            continue
        keys = {cell: key(cell) in known for cell in set(sheet.cells.flat)}
        found = np.vectorize(keys.get, otypes=[bool])(sheet.cells)
        titled = vocabulary.mentions(title, vocabulary.MEANINGS.get(role, frozenset()))
        for grid, hits in ((sheet, found), (sheet.turn(), found.T)):
            column = int(hits.sum(axis=0).argmax())
            if not hits.any():
                column = int((grid.kinds == Kind.TEXT).sum(axis=0).argmax())
            rank = (hits.any(), titled, sheet.label != axis.grid.label, hits[:, column].sum())
            if best is None or rank > best[0]:
                best = rank, grid, column, hits[:, column]
    if best is None or best[1].cells.shape[1] < 2:
        raise InputError(f"--{role} needs a table with a column of names and one of numbers.")

    _, grid, column, hits = best
    named = np.array([bool(n) and not vocabulary.is_label(n) for n in grid.cells[:, column]])
    entries = hits | (np.delete(grid.numeric, column, axis=1).any(axis=1) & named)
    if not entries.any():
        raise InputError(f"--{role}: {grid.label} holds no names with numbers. Check the file.")
    if first := int(entries.argmax()):
        return grid.take(slice(first - 1, None)), column
    grid = grid.take([0, *range(len(entries))])
    grid.cells[0] = ""  # there is no header
    return grid, column


def _columns(role: str, grid: Grid, names: int, notes: list[str]) -> list[int]:
    """The columns of a second table that hold this role's numbers."""
    header, others = grid.header, [c for c in range(grid.cells.shape[1]) if c != names]
    called = [c for c in others if vocabulary.hint(header[c]) == role]
    numbers, texts = grid.numeric[1:].sum(axis=0), (grid.kinds[1:] == Kind.TEXT).sum(axis=0)
    numeric = [c for c in others if numbers[c] >= max(texts[c], 1)]
    free = [c for c in numeric if vocabulary.meaning(header[c]) is None]
    if role == "costs":  # every other column of numbers is a resource too
        found = sorted({*free, *(c for c in called if c in numeric)}) or called
    else:
        found = called or free
    found = found or (numeric if len(numeric) == 1 else others if len(others) == 1 else [])
    if len(found) != 1 and not (role == "costs" and found and all(header[c] for c in found)):
        raise InputError(
            f"--{role}: which column of {grid.label} is meant? Write FILE:COLUMN, with one of "
            f"{listed(header[c] for c in found or others)}."
        )
    if len(numeric) > len(found):
        notes.append(
            f"Took --{role} from {listed(header[c] for c in found)} of {grid.label}; "
            "FILE:COLUMN chooses another."
        )
    return found


def _matched_rows(
    flag: str, grid: Grid, names: int, columns: list[int], axis: Axis, notes: list[str]
) -> list[int]:
    known, used = {key(name) for name in axis.known}, {key(name) for name in axis.names}
    rows, filled = [], (grid.kinds[:, columns] != Kind.BLANK).any(axis=1)
    for row, name in enumerate(grid.cells[1:, names], 1):
        if key(name) in used:
            rows.append(row)
        elif vocabulary.meaning(name) == "total":
            notes.append(f"Set aside {quoted(name)} in {grid.label} (a total).")
        elif filled[row] and (not name or key(name) not in known):
            raise InputError(
                f"{flag}: {quoted(name)}, in {grid.label}, {grid.row_place(row)}, is not a "
                f"{'policy' if flag[2:] in OF_POLICIES else 'target'} of {axis.grid.label}."
                f"{suggestion(name, axis.names)}"
            )
    return rows


def _by_name(
    role: str, grid: Grid, rows: list[int], names: int, column: int, axis: Axis, rule: str | None
) -> Float[np.ndarray, " names"]:
    values = grid.numbers(np.array(rows, int), [column])[:, 0]
    rows = [row for row, value in zip(rows, values, strict=True) if not np.isnan(value)]
    values = values[~np.isnan(values)]
    whole, negative = role in ("lowest", "highest", "today"), (values < 0) & (role != "at_least")
    for i in np.flatnonzero(negative | (whole & (values != np.round(values))))[:1]:
        raise InputError(
            f"--{role}: {grid.label}, {grid.place(rows[i], column)}: "
            f"{quoted(grid.cells[rows[i], column])} must be "
            f"{'a whole number of units, ' if whole else ''}0 or more."
        )

    def clash(a: int, b: int, _: int) -> str:
        both = [
            f"{quoted(grid.cells[rows[i], column])} on {grid.row_place(rows[i])}" for i in (a, b)
        ]
        name = quoted(grid.cells[rows[a], names])
        return f"--{role}: {grid.label} gives {name} both {both[0]} and {both[1]}"

    index = {key(name): i for i, name in enumerate(axis.names)}
    spelled = {name: index[key(name)] for name in set(grid.cells[rows, names])}
    owners = np.array([spelled[name] for name in grid.cells[rows, names]], np.int64)
    if rule == "sum":  # a long table repeats a policy's cost on each of its links
        once = np.sort(np.unique(np.stack([owners, values]), axis=1, return_index=True)[1])
        owners, values, rows = owners[once], values[once], [rows[i] for i in once]
    result = np.full(len(axis.names), np.nan)
    result[np.unique(owners)] = merged(owners, values[:, None], rule, clash)[:, 0]
    return result
