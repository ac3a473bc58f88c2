"""Better prices for the bound. Any prices give a true one, so nothing here need be exact."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from .._jax._arrays import dot
from .._jax._batching import lockstep_loop
from ..model._performance import response
from ._bound import Prices, Reach, Relaxation, favoured, worth

TUNING_STEPS = 160
_RATE = optax.exponential_decay(0.25, TUNING_STEPS, 0.01)
_ADAM = optax.adam(_RATE, b1=0.7, b2=0.95, eps=1e-12)


def turning(slope: Float[Array, " M"]) -> Float[Array, " M"]:
    """The signal on the concave half of f at which f′ = sech²(s) / 2 has this value."""
    square = jnp.clip(2 * slope, 1e-30, 1)
    return jnp.log((1 + jnp.sqrt(1 - square)) * jax.lax.rsqrt(square))


def tuned(
    relaxed: Relaxation, ends: Reach, prices: Prices, wanted: Bool[Array, ""]
) -> tuple[Prices, Float[Array, " N"]]:
    """Descend the bound with Adam, in the logarithms of the prices, if `wanted`.

    The average of the allocations that the prices favour along the way tends to the optimum of
    the continuous relaxation, and is returned with them.
    """
    d, costs = relaxed.slopes, relaxed.costs
    usual = jnp.abs(worth(relaxed, prices.targets)).sum() / jnp.maximum(costs.sum(axis=1), 1)
    floor = Prices(jnp.full_like(prices.targets, 1e-3), 0.01 * usual + 1e-30)
    logs = jax.tree.map(lambda price, low: jnp.log(jnp.maximum(price, low)), prices, floor)

    def descend(state: tuple) -> tuple:
        count, logs, adam, average = state
        now = jax.tree.map(jnp.exp, logs)
        profit = worth(relaxed, now.targets) - dot(now.resources, costs)
        x = jnp.where(profit > 0, relaxed.highest, relaxed.lowest)
        # Adam scales each coordinate, so the positive factors of the chain rule can be left out.
        gradient = Prices(
            dot(d, x) - favoured(now.targets, turning(now.targets), ends, response)[0],
            relaxed.budget - dot(costs, x),
        )
        with jax.numpy_dtype_promotion("standard"):  # optax raises floats to its integer count
            change, adam = _ADAM.update(gradient, adam)
        logs = jax.tree.map(lambda a, b: a + b.astype(a.dtype), logs, change)
        logs = logs._replace(targets=jnp.minimum(logs.targets, -0.693147))  # f′ is at most ½
        return count + 1, logs, adam, average + (x - average) * (4 / (count + 4))

    zero = jnp.where(wanted, 0, 0 * usual[0])
    first = jax.tree.map(
        lambda a: a + zero.astype(a.dtype), (logs, _ADAM.init(logs), relaxed.lowest)
    )
    _, logs, _, average = lockstep_loop(
        lambda state: wanted & (state[0] < TUNING_STEPS), descend, (zero, *first)
    )
    return jax.tree.map(jnp.exp, logs), average
