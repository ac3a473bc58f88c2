"""Plans that are nearly as good as the best, and as unlike it as can be."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._errors import whole_number
from ..._jax._arrays import Numbers
from ..._public import public
from ...model._problem import Problem, require_concrete
from .._clock import Clock, Progress
from .._host import Allocation, HostProblem
from .._objectives import Difference, Objective, Performance
from .._search import AtLeast, maximize
from ._arguments import LOG, ObjectiveName, Rules, fraction, named_objective, with_goals
from ._best import best_plan

MOST_PLANS = 100


@public
class Alternatives(NamedTuple):
    """One row a plan, the best first.

    Attributes:
        allocations: The units of each policy.
        performance: Each plan's F, or with `objective="worst"` its lowest target's f.
    """

    allocations: Int[np.ndarray, "P N"]
    performance: Float[np.ndarray, " P"]


def alternatives(
    problem: Problem,
    count: int = 3,
    within: float = 0.01,
    *,
    floors: Numbers | None = None,
    objective: ObjectiveName = "mean",
    at_most_one: Rules | None = None,
    needs: Rules | None = None,
    tolerance: float = 1e-4,
    time_limit: float = 60.0,
) -> Alternatives:
    """Find near-best plans that differ as much as they can in what they fund. Not traceable.

    Two plans differ by the number of policies that only one of them funds. The search begins with
    the best plan, and adds each time the one that differs most from the nearest of those before
    it. There are fewer than `count` if no other set of policies comes near enough, or if time
    runs out, which is logged.

    Args:
        problem: The problem.
        count: How many plans to return, the best included; at most 100.
        within: How far a plan's performance may lie below the best.
        floors: The least performance of the targets, as in `solve`.
        objective: "mean" or "worst", as in `solve`.
        at_most_one: Groups of policies, as in `solve`.
        needs: Pairs of policies, as in `solve`.
        tolerance: The gap at which a performance counts as the best.
        time_limit: Seconds for all the searches together.

    Returns:
        `Alternatives`, with the `allocations` and the `performance` of each, the best first.

    Examples:
        >>> problem = nk.Problem([[1.0, 0.99, 0.2]], [1], budget=1, levels=2)
        >>> nk.alternatives(problem, count=3, within=0.01).allocations.tolist()
        [[1, 0, 0], [0, 1, 0]]
    """
    require_concrete(problem, "alternatives")
    count, within = whole_number("count", count, 1, MOST_PLANS), fraction("within", within)
    tolerance = fraction("tolerance", tolerance)
    clock = Clock(time_limit, Progress("Finding the best plan"))
    host = with_goals(problem, floors, at_most_one, needs)
    aim = named_objective(objective, host)
    with clock.progress:
        best = best_plan(host, aim, tolerance, clock.share(0.5 if count > 1 else 1))
        plans, finished = unlike_plans(host, aim, best.allocation, count, within, tolerance, clock)
    if not (finished and best.objective.settled(aim, tolerance)):
        LOG.warning("Time ran out: there may be better plans, or ones that differ more.")
    plans.sort(key=lambda x: -round(aim.value(host, x), 12))
    return Alternatives(np.array(plans), np.array([aim.shown(aim.value(host, x)) for x in plans]))


def unlike_plans(
    host: HostProblem,
    objective: Objective,
    best: Allocation,
    count: int,
    within: float,
    tolerance: float,
    clock: Clock,
) -> tuple[list[Allocation], bool]:
    """`best` and then the others from the better to the worse; and whether time sufficed."""
    near = AtLeast(objective, objective.lowered(objective.value(host, best), within) - 1e-12)
    plans, finished = [best], True
    while len(plans) < count:
        clock.progress.task = f"Finding plan {len(plans) + 1} of {count}"
        turn, difference = clock.share(1 / (count - len(plans))), Difference(tuple(plans))
        far = maximize(host, difference, 0.0, turn.share(0.7), hints=plans, keep=[near])
        finished &= far.settled(difference, 0.0)
        if far.allocation is None or not far.value:
            break
        # Of the plans that differ so much, take the best, and of those the one with the best F.
        x, keep = far.allocation, [near, AtLeast(difference, far.value)]
        x = _improved(host, objective, x, keep, tolerance, turn.share(0.8))
        if (tied := objective.holding(host, x)) is not None:
            x = _improved(tied, Performance(), x, keep, tolerance, turn)
        plans.append(x)
    return [best, *sorted(plans[1:], key=lambda x: -objective.value(host, x))], finished


def _improved(
    host: HostProblem,
    objective: Objective,
    x: Allocation,
    keep: list[AtLeast],
    tolerance: float,
    clock: Clock,
) -> Allocation:
    better = maximize(host, objective, tolerance, clock, hints=[x], keep=keep).allocation
    return x if better is None else better
