"""The two ways to run a batch of searches that are each written for one problem.

A CPU takes one problem at a time, and keeps it in its cache. An accelerator takes one step of
thousands at once, and gives the lanes of those that have finished to those that have not. Both are
what `jax.vmap` of the search turns into.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ._arrays import Values
from ._platform import chosen_platform, compiling_for, on_accelerator, on_each_platform

T = TypeVar("T")
Constants = TypeVar("Constants")
State = TypeVar("State")
# Every problem's state, which of them are unfinished, and the cursor of the ring.
_Pool = tuple[State, Array, Array]

_TURNS_PER_CHECK = 4  # a GPU returns to the host to test each condition, so it loops in blocks
_ROWS_AT_ONCE = 256
MIN_POOL = 256  # in a smaller batch idle lanes cost less than the kernels that reassign them
LANE_SHARES = (4, 32)  # a pool has a lane for every 4 problems, and at its end for every 32


def per_problem(search: Callable[..., T], *args: object) -> T:
    """`search(*args)`, with the platform known. On a CPU, `jax.vmap` of it is a loop."""

    def dispatch() -> T:
        return search(*args) if on_accelerator() else _batched_by(_one_by_one, search, args)

    return on_each_platform(dispatch)


def one_at_a_time(function: Callable[..., T], *args: object) -> T:
    """`per_problem` for a function that has a derivative. A CPU then stores no batch of terms."""
    return with_derivative_of(function, functools.partial(per_problem, function))(*args)


def with_derivative_of(plain: Callable[..., T], mappable: Callable[..., T]) -> Callable[..., T]:
    """A custom `vmap` has no reverse-mode derivative, so derivatives go round it."""
    differentiable = jax.custom_jvp(lambda *args: mappable(*args))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return differentiable


def while_loop(
    going: Callable[[Constants, State], Bool[Array, ""]],
    step: Callable[[Constants, State], State],
    constants: Constants,
    state: State,
    lane_shares: Sequence[int] = LANE_SHARES,
) -> State:
    """`lax.while_loop` for use inside `per_problem`. The functions may close over no array.

    On an accelerator, `jax.vmap` of it is a pool, in which no problem waits for the slowest.
    """

    def alone(constants: Constants, state: State) -> State:
        return lockstep_loop(lambda s: going(constants, s), lambda s: step(constants, s), state)

    def pooled(_: object, size: int, row: Callable[[Array], tuple[Constants, State]]) -> State:
        states = jax.vmap(lambda i: row(i)[1])(jnp.arange(size, dtype=jnp.int32))
        if size < MIN_POOL or not lane_shares:
            return jax.vmap(lambda i, s: alone(row(i)[0], s))(jnp.arange(size), states)
        widths = [-(-size // share) for share in lane_shares]
        return _pool(going, step, lambda i: row(i)[0], states, size, widths)

    if on_accelerator():
        return _batched_by(pooled, alone, (constants, state))
    return alone(constants, state)


def lockstep_loop(
    going: Callable[[State], Bool[Array, ""]], step: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop` for use inside `per_problem`, where all problems take about as long."""

    def block(state: State) -> State:
        def turn(_: Array, state: State) -> State:
            return select(going(state), step(state), state)

        return jax.lax.fori_loop(0, _TURNS_PER_CHECK, turn, state)

    return jax.lax.while_loop(going, block if on_accelerator() else step, state)


def first_rows(function: Callable[[State], T], rows: State, count: Int[Values, ""]) -> T:
    """`jax.vmap(function)(rows)`, which pays only for about the first `count`. The rest are 0."""
    size = len(jax.tree.leaves(rows)[0])
    at_once = min(size, _ROWS_AT_ONCE) if on_accelerator() else 1
    function = jax.jit(function)

    def write(block: Array, table: T) -> T:
        first = block * at_once
        if on_accelerator():
            new = jax.vmap(function)(
                jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, first, at_once), rows)
            )
        else:
            new = jax.tree.map(lambda a: a[None], function(row_of(rows, block)))
        return jax.tree.map(
            lambda a, b: jax.lax.dynamic_update_slice_in_dim(a, b, first, 0), table, new
        )

    like = jax.eval_shape(lambda: function(row_of(rows, 0)))
    table = jax.tree.map(lambda a: jnp.zeros((size, *a.shape), a.dtype), like)
    return jax.lax.fori_loop(0, -(-count // at_once), write, table)


def select(condition: Bool[Array, ""], chosen: T, other: T) -> T:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def row_of(tree: T, index: Int[Array, "*batch"] | int) -> T:
    return jax.tree.map(lambda a: a[index], tree)


def _one_by_one(function: Callable[..., T], size: int, row: Callable[[Array], tuple]) -> T:
    return jax.lax.map(lambda i: function(*row(i)), jnp.arange(size, dtype=jnp.int32))


def _pool(
    going: Callable[[Constants, State], Bool[Array, ""]],
    step: Callable[[Constants, State], State],
    constants_of: Callable[[Array], Constants],
    states: State,
    size: int,
    widths: Sequence[int],
) -> State:
    """In each turn the lanes step the next unfinished problems, which take turns in a ring.

    All problems thus near their ends together. A lane holds only an index, and XLA fuses the
    look-up into the kernel that reads the matrix, so no matrix is copied.
    """
    problems = jnp.arange(size, dtype=jnp.int32)

    def lane(index: Array, state: State) -> tuple[State, Bool[Array, ""]]:
        constants = constants_of(index)
        state = step(constants, state)
        return state, going(constants, state)

    def turn(width: int, _: Array, pool: _Pool[State]) -> _Pool[State]:
        states, unfinished, cursor = pool
        rank = jnp.cumsum(unfinished, dtype=jnp.int32)
        count = jnp.maximum(rank[-1], 1)
        place = jnp.where(unfinished, (rank - 1 - cursor) % count, width)
        chosen = jnp.full(width, size, jnp.int32).at[place].set(problems, mode="drop")
        # A lane that is left over repeats the first one's work, and its result is dropped.
        read = jnp.where(chosen < size, chosen, chosen[0] % size)
        stepped, goes_on = jax.vmap(lane)(read, row_of(states, read))
        states, unfinished = jax.tree.map(
            lambda old, new: old.at[chosen].set(new, mode="drop", unique_indices=True),
            (states, unfinished),
            (stepped, goes_on),
        )
        return states, unfinished, cursor % count + goes_on.sum(dtype=jnp.int32)

    unfinished = jax.vmap(lambda i, state: going(constants_of(i), state))(problems, states)
    pool = states, unfinished, unfinished[0].astype(jnp.int32) * 0
    for width in widths:
        fewest = 0 if width == widths[-1] else width * 3 // 4
        pool = jax.lax.while_loop(
            lambda pool, fewest=fewest: pool[1].sum() > fewest,
            functools.partial(
                jax.lax.fori_loop, 0, _TURNS_PER_CHECK, functools.partial(turn, width)
            ),
            pool,
        )
    return pool[0]


def _batched_by(batching: Callable[..., T], function: Callable[..., T], args: tuple) -> T:
    """`function(*args)`, whose `jax.vmap` is `batching(function, size, row)`.

    `row(i)` gives the arguments of problem i. Nested maps count as one batch, and an array that
    several problems share is not copied for each.
    """
    leaves, tree = jax.tree.flatten(args)
    platform = chosen_platform()
    assert platform is not None

    def mapped(shape: tuple[int, ...], has_axes: list[tuple[bool, ...]]) -> Callable[..., T]:
        @jax.custom_batching.custom_vmap
        def call(*leaves: Array) -> T:
            def row(index: Array) -> tuple:
                places = [index // math.prod(shape[k + 1 :]) % n for k, n in enumerate(shape)]
                return jax.tree.unflatten(
                    tree, map(functools.partial(_at, places), leaves, has_axes)
                )

            with compiling_for(platform):  # JAX may call this later, outside the first context
                if not shape:
                    return function(*jax.tree.unflatten(tree, leaves))
                if not math.prod(shape):
                    one = (
                        jax.ShapeDtypeStruct(a.shape[sum(h) :], a.dtype)
                        for a, h in zip(leaves, has_axes, strict=True)
                    )
                    like = jax.eval_shape(function, *jax.tree.unflatten(tree, one))
                    return jax.tree.map(lambda a: jnp.zeros(shape + a.shape, a.dtype), like)
                results = batching(function, math.prod(shape), row)
            return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), results)

        @call.def_vmap
        def _(size: int, batched: list[bool], *leaves: Array) -> tuple[T, T]:
            wider = [(new, *old) for new, old in zip(batched, has_axes, strict=True)]
            results = mapped((size, *shape), wider)(*leaves)
            return results, jax.tree.map(lambda _: True, results)

        return call

    return mapped((), [()] * len(leaves))(*leaves)


def _at(places: list[Array], array: Array, has_axes: tuple[bool, ...]) -> Array:
    for place, has_axis in zip(places, has_axes, strict=True):
        if has_axis:
            array = jax.lax.dynamic_index_in_dim(
                array, place, keepdims=False, allow_negative_indices=False
            )
    return array
