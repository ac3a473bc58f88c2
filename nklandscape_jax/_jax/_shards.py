"""Calls that a user may map over an explicitly sharded batch.

JAX cannot work out the sharding of every look-up and loop in such a batch. The problems in it are
independent, so each device gets its own, through `jax.shard_map`.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec
from jaxtyping import Array

from ._batching import select, with_derivative_of

T = TypeVar("T")


def shardwise(function: Callable[..., T], args: tuple, static: tuple[Hashable, ...] = ()) -> T:
    """`function(*args, *static)`. It is traced again for each `vmap`, so should be jitted."""
    return _shardwise(function, args, static)


def varying_with(sources: object, state: T) -> T:
    """`state`, made to derive from all `sources`, as `jax.shard_map` requires of a loop's first."""
    never = jnp.bool(False)
    for leaf in map(jnp.asarray, jax.tree.leaves(sources)):
        is_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        never &= (jax.random.key_data(leaf) if is_key else leaf).ravel()[:1].astype(bool).any()
    return select(never, state, state)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _shardwise(function: Callable[..., T], args: tuple, static: tuple[Hashable, ...]) -> T:
    leaves, tree = jax.tree.flatten(args)
    return _by_shard(lambda *flat: function(*jax.tree.unflatten(tree, flat), *static), leaves)


def _by_shard(function: Callable[..., T], arrays: Sequence[Array]) -> T:
    mappable = jax.custom_batching.custom_vmap(lambda *arrays: function(*arrays))

    @mappable.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[T, T]:
        whole = jax.vmap(function, tuple(0 if flag else None for flag in batched))
        layout = jax.typeof(arrays[batched.index(True)]).sharding
        if axes := layout.spec[0]:
            rows = PartitionSpec(axes)
            whole = jax.shard_map(
                whole,
                mesh=layout.mesh,
                in_specs=tuple(rows if flag else PartitionSpec() for flag in batched),
                out_specs=rows,
                axis_names={axes} if isinstance(axes, str) else set(axes),
                check_vma=False,
            )
        out = _by_shard(whole, arrays)  # again, for a vmap around this one
        return out, jax.tree.map(lambda _: True, out)

    return with_derivative_of(function, mappable)(*arrays)
