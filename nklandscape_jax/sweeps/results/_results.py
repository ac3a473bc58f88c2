"""A sweep's results so far, in memory."""

import abc
import math
import mmap
import sys
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Int, Shaped

from ..._machine import host_memory, require_memory
from ..design._design import Design

_SLAB = 2**22  # entries that are worked on at once, which bounds the temporary arrays

Statistics = dict[str, tuple[tuple[str, ...], np.ndarray]]


class NewRuns(NamedTuple):
    """The next runs of some cells. Each result has a row a run, cell after cell."""

    cells: Int[np.ndarray, " K"]
    counts: Int[np.ndarray, " K"]
    results: dict[str, Shaped[np.ndarray, "runs ..."]]
    draws: str  # a fingerprint of how the device that made them draws

    @property
    def starts(self) -> Int[np.ndarray, " K"]:
        """The row at which each cell begins."""
        return np.cumsum(self.counts) - self.counts


class Layout(NamedTuple):
    """What one array holds for each cell."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype


def output_dims(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(f"{name}_dim_{axis}" for axis in range(len(shape)))


def slabs(array: np.ndarray) -> Iterator[slice]:
    rows = max(_SLAB // max(math.prod(array.shape[1:]), 1), 1)
    return (slice(first, first + rows) for first in range(0, len(array), rows))


def blank(dtype: np.dtype) -> float:
    """What stands for a missing run."""
    return np.nan if dtype.kind == "f" else np.iinfo(dtype).min


def is_blank(array: np.ndarray) -> np.ndarray:
    return np.isnan(array) if array.dtype.kind == "f" else array == blank(array.dtype)


class Results(abc.ABC):
    """Each of `arrays` has a row a cell, with that cell's first `done` runs and no others."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.layouts = self._layouts()
        self.arrays = {name: self._empty(layout) for name, layout in self._fitting().items()}
        self.done = np.zeros(len(design.cells), np.int64)
        self.draws: set[str] = set()

    @property
    def next_run(self) -> Int[np.ndarray, " cells"]:
        return self.design.run_range[0] + self.done

    @property
    def nbytes(self) -> int:
        each = sum(math.prod(shape) * dtype.itemsize for _, shape, dtype in self.layouts.values())
        return each * len(self.design.cells)

    def add(self, new: NewRuns) -> None:
        self._add(new)
        self.done[new.cells] += new.counts
        self.draws.add(new.draws)

    def take_from(self, other: "Results") -> None:
        """Take the cells in which another sweep of the same settings has got further."""
        places = self.design.cells.places_in(other.design.cells, other.done)
        done = np.where(places < 0, 0, np.minimum(other.done[places], self.design.runs))
        cells = np.flatnonzero(done > self.done)
        for name in self.arrays.keys() & other.arrays.keys():
            for slab in slabs(np.broadcast_to(0, (len(cells), *other.layouts[name].shape))):
                self._put(name, cells[slab], other.arrays[name][places[cells[slab]]])
        self.done[cells] = done[cells]
        self.draws |= other.draws

    def add_part(self, part: "Results") -> None:
        """Take in a part of this sweep, whose runs no other part has."""
        places = self.design.cells.places_in(part.design.cells)
        for name, array in self.arrays.items():
            for slab in slabs(part.arrays[name]):
                self._join(name, array[slab], part.arrays[name][places[slab]])
        self.done += part.done[places]
        self.draws |= part.draws

    def moved_to(self, design: Design) -> Self:
        """The results that fall within another design, laid out as it has them."""
        if design == self.design:
            return self
        moved = self.empty_like(design)
        moved.take_from(self)
        return moved

    def empty_like(self, design: Design) -> Self:
        return type(self)(design)

    def _fitting(self) -> dict[str, Layout]:
        fix = "Keep only each cell's summary, with summary=True (--summary)."
        require_memory(
            3 * self.nbytes,  # growing and writing the file copy them
            f"The results of {len(self.design.cells):,} cells of {self.design.runs:,} runs",
            "Use fewer cells, or smaller outputs." if self.design.summary else fix,
            host_memory(),
        )
        return self.layouts

    def _empty(self, layout: Layout) -> np.ndarray:
        """Zeros. Most of a histogram stays so, and small pages that are never written cost nothing;
        NumPy would ask Linux for huge ones."""
        shape = (len(self.design.cells), *layout.shape)
        size = math.prod(shape) * layout.dtype.itemsize
        if (
            sys.platform != "linux"
            or math.prod(layout.shape) * layout.dtype.itemsize < 4 * mmap.PAGESIZE
        ):
            return np.zeros(shape, layout.dtype)
        return np.ndarray(shape, layout.dtype, mmap.mmap(-1, size, mmap.MAP_PRIVATE))

    def _put(self, name: str, cells: Int[np.ndarray, " K"], rows: np.ndarray) -> None:
        self.arrays[name][cells] = rows

    def _join(self, name: str, own: np.ndarray, rows: np.ndarray) -> None:
        own += rows

    def statistic_names(self) -> list[str]:
        return []

    def statistics(self) -> Statistics:
        """What follows from the arrays and is stored with them, each with its own dimensions."""
        return {}

    @abc.abstractmethod
    def _layouts(self) -> dict[str, Layout]: ...

    @abc.abstractmethod
    def _add(self, new: NewRuns) -> None: ...


class EveryRun(Results):
    """Every output of every run."""

    def _layouts(self) -> dict[str, Layout]:
        return {
            name: Layout(
                ("run", *output_dims(name, shape)), (self.design.runs, *shape), np.dtype(dtype)
            )
            for name, (shape, dtype) in self.design.outputs.items()
        }

    def _empty(self, layout: Layout) -> np.ndarray:
        return np.full((len(self.design.cells), *layout.shape), blank(layout.dtype), layout.dtype)

    def _add(self, new: NewRuns) -> None:
        run = self.design.run_range[0][new.cells] + self.done[new.cells]
        places = np.repeat(new.cells * self.design.runs + run - new.starts, new.counts)
        places += np.arange(len(places))
        for name, values in new.results.items():
            array = self.arrays[name]
            array.reshape(len(array) * self.design.runs, *array.shape[2:])[places] = values

    def _put(self, name: str, cells: Int[np.ndarray, " K"], rows: np.ndarray) -> None:
        self.arrays[name][cells, : rows.shape[1]] = rows[:, : self.design.runs]

    def _join(self, name: str, own: np.ndarray, rows: np.ndarray) -> None:
        np.copyto(own, rows, where=~is_blank(rows))

    def counted(self) -> Int[np.ndarray, " cells"]:
        """Up to the first run without any output. A user's run that is all NaN looks like one."""
        first, last = self.design.run_range
        present: Bool[np.ndarray, "cells runs"] = np.arange(self.design.runs) < first[:, None]
        for array in self.arrays.values():
            present |= ~is_blank(array).all(axis=tuple(range(2, array.ndim)))
        end = np.where(present.all(axis=1), self.design.runs, present.argmin(axis=1))
        return np.minimum(end, last) - first
