"""A table with its budget and its goals: the question that a plan answers."""

import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..model._problem import Problem
from ..optimum._host import Allocation, HostProblem, on_host
from ..optimum.goals._conflict import Names, as_performance
from ..tables._table import Table, signal_per_total
from ..tables.cells._text import quoted

Budget = float | Mapping[str, float]


class Outcome(NamedTuple):
    """One allocation, what it achieves, and what it spends of each resource."""

    allocation: Allocation
    performance: float
    targets: Float[np.ndarray, " M"]
    spent: list[Fraction]


@dataclasses.dataclass(frozen=True, eq=False)
class Decision:
    """What is to be decided.

    Attributes:
        table: The names and the scores.
        levels: A policy gets from 0 to `levels` - 1 units.
        eta: How steeply a target responds.
        budget: The amount of each resource.
        problem: All that as a `Problem`, which knows no goals.
        host: The same in the table's own precision, with the goals.
        totals: Each target's floor in the table's own units, or NaN where it has no such floor.
    """

    table: Table
    levels: int
    eta: float
    budget: tuple[float, ...]
    problem: Problem
    host: HostProblem
    totals: Float[np.ndarray, " M"]

    @classmethod
    def of(cls, table: Table, budget: Budget, levels: int, eta: float) -> "Decision":
        """With no goals yet."""
        problem = table.problem(budget, levels=levels, eta=eta)
        # Totals such as 10,000,001 must be met to the last unit, which float32 cannot hold.
        indegree = np.maximum(np.count_nonzero(table.impacts, axis=1), 1)
        slopes = table.impacts * (eta / ((levels - 1) * indegree))[:, None]
        weights = table.weights / table.weights.max()
        host = dataclasses.replace(
            on_host(problem), slopes=slopes, shares=weights / weights.sum(), rounding=1e-13
        )
        amounts = np.atleast_1d(problem.budget).tolist() if table.resources else [budget]
        no_totals = np.full(len(table.targets), np.nan)
        return cls(table, levels, eta, tuple(amounts), problem, host, no_totals)  # pyright: ignore

    def with_budget(self, resource: int, amount: float) -> "Decision":
        budget = (*self.budget[:resource], amount, *self.budget[resource + 1 :])
        stated = np.reshape(budget, np.shape(self.problem.budget))
        return dataclasses.replace(
            self,
            budget=budget,
            problem=dataclasses.replace(self.problem, budget=stated),
            host=self.host.with_budget(resource, amount),
        )

    @property
    def resources(self) -> tuple[str, ...]:
        return self.table.resources or ("units",)

    @property
    def today(self) -> Allocation:
        units = self.table.today
        return (np.zeros(len(self.table.policies)) if units is None else units).astype(np.int32)

    @property
    def names(self) -> Names:
        table = self.table
        groups = table.policies, table.targets, self.resources
        policies, targets, resources = ([*map(quoted, names)] for names in groups)
        return Names(policies, targets, resources, self._level)

    def outcome(self, allocation: Allocation, performance: float | None = None) -> Outcome:
        """A climb's own `performance` is kept, so that it agrees with that of the other runs."""
        host, allocation = self.host, np.asarray(allocation).astype(np.int32)
        height = host.performance(allocation) if performance is None else float(performance)
        return Outcome(allocation, height, host.targets(allocation), host.spent(allocation))

    def total(self, target: int, signal: float) -> float:
        """A signal in the table's own units, without the noise of its last digits."""
        return float(f"{signal / signal_per_total(self.table, self.eta)[target]:z.12g}")

    def _level(self, target: int, signal: float) -> str:
        if math.isnan(self.totals[target]):
            return as_performance(target, signal)
        return f"a total of {self.total(target, signal):,.12g}"


def amount(number: float | Fraction) -> int | float:
    """Whole amounts are written without a point."""
    return int(number) if abs(number) < 1e16 and number == int(number) else float(number)
