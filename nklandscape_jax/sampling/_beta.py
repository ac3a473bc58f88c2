"""Beta variates from a table of quantiles, a hundred times faster than rejection sampling.

The table is built on the device, in float32, so its parameters may be traced.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from .._jax._hints import unfused

_HALF = 512  # intervals on each side of the median
_GRID = 2048  # points at which the density is integrated

# Knot k, counted from its end of the table, has the tail probability ½ (k / _HALF)⁴. Knots thus
# crowd into the tails, where the quantile function bends most.
_TAILS = (0.5 * (np.maximum(np.arange(_HALF + 1), 1) / _HALF) ** 4).astype(np.float32)

Quantiles = Float[Array, " knots"]


def beta_quantiles(
    above_low: Float[Array, ""], below_high: Float[Array, ""], beta: Float[Array, ""]
) -> Quantiles:
    """The table for Beta(α, β), whose mean is this far from the ends of its range (equation 2).

    A mean at an end of the range gives that one value.
    """
    beta = jnp.clip(beta, 1e-6, 1e7)  # beyond these, float32 draws look no different
    alpha = beta * jnp.clip(above_low / below_high, 1e-8, 1e8)
    ordered = alpha <= beta  # minimum and maximum would split the derivative at a tie
    logits = _logit_quantiles(jnp.where(ordered, alpha, beta), jnp.where(ordered, beta, alpha))
    table = jax.nn.sigmoid(jnp.where(ordered, logits, -logits[::-1]))
    return jnp.where(above_low <= 0, 0, jnp.where(below_high <= 0, 1, table))


def _logit_quantiles(alpha: Float[Array, ""], beta: Float[Array, ""]) -> Quantiles:
    """For α ≤ β. The logit of a Beta variate has a smooth, bounded density for all α and β."""
    mean = alpha / (alpha + beta)
    width = jnp.minimum(jnp.sqrt(1 / alpha + 1 / beta), 1)
    # The offset from the mode is width · sinh(u): fine near the mode, long in the tails.
    low = -jnp.arcsinh((30 / alpha) / width + 10)
    high = jnp.arcsinh((30 / beta + jnp.log1p(30 / alpha)) / width + 10)

    def offset(cell: Array) -> Array:
        growth = jnp.exp(low + (high - low) * (cell / _GRID))
        return width / 2 * (growth - 1 / growth)

    cells = jnp.arange(_GRID + 1, dtype=jnp.float32)

    def mass_at(middle: Array) -> Array:
        near = alpha * middle - (alpha + beta) * jnp.log1p(mean * jnp.expm1(middle))
        far = -beta * middle - (alpha + beta) * jnp.log(mean)  # the same, where expm1 overflows
        return jnp.exp(jnp.where(middle < 60, near, far)) * jnp.sqrt(width**2 + middle**2)

    mass = unfused(lambda: mass_at(offset(cells[1:] - 0.5)))

    def cells_from_end(mass: Array) -> Array:
        """Each tail is summed from its own end, which keeps its small probabilities precise."""
        tail = jnp.cumsum(jnp.pad(mass, (1, 0)))
        return jnp.interp(_TAILS * tail[-1], tail, cells)

    lower, upper = unfused(jax.vmap(cells_from_end), jnp.stack([mass, mass[::-1]]))
    return jnp.log(alpha / beta) + offset(jnp.concatenate([lower, _GRID - upper[-2::-1]]))


def position(word: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Where a random word falls in a table: its top bit picks the side, the rest the depth."""
    depth = (word & np.uint32(2**31 - 1)).astype(jnp.int32).astype(jnp.float32) * 2.0**-31
    from_end = _HALF * jnp.sqrt(jnp.sqrt(depth))
    return jnp.where(word < np.uint32(2**31), from_end, 2 * _HALF - from_end)


def look_up(table: Quantiles, place: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    knot = place.astype(jnp.int32)

    def at(index: Array) -> Array:
        return table.at[index].get(mode="clip", wrap_negative_indices=False)

    return at(knot) + (place - knot.astype(jnp.float32)) * (at(knot + 1) - at(knot))
