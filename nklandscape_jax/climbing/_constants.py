"""All that stays fixed during a climb. It is worked out once, and kept out of the loop's carry."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import row_sums
from .._jax._hints import stored_matrix
from ..model._ledger import Ledger
from ..model._performance import slopes
from ..model._problem import Problem, altered, ledger, stated_limits
from ._gains import FAST_SIGNAL, FAST_SLOPE


class Effects(NamedTuple):
    """What one unit of each policy does to each target's signal. Only the impacts and η set it."""

    slopes: Float[Array, "M N"]
    by_policy: Float[Array, "N M"]  # the same, with each policy's together in memory
    tau: Float[Array, "M N"]  # tanh of the slopes
    steepest: Float[Array, " M"]  # at least the largest |slope| on each target
    fast_is_safe: Bool[Array, ""]  # whether `fast_gains` keeps its precision everywhere


class StepConstants(NamedTuple):
    effects: Effects
    weights: Float[Array, " M"]  # the largest is 1
    lowest: Int[Array, " N"]
    highest: Int[Array, " N"]
    ledger: Ledger


def effects_of(problem: Problem) -> Effects:
    d = stored_matrix(lambda: slopes(problem))
    # A root of the sum of fourth powers bounds the maximum, and is a product, which is faster.
    steepest = jnp.sqrt(jnp.sqrt(row_sums(jnp.square(jnp.square(d)))))
    reach = row_sums(jnp.abs(d)) * (problem.levels - 1)
    safe = ((steepest <= FAST_SLOPE) & (reach <= FAST_SIGNAL)).all()
    return Effects(d, d.T, jnp.tanh(d), steepest, safe)


def step_constants(problem: Problem, effects: Effects | None = None) -> StepConstants:
    effects = effects_of(problem) if effects is None else effects
    weights = problem.weights / problem.weights.max()
    return StepConstants(effects, weights, *stated_limits(problem), ledger(problem))


def with_effects(problem: Problem, effects: Effects) -> Problem:
    """A copy that remembers its effects, for a caller that would otherwise work them out again.

    They are no part of the pytree, so any problem that is made from this one forgets them.
    """
    copy = altered(problem)
    vars(copy)["_effects"] = effects
    return copy


def known_effects(problem: Problem) -> Effects | None:
    return vars(problem).get("_effects")
