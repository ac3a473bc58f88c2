"""A sweep as an xarray Dataset, which is also its file format, and the way back."""

import json
from typing import Any

import jax
import numpy as np
import xarray as xr

from .._errors import InputError
from .._version import __version__
from ..engine._stream import random_stream
from . import _summary
from ._design import Design
from ._tally import Tally, field_types

FORMAT = "nklandscape-jax sweep"
FORMAT_VERSION = 1


def settings(design: Design) -> dict[str, Any]:
    """All that must agree for two sweeps' runs to belong together, by name."""
    return {
        "layout": "grid" if design.is_grid else "rows",
        "varied": " ".join(design.values),
        "seed": design.seed,
        "start": design.start,
        "method": design.method,
        "kept": "summary" if design.summary else "runs",
        "precision": "float64" if design.float64 else "float32",
    }


def budget_rule(design: Design) -> str:
    """Whether the budget grows with N, which the paper's figures do not let it."""
    if "budget" in design.fixed:
        return f"budget {design.fixed['budget']:g} in all"
    if "budget_per_policy" in design.fixed:
        return f"budget {design.fixed['budget_per_policy']:g} per policy"
    return "budget varied " + ("in all" if "budget" in design.values else "per policy")


def to_dataset(tally: Tally) -> xr.Dataset:
    design = tally.design

    def variable(array: np.ndarray, *inner: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*design.dims, *inner), array.reshape(*design.shape, *array.shape[1:])

    coords: dict[str, Any] = {
        name: (name if design.is_grid else "row", np.array(values))
        for name, values in design.values.items()
    }
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(design.fixed),
        **settings(design),
        "runs": design.runs,
        "budget_rule": budget_rule(design),
        "random_stream": random_stream(),
        "nklandscape_jax_version": __version__,
        "jax_version": jax.__version__,
    }
    if not design.summary:
        coords["run"] = np.arange(design.runs, dtype=np.int32)
        data = {name: variable(array, "run") for name, array in tally.arrays.items()}
        return xr.Dataset(data, coords, attrs)

    rows = zip(tally.arrays["histogram"], tally.arrays["performance_sum"], strict=True)
    table = np.array([_summary.statistics(*row) for row in rows])
    data = {f"performance_{n}": variable(table[:, i]) for i, n in enumerate(_summary.STATISTICS)}
    for name, dtype in field_types(design).items():
        if name != "performance":
            mean = tally.arrays[f"{name}_sum"] / np.where(tally.done, tally.done, np.nan)
            mean = _summary.from_fixed_point(mean) if dtype.kind == "f" else mean
            data[f"{name}_mean"] = variable(mean)
    data["runs_done"] = variable(tally.done)
    inner = {"histogram": ("bin",), "performance_sum": ("power_sum",)}
    data |= {name: variable(array, *inner.get(name, ())) for name, array in tally.arrays.items()}
    coords["bin"] = (np.arange(_summary.BINS) + 0.5) / _summary.BINS
    return xr.Dataset(data, coords, attrs | {"histogram_resolution": 1 / _summary.BINS})


def design_of(data: xr.Dataset, name: str) -> Design:
    """The design that made `data`; `name` is what to call it in an error."""
    attrs = data.attrs
    if attrs.get("format") != FORMAT:
        raise InputError(f"{name} is not a sweep of nklandscape-jax.")
    try:
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {attrs['format_version']}, and this release reads up "
                f"to {FORMAT_VERSION}. Upgrade nklandscape-jax."
            )
        return Design(
            fixed=json.loads(attrs["scenario"]),
            values={n: tuple(np.ravel(data[n]).tolist()) for n in attrs["varied"].split()},
            is_grid=attrs["layout"] == "grid",
            runs=int(attrs["runs"]),
            seed=int(attrs["seed"]),
            start=attrs["start"],
            method=attrs["method"],
            summary=attrs["kept"] == "summary",
            float64=attrs["precision"] == "float64",
        )
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise _altered(name, error) from None


def to_tally(data: xr.Dataset, name: str) -> Tally:
    tally = Tally(design_of(data, name))
    try:
        for field, array in tally.arrays.items():
            stored = data[field].transpose(*tally.design.dims, ...)
            array[...] = stored.values.reshape(array.shape)
    except (KeyError, ValueError) as error:
        raise _altered(name, error) from None
    if tally.design.summary:
        tally.done[:] = tally.arrays["histogram"].sum(axis=1)
    else:
        tally.done[:] = np.logical_and.accumulate(tally.arrays["spent"] >= 0, axis=1).sum(axis=1)
    return tally


def _altered(name: str, error: Exception) -> InputError:
    return InputError(f"{name} has been changed since the sweep wrote it ({error!r:.80}).")
