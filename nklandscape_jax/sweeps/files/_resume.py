"""Where a sweep resumes: it reads what its file and journal hold, and keeps them up to date."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..design._design import Design
from ..results._dataset import decoded, encoded, require_stream, results_of
from ..results._results import NewRuns, Results
from ..results._summary import empty_results
from . import _disk, _format_1, _journal

_SECONDS_BETWEEN_SAVES = 10
_SMALL_FILE = 2**24  # bytes that cost little to write again

# Gives the design that was asked for with fingerprints that compare with those of a stored one.
Comparable = Callable[[Design, Design], Design]


class Stored(NamedTuple):
    """What is on the disk."""

    results: Results
    additions: xr.Dataset  # the attributes, and the variables that a user has added
    notes: dict[str, dict[str, str]]  # the attributes that a user has given to our variables
    is_format_1: bool
    has_journal: bool  # with runs that are not in the file


def read(path: Path) -> Stored:
    """A sweep's file, with the runs that are so far only in its journal."""
    with _disk.opened(path) as raw:
        data = _format_1.upgraded(raw, str(path))
        is_format_1 = data is not raw
        results = results_of(data, str(path))
        ours = [name for name in _variable_names(results) if name in data.variables]
        additions = data.drop_vars(ours).load()
        notes = {name: dict(data[name].attrs) for name in ours}
    for attrs in notes.values():
        attrs.pop("_FillValue", None)

    readers = {_journal.title(results): _journal.new_runs}
    has_journal = False
    with contextlib.suppress(FileNotFoundError), _disk.beside(path, ".journal").open("rb") as log:
        if is_format_1:
            readers[_format_1.journal_title(results)] = _format_1.new_runs
        records = _journal.records(log)
        if new_runs := readers.get(next(records, b"")):
            for record in records:
                results.add(new_runs(record, results.design))
                has_journal = True
    return Stored(results, additions, notes, is_format_1, has_journal)


def _variable_names(results: Results) -> list[str]:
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


class SweepFile:
    """The one writer of a file. `results` holds the cells that were asked for and those before.

    New runs go to the journal. The file itself is written at the first and after the last of them,
    and in between only when the journal has grown to its size, so that the cost of saving stays in
    proportion to what is new.
    """

    def __init__(self, path: Path, asked: Design, comparable: Comparable | None) -> None:
        self.path, self._asked, self._comparable = path, asked, comparable
        self._journal, self._log = _disk.beside(path, ".journal"), None
        self._saved_at, self._is_torn, self._has_new_runs = time.monotonic(), False, False
        self._recover()

    @property
    def is_begun(self) -> bool:
        return self._has_new_runs or bool(self.results.done.any())

    def _recover(self) -> None:
        self._additions, self._notes = xr.Dataset(), {}
        self._is_behind = self._is_outdated = True
        if not self.path.exists():
            self.results = empty_results(self._asked)
            return
        try:
            stored = read(self.path)
        except InputError as error:
            raise InputError(f"{error} It was left as it is; write to another file.") from None
        require_stream(self._asked.stream, stored.additions, str(self.path))
        if stored.is_format_1:
            stored.results.design = _format_1.with_meant_values(stored.results.design)
        before = stored.results.design
        grown = self._grown(before)
        self.results = stored.results.moved_to(grown)
        self._additions, self._notes = stored.additions, stored.notes
        self._is_behind = stored.has_journal or grown != before
        self._is_outdated = stored.is_format_1
        self._require_room_for_additions(stored.results)
        if self._is_behind:
            self.require_writable()

    def _grown(self, stored: Design) -> Design:
        asked = self._comparable(self._asked, stored) if self._comparable else self._asked
        differences = stored.differences(asked)
        if stored.summary and asked.runs < stored.runs:  # a summary cannot be cut back
            differences.append(f"runs is {stored.runs} there and {asked.runs} here")
        if differences:
            raise InputError(
                f"{self.path} holds another sweep: {'; '.join(differences)}. "
                "Use the same settings to go on with it, or write to another file."
            )
        if stored.part is not None:
            if not stored.has_same_runs_as(asked):
                raise InputError(
                    f"{self.path} is a part of a sweep with other values or runs, and a part "
                    "cannot change. Merge the parts, and let the merged file grow."
                )
            return stored
        return stored.including(asked)

    def _require_room_for_additions(self, before: Results) -> None:
        """A variable that a user has added is kept, and so must still fit its dimensions."""
        old, new = before.design, self.results.design
        changed = {
            name if old.cells.is_grid else "row"
            for name, values in old.cells.values.items()
            if not np.array_equal(values, new.cells.values[name])
        }
        for name, layout in before.layouts.items():
            sizes = zip(layout.dims, layout.shape, self.results.layouts[name].shape, strict=True)
            changed |= {dim for dim, was, now in sizes if was != now}
        taken = _variable_names(self.results)
        for name, variable in self._additions.variables.items():
            if name in taken or changed.intersection(variable.dims):
                raise InputError(
                    f"{self.path} has the added variable {name!r}, which would not fit the grown "
                    "sweep. The file was left as it is. Move that variable to another file."
                )

    def require_writable(self) -> None:
        _disk.require_writable(self.path)
        if self.path.exists() and (groups := _disk.groups_in(self.path)):
            raise InputError(
                f"{self.path} has the added group {groups[0]!r}, which would be lost. The file was "
                "left as it is. Move that group to another file."
            )

    def add(self, new: NewRuns) -> None:
        log = self._log or self._open_journal()
        self._is_torn = True
        self.results.add(new)
        _journal.append(log, self.results.design, new)
        self._is_torn, self._is_behind, self._has_new_runs = False, True, True
        is_due = time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES
        if is_due and log.tell() + _SMALL_FILE > self.results.nbytes:
            with contextlib.suppress(_disk.FileInUse):  # the journal holds the runs meanwhile
                self.save()

    def take_from(self, other: Results) -> None:
        self.require_writable()
        self.results.take_from(other)
        self._is_behind = True

    def _open_journal(self) -> BinaryIO:
        self._is_behind |= self._is_outdated
        self.save()
        self._log = _disk.create_like(self._journal, self.path)
        _journal.write_record(self._log, _journal.title(self.results))
        return self._log

    def close_journal(self) -> None:
        if self._log is not None:
            with contextlib.suppress(OSError):  # a full disk, which has been reported already
                self._log.close()
            self._log = None

    def save(self) -> None:
        """Bring the file up to date, and only then drop the journal."""
        self._saved_at = time.monotonic()
        if self._is_behind:
            data = encoded(self.results)
            for name, attrs in self._notes.items():
                if name in data.variables:
                    data.variables[name].attrs.update(attrs)
            data = data.assign(self._additions.data_vars).assign_coords(self._additions.coords)
            data.attrs |= {n: v for n, v in self._additions.attrs.items() if n not in data.attrs}
            is_part = self.results.design.part is not None  # and so mostly gaps
            _disk.write_netcdf(self.path, data, compress=is_part)
            self._is_behind = self._is_outdated = False
        self.close_journal()
        with contextlib.suppress(PermissionError):  # open on Windows; its title no longer matches
            self._journal.unlink(missing_ok=True)
        self._saved_at = time.monotonic()

    def save_after_error(self) -> None:
        self.close_journal()
        if self._has_new_runs:
            if self._is_torn:  # stopped halfway through a block, so only the disk can be trusted
                self.results.arrays.clear()
                self._recover()
            self.save()


@contextlib.contextmanager
def resumed(
    out: _disk.FileName, asked: Design, comparable: Comparable | None = None
) -> Iterator[SweepFile]:
    """Lock a file, take up the runs that it has, and save it however the block ends."""
    path = _disk.as_path(out)
    _disk.require_sweep_name(path)
    with _disk.locked(path):
        file = SweepFile(path, asked, comparable)
        try:
            yield file
            file.save()
        except BaseException as error:
            with contextlib.suppress(OSError):  # then the journal stays
                if not isinstance(error, _disk.FileInUse):
                    file.save_after_error()
            if file.is_begun:
                error.add_note(f"Finished runs are in {path}; the same command goes on from there.")
            raise
        finally:
            file.close_journal()
