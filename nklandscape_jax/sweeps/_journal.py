"""An append-only log of the runs that have finished since a sweep's file was last written.

A record is its length and CRC-32, as two little-endian uint32, then its bytes. The first record
names the format version and the state of the file that the log continues. Each later one is a
line of JSON, then its cells and their counts of runs as int32, then each result's values. Reading
stops at the first record that a crash or a full disk has torn.
"""

import hashlib
import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ._dataset import UNRECORDED, settings_ids
from ._design import Design
from ._results import NewRuns, Results

_FRAME = struct.Struct("<II")
_INDEX = np.dtype("<i4")
_CELL_AND_COUNT = struct.Struct("<qq")  # which begin a record of format 1


def title(results: Results) -> bytes:
    """Make the first record, which names the state of the file that the log continues.

    A log whose runs the file has already taken in no longer matches it, and is ignored. The
    journal's own version is still 2, as the later formats changed nothing in it.
    """
    design = results.design
    digest = hashlib.sha256(json.dumps([settings_ids(design), design.runs]).encode())
    for name, values in design.cells.values.items():
        digest.update(name.encode())
        if values.dtype.kind == "U":
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(values.astype("<f8").data)
    digest.update(results.done.astype("<i8").data)
    return b"nklandscape-jax journal 2\n" + digest.digest()


def write_record(log: BinaryIO, *pieces: bytes | memoryview) -> None:
    """Write the pieces as one record, without joining them in memory."""
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    log.writelines([_FRAME.pack(sum(map(len, pieces)), checksum), *pieces])
    log.flush()


def append(log: BinaryIO, design: Design, new: NewRuns) -> None:
    """Write a block of runs as a record."""
    heading = {"cells": len(new.cells), "draws": new.draws, "results": list(new.results)}
    arrays = [np.stack([new.cells, new.counts]).astype(_INDEX)]
    arrays += [np.ascontiguousarray(v, stored_type(design, n)) for n, v in new.results.items()]
    pieces = (array.reshape(-1).view(np.uint8).data for array in arrays)
    write_record(log, json.dumps(heading).encode() + b"\n", *pieces)


def stored_type(design: Design, output: str) -> np.dtype:
    return np.dtype(design.outputs[output].dtype).newbyteorder("<")


def records(log: BinaryIO) -> Iterator[bytes]:
    """Read the records from the beginning, up to the first that is torn."""
    end = log.seek(0, os.SEEK_END)
    log.seek(0)
    while len(frame := log.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= end - log.tell():
            return
        record = log.read(length)
        if zlib.crc32(record) != checksum:
            return
        yield record


def new_runs(record: bytes, design: Design) -> NewRuns:
    """Read a record that `append` wrote."""
    offset = record.index(b"\n") + 1
    heading = json.loads(record[:offset])
    index = np.frombuffer(record, _INDEX, 2 * heading["cells"], offset)
    offset += index.nbytes
    cells, counts = index.reshape(2, -1).astype(np.int64)
    results = {}
    for name in heading["results"]:
        shape = (int(counts.sum()), *design.outputs[name].shape)
        values = np.frombuffer(record, stored_type(design, name), math.prod(shape), offset)
        offset += values.nbytes
        results[name] = values.reshape(shape)
    return NewRuns(cells, counts, results, heading["draws"])


def format_1_title(results: Results) -> bytes:
    """Make the first record as format 1 did."""
    design = results.design
    cells = design.cells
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


def format_1_runs(record: bytes, design: Design) -> NewRuns:
    """Read a record of format 1: one cell and its count of runs, then each output's values."""
    cell, count = _CELL_AND_COUNT.unpack_from(record)
    offset = _CELL_AND_COUNT.size
    results = {}
    for name in design.outputs:
        results[name] = np.frombuffer(record, stored_type(design, name), count, offset)
        offset += results[name].nbytes
    return NewRuns(np.array([cell]), np.array([count]), results, UNRECORDED)
