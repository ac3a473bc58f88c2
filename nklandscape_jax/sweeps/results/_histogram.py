"""Performance as a histogram and sums of integers, which add up to the same in any order."""

import math

import numpy as np
from jaxtyping import Float, Int

from ._results import NewRuns

FINE_BINS, COARSE_BINS = 10_000, 200
FIXED_POINT = 2**30
_HALF_BITS = 15
_QUANTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
STATISTICS = ("mean", "std", *_QUANTILES, "median_low", "median_high")


def add(
    histogram: Int[np.ndarray, "cells bins"], sums: Int[np.ndarray, "cells 4"], new: NewRuns
) -> None:
    """`sums` holds Σq and Σq² for q = round(2³⁰ F). q is split in two so that no sum overflows."""
    heights, bins = new.results["performance"].astype(np.float64), histogram.shape[1]
    places = np.clip((heights * FINE_BINS).astype(np.int64), 0, FINE_BINS - 1)
    if bins != FINE_BINS:
        places //= FINE_BINS // bins
    places += np.repeat(new.cells * bins, new.counts)
    np.add.at(histogram.reshape(-1), places, histogram.dtype.type(1))

    q, starts = fixed_point(heights), new.starts
    high, low = q >> _HALF_BITS, q & (2**_HALF_BITS - 1)
    terms = (q, high * high, high * low, low * low)
    sums[new.cells] += np.stack([np.add.reduceat(term, starts) for term in terms], axis=1)


def fixed_point(values: Float[np.ndarray, " runs"]) -> Int[np.ndarray, " runs"]:
    return np.rint(np.multiply(values, FIXED_POINT, dtype=np.float64)).astype(np.int64)


def statistics(
    histogram: Int[np.ndarray, "cells bins"],
    sums: Int[np.ndarray, "cells 4"],
    done: Int[np.ndarray, " cells"],
) -> list[Float[np.ndarray, " begun"]]:
    """`STATISTICS` for the cells that have runs. Quantiles are within one bin of NumPy's."""
    runs, bins = done[done > 0], histogram.shape[1]
    total, high, cross, low = sums[done > 0].T.astype(np.object_)  # Python's integers are exact
    squares, n = (high << 2 * _HALF_BITS) + (cross << _HALF_BITS + 1) + low, runs.astype(np.object_)
    variance = (n * squares - total * total) / (n * np.maximum(n - 1, 1))
    mean = (total / n).astype(float) / FIXED_POINT
    std = np.sqrt(variance.astype(float)) / FIXED_POINT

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
