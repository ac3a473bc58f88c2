"""The flags that `climb` and `optimize` share: the problem, and what to hand back."""

from typing import Any

import click
import cloup

from .. import _shared
from .._amounts import amount_of, named_amounts


def _budget(_: click.Context, parameter: click.Parameter, entries: tuple[str, ...]) -> Any:
    if len(entries) == 1 and "=" not in entries[0]:
        return amount_of(entries[0], parameter)
    return named_amounts(entries, parameter)


problem_options = _shared.combined(
    cloup.argument("path", metavar="TABLE"),
    cloup.option(
        "--budget",
        multiple=True,
        required=True,
        callback=_budget,
        metavar="[NAME=]AMOUNT",
        help="Units to share, or money with --costs. Repeat it for several resources.",
    ),
    cloup.option("--levels", type=int, default=5, help="A policy gets from 0 to levels-1 units."),
    cloup.option("--eta", type=_shared.NUMBER, default=3.0, help="How steeply a target responds."),
)
plan_options = _shared.combined(
    cloup.option("--schedule", is_flag=True, help="Add an order in which to carry the plan out."),
    cloup.option("--curve", is_flag=True, help="Add the best performance at other budgets."),
    cloup.option("--robustness", is_flag=True, help="Add how the choices stand up to noise."),
    cloup.option(
        "--score-noise",
        type=_shared.NUMBER,
        default=0.1,
        help="Its standard deviation in scaled scores.",
    ),
    cloup.option(
        "--weight-noise",
        type=_shared.NUMBER,
        default=0.1,
        help="The same in the logarithm of weights.",
    ),
    cloup.option("--trials", type=int, default=200, help="How many noisy tables to optimise."),
    _shared.seed_option,
    cloup.option("--out", metavar="FILE", help="Write the plan as .csv, .xlsx or .json."),
    cloup.option("--plot", metavar="FILE", help="Draw the plan on one page: .png, .pdf or .svg."),
    _shared.json_option,
)
