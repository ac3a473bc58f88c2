"""The peaks of one problem: those that many climbs reach, or all of them with their basins."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._errors import InputError, warn
from .._machine import host_memory, require_memory
from .._public import public
from ..backends._compiling import kept
from ..backends._interface import on_each_backend
from ..climbing._by_own_fitness import highest_move
from ..climbing._climb import Peak, climb
from ..climbing._loop import Terrain
from ..climbing._moves import prepare
from ..climbing._steepest import steepest_step, tally_of
from ..engine._ensemble import ensemble
from ..model._own_fitness import Ground, OwnFitness, checked_fitness, resolution, with_own_fitness
from ..model._problem import Allocation, Problem, altered, limits, require_concrete

MAX_ALLOCATIONS = 2**21
_CELLS_AT_ONCE = 2**20  # of the matrix, over all the allocations in a block
_PEAKS_AT_ONCE = 256


@public
class Peaks(NamedTuple):
    """One row a distinct peak, the highest first.

    Attributes:
        allocations: Where each peak is.
        performance: Its height.
        counts: How many starts lead to it.
        strict: Whether every feasible neighbour is worse. The others have an equal neighbour.
    """

    allocations: Int[np.ndarray, "P N"]
    performance: Float[np.ndarray, " P"]
    counts: Int[np.ndarray, " P"]
    strict: Bool[np.ndarray, " P"]

    @property
    def unseen_share(self) -> float:
        """The chance that one more start leads to a peak that is not listed.

        Good and Turing's estimate of it is the share of the starts that ended where no other did.
        It is 0 for the peaks of a `landscape`, and NaN if no start reached a peak.
        """
        if not len(self.counts):
            return math.nan
        return float((self.counts == 1).sum() / self.counts.sum())


class EveryPeak(Peaks):
    """`Peaks` from every start that there is, so that none is missing."""

    __slots__ = ()

    @property
    def unseen_share(self) -> float:
        return 0.0


def find_peaks(
    key: PRNGKeyArray, problem: Problem, runs: int = 1000, *, fitness: OwnFitness | None = None
) -> Peaks:
    """Climb one problem from many uniform starts, and list the distinct peaks. Not traceable.

    Args:
        key: A JAX key, for the starts.
        problem: The problem, of any size.
        runs: How many starts.
        fitness: Your own function in place of F, as in `climb`. The starts then fund policies
            with no links too, since it may depend on them.

    Returns:
        `Peaks`, as NumPy arrays with one row a peak, the highest first. Its `unseen_share` is the
        chance that one more start would find another.

    >>> problem = nk.Problem([[1.0, 0.5]], [1], budget=1)
    >>> nk.find_peaks(jax.random.key(0), problem).allocations.tolist()
    [[1, 0], [0, 1]]
    """
    require_concrete(problem, "find_peaks")
    if fitness is None:
        return distinct_peaks(problem, ensemble(key, problem, runs))
    fitness = checked_fitness(fitness)
    method = Partial(_climb_own, fitness, problem.links)
    climbs = ensemble(key, _with_every_link(problem), runs, method=method)
    if unfinished := int((~np.asarray(climbs.converged)).sum()):
        warn(
            f"{unfinished:,} of the {runs:,} climbs reached no peak, and are left out. The fitness "
            "is NaN at or beside their end, or is -inf all around their start; or else they ran "
            "out of steps."
        )
    return distinct_peaks(problem, climbs, fitness)


def _with_every_link(problem: Problem) -> Problem:
    """Copy a problem, so that no policy is held at its lowest level for want of a link."""
    return altered(problem, links=jax.device_put(np.ones(problem.links.shape, bool)))


def _climb_own(
    fitness: OwnFitness,
    links: Bool[Array, "M N"],
    key: PRNGKeyArray,
    problem: Problem,
    start: Allocation,
) -> Peak:
    return climb(altered(problem, links=links), start, fitness=fitness)


def distinct_peaks(problem: Problem, runs: Peak, fitness: OwnFitness | None = None) -> Peaks:
    """Group the runs of an ensemble on `problem`. Runs that reached no peak are left out."""
    reached = np.asarray(runs.converged)
    allocations, first, counts = np.unique(
        np.asarray(runs.allocation)[reached], axis=0, return_index=True, return_counts=True
    )
    performance = np.asarray(runs.performance)[reached][first]
    order = np.argsort(-performance, kind="stable")
    allocations = allocations[order]
    strict = _are_strict(problem, allocations, fitness)
    return Peaks(allocations, performance[order], counts[order], strict)


def _are_strict(
    problem: Problem, peaks: Int[np.ndarray, "P N"], fitness: OwnFitness | None
) -> Bool[np.ndarray, " P"]:
    """Test each peak for whether every feasible neighbour is worse."""
    if not len(peaks):
        return np.zeros(0, bool)
    if fitness is None:
        _, highest = _limits(problem)
        test = functools.partial(_all_neighbours_lose, _prepare(problem), highest)
    else:
        test = functools.partial(with_own_fitness, _all_own_neighbours_lose, fitness, problem)
    return _in_blocks(test, peaks, problem, _PEAKS_AT_ONCE)


@kept
def _all_neighbours_lose(
    terrain: Terrain, highest: Allocation, allocations: Int[Array, "B N"]
) -> Bool[Array, " B"]:
    """Test each allocation for whether every feasible move loses more than rounding error.

    `highest` is from `limits`.
    """
    constraints = terrain.constraints._replace(highest=highest)

    def test(x: Allocation) -> Bool[Array, ""]:
        signal, slack = tally_of(terrain, x)
        up, down, _ = terrain.scorer.general_gains(signal, round_up=True)
        rise_could_tie = constraints.can_rise(x, slack) & (up >= 0)
        cut_could_tie = constraints.can_fall(x) & (down >= 0)
        return ~(rise_could_tie | cut_could_tie).any()

    return jax.vmap(test)(allocations)


def _all_own_neighbours_lose(
    fitness: OwnFitness, ground: Ground, allocations: Int[Array, "B N"]
) -> Bool[Array, " B"]:
    def test(x: Allocation) -> Bool[Array, ""]:
        here, moves, is_feasible = ground.heights(fitness, x)
        return (~is_feasible | (moves < here - resolution(here))).all()

    return jax.vmap(test)(allocations)


def _in_blocks(
    function: Callable[[np.ndarray], object],
    allocations: Int[np.ndarray, "K N"],
    problem: Problem,
    most: int,
) -> Any:
    """Apply a jitted function to allocations in blocks of one size, so that one program serves."""
    count, n_policies = allocations.shape
    size = int(np.clip(_CELLS_AT_ONCE // problem.impacts.size, 1, most))
    blocks = [
        jax.device_get(function(np.resize(part, (size, n_policies)).astype(np.int32)))
        for part in np.split(allocations, range(size, count, size))
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@public
class Landscape(NamedTuple):
    """One row an allocation, in lexicographic order, over budget or not.

    Attributes:
        allocations: The units of each policy.
        performance: F there.
        feasible: Whether the allocation is within every budget.
        successor: The row that the climb moves to next: its own at a peak, and -1 if infeasible.
        basin: The row of `peaks` at which the climb ends, and -1 if infeasible.
        peaks: Every local peak, the highest first. `counts` are the sizes of their basins.
    """

    allocations: Int[np.ndarray, "K N"]
    performance: Float[np.ndarray, " K"]
    feasible: Bool[np.ndarray, " K"]
    successor: Int[np.ndarray, " K"]
    basin: Int[np.ndarray, " K"]
    peaks: Peaks

    @property
    def global_peak(self) -> Int[np.ndarray, " N"]:
        """The best feasible allocation, which is the first of `peaks`."""
        return self.peaks.allocations[0]


def landscape(problem: Problem, *, fitness: OwnFitness | None = None) -> Landscape:
    """List every allocation of a small problem, every local peak, and each peak's basin.

    Each policy runs from its lowest level to its highest, and one with no links is held at its
    lowest. The limit is 2²¹ = 2,097,152 allocations: 9 policies of 5 levels, or 21 of 2. Not
    traceable.

    Args:
        problem: The problem.
        fitness: Your own function in place of F, as in `climb`. No policy is then held, and the
            function must not be NaN at a feasible allocation. One that it rules out with minus
            infinity is no peak, and has a `successor` and a `basin` of -1 unless a move leads out.

    Returns:
        A `Landscape` of NumPy arrays with one row an allocation, and its `peaks`.

    >>> whole = nk.landscape(nk.Problem([[1.0, 0.5]], [1], budget=2))
    >>> len(whole.allocations), whole.global_peak.tolist(), whole.peaks.counts.tolist()
    (25, [2, 0], [3, 2, 1])
    """
    require_concrete(problem, "landscape")
    advice = "Use find_peaks for the peaks that many starts reach, or solve for the best."
    listed = problem if fitness is None else _with_every_link(problem)
    require_at_most(listed, MAX_ALLOCATIONS, "landscape can list", advice)
    allocations, strides = _every_allocation(listed)
    rows = np.arange(len(allocations), dtype=np.int32)

    if fitness is None:
        terrain = _prepare(problem)
        is_steep = bool(terrain.scorer.is_steep)
        first_steps = functools.partial(_first_steps, terrain, strides, is_steep)
    else:
        fitness = checked_fitness(fitness)
        first_steps = functools.partial(
            with_own_fitness, _own_first_steps, fitness, problem, strides
        )
    next_power_of_2 = 1 << (len(rows) - 1).bit_length()
    performance, feasible, jumps = _in_blocks(first_steps, allocations, problem, next_power_of_2)
    if fitness is not None and (unknown := feasible & np.isnan(performance)).any():
        raise InputError(
            f"The fitness is NaN at {unknown.sum():,} feasible allocation(s), the first of them "
            f"{allocations[unknown.argmax()].tolist()}, so the peaks are not known. Correct it, or "
            "return -inf for an allocation that is to be ruled out."
        )
    successor = rows + jumps

    ends = _ends(successor)
    has_peak = feasible & (performance[ends] != -np.inf)  # by which a fitness rules a place out
    peak_rows, counts = np.unique(ends[has_peak], return_counts=True)
    order = np.argsort(-performance[peak_rows], kind="stable")
    peak_rows = peak_rows[order]
    at_peaks = allocations[peak_rows]
    strict = _are_strict(problem, at_peaks, fitness)
    peaks = EveryPeak(at_peaks, performance[peak_rows], counts[order], strict)

    rank = np.full(len(rows), -1, np.int32)
    rank[peak_rows] = np.arange(len(peak_rows))
    successor[peak_rows] = peak_rows
    successor[~has_peak] = -1
    return Landscape(allocations, performance, feasible, successor, rank[ends], peaks)


def require_at_most(problem: Problem, most: int, who: str, advice: str) -> None:
    """Refuse a problem with more than `most` allocations, before any is listed."""
    _, n_choices = _choices(problem)
    digits = np.log10(n_choices).sum()
    size = f"about 10^{digits:.0f}"
    if digits < 15:
        count = math.prod(n_choices.tolist())
        if count <= most:
            return
        size = f"{count:,}"
    raise InputError(f"This problem has {size} allocations, and {who} {most:,}. {advice}")


def _choices(problem: Problem) -> tuple[Int[np.ndarray, " N"], Int[np.ndarray, " N"]]:
    """Each policy's lowest level, and how many levels it can take."""
    lowest, highest = jax.device_get(_limits(problem))
    return lowest, highest - lowest + 1


_limits = kept(limits)
_prepare = kept(prepare)


def _every_allocation(problem: Problem) -> tuple[Int[np.ndarray, "K N"], Int[np.ndarray, " N"]]:
    """List the allocations, and for each policy how many rows away one unit more of it leads."""
    lowest, n_choices = _choices(problem)
    count = int(n_choices.prod())
    require_memory(
        count * (4 * len(n_choices) + 64),
        f"A landscape of {count:,} allocations of {len(n_choices):,} policies",
        "Narrow the range of some policies with lowest and highest.",
        host_memory(),
    )
    strides = (count // np.cumprod(n_choices)).astype(np.int32)
    rows = np.arange(count, dtype=np.int32)
    allocations = np.tile(lowest, (count, 1))
    for policy in np.flatnonzero(n_choices > 1):
        allocations[:, policy] += rows // strides[policy] % n_choices[policy]
    return allocations, strides


@functools.partial(kept, static_argnums=(2,))
def _first_steps(
    terrain: Terrain, strides: Int[Array, " N"], is_steep: bool, allocations: Int[Array, "B N"]
) -> tuple[Float[Array, " B"], Bool[Array, " B"], Int[Array, " B"]]:
    """Find each allocation's F, whether it is feasible, and how many rows its first step goes."""
    scorer = terrain.scorer

    def first_step(x: Allocation) -> tuple[Array, Array, Array]:
        tally = tally_of(terrain, x)
        gains = scorer.general_gains(tally.signal) if is_steep else scorer.fast_gains(tally.signal)
        step = steepest_step(terrain, x, tally, gains)
        is_feasible = terrain.constraints.allow(x)
        jump = ((step.allocation - x) * strides).sum(dtype=jnp.int32)
        is_finite = jnp.isfinite(tally.signal).all()
        performance = jnp.where(is_finite, scorer.fitness.performance(tally.signal), jnp.nan)
        return performance, is_feasible, jnp.where(is_feasible & is_finite & ~step.stays, jump, 0)

    return on_each_backend(lambda: jax.vmap(first_step)(allocations))


def _own_first_steps(
    fitness: OwnFitness, ground: Ground, strides: Int[Array, " N"], allocations: Int[Array, "B N"]
) -> tuple[Float[Array, " B"], Bool[Array, " B"], Int[Array, " B"]]:
    """`_first_steps`, for a user's fitness."""

    def first_step(x: Allocation) -> tuple[Array, Array, Array]:
        here, moves, _ = ground.heights(fitness, x)
        moved, _ = highest_move(x, moves, here + resolution(here))
        is_feasible = ground.constraints.allow(x)
        jump = ((moved - x) * strides).sum(dtype=jnp.int32)
        return here, is_feasible, jnp.where(is_feasible, jump, 0)

    return on_each_backend(lambda: jax.vmap(first_step)(allocations))


def _ends(successor: Int[np.ndarray, " K"]) -> Int[np.ndarray, " K"]:
    """Find where each row's chain of successors ends. Each pass doubles the distance covered."""
    ends = successor
    for _ in range(len(successor).bit_length()):
        ends = ends[ends]
    looping = ends[successor[ends] != ends]
    if not len(looping):
        return ends
    # Only rounding can close a loop, between allocations that tie, and staying wins a tie.
    settled = successor.copy()
    settled[looping] = looping
    return _ends(settled)
