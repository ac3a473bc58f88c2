"""Cutting runs into chunks that suit the device, and computing one."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._jax._arrays import real_dtype
from .._machine import device_memory
from ..model._limits import BYTES_PER_CELL
from ..sampling._sample import ScenarioArrays
from ._programs import call, laws_program, precision, runs_program
from ._run import Recipe

_CPU_WIDTH = 1024
_CPU_CELLS_PER_CHUNK = 2**22  # matrix cells: about a tenth of a second, which a crash may lose
_MAX_WIDTH = 2**14
_OPTIMISER_COST = 8  # in climbs


class Span(NamedTuple):
    """Runs `first` up to `last`, excluded, of one cell."""

    cell: int
    first: int
    last: int
    numbers: ScenarioArrays | None  # where the problems come from a scenario


class Job(NamedTuple):
    """What all chunks of one shape share. With a scenario as the source it holds no JAX array."""

    recipe: Recipe
    key_data: Any  # a NumPy array
    key_kind: str
    float64: bool
    wide: bool
    width: int  # lanes in the compiled program
    fields: tuple[str, ...]  # the results to bring back to the host
    source: Any = None  # a Problem or a function, where spans have no numbers
    given_start: np.ndarray | None = None

    @property
    def slots(self) -> int:
        """The most cells in one chunk."""
        return max(self.width // 16, 1) if self.wide else 32


class Chunk(NamedTuple):
    job: Job
    spans: tuple[Span, ...]

    @property
    def runs(self) -> int:
        return sum(span.last - span.first for span in self.spans)


def width_for(recipe: Recipe, wide: bool, runs: int) -> int:
    """Lanes in a chunk. An accelerator gets as many as fit, and as `runs` can use."""
    cells = recipe.shape[0] * recipe.shape[1]
    if recipe.method == "optimize":
        cells *= _OPTIMISER_COST
    if not wide:
        return int(np.clip(_CPU_CELLS_PER_CHUNK // cells, 1, _CPU_WIDTH))
    fitting = np.clip(device_memory() // (4 * BYTES_PER_CELL * cells), 1, _MAX_WIDTH)
    return min(1 << int(fitting).bit_length() - 1, 1 << (runs - 1).bit_length())


def cut(job: Job, spans: Iterable[Span], workers: int) -> Iterator[Chunk]:
    """Pack spans into chunks, in order. Neighbouring cells share a chunk."""
    spans = list(spans)
    size = job.width
    if not job.wide:  # a CPU pays only for the lanes in use, so the workers get equal shares
        total = sum(span.last - span.first for span in spans)
        rounds = -(-total // (size * workers))
        size = -(-total // max(rounds * workers, 1))
    packed, room = [], size
    for span in spans:
        while span.first < span.last:
            end = min(span.last, span.first + room)
            packed.append(span._replace(last=end))
            room, span = room - (end - span.first), span._replace(first=end)
            if not room or len(packed) == job.slots:
                yield Chunk(job, tuple(packed))
                packed, room = [], size
    if packed:
        yield Chunk(job, tuple(packed))


def compute(chunk: Chunk, device: Any) -> dict[str, np.ndarray]:
    """The fields of a chunk's runs, in the order of its spans."""
    job, spans = chunk
    cell = np.repeat(np.arange(len(spans)), [span.last - span.first for span in spans])
    run = np.concatenate([np.arange(span.first, span.last) for span in spans])
    lanes = [np.resize(a.astype(np.int32), job.width) for a in (cell, run)]
    with precision(job.float64), jax.default_device(device):
        source = job.source
        if source is None:
            columns = zip(*(span.numbers or () for span in spans), strict=True)
            cells = ScenarioArrays(*(_column(values, job.slots) for values in columns))
            static = (job.recipe.levels, job.wide)
            source = call(laws_program, static, (cells, np.int32(len(spans))), device)
        key = jax.random.wrap_key_data(job.key_data, impl=job.key_kind)
        args = (key, source, job.given_start, *lanes, np.int32(len(run)))
        results, spent = call(runs_program, (job.recipe, job.wide), args, device)
    fields = {**results._asdict(), "spent": spent}
    return {name: np.asarray(fields[name])[: len(run)] for name in job.fields}


def _column(values: tuple[Any, ...], slots: int) -> np.ndarray | None:
    if values[0] is None:
        return None
    with np.errstate(over="ignore"):  # a budget past the range of a float32 never binds
        return np.resize(np.array(values, real_dtype()), slots)
