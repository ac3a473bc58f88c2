"""What one unit more or less of each policy would add to F, for all 2N neighbours at once.

Subtracting two values of F would lose small gains to rounding, so neither formula does. Both
leave out a constant factor.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..model._arrays import dot
from ..model._performance import response

# The fast formula divides by 1 − (t τ)², and scales by sech²(s). Within these limits on one
# unit's effect d and on the signal s, float32 neither cancels the one nor underflows the other.
GENTLE_SLOPE = 3.01
GENTLE_SIGNAL = 30.0


class Gains(NamedTuple):
    """`size` is the sum of the magnitudes of a gain's terms, which sets its rounding error."""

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

    No neighbour needs a tanh of its own, and the two directions share one division.
    """
    t, slope = tanh_and_slope(signal)
    room = weights * slope
    a = t[:, None] * tau
    q = tau / (1 - a * a)
    if wide:
        term = room[:, None] * q
        odd, even, size = _column_sums(term, term * a, jnp.abs(term))
    else:  # a CPU's matrix-vector product is far faster than its reductions
        odd, even, size = dot(room, q), dot(room * t, q * tau), dot(room, jnp.abs(q))
    return Gains(odd - even, -odd - even, size)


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

    up, down = terms(slopes), terms(-slopes)
    # A term is exponential in the signal, so its error grows with the signal's size.
    error = 1 + jnp.abs(here) / 4
    up_error, down_error = (noise(up.dtype) * error * jnp.abs(term) for term in (up, down))
    # The two directions can differ by many orders of magnitude, so each pays for its own error.
    up, down = _column_sums(up - up_error, down - down_error)
    return Gains(up, down, jnp.zeros_like(up))


def _column_sums(*terms: Float[Array, "M N"]) -> tuple[Float[Array, " N"], ...]:
    """Several sums as one reduction, which XLA turns into one kernel."""
    zeros = tuple(jnp.zeros((), term.dtype) for term in terms)
    return jax.lax.reduce(terms, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))
