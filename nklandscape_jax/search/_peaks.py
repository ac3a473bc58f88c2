"""The distinct peaks that many climbs of one problem reach."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..model._problem import Problem, limits
from ._gains import steep_gains
from ._results import Peak
from ._step import begin, survey

_CELLS_AT_ONCE = 2**22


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


def distinct_peaks(problem: Problem, runs: Peak) -> Peaks:
    """Group the runs of an ensemble on `problem`. Runs that reached no peak are left out."""
    reached = np.asarray(runs.converged)
    allocations, first, count = np.unique(
        np.asarray(runs.allocation)[reached], axis=0, return_index=True, return_counts=True
    )
    heights = np.asarray(runs.performance)[reached][first]
    order = np.argsort(-heights, kind="stable")
    allocations = allocations[order]
    return Peaks(allocations, heights[order], count[order], are_strict(problem, allocations))


def are_strict(problem: Problem, allocations: Int[np.ndarray, "P N"]) -> Bool[np.ndarray, " P"]:
    """In blocks of one size, so that any number of peaks needs one program and little memory."""
    size = int(np.clip(_CELLS_AT_ONCE // problem.impacts.size, 1, 256))
    strict = np.zeros(len(allocations), bool)
    for first in range(0, len(allocations), size):
        part = allocations[first : first + size]
        block = np.resize(part, (size, part.shape[1])).astype(np.int32)
        strict[first : first + size] = np.asarray(_are_strict(problem, block))[: len(part)]
    return strict


@jax.jit
def _are_strict(problem: Problem, allocations: Int[Array, "P N"]) -> Bool[Array, " P"]:
    terrain = survey(problem)
    lowest, highest = limits(problem)

    def one(x: Int[Array, " N"]) -> Bool[Array, ""]:
        state = begin(terrain, x, jnp.bool(True), 0)
        # With negated weights a loss counts as a gain, and only where it exceeds rounding error.
        losses = steep_gains(terrain.slopes, -terrain.weights, state.signal)
        can_rise = (x < highest) & terrain.ledger.affordable(state.slack)
        return ((~can_rise | (losses.up > 0)) & ((x <= lowest) | (losses.down > 0))).all()

    return jax.vmap(one)(allocations)
