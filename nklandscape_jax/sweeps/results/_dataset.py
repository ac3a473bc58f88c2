"""A sweep as an xarray Dataset, which is also its file format, and the way back."""

import json
import zlib

import jax
import numpy as np
import xarray as xr

from ..._errors import InputError
from ..._version import __version__
from ..design._cells import Cells
from ..design._design import Design, MethodRecord, Output
from ._histogram import COARSE_BINS, FINE_BINS
from ._results import EveryRun, Results, blank, is_blank
from ._summary import Summary, empty_results

FORMAT = "nklandscape-jax sweep"
FORMAT_VERSION = 2
SETTINGS_ID = "settings_id"


def to_dataset(results: Results) -> xr.Dataset:
    """What xarray reads from the file: an integer output with missing runs is floats with NaN."""
    return decoded(encoded(results))


def decoded(data: xr.Dataset) -> xr.Dataset:
    return xr.decode_cf(data, decode_timedelta=False).load()


def encoded(results: Results) -> xr.Dataset:
    """The results as the file holds them. The arrays are not copied."""
    design, cells = results.design, results.design.cells

    def variable(inner: tuple[str, ...], array: np.ndarray) -> xr.Variable:
        return xr.Variable((*cells.dims, *inner), array.reshape(*cells.shape, *array.shape[1:]))

    data = {name: variable(*found) for name, found in results.statistics().items()}
    if not isinstance(results, EveryRun) or (results.counted() != results.done).any():
        data["runs_done"] = variable((), results.done)
    for name, array in results.arrays.items():
        data[name] = variable(results.layouts[name].dims, array)
        if isinstance(results, EveryRun) and array.dtype.kind == "i" and is_blank(array).any():
            data[name].attrs["_FillValue"] = array.dtype.type(blank(array.dtype))
    data[SETTINGS_ID] = variable((), design.by_method(settings_ids(design)).astype(np.int32))

    coords = {name: (name if cells.is_grid else "row", v) for name, v in cells.values.items()}
    attrs = attributes(design) | versions() | {"draws": " ".join(sorted(results.draws))}
    if isinstance(results, EveryRun):
        coords["run"] = ("run", np.arange(design.runs, dtype=np.int32))
    elif isinstance(results, Summary) and design.has_histogram:
        coords["bin"] = ("bin", (np.arange(results.bins) + 0.5) / results.bins)
        attrs["histogram_resolution"] = 1 / results.bins
    return xr.Dataset(data, coords, attrs)


def attributes(design: Design) -> dict[str, str | int | float]:
    settings = design.settings()
    shown = ("layout", "source", "seed", "start", "method", "kept", "precision", "part")
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(design.fixed),
        "varied": " ".join(design.cells.values),
        **{name: settings[name] for name in shown},
        "runs": design.runs,
        "budget_rule": design.budget_rule(),
        "random_stream": design.stream,
        "source_fingerprint": design.source_fingerprint,
        "methods": json.dumps({n: m._asdict() for n, m in design.methods.items()}),
    }


def versions() -> dict[str, str]:
    return {"nklandscape_jax_version": __version__, "jax_version": jax.__version__}


def settings_ids(design: Design) -> dict[str, int]:
    """A checksum of the settings, by method. Each cell carries its own, since xarray keeps only
    the first sweep's attributes when it joins several."""
    texts = {label: json.dumps(design.settings(label), sort_keys=True) for label in design.methods}
    return {label: zlib.crc32(text.encode()) >> 1 for label, text in texts.items()}


def require_sweep(data: xr.Dataset, name: str) -> None:
    if data.attrs.get("format") != FORMAT:
        raise InputError(f"{name} is not a sweep of nklandscape-jax.")
    version = data.attrs.get("format_version")
    if not isinstance(version, int | np.integer):
        raise altered(name, "it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade nklandscape-jax."
        )


def require_stream(stream: str, data: xr.Dataset, name: str) -> None:
    if data.attrs.get("random_stream") != stream:
        raise InputError(
            f"{name} was made under JAX {data.attrs.get('jax_version')} with another random stream "
            "than this JAX gives, so the same seed would draw other problems. Use that JAX and its "
            "jax_default_prng_impl, or begin a new sweep in another file."
        )


def design_of(data: xr.Dataset, name: str) -> Design:
    """The design that made `data`, which must be one sweep; `name` is what an error calls it."""
    design = stated_design(data, name)
    if SETTINGS_ID in data:
        ids = data[SETTINGS_ID].values
        if not np.isin(ids[~is_blank(ids)], list(settings_ids(design).values())).all():
            raise InputError(
                f"{name} has cells that were made with other settings than its attributes state, "
                "as when unlike sweeps are joined with xarray.concat. Join sweeps with merge, "
                "which names what differs."
            )
    return design


def stated_design(data: xr.Dataset, name: str) -> Design:
    require_sweep(data, name)
    attrs = data.attrs
    try:
        values = {n: np.array(np.ravel(data[n]).tolist()) for n in attrs["varied"].split()}
        methods = {label: _method(**m) for label, m in json.loads(attrs["methods"]).items()}
        if unknown := set(values.get("method", ())) - set(methods):
            raise altered(name, f"its attributes say nothing of the method {str(min(unknown))!r}")
        which, _, parts = attrs["part"].partition("/")
        return Design(
            cells=Cells(values, attrs["layout"] == "grid"),
            source=attrs["source"],
            source_fingerprint=_text(attrs["source_fingerprint"]),
            fixed={n: v + 0 for n, v in json.loads(attrs["scenario"]).items()},
            methods=methods,
            start=attrs["start"],
            runs=int(attrs["runs"]),
            seed=int(attrs["seed"]),
            summary=attrs["kept"] == "summary",
            float64=attrs["precision"] == "float64",
            stream=attrs["random_stream"],
            part=(int(which), int(parts)) if parts else None,
        )
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise altered(name, repr(error)) from None


def _text(attribute: str | np.ndarray) -> str:
    """Some NetCDF libraries read an empty string as an empty array."""
    return attribute if isinstance(attribute, str) else ""


def _method(
    name: str,
    fingerprint: str,
    arguments: dict[str, float],
    outputs: dict[str, list],
    sizes: dict[str, list[int]],
) -> MethodRecord:
    typed = {n: Output(tuple(shape), np.dtype(dtype).name) for n, (shape, dtype) in outputs.items()}
    if any(np.dtype(output.dtype).kind not in "if" for output in typed.values()):
        raise TypeError("an output is not a number")
    return MethodRecord(name, fingerprint, arguments, typed, sizes)


def results_of(data: xr.Dataset, name: str) -> Results:
    """The results in a Dataset that has all its cells and runs, encoded or not."""
    design, bins = design_of(data, name), data.sizes.get("bin")
    results = empty_results(design, bins if bins in (FINE_BINS, COARSE_BINS) else None)
    needed = [SETTINGS_ID, *results.layouts, *["runs_done"] * design.summary]
    if lost := [variable for variable in needed if variable not in data]:
        raise altered(name, f"it has lost {lost[0]}")
    if not design.summary and not np.array_equal(data.get("run", ()), np.arange(design.runs)):
        raise altered(name, f"its runs are not the {design.runs:,} that its attributes state")
    try:
        for field, (dims, shape, dtype) in results.layouts.items():
            del results.arrays[field]  # to make room
            stored = _rows(data[field], design, dims, dtype)
            results.arrays[field] = stored.reshape(len(design.cells), *shape)
        if isinstance(results, EveryRun) and "runs_done" not in data:
            results.done[:] = results.counted()
        else:
            results.done[:] = _rows(data["runs_done"], design, (), np.dtype("i8")).clip(0).ravel()
    except ValueError as error:
        raise altered(name, repr(error)) from None
    results.draws = set(_text(data.attrs.get("draws", "")).split())
    return results


def _rows(
    stored: xr.DataArray, design: Design, inner: tuple[str, ...], dtype: np.dtype
) -> np.ndarray:
    """A variable's values in our order and type. A join in xarray may have left NaN in them."""
    array = stored.transpose(*design.cells.dims, *inner).values
    gap, fill = 0 if design.summary else blank(dtype), stored.attrs.get("_FillValue", np.nan)
    if array.dtype.kind == "f" and dtype.kind != "f":
        array = np.where(np.isnan(array), gap, array)
    elif not (np.isnan(fill) or fill == blank(dtype)):
        array = np.where(array == fill, gap, array)
    return np.require(array, dtype, ["C", "W"])


def altered(name: str, how: str) -> InputError:
    return InputError(f"{name} has been changed since the sweep wrote it ({how:.80}).")
