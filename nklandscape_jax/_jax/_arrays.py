"""Small helpers for values that may be concrete or traced."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, Int

from .._errors import InputError


class HasArray(Protocol):
    """Such as a pandas Series or an xarray DataArray."""

    def __array__(self) -> np.ndarray: ...


Numbers: TypeAlias = ArrayLike | HasArray | Sequence["Numbers"]  # as a user may give them
Values: TypeAlias = Array | np.ndarray  # on the host, unless they are traced


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def under_trace(tree: object) -> bool:
    """`jit` traces even operations on constants; `vmap` and `grad` only those on their input."""
    return is_traced(tree) or is_traced(jax.device_put(np.float32(0)))


def real_dtype() -> np.dtype:
    """float32, or float64 where the caller has turned it on."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def dot(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    """A product at full precision: by default a TPU would use bfloat16 and a GPU TF32."""
    return jnp.matmul(a, b, precision="highest")


def row_sums(matrix: Float[Array, "rows columns"]) -> Float[Array, " rows"]:
    """As a product, which on a CPU is several times faster than a reduction."""
    return dot(matrix, jnp.ones(matrix.shape[1], matrix.dtype))


def power_of_two(exponent: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """As a float32, for exponents from -126 to 127. From its bits, since a TPU's are not exact."""
    return jax.lax.bitcast_convert_type((exponent.astype(jnp.int32) + 127) << 23, jnp.float32)


def on_device(values: Values | float, dtype: DTypeLike) -> Array:
    """`jnp.asarray`, which for values on the host compiles nothing."""
    if isinstance(values, jax.Array):
        return jnp.asarray(values, dtype)
    return jax.device_put(np.array(values, dtype))


def numeric(name: str, value: Numbers) -> Values:
    """A tracer if any part of `value` is traced, and otherwise a NumPy array of real numbers."""
    if is_traced(value):
        return jnp.asarray(value)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cUSMm" or value is None:
            raise TypeError
        return array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be real numbers, in rows of equal length; got {value!r:.60}."
        ) from None


def require_all(name: str, values: Values, ok: Values, allowed: str) -> None:
    """Raise an error that names the first entry of `values` where `ok` is false."""
    if not np.all(ok):
        place = tuple(int(i) for i in np.argwhere(~np.asarray(ok))[0])
        index = f"[{', '.join(map(str, place))}]" if place else ""
        raise InputError(f"{name} must be {allowed}; {name}{index} is {values[place]}.")
