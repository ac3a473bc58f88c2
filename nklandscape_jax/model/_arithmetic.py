"""Division, exp and log in two grades, and two functions of them that stay smooth at a power of 0.

The optimiser's bound must hold on every device, and a TPU's exp, log and division are off by a
hundred units in the last place or more. `PRECISE` needs only sums and products to be rounded well.
`NATIVE` is the device's own, and is faster. Both leave NumPy's arrays to NumPy.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Values, binary_exponent, library_of, power_of_two, quotient

Reals = Float[Values, "..."]

LARGEST_EXPONENT = 60.0  # whose exponential float32 holds, with room for sums and products
# How far from 0 the two series are used. There they are as exact as the float that holds them.
_EXP_SERIES = 0.35
_LOG_SERIES = 0.3


class Arithmetic(NamedTuple):
    """One grade of arithmetic, for JAX's arrays and NumPy's alike."""

    divide: Callable[[Any, Any], Any]
    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]

    def expm1_over(self, power: Reals | float, x: Reals) -> Any:
        """(exp(power · x) − 1) / power, which is x at a power of 0, and has a derivative there."""
        library = library_of(power, x)
        exponent = power * x
        is_near = abs(exponent) < _EXP_SERIES
        # Each branch gets only arguments that suit it, or its derivative could be NaN.
        near = library.where(is_near, exponent, 0)
        series = _polynomial(near, [1 / math.factorial(k + 1) for k in range(_exp_degree(x))])
        inverse = self.divide(1, library.where(power == 0, 1, power))
        return library.where(is_near, x * series, (self.exp(exponent) - 1) * inverse)

    def log1p_over(self, power: Reals | float, x: Reals) -> Any:
        """log(1 + power · x) / power, the inverse of `expm1_over`. It is finite for any x."""
        library = library_of(power, x)
        rise = power * x
        is_near = abs(rise) < _LOG_SERIES
        # log(1 + y) = 2 atanh(y / (2 + y))
        near = library.where(is_near, rise, 0)
        half = self.divide(1, 2 + near)
        series = 2 * half * _atanh_over(near * half)
        far = self.log(library.maximum(1 + rise, 1e-30))
        inverse = self.divide(1, library.where(power == 0, 1, power))
        return library.where(is_near, x * series, far * inverse)


def precise_exp2(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """2ˣ for x from −126 to 127, as a whole power of 2 times a Taylor series for the rest."""
    whole = jnp.round(x)
    rest = (x - whole) * math.log(2)  # from −0.35 to 0.35
    series = _polynomial(rest, [1 / math.factorial(k) for k in range(_exp_degree(x) + 1)])
    return series * power_of_two(whole.astype(jnp.int32)).astype(x.dtype)


def _precise_exp(x: Reals) -> Reals:
    if library_of(x) is np:
        return np.exp(x)
    doublings = x * (1 / math.log(2))
    return jnp.where(doublings < -126, 0, precise_exp2(jnp.clip(doublings, -126, 127)))


def _precise_log(x: Reals) -> Reals:
    """The logarithm of a whole power of 2, plus a series for the factor near 1 that is left."""
    if library_of(x) is np:
        return np.log(x)
    x = jnp.asarray(x)
    whole = binary_exponent(x * math.sqrt(0.5))
    rest = x * power_of_two(-whole).astype(x.dtype)  # from 0.71 to 1.42
    z = quotient(rest - 1, rest + 1)
    return whole.astype(x.dtype) * math.log(2) + 2 * z * _atanh_over(z)


def _precise_divide(above: Any, below: Any) -> Reals:
    if library_of(above, below) is np:
        return above / below
    return quotient(above, below)


def _atanh_over(z: Any) -> Any:
    """atanh(z) / z, for z up to 0.18 in size."""
    count = 11 if z.dtype == np.float64 else 5
    return _polynomial(z * z, [1 / (2 * k + 1) for k in range(count)])


def _exp_degree(x: Reals) -> int:
    return 13 if x.dtype == np.float64 else 7


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Σ coefficient_k · xᵏ, by Horner's rule."""
    total = library_of(x).zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


NATIVE = Arithmetic(
    divide=operator.truediv,
    exp=lambda x: library_of(x).exp(x),
    log=lambda x: library_of(x).log(x),
)
PRECISE = Arithmetic(_precise_divide, _precise_exp, _precise_log)
