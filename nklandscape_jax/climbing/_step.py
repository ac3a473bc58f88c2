"""One step of the climb: equation 24 of the paper."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import dot
from .._jax._maxima import best_of
from ._constants import StepConstants
from ._gains import Gains


class State(NamedTuple):
    allocation: Int[Array, " N"]
    signal: Float[Array, " M"]  # what each target's tanh is taken of
    slack: Int[Array, "digits R"]  # what is left of the budget
    steps: Int[Array, ""]
    at_peak: Bool[Array, ""]
    stopped: Bool[Array, ""]
    moves: Int[Array, " max_steps+1"] | None  # ±(policy + 1) for each step, where they are logged


def step(constants: StepConstants, state: State, gains: Gains, max_steps: int) -> State:
    """Equation 24: of staying and all feasible changes of one unit, take the one with highest F.

    Staying wins a tie, then an increase, then the lowest policy.
    """
    x, ledger = state.allocation, constants.ledger
    policies = jnp.arange(len(x), dtype=jnp.int32)

    # The feasible neighbours that are better.
    net_up, net_down = gains.net()
    can_rise = (x < constants.highest) & ledger.affordable(state.slack)
    up = jnp.where(can_rise & (net_up > 0), gains.up, -1)
    down = jnp.where((x > constants.lowest) & (net_down > 0), gains.down, -1)

    # The best of them. Moves 0 to N − 1 are increases, and the rest are cuts.
    gain, move = best_of(jnp.maximum(up, down), jnp.where(up >= down, policies, policies + len(x)))
    moving = (gain > 0) & ~state.stopped & (state.steps < max_steps)
    policy = jnp.where(move < len(x), move, move - len(x))
    sign = moving.astype(jnp.int32) * jnp.where(move < len(x), 1, -1)

    effect = jax.lax.dynamic_index_in_dim(constants.effects.by_policy, policy, keepdims=False)
    return State(
        allocation=x + jnp.where(policies == policy, sign, 0),
        signal=state.signal + sign.astype(effect.dtype) * effect,
        slack=state.slack - sign * ledger.price(policy),
        steps=state.steps + moving.astype(jnp.int32),
        at_peak=jnp.where(state.stopped, state.at_peak, gain <= 0),
        stopped=~moving,
        moves=logged(state.moves, state.steps, policy, sign),
    )


def begin(
    constants: StepConstants, start: Int[Array, " N"], valid: Bool[Array, ""], log: int
) -> State:
    """`log` is the number of moves to keep, or 0."""
    slopes = constants.effects.slopes
    signal = dot(slopes, start.astype(slopes.dtype))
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
