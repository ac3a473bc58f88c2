"""How sure a cell's statistic is, and whether a difference between cells can be told from 0."""

from fractions import Fraction

import numpy as np
import xarray as xr
from scipy.special import ndtri

from .._errors import InputError
from ._cells import Setting
from ._moments import students_t
from ._statistics import count, ordered_runs, run_of_rank, share_of, statistic, statistics_of
from ._summary import runs_below_the_interval
from ._values import as_stored, spelled

MISS = 0.05  # the chance that an interval misses the true value

Interval = tuple[xr.DataArray, xr.DataArray]


def interval(
    data: xr.Dataset, variable: str, name: str | None, miss: float = MISS
) -> Interval | None:
    """Give the ends of an interval for what `statistic` would be with endless runs.

    Args:
        data: A sweep.
        variable: One of its variables.
        name: The statistic.
        miss: The chance that the interval misses.

    Returns:
        The lower and the upper end in each cell, which are infinite where the runs are too few. Or
        None, for a statistic that has no interval, or whose interval a summary cannot give.
    """
    offered = statistics_of(data, variable)
    if name == "mean" and "sem" in offered:
        return _of_the_mean(data, variable, miss)
    if variable not in data:
        if name == "median" and miss == MISS and "median_low" in offered:
            return data[f"{variable}_median_low"], data[f"{variable}_median_high"]
        return None
    if (share := share_of(name)) is not None and 0 < share < 1:
        return _of_a_quantile(data[variable], share, miss)
    if name in ("std", "sem"):
        return _of_the_spread(data, variable, name, miss)
    return None


def _of_the_mean(data: xr.Dataset, variable: str, miss: float) -> Interval:
    """Give Student's interval."""
    runs = count(data, variable)
    mean = statistic(data, variable, "mean")
    sem = statistic(data, variable, "sem")
    t = runs.copy(data=students_t(runs.fillna(0).values, miss))
    # Runs that are all alike have no spread, but n tosses of a coin are alike once in 2ⁿ⁻¹.
    is_known = (sem > 0) | (2.0 ** (1 - runs) <= miss)
    half_width = (t * sem).where(is_known, np.inf)
    return mean - half_width, mean + half_width


def _of_a_quantile(runs: xr.DataArray, share: float, miss: float) -> Interval:
    """Give the interval between two of the runs, which holds whatever their distribution."""
    runs = runs.transpose(..., "run")
    ordered, counts = ordered_runs(runs.values, axis=-1)
    below = runs_below_the_interval(counts, share, miss)
    above = runs_below_the_interval(counts, 1 - share, miss)
    low = np.where(below > 0, run_of_rank(ordered, below - 1), -np.inf)
    high = np.where(above > 0, run_of_rank(ordered, counts - np.maximum(above, 1)), np.inf)
    like = runs.isel(run=0, drop=True)
    return like.copy(data=low), like.copy(data=high)


def _of_the_spread(data: xr.Dataset, variable: str, name: str, miss: float) -> Interval:
    """Give the interval of `std` or `sem`, which is even about it on a log scale.

    The logarithm of a variance has the variance (κ − (n − 3) / (n − 1)) / n, at a kurtosis κ.
    """
    runs = count(data, variable)
    runs = runs.where(runs > 3)
    squares = (data[variable] - statistic(data, variable, "mean")) ** 2
    total = squares.sum("run")
    kurtosis = runs * (squares**2).sum("run") / total.where(total > 0) ** 2
    log_error = ((kurtosis - (runs - 3) / (runs - 1)) / runs) ** 0.5 / 2
    factor = np.e ** (ndtri(1 - miss / 2) * log_error)
    value = statistic(data, variable, name)
    return value / factor, value * factor


def not_told_from_zero(
    data: xr.Dataset, variable: str, name: str | None, rounding: float
) -> xr.DataArray | None:
    """Mark the cells whose mean or quantile may be 0; or give None, if there is no telling.

    Each of K cells is tested at 5% / K, as Bonferroni has it. So if they are all truly 0, at most
    one picture in 20 has a cell without a mark. That holds though cells share their random numbers.

    Args:
        data: A sweep, or a difference.
        variable: One of its variables.
        name: The statistic.
        rounding: Values that are no further from 0 than this count as 0.
    """
    is_present = np.isfinite(statistic(data, variable, name))
    ends = interval(data, variable, name, MISS / max(int(is_present.sum()), 1))
    if ends is None:
        return None
    low, high = ends
    return ~((low > rounding) | (high < -rounding)) & is_present


def subtracted(data: xr.Dataset, variable: str, axis: str, value: Setting) -> xr.Dataset:
    """Subtract a variable at one value of an axis from that variable at each of the others.

    Runs are subtracted one from another, as far as both cells have them. A summary has only their
    means, whose errors are added, since that bounds the error of a difference however they depend.

    Returns:
        A Dataset from which `statistic` can take those of the difference.
    """
    names = [variable]
    if variable not in data:
        names = [name for name in ("mean", "sem") if name in statistics_of(data, variable)]
        parts = {f"{variable}_{name}": statistic(data, variable, name) for name in names}
        data = xr.Dataset(parts | {"runs_done": count(data, variable)})
        names = list(data.data_vars)
    data = data[names].astype(float)

    place = _place_of(data, axis, value)
    base = data.isel({axis: place}, drop=True)
    others = data.isel({axis: np.arange(data.sizes[axis]) != place})
    if data[axis].dtype.kind in "iuf" and others.sizes[axis] > 1:
        others = data  # on a scale, the neighbours would otherwise spread over its 0
    result = others - base
    if variable not in data:
        result["runs_done"] = others["runs_done"].clip(max=base["runs_done"])
        for sem in result.keys() & {f"{variable}_sem"}:
            result[sem] = others[sem] + base[sem]
    return result


def _place_of(data: xr.Dataset, axis: str, value: Setting) -> int:
    """Find a value on an axis that has others too. A number may be given as text."""
    axes = [str(dim) for dim, size in data.sizes.items() if size > 1 and dim != "run"]
    if axis not in axes:
        raise InputError(
            f"minus must name an axis with several values ({', '.join(axes) or 'there is none'}); "
            f"got {axis!r}."
        )
    values = data[axis].values
    is_it = np.array([word == value for word in values.tolist()])
    if values.dtype.kind in "iuf":
        try:
            number = float(Fraction(value) if "/" in str(value) else value)
            is_it = values == as_stored(np.array([number]), values, False)[0]
        except (TypeError, ValueError, ZeroDivisionError):
            is_it = np.zeros(len(values), bool)
    if is_it.sum() != 1:
        listed = ", ".join(map(spelled, values.tolist()))
        raise InputError(f"minus must give one value of {axis} ({listed:.200}); got {value!r}.")
    return int(is_it.argmax())
