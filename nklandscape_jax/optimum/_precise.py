"""Division and f to within a few roundings on every device, for the bound to rest on.

A TPU's exp, logistic and even its reciprocal are off by a hundred units in the last place or more.
These versions need only sums and products to be rounded well.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._jax._arrays import power_of_two

_FLAT = 30.0  # past this signal, f is within 1e-26 of its limit


def quotient(above: Float[Array, "..."] | float, below: Float[Array, "..."]) -> Float[Array, "..."]:
    """above / below, with a step of Newton's method, which squares the device's error."""
    rough = above / below
    refined = rough + (above - rough * below) / below
    return jnp.where(jnp.isfinite(refined), refined, rough)


def response(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """f(s) = ½ + ½ tanh(s)."""
    odds = _odds(signal)
    lesser = quotient(odds, 1 + odds)
    return jnp.where(signal > 0, 1 - lesser, lesser)


def response_slope(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """f′(s) = sech²(s) / 2."""
    odds = _odds(signal)
    return quotient(2 * odds, (1 + odds) * (1 + odds))


def _odds(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """exp(−2|s|), as a whole power of 2 times a Taylor series for the rest."""
    halvings = jnp.minimum(jnp.abs(signal), _FLAT) * (2 / math.log(2))
    whole = jnp.round(halvings)
    rest, series = (whole - halvings) * math.log(2), jnp.zeros_like(signal)
    for power in range(13 if signal.dtype == jnp.float64 else 7, -1, -1):
        series = series * rest + 1 / math.factorial(power)
    return series * power_of_two(-whole.astype(jnp.int32)).astype(signal.dtype)
