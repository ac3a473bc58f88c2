"""`nklandscape example`, which writes a table, and `inspect`, which shows how one is read."""

import itertools
import os
import shlex
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import click
import cloup

from ..._errors import InputError
from ...tables.cells._text import printable, shortened
from .. import _shared
from ._options import reading_options

if TYPE_CHECKING:
    from ...tables._table import Table

FORMAT_VERSION = 1  # of `inspect --json`
_CORNER_POLICIES = 8
_CORNER_TARGETS = 5
_MOST_NAMES = 200
_LINE_WIDTH = 100


@cloup.command()
@cloup.argument("path", default="city.csv")
def example(path: str) -> None:
    """Write a small table of a city's policies, to try or to use as a template.

    It goes to PATH, by default city.csv, or to standard output for "-". Its scores are
    illustrative and model-labelled, which means scored by a language model.
    """
    content = resources.files("nklandscape_jax.tables").joinpath("city.csv").read_bytes()
    if path == "-":
        click.echo(content, nl=False)
        return
    if not path.lower().endswith(".csv"):
        raise InputError(f"The example is a CSV file, so end its name in .csv; got {path!r}.")
    _write_new(path, content)
    _shared.note(
        f"Wrote {path}. Its scores are illustrative and model-labelled (scored by a language "
        "model), not evidence. Try:\n"
        f"  nklandscape optimize {shlex.quote(path)} --budget 60 --costs Cost --weights Weight"
    )


def _write_new(path: str, content: bytes) -> None:
    """Write a file that does not exist yet. One that does may have been mended by hand."""
    try:
        with open(os.path.expanduser(path), "xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path!r} exists already. Choose another name, or delete it.") from None


@cloup.command()
@cloup.argument("path", metavar="TABLE")
@cloup.option(
    "--out",
    metavar="FILE",
    help="Write the table as it was read, in the plain layout, to a new .xlsx or .csv file.",
)
@_shared.json_option
@reading_options
@cloup.option_group(
    "Goals that are read from the table or from a file",
    cloup.option("--floors", metavar="ROW|FILE", help="Each target's least performance."),
    cloup.option("--at-least", metavar="ROW|FILE", help="Each target's least total."),
)
def inspect(path: str, out: str | None, as_json: bool, **reading: Any) -> None:
    """Show how a table is read, before you trust a plan for it.

    It prints the sheet and the range of cells, the policies and targets, a corner of the scores,
    and everything that was set aside, with the reason. It takes the reading flags of optimize.
    The file that --out writes needs none of them, and can be mended in a spreadsheet.
    """
    import numpy as np

    from ...plans._sheets import as_csv, as_excel
    from ...tables._read import read_table
    from ...tables.layout._plain import plain_rows

    if out is not None and not out.lower().endswith((".csv", ".xlsx")):
        raise InputError(f"--out {out!r}: the name must end in .xlsx or .csv.")
    table = read_table(path, **reading)
    if out is not None:
        rows = plain_rows(table)
        _write_new(
            out, as_csv(rows) if out.lower().endswith(".csv") else as_excel({"Scores": rows})
        )
        _shared.note(printable(f"Wrote {out}, which needs no reading flags."))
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
    """The lines that `inspect` prints."""
    summary, *notes = table.notes
    yield summary
    yield f"Read from {table.cells}."
    yield ""
    yield from _wrapped_names(f"Policies ({len(table.policies):,}):", table.policies)
    yield from _wrapped_names(f"Targets ({len(table.targets):,}):", table.targets)
    yield ""
    yield "A corner of the scores, before they are scaled:"
    yield from _aligned(_corner(table))
    if table.set_aside:
        yield ""
        yield "Set aside:"
        yield from _set_aside(table)
    if other_notes := [note for note in notes if not note.startswith("Set aside: ")]:
        yield ""
        yield "Notes:"
        yield from (f"  {note}" for note in other_notes)

    # These are given in full, since a note names only the first few.
    linked = table.impacts != 0
    if idle := list(itertools.compress(table.policies, ~linked.any(axis=0))):
        yield from _wrapped_names("Policies with no link:", idle)
    if unreached := list(itertools.compress(table.targets, ~linked.any(axis=1))):
        yield from _wrapped_names("Targets with no link:", unreached)


def _set_aside(table: "Table") -> Iterator[str]:
    """Each reason, and under it the place and the name of all that was set aside for it."""
    lines_by_reason: dict[str, list[str]] = {}
    for name, place, reason in table.set_aside:
        line = f"    {place}"
        if name:
            line += f": {shortened(name, 80)!r}"
        lines_by_reason.setdefault(reason, []).append(line)
    for reason in sorted(lines_by_reason):
        yield f"  {reason}"
        yield from lines_by_reason[reason]


def _wrapped_names(title: str, names: Sequence[str]) -> list[str]:
    """A title and the names, on lines that break between names and never within one."""
    words = [repr(name) for name in names[:_MOST_NAMES]]
    if len(names) > _MOST_NAMES:
        words.append(f"and {len(names) - _MOST_NAMES:,} more (see --json)")
    lines = [title]
    for word in words:
        entry = f" {word},"
        if len(lines[-1]) + len(entry) > _LINE_WIDTH:
            lines.append(" ")
        lines[-1] += entry
    lines[-1] = lines[-1].removesuffix(",")
    return lines


def _corner(table: "Table") -> list[list[str]]:
    """The first scores as rows of cells, with the costs, the weights and the status quo."""
    scores = (table.impacts * table.scales[:, None])[:_CORNER_TARGETS]
    header = [""]
    header += [shortened(name, 14) for name in table.targets[:_CORNER_TARGETS]]
    header += [f"({shortened(name, 12)})" for name in table.resources]
    rows = [header]
    for i, name in enumerate(table.policies[:_CORNER_POLICIES]):
        row = [shortened(name, 24)]
        row += [f"{score:.6g}" if score else "." for score in scores[:, i]]
        if table.costs is not None:
            row += [f"{cost:,.10g}" for cost in table.costs[:, i]]
        rows.append(row)
    if (table.weights != 1).any():
        rows.append(["(weight)", *(f"{weight:.6g}" for weight in table.weights[:_CORNER_TARGETS])])
    if table.status_quo is not None:
        rows.append(["(status quo)", *(f"{q:.6g}" for q in table.status_quo[:_CORNER_TARGETS])])
    return rows


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    """Rows as indented lines, with the first cell to the left and the others to the right."""
    columns = itertools.zip_longest(*rows, fillvalue="")
    name_width, *widths = (max(map(len, column)) for column in columns)
    for name, *cells in rows:
        yield "  " + "  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)])
