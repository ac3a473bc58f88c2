"""The best allocation, with a proof: HiGHS and `optimize`, each where it is the quicker."""

import jax
import numpy as np

from .._jax._arrays import Numbers
from ..model._problem import Problem, require_concrete
from ._clock import Clock, Progress
from ._host import Allocation, on_host
from ._objectives import Performance
from ._results import Optimum
from ._search import NOTHING, SMALL, Found, maximize
from .goals._arguments import ObjectiveName, Rules, fraction, named_objective, with_goals
from .goals._best import best_plan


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
    require_concrete(problem, "solve")
    tolerance = fraction("tolerance", tolerance)
    clock = Clock(time_limit, Progress("Finding the best plan"))
    plain = floors is None and at_most_one is None and needs is None and objective == "mean"
    known = NOTHING
    if plain and problem.impacts.shape[1] > SMALL:
        first = _optimize(problem, tolerance)
        if first.proven:
            return first
        known, clock = _as_found(problem, first), clock.afresh(time_limit)

    host = with_goals(problem, floors, at_most_one, needs)
    aim = named_objective(objective, host)
    second = (lambda: optimized(problem, tolerance)) if plain and known is NOTHING else None
    with clock.progress:
        best = best_plan(host, aim, tolerance, clock, known, second_opinion=second)
    real = problem.impacts.dtype.type
    height, bound = real(aim.shown(best.objective.value)), aim.shown(best.objective.bound)
    ceiling = real(bound) if float(real(bound)) >= bound else np.nextafter(real(bound), real(2))
    proven = best.objective.settled(aim, tolerance)
    proven &= best.performance.settled(Performance(), tolerance)
    return Optimum(*jax.device_put((best.allocation, height, ceiling, np.bool_(proven))))


def optimized(problem: Problem, tolerance: float) -> Found:
    """What `optimize` finds, for a problem with no goals."""
    return _as_found(problem, _optimize(problem, tolerance))


def close_gap(
    problem: Problem, best: Allocation, bound: float, tolerance: float, seconds: float
) -> tuple[Allocation, float]:
    """Improve a feasible allocation and a bound on F with HiGHS, until they are close enough."""
    host, objective = on_host(problem), Performance()
    known = Found.at(objective, host, best, bound)
    found = maximize(host, objective, tolerance, Clock(seconds), known)
    return best if found.allocation is None else found.allocation, found.bound


def _optimize(problem: Problem, tolerance: float) -> Optimum:
    from ._optimize import optimize  # Optax takes longer to import than a small table to solve

    return optimize(problem, tolerance=tolerance)


def _as_found(problem: Problem, first: Optimum) -> Found:
    allocation = np.asarray(first.allocation)
    if (allocation < 0).any():  # the signals overflow float32
        return NOTHING
    found = Found.at(Performance(), on_host(problem), allocation)
    return found._replace(bound=max(float(first.upper_bound), found.value))
