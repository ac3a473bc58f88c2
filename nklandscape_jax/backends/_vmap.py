"""What `jax.vmap` of a call means: a batch that a backend runs its own way, shard by shard."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, PartitionSpec
from jaxtyping import Array

from .._arrays import blank_rows, is_key, reusable, select
from .._functions import holds_a_jaxpr
from ._interface import Index, backend, chosen_backend, compiling_for

T = TypeVar("T")


def batched_by(
    run_batch: Callable[[int, Callable[[Index], tuple]], T], function: Callable[..., T], args: tuple
) -> T:
    """Call `function(*args)`, such that `jax.vmap` of the call is `run_batch(size, arguments_of)`.

    `arguments_of(i)` gives the arguments of problem i. Nested maps count as one flat batch, and an
    array that several problems share is not copied for each.
    """
    leaves, tree = jax.tree.flatten(args)
    name = chosen_backend()
    assert name is not None

    def mapped(shape: tuple[int, ...], has_axes: list[tuple[bool, ...]]) -> Callable[..., T]:
        """The call inside maps of these sizes. `has_axes` says which of them map each leaf."""

        def flat_batch(leaves: Sequence[Array]) -> T:
            def arguments_of(index: Index) -> tuple:
                places = [index // math.prod(shape[k + 1 :]) % n for k, n in enumerate(shape)]
                return jax.tree.unflatten(
                    tree, map(functools.partial(_at, places), leaves, has_axes)
                )

            if math.prod(shape) != 0:
                return run_batch(math.prod(shape), arguments_of)
            one = [
                jax.ShapeDtypeStruct(leaf.shape[sum(has_axis) :], leaf.dtype)
                for leaf, has_axis in zip(leaves, has_axes, strict=True)
            ]
            return blank_rows(0, function, *jax.tree.unflatten(tree, one))

        @jax.custom_batching.custom_vmap
        def call(*leaves: Array) -> T:
            with compiling_for(name):  # JAX may call this later, outside the first context
                if not shape:
                    return function(*jax.tree.unflatten(tree, leaves))
                results = flat_batch(leaves)
            return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), results)

        @call.def_vmap
        def _(size: int, batched: list[bool], *leaves: Array) -> tuple[T, T]:
            wider = [(new, *old) for new, old in zip(batched, has_axes, strict=True)]
            results = mapped((size, *shape), wider)(*leaves)
            return results, jax.tree.map(lambda _: True, results)

        return call

    return mapped((), [()] * len(leaves))(*map(reusable, leaves))


def one_at_a_time(function: Callable[..., T], *args: object) -> T:
    """Call a function, such that `jax.vmap` of the call is a loop of plain calls on any device."""

    def loop(size: int, arguments_of: Callable[[Index], tuple]) -> T:
        rows = jnp.arange(size, dtype=jnp.int32)
        return jax.lax.map(lambda index: function(*arguments_of(index)), rows)

    return batched_by(loop, function, args)


def _at(places: list[Index], array: Array, has_axes: tuple[bool, ...]) -> Array:
    """Index an array at a problem's place along each map that it has an axis for."""
    for place, has_axis in zip(places, has_axes, strict=True):
        if has_axis:
            array = jax.lax.dynamic_index_in_dim(
                reusable(array), place, keepdims=False, allow_negative_indices=False
            )
    return array


def problem_by_problem(
    function: Callable[..., T],
    args: tuple,
    static: tuple[Hashable, ...] = (),
    has_derivative: bool = False,
) -> T:
    """Call `function(*args, *static)` for one problem, from code that a user may map and shard.

    Under `vmap` each device takes its shard of the batch, and its backend runs that its own way.
    Inside the function the backend is decided. It is traced once, so it should not be a closure.
    A derivative takes a little longer to trace, so there is one only if it is asked for.
    """
    return shard_by_shard(_through_backend, (args,), (function, static, has_derivative))


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _through_backend(
    args: tuple, function: Callable[..., T], static: tuple[Hashable, ...], has_derivative: bool
) -> T:
    per_problem = per_problem_with_derivative if has_derivative else backend().per_problem
    return per_problem(lambda *args: function(*args, *static), *args)


def per_problem_with_derivative(function: Callable[..., T], *args: object) -> T:
    """`backend().per_problem`, for a function that `jax.grad` must still see through."""
    batched = functools.partial(backend().per_problem, function)
    return _with_derivative_of(function, batched)(*args)


def one_at_a_time_with_derivative(function: Callable[..., T], *args: object) -> T:
    """`one_at_a_time`, for a function that is a pytree, and that `jax.grad` must see through."""
    batched = functools.partial(one_at_a_time, operator.call)
    return _with_derivative_of(operator.call, batched)(function, *args)


def _with_derivative_of(plain: Callable[..., T], batched: Callable[..., T]) -> Callable[..., T]:
    """Give `batched` the derivative of `plain`. A custom `vmap` has none in reverse mode."""
    differentiable = jax.custom_jvp(lambda *args: batched(*args))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return differentiable


@functools.partial(jax.jit, static_argnums=(0, 2))
def shard_by_shard(function: Callable[..., T], args: tuple, static: tuple[Hashable, ...] = ()) -> T:
    """Call `function(*args, *static)`, so that a user may map it over a sharded batch.

    The problems of a batch are independent, so each device gets its own, through `jax.shard_map`.
    Left to themselves, JAX cannot work out the sharding of every look-up on explicit axes, and on
    automatic ones XLA would have the devices wait for each other at every step. The function is
    traced again for each `vmap`, and so should be jitted.
    """
    leaves, tree = jax.tree.flatten(args)

    def of_leaves(*leaves: Array) -> T:
        # A map may make any result vary over a caller's `shard_map`, so all must say that they do.
        results = function(*jax.tree.unflatten(tree, leaves), *static)
        return varying_with(leaves, results) if is_inside_shard_map() else results

    if holds_a_jaxpr(args):  # which was traced for the caller's mesh, and fits no other
        return of_leaves(*leaves)
    return _by_shard(of_leaves, of_leaves, list(map(reusable, leaves)))


def _by_shard(function: Callable[..., T], spread: Callable[..., T], arrays: Sequence[Array]) -> T:
    """Call `spread`, which is `function` with one of its maps shared out over any automatic axes.

    The outermost map that can be shared out is the one, since that is the one that users shard.
    """
    batched_call = jax.custom_batching.custom_vmap(lambda *arrays: spread(*arrays))

    @batched_call.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[T, T]:
        in_axes = tuple(0 if flag else None for flag in batched)
        layouts = [jax.typeof(a).sharding for a, flag in zip(arrays, batched, strict=True) if flag]
        meshes = jax.sharding.get_abstract_mesh(), *(layout.mesh for layout in layouts)
        mesh = max(meshes, key=lambda mesh: mesh.size)

        def over(axes: str | tuple[str, ...]) -> Callable[..., T]:
            rows = PartitionSpec(axes)
            return jax.shard_map(
                jax.vmap(function, in_axes),
                mesh=mesh,
                in_specs=tuple(rows if flag else PartitionSpec() for flag in batched),
                out_specs=rows,
                axis_names={axes} if isinstance(axes, str) else set(axes),
                check_vma=False,
            )

        # Each case goes through this function again, for a vmap around this one.
        if explicit := layouts[0].spec[0]:
            results = _by_shard(over(explicit), over(explicit), arrays)
        elif automatic := _automatic_axes(mesh, size):
            results = _by_shard(jax.vmap(function, in_axes), over(automatic), arrays)
        else:
            results = _by_shard(jax.vmap(function, in_axes), jax.vmap(spread, in_axes), arrays)
        return results, jax.tree.map(lambda _: True, results)

    return _with_derivative_of(function, batched_call)(*arrays)


def _automatic_axes(mesh: AbstractMesh, size: int) -> tuple[str, ...]:
    """Choose automatic axes that share a batch out evenly. A trace cannot tell which it is on."""
    if mesh.manual_axes:
        return ()
    axes = []
    shards = 1
    for axis in mesh.auto_axes:
        if mesh.shape[axis] > 1 and size % (shards * mesh.shape[axis]) == 0:
            axes.append(axis)
            shards *= mesh.shape[axis]
    return tuple(axes)


def is_inside_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def varying_with(sources: object, state: T) -> T:
    """Return `state` unchanged, but marked as depending on all the `sources`.

    Inside a user's `jax.shard_map`, a loop's first state must vary over the same mesh axes as its
    later ones. A constant such as a count of 0 does not. XLA folds the dependence away.
    """
    never = jnp.bool(False)
    for leaf in map(jnp.asarray, jax.tree.leaves(sources)):
        if is_key(leaf):
            leaf = jax.random.key_data(leaf)
        never &= leaf.ravel()[:1].astype(bool).any()
    return select(never, state, state)
