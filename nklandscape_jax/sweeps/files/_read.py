"""Reading a sweep of any format, with its journal."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ..results._dataset import decoded, encoded, results_of
from ..results._results import Results
from . import _disk, _format_1, _journal


class Stored(NamedTuple):
    """What is on the disk."""

    results: Results
    additions: xr.Dataset  # the attributes, and the variables that a user has added
    notes: dict[str, dict[str, str]]  # the attributes that a user has given to our variables
    is_format_1: bool
    is_behind: bool  # whether the file itself lacks some of the results


def read(path: Path) -> Stored:
    """A sweep's file, with the runs that are so far only in its journal."""
    with _disk.opened(path) as raw:
        data = _format_1.upgraded(raw, str(path))
        is_format_1 = data is not raw
        results = results_of(data, str(path))
        ours = [name for name in variable_names(results) if name in data.variables]
        additions = data.drop_vars(ours).load()
        notes = {name: dict(data[name].attrs) for name in ours}
    for attrs in notes.values():
        attrs.pop("_FillValue", None)

    readers = {_journal.title(results): _journal.new_runs}
    is_behind = False
    with contextlib.suppress(FileNotFoundError), _disk.beside(path, ".journal").open("rb") as log:
        if is_format_1:
            readers[_format_1.journal_title(results)] = _format_1.new_runs
        records = _journal.records(log)
        if new_runs := readers.get(next(records, b"")):
            for record in records:
                results.add(new_runs(record, results.design))
                is_behind = True
    return Stored(results, additions, notes, is_format_1, is_behind)


def variable_names(results: Results) -> list[str]:
    design = results.design
    names = [*design.cells.values, *results.arrays, *results.statistic_names()]
    return [*names, "runs_done", "settings_id", "bin" if design.summary else "run"]


def load(sweep: xr.Dataset | _disk.FileName) -> tuple[xr.Dataset, str]:
    """A sweep to look at, from a Dataset or a file of any format; and its name for errors."""
    if isinstance(sweep, xr.Dataset):
        data = _format_1.upgraded(sweep, "This Dataset")
        return data if data is sweep else decoded(data), "This Dataset"
    path = _disk.as_path(sweep)
    if _disk.beside(path, ".journal").exists():
        stored = read(path)
        data = encoded(stored.results).assign(stored.additions.data_vars)
        return decoded(data.assign_attrs(stored.additions.attrs)), str(path)
    with _disk.opened(path) as raw:
        data = _format_1.upgraded(raw, str(path))
        return decoded(data.drop_vars("histogram") if "bin" in data.dims else data), str(path)
