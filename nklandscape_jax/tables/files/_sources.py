"""A file or a DataFrame as grids of cells."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._errors import InputError, nearest
from ..cells import _vocabulary as vocabulary
from ..cells._grid import Grid, Raw, as_text, parsed
from ..cells._limits import MAX_BYTES, check_bytes, check_cells
from ..cells._options import Options
from ..cells._text import listed, printable
from ._delimited import read_delimited
from ._workbook import Workbook, is_workbook

_SCORE_SHEETS = frozenset(("score", "scoring", "matrix", "impact", "rating", "effect"))
_OTHER_SHEETS = frozenset(("cover", "readme", "about", "instruction", "summary", "result"))


def is_frame(source: Any) -> bool:
    return hasattr(source, "iloc") and hasattr(source, "columns")


def main_grid(source: Any, options: Options, notes: list[str]) -> Grid:
    """The sheet that was asked for, or else the likeliest by its title and its size."""
    found = dict(grids(source, options, notes, options.sheet))
    filled = {name: grid for name, grid in found.items() if grid.cells.size}
    if not filled:
        label = next((grid.label for grid in found.values()), "The workbook")
        raise InputError(f"{label} is empty. It needs a header row and rows of scores.")
    sizes = {name: grid.numeric.sum() + grid.cells.size / 10 for name, grid in filled.items()}
    large = [name for name in filled if 4 * sizes[name] >= max(sizes.values())]
    titled = [name for name in filled if _rank(name) == 0 and filled[name].numeric.sum() > 5]
    best = min(titled or large, key=_rank)
    if others := [name for name in filled if name != best]:
        notes.append(f"Did not read the other sheets ({listed(others)}); --sheet chooses one.")
    return filled[best]


def _rank(title: str) -> int:
    """Lowest for a title such as "Scores", and highest for "Weights" or "Summary"."""
    if vocabulary.says_only(title, _SCORE_SHEETS):
        return 0
    if vocabulary.meaning(title) or vocabulary.says_only(title, _OTHER_SHEETS):
        return 3
    return 2 if vocabulary.is_label(title) else 1


def grids(
    source: Any, options: Options, notes: list[str], sheet: str | int | None = None
) -> Iterator[tuple[str, Grid]]:
    """Each visible sheet with its name, or the one that was asked for."""
    for name, raw in _raw_sheets(source, options.encoding, sheet):
        notes.extend(raw.notes)
        yield name, parsed(raw, options.words, options.decimal)


def _raw_sheets(source: Any, encoding: str | None, sheet: Any) -> Iterator[tuple[str, Raw]]:
    if is_frame(source):
        raw = _from_frame(source)
    else:
        data, label = _contents(source)
        if is_workbook(data):
            book = Workbook(data, label)
            names = book.visible if sheet is None else [book.name_of(sheet)]
            yield from ((name, book.read(name)) for name in names)
            return
        raw = read_delimited(data, label, encoding)
    if sheet is not None:
        raise InputError(f"{raw.label} is not a workbook, so leave out --sheet.")
    yield "", raw


def _contents(source: Any) -> tuple[bytes, str]:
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
        raise InputError(
            f"Cannot read {str(source)!r}: {error.strerror}. Name a CSV, TSV or Excel file."
        ) from None
    check_bytes(label, len(data))
    return data, label


def _from_frame(frame: Any) -> Raw:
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
    texts = [
        [
            "" if missing else as_text(value)
            for value, missing in zip(column.to_numpy(), column.isna(), strict=True)
        ]
        for column in columns
    ]
    rows = [[as_text(name) for name in names], *zip(*texts, strict=True)]
    return Raw(label, rows, range(1, len(rows) + 1))
