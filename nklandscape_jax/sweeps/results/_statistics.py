"""One number a cell, or one row of a table, from a sweep that kept either runs or a summary."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ..._errors import InputError, one_of
from ..design._design import Design
from ._dataset import SETTINGS_ID
from ._histogram import STATISTICS
from ._results import output_dims

_REDUCTIONS = ("mean", "std", "min", "max", "count")
_ROWS_AT_ONCE = 2**18


def variables(data: xr.Dataset, design: Design) -> list[str]:
    """What can be looked at: the outputs, and then all else that is stored for each cell."""
    hidden = {SETTINGS_ID}
    if design.summary:
        hidden |= {"histogram"} - design.outputs.keys()
        hidden |= {f"{name}_{end}" for name in design.outputs for end in ("sum", "sums")}
    stored = [
        str(n) for n, v in data.data_vars.items() if n not in hidden and v.dtype.kind in "biuf"
    ]
    outputs = [n for n in design.outputs if n in stored or f"{n}_mean" in stored]
    return list(dict.fromkeys([*outputs, *stored]))


def statistics_of(data: xr.Dataset, variable: str) -> list[str]:
    """Those that a variable offers, the default first; none if it is one number a cell already."""
    if variable not in data:
        stored = [name for name in STATISTICS if f"{variable}_{name}" in data]
        return sorted(stored, key=lambda name: name != "median")
    return ["median", *_REDUCTIONS, "q25", "q75"] if "run" in data[variable].dims else []


def statistic(data: xr.Dataset, variable: str, name: str | None) -> xr.DataArray:
    """Over each cell's runs, leaving out the missing. Runs have any percentile, such as q5."""
    offered = statistics_of(data, variable)
    if not offered:
        if name is not None:
            raise InputError(f"{variable} is one number a cell already, so it has no {name}.")
        return data[variable].astype(float)
    percent = re.fullmatch(r"q(100|\d\d?(\.\d+)?)", "q50" if name == "median" else str(name))
    if variable not in data:
        return data[
            f"{variable}_{one_of(f'In this summary, the statistic of {variable}', name, offered)}"
        ]
    runs = (
        data[variable].astype(float, copy=False)
        if data[variable].dtype.kind != "f"
        else data[variable]
    )
    if percent:
        return runs.reduce(_quantile, "run", share=float(percent[1]) / 100)
    name, count = one_of("The statistic", name, offered), runs.count("run")
    if name == "count":
        return count.where(count > 0)
    if name in ("min", "max"):
        return runs.reduce((np.fmin if name == "min" else np.fmax).reduce, "run")
    mean = runs.sum("run", dtype=float) / count.where(count > 0)
    if name == "mean":
        return mean
    return (((runs - mean) ** 2).sum("run") / (count - 1).clip(1)).where(count > 0) ** 0.5


def _quantile(values: np.ndarray, axis: int, share: float) -> np.ndarray:
    """As `numpy.nanquantile`, which would loop over the cells in Python."""
    ordered = np.moveaxis(np.sort(values, axis), axis, -1)  # NaN comes last
    rank = share * np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    low, high = (
        np.take_along_axis(ordered, end.astype(np.int64), -1).astype(float)
        for end in (np.floor(rank), np.ceil(rank))
    )
    with np.errstate(invalid="ignore"):  # an infinite output
        return np.where(low == high, low, low + rank % 1 * (high - low))[..., 0]


def runs_done(data: xr.Dataset, design: Design) -> xr.DataArray:
    if "runs_done" in data:
        return data["runs_done"].fillna(0)
    kept = [data[name].notnull() for name in design.outputs if name in data]
    present = [v.any([d for d in output_dims(str(v.name), v.shape) if d in v.dims]) for v in kept]
    return xr.concat(present, "output").any("output").sum("run")


def table(data: xr.Dataset, design: Design, per: str) -> Iterator[pd.DataFrame]:
    """A row for each cell or each finished run, in pieces. An array gets a column an entry."""
    dims = [*design.cells.dims, *["run"] * (per == "run")]
    if per == "run" and design.summary:
        raise InputError("A summary does not keep its runs. Export a row a cell, with --per cell.")
    data = data.expand_dims([dim for dim in dims if dim not in data.dims])
    shown = {name: data[name] for name in variables(data, design) if name in data}
    if per == "cell":
        columns = {"runs_done": runs_done(data, design).astype(int)}
        for name, values in shown.items():
            if "run" not in values.dims:
                columns.setdefault(name, values)
            else:
                kinds = (*STATISTICS[:5], "min", "max")
                columns |= {f"{name}_{kind}": statistic(data, name, kind) for kind in kinds}
        shown = columns
    labels = {name: data[name] for name in [*design.cells.values, *dims]}
    if not design.cells.is_grid:
        labels = {"row": labels.pop("row")} | labels

    shape = tuple(data.sizes[dim] for dim in dims)
    arrays = {}
    for name, values in (labels | shown).items():
        inner = [dim for dim in values.dims if dim not in dims]
        sizes = dict(zip(dims, shape, strict=True)) | {dim: values.sizes[dim] for dim in inner}
        spread = values.variable.set_dims(sizes).values  # a view, repeated along what it lacks
        is_whole = name in design.outputs and design.outputs[name].dtype.startswith("int")
        for entry in np.ndindex(spread.shape[len(dims) :]):
            column = name + "".join(f"[{i}]" for i in entry)
            arrays[column] = (spread[(..., *entry)], is_whole, name in design.outputs)

    count = int(np.prod(shape))
    step = max(_ROWS_AT_ONCE * 16 // max(len(arrays), 16), 1)
    for first in range(0, count, step):
        places = np.unravel_index(np.arange(first, min(first + step, count)), shape)
        frame = pd.DataFrame({name: array[places] for name, (array, _, _) in arrays.items()})
        if per == "run":
            frame = frame.dropna(how="all", subset=[n for n, found in arrays.items() if found[2]])
        yield frame.astype({name: "Int64" for name, found in arrays.items() if found[1]})
