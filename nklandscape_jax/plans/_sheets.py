"""Sheets of cells as the bytes of a CSV or Excel file, in which users' text stays text."""

import csv
import io

from ..tables.cells._text import never_a_formula, printable

Cell = str | int | float | bool | None
Sheet = list[list[Cell]]


def as_csv(sheet: Sheet) -> bytes:
    """Write one sheet, with a mark before any text that a spreadsheet would run."""
    file = io.StringIO()
    for row in sheet:
        quoting = csv.QUOTE_MINIMAL
        # Where the separator is a semicolon, a bare one would start a new cell.
        if any(isinstance(value, str) and ";" in value for value in row):
            quoting = csv.QUOTE_NONNUMERIC
        cells = [never_a_formula(value) if isinstance(value, str) else value for value in row]
        csv.writer(file, quoting=quoting).writerow(cells)
    text = file.getvalue()
    # Excel needs the byte-order mark to read UTF-8, and only where there is more than ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def as_excel(sheets: dict[str, Sheet]) -> bytes:
    """Write a workbook in which all text is marked as text, and so is never run."""
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        text = book.add_format({"num_format": "@"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for c, column in enumerate(zip(*rows, strict=True)):
                longest = max(len(value) for value in column if isinstance(value, str))
                sheet.set_column(c, c, min(max(longest + 2, 11), 70))
                for r, value in enumerate(column):
                    if isinstance(value, str):
                        sheet.write_string(r, c, printable(value), bold if r == 0 else text)
                    else:
                        sheet.write(r, c, value)
    return file.getvalue()
