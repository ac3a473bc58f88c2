"""The flags that `climb` and `optimize` share: the problem, and what to hand back."""

import click
import cloup

from .. import _shared
from .._amounts import amount_of, named_amounts


def _budget(
    _: click.Context, parameter: click.Parameter, entries: tuple[str, ...]
) -> float | dict[str, float]:
    if len(entries) == 1 and "=" not in entries[0]:
        return amount_of(entries[0], parameter)
    return named_amounts(entries, parameter)


def problem_options(budget_required: bool) -> _shared.Decorator:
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
