"""GPUs and TPUs: one step of thousands of problems at once.

What costs time there is moving bytes, launching a kernel, and returning to the host to test a
loop's condition. `experiments/benchmarks/device_work.py` counts all three.
"""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.export
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, blank_rows, row_of, select
from ._interface import (
    POOL,
    Backend,
    Capacity,
    Constants,
    Costs,
    Index,
    Load,
    Stage,
    State,
    all_stages,
)
from ._vmap import batched_by, varying_with

T = TypeVar("T")

MIN_POOL = 256  # in a smaller batch, idle lanes cost less than the kernels that reassign them
# Each width is a program to compile, so there are only two, where the memory allows them.
NARROW = 2**11
WIDE = 2**16
_TURNS_PER_TEST = 4  # a loop returns to the host to test its condition, so it goes in blocks
_THREADS = 2  # the second prepares a chunk while the first one's runs
_CALLS = threading.BoundedSemaphore(_THREADS)
_BYTES_PER_CELL = 20  # of a run's matrix; the compiled climb needs 12
_BYTES_PER_RUN = 2**15  # for its tables


class Accelerator(Backend):
    """Problems go side by side, in lanes."""

    # Estimates. A default run moves about 2 MB, at the 300 GB a second of a modest GPU.
    costs = Costs(compiling=15, per_cell=1.5e-9)

    def map_rows(
        self,
        row: Callable[..., T],
        size: int,
        *,
        stages: Sequence[Stage] = (),
        used: Int[Values, ""] | None = None,
        at_once: int | None = None,
        is_simple: bool = False,
    ) -> T:
        """Map over blocks of rows of one width."""
        rows = jax.vmap(all_stages(stages, row))
        if at_once is None or at_once >= size:
            return rows(jnp.arange(size, dtype=jnp.int32))
        n_blocks = -(-size // at_once)
        width = -(-size // n_blocks)
        in_block = jnp.arange(width, dtype=jnp.int32)

        def block(number: Index) -> T:
            return rows(jnp.minimum(number * width + in_block, size - 1))

        def write(number: Index, blocks: T) -> T:
            return jax.tree.map(lambda a, new: a.at[number].set(new), blocks, block(number))

        if used is None:
            blocks = jax.lax.map(block, jnp.arange(n_blocks, dtype=jnp.int32))
        else:
            blank = blank_rows(n_blocks, block, jnp.int32(0))
            blocks = jax.lax.fori_loop(0, -(-used // width), write, blank)
        return jax.tree.map(lambda a: a.reshape(n_blocks * width, *a.shape[2:])[:size], blocks)

    def search_loop(
        self,
        going: Callable[[State], Bool[Array, ""]],
        turn: Callable[[Constants, State], State],
        constants: Constants,
        state: State,
        *,
        pool: Sequence[int] = POOL,
        first_turn: Callable[[Constants, State], State] | None = None,
        is_simple: bool = False,
    ) -> State:
        """Loop in blocks. A large batch shares a pool of lanes, so none waits for the slowest."""

        def alone(constants: Constants, state: State) -> State:
            return _in_blocks(going, functools.partial(turn, constants), state)

        def batch(size: int, arguments_of: Callable[[Index], tuple]) -> State:
            def turn_of(search: Index, state: State) -> State:
                return turn(arguments_of(search)[0], state)

            searches = jnp.arange(size, dtype=jnp.int32)
            states = jax.vmap(lambda search: arguments_of(search)[1])(searches)
            # An exported function may not know its size. A pool serves any size.
            if pool and (jax.export.is_symbolic_dim(size) or size >= MIN_POOL):
                widths = [(size - 1) // share + 1 for share in pool]
                return _pooled(going, turn_of, states, widths)  # pyright: ignore
            all_turn = functools.partial(jax.vmap(turn_of), searches)
            return _in_blocks(lambda states: jax.vmap(going)(states).any(), all_turn, states)

        if first_turn is not None and pool:  # which every search needs, so all take it at once
            state = first_turn(constants, state)
        return batched_by(batch, alone, (constants, state))

    def while_loop(
        self,
        going: Callable[[State], Bool[Array, ""]],
        turn: Callable[[State], State],
        state: State,
    ) -> State:
        return _in_blocks(going, lambda state: select(going(state), turn(state), state), state)

    def shortlist_length(self, n_policies: int) -> int:
        return 1 << max(listed_steps(n_policies).bit_length(), 3)

    def shortlist_loop(
        self,
        going: Callable[[State], Bool[Array, ""]],
        turn: Callable[[State], State],
        state: State,
        n_policies: int,
    ) -> State:
        """Take a fixed number of turns, which needs no return to the host."""
        count = listed_steps(n_policies)
        return jax.lax.fori_loop(0, count, lambda _, now: turn(now), state, unroll=count <= 2)

    def stored_matrix(self, function: Callable[[], Float[Array, "M N"]]) -> Float[Array, "M N"]:
        """Keep each policy's column together in memory."""
        return self.stored(lambda: function().T).T

    def looked_up(
        self, look_up: Callable[[Array], Array], places: Float[Array, "M N"]
    ) -> Float[Array, "M N"]:
        """Go through the cells in the order in which they are stored."""
        return look_up(places.T).T

    def weighted_sums(
        self, *pairs: tuple[Float[Array, " M"], Float[Array, "M N"]]
    ) -> list[Float[Array, " N"]]:
        """Add the first two as one complex sum. XLA fuses two sums, but stores three's terms."""
        first, second, *others = (weights[:, None] * matrix for weights, matrix in pairs)
        if first.dtype == jnp.float64:  # a TPU has no complex numbers that wide
            return [terms.sum(axis=0) for terms in (first, second, *others)]
        both = jax.lax.complex(first, second).sum(axis=0)
        return [both.real, both.imag, *(terms.sum(axis=0) for terms in others)]

    def capacity(self, n_devices: int, memory: int) -> Capacity:
        return Capacity(self.name, n_devices, memory, _THREADS)

    def lanes_and_slots(
        self, shape: tuple[int, int], load: Load, capacity: Capacity
    ) -> tuple[int, int]:
        """The widest power of 2 that is wanted and fits. Each lane may be of its own cell."""
        per_run = _BYTES_PER_CELL * math.prod(shape) * min(load.cost, 3) + _BYTES_PER_RUN
        fitting = min(max(capacity.memory // (_THREADS * per_run), 1), load.most_lanes)
        wanted = NARROW if load.runs <= 16 * NARROW * capacity.devices else WIDE
        lanes = min(wanted, 1 << (fitting.bit_length() - 1))
        return lanes, lanes

    def calling(self) -> AbstractContextManager[object]:
        """Admit the two calls that memory is planned for. A Dask worker may have more threads."""
        return _CALLS


BACKEND = Accelerator()


def listed_steps(n_policies: int) -> int:
    """How many steps on a shortlist follow each full scoring. Every lane pays for all of them."""
    return min(max(n_policies // 64, 2), 16)


def _in_blocks(
    going: Callable[[State], Bool[Array, ""]], turn: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop` that tests its condition only every few turns, and so may take too many."""

    def block(state: State) -> State:
        return jax.lax.fori_loop(0, _TURNS_PER_TEST, lambda _, state: turn(state), state)

    return jax.lax.while_loop(going, block, state)


class _Pool(NamedTuple, Generic[State]):
    states: State  # of every search
    unfinished: Bool[Array, " size"]
    cursor: Int[Array, ""]  # the rank, among the unfinished, of the search whose turn is next


def _pooled(
    going: Callable[[State], Bool[Array, ""]],
    turn_of: Callable[[Index, State], State],
    states: State,
    widths: Sequence[int],
) -> State:
    """Finish a batch of searches on fewer lanes, with each of these widths in turn.

    The unfinished searches stand in a ring, and in each turn the lanes take the next ones, so all
    near their ends together. A lane holds only an index. XLA fuses the look-up into the kernel
    that reads the matrix, so no matrix is copied.
    """
    unfinished = jax.vmap(going)(states)
    (size,) = unfinished.shape

    def turn(width: int, pool: _Pool[State]) -> _Pool[State]:
        # Give each of the next `width` unfinished searches a lane. A spare lane holds an index
        # past the end. Each has its own, since `unique_indices` makes no exception for those.
        rank = jnp.cumsum(pool.unfinished, dtype=jnp.int32)
        count = jnp.maximum(rank[-1], 1)
        lane = jnp.where(pool.unfinished, (rank - 1 - pool.cursor) % count, width)
        searches = jnp.arange(size, dtype=jnp.int32)
        spare = size + jnp.arange(width, dtype=jnp.int32)
        chosen = spare.at[lane].set(searches, mode="drop")

        # A spare lane repeats the first one's work, and its result is dropped.
        read = jnp.where(chosen < size, chosen, chosen[0] % size)
        advanced = jax.vmap(turn_of)(read, row_of(pool.states, read))
        goes_on = jax.vmap(going)(advanced)

        def write(old: Array, new: Array) -> Array:
            return old.at[chosen].set(new, mode="drop", unique_indices=True)

        return _Pool(
            states=jax.tree.map(write, pool.states, advanced),
            unfinished=write(pool.unfinished, goes_on),
            cursor=pool.cursor % count + goes_on.sum(dtype=jnp.int32),
        )

    def more_than(fewest: int, pool: _Pool[State]) -> Bool[Array, ""]:
        return pool.unfinished.sum() > fewest

    pool = _Pool(states, unfinished, varying_with(unfinished, jnp.int32(0)))
    for width in widths:
        # A width serves until a quarter of its lanes are spare, and the last to the end.
        fewest = 0 if width == widths[-1] else width * 3 // 4
        pool = _in_blocks(
            functools.partial(more_than, fewest), functools.partial(turn, width), pool
        )
    return pool.states
