"""Files and journals of format 1, read as format 2.

Format 1 had only scenarios and the three first methods. It marked a missing run with -1 in an
integer variable, kept values with their rounding errors, and did not say how its devices drew.
"""

import dataclasses
import hashlib
import json
import struct

import numpy as np
import xarray as xr

from ..design._cells import Cells
from ..design._design import Design, MethodRecord, usual_outputs
from ..design._values import meant
from ..results._dataset import SETTINGS_ID, attributes, require_sweep, settings_ids, stated_design
from ..results._results import NewRuns, Results
from ._journal import stored_type

UNRECORDED = "unrecorded"  # in place of a fingerprint of the draws
_CELL_AND_COUNT = struct.Struct("<qq")


def upgraded(data: xr.Dataset, name: str) -> xr.Dataset:
    """A sweep of any format, or a selection from one, in the current format."""
    require_sweep(data, name)
    if data.attrs["format_version"] > 1:
        return data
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
    """The design with 0.3 for 0.30000000000000004. An axis may then hold a value twice."""
    values = {name: meant(stored) for name, stored in design.cells.values.items()}
    if "budget" in values:  # runs at 2.9999998 had two units, and are no runs at 3
        stored = design.cells.values["budget"]
        with np.errstate(over="ignore"):
            units = np.floor(stored.astype(np.float64 if design.float64 else np.float32))
        values["budget"] = np.where(units < np.floor(values["budget"]), stored, values["budget"])
    return dataclasses.replace(design, cells=Cells(values, design.cells.is_grid))


def journal_title(results: Results) -> bytes:
    design, cells = results.design, results.design.cells
    state = repr(
        (
            sorted((name, float(value)) for name, value in design.fixed.items()),
            [(name, [float(v) for v in values]) for name, values in cells.values.items()],
            (cells.is_grid, design.runs, design.seed, design.start, design.method),
            (design.summary, design.float64),
        )
    )
    digest = hashlib.sha256(state.encode() + results.done.astype("<i8").tobytes()).digest()
    return b"nklandscape-jax journal 1\n" + digest


def new_runs(record: bytes, design: Design) -> NewRuns:
    """A record is one cell's next runs: the cell and the count, then each output's values."""
    (cell, count), offset, results = _CELL_AND_COUNT.unpack_from(record), _CELL_AND_COUNT.size, {}
    for name in design.outputs:
        results[name] = np.frombuffer(record, stored_type(design, name), count, offset)
        offset += results[name].nbytes
    return NewRuns(np.array([cell]), np.array([count]), results, UNRECORDED)
