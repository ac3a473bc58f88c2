"""The mean and the spread of any output, leaving out NaN as xarray does.

Each entry keeps an origin, which is its cell's first run, and the count, the sum and the sum of
squares about it. Near that origin, a small spread is not lost beside a large mean.
"""

import math

import numpy as np
from jaxtyping import Bool, Float, Shaped

from ._results import NewRuns

Sums = Float[np.ndarray, "cells *shape 4"]
Statistic = Float[np.ndarray, "cells *shape"]


def add(
    sums: Sums,
    values: Shaped[np.ndarray, "runs *shape"],
    new: NewRuns,
    is_first: Bool[np.ndarray, " K"],
) -> None:
    size, flat = math.prod(values.shape[1:]), sums.reshape(-1)
    values = values.reshape(len(values), size).astype(np.float64)
    places = 4 * (np.repeat(new.cells, new.counts)[:, None] * size + np.arange(size))
    first = new.starts[is_first]
    flat[places[first]] = np.nan_to_num(values[first], posinf=0, neginf=0)
    present = ~np.isnan(values)
    places = places[present]
    offsets = values[present] - flat[places]
    with np.errstate(over="ignore", invalid="ignore"):  # an infinite output
        for power in range(3):  # `at` adds one run after another, wherever a block ends
            np.add.at(flat, places + 1 + power, offsets**power)


def mean_and_std(sums: Sums) -> tuple[Statistic, Statistic]:
    origin, count, total, squares = np.moveaxis(sums, -1, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        offset = total / count
        variance = np.maximum(squares - total * offset, 0) / np.maximum(count - 1, 1)
    return origin + offset, np.sqrt(variance)
