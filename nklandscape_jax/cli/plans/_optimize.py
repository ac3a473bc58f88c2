"""`nklandscape optimize`."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import click
import cloup

from ..._errors import InputError, whole_number
from .. import _shared
from .._cache import cache_compiled_programs
from ..tables._options import reading_options
from . import _options
from ._goal_options import FloorEntries, goal_options, reason_options

if TYPE_CHECKING:
    from ...tables._table import Table


@cloup.command()
@_options.problem_options(budget_required=False)
@_options.output_options
@reading_options
@goal_options
@reason_options
@_options.study_options
@cloup.option_group(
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
def optimize(
    budget: float | dict[str, float],
    levels: int,
    eta: float,
    floors: FloorEntries,
    at_least: FloorEntries,
    least_budget: bool,
    objective: str,
    at_most_one: tuple[str, ...],
    needs: tuple[str, ...],
    why: bool,
    alternatives: int | None,
    within: float,
    tolerance: float,
    time_limit: float,
    **options: Any,
) -> None:
    """Find the best allocation for a table of scores, with a proof.

    TABLE is a CSV, TSV or Excel file. `nklandscape example` writes one to try.
    """
    floored = floors.given or at_least.given
    if budget == {} and not least_budget:
        raise click.UsageError("Missing option '--budget'. With floors, --least-budget finds one.")
    if least_budget and not floored:
        raise InputError("--least-budget needs something to pay for: add --floors or --at-least.")
    if least_budget and objective == "worst":
        raise InputError("--least-budget and --objective worst are two objectives. Keep one.")
    if not time_limit >= 0:
        raise InputError(f"--time-limit must be 0 or more seconds; got {time_limit}.")

    cache_compiled_programs()
    from ...optimum._objectives import Performance, Saving
    from ...optimum.goals._alternatives import MOST_PLANS
    from ...optimum.goals._arguments import fraction
    from ...plans._decision import Decision
    from ...plans._goals import StatedGoals, with_goals
    from ...plans._optimize import Search, optimal_plan, worst_target
    from ...tables.cells._text import printable
    from ._progress import watched
    from ._request import PlanRequest, is_given

    tolerance, within = fraction("--tolerance", tolerance), fraction("--within", within)
    count = 3 if is_given("within") else 0
    if alternatives is not None:
        count = whole_number("--alternatives", alternatives, 1, MOST_PLANS)
    request = PlanRequest(**options, floors=floors.source, at_least=at_least.source)
    parts = {"floors": floored, "why": why, "alternatives": count}
    table = request.read([name for name in parts if parts[name]], [*at_most_one, *needs])

    notes: list[str] = []
    stated = _open_budget(table, budget, notes) if least_budget else budget
    goals = StatedGoals(floors.numbers, at_least.numbers, floors.today, at_most_one, needs)
    decision = Decision.of(table, stated, levels, eta)
    decision = with_goals(decision, goals, options["encoding"], notes)
    if least_budget:
        aim = Saving(decision.budget.index(math.inf))
    else:
        aim = worst_target(decision, notes) if objective == "worst" else Performance()
    for line in notes:
        _shared.note(printable(line))
    table = dataclasses.replace(table, notes=(*table.notes, *notes))
    decision = dataclasses.replace(decision, table=table)

    search = Search(aim, tolerance, time_limit, request.clock)
    try:
        with watched(request.clock.progress):
            plan = optimal_plan(decision, search, why, count, within)
    except TimeoutError:
        if not request.clock.progress.interrupted:
            raise InputError(
                "Time ran out before a plan that meets the goals was found. There may well be "
                f"one: give a --time-limit above {time_limit:g}."
            ) from None
        stopped = KeyboardInterrupt()
        stopped.add_note("No plan that meets the goals had been found yet.")
        raise stopped from None
    request.deliver(plan, search)


def _open_budget(
    table: "Table", budget: float | dict[str, float], notes: list[str]
) -> float | dict[str, float]:
    """The budget with no limit on the one resource whose least amount is to be found."""
    from ...tables.cells._text import key, listed

    if len(table.resources) <= 1:
        if budget != {}:
            notes.append("--least-budget finds the budget, so --budget was not used.")
        return math.inf
    given = {key(name) for name in budget} if isinstance(budget, dict) else set()
    missing = [name for name in table.resources if key(name) not in given]
    if len(missing) != 1 or not isinstance(budget, dict):
        raise InputError(
            f"--least-budget spares one of {listed(table.resources)}. Give --budget NAME=AMOUNT "
            "for each of the others, and none for that one."
        )
    return budget | {missing[0]: math.inf}
