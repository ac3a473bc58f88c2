"""What a search can make as high as possible. A new objective is one more class here."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int
from scipy.special import expit, logit

from ._highs import Linear
from ._host import Allocation, HostProblem
from ._milp import Formulation


class Objective:
    """A value for each allocation, in two forms: in NumPy, and as a sum that HiGHS can raise.

    This base class values every allocation at 0, and so asks only whether there is one.

    Attributes:
        margin: What is added to HiGHS's bound, for input that was rounded to float32.
    """

    margin = 0.0

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return 0.0

    def ceiling(self, host: HostProblem) -> float:
        """A bound on the value that needs no search."""
        return 0.0

    def linear(self, programme: Formulation) -> Linear:
        """At least the value, and equal to it at the programme's likely allocations."""
        return Linear(np.zeros(0, np.int32), np.zeros(0))

    def scale(self, host: HostProblem) -> float:
        """A factor that lifts differences that matter far above HiGHS's absolute tolerances."""
        return 1e4

    def gaps(self, tolerance: float) -> tuple[float, float]:
        """The absolute and the relative gap at which HiGHS may stop."""
        return tolerance / 4, 0.0

    def lowered(self, value: float, tolerance: float) -> float:
        """The value that is worse than this one by the tolerance."""
        return value - tolerance

    def shown(self, value: float) -> float:
        """The value as users know it."""
        return value

    def holding(self, host: HostProblem, allocation: Allocation) -> HostProblem | None:
        """The problem among plans as good as this one, if F is to choose between them."""
        return None


class Performance(Objective):
    """F, the weighted mean of the targets' performance."""

    margin = 3e-7

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return host.performance(allocation)

    def ceiling(self, host: HostProblem) -> float:
        return min(float(expit(2 * host.reach[1]) @ host.shares) + self.margin, 1.0)

    def linear(self, programme: Formulation) -> Linear:
        return programme.performance


@dataclasses.dataclass(frozen=True, eq=False)
class LowestSignal(Objective):
    """The lowest signal among some targets. f rises with the signal, so this is the lowest f."""

    targets: Int[np.ndarray, " counted"]
    margin = 6e-7

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return float((host.slopes @ allocation)[self.targets].min())

    def ceiling(self, host: HostProblem) -> float:
        return float(host.reach[1][self.targets].min()) + self.margin

    def linear(self, programme: Formulation) -> Linear:
        host = programme.host
        low, high = (end[self.targets].min() for end in host.reach)
        lowest = programme.variables(low, high, self.value(host, programme.start), whole=False)
        for slopes in host.slopes[self.targets]:
            columns, factors, constant = programme.weighted(slopes)
            programme.require(np.r_[columns, lowest], np.r_[factors, -1], low=-constant)
        return Linear(lowest, np.ones(1))

    def gaps(self, tolerance: float) -> tuple[float, float]:
        return tolerance / 2, 0.0  # f is at most half as steep as the signal

    def lowered(self, value: float, tolerance: float) -> float:
        if not tolerance:
            return value
        # Far below 0.5 every signal is within the tolerance, which must not read as "no plan".
        return max(float(logit(max(self.shown(value) - tolerance, 0))) / 2, -1e30)

    def shown(self, value: float) -> float:
        return float(expit(2 * value))

    def holding(self, host: HostProblem, allocation: Allocation) -> HostProblem:
        floors = host.floors.copy()
        floors[self.targets] = np.maximum(floors[self.targets], self.value(host, allocation))
        return dataclasses.replace(host, floors=floors)


@dataclasses.dataclass(frozen=True)
class Saving(Objective):
    """Minus what is spent of one resource. Its tolerance is a share of that amount."""

    resource: int

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return -float(host.costs[self.resource] @ allocation)

    def ceiling(self, host: HostProblem) -> float:
        return self.value(host, host.lowest)

    def linear(self, programme: Formulation) -> Linear:
        return programme.weighted(-programme.host.costs[self.resource])

    def scale(self, host: HostProblem) -> float:
        costs = host.costs[self.resource]
        return min(1 / costs[costs > 0].min(), 1e13 / costs.max()) if costs.any() else 1.0

    def gaps(self, tolerance: float) -> tuple[float, float]:
        return 0.0, tolerance / 2

    def lowered(self, value: float, tolerance: float) -> float:
        return value * (1 + tolerance + 1e-12)  # sums of costs in floats differ in their last bits

    def shown(self, value: float) -> float:
        return 0.0 - value

    def holding(self, host: HostProblem, allocation: Allocation) -> HostProblem:
        return host.with_budget(self.resource, host.spent(allocation)[self.resource])


@dataclasses.dataclass(frozen=True, eq=False)
class Difference(Objective):
    """How many policies are funded in only one of this plan and the nearest of some others.

    Policies with no links are not counted, or funding them for nothing would pass for variety.
    """

    others: Sequence[Allocation]

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        differs = (np.array(self.others) > 0) != (allocation > 0)
        return float(differs[:, self._counted(host)].sum(axis=1).min())

    def ceiling(self, host: HostProblem) -> float:
        return float(self._counted(host).sum())

    def linear(self, programme: Formulation) -> Linear:
        policies = np.flatnonzero(self._counted(programme.host))
        funded = [programme.funded(i) for i in policies.tolist()]
        at_start = self.value(programme.host, programme.start)
        least = programme.variables(0, len(policies), at_start, whole=True)
        for other in self.others:
            has = other[policies] > 0
            programme.require([*funded, *least], [*np.where(has, -1, 1), -1], low=-int(has.sum()))
        return Linear(least, np.ones(1))

    def lowered(self, value: float, tolerance: float) -> float:
        return math.floor(value + 1e-3) if math.isfinite(value) else value

    @staticmethod
    def _counted(host: HostProblem) -> Bool[np.ndarray, " N"]:
        return np.count_nonzero(host.slopes, axis=0) > 0
