"""Better allocations than the climb's: exchange moves, and new places to climb from."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import dot
from ..climbing._ascent import ascend
from ..climbing._constants import StepConstants
from ..climbing._step import begin
from ..model._ledger import solvent
from ..model._performance import response
from ..sampling._random import Stream, Words, uniform, words
from . import _precise
from ._bound import Relaxation

_CANDIDATES = 12  # on each side of an exchange


@functools.partial(jax.jit, static_argnums=5)
def polished(
    constants: StepConstants,
    relaxed: Relaxation,
    charge: Float[Array, " N"],
    start: Int[Array, " N"],
    going: Bool[Array, ""],
    max_steps: int,
) -> Int[Array, " N"]:
    """Climb, make the best exchange, and repeat until neither gains.

    `charge` is the price of a unit of each policy, and ranks the candidates for an exchange.
    """

    def turn(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, going, count = state
        peak = ascend(constants, begin(constants, x, going, 0), max_steps)
        x, gained = _exchange(constants, relaxed, charge, peak.allocation, peak.signal, peak.slack)
        return x, going & gained & (count < max_steps), count + 1

    count = going.astype(jnp.int32)
    return jax.lax.while_loop(lambda state: state[1], turn, (start * count, going, count))[0]


def _exchange(
    constants: StepConstants,
    relaxed: Relaxation,
    charge: Array,
    x: Array,
    signal: Array,
    slack: Array,
) -> tuple[Int[Array, " N"], Bool[Array, ""]]:
    """Move one unit from one policy to another, if that gains."""
    d, accounts = constants.effects.slopes, constants.ledger
    now = response(signal)
    profit = dot(relaxed.shares * 2 * now * (1 - now), d) - charge
    can_rise, can_fall = x < constants.highest, x > constants.lowest
    count = min(_CANDIDATES, len(x))
    rising = jax.lax.top_k(jnp.where(can_rise, profit, -jnp.inf), count)[1]
    falling = jax.lax.top_k(jnp.where(can_fall, -profit, -jnp.inf), count)[1]

    after = signal[None, None] + d[:, rising].T[:, None] - d[:, falling].T[None]
    gains = dot(response(after) - now[None, None], relaxed.shares)
    allowed = can_rise[rising][:, None] & can_fall[falling][None]
    if (prices := accounts.prices) is not None:
        change = prices[:, :, None, falling] - prices[:, :, rising, None]
        allowed &= solvent(slack[:, :, None, None] + change)
    gains = jnp.where(allowed & (rising[:, None] != falling[None]), gains, 0).ravel()

    best = jnp.argmax(gains)
    # A device's own f may be rough enough to see a gain in an exchange and in its reverse too.
    pair = _precise.response(jnp.stack([signal, after[best // count, best % count]]))
    gained = (gains[best] > 0) & (dot(pair[1] - pair[0], relaxed.shares) > jnp.finfo(d.dtype).eps)
    policies = jnp.arange(len(x), dtype=jnp.int32)
    up, down = policies == rising[best // count], policies == falling[best % count]
    return jnp.where(gained, x + up.astype(jnp.int32) - down.astype(jnp.int32), x), gained


def fixed_words(count: int, attempt: Int[Array, ""]) -> Words:
    """Random bits that are the same for every problem, so that a result needs no key."""
    return words(jax.random.key(0, impl="threefry2x32"), Stream.SHAKE, (1, count), attempt)


def shaken(
    relaxed: Relaxation, best: Int[Array, " N"], attempt: Int[Array, ""]
) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """`best` with about three policies set at random, and an order that funds those first."""
    draws = fixed_words(len(best), attempt)
    order, level = (uniform(word[0]).astype(relaxed.lowest.dtype) for word in draws)
    span = relaxed.highest - relaxed.lowest
    # Optima lie mostly at the limits, so a third of the draws go to each.
    units = relaxed.lowest + jnp.round(jnp.clip(3 * level - 1, 0, 1) * span)
    chosen = order * (span > 0).sum().astype(order.dtype) < 3
    return jnp.where(chosen, units, best.astype(units.dtype)), order


def within_budget(
    constants: StepConstants,
    relaxed: Relaxation,
    wish: Float[Array, " N"],
    order: Float[Array, " N"],
) -> Int[Array, " N"]:
    """Fund the whole units of `wish`, lowest `order` first, until a resource runs out."""
    turn = jnp.argsort(order)
    units, costs = (wish - relaxed.lowest)[turn], relaxed.costs[:, turn]
    spent = costs * units[None]
    left = relaxed.free[:, None] - (jnp.cumsum(spent, axis=1) - spent)
    room = jnp.where(costs > 0, left / costs, jnp.inf).min(axis=0)
    granted = jnp.zeros_like(wish).at[turn].set(jnp.clip(jnp.floor(room), 0, units))
    x = (relaxed.lowest + granted).astype(jnp.int32)
    x = jnp.where(solvent(constants.ledger.slack(x)), x, constants.lowest)
    whole = wish.astype(jnp.int32)  # which may fit exactly, where floats say that it does not
    return jnp.where(solvent(constants.ledger.slack(whole)), whole, x)
