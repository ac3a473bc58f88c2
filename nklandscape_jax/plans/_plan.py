"""A `Decision`, which is a table with its budget and its goals, and the `Plan` that answers it."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..analysis._schedule import Schedule
from ..model._assumptions import DEFAULTS, assumptions_of
from ..model._fitness import fitness_of, signal_scale, slope_sizes
from ..model._problem import Problem, altered
from ..optimum._host import Allocation, HostProblem, in_float64, on_host
from ..optimum.goals._conflict import Names, as_performance
from ..optimum.goals._reasons import Reversal
from ..tables._table import Table
from ..tables.cells._text import counted, quoted

if TYPE_CHECKING:  # a plan with neither study need not import the optimiser
    from ..analysis._budget_curve import BudgetCurve
    from ..analysis._robustness import Robustness

Budget = float | Mapping[str, float]
Json = str | int | float | bool | list["Json"] | dict[str, "Json"] | None

_READ = ("impacts", "weights", "status_quo", "knock_on")  # the fields of a problem that a table has
_ROUNDING = 1e-6  # a target that falls by less is no worse off
_OFTEN_FUNDED = 0.05  # of the trials; such a policy is shown, though the plan leaves it out


def amount(number: float | Fraction) -> int | float:
    """Convert an amount for output, so that a whole one is written without a point."""
    if abs(number) < 1e16 and number == int(number):
        return int(number)
    return float(number)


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
        as_typed: The same with its network and its assumptions in the table's own precision.
        host: That for the host's searches, with the goals.
        totals: Each target's floor in the table's own units, or NaN where it has no such floor.
    """

    table: Table
    levels: int
    eta: float
    budget: tuple[float, ...]
    problem: Problem
    as_typed: Problem
    host: HostProblem
    totals: Float[np.ndarray, " M"]

    @classmethod
    def of(
        cls, table: Table, budget: Budget, levels: int, eta: float, **assumptions: float
    ) -> "Decision":
        """Make the decision for a table, with no goals yet. `assumptions` go to `Table.problem`."""
        problem = table.problem(budget, levels=levels, eta=eta, **assumptions)
        # Totals such as 10,000,001 must be met to the last unit, which float32 cannot hold.
        read = {name: getattr(table, name) for name in _READ if getattr(table, name) is not None}
        typed = in_float64(problem, eta=eta, **read, **assumptions)
        sizes = slope_sizes(typed)
        host = on_host(problem)
        host = dataclasses.replace(host, fitness=fitness_of(typed), sizes=sizes, rounding=1e-13)
        amounts = np.atleast_1d(problem.budget).tolist() if table.resources else [budget]
        no_totals = np.full(len(table.targets), np.nan)
        return cls(table, levels, eta, tuple(amounts), problem, typed, host, no_totals)  # pyright: ignore

    def with_budget(self, resource: int, limit: float) -> "Decision":
        """Copy the decision, with another budget for one resource."""
        budget = list(self.budget)
        budget[resource] = limit
        stated = np.reshape(budget, np.shape(self.problem.budget))
        return dataclasses.replace(
            self,
            budget=tuple(budget),
            problem=dataclasses.replace(self.problem, budget=stated),
            host=self.host.with_budget(resource, limit),
        )

    @property
    def resources(self) -> tuple[str, ...]:
        """The names of the resources. A table without costs has one, its units."""
        return self.table.resources or ("units",)

    @property
    def is_wider(self) -> bool:
        """Whether any assumption was given, even with the paper's value."""
        return bool(assumptions_of(self.problem))

    @property
    def status_quo(self) -> Float[np.ndarray, " M"]:
        """Each target's performance with nothing funded."""
        return np.broadcast_to(self.as_typed.status_quo, len(self.table.targets))

    @property
    def no_effect_in_words(self) -> str:
        """Which performance means that nothing has changed, such as "0.5 is no effect"."""
        if np.ptp(self.status_quo):
            return "its status quo is no effect"
        return f"{self.status_quo[0]:g} is no effect"

    @property
    def model_in_words(self) -> str:
        """The model, such as "the paper's", or "the paper's, but with dilution 0, aversion 1"."""
        problem = self.as_typed
        changes = []
        low = self.status_quo.min()
        high = self.status_quo.max()
        if low < high:
            changes.append(f"status quo from {low:g} to {high:g}")
        elif low != DEFAULTS["status_quo"]:
            changes.append(f"status quo {low:g}")
        for name in ("dilution", "aversion"):
            if getattr(problem, name) != DEFAULTS[name]:
                changes.append(f"{name} {getattr(problem, name):.10g}")
        if problem.knock_on is not None and problem.knock_on.any():
            changes.append(counted(int(np.count_nonzero(problem.knock_on)), "knock-on effect"))
        return f"the paper's, but with {', '.join(changes)}" if changes else "the paper's"

    @property
    def today(self) -> Allocation:
        """Today's allocation, which is nothing unless the table gives one."""
        if self.table.today is None:
            return np.zeros(len(self.table.policies), np.int32)
        return self.table.today.astype(np.int32)

    @property
    def names(self) -> Names:
        """What an error calls the policies, the targets and the resources."""
        return Names(
            policies=[quoted(name) for name in self.table.policies],
            targets=[quoted(name) for name in self.table.targets],
            resources=[quoted(name) for name in self.resources],
            level=self._level,
        )

    def outcome(self, allocation: Allocation, performance: float | None = None) -> Outcome:
        """Work out what an allocation achieves and spends.

        A climb passes its own `performance`, so that it agrees with that of the other runs.
        """
        host = self.host
        allocation = np.asarray(allocation).astype(np.int32)
        if performance is None:
            performance = host.performance(allocation)
        targets = host.targets(allocation)
        return Outcome(allocation, float(performance), targets, host.spent(allocation))

    @functools.cached_property
    def signal_per_total(self) -> Float[np.ndarray, " M"]:
        """What a total of 1 in the table's own units adds to each target's signal.

        A target's total is the sum of its scores, each times the share of its units that the policy
        gets, and of any knock-on. The factor is negative where less is better.
        """
        # With two levels, one unit is all that a policy can get, so its share is 1.
        return np.asarray(signal_scale(altered(self.as_typed, levels=2))) / self.table.scales

    def total(self, target: int, signal: float) -> float:
        """Convert a signal to the table's own units, without the noise of its last digits."""
        change = signal - self.host.offsets[target]
        return float(f"{change / self.signal_per_total[target]:z.12g}")

    def _level(self, target: int, signal: float) -> str:
        """Write a signal in the same units as the target's floor was stated in."""
        if math.isnan(self.totals[target]):
            return as_performance(target, signal)
        return f"a total of {self.total(target, signal):,.12g}"


class Noise(NamedTuple):
    """How the noisy copies of a table are drawn."""

    score_noise: float
    weight_noise: float
    trials: int
    seed: int


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What to fund, beside what is funded today.

    Attributes:
        decision: The table, its budget and its goals.
        after: The plan itself.
        found: What the search adds to the JSON record, such as its steps or its bound.
        verdict: The same in sentences.
        objective: What the plan is best at: F, the worst target, or sparing the budget.
        from_zero: The peak of the climb from zero, beside the best of some random starts.
        binding: For each target with a floor, whether it binds; None where time ran out.
        reversals: For each policy, what dropping it or forcing it in would lose; or none.
        alternatives: Near-best plans, the first of which is this one; or none.
        schedule: An order of steps from today.
        curves: One for each resource, or none.
        robustness: How the best plan changes in noisy copies of the table.
        noise: What those were drawn with.
        caveats: For each study by its name, what it could not do or does not heed.
    """

    decision: Decision
    after: Outcome
    found: dict[str, Json]
    verdict: list[str]
    objective: Literal["mean", "worst", "least budget"] = "mean"
    from_zero: Outcome | None = None
    binding: dict[int, bool | None] = dataclasses.field(default_factory=dict)
    reversals: tuple[Reversal, ...] = ()
    alternatives: tuple[Outcome, ...] = ()
    schedule: Schedule | None = None
    curves: "tuple[BudgetCurve, ...]" = ()
    robustness: "Robustness | None" = None
    noise: Noise | None = None
    caveats: dict[str, str] = dataclasses.field(default_factory=dict)

    def with_caveat(self, study: str, text: str) -> "Plan":
        """Copy the plan, with a remark on what one study could not do, or does not heed."""
        return dataclasses.replace(self, caveats=self.caveats | {study: text})

    @functools.cached_property
    def before(self) -> Outcome:
        return self.decision.outcome(self.decision.today)

    @property
    def has_goals(self) -> bool:
        return self.decision.host.has_goals or self.objective != "mean"

    @property
    def worse_off(self) -> Bool[np.ndarray, " M"]:
        return self.after.targets < self.before.targets - _ROUNDING

    @property
    def in_play(self) -> Bool[np.ndarray, " N"]:
        """Which policies are funded in the plan, before it, or in many of its noisy trials."""
        funded = (self.after.allocation > 0) | (self.before.allocation > 0)
        if self.robustness is not None:
            funded |= self.robustness.funded >= _OFTEN_FUNDED
        return funded

    @property
    def before_in_words(self) -> str:
        return "with nothing funded" if self.decision.table.today is None else "today"

    @property
    def spending_in_words(self) -> str:
        """What the plan spends, such as "58 of 60 (Cost); 3 of 5 (Staff)", or "9 of 10 units"."""
        decision = self.decision
        labels = [f"({name})" for name in decision.table.resources] or decision.resources
        parts = zip(self.after.spent, decision.budget, labels, strict=True)
        return "; ".join(
            f"{amount(spent):,} of {amount(limit):,} {label}" for spent, limit, label in parts
        )

    def spending_on(self, policy: int) -> list[int | float]:
        """List what the plan spends on one policy, of each resource that has costs."""
        if self.decision.table.costs is None:
            return []
        units = int(self.after.allocation[policy])
        return [amount(price * units) for price in self.decision.host.prices[:, policy]]
