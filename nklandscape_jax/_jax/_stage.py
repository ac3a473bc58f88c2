"""A boundary that XLA does not fuse across."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")


def unfused(function: Callable[..., T], *args: Any) -> T:
    """Call `function` so that its result is computed once and stored.

    Left alone, XLA copies a producer into each of its consumers. On a CPU that repeats the work,
    and one table look-up then keeps a whole fused loop from being vectorised. The CPU compiler
    drops an optimisation barrier before it fuses, but it respects a call that may not be inlined.
    """
    compiled = jax.jit(function)
    return jax.lax.platform_dependent(
        *args,
        cpu=lambda *args: set_xla_metadata(compiled(*args), inlineable="false"),
        default=lambda *args: jax.tree.map(jax.lax.optimization_barrier, compiled(*args)),
    )
