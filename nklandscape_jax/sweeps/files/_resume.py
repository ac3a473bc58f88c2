"""Where a sweep resumes: what its file already holds is matched with what is asked for now."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..design._design import Design
from ..results._dataset import require_stream
from ..results._results import Results
from ..results._summary import empty_results
from . import _format_1
from ._read import Stored, read, variable_names

# Gives the design that was asked for with fingerprints that compare with those of a stored one.
Comparable = Callable[[Design, Design], Design]


def resume(path: Path, asked: Design, comparable: Comparable | None) -> Stored:
    """The file's runs, with room for the cells and the runs that it lacks. Nothing is written."""
    if not path.exists():
        return Stored(empty_results(asked), xr.Dataset(), {}, is_format_1=False, is_behind=True)
    try:
        stored = read(path)
    except InputError as error:
        raise InputError(f"{error} It was left as it is; write to another file.") from None
    require_stream(asked.stream, stored.additions, str(path))
    before = stored.results
    if stored.is_format_1:
        before.design = _format_1.with_meant_values(before.design)
    grown = _grown(path, before.design, comparable(asked, before.design) if comparable else asked)
    results = before.moved_to(grown)
    _require_room_for_additions(path, stored.additions, before, results)
    return stored._replace(results=results, is_behind=stored.is_behind or results is not before)


def _grown(path: Path, stored: Design, asked: Design) -> Design:
    differences = stored.differences(asked)
    if stored.summary and asked.runs < stored.runs:  # a summary cannot be cut back
        differences.append(f"runs is {stored.runs} there and {asked.runs} here")
    if differences:
        raise InputError(
            f"{path} holds another sweep: {'; '.join(differences)}. "
            "Use the same settings to go on with it, or write to another file."
        )
    if stored.part is None:
        return stored.including(asked)
    if not stored.has_same_runs_as(asked):
        raise InputError(
            f"{path} is a part of a sweep with other values or runs, and a part cannot change. "
            "Merge the parts, and let the merged file grow."
        )
    return stored


def _require_room_for_additions(
    path: Path, additions: xr.Dataset, before: Results, after: Results
) -> None:
    """A variable that a user has added is kept, and so must still fit its dimensions."""
    old, new = before.design.cells, after.design.cells
    changed = {
        name if old.is_grid else "row"
        for name, values in old.values.items()
        if not np.array_equal(values, new.values[name])
    }
    for name, layout in before.layouts.items():
        sizes = zip(layout.dims, layout.shape, after.layouts[name].shape, strict=True)
        changed |= {dim for dim, was, now in sizes if was != now}
    taken = variable_names(after)
    for name, variable in additions.variables.items():
        if name in taken or changed.intersection(variable.dims):
            raise InputError(
                f"{path} has the added variable {name!r}, which would not fit the grown sweep. "
                "The file was left as it is. Move that variable to another file."
            )
