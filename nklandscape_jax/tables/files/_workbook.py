"""Excel and OpenDocument workbooks.

Calamine reads the values. It hands over a formula with no result as a blank, which would pass for
"no link", so in an .xlsx file those are looked for in the sheet's own XML.
"""

import io
import posixpath
import re
import zipfile
import zlib
from xml.etree import ElementTree

import numpy as np
import python_calamine as calamine

from ..._errors import InputError
from ..cells._grid import MAX_UNPACKED_BYTES, Raw, check_bytes, check_cells, column_number
from ..cells._numbers import Stored, as_text
from ..cells._text import key, quoted, suggestion

Place = tuple[int, int]  # a row and a column, both from 0

# In a sheet's XML: a cell that is not empty, with its column and row; and a formula with no value.
_FULL_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d+)"[^<>]*(?<!/)>')
_UNCOMPUTED = re.compile(
    rb"<(?:\w+:)?c\s(?![^<>]*\bt=\"str\")[^<>]*(?<!/)><(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>)"
    rb"(?:<(?:\w+:)?v ?(?:/>|></[^<>]*>))?</(?:\w+:)?c>"
)


def is_workbook(data: bytes) -> bool:
    """Whether the bytes begin as a zip archive does, or as an old .xls file."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(data: bytes, label: str, sheet: str | None) -> list[tuple[str, Raw]]:
    """The name and the rows of the sheet that was asked for, or else of each visible one."""
    damage = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError)
    try:
        archive = None
        if data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            size = sum(member.file_size for member in archive.infolist())
            check_bytes(label, size, MAX_UNPACKED_BYTES)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets]
        visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        found = []
        for name in [_name_of(sheet, names, label)] if sheet else visible or names:
            own_label = f"{label}, sheet {quoted(name)}" if len(names) > 1 else label
            found.append((name, _read_sheet(book, name, _markup(archive, name), own_label)))
        return found
    except calamine.PasswordError:
        raise InputError(f"{label} has a password. Save a copy without one.") from None
    except (calamine.CalamineError, OSError, *damage):
        fix = "Save it again as .xlsx or CSV"
        raise InputError(f"{label} is damaged, or is not a workbook. {fix}.") from None


def _name_of(sheet: str, names: list[str], label: str) -> str:
    """The sheet with this name, or else with this number, counted from 1."""
    for name in names:
        if key(name) == key(sheet):
            return name
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"--sheet: {label} has no sheet {quoted(sheet)}.{suggestion(sheet, names)}")


def _read_sheet(book: calamine.CalamineWorkbook, name: str, markup: bytes, label: str) -> Raw:
    """One sheet as rows of text, from cell A1 on. `markup` is its XML, if it has any."""
    _check_extent(markup, label)
    uncomputed = _uncomputed(markup)
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged_ranges = sheet.merged_cell_ranges
    except calamine.MergedCellsNotSupported:  # in OpenDocument
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        merged_ranges = []
    height, width = np.max([sheet.end or (0, 0), *uncomputed], axis=0) + 1
    check_cells(label, height, width)
    cells = np.full((height, width), "", object)
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True) if sheet.end else []
    for row, values in enumerate(rows):
        for column, value in enumerate(values):
            is_error = isinstance(value, calamine.CellError)
            cells[row, column] = value.value if is_error else as_text(value)
    for place in uncomputed:
        cells[place] = "#FORMULA never calculated"

    # A merged score fills its range, but text is repeated only downwards. A name holds for each of
    # its rows, and a title that spread sideways would look like a header.
    for (top, left), (bottom, right) in merged_ranges:
        if top < height and left < width:
            text = cells.item(top, left)
            is_score = isinstance(text, Stored) or text.removeprefix("-").isdecimal()
            last = right if is_score else left
            cells[top : bottom + 1, left : last + 1].fill(text)
    return Raw(label, cells.tolist(), range(1, height + 1))


def _markup(archive: zipfile.ZipFile | None, name: str) -> bytes:
    """The XML of a sheet of an .xlsx file, or nothing for another format."""
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return b""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in book.findall(".//{*}sheet"):
        if sheet.get("name") == name:
            link = next(value for tag, value in sheet.items() if tag.endswith("}id"))
            path = posixpath.normpath(posixpath.join("/xl", paths[link]))
            return archive.read(path.lstrip("/"))
    return b""


def _check_extent(markup: bytes, label: str) -> None:
    """Refuse a sheet with a stray cell far away, before calamine allocates the whole rectangle."""
    height = width = 0
    seen = set()
    for cell in _FULL_CELL.finditer(markup):
        column, row = cell.groups()
        if column not in seen or int(row) > height:
            seen.add(column)
            height = max(height, int(row))
            width = max(width, column_number(column.decode()) + 1)
            check_cells(label, height, width)


def _uncomputed(markup: bytes) -> list[Place]:
    """The places of the formulas that have no result."""
    cells = filter(None, map(_FULL_CELL.match, _UNCOMPUTED.findall(markup)))
    return [(int(cell[2]) - 1, column_number(cell[1].decode())) for cell in cells]
