"""An append-only log of the runs that have finished since a sweep's file was last written.

A record is its length and CRC-32, as two little-endian uint32, then its bytes. The first record
names the format version and the state of the file that the log continues. Each later one is a
line of JSON, then its cells and their counts of runs as int32, then each result's values. Reading
stops at the first record that a crash or a full disk has torn.
"""

import hashlib
import json
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..design._design import Design
from ..results._dataset import settings_ids
from ..results._results import NewRuns, Results

_FRAME = struct.Struct("<II")
_INDEX = np.dtype("<i4")


def title(results: Results) -> bytes:
    """A log whose runs the file has already taken in no longer matches it, and is ignored."""
    design = results.design
    digest = hashlib.sha256(json.dumps([settings_ids(design), design.runs]).encode())
    for name, values in design.cells.values.items():
        is_text = values.dtype.kind == "U"
        digest.update(name.encode())
        digest.update(
            json.dumps(values.tolist()).encode() if is_text else values.astype("<f8").data
        )
    digest.update(results.done.astype("<i8").data)
    return b"nklandscape-jax journal 2\n" + digest.digest()


def write_record(log: BinaryIO, *pieces: bytes | memoryview) -> None:
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    log.writelines([_FRAME.pack(sum(map(len, pieces)), checksum), *pieces])
    log.flush()


def append(log: BinaryIO, design: Design, new: NewRuns) -> None:
    heading = {"cells": len(new.cells), "draws": new.draws, "results": list(new.results)}
    arrays = [np.stack([new.cells, new.counts]).astype(_INDEX)]
    arrays += [np.ascontiguousarray(v, stored_type(design, n)) for n, v in new.results.items()]
    pieces = (array.reshape(-1).view(np.uint8).data for array in arrays)
    write_record(log, json.dumps(heading).encode() + b"\n", *pieces)


def stored_type(design: Design, output: str) -> np.dtype:
    return np.dtype(design.outputs[output].dtype).newbyteorder("<")


def records(log: BinaryIO) -> Iterator[bytes]:
    end = log.seek(0, 2)
    log.seek(0)
    while len(frame := log.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= end - log.tell() or zlib.crc32(record := log.read(length)) != checksum:
            return
        yield record


def new_runs(record: bytes, design: Design) -> NewRuns:
    offset = record.index(b"\n") + 1
    heading = json.loads(record[:offset])
    index = np.frombuffer(record, _INDEX, 2 * heading["cells"], offset)
    cells, counts = index.reshape(2, -1).astype(np.int64)
    offset, results = offset + index.nbytes, {}
    for name in heading["results"]:
        shape = (int(counts.sum()), *design.outputs[name].shape)
        values = np.frombuffer(record, stored_type(design, name), math.prod(shape), offset)
        offset, results[name] = offset + values.nbytes, values.reshape(shape)
    return NewRuns(cells, counts, results, heading["draws"])
