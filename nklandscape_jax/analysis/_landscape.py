"""Every allocation of a small problem, and the peak that each one climbs to."""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError
from .._jax._platform import compiling_for
from .._machine import host_memory, require_memory
from .._public import public
from ..climbing._constants import step_constants
from ..climbing._gains import fast_gains, steep_gains
from ..climbing._step import begin, step
from ..model._performance import evaluate
from ..model._problem import Problem, is_feasible, limits, require_concrete
from ._peaks import Peaks, are_strict

MAX_ALLOCATIONS = 2**21
_CELLS_AT_ONCE = 2**20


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


def landscape(problem: Problem) -> Landscape:
    """List every allocation of a small problem, every local peak, and each peak's basin.

    Each policy runs from its lowest level to its highest, and one with no links is held at its
    lowest. The limit is 2²¹ = 2,097,152 allocations: 9 policies of 5 levels, or 21 of 2. Not
    traceable.

    Args:
        problem: The problem.

    Returns:
        A `Landscape` of NumPy arrays with one row an allocation, and its `peaks`.

    >>> whole = nk.landscape(nk.Problem([[1.0, 0.5]], [1], budget=2))
    >>> len(whole.allocations), whole.global_peak.tolist(), whole.peaks.counts.tolist()
    (25, [2, 0], [3, 2, 1])
    """
    require_concrete(problem, "landscape")
    advice = "Use find_peaks for the peaks that many starts reach, or solve for the best."
    require_at_most(problem, MAX_ALLOCATIONS, "landscape can list", advice)
    allocations, strides = _every_allocation(problem)
    heights, feasible, successor = _first_moves(problem, allocations, strides)

    ends = _ends(successor)
    tops, count = np.unique(ends[feasible], return_counts=True)
    order = np.argsort(-heights[tops], kind="stable")
    tops, count = tops[order], count[order]
    rank = np.full(len(ends), -1, np.int32)
    rank[tops] = np.arange(len(tops))
    successor[tops], successor[~feasible] = tops, -1
    peaks = Peaks(allocations[tops], heights[tops], count, are_strict(problem, allocations[tops]))
    return Landscape(allocations, heights, feasible, successor, rank[ends], peaks)


def require_at_most(problem: Problem, most: int, who: str, advice: str) -> None:
    """Refuse a problem with more than `most` allocations, before any is listed."""
    _, sizes = _choices(problem)
    digits = np.log10(sizes).sum()
    count = math.prod(sizes.tolist()) if digits < 15 else math.inf
    if count > most:
        size = f"{count:,}" if count < math.inf else f"about 10^{digits:.0f}"
        raise InputError(f"This problem has {size} allocations, and {who} {most:,}. {advice}")


def _choices(problem: Problem) -> tuple[Int[np.ndarray, " N"], Int[np.ndarray, " N"]]:
    """Each policy's lowest level, and how many levels it can take."""
    lowest, highest = jax.device_get(_limits(problem))
    return lowest, highest - lowest + 1


_limits = jax.jit(limits)


def _every_allocation(problem: Problem) -> tuple[Int[np.ndarray, "K N"], Int[np.ndarray, " N"]]:
    """Also how many rows lie between two allocations that differ by one unit of each policy."""
    lowest, sizes = _choices(problem)
    count = int(sizes.prod())
    require_memory(
        count * (4 * len(sizes) + 64),
        f"A landscape of {count:,} allocations of {len(sizes):,} policies",
        "Narrow the range of some policies with lowest and highest.",
        host_memory(),
    )
    strides = (count // np.cumprod(sizes)).astype(np.int32)
    rows, allocations = np.arange(count, dtype=np.int32), np.tile(lowest, (count, 1))
    for policy in np.flatnonzero(sizes > 1):
        allocations[:, policy] += rows // strides[policy] % sizes[policy]
    return allocations, strides


def _first_moves(
    problem: Problem, allocations: Int[np.ndarray, "K N"], strides: Int[np.ndarray, " N"]
) -> tuple[Float[np.ndarray, " K"], Bool[np.ndarray, " K"], Int[np.ndarray, " K"]]:
    """F, feasibility and the next row, in blocks of one size so that one program serves all."""
    count, n_policies = allocations.shape
    size = min(max(_CELLS_AT_ONCE // problem.impacts.size, 1), 1 << (count - 1).bit_length())
    fast = bool(_fast_is_safe(problem))
    blocks = [
        jax.device_get(_block(problem, np.resize(part, (size, n_policies)), strides, fast))
        for part in np.split(allocations, range(size, count, size))
    ]
    heights, feasible, jumps = (np.concatenate(c)[:count] for c in zip(*blocks, strict=True))
    return heights, feasible, np.arange(count, dtype=np.int32) + np.where(feasible, jumps, 0)


@jax.jit
def _fast_is_safe(problem: Problem) -> Bool[Array, ""]:
    return step_constants(problem).effects.fast_is_safe


@functools.partial(jax.jit, static_argnums=3)
def _block(
    problem: Problem, allocations: Int[Array, "B N"], strides: Int[Array, " N"], fast: bool
) -> tuple[Float[Array, " B"], Bool[Array, " B"], Int[Array, " B"]]:
    constants = step_constants(problem)

    def one(x: Int[Array, " N"]) -> tuple[Array, Array]:
        feasible = is_feasible(problem, x)
        state = begin(constants, x, feasible, 0)
        if fast:
            gains = fast_gains(constants.effects.tau, constants.weights, state.signal)
        else:
            gains = steep_gains(constants.effects.slopes, constants.weights, state.signal)
        change = step(constants, state, gains, max_steps=1).allocation - x
        return feasible, (change * strides).sum(dtype=strides.dtype)

    with compiling_for("accelerator"):  # one step of many allocations is a wide batch anywhere
        return evaluate(problem, allocations), *jax.vmap(one)(allocations)


def _ends(successor: Int[np.ndarray, " K"]) -> Int[np.ndarray, " K"]:
    """Where each row's chain of successors ends. Each pass doubles the distance covered."""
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
