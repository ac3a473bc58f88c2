"""What the algorithms may ask of a device, and how they find the backend that answers.

An algorithm is written once, for one problem, and calls `backend()` wherever the fast way differs
between devices. It never asks which device that is. Every backend gives the same results, but for
the last bits of sums.

To add a kind of device, add a file here that is named as JAX names its platform, such as `tpu.py`.
In it, subclass a backend, override what differs, and set `BACKEND` to an instance.
"""

import abc
import contextlib
import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, ParamSpec, Protocol, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, dot, under_trace

T = TypeVar("T")
P = ParamSpec("P")
Constants = TypeVar("Constants")
State = TypeVar("State")
Index = Int[Array, ""]

DEFAULT = "accelerator"  # its code is plain JAX, with no hints, and so runs on any device
POOL = (4, 32)  # a pool has a lane for every 4 searches, and near its end for every 32


class Device(Protocol):
    """What we use of `jax.Device`, which type checkers cannot read."""

    platform: str
    device_kind: str
    client: Any

    def memory_stats(self) -> dict[str, int] | None: ...


class Stage(NamedTuple):
    """Early work for a row of `map_rows`, which a backend may share among neighbouring rows.

    Attributes:
        compute: `compute(index, *results of the earlier stages)`.
        same_until: For each row, the next row for which the result differs, if that is known.
    """

    compute: Callable[..., Any]
    same_until: Int[Values, " size"] | None = None


class Capacity(NamedTuple):
    """What one worker can take on. A driver cuts chunks of runs to suit it.

    Attributes:
        backend: The name of the backend of its devices.
        devices: How many of them run a program side by side.
        memory: The bytes of one device.
        threads: How many chunks it works on at once.
    """

    backend: str
    devices: int
    memory: int
    threads: int


class Load(NamedTuple):
    """How much work a program is to do.

    Attributes:
        cost: The work of a run, in climbs, roughly.
        runs: The runs in all.
        most_lanes: The most runs that a device may take at once, for the size of their results.
    """

    cost: int
    runs: int
    most_lanes: int


class Costs(NamedTuple):
    """Roughly what a device takes, in seconds. Work is planned by how these compare.

    Attributes:
        compiling: To trace and compile one program.
        per_cell: For each cell of the matrix, padding included, in a run that draws and climbs.
        haste: How many times longer a program takes if it was compiled in haste; None if the
            device has no such choice.
    """

    compiling: float
    per_cell: float
    haste: float | None = None

    def of_a_run(self, n_targets: Any, n_policies: Any) -> Any:
        """The seconds of one run at a size, or at each of an array of sizes."""
        overhead = 1000  # cells' worth
        for_long_climbs = np.maximum(n_policies / 200, 1)
        return self.per_cell * (n_targets * n_policies + overhead) * for_long_climbs


class Backend(abc.ABC):
    """One kind of device.

    It must say how a batch is run, and how large a batch may be. Everything else has a plain form
    here, which a backend overrides only where it knows a faster one.
    """

    costs: ClassVar[Costs]

    @property
    def name(self) -> str:
        """The name of its file."""
        return type(self).__module__.rpartition(".")[2]

    # How a batch is run

    def per_problem(self, function: Callable[..., T], *args: object) -> T:
        """Call a function of one problem, such that `jax.vmap` of the call is fast.

        The function may close over no array.
        """
        return function(*args)

    @abc.abstractmethod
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
        """Stack `row(index, *results of the stages)` for each index below `size`.

        Args:
            row: Computes one row.
            size: How many rows there are.
            stages: Work that comes before `row`, in order.
            used: Only so many rows are needed, and the rest may hold anything. With it there is no
                reverse-mode derivative.
            at_once: The most rows that may be in memory together; by default all.
            is_simple: Whether all the work is our own code on small arrays, and none of it sorts
                or scatters. Only the engine's own programs may say so.
        """

    @abc.abstractmethod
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
        """`lax.while_loop` inside `per_problem`, for searches that differ widely in length.

        The functions may close over no array.

        Args:
            going: Whether a search needs another turn.
            turn: Takes one. It must leave a search that has ended as it is.
            constants: What stays fixed over the turns.
            state: The first state.
            pool: For a backend that lets searches take turns on fewer lanes: how many searches to
                a lane, in each phase. Pass () where the state is too large to move about.
            first_turn: A cheaper form of `turn` that serves for the first, if a backend wants it.
            is_simple: Whether `turn` is all our own code, and neither sorts nor scatters.
        """

    def while_loop(
        self,
        going: Callable[[State], Bool[Array, ""]],
        turn: Callable[[State], State],
        state: State,
    ) -> State:
        """`lax.while_loop` inside `per_problem`, where all problems take about as many turns."""
        return jax.lax.while_loop(going, turn, state)

    def shortlist_loop(
        self,
        going: Callable[[State], Bool[Array, ""]],
        turn: Callable[[State], State],
        state: State,
        n_policies: int,
    ) -> State:
        """Take steps on a shortlist while `going`, or fewer. Turns past the end must do nothing."""
        return jax.lax.while_loop(going, turn, state)

    def short_cut(
        self, applies: Bool[Array, ""], quick: Callable[[], T], general: Callable[[], T]
    ) -> T:
        """Compute `general()`, or where it applies the equivalent `quick()`, if choosing pays.

        Under a plain `vmap` it does not, since a batch computes both branches of a choice.
        """
        return general()

    # How large a batch is, and how the host hands it out

    @abc.abstractmethod
    def capacity(self, n_devices: int, memory: int) -> Capacity:
        """What a worker can take on, if it has so many devices with so many bytes each."""

    @abc.abstractmethod
    def lanes_and_slots(
        self, shape: tuple[int, int], load: Load, capacity: Capacity
    ) -> tuple[int, int]:
        """The most runs of this (M, N) that a device takes in one call, and the most cells."""

    def chunk_size(self, lanes: int, runs: int, threads: int) -> int:
        """How many of `runs` to give a thread at a time, if one call has so many lanes in all."""
        return lanes

    def arrange(
        self, run: Int[np.ndarray, " runs"], kinds: Iterable[Int[np.ndarray, " runs"]]
    ) -> tuple[Int[np.ndarray, " runs"] | slice, list[Int[np.ndarray, " runs"]] | None]:
        """Order the runs of a call, so that `map_rows` can share stages among them.

        Args:
            run: The number of each run.
            kinds: For each stage, a label for each run. Runs share a stage if they agree in
                their number, and in their labels for it and for all earlier stages.

        Returns:
            The order, and in that order each stage's `same_until`; or None, if nothing is shared.
        """
        return slice(None), None

    def calling(self) -> AbstractContextManager[object]:
        """The context in which a thread calls a program, and waits for its results."""
        return contextlib.nullcontext()

    # How programs are compiled

    def compiler_options(self, in_haste: bool, for_engine: bool) -> dict[str, int | str]:
        """XLA's options for one of our own programs.

        Args:
            in_haste: Whether to compile it quickly; true only if `costs` has a `haste`.
            for_engine: Whether it computes chunks of runs, on as many threads as `capacity` says.
        """
        return {}

    def switches(self) -> tuple[bool, ...]:
        """Whatever changes the code that it traces, other than the package's source."""
        return ()

    # Which shapes are fast

    def padded(self, shape: tuple[int, int]) -> tuple[int, int]:
        """The (M, N) at which a problem of this shape is fastest: the same, or a little more."""
        return shape

    def shortlist_length(self, n_policies: int) -> int:
        """How many moves a climb should keep on its shortlist. It is a power of 2."""
        return 32

    # Which form of a sum or a maximum is fast

    def weighted_sums(
        self, *pairs: tuple[Float[Array, " M"], Float[Array, "M N"]]
    ) -> list[Float[Array, " N"]]:
        """`weights @ matrix` for each of two or more pairs, whose matrices have work in common."""
        return [dot(weights, matrix) for weights, matrix in pairs]

    def map_last_axis(self, function: Callable[[T], Array], arrays: T) -> Array:
        """`jax.vmap` over the arrays' last axis, for a user's function that sums over the rest."""
        return jax.vmap(function, -1)(arrays)

    def matrix_product(self, a: Float[Array, "M M"], b: Float[Array, "M N"]) -> Float[Array, "M N"]:
        """`a @ b`, once for each problem of a batch."""
        return dot(a, b)

    def largest(self, values: Float[Array, " n"]) -> Float[Array, ""]:
        """The maximum, or 0 if that is more."""
        return jnp.maximum(values.max(), 0)

    def best_of(
        self, gains: Float[Array, " n"], labels: Int[Array, " n"]
    ) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """The largest positive gain and the lowest label that has it; or 0, and any label."""

        def better(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
            a_wins = (a[0] > b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
            return jnp.where(a_wins, a[0], b[0]), jnp.where(a_wins, a[1], b[1])

        nothing = jnp.zeros((), gains.dtype), jnp.zeros((), labels.dtype)
        return jax.lax.reduce((gains, labels), nothing, better, (0,))

    def top_keys(self, keys: Int[Array, " n"], count: int) -> Int[Array, " count"]:
        """The largest of some distinct keys, none of them negative, in descending order."""
        return jnp.sort(keys, stable=False)[-count:][::-1]

    # What is kept in memory, and how

    def stored(self, function: Callable[..., T], *args: object) -> T:
        """Call a function so that its result is computed once, and not again in each consumer."""
        return jax.tree.map(jax.lax.optimization_barrier, jax.jit(function)(*args))

    def stored_matrix(self, function: Callable[[], Float[Array, "M N"]]) -> Float[Array, "M N"]:
        """`stored`, for a matrix that is later read a policy at a time."""
        return self.stored(function)

    def matrix_by_rows(
        self, rows: Callable[[Index | int, int], Float[Array, "rows N"]], shape: tuple[int, int]
    ) -> Float[Array, "M N"]:
        """`stored_matrix`, where `rows(first, count)` gives any of its rows, even past its end."""
        return self.stored_matrix(lambda: rows(0, shape[0]))

    def looked_up(
        self, look_up: Callable[[Array], Array], places: Float[Array, "M N"]
    ) -> Float[Array, "M N"]:
        """Apply a look-up in a table to each cell of a `stored_matrix`."""
        return self.stored(look_up, places)

    def value_and_rise(
        self, table: Float[Array, " n"], index: Int[Array, "*shape"]
    ) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """Read a float32 table at each index, and how far it rises from there to its next entry."""
        value = clipped_read(table, index)
        return value, clipped_read(table, index + 1) - value

    def with_zeros(self, matrix: Array, shape: tuple[int, int]) -> Array:
        """Pad a matrix with zeros, up to a shape."""
        return jnp.pad(
            matrix, [(0, new - old) for new, old in zip(shape, matrix.shape, strict=True)]
        )

    def cheaper_of(self, look_up: Callable[[], T], compute: Callable[[], T]) -> T:
        """Get values that can be read from memory, or as well be computed again."""
        return compute()

    def as_integers(self, values: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
        """Convert float32 whole numbers from 0 to 2²⁴. Any others may give anything."""
        return values.astype(jnp.int32)

    def vectorised(self, values: Float[Array, " n"]) -> Float[Array, " n"]:
        """Return finite values as they are, and mark the short loop that makes them as hot."""
        return values


def clipped_read(table: Array, index: Int[Array, "*shape"]) -> Array:
    """`table[index]`, in which an index out of range reads the nearer end."""
    return table.at[index].get(mode="clip", wrap_negative_indices=False)


def all_stages(stages: Sequence[Stage], row: Callable[..., T]) -> Callable[[Index], T]:
    """Join the stages of a row of `map_rows` into one function, which shares nothing."""

    def whole_row(index: Index) -> T:
        earlier = []
        for stage in stages:
            earlier.append(stage.compute(index, *earlier))
        return row(index, *earlier)

    return whole_row


# Finding the backend

# JAX keys its caches on this value, so what is traced for one backend never serves another.
_CHOSEN = jax.make_user_context(None)
# Where `lax.platform_dependent` has other words for a backend than its name.
_PLATFORMS = {DEFAULT: ["default"], "gpu": ["cuda", "rocm"]}


@functools.cache
def backends() -> dict[str, Backend]:
    """Every backend, by the name of its file."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    return {
        name: importlib.import_module(f"{__package__}.{name}").BACKEND
        for name in names
        if not name.startswith("_")
    }


def backend_name(device: Device) -> str:
    """The name of the backend that serves a device."""
    return device.platform if device.platform in backends() else DEFAULT


def default_device() -> Device:
    """The device on which JAX puts work whose arguments are not committed to any."""
    return default_devices()[0]


def default_devices() -> list[Device]:
    """List the local devices of the default platform, or the one that is `jax.default_device`."""
    chosen = jax.config.jax_default_device  # pyright: ignore
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def compiling_for(name: str) -> AbstractContextManager[None]:
    """Trace only the backend whose file has this name. A CPU can run any, as the tests do."""
    return _CHOSEN(name)


def chosen_backend() -> str | None:
    """The name of the backend that code is being traced for, if that is decided."""
    return _CHOSEN.value


def backend() -> Backend:
    """The backend that code is being traced for.

    A user's own trace could be compiled for any device. There a method is traced for every
    backend, and JAX keeps the right one when it compiles. Inside the call the backend is decided,
    so that is the place to ask for a shape or a length.
    """
    name = chosen_backend()
    if name is None:
        return cast(Backend, _Undecided())
    return backends()[name]


class _Undecided:
    """Stands for the backend in a trace that could be compiled for any device."""

    def __getattr__(self, method: str) -> Callable[..., object]:
        def call(*args: object, **options: object) -> object:
            return on_each_backend(lambda: getattr(backend(), method)(*args, **options))

        return call


def on_each_backend(function: Callable[[], T]) -> T:
    """Call a function with the backend decided. If need be, it is traced for each of them."""
    if chosen_backend() is not None:
        return function()

    def traced_for(name: str) -> T:
        with compiling_for(name):
            return function()

    branches = {
        platform: functools.partial(traced_for, name)
        for name in backends()
        for platform in _PLATFORMS.get(name, [name])
    }
    return jax.lax.platform_dependent(**branches)


def traced_for_local_devices(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function, so that a plain call traces one backend's code if it can.

    That is where a process has only a CPU. With an accelerator, the arguments could be on either.
    """

    @functools.wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> T:
        if chosen_backend() is not None or under_trace(()) or jax.default_backend() != "cpu":
            return function(*args, **options)
        with compiling_for("cpu"):
            return function(*args, **options)

    return call
