"""A sweep's results so far, in memory: what all kinds share, and the kind that keeps every run."""

import abc
import math
import mmap
import sys
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Int, Shaped

from .._arrays import blank, is_blank
from .._machine import host_memory, require_memory
from ._design import Design

_SLAB = 2**22  # entries that are worked on at once, which bounds the temporary arrays

# By name: the dimensions of a statistic after those of the cells, and its row for each cell.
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
    """Name the dimensions of an output that is an array."""
    return tuple(f"{name}_dim_{axis}" for axis in range(len(shape)))


def slabs(shape: tuple[int, ...]) -> Iterator[slice]:
    """Cut the rows of an array of this shape into slices small enough to work on at once."""
    rows = max(_SLAB // max(math.prod(shape[1:]), 1), 1)
    return (slice(first, first + rows) for first in range(0, shape[0], rows))


class Results(abc.ABC):
    """What is known of each cell of a design.

    Attributes:
        design: The sweep.
        layouts: What each of the arrays holds for a cell.
        arrays: Each has a row a cell, made from that cell's first `done` runs and no others.
        done: How many runs each cell has.
        draws: How the devices that computed the runs draw.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.layouts = self._layouts()
        self._require_room()
        self.arrays = {name: self._empty(layout) for name, layout in self.layouts.items()}
        self.done = np.zeros(len(design.cells), np.int64)
        self.draws: set[str] = set()

    @property
    def next_run(self) -> Int[np.ndarray, " cells"]:
        """The number of each cell's next run. In a part, a cell need not begin at 0."""
        return self.design.run_range[0] + self.done

    @property
    def nbytes(self) -> int:
        each = sum(math.prod(shape) * dtype.itemsize for _, shape, dtype in self.layouts.values())
        return each * len(self.design.cells)

    def add(self, new: NewRuns) -> None:
        """Take in the next runs of some cells."""
        self._add(new)
        self.done[new.cells] += new.counts
        self.draws.add(new.draws)

    def failed(self) -> Int[np.ndarray, " cells"]:
        """Count each cell's runs that have no performance, though their method gives one."""
        measured = self.design.measures_performance()
        if not measured.any():
            return np.zeros_like(self.done)
        return np.where(measured, self.done - self._runs_with_performance(), 0)

    def has_single_runs(self) -> Bool[np.ndarray, " cells"]:
        """Mark the cells that hold the outputs of single runs, which a replay can compare."""
        return self.done > 0

    def take_from(self, other: "Results") -> None:
        """Take the cells in which another sweep of the same settings has got further."""
        places = self.design.cells.places_in(other.design.cells, other.done)
        done = np.where(places < 0, 0, np.minimum(other.done[places], self.design.runs))
        cells = np.flatnonzero(done > self.done)
        for name in self.arrays.keys() & other.arrays.keys():
            for slab in slabs((len(cells), *other.layouts[name].shape)):
                self._put(name, cells[slab], other.arrays[name][places[cells[slab]]])
        self.done[cells] = done[cells]
        self.draws |= other.draws

    def add_part(self, part: "Results") -> None:
        """Take in a part of this sweep, whose runs no other part has."""
        places = self.design.cells.places_in(part.design.cells)
        for name, array in self.arrays.items():
            for slab in slabs(part.arrays[name].shape):
                self._join(name, array[slab], part.arrays[name][places[slab]])
        self.done += part.done[places]
        self.draws |= part.draws

    def moved_to(self, design: Design) -> Self:
        """Lay out the results as another design has them, leaving out what it does not have."""
        if design == self.design:
            return self
        moved = self.empty_like(design)
        moved.take_from(self)
        return moved

    def empty_like(self, design: Design) -> Self:
        """Make results of this kind for another design, with no runs."""
        return type(self)(design)

    def _require_room(self) -> None:
        fix = "Keep only each cell's summary, with summary=True (--summary), or lower runs."
        if self.design.summary:
            fix = "Use fewer cells, or smaller outputs."
        require_memory(
            3 * self.nbytes,  # growing and writing the file copy them
            f"The results of {len(self.design.cells):,} cells of {self.design.runs:,} runs",
            fix,
            host_memory(),
        )

    def _empty(self, layout: Layout) -> np.ndarray:
        """Make an array for cells that have no runs: zeros.

        Most of a histogram stays zero, and small pages that are never written take no memory. NumPy
        would ask Linux for huge pages, so there long rows are mapped directly.
        """
        shape = (len(self.design.cells), *layout.shape)
        row_bytes = math.prod(layout.shape) * layout.dtype.itemsize
        if sys.platform != "linux" or row_bytes < 4 * mmap.PAGESIZE:
            return np.zeros(shape, layout.dtype)
        pages = mmap.mmap(-1, shape[0] * row_bytes, mmap.MAP_PRIVATE)
        return np.ndarray(shape, layout.dtype, pages)

    def _put(self, name: str, cells: Int[np.ndarray, " K"], rows: np.ndarray) -> None:
        """Replace some cells' rows of an array by those of another sweep."""
        self.arrays[name][cells] = rows

    def _join(self, name: str, own: np.ndarray, rows: np.ndarray) -> None:
        """Add a part's rows of an array to `own`, in place."""
        own += rows

    def statistic_names(self) -> list[str]:
        """List the keys of `statistics`, without computing them."""
        return []

    def statistics(self) -> Statistics:
        """Compute what follows from the arrays and is stored with them."""
        return {}

    @abc.abstractmethod
    def _layouts(self) -> dict[str, Layout]: ...

    @abc.abstractmethod
    def _add(self, new: NewRuns) -> None: ...

    @abc.abstractmethod
    def _runs_with_performance(self) -> Int[np.ndarray, " cells"]: ...


class EveryRun(Results):
    """Every output of every run.

    Under a precision the cap may be far above what any cell needs. The arrays are then narrower
    than their layouts, and widen as the runs come.
    """

    @property
    def width(self) -> int:
        """The length of the dimension `run` in a Dataset."""
        return max(int(self.done.max()), 1) if self.design.half_widths else self.design.runs

    def _layouts(self) -> dict[str, Layout]:
        return {
            name: Layout(
                ("run", *output_dims(name, shape)), (self.design.runs, *shape), np.dtype(dtype)
            )
            for name, (shape, dtype) in self.design.outputs.items()
        }

    def _empty(self, layout: Layout) -> np.ndarray:
        return self._blank(layout, 1 if self.design.half_widths else self.design.runs)

    def _blank(self, layout: Layout, runs: int) -> np.ndarray:
        shape = (len(self.design.cells), runs, *layout.shape[1:])
        return np.full(shape, blank(layout.dtype), layout.dtype)

    def _make_room(self, runs: int) -> int:
        """Let the arrays hold so many runs of a cell, and say how many they then do."""
        room = next(iter(self.arrays.values())).shape[1]
        if room >= min(runs, self.design.runs):
            return room
        wider = min(max(runs, 2 * room), self.design.runs)
        for name, array in self.arrays.items():
            self.arrays[name] = self._blank(self.layouts[name], wider)
            self.arrays[name][:, :room] = array
        return wider

    def take_from(self, other: Results) -> None:
        self._make_room(int(other.done.max()))
        super().take_from(other)

    def add_part(self, part: Results) -> None:
        self._make_room(int(part.done.max()))
        super().add_part(part)

    def cut_to(self, counts: Int[np.ndarray, " cells"]) -> None:
        """Forget each cell's runs beyond its first so many."""
        cells = np.flatnonzero(self.done > counts)
        for array in self.arrays.values():
            for count in np.unique(counts[cells]):
                array[cells[counts[cells] == count], count:] = blank(array.dtype)
        self.done[cells] = counts[cells]

    def _add(self, new: NewRuns) -> None:
        first_run = self.design.run_range[0][new.cells] + self.done[new.cells]
        runs = self._make_room(int((first_run + new.counts).max()))
        # Row i of `new`, in a cell that begins at row s, is that cell's run first_run + (i − s).
        places = np.repeat(new.cells * runs + first_run - new.starts, new.counts)
        places += np.arange(len(places))
        for name, values in new.results.items():
            array = self.arrays[name]
            array.reshape(len(array) * runs, *array.shape[2:])[places] = values

    def _put(self, name: str, cells: Int[np.ndarray, " K"], rows: np.ndarray) -> None:
        array = self.arrays[name]
        array[cells, : rows.shape[1]] = rows[:, : array.shape[1]]

    def _join(self, name: str, own: np.ndarray, rows: np.ndarray) -> None:
        rows = rows[:, : own.shape[1]]
        np.copyto(own[:, : rows.shape[1]], rows, where=~is_blank(rows))

    def _runs_with_performance(self) -> Int[np.ndarray, " cells"]:
        performance = self.arrays["performance"]
        present = [(~np.isnan(performance[slab])).sum(axis=1) for slab in slabs(performance.shape)]
        return np.concatenate(present)

    def counted(self) -> Int[np.ndarray, " cells"]:
        """Count each cell's runs up to the first that has no output.

        This is `done`, unless a user's run is all NaN, and so looks like a missing one.
        """
        first, last = self.design.run_range
        present: Bool[np.ndarray, "cells runs"] = np.arange(self.design.runs) < first[:, None]
        for array in self.arrays.values():
            present |= ~is_blank(array).all(axis=tuple(range(2, array.ndim)))
        end = np.where(present.all(axis=1), self.design.runs, present.argmin(axis=1))
        return np.minimum(end, last) - first
