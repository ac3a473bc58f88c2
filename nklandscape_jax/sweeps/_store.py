"""A sweep's file. It is always whole: each version is written beside it and then renamed."""

import contextlib
import io
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import filelock
import numpy as np
import xarray as xr

from .._errors import InputError
from ..engine._stream import random_stream
from . import _journal
from ._dataset import settings, to_dataset, to_tally
from ._design import Design
from ._tally import Tally

_SECONDS_BETWEEN_SAVES = 10
_SAVING_SHARE = 0.03  # of the time, at most


def _beside(path: Path, suffix: str) -> Path:
    path = path.resolve()
    return path.with_name(path.name + suffix)


def _read(path: Path) -> xr.Dataset:
    with path.open("rb") as file:  # an open file survives a writer's rename, and takes no lock
        try:
            return xr.load_dataset(file, engine="h5netcdf", phony_dims="sort")
        except (OSError, ValueError, KeyError, RuntimeError):
            raise InputError(f"{path} is not a sweep of nklandscape-jax, or is damaged.") from None


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """A sweep's file, with any runs that are so far only in its journal."""
    path = Path(path)
    data, journal = _read(path), _beside(path, ".journal")
    if not journal.exists():
        return data
    tally = to_tally(data, str(path))
    _journal.replay(journal, tally)
    return to_dataset(tally).assign_attrs(data.attrs)


def require_same_stream(data: xr.Dataset, name: str) -> None:
    if data.attrs.get("random_stream") != random_stream():
        raise InputError(
            f"{name} was made under JAX {data.attrs.get('jax_version')} with another random stream "
            "than this JAX gives, so the same seed would draw other problems. Use that JAX and its "
            "jax_default_prng_impl, or begin a new sweep in another file."
        )


def _require_same_settings(stored: Design, asked: Design, path: Path) -> None:
    old, new = ({**settings(design), **design.fixed} for design in (stored, asked))
    if stored.summary and asked.runs < stored.runs:  # a summary cannot be cut back
        old["runs"], new["runs"] = stored.runs, asked.runs
    differences = [
        f"{name} is {old.get(name, 'not set')} there and {new.get(name, 'not set')} here"
        for name in {**old, **new}
        if old.get(name) != new.get(name)
    ]
    if differences:
        raise InputError(
            f"{path} holds another sweep: {'; '.join(differences)}. "
            "Use the same settings to go on with it, or write to another file."
        )


class Store:
    """The one writer of a file. `tally` holds what was asked for and what was there before."""

    def __init__(self, path: Path, asked: Design) -> None:
        self.path, self._log = path, None
        self._journal = _beside(path, ".journal")
        self.tally, changed = Tally(asked), True
        if path.exists():
            stored, replayed = self._recover()
            _require_same_settings(stored.design, asked, path)
            # The file keeps its order of values unless it has to grow.
            grows = stored.design.including(asked) != stored.design
            self.tally = stored.moved_to(asked.including(stored.design)) if grows else stored
            changed = grows or replayed
        self._unsaved, self._due = changed, time.monotonic() + _SECONDS_BETWEEN_SAVES

    def _recover(self) -> tuple[Tally, bool]:
        try:
            data = _read(self.path)
            tally = to_tally(data, str(self.path))
        except InputError as error:
            raise InputError(f"{error} It was left as it is; write to another file.") from None
        require_same_stream(data, str(self.path))
        return tally, _journal.replay(self._journal, tally) > 0

    def add(self, cell: int, results: dict[str, np.ndarray]) -> None:
        """Runs reach the journal before the tally."""
        log = self._log or self._open_journal()
        log.write(_journal.entry(self.tally, cell, results))
        log.flush()
        self._unsaved = True
        self.tally.add(cell, results)
        if time.monotonic() > self._due:
            self.save()

    def _open_journal(self) -> BinaryIO:
        self.save()
        self._log = self._journal.open("wb")
        self._log.write(_journal.opening(self.tally))
        return self._log

    def close_journal(self) -> None:
        if self._log is not None:
            with contextlib.suppress(OSError):  # a full disk, which has been reported already
                self._log.close()
            self._log = None

    def save(self) -> None:
        """Bring the file up to date, and only then drop the journal."""
        began = time.monotonic()
        if self._unsaved:
            _replace(self.path.resolve(), to_dataset(self.tally))
        self.close_journal()
        self._journal.unlink(missing_ok=True)
        wait = max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - began) / _SAVING_SHARE)
        self._unsaved, self._due = False, time.monotonic() + wait

    def save_after_interrupt(self) -> None:
        """The tally may have been caught halfway through an update, so the disk's is used."""
        self.close_journal()
        if self.path.exists():
            self.tally, self._unsaved = self._recover()
            self.save()


def _replace(path: Path, data: xr.Dataset) -> None:
    # HDF5 does not survive a failed write, so the file is built in memory.
    image = io.BytesIO()
    packed = {"histogram": {"zlib": True, "complevel": 1}} if "histogram" in data else {}
    data.to_netcdf(image, engine="h5netcdf", encoding=packed)
    draft = _beside(path, ".draft")
    try:
        with draft.open("wb") as file:
            file.write(image.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(path: Path, asked: Design) -> Iterator[Store]:
    """Lock the file, and save it however the block ends."""
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{path} cannot be written: name a file in a folder that exists.")
    lock = filelock.FileLock(_beside(path, ".lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another sweep is writing {path}. Wait for it to end, or write to another file."
        ) from None
    store = None
    try:
        store = Store(path, asked)
        store.save()
        yield store
        store.save()
    except KeyboardInterrupt as interrupt:
        if store is not None:
            store.save_after_interrupt()
        interrupt.add_note(f"Finished runs are in {path}; the same command goes on from there.")
        raise
    except OSError as error:
        advice = "Finished runs are kept; once that is mended, the same command goes on."
        raise OSError(error.errno, f"{error.strerror or error}. {advice}", str(path)) from error
    finally:
        if store is not None:
            store.close_journal()
        # Removed while still held: filelock rejects a lock on a file that has been unlinked.
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()
