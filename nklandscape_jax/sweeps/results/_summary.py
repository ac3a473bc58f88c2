"""A summary of each cell, whose size does not depend on the number of runs.

It comes out the same, to the last bit, however the runs are cut into blocks.
"""

from typing import Self

import numpy as np
from jaxtyping import Int

from ..._errors import InputError
from ..._machine import host_memory
from ..design._design import Design
from . import _histogram, _moments
from ._histogram import COARSE_BINS, FINE_BINS, FIXED_POINT, STATISTICS
from ._results import EveryRun, Layout, NewRuns, Results, Statistics, output_dims, slabs

_MANY_CELLS = 250_000  # from here on the fine histogram would take 10 GB
_SLIP = 1e-4  # by which rounding, or a bound's margin, may take performance past 0 or 1


def empty_results(design: Design, bins: int | None = None) -> Results:
    """The kind of results that a design keeps, with no runs yet."""
    return Summary(design, bins) if design.summary else EveryRun(design)


class Summary(Results):
    """The design's bounded outputs are summed as integers, and the others keep their moments."""

    def __init__(self, design: Design, bins: int | None = None) -> None:
        cells = len(design.cells)
        fits = cells < _MANY_CELLS and 3 * cells * (4 * FINE_BINS + 56) <= host_memory()
        self.bins = bins or (FINE_BINS if fits else COARSE_BINS)
        self._bounded = design.bounded_outputs
        self._statistics: Statistics | None = None
        super().__init__(design)

    def empty_like(self, design: Design) -> Self:
        """Bins never get finer, and get coarser only to make room for more cells."""
        keeps = self.bins == COARSE_BINS or len(design.cells) <= len(self.design.cells)
        return type(self)(design, self.bins if keeps else None)

    def _layouts(self) -> dict[str, Layout]:
        whole, layouts = np.dtype(np.int64), {}
        for name, (shape, _) in self.design.outputs.items():
            if name in self._bounded:
                layouts[f"{name}_sum"] = Layout((), (), whole)
            else:
                dims = (*output_dims(name, shape), "moment")
                layouts[f"{name}_sums"] = Layout(dims, (*shape, 4), np.dtype(np.float64))
        if self.design.has_histogram:
            short = self.bins == COARSE_BINS and self.design.runs < 2**15
            layouts["performance_sum"] = Layout(("power_sum",), (4,), whole)
            layouts["histogram"] = Layout(("bin",), (self.bins,), np.dtype("i2" if short else "i4"))
        return layouts

    def _add(self, new: NewRuns) -> None:
        self._statistics = None
        for name, values in new.results.items():
            if name not in self._bounded:
                _moments.add(self.arrays[f"{name}_sums"], values, new, self.done[new.cells] == 0)
            elif name == "performance":
                self._require_performance(new)
                _histogram.add(self.arrays["histogram"], self.arrays["performance_sum"], new)
            else:
                whole = _histogram.fixed_point(values) if values.dtype.kind == "f" else values
                self.arrays[f"{name}_sum"][new.cells] += np.add.reduceat(
                    whole, new.starts, dtype="i8"
                )

    def _require_performance(self, new: NewRuns) -> None:
        heights = new.results["performance"]
        if not (heights.min() >= -_SLIP and heights.max() <= 1 + _SLIP):
            row = np.argmin((heights >= -_SLIP) & (heights <= 1 + _SLIP))
            cell = new.cells[np.searchsorted(new.starts, row, side="right") - 1]
            raise InputError(
                f"A run at {self.design.cells.describe(cell)} has a performance of {heights[row]}, "
                "which a summary cannot hold. Check its problem and its rule, or keep every run."
            )

    def take_from(self, other: Results) -> None:
        self._match_bins(other)
        super().take_from(other)

    def add_part(self, part: Results) -> None:
        self._match_bins(part)
        super().add_part(part)

    def _match_bins(self, other: Results) -> None:
        self._statistics = None
        if self.design.has_histogram and isinstance(other, Summary) and other.bins < self.bins:
            self.bins = other.bins
            self.layouts = self._layouts()
            coarse = self._in_own_bins("histogram", self.arrays["histogram"])
            self.arrays["histogram"] = coarse.astype(self.layouts["histogram"].dtype)

    def _put(self, name: str, cells: Int[np.ndarray, " K"], rows: np.ndarray) -> None:
        super()._put(name, cells, self._in_own_bins(name, rows))

    def _join(self, name: str, own: np.ndarray, rows: np.ndarray) -> None:
        super()._join(name, own, self._in_own_bins(name, rows))

    def _in_own_bins(self, name: str, rows: np.ndarray) -> np.ndarray:
        if name != "histogram" or rows.shape[1] == self.bins:
            return rows
        return rows.reshape(len(rows), self.bins, -1).sum(axis=2)

    def statistic_names(self) -> list[str]:
        return [f"{name}_{kind}" for name in self.design.outputs for kind in self._kinds(name)]

    def _kinds(self, output: str) -> tuple[str, ...]:
        if output not in self._bounded:
            return ("mean", "std")
        return STATISTICS if output == "performance" else ("mean",)

    def statistics(self) -> Statistics:
        if self._statistics is None:
            self._statistics = {
                f"{name}_{kind}": (output_dims(name, output.shape), column)
                for name, output in self.design.outputs.items()
                for kind, column in zip(self._kinds(name), self._columns(name), strict=True)
            }
        return self._statistics

    def _columns(self, output: str) -> list[np.ndarray]:
        if output not in self._bounded:
            return list(_moments.mean_and_std(self.arrays[f"{output}_sums"]))
        sums = self.arrays[f"{output}_sum"]
        if output != "performance":
            runs = np.where((self.done > 0) & self.design.gives(output), self.done, np.nan)
            is_real = self.design.outputs[output].dtype.startswith("float")
            return [sums / runs / (FIXED_POINT if is_real else 1)]
        table, histogram = np.full((len(STATISTICS), len(sums)), np.nan), self.arrays["histogram"]
        for slab in slabs(histogram):
            if (runs := self.done[slab]).any():
                table[:, slab][:, runs > 0] = _histogram.statistics(
                    histogram[slab], sums[slab], runs
                )
        return list(table)
