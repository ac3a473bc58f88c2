"""A problem as a mixed-integer linear programme whose optimum is at least the true one.

Budgets, floors and rules are linear as they stand. For F, each f is replaced by a broken line that
lies above it and touches it at chosen knots: chords where f is convex (s < 0), tangents where it is
concave. The signal fills the pieces from left to right. Binary gates enforce that order on the
convex half; on the concave half the optimum keeps to it.
"""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from ._highs import Linear, Programme
from ._host import Allocation, HostProblem

_FIRST_KNOTS = np.array([-2, -1, -0.5, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6])
_AROUND = np.array([0.02, 0.05, 0.1, 0.18, 0.3])  # tangents on each side of a likely signal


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
        self.host, self.start, self._likely = host, start, likely
        self._funded: dict[int, int] = {}
        self.units = self.variables(host.lowest, host.highest, start, whole=True)
        for costs, budget in zip(host.costs, host.budget, strict=True):
            if costs @ host.highest > budget:
                self._bound_sum(costs, high=budget * (1 + 1e-12))
        for slopes, floor in zip(host.floor_slopes, host.floor_signals, strict=True):
            self._bound_sum(slopes, low=floor)
        for group in host.at_most_one:
            self.require([self.funded(i) for i in group], np.ones(len(group)), high=1)
        for first, second in host.needs:
            self.require([self.funded(first), self.funded(second)], [1, -1], high=0)

    def weighted(self, factors: Float[np.ndarray, " N"]) -> Linear:
        """A sum over the units. Those that cannot change go into its constant."""
        free = (self.host.lowest < self.host.highest) & (factors != 0)
        fixed = float(factors[~free] @ self.host.lowest[~free])
        return Linear(self.units[free], factors[free], fixed)

    def _bound_sum(
        self, factors: Float[np.ndarray, " N"], low: float = -np.inf, high: float = np.inf
    ) -> None:
        columns, factors, constant = self.weighted(factors)
        self.require(columns, factors, low - constant, high - constant)

    def _flag(self, at_start: bool | np.bool_) -> int:
        return int(self.variables(0, 1, int(at_start), whole=True)[0])

    def funded(self, policy: int) -> int:
        """The column that is 1 if this policy gets any units, and otherwise 0."""
        units, most = int(self.units[policy]), self.host.highest[policy]
        if most > 1 and policy not in self._funded:
            self._funded[policy] = flag = self._flag(self.start[policy] > 0)
            self.require([units, flag], [1, -1], low=0)
            self.require([units, flag], [1, -most], high=0)
        return self._funded.get(policy, units)

    def exclude(self, allocation: Allocation) -> None:
        """Rule out an allocation that only HiGHS's tolerance let through.

        If it breaks a budget or a floor, all that are no better on that count go with it.
        """
        host, x = self.host, allocation
        helps = [*-host.costs[host.overspent(x)], *host.floor_slopes[host.missed_floors(x)]]
        rises, falls = (helps[0] > 0, helps[0] < 0) if helps else (True, True)
        moves = []
        for sign, free, end in ((1, rises, host.lowest), (-1, falls, host.highest)):
            room = x < host.highest if sign > 0 else x > host.lowest
            for i in np.flatnonzero(free & room):
                moves.append(self._flag(sign * (self.start[i] - x[i]) > 0))
                distance = abs(x[i] - end[i]) + 1
                self.require([self.units[i], moves[-1]], [sign, -distance], low=sign * end[i])
        self.require(moves, np.ones(len(moves)), low=1)

    @functools.cached_property
    def performance(self) -> Linear:
        """At least F, and equal to it at the likely allocations."""
        host = self.host
        signals = np.reshape(self._likely, (-1, len(self.units))) @ host.slopes.T
        # A target with a floor needs no pieces below it, and above 0.5 that spares every gate.
        leeway = 2 * host.rounding * (np.abs(host.slopes) @ host.highest) + 1e-6
        lows, highs = np.clip(host.floors - leeway, *host.reach), host.reach[1]
        columns, gains, constant = [np.zeros(0, np.int32)], [np.zeros(0)], 0.0
        for j in np.flatnonzero(host.shares):
            inner = _FIRST_KNOTS[(lows[j] < _FIRST_KNOTS) & (highs[j] > _FIRST_KNOTS)]
            knots = np.unique([lows[j], *inner, highs[j]])
            s, y, convex = broken_line(functools.reduce(_refined, signals[:, j], knots))
            constant += host.shares[j] * y[0]
            if len(s) > 1:
                columns.append(self._pieces(host.slopes[j], s, convex))
                gains.append(host.shares[j] * np.diff(y))
        return Linear(np.concatenate(columns), np.concatenate(gains), constant)

    def _pieces(
        self, slopes: Float[np.ndarray, " N"], corners: Float[np.ndarray, " k"], convex: int
    ) -> np.ndarray:
        """The columns that say how much of each piece of a broken line the signal fills."""
        widths, past = np.diff(corners), slopes @ self.start - corners[:-1]
        filled = self.variables(0, 1, past.clip(0, widths) / widths.clip(1e-300), whole=False)
        units, factors, constant = self.weighted(slopes)
        first = corners[0] - constant
        self.require(np.r_[units, filled], np.r_[factors, -widths], first, first)
        for k in range(min(convex, len(filled) - 1)):
            gate = self._flag(past[k] >= widths[k])
            self.require([filled[k], gate], [1, -1], low=0)
            for later in filled[k + 1 :] if k == convex - 1 else filled[k + 1 : k + 2]:
                self.require([later, gate], [1, -1], high=0)
        return filled


def broken_line(knots: Float[np.ndarray, " k"]) -> tuple[np.ndarray, np.ndarray, int]:
    """The corners (s, y) of a line above f over sorted knots, and its number of convex pieces.

    If the knots span 0, then 0 must be one of them.
    """
    convex, concave = knots[knots <= 0], knots[knots >= 0]
    if len(concave) < 2:
        return knots, expit(2 * knots), len(knots) - 1
    height, slope = expit(2 * concave), 2 * expit(2 * concave) * expit(-2 * concave)
    width, drop = np.diff(concave), -np.diff(slope)
    crossing = (np.diff(height) - slope[1:] * width) / np.maximum(drop, 1e-300)
    run = np.clip(crossing, 0, width)
    # Where rounding misplaces a crossing, the higher of the two tangents still lies above f.
    top = np.maximum(height[:-1] + slope[:-1] * run, height[1:] - slope[1:] * (width - run))
    s = np.concatenate([convex[:-1], concave[:1], concave[:-1] + run, concave[-1:]])
    y = np.concatenate([expit(2 * convex[:-1]), height[:1], top, height[-1:]])
    return s, y, max(len(convex) - 1, 0)


def _refined(knots: Float[np.ndarray, " k"], signal: float) -> Float[np.ndarray, " more"]:
    """A chord costs a binary variable, so the convex half gets only the signal itself."""
    around = signal + np.r_[-_AROUND, _AROUND]
    for point in (signal, *around[around > 0]):
        apart = 1e-6 if point == signal else 0.01
        if knots[0] < point < knots[-1] and np.abs(knots - point).min() > apart:
            knots = np.sort(np.append(knots, point))
    return knots
