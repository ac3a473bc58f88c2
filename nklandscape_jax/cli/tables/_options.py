"""The flags that say how a table is read."""

import csv
import re
from typing import Any

import click
import cloup

from .. import _shared
from .._amounts import amount_of, named_amounts


def _scale(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> Any:
    common = [entry for entry in entries if "=" not in entry]
    if len(common) > 1:
        raise click.BadParameter("Give one common scale, and any other as TARGET=NUMBER.")
    rest = [entry if entry == "each" else amount_of(entry, parameter) for entry in common]
    own = named_amounts([entry for entry in entries if "=" in entry], parameter)
    if not own:
        return rest[0] if rest else None
    return own | {"*": rest[0]} if rest else own


def _words(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> Any:
    # A pair ends at the first comma after its number, so a word may hold commas itself.
    pairs = [pair for entry in entries for pair in re.findall(r"[^=]*=[^,]*,?|[^=]+$", entry)]
    for pair in pairs:
        if re.match(r"\d+,.", pair) or "=" not in pair:
            raise click.BadParameter(
                f'Cannot read {pair!r}. Write "High=2,Low=0.5", with decimal points.'
            )
    return named_amounts([pair.removesuffix(",") for pair in pairs], parameter) or None


def _long(_: click.Context, __: click.Parameter, entry: str | None) -> Any:
    return None if entry is None else next(csv.reader([entry.replace("\n", " ")]), [])


def _several(name: str, metavar: str, text: str) -> _shared.Decorator:
    return cloup.option(
        name, multiple=True, metavar=metavar, help=text, callback=lambda _, __, given: given or None
    )


reading_options = _shared.combined(
    cloup.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or number."),
    cloup.option("--encoding", metavar="NAME", help="The encoding of a text file, as cp1252."),
    cloup.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    cloup.option("--header-row", type=int, help="The row of column names, counted from 1."),
    cloup.option(
        "--policies-in", type=click.Choice(["rows", "columns"]), help="The layout of a wide table."
    ),
    cloup.option("--name-column", metavar="COLUMN", help="The column that names the rows."),
    cloup.option(
        "--long",
        callback=_long,
        metavar="POLICY,TARGET,SCORE",
        help="The three columns of a table with one link a row.",
    ),
    _several("--targets", "GLOB", "Use only these targets. Repeatable."),
    _several("--policies", "GLOB", "Use only these policies. Repeatable."),
    _several("--ignore", "GLOB", "Leave out these columns or rows. Repeatable."),
    cloup.option(
        "--words",
        multiple=True,
        callback=_words,
        metavar="WORD=NUMBER,...",
        help="The numbers that words stand for, in scores and costs.",
    ),
    cloup.option(
        "--duplicates",
        type=click.Choice(["mean", "sum", "first", "last"]),
        help="How to merge repeats.",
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
    cloup.option("--weights", metavar="FILE|COLUMN", help="The importance of each target."),
    _several("--costs", "FILE|COLUMN", "The cost of a unit of each policy. Repeatable."),
    cloup.option("--lowest", metavar="FILE|COLUMN", help="Units that are already committed."),
    cloup.option("--highest", metavar="FILE|COLUMN", help="The most units that are possible."),
    cloup.option("--today", metavar="FILE|COLUMN", help="Today's allocation, to compare with."),
)
