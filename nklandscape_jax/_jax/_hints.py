"""Hints to XLA about what to fuse. Without them the results are the same, and come more slowly."""

from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Shaped

from ._platform import on_accelerator, on_each_platform
from ._trial import one_kernel_works

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:  # it is experimental, and may move
    set_xla_metadata = None

T = TypeVar("T")

# XLA fails to compile a hinted function if it hands part of it to a library, as it does with
# longer reductions.
MAX_HINTED_SIZE = 2048


def unfused(function: Callable[..., T], *args: object) -> T:
    """Call `function` so that its result is computed once and stored.

    Left alone, XLA copies a producer into each of its consumers. On a CPU that repeats the work,
    and one table look-up then keeps a whole fused loop from being vectorised. The CPU compiler
    drops an optimisation barrier before it fuses, but it respects a call that may not be inlined.
    Such calls also keep few operations ready at once. With more than 8, XLA wakes another thread.
    """
    compiled = jax.jit(function)

    def call() -> T:
        if on_accelerator() or set_xla_metadata is None:
            return jax.tree.map(jax.lax.optimization_barrier, compiled(*args))
        return cast(T, set_xla_metadata(compiled(*args), inlineable="false"))

    return on_each_platform(call)


def stored_matrix(function: Callable[[], Float[Array, "M N"]]) -> Float[Array, "M N"]:
    """`unfused` for a matrix. An accelerator keeps each policy's column together in memory."""

    def call() -> Float[Array, "M N"]:
        return unfused(lambda: function().T).T if on_accelerator() else unfused(function)

    return on_each_platform(call)


def with_zeros(matrix: Shaped[Array, "M N"], shape: tuple[int, int]) -> Shaped[Array, "M2 N2"]:
    """`jnp.pad` up to `shape`, as a copy of rows. For a pad, a CPU tests the place of each cell."""
    zeros = jax.lax.optimization_barrier(jnp.zeros(shape, matrix.dtype))
    return jax.lax.dynamic_update_slice(zeros, matrix, (0, 0))


def vectorised(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Finite values unchanged, by a clip that makes their loop too long for LLVM to unroll.

    At its default level, as in a user's `jit`, LLVM unrolls a short loop, which then stays scalar.
    """
    most = float(jnp.finfo(values.dtype).max)
    return values if on_accelerator() else jnp.clip(values, -most, most)


def one_kernel(function: Callable[[T], T], argument: T, size: int, needed: Bool[Array, ""]) -> T:
    """Ask XLA's CPU compiler for one native function in place of a dispatch for each operation.

    `size` is the longest axis in the function, which may neither scatter nor sort. Where it is not
    `needed`, the function must return its argument.
    """
    if on_accelerator() or size > MAX_HINTED_SIZE or not hints_are_on():
        return function(argument)

    def hinted(argument: T) -> T:
        assert set_xla_metadata is not None
        result = jax.jit(function)(argument)
        result = set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
        return jax.lax.optimization_barrier(result)

    # XLA aborts on such a function if it has a dead parameter. The barrier uses all its results,
    # and the condition keeps XLA from moving a constant argument inside it.
    return if_needed(hinted, argument, needed)


def if_needed(function: Callable[[T], T], argument: T, needed: Bool[Array, ""]) -> T:
    """`function(argument)`, which must be `argument` where it is not `needed`.

    XLA moves work out of a loop, and then does it even if the loop takes no turn. A CPU skips it.
    """
    if on_accelerator():
        return function(argument)
    return jax.lax.cond(needed, function, lambda argument: argument, argument)


def hints_are_on() -> bool:
    return set_xla_metadata is not None and one_kernel_works()
