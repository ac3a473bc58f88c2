"""What differs between a CPU and an accelerator.

An accelerator wants one wide batch. A CPU wants one problem at a time, held in its cache, with
the whole loop compiled as one native function.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float, Int

T = TypeVar("T")

_STEPS_PER_CHECK = 8
# XLA does not document the hint in `one_kernel`, and fails to compile if it hands part of the
# hinted code to a library, as it does with long reductions. So the hint is kept to the releases
# and sizes that were tested. Without it the climb is slower, and otherwise the same.
_HINTED = jax.__version_info__ < (0, 13)
MAX_HINTED_SIZE = 2048


def on_each_platform(function: Callable[..., T], *args: Any, wide: bool | None = None) -> T:
    """Call `function(*args, wide=...)` as suits the platform that it is compiled for.

    Where `wide` is false, `jax.vmap` of the call becomes a loop over the batch.
    """
    side_by_side = functools.partial(function, wide=True)
    one_by_one = _looping_vmap(functools.partial(function, wide=False))
    if wide is None:
        return jax.lax.platform_dependent(*args, cpu=one_by_one, default=side_by_side)
    return (side_by_side if wide else one_by_one)(*args)


def _looping_vmap(single: Callable[..., T]) -> Callable[..., T]:
    function = jax.custom_batching.custom_vmap(lambda *args: single(*args))

    @function.def_vmap
    def _(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(args)
        flags = jax.tree.leaves(batched)

        def call(rows: list[Array]) -> T:
            row = iter(rows)
            mixed = [next(row) if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
            return function(*jax.tree.unflatten(tree, mixed))

        out = jax.lax.map(call, [leaf for leaf, flag in zip(leaves, flags, strict=True) if flag])
        return out, jax.tree.map(lambda _: True, out)

    return function


def one_kernel(function: Callable[[T], T], argument: T, size: int) -> T:
    """Ask XLA's CPU compiler for one native function in place of a dispatch for each operation.

    `size` is the longest axis in the function, which may neither scatter nor sort.
    """
    if not _HINTED or size > MAX_HINTED_SIZE:
        return function(argument)
    result = jax.jit(function)(argument)
    result = set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
    # XLA aborts on such a function if it has a dead parameter, as where a caller uses only some
    # of the results. The barrier uses them all.
    return cast(T, jax.lax.optimization_barrier(result))


def repeat(going: Callable[[T], Array], step: Callable[[T], T], state: T, wide: bool) -> T:
    """`lax.while_loop`, for a `step` that changes nothing once `going` is false.

    A GPU returns to the host to test each condition, so there the steps run in blocks.
    """

    def block(state: T) -> T:
        return jax.lax.fori_loop(0, _STEPS_PER_CHECK, lambda _, state: step(state), state)

    return jax.lax.while_loop(going, block if wide else step, state)


def ordered_bits(values: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Floats as integers: positive ones keep their order, and negative ones stay negative.

    Integers have no NaN to guard against, so their maximum is vectorised on a CPU.
    """
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
    return jax.lax.bitcast_convert_type(values, integer)


def largest(values: Int[Array, " n"]) -> Int[Array, ""]:
    """The maximum. XLA's CPU code for more than 32 values is scalar, so they are folded first."""
    while (size := len(values)) > 32:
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
    top = largest_positive(gains)
    return top, -largest(jnp.where(gains == top, -labels, -labels.max()))
