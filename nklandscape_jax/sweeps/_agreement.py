"""Whether runs that were computed again agree with what a file has.

Two versions need not agree exactly. The last bits of a sum may differ, and on a rare near-tie that
sends a run to another peak. So each comparison allows for rounding in every run, and for anything
in a few runs. Single runs are compared by `unlike_runs`, and whole cells by a `Recount`.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from .._arrays import as_floats
from ..optimum._optimize import TOLERANCE
from ._cells import Cells
from ._code import Places
from ._design import Output
from ._results import NewRuns, Results
from ._summary import REPLAY_RUNS, Summary

_UNLIKELY = 0.01  # a disagreement that near-ties would cause less often is taken to be real

# Rounding may move a value by this share of its size, and a performance by half as much.
_ROUNDING = {"float32": 2e-6, "float64": 1e-11}


class Tolerance(NamedTuple):
    """How far two versions of one method may disagree.

    Attributes:
        absolute: By how much any real output may move, beyond rounding.
        real_share: The share of runs in which a real output may move further.
        whole_share: The share of runs in which a whole or boolean output may differ.
    """

    absolute: float
    real_share: float
    whole_share: float

    def share(self, output: Output) -> float:
        return self.real_share if output.is_real else self.whole_share


NEAR_TIES = Tolerance(0, 0.01, 0.01)  # several times the rate that is seen between versions
# Another release of the optimiser may return any plan and bound that are within its tolerance.
OPTIMISER = Tolerance(2 * TOLERANCE, 0.25, 0.75)


class RepeatedRuns(NamedTuple):
    """Runs that have been computed again, with a row each."""

    cell: Int[np.ndarray, " runs"]
    number: Int[np.ndarray, " runs"]
    outputs: dict[str, Shaped[np.ndarray, "runs ..."]]


def unlike_runs(
    stored: Results, runs: RepeatedRuns, name: str, absolute: float
) -> Bool[np.ndarray, " runs"]:
    """Mark the runs in which an output is not what the file has, as far as the file can tell.

    Args:
        stored: What the file has.
        runs: Runs of cells that all have single runs in the file, or that all lack them.
        name: The output.
        absolute: By how much a real output may differ, beyond rounding.
    """
    output = stored.design.outputs[name]
    now = runs.outputs[name].astype(output.dtype)
    if not isinstance(stored, Summary):
        then = stored.arrays[name][runs.cell, runs.number]
    elif stored.has_single_runs()[runs.cell[0]]:
        then = stored.arrays[f"{name}_replay"][runs.cell, runs.number]
    elif f"{name}_sums" in stored.arrays:  # the origin of a cell's moments is its first run
        then = stored.arrays[f"{name}_sums"][runs.cell, ..., 0]
        now = np.nan_to_num(now, posinf=0, neginf=0)
    elif name == "performance":  # a run's bin cannot be empty
        below, above = stored.bins_within(now, absolute + _ROUNDING[output.dtype])
        histogram = stored.arrays["histogram"]
        bins = [np.minimum(below + step, above) for step in range((above - below).max() + 1)]
        return histogram[runs.cell, bins].sum(axis=0) == 0
    else:
        return np.zeros(len(now), bool)

    now = now.reshape(len(now), -1)
    then = then.reshape(now.shape)
    if not output.is_real:
        return np.any(now != then, axis=1)
    # An output may be a difference, whose error is set by its terms and not by its own size. So
    # each entry is measured against the largest that it gets in its cell.
    _, place = np.unique(runs.cell, return_inverse=True)
    sizes = np.zeros((place.max() + 1, now.shape[1]))
    np.maximum.at(sizes, place, _finite_size(then))
    slack = _rounding(output, sizes)[place] + absolute
    return np.any(~_within(now, then, slack), axis=1)


def _finite_size(values: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return np.where(np.isfinite(values), np.abs(values), 0)


def _rounding(output: Output, sizes: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Say how far rounding may move the entries of a real output, if they are of these sizes.

    However small a difference of performances is, it has their error. An output that is tiny
    throughout is granted that error only if it is what subtracting numbers near 1 leaves: a
    multiple of their last bit.
    """
    share = _ROUNDING[output.dtype]
    is_tiny = sizes.max(initial=0) < 100 * share
    last_bit = float(np.finfo(output.dtype).eps) / 16  # of a performance of 1/16 or more
    if is_tiny and (sizes % last_bit).any():
        return share * sizes
    return share * np.maximum(sizes, 0.5)


def _within(
    now: Float[np.ndarray, "*shape"], then: Float[np.ndarray, "*shape"], slack: ArrayLike
) -> Bool[np.ndarray, "*shape"]:
    """Compare numbers, of which NaN is like NaN and an infinity like itself."""
    with np.errstate(invalid="ignore", over="ignore"):
        return (np.abs(now - then) <= slack) | (now == then) | (np.isnan(now) & np.isnan(then))


def _chance_of_at_least(hits: ArrayLike, tries: ArrayLike, chance: float) -> np.ndarray:
    """Compute the upper tail of the binomial distribution."""
    from scipy.special import bdtrc

    return bdtrc(np.subtract(hits, 1), tries, chance)


def cell_beyond_near_ties(
    runs: RepeatedRuns, unlike: Bool[np.ndarray, " runs"], share: float
) -> int | None:
    """Find the worst cell, if more runs differ than may: in one cell, or in all together."""
    cells, place, tries = np.unique(runs.cell, return_inverse=True, return_counts=True)
    hits = np.bincount(place[unlike], minlength=len(cells))
    chances = _chance_of_at_least(hits, tries, share)
    worst = int(cells[chances.argmin()])
    if chances.min() * len(cells) < _UNLIKELY:
        return worst

    # Runs of one number may meet the same near-tie in every cell. So where there are numbers to
    # spare, the one that differs most often is left out.
    numbers, place = np.unique(runs.number, return_inverse=True)
    counted = unlike.sum()
    if len(numbers) >= REPLAY_RUNS:
        counted -= np.bincount(place[unlike]).max(initial=0)
    return worst if counted > share * len(unlike) else None


class Recount:
    """A fresh summary of some cells of an old one, and the comparison of the two.

    Args:
        stored: The old summary.
        cells: Those of its cells that are computed again, in rising order.
        tolerance: How far the two may disagree.
    """

    def __init__(self, stored: Summary, cells: Places, tolerance: Tolerance) -> None:
        design = stored.design
        rows = {name: design.cells.column(name)[cells] for name in design.cells.values}
        chosen = dataclasses.replace(design, cells=Cells(rows, is_grid=False), part=None)
        self._stored = stored
        self._cells = cells
        self._tolerance = tolerance
        self._fresh = Summary(chosen, stored.bins)

        shapes = {name: (len(cells), *output.shape) for name, output in design.outputs.items()}
        self._least = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        self._most = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        # The stored histogram, from which each fresh run is struck off.
        self._unclaimed = stored.arrays["histogram"][cells] if design.has_histogram else None

    def add(self, new: NewRuns, runs: RepeatedRuns) -> None:
        """Take in a block of runs."""
        rows = np.searchsorted(self._cells, new.cells)
        self._fresh.add(new._replace(cells=rows))
        for name, values in new.results.items():
            values = as_floats(values)
            for ends, pick in ((self._least[name], np.fmin), (self._most[name], np.fmax)):
                ends[rows] = pick(ends[rows], pick.reduceat(values, new.starts))
        if self._unclaimed is not None:
            slack = self._tolerance.absolute + _ROUNDING["float32"]
            below, above = self._stored.bins_within(new.results["performance"], slack)
            is_clear = below == above  # rounding may have put any other in the next bin
            row = np.searchsorted(self._cells, runs.cell)
            np.subtract.at(self._unclaimed, (row[is_clear], below[is_clear]), 1)

    def cell_beyond_near_ties(self, name: str) -> int | None:
        """Find a cell in which an output's summary has changed by more than near-ties explain."""
        output = self._stored.design.outputs[name]
        runs = self._stored.done[self._cells]
        chance = self._tolerance.share(output)
        if self._tolerance is NEAR_TIES:  # with whole cells to go by, a truer rate will do
            chance /= 5
        # Of n runs, about p n meet a near-tie. Their changes have either sign, and so add up as
        # those of √(p n) runs would. Three times that is allowed, and one more run.
        ties = 3 * np.sqrt(chance * runs) + (runs >= REPLAY_RUNS)

        is_explained = self._agrees(name, ties)
        if name == "performance" and self._unclaimed is not None:
            without_a_place = -np.minimum(self._unclaimed, 0).sum(axis=1)
            is_explained &= without_a_place <= chance * runs + ties
        if not is_explained.all():
            return int(self._cells[is_explained.argmin()])

        # A small change of a constant moves every cell a little, where near-ties move only some.
        has_moved = ~self._agrees(name, np.zeros(len(runs)))
        chance_a_cell = float(np.mean(1 - (1 - chance) ** runs))
        if _chance_of_at_least(has_moved.sum(), len(runs), chance_a_cell) < _UNLIKELY:
            return int(self._cells[has_moved.argmax()])
        return None

    def _agrees(self, name: str, ties: Float[np.ndarray, " some"]) -> Bool[np.ndarray, " some"]:
        """Compare each cell's count, mean and spread, allowing for so many changed runs in it.

        A run that moves across the whole range R of n runs changes their mean by R / n, and their
        variance by at most R² / (n − 1).
        """
        output = self._stored.design.outputs[name]
        rows = len(self._cells)
        count, mean, std = (a.reshape(rows, -1) for a in self._fresh.moments(name))
        old_count, old_mean, old_std = (
            a[self._cells].reshape(rows, -1) for a in self._stored.moments(name)
        )
        least = self._least[name].reshape(rows, -1)
        most = self._most[name].reshape(rows, -1)
        ties = ties[:, None]

        sizes = np.maximum(_finite_size(least), _finite_size(most))
        slack = _ROUNDING["float64"] * sizes
        if output.is_real:
            slack = _rounding(output, sizes) + self._tolerance.absolute
        with np.errstate(invalid="ignore", over="ignore"):  # an infinite output
            # Where the fresh runs are all alike, one odd run among the old shows as R / √n.
            reach = _finite_size(np.where(least < most, most - least, old_std * np.sqrt(count)))
            mean_slack = slack + ties * reach / np.maximum(count, 1)
            variance_slack = ties * reach**2 / np.maximum(count - 1, 1)
            variance_slack += 2 * slack * (std + old_std)
            agrees = (
                _within(count, old_count, ties)
                & _within(mean, old_mean, mean_slack)
                & _within(std**2, old_std**2, variance_slack)
            )
        return np.all(agrees, axis=1)
