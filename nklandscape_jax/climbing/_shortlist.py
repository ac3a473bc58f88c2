"""Further steps that score only the most promising moves, and prove that no other is better.

A gain is a sum of terms, one a target. If since the last full scoring every term has been scaled
by a factor from `low` to `high`, the gain is now at most

    gain · (high + low) / 2 + size · (high − low) / 2.

A listed move is taken only while it beats that bound for all unlisted ones, so the path is the one
that full scoring would take.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import dot
from .._jax._hints import vectorised
from .._jax._maxima import best_of, largest_positive, top_positions
from .._jax._platform import on_accelerator
from ..model._ledger import Ledger, solvent
from ._constants import StepConstants
from ._gains import Gains, noise, tanh_and_slope
from ._step import State, logged

_OPTIMISM = 0.1  # the share of its size by which a gain is expected to drift


class _Progress(NamedTuple):
    left: Int[Array, " K"]  # how often each listed move can still be made
    signal: Float[Array, " M"]
    slack: Int[Array, "digits R"]
    steps: Int[Array, ""]
    moves: Int[Array, " max_steps+1"] | None
    going: Bool[Array, ""]
    at_peak: Bool[Array, ""]


def suits(n_policies: int) -> bool:
    return n_policies > 64


def steps_in_lockstep(n_policies: int) -> int:
    """An accelerator's lanes all pay for this many listed steps, whether they use them or not."""
    return min(max(n_policies // 64, 2), 16)


def list_length(n_policies: int) -> int:
    """A power of 2."""
    return 1 << max(steps_in_lockstep(n_policies).bit_length(), 3) if on_accelerator() else 32


def listed_steps(
    constants: StepConstants,
    scored_at: Float[Array, " M"],
    gains: Gains,
    state: State,
    max_steps: int,
) -> State:
    """Go on from `state`, given the `gains` of all moves at the earlier signal `scored_at`."""
    assert gains.size is not None
    x, effects, ledger = state.allocation, constants.effects, constants.ledger
    length = list_length(len(x))
    t0, slope0 = tanh_and_slope(scored_at)
    tau_max = jnp.tanh(effects.steepest)
    sway = tau_max / (1 - tau_max)
    size = gains.size * (1 + largest_positive(tau_max))  # a term is q (1 ∓ tτ)

    rising = gains.up >= gains.down
    room = jnp.where(rising, constants.highest - x, x - constants.lowest)
    promise = jnp.maximum(jnp.maximum(gains.up, gains.down) + _OPTIMISM * size, 1e-30)
    promise = jnp.where(room > 0, promise, 0)
    # At the budget's edge only a cut makes way for an increase, so the two take turns. Cuts gain
    # far less, so they are ranked among themselves, and raised to the increases' level.
    urgent = ~solvent(state.slack - length * ledger.usual_price()) & (gains.down > 0) & (room > 0)
    standing = gains.down / largest_positive(jnp.where(urgent, gains.down, 0))
    raised = largest_positive(promise) * jnp.sqrt(jnp.sqrt(standing))
    policies, listed = top_positions(
        jnp.where(urgent, jnp.maximum(raised, promise), promise), length
    )

    sign = jnp.where(rising, 1, -1).astype(jnp.int32)[policies]
    signed = sign.astype(t0.dtype)[:, None]
    slopes = effects.by_policy[policies] * signed
    # An accelerator computes τ sooner than it looks it up, and a CPU the reverse.
    tau = jnp.tanh(slopes) if on_accelerator() else effects.tau[:, policies].T * signed
    own = Ledger(None if ledger.prices is None else ledger.prices[:, :, policies], ledger.funds)
    slots = jnp.arange(length, dtype=jnp.int32)
    labels = jnp.where(sign > 0, policies, policies + len(x)) * length + slots
    # An unlisted move matters if it is open now, or if a listed move could open it.
    other_up = jnp.where(jnp.where(listed, ~rising, x < constants.highest), gains.up, -1e30)
    other_down = jnp.where(jnp.where(listed, rising, x > constants.lowest), gains.down, -1e30)
    other = jnp.maximum(other_up, other_down)
    rounding = 2 * noise(t0.dtype)
    floor = rounding * largest_positive(size)

    def advance(now: _Progress) -> _Progress:
        t, slope = tanh_and_slope(now.signal)
        listed_gains = dot(tau / (1 + t[None] * tau), constants.weights * slope)
        allowed = (now.left > 0) & ((sign < 0) | own.affordable(now.slack))
        gain, label = best_of(jnp.where(allowed, listed_gains, -1), labels)
        slot = label & (length - 1)

        ratio, drift = slope / slope0, jnp.abs(t - t0) * sway + rounding
        high = largest_positive(ratio * (1 + drift))
        low = 1 - largest_positive(1 - ratio * (1 - drift))
        rivals = jnp.where(ledger.affordable(now.slack), other, other_down)
        bound = largest_positive(rivals * ((high + low) / 2) + size * ((high - low) / 2))

        going = now.going & (gain > bound) & (gain > floor * high) & (now.steps < max_steps)
        taken = going.astype(jnp.int32)
        return _Progress(
            left=now.left - jnp.where(slots == slot, taken, 0),
            signal=vectorised(now.signal + taken.astype(t.dtype) * slopes[slot]),
            slack=now.slack - taken * sign[slot] * own.price(slot),
            steps=now.steps + taken,
            moves=logged(now.moves, now.steps, policies[slot], taken * sign[slot]),
            going=going,
            at_peak=now.at_peak | now.going & (gain <= 0) & (bound <= 0),
        )

    first = _Progress(
        room[policies],
        state.signal,
        state.slack,
        state.steps,
        state.moves,
        ~state.stopped,
        state.at_peak,
    )
    if on_accelerator():
        count = steps_in_lockstep(len(x))
        last = jax.lax.fori_loop(0, count, lambda _, now: advance(now), first, unroll=count <= 2)
    else:
        last = jax.lax.while_loop(lambda now: now.going, advance, first)
    return state._replace(
        allocation=_added(x, policies, (first.left - last.left) * sign),
        signal=last.signal,
        slack=last.slack,
        steps=last.steps,
        at_peak=last.at_peak,
        stopped=state.stopped | last.at_peak,
        moves=last.moves,
    )


def _added(
    x: Int[Array, " N"], policies: Int[Array, " K"], changes: Int[Array, " K"]
) -> Int[Array, " N"]:
    """`x.at[policies].add(changes)`, without a scatter, which would be a kernel of its own."""
    if on_accelerator():
        hit = policies[:, None] == jnp.arange(len(x), dtype=jnp.int32)[None]
        return x + jnp.where(hit, changes[:, None], 0).sum(axis=0, dtype=jnp.int32)
    reached = x[policies] + changes

    def write(slot: Array, x: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(x, reached[slot], policies[slot], 0)

    return jax.lax.fori_loop(0, len(policies), write, x)
