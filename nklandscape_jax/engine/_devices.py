"""This process's devices: how wide a chunk they take, and how a program is called on them."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._jax._platform import Device, Platform, chosen_platform, compiling_for
from .._machine import cores, host_memory

T = TypeVar("T")
Piece = TypeVar("Piece")

# At higher levels LLVM unrolls the short loops before it can vectorise them, so level 1 both runs
# and compiles faster. An option that a release of XLA does not know is left out.
_CPU_OPTIONS = {"xla_backend_optimization_level": 1}
_CPU_WIDTH = 1024
_CPU_SLOTS = 128
_CPU_CELLS_PER_CHUNK = 2**22  # matrix cells: about a tenth of a second, which a crash may lose
_RESULT_BYTES_PER_CHUNK = 2**28
_BYTES_PER_CELL = 20  # on an accelerator; the compiled climb needs 12
NARROW, WIDE = 2**11, 2**16  # an accelerator's only two widths, where its memory allows them
ACCELERATOR_THREADS = 2  # the second prepares a chunk while the first one's runs


class Capacity(NamedTuple):
    """What a driver needs to know of a worker's devices, to cut chunks that suit them."""

    platform: Platform
    devices: int
    memory: int  # bytes, of one device
    threads: int

    def width(self, matrix_cells: int, cost: int, result_bytes: int, runs: int) -> int:
        """Lanes on each device, for a job of `runs` in all."""
        most = max(_RESULT_BYTES_PER_CHUNK // max(result_bytes, 1), 1)
        if self.platform == "cpu":
            return min(max(_CPU_CELLS_PER_CHUNK // (matrix_cells * cost), 1), _CPU_WIDTH, most)
        per_run = _BYTES_PER_CELL * matrix_cells * min(cost, 3) + 2**15  # the last for its tables
        most = min(max(self.memory // (ACCELERATOR_THREADS * per_run), 1), most)
        wanted = NARROW if runs <= 16 * NARROW * self.devices else WIDE
        return min(wanted, 1 << most.bit_length() - 1)

    def slots(self, width: int) -> int:
        """The most cells in a device's share of a chunk."""
        return _CPU_SLOTS if self.platform == "cpu" else width


@dataclasses.dataclass(frozen=True)
class Devices:
    """Devices of one kind, which run one compiled program side by side."""

    members: tuple[Device, ...]
    platform: Platform

    @property
    def capacity(self) -> Capacity:
        memory = (self.members[0].memory_stats() or {}).get("bytes_limit") or host_memory()
        threads = cores() if self.platform == "cpu" else ACCELERATOR_THREADS
        return Capacity(self.platform, len(self.members), memory, threads)

    def stacked(self, pieces: Sequence[Piece]) -> Piece:
        """One piece for each device, as the last argument of `call`."""
        return pieces[0] if len(pieces) == 1 else jax.tree.map(lambda *a: np.stack(a), *pieces)

    def call(
        self, program: Callable[..., T], static: Hashable, common: object, pieces: object
    ) -> T:
        """`program(static, common, piece)` on each device, for its own piece."""
        everywhere = self._sharding(PartitionSpec())
        common = jax.tree.map(
            lambda a: jax.device_put(a, everywhere) if isinstance(a, jax.Array) else a, common
        )
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves((common, pieces)))
        first_call = _first_call(self, program, static, jax.tree.structure(common), shapes)
        with first_call, compiling_for(self.platform):
            return self._jitted(program)(static, common, pieces)

    def _sharding(self, spec: PartitionSpec) -> NamedSharding:
        return NamedSharding(Mesh(np.array(self.members), ("devices",)), spec)

    @functools.cache  # noqa: B019, since there are few devices and they live for ever
    def _jitted(self, program: Callable[..., T]) -> Callable[..., T]:
        mesh, rows = self._sharding(PartitionSpec()).mesh, PartitionSpec("devices")

        def on_each(static: Hashable, common: object, pieces: object) -> T:
            def on_one(common: object, piece: object) -> T:
                results = program(static, common, jax.tree.map(lambda a: a[0], piece))
                return jax.tree.map(lambda a: a[None], results)

            specs = (PartitionSpec(), rows)
            mapped = jax.shard_map(
                on_one, mesh=mesh, in_specs=specs, out_specs=rows, check_vma=False
            )
            return mapped(common, pieces)

        alone = len(self.members) == 1
        return jax.jit(
            program if alone else on_each,
            static_argnums=0,
            in_shardings=(
                self._sharding(PartitionSpec()),
                self._sharding(PartitionSpec() if alone else rows),
            ),
            compiler_options=_compiler_options(self.members[0]),
        )


def local_devices() -> Devices:
    """Every local accelerator, unless the caller has chosen one with `jax.default_device`."""
    chosen = jax.config.jax_default_device  # pyright: ignore
    found = (
        jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
    )
    platform = chosen_platform() or ("cpu" if found[0].platform == "cpu" else "accelerator")
    # A CPU's devices are all the same cores, which threads on the first can fill.
    alike = [device for device in found if device.device_kind == found[0].device_kind]
    return Devices(tuple(alike[:1] if platform == "cpu" else alike), platform)


_FIRST_CALLS_LOCK = threading.Lock()
_first_calls = functools.lru_cache(maxsize=256)(lambda *_: (threading.Lock(), threading.Event()))


@contextlib.contextmanager
def _first_call(*program: Hashable) -> Iterator[None]:
    """Threads that want a program while it is being compiled wait, and do not compile it too."""
    with _FIRST_CALLS_LOCK:
        lock, made = _first_calls(*program)
    with lock:
        if not made.is_set():
            made.set()
            yield
            return
    yield


@functools.cache
def _compiler_options(device: Device) -> dict[str, int]:
    known = {}
    for name, value in _CPU_OPTIONS.items() if device.platform == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError), jax.default_device(device):
            jax.jit(lambda: 0).lower().compile({name: value})  # pyright: ignore
            known[name] = value
    return known
