"""Excel and OpenDocument workbooks."""

import contextlib
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree

import python_calamine as calamine

from ..._errors import InputError
from ..cells import Raw, Stored, as_text, column_number, key, quoted, suggestion
from ..cells._limits import MAX_UNPACKED_BYTES, check_bytes, check_cells

_FULL_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d+)"[^<>]*(?<!/)>')
_ERROR = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\bt="e"[^<>]*(?<!/)>(?:.{0,9000}?v>(#[^<]*))?', re.S)
_UNCOMPUTED = re.compile(
    rb"<(?:\w+:)?c\s(?![^<>]*\bt=\"str\")[^<>]*(?<!/)><(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>)"
    rb"(?:<(?:\w+:)?v ?(?:/>|></[^<>]*>))?</(?:\w+:)?c>"
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Workbook:
    """The sheets of one file, each read when it is asked for."""

    def __init__(self, data: bytes, label: str) -> None:
        self.label, self._archive = label, None
        with self._mistakes():
            if data.startswith(b"PK"):
                self._archive = zipfile.ZipFile(io.BytesIO(data))
                size = sum(member.file_size for member in self._archive.infolist())
                check_bytes(label, size, MAX_UNPACKED_BYTES)
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        kind, visible = calamine.SheetTypeEnum.WorkSheet, calamine.SheetVisibleEnum.Visible
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == kind]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == visible] or self.names

    def name_of(self, sheet: str) -> str:
        """The sheet with this name, or else with this number, counted from 1."""
        for name in self.names:
            if key(name) == key(sheet):
                return name
        if sheet.isdecimal() and 1 <= int(sheet) <= len(self.names):
            return self.names[int(sheet) - 1]
        near = suggestion(sheet, self.names)
        raise InputError(f"--sheet: {self.label} has no sheet {quoted(sheet)}.{near}")

    def read(self, name: str) -> Raw:
        label = self.label + (f", sheet {quoted(name)}" if len(self.names) > 1 else "")
        with self._mistakes():
            faults = _faults(self._markup(name), label)
            sheet = self._book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            check_cells(label, last_row + 1, last_column + 1)
            values = sheet.to_python(skip_empty_area=False) if sheet.end else []
            merged = getattr(sheet, "merged_cell_ranges", None) or []
        height = max([len(values), *(row + 1 for row, _ in faults)])
        width = max([last_column + 1, *(column + 1 for _, column in faults)])
        rows = [[""] * width for _ in range(height)]
        for row, cells in zip(rows, values, strict=False):
            row[: len(cells)] = map(as_text, cells)
        for (row, column), text in faults.items():
            rows[row][column] = text
        for (top, left), (bottom, right) in merged:
            if top < height and left < width:
                # A merged name or score holds for all its cells. A title does not spread sideways.
                text = rows[top][left]
                number = isinstance(text, Stored) or text.removeprefix("-").isdecimal()
                span = min(right + 1, width) - left if number else 1
                for row in rows[top : bottom + 1]:
                    row[left : left + span] = [text] * span
        return Raw(label, rows, range(1, height + 1))

    def _markup(self, name: str) -> bytes:
        """The XML of a sheet of an .xlsx file, or nothing for another format."""
        if self._archive is None or "xl/workbook.xml" not in self._archive.namelist():
            return b""
        book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        paths = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in book.findall(".//{*}sheet"):
            if sheet.get("name") == name:
                link = next(value for tag, value in sheet.items() if tag.endswith("}id"))
                path = posixpath.normpath(posixpath.join("/xl", paths[link]))
                return self._archive.read(path.lstrip("/"))
        return b""

    @contextlib.contextmanager
    def _mistakes(self) -> Iterator[None]:
        damage = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError)
        try:
            yield
        except calamine.PasswordError:
            raise InputError(f"{self.label} has a password. Save a copy without one.") from None
        except (calamine.CalamineError, OSError, *damage):
            fix = "Save it again as .xlsx or CSV"
            raise InputError(f"{self.label} is damaged, or is not a workbook. {fix}.") from None


def _faults(markup: bytes, label: str) -> dict[tuple[int, int], str]:
    """Errors and formulas with no result, which calamine would hand over as blank cells.

    Calamine also allocates the whole rectangle, so a stray cell far away is refused first.
    """
    height, width, widths = 0, 0, {}
    for cell in _FULL_CELL.finditer(markup):
        if cell[1] not in widths or int(cell[2]) > height:
            widths[cell[1]] = column_number(cell[1].decode()) + 1
            height, width = max(height, int(cell[2])), max(width, widths[cell[1]])
            check_cells(label, height, width)
    faults = {}
    for pattern in (_ERROR, _UNCOMPUTED):
        for fault in pattern.finditer(markup):
            if cell := _FULL_CELL.match(fault[0]):
                text = (fault[1] or b"#ERROR") if fault.re.groups else b"#FORMULA never calculated"
                faults[int(cell[2]) - 1, column_number(cell[1].decode())] = text.decode("latin-1")
    return faults
