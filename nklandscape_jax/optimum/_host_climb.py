"""A climb in NumPy, for searches that would be over before JAX had compiled its own.

It has two uses. `climbed` tidies the allocations that go to HiGHS and come from it, and keeps to
floors and rules, of which JAX's climb knows nothing. `Variants.best` restarts it many times on
the noisy copies of a tiny table. `choose_optimizer` says when that is chosen, and what it saves.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from ._clock import Clock
from ._host import Allocation, HostProblem, moved

Allocations = Int[np.ndarray, "T N"]  # one for each variant
Whole = TypeVar("Whole", int, np.ndarray)

_LEAST_GAIN = 1e-12  # anything less is rounding
_LARGEST_EXPONENT = 100
_ATTEMPTS = 96
_SHAKEN = 3  # how many policies a shake sets at random, on average
_SHARE_EVERY = 16  # attempts
_MOST_SHARED = 200  # plans


def climbed(
    host: HostProblem, start: Allocation, allows: Callable[[Allocation], bool], clock: Clock
) -> Allocation:
    """Climb from an allowed allocation, each time by the best move that `allows` lets pass."""
    alone = Variants(host, host.slopes.T[None], host.fitness.shares[None])
    allocation = start
    (merits,) = alone.merits(allocation[None])
    while clock.left:
        move = int(merits.argmax())
        if merits[move] == -np.inf:
            break
        neighbour = moved(allocation, *_policy_and_change(move, len(start)))
        if allows(neighbour):
            allocation = neighbour
            (merits,) = alone.merits(allocation[None])
        else:
            merits[move] = -np.inf
    return allocation


def _policy_and_change(move: Whole, n_policies: int) -> tuple[Whole, Whole]:
    """Read a place in `Variants.merits`: the N cuts come first, and then the N rises."""
    is_rise = move // n_policies
    return move % n_policies, 2 * is_rise - 1


class Variants:
    """T problems that differ only in their slopes and their shares.

    Args:
        host: Has the costs, the limits and the form of F, which are common to all.
        slopes: What one unit of each policy adds to each target's signal, in each variant.
        shares: Each variant's weights, scaled to sum to 1.
    """

    def __init__(
        self,
        host: HostProblem,
        slopes: Float[np.ndarray, "T N M"],
        shares: Float[np.ndarray, "T M"],
    ) -> None:
        self._host = host
        self._slopes = slopes
        self._shares = shares

        # A move changes only the targets that its policy has links to, so gains go link by link.
        # Each link is listed twice, for its policy's cut and for its rise.
        count, n_policies, _ = slopes.shape
        policies, targets = np.nonzero(slopes.any(axis=0))
        link_slopes = slopes[:, policies, targets]
        self._link_targets = np.tile(targets, 2)
        self._link_shifts = np.concatenate([-link_slopes, link_slopes], axis=1)
        self._link_shares = shares.take(self._link_targets, axis=1)
        # The place of each entry's move in a flattened array of shape (T, 2N).
        moves = np.concatenate([policies, n_policies + policies])
        self._link_places = 2 * n_policies * np.arange(count)[:, None] + moves

        self._budget = host.budget * (1 + 1e-12)  # sums of costs differ in their last bits
        # To compare resources, a cost counts as a share of its budget.
        self._burdens = host.costs / np.maximum(host.budget, 1e-30)[:, None]
        self._total_burden = self._burdens.sum(axis=0) + 1e-30

    def performance(self, allocations: Int[np.ndarray, "#T P N"]) -> Float[np.ndarray, "T P"]:
        """F in each variant, for P allocations of its own or P that all have in common."""
        fitness = self._host.fitness
        terms = fitness.mean.terms(fitness.with_offsets(allocations @ self._slopes))
        return fitness.mean.from_total(fitness.mean.total(terms, self._shares[:, None]))

    # One step

    def merits(
        self,
        allocations: Int[np.ndarray, "K N"],
        variants: Int[np.ndarray, " K"] | slice = slice(None),
        spared: Bool[np.ndarray, "K N"] | bool = False,
    ) -> Float[np.ndarray, "K 2*N"]:
        """Rank the moves of one unit: a cut in each policy, and then a rise in each.

        Within the budget, the best moves are cuts that lose nothing, and after them the rises that
        cost least for their gain. Over the budget, the best is the cut that loses least for what it
        saves. A move that is not worth making has minus infinity.

        Args:
            allocations: Where each of K variants stands.
            variants: Which those are.
            spared: Policies that are the last to be cut for the budget's sake.
        """
        host = self._host
        gains = self._gains(allocations, variants)
        cut_gains = gains[:, 0]
        rise_gains = gains[:, 1]
        spare = self._budget - allocations @ host.costs.T
        can_fall = allocations > host.lowest
        can_rise = (allocations < host.highest) & (host.costs <= spare[:, :, None]).all(axis=1)

        # These cuts have merits of 0 or more, and these rises have less.
        cuts = np.where(can_fall & (cut_gains >= 0), cut_gains, -np.inf)
        price_of_gain = self._total_burden / np.maximum(rise_gains, _LEAST_GAIN)
        rises = np.where(can_rise & (rise_gains > _LEAST_GAIN), -price_of_gain, -np.inf)

        overspent = spare < 0
        if overspent.any():  # there, no rise fits
            relief = overspent @ self._burdens
            savings = cut_gains / (relief + 1e-30) - np.where(spared, 1e9, 0)
            savings = np.where(can_fall & (relief > 0), savings, -np.inf)
            cuts = np.where(overspent.any(axis=1, keepdims=True), savings, cuts)
        return np.concatenate([cuts, rises], axis=1)

    def _gains(
        self, allocations: Int[np.ndarray, "K N"], variants: Int[np.ndarray, " K"] | slice
    ) -> Float[np.ndarray, "K 2 N"]:
        """Score one unit less of each policy, and one more, by what rises with the total."""
        fitness = self._host.fitness
        mean = fitness.mean
        links = self._link_targets
        changes = (allocations.astype(float)[:, None] @ self._slopes[variants])[:, 0]
        signals = fitness.with_offsets(changes)
        terms = mean.terms(signals)
        before = terms.take(links, axis=1)
        after = mean.terms(signals.take(links, axis=1) + self._link_shifts[variants])
        rise = after - before
        if mean.softness:  # then it is exp(κ · total) that is a sum over the targets
            total = mean.total(terms, self._shares[variants])[:, None]
            log_tilt = mean.softness * (np.minimum(before, after) - total)
            tilt = np.exp(np.minimum(log_tilt, _LARGEST_EXPONENT))
            rise = tilt * np.sign(rise) * np.expm1(mean.softness * abs(rise)) / mean.softness
        by_link = self._link_shares[variants] * rise

        count, n_policies = allocations.shape
        places = self._link_places[:count]
        by_move = np.bincount(places.ravel(), by_link.ravel(), minlength=2 * allocations.size)
        return by_move.reshape(count, 2, n_policies)

    # Many climbs

    def best(self, start: Allocation) -> Allocations:
        """Find a good plan for each variant: disturb its best so far and climb, over and over.

        There is no bound. On small random problems, over 99% of the plans are the very best.
        """
        rng = np.random.default_rng(0)
        best = np.tile(start, (len(self._shares), 1))
        best = self._better(best, self._peaks(best, spared=np.zeros(best.shape, bool)))
        for attempt in range(1, _ATTEMPTS + 1):
            if attempt % 2:
                disturbed = self._shaken(rng, best)
            else:
                disturbed = self._nudged(best, turn=attempt // 2)
            best = self._better(best, self._peaks(disturbed, spared=disturbed != best))
            if attempt % _SHARE_EVERY == 0:  # a plan that fits one variant fits all
                plans = np.unique(best, axis=0)[:_MOST_SHARED]
                best = self._better(best, plans[self.performance(plans[None]).argmax(axis=1)])
        return best

    def _shaken(self, rng: np.random.Generator, allocations: Allocations) -> Allocations:
        """Set a few policies at random. Optima lie mostly at the limits, so each gets a third."""
        host = self._host
        chosen = rng.random(allocations.shape) * allocations.shape[1] < _SHAKEN
        level = np.clip(3 * rng.random(allocations.shape) - 1, 0, 1)
        units = host.lowest + np.round(level * (host.highest - host.lowest)).astype(int)
        return np.where(chosen, units, allocations)

    def _nudged(self, allocations: Allocations, turn: int) -> Allocations:
        """Give one more unit to the policy whose turn it is.

        The climb pays for it by cutting others, so this does the work of a search for exchanges.
        """
        nudged = allocations.copy()
        nudged[:, turn % allocations.shape[1]] += 1
        return np.minimum(nudged, self._host.highest)

    def _peaks(self, starts: Allocations, spared: Bool[np.ndarray, "T N"]) -> Allocations:
        """Cut each start back to the budget, its `spared` policies last, and climb to a peak."""
        allocations = starts.copy()
        climbing = np.arange(len(allocations))
        while climbing.size:
            merits = self.merits(allocations[climbing], climbing, spared[climbing])
            has_move = merits.max(axis=1) > -np.inf
            climbing = climbing[has_move]
            policy, change = _policy_and_change(merits[has_move].argmax(axis=1), starts.shape[1])
            allocations[climbing, policy] += change
        return allocations

    def _better(self, first: Allocations, second: Allocations) -> Allocations:
        """In each variant the allocation with the higher F, or the first if they tie."""
        performance = self.performance(np.stack([first, second], axis=1))
        improves = performance[:, 1] > performance[:, 0] + _LEAST_GAIN
        return np.where(improves[:, None], second, first)
