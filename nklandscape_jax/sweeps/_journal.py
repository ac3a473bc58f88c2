"""An append-only log of the runs finished since a sweep's file was last written.

A record is its length and CRC-32, as two little-endian uint32, then its bytes. The first record
names the format version and the state of the file that the log continues. Each later one is a
cell's next runs: the cell and the count as two int64, then each field's values. Reading stops at
the first record that a crash or a full disk has torn.
"""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ._tally import Tally, field_types

_FRAME, _SPAN = struct.Struct("<II"), struct.Struct("<qq")


def _framed(payload: bytes) -> bytes:
    return _FRAME.pack(len(payload), zlib.crc32(payload)) + payload


def _title(tally: Tally) -> bytes:
    """A log whose runs the file has already taken in no longer matches it, and is ignored."""
    design = tally.design
    state = repr(
        (
            sorted((name, float(value)) for name, value in design.fixed.items()),
            [(name, [float(v) for v in values]) for name, values in design.values.items()],
            (design.is_grid, design.runs, design.seed, design.start, design.method),
            (design.summary, design.float64),
        )
    )
    digest = hashlib.sha256(state.encode() + tally.done.astype("<i8").tobytes()).digest()
    return b"nklandscape-jax journal 1\n" + digest


def opening(tally: Tally) -> bytes:
    return _framed(_title(tally))


def entry(tally: Tally, cell: int, results: dict[str, np.ndarray]) -> bytes:
    types = field_types(tally.design)
    fields = [results[name].astype(t.newbyteorder("<")).tobytes() for name, t in types.items()]
    return _framed(_SPAN.pack(cell, len(results["performance"])) + b"".join(fields))


def _records(path: Path) -> Iterator[bytes]:
    try:
        log = memoryview(path.read_bytes())
    except FileNotFoundError:
        return
    while len(log) >= _FRAME.size:
        length, checksum = _FRAME.unpack_from(log)
        payload, log = bytes(log[_FRAME.size :][:length]), log[_FRAME.size + length :]
        if not payload or len(payload) < length or zlib.crc32(payload) != checksum:
            return
        yield payload


def replay(path: Path, tally: Tally) -> int:
    """Add the log's runs to the tally that it continues. Returns the number of entries."""
    records, entries = _records(path), 0
    if next(records, None) != _title(tally):
        return 0
    for record in records:
        (cell, count), offset, results = _SPAN.unpack_from(record), _SPAN.size, {}
        for name, dtype in field_types(tally.design).items():
            results[name] = np.frombuffer(record, dtype.newbyteorder("<"), count, offset)
            offset += count * dtype.itemsize
        tally.add(cell, results)
        entries += 1
    return entries
