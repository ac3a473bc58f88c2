"""What is worked out around a plan: its schedule, its budget curves and its robustness."""

import dataclasses
import functools
import math
from collections.abc import Collection
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ..analysis._schedule import ordered_steps
from ..engine._stream import seed_key
from ..model._performance import shares, slopes
from ..model._problem import Problem
from ..optimum._clock import Clock
from ..optimum._host import Allocation, HostProblem, enough_for
from ..optimum._objectives import Performance, Saving
from ..optimum._search import maximize
from ..optimum._variants import Variants, is_tiny
from ._optimize import Search
from ._plan import Noise, Plan

if TYPE_CHECKING:
    from ..analysis._budget_curve import BudgetCurve
    from ..analysis._robustness import Robustness

_POINTS_BY_HIGHS = 21


def with_studies(
    plan: Plan,
    asked: Collection[str],
    drawn: bool,
    noise: Noise,
    clock: Clock,
    search: Search | None,
) -> Plan:
    """Add the studies that were asked for or that the page draws, until an interrupt.

    `search` is what found the plan, or None for a climb.
    """
    studies = {  # the noisy tables are an ensemble, which shows its own progress
        "schedule": ("Ordering the steps", _with_schedule),
        "curve": ("Trying other budgets", lambda plan: _with_curves(plan, asked, search)),
        "robustness": ("", lambda plan: _with_robustness(plan, noise)),
    }
    for name, (task, study) in studies.items():
        if clock.left and (name in asked or (drawn and name != "schedule")):
            clock.progress.task, clock.progress.detail = task, ""
            plan = clock.wait_for(functools.partial(study, plan)) or plan
    return plan


def only(plan: Plan, asked: Collection[str]) -> Plan:
    """Without the studies that were made for the page alone."""
    unasked = {"curve", "robustness"}.difference(asked)
    return dataclasses.replace(
        plan,
        curves=plan.curves if "curve" in asked else (),
        robustness=plan.robustness if "robustness" in asked else None,
        caveats={name: text for name, text in plan.caveats.items() if name not in unasked},
    )


def _with_caveat(plan: Plan, study: str, text: str) -> Plan:
    return dataclasses.replace(plan, caveats=plan.caveats | {study: text}) if text else plan


def _with_schedule(plan: Plan) -> Plan:
    host = plan.decision.host
    order = ordered_steps(host, plan.before.allocation, plan.after.allocation)
    lines, path = [], order.allocations[1:]
    if below := sum(host.missed_floors(x).any() for x in path):
        lines.append(
            f"The order does not heed the floors: after {below:,} of its {len(path):,} steps some "
            "target is below its floor. They all hold at the end."
        )
    if broken := sum(host.broken_rules(x) > 0 for x in path):
        lines.append(
            f"After {broken:,} of the steps a rule between policies is broken, as it is today or "
            "because some policies must change together."
        )
    return _with_caveat(dataclasses.replace(plan, schedule=order), "schedule", " ".join(lines))


def _with_curves(plan: Plan, asked: Collection[str], search: Search | None) -> Plan:
    from ..analysis._budget_curve import budget_curve, tightened

    decision, after, bound = plan.decision, plan.after, plan.found.get("upper_bound")
    resources = len(decision.budget) if "curve" in asked else 1  # the page shows the first
    # A picture needs few points, and HiGHS proves those sooner than JAX compiles.
    sketch = "curve" not in asked and is_tiny(decision.host, 1)
    if search is not None and (plan.has_goals or (sketch and search.seconds)):
        clock = search.clock.afresh(search.seconds)
        turns = ((r, clock.share(1 / (resources - r))) for r in range(resources))
        curves = [_curve_by_highs(plan, r, search, turn) for r, turn in turns]
        measure = "the worst target's performance" if plan.objective == "worst" else "the best"
        text = (
            f"Each point is {measure} among plans that meet the goals, from the least budget found."
        )
        plan = _with_caveat(plan, "curve", text)
    else:
        curves = [budget_curve(decision.problem, resource=r) for r in range(resources)]
        if isinstance(bound, float):
            proof = after.allocation, after.performance, bound
            curves = [
                tightened(*pair, *proof) for pair in zip(curves, decision.budget, strict=False)
            ]
    return dataclasses.replace(plan, curves=tuple(curves))


def _curve_by_highs(plan: Plan, resource: int, search: Search, clock: Clock) -> "BudgetCurve":
    """HiGHS at even steps from the least budget that meets the goals to the cost of everything."""
    from ..analysis._budget_curve import rising_curve

    host, own = plan.decision.host.with_budget(resource, math.inf), plan.decision.budget[resource]
    objective = Performance() if isinstance(search.objective, Saving) else search.objective
    plans = [plan.after.allocation]
    least = maximize(host, Saving(resource), search.tolerance, clock.share(0.2), hints=plans)
    plans.append(plans[0] if least.allocation is None else least.allocation)
    low, high = (enough_for(host.spent(x)[resource]) for x in (plans[1], host.highest))
    between = np.linspace(low, high, _POINTS_BY_HIGHS)[1:-1]
    between = (
        [float(f"{b:.4g}") for b in between] if plan.decision.table.resources else between // 1
    )
    budgets = np.unique([own, *np.clip([low, *between, high], low, high)])

    rows = []
    for done, budget in enumerate(budgets.tolist()):
        clock.progress.task = f"Trying budget {done + 1} of {len(budgets)}"
        turn, there = clock.share(1 / (len(budgets) - done)), host.with_budget(resource, budget)
        found = maximize(there, objective, search.tolerance, turn, hints=[plans[0], plans[-1]])
        plans.append(plans[-1] if found.allocation is None else found.allocation)
        rows.append((objective.shown(found.value), objective.shown(found.bound), plans[-1]))
    return rising_curve(budgets, *(np.array(column) for column in zip(*rows, strict=True)))


def _with_robustness(plan: Plan, noise: Noise) -> Plan:
    from ..analysis._robustness import robustness

    key, decision = seed_key(noise.seed), plan.decision
    host = dataclasses.replace(decision.host, needs=())
    if is_tiny(host, noise.trials):
        trials = _robustness_on_host(key, decision.problem, host, plan.after.allocation, noise)
    else:
        trials = robustness(
            key,
            decision.problem,
            plan.after.allocation,
            score_noise=noise.score_noise,
            weight_noise=noise.weight_noise,
            runs=noise.trials,
        )
    text = (
        "The trials do not heed the goals: each takes the best mean performance within the budget, "
        "so the shortfall includes what the goals cost."
    )
    plan = dataclasses.replace(plan, robustness=trials, noise=noise)
    return _with_caveat(plan, "robustness", text if plan.has_goals else "")


def _robustness_on_host(
    key: PRNGKeyArray, problem: Problem, host: HostProblem, plan: Allocation, noise: Noise
) -> "Robustness":
    """`robustness` on the same noisy tables, of which only the drawing is compiled."""
    from ..analysis._robustness import Robustness, perturbed

    def draw(problem: Problem, sizes: Array, key: Array, run: Array) -> tuple[Array, Array]:
        noisy = perturbed(problem, sizes, jax.random.fold_in(key, run))
        return slopes(noisy).T, shares(noisy)

    sizes = np.array([noise.score_noise, noise.weight_noise], problem.impacts.dtype)
    hasty = {"xla_backend_optimization_level": 0}  # a tenth of the time, for a program run once
    every = jax.jit(jax.vmap(draw, (None, None, None, 0)), compiler_options=hasty)
    drawn = every(problem, sizes, key, np.arange(noise.trials))
    variants = Variants(host, *(np.asarray(array, np.float64) for array in drawn))
    best = variants.best(np.minimum(plan, host.highest))
    loss = variants.performance(best[:, None]) - variants.performance(plan[None, None])
    return Robustness((best > 0).mean(axis=0), best.mean(axis=0), loss[:, 0].clip(0))
