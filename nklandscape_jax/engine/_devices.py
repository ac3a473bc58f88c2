"""This process's devices: calling a program on them, fitting their memory, and how they draw."""

import dataclasses
import functools
import hashlib
import operator
import re
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from .._arrays import Values
from .._machine import device_memory
from ..backends._compiling import InThread, Preparation, Work, kept, negligible
from ..backends._interface import (
    Backend,
    Capacity,
    Device,
    backend_name,
    backends,
    chosen_backend,
    compiling_for,
    default_devices,
)

T = TypeVar("T")
Piece = TypeVar("Piece")

NO_LIMIT = 2**31  # lanes

# How many calls must succeed before a wider one is tried.
_LEAST_PATIENCE = 4
_MOST_PATIENCE = 256
_OUT_OF_MEMORY = re.compile("RESOURCE.EXHAUSTED|out of memory", re.IGNORECASE)
_ACCURATE = 16  # units in the last place; a CPU's functions are within about 5, a TPU's thousands
_EVERYWHERE = PartitionSpec()
_BY_DEVICE = PartitionSpec("devices")


@dataclasses.dataclass(frozen=True)
class Devices:
    """Devices of one kind, which run one compiled program side by side."""

    members: tuple[Device, ...]
    capacity: Capacity

    @property
    def backend(self) -> Backend:
        return backends()[self.capacity.backend]

    def stacked(self, pieces: Sequence[Piece]) -> Piece:
        """Join one piece of work for each device, as `call` takes them."""
        if len(pieces) == 1:
            return pieces[0]
        return jax.tree.map(lambda *arrays: np.stack(arrays), *pieces)

    def unstacked(self, results: dict[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
        """Split the results of `call` into each device's."""
        if len(self.members) == 1:
            return [results]
        return [{name: rows[d] for name, rows in results.items()} for d in range(len(self.members))]

    def prepared(
        self,
        function: Callable[..., T],
        common: object,
        pieces: object,
        work: Work | None = None,
        in_thread: InThread = operator.call,
    ) -> Preparation[T]:
        """Begin the program for `function(common, piece)` on each device, with its own piece.

        Shapes may stand in for the arrays of `pieces`. Pass the real ones to `call`.
        """
        spread = _EVERYWHERE
        if len(self.members) > 1:
            spread = _BY_DEVICE
            function = _on_each(function)
        with compiling_for(self.capacity.backend):
            return Preparation(
                function,
                (common, pieces),
                self.members,
                work,
                shardings=[self._sharding(_EVERYWHERE), self._sharding(spread)],
                in_thread=in_thread,
            )

    def call(self, program: Preparation[T], common: object, pieces: object) -> T:
        """Run a program that was `prepared` for such arguments."""

        def everywhere(leaf: object) -> object:
            if isinstance(leaf, jax.Array):
                return jax.device_put(leaf, self._sharding(_EVERYWHERE))
            return leaf

        return program(jax.tree.map(everywhere, common), pieces)

    def _sharding(self, spec: PartitionSpec) -> NamedSharding:
        return NamedSharding(Mesh(np.array(self.members), ("devices",)), spec)


@functools.cache
def _on_each(function: Callable[..., T]) -> Callable[..., T]:
    return functools.partial(_shard_by_device, function)


def _shard_by_device(function: Callable[..., T], common: object, pieces: object) -> T:
    """Apply a function to each device's piece, on the mesh that the pieces are spread over."""

    def on_one(common: object, piece: object) -> T:
        results = function(common, jax.tree.map(lambda a: a[0], piece))
        return jax.tree.map(lambda a: a[None], results)

    n_devices = len(jax.tree.leaves(pieces)[0])
    return jax.shard_map(
        on_one,
        mesh=AbstractMesh((n_devices,), ("devices",), (AxisType.Auto,)),
        in_specs=(_EVERYWHERE, _BY_DEVICE),
        out_specs=_BY_DEVICE,
        check_vma=False,
    )(common, pieces)


def local_devices() -> Devices:
    """Find the local devices to use: all of one kind, or the one that is `jax.default_device`."""
    found = default_devices()
    alike = [device for device in found if device.device_kind == found[0].device_kind]
    backend = backends()[chosen_backend() or backend_name(alike[0])]
    capacity = backend.capacity(len(alike), device_memory(alike[0]))
    return Devices(tuple(alike[: capacity.devices]), capacity)


class Width:
    """A limit on a job's lanes, which is halved when memory runs out, and later raised again.

    Another program may have held the memory for only a moment. A call that fails is slow, so each
    vain attempt to widen puts off the next for twice as long.
    """

    def __init__(self) -> None:
        self.most_lanes = NO_LIMIT
        self._calls = 0  # since the limit last changed
        self._patience = _LEAST_PATIENCE
        self._is_on_trial = False  # whether it has just been raised

    def note_failure(self, lanes: int) -> None:
        """Take in that a call of so many lanes had no memory."""
        if self._is_on_trial:
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
        self._is_on_trial = False
        self._calls = 0
        self.most_lanes = min(self.most_lanes, lanes // 2)

    def note_success(self, lanes: int) -> None:
        """Take in that a call of so many lanes has run."""
        if lanes < self.most_lanes:  # which says nothing about the limit
            return
        if self._is_on_trial:
            self._patience = _LEAST_PATIENCE
        self._calls += 1
        self._is_on_trial = self._calls >= self._patience
        if self._is_on_trial:
            self._calls = 0
            self.most_lanes = 2 * lanes


def is_out_of_memory(error: Exception) -> bool:
    """Whether an error says so. Its type depends on the release of JAX, and on where it arose."""
    status = getattr(error, "error_code_string", "")
    return isinstance(error, MemoryError) or bool(_OUT_OF_MEMORY.search(f"{status} {error}"))


def device_draws(device: Device) -> str:
    """Say how a device draws: its platform, and a fingerprint of its arithmetic if that is rough.

    Draws pass through logarithms and exponentials. Accurate ones differ in their last bit between
    releases and processors, which seldom changes a draw. Rough ones change several draws in 100.
    """
    points = np.linspace(2**-6, 1 - 2**-6, 256, dtype=np.float32)
    found = np.asarray(_functions_on_device(jax.device_put(points, device)))
    exact = np.stack(_functions(np, lambda v: 1 / (1 + np.exp(-v)), points.astype(np.float64)))
    if (np.abs(found - exact) <= _ACCURATE * np.abs(np.spacing(found))).all():
        return device.platform
    return f"{device.platform}-{hashlib.sha256(found.tobytes()).hexdigest()[:8]}"


@functools.partial(kept, work=negligible)
def _functions_on_device(points: Float[Array, " n"]) -> Float[Array, "functions n"]:
    return jnp.stack(_functions(jnp, jax.nn.sigmoid, points))


def _functions(library: ModuleType, sigmoid: Callable[[Values], Values], u: Values) -> list[Values]:
    """Apply each function that the draws use, at arguments that float32 holds exactly."""
    names = ("exp", "exp2", "expm1", "log", "log1p", "sqrt", "arcsinh")
    return [sigmoid(4 * u), library.log1p(-u), *(getattr(library, name)(4 * u) for name in names)]
