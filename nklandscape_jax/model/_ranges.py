"""Parameters that are one number, and the ranges that they must lie in."""

from collections.abc import Callable

import jax
from jax.typing import ArrayLike

from .._errors import InputError
from .._jax._arrays import Numbers, is_traced, numeric
from ._limits import HUGE, TINY

Number = float | jax.Array
# A test of a value and n_targets, which may be plain numbers, arrays or tracers; and it in words.
Range = tuple[Callable[..., ArrayLike], str]

POSITIVE: Range = (lambda v, _: (v >= TINY) & (v <= HUGE), f"positive, from {TINY:g} to {HUGE:g}")


def checked_number(name: str, value: Numbers, limits: Range, n_targets: int = 0) -> Number:
    """One parameter as a float within its range, or a tracer, whose range is checked in use."""
    test, allowed = limits
    array = numeric(name, value)
    if array.ndim:
        raise InputError(
            f"{name} must be one number; got shape {array.shape}. For many, use sweep or jax.vmap."
        )
    if is_traced(array):
        return jax.numpy.asarray(array)
    if not test(float(array), n_targets):
        raise InputError(f"{name} must be {allowed.format(m=n_targets)}; got {float(array):.10g}.")
    return float(array)
