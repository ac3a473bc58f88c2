"""The best allocation and the least budget, each with its proof."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from .._arrays import Numbers
from .._public import public
from ..model._checks import checked_resource
from ..model._problem import Problem
from ._choice import choose_optimizer
from ._host import HostProblem, enough_for
from ._objectives import Performance, Saving
from ._optimize import Optimum, optimize
from ._search import NOTHING, Found
from .goals._question import Best, ObjectiveName, Question, Rules, best_plan


def solve(
    problem: Problem,
    *,
    floors: Numbers | None = None,
    objective: ObjectiveName = "mean",
    at_most_one: Rules | None = None,
    needs: Rules | None = None,
    tolerance: float = 1e-4,
    time_limit: float = 60.0,
) -> Optimum:
    """Find the best allocation that meets the goals, and prove it. Not traceable.

    The goals combine freely with each other, and with the problem's costs and limits. A policy
    counts as funded when it has at least one unit. Ctrl-C stops the search at once.

    Args:
        problem: The problem.
        floors: The least performance of every target, or (M,) of each, with 0 for no floor.
            A floor that is met exactly is met.
        objective: "mean" raises F. "worst" raises the lowest target, and takes the best F among
            the plans that tie. Targets with no weight or no link do not count as the lowest.
        at_most_one: Groups of policies, counted from 0, of each of which at most one is funded.
        needs: Pairs of policies, of which the first is funded only if the second is.
        tolerance: The gap between the result and its bound that counts as proven.
        time_limit: Seconds for HiGHS. If they are too few, the result is the best allocation
            found, with a true bound and `proven` false.

    Returns:
        An `Optimum`. With `objective="worst"`, its `performance` and `upper_bound` are those of
        the lowest target.

    Raises:
        ValueError: If the goals cannot all be met. The message says which few conflict, how near
            each can come, and what budget would do.
        TimeoutError: If time runs out before any plan that meets the goals is found.

    Examples:
        >>> problem = nk.Problem([[1.0, 0.6, 0.6]], [1], 5, levels=2, costs=[3, 2, 2])
        >>> best = nk.solve(problem, needs=[(1, 2)])
        >>> best.allocation.tolist(), bool(best.proven)
        ([1, 0, 1], True)

        >>> problem = nk.Problem([[1.0, 0.0], [0.0, 0.2]], [9, 1], budget=2)
        >>> nk.solve(problem).allocation.tolist()
        [2, 0]
        >>> nk.solve(problem, floors=0.55).allocation.tolist()
        [1, 1]
    """
    question = Question(
        "solve", problem, floors, objective, at_most_one, needs, tolerance, time_limit
    )
    tolerance = question.tolerance
    clock = question.clock

    def ask_jax() -> Found:
        return as_found(question.host, optimize(problem, tolerance=tolerance))

    known = NOTHING
    second_opinion = None
    if choose_optimizer(problem, "solve", plain=question.plain) == "jax":
        optimum = optimize(problem, tolerance=tolerance)
        if optimum.proven:
            return optimum
        known = as_found(question.host, optimum)
        clock = clock.afresh(time_limit)
    elif question.plain:
        second_opinion = ask_jax

    aim = question.objective
    with clock.progress:
        best = best_plan(question.host, aim, tolerance, clock, known, second_opinion=second_opinion)

    real = problem.impacts.dtype.type
    performance = real(aim.shown(best.objective.value))
    upper_bound = _rounded_up(aim.shown(best.objective.bound), real)
    proven = best.objective.settled(aim, tolerance)
    proven &= best.performance.settled(Performance(), tolerance)
    return jax.device_put(Optimum(best.allocation, performance, upper_bound, np.bool_(proven)))  # pyright: ignore[reportArgumentType]


def as_found(host: HostProblem, optimum: Optimum) -> Found:
    """Value a result of `optimize` on the host, so that HiGHS can go on from it."""
    allocation = np.asarray(optimum.allocation)
    if (allocation < 0).any():  # the signals overflow float32
        return NOTHING
    performance = host.performance(allocation)
    return Found(allocation, performance, max(float(optimum.upper_bound), performance))


def _rounded_up(bound: float, real: type[np.floating]) -> np.floating:
    """Convert an upper bound to the problem's precision, so that it is still one."""
    nearest = real(bound)
    if float(nearest) >= bound:
        return nearest
    return np.nextafter(nearest, real(np.inf))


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
    question = Question(
        "least_budget", problem, floors, "mean", at_most_one, needs, tolerance, time_limit
    )
    resource = checked_resource(resource, len(question.host.limits))

    host = question.host.with_budget(resource, math.inf)
    saving = Saving(resource)
    with question.clock.progress as progress:
        progress.begin("Finding the least budget")
        best = best_plan(host, saving, question.tolerance, question.clock)
    return as_least_budget(host, saving, best, question.tolerance)


def as_least_budget(host: HostProblem, saving: Saving, best: Best, tolerance: float) -> LeastBudget:
    """Put the result of a search for savings in exact amounts."""
    budget = enough_for(host.spent(best.allocation)[saving.resource])
    lower_bound = saving.shown(best.objective.bound)
    if best.objective.settled(saving, 0.0):  # the two differ only by rounding
        lower_bound = budget
    proven = best.objective.settled(saving, tolerance)
    return LeastBudget(budget, best.allocation, lower_bound, proven)
