"""A chunk is some runs of some cells. This computes one, on the devices of this process."""

import threading
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._jax._platform import precision
from .._machine import require_memory
from ..climbing._padding import padded
from ..model._limits import BYTES_PER_CELL
from ._devices import ACCELERATOR_THREADS, Capacity, Devices
from ._draws import ScenarioCells, tabulate
from ._own_functions import Columns, OwnFunction
from ._programs import Lanes, compute_lanes
from ._run import Shared, Static
from ._sources import Source, distinct, filled
from ._stream import seed_key

Results = dict[str, np.ndarray]

_ACCELERATOR_TURNS = threading.BoundedSemaphore(ACCELERATOR_THREADS)  # Dask may have more threads
_WIDEST: dict[tuple[Devices, Static], int] = {}  # where a device has run out of memory


class Job(NamedTuple):
    """What all the chunks of one program share."""

    static: Static
    shared: Shared
    source: Source
    key: PRNGKeyArray | int  # a seed, where the driver should start no back end to make a key
    float64: bool
    cost: int  # of a run, in climbs
    result_bytes: int  # of a run
    runs: int  # in all
    own_functions: tuple[OwnFunction, ...]

    def on(self, capacity: Capacity) -> tuple[Static, int]:
        """The program for such devices, and its width."""
        pad = self.static.built_in and self.shared.source is None and capacity.platform == "cpu"
        n_targets, n_policies = shape = padded(*self.static.shape) if pad else self.static.shape
        require_memory(
            BYTES_PER_CELL * n_policies * n_targets,
            "A problem of {1:,} policies and {0:,} targets".format(*self.static.shape),
            "Use fewer policies or targets.",
            capacity.memory,
        )
        width = capacity.width(n_policies * n_targets, self.cost, self.result_bytes, self.runs)
        return self.static._replace(shape=shape), width


class Chunk(NamedTuple):
    """`counts[k]` runs of cell k, from number `first[k]`."""

    first: Int[np.ndarray, " K"]
    counts: Int[np.ndarray, " K"]
    source_columns: Columns
    method_columns: Columns


def each_run(
    first: Int[np.ndarray, " K"], counts: Int[np.ndarray, " K"]
) -> tuple[Int[np.ndarray, " runs"], Int[np.ndarray, " runs"]]:
    """For each row of a chunk's results, which of its K cells it is of, and its run's number."""
    cell = np.repeat(np.arange(len(counts)), counts)
    return cell, np.arange(len(cell)) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def compute(job: Job, chunk: Chunk, devices: Devices) -> Results:
    """The results of a chunk's runs, cell after cell. Out of device memory, the width is halved."""
    static, width = job.on(devices.capacity)
    cell, run = each_run(chunk.first, chunk.counts)
    parts, done = [], 0
    with precision(job.float64), jax.default_device(devices.members[0]):
        while done < len(cell):
            width = min(width, _WIDEST.get((devices, static), width))
            end = min(done + width * len(devices.members), len(cell))
            if devices.platform == "cpu":
                end = min(end, np.searchsorted(cell, cell[done] + devices.capacity.slots(width)))
            try:
                parts.append(
                    _call(job, static, chunk, cell[done:end], run[done:end], width, devices)
                )
                done = end
            except jax.errors.JaxRuntimeError as error:
                if width == 1 or not _may_be_out_of_memory(error):
                    raise
                _WIDEST[devices, static] = width // 2
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _may_be_out_of_memory(error: Exception) -> bool:
    """Older releases of JAX give no status, and then any failure may be that."""
    return getattr(error, "error_code_string", None) in (None, "RESOURCE_EXHAUSTED")


def _call(
    job: Job,
    static: Static,
    chunk: Chunk,
    cell: Int[np.ndarray, " runs"],
    run: Int[np.ndarray, " runs"],
    width: int,
    devices: Devices,
) -> Results:
    """One call of the program. Each device gets an equal piece of the runs."""
    key = seed_key(job.key) if isinstance(job.key, int) else job.key
    slots = devices.capacity.slots(width)
    if devices.platform == "cpu":  # runs of one number go together, so that they can share draws
        order = np.argsort(run, kind="stable")
        lanes = _lanes(job, chunk, cell[order], run[order], width, slots)
        lanes = lanes._replace(share_until=_share_until(job, chunk, cell[order], run[order], width))
        results = _run(static, job.shared, key, lanes, devices)
        back = np.argsort(order)
        return {name: values[back] for name, values in results.items()}

    share = -(-len(cell) // len(devices.members))
    begins = np.minimum(share * np.arange(len(devices.members)), len(cell) - 1)
    pieces = [
        _lanes(job, chunk, cell[b : b + share], run[b : b + share], width, slots) for b in begins
    ]
    with _ACCELERATOR_TURNS:
        results = _run(static, job.shared, key, devices.stacked(pieces), devices)
    if len(pieces) > 1:
        results = {name: np.concatenate(values[:, :share]) for name, values in results.items()}
    return {name: values[: len(cell)] for name, values in results.items()}


def _run(
    static: Static, shared: Shared, key: PRNGKeyArray, lanes: Lanes, devices: Devices
) -> Results:
    if isinstance(lanes.cells, ScenarioCells):
        lanes = lanes._replace(cells=devices.call(tabulate, static.levels, None, lanes.cells))
    return jax.device_get(devices.call(compute_lanes, static, (shared, key), lanes))


def _lanes(
    job: Job, chunk: Chunk, cell: np.ndarray, run: np.ndarray, width: int, slots: int
) -> Lanes:
    low, high = int(cell.min()), int(cell.max()) + 1
    columns = {name: values[low:high] for name, values in chunk.source_columns.items()}
    return Lanes(
        slot=filled((cell - low).astype(np.int32), width),
        run=filled(run.astype(np.int32), width),
        used=np.asarray(len(run), np.int32),
        share_until=None,
        cells=job.source.cells(columns, high - low, slots),  # pyright: ignore[reportArgumentType]
        arguments={name: filled(v[low:high], slots) for name, v in chunk.method_columns.items()},
    )


def _share_until(
    job: Job, chunk: Chunk, cell: np.ndarray, run: np.ndarray, width: int
) -> Int[np.ndarray, "stages width"]:
    ends = np.zeros((len(job.source.stages), width), np.int32)
    differs = np.diff(run) != 0
    for stage, names in enumerate(job.source.stages):
        columns = [chunk.source_columns[name] for name in names if name in chunk.source_columns]
        differs |= np.diff(distinct(columns, len(chunk.counts))[1][cell]) != 0
        breaks = np.append(np.flatnonzero(differs) + 1, len(run))
        ends[stage, : len(run)] = np.repeat(breaks, np.diff(breaks, prepend=0))
    return ends
