"""Further steps that score only the most promising moves, and prove that no other is better.

A gain is a sum of terms, one a target. If since the last full scoring every term has been scaled
by a factor from `low` to `high`, the gain is now at most

    gain · (high + low) / 2 + size · (high − low) / 2.

A listed move is taken only while it beats that bound for all unlisted ones, so the path is the one
that full scoring would take. For unit costs, on a CPU.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import dot
from .._jax._backend import best_of, largest, largest_positive, ordered_bits
from ._gains import Gains, noise, tanh_and_slope
from ._step import State, StepConstants, logged

LENGTH = 32
_OPTIMISM = 0.2  # the share of its size by which a gain is expected to drift


class _Sprint(NamedTuple):
    left: Int[Array, " K"]  # how often each listed move can still be made
    signal: Float[Array, " M"]
    slack: Int[Array, ""]
    steps: Int[Array, ""]
    moves: Int[Array, " max_steps+1"] | None
    going: Bool[Array, ""]


def suits(n_policies: int) -> bool:
    return n_policies > 2 * LENGTH


def _choose(
    promise: Float[Array, " N"], usable: Bool[Array, " N"]
) -> tuple[Int[Array, " K"], Bool[Array, " N"]]:
    """The most promising policies, and their mask. A sort could not be part of one kernel."""
    policies = jnp.arange(len(promise), dtype=jnp.int32)
    low_bits = (1 << len(promise).bit_length()) - 1
    bits = ordered_bits(jnp.maximum(promise, 1e-30).astype(jnp.float32))
    keys = jnp.where(usable, bits & ~low_bits, 0) | policies  # all distinct

    def pick(last: Array, _: None) -> tuple[Array, Array]:
        key = largest(jnp.where(keys < last, keys, 0))
        return key, key & low_bits

    last, chosen = jax.lax.scan(pick, keys[0] | (2**31 - 1), length=LENGTH)
    return chosen, keys >= last


def sprint(
    constants: StepConstants,
    scored_at: Float[Array, " M"],
    gains: Gains,
    state: State,
    max_steps: int,
) -> State:
    """Go on from `state`, given the `gains` of all moves at the earlier signal `scored_at`."""
    x, slack = state.allocation, state.slack[0, 0]
    t0, slope0 = tanh_and_slope(scored_at)
    tau_max = jnp.tanh(constants.steepest)
    sway = tau_max / (1 - tau_max)
    size = gains.size * (1 + largest_positive(tau_max))  # a term is q (1 ∓ tτ)

    rising = gains.up >= gains.down
    room = jnp.where(rising, constants.highest - x, x - constants.lowest)
    promise = jnp.maximum(gains.up, gains.down) + _OPTIMISM * size
    # At the budget's edge only a cut makes way for an increase, so cuts that gain go first.
    urgent = (slack < LENGTH) & (gains.down > 0)
    policies, listed = _choose(jnp.where(urgent, 8 * promise, promise), room > 0)

    sign = jnp.where(rising, 1, -1).astype(jnp.int32)[policies]
    signed = sign.astype(t0.dtype)[:, None]
    slopes, tau = (a[:, policies].T * signed for a in (constants.slopes, constants.tau))
    slots = jnp.arange(LENGTH, dtype=jnp.int32)
    labels = jnp.where(sign > 0, policies, policies + len(x)) * LENGTH + slots
    # An unlisted move matters if it is open now, or if a listed move could open it.
    other_up = jnp.where(jnp.where(listed, ~rising, x < constants.highest), gains.up, -1e30)
    other_down = jnp.where(jnp.where(listed, rising, x > constants.lowest), gains.down, -1e30)
    other = jnp.maximum(other_up, other_down)
    rounding = 2 * noise(t0.dtype)
    floor = rounding * largest_positive(size)

    def advance(now: _Sprint) -> _Sprint:
        t, slope = tanh_and_slope(now.signal)
        listed_gains = dot(tau / (1 + t[None] * tau), constants.weights * slope)
        allowed = (now.left > 0) & (now.slack >= sign)
        gain, label = best_of(jnp.where(allowed, listed_gains, -1), labels)
        slot = label & (LENGTH - 1)

        ratio, drift = slope / slope0, jnp.abs(t - t0) * sway + rounding
        high = largest_positive(ratio * (1 + drift))
        low = 1 - largest_positive(1 - ratio * (1 - drift))
        rivals = jnp.where(now.slack > 0, other, other_down)
        bound = largest_positive(rivals * ((high + low) / 2) + size * ((high - low) / 2))

        going = (gain > bound) & (gain > floor * high) & (now.steps < max_steps)
        taken = going.astype(jnp.int32)
        return _Sprint(
            left=now.left - jnp.where(slots == slot, taken, 0),
            signal=now.signal + taken.astype(t.dtype) * slopes[slot],
            slack=now.slack - taken * sign[slot],
            steps=now.steps + taken,
            moves=logged(now.moves, now.steps, policies[slot], taken * sign[slot]),
            going=going,
        )

    first = _Sprint(room[policies], state.signal, slack, state.steps, state.moves, ~state.stopped)
    last = jax.lax.while_loop(lambda now: now.going, advance, first)
    reached = x[policies] + (first.left - last.left) * sign

    def write(slot: Array, x: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(x, reached[slot], policies[slot], 0)

    return state._replace(
        allocation=jax.lax.fori_loop(0, LENGTH, write, x),
        signal=last.signal,
        slack=last.slack.reshape(1, 1),
        steps=last.steps,
        moves=last.moves,
    )
