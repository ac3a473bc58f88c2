"""A file or a DataFrame as grids of cells."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from ..._errors import InputError, nearest
from ..cells import Given, Grid, Raw, Reading, as_text, check_bytes, check_cells, parsed, printable
from ..cells._limits import MAX_BYTES
from ._delimited import read_delimited
from ._workbook import Workbook, is_workbook

if TYPE_CHECKING:
    import pandas as pd


def is_frame(source: Given) -> TypeGuard["pd.DataFrame"]:
    return hasattr(source, "iloc") and hasattr(source, "columns")


def grids(source: Given, reading: Reading, sheet: str = "") -> Iterator[tuple[str, Grid]]:
    """Each visible sheet with its name, or the one that was asked for."""
    for name, raw in raw_sheets(source, reading.encoding, sheet):
        reading.notes.extend(raw.notes)
        yield name, parsed(raw, reading.words, reading.decimal)


def raw_sheets(source: Given, encoding: str | None, sheet: str | None) -> list[tuple[str, Raw]]:
    """Every format comes to rows of text here, so this is where a new one is added."""
    if is_frame(source):
        raw = _from_frame(source)
    elif is_workbook((file := _contents(source))[0]):
        book = Workbook(*file)
        return [(n, book.read(n)) for n in ([book.name_of(sheet)] if sheet else book.visible)]
    else:
        raw = read_delimited(*file, encoding)
    if sheet:
        raise InputError(f"{raw.label} is not a workbook, so leave out --sheet.")
    return [("", raw)]


def _contents(source: Given) -> tuple[bytes, str]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a path or a pandas DataFrame; got {source!r:.60}.")
    path = Path(os.path.expanduser(source))
    label = printable(path.name)
    try:
        with path.open("rb") as file:
            check_bytes(label, os.fstat(file.fileno()).st_size)
            data = file.read(MAX_BYTES + 1)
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
    """Rows are numbered as in the frame's CSV file, with the header as row 1."""
    label = "The DataFrame"
    check_cells(label, *frame.shape)
    index = frame.index
    labelled = index.dtype.kind not in "iu" or index.name is not None
    columns = [frame.iloc[:, column] for column in range(frame.shape[1])]
    names = list(frame.columns.get_level_values(-1))
    if frame.columns.nlevels > 1 and (len(set(names)) < len(names) or "" in names):
        names = [": ".join(filter(None, map(as_text, levels))) for levels in frame.columns]
    if labelled or all(column.dtype.kind in "iuf" for column in columns):
        columns[:0] = [index.get_level_values(level) for level in range(index.nlevels)]
        names[:0] = ["" if name is None else name for name in index.names]
    pairs = (zip(column.to_numpy(), column.isna(), strict=True) for column in columns)
    texts = [["" if missing else as_text(value) for value, missing in own] for own in pairs]
    rows = [[as_text(name) for name in names], *zip(*texts, strict=True)]
    return Raw(label, rows, range(1, len(rows) + 1))
