"""A file or a DataFrame as grids of cells, one for each sheet."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from ..._errors import InputError, nearest
from ..cells._grid import MAX_BYTES, Grid, Raw, check_bytes, check_cells, parsed
from ..cells._numbers import as_text
from ..cells._reading import Given, Reading
from ..cells._text import printable
from ._delimited import read_delimited
from ._workbook import is_workbook, read_workbook

if TYPE_CHECKING:
    import pandas as pd


def is_frame(source: Given) -> TypeGuard["pd.DataFrame"]:
    """Whether it is a DataFrame, without the wait for pandas to be imported."""
    return hasattr(source, "iloc") and hasattr(source, "columns")


def grids(source: Given, reading: Reading, sheet: str = "") -> dict[str, Grid]:
    """Each visible sheet by its name, or only the one that was asked for."""
    # A DataFrame has no hash, and a pipe can be read only once.
    request = (source if isinstance(source, str) else id(source), sheet)
    if request not in reading.files:
        reading.files[request] = raw_sheets(source, reading.encoding, sheet)
    raws = reading.files[request]
    reading.notes += [note for _, raw in raws for note in raw.notes]
    request += tuple(reading.words.items())
    if (request, "parsed") not in reading.files:
        found = {name: parsed(raw, reading.words, reading.decimal) for name, raw in raws}
        reading.files[request, "parsed"] = found
    return reading.files[request, "parsed"]


def raw_sheets(source: Given, encoding: str | None, sheet: str | None) -> list[tuple[str, Raw]]:
    """The name and the rows of text of each sheet. What is no workbook has one, with no name.

    Every format comes to rows of text here, so this is where a new one is added.
    """
    if is_frame(source):
        raw = _from_frame(source)
    else:
        data, label = _contents(source)
        if is_workbook(data):
            return read_workbook(data, label, sheet)
        raw = read_delimited(data, label, encoding)
    if sheet:
        raise InputError(f"{raw.label} is not a workbook, so leave out --sheet.")
    return [("", raw)]


def _contents(source: Given) -> tuple[bytes, str]:
    """A file's bytes, and what messages call it."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a path or a pandas DataFrame; got {source!r:.60}.")
    path = Path(os.path.expanduser(source))
    label = printable(path.name)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe has no size until it is read
    except FileNotFoundError:
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        hint = nearest(path.name, beside) or " Check the path."
        raise InputError(f"There is no file {str(source)!r}.{hint}") from None
    except OSError as error:
        cause = f"Cannot read {str(source)!r}: {error.strerror}"
        raise InputError(f"{cause}. Name a CSV, TSV or Excel file.") from None
    check_bytes(label, len(data))
    return data, label


def _from_frame(frame: "pd.DataFrame") -> Raw:
    """A DataFrame's cells. Rows are numbered as in its CSV file, with the header as row 1."""
    label = "The DataFrame"
    check_cells(label, *frame.shape)
    columns = [frame.iloc[:, column] for column in range(frame.shape[1])]
    names = list(frame.columns.get_level_values(-1))
    if frame.columns.nlevels > 1 and (len(set(names)) < len(names) or "" in names):
        names = [": ".join(filter(None, map(as_text, levels))) for levels in frame.columns]

    # An index that only counts the rows is left out, unless nothing else could name them.
    index = frame.index
    only_counts = index.dtype.kind in "iu" and index.name is None
    if not only_counts or all(column.dtype.kind in "iuf" for column in columns):
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns
        names = ["" if name is None else name for name in index.names] + names

    header = [as_text(name) for name in names]
    rows = [header, *zip(*map(_texts, columns), strict=True)]
    return Raw(label, rows, range(1, len(rows) + 1))


def _texts(column: "pd.Series | pd.Index") -> list[str]:
    cells = zip(column.to_numpy(), column.isna(), strict=True)
    return ["" if missing else as_text(value) for value, missing in cells]
