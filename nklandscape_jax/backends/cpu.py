"""CPUs: one problem at a time, which then stays in the cache, with a thread for each core.

What costs time here is XLA's dispatch of each small operation, and loops that LLVM leaves scalar.
Some cures are hints that XLA does not document. They change the speed and not the results.
`experiments/benchmarks/tricks.py` measures what each is worth, and `docs/speed.md` has the figures.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_jaxpr
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, blank_rows, dot, reusable
from .._functions import mapped_last
from .._machine import cores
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
    clipped_read,
)
from ._trial import one_kernel_works
from ._vmap import one_at_a_time, varying_with

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:  # it is experimental, and may move
    set_xla_metadata = None

T = TypeVar("T")

_LANES = 1024
_SLOTS = 128
_CELLS_PER_CALL = 2**22  # of matrices: about a tenth of a second, which a crash may lose
_CELLS_PER_PIECE = 1000
_MOST_ROWS_IN_TURN = 64
# XLA hands longer reductions to a library, and then fails to compile them as part of one kernel.
_LONGEST_IN_ONE_KERNEL = 2048
# In JAX 0.11, one kernel for a whole loop over runs would copy the table of results for each run.
_JOINS_RUNS = jax.__version_info__ < (0, 11)
_HAS_OLD_EMITTERS = jax.__version_info__ < (0, 11)


class Cpu(Backend):
    """Problems go one after another."""

    costs = Costs(compiling=2.5, per_cell=1e-8, haste=13)  # on one core

    def per_problem(self, function: Callable[..., T], *args: object) -> T:
        return one_at_a_time(function, *args)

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
        """Loop over the rows, and compute a stage once for all the rows that share it."""
        if used is None:
            return jax.lax.map(all_stages(stages, row), jnp.arange(size, dtype=jnp.int32))

        # Each part is needed for the shape of the table, and then to fill it, but is traced once.
        row = jax.jit(row)
        stages = [stage._replace(compute=jax.jit(stage.compute)) for stage in stages]
        whole_row = all_stages(stages, row)
        blank = functools.partial(blank_rows, size, whole_row, jnp.int32(0))

        def fill(used: Index) -> T:
            return _filled(blank(), jnp.int32(0), used, (), stages, row)

        if not (is_simple and _JOINS_RUNS and one_kernel_is_on()):
            return fill(jnp.asarray(used))
        # The condition keeps XLA from moving a constant into the kernel, as in `search_loop`.
        return jax.lax.cond(used > 0, lambda: _closure_as_one_kernel(fill, used), blank)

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
        """A plain loop, as one native function if it is simple enough."""

        def loop(state: State) -> State:
            return jax.lax.while_loop(going, functools.partial(turn, constants), state)

        longest = max(max(jnp.shape(leaf), default=0) for leaf in jax.tree.leaves(constants))
        fits_one_kernel = is_simple and longest <= _LONGEST_IN_ONE_KERNEL and one_kernel_is_on()
        # XLA moves work out of a loop, and then does it even for a loop that takes no turn.
        is_needed = going(state)
        if not fits_one_kernel:
            return jax.lax.cond(is_needed, loop, lambda state: state, state)
        # The condition also keeps XLA from moving a constant into one kernel, on which it would
        # abort. So it must not be folded away, as it would be where it follows from constants.
        is_needed = jax.lax.optimization_barrier(is_needed)
        return jax.lax.cond(is_needed, _as_one_kernel(loop), lambda state: state, state)

    def short_cut(
        self, applies: Bool[Array, ""], quick: Callable[[], T], general: Callable[[], T]
    ) -> T:
        """Choose, since one problem at a time takes only one branch."""
        return jax.lax.cond(applies, quick, general)

    def padded(self, shape: tuple[int, int]) -> tuple[int, int]:
        """Fill whole vectors, as a loop's remainder is scalar. Near sizes then share a program."""
        n_targets, n_policies = shape
        return -(-n_targets // 8) * 8, -(-n_policies // 16) * 16

    def stored(self, function: Callable[..., T], *args: object) -> T:
        """Make it a call that may not be inlined. This compiler drops a barrier before it fuses.

        Fused, one look-up in a table keeps a whole loop from being vectorised. Such calls also
        keep few operations ready at once; with more than 8, XLA would wake another thread.
        """
        result = jax.jit(function)(*args)
        if set_xla_metadata is None:
            return result
        return cast(T, set_xla_metadata(result, inlineable="false"))

    def matrix_by_rows(
        self, rows: Callable[[Index | int, int], Float[Array, "rows N"]], shape: tuple[int, int]
    ) -> Float[Array, "M N"]:
        """Compute it in pieces. XLA would share a larger one among threads, which costs more."""
        n_rows, n_columns = shape
        count = min(max(_CELLS_PER_PIECE // n_columns, 1), n_rows)
        firsts = jnp.arange(0, n_rows, count, dtype=jnp.int32)
        pieces = jax.lax.map(lambda first: self.stored(lambda: rows(first, count)), firsts)
        return pieces.reshape(-1, n_columns)[:n_rows]

    def vectorised(self, values: Float[Array, " n"]) -> Float[Array, " n"]:
        """Add a clip that changes nothing, but makes the loop too long for LLVM to unroll.

        At its default level, as in a user's `jit`, LLVM unrolls a short loop, and leaves it scalar.
        """
        most = float(jnp.finfo(values.dtype).max)
        return jnp.clip(values, -most, most)

    def as_integers(self, values: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
        """Read them from the bits. XLA's conversion saturates, for which AVX2 has no vectors.

        From 2²³ to 2²⁴, consecutive floats are consecutive whole numbers.
        """

        def up_to_half(part: Array) -> Array:
            bits = jax.lax.bitcast_convert_type(part + 2.0**23, jnp.int32)
            return bits - np.float32(2**23).view(np.int32)

        low = jnp.minimum(values, 2.0**23)
        return up_to_half(low) + up_to_half(values - low)

    def value_and_rise(
        self, table: Float[Array, " n"], index: Int[Array, "*shape"]
    ) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """Read both as one complex number, in a loop of its own, since reads are not vectorised."""
        if index.size < len(table):  # too few reads to repay the pairing
            return super().value_and_rise(table, index)
        pairs = jax.lax.complex(table, jnp.diff(table, append=table[-1:]))
        pair = self.stored(clipped_read, pairs, index)
        return pair.real, pair.imag

    def with_zeros(self, matrix: Array, shape: tuple[int, int]) -> Array:
        """Copy its rows into zeros. XLA's own pad would test the place of every cell."""
        zeros = jax.lax.optimization_barrier(jnp.zeros(shape, matrix.dtype))
        return jax.lax.dynamic_update_slice(zeros, matrix, (0, 0))

    def cheaper_of(self, look_up: Callable[[], T], compute: Callable[[], T]) -> T:
        """Look them up, since the problem is in the cache."""
        return look_up()

    def map_last_axis(self, function: Callable[[T], Array], arrays: T) -> Array:
        """Keep the axis last, so that sums over the others are vectorised along it."""
        return mapped_last(function, arrays)

    def matrix_product(self, a: Float[Array, "M M"], b: Float[Array, "M N"]) -> Float[Array, "M N"]:
        """Take a small one row by row. XLA would call a library, which splits one kernel in two."""
        if len(a) > _MOST_ROWS_IN_TURN:
            return dot(a, b)
        return jax.lax.map(lambda row: dot(row, b), a)

    def largest(self, values: Float[Array, " n"]) -> Float[Array, ""]:
        """Compare the bits as integers, which have no NaN to guard against and so are vectorised.

        As integers, positive floats keep their order, and negative ones stay negative.
        """
        integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
        bits = jax.lax.bitcast_convert_type(values, integer)
        return jax.lax.bitcast_convert_type(jnp.maximum(_largest_integer(bits), 0), values.dtype)

    def best_of(
        self, gains: Float[Array, " n"], labels: Int[Array, " n"]
    ) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """Take two vectorised maxima, which are faster than one scalar reduction of pairs."""
        best = self.largest(gains)
        return best, -_largest_integer(jnp.where(gains == best, -labels, -labels.max()))

    def top_keys(self, keys: Int[Array, " n"], count: int) -> Int[Array, " count"]:
        """Pick them one by one, since a sort cannot be part of one kernel."""

        def next_below(last: Array, _: None) -> tuple[Array, Array]:
            key = _largest_integer(jnp.where(keys < last, keys, 0))
            return key, key

        above_all = varying_with(keys, jnp.int32(2**31 - 1))
        return jax.lax.scan(next_below, above_all, length=count)[1]

    def capacity(self, n_devices: int, memory: int) -> Capacity:
        """Use one device, and a thread for each core. A CPU's other devices are the same cores."""
        return Capacity(self.name, 1, memory, cores())

    def lanes_and_slots(
        self, shape: tuple[int, int], load: Load, capacity: Capacity
    ) -> tuple[int, int]:
        lanes = max(_CELLS_PER_CALL // (math.prod(shape) * load.cost), 1)
        return min(lanes, _LANES, load.most_lanes), _SLOTS

    def chunk_size(self, lanes: int, runs: int, threads: int) -> int:
        """Give every thread an equal share of every round, since spare lanes cost nothing."""
        rounds = -(-runs // (lanes * threads))
        return -(-runs // (rounds * threads))

    def arrange(
        self, run: Int[np.ndarray, " runs"], kinds: Iterable[Int[np.ndarray, " runs"]]
    ) -> tuple[Int[np.ndarray, " runs"], list[Int[np.ndarray, " runs"]]]:
        """Put runs of one number together, since they have the same random numbers."""
        order = np.argsort(run, kind="stable")
        differs_from_last = np.diff(run[order]) != 0
        same_until = []
        for kind in kinds:
            differs_from_last |= np.diff(kind[order]) != 0
            ends = np.append(np.flatnonzero(differs_from_last) + 1, len(run))
            same_until.append(np.repeat(ends, np.diff(ends, prepend=0)))
        return order, same_until

    def compiler_options(self, in_haste: bool, for_engine: bool) -> dict[str, int | str]:
        """Optimise at level 1, or in haste at level 0, which compiles in half the time.

        Higher levels both compile and run slower: LLVM unrolls the short loops before it can
        vectorise them. The vectors are as wide as the processor has, where XLA would stop at 256.
        """
        options: dict[str, int | str] = {
            "xla_backend_optimization_level": 0 if in_haste else 1,
            "xla_cpu_prefer_vector_width": 512,
        }
        if _HAS_OLD_EMITTERS:  # which take half as long over a small kernel
            options["xla_cpu_use_fusion_emitters"] = False
        if for_engine and _JOINS_RUNS:  # one kernel fails to link if XLA shares out part of it
            options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
        return options

    def switches(self) -> tuple[bool, ...]:
        return set_xla_metadata is not None, one_kernel_is_on()


BACKEND = Cpu()


def one_kernel_is_on() -> bool:
    """Whether XLA is given the hint to compile simple loops as one native function."""
    return set_xla_metadata is not None and one_kernel_works()


def _as_one_kernel(function: Callable[[T], T]) -> Callable[[T], T]:
    """Have XLA compile a function as one native function, not as a dispatch for each operation."""

    def hinted(argument: T) -> T:
        assert set_xla_metadata is not None
        result = jax.jit(function)(argument)
        result = set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
        # XLA aborts on such a function if it has a dead parameter. The barrier uses every result.
        return jax.lax.optimization_barrier(jax.tree.map(reusable, result))

    return hinted


def _closure_as_one_kernel(function: Callable[[Index], T], argument: Int[Values, ""]) -> T:
    """`_as_one_kernel`, for a function that closes over arrays which XLA may find it never needs.

    The kernel returns them too, so that none of them can become a dead parameter.
    """
    closed, like = jax.make_jaxpr(function, return_shape=True)(argument)

    def kernel(arrays: list[Array]) -> list[Array]:
        *captured, argument = arrays
        return [*arrays, *eval_jaxpr(closed.jaxpr, captured, argument)]

    arrays = [*closed.consts, argument]
    results = _as_one_kernel(kernel)(arrays)[len(arrays) :]
    return jax.tree.unflatten(jax.tree.structure(like), results)


def _largest_integer(values: Int[Array, " n"]) -> Int[Array, ""]:
    """The maximum. XLA's code for more than 32 values is scalar, so they are folded up first."""
    while (size := len(values)) > 32:
        quarter = -(-size // 64) * 16  # in whole vectors, so parts may overlap
        part = max(quarter, 32)
        starts = [min(start, size - part) for start in range(0, size, part)]
        values = functools.reduce(jnp.maximum, [values[s : s + part] for s in starts])
    return values.max()


def _filled(
    table: T,
    first: Index,
    end: Index,
    earlier: tuple,
    stages: Sequence[Stage],
    row: Callable[..., T],
) -> T:
    """Write the rows from `first` up to `end` into a table, with a nested loop for each stage.

    `earlier` holds the results of the stages before these, which all the rows share.
    """
    if not stages:

        def write(index: Index, table: T) -> T:
            def written(column: Array, value: Array) -> Array:
                return jax.lax.dynamic_update_index_in_dim(
                    column, value, index, 0, allow_negative_indices=False
                )

            return jax.tree.map(written, table, row(index, *earlier))

        return jax.lax.fori_loop(first, end, write, table)

    stage, *later = stages

    def fill_group(carry: tuple[Index, T]) -> tuple[Index, T]:
        """Compute the stage for the group of rows that begins here, and then those rows."""
        first, table = carry
        result = stage.compute(first, *earlier)
        stop = first + 1 if stage.same_until is None else stage.same_until[first]
        return stop, _filled(table, first, stop, (*earlier, result), later, row)

    return jax.lax.while_loop(lambda carry: carry[0] < end, fill_group, (first, table))[1]
