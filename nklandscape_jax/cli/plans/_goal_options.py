"""The flags of `optimize` that state goals, and ask for a plan's reasons."""

import os
from typing import NamedTuple

import click
import cloup

from .. import _shared
from .._amounts import amount_of


class FloorEntries(NamedTuple):
    """What one flag says of floors.

    Attributes:
        numbers: A name or glob of targets, or None for all, with their floor.
        source: A row of the table or a file, for the table's reader.
        today: Whether today's performance is a floor.
    """

    numbers: list[tuple[str | None, float]]
    source: str | None
    today: bool

    @property
    def given(self) -> bool:
        return bool(self.numbers or self.source or self.today)


def _floors(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> FloorEntries:
    numbers, sources, today = [], [], False
    for entry in entries:
        name, equals, number = entry.rpartition("=")
        if parameter.name == "floors" and entry.strip().casefold() == "today":
            today = True
        elif os.path.isfile(entry) or not (equals or _is_number(entry)):
            sources.append(entry)
        else:
            numbers.append((name.strip() or None, amount_of(number, parameter)))
    if len(sources) > 1 or "" in sources:
        raise click.BadParameter("Give at most one row or file, and other floors as TARGET=NUMBER.")
    return FloorEntries(numbers, sources[0] if sources else None, today)


def _is_number(text: str) -> bool:
    try:
        _shared.NUMBER.convert(text.replace("−", "-"), None, None)
    except click.BadParameter:
        return False
    return True


goal_options = cloup.option_group(
    "Goals, which combine freely",
    cloup.option(
        "--floors",
        multiple=True,
        callback=_floors,
        metavar="[TARGET=]NUMBER|today|ROW|FILE",
        help="The least performance of the targets, from 0 to 1. Repeatable.",
    ),
    cloup.option(
        "--at-least",
        multiple=True,
        callback=_floors,
        metavar="[TARGET=]TOTAL|ROW|FILE",
        help="Floors as totals in the table's own units. Repeatable.",
    ),
    cloup.option(
        "--least-budget",
        is_flag=True,
        help="Find the least budget that meets the floors, in place of --budget.",
    ),
    cloup.option(
        "--objective",
        type=click.Choice(["mean", "worst"]),
        default="mean",
        help="Raise the weighted mean of the targets, or the lowest of them.",
    ),
    cloup.option(
        "--at-most-one",
        multiple=True,
        metavar="A,B,...|FILE",
        help="Fund at most one of these policies. A file has a group a row. Repeatable.",
    ),
    cloup.option(
        "--needs",
        multiple=True,
        metavar="A,B,...|FILE",
        help="Fund A only with B and any others. A file has a rule a row. Repeatable.",
    ),
)
reason_options = cloup.option_group(
    "Why this plan",
    cloup.option(
        "--why", is_flag=True, help="Add the loss if each policy is dropped or forced in."
    ),
    cloup.option(
        "--alternatives",
        type=int,
        metavar="N",
        help="Show N near-best plans, this one included, that differ as much as they can.",
    ),
    cloup.option(
        "--within",
        type=_shared.NUMBER,
        default=0.01,
        help="How far below the best they may be; with --least-budget, as a share of the budget.",
    ),
)
