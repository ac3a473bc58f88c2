"""What one unit more or less of each policy would add to F, for all 2N neighbours at once.

Subtracting two values of F would lose small gains to rounding, so neither formula does. Both
leave out a constant factor.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._jax._arrays import dot
from ..model._performance import response

# The fast formula divides by 1 − (t τ)², and scales by sech²(s). Within these limits on one
# unit's effect d and on the signal s, float32 neither cancels the one nor underflows the other.
GENTLE_SLOPE = 3.01
GENTLE_SIGNAL = 30.0


class Gains(NamedTuple):
    """`size` is the sum of the magnitudes of a gain's terms, which sets its rounding error.

    It is 0 where that error has been taken off already.
    """

    up: Float[Array, " N"]
    down: Float[Array, " N"]
    size: Float[Array, " N"]


def noise(dtype: jnp.dtype) -> float:
    """A gain below this share of its size may be a tie, and taking it could start a cycle."""
    return 16 * float(jnp.finfo(dtype).eps)


def tanh_and_slope(signal: Float[Array, " M"]) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
    """tanh(s) and sech²(s) / 4, the second without the cancellation in 1 − tanh²(s)."""
    odds = jnp.exp(-2 * signal)
    level = 1 / (1 + odds)
    return 2 * level - 1, odds * level * level


def gentle_gains(
    tau: Float[Array, "M N"], weights: Float[Array, " M"], signal: Float[Array, " M"], wide: bool
) -> Gains:
    """With τ = tanh(d) and t = tanh(s): tanh(s ± d) − tanh(s) = ± sech²(s) τ (1 ∓ tτ) / (1 − t²τ²).

    No neighbour needs a tanh of its own.
    """
    t, slope = tanh_and_slope(signal)
    room = weights * slope
    a = t[:, None] * tau
    if wide:
        top = room[:, None] * tau
        return _net_of_error(top / (1 + a), top / (a - 1), 1)
    # A CPU's matrix-vector product is far faster than its reductions, and its division is slow.
    q = tau / (1 - a * a)
    odd, even = dot(room, q), dot(room * t, q * tau)
    return Gains(odd - even, -odd - even, dot(room, jnp.abs(q)))


def steep_gains(
    slopes: Float[Array, "M N"], weights: Float[Array, " M"], signal: Float[Array, " M"]
) -> Gains:
    """For any d and s. For a ≤ b: f(b) − f(a) = (1 − exp(−2(b − a))) f(b) f(−a)."""
    here = signal[:, None]
    step = -jnp.expm1(-2 * jnp.abs(slopes)) * weights[:, None]

    def terms(change: Array) -> Array:
        there = here + change
        high, low = jnp.maximum(here, there), jnp.minimum(here, there)
        return jnp.sign(change) * step * response(high) * response(-low)

    # A term is exponential in the signal, so its error grows with the signal's size.
    return _net_of_error(terms(slopes), terms(-slopes), 1 + jnp.abs(here) / 4)


def _net_of_error(up: Float[Array, "M N"], down: Float[Array, "M N"], growth: Any) -> Gains:
    """Sum the terms, each less its own rounding error, which can differ by orders of magnitude.

    XLA makes one GPU kernel of a reduction with two operands, but stores the terms of three.
    """
    terms = tuple(term - noise(term.dtype) * growth * jnp.abs(term) for term in (up, down))
    zero = jnp.zeros((), up.dtype)
    up, down = jax.lax.reduce(terms, (zero, zero), lambda a, b: tuple(map(jnp.add, a, b)), (0,))
    return Gains(up, down, jnp.zeros_like(up))
