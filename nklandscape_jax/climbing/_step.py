"""One step of the climb: equation 24 of the paper."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import dot, row_sums
from .._jax._backend import best_of
from .._jax._stage import unfused
from ..model._ledger import Ledger
from ..model._performance import slopes
from ..model._problem import Problem, ledger, stated_limits
from ._gains import GENTLE_SIGNAL, GENTLE_SLOPE, Gains, noise


class StepConstants(NamedTuple):
    """All that stays fixed during a climb. It is kept out of the loop's carry."""

    slopes: Float[Array, "M N"]
    tau: Float[Array, "M N"]
    steepest: Float[Array, " M"]  # at least the largest |slope| on each target
    gentle: Bool[Array, ""]
    weights: Float[Array, " M"]
    lowest: Int[Array, " N"]
    highest: Int[Array, " N"]
    ledger: Ledger


class State(NamedTuple):
    allocation: Int[Array, " N"]
    signal: Float[Array, " M"]
    slack: Int[Array, "digits R"]
    steps: Int[Array, ""]
    at_peak: Bool[Array, ""]
    stopped: Bool[Array, ""]
    moves: Int[Array, " max_steps+1"] | None  # ±(policy + 1) for each step, where they are logged


def step_constants(problem: Problem) -> StepConstants:
    d = unfused(slopes, problem)
    # A root of the sum of fourth powers bounds the maximum, and is a product, which is faster.
    steepest = jnp.sqrt(jnp.sqrt(row_sums(jnp.square(jnp.square(d)))))
    reach = row_sums(jnp.abs(d)) * (problem.levels - 1)
    gentle = ((steepest <= GENTLE_SLOPE) & (reach <= GENTLE_SIGNAL)).all()
    weights = problem.weights / problem.weights.max()
    limits = stated_limits(problem)
    return StepConstants(d, jnp.tanh(d), steepest, gentle, weights, *limits, ledger(problem))


def begin(
    constants: StepConstants, start: Int[Array, " N"], valid: Bool[Array, ""], log: int
) -> State:
    """`log` is the number of moves to keep, or 0."""
    signal = dot(constants.slopes, start.astype(constants.slopes.dtype))
    valid &= jnp.isfinite(signal).all()
    # Each field derives from `valid`, and so from all the input, as jax.shard_map requires.
    zero = valid.astype(jnp.int32) * 0
    return State(
        allocation=jnp.where(valid, start, -1),
        signal=jnp.where(valid, signal, 0),
        slack=constants.ledger.slack(start) + zero,
        steps=zero,
        at_peak=zero > 0,
        stopped=~valid,
        moves=jnp.broadcast_to(zero, (log,)) if log else None,
    )


def logged(moves: Array | None, step: Array, policy: Array, sign: Array) -> Array | None:
    if moves is None:
        return None
    return jax.lax.dynamic_update_index_in_dim(moves, sign * (policy + 1), step, 0)


def step(constants: StepConstants, state: State, gains: Gains, max_steps: int) -> State:
    """Take the best feasible move, if it gains.

    Staying wins a tie, then an increase, then the lowest policy.
    """
    x, accounts = state.allocation, constants.ledger
    policies = jnp.arange(len(x), dtype=jnp.int32)
    floor = noise(gains.size.dtype) * gains.size
    can_rise = (x < constants.highest) & accounts.affordable(state.slack)
    up = jnp.where(can_rise & (gains.up > floor), gains.up, -1)
    down = jnp.where((x > constants.lowest) & (gains.down > floor), gains.down, -1)
    gain, move = best_of(jnp.maximum(up, down), jnp.where(up >= down, policies, policies + len(x)))

    moving = (gain > 0) & ~state.stopped & (state.steps < max_steps)
    policy = jnp.where(move < len(x), move, move - len(x))
    sign = moving.astype(jnp.int32) * jnp.where(move < len(x), 1, -1)
    column = jax.lax.dynamic_index_in_dim(constants.slopes, policy, 1, keepdims=False)
    return State(
        allocation=x + jnp.where(policies == policy, sign, 0),
        signal=state.signal + sign.astype(column.dtype) * column,
        slack=state.slack - sign * accounts.price(policy),
        steps=state.steps + moving.astype(jnp.int32),
        at_peak=jnp.where(state.stopped, state.at_peak, gain <= 0),
        stopped=~moving,
        moves=logged(state.moves, state.steps, policy, sign),
    )
