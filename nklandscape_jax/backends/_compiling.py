"""`jax.jit` for the package's own programs, which spends as little time on compiling as it can.

- A compiled program is kept on disk. A later process loads it, and neither traces nor compiles.
- Brief work is compiled in haste, and again with care once it has run for long enough to repay it.
- Functions that compute the same share a program, and so do threads that ask for it at once.

This is built on JAX's ahead-of-time stages, and changes none of JAX's settings. Under a trace, or
while JAX looks for NaN or infinity, a call of a `kept` function goes to plain `jax.jit`.
"""

import contextlib
import dataclasses
import functools
import gc
import operator
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jaxlib.version
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from .. import _cache
from .._arrays import under_trace
from .._digest import code_digest
from .._functions import Description, describe, name_of
from ._interface import (
    Costs,
    Device,
    backend_name,
    backends,
    chosen_backend,
    compiling_for,
    default_device,
    traced_for_local_devices,
)
from ._vmap import shard_by_shard

T = TypeVar("T")
Call = Callable[..., T]
InThread = Callable[[Callable[[], Any]], Any]  # does some work in some thread, and waits for it

# Slower code is chosen to save compiling only if that would pay over so many calls like this one.
LIKELY_CALLS = 5
_MOST_IN_MEMORY = 256
_ENVIRONMENT = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")


class Work(NamedTuple):
    """About as much work as so many runs that draw and climb a problem of this (M, N)."""

    runs: float
    shape: tuple[int, int]

    def is_brief(self, costs: Costs) -> bool:
        """Whether a device with these costs would be done sooner if it compiled in haste."""
        if costs.haste is None:
            return False
        seconds = self.runs * costs.of_a_run(*self.shape) * costs.haste
        return LIKELY_CALLS * seconds < costs.compiling


def negligible(*args: object) -> Work:
    """The work of a function that takes microseconds, however it is compiled."""
    return Work(runs=0, shape=(1, 1))


def kept(
    function: Call[T],
    *,
    static_argnums: Sequence[int] = (),
    work: Callable[..., Work] | None = None,
) -> Call[T]:
    """Compile a function of positional arguments, as `jax.jit` would, and keep its programs.

    Args:
        function: One of ours, at the top of its module.
        static_argnums: As in `jax.jit`.
        work: Estimates a call's work from its arguments. Without it there is never haste.
    """
    jitted = traced_for_local_devices(jax.jit(function, static_argnums=tuple(static_argnums)))

    @functools.wraps(function)
    def call(*args: object) -> T:
        # Some arguments are meant to be on the host. And a search would take minutes uncompiled.
        with jax.transfer_guard_host_to_device("allow"), jax.disable_jit(False):
            return compiled(*args)

    def compiled(*args: object) -> T:
        marked = [_Static(a) if k in static_argnums else a for k, a in enumerate(args)]
        if _needs_plain_jit(marked):
            return jitted(*args)
        leaves, structure = jax.tree.flatten(marked)
        likes = tuple([_like(leaf) for leaf in leaves])
        chosen_device = jax.config.jax_default_device  # pyright: ignore
        context = _traced_settings.eval_shape(), chosen_backend(), chosen_device
        short_cut = _short_cut(function, structure, likes, context)
        if short_cut:
            return short_cut[0](*leaves)

        devices = {device for *_, place in likes if place for device in place.device_set}
        if len(devices) > 1:
            return jitted(*args)
        (device,) = devices or [default_device()]
        program = Preparation(function, marked, (device,), work(*args) if work else None)
        results = program(*leaves)
        if program.final is not None:
            short_cut.append(program.final)
        return results

    return call


kept_by_shard = kept(shard_by_shard, static_argnums=(0, 2))


@functools.lru_cache(maxsize=_MOST_IN_MEMORY)
def _short_cut(*call: Hashable) -> list[Compiled]:
    """A place for the final program of a plain call, which spares later ones its preparation."""
    return []


def _needs_plain_jit(args: object) -> bool:
    config: Any = jax.config
    is_debugging = config.jax_debug_nans or config.jax_debug_infs
    return under_trace(args) or is_debugging or not jax.sharding.get_abstract_mesh().empty


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    value: Hashable


class Preparation(Generic[T]):
    """The program for a function and some arguments, loaded or traced, but maybe not compiled yet.

    Args:
        function: One of ours, at the top of its module.
        args: Its arguments. If `shardings` is given, shapes may stand in for arrays.
        devices: Those that will run it.
        work: That of all the calls that are to come now; None if there must be no haste.
        shardings: For the engine, that of each argument. Others' arguments stay where they are.
        in_thread: The thread that traces it; by default this one.
    """

    def __init__(
        self,
        function: Call[T],
        args: Sequence[object],
        devices: tuple[Device, ...],
        work: Work | None,
        shardings: Sequence[jax.sharding.Sharding] | None = None,
        in_thread: InThread = operator.call,
    ) -> None:
        self._function = function
        self._args = args
        self._devices = devices
        self._shardings = shardings
        self._backend = backends()[backend_name(devices[0])]  # whichever one's code it runs

        self._leaves, self._structure = jax.tree.flatten(tuple(args))
        if shardings is not None:
            self._leaves = [_unplaced(leaf) for leaf in self._leaves]
        self._description = _described(function, self._structure)
        self._signature = _Signature(
            call=self._description.text or (function, self._structure),
            leaves=tuple(map(_like, self._leaves)),
            devices=devices,
            backend=chosen_backend() or self._backend.name,
            settings=_traced_settings.eval_shape().value,
        )
        with _TABLE_LOCK:
            self._entry = _entry(self._signature)
        with self._entry.lock:
            self._version = self._entry.version_for(work, self._backend.costs)
            if not self._version.is_begun:
                in_thread(self._begin)

    @property
    def returns(self) -> T:
        """What it returns, with shapes in place of arrays."""
        return self._version.returns

    @property
    def final(self) -> Compiled | None:
        """The program, if it has been compiled with care."""
        return self._entry.careful.compiled

    def compile(self, wait: bool = True) -> None:
        """Compile it, unless that is done. Without `wait`, leave it to a thread that is at it."""
        version = self._version
        if version.compiled is None and version.lock.acquire(blocking=wait):
            try:
                if version.compiled is None:
                    self._compile()
            finally:
                version.lock.release()

    def __call__(self, *args: object) -> T:
        """Run it on arguments like those that it was prepared for, or on their leaves."""
        self.compile()
        compiled = self._version.compiled
        assert compiled is not None
        if self._version is self._entry.careful:
            return compiled(*jax.tree.leaves(args))
        began = time.perf_counter()
        results = jax.block_until_ready(compiled(*jax.tree.leaves(args)))
        self._entry.seconds_in_haste += time.perf_counter() - began
        return results

    def _begin(self) -> None:
        """Load the best version that is on disk. Failing that, trace and lower the function."""
        lowered = None
        code = ""
        if self._description.has_users_code:  # which only its trace can vouch for
            lowered, code = self._lowered()
        for version in dict.fromkeys([self._entry.careful, self._version]):
            name = self._name_on_disk(version, code)
            if name and (compiled := _cache.load_program(name, self._devices)) is not None:
                version.returns = compiled.out_info
                version.compiled = compiled
                self._version = version
                return
        lowered = lowered or self._lowered()[0]
        self._version.name = self._name_on_disk(self._version, code)
        self._version.returns = lowered.out_info
        self._version.lowered = lowered

    def _lowered(self) -> tuple[Lowered, str]:
        """Lower the function of the arguments' leaves. For a user's code, also spell that out."""
        structure = self._structure
        function = self._function

        def of_leaves(*leaves: object) -> T:
            args = jax.tree.unflatten(structure, leaves)
            return function(*(arg.value if isinstance(arg, _Static) else arg for arg in args))

        of_leaves.__name__ = name_of(function)
        options = {}
        if self._shardings is not None:
            pairs = zip(self._shardings, self._args, strict=True)
            options["in_shardings"] = tuple(s for s, arg in pairs for _ in jax.tree.leaves(arg))
        with _tracing(), compiling_for(self._signature.backend):
            traced = jax.jit(of_leaves, **options).trace(*self._leaves)
            lowered = traced.lower()
        if not self._description.has_users_code:
            return lowered, ""
        return lowered, code_digest(traced.jaxpr, traced.out_info) + lowered.as_text()

    def _compile(self) -> None:
        version = self._version
        assert version.lowered is not None
        version.compiled = _cache.compile_and_store(
            version.name, version.lowered, self._options(version)
        )
        version.lowered = None

    def _options(self, version: "_Version") -> dict[str, Any]:
        return self._backend.compiler_options(
            in_haste=version is self._entry.hasty, for_engine=self._shardings is not None
        )

    def _name_on_disk(self, version: "_Version", code: str) -> str:
        """Spell out all that a version's machine code depends on; or nothing, if it is not kept."""
        if _CLEARING.has_happened or not self._description.text or not _cache.is_on():
            return ""
        parts = (
            self._signature._replace(settings=_settings()),
            code,
            self._options(version),
            backends()[self._signature.backend].switches(),
            [sys.version, np.__version__, jax.__version__, jaxlib.version.__version__],
            [(device.client.platform_version, device.device_kind) for device in self._devices],
            [os.environ.get(name) for name in _ENVIRONMENT],
        )
        return repr(parts)


_TRACING = threading.RLock()


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """Let one thread trace at a time, and pause Python's search for cycles, a quarter of the work.

    Threads that trace together are no faster, and make JAX spell a program differently each time.
    The wait is limited, since a user's function may itself wait for a thread that traces.
    """
    with contextlib.ExitStack() as stack:
        if _TRACING.acquire(timeout=5):
            stack.callback(_TRACING.release)
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield


# Which program a call needs


class _Signature(NamedTuple):
    """What decides a program. Its `repr` is the same in every process, if `call` is text."""

    call: Hashable  # the function, and all of its arguments but their arrays
    leaves: tuple[Hashable, ...]
    devices: tuple[Device, ...]
    backend: str
    settings: str


@functools.lru_cache(maxsize=_MOST_IN_MEMORY)
def _described(function: Call[object], structure: PyTreeDef) -> Description:  # pyright: ignore
    return describe((function, structure))


def _like(leaf: Any) -> tuple[Any, ...]:
    """A leaf's shape and type, whether that is weak, and last where it is committed, if it is."""
    if isinstance(leaf, int | float):
        return type(leaf).__name__, None
    if isinstance(leaf, np.ndarray | np.generic):  # which JAX may narrow to 32 bits
        return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), False, None
    place = leaf.sharding if getattr(leaf, "committed", False) else None
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False), place


def _unplaced(leaf: object) -> jax.ShapeDtypeStruct:
    """A leaf's shape and type. Where it happens to be must not show in a trace."""
    like = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(like.shape, like.dtype, weak_type=like.weak_type)


def _settings() -> str:
    """JAX's settings in this thread, but for the device, which a signature has already."""
    return repr(sorted({**jax.config.values, "jax_default_device": None}.items()))


@jax.jit
def _traced_settings() -> _Static:
    """`_settings`, as of when JAX last saw a change that calls for a new trace."""
    return _Static(_settings())


# The programs of this process


@dataclasses.dataclass(eq=False)
class _Version:
    """A program at one level of optimisation, which is first lowered and then compiled."""

    returns: Any = None
    lowered: Lowered | None = None
    compiled: Compiled | None = None
    name: str = ""  # on disk
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    @property
    def is_begun(self) -> bool:
        return self.lowered is not None or self.compiled is not None


class _Entry:
    """The two versions of a program."""

    def __init__(self) -> None:
        self.careful = _Version()
        self.hasty = _Version()
        self.seconds_in_haste = 0.0  # for which the hasty one has run
        self.lock = threading.Lock()

    def version_for(self, work: Work | None, costs: Costs) -> _Version:
        """Choose one. Haste ends once it has cost as much time as compiling would."""
        may_hurry = not self.careful.is_begun and self.seconds_in_haste < costs.compiling
        if may_hurry and work is not None and work.is_brief(costs):
            return self.hasty
        return self.careful


_TABLE_LOCK = threading.Lock()


@functools.lru_cache(maxsize=_MOST_IN_MEMORY)
def _entry(signature: _Signature) -> _Entry:
    return _Entry()


class _Clearing:
    """What `jax.clear_caches` does here: it forgets the programs, and stops all use of the disk.

    Its caller may have patched some code, which an entry on disk could neither heed nor record.
    """

    has_happened = False

    def cache_clear(self) -> None:
        self.has_happened = True
        _described.cache_clear()
        _entry.cache_clear()
        _short_cut.cache_clear()


_CLEARING = _Clearing()
register_backend_cache(_CLEARING, "nklandscape_jax")
