"""A plan for a table, and the plain data that every report of it is made from."""

import dataclasses
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._version import __version__
from ..analysis._budget_curve import BudgetCurve
from ..analysis._robustness import Robustness
from ..analysis._schedule import Schedule
from ..model._performance import evaluate_targets
from ..model._problem import Problem
from ..model._validation import spending
from ..tables._table import Table

FORMAT_VERSION = 1
_ROUNDING = 1e-6


class Outcome(NamedTuple):
    """One allocation, what it achieves, and what it spends of each resource."""

    allocation: Int[np.ndarray, " N"]
    performance: float
    targets: Float[np.ndarray, " M"]
    spent: list[Fraction]

    def record(self, table: Table) -> dict[str, Any]:
        return {
            "performance": self.performance,
            "spent": _by_resource(table, self.spent),
            "allocation": dict(zip(table.policies, self.allocation.tolist(), strict=True)),
            "targets": dict(zip(table.targets, self.targets.tolist(), strict=True)),
        }


def outcome(table: Table, problem: Problem, allocation: Any, performance: Any = None) -> Outcome:
    """A search's own `performance` is kept, so that it agrees with that search's bound."""
    allocation = np.asarray(allocation).astype(np.int32)
    targets = np.asarray(evaluate_targets(problem, allocation), np.float64)  # pyright: ignore
    if performance is None:
        performance = np.average(targets, weights=table.weights / table.weights.max())
    return Outcome(allocation, float(performance), targets, spending(allocation, table.costs))


@dataclasses.dataclass(frozen=True)
class Plan:
    """What to fund, beside what is funded today.

    Attributes:
        budget: The amount of each resource.
        settings: The model's levels and eta.
        found: What the search adds, such as its steps or its bound.
        verdict: The same in sentences.
        curves: One for each resource, or none.
        noise: What `robustness` was computed with.
    """

    table: Table
    budget: list[float]
    settings: dict[str, Any]
    before: Outcome
    after: Outcome
    found: dict[str, Any]
    verdict: list[str]
    schedule: Schedule | None = None
    curves: tuple[BudgetCurve, ...] = ()
    robustness: Robustness | None = None
    noise: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def resources(self) -> tuple[str, ...]:
        return self.table.resources or ("units",)

    @property
    def worse_off(self) -> Bool[np.ndarray, " M"]:
        return self.after.targets < self.before.targets - _ROUNDING

    @property
    def baseline(self) -> str:
        return "with nothing funded" if self.table.today is None else "today"

    def spending_on(self, policy: int) -> list[int | float]:
        """Of each resource that has costs."""
        if self.table.costs is None:
            return []
        one = [policy]
        return [*map(amount, spending(self.after.allocation[one], self.table.costs[:, one]))]

    def spending_in_words(self) -> str:
        parts = zip(self.after.spent, self.budget, self.resources, strict=True)
        return "; ".join(
            f"{amount(spent):,} of {amount(limit):,} "
            + (f"({name})" if self.table.resources else name)
            for spent, limit, name in parts
        )

    def steps(self) -> list[dict[str, Any]]:
        if (order := self.schedule) is None:
            return []
        return [
            {
                "step": t + 1,
                "policy": self.table.policies[policy],
                "change": int(order.changes[t]),
                "units": int(order.allocations[t + 1, policy]),
                "performance": float(order.performance[t + 1]),
                "dips": [self.table.targets[j] for j in np.flatnonzero(order.dips[t])],
            }
            for t, policy in enumerate(order.policies)
        ]

    def curve_points(self) -> list[dict[str, Any]]:
        return [
            {
                "resource": resource,
                "budget": amount(budget),
                "performance": float(curve.performance[i]),
                "upper_bound": float(curve.upper_bound[i]),
                "knee": bool(i == np.abs(curve.budgets - curve.knee).argmin()),
            }
            for resource, curve in zip(self.resources, self.curves, strict=False)
            for i, budget in enumerate(curve.budgets)
        ]

    def losses(self) -> dict[str, float]:
        """How far the plan falls short of the best on the noisy tables."""
        loss = np.asarray(self.robustness.loss if self.robustness else [0], np.float64)
        return {"median": float(np.median(loss)), "max": float(loss.max())}

    def record(self) -> dict[str, Any]:
        """The plan as JSON."""
        table = self.table
        record = {
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "n_policies": len(table.policies),
            "n_targets": len(table.targets),
            "links": int(np.count_nonzero(table.impacts)),
            **self.settings,
            "budget": _by_resource(table, self.budget),
            **self.after.record(table),
            **self.found,
            "before": self.before.record(table),
            "worse_off": [table.targets[j] for j in np.flatnonzero(self.worse_off)],
            "notes": list(table.notes),
        }
        if self.schedule is not None:
            record["schedule"] = self.steps()
        if self.curves:
            record["curve"] = self.curve_points()
        if self.robustness is not None:
            record["robustness"] = {
                **self.noise,
                "funded": dict(zip(table.policies, self.robustness.funded.tolist(), strict=True)),
                "units": dict(zip(table.policies, self.robustness.units.tolist(), strict=True)),
                "loss": self.losses(),
            }
        return record


def amount(number: Any) -> int | float:
    """Whole amounts are written without a point."""
    return int(number) if number == int(number) and abs(number) < 1e16 else float(number)


def _by_resource(table: Table, amounts: list[Any]) -> Any:
    if len(amounts) == 1:
        return amount(amounts[0])
    return dict(zip(table.resources, map(amount, amounts), strict=True))
