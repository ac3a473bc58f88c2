"""A summary of each cell, whose size does not depend on the number of runs.

It comes out the same, to the last bit, however the runs are cut into blocks. It has these arrays:

- `histogram` and `*_sum`, for the outputs of built-in methods. These are bounded, so they are
  summed as integers, which add up to the same in any order.
- `*_sums`, the moments of any other output. They are floats, and are added up run by run.
- `*_stopping`, the moments of each output that has a precision, up to the fourth.
- `*_replay` and `replay_held`, the first runs of each cell that runs a user's function.
"""

import math
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from .._errors import InputError
from .._machine import host_memory
from ..engine._chunks import each_run
from ._design import Design
from ._moments import (
    TO_FOURTH_POWERS,
    TO_SQUARES,
    Statistic,
    add_to_moments,
    count_of,
    mean_and_std,
)
from ._results import EveryRun, Layout, NewRuns, Results, Statistics, output_dims, slabs

FINE_BINS = 10_000
COARSE_BINS = 200
REPLAY_RUNS = 16  # how many of a cell's first runs are kept; a fact of format 3
_MANY_CELLS = 250_000  # from here on the fine histogram would take 10 GB
_SLIP = 1e-4  # by which rounding, or a bound's margin, may take performance past 0 or 1

_FIXED_POINT = 2**30  # a real output F from 0 to 1 is summed as the integer q = round(2³⁰ F)
_HALF_BITS = 15

# The outputs of built-in methods that a failed run has too, so that they count every run.
ZERO_IF_FAILED = ("converged", "proven")

_QUANTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
STATISTICS = ("mean", "std", *_QUANTILES, "median_low", "median_high")


def empty_results(design: Design, bins: int | None = None) -> Results:
    """Make the kind of results that a design keeps, with no runs yet."""
    return Summary(design, bins) if design.summary else EveryRun(design)


class Summary(Results):
    """Each cell's sums, from which its statistics follow.

    Args:
        design: The sweep.
        bins: Those of the histogram. By default they are fine, if there is room.
    """

    def __init__(self, design: Design, bins: int | None = None) -> None:
        cells = len(design.cells)
        bytes_a_cell = 4 * FINE_BINS + 56  # the histogram, and seven sums
        fits = cells < _MANY_CELLS and 3 * cells * bytes_a_cell <= host_memory()
        self.bins = bins or (FINE_BINS if fits else COARSE_BINS)
        self._bounded = design.bounded_outputs
        self._needs_replay = design.needs_replay()
        # Counting the other runs takes time, and a scenario's cannot fail under our own methods.
        may_fail = design.source != "scenario" or bool(self._needs_replay.any())
        self._skips_failures = design.has_histogram and may_fail
        self._statistics: Statistics | None = None
        self._in_histogram: np.ndarray | None = None  # each cell's runs
        super().__init__(design)

    def empty_like(self, design: Design) -> Self:
        """Make an empty summary, whose bins are coarser only to make room for more cells."""
        keeps = self.bins == COARSE_BINS or len(design.cells) <= len(self.design.cells)
        return type(self)(design, self.bins if keeps else None)

    def _layouts(self) -> dict[str, Layout]:
        layouts = {}
        for name, (shape, _) in self.design.outputs.items():
            if name in self._bounded:
                layouts[f"{name}_sum"] = Layout((), (), np.dtype(np.int64))
            else:
                dims = (*output_dims(name, shape), "moment")
                layouts[f"{name}_sums"] = Layout(dims, (*shape, TO_SQUARES), np.dtype(float))
            if name in self.design.half_widths:
                dims = (*output_dims(name, shape), "stopping_moment")
                terms = (*shape, TO_FOURTH_POWERS)
                layouts[f"{name}_stopping"] = Layout(dims, terms, np.dtype(float))
        if self.design.has_histogram:
            is_short = self.bins == COARSE_BINS and self.design.runs < 2**15
            count_type = np.dtype(np.int16 if is_short else np.int32)
            layouts["performance_sum"] = Layout(("power_sum",), (4,), np.dtype(np.int64))
            layouts["histogram"] = Layout(("bin",), (self.bins,), count_type)
        if self._needs_replay.any():
            for name, (shape, dtype) in self.design.outputs.items():
                dims = ("replay_run", *output_dims(name, shape))
                layouts[f"{name}_replay"] = Layout(dims, (REPLAY_RUNS, *shape), np.dtype(dtype))
            layouts["replay_held"] = Layout(("replay_run",), (REPLAY_RUNS,), np.dtype(np.int8))
        return layouts

    def _add(self, new: NewRuns) -> None:
        self._forget_what_was_derived()
        done = self.done[new.cells]
        for name in new.results:
            for array in self.arrays.keys() & {f"{name}_sums", f"{name}_stopping"}:
                add_to_moments(self.arrays[array], name, new, is_first=done == 0)
        self._add_to_sums(_without_failures(new) if self._skips_failures else new)

        first_run = self.design.run_range[0][new.cells] + done
        if (self._needs_replay[new.cells] & (first_run < REPLAY_RUNS)).any():
            place, number = each_run(first_run, new.counts)
            self.keep_for_replay(new.cells[place], number, new.results)

    def _add_to_sums(self, new: NewRuns) -> None:
        """Add up the bounded outputs of runs that have not failed."""
        if not len(new.cells):
            return
        for name, values in new.results.items():
            if name not in self._bounded:
                continue
            if name == "performance":
                self._require_performance(new)
                _add_to_histogram(self.arrays["histogram"], self.arrays["performance_sum"], new)
            else:
                whole = _fixed_point(values) if values.dtype.kind == "f" else values
                totals = np.add.reduceat(whole, new.starts, dtype=np.int64)
                self.arrays[f"{name}_sum"][new.cells] += totals

    def _runs_with_performance(self) -> Int[np.ndarray, " cells"]:
        return self._counts("performance").astype(np.int64)

    def _counts(self, output: str) -> np.ndarray:
        """Count the runs of each cell that are in an output's sums."""
        if output not in self._bounded:
            return count_of(self.arrays[f"{output}_sums"])
        if not self._skips_failures or output in ZERO_IF_FAILED:
            return self.done
        if self._in_histogram is None:
            self._in_histogram = self.arrays["histogram"].sum(axis=1)
        return self._in_histogram

    def _forget_what_was_derived(self) -> None:
        self._statistics = None
        self._in_histogram = None

    def keep_for_replay(
        self,
        cell: Int[np.ndarray, " runs"],
        number: Int[np.ndarray, " runs"],
        outputs: dict[str, Shaped[np.ndarray, "runs ..."]],
    ) -> None:
        """Store those of some runs that are among the first of a cell with a user's function."""
        is_kept = self._needs_replay[cell] & (number < REPLAY_RUNS)
        places = (cell[is_kept], number[is_kept])
        for name, values in outputs.items():
            self.arrays[f"{name}_replay"][places] = values[is_kept]
        self.arrays["replay_held"][places] = 1

    def runs_for_replay(self) -> tuple[Int[np.ndarray, " cells"], Int[np.ndarray, " cells"]]:
        """Give the first run that each cell should have kept by now, and the one after the last."""
        first = self.design.run_range[0]
        return first, np.maximum(first, np.minimum(self.next_run, REPLAY_RUNS))

    def has_single_runs(self) -> Bool[np.ndarray, " cells"]:
        if "replay_held" not in self.arrays:
            return np.zeros(len(self.done), bool)
        first, last = self.runs_for_replay()
        return (first < last) & (self.arrays["replay_held"].sum(axis=1) == last - first)

    def bins_within(
        self, performance: Float[np.ndarray, " runs"], slack: float
    ) -> tuple[Int[np.ndarray, " runs"], Int[np.ndarray, " runs"]]:
        """Find the lowest and the highest bin that lie within `slack` of each performance."""
        values = np.nan_to_num(performance.astype(np.float64)).clip(0, 1)
        return _bin_of(values - slack, self.bins), _bin_of(values + slack, self.bins)

    def moments(self, output: str) -> tuple[Statistic, Statistic, Statistic]:
        """Give each cell's count, mean and standard deviation of an output; 0 where it has none."""
        statistics = self.statistics()
        _, mean = statistics[f"{output}_mean"]
        _, std = statistics.get(f"{output}_std", ((), np.zeros_like(mean)))
        return self._counts(output).astype(float), mean, std

    def _require_performance(self, new: NewRuns) -> None:
        """Refuse a performance that is outside 0 to 1, for which there is no bin."""
        performance = new.results["performance"]
        if performance.min() >= -_SLIP and performance.max() <= 1 + _SLIP:
            return
        row = np.argmin((performance >= -_SLIP) & (performance <= 1 + _SLIP))
        cell = new.cells[np.searchsorted(new.starts, row, side="right") - 1]
        raise InputError(
            f"A run at {self.design.cells.describe(cell)} has a performance of {performance[row]}, "
            "which a summary cannot hold. Check its problem and its rule, or keep every run."
        )

    def take_from(self, other: Results) -> None:
        self._match_bins(other)
        super().take_from(other)

    def add_part(self, part: Results) -> None:
        self._match_bins(part)
        super().add_part(part)

    def _match_bins(self, other: Results) -> None:
        """Make the histogram coarse if that of `other` is, before taking in its runs."""
        self._forget_what_was_derived()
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
        """Pool the bins of a finer histogram. The rows of any other array stay as they are."""
        if name != "histogram" or rows.shape[1] == self.bins:
            return rows
        return rows.reshape(len(rows), self.bins, -1).sum(axis=2)

    def statistic_names(self) -> list[str]:
        return [f"{name}_{kind}" for name in self.design.outputs for kind in self._kinds(name)]

    def _kinds(self, output: str) -> tuple[str, ...]:
        """Name the statistics that are stored for an output."""
        if output == "performance" and output in self._bounded:
            return STATISTICS
        has_moments = output not in self._bounded or output in self.design.half_widths
        return ("mean", "std") if has_moments else ("mean",)

    def statistics(self) -> Statistics:
        if self._statistics is None:
            self._statistics = {
                f"{name}_{kind}": (output_dims(name, output.shape), column)
                for name, output in self.design.outputs.items()
                for kind, column in zip(self._kinds(name), self._columns(name), strict=True)
            }
        return self._statistics

    def _columns(self, output: str) -> list[Statistic]:
        """Compute an output's statistics, in the order of `_kinds`. A cell without runs has NaN."""
        if output not in self._bounded:
            return list(mean_and_std(self.arrays[f"{output}_sums"]))
        sums = self.arrays[f"{output}_sum"]
        counts = self._counts(output)
        if output != "performance":
            runs = np.where((counts > 0) & self.design.gives(output), counts, np.nan)
            unit = _FIXED_POINT if self.design.outputs[output].is_real else 1
            columns = [sums / runs / unit]
            if output in self.design.half_widths:
                columns.append(mean_and_std(self.arrays[f"{output}_stopping"])[1])
            return columns

        histogram = self.arrays["histogram"]
        table = np.full((len(STATISTICS), len(sums)), np.nan)
        for slab in slabs(histogram.shape):
            runs = counts[slab]
            if runs.any():
                table[:, slab][:, runs > 0] = _histogram_statistics(
                    histogram[slab], sums[slab], runs
                )
        return list(table)


def _without_failures(new: NewRuns) -> NewRuns:
    """Leave out the runs whose performance is NaN, and any cell that then has none."""
    is_sound = ~np.isnan(new.results["performance"])
    if is_sound.all():
        return new
    counts = np.add.reduceat(is_sound, new.starts, dtype=np.int64)
    results = {name: values[is_sound] for name, values in new.results.items()}
    return NewRuns(new.cells[counts > 0], counts[counts > 0], results, new.draws)


def _add_to_histogram(
    histogram: Int[np.ndarray, "cells bins"], sums: Int[np.ndarray, "cells 4"], new: NewRuns
) -> None:
    """Count each run's performance in its bin, and add it to the sums that give Σq and Σq².

    Σq² would overflow, so q is split as 2¹⁵ h + l. Then q² = 2³⁰ h² + 2¹⁶ h l + l², and `sums`
    holds Σq, Σh², Σhl and Σl².
    """
    performance = new.results["performance"].astype(np.float64)
    bins = histogram.shape[1]
    places = _bin_of(performance, bins)
    places += np.repeat(new.cells * bins, new.counts)
    np.add.at(histogram.reshape(-1), places, histogram.dtype.type(1))

    q = _fixed_point(performance)
    high = q >> _HALF_BITS
    low = q & (2**_HALF_BITS - 1)
    starts = new.starts
    terms = (q, high * high, high * low, low * low)
    sums[new.cells] += np.stack([np.add.reduceat(term, starts) for term in terms], axis=1)


def _bin_of(performance: Float[np.ndarray, " runs"], bins: int) -> Int[np.ndarray, " runs"]:
    """Find each run's bin. A coarse one follows from the fine, so that pooling gives the same."""
    places = np.clip((performance * FINE_BINS).astype(np.int64), 0, FINE_BINS - 1)
    if bins != FINE_BINS:
        places //= FINE_BINS // bins
    return places


def _fixed_point(values: Float[np.ndarray, " runs"]) -> Int[np.ndarray, " runs"]:
    return np.rint(np.multiply(values, _FIXED_POINT, dtype=np.float64)).astype(np.int64)


def _histogram_statistics(
    histogram: Int[np.ndarray, "cells bins"],
    sums: Int[np.ndarray, "cells 4"],
    done: Int[np.ndarray, " cells"],
) -> list[Float[np.ndarray, " begun"]]:
    """Compute `STATISTICS` for the cells that have runs. Quantiles are within a bin of NumPy's."""
    runs = done[done > 0]
    bins = histogram.shape[1]

    # The variance is (n Σq² − (Σq)²) / (n (n − 1)), which Python's integers give exactly.
    n = runs.astype(np.object_)
    total, high, cross, low = sums[done > 0].T.astype(np.object_)
    squares = (high << (2 * _HALF_BITS)) + (cross << (_HALF_BITS + 1)) + low
    variance = (n * squares - total * total) / (n * np.maximum(n - 1, 1))
    mean = (total / n).astype(float) / _FIXED_POINT
    std = np.sqrt(variance.astype(float)) / _FIXED_POINT

    # All the runs stand in one row, by cell and then by bin, so that one search finds any of them.
    filled = np.flatnonzero(histogram != 0)
    counts = histogram.reshape(-1)[filled]
    runs_through_bin = np.cumsum(counts, dtype=np.int64)
    runs_before_cell = np.cumsum(runs) - runs

    def place_of(rank: Int[np.ndarray, " begun"]) -> Int[np.ndarray, " begun"]:
        """Find the place in `filled` of each cell's run of this rank, counted from 0."""
        return np.searchsorted(runs_through_bin, runs_before_cell + rank, side="right")

    def value_of(rank: Int[np.ndarray, " begun"]) -> Float[np.ndarray, " begun"]:
        """Estimate the run of this rank, supposing that a bin's runs are evenly spread."""
        place = place_of(rank)
        runs_above = runs_through_bin[place] - runs_before_cell - rank - 0.5
        return (filled[place] % bins + 1 - runs_above / counts[place]) / bins

    def quantile(share: float) -> Float[np.ndarray, " begun"]:
        rank, rest = np.divmod(share * (runs - 1), 1)
        rank = rank.astype(np.int64)
        found = (1 - rest) * value_of(rank) + rest * value_of(np.minimum(rank + 1, runs - 1))
        if bins == FINE_BINS:
            return found
        # By Cantelli's inequality, quantile p ≥ ½ is within √(p / (1 − p)) deviations of the mean.
        # That is the tighter limit where the runs are closer together than the bins.
        reach = std * math.sqrt(max(share, 1 - share) / min(share, 1 - share))
        return np.clip(found, mean - reach, mean + reach)

    # The median's 95% interval lies between two order statistics, widened to the edges of bins.
    outside = runs_below_the_interval(runs, 0.5, miss=0.05)
    lowest_bin = filled[place_of(np.maximum(outside - 1, 0))] % bins
    highest_bin = filled[place_of(runs - np.maximum(outside, 1))] % bins
    median_low = np.where(outside, lowest_bin, 0) / bins
    median_high = np.where(outside, highest_bin + 1, bins) / bins
    return [mean, std, *map(quantile, _QUANTILES.values()), median_low, median_high]


def runs_below_the_interval(
    runs: Int[np.ndarray, "*cells"], share: float, miss: float
) -> Int[np.ndarray, "*cells"]:
    """Find the rank, from 1, of the run that begins a quantile's interval; 0 if they are too few.

    Each run is below the quantile with the chance `share`, so this is the point `miss` / 2 of a
    binomial distribution. scipy.stats has it too, but takes longer to import than a small sweep.
    """
    from scipy.special import betainc

    tries, places = np.unique(runs, return_inverse=True)
    rank = np.zeros_like(tries)
    for bit in reversed(range(int(tries.max(initial=0)).bit_length())):  # a bisection
        higher = np.minimum(rank + (1 << bit), tries)
        chance_of_fewer = betainc(tries - higher + 1, higher, 1 - share)
        rank = np.where(chance_of_fewer < miss / 2, higher, rank)
    return rank[places].reshape(runs.shape)
