"""How rugged a landscape is: the peaks that many climbs reach, counted inside a trace.

A trace cannot list a varying number of peaks. So each peak is known by a hash of 64 bits, and each
climb compares its own with those of the climbs before it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from .._arrays import blank
from .._errors import Range
from .._public import public
from .._pytrees import exportable
from ..backends._vmap import varying_with
from ..model._fitness import Fitness
from ..model._problem import Allocation, Problem
from ._climb import Peak, performance_at

MOST_STARTS = 4096
STARTS_RANGE = Range(
    lambda v, _: (v >= 2) & (v <= MOST_STARTS) & (v % 1 == 0),
    f"a whole number, from 2 to {MOST_STARTS:,} (find_peaks takes more)",
)


@public
@exportable
class Ruggedness(NamedTuple):
    """What many climbs found on one problem. In an ensemble each field has one row a run.

    Attributes:
        allocation: The best peak that they reached.
        performance: F there; NaN if the problem was invalid.
        distinct_peaks: How many different peaks they reached. The landscape may have far more.
        unseen_share: The chance that one more start leads to another peak. Good and Turing's
            estimate of it is the share of the climbs that ended where no other did.
    """

    allocation: Int[Array, "*runs N"]
    performance: Float[Array, "*runs"]
    distinct_peaks: Int[Array, "*runs"]
    unseen_share: Float[Array, "*runs"]


class _Census(NamedTuple):
    """The climbs so far."""

    climbs: Int[Array, ""]
    arrivals: Int[Array, ""]  # the climbs that reached a peak
    hashes: UInt32[Array, "2 MOST_STARTS"]  # a column for each of those
    distinct: Int[Array, ""]
    reached_once: Int[Array, ""]  # peaks
    best: Allocation
    height: Float[Array, ""]  # of the best


def count_peaks(
    climb_number: Callable[[Int[Array, ""]], Peak],
    starts: Int[Array, ""],
    problem: Problem,
    first_start: Allocation,
    fitness: Fitness | None,
) -> Ruggedness:
    """Make some climbs one after another, and count the peaks at which they end.

    Args:
        climb_number: Makes the climb of this number, from 0. One that reaches no peak is left out.
        starts: How many to make.
        problem: The problem, by which the best performance can be differentiated.
        first_start: The start of climb 0, which varies over a mesh as the others do.
        fitness: The problem's, if the caller has it.
    """
    real = problem.impacts.dtype
    # Peaks that differ have the same sum of units times these factors about once in 2⁶⁰ pairs.
    factors = np.random.default_rng(0).integers(2**32, size=(2, len(first_start)), dtype=np.uint32)
    places = jnp.arange(MOST_STARTS, dtype=jnp.int32)

    def climb_again(census: _Census) -> _Census:
        peak = jax.lax.stop_gradient(climb_number(census.climbs))
        hashed = (factors * peak.allocation.astype(jnp.uint32)[None]).sum(axis=1, dtype=jnp.uint32)
        is_same = (census.hashes[0] == hashed[0]) & (census.hashes[1] == hashed[1])
        earlier = (is_same & (places < census.arrivals)).sum(dtype=jnp.int32)
        is_new = (peak.converged & (earlier == 0)).astype(jnp.int32)
        is_second = (peak.converged & (earlier == 1)).astype(jnp.int32)
        is_best = peak.converged & (peak.performance > census.height)
        return _Census(
            climbs=census.climbs + 1,
            arrivals=census.arrivals + peak.converged.astype(jnp.int32),
            hashes=census.hashes.at[:, census.arrivals].set(hashed),
            distinct=census.distinct + is_new,
            reached_once=census.reached_once + is_new - is_second,
            best=jnp.where(is_best, peak.allocation, census.best),
            height=jnp.where(is_best, peak.performance, census.height),
        )

    none = jnp.int32(0)
    empty = _Census(
        climbs=none,
        arrivals=none,
        hashes=jnp.zeros((2, MOST_STARTS), jnp.uint32),
        distinct=none,
        reached_once=none,
        best=jnp.full_like(first_start, -1),
        height=jnp.asarray(-jnp.inf, real),
    )
    census = jax.lax.while_loop(
        lambda census: census.climbs < starts,
        climb_again,
        varying_with((problem, first_start, starts), empty),
    )
    has_peaks = census.arrivals > 0
    unseen_share = census.reached_once.astype(real) / jnp.maximum(census.arrivals, 1).astype(real)
    return Ruggedness(
        allocation=census.best,
        performance=performance_at(problem, census.best, fitness),
        distinct_peaks=jnp.where(has_peaks, census.distinct, blank(census.distinct.dtype)),
        unseen_share=jnp.where(has_peaks, unseen_share, jnp.nan),
    )
