"""A sheet as a rectangle of cells, each of which knows where it came from."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..._errors import InputError
from ._numbers import Kind, Stored, mark_for, read_cell, stored
from ._text import key, listed, quoted, suggestion, tidy


class Raw(NamedTuple):
    """Rows of text as a file holds them. `separator` is empty unless it is a text file."""

    label: str
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int]
    separator: str = ""
    notes: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Grid:
    """Cells, what each holds, and the file's own numbers for its rows and columns."""

    label: str
    unit: str  # "line" in a text file, else "row"
    cells: Shaped[np.ndarray, "rows columns"]
    kinds: Int[np.ndarray, "rows columns"]
    values: Float[np.ndarray, "rows columns"]
    row_numbers: Int[np.ndarray, " rows"]
    column_numbers: Int[np.ndarray, " columns"]
    turned: bool = False

    @property
    def numeric(self) -> Bool[np.ndarray, "rows columns"]:
        return self.kinds >= Kind.NUMBER

    @property
    def header(self) -> list[str]:
        return [str(cell) for cell in self.cells[0]]

    def turn(self) -> "Grid":
        arrays = self.cells.T, self.kinds.T, self.values.T, self.column_numbers, self.row_numbers
        return Grid(self.label, self.unit, *arrays, not self.turned)

    def take(self, rows: Any) -> "Grid":
        arrays = self.cells[rows], self.kinds[rows], self.values[rows], self.row_numbers[rows]
        return Grid(self.label, self.unit, *arrays, self.column_numbers, self.turned)

    def row_place(self, row: int) -> str:
        number = int(self.row_numbers[row])
        return f"column {letters(number)}" if self.turned else f"{self.unit} {number}"

    def column_place(self, column: int) -> str:
        return self.turn().row_place(column)

    def place(self, row: int, column: int) -> str:
        """A cell as the user would look for it. Row 0 must be the header."""
        if self.turned:
            return self.turn().place(column, row)
        name, letter = self.cells[0, column], letters(int(self.column_numbers[column]))
        cell = f"cell {letter}{self.row_numbers[row]}"
        return f"{self.row_place(row)}{f', column {quoted(name)}' if name else ''} ({cell})"

    def find(self, name: str) -> list[int]:
        wanted = key(name)
        return [column for column, header in enumerate(self.header) if key(header) == wanted]

    def column(self, flag: str, name: str) -> int:
        found = self.find(name)
        if len(found) == 1:
            return found[0]
        kind = "row" if self.turned else "column"
        if found:
            places = " and ".join(map(self.column_place, found[:2]))
            raise InputError(f"{flag}: {places} are both named {quoted(name)}. Rename one.")
        raise InputError(
            f"{flag}: {self.label} has no {kind} {quoted(name)}.{suggestion(name, self.header)}"
        )

    def numbers(self, rows: Any, columns: Any, fix: str = "") -> Float[np.ndarray, "r c"]:
        """The values of these cells, with NaN for a blank. Any other text is an error."""
        block = np.ix_(rows, columns)
        kinds = self.kinds[block]
        unread = np.argwhere((kinds == Kind.TEXT) | (kinds == Kind.UNSURE))
        if not len(unread):
            return np.where(kinds == Kind.BLANK, np.nan, self.values[block])
        row, column = int(rows[unread[0, 0]]), int(columns[unread[0, 1]])
        where = f"{self.label}, {self.place(row, column)}: {quoted(self.cells[row, column])}"
        if self.kinds[row, column] == Kind.UNSURE:
            raise InputError(
                f"{where} may hold a decimal mark or a thousands mark. Say which mark the file "
                "uses for decimals, with --decimal point or --decimal comma."
            )
        others = listed(dict.fromkeys(self.cells[block][tuple(unread[1:].T)]), 9)
        more = f" ({len(unread) - 1:,} more cannot be read either: {others})" if others else ""
        raise InputError(
            f"{where} is not a number{more}. Correct the cell, or give it a value with --words"
            f"{fix}."
        )


def letters(column: int) -> str:
    """A spreadsheet's name for a column counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def as_text(value: Any) -> str:
    """A cell of a workbook or a DataFrame."""
    if isinstance(value, float | np.floating):
        return stored(float(str(value)))
    return str(value)


def parsed(raw: Raw, words: Mapping[str, float], decimal: str | None) -> Grid:
    """Read every cell, and drop the rows and columns that hold nothing."""
    index: dict[Any, int] = {"": 0}
    codes = np.zeros((len(raw.rows), max(map(len, raw.rows), default=0)), np.int32)
    for row, cells in zip(codes, raw.rows, strict=True):
        row[: len(cells)] = [
            index.setdefault((cell,) if type(cell) is Stored else cell, len(index))
            for cell in cells
        ]
    texts = [cell[0] if isinstance(cell, tuple) else tidy(cell) for cell in index]
    mark = {"point": ".", "comma": ",", None: ""}[decimal]
    read = [read_cell(text, words, mark) for text in texts]
    shown = {cell[2] for cell in read} - {""}
    for i, text in enumerate(texts):
        if read[i][0] is Kind.UNSURE:
            read[i] = read_cell(text, words, mark_for(text, shown, raw.separator))

    filled = np.array([bool(text) for text in texts])[codes]
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    codes = codes[np.ix_(rows, columns)]
    return Grid(
        raw.label,
        "line" if raw.separator else "row",
        np.array(texts, object)[codes],
        np.array([cell[0] for cell in read], np.int8)[codes],
        np.array([cell[1] for cell in read], np.float64)[codes],
        np.asarray(raw.numbers, np.int64)[rows],
        columns,
    )
