"""Why this plan: what rests on each policy, and which floors hold it back."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._jax._arrays import Numbers
from ...model._problem import Problem, require_concrete
from .._clock import Clock, Progress
from .._host import Allocation, HostProblem
from .._objectives import Objective
from .._search import NOTHING, Found, maximize
from ._arguments import LOG, ObjectiveName, Rules, fraction, named_objective, with_goals
from ._best import Best, best_plan
from ._subsets import Goal, fewest, goals_of, with_only

_IMPOSSIBLE = Found(None, -np.inf, -np.inf)


class Reversal(NamedTuple):
    """What is lost if one policy is dropped from the plan, or forced into it.

    Attributes:
        least: No plan with that change loses less. It is infinite if there is no such plan.
        most: The loss of the best such plan that was found, or infinity.
        settled: Whether the two are within the tolerance.
        allocation: That plan, if any.
    """

    least: float
    most: float
    settled: bool
    allocation: Allocation | None


def replacement_costs(
    problem: Problem,
    *,
    floors: Numbers | None = None,
    objective: ObjectiveName = "mean",
    at_most_one: Rules | None = None,
    needs: Rules | None = None,
    tolerance: float = 1e-4,
    time_limit: float = 60.0,
) -> Float[np.ndarray, " N"]:
    """For each policy, find what the best plan loses if its fate is reversed. Not traceable.

    A policy that the best plan funds is dropped, and any other is given at least one unit. The
    rest of the plan is then chosen afresh. A loss near 0 marks a policy that others can stand in
    for, and a large one a choice that is essential.

    Args:
        problem: The problem.
        floors: The least performance of the targets, as in `solve`.
        objective: "mean" or "worst", as in `solve`.
        at_most_one: Groups of policies, as in `solve`.
        needs: Pairs of policies, as in `solve`.
        tolerance: How far each loss may be off.
        time_limit: Seconds for all the searches together.

    Returns:
        (N,) losses of F, or with `objective="worst"` of the lowest target's f. A loss is infinite
        where the limits, the budget or the goals forbid the reversal, and NaN where time ran out.

    Examples:
        >>> problem = nk.Problem([[1.0, 0.5, 0.5]], [1], budget=2, levels=2)
        >>> nk.replacement_costs(problem).round(3).tolist()
        [0.072, 0.0, 0.0]
    """
    require_concrete(problem, "replacement_costs")
    tolerance = fraction("tolerance", tolerance)
    clock = Clock(time_limit, Progress("Finding the best plan"))
    host = with_goals(problem, floors, at_most_one, needs)
    aim = named_objective(objective, host)
    with clock.progress:
        best = best_plan(host, aim, tolerance, clock.share(0.5))
        found = reversals(host, aim, best, tolerance, clock)
    if missing := sum(not reversal.settled for reversal in found):
        LOG.warning("Time ran out for %d policies, whose losses are NaN.", missing)
    return np.array([reversal.most if reversal.settled else np.nan for reversal in found])


def reversals(
    host: HostProblem, objective: Objective, best: Best, tolerance: float, clock: Clock
) -> list[Reversal]:
    """One for each policy, with its losses in the objective as users know it."""
    plan, count = best.allocation, len(best.allocation)
    found = [NOTHING._replace(bound=best.objective.bound)] * count
    precision = max(tolerance, 1e-6)

    def unsettled() -> list[int]:
        funded_first = np.argsort(plan == 0, kind="stable").tolist()
        return [i for i in funded_first if not found[i].settled(objective, precision)]

    # Most searches are quick, so at first each may take several times its share of the time.
    for shares in (4, 1):
        for done, i in enumerate(waiting := unsettled()):
            clock.progress.task = f"Reversing policy {done + 1:,} of {len(waiting):,}"
            if (changed := _reversed(host, plan, i)) is None:
                found[i] = _IMPOSSIBLE
            elif clock.left:
                turn = clock.within(max(clock.left * shares / (len(waiting) - done), 0.25))
                hints = [np.clip(plan, changed.lowest, changed.possible)]
                found[i] = maximize(changed, objective, tolerance, turn, found[i], hints=hints)
                if (other := found[i].allocation) is not None:  # it may reverse others too
                    for k in np.flatnonzero((other > 0) != (plan > 0)):
                        found[k] = found[k].joined(found[i]._replace(bound=np.inf))

    def loss(value: float) -> float:
        if value == -np.inf:
            return np.inf
        top = best.objective.value
        return abs(objective.shown(top) - objective.shown(min(value, top)))

    return [
        Reversal(loss(x.bound), loss(x.value), x.settled(objective, precision), x.allocation)
        for x in found
    ]


def _reversed(host: HostProblem, plan: Allocation, policy: int) -> HostProblem | None:
    """The problem with one policy dropped or forced in, unless its own limits forbid that."""
    lowest, possible = host.lowest.copy(), host.possible.copy()
    if plan[policy]:
        possible[policy] = 0
    else:
        lowest[policy] = 1
    if lowest[policy] > possible[policy] or host.overspent(lowest).any():
        return None
    return dataclasses.replace(host, lowest=lowest, possible=possible)


def binding_floors(
    host: HostProblem, objective: Objective, best: Best, tolerance: float, clock: Clock
) -> dict[int, bool | None]:
    """For each target with a floor, whether the floor binds; None where time ran out.

    The floors that bind account for the result by themselves, and without any one of them a
    better plan would do. Of two floors that stand in for each other, the tighter is named.
    """
    rules = [goal for goal in goals_of(host) if goal.field != "floors"]
    spare = host.slopes @ best.allocation - host.floors
    floors = [Goal("floors", j) for j in sorted(host.floored.tolist(), key=lambda j: -spare[j])]
    better: list[Allocation] = []  # than any plan that meets every floor
    beaten = best.objective.bound + 1e-9 * abs(best.objective.bound)

    def suffice(kept: list[Goal]) -> bool | None:
        relaxed = with_only(host, [*rules, *kept])
        if any(relaxed.allows(x) for x in better):
            return False
        if not clock.left:
            return None
        turn = clock.share(max(1 / len(floors), 0.1))
        found = maximize(
            relaxed, objective, tolerance, turn, hints=[best.allocation], enough=beaten
        )
        if found.allocation is not None and found.value > beaten:
            better.append(found.allocation)
            return False
        return found.settled(objective, tolerance) or None

    needed = fewest(floors, suffice)
    return {goal.place: (needed[goal] or None) if goal in needed else False for goal in floors}
