"""Exchanges among many policies at once, for problems with costs.

With unequal costs, the best plan may differ from a good one by giving up two policies for three
others. No chain of single gains leads there, so a beam search holds many partial exchanges, even
ones that overspend, and lets the cheaper policies balance the dearer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import dot
from .._jax._batching import lockstep_loop, row_of, select
from .._jax._shards import varying_with
from ..model._performance import response
from ..sampling._random import uniform
from ._bound import Prices, Relaxation, worth
from ._improve import fixed_words

_WIDTH = 128  # partial exchanges that are kept
_CORE = 48  # policies that may change


class _Beam(NamedTuple):
    stage: Int[Array, ""]
    changes: Float[Array, "width core"]
    alive: Bool[Array, " width"]
    best: Float[Array, " core"]  # the best changes that fit the budget
    height: Float[Array, ""]


def exchanged(
    relaxed: Relaxation,
    prices: Prices,
    start: Int[Array, " N"],
    attempt: Int[Array, ""],
    wanted: Bool[Array, ""],
    two_levels: bool,
) -> Float[Array, " N"]:
    """The best allocation found within one unit of `start` on each policy, if `wanted`.

    Budgets are checked in floats here, so the caller must check the result in the ledger.
    """
    real = relaxed.slopes.dtype
    x = start.astype(real)
    draws = [uniform(word[0]).astype(real) for word in fixed_words(len(x) + 1, attempt)]
    value, charge = worth(relaxed, prices.targets), dot(prices.resources, relaxed.costs)
    can_rise, can_fall, profit = x < relaxed.highest, x > relaxed.lowest, value - charge
    promise = jnp.maximum(
        jnp.where(can_rise, profit, -jnp.inf), jnp.where(can_fall, -profit, -jnp.inf)
    )

    # The core is the policies whose level the prices leave most in doubt, the dearest first.
    doubt = promise * jax.lax.rsqrt(jnp.abs(value) + charge + 1e-30) * (0.4 + draws[0][1:])
    core = jax.lax.top_k(doubt, min(_CORE, len(x)))[1]
    size = (jnp.abs(value) + charge) * jnp.exp(2 * draws[1][1:])
    core = core[jax.lax.top_k(size[core], len(core))[1]]
    rise, fall = can_rise[core].astype(real), can_fall[core].astype(real)
    options = jnp.stack([0 * rise, rise - fall] if two_levels else [0 * rise, rise, -fall], axis=1)
    slopes, costs = relaxed.slopes.T[core], relaxed.costs.T[core]

    # What the policies after each stage could still add, and still give back.
    later = jnp.triu(jnp.ones((len(core), len(core)), real), 1)
    hope, refund = dot(later, jnp.maximum(promise[core], 0)), dot(later, costs * fall[:, None])

    # Rounding hides whether a plan that spends all of a budget fits, so attempts differ on it.
    leeway = jnp.where(attempt % 4 == 0, -8, 8).astype(real) * jnp.finfo(real).eps
    slack = relaxed.budget * (1 + leeway) - dot(relaxed.costs, x)
    signal = dot(relaxed.slopes, x)
    # Attempts also differ in how hard they press partial exchanges to balance.
    pressure = jnp.exp(-3 * draws[0][0])
    usual = jnp.abs(value).sum() / jnp.maximum(relaxed.costs.sum(axis=1), 1)

    def extend(beam: _Beam) -> _Beam:
        stage = jnp.minimum(beam.stage, len(core) - 1)
        option = options[stage]
        is_new = (option != 0) | (jnp.arange(len(option), dtype=jnp.int32) == 0)
        alive = (is_new[:, None] & beam.alive[None]).ravel()

        def after(effects: Float[Array, "core k"], base: Float[Array, " k"]) -> Array:
            before = dot(beam.changes, effects) + base[None]
            both = before[None] + option[:, None, None] * effects[stage][None, None]
            return both.reshape(len(alive), -1)

        def changes_of(child: Int[Array, " n"]) -> Float[Array, "n core"]:
            here = jnp.arange(len(core), dtype=jnp.int32) == stage
            chosen = option[child // _WIDTH]
            return jnp.where(here[None], chosen[:, None], beam.changes[child % _WIDTH])

        heights, left = dot(response(after(slopes, signal)), relaxed.shares), after(-costs, slack)
        fitting = jnp.where(alive & (left >= 0).all(axis=1), heights, -1)
        top = jnp.argmax(fitting).astype(jnp.int32)
        found = row_of(changes_of(top[None]), 0), fitting[top]

        priced = heights + dot(left, prices.resources)
        imbalance = dot(jnp.abs(left), prices.resources) + dot(jnp.maximum(-left, 0), usual / 20)
        alive &= (left + refund[stage][None] >= 0).all(axis=1)
        alive &= priced + hope[stage] >= beam.height
        kept = jax.lax.top_k(jnp.where(alive, priced - pressure * imbalance, -jnp.inf), _WIDTH)[1]
        best = select(found[1] > beam.height, found, (beam.best, beam.height))
        return _Beam(beam.stage + 1, changes_of(kept), alive[kept], *best)

    first = _Beam(
        jnp.int32(0),
        jnp.zeros((_WIDTH, len(core)), real),
        jnp.arange(_WIDTH, dtype=jnp.int32) == 0,
        jnp.zeros(len(core), real),
        dot(response(signal), relaxed.shares),
    )
    first = varying_with((wanted, first.height), first)
    last = lockstep_loop(lambda beam: wanted & (beam.stage < len(core)), extend, first)
    return x.at[core].add(last.best)
