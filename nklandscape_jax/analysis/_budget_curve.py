"""The best performance at each budget."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .._arrays import Numbers, numeric, require_all, row_of
from .._errors import InputError
from .._machine import device_memory
from .._public import public
from ..backends._compiling import kept
from ..backends._interface import backend
from ..model._checks import BYTES_PER_CELL, checked_resource
from ..model._ledger import spending, typed_floats
from ..model._problem import (
    Budgets,
    Problem,
    amounts,
    at_budget,
    budget_rows,
    limits,
    require_concrete,
)
from ..optimum._optimize import Optimum, optimize

_EVERY_UNIT_UP_TO = 500
_POINTS = 101


@public
class BudgetCurve(NamedTuple):
    """One row a budget, in rising order.

    Attributes:
        budgets: The budgets.
        performance: The best F found within each.
        upper_bound: No allocation within that budget does better.
        allocations: The allocations that reach `performance`.
        knee: The budget from which returns diminish: where the curve is farthest above the line
            from its first point to the point where it levels off. From there on, a further
            amount buys less than the average amount does.
    """

    budgets: Float[np.ndarray, " B"]
    performance: Float[np.ndarray, " B"]
    upper_bound: Float[np.ndarray, " B"]
    allocations: Int[np.ndarray, "B N"]
    knee: float


def budget_curve(
    problem: Problem, budgets: Numbers | None = None, *, resource: int = 0
) -> BudgetCurve:
    """`optimize` at each budget of one resource, any others held, as one batch. Not traceable.

    Args:
        problem: The problem.
        budgets: The budgets to try. By default they run from what is committed to the cost of
            everything: every whole number for up to 500 units at unit cost, and otherwise 101 even
            steps and the problem's own.
        resource: The resource whose budget varies, counted from 0.

    Returns:
        A `BudgetCurve`. The best F at each budget lies from `performance` to `upper_bound`.

    >>> curve = nk.budget_curve(nk.Problem([[1.0, 0.1]], [1], budget=4))
    >>> curve.knee, curve.allocations[4].tolist()
    (3.0, [4, 0])
    """
    require_concrete(problem, "budget_curve")
    own = np.array(amounts(problem)[1], np.float64)
    resource = checked_resource(resource, own.size)
    if budgets is None:
        budgets = _even_budgets(problem, resource, float(own.flat[resource]))
    budgets = np.unique(typed_floats(numeric("budgets", budgets)))
    if not budgets.size:
        raise InputError("budgets is empty; give at least one.")
    require_all("budgets", budgets, np.isfinite(budgets) & (budgets >= 0), "finite and 0 or more")

    every = np.tile(own.ravel(), (len(budgets), 1))
    every[:, resource] = budgets
    every = every.reshape(len(budgets), *own.shape)
    dataclasses.replace(problem, budget=every[0])  # raises if the least cannot pay the commitments
    at_once = max(device_memory() // (4 * BYTES_PER_CELL * problem.impacts.size), 1)
    best = jax.device_get(_optimize_each(problem, budget_rows(problem, every), at_once))
    return rising_curve(budgets, best.performance, best.upper_bound, best.allocation)


@functools.partial(kept, static_argnums=(2,))
def _optimize_each(problem: Problem, rows: Budgets, at_once: int) -> Optimum:
    """Optimise at each of some budgets, with at most so many problems in memory together."""
    return backend().map_rows(
        lambda row: optimize(at_budget(problem, row_of(rows, row))),
        len(rows.amount),
        at_once=at_once,
    )


def tightened(
    curve: BudgetCurve,
    budget: float,
    allocation: Int[np.ndarray, " N"],
    performance: float,
    bound: float,
) -> BudgetCurve:
    """Improve a curve by what `solve` has found and proven at one budget."""
    better = (curve.budgets >= budget) & (curve.performance < performance)
    heights = np.where(better, performance, curve.performance)
    bounds = np.where(
        curve.budgets <= budget, np.minimum(curve.upper_bound, bound), curve.upper_bound
    )
    allocations = np.where(better[:, None], allocation, curve.allocations)
    return rising_curve(curve.budgets, heights, bounds, allocations)


def rising_curve(
    budgets: np.ndarray, heights: np.ndarray, bounds: np.ndarray, allocations: np.ndarray
) -> BudgetCurve:
    """Make a curve that never falls from what was found at each budget.

    A plan for a small budget fits a larger one, and the larger one's bound holds for the small.
    """
    is_record = heights == np.maximum.accumulate(heights)
    best = np.maximum.accumulate(np.where(is_record, np.arange(len(budgets)), 0))
    bounds = np.minimum.accumulate(bounds[::-1])[::-1]
    knee = _knee(budgets, heights[best])
    return BudgetCurve(budgets, heights[best], bounds, allocations[best], knee)


def _even_budgets(problem: Problem, resource: int, own: float) -> Float[np.ndarray, " B"]:
    """Choose budgets from what is committed to the cost of everything, the problem's own too."""
    costs, _ = amounts(problem)
    least, most = (spending(units, costs)[resource] for units in limits(problem))
    if problem.costs is None and most - least <= _EVERY_UNIT_UP_TO:
        return np.arange(float(least), float(most) + 1)
    low = float(least)
    high = float(most)
    if spending([1], [low])[0] < least:  # the nearest float may not pay for the commitments
        low = np.nextafter(low, np.inf)
    between = [float(f"{b:.4g}") for b in np.linspace(low, high, _POINTS)[1:-1]]
    return np.clip([low, *between, own, high], low, max(low, high))


def _knee(budgets: np.ndarray, heights: np.ndarray) -> float:
    """Find the `knee` of a `BudgetCurve`."""
    end = int(np.argmax(heights >= heights[-1] - 1e-6)) + 1
    line = np.interp(budgets[:end], budgets[[0, end - 1]], heights[[0, end - 1]])
    above = heights[:end] - line
    if above.max() > 1e-6:
        return float(budgets[above.argmax()])
    return float(budgets[end - 1])  # returns do not diminish before the curve levels off
