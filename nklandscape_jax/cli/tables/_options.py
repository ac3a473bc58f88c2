"""The flags that say how a table is read, and how a command reads one with them.

Each flag is a keyword of `read_table`, so a command gathers them in `reading` and passes them on.
"""

import csv
import itertools
import re
from typing import TYPE_CHECKING, Any

import click
import cloup

from ...tables.cells._text import brief, printable
from .. import _shared
from .._amounts import amount_of, named_amounts

if TYPE_CHECKING:
    from ...tables._table import Table


def _scale(
    _: click.Context, parameter: click.Parameter, entries: tuple[str, ...]
) -> float | str | dict[str, float | str] | None:
    """Read each `--scale`: one for all targets, and any number as TARGET=NUMBER."""
    unnamed = [entry for entry in entries if "=" not in entry]
    if len(unnamed) > 1:
        raise click.BadParameter("Give one common scale, and any other as TARGET=NUMBER.")
    common = None
    if unnamed:
        common = "each" if unnamed[0] == "each" else amount_of(unnamed[0], parameter)
    own = named_amounts([entry for entry in entries if "=" in entry], parameter)
    if not own:
        return common
    if common is None:
        return {**own}
    return {**own, "*": common}


def _words(
    _: click.Context, parameter: click.Parameter, entries: tuple[str, ...]
) -> dict[str, float] | None:
    """Read each `--words`, a list of WORD=NUMBER."""
    # A pair ends at the first comma after its number, so a word may hold commas itself.
    pairs = [pair for entry in entries for pair in re.findall(r"[^=]*=[^,]*,?|[^=]+$", entry)]
    for pair in pairs:
        if re.match(r"\d+,.", pair) or "=" not in pair:
            raise click.BadParameter(
                f'Cannot read {pair!r}. Write "High=2,Low=0.5", with decimal points.'
            )
    return named_amounts([pair.removesuffix(",") for pair in pairs], parameter) or None


def _long(_: click.Context, __: click.Parameter, entry: str | None) -> list[str] | None:
    """Split `--long` as a line of CSV, so that a heading in quotes may hold commas."""
    if entry is None:
        return None
    return next(csv.reader([entry.replace("\n", " ")]), [])


def _several(name: str, metavar: str, text: str) -> _shared.Decorator:
    """A flag that may be repeated. Where it is not given, its value is None."""
    return cloup.option(
        name, multiple=True, metavar=metavar, help=text, callback=lambda _, __, given: given or None
    )


reading_options = _shared.combined(
    cloup.option_group(
        "What the table gives beside its scores",
        "Each is a column or row of the table, a second FILE, or FILE:COLUMN. Wherever a flag "
        "names a column, a glob, its number or its letter serves too.",
        _several("--costs", "COLUMN|FILE", "The cost of a unit of each policy. Repeatable."),
        cloup.option("--weights", metavar="ROW|FILE", help="The importance of each target."),
        cloup.option("--today", metavar="COLUMN|FILE", help="Today's allocation, to compare with."),
        cloup.option("--lowest", metavar="COLUMN|FILE", help="Units that are already committed."),
        cloup.option("--highest", metavar="COLUMN|FILE", help="The most units that are possible."),
        cloup.option(
            "--chance",
            metavar="COLUMN|FILE",
            help="Each policy's chance of success, which multiplies its scores.",
        ),
        cloup.option(
            "--status-quo",
            metavar="NUMBER|ROW|FILE",
            help="Each target's performance with nothing funded, between 0 and 1.  [default: 0.5]",
        ),
        cloup.option(
            "--knock-on",
            metavar="FILE[:SHEET]",
            help="A square table of the shares that each row's target passes on to each column's.",
        ),
    ),
    cloup.option_group(
        "What the scores mean",
        cloup.option(
            "--baseline", metavar="NAME", help="Scores are levels: subtract this row from each."
        ),
        cloup.option(
            "--scale",
            multiple=True,
            callback=_scale,
            metavar="[TARGET=]NUMBER|each",
            help="What scores are divided by; 'each' gives every target its own. Repeatable.  "
            "[default: the largest magnitude, if above 1]",
        ),
        _several("--less-is-better", "GLOB", "Targets whose scores count in reverse. Repeatable."),
        cloup.option(
            "--words",
            multiple=True,
            callback=_words,
            metavar="WORD=NUMBER,...",
            help="The numbers that words stand for, in scores and costs.",
        ),
        cloup.option(
            "--variant",
            metavar="NAME",
            help="Which of several estimates to read, as Lower; '*' for all.",
        ),
        cloup.option(
            "--duplicates",
            type=click.Choice(["mean", "sum", "first", "last"]),
            help="How to merge repeats.",
        ),
    ),
    cloup.option_group(
        "Which policies and targets to use (each is repeatable)",
        _several("--policies", "GLOB", "Use only these policies."),
        _several("--targets", "GLOB", "Use only these targets."),
        _several("--ignore", "GLOB", "Leave out these columns or rows."),
        _several("--keep", "GLOB", "These are policies or targets, whatever they look like."),
    ),
    cloup.option_group(
        "Where the scores are, if the table is misread",
        cloup.option(
            "--sheet",
            metavar="NAME",
            help="A workbook's sheet, by name or number; '*' for all of one layout.",
        ),
        cloup.option("--cells", metavar="RANGE", help="The part of the sheet to read, as B3:F20."),
        cloup.option(
            "--header-row", type=int, help="The row of column names, counted from 1; 0 for none."
        ),
        cloup.option(
            "--policies-in",
            type=click.Choice(["rows", "columns"]),
            help="The layout of a wide table.",
        ),
        cloup.option(
            "--name-column",
            metavar="COLUMN",
            help="The column that names the rows, two as A,B, or none.",
        ),
        cloup.option(
            "--long",
            callback=_long,
            metavar="POLICY,TARGET,SCORE",
            help="The columns of a table with one link a row. SCORE may be GAIN-HARM, and "
            "a fourth may hold its sign.",
        ),
        cloup.option("--encoding", metavar="NAME", help="The encoding of a text file, as cp1252."),
        cloup.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    ),
)


def read_with_notes(path: str, reading: dict[str, Any]) -> "Table":
    """Read a table with these flags, and tell the user how it was read."""
    from ...tables._read import read_table

    table = read_table(path, **reading)
    for line in table.notes:
        _shared.note(printable(line))
    _shared.note(f"Policies: {brief(table.policies, 80)}.\nTargets: {brief(table.targets, 80)}.")
    _shared.note("`nklandscape inspect`, with the same table and flags, shows the whole reading.")
    return table


def input_files(path: str, reading: dict[str, Any]) -> list[str]:
    """Every file that the reading flags may name, none of which may be written over."""
    from ...tables._attributes import file_of
    from ...tables.cells._reading import role_sources

    sources = itertools.chain(*role_sources(reading).values(), [reading["knock_on"]])
    return [path, *(file_of(source)[0] for source in sources if isinstance(source, str))]
