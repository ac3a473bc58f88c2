"""A cell's summary, kept as integers, so that merging gives the same in any grouping."""

import math

import numpy as np
from jaxtyping import Float, Int

BINS = 10_000
_FIXED_POINT = 2**30
_HALF_BITS = 15


def histogram(performance: Float[np.ndarray, " runs"]) -> Int[np.ndarray, " bins"]:
    index = np.clip((performance.astype(np.float64) * BINS).astype(np.int64), 0, BINS - 1)
    return np.bincount(index, minlength=BINS)


def power_sums(performance: Float[np.ndarray, " runs"]) -> Int[np.ndarray, " 4"]:
    """Σq and Σq² for q = round(2³⁰ F). q is split in two halves so that no sum overflows."""
    q = fixed_point(performance)
    high, low = q >> _HALF_BITS, q & (2**_HALF_BITS - 1)
    return np.array([q.sum(), (high * high).sum(), (high * low).sum(), (low * low).sum()])


def fixed_point(values: Float[np.ndarray, " runs"]) -> Int[np.ndarray, " runs"]:
    return np.round(values.astype(np.float64) * _FIXED_POINT).astype(np.int64)


def from_fixed_point(values: np.ndarray) -> np.ndarray:
    return values / _FIXED_POINT


STATISTICS = ("mean", "std", "q25", "median", "q75", "median_low", "median_high")


def statistics(counts: Int[np.ndarray, " bins"], sums: Int[np.ndarray, " 4"]) -> list[float]:
    """The values of `STATISTICS`. Quantiles are within one bin of NumPy's on the runs."""
    from scipy.stats import binom

    runs = int(counts.sum())
    if not runs:
        return [math.nan] * len(STATISTICS)
    total, high, cross, low = map(int, sums)
    squares = (high << 2 * _HALF_BITS) + (cross << _HALF_BITS + 1) + low
    spread = math.sqrt((runs * squares - total**2) / (runs * max(runs - 1, 1)))
    below = np.cumsum(counts)

    def bin_of(rank: int) -> int:
        return int(np.searchsorted(below, rank, side="right"))

    def value(rank: int) -> float:
        """The run of this rank, from 0, supposing that a bin's runs are evenly spread."""
        b = bin_of(rank)
        return (b + 1 - (below[b] - rank - 0.5) / counts[b]) / BINS

    def quantile(share: float) -> float:
        rank, rest = divmod(share * (runs - 1), 1)
        return (1 - rest) * value(int(rank)) + rest * value(min(int(rank) + 1, runs - 1))

    # The distribution-free 95% interval between two order statistics, widened to bin edges.
    outside = int(binom.ppf(0.025, runs, 0.5))
    interval = (bin_of(outside - 1), bin_of(runs - outside) + 1) if outside else (0, BINS)
    moments = (total / runs / _FIXED_POINT, spread / _FIXED_POINT)
    return [*moments, *map(quantile, (0.25, 0.5, 0.75)), *(edge / BINS for edge in interval)]
