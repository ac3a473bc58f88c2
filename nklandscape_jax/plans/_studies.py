"""What is worked out around a plan: its schedule, its budget curves and its robustness.

The last two are imported only when they are needed, since they load Optax and the engine.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ..analysis._schedule import ordered_steps
from ..optimum._choice import choose_optimizer
from ..optimum._clock import Clock
from ..optimum._host import Allocation, enough_for
from ..optimum._objectives import Performance, Saving
from ..optimum._search import maximize
from ..sampling._random import seed_key
from ._optimize import Search
from ._plan import Decision, Noise, Plan

if TYPE_CHECKING:
    from ..analysis._budget_curve import BudgetCurve

_POINTS_BY_HIGHS = 21


def with_studies(
    plan: Plan,
    asked: Collection[str],
    drawn: bool,
    noise: Noise,
    clock: Clock,
    search: Search | None,
) -> Plan:
    """Add studies to a plan, until an interrupt.

    Args:
        plan: The plan.
        asked: Which of "schedule", "curve" and "robustness" the user asked for.
        drawn: Whether the plan will be drawn. The page shows the last two in any case.
        noise: How to draw the noisy copies of the table.
        clock: The command's own.
        search: What found the plan, or None for a climb.
    """

    def add(plan: Plan, task: str, study: Callable[[Plan], Plan]) -> Plan:
        if not clock.left:
            return plan
        clock.progress.begin(task)
        return clock.wait_for(lambda: study(plan)) or plan

    if "schedule" in asked:
        plan = add(plan, "Ordering the steps", _with_schedule)
    if "curve" in asked or drawn:
        study = functools.partial(_with_curves, search=search, only_drawn="curve" not in asked)
        plan = add(plan, "Trying other budgets", study)
    if "robustness" in asked or drawn:
        # The noisy tables are an ensemble, which shows its own progress.
        plan = add(plan, "", functools.partial(_with_robustness, noise=noise))
    return plan


def without_unasked(plan: Plan, asked: Collection[str]) -> Plan:
    """Drop the studies that were made for the page alone."""
    caveats = dict(plan.caveats)
    if "curve" not in asked:
        plan = dataclasses.replace(plan, curves=())
        caveats.pop("curve", None)
    if "robustness" not in asked:
        plan = dataclasses.replace(plan, robustness=None)
        caveats.pop("robustness", None)
    return dataclasses.replace(plan, caveats=caveats)


def _with_schedule(plan: Plan) -> Plan:
    """Add an order of steps, and say if any of them breaks a goal."""
    host = plan.decision.host
    order = ordered_steps(host, plan.before.allocation, plan.after.allocation)
    plan = dataclasses.replace(plan, schedule=order)

    path = order.allocations[1:]
    below = sum(host.missed_floors(allocation).any() for allocation in path)
    broken = sum(host.broken_rules(allocation) > 0 for allocation in path)
    caveats = []
    if below:
        caveats.append(
            f"The order does not heed the floors: after {below:,} of its {len(path):,} steps some "
            "target is below its floor. They all hold at the end."
        )
    if broken:
        caveats.append(
            f"After {broken:,} of the steps a rule between policies is broken, as it is today or "
            "because some policies must change together."
        )
    if caveats:
        plan = plan.with_caveat("schedule", " ".join(caveats))
    return plan


def _with_curves(plan: Plan, search: Search | None, only_drawn: bool) -> Plan:
    """Add a budget curve for each resource, or for the first alone if it is only to be drawn."""
    decision = plan.decision
    n_curves = 1 if only_drawn else len(decision.budget)
    # HiGHS takes its objective and its time from the search, and a climb has none.
    job = "sketch" if only_drawn and search and search.seconds else "curve"
    if not search or choose_optimizer(decision.problem, job, plain=not plan.has_goals) == "jax":
        curves = [_curve_by_jax(plan, resource) for resource in range(n_curves)]
        return dataclasses.replace(plan, curves=tuple(curves))

    clock = search.clock.afresh(search.seconds)
    curves = []
    for resource in range(n_curves):
        turn = clock.share(1 / (n_curves - resource))
        curves.append(_curve_by_highs(plan, resource, search, turn))
    measure = "the worst target's performance" if plan.objective == "worst" else "the best"
    caveat = (
        f"Each point is {measure} among plans that meet the goals, from the least budget found."
    )
    return dataclasses.replace(plan, curves=tuple(curves)).with_caveat("curve", caveat)


def _curve_by_jax(plan: Plan, resource: int) -> "BudgetCurve":
    """Run `budget_curve`, and add what has been proven at the plan's own budget."""
    from ..analysis._budget_curve import budget_curve, tightened

    curve = budget_curve(plan.decision.problem, resource=resource)
    bound = plan.found.get("upper_bound")
    if not isinstance(bound, float):  # a climb proves nothing
        return curve
    budget = plan.decision.budget[resource]
    return tightened(curve, budget, plan.after.allocation, plan.after.performance, bound)


def _curve_by_highs(plan: Plan, resource: int, search: Search, clock: Clock) -> "BudgetCurve":
    """Run HiGHS at budgets from the least that meets the goals to the cost of everything."""
    from ..analysis._budget_curve import rising_curve

    own = plan.after.allocation
    unlimited = plan.decision.host.with_budget(resource, math.inf)
    least = maximize(unlimited, Saving(resource), search.tolerance, clock.share(0.2), hints=[own])
    latest = own if least.allocation is None else least.allocation
    budgets = _budgets_between(plan.decision, resource, latest, unlimited.highest)

    objective = Performance() if isinstance(search.objective, Saving) else search.objective
    heights = []
    bounds = []
    allocations = []
    for done, budget in enumerate(budgets.tolist()):
        clock.progress.task = f"Trying budget {done + 1} of {len(budgets)}"
        turn = clock.share(1 / (len(budgets) - done))
        host = unlimited.with_budget(resource, budget)
        found = maximize(host, objective, search.tolerance, turn, hints=[own, latest])
        if found.allocation is not None:
            latest = found.allocation
        heights.append(objective.shown(found.value))
        bounds.append(objective.shown(found.bound))
        allocations.append(latest)
    return rising_curve(budgets, np.array(heights), np.array(bounds), np.array(allocations))


def _budgets_between(
    decision: Decision, resource: int, cheapest: Allocation, dearest: Allocation
) -> Float[np.ndarray, " B"]:
    """List round budgets evenly between the costs of two allocations, and the plan's own."""
    low = enough_for(decision.host.spent(cheapest)[resource])
    high = enough_for(decision.host.spent(dearest)[resource])
    between = np.linspace(low, high, _POINTS_BY_HIGHS)[1:-1]
    if decision.table.resources:
        between = [float(f"{budget:.4g}") for budget in between]
    else:
        between = np.floor(between)  # whole units
    return np.unique([decision.budget[resource], low, *np.clip(between, low, high), high])


def _with_robustness(plan: Plan, noise: Noise) -> Plan:
    """Add how the best plan changes in noisy copies of the table."""
    from ..analysis._robustness import robustness, robustness_on_host

    problem = plan.decision.problem
    optimizer = choose_optimizer(problem, "trials", plain=True, copies=noise.trials)
    study = robustness_on_host if optimizer == "numpy" else robustness
    trials = study(
        seed_key(noise.seed),
        problem,
        plan.after.allocation,
        score_noise=noise.score_noise,
        weight_noise=noise.weight_noise,
        runs=noise.trials,
    )
    plan = dataclasses.replace(plan, robustness=trials, noise=noise)
    if plan.has_goals:
        caveat = (
            "The trials do not heed the goals: each takes the best mean performance within the "
            "budget, so the shortfall includes what the goals cost."
        )
        plan = plan.with_caveat("robustness", caveat)
    return plan
