"""`optimize`, and then HiGHS for any gap that remains."""

import numbers
import time

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ..model._performance import evaluate
from ..model._problem import Problem, amounts, is_feasible, limits, require_concrete
from ._milp import Model, solve_once
from ._optimize import TOLERANCE, checked_tolerance, optimize
from ._results import Optimum

_MARGIN = 3e-7  # for HiGHS's tolerances, and for input that was rounded to float32
_AROUND = np.array([0, 0.02, 0.05, 0.1, 0.18, 0.3])  # tangents on each side of a likely signal


def solve(problem: Problem, *, tolerance: float = TOLERANCE, time_limit: float = 60.0) -> Optimum:
    """Find the best allocation and prove it to within `tolerance`. Not traceable.

    HiGHS gets at most `time_limit` seconds. If that is too few, the result is the best allocation
    found, with a true bound and `proven` false.

    >>> problem = nk.Problem([[1.0, 0.6, 0.6]], [1], 5, levels=2, costs=[3, 2, 2])
    >>> best = nk.solve(problem)
    >>> best.allocation.tolist(), bool(best.proven)
    ([1, 1, 0], True)
    """
    require_concrete(problem, "solve")
    tolerance = checked_tolerance(tolerance)
    if not (isinstance(time_limit, numbers.Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be 0 or more seconds; got {time_limit}.")
    first = optimize(problem, tolerance=tolerance)
    if first.proven:
        return first
    best, bound = close_gap(
        problem, np.asarray(first.allocation), float(first.upper_bound), tolerance, time_limit
    )
    height = evaluate(problem, jnp.asarray(best))
    ceiling = np.asarray(bound, height.dtype)
    ceiling = ceiling if float(ceiling) >= bound else np.nextafter(ceiling, 2, dtype=height.dtype)
    ceiling = jnp.maximum(ceiling, height)
    return Optimum(jnp.asarray(best), height, ceiling, ceiling - height <= tolerance)


def on_host(problem: Problem) -> Model:
    links, weights = np.asarray(problem.links), np.asarray(problem.weights, np.float64)
    scale = float(problem.eta) / ((problem.levels - 1) * np.maximum(links.sum(axis=1), 1))
    slopes = np.where(links, np.asarray(problem.impacts, np.float64), 0) * scale[:, None]
    costs, budget = amounts(problem)
    budget = np.atleast_1d(np.asarray(budget, np.float64))
    if costs is None:
        costs, budget = np.ones(links.shape[1]), np.floor(budget)
    elif costs.dtype == np.float32:  # they were traced, and the bound must allow for rounding
        budget = budget * (1 + 2e-7)
    costs = np.atleast_2d(np.asarray(costs, np.float64))
    return Model(slopes, weights / weights.sum(), costs, budget, *map(np.asarray, limits(problem)))


def close_gap(
    problem: Problem, best: np.ndarray, bound: float, tolerance: float, seconds: float
) -> tuple[np.ndarray, float]:
    """Solve ever finer programmes, each one exact at the answers of those before it."""
    model, deadline = on_host(problem), time.monotonic() + seconds
    knots = [_first_knots(model, j) for j in range(len(model.shares))]
    latest, seen, too_dear = best, set(), []
    while (left := deadline - time.monotonic()) > 0 and latest.tobytes() not in seen:
        seen.add(latest.tobytes())
        knots = [_refined(*pair) for pair in zip(knots, model.slopes @ latest, strict=True)]
        latest, ceiling = solve_once(model, knots, too_dear, tolerance / 4, left)
        if latest is not None and not is_feasible(problem, jnp.asarray(latest)):
            too_dear.append(latest)
        elif latest is not None and model.performance(latest) > model.performance(best):
            best = latest
        if ceiling + _MARGIN >= model.performance(best):  # anything less is a numerical failure
            bound = min(bound, ceiling + _MARGIN)
        if latest is None or bound - model.performance(best) <= tolerance - _MARGIN:
            break
    return best, bound


def _first_knots(model: Model, target: int) -> Float[np.ndarray, " k"]:
    row = model.slopes[target]
    low = np.minimum(row * model.lowest, row * model.highest).sum()
    high = np.maximum(row * model.lowest, row * model.highest).sum()
    inner = np.array([-2, -1, -0.5, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6])
    return np.unique(np.r_[low, inner[(inner > low) & (inner < high)], high])


def _refined(knots: Float[np.ndarray, " k"], signal: float) -> Float[np.ndarray, " more"]:
    """A chord costs a binary variable, so the convex half gets only the signal itself."""
    around = signal + np.r_[-_AROUND[1:], _AROUND[1:]]
    for point in (signal, *around[around > 0]):
        apart = 1e-6 if point == signal else 0.01
        if knots[0] < point < knots[-1] and np.abs(knots - point).min() > apart:
            knots = np.sort(np.append(knots, point))
    return knots
