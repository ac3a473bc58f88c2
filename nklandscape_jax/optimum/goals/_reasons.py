"""Why this plan: what rests on each policy, and which floors hold it back."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Numbers
from ...model._problem import Problem
from .._clock import Clock
from .._host import Allocation, Goal, HostProblem
from .._objectives import Objective
from .._search import IMPOSSIBLE, NOTHING, maximize
from ._conflict import fewest
from ._question import LOG, Best, ObjectiveName, Question, Rules, best_plan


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
    question = Question(
        "replacement_costs", problem, floors, objective, at_most_one, needs, tolerance, time_limit
    )
    clock = question.clock
    with clock.progress:
        best = best_plan(question.host, question.objective, question.tolerance, clock.share(0.5))
        found = reversals(question.host, question.objective, best, question.tolerance, clock)

    losses = np.array([reversal.most for reversal in found])
    unsettled = np.array([not reversal.settled for reversal in found])
    if unsettled.any():
        LOG.warning("Time ran out for %d policies, whose losses are NaN.", unsettled.sum())
    return np.where(unsettled, np.nan, losses)


def reversals(
    host: HostProblem, objective: Objective, best: Best, tolerance: float, clock: Clock
) -> list[Reversal]:
    """Reverse each policy in turn, and search again. Losses are in the objective as it is shown."""
    plan = best.allocation
    funded = plan > 0
    funded_first = np.argsort(~funded, kind="stable").tolist()
    precision = max(tolerance, 1e-6)
    # For each policy, what is known of the plans that reverse it. None beats the best of all.
    found = [NOTHING._replace(bound=best.objective.bound)] * len(plan)

    def search(policy: int, seconds: float) -> None:
        changed = _reversed(host, plan, policy)
        if changed is None:
            found[policy] = IMPOSSIBLE
            return
        if not clock.left:
            return
        hint = np.clip(plan, changed.lowest, changed.possible)
        turn = clock.within(seconds)
        result = maximize(changed, objective, tolerance, turn, found[policy], hints=[hint])
        found[policy] = result
        if result.allocation is not None:  # it may reverse other policies too
            for other in np.flatnonzero((result.allocation > 0) != funded):
                found[other] = found[other].joined(result._replace(bound=np.inf))

    # Most searches are quick, so in the first round each may take several times its fair share.
    for fair_shares in (4, 1):
        waiting = [i for i in funded_first if not found[i].settled(objective, precision)]
        for done, policy in enumerate(waiting):
            clock.progress.task = f"Reversing policy {done + 1:,} of {len(waiting):,}"
            fair_share = clock.left / (len(waiting) - done)
            search(policy, seconds=max(fair_shares * fair_share, 0.25))

    def loss(value: float) -> float:
        if value == -np.inf:
            return np.inf
        top = best.objective.value
        return abs(objective.shown(top) - objective.shown(min(value, top)))

    return [
        Reversal(
            least=loss(result.bound),
            most=loss(result.value),
            settled=result.settled(objective, precision),
            allocation=result.allocation,
        )
        for result in found
    ]


def _reversed(host: HostProblem, plan: Allocation, policy: int) -> HostProblem | None:
    """The problem with one policy dropped or forced in, unless its own limits forbid that."""
    lowest = host.lowest.copy()
    possible = host.possible.copy()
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
    rules = [goal for goal in host.goals if goal.field != "floors"]
    leeway = host.signal(best.allocation) - host.floors
    loosest_first = sorted(host.floored.tolist(), key=lambda target: -leeway[target])
    floors = [Goal("floors", target) for target in loosest_first]
    to_beat = best.objective.bound + 1e-9 * abs(best.objective.bound)
    better_plans: list[Allocation] = []  # than any that meets every floor

    def account_for_result(kept: list[Goal]) -> bool | None:
        """Whether no better plan meets these floors, or None if time ran out."""
        relaxed = host.with_only([*rules, *kept])
        if any(relaxed.allows(plan) for plan in better_plans):
            return False
        if not clock.left:
            return None
        turn = clock.share(max(1 / len(floors), 0.1))
        found = maximize(
            relaxed, objective, tolerance, turn, hints=[best.allocation], enough=to_beat
        )
        if found.allocation is not None and found.value > to_beat:
            better_plans.append(found.allocation)
            return False
        if found.settled(objective, tolerance):
            return True
        return None

    binds: dict[int, bool | None] = dict.fromkeys(loosest_first, False)
    for floor, shown_to_be_needed in fewest(floors, account_for_result).items():
        binds[floor.place] = True if shown_to_be_needed else None
    return binds
