"""The curve f by which a target's performance follows its signal (equation 21 of the paper).

    f(s) = ½ + ½ tanh(s)

The searches rely only on its shape: it rises from 0 to 1, and is convex below one signal and
concave above it. This file has the curve in each form that they need. The short cut in `_gains`,
and the formulas for an aversion, hold for tanh alone.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Either, library_of, quotient
from ._arithmetic import NATIVE, Arithmetic, precise_exp2

INFLECTION = 0.0  # the signal at which f turns from convex to concave
STEEPEST = 0.5  # the largest f′
CURVATURE = 0.385  # at least the largest |f″|, which is 2 / (3 √3)
_FLAT = 30.0  # past this signal, f is within 1e-26 of its limit


def response(signal: Float[Either, "*shape"]) -> Float[Either, "*shape"]:
    """f(s), as 1 / (1 + exp(−2s)). Unlike ½ + ½ tanh(s), that keeps its precision near f = 0."""
    if isinstance(signal, jax.Array):
        return jax.nn.sigmoid(2 * signal)  # pyright: ignore[reportReturnType]
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-2 * signal))


def log_response(
    signal: Float[Either, "*shape"], arithmetic: Arithmetic
) -> Float[Either, "*shape"]:
    """log f(s), which stays precise where f underflows, and where it rounds to 1."""
    library = library_of(signal)
    is_low = signal < 0
    lesser_odds = arithmetic.exp(library.where(is_low, 2 * signal, -2 * signal))
    one = library.ones((), signal.dtype)
    return library.where(is_low, 2 * signal, 0) - arithmetic.log1p_over(one, lesser_odds)


def signal_for(performance: Any, arithmetic: Arithmetic = NATIVE) -> Any:
    """The signal at which f has this value. It is infinite for 0 and 1."""
    with np.errstate(divide="ignore"):
        performance = library_of(performance).asarray(performance)
        return arithmetic.log(arithmetic.divide(performance, 1 - performance)) / 2


def response_changes(
    signal: Float[Array, "*shape"], width: Float[Array, "*shape"]
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"], Float[Array, "*shape"]]:
    """How far f rises from s to s + width, and how far it falls from s to s − width.

    Subtracting would lose a small change between two values near 1. For a ≤ b,

        f(b) − f(a) = (1 − exp(−2 (b − a))) f(b) f(−a),

    in which nothing cancels. It is exponential in the signal, so its error grows with |s|.

    Returns:
        The rise, the fall, and the factor by which their rounding error exceeds a product's.
    """
    spread = -jnp.expm1(-2 * width)
    rise = spread * response(signal + width) * response(-signal)
    fall = spread * response(signal) * response(width - signal)
    return rise, fall, 1 + jnp.abs(signal) / 4


def concave_twin(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The signal on the concave half at which f has the same slope as at this one."""
    return jnp.abs(signal)


def signal_with_slope(slope: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The signal on the concave half at which f′ has this value.

    f′ = sech²(s) / 2, so s = arcsech(y) = log((1 + √(1 − y²)) / y), with y² = 2 f′.
    """
    y_squared = jnp.clip(2 * slope, 1e-30, 1)
    return jnp.log((1 + jnp.sqrt(1 - y_squared)) * jax.lax.rsqrt(y_squared))


# For the optimiser's bound, which must hold on a device whose own functions are rough.


def precise_response(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """f(s) to within a few roundings on every device."""
    odds = _lesser_odds(signal)
    lesser = quotient(odds, 1 + odds)  # f(−|s|)
    return jnp.where(signal > 0, 1 - lesser, lesser)


def response_slope(signal: Float[Either, "*shape"]) -> Float[Either, "*shape"]:
    """f′(s) = 2 f(s) f(−s), to within a few roundings on every device."""
    if library_of(signal) is np:
        return 2 * response(signal) * response(-signal)
    odds = _lesser_odds(jnp.asarray(signal))
    return quotient(2 * odds, (1 + odds) * (1 + odds))  # pyright: ignore[reportReturnType]


def _lesser_odds(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """exp(−2|s|)."""
    return precise_exp2(-jnp.minimum(jnp.abs(signal), _FLAT) * (2 / math.log(2)))
