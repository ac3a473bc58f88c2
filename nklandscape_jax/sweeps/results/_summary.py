"""A summary of each cell, whose size does not depend on the number of runs.

Both kinds come out the same, to the last bit, however the runs are cut into blocks.
"""

import math
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError
from ..._machine import host_memory
from ..design._design import Design
from ._results import EveryRun, Layout, NewRuns, Results, output_dims, slabs

FINE_BINS, COARSE_BINS = 10_000, 200
_MANY_CELLS = 250_000  # from here on the fine histogram would take 10 GB
_FIXED_POINT = 2**30
_HALF_BITS = 15
_QUANTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
STATISTICS = ("mean", "std", *_QUANTILES, "median_low", "median_high")

Statistics = dict[str, tuple[tuple[str, ...], np.ndarray]]


def empty_results(design: Design, bins: int | None = None) -> Results:
    """The kind of results that a design keeps, with no runs yet."""
    if not design.summary:
        return EveryRun(design)
    return Histograms(design, bins) if design.has_usual_outputs else Moments(design)


class Histograms(Results):
    """For the built-in methods: a histogram of performance, and sums that are all integers."""

    def __init__(self, design: Design, bins: int | None = None) -> None:
        cells = len(design.cells)
        fits = cells < _MANY_CELLS and 3 * cells * (4 * FINE_BINS + 56) <= host_memory()
        self.bins = bins or (FINE_BINS if fits else COARSE_BINS)
        self._statistics: Statistics | None = None
        super().__init__(design)

    def empty_like(self, design: Design) -> Self:
        """Bins never get finer, and get coarser only to make room for more cells."""
        keeps = self.bins == COARSE_BINS or len(design.cells) <= len(self.design.cells)
        return type(self)(design, self.bins if keeps else None)

    def _layouts(self) -> dict[str, Layout]:
        whole = np.dtype(np.int64)
        short = self.bins == COARSE_BINS and self.design.runs < 2**15
        return {f"{name}_sum": Layout((), (), whole) for name in self.design.outputs} | {
            "performance_sum": Layout(("power_sum",), (4,), whole),
            "histogram": Layout(("bin",), (self.bins,), np.dtype(np.int16 if short else np.int32)),
        }

    def _add(self, new: NewRuns) -> None:
        heights, starts = new.results["performance"].astype(np.float64), new.starts
        if not (heights.min() >= -1e-4 and heights.max() <= 1 + 1e-4):
            row = np.argmin(np.abs(heights - 0.5) <= 0.5 + 1e-4)
            cell = new.cells[np.searchsorted(starts, row, side="right") - 1]
            raise InputError(
                f"A run at {self.design.cells.describe(cell)} has a performance of {heights[row]}, "
                "which a summary cannot hold. Check its problem, or keep every run to see it."
            )
        self._statistics = None
        places = np.clip((heights * FINE_BINS).astype(np.int64), 0, FINE_BINS - 1)
        if self.bins != FINE_BINS:
            places //= FINE_BINS // self.bins
        places += np.repeat(new.cells * self.bins, new.counts)
        histogram = self.arrays["histogram"]
        np.add.at(histogram.reshape(-1), places, histogram.dtype.type(1))

        # Σq and Σq² for q = round(2³⁰ F). q is split in two halves so that no sum overflows.
        q = _fixed_point(heights)
        high, low = q >> _HALF_BITS, q & (2**_HALF_BITS - 1)
        sums = [np.add.reduceat(term, starts) for term in (q, high * high, high * low, low * low)]
        self.arrays["performance_sum"][new.cells] += np.stack(sums, axis=1)
        for name, values in new.results.items():
            if name != "performance":
                whole = _fixed_point(values) if values.dtype.kind == "f" else values
                self.arrays[f"{name}_sum"][new.cells] += np.add.reduceat(whole, starts, dtype="i8")

    def take_from(self, other: Self) -> None:
        self._match_bins(other)
        super().take_from(other)

    def add_part(self, part: Self) -> None:
        self._match_bins(part)
        super().add_part(part)

    def _match_bins(self, other: Self) -> None:
        self._statistics = None
        if other.bins < self.bins:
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

    def counted(self) -> Int[np.ndarray, " cells"]:
        return self.arrays["histogram"].sum(axis=1, dtype=np.int64)

    def statistic_names(self) -> list[str]:
        means = [f"{name}_mean" for name in self.design.outputs if name != "performance"]
        return [*(f"performance_{name}" for name in STATISTICS), *means]

    def statistics(self) -> Statistics:
        if self._statistics is None:
            table = np.full((len(STATISTICS), len(self.done)), np.nan)
            histogram, sums = self.arrays["histogram"], self.arrays["performance_sum"]
            for slab in slabs(histogram):
                if (runs := self.done[slab]).any():
                    found = _statistics(histogram[slab], sums[slab], runs)
                    table[:, slab][:, runs > 0] = found
            columns = {f"performance_{n}": row for n, row in zip(STATISTICS, table, strict=True)}
            for name, (_, dtype) in self.design.outputs.items():
                if name != "performance":
                    runs = np.where((self.done > 0) & self.design.gives(name), self.done, np.nan)
                    unit = _FIXED_POINT if np.dtype(dtype).kind == "f" else 1
                    columns[f"{name}_mean"] = self.arrays[f"{name}_sum"] / runs / unit
            self._statistics = {name: ((), column) for name, column in columns.items()}
        return self._statistics


def _fixed_point(values: Float[np.ndarray, " runs"]) -> Int[np.ndarray, " runs"]:
    return np.rint(np.multiply(values, _FIXED_POINT, dtype=np.float64)).astype(np.int64)


def _statistics(
    histogram: Int[np.ndarray, "cells bins"],
    sums: Int[np.ndarray, "cells 4"],
    done: Int[np.ndarray, " cells"],
) -> list[Float[np.ndarray, " begun"]]:
    """`STATISTICS` for the cells that have runs. Quantiles are within one bin of NumPy's."""
    runs, bins = done[done > 0], histogram.shape[1]
    total, high, cross, low = sums[done > 0].T.astype(np.object_)  # Python's integers are exact
    squares, n = (high << 2 * _HALF_BITS) + (cross << _HALF_BITS + 1) + low, runs.astype(np.object_)
    variance = (n * squares - total * total) / (n * np.maximum(n - 1, 1))
    mean = (total / n).astype(float) / _FIXED_POINT
    std = np.sqrt(variance.astype(float)) / _FIXED_POINT

    # All the runs in one row, by cell and then by bin, so that one search finds any of them.
    filled = np.flatnonzero(histogram != 0)
    counts = histogram.reshape(-1)[filled]
    through, before = np.cumsum(counts, dtype=np.int64), np.cumsum(runs) - runs

    def bin_of(rank: np.ndarray) -> np.ndarray:
        return filled[np.searchsorted(through, before + rank, side="right")] % bins

    def value(rank: np.ndarray) -> np.ndarray:
        """The run of this rank, from 0, supposing that a bin's runs are evenly spread."""
        i = np.searchsorted(through, before + rank, side="right")
        return (filled[i] % bins + 1 - (through[i] - before - rank - 0.5) / counts[i]) / bins

    def quantile(share: float) -> np.ndarray:
        rank, rest = np.divmod(share * (runs - 1), 1)
        rank = rank.astype(np.int64)
        found = (1 - rest) * value(rank) + rest * value(np.minimum(rank + 1, runs - 1))
        # Cantelli's inequality, which is the tighter limit where runs are closer than the bins.
        reach = std * math.sqrt(max(share, 1 - share) / min(share, 1 - share))
        return found if bins == FINE_BINS else np.clip(found, mean - reach, mean + reach)

    # The distribution-free 95% interval between two order statistics, widened to bin edges.
    outside = _runs_outside_the_interval(runs)
    lower = np.where(outside, bin_of(np.maximum(outside - 1, 0)), 0)
    upper = np.where(outside, bin_of(runs - np.maximum(outside, 1)) + 1, bins)
    return [mean, std, *map(quantile, _QUANTILES.values()), lower / bins, upper / bins]


def _runs_outside_the_interval(runs: Int[np.ndarray, " cells"]) -> Int[np.ndarray, " cells"]:
    """The 2.5% point of the heads in so many tosses; scipy.stats would take longer to import."""
    from scipy.special import betainc, ndtri

    tosses, places = np.unique(runs, return_inverse=True)
    least = np.maximum((tosses + ndtri(0.025) * np.sqrt(tosses)) // 2 - 2, 0)
    heads = np.minimum(least + np.arange(5)[:, None], tosses - 1)
    too_few = betainc(tosses - heads, heads + 1, 0.5) < 0.025
    return (least + too_few.sum(axis=0)).astype(np.int64)[places]


class Moments(Results):
    """For any other outputs: the mean and the spread of each, leaving out NaN as xarray does.

    `<name>_sums` holds an origin, which is the cell's first run, and then the count, the sum and
    the sum of squares about it. Near that origin a small spread is not lost beside a large mean.
    """

    def _layouts(self) -> dict[str, Layout]:
        return {
            f"{name}_sums": Layout(
                (*output_dims(name, shape), "moment"), (*shape, 4), np.dtype(np.float64)
            )
            for name, (shape, _) in self.design.outputs.items()
        }

    def _add(self, new: NewRuns) -> None:
        begun = self.done[new.cells] == 0
        for name, values in new.results.items():
            size = math.prod(values.shape[1:])
            sums = self.arrays[f"{name}_sums"].reshape(-1)
            values = values.reshape(len(values), size).astype(np.float64)
            places = 4 * (np.repeat(new.cells, new.counts)[:, None] * size + np.arange(size))
            first = new.starts[begun]
            sums[places[first]] = np.nan_to_num(values[first], posinf=0, neginf=0)
            present = ~np.isnan(values)
            places, offsets = places[present], values[present] - sums[places[present]]
            with np.errstate(over="ignore", invalid="ignore"):  # an infinite output
                for power in range(3):  # `at` adds one run after another, in any block
                    np.add.at(sums, places + 1 + power, offsets**power)

    def counted(self) -> None:
        return None

    def statistic_names(self) -> list[str]:
        return [f"{name}_{kind}" for name in self.design.outputs for kind in ("mean", "std")]

    def statistics(self) -> Statistics:
        found = {}
        for name, (shape, _) in self.design.outputs.items():
            origin, count, total, squares = np.moveaxis(self.arrays[f"{name}_sums"], -1, 0)
            with np.errstate(over="ignore", invalid="ignore"):
                offset = total / count
                variance = np.maximum(squares - total * offset, 0) / np.maximum(count - 1, 1)
            found[f"{name}_mean"] = (output_dims(name, shape), origin + offset)
            found[f"{name}_std"] = (output_dims(name, shape), np.sqrt(variance))
        return found
