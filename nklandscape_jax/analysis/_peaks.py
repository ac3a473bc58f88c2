"""The distinct peaks that many climbs of one problem reach."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._public import public
from ..climbing._constants import step_constants
from ..climbing._gains import steep_gains
from ..climbing._results import Peak
from ..climbing._step import begin
from ..engine._ensemble import ensemble
from ..model._problem import Problem, limits, require_concrete

_CELLS_AT_ONCE = 2**22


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


def find_peaks(key: PRNGKeyArray, problem: Problem, runs: int = 1000) -> Peaks:
    """Climb one problem from many uniform starts, and list the distinct peaks. Not traceable.

    Args:
        key: A JAX key, for the starts.
        problem: The problem, of any size.
        runs: How many starts.

    Returns:
        `Peaks`, as NumPy arrays with one row a peak, the highest first.

    >>> problem = nk.Problem([[1.0, 0.5]], [1], budget=1)
    >>> nk.find_peaks(jax.random.key(0), problem).allocations.tolist()
    [[1, 0], [0, 1]]
    """
    require_concrete(problem, "find_peaks")
    return distinct_peaks(problem, ensemble(key, problem, runs))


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
    constants = step_constants(problem)
    lowest, highest = limits(problem)

    def one(x: Int[Array, " N"]) -> Bool[Array, ""]:
        state = begin(constants, x, jnp.bool(True), 0)
        # With negated weights a loss counts as a gain, and only where it exceeds rounding error.
        losses = steep_gains(constants.effects.slopes, -constants.weights, state.signal)
        can_rise = (x < highest) & constants.ledger.affordable(state.slack)
        return ((~can_rise | (losses.up > 0)) & ((x <= lowest) | (losses.down > 0))).all()

    return jax.vmap(one)(allocations)
