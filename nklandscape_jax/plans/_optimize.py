"""The best plan for a decision, with its proof in words and the reasons that were asked for."""

import dataclasses
import functools
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..optimum._clock import Clock
from ..optimum._objectives import LowestSignal, Objective, Performance, Saving
from ..optimum._search import NOTHING, Found
from ..optimum._solve import optimized
from ..optimum.goals._alternatives import unlike_plans
from ..optimum.goals._arguments import counted_targets
from ..optimum.goals._best import Best, best_plan
from ..optimum.goals._least_budget import cheapest
from ..optimum.goals._reasons import binding_floors, reversals
from ..tables.cells._text import counted, listed, quoted
from ._decision import Decision, amount
from ._plan import Json, Plan

# A command runs once and pays for all its compiling, so HiGHS goes first on larger problems.
_HIGHS_FIRST = 50_000  # links
_BINDING_SECONDS = 10.0


class Search(NamedTuple):
    """What to make best, and how hard to try. Each question gets `seconds` of its own."""

    objective: Objective
    tolerance: float
    seconds: float
    clock: Clock

    def for_task(self, task: str) -> Clock:
        self.clock.progress.task, self.clock.progress.detail = task, ""
        return self.clock.afresh(self.seconds)


def worst_target(decision: Decision, notes: list[str]) -> LowestSignal:
    """The objective that raises the lowest target, with a note on those that do not count."""
    targets = counted_targets(decision.host)
    if others := [name for j, name in enumerate(decision.table.targets) if j not in targets]:
        notes.append(f"With no weight or no link, {listed(others)} cannot count as the worst.")
    return LowestSignal(targets)


def optimal_plan(
    decision: Decision, search: Search, why: bool, alternatives: int, within: float
) -> Plan:
    """The best plan, which floors bind, and on request its reversals and alternatives."""
    host, (objective, tolerance, seconds, clock) = decision.host, search
    best = _best(decision, search)
    plan = _with_proof(decision, search, best)
    brief = search.for_task("Finding the floors that bind").share(0.25).within(_BINDING_SECONDS)
    plan = dataclasses.replace(
        plan, binding=binding_floors(host, objective, best, tolerance, brief)
    )
    if why and not clock.progress.interrupted:
        found = reversals(host, objective, best, tolerance, search.for_task("Reversing policies"))
        plan = dataclasses.replace(plan, reversals=tuple(found))
        if count := sum(not reversal.settled for reversal in found):
            plan.caveats["why"] = (
                f"The loss is known only as a range for {counted(count, 'policy', 'policies')}. "
                f"A --time-limit above {seconds:g} may settle more."
            )
    if alternatives and not clock.progress.interrupted:
        turn = search.for_task("Finding alternatives")
        plans, finished = unlike_plans(
            host, objective, best.allocation, alternatives, within, tolerance, turn
        )
        plan = dataclasses.replace(plan, alternatives=tuple(map(decision.outcome, plans)))
        if not finished:
            plan.caveats["alternatives"] = "Time ran out, so there may be plans that differ more."
        elif len(plans) < alternatives:
            plan.caveats["alternatives"] = (
                f"No other set of policies comes within {within:g} of the best. A wider --within "
                "may find more."
            )
    return plan


def _best(decision: Decision, search: Search) -> Best:
    host, (objective, tolerance, seconds, clock) = decision.host, search

    def from_optimize() -> Found:
        work = functools.partial(optimized, decision.problem, tolerance)
        found = clock.afresh().wait_for(work) or NOTHING
        x = found.allocation
        return NOTHING if x is None else NOTHING.joined(Found.at(objective, host, x, found.bound))

    timed = search.for_task("Finding the best plan")
    known, second_opinion = NOTHING, None
    if isinstance(objective, Performance) and not host.has_goals:
        if np.count_nonzero(host.slopes) <= _HIGHS_FIRST:
            second_opinion = from_optimize
        else:
            known, timed = from_optimize(), clock.afresh(seconds)
    names = decision.names
    return best_plan(
        host, objective, tolerance, timed, known, names=names, second_opinion=second_opinion
    )


def _with_proof(decision: Decision, search: Search, best: Best) -> Plan:
    objective, tolerance = search.objective, search.tolerance
    after, margin = decision.outcome(best.allocation), f"{Decimal(str(tolerance)):f}"
    value, bound = objective.shown(best.objective.value), objective.shown(best.objective.bound)
    proven = best.objective.settled(objective, tolerance)
    found: dict[str, Json] = {"upper_bound": best.performance.bound, "proven": proven}
    meets = " that meets the goals" if decision.host.has_goals else ""
    advice = "A longer --time-limit or a wider --tolerance may settle it."
    if search.clock.progress.interrupted:
        advice = "The search was stopped early."

    if isinstance(objective, Saving):
        least = cheapest(decision.host, objective, best, tolerance)
        resource = decision.resources[objective.resource]
        decision, kind = decision.with_budget(objective.resource, least.budget), "least budget"
        found |= {"least_budget": amount(least.budget), "lower_bound": amount(least.lower_bound)}
        cost = f"{amount(least.budget):,} ({resource})"
        verdict = (
            f"Proven least: the goals take a budget of {cost}, to within a share of {margin}."
            if proven
            else f"Not proven least: a budget of {cost} meets the goals, and none below "
            f"{_rounded_down(least.lower_bound):,.8g} does. {advice}"
        )
    elif isinstance(objective, LowestSignal):
        kind, lowest = "worst", objective.targets[after.targets[objective.targets].argmin()]
        name = decision.table.targets[lowest]
        found["worst"] = {"target": name, "performance": value, "upper_bound": bound}
        verdict = f"The worst target is {quoted(name)}, at {value:.6f}. " + (
            f"Proven best: no allocation within the budget{meets} raises the worst by more than "
            f"{margin}."
            if proven
            else f"Not proven best: no allocation raises the worst above {bound:.6f}. {advice}"
        )
    else:
        kind = "mean"
        verdict = (
            f"Proven best: no allocation within the budget{meets} beats this one by more than "
            f"{margin}."
            if proven
            else f"Not proven best: another allocation may be up to {bound - value:.6f} better, "
            f"and none exceeds {bound:.6f}. {advice}"
        )
    lines = [verdict]
    if kind != "mean":
        found["objective"] = kind
        if proven and not best.performance.settled(Performance(), tolerance):
            gap = best.performance.bound - after.performance
            lines.append(f"A plan that ties with this one may perform up to {gap:.6f} better.")
    return Plan(decision, after, found, lines, kind)


def _rounded_down(number: float) -> float:
    """To eight digits, so that it is still a lower bound as it is printed."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 7) if number > 0 else 1.0
    return float(np.floor(number / unit + 1e-6) * unit)
