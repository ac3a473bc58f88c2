"""What one unit more or less of each policy would add to F, for all 2N neighbours at once.

Subtracting two values of F would lose small gains to rounding, so neither formula does. Both give
the gain in the weighted sum of the targets' performances, which is F up to a constant factor.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._jax._arrays import dot
from .._jax._hints import vectorised
from .._jax._platform import on_accelerator
from ..model._performance import response

# The fast formula divides by 1 − (t τ)², and scales by sech²(s). Within these limits on one
# unit's effect d and on the signal s, float32 neither cancels the one nor underflows the other.
FAST_SLOPE = 3.01
FAST_SIGNAL = 30.0

Weights = Float[Array, " M"] | Float[Array, "M N"]  # the second scores each policy by its own


class Gains(NamedTuple):
    """`size` is the sum of the magnitudes of a gain's terms, which sets its rounding error.

    Where it is None, that error has been taken off already.
    """

    up: Float[Array, " N"]
    down: Float[Array, " N"]
    size: Float[Array, " N"] | None

    def net(self) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
        """Less their rounding error, so that a tie never looks like a gain and starts a cycle."""
        error = 0 if self.size is None else noise(self.up.dtype) * self.size
        return self.up - error, self.down - error


def noise(dtype: jnp.dtype) -> float:
    """A gain below this share of its size may be a tie."""
    return 16 * float(jnp.finfo(dtype).eps)


def tanh_and_slope(signal: Float[Array, " M"]) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
    """tanh(s) and f′(s) = sech²(s) / 2, the second without the cancellation in 1 − tanh²(s)."""
    odds = jnp.exp(vectorised(-2 * signal))
    level = 1 / vectorised(1 + odds)
    return 2 * level - 1, 2 * odds * level * level


def fast_gains(tau: Float[Array, "M N"], weights: Weights, signal: Float[Array, " M"]) -> Gains:
    """With τ = tanh(d) and t = tanh(s): f(s ± d) − f(s) = ± f′(s) τ (1 ∓ tτ) / (1 − t²τ²).

    No neighbour needs a tanh of its own.
    """
    t, slope = tanh_and_slope(signal)
    a = t[:, None] * tau
    q = tau / (1 - a * a)
    room, q = (weights * slope, q) if weights.ndim == 1 else (slope, weights * q)
    if on_accelerator():
        # XLA makes one GPU kernel of two sums, but stores the terms of three. So two are paired.
        term = room[:, None] * q
        pair, size = jax.lax.complex(term, term * a).sum(axis=0), jnp.abs(term).sum(axis=0)
        odd, even = pair.real, pair.imag
    else:  # a CPU's matrix-vector product is far faster than its reductions
        odd, even, size = dot(room, q), dot(room * t, q * tau), dot(room, jnp.abs(q))
    return Gains(odd - even, -odd - even, size)


def steep_gains(slopes: Float[Array, "M N"], weights: Weights, signal: Float[Array, " M"]) -> Gains:
    """For any d and s. For a ≤ b: f(b) − f(a) = (1 − exp(−2(b − a))) f(b) f(−a)."""
    here = signal[:, None]
    step = -jnp.expm1(-2 * jnp.abs(slopes)) * weights.reshape(len(slopes), -1)
    # A term is exponential in the signal, so its error grows with the signal's size.
    error = noise(slopes.dtype) * (1 + jnp.abs(here) / 4)

    def terms(change: Array) -> Array:
        """Each less its own rounding error, since they can differ by orders of magnitude."""
        there = here + change
        high, low = jnp.maximum(here, there), jnp.minimum(here, there)
        return (jnp.sign(change) - error) * step * response(high) * response(-low)

    zero = jnp.zeros((), slopes.dtype)
    both = terms(slopes), terms(-slopes)
    up, down = jax.lax.reduce(both, (zero, zero), lambda a, b: tuple(map(jnp.add, a, b)), (0,))
    return Gains(up, down, None)
