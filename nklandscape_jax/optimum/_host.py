"""A problem and its goals in NumPy, for searches that run on the host and compile nothing."""

import dataclasses
import functools
import math
from collections.abc import Collection
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..model._assumptions import assumptions_of
from ..model._fitness import Fitness, fitness_of, slope_sizes
from ..model._ledger import decimal
from ..model._problem import Problem, altered, amounts

Allocation = Int[np.ndarray, " N"]


class Goal(NamedTuple):
    """One goal, as a field of `HostProblem` and a place in it."""

    field: Literal["floors", "at_most_one", "needs"]
    place: int


@dataclasses.dataclass(frozen=True, eq=False)
class HostProblem:
    """The problem in float64, with all that a plan must keep to.

    Attributes:
        fitness: F as a function of the allocation.
        sizes: The size of each slope, before any knock-on cancels some of it.
        costs: The cost of one unit in each resource.
        prices: The same as exact fractions.
        cost_steps: For each resource, the largest amount that divides all its prices.
        limits: The budget of each resource as an exact fraction, or infinity.
        lowest: The units that are committed.
        possible: The most units that each policy may have.
        floors: The least signal of each target, or minus infinity.
        rounding: The error in a slope, over its size. A floor that is missed by less is met.
        at_most_one: Groups of policies, of each of which at most one is funded.
        needs: Pairs of policies, of which the first is funded only if the second is.
    """

    fitness: Fitness[np.ndarray]
    sizes: Float[np.ndarray, "M N"]
    costs: Float[np.ndarray, "R N"]
    prices: Shaped[np.ndarray, "R N"]
    cost_steps: tuple[Fraction, ...]
    limits: tuple[Fraction | float, ...]
    lowest: Allocation
    possible: Allocation
    floors: Float[np.ndarray, " M"]
    rounding: float
    at_most_one: tuple[tuple[int, ...], ...] = ()
    needs: tuple[tuple[int, ...], ...] = ()

    # What an allocation achieves

    @property
    def slopes(self) -> Float[np.ndarray, "M N"]:
        """What one unit of each policy adds to each target's signal."""
        return self.fitness.slopes

    @functools.cached_property
    def offsets(self) -> Float[np.ndarray, " M"]:
        """Each target's signal with nothing funded."""
        return self.signal(np.zeros_like(self.lowest))

    def signal(self, allocation: Int[np.ndarray, "*batch N"]) -> Float[np.ndarray, "*batch M"]:
        """Each target's signal s."""
        return self.fitness.signal(allocation)

    def targets(self, allocation: Int[np.ndarray, "*batch N"]) -> Float[np.ndarray, "*batch M"]:
        """Each target's performance f."""
        return self.fitness.targets(self.signal(allocation))

    def performance(self, allocation: Allocation) -> float:
        """F."""
        return float(self.fitness.performance(self.signal(allocation)))

    @functools.cached_property
    def reach(self) -> tuple[Float[np.ndarray, " M"], Float[np.ndarray, " M"]]:
        """Two signals for each target, between which every allocation leaves it."""
        committed = self.signal(self.lowest)
        room = self.highest - self.lowest
        most_harm = self.slopes.clip(max=0) @ room
        most_help = self.slopes.clip(min=0) @ room
        return committed + most_harm, committed + most_help

    # What may be spent

    @functools.cached_property
    def budget(self) -> Float[np.ndarray, " R"]:
        """What can be spent: each limit, rounded down to a whole number of cost steps."""
        budget = []
        for limit, step in zip(self.limits, self.cost_steps, strict=True):
            budget.append(limit if limit == math.inf else limit // step * step)
        return np.array(budget, float)

    @functools.cached_property
    def highest(self) -> Allocation:
        """The most units worth trying. A policy with no links gets one only if another needs it."""
        needed = np.isin(np.arange(len(self.lowest)), [second for _, second in self.needs])
        if_unlinked = np.where(needed, np.minimum(self.possible, 1), 0)
        useful = np.where(self.slopes.any(axis=0), self.possible, if_unlinked)

        # No policy can have more than it would if it got all that is not committed.
        spare = self.budget * (1 + 1e-12) - self.costs @ self.lowest
        bought = np.full(self.costs.shape, np.inf)
        with np.errstate(over="ignore"):
            np.divide(spare[:, None], self.costs, out=bought, where=self.costs > 0)
        affordable = self.lowest + np.floor(bought.min(axis=0))
        return np.maximum(np.minimum(useful, affordable), self.lowest).astype(np.int32)

    def spent(self, allocation: Allocation) -> list[Fraction]:
        """What an allocation spends of each resource, exactly."""
        funded = np.flatnonzero(allocation)
        units = allocation[funded].astype(object)
        return [Fraction(sum(prices * units)) for prices in self.prices[:, funded]]

    def overspent(self, allocation: Allocation) -> Bool[np.ndarray, " R"]:
        """Which budgets an allocation exceeds. Floats settle all but the closest cases."""
        estimate = self.costs @ allocation
        if (np.abs(estimate - self.budget) > 1e-10 * estimate).all():
            return estimate > self.budget
        exact = zip(self.spent(allocation), self.limits, strict=True)
        return np.array([spent > limit for spent, limit in exact])

    def with_budget(self, resource: int, amount: Fraction | float) -> "HostProblem":
        """With another budget for one resource. A float counts as the decimal that was typed."""
        if not isinstance(amount, Fraction) and amount < math.inf:
            amount = decimal(amount)
        limits = list(self.limits)
        limits[resource] = amount
        return dataclasses.replace(self, limits=tuple(limits))

    def without_budget(self) -> "HostProblem":
        """With no limit on any resource."""
        return dataclasses.replace(self, limits=(math.inf,) * len(self.limits))

    # Goals: floors under the targets, and rules between the policies

    @property
    def has_goals(self) -> bool:
        return bool(self.floored.size or self.at_most_one or self.needs)

    @property
    def goals(self) -> list[Goal]:
        """Every goal: the rules, and then the floors."""
        return [
            *(Goal("at_most_one", place) for place in range(len(self.at_most_one))),
            *(Goal("needs", place) for place in range(len(self.needs))),
            *(Goal("floors", target) for target in self.floored.tolist()),
        ]

    def with_only(self, goals: Collection[Goal]) -> "HostProblem":
        """With these of its goals, and no others."""

        def places(field: str) -> list[int]:
            return [goal.place for goal in goals if goal.field == field]

        floors = np.full_like(self.floors, -np.inf)
        floors[places("floors")] = self.floors[places("floors")]
        return dataclasses.replace(
            self,
            floors=floors,
            at_most_one=tuple(self.at_most_one[place] for place in places("at_most_one")),
            needs=tuple(self.needs[place] for place in places("needs")),
        )

    @functools.cached_property
    def floored(self) -> Int[np.ndarray, " floors"]:
        """The targets that have a floor."""
        return np.flatnonzero(self.floors > -np.inf)

    @functools.cached_property
    def floor_slopes(self) -> Float[np.ndarray, "floors N"]:
        """The slopes of those targets, with their rounding error in the plan's favour."""
        return self.slopes[self.floored] + self.rounding * self.sizes[self.floored]

    @functools.cached_property
    def floor_signals(self) -> Float[np.ndarray, " floors"]:
        """What the policies must add to their signals.

        That is less a trace, so that a score of 1e-17 where 0 was meant breaks no floor.
        """
        offsets = self.offsets[self.floored]
        largest = self.sizes[self.floored].max(axis=1)
        trace = 1e-12 * np.minimum(largest, 1) + self.rounding * np.abs(offsets)
        return self.floors[self.floored] - offsets - trace

    def missed_floors(self, allocation: Allocation) -> Bool[np.ndarray, " floors"]:
        return self.floor_slopes @ allocation < self.floor_signals

    def broken_rules(self, allocation: Allocation) -> int:
        """How far the allocation is from keeping the rules between policies; 0 if it does."""
        funded = (allocation > 0).tolist()
        surplus = sum(max(sum(funded[i] for i in group) - 1, 0) for group in self.at_most_one)
        unmet = sum(funded[first] and not funded[second] for first, second in self.needs)
        return surplus + unmet

    def allows(self, allocation: Allocation) -> bool:
        """Whether the allocation keeps to the limits, the budget and every goal."""
        if ((allocation < self.lowest) | (allocation > self.possible)).any():
            return False
        if self.broken_rules(allocation):
            return False
        if self.floored.size and self.missed_floors(allocation).any():
            return False
        return not self.overspent(allocation).any()


def on_host(problem: Problem) -> HostProblem:
    """Copy a concrete problem to the host. It has no goals yet."""
    n_targets, n_policies = problem.impacts.shape
    exactly = in_float64(problem)
    fitness = fitness_of(exactly)

    costs, budget = amounts(problem)
    # Amounts that were ever traced are exact for their binary values, as in the ledger.
    typed = costs is None or (problem._exact is not None and costs.dtype == np.float64)
    exact = decimal if typed else Fraction
    if costs is None:
        costs = np.ones(n_policies)
    costs = np.array(costs, np.float64, ndmin=2)
    budget = np.array(budget, np.float64, ndmin=1).tolist()
    # Fractions are slow to make and to hash, so each distinct cost is converted once.
    rows = costs.tolist()
    price_lists = [{cost: exact(cost) for cost in set(row)} for row in rows]
    prices = np.empty(costs.shape, object)
    for resource, price_of in enumerate(price_lists):
        prices[resource] = [price_of[cost] for cost in rows[resource]]

    lowest = np.zeros(n_policies, np.int32)
    if problem.lowest is not None:
        lowest[:] = problem.lowest
    possible = np.full(n_policies, problem.levels - 1, np.int32)
    if problem.highest is not None:
        possible[:] = problem.highest

    # A floor may be a performance that JAX worked out in the problem's own precision. The error
    # of its sum grows as the square root of the number of summands.
    summands = max(np.count_nonzero(fitness.slopes, axis=1).max(), 1)
    rounding = float(np.finfo(problem.impacts.dtype).eps) * (3 + math.sqrt(summands) / 4)

    return HostProblem(
        fitness=fitness,
        sizes=np.asarray(slope_sizes(exactly)),
        costs=costs,
        prices=prices,
        cost_steps=tuple(_common_divisor(price_of.values()) for price_of in price_lists),
        limits=tuple(limit if limit == math.inf else exact(limit) for limit in budget),
        lowest=lowest,
        possible=possible,
        floors=np.full(n_targets, -np.inf),
        rounding=rounding,
    )


def in_float64(problem: Problem, **precise: np.ndarray | float) -> Problem:
    """Copy a problem, with all that its fitness depends on in NumPy's float64.

    Args:
        problem: A concrete problem.
        **precise: Fields of the problem as they were before it rounded them, where those are known.
    """
    network = {"impacts": problem.impacts, "weights": problem.weights, "eta": problem.eta}
    reals = network | assumptions_of(problem) | precise
    reals = {name: np.asarray(values, np.float64) for name, values in reals.items()}
    return altered(problem, links=np.asarray(problem.links), **reals)


def moved(allocation: Allocation, policy: int, change: int) -> Allocation:
    """A copy of the allocation in which one policy has so many more units."""
    after = allocation.copy()
    after[policy] += change
    return after


def enough_for(cost: Fraction) -> float:
    """The least float that pays this cost when it is read as a decimal."""
    nearest = float(cost)
    if decimal(nearest) >= cost:
        return nearest
    return math.nextafter(nearest, math.inf)


def _common_divisor(prices: Collection[Fraction]) -> Fraction:
    """The largest amount of which each price is a whole multiple, or 1 if all are 0."""
    numerator = math.gcd(*(price.numerator for price in prices))
    denominator = math.lcm(*(price.denominator for price in prices))
    return Fraction(numerator or 1, denominator)
