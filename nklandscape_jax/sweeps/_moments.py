"""The moments of an output in each cell, kept up run by run.

For each entry of an output there is an origin, and then Σd⁰, Σd¹, Σd² and so on, where d is a run's
offset from the origin. The origin is the cell's first run, so that a small spread is not lost
beside a large mean. The sums are the same, to the last bit, however the runs are cut into blocks.
"""

import math

import numpy as np
from jaxtyping import Bool, Float

from .._arrays import as_floats
from ._results import NewRuns

TO_SQUARES = 4  # numbers that are kept, for the mean and the spread
TO_FOURTH_POWERS = 6  # and for the kurtosis too

Sums = Float[np.ndarray, "cells *shape terms"]
Statistic = Float[np.ndarray, "cells *shape"]


def add_to_moments(sums: Sums, output: str, new: NewRuns, is_first: Bool[np.ndarray, " K"]) -> None:
    """Add runs to an output's moments, leaving out those that are missing, as xarray does.

    Args:
        sums: The moments of all cells, which are changed in place.
        output: The output's name.
        new: The runs.
        is_first: Whether each of their cells has had no run before.
    """
    terms = sums.shape[-1]
    entries = math.prod(sums.shape[1:-1])
    values = new.results[output]
    values = as_floats(values.reshape(len(values), entries))
    flat = sums.reshape(-1)
    cell = np.repeat(new.cells, new.counts)
    origins = terms * (cell[:, None] * entries + np.arange(entries))  # as places in `flat`

    first_rows = new.starts[is_first]
    flat[origins[first_rows]] = np.nan_to_num(values[first_rows], posinf=0, neginf=0)

    is_present = ~np.isnan(values)
    origins = origins[is_present]
    offsets = values[is_present] - flat[origins]
    powers = np.ones_like(offsets)
    with np.errstate(over="ignore", invalid="ignore"):  # an infinite output
        for term in range(1, terms):  # `at` adds one run after another, wherever a block ends
            np.add.at(flat, origins + term, powers)
            powers *= offsets


def count_of(sums: Sums) -> Statistic:
    """Count the runs that are in the sums."""
    return sums[..., 1]


def mean_and_std(sums: Sums) -> tuple[Statistic, Statistic]:
    """Compute both, NaN where there is no run. The variance is (Σd² − (Σd)² / n) / (n − 1)."""
    origin, count, total, squares = np.moveaxis(sums[..., :TO_SQUARES], -1, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        offset = total / count
        variance = np.maximum(squares - total * offset, 0) / np.maximum(count - 1, 1)
    return origin + offset, np.sqrt(variance)


def students_t(counts: Statistic, miss: float) -> Statistic:
    """Give the standard errors on each side of a mean of so many runs that miss with this chance.

    It is NaN for fewer than two runs.
    """
    from scipy.special import stdtrit

    distinct, places = np.unique(counts, return_inverse=True)  # they are few, and it is slow
    return stdtrit(distinct - 1, 1 - miss / 2)[places].reshape(counts.shape)


def kurtosis(sums: Sums) -> Statistic:
    """Compute the fourth central moment over the square of the second.

    It is 3 for a normal distribution, and near the count if one run lies far from all the others.
    It is taken as 1, the least that it can be, where the runs are all alike.
    """
    count = count_of(sums)
    with np.errstate(all="ignore"):
        m1, m2, m3, m4 = np.moveaxis(sums[..., 2:], -1, 0) / count
        second = m2 - m1**2
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return np.where(second > 0, np.clip(fourth / second**2, 1, count), 1)
