"""What a search can make as high as possible. A new objective is one more class here."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..model._response import STEEPEST, response, signal_for
from ._highs import Linear
from ._host import Allocation, HostProblem
from ._milp import Formulation

_ROUNDING = 3e-7  # how far a performance may be off, for input that was rounded to float32
# HiGHS's own gap may take this share of the tolerance. The rest is for the broken lines.
_SHARE_OF_TOLERANCE = 1 / 4


class Gaps(NamedTuple):
    """HiGHS may stop once its best sum is this near to its bound, by either measure."""

    absolute: float = 0.0
    relative: float = 0.0


class Objective:
    """A value for each allocation, in two forms: in NumPy, and as a sum that HiGHS can raise.

    This base class values every allocation at 0, and so asks only whether there is one.

    Attributes:
        margin: What is added to a bound on the value, for input that was rounded to float32.
    """

    margin = 0.0

    # The value

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return 0.0

    def ceiling(self, host: HostProblem) -> float:
        """A bound on the value that needs no search."""
        return 0.0

    def lowered(self, value: float, tolerance: float) -> float:
        """The value that is worse than this one by the tolerance."""
        return value - tolerance

    def shown(self, value: float) -> float:
        """The value as users know it."""
        return value

    def ties_with(self, host: HostProblem, allocation: Allocation) -> HostProblem | None:
        """The problem among plans as good as this one, if F is to choose between them."""
        return None

    # The sum for HiGHS

    def linear(self, programme: Formulation) -> Linear:
        """A sum that never underrates an allocation, and is exact at the likely ones."""
        return Linear(np.zeros(0, np.int32), np.zeros(0))

    def from_sum(self, host: HostProblem, amount: float) -> float:
        """The value that this amount of the sum stands for."""
        return amount

    def to_sum(self, host: HostProblem, value: float) -> float:
        """The amount of the sum that a value needs."""
        return value

    def scale(self, host: HostProblem) -> float:
        """A factor that lifts differences that matter far above HiGHS's absolute tolerances."""
        return 1e4

    def gaps(self, host: HostProblem, tolerance: float, bound: float) -> Gaps:
        """The gaps in the sum that settle a value near `bound` to within the tolerance."""
        return Gaps(absolute=tolerance * _SHARE_OF_TOLERANCE)


class Performance(Objective):
    """F. Its sum for HiGHS is the total that F rises with."""

    margin = _ROUNDING

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return host.performance(allocation)

    def ceiling(self, host: HostProblem) -> float:
        _, highest_signals = host.reach
        return min(float(host.fitness.performance(highest_signals)) + self.margin, 1.0)

    def linear(self, programme: Formulation) -> Linear:
        return programme.total

    def from_sum(self, host: HostProblem, amount: float) -> float:
        if math.isinf(amount):  # that there is no bound, or no allocation, is as true of F
            return amount
        return float(host.fitness.mean.from_total(np.asarray(amount)))

    def to_sum(self, host: HostProblem, value: float) -> float:
        if value <= 0:  # every allocation has so much, and there may be no total that gives it
            return -math.inf
        return float(host.fitness.mean.to_total(np.asarray(value)))

    def gaps(self, host: HostProblem, tolerance: float, bound: float) -> Gaps:
        top = min(bound, 1.0)
        above = top + tolerance * _SHARE_OF_TOLERANCE
        return Gaps(absolute=self.to_sum(host, above) - self.to_sum(host, top))


@dataclasses.dataclass(frozen=True, eq=False)
class LowestSignal(Objective):
    """The lowest signal among some targets. f rises with the signal, so this is the lowest f.

    Users know it as f, and so a tolerance is one in f. A gap of d in the signal is one of at most
    `STEEPEST` · d in f.
    """

    targets: Int[np.ndarray, " counted"]
    margin = _ROUNDING / STEEPEST

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return float(host.signal(allocation)[self.targets].min())

    def ceiling(self, host: HostProblem) -> float:
        _, highest_signals = host.reach
        return float(highest_signals[self.targets].min()) + self.margin

    def lowered(self, value: float, tolerance: float) -> float:
        if not tolerance:
            return value
        performance = max(self.shown(value) - tolerance, 0.0)
        # Where f is near 0 every signal is within the tolerance, which must not read as "no plan".
        return max(float(signal_for(performance)), -1e30)

    def shown(self, value: float) -> float:
        return float(response(np.asarray(value)))

    def ties_with(self, host: HostProblem, allocation: Allocation) -> HostProblem:
        floors = host.floors.copy()
        floors[self.targets] = np.maximum(floors[self.targets], self.value(host, allocation))
        return dataclasses.replace(host, floors=floors)

    def linear(self, programme: Formulation) -> Linear:
        host = programme.host
        low, high = (signals[self.targets].min() for signals in host.reach)
        lowest = programme.variables(low, high, self.value(host, programme.start), whole=False)
        for target in self.targets:
            # signal − lowest ≥ 0
            columns, factors, constant = programme.signal(target)
            programme.require(np.append(columns, lowest), np.append(factors, -1), low=-constant)
        return Linear(lowest, np.ones(1))

    def gaps(self, host: HostProblem, tolerance: float, bound: float) -> Gaps:
        return Gaps(absolute=tolerance * _SHARE_OF_TOLERANCE / STEEPEST)


@dataclasses.dataclass(frozen=True)
class Saving(Objective):
    """Minus what is spent of one resource. Its tolerance is a share of that amount."""

    resource: int

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        return -float(host.costs[self.resource] @ allocation)

    def ceiling(self, host: HostProblem) -> float:
        return self.value(host, host.lowest)

    def lowered(self, value: float, tolerance: float) -> float:
        return value * (1 + tolerance + 1e-12)  # sums of costs in floats differ in their last bits

    def shown(self, value: float) -> float:
        return 0.0 - value  # unlike −value, this never gives −0

    def ties_with(self, host: HostProblem, allocation: Allocation) -> HostProblem:
        return host.with_budget(self.resource, host.spent(allocation)[self.resource])

    def linear(self, programme: Formulation) -> Linear:
        return programme.weighted(-programme.host.costs[self.resource])

    def scale(self, host: HostProblem) -> float:
        """Count in units of the cheapest policy, unless that makes the dearest too large."""
        costs = host.costs[self.resource]
        if not costs.any():
            return 1.0
        return min(1 / costs[costs > 0].min(), 1e13 / costs.max())

    def gaps(self, host: HostProblem, tolerance: float, bound: float) -> Gaps:
        return Gaps(relative=tolerance / 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Difference(Objective):
    """How many policies are funded in only one of this plan and the nearest of some others.

    Policies with no links are not counted, or funding them for nothing would pass for variety.
    """

    others: Sequence[Allocation]

    def value(self, host: HostProblem, allocation: Allocation) -> float:
        differs = (np.array(self.others) > 0) != (allocation > 0)
        return float(differs[:, _has_links(host)].sum(axis=1).min())

    def ceiling(self, host: HostProblem) -> float:
        return float(_has_links(host).sum())

    def lowered(self, value: float, tolerance: float) -> float:
        """Round down, since a count is whole: a bound of 3.7 proves a count of 3."""
        if math.isinf(value):
            return value
        return math.floor(value + 1e-3)

    def linear(self, programme: Formulation) -> Linear:
        policies = np.flatnonzero(_has_links(programme.host))
        funded = [programme.funded(policy) for policy in policies.tolist()]
        at_start = self.value(programme.host, programme.start)
        least = programme.variables(0, len(policies), at_start, whole=True)
        for other in self.others:
            # A policy adds 1 − funded to the difference if the other plan funds it, and otherwise
            # adds funded. The difference is at least `least`.
            in_other = other[policies] > 0
            signs = np.where(in_other, -1, 1)
            programme.require([*funded, *least], [*signs, -1], low=-int(in_other.sum()))
        return Linear(least, np.ones(1))


def _has_links(host: HostProblem) -> Bool[np.ndarray, " N"]:
    return np.count_nonzero(host.slopes, axis=0) > 0
