"""A sweep's file with its journal: reading them, going on from them, and keeping them up to date.

Saving costs in proportion to what is new. New runs are appended to the journal, and the file
itself is written again only now and then.
"""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import xarray as xr

from .._errors import InputError
from . import _disk, _journal
from ._dataset import (
    FORMAT_VERSION,
    SETTINGS_ID,
    decoded,
    encoded,
    require_stream,
    results_of,
    upgraded,
    with_meant_values,
    without_failed_runs,
)
from ._design import Design
from ._precision import REACHED_CAP, UNFINISHED, unfinished
from ._results import EveryRun, NewRuns, Results
from ._summary import empty_results

# A few new runs are held in memory for a moment, so that a short job writes its file only once.
_FEW_RUNS = 2**21
_SECONDS_TO_FIRST_SAVE = 1.0
_SECONDS_BETWEEN_SAVES = 10.0
_IDLE_SAVING_SHARE = 0.03  # of the time, at most
_SMALL_FILE = 2**24  # bytes that cost little to write again

# Checks the functions that are asked for against stored results, as `Replay.recognised` does.
Recognise = Callable[[Design, Results], Design]


class Stored(NamedTuple):
    """What is on the disk.

    Attributes:
        results: The runs of the file and of its journal.
        additions: The file's attributes, and the variables that a user has added.
        notes: The attributes that a user has given to our variables.
        format_version: That of the file.
        is_behind: Whether the file itself lacks some of the results.
    """

    results: Results
    additions: xr.Dataset
    notes: dict[str, dict[str, str]]
    format_version: int
    is_behind: bool


def read(path: Path) -> Stored:
    """Read a sweep's file of any format, with the runs that are so far only in its journal."""
    with _disk.opened(path) as raw:
        data = upgraded(raw, str(path))
        format_version = int(raw.attrs["format_version"])
        results = results_of(data, str(path))
        ours = [name for name in _variable_names(results) if name in data.variables]
        additions = data.drop_vars(ours).load()
        notes = {name: dict(data[name].attrs) for name in ours}
    for attrs in notes.values():
        attrs.pop("_FillValue", None)

    readers = {_journal.title(results): _journal.new_runs}
    is_behind = False
    with contextlib.suppress(FileNotFoundError), _disk.beside(path, ".journal").open("rb") as log:
        if format_version == 1:
            readers[_journal.format_1_title(results)] = _journal.format_1_runs
        records = _journal.records(log)
        title = next(records, b"")
        if title in readers:
            for record in records:
                results.add(readers[title](record, results.design))
                is_behind = True
    if is_behind and format_version == 2 and not results.design.summary:
        results = results_of(without_failed_runs(encoded(results), results.design), str(path))
    return Stored(results, additions, notes, format_version, is_behind)


def _variable_names(results: Results) -> list[str]:
    """List the variables that a sweep may write, as against those that a user adds."""
    design = results.design
    names = [*design.cells.values, *results.arrays, *results.statistic_names()]
    if design.half_widths:
        names += [REACHED_CAP, UNFINISHED]
    return [*names, "runs_done", "runs_failed", SETTINGS_ID, "bin" if design.summary else "run"]


def load(sweep: xr.Dataset | _disk.FileName) -> tuple[xr.Dataset, str]:
    """Open a sweep to look at, from a Dataset or a file of any format.

    Returns:
        The Dataset, and what an error should call it.
    """
    if isinstance(sweep, xr.Dataset):
        data = upgraded(sweep, "This Dataset")
        if data is not sweep:  # an upgrade may have marked runs as missing
            data = decoded(data)
        return data, "This Dataset"
    path = _disk.as_path(sweep)
    if _disk.beside(path, ".journal").exists():
        stored = read(path)
        data = encoded(stored.results).assign(stored.additions.data_vars)
        return decoded(data.assign_attrs(stored.additions.attrs)), str(path)
    with _disk.opened(path) as raw:
        data = upgraded(raw, str(path))
        if "bin" in data.dims:  # the histogram is most of the file, and only growing needs it
            data = data.drop_vars("histogram")
        return decoded(data), str(path)


def _grown(path: Path, results: Results, asked: Design) -> Design:
    """Enlarge a file's design by what is asked for, or refuse if they are not of one sweep."""
    stored = results.design
    differences = stored.differences(asked)
    least_runs = stored.runs
    if stored.half_widths and asked.half_widths:  # `runs` is then only a cap
        least_runs = results.done.max()
    if stored.summary and asked.runs < least_runs:  # a summary cannot be cut back
        differences.append(f"runs is {stored.runs} there and {asked.runs} here")
    if reason := _why_not_its_precision(stored, asked):
        there = stored.describe_precision()
        here = asked.describe_precision()
        differences.append(f"the precision is {there} there and {here} here, and {reason}")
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
    return dataclasses.replace(stored, half_widths=stored.finest_with(asked))


def _why_not_its_precision(stored: Design, asked: Design) -> str:
    """Say why a file cannot give what a fresh sweep to the asked precision would, if it cannot."""
    if stored.part is not None and bool(stored.half_widths) != bool(asked.half_widths):
        return "a part has whole cells only if it has a precision"
    if not stored.summary or not asked.half_widths:
        return ""
    if stored.half_widths.keys() != asked.half_widths.keys():
        return "a summary keeps what a precision needs only for the outputs that it began with"
    if stored.finest_with(asked) != asked.half_widths:
        return "a summary cannot give fewer runs"
    return ""


def _require_room_for_additions(
    path: Path, additions: xr.Dataset, before: Results, after: Results
) -> None:
    """Refuse to grow if a variable that a user has added would no longer fit its dimensions."""
    old = before.design.cells
    new = after.design.cells
    changed = {
        name if old.is_grid else "row"
        for name, values in old.values.items()
        if not np.array_equal(values, new.values[name])
    }
    for name, layout in before.layouts.items():
        sizes = zip(layout.dims, layout.shape, after.layouts[name].shape, strict=True)
        changed |= {dim for dim, was, now in sizes if was != now}
    if "run" in additions.dims and isinstance(before, EveryRun) and isinstance(after, EveryRun):
        may_widen = after.width < after.design.runs and unfinished(after).any()
        if may_widen or before.width != after.width:
            changed.add("run")
    taken = _variable_names(after)
    for name, variable in additions.variables.items():
        if name in taken or changed.intersection(variable.dims):
            raise InputError(
                f"{path} has the added variable {name!r}, which would not fit the grown sweep. "
                "The file was left as it is. Move that variable to another file."
            )


def _is_mostly_gaps(results: Results) -> bool:
    """Whether it is a part, or its cells have stopped far short of the longest."""
    if isinstance(results, EveryRun) and results.design.half_widths:
        return bool(4 * results.done.mean() < results.width)
    return results.design.part is not None


class Writer:
    """The one writer of a file.

    New runs go to the journal, which continues one state of the file. The file is written again
    at the end, when the journal has grown to its size, and when no runs have come for a while.

    Args:
        path: The file, which need not exist.
        asked: The sweep that is asked for.
        recognise: Checks a user's functions against the file. Without it, their fingerprints must
            be equal.

    Attributes:
        results: The file's runs, with room for the cells and the runs that it lacks.
    """

    def __init__(self, path: Path, asked: Design, recognise: Recognise | None) -> None:
        self._path = path
        self._asked = asked
        self._journal_path = _disk.beside(path, ".journal")
        self._log: BinaryIO | None = None
        self._turn = threading.RLock()  # with the thread that saves while the engine waits
        self._first_run_at = math.inf
        self._last_run_at = math.inf
        self._saved_at = time.monotonic()
        self._saving_took = 0.0
        self._resume(recognise)

    def _resume(self, recognise: Recognise | None) -> None:
        """Take up what is on the disk, and match it with what is asked for. Nothing is written."""
        self._is_torn = False  # whether `results` has taken in only some of a block
        self._is_outdated = False  # whether the file needs writing before a journal can continue it
        if self._path.exists():
            self._stored = self._matched(recognise)
        else:
            results = empty_results(self._asked)
            self._stored = Stored(results, xr.Dataset(), {}, FORMAT_VERSION, is_behind=True)
        self.results = self._stored.results
        self._is_behind = self._stored.is_behind
        lacking = self.results.design.run_range[1] - self.results.next_run
        self._lacks_few = lacking.sum() < _FEW_RUNS
        if self._is_behind:
            self.require_writable()

    def _matched(self, recognise: Recognise | None) -> Stored:
        """Read the file, and lay out its runs in a design that includes what is asked for."""
        path = self._path
        try:
            stored = read(path)
        except InputError as error:
            raise InputError(f"{error} It was left as it is; write to another file.") from None
        require_stream(self._asked.stream, stored.additions, str(path))
        before = stored.results
        if stored.format_version == 1:
            before.design = with_meant_values(before.design)

        as_read = before.design
        if recognise is not None:
            self._asked = recognise(self._asked, before)
            before.design = as_read.with_fingerprints_of(self._asked)
        self._is_outdated = stored.format_version < FORMAT_VERSION or before.design != as_read

        results = before.moved_to(_grown(path, before, self._asked))
        _require_room_for_additions(path, stored.additions, before, results)
        is_behind = stored.is_behind or results is not before
        # `merge` has no code to replay, so even a finished part records that it was recognised.
        if as_read.part is not None and as_read.differences(before.design):
            is_behind = True
        return stored._replace(results=results, is_behind=is_behind)

    @property
    def is_format_1(self) -> bool:
        return self._stored.format_version == 1

    @property
    def has_new_runs(self) -> bool:
        return self._first_run_at < math.inf

    def require_writable(self) -> None:
        """Refuse a file that is read-only, or that holds something which writing would lose."""
        _disk.require_writable(self._path)
        if self._path.exists() and (groups := _disk.groups_in(self._path)):
            raise InputError(
                f"{self._path} has the added group {groups[0]!r}, which would be lost. The file "
                "was left as it is. Move that group to another file."
            )

    def add(self, new: NewRuns) -> None:
        """Take in a block of runs, and see that it reaches the disk."""
        with self._turn:
            now = time.monotonic()
            if self._is_outdated and not self.has_new_runs:
                self._is_behind = True
            self._first_run_at = min(self._first_run_at, now)
            self._last_run_at = now
            is_early = now < self._first_run_at + _SECONDS_TO_FIRST_SAVE
            may_wait = is_early and self._is_behind and self._lacks_few
            if self._log is None and not may_wait:
                self._begin_journal()

            self._is_behind = True
            self._is_torn = True
            self.results.add(new)
            if self._log is not None:
                _journal.append(self._log, self.results.design, new)
            self._is_torn = False

            is_long = self._log is not None and self._log.tell() + _SMALL_FILE > self.results.nbytes
            if is_long and now > self._saved_at + _SECONDS_BETWEEN_SAVES:
                with contextlib.suppress(_disk.FileInUse):  # the journal holds the runs meanwhile
                    self.save()

    def _begin_journal(self) -> None:
        self.save()
        self._log = _disk.create_like(self._journal_path, self._path)
        _journal.write_record(self._log, _journal.title(self.results))

    def mark_outdated(self) -> None:
        """Note that `results` has gained something that no journal can hold."""
        self._is_outdated = True

    def take_from(self, other: Results) -> None:
        """Take in the cells in which another sweep of the same settings has got further."""
        self.require_writable()
        self.results.take_from(other)
        self._is_behind = True

    def save(self) -> None:
        """Bring the file up to date, and only then drop the journal."""
        began = time.monotonic()
        self._saved_at = began
        if self._is_behind:
            compress = _is_mostly_gaps(self.results)
            _disk.write_netcdf(self._path, self._with_additions(), compress)
            self._is_behind = False
            self._saved_at = time.monotonic()
            self._saving_took = self._saved_at - began
        self.close_journal()
        with contextlib.suppress(OSError):  # in use or read-only; its title no longer matches
            self._journal_path.unlink(missing_ok=True)

    def _with_additions(self) -> xr.Dataset:
        """Encode the results, with all that a user had added to the file."""
        data = encoded(self.results)
        additions = self._stored.additions
        for name in self._stored.notes.keys() & data.variables.keys():
            data.variables[name].attrs.update(self._stored.notes[name])
        data = data.assign(additions.data_vars).assign_coords(additions.coords)
        data.attrs |= {n: v for n, v in additions.attrs.items() if n not in data.attrs}
        return data

    def save_after_error(self) -> None:
        """Save the runs that are known to be whole."""
        self.close_journal()
        if self._is_torn:  # stopped halfway through a block, so only the disk can be trusted
            self.results.arrays.clear()
            self._resume(lambda asked, _: asked)  # its functions have been recognised already
        if self.has_new_runs:
            self.save()

    def close_journal(self) -> None:
        if self._log is not None:
            with contextlib.suppress(OSError):  # a full disk, which has been reported already
                self._log.close()
            self._log = None

    @contextlib.contextmanager
    def saving_when_idle(self) -> Iterator[None]:
        """Save from another thread when no runs come, as while a cluster has no workers."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(0.25):
                with self._turn, contextlib.suppress(OSError, InputError):  # the next save tells
                    if self._is_idle() and self._is_behind and not self._is_torn:
                        self.save()

        watcher = threading.Thread(target=watch, name="nklandscape-saver", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()

    def _is_idle(self) -> bool:
        patience = _SECONDS_TO_FIRST_SAVE
        if self._log is not None:  # the runs are safe, so saving may take only a little of the time
            patience = max(_SECONDS_BETWEEN_SAVES, self._saving_took / _IDLE_SAVING_SHARE)
        return time.monotonic() > max(self._last_run_at, self._saved_at) + patience


@contextlib.contextmanager
def writing(
    out: _disk.FileName, asked: Design, recognise: Recognise | None = None
) -> Iterator[Writer]:
    """Lock a file, take up the runs that it has, and save it however the block ends."""
    path = _disk.as_path(out)
    _disk.require_sweep_name(path)
    with _disk.locked(path):
        writer = Writer(path, asked, recognise)
        try:
            with writer.saving_when_idle():
                yield writer
            writer.save()
        except BaseException as error:
            with contextlib.suppress(OSError, InputError):  # then the journal stays
                if not isinstance(error, _disk.FileInUse):
                    writer.save_after_error()
            if path.exists() and writer.results.done.any():
                error.add_note(f"Finished runs are in {path}; the same command goes on from there.")
            raise
        finally:
            writer.close_journal()
