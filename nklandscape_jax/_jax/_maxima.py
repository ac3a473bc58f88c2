"""Maxima in the forms that each kind of device finds quickly."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ._platform import on_accelerator


def ordered_bits(values: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Floats as integers: positive ones keep their order, and negative ones stay negative.

    Integers have no NaN to guard against, so their maximum is vectorised on a CPU.
    """
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
    return jax.lax.bitcast_convert_type(values, integer)


def largest(values: Int[Array, " n"]) -> Int[Array, ""]:
    """The maximum. XLA's CPU code for more than 32 values is scalar, so they are folded first."""
    while not on_accelerator() and (size := len(values)) > 32:
        part = -(-size // 64) * 16 if size > 64 else 32
        starts = [min(start, size - part) for start in range(0, size, part)]
        values = functools.reduce(jnp.maximum, [values[s : s + part] for s in starts])
    return values.max()


def largest_positive(values: Float[Array, " n"]) -> Float[Array, ""]:
    """The maximum, or 0 if that is more."""
    top = jnp.maximum(largest(ordered_bits(values)), 0)
    return jax.lax.bitcast_convert_type(top, values.dtype)


def best_of(
    gains: Float[Array, " n"], labels: Int[Array, " n"]
) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """The largest positive gain and the lowest label that has it; or 0, and any label."""
    if on_accelerator():  # one kernel for both

        def better(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
            first = (a[0] > b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
            return jnp.where(first, a[0], b[0]), jnp.where(first, a[1], b[1])

        none = jnp.zeros((), gains.dtype), jnp.zeros((), labels.dtype)
        return jax.lax.reduce((gains, labels), none, better, (0,))
    top = largest_positive(gains)
    return top, -largest(jnp.where(gains == top, -labels, -labels.max()))


def top_positions(
    scores: Float[Array, " n"], count: int
) -> tuple[Int[Array, " count"], Bool[Array, " n"]]:
    """Where the highest positive scores are, and a mask of them. Their last bits are ignored."""
    positions = jnp.arange(len(scores), dtype=jnp.int32)
    low_bits = (1 << len(scores).bit_length()) - 1
    bits = jnp.maximum(ordered_bits(scores.astype(jnp.float32)), 0)
    keys = bits & ~low_bits | positions  # all distinct

    def pick(last: Array, _: None) -> tuple[Array, Array]:
        key = largest(jnp.where(keys < last, keys, 0))
        return key, key

    if on_accelerator():
        top = jnp.sort(keys, stable=False)[-count:]
        return top & low_bits, keys >= top[0]
    # A sort could not be part of one kernel.
    last, top = jax.lax.scan(pick, keys[0] | (2**31 - 1), length=count)
    return top & low_bits, keys >= last
