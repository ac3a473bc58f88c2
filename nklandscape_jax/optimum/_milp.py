"""A problem as a mixed-integer linear programme whose optimum is at least the true one.

Budgets, floors and rules are linear as they stand. F rises with a total of one term a target, and
each term is replaced by a broken line that lies above it and touches it at chosen knots: chords
where the term is convex, and tangents where it is concave.

The signal fills the pieces of that line from left to right. On the concave part each piece is less
steep than the last, so the optimum keeps to that order by itself. On the convex part it would
rather skip ahead, and binary gates hold it back.

Past an aversion of 1 the total is a soft minimum of the terms, which tangents bound in their turn.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..model._arithmetic import NATIVE
from ..model._means import Mean
from ._highs import Linear, Programme
from ._host import Allocation, HostProblem

# Any knots give a true bound. These are dense where good allocations usually leave a signal.
_FIRST_KNOTS = np.array([-2, -1, -0.5, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6])
_AROUND = np.array([0.02, 0.05, 0.1, 0.18, 0.3])  # tangents on each side of a likely signal
# A tilt is a target's share of a soft minimum's attention, over its share of the weight.
_USUAL_TILTS = np.array([1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4, 2, 3, 5, 10, 30])


class BrokenLine(NamedTuple):
    """A line through some corners that nowhere lies below a target's term.

    Attributes:
        signals: The signal at each corner, in rising order.
        heights: The line's height there.
        chords: How many pieces, from the left, span the convex part of the term.
    """

    signals: Float[np.ndarray, " corners"]
    heights: Float[np.ndarray, " corners"]
    chords: int


def broken_line(mean: Mean, knots: Float[np.ndarray, " k"]) -> BrokenLine:
    """The line above a term that touches it at these sorted knots.

    If the knots span the term's inflection, then that must be one of them.
    """
    convex = knots[knots < mean.inflection]
    concave = knots[knots >= mean.inflection]
    if len(concave) < 2:
        return BrokenLine(knots, mean.terms(knots), len(knots) - 1)

    # The tangents at two knots that are `width` apart cross at a distance `run` from the left one:
    #     height₀ + slope₀ · run = height₁ − slope₁ · (width − run).
    height = mean.terms(concave)
    slope = mean.term_slopes(concave)
    width = np.diff(concave)
    run = (np.diff(height) - slope[1:] * width) / np.maximum(slope[:-1] - slope[1:], 1e-300)
    run = np.clip(run, 0, width)
    # Where rounding misplaces a crossing, the higher of the two tangents still lies above the term.
    left_tangent = height[:-1] + slope[:-1] * run
    right_tangent = height[1:] - slope[1:] * (width - run)
    crossing_height = np.maximum(left_tangent, right_tangent)

    signals = np.concatenate([convex, concave[:1], concave[:-1] + run, concave[-1:]])
    heights = np.concatenate([mean.terms(convex), height[:1], crossing_height, height[-1:]])
    return BrokenLine(signals, heights, len(convex))


def _knots(
    low: float, high: float, likely: Float[np.ndarray, " likely"], inflection: float
) -> Float[np.ndarray, " k"]:
    """Choose knots from `low` to `high`: the usual ones, and more at and near likely signals."""
    usual = np.append(_FIRST_KNOTS, inflection)
    knots = np.unique([low, *usual[(low < usual) & (usual < high)], high])

    def add(point: float, apart: float) -> None:
        nonlocal knots
        if knots[0] < point < knots[-1] and np.abs(knots - point).min() > apart:
            knots = np.sort(np.append(knots, point))

    for signal in likely:
        add(signal, apart=1e-6)
        # A chord costs a binary variable, so the convex part gets only the signal itself.
        nearby = signal + np.concatenate([-_AROUND, _AROUND])
        for point in nearby[nearby > inflection]:
            add(point, apart=0.01)
    return knots


def _tilts(share: float, likely: Float[np.ndarray, " likely"]) -> Float[np.ndarray, " k"]:
    """Choose the tilts at which tangents touch a soft minimum: the usual, and near likely ones."""
    near_likely = np.outer(likely, [0.8, 0.93, 1, 1.07, 1.25])
    tilts = np.concatenate([_USUAL_TILTS, near_likely.ravel(), [1 / share]])
    return np.unique(tilts[(tilts > 1e-9) & (tilts <= 1 / share)])


class Formulation(Programme):
    """The allocations that keep to a problem's budget and goals.

    Args:
        host: The problem.
        likely: Allocations at which the broken lines are to be exact.
        start: The allocation that HiGHS may start from.

    Attributes:
        units: The column of each policy's units.
    """

    def __init__(self, host: HostProblem, likely: Sequence[Allocation], start: Allocation) -> None:
        super().__init__()
        self.host = host
        self.start = start
        self.units = self.variables(host.lowest, host.highest, start, whole=True)
        self._likely_signals = host.signal(np.reshape(likely, (-1, len(start))))
        self._start_signals = host.signal(start)
        self._funded: dict[int, int] = {}  # the flag of each policy that has needed one

        for costs, budget in zip(host.costs, host.budget, strict=True):
            if costs @ host.highest > budget:
                self.require_sum(self.weighted(costs), high=budget * (1 + 1e-12))
        for slopes, floor in zip(host.floor_slopes, host.floor_signals, strict=True):
            self.require_sum(self.weighted(slopes), low=floor)
        for group in host.at_most_one:
            self.require([self.funded(policy) for policy in group], np.ones(len(group)), high=1)
        for first, second in host.needs:
            self.require([self.funded(first), self.funded(second)], [1, -1], high=0)

    def weighted(self, factors: Float[np.ndarray, " N"]) -> Linear:
        """The sum of the units, each times its factor. Those that are fixed go into a constant."""
        free = (self.host.lowest < self.host.highest) & (factors != 0)
        fixed = float(factors[~free] @ self.host.lowest[~free])
        return Linear(self.units[free], factors[free], fixed)

    def signal(self, target: int) -> Linear:
        """A target's signal."""
        change = self.weighted(self.host.slopes[target])
        return change._replace(constant=change.constant + self.host.offsets[target])

    def funded(self, policy: int) -> int:
        """The column that is 1 if this policy gets any units, and otherwise 0."""
        units = int(self.units[policy])
        most = self.host.highest[policy]
        if most <= 1:
            return units
        if policy not in self._funded:
            # flag ≤ units ≤ most · flag
            flag = self.flag(self.start[policy] > 0)
            self.require([units, flag], [1, -1], low=0)
            self.require([units, flag], [1, -most], high=0)
            self._funded[policy] = flag
        return self._funded[policy]

    def exclude(self, allocation: Allocation) -> None:
        """Rule out an allocation that only HiGHS's tolerance let through.

        Some policy must then move away from it. If it breaks a budget or a floor, the move must be
        one that helps there, which also rules out every allocation that is no better on that count.
        """
        host = self.host
        can_rise = allocation < host.highest
        can_fall = allocation > host.lowest
        # For each limit that is broken, what one more unit of each policy does to mend it.
        remedies = [
            *-host.costs[host.overspent(allocation)],
            *host.floor_slopes[host.missed_floors(allocation)],
        ]
        if remedies:
            can_rise &= remedies[0] > 0
            can_fall &= remedies[0] < 0

        moves = []
        for sign, movable, end in ((1, can_rise, host.lowest), (-1, can_fall, host.highest)):
            for policy in np.flatnonzero(movable):
                # sign · (units − end) ≥ distance · flag, so that with the flag set, the units are
                # at least one farther from that end than they are in the allocation.
                flag = self.flag(sign * (self.start[policy] - allocation[policy]) > 0)
                distance = abs(allocation[policy] - end[policy]) + 1
                self.require([self.units[policy], flag], [sign, -distance], low=sign * end[policy])
                moves.append(flag)
        self.require(moves, np.ones(len(moves)), low=1)

    @functools.cached_property
    def total(self) -> Linear:
        """At least the total that F rises with, and equal to it at the likely allocations."""
        fitness = self.host.fitness
        terms = self._terms()
        if fitness.mean.softness:
            return self._soft_minimum(terms)
        weighted = [term.times(fitness.shares[target]) for target, term in terms.items()]
        columns, factors, constants = zip(*weighted, strict=True)
        return Linear(np.concatenate(columns), np.concatenate(factors), sum(constants))

    def _terms(self) -> dict[int, Linear]:
        """The broken line above the term of each target that has a weight."""
        host = self.host
        mean = host.fitness.mean
        # A target needs no pieces below its floor, and one above the inflection spares every gate.
        leeway = 2 * host.rounding * (host.sizes @ host.highest + np.abs(host.offsets)) + 1e-6
        least, most = host.reach
        least = np.clip(host.floors - leeway, least, most)

        terms = {}
        for target in np.flatnonzero(host.fitness.shares).tolist():
            likely = self._likely_signals[:, target]
            line = broken_line(mean, _knots(least[target], most[target], likely, mean.inflection))
            pieces = self._pieces(target, line) if len(line.signals) > 1 else np.zeros(0, np.int32)
            terms[target] = Linear(pieces, np.diff(line.heights), line.heights[0])
        return terms

    def _soft_minimum(self, terms: dict[int, Linear]) -> Linear:
        """Add a variable z that is at most log(Σ_j w_j exp(κ y_j)) / κ, for terms y and κ < 0.

        That is so just where Σ_j w_j B(y_j − z) ≥ 0, with B(δ) = (exp(κδ) − 1) / κ. Each of these
        summands is concave in one number, and so is bounded by its own tangents. None has a slope
        above 1, since the slopes are the shares of attention, which add up to 1.
        """
        fitness = self.host.fitness
        mean = fitness.mean
        softness = float(mean.softness)
        start_total = fitness.total(self._start_signals)
        start_gaps = mean.terms(self._start_signals) - start_total
        low, high = (fitness.total(signals) for signals in self.host.reach)
        (total,) = self.variables(low, high, start_total, whole=False)
        likely_tilts = np.asarray(mean.tilts(mean.terms(self._likely_signals), fitness.shares))
        # B(δ) is at most δ and −1/κ, and no term is above 0. The summands add up to 0.
        limit = min(-1 / softness, -low)

        summands = []
        for target, term in terms.items():
            share = fitness.shares[target]
            # δ is a variable of its own, so that a tangent's row need not repeat all the pieces.
            least = term.constant - high
            most = term.constant + term.factors.sum() - low
            (gap,) = self.variables(least, most, start_gaps[target], whole=False)
            columns = np.append(term.columns, [total, gap])
            self.require(columns, np.append(term.factors, [-1, -1]), low=-term.constant)

            at_start = share * NATIVE.expm1_over(softness, start_gaps[target])
            (summand,) = self.variables(-limit, share * limit, at_start, whole=False)
            summands.append(summand)
            for tilt in _tilts(share, likely_tilts[:, target]):
                touching = np.log(tilt) / softness
                height = share * (NATIVE.expm1_over(softness, touching) - tilt * touching)
                if least <= touching <= most or tilt in (1, 1 / share):
                    self.require([summand, gap], [1, -share * tilt], high=height)
        self.require(summands, np.ones(len(summands)), low=0)
        return Linear(np.array([total]), np.ones(1))

    def _pieces(self, target: int, line: BrokenLine) -> Int[np.ndarray, " pieces"]:
        """Add the columns that say what share of each piece of its line a target's signal fills."""
        widths = np.diff(line.signals)
        past_corner = self._start_signals[target] - line.signals[:-1]
        filled_at_start = past_corner.clip(0, widths) / widths.clip(1e-300)
        filled = self.variables(0, 1, filled_at_start, whole=False)

        # signal − Σ width · filled = the first corner
        signal = self.signal(target)
        unfilled = Linear(
            np.concatenate([signal.columns, filled]),
            np.concatenate([signal.factors, -widths]),
            signal.constant,
        )
        self.require_sum(unfilled, low=line.signals[0], high=line.signals[0])

        # next piece ≤ gate ≤ this piece, so the next is empty until this one is full. The last
        # chord's gate holds back all the tangents, as they have no gates of their own.
        for piece in range(min(line.chords, len(filled) - 1)):
            gate = self.flag(past_corner[piece] >= widths[piece])
            self.require([filled[piece], gate], [1, -1], low=0)
            held_back = filled[piece + 1 :]
            if piece < line.chords - 1:
                held_back = held_back[:1]
            for later in held_back:
                self.require([later, gate], [1, -1], high=0)
        return filled
