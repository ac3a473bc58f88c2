"""The best plan for a decision, with its proof in words and the reasons that were asked for."""

import dataclasses
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..optimum._choice import choose_optimizer
from ..optimum._clock import Clock
from ..optimum._objectives import LowestSignal, Objective, Performance, Saving
from ..optimum._optimize import optimize
from ..optimum._search import NOTHING, Found
from ..optimum._solve import as_found, as_least_budget
from ..optimum.goals._alternatives import unlike_plans
from ..optimum.goals._question import Best, best_plan, counted_targets
from ..optimum.goals._reasons import binding_floors, reversals
from ..tables.cells._text import counted, listed, quoted
from ._plan import Decision, Json, Plan, amount

_BINDING_SECONDS = 10.0


class Search(NamedTuple):
    """What to make best, and how hard to try.

    Attributes:
        objective: What to raise.
        tolerance: The gap that counts as proven.
        seconds: The time that each task gets.
        clock: The command's own, which only an interrupt stops.
    """

    objective: Objective
    tolerance: float
    seconds: float
    clock: Clock

    def begin(self, task: str) -> Clock:
        """Announce a task, and start its clock."""
        self.clock.progress.begin(task)
        return self.clock.afresh(self.seconds)

    @property
    def interrupted(self) -> bool:
        return self.clock.progress.interrupted


def worst_target(decision: Decision, notes: list[str]) -> LowestSignal:
    """The objective that raises the lowest target, with a note on those that do not count."""
    targets = counted_targets(decision.host)
    others = [name for j, name in enumerate(decision.table.targets) if j not in targets]
    if others:
        notes.append(f"With no weight or no link, {listed(others)} cannot count as the worst.")
    return LowestSignal(targets)


def optimal_plan(
    decision: Decision, search: Search, why: bool, alternatives: int, within: float
) -> Plan:
    """Find the best plan and the floors that bind, and on request its reasons.

    Args:
        decision: The table, its budget and its goals.
        search: What to make best, and how hard to try.
        why: Whether to find what is lost if each policy is reversed.
        alternatives: How many near-best plans to find, the best included; or 0.
        within: How far below the best those may be.
    """
    host = decision.host
    best = _best(decision, search)
    plan = _with_proof(decision, search, best)

    clock = search.begin("Finding the floors that bind").share(0.25).within(_BINDING_SECONDS)
    binding = binding_floors(host, search.objective, best, search.tolerance, clock)
    plan = dataclasses.replace(plan, binding=binding)

    if why and not search.interrupted:
        clock = search.begin("Reversing policies")
        found = reversals(host, search.objective, best, search.tolerance, clock)
        plan = dataclasses.replace(plan, reversals=tuple(found))
        unsettled = sum(not reversal.settled for reversal in found)
        if unsettled:
            caveat = (
                f"The loss is known only as a range for {counted(unsettled, 'policy', 'policies')}"
                f". A --time-limit above {search.seconds:g} may settle more."
            )
            plan = plan.with_caveat("why", caveat)

    if alternatives and not search.interrupted:
        clock = search.begin("Finding alternatives")
        plans, finished = unlike_plans(
            host, search.objective, best.allocation, alternatives, within, search.tolerance, clock
        )
        plan = dataclasses.replace(plan, alternatives=tuple(map(decision.outcome, plans)))
        if not finished:
            caveat = "Time ran out, so there may be plans that differ more."
            plan = plan.with_caveat("alternatives", caveat)
        elif len(plans) < alternatives:
            caveat = (
                f"No other set of policies comes within {within:g} of the best. A wider --within "
                "may find more."
            )
            plan = plan.with_caveat("alternatives", caveat)
    return plan


def _best(decision: Decision, search: Search) -> Best:
    """Find the best plan, with the optimisers in the order that `choose_optimizer` gives.

    `solve` takes the same turns, but calls JAX directly, and returns what JAX proves
    without a copy on the host. Here JAX has a thread, so that Ctrl-C can cut short its compiling.
    """
    host = decision.host

    def run_jax() -> Found:
        return as_found(host, optimize(decision.problem, tolerance=search.tolerance))

    def ask_jax() -> Found:
        return search.clock.wait_for(run_jax) or NOTHING

    clock = search.begin("Finding the best plan")
    plain = isinstance(search.objective, Performance) and not host.has_goals
    known = NOTHING
    second_opinion = None
    if choose_optimizer(decision.problem, "command", plain=plain) == "jax":
        known = ask_jax()
        clock = clock.afresh(search.seconds)
    elif plain:
        second_opinion = ask_jax
    return best_plan(
        host,
        search.objective,
        search.tolerance,
        clock,
        known,
        names=decision.names,
        second_opinion=second_opinion,
    )


# What has been proven, for the record and in words


def _with_proof(decision: Decision, search: Search, best: Best) -> Plan:
    """Make a plan of the best allocation, with a verdict that suits the objective."""
    objective = search.objective
    proven = best.objective.settled(objective, search.tolerance)
    found: dict[str, Json] = {"upper_bound": best.performance.bound, "proven": proven}
    plan = Plan(decision, decision.outcome(best.allocation), found, verdict=[])

    if isinstance(objective, Saving):
        plan = _on_least_budget(plan, search, objective, best)
    elif isinstance(objective, LowestSignal):
        plan = _on_worst_target(plan, search, objective, best)
    else:
        return _on_mean(plan, search, best)

    plan.found["objective"] = plan.objective
    if proven and not best.performance.settled(Performance(), search.tolerance):
        gap = best.performance.bound - plan.after.performance
        plan.verdict.append(f"A plan that ties with this one may perform up to {gap:.6f} better.")
    return plan


def _on_mean(plan: Plan, search: Search, best: Best) -> Plan:
    _, value, bound = best.objective
    if plan.found["proven"]:
        verdict = f"Proven best: {_no_rival(plan)} beats this one by more than {_margin(search)}."
    else:
        verdict = (
            f"Not proven best: another allocation may be up to {bound - value:.6f} better, "
            f"and none exceeds {bound:.6f}. {_advice(search)}"
        )
    return dataclasses.replace(plan, verdict=[verdict])


def _on_worst_target(plan: Plan, search: Search, objective: LowestSignal, best: Best) -> Plan:
    value = objective.shown(best.objective.value)
    bound = objective.shown(best.objective.bound)
    lowest = objective.targets[plan.after.targets[objective.targets].argmin()]
    name = plan.decision.table.targets[lowest]
    if plan.found["proven"]:
        proof = f"Proven best: {_no_rival(plan)} raises the worst by more than {_margin(search)}."
    else:
        proof = (
            f"Not proven best: no allocation raises the worst above {bound:.6f}. {_advice(search)}"
        )
    return dataclasses.replace(
        plan,
        objective="worst",
        found=plan.found | {"worst": {"target": name, "performance": value, "upper_bound": bound}},
        verdict=[f"The worst target is {quoted(name)}, at {value:.6f}. {proof}"],
    )


def _on_least_budget(plan: Plan, search: Search, saving: Saving, best: Best) -> Plan:
    """Besides the verdict, the plan gets the least budget as its own."""
    decision = plan.decision
    least = as_least_budget(decision.host, saving, best, search.tolerance)
    cost = f"{amount(least.budget):,} ({decision.resources[saving.resource]})"
    if least.proven:
        verdict = (
            f"Proven least: the goals take a budget of {cost}, to within a share of "
            f"{_margin(search)}."
        )
    else:
        verdict = (
            f"Not proven least: a budget of {cost} meets the goals, and none below "
            f"{_rounded_down(least.lower_bound):,.8g} does. {_advice(search)}"
        )
    amounts = {"least_budget": amount(least.budget), "lower_bound": amount(least.lower_bound)}
    return dataclasses.replace(
        plan,
        decision=decision.with_budget(saving.resource, least.budget),
        objective="least budget",
        found=plan.found | amounts,
        verdict=[verdict],
    )


def _no_rival(plan: Plan) -> str:
    if plan.decision.host.has_goals:
        return "no allocation within the budget that meets the goals"
    return "no allocation within the budget"


def _margin(search: Search) -> str:
    """The tolerance as 0.00001, and not as 1e-05."""
    return f"{Decimal(str(search.tolerance)):f}"


def _advice(search: Search) -> str:
    if search.interrupted:
        return "The search was stopped early."
    return "A longer --time-limit or a wider --tolerance may settle it."


def _rounded_down(number: float) -> float:
    """Round to eight digits, so that the number is still a lower bound as it is printed."""
    unit = 1.0
    if number > 0:
        unit = 10.0 ** (math.floor(math.log10(number)) - 7)
    return float(np.floor(number / unit + 1e-6) * unit)
