"""A sweep as an xarray Dataset, which is also its file format, and the way back from any format.

docs/files.md describes the current format. The earlier ones differ from it so:

- Format 4 had no precision, and format 3 had only the paper's model.
- Format 2 did not record the versions that took each fingerprint, nor a summary's first runs.
  A run that had failed had a negative `spent`, as if each policy had got -1 units.
- Format 1 had only scenarios and the three first methods. It marked a missing run with -1 in an
  integer variable, kept values with their rounding errors, and did not say how its devices drew.
"""

import dataclasses
import json
import zlib

import jax
import numpy as np
import xarray as xr
from jaxtyping import Shaped

from .._arrays import blank, is_blank
from .._errors import InputError
from .._version import __version__
from ..engine._methods import ARGUMENT_RANGES, MISSING_IF_FAILED
from ..sampling._parameters import PARAMETERS
from ._cells import Cells
from ._design import Design, MethodRecord, Output, named_versions, usual_outputs
from ._precision import REACHED_CAP, UNFINISHED, lack_at_the_cap, read_precision, unfinished
from ._results import EveryRun, Results
from ._summary import COARSE_BINS, FINE_BINS, Summary, empty_results
from ._values import OF_WORDS, meant

FORMAT = "nklandscape-jax sweep"
FORMAT_VERSION = 5
SETTINGS_ID = "settings_id"
_PAPERS_MODEL = "paper"
UNRECORDED = "unrecorded"  # in place of a fingerprint of the draws


def to_dataset(results: Results) -> xr.Dataset:
    """Give the results as xarray would read them from their file."""
    return decoded(encoded(results))


def decoded(data: xr.Dataset) -> xr.Dataset:
    """Load a Dataset, and turn an integer variable with missing runs into floats with NaN."""
    return xr.decode_cf(data, decode_timedelta=False).load()


def encoded(results: Results) -> xr.Dataset:
    """Give the results as their file holds them. The arrays are not copied."""
    design = results.design
    cells = design.cells

    def variable(inner: tuple[str, ...], array: Shaped[np.ndarray, "cells ..."]) -> xr.Variable:
        return xr.Variable((*cells.dims, *inner), array.reshape(*cells.shape, *array.shape[1:]))

    data = {name: variable(*found) for name, found in results.statistics().items()}
    is_countable = isinstance(results, EveryRun) and not design.half_widths
    if not is_countable or (results.counted() != results.done).any():  # pyright: ignore
        data["runs_done"] = variable((), results.done)
    if design.half_widths:
        data[REACHED_CAP] = variable((), (lack_at_the_cap(results) > 0).astype(np.int8))
        if (is_short := unfinished(results)).any():
            data[UNFINISHED] = variable((), is_short.astype(np.int8))
    if (failed := results.failed()).any():
        data["runs_failed"] = variable((), failed)
    for name, array in results.arrays.items():
        if isinstance(results, EveryRun):
            array = array[:, : results.width]
        data[name] = variable(results.layouts[name].dims, array)
        if isinstance(results, EveryRun) and array.dtype.kind == "i" and is_blank(array).any():
            data[name].attrs["_FillValue"] = array.dtype.type(blank(array.dtype))
    data[SETTINGS_ID] = variable((), design.by_method(settings_ids(design)).astype(np.int32))

    coords = {name: (name if cells.is_grid else "row", v) for name, v in cells.values.items()}
    attrs = attributes(design) | versions() | {"draws": " ".join(sorted(results.draws))}
    if isinstance(results, EveryRun):
        coords["run"] = ("run", np.arange(results.width, dtype=np.int32))
    elif isinstance(results, Summary) and design.has_histogram:
        coords["bin"] = ("bin", (np.arange(results.bins) + 0.5) / results.bins)
        attrs["histogram_resolution"] = 1 / results.bins
    return xr.Dataset(data, coords, attrs)


def attributes(design: Design) -> dict[str, str | int | float]:
    """State a design, but for its cells, as attributes. `stated_design` reads them back."""
    settings = design.settings()
    shown = ("layout", "source", "seed", "start", "method", "kept", "precision", "part")
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(design.fixed),
        "varied": " ".join(design.cells.values),
        "model": " ".join(design.assumptions) or _PAPERS_MODEL,
        **{name: settings[name] for name in shown},
        "runs": design.runs,
        "half_widths": json.dumps(design.half_widths),
        "budget_rule": design.budget_rule(),
        "random_stream": design.stream,
        "source_fingerprint": design.source_fingerprint,
        "source_versions": design.source_versions,
        "methods": json.dumps({n: m._asdict() for n, m in design.methods.items()}),
    }


def versions() -> dict[str, str]:
    """The attributes that say which versions wrote a file last."""
    return {"nklandscape_jax_version": __version__, "jax_version": jax.__version__}


def settings_ids(design: Design) -> dict[str, int]:
    """Compute a checksum of the settings for each method.

    Each cell carries its own, since xarray keeps only the first sweep's attributes in a join.
    """
    texts = {label: json.dumps(design.settings(label), sort_keys=True) for label in design.methods}
    return {label: zlib.crc32(text.encode()) >> 1 for label, text in texts.items()}


def require_sweep(data: xr.Dataset, name: str) -> None:
    """Refuse a Dataset that is not a sweep of a format that this release reads."""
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
    """Refuse to go on with a sweep whose seed gave other random numbers than `stream`."""
    if data.attrs.get("random_stream") != stream:
        raise InputError(
            f"{name} was made under JAX {data.attrs.get('jax_version')} with another random stream "
            "than this JAX gives, so the same seed would draw other problems. Use that JAX and its "
            "jax_default_prng_impl, or begin a new sweep in another file."
        )


def design_of(data: xr.Dataset, name: str) -> Design:
    """Read the design that made `data`, which must be one sweep. An error calls it `name`."""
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
    """Read the design that the attributes state, without checking the cells against it."""
    require_sweep(data, name)
    attrs = data.attrs
    try:
        values = {n: np.array(np.ravel(data[n]).tolist()) for n in attrs["varied"].split()}
        methods = {label: _method(**m) for label, m in json.loads(attrs["methods"]).items()}
        if unknown := set(values.get("method", ())) - set(methods):
            raise altered(name, f"its attributes say nothing of the method {str(min(unknown))!r}")
        model = attrs.get("model", _PAPERS_MODEL)  # which is all that formats before 4 knew
        which, _, parts = attrs["part"].partition("/")
        design = Design(
            cells=Cells(values, is_grid=attrs["layout"] == "grid"),
            source=attrs["source"],
            source_fingerprint=_text(attrs["source_fingerprint"]),
            source_versions=_text(attrs.get("source_versions", "")),
            # Adding 0 fails for what is not a number.
            fixed={n: v + 0 for n, v in json.loads(attrs["scenario"]).items()},
            methods=methods,
            start=attrs["start"],
            runs=int(attrs["runs"]),
            seed=int(attrs["seed"]),
            summary=attrs["kept"] == "summary",
            float64=attrs["precision"] == "float64",
            stream=attrs["random_stream"],
            part=(int(which), int(parts)) if parts else None,
            assumptions=() if model == _PAPERS_MODEL else tuple(model.split()),
            half_widths=read_precision(json.loads(attrs.get("half_widths", "{}"))),
        )
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise altered(name, repr(error)) from None
    _require_known_parameters(design, data, name)
    return design


def _require_known_parameters(design: Design, data: xr.Dataset, name: str) -> None:
    """Refuse a sweep that sets or varies a parameter that a later release has declared."""
    unknown = design.fixed.keys() - PARAMETERS.keys()
    records = design.methods.values()
    # With a user's function, an axis may be an argument of any name.
    if design.source == "scenario" and not any(record.fingerprint for record in records):
        unknown |= design.cells.values.keys() - {*PARAMETERS, *ARGUMENT_RANGES, *OF_WORDS}
    if unknown:
        raise InputError(
            f"{name} has the parameter {min(unknown)!r}, which this release ({__version__}) does "
            f"not know. It was written by {data.attrs.get('nklandscape_jax_version')}. "
            "Upgrade nklandscape-jax."
        )


def _text(attribute: str | np.ndarray) -> str:
    """Read a text attribute. Some NetCDF libraries give an empty string as an empty array."""
    return attribute if isinstance(attribute, str) else ""


def _method(
    name: str,
    fingerprint: str,
    arguments: dict[str, float],
    outputs: dict[str, list],
    sizes: dict[str, list[int]],
    versions: str = "",
) -> MethodRecord:
    """Read a method's record from the fields of its JSON."""
    typed = {n: Output(tuple(shape), np.dtype(dtype).name) for n, (shape, dtype) in outputs.items()}
    if any(np.dtype(output.dtype).kind not in "if" for output in typed.values()):
        raise TypeError("an output is not a number")
    return MethodRecord(name, fingerprint, arguments, typed, sizes, versions)


def results_of(data: xr.Dataset, name: str) -> Results:
    """Read the results from a Dataset that has all its cells and runs, encoded or not."""
    design = design_of(data, name)
    bins = data.sizes.get("bin")
    results = empty_results(design, bins if bins in (FINE_BINS, COARSE_BINS) else None)

    layouts = results.layouts
    for_replay = {field for field, layout in layouts.items() if "replay_run" in layout.dims}
    if not for_replay <= data.keys():  # as before format 3; a replay can do without them
        layouts = {field: layout for field, layout in layouts.items() if field not in for_replay}
    needed = [SETTINGS_ID, *layouts]
    if design.summary or design.half_widths:
        needed.append("runs_done")
    if lost := [variable for variable in needed if variable not in data]:
        raise altered(name, f"it has lost {lost[0]}")
    if not design.summary:
        runs = _stated_runs(data, design, name)
        layouts = {
            field: layout._replace(shape=(runs, *layout.shape[1:]))
            for field, layout in layouts.items()
        }

    try:
        for field, (dims, shape, dtype) in layouts.items():
            results.arrays[field] = np.empty(0)  # to make room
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


def _stated_runs(data: xr.Dataset, design: Design, name: str) -> int:
    """Find the length of the dimension `run`, and refuse a Dataset that has lost some of it."""
    least = design.runs
    if design.half_widths:
        least = int(data["runs_done"].fillna(0).max())
    numbers = data.get("run", ())
    if not least <= len(numbers) <= design.runs or not np.array_equal(numbers, range(len(numbers))):
        raise altered(name, f"its runs are not the {least:,} that it states")
    return len(numbers)


def _rows(
    stored: xr.DataArray, design: Design, inner: tuple[str, ...], dtype: np.dtype
) -> np.ndarray:
    """Read a variable in our order and type, with our own mark for what is missing.

    xarray may have put NaN or another fill value there, as it does in a join.
    """
    array = stored.transpose(*design.cells.dims, *inner).values
    missing = 0 if design.summary else blank(dtype)
    fill = stored.attrs.get("_FillValue", np.nan)
    if array.dtype.kind == "f" and dtype.kind != "f":
        array = np.where(np.isnan(array), missing, array)
    elif not (np.isnan(fill) or fill == blank(dtype)):
        array = np.where(array == fill, missing, array)
    return np.require(array, dtype, ["C", "W"])


def altered(name: str, how: str) -> InputError:
    return InputError(f"{name} has been changed since the sweep wrote it ({how:.80}).")


def upgraded(data: xr.Dataset, name: str) -> xr.Dataset:
    """Bring a sweep of any format, or a selection from one, to the current format."""
    require_sweep(data, name)
    if is_format_1(data):
        return _from_format_1(data, name)
    if data.attrs["format_version"] == 2:
        return _from_format_2(data, name)
    if data.attrs["format_version"] < FORMAT_VERSION:
        return data.assign_attrs(attributes(stated_design(data, name)))
    return data


def is_format_1(data: xr.Dataset) -> bool:
    return data.attrs["format_version"] < 2


def _from_format_2(data: xr.Dataset, name: str) -> xr.Dataset:
    """Record with each fingerprint the versions that wrote the file last, and mend failed runs."""
    design = stated_design(data, name)
    data = without_failed_runs(data, design)
    wrote = named_versions(
        str(data.attrs.get("nklandscape_jax_version")), str(data.attrs.get("jax_version"))
    )
    methods = {
        label: record._replace(versions=wrote if record.fingerprint else "")
        for label, record in design.methods.items()
    }
    source_versions = wrote if design.source == "function" else ""
    design = dataclasses.replace(design, methods=methods, source_versions=source_versions)
    return data.assign_attrs(attributes(design))


def without_failed_runs(data: xr.Dataset, design: Design) -> xr.Dataset:
    """Make `spent` and `steps` missing where a run of format 2 failed, and spent less than 0."""
    spenders = [method for method in design.methods.values() if "spent" in method.outputs]
    is_ours = all(method.has_usual_outputs for method in spenders)
    if not is_ours or not {"performance", "spent"} <= data.keys():
        return data
    spent = data["spent"]
    has_failed = data["performance"].isnull() & (spent < 0) & (spent != blank(spent.dtype))
    has_failed = has_failed.any(set(spent.dims) - set(data["performance"].dims))
    if not has_failed.any():
        return data
    mended = {}
    for output in data.keys() & MISSING_IF_FAILED:
        stored = data[output]
        missing = stored.dtype.type(stored.attrs.get("_FillValue", blank(stored.dtype)))
        mended[output] = stored.where(~has_failed, missing)
        if stored.dtype.kind == "i":
            mended[output].attrs["_FillValue"] = missing
    return data.assign(mended)


def _from_format_1(data: xr.Dataset, name: str) -> xr.Dataset:
    """Add the attributes and the checksums that format 1 lacked, and mark its missing runs."""
    method = str(data.attrs.get("method"))
    outputs = usual_outputs(method == "optimize", data.attrs.get("precision") == "float64")
    data = data.copy().assign_attrs(
        source="scenario",
        source_fingerprint="",
        part="none",
        draws=UNRECORDED,
        methods=json.dumps({method: MethodRecord(method, "", {}, outputs, {})._asdict()}),
    )
    design = stated_design(data, name)
    for output in outputs.keys() & data.keys():
        if data[output].dtype.kind == "i" and (data[output] == -1).any():
            data[output].attrs["_FillValue"] = data[output].dtype.type(-1)
    sizes = {dim: data.sizes[dim] for dim in design.cells.dims if dim in data.dims}
    ids = np.full(tuple(sizes.values()), settings_ids(design)[method], np.int32)
    return data.assign({SETTINGS_ID: (tuple(sizes), ids)}).assign_attrs(attributes(design))


def with_meant_values(design: Design) -> Design:
    """Put 0.3 for 0.30000000000000004 in a design of format 1. An axis may then repeat a value."""
    values = {name: meant(stored) for name, stored in design.cells.values.items()}
    if "budget" in values:  # runs at 2.9999998 had two units, and are no runs at 3
        stored = design.cells.values["budget"]
        with np.errstate(over="ignore"):
            units = np.floor(stored.astype(np.float64 if design.float64 else np.float32))
        values["budget"] = np.where(units < np.floor(values["budget"]), stored, values["budget"])
    return dataclasses.replace(design, cells=Cells(values, design.cells.is_grid))
