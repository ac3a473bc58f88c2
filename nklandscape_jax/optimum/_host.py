"""A problem and its goals in NumPy, for searches that run on the host and compile nothing."""

import dataclasses
import functools
import math
from fractions import Fraction

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy.special import expit

from ..model._ledger import decimal
from ..model._problem import Problem, amounts

Allocation = Int[np.ndarray, " N"]


@dataclasses.dataclass(frozen=True, eq=False)
class HostProblem:
    """The problem in float64, with all that a plan must keep to.

    Attributes:
        slopes: What one unit of each policy adds to each target's signal.
        shares: The weights, scaled to sum to 1.
        costs: The cost of one unit in each resource.
        prices: The same as exact fractions.
        cost_steps: For each resource, the largest amount that divides all its prices.
        limits: The budget of each resource as an exact fraction, or infinity.
        lowest: The units that are committed.
        possible: The most units that each policy may have.
        floors: The least signal of each target, or minus infinity.
        rounding: The relative error in a slope. A floor that is missed by less is met.
        at_most_one: Groups of policies, of each of which at most one is funded.
        needs: Pairs of policies, of which the first is funded only if the second is.
    """

    slopes: Float[np.ndarray, "M N"]
    shares: Float[np.ndarray, " M"]
    costs: Float[np.ndarray, "R N"]
    prices: Shaped[np.ndarray, "R N"]
    cost_steps: tuple[Fraction, ...]
    limits: tuple[Fraction | float, ...]
    lowest: Allocation
    possible: Allocation
    floors: Float[np.ndarray, " M"]
    rounding: float
    at_most_one: tuple[tuple[int, ...], ...] = ()
    needs: tuple[tuple[int, int], ...] = ()

    @functools.cached_property
    def budget(self) -> Float[np.ndarray, " R"]:
        """What can be spent. No plan's cost lies between this and the limit."""
        pairs = zip(self.limits, self.cost_steps, strict=True)
        return np.array([b if b == math.inf else b // step * step for b, step in pairs], float)

    @functools.cached_property
    def highest(self) -> Allocation:
        """The most units worth trying. A policy with no links gets one only if another needs it."""
        needed = np.isin(np.arange(len(self.lowest)), [second for _, second in self.needs])
        useful = np.where(self.slopes.any(axis=0), self.possible, np.minimum(self.possible, needed))
        spare = self.budget * (1 + 1e-12) - self.costs @ self.lowest
        bought = np.full(self.costs.shape, np.inf)
        with np.errstate(over="ignore"):
            np.divide(spare[:, None], self.costs, out=bought, where=self.costs > 0)
        most = np.minimum(useful, self.lowest + np.floor(bought.min(axis=0)))
        return np.maximum(most, self.lowest).astype(np.int32)

    @functools.cached_property
    def reach(self) -> tuple[Float[np.ndarray, " M"], Float[np.ndarray, " M"]]:
        """No allocation gives a target a signal below the first, or above the second."""
        base, span = self.slopes @ self.lowest, self.highest - self.lowest
        return base + self.slopes.clip(max=0) @ span, base + self.slopes.clip(min=0) @ span

    @functools.cached_property
    def floored(self) -> Int[np.ndarray, " floors"]:
        """The targets that have a floor."""
        return np.flatnonzero(self.floors > -np.inf)

    @functools.cached_property
    def floor_slopes(self) -> Float[np.ndarray, "floors N"]:
        """The slopes of those targets, with their rounding error in the plan's favour."""
        slopes = self.slopes[self.floored]
        return slopes + self.rounding * np.abs(slopes)

    @functools.cached_property
    def floor_signals(self) -> Float[np.ndarray, " floors"]:
        """Their floors, less a trace, so that a score of 1e-17 where 0 was meant breaks none."""
        largest = np.abs(self.slopes[self.floored]).max(axis=1)
        return self.floors[self.floored] - 1e-12 * np.minimum(largest, 1)

    @property
    def has_goals(self) -> bool:
        return bool(self.floored.size or self.at_most_one or self.needs)

    def targets(self, allocation: Int[np.ndarray, "*batch N"]) -> Float[np.ndarray, "*batch M"]:
        return expit(2 * (allocation @ self.slopes.T))

    def performance(self, allocation: Allocation) -> float:
        return float(self.targets(allocation) @ self.shares)

    def spent(self, allocation: Allocation) -> list[Fraction]:
        funded = np.flatnonzero(allocation)
        units = allocation[funded].astype(object)
        return [Fraction(sum(row * units)) for row in self.prices[:, funded]]

    def overspent(self, allocation: Allocation) -> Bool[np.ndarray, " R"]:
        """Floats settle all but the closest cases, and fractions those."""
        estimate = self.costs @ allocation
        if (np.abs(estimate - self.budget) > 1e-10 * estimate).all():
            return estimate > self.budget
        return np.array([a > b for a, b in zip(self.spent(allocation), self.limits, strict=True)])

    def missed_floors(self, allocation: Allocation) -> Bool[np.ndarray, " floors"]:
        return self.floor_slopes @ allocation < self.floor_signals

    def broken_rules(self, allocation: Allocation) -> int:
        """How far the allocation is from keeping the rules between policies; 0 if it does."""
        funded = (allocation > 0).tolist()
        surplus = sum(max(sum(funded[i] for i in group) - 1, 0) for group in self.at_most_one)
        return surplus + sum(funded[first] and not funded[second] for first, second in self.needs)

    def allows(self, allocation: Allocation) -> bool:
        """Whether the allocation keeps to the limits, the budget and every goal."""
        return bool(
            ((self.lowest <= allocation) & (allocation <= self.possible)).all()
            and not self.broken_rules(allocation)
            and not self.missed_floors(allocation).any()
            and not self.overspent(allocation).any()
        )

    def with_budget(self, resource: int, amount: Fraction | float) -> "HostProblem":
        """With another budget for one resource. A float counts as the decimal that was typed."""
        limits = list(self.limits)
        if not isinstance(amount, Fraction) and amount < math.inf:
            amount = decimal(amount)
        limits[resource] = amount
        return dataclasses.replace(self, limits=tuple(limits))


def on_host(problem: Problem) -> HostProblem:
    """A concrete problem, with no goals yet."""
    links, weights = np.asarray(problem.links), np.asarray(problem.weights, np.float64)
    (n_targets, n_policies), top = links.shape, problem.levels - 1
    indegree = np.maximum(links.sum(axis=1), 1)
    impacts = np.where(links, np.asarray(problem.impacts, np.float64), 0)

    stated, budget = amounts(problem)
    # Amounts that were ever traced are exact for their binary values, as in the ledger.
    typed = stated is None or (problem._exact is not None and stated.dtype == np.float64)
    exact = decimal if typed else Fraction
    costs = np.array(np.ones(n_policies) if stated is None else stated, np.float64, ndmin=2)
    fractions = {cost: exact(cost) for cost in np.unique(costs).tolist()}
    prices = np.array([[fractions[cost] for cost in row] for row in costs.tolist()], object)
    budget = np.array(budget, np.float64, ndmin=1).tolist()

    def units(limit: Int[np.ndarray, " N"] | None, otherwise: int) -> Allocation:
        return np.array(np.full(n_policies, otherwise) if limit is None else limit, np.int32)

    return HostProblem(
        slopes=impacts * (np.asarray(problem.eta, np.float64) / (top * indegree))[:, None],
        shares=weights / weights.sum(),
        costs=costs,
        prices=prices,
        cost_steps=tuple(_common_divisor(set(row)) for row in prices),
        limits=tuple(b if b == math.inf else exact(b) for b in budget),
        lowest=units(problem.lowest, 0),  # pyright: ignore[reportArgumentType]
        possible=units(problem.highest, top),  # pyright: ignore[reportArgumentType]
        floors=np.full(n_targets, -np.inf),
        # A floor may be a performance that JAX summed in the problem's own precision.
        rounding=float(np.finfo(problem.impacts.dtype).eps) * (3 + math.sqrt(indegree.max()) / 4),
    )


def enough_for(cost: Fraction) -> float:
    """The least float that pays this cost when it is read as a decimal."""
    near = float(cost)
    return near if decimal(near) >= cost else math.nextafter(near, math.inf)


def _common_divisor(prices: set[Fraction]) -> Fraction:
    above = math.gcd(*(price.numerator for price in prices))
    return Fraction(above or 1, math.lcm(*(price.denominator for price in prices)))
