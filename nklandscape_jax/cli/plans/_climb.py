"""`nklandscape climb`."""

from typing import Any

import click
import cloup

from ..._errors import whole_number
from .. import _shared
from .._cache import cache_compiled_programs
from ..tables._options import reading_options
from . import _options


@cloup.command()
@_options.problem_options(budget_required=True)
@cloup.option_group(
    "The climbs",
    cloup.option(
        "--start",
        type=click.Choice(["uniform", "zero", "today"]),
        default="uniform",
        help="Where each climb begins: at random, with nothing funded, or at --today.",
    ),
    cloup.option("--runs", type=int, default=100, help="How many random starts to climb from."),
)
@_options.output_options
@reading_options
@_options.study_options
def climb(
    budget: float | dict[str, float], levels: int, eta: float, start: str, runs: int, **options: Any
) -> None:
    """Climb a table of scores one unit at a time, as the paper does.

    TABLE is a CSV, TSV or Excel file. `nklandscape example` writes one to try.
    """
    cache_compiled_programs()
    from ...plans._climb import climbed_plan
    from ...plans._decision import Decision
    from ._request import PlanRequest

    whole_number("--runs", runs, 1)
    request, notes = PlanRequest(**options), []
    decision = Decision.of(request.read(), budget, levels, eta)
    plan = climbed_plan(decision, start, runs, request.noise.seed, notes)
    for line in notes:
        _shared.note(line)
    request.deliver(plan)
