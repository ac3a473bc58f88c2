"""The best allocation for an objective, with a bound: HiGHS, checked and refined on the host."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ._clock import Clock
from ._highs import Answer, Linear, Options
from ._host import Allocation, HostProblem
from ._milp import Formulation
from ._objectives import Objective, Performance

SMALL = 64  # policies; up to here HiGHS is usually done before JAX could compile
_FINE = 5e-7  # a tolerance near the precision of float32
_FINE_SECONDS, _LEAN_SECONDS, _CLIMB_SECONDS = 1.0, 5.0, 0.5
# Where a climb gives a good start, HiGHS's own hunt for plans takes most of the time of a proof.
_LEAN = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_STRICT = {"mip_feasibility_tolerance": 1e-9}


class Found(NamedTuple):
    """The best allocation so far and its value, and a value that none exceeds.

    With no allocation the value is minus infinity. So is the bound, once it is known that there
    is none.
    """

    allocation: Allocation | None
    value: float
    bound: float

    @classmethod
    def at(
        cls, objective: Objective, host: HostProblem, allocation: Allocation, bound: float = np.inf
    ) -> "Found":
        return cls(allocation, objective.value(host, allocation), bound)

    @property
    def impossible(self) -> bool:
        return self.bound == -np.inf

    def settled(self, objective: Objective, tolerance: float) -> bool:
        """Whether the allocation is proven best, or it is proven that there is none."""
        if self.allocation is None:
            return self.impossible
        return self.value >= objective.lowered(self.bound, tolerance)

    def joined(self, other: "Found") -> "Found":
        """The better allocation and the tighter bound. A bound below a known value is a failure."""
        best = other if other.value > self.value else self
        bounds = [b for b in (self.bound, other.bound) if b >= best.value - 1e-9 * abs(best.value)]
        return best._replace(bound=max(min(bounds, default=np.inf), best.value))


class AtLeast(NamedTuple):
    """A value that a second objective must keep while the first is raised."""

    objective: Objective
    value: float


NOTHING = Found(None, -np.inf, np.inf)


def maximize(
    host: HostProblem,
    objective: Objective,
    tolerance: float,
    clock: Clock,
    known: Found = NOTHING,
    *,
    hints: Iterable[Allocation] = (),
    keep: Iterable[AtLeast] = (),
    enough: float = np.inf,
    second_opinion: Callable[[], Found] | None = None,
) -> Found:
    """Search until the result is settled to within the tolerance, or the clock stops.

    Args:
        host: The problem and its goals.
        objective: What to raise.
        tolerance: The gap that counts as proven.
        clock: The time for HiGHS.
        known: What an earlier search has found.
        hints: Allocations that may be near the best. They need not be allowed.
        keep: Further conditions on the allocation.
        enough: A value past which the search may stop, unproven.
        second_opinion: Another search, to call on unless HiGHS is soon done.
    """
    search = _Search(host, objective, tuple(keep), enough, list(hints))
    ceiling = objective.ceiling(host)
    found = known.joined(Found(None, -np.inf, ceiling))
    starts = [x for x in (*search.likely, host.lowest) if search.allows(x)]
    if starts and found.allocation is None:
        start = max(starts, key=lambda x: objective.value(host, x))
        found = found.joined(search.polished(start))
    small, fine = len(host.lowest) <= SMALL, min(tolerance, _FINE)
    if small:  # the very best is usually as quick to find as a near one
        found = search.close(found, fine, clock.within(_FINE_SECONDS), _LEAN)
    if isinstance(objective, Performance):
        found = search.close(found, tolerance, clock.share(0.5).within(_LEAN_SECONDS), _LEAN)
    if second_opinion and not found.settled(objective, tolerance):
        left = clock.left
        found, clock = found.joined(second_opinion()), clock.afresh(left)
    found = search.close(found, tolerance, clock, {})
    if host.floored.size and (small or found.impossible) and found.bound < ceiling:
        # Where some plan misses a floor by about its tolerance, HiGHS now and then loses better
        # ones. It seldom does so twice with other settings.
        other, doubted = {**_LEAN, **_STRICT, "presolve": "off"}, found._replace(bound=ceiling)
        second = search.close(doubted, fine, clock.within(_FINE_SECONDS), other)
        if second.value > found.value:
            found = search.close(found.joined(second), tolerance, clock, other)
    return found


@dataclasses.dataclass
class _Search:
    """Ever finer programmes, each exact at the answers of those before it."""

    host: HostProblem
    objective: Objective
    keep: tuple[AtLeast, ...]
    enough: float
    likely: list[Allocation]
    excluded: list[Allocation] = dataclasses.field(default_factory=list)

    def allows(self, x: Allocation) -> bool:
        host = self.host
        return host.allows(x) and all(kept.value(host, x) >= least for kept, least in self.keep)

    def polished(self, x: Allocation) -> Found:
        if isinstance(self.objective, Performance):
            x = _climbed(self.host, x, self.allows, Clock(_CLIMB_SECONDS))
        return Found.at(self.objective, self.host, x)

    def close(self, found: Found, tolerance: float, clock: Clock, options: Options) -> Found:
        while clock.left and not found.settled(self.objective, tolerance):
            if found.value > self.enough:
                break
            if found.allocation is not None:
                self._learn(found.allocation)
            values, bound = self._run(found, tolerance, clock, options)
            x = None if values is None else np.round(values).astype(np.int32)
            allowed = x is not None and self.allows(x)
            latest = self.polished(x) if x is not None and allowed else NOTHING
            found = found.joined(latest._replace(bound=bound))
            if x is None:
                break
            new = self._learn(x)
            if not allowed and not (new and self.host.allows(x)):  # finer knots cannot help
                self.excluded.append(x)
            elif not new:
                break
        return found

    def _learn(self, x: Allocation) -> bool:
        """Make later programmes exact at this allocation, and say whether it is new."""
        new = not any(np.array_equal(x, seen) for seen in self.likely)
        self.likely += [x] * new
        return new

    def _run(self, found: Found, tolerance: float, clock: Clock, options: Options) -> Answer:
        objective, warm = self.objective, found.allocation is not None
        start = self.host.lowest if found.allocation is None else found.allocation
        programme = Formulation(self.host, self.likely, start)
        for x in self.excluded:
            programme.exclude(x)
        for kept, least in self.keep:
            columns, factors, constant = kept.linear(programme)
            programme.require(columns, factors, low=least - constant)
        scale, (absolute, relative) = objective.scale(self.host), objective.gaps(tolerance)
        options = {**options, "mip_abs_gap": absolute * scale, "mip_rel_gap": relative}
        if self.enough < np.inf and not isinstance(objective, Performance):  # which it overrates
            options["objective_target"] = -self.enough * scale
        if self.excluded:  # many more may lie as near to a limit
            options |= _STRICT

        def watch(best: float, bound: float) -> None:
            ends = sorted(objective.shown(value / scale) for value in (best, bound))
            clock.progress.detail = "between {:,.8g} and {:,.8g}".format(*ends)

        columns, factors, constant = objective.linear(programme)
        scaled = Linear(columns, factors * scale, constant * scale)
        answer = programme.maximize(scaled, programme.units, warm, options, clock, watch)
        return answer._replace(bound=float(answer.bound / scale + objective.margin))


def _climbed(
    host: HostProblem, x: Allocation, allows: Callable[[Allocation], bool], clock: Clock
) -> Allocation:
    """Cut units that add nothing to F, and add those that gain most for their cost.

    This gives HiGHS a start, and leaves neither waste nor a free gain within its tolerance.
    """
    targets, policies = np.nonzero(host.slopes)
    slopes, shares, count = host.slopes[targets, policies], host.shares[targets], len(x)
    burden = (host.costs / np.maximum(host.budget, 1e-30)[:, None]).sum(axis=0) + 1e-30
    while clock.left:
        signals, spare = (host.slopes @ x)[targets], host.budget - host.costs @ x
        now = expit(2 * signals)
        up, down = (
            np.bincount(policies, shares * (expit(2 * (signals + step)) - now), count)
            for step in (slopes, -slopes)
        )
        fits = (host.costs <= (spare + 1e-10 * host.budget)[:, None]).all(axis=0)
        cuts = np.flatnonzero((x > host.lowest) & (down >= 0))
        rises = np.flatnonzero((x < host.highest) & (up > 1e-12) & fits)
        moves = [(i, -1) for i in cuts[np.argsort(-down[cuts], kind="stable")]]
        moves += [(i, 1) for i in rises[np.argsort(-(up / burden)[rises], kind="stable")]]
        for policy, change in moves:
            moved = x.copy()
            moved[policy] += change
            if clock.left and allows(moved):
                x = moved
                break
        else:
            break
    return x
