"""Good plans for many variants of one tiny problem at once, in less time than compiling takes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ._host import Allocation, HostProblem

_ATTEMPTS, _SHAKEN, _MOST_SHARED = 32, 3, 200
_MOST_POLICIES, _MOST_UNITS, _MOST_CELLS = 16, 100, 2**21
_GAIN = 1e-12  # anything less is rounding

Allocations = Int[np.ndarray, "T N"]


def is_tiny(host: HostProblem, count: int) -> bool:
    """Whether so many variants are quicker to search here than with `optimize`."""
    n_targets, n_policies = host.slopes.shape
    few = n_policies <= _MOST_POLICIES and (host.highest - host.lowest).sum() <= _MOST_UNITS
    return bool(few and count * n_targets * n_policies**2 <= _MOST_CELLS)


class Variants(NamedTuple):
    """T problems with their own slopes and shares, and the costs and limits of `host`."""

    host: HostProblem
    slopes: Float[np.ndarray, "T N M"]
    shares: Float[np.ndarray, "T M"]

    def performance(self, allocations: Int[np.ndarray, "#T P N"]) -> Float[np.ndarray, "T P"]:
        return _heights(allocations @ self.slopes, self.shares)

    def best(self, start: Allocation) -> Allocations:
        """Set a few policies at random and climb, over and over. There is no bound.

        A plan that fits one variant fits all, so each also tries the best plans of the others.
        """
        host, rng = self.host, np.random.default_rng(0)
        best = np.tile(start, (len(self.shares), 1))
        for attempt in range(_ATTEMPTS):
            chosen = rng.random(best.shape) * len(start) < _SHAKEN * (attempt > 0)
            # Optima lie mostly at the limits, so a third of the draws go to each.
            level = np.clip(3 * rng.random(best.shape) - 1, 0, 1)
            units = host.lowest + np.round(level * (host.highest - host.lowest)).astype(int)
            best = self._better(best, self._climbed(np.where(chosen, units, best), chosen))
            if attempt % 8 == 7:
                pool = np.unique(best, axis=0)[:_MOST_SHARED]
                best = self._better(best, pool[self.performance(pool[None]).argmax(axis=1)])
        return best

    def _better(self, first: Allocations, second: Allocations) -> Allocations:
        heights = self.performance(np.stack([first, second], axis=1))
        return np.where(heights[:, 1:] > heights[:, :1] + _GAIN, second, first)

    def _climbed(self, x: Allocations, spared: np.ndarray) -> Allocations:
        """Cut back to the budget, `spared` policies last, and then climb with exchanges."""
        active = np.arange(len(x))
        while active.size:
            moves = self._moves(active, x[active], spared[active])
            x[active] += moves
            active = active[moves.any(axis=1)]
        return x

    def _moves(self, rows: np.ndarray, x: Allocations, spared: np.ndarray) -> Allocations:
        host, slopes, shares = self.host, self.slopes[rows], self.shares[rows]
        count, one = x.shape[1], np.eye(x.shape[1], dtype=int)
        signals = x[:, None] @ slopes
        now = _heights(signals, shares)
        up, down = (_heights(signals + step, shares) - now for step in (slopes, -slopes))
        spare = host.budget * (1 + 1e-12) - x @ host.costs.T
        burden = host.costs / np.maximum(host.budget, 1e-30)[:, None]
        can_rise, can_fall, over = x < host.highest, x > host.lowest, (spare < 0).any(axis=1)

        relief = (spare < 0) @ burden
        cut = np.where(can_fall & (relief > 0), down / (relief + 1e-30) - 1e9 * spared, -np.inf)
        fits = (host.costs <= spare[:, :, None]).all(axis=1)
        rise = np.where(can_rise & fits & (up > _GAIN), up / (burden.sum(axis=0) + 1e-30), 0)
        gain = np.hstack([rise, np.where(can_fall & (down > _GAIN), np.inf, 0)])
        moves = np.vstack([one, -one])[gain.argmax(axis=1)]
        moves[over] = -one[cut[over].argmax(axis=1)]

        peak = ~over & ~gain.any(axis=1)
        swapped = signals[peak, None] + slopes[peak, :, None] - slopes[peak, None]
        gain = _heights(swapped.reshape(-1, count**2, shares.shape[1]), shares[peak]) - now[peak]
        extra = host.costs[:, :, None] - host.costs[:, None]
        allowed = (extra <= spare[peak, :, None, None]).all(axis=1)
        allowed &= can_rise[peak, :, None] & can_fall[peak, None]
        gain = np.where(allowed.reshape(gain.shape) & (gain > _GAIN), gain, 0)
        rising, falling = np.divmod(gain.argmax(axis=1), count)  # with no gain, 0 for 0
        moves[peak] = one[rising] - one[falling]
        return moves


def _heights(
    signals: Float[np.ndarray, "T P M"], shares: Float[np.ndarray, "T M"]
) -> Float[np.ndarray, "T P"]:
    return 0.5 + 0.5 * (np.tanh(signals) @ shares[:, :, None])[:, :, 0]
