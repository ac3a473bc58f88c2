"""The flags of `climb` and `optimize`."""

import os
from typing import NamedTuple

import click
import cloup

from .. import _shared
from .._amounts import amount_of, named_amounts

Budget = float | dict[str, float]  # by resource; empty if the flag was not given

# The flags that both commands have


def _budget(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> Budget:
    """Read one plain amount, or any number of them as NAME=AMOUNT."""
    if len(entries) == 1 and "=" not in entries[0]:
        return amount_of(entries[0], parameter)
    return named_amounts(entries, parameter)


def problem_options(budget_required: bool) -> _shared.Decorator:
    """Declare the table, and the flags that make a problem of it."""
    budget = cloup.option(
        "--budget",
        multiple=True,
        required=budget_required,
        callback=_budget,
        metavar="[NAME=]AMOUNT",
        help="Units to share, or money with --costs. Repeat it for several resources.",
    )
    return _shared.combined(
        cloup.argument("path", metavar="TABLE"),
        cloup.option_group(
            "The problem",
            budget,
            cloup.option(
                "--levels", type=int, default=5, help="A policy gets from 0 to levels-1 units."
            ),
            cloup.option(
                "--eta", type=_shared.NUMBER, default=3.0, help="How steeply a target responds."
            ),
            _shared.scenario_option("dilution"),
            _shared.scenario_option("aversion"),
        ),
    )


output_options = cloup.option_group(
    "Where the plan goes",
    cloup.option("--out", metavar="FILE", help="Write the plan as .csv, .xlsx or .json."),
    cloup.option("--plot", metavar="FILE", help="Draw the plan on one page: .png, .pdf or .svg."),
    _shared.json_option,
)
study_options = cloup.option_group(
    "Around the plan",
    cloup.option("--schedule", is_flag=True, help="Add an order in which to carry the plan out."),
    cloup.option("--curve", is_flag=True, help="Add the best performance at other budgets."),
    cloup.option("--robustness", is_flag=True, help="Add how the choices stand up to noise."),
    cloup.option(
        "--score-noise",
        type=_shared.NUMBER,
        default=0.1,
        help="The standard deviation of that noise in scaled scores.",
    ),
    cloup.option(
        "--weight-noise",
        type=_shared.NUMBER,
        default=0.1,
        help="The same in the logarithm of weights.",
    ),
    cloup.option("--trials", type=int, default=200, help="How many noisy tables to optimise."),
    _shared.seed_option,
)

# The flags of `climb`

climb_options = cloup.option_group(
    "The climbs",
    cloup.option(
        "--start",
        type=click.Choice(["uniform", "zero", "today"]),
        default="uniform",
        help="Where each climb begins: at random, with nothing funded, or at --today.",
    ),
    cloup.option("--runs", type=int, default=100, help="How many random starts to climb from."),
)

# The flags of `optimize`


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
    """Sort the entries of --floors or --at-least into numbers, a row or a file, and "today"."""
    numbers = []
    sources = []
    today = False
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
        help="Raise the mean of the targets, with any --aversion, or the lowest of them.",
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
proof_options = cloup.option_group(
    "The proof",
    cloup.option(
        "--tolerance", type=_shared.NUMBER, default=1e-5, help="The gap that counts as proven."
    ),
    cloup.option(
        "--time-limit",
        type=_shared.NUMBER,
        default=60.0,
        help="Seconds to spend closing the gap. --why and --alternatives each get as many again.",
    ),
)
