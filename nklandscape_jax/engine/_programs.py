"""The programs that compute a chunk of runs, and their cache."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from ..sampling._sample import SamplingTables, ScenarioArrays, sampling_tables
from ._run import Recipe, run_once

# At higher levels LLVM unrolls the short loops before it can vectorise them, so level 1 both runs
# and compiles faster. An option that a release of XLA does not know is left out.
_CPU_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1}


def _fill(row: Callable[[Array, Any], Any], like: Any, rows: int, count: Array) -> Any:
    """The first `count` of `rows` rows, one at a time. `row` also gets the row before."""

    def write(i: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        new = row(i, state[0])
        return new, jax.tree.map(lambda a, b: a.at[i].set(b), state[1], new)

    blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), like)
    table = jax.tree.map(lambda a: jnp.zeros((rows, *a.shape), a.dtype), like)
    return jax.lax.fori_loop(0, count, write, (blank, table))[1]


def _row(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda a: a[index], tree)


def laws_program(
    levels: int, wide: bool, cells: ScenarioArrays, count: Int[Array, ""]
) -> SamplingTables:
    """The laws of a chunk's cells. It does not depend on sizes, so all shapes share it."""
    if wide:
        return jax.vmap(lambda cell: sampling_tables(cell, levels))(cells)

    def row(i: Array, before: SamplingTables) -> SamplingTables:
        return sampling_tables(_row(cells, i), levels, before.tables)

    like = jax.eval_shape(lambda: sampling_tables(_row(cells, 0), levels))
    return _fill(row, like, len(cells.eta), count)


def runs_program(
    recipe: Recipe,
    wide: bool,
    key: PRNGKeyArray,
    source: Any,
    given: Int[Array, " N"] | None,
    cell: Int[Array, " width"],
    run: Int[Array, " width"],
    count: Int[Array, ""],
) -> tuple[Any, Int[Array, " width"]]:
    """Lane i computes run `run[i]` of `cell[i]`. Returns the results and the units spent.

    A CPU computes the first `count` lanes in turn, and an accelerator all lanes at once.
    """
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, run)

    @jax.jit
    def lane(key: PRNGKeyArray, cell: Array) -> Any:
        own = _row(source, cell) if isinstance(source, SamplingTables) else source
        return run_once(recipe, key, own, given, wide)

    if wide:
        results = jax.vmap(lane)(keys, cell)
    else:
        like = jax.eval_shape(lane, keys[0], cell[0])
        results = _fill(lambda i, _: lane(keys[i], cell[i]), like, len(run), count)
    return results, results.allocation.sum(axis=1, dtype=jnp.int32)


class _Slot:
    """One compiled program. Threads that want it at the same time wait for the first."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.compiled: Any = None


_SLOTS_LOCK = threading.Lock()


@functools.lru_cache(maxsize=128)
def _slot(*_: Any) -> _Slot:
    return _Slot()


def call(
    program: Callable[..., Any], static: tuple[Any, ...], args: tuple[Any, ...], device: Any
) -> Any:
    """Run `program(*static, *args)` on a device, compiling it at most once."""
    leaves, tree = jax.tree.flatten(args)
    types = tuple(map(jax.typeof, leaves))
    with _SLOTS_LOCK:
        slot = _slot(program, static, tree, types, device, float64_is_on())
    there = on_one(device)
    with slot.lock:
        if slot.compiled is None:
            function = jax.jit(program, static_argnums=range(len(static)), in_shardings=there)
            lowered = function.lower(*static, *jax.device_put(args, there))
            slot.compiled = lowered.compile(_options(device))
    elsewhere = any(isinstance(a, jax.Array) and a.sharding != there for a in leaves)
    return slot.compiled(*(jax.device_put(args, there) if elsewhere else args))


@functools.cache
def on_one(device: Any) -> Any:
    """The sharding of an array on one device. Its constructor differs between releases."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


@functools.cache
def _options(device: Any) -> dict[str, Any]:
    known = {}
    for name, value in _CPU_OPTIONS.items() if device.platform == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError), jax.default_device(device):
            jax.jit(lambda: 0).lower().compile({name: value})
            known[name] = value
    return known


def float64_is_on() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


def precision(float64: bool) -> Any:
    """A context that sets JAX's precision, which a new thread or process does not inherit."""
    home = jax if hasattr(jax, "enable_x64") else jax.experimental  # pyright: ignore
    return home.enable_x64(float64)  # pyright: ignore
