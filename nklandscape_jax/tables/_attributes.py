"""Step 4, continued: weights, costs, chances, limits and floors, matched to the table by name.

Each of these roles takes its numbers from a line of the table itself, or from a second table: a
file, a DataFrame or a mapping. Either is a `Side`, so both are read in one way.
"""

import difflib
import itertools
import os
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from .._errors import InputError
from ..model._assumptions import RANGES
from ._scores import put_merged
from .cells import vocabulary
from .cells._grid import Grid, Raw, parsed
from .cells._numbers import as_text
from .cells._reading import TARGET_ROLES, Given, Reading, flag_of, number_for_all
from .cells._text import brief, key, keys_of, listed, quoted, suggestion
from .files._sources import grids, is_frame
from .layout._side import Side

Line = tuple[str, Float[np.ndarray, " names"]]  # a heading, and a number or NaN for each name

_IN_UNITS = ("lowest", "highest", "today")
# What a name with no number gets. Any other role must have a number for every name.
_IF_BLANK = {"floors": np.nan, "at_least": np.nan, "lowest": 0, "highest": np.inf, "today": 0}
_OTHER_WORDS = {"status_quo": vocabulary.STATUS_QUO}  # for a role that is no `meaning` of a line
_NEAR_MISS = 0.7  # how alike two names are, by `difflib`, if one is a slip for the other
_MOST_COMPARED = 200


class Attributes(NamedTuple):
    """The fields of a `Table` that flags give beside the scores."""

    weights: Float[np.ndarray, " M"]
    resources: tuple[str, ...]
    costs: Float[np.ndarray, "R N"] | None
    lowest: Float[np.ndarray, " N"] | None
    highest: Float[np.ndarray, " N"] | None
    today: Float[np.ndarray, " N"] | None
    floors: Float[np.ndarray, " M"] | None
    at_least: Float[np.ndarray, " M"] | None
    status_quo: Float[np.ndarray, " M"] | None


def read_attributes(policies: Side, targets: Side, linked: Bool[np.ndarray, " N"]) -> Attributes:
    """Read every role but the chances. `linked` says which policies have any link."""
    floors = _numbers("floors", targets)
    at_least = _numbers("at_least", targets)
    lowest = _numbers("lowest", policies)
    highest = _numbers("highest", policies)
    today = _numbers("today", policies)

    weights = _numbers("weights", targets)
    if weights is None:
        weights = np.ones(len(targets.names))
    if not weights.any():
        raise InputError("--weights are all 0; at least one must be positive.")

    # A policy with no links is never funded, so it needs a cost only if it holds units already.
    held = sum(units for units in (lowest, today) if units is not None)
    lines = _lines("costs", policies, excused=~linked & (held == 0))
    resources = tuple(heading for heading, _ in lines)
    if len(keys_of(resources)) < len(resources):
        raise InputError(f"--costs names a resource twice in {resources}. Rename one.")
    costs = np.array([prices for _, prices in lines]) if lines else None

    status_quo = _numbers("status_quo", targets)
    holds, allowed = RANGES["status_quo"]
    if status_quo is not None and (wrong := ~holds(status_quo, 0)).any():
        found = f"{quoted(targets.names[wrong.argmax()])} gets {status_quo[wrong][0]:.10g}"
        raise InputError(f"--status-quo must be {allowed}; {found}.")
    return Attributes(
        weights, resources, costs, lowest, highest, today, floors, at_least, status_quo
    )


def read_chances(policies: Side, linked: Bool[np.ndarray, " N"]) -> Float[np.ndarray, " N"]:
    """Each policy's chance of success, from 0 to 1. They are all 1 unless they were given."""
    lines = _lines("chance", policies, excused=~linked)
    if not lines:
        return np.ones(len(linked))
    heading, chances = lines[0]
    most = chances.max()
    if 1 < most <= 10 or most > 100:  # up to 10 is more likely a rating than a percentage
        raise InputError(f"--chance reaches {most:g}. Write chances from 0 to 1, or as 80%.")
    note = f"Multiplied each policy's scores by {brief([heading])}"
    if most > 1:
        note += " in percent"
        chances = chances / 100
    policies.reading.notes.append(f"{note}.")
    return chances


def file_of(source: str) -> tuple[str, str | None]:
    """FILE:COLUMN as its two parts, and anything else as it is. Either part may hold a colon."""
    if not os.path.exists(source):
        for i, char in enumerate(source):
            if char == ":" and os.path.isfile(os.path.expanduser(source[:i])):
                return source[:i], source[i + 1 :]
    return source, None


def _numbers(role: str, side: Side) -> Float[np.ndarray, " names"] | None:
    """The numbers of a role that has one line; None if it was not given."""
    return next((values for _, values in _lines(role, side)), None)


def _lines(role: str, side: Side, excused: Bool[np.ndarray, " names"] | bool = False) -> list[Line]:
    """A role's lines, with their blanks filled. An `excused` name needs no number, and gets 0."""
    lines = []
    for heading, values in _as_given(role, side):
        missing = listed(itertools.compress(side.names, np.isnan(values) & np.logical_not(excused)))
        if missing and role not in _IF_BLANK:
            what = "weight" if role == "weights" else quoted(heading)
            fix = "Give each a number, or --ignore NAME"
            raise InputError(f"{flag_of(role)} gives no {what} for {missing}. {fix}.")
        lines.append((heading, np.where(np.isnan(values), _IF_BLANK.get(role, 0), values)))
    return lines


def _as_given(role: str, side: Side) -> Iterator[Line]:
    """What was given for a role: nothing, one line, or for costs a line for each resource."""
    if role not in side.reading.sources:
        for column in side.tagged.get(role, ()):
            yield side.grid.header[column], _by_name(role, side, column, side)
    for given in side.reading.sources.get(role, ()):
        if (number := number_for_all(role, given)) is not None:
            yield role, np.full(len(side.names), number)
            continue
        table, wanted = _locate(role, given, side)
        columns = _columns(role, table, wanted)
        if table is not side:
            _match_names(role, table, columns, side)
        for column in columns:
            yield table.grid.header[column] or "cost", _by_name(role, table, column, side)


def _noun(role: str) -> str:
    return "target" if role in TARGET_ROLES else "policy"


# Finding the numbers.


def _locate(role: str, given: Given, side: Side) -> tuple[Side, str | None]:
    """The table that a source stands for, which may be `side` itself, and any column it names."""
    if not isinstance(given, str):
        return _second_table(role, given, side), None
    grid = side.grid
    if grid.find(given):
        return side, given
    path, column = file_of(given)
    if os.path.exists(os.path.expanduser(path)):
        return _second_table(role, path, side), column

    line = f"{'row' if grid.turned else 'column'} of {grid.label} for each {_noun(role)}"
    fix = suggestion(path, grid.header)
    if ", sheet " in grid.label:
        fix += " For another sheet, name the workbook."
    raise InputError(f"{flag_of(role)} {quoted(path)} is neither a file nor a {line}.{fix}")


def _second_table(role: str, source: Given, side: Side) -> Side:
    """The sheet that has most of the side's names, turned and cut so that a header comes first."""
    role_words = _OTHER_WORDS.get(role) or vocabulary.MEANINGS.get(role, frozenset([role[:-1]]))
    by_merit: dict[tuple[bool, bool, bool, int], tuple[Grid, int]] = {}  # with the column of names
    for title, sheet in _sheets(role, source, side.reading).items():
        if not sheet.cells.size:
            continue
        found = sheet.naming(side.all_names)
        titled = vocabulary.mentions(title, role_words)
        apart_from_scores = sheet.label != side.grid.label
        for grid, known in ((sheet, found), (sheet.turn(), found.T)):
            like_names = known if known.any() else grid.textual
            column = int(like_names.sum(axis=0).argmax())
            n_known = len(set(grid.cells[known[:, column], column]))
            by_merit.setdefault((n_known > 0, titled, apart_from_scores, n_known), (grid, column))
    grid, column = by_merit[max(by_merit)] if by_merit else (None, 0)
    if grid is None or grid.cells.shape[1] < 2:
        raise InputError(
            f"{flag_of(role)} needs a table with a column of names and one of numbers."
        )

    names = grid.cells[:, column]
    named = np.array([bool(name) and not vocabulary.is_label(name) for name in names])
    has_number = np.delete(grid.numeric, column, axis=1).any(axis=1)
    entries = grid.naming(side.all_names)[:, column] | (named & has_number)
    if not entries.any():
        raise InputError(
            f"{flag_of(role)}: {grid.label} holds no names with numbers. Check the file."
        )
    first = int(entries.argmax())
    if first == 0:
        return Side(grid.under([""] * len(grid.header), 0), side.reading, column)
    return Side(grid.take(np.arange(first - 1, len(entries))), side.reading, column)


def _sheets(role: str, source: Given, reading: Reading) -> dict[str, Grid]:
    """The sheets of a second table, by their titles. A mapping makes one of two columns."""
    if isinstance(source, str | os.PathLike) or is_frame(source):
        return grids(source, reading)
    if not hasattr(source, "items"):
        forms = "a column, a file, a DataFrame or a mapping from names to numbers"
        raise InputError(
            f"Values of {role} are matched by name, so give {forms}; got {source!r:.60}."
        )
    rows = [["name", role.removesuffix("s")]]
    rows += [[as_text(name), as_text(cast(float, value))] for name, value in source.items()]
    return {"": parsed(Raw(role, rows, range(len(rows))), reading.words, reading.decimal)}


def _columns(role: str, table: Side, wanted: str | None) -> list[int]:
    """The columns that hold this role's numbers: those that the user named, or the likely ones."""
    grid = table.grid
    if wanted and role == "costs" and grid.find(wanted):  # a glob may give several resources
        return grid.find(wanted)
    if wanted:
        return [grid.column(flag_of(role), wanted)]

    header = grid.header
    others = [c for c in range(len(header)) if c != table.column]
    numeric = grid.columns_of_numbers(others)
    called = [c for c in others if vocabulary.hint(header[c]) == role]
    if role in _OTHER_WORDS:
        called = [c for c in others if vocabulary.mentions(header[c], _OTHER_WORDS[role])]
    free = [c for c in numeric if not vocabulary.meaning(header[c]) and (header[c] or not called)]

    if role == "costs":  # every other column of numbers is a resource too
        found = [c for c in numeric if c in called or c in free] or called
    else:
        found = called or free
    # Weights often lie between 0 and 1, and so could pass for a status quo.
    if not found and role != "status_quo" and len(numeric or others) == 1:
        found = numeric or others

    took = f"{listed(header[c] for c in found or others)} of {grid.label}"
    named_resources = role == "costs" and found and all(header[c] for c in found)
    if len(found) != 1 and not named_resources:
        raise InputError(f"{flag_of(role)}: which of {took} is meant? Write FILE:COLUMN.")
    if len(numeric) > len(found):
        note = f"Took {flag_of(role)} from {took}; FILE:COLUMN chooses another."
        table.reading.notes.append(note)
    return found


# Matching them to the names.


def _match_names(role: str, table: Side, columns: list[int], side: Side) -> None:
    """Narrow a second table to the rows whose names are in use, and account for the others.

    An unknown name is an error, but for a role that every name must have. There a slip shows up
    as a missing number, so a name that is not near a missing one is only set aside.
    """
    grid = table.grid
    reading = side.reading
    flag = flag_of(role)
    in_use = {key(name): name for name in side.lines.values()}
    known = keys_of(side.all_names) - {""}
    filled = {row: name for row, name in table.lines.items() if grid.kinds[row, columns].any()}
    table.rows = [row for row, name in table.lines.items() if key(name) in in_use]
    lacking = sorted(in_use.keys() - keys_of(filled.values()))[:_MOST_COMPARED]

    ignored = set()
    for glob in reading.ignore:
        if rows := table.find([glob], by_place=False):
            ignored |= rows
            reading.unmatched.pop(glob, None)

    for row, name in filled.items():
        if row in ignored or key(name) in known:
            continue
        place = f"{grid.label}, {grid.row_place(row)}"
        if vocabulary.meaning(name) != "total":
            near = difflib.get_close_matches(key(name), lacking, cutoff=_NEAR_MISS)
            may_be_extra = role not in _IF_BLANK and name and table.rows
            if near or not may_be_extra:
                hint = suggestion(name, [in_use[other] for other in near or in_use])
                fault = f"{quoted(name)}, in {place}, is not a {_noun(role)}"
                raise InputError(f"{flag}: {fault}.{hint}")
        reading.set_aside(name, place, f"in {flag}, but not among the scores")


def _by_name(role: str, table: Side, column: int, side: Side) -> Float[np.ndarray, " names"]:
    """One column of a table, checked, as a number or NaN for each of the side's names."""
    grid = table.grid
    rule = side.reading.duplicates
    values = grid.numbers(table.rows, [column])[:, 0]
    rows = np.array(table.rows, int)[~np.isnan(values)]
    values = values[~np.isnan(values)]
    _require_allowed(role, grid, rows, column, values)

    number_of = {key(name): number for number, name in enumerate(side.names)}
    owners = np.array([number_of[key(name)] for name in grid.cells[rows, table.column]], np.int64)
    if rule == "sum":  # a long table repeats a policy's cost on each of its links
        _, distinct = np.unique(np.stack([owners, values]), axis=1, return_index=True)
        owners, values, rows = (array[np.sort(distinct)] for array in (owners, values, rows))

    def clash(entries: list[int]) -> str:
        name = quoted(grid.cells[rows[entries[0]], table.column])
        both = (f"{quoted(grid.cells[r, column])} on {grid.row_place(r)}" for r in rows[entries])
        return f"{flag_of(role)}: {grid.label} gives {name} both {' and '.join(both)}"

    result = np.full(len(number_of), np.nan)
    put_merged(result, owners, values, rule, clash)
    return result


def _require_allowed(
    role: str, grid: Grid, rows: Int[np.ndarray, " n"], column: int, values: Float[np.ndarray, " n"]
) -> None:
    """Refuse a negative number, and a fraction of a unit. Two roles have ranges of their own."""
    if role in ("at_least", "status_quo"):
        return
    wrong = values < 0
    allowed = "0 or more"
    if role in _IN_UNITS:
        wrong |= values % 1 != 0
        allowed = "a whole number of units, 0 or more"
    if wrong.any():
        row = rows[wrong.argmax()]
        cell = f"{grid.label}, {grid.place(row, column)}: {quoted(grid.cells[row, column])}"
        raise InputError(f"{flag_of(role)}: {cell} must be {allowed}.")
