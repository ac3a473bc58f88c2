"""The least budget that meets floors."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..._errors import InputError, whole_number
from ..._jax._arrays import Numbers
from ..._public import public
from ...model._problem import Problem, require_concrete
from .._clock import Clock, Progress
from .._host import HostProblem, enough_for
from .._objectives import Saving
from ._arguments import Rules, fraction, with_goals
from ._best import Best, best_plan


@public
class LeastBudget(NamedTuple):
    """The cheapest plan found that meets the goals, and how much cheaper any other could be.

    Attributes:
        budget: What the plan spends of the resource. Given as a budget, it pays for the plan.
        allocation: The units of each policy.
        lower_bound: No plan that meets the goals spends less.
        proven: Whether the budget is within the tolerance of the bound.
    """

    budget: float
    allocation: Int[np.ndarray, " N"]
    lower_bound: float
    proven: bool


def least_budget(
    problem: Problem,
    floors: Numbers,
    resource: int = 0,
    *,
    at_most_one: Rules | None = None,
    needs: Rules | None = None,
    tolerance: float = 1e-4,
    time_limit: float = 60.0,
) -> LeastBudget:
    """Find the least budget with which every target reaches its floor. Not traceable.

    Among plans that cost the same, it takes the one with the best F.

    Args:
        problem: The problem. Its own budget for the resource is ignored, and any others hold.
        floors: The least performance of every target, or (M,) of each, with 0 for no floor.
        resource: Which resource to spare, counted from 0.
        at_most_one: Groups of policies, of each of which at most one is funded.
        needs: Pairs of policies, of which the first is funded only if the second is.
        tolerance: The gap that counts as proven, as a share of the budget.
        time_limit: Seconds after which the cheapest plan so far is returned, unproven.

    Returns:
        A `LeastBudget`, with the `budget`, its `allocation`, a `lower_bound` and `proven`.

    Raises:
        ValueError: If no budget would do. The message names the goals that conflict.
        TimeoutError: If time runs out before any plan is found.

    Examples:
        >>> problem = nk.Problem([[1.0, 0.0], [0.0, 0.5]], [1, 1], budget=0, costs=[10, 25])
        >>> least = nk.least_budget(problem, floors=0.8)
        >>> least.budget, least.allocation.tolist(), least.proven
        (60.0, [1, 2], True)
    """
    require_concrete(problem, "least_budget")
    tolerance = fraction("tolerance", tolerance)
    clock = Clock(time_limit, Progress("Finding the least budget"))
    host = with_goals(problem, floors, at_most_one, needs)
    if (resource := whole_number("resource", resource, 0)) >= len(host.limits):
        raise InputError(f"resource must be from 0 to {len(host.limits) - 1}; got {resource}.")
    host, objective = host.with_budget(resource, math.inf), Saving(resource)
    with clock.progress:
        return cheapest(host, objective, best_plan(host, objective, tolerance, clock), tolerance)


def cheapest(host: HostProblem, objective: Saving, best: Best, tolerance: float) -> LeastBudget:
    """The result of a search for savings, in exact amounts."""
    budget = enough_for(host.spent(best.allocation)[objective.resource])
    exact = best.objective.settled(objective, 0.0)
    bound = budget if exact else objective.shown(best.objective.bound)
    return LeastBudget(budget, best.allocation, bound, best.objective.settled(objective, tolerance))
