"""One number a cell, or one row of a table, from a sweep that kept either runs or a summary."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int, Real

from .._errors import InputError, one_of
from ._dataset import SETTINGS_ID
from ._design import Design
from ._results import output_dims
from ._summary import STATISTICS, ZERO_IF_FAILED

_REDUCTIONS = ("mean", "std", "sem", "min", "max", "count")
_EXPORTED = ("mean", "std", "q25", "median", "q75", "min", "max")  # for each cell of a table
_ENTRIES_AT_ONCE = 2**22  # of a table


def variables(data: xr.Dataset, design: Design) -> list[str]:
    """List what can be looked at: the outputs, and then all else that is stored for each cell."""
    hidden = {SETTINGS_ID}
    if design.summary:
        hidden |= {"histogram"} - design.outputs.keys()
        hidden |= {
            f"{name}_{end}" for name in design.outputs for end in ("sum", "sums", "stopping")
        }
        hidden |= {name for name, values in data.items() if "replay_run" in values.dims}
    stored = [
        str(n) for n, v in data.data_vars.items() if n not in hidden and v.dtype.kind in "biuf"
    ]
    outputs = [n for n in design.outputs if n in stored or f"{n}_mean" in stored]
    return list(dict.fromkeys([*outputs, *stored]))


def statistics_of(data: xr.Dataset, variable: str) -> list[str]:
    """List those that a variable offers, the default first; none if it is one number a cell."""
    if variable not in data:
        stored = [name for name in STATISTICS if f"{variable}_{name}" in data]
        if "std" in stored or f"{variable}_sem" in data:
            stored.append("sem")
        return sorted(stored, key=lambda name: name != "median")
    return ["median", *_REDUCTIONS, "q25", "q75"] if "run" in data[variable].dims else []


def statistic(data: xr.Dataset, variable: str, name: str | None) -> xr.DataArray:
    """Take a statistic over each cell's runs, leaving out those that are missing.

    Args:
        data: A sweep.
        variable: One of its `variables`.
        name: One of `statistics_of` that variable, or None if it has none. Where the runs are
            kept, it may also be any percentile, such as q5.
    """
    offered = statistics_of(data, variable)
    if not offered:
        if name is not None:
            raise InputError(f"{variable} is one number a cell already, so it has no {name}.")
        return data[variable].astype(float)
    if variable not in data:
        name = one_of(f"In this summary, the statistic of {variable}", name, offered)
        if f"{variable}_{name}" in data:
            return data[f"{variable}_{name}"]
    if name == "sem":
        runs = count(data, variable)
        return statistic(data, variable, "std") / runs.where(runs > 1) ** 0.5

    runs = data[variable]
    if runs.dtype.kind != "f":
        runs = runs.astype(float)
    if (share := share_of(name)) is not None:
        return runs.reduce(_quantile, "run", share=share)
    name = one_of("The statistic", name, offered)
    if name == "min":
        return runs.reduce(np.fmin.reduce, "run")
    if name == "max":
        return runs.reduce(np.fmax.reduce, "run")

    counts = count(data, variable)  # NaN in an empty cell, where xarray's own mean would warn
    if name == "count":
        return counts
    mean = runs.sum("run", dtype=float) / counts
    if name == "mean":
        return mean
    variance = ((runs - mean) ** 2).sum("run") / (counts - 1).clip(1)
    return variance**0.5


def count(data: xr.Dataset, variable: str) -> xr.DataArray:
    """Count the runs that a variable's statistics are of, or give NaN where there is none."""
    if variable in data:
        counts = data[variable].count("run")
    elif f"{variable}_sums" in data:
        counts = data[f"{variable}_sums"].isel(moment=1)
    elif variable in ZERO_IF_FAILED:
        counts = data["runs_done"]
    else:
        counts = data["runs_done"] - data.get("runs_failed", 0)
    return counts.where(counts > 0).astype(float)


def share_of(name: str | None) -> float | None:
    """Read the name of a quantile, such as "q25", as a share of the runs; None for another name."""
    if name == "median":
        return 0.5
    percent = re.fullmatch(r"q(100|\d\d?(\.\d+)?)", str(name))
    return float(percent[1]) / 100 if percent else None


def ordered_runs(
    values: np.ndarray, axis: int
) -> tuple[Real[np.ndarray, "*cells runs"], Int[np.ndarray, "*cells"]]:
    """Sort each cell's runs, with the missing ones last, and count the others."""
    ordered = np.moveaxis(np.sort(values, axis), axis, -1)
    return ordered, (~np.isnan(ordered)).sum(axis=-1)


def run_of_rank(
    ordered: Real[np.ndarray, "*cells runs"], rank: Real[np.ndarray, "*cells"]
) -> Float[np.ndarray, "*cells"]:
    """Pick one of each cell's ordered runs, counted from 0."""
    places = np.asarray(rank, np.int64)[..., None]
    return np.take_along_axis(ordered, places, -1)[..., 0].astype(float)


def _quantile(values: np.ndarray, axis: int, share: float) -> np.ndarray:
    """Compute `numpy.nanquantile`, without its loop over the cells in Python."""
    ordered, counts = ordered_runs(values, axis)
    rank = share * np.maximum(counts - 1, 0)
    low = run_of_rank(ordered, np.floor(rank))
    high = run_of_rank(ordered, np.ceil(rank))
    with np.errstate(invalid="ignore"):  # an infinite output
        return np.where(low == high, low, low + rank % 1 * (high - low))


def runs_done(data: xr.Dataset, design: Design) -> xr.DataArray:
    """Count each cell's finished runs. Unless the count is stored, those with any output."""
    if "runs_done" in data:
        return data["runs_done"].fillna(0)
    present: list[xr.DataArray] = []
    for name, output in design.outputs.items():
        if name in data:
            entries = [dim for dim in output_dims(name, output.shape) if dim in data[name].dims]
            present.append(data[name].notnull().any(entries))
    return xr.concat(present, "output").any("output").sum("run")


def table(data: xr.Dataset, design: Design, per: str) -> Iterator[pd.DataFrame]:
    """Lay out a sweep as a table, in pieces of bounded size. An array gets a column an entry.

    Args:
        data: A sweep.
        design: Its design.
        per: "cell" for a row of statistics for each cell, or "run" for a row a finished run.
    """
    dims = list(design.cells.dims)
    if per == "run":
        if design.summary:
            raise InputError(
                "A summary does not keep its runs. Export a row a cell, with --per cell."
            )
        dims.append("run")
    data = data.expand_dims([dim for dim in dims if dim not in data.dims])
    sizes = {dim: data.sizes[dim] for dim in dims}

    columns = {}
    outputs = []
    whole_types = {}
    for name, values in _table_variables(data, design, dims).items():
        inner = {dim: size for dim, size in values.sizes.items() if dim not in dims}
        spread = values.variable.set_dims(sizes | inner).values  # a view, which repeats entries
        for entry in np.ndindex(spread.shape[len(dims) :]):
            column = name + "".join(f"[{i}]" for i in entry)
            columns[column] = spread[(..., *entry)]
            if name in design.outputs:
                outputs.append(column)
                if not design.outputs[name].is_real:
                    whole_types[column] = "Int64"  # pandas's integer that may be missing

    rows = math.prod(sizes.values())
    step = max(_ENTRIES_AT_ONCE // max(len(columns), 16), 1)
    for first in range(0, rows, step):
        places = np.unravel_index(np.arange(first, min(first + step, rows)), tuple(sizes.values()))
        frame = pd.DataFrame({name: array[places] for name, array in columns.items()})
        if per == "run":
            frame = frame.dropna(how="all", subset=outputs)
        yield frame.astype(whole_types)


def _table_variables(data: xr.Dataset, design: Design, dims: list[str]) -> dict[str, xr.DataArray]:
    """Choose what a table with a row for each place in `dims` shows, with the labels first."""
    labels = [*design.cells.values, *dims]
    if not design.cells.is_grid:
        labels.insert(0, "row")
    shown = {name: data[name] for name in labels}
    stored = {name: data[name] for name in variables(data, design) if name in data}
    if "run" in dims:
        return shown | stored

    shown["runs_done"] = runs_done(data, design).astype(int)
    for name, values in stored.items():
        if "run" in values.dims:
            shown |= {f"{name}_{kind}": statistic(data, name, kind) for kind in _EXPORTED}
        else:
            shown.setdefault(name, values)
    # These come last, so that a program which reads the other columns by their places still can.
    for name in variables(data, design):
        if "sem" in statistics_of(data, name):
            shown.setdefault(f"{name}_sem", statistic(data, name, "sem"))
    return shown
