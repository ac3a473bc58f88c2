"""`nklandscape inspect`."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click
import cloup

from .. import _shared
from ._options import reading_options

if TYPE_CHECKING:
    from ...tables._table import Table

FORMAT_VERSION = 1
_CORNER = 8, 5  # policies and targets
_MOST_NAMES = 200


@cloup.command()
@cloup.argument("path", metavar="TABLE")
@_shared.json_option
@reading_options
@cloup.option_group(
    "Goals that are read from the table or from a file",
    cloup.option("--floors", metavar="ROW|FILE", help="Each target's least performance."),
    cloup.option("--at-least", metavar="ROW|FILE", help="Each target's least total."),
)
def inspect(path: str, as_json: bool, **reading: Any) -> None:
    """Show how a table is read, before you trust a plan for it.

    It prints the sheet and the range of cells, the policies and targets, a corner of the scores,
    and everything that was set aside, with the reason. It takes the reading flags of optimize.
    """
    import numpy as np

    from ...tables._read import read_table
    from ...tables.cells._text import printable

    table = read_table(path, **reading)
    if not as_json:
        click.echo("\n".join(map(printable, _report(table))))
        return
    parts = "name", "place", "reason"
    _shared.print_json(
        {
            "format_version": FORMAT_VERSION,
            "cells": table.cells,
            "policies": table.policies,
            "targets": table.targets,
            "links": int(np.count_nonzero(table.impacts)),
            "resources": table.resources,
            "set_aside": [dict(zip(parts, item, strict=True)) for item in table.set_aside],
            "notes": table.notes,
        }
    )


def _report(table: "Table") -> Iterator[str]:
    yield from (table.notes[0], f"Read from {table.cells}.", "")
    yield from _names(f"Policies ({len(table.policies):,}): ", table.policies)
    yield from _names(f"Targets ({len(table.targets):,}): ", table.targets)
    yield from ("", "A corner of the scores, before they are scaled:", *_corner(table))
    if table.set_aside:
        yield from ("", "Set aside:")
    by_reason = sorted(table.set_aside, key=lambda item: item[2])
    for reason, items in itertools.groupby(by_reason, key=lambda item: item[2]):
        yield f"  {reason}"
        for name, place, _ in items:
            yield f"    {place}" + (f": {_cut(name, 80)!r}" if name else "")
    if others := [note for note in table.notes[1:] if not note.startswith("Set aside: ")]:
        yield from ("", "Notes:", *(f"  {note}" for note in others))
    for title, names in _without_links(table).items():
        yield from _names(title, names) if names else ()


def _without_links(table: "Table") -> dict[str, list[str]]:
    """In full, since a note names only the first few."""
    linked = table.impacts != 0
    return {
        "Policies with no link: ": list(itertools.compress(table.policies, ~linked.any(axis=0))),
        "Targets with no link: ": list(itertools.compress(table.targets, ~linked.any(axis=1))),
    }


def _names(title: str, names: Sequence[str]) -> list[str]:
    """Lines of about 100 characters, which break between names and never within one."""
    lines, more = [title.rstrip()], len(names) - _MOST_NAMES
    for word in [
        *map(repr, names[:_MOST_NAMES]),
        *[f"and {more:,} more (see --json)"] * (more > 0),
    ]:
        if len(lines[-1]) + len(word) > 98:
            lines.append(" ")
        lines[-1] += f" {word},"
    return [*lines[:-1], lines[-1].removesuffix(",")]


def _corner(table: "Table") -> Iterator[str]:
    """The first scores, with a column for each cost and a row for the weights."""
    height, width = _CORNER
    scores = (table.impacts * table.scales[:, None])[:width, :height].T
    rows = [["", *(_cut(name, 14) for name in table.targets[:width])]]
    for name, own in zip(table.policies, scores, strict=False):
        rows.append([_cut(name, 24), *(f"{score:.6g}" if score else "." for score in own)])
    for name, costs in zip(
        table.resources, () if table.costs is None else table.costs, strict=True
    ):
        for row, cell in zip(
            rows, [f"({_cut(name, 12)})", *map("{:,.10g}".format, costs)], strict=False
        ):
            row.append(cell)
    if (table.weights != 1).any():
        rows.append(["(weight)", *(f"{weight:.6g}" for weight in table.weights[:width])])
    widths = [max(map(len, column)) for column in itertools.zip_longest(*rows, fillvalue="")]
    for name, *cells in rows:
        yield "  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _cut(name: str, width: int) -> str:
    return name if len(name) <= width else name[: width - 3] + "..."
