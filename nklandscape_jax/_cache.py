"""The folder in which compiled programs are kept between processes.

An entry is machine code, so it is loaded only from a folder that no other user can write to, and
only if its checksum holds. Its name is a digest of all that the code depends on. Entries are
written whole or not at all, and any may be deleted at any time, so processes need no lock.
"""

import contextlib
import copyreg
import functools
import hashlib
import os
import pickle
import platform
import stat
import tempfile
import threading
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from ._machine import cache_folder

SWITCH = "NKLANDSCAPE_CACHE"  # 0 in the environment turns it off
MOST_BYTES = 2**28

_FORMAT = b"nklandscape-jax program 1\n"
_PACKAGE = Path(__file__).parent
_IMPORTED_AT = time.time()
_JAX_CACHE = threading.local()  # whether JAX's own cache, if the user has it on, had a program


def load_program(description: str, devices: Sequence[Any]) -> Compiled | None:
    """Load the program that was stored under a description onto some devices, if there is one."""
    entry = read_entry(description)
    if entry is None:
        return None
    try:
        return serialize_executable.deserialize_and_load(
            *pickle.loads(entry), backend=devices[0].client, execution_devices=devices
        )
    except Exception:  # whatever JAX finds wrong with it, compiling again is right
        return None


def compile_and_store(description: str, lowered: Lowered, options: dict[str, Any]) -> Compiled:
    """Compile a program with XLA's options, and store it unless the description is empty."""
    _JAX_CACHE.was_hit = False
    try:
        compiled = lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if "compile option" not in str(error):
            raise
        compiled = lowered.compile()  # this release of XLA lacks one of them

    # A program that XLA has loaded would be written out without its code, and then fail to run.
    if description and not _JAX_CACHE.was_hit:
        with contextlib.suppress(Exception):  # some devices' programs cannot be written out
            write_entry(description, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def _note_event(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _JAX_CACHE.was_hit = True


jax.monitoring.register_event_listener(_note_event)


# Entries, as bytes


def read_entry(description: str) -> bytes | None:
    """Read what was stored under a description. Return None if it is missing or damaged."""
    path = _path(description)
    if path is None:
        return None
    try:
        entry = path.read_bytes()
    except OSError:
        return None
    packed = entry[len(_header(path, b"")) :]
    if not entry.startswith(_header(path, packed)):
        return None
    with contextlib.suppress(OSError):
        path.touch()  # which marks it as used
    return zlib.decompress(packed)


def write_entry(description: str, content: bytes) -> None:
    """Store some bytes under a description, if there is a place for them."""
    path = _path(description)
    if path is None:
        return
    packed = zlib.compress(content, level=1)
    with contextlib.suppress(OSError):
        handle, partial = tempfile.mkstemp(dir=path.parent)
        with open(handle, "wb") as file:
            file.write(_header(path, packed) + packed)
        os.replace(partial, path)
    _trim(path.parent)


def is_on() -> bool:
    """Whether anything can be stored."""
    return _folder() is not None and _types_survive_pickling() and not _jax_is_patched()


@functools.cache
def _types_survive_pickling() -> bool:
    """Whether the results of a loaded program will have types that JAX takes for its own.

    From JAX 0.11 on, a type holds a singleton of which pickle would make a second. `jax.grad` of
    such a result then fails, so pickle is told to store the singleton by its name.
    """
    like = jax.typeof(jax.ShapeDtypeStruct((2,), np.float32))
    layout = type(getattr(like, "layout", None))
    if layout.__name__ == "AutoLayoutSingleton":
        copyreg.pickle(layout, lambda _: "AutoLayout")
    try:
        return pickle.loads(pickle.dumps(like)) == like
    except Exception:  # then no program can be stored either
        return False


def _jax_is_patched() -> bool:
    """Whether a function of JAX's has been replaced, as to imitate another device's arithmetic."""
    homes = tuple(os.path.dirname(str(library.__file__)) for library in (jax, np))
    for module in (jax.numpy, jax.lax, jax.nn, jax.random):
        for value in list(vars(module).values()):
            if isinstance(value, FunctionType) and not value.__code__.co_filename.startswith(homes):
                return True
    return False


def _header(path: Path, packed: bytes) -> bytes:
    """The format and a checksum. That covers the name, so one entry cannot pass for another."""
    return _FORMAT + hashlib.sha256(path.name.encode() + packed).digest()


def _path(description: str) -> Path | None:
    folder = _folder()
    if folder is None:
        return None
    whole = f"{_FORMAT} {_source_digest()} {_processor()} {description}"
    return folder / hashlib.sha256(whole.encode()).hexdigest()


def _folder() -> Path | None:
    """The folder of entries; None if it is turned off, cannot be made, or is not private."""
    is_wanted = jax.config.jax_enable_compilation_cache  # pyright: ignore
    if not is_wanted or os.environ.get(SWITCH) == "0" or _source_digest() is None:
        return None
    folder = _place()
    if folder is None:
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    if not hasattr(os, "getuid"):  # Windows, where a user's own folders are private
        return folder
    is_private = status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if is_private and stat.S_ISDIR(status.st_mode):
        return folder
    return None


def _place() -> Path | None:
    """Choose the folder: in JAX's own cache if that is local, or else in the user's."""
    chosen = jax.config.jax_compilation_cache_dir  # pyright: ignore
    if chosen and "://" not in str(chosen):  # which several users may share
        user = os.getuid() if hasattr(os, "getuid") else 0
        return Path(chosen) / f"nklandscape-jax-{user}"
    parent = cache_folder()
    return None if parent is None else parent / "programs"


def _trim(folder: Path) -> None:
    """Delete the files that were used longest ago, until the rest are within `MOST_BYTES`."""
    files = []
    for path in folder.glob("*"):
        with contextlib.suppress(OSError):  # another process may have deleted it
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


@functools.cache
def _source_digest() -> str | None:
    """Digest the package's source. None if the files may not be the code that is running."""
    paths = sorted(_PACKAGE.rglob("*.py"))
    digest = hashlib.sha256()
    try:
        for path in paths:
            digest.update(path.read_bytes())
            if path.stat().st_mtime > _IMPORTED_AT:
                return None
    except OSError:
        return None
    return digest.hexdigest() if paths else None


@functools.cache
def _processor() -> str:
    """Name the processor and its features, or where the system will not say, this very machine."""
    telling = ("model name", "flags", "Features", "CPU implementer", "CPU part")
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        if found := {line for line in lines if line.startswith(telling)}:
            return "".join(sorted(found))
    return f"{platform.node()} {platform.machine()} {platform.processor()}"
