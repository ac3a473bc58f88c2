"""Keeping a sweep's file and its journal up to date, at a cost in proportion to what is new."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..._errors import InputError
from ..design._design import Design
from ..results._dataset import encoded
from ..results._results import NewRuns, Results
from . import _disk, _journal
from ._resume import Comparable, resume

# A few new runs are held in memory for a moment, so that a short job writes its file only once.
_FEW_RUNS, _SECONDS_TO_FIRST_SAVE = 2**21, 1.0
_SECONDS_BETWEEN_SAVES = 10.0
_IDLE_SAVING_SHARE = 0.03  # of the time, at most
_SMALL_FILE = 2**24  # bytes that cost little to write again


class Writer:
    """The one writer of a file. `results` holds the cells that were asked for and those before.

    New runs go to the journal, which continues one state of the file. The file is written again
    at the end, when the journal has grown to its size, and when no runs have come for a while.
    """

    def __init__(self, path: Path, asked: Design, comparable: Comparable | None) -> None:
        self._path, self._asked, self._comparable = path, asked, comparable
        self._journal = _disk.beside(path, ".journal")
        self._log: BinaryIO | None = None
        self._turn = threading.RLock()  # with the thread that saves while the engine waits
        self._first_run_at = self._last_run_at = math.inf
        self._saved_at, self._saving_took = time.monotonic(), 0.0
        self._resume()

    def _resume(self) -> None:
        self._stored = resume(self._path, self._asked, self._comparable)
        self.results, self.is_format_1 = self._stored.results, self._stored.is_format_1
        self._is_behind, self._is_torn = self._stored.is_behind, False
        self._lacks_few = (
            self.results.design.run_range[1] - self.results.next_run
        ).sum() < _FEW_RUNS
        if self._is_behind:
            self.require_writable()

    @property
    def has_new_runs(self) -> bool:
        return self._first_run_at < math.inf

    def require_writable(self) -> None:
        _disk.require_writable(self._path)
        if self._path.exists() and (groups := _disk.groups_in(self._path)):
            raise InputError(
                f"{self._path} has the added group {groups[0]!r}, which would be lost. The file "
                "was left as it is. Move that group to another file."
            )

    def add(self, new: NewRuns) -> None:
        with self._turn:
            now = time.monotonic()
            self._is_behind |= self.is_format_1 and not self.has_new_runs
            self._first_run_at, self._last_run_at = min(self._first_run_at, now), now
            is_early = now < self._first_run_at + _SECONDS_TO_FIRST_SAVE
            if self._log is None and not (is_early and self._is_behind and self._lacks_few):
                self.save()
                self._log = _disk.create_like(self._journal, self._path)
                _journal.write_record(self._log, _journal.title(self.results))

            self._is_torn = self._is_behind = True
            self.results.add(new)
            if self._log is not None:
                _journal.append(self._log, self.results.design, new)
            self._is_torn = False

            is_long = self._log is not None and self._log.tell() + _SMALL_FILE > self.results.nbytes
            if is_long and now > self._saved_at + _SECONDS_BETWEEN_SAVES:
                with contextlib.suppress(_disk.FileInUse):  # the journal holds the runs meanwhile
                    self.save()

    def take_from(self, other: Results) -> None:
        self.require_writable()
        self.results.take_from(other)
        self._is_behind = True

    def save(self) -> None:
        """Bring the file up to date, and only then drop the journal."""
        began = self._saved_at = time.monotonic()
        if self._is_behind:
            data, additions = encoded(self.results), self._stored.additions
            for name in self._stored.notes.keys() & data.variables.keys():
                data.variables[name].attrs.update(self._stored.notes[name])
            data = data.assign(additions.data_vars).assign_coords(additions.coords)
            data.attrs |= {n: v for n, v in additions.attrs.items() if n not in data.attrs}
            is_part = self.results.design.part is not None  # and so mostly gaps
            _disk.write_netcdf(self._path, data, compress=is_part)
            self._is_behind, self._saved_at = False, time.monotonic()
            self._saving_took = self._saved_at - began
        self.close_journal()
        with contextlib.suppress(OSError):  # in use or read-only; its title no longer matches
            self._journal.unlink(missing_ok=True)

    def save_after_error(self) -> None:
        self.close_journal()
        if self._is_torn:  # stopped halfway through a block, so only the disk can be trusted
            self.results.arrays.clear()
            self._resume()
        if self.has_new_runs:
            self.save()

    def close_journal(self) -> None:
        if self._log is not None:
            with contextlib.suppress(OSError):  # a full disk, which has been reported already
                self._log.close()
            self._log = None

    @contextlib.contextmanager
    def saving_when_idle(self) -> Iterator[None]:
        """A sweep may wait hours for a cluster's workers, and the file should show all it has."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(0.25):
                with self._turn, contextlib.suppress(OSError, InputError):  # the next save tells
                    patience = max(_SECONDS_BETWEEN_SAVES, self._saving_took / _IDLE_SAVING_SHARE)
                    patience = _SECONDS_TO_FIRST_SAVE if self._log is None else patience
                    is_idle = time.monotonic() > max(self._last_run_at, self._saved_at) + patience
                    if is_idle and self._is_behind and not self._is_torn:
                        self.save()

        watcher = threading.Thread(target=watch, name="nklandscape-saver", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()


@contextlib.contextmanager
def writing(
    out: _disk.FileName, asked: Design, comparable: Comparable | None = None
) -> Iterator[Writer]:
    """Lock a file, take up the runs that it has, and save it however the block ends."""
    path = _disk.as_path(out)
    _disk.require_sweep_name(path)
    with _disk.locked(path):
        writer = Writer(path, asked, comparable)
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
