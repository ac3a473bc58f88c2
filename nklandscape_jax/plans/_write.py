"""A plan as CSV, Excel or JSON."""

import csv
import io
import json
import os
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError
from ..tables.cells._text import FORMULA_STARTS, printable
from ._plan import Plan
from ._record import FORMAT_VERSION, record
from ._sheets import PARTS, Cell, Sheet, sheets

FORMATS = (".csv", ".xlsx", ".json")


def plan_paths(path: Path, parts: Iterable[str]) -> list[Path]:
    """The files that a plan takes. A CSV file holds one table, so each other part gets its own."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--out {str(path)!r}: the name must end in {', '.join(FORMATS)}.")
    beside = parts if path.suffix.lower() == ".csv" else ()
    return [path, *(path.with_suffix(f".{part}{path.suffix}") for part in beside)]


def check_destination(path: Path, inputs: Iterable[str]) -> None:
    """Refuse, before the work, a file that cannot be written or that is one of the inputs."""
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{str(path)!r} cannot be written: name a file in a folder that exists.")
    for source in map(os.path.expanduser, inputs):
        if path.exists() and os.path.exists(source) and path.samefile(source):
            raise InputError(f"{str(path)!r} is an input and would be lost. Choose another name.")
    if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
        raise InputError(f"There is no permission to write {str(path)!r}. Choose another place.")


def write_plan(plan: Plan, path: Path) -> list[Path]:
    """Write the format that the name asks for, and return the files."""
    tables = sheets(plan)
    parts = [name for name in PARTS if name in tables]
    paths = plan_paths(path, parts)
    if path.suffix.lower() == ".json":
        contents = [(json.dumps(record(plan), indent=2, allow_nan=False) + "\n").encode()]
    elif path.suffix.lower() == ".xlsx":
        contents = [_as_excel(tables)]
    else:
        contents = [_as_csv(tables[name]) for name in ("plan", *parts)]
    for destination, content in zip(paths, contents, strict=True):
        _replace(destination.resolve(), content)
    return paths


def _replace(path: Path, content: bytes) -> None:
    """A write that fails leaves an earlier plan whole."""
    draft = path.with_name(f".plan-{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Close it if it is open, or choose "
            "another place."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def _as_csv(sheet: Sheet) -> bytes:
    def cell(value: Cell) -> Cell:
        if not isinstance(value, str):
            return value
        # A spreadsheet would run such a cell as a formula, whether or not it is in quotes.
        return ("'" if value.startswith(FORMULA_STARTS) else "") + printable(value)

    text = io.StringIO()
    for row, last in zip(sheet, ["format_version", *[FORMAT_VERSION] * len(sheet)], strict=False):
        # Where the separator is a semicolon, a bare one would start a new cell.
        split = any(isinstance(value, str) and ";" in value for value in row)
        quoting = csv.QUOTE_NONNUMERIC if split else csv.QUOTE_MINIMAL
        csv.writer(text, quoting=quoting).writerow([*map(cell, row), last])
    # Excel needs the byte-order mark to read UTF-8, and only where there is more than ASCII.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _as_excel(tables: dict[str, Sheet]) -> bytes:
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for c, column in enumerate(zip(*rows, strict=True)):
                longest = max(len(value) for value in column if isinstance(value, str))
                sheet.set_column(c, c, min(max(longest + 2, 11), 70))
                for r, value in enumerate(column):
                    if isinstance(value, str):
                        sheet.write_string(r, c, printable(value), text if r else bold)
                    else:
                        sheet.write(r, c, value)
    return file.getvalue()
