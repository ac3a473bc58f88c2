"""`nklandscape optimize` and `nklandscape climb`."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NoReturn

import click
import cloup

from ..._errors import InputError, whole_number
from .. import _shared
from ..tables._options import reading_options
from . import _options
from ._options import Budget, FloorEntries

if TYPE_CHECKING:
    from ...plans._optimize import Search
    from ...tables._table import Table

_DEFAULT_ALTERNATIVES = 3  # if only --within asks for them


@cloup.command()
@_options.problem_options(budget_required=False)
@_options.output_options
@reading_options
@_options.goal_options
@_options.reason_options
@_options.study_options
@_options.proof_options
def optimize(
    budget: Budget,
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
    if budget == {} and not least_budget:
        raise click.UsageError("Missing option '--budget'. With floors, --least-budget finds one.")
    if least_budget and objective == "worst":
        raise InputError("--least-budget and --objective worst are two objectives. Keep one.")
    if not time_limit >= 0:
        raise InputError(f"--time-limit must be 0 or more seconds; got {time_limit}.")

    from ...optimum._objectives import Performance, Saving
    from ...optimum.goals._alternatives import MOST_PLANS
    from ...optimum.goals._question import fraction
    from ...plans._goals import StatedGoals, with_goals
    from ...plans._optimize import Search, optimal_plan, worst_target
    from ...plans._plan import Decision
    from ...tables.cells._text import printable
    from ._request import PlanRequest, has_floors, is_given, watched

    tolerance = fraction("--tolerance", tolerance)
    within = fraction("--within", within)
    if alternatives is not None:
        alternatives = whole_number("--alternatives", alternatives, 1, MOST_PLANS)
    elif is_given("within"):
        alternatives = _DEFAULT_ALTERNATIVES
    else:
        alternatives = 0

    request = PlanRequest(**options, floors=floors.source, at_least=at_least.source)
    parts = {"floors": floors.given or at_least.given, "why": why, "alternatives": alternatives}
    table = request.read(
        parts=[name for name, wanted in parts.items() if wanted], inputs=[*at_most_one, *needs]
    )

    notes: list[str] = []
    if least_budget:
        if not (parts["floors"] or has_floors(table)):
            raise InputError(
                "--least-budget needs something to pay for: add --floors or --at-least."
            )
        budget = _open_budget(table, budget, notes)
    goals = StatedGoals(floors.numbers, at_least.numbers, floors.today, at_most_one, needs)
    decision = Decision.of(table, budget, levels, eta, **request.assumptions)
    decision = with_goals(decision, goals, options["encoding"], notes)
    if least_budget:
        aim = Saving(decision.budget.index(math.inf))
    elif objective == "worst":
        aim = worst_target(decision, notes)
    else:
        aim = Performance()

    # The notes are shown now, and join the table's own in the plan's files.
    for line in notes:
        _shared.note(printable(line))
    table = dataclasses.replace(table, notes=(*table.notes, *notes))
    decision = dataclasses.replace(decision, table=table)

    search = Search(aim, tolerance, time_limit, request.clock)
    try:
        with watched(request.clock.progress):
            plan = optimal_plan(decision, search, why, alternatives, within)
    except TimeoutError:
        _stop_without_plan(search)
    request.deliver(plan, search)


def _open_budget(table: "Table", budget: Budget, notes: list[str]) -> Budget:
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


def _stop_without_plan(search: "Search") -> NoReturn:
    """End a command whose search was stopped, by Ctrl-C or by its time limit, before any plan."""
    if search.interrupted:
        stopped = KeyboardInterrupt()
        stopped.add_note("No plan that meets the goals had been found yet.")
        raise stopped from None
    raise InputError(
        "Time ran out before a plan that meets the goals was found. There may well be "
        f"one: give a --time-limit above {search.seconds:g}."
    ) from None


@cloup.command()
@_options.problem_options(budget_required=True)
@_options.climb_options
@_options.output_options
@reading_options
@_options.study_options
def climb(budget: Budget, levels: int, eta: float, start: str, runs: int, **options: Any) -> None:
    """Climb a table of scores one unit at a time, as the paper does.

    TABLE is a CSV, TSV or Excel file. `nklandscape example` writes one to try.
    """
    from ...plans._climb import climbed_plan
    from ...plans._plan import Decision
    from ._request import PlanRequest, has_floors

    whole_number("--runs", runs, 1)
    request = PlanRequest(**options)
    decision = Decision.of(request.read(), budget, levels, eta, **request.assumptions)
    if has_floors(decision.table):
        raise InputError(
            "The table has floors, and a climb takes no goals. Use optimize, or delete them."
        )
    notes: list[str] = []
    plan = climbed_plan(decision, start, runs, request.noise.seed, notes)
    for line in notes:
        _shared.note(line)
    request.deliver(plan)
