"""The plain layout: any table can be written in it, and it is read with no guess and no flag.

Policies are in rows and targets in columns. Every other line begins with a tag in brackets, such
as "[weight]" or "[cost] Money". The corner names the layout and its version.
"""

import json
import re

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from .._table import Table
from ..cells._grid import Grid, check_cells
from ..cells._numbers import Kind, is_text
from ..cells._reading import Reading
from ..cells._text import key, listed, plain_text, quoted
from ..cells.vocabulary import meaning
from ._side import Side, follow_flags

Row = list[str | float | None]

VERSION = 1

_CORNER = re.compile(r"(?i)\[plain layout (\d{1,4})\]")
_ROWS_SEARCHED = 20  # for the corner, which may be under titles
_TAG = re.compile(r"\[([^\]]*)\] *(.*)")
# The tags of rows and of columns, each with its keyword of `read_table` and its field of `Table`.
_ROW_TAGS = {
    "direction": "less_is_better",
    "scale": "scale",
    "weight": "weights",
    "floor": "floors",
    "at least": "at_least",
    "status quo": "status_quo",
    "knock-on": "knock_on",
}
_COLUMN_TAGS = {"cost": "costs", "lowest": "lowest", "highest": "highest", "today": "today"}


def plain_rows(table: Table) -> list[Row]:
    """Lay a table out as rows of cells, with None for a blank."""
    columns = _filled(table, _COLUMN_TAGS)
    for i, name in enumerate(table.resources):
        columns[f"[cost] {name}"] = _cells(np.asarray(table.costs)[i])
    rows: list[Row] = [
        [f"Policy [plain layout {VERSION}]", *map(_tagged, table.targets), *columns],
        ["[direction]", *np.where(table.scales < 0, "less", "more").tolist()],
        ["[scale]", *_cells(np.abs(table.scales))],
        *([tag, *cells] for tag, cells in _filled(table, _ROW_TAGS).items()),
    ]
    last: list[Row] = []
    if table.knock_on is not None:
        for name, shares in zip(table.targets, table.knock_on.T, strict=True):
            last.append([f"[knock-on] {name}", *_cells(shares)])
    width = len(rows[0])
    check_cells("In the plain layout, the table", len(rows + last) + len(table.policies), width)
    for i, name in enumerate(table.policies):
        scores = [score or None for score in _cells(table.impacts[:, i] * table.scales)]
        rows.append([_tagged(name), *scores, *(cells[i] for cells in columns.values())])
    return [row + [None] * (width - len(row)) for row in rows + last]


def _filled(table: Table, tags: dict[str, str]) -> dict[str, Row]:
    """The cells for each of these tags whose field is one line of numbers."""
    fields = {tag: np.asarray(getattr(table, field, None)) for tag, field in tags.items()}
    return {f"[{tag}]": _cells(values) for tag, values in fields.items() if values.ndim == 1}


def _cells(values: Float[np.ndarray, " n"]) -> Row:
    """Round to 15 digits, which undoes a division by the scale. What is not finite is blank."""
    return [json.loads(f"{value:.15g}") if np.isfinite(value) else None for value in values]


def _tagged(name: str) -> str:
    """Tag a name that would pass for a tag or a total, or that a spreadsheet would change."""
    is_word = is_text(name) and any(map(str.isalpha, name)) and meaning(name) != "total"
    if name.startswith(("[", "'")) or not (is_word or re.fullmatch(r"[1-9]\d{0,8}", name)):
        return f"[name] {name}"
    return name


def plain_block(grid: Grid) -> Grid | None:
    """The sheet from the corner that marks the plain layout; or None if it has no such corner."""
    for (row, column), cell in np.ndenumerate(grid.cells[:_ROWS_SEARCHED]):
        if corner := "[" in cell and _CORNER.search(cell):
            if int(corner[1]) > VERSION:
                raise InputError(f"{grid.label} has a newer plain layout. Upgrade nklandscape-jax.")
            order = [column, *np.delete(np.arange(len(grid.header)), column)]
            return grid.take(np.arange(row, len(grid.cells))).take_columns(order)
    if {"[direction]", "[scale]"} <= set(grid.cells[:_ROWS_SEARCHED].flat):
        fix = f"Put 'Policy [plain layout {VERSION}]' back in its corner"
        raise InputError(f"{grid.label} has the tags of the plain layout. {fix}.")
    return None


def plain_sides(grid: Grid, reading: Reading) -> tuple[Side, Side]:
    """The policies and targets of the plain layout. Flags add to its tags, or take their place."""
    if reading.long or reading.cells or reading.name_column or reading.policies_in == "columns":
        raise InputError(f"{grid.label} is in the plain layout, so give no flag for its layout.")
    policies = Side(grid, reading)
    targets = Side(grid.turn(), reading)
    targets.tagged = _untagged(policies, _ROW_TAGS)
    policies.tagged = _untagged(targets, _COLUMN_TAGS)
    follow_flags(policies, targets, set())
    for side in (policies, targets):
        side.grid.require_names(side.rows)

    for row in targets.tagged.get("less_is_better", ()):
        for column, name in targets.lines.items():
            way = key(grid.cells[row, column])
            if way not in ("more", "less", ""):
                fix = "write more or less, or tag the column [note]"
                raise InputError(f"{grid.label}, {grid.place(row, column)}: {fix}.")
            if way == "less":
                reading.less_is_better += (name,)
    for row in targets.tagged.get("scale", ()):
        given = [column for column in targets.rows if grid.kinds[row, column] != Kind.BLANK]
        scales = dict(
            zip(grid.cells[0, given], grid.numbers([row], given)[0].tolist(), strict=True)
        )
        if min(scales.values(), default=1) <= 0:
            raise InputError(f"{grid.label}, {grid.row_place(row)}: each scale must be positive.")
        if len(set(scales.values())) == 1 and len(scales) == len(targets.rows):
            scales = {"*": scales.popitem()[1]}
        if "*" not in reading.scale:
            reading.scale = scales | reading.scale
    return policies, targets


def _untagged(side: Side, tags: dict[str, str]) -> dict[str, list[int]]:
    """Take the tags off a side's names, and set aside and return the rows that have each role."""
    grid = side.grid
    rows_by_role: dict[str, list[int]] = {}
    for row, cell in side.lines.items():
        tagged = _TAG.fullmatch(cell)
        tag, name = (key(tagged[1]), tagged[2]) if tagged else ("name", plain_text(cell))
        place = f"{grid.label}, {grid.row_place(row)}"
        if tag not in (*tags, "name", "note"):
            known = listed((f"[{known}]" for known in (*tags, "note")), 9)
            raise InputError(
                f"{place}: {quoted(cell)} has none of the tags {known}. Put [name] before a name."
            )
        if not tagged and meaning(name) == "total":
            raise InputError(f"{place}: put [note] before a total, or [name] if it is none.")
        if tag in tags:
            rows_by_role.setdefault(tags[tag], []).append(row)
            if len(rows_by_role[tags[tag]]) > 1 and tag not in ("cost", "knock-on"):
                raise InputError(f"{place}: this is a second [{tag}]. Keep one.")
        if tag != "name":
            side.set_aside({row: f"read as [{tag}]"}, asked=True)
        grid.cells[row, 0] = name or ("" if tag == "name" else tag)
    side.kept = set(side.rows)
    return rows_by_role
