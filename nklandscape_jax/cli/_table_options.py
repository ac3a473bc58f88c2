"""The options that `climb` and `optimize` share: how to read a table, and what to hand back."""

import csv
import math
import re
from typing import Any

import click

from . import _shared


def _amount(text: str, parameter: click.Parameter) -> float:
    number = _shared.NUMBER.convert(text.strip().replace("−", "-"), parameter, None)
    if not math.isfinite(number):
        raise click.BadParameter(f"{text!r} is not a finite number.")
    return number


def _named(entries: Any, parameter: click.Parameter) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for entry in entries:
        name, _, amount = entry.rpartition("=")
        if not name.strip():
            raise click.BadParameter(f"Write each of several as NAME=NUMBER; got {entry!r}.")
        if name.strip() in amounts:
            raise click.BadParameter(f"{name.strip()!r} is given twice. Keep one.")
        amounts[name.strip()] = _amount(amount, parameter)
    return amounts


def _budget(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> Any:
    if len(entries) == 1 and "=" not in entries[0]:
        return _amount(entries[0], parameter)
    return _named(entries, parameter)


def _scale(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> Any:
    common = [entry for entry in entries if "=" not in entry]
    if len(common) > 1:
        raise click.BadParameter("Give one common scale, and any other as TARGET=NUMBER.")
    rest = [entry if entry == "each" else _amount(entry, parameter) for entry in common]
    own = _named([entry for entry in entries if "=" in entry], parameter)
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
    return _named([pair.removesuffix(",") for pair in pairs], parameter) or None


def _long(_: click.Context, __: click.Parameter, entry: str | None) -> Any:
    return None if entry is None else next(csv.reader([entry.replace("\n", " ")]), [])


def _several(name: str, metavar: str, text: str) -> _shared.Decorator:
    return click.option(
        name, multiple=True, metavar=metavar, help=text, callback=lambda _, __, given: given or None
    )


problem_options = _shared.combined(
    click.argument("path", metavar="TABLE"),
    click.option(
        "--budget",
        multiple=True,
        required=True,
        callback=_budget,
        metavar="[NAME=]AMOUNT",
        help="Units to share, or money with --costs. Repeat it for several resources.",
    ),
    click.option("--levels", type=int, default=5, help="A policy gets from 0 to levels-1 units."),
    click.option("--eta", type=_shared.NUMBER, default=3.0, help="How steeply a target responds."),
)
reading_options = _shared.combined(
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or number."),
    click.option("--encoding", metavar="NAME", help="The encoding of a text file, as cp1252."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option("--header-row", type=int, help="The row of column names, counted from 1."),
    click.option(
        "--policies-in", type=click.Choice(["rows", "columns"]), help="The layout of a wide table."
    ),
    click.option("--name-column", metavar="COLUMN", help="The column that names the rows."),
    click.option(
        "--long",
        callback=_long,
        metavar="POLICY,TARGET,SCORE",
        help="The three columns of a table with one link a row.",
    ),
    _several("--targets", "GLOB", "Use only these targets. Repeatable."),
    _several("--policies", "GLOB", "Use only these policies. Repeatable."),
    _several("--ignore", "GLOB", "Leave out these columns or rows. Repeatable."),
    click.option(
        "--words",
        multiple=True,
        callback=_words,
        metavar="WORD=NUMBER,...",
        help="The numbers that words stand for, in scores and costs.",
    ),
    click.option(
        "--duplicates",
        type=click.Choice(["mean", "sum", "first", "last"]),
        help="How to merge repeats.",
    ),
    click.option(
        "--scale",
        multiple=True,
        callback=_scale,
        metavar="[TARGET=]NUMBER|each",
        help="What scores are divided by; 'each' gives every target its own. Repeatable.  "
        "[default: the largest magnitude, if above 1]",
    ),
    _several("--less-is-better", "GLOB", "Targets whose scores count in reverse. Repeatable."),
    click.option("--weights", metavar="FILE|COLUMN", help="The importance of each target."),
    _several("--costs", "FILE|COLUMN", "The cost of a unit of each policy. Repeatable."),
    click.option("--lowest", metavar="FILE|COLUMN", help="Units that are already committed."),
    click.option("--highest", metavar="FILE|COLUMN", help="The most units that are possible."),
    click.option("--today", metavar="FILE|COLUMN", help="Today's allocation, to compare with."),
)
plan_options = _shared.combined(
    click.option("--schedule", is_flag=True, help="Add an order in which to carry the plan out."),
    click.option("--curve", is_flag=True, help="Add the best performance at other budgets."),
    click.option("--robustness", is_flag=True, help="Add how the choices stand up to noise."),
    click.option(
        "--score-noise",
        type=_shared.NUMBER,
        default=0.1,
        help="Its standard deviation in scaled scores.",
    ),
    click.option(
        "--weight-noise",
        type=_shared.NUMBER,
        default=0.1,
        help="The same in the logarithm of weights.",
    ),
    click.option("--trials", type=int, default=200, help="How many noisy tables to optimise."),
    _shared.seed_option,
    click.option("--out", metavar="FILE", help="Write the plan as .csv, .xlsx or .json."),
    click.option("--plot", metavar="FILE", help="Draw the plan on one page: .png, .pdf or .svg."),
    _shared.json_option,
)
