"""A sheet as a rectangle of cells, each of which knows where it came from."""

import dataclasses
import functools
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..._errors import InputError
from ._numbers import Kind, Stored, mark_for, read_cell, stored
from ._text import brief, key, listed, matching, quoted, suggestion, tidy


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

    @functools.cached_property
    def numeric(self) -> Bool[np.ndarray, "rows columns"]:
        return self.kinds >= Kind.NUMBER

    @property
    def header(self) -> list[str]:
        return [str(cell) for cell in self.cells[0]]

    def turn(self) -> "Grid":
        arrays = self.cells.T, self.kinds.T, self.values.T, self.column_numbers, self.row_numbers
        return Grid(self.label, self.unit, *arrays, not self.turned)

    def take(self, rows: slice | list[int] | np.ndarray) -> "Grid":
        arrays = self.cells[rows], self.kinds[rows], self.values[rows], self.row_numbers[rows]
        return Grid(self.label, self.unit, *arrays, self.column_numbers, self.turned)

    def row_place(self, row: int | np.integer) -> str:
        number = int(self.row_numbers[row])
        return f"column {letters(number)}" if self.turned else f"{self.unit} {number}"

    def column_place(self, column: int) -> str:
        return self.turn().row_place(column)

    def place(self, row: int | np.integer, column: int | np.integer) -> str:
        """A cell as the user would look for it. Row 0 must be the header."""
        if self.turned:
            return self.turn().place(column, row)
        name, letter = self.cells[0, column], letters(int(self.column_numbers[column]))
        cell = f"cell {letter}{self.row_numbers[row]}"
        return f"{self.row_place(row)}{f', column {quoted(name)}' if name else ''} ({cell})"

    def span(self, first: int = 0, end: int | None = None, from_top: bool = False) -> str:
        """These rows as a range of cells such as B2:D9, on request with the titles above."""
        rows, columns = (self.row_numbers[first:end], self.column_numbers)[:: 1 - 2 * self.turned]
        top = 1 if from_top else rows.min()
        return f"{letters(columns.min())}{top}:{letters(columns.max())}{rows.max()}"

    def find(self, name: str) -> list[int]:
        """The columns with this name, or else those of this glob, number or letter."""
        if found := matching(name, [key(header) for header in self.header]):
            return found
        number = int(name) - (not self.turned) if re.fullmatch("[0-9]{1,8}", name) else -1
        if re.fullmatch("[a-z]|[A-Z]{1,3}", name) and not self.turned:
            number = column_number(name)
        return np.flatnonzero(self.column_numbers == number).tolist()

    def column(self, flag: str, name: str) -> int:
        if not (found := self.find(name)):
            kind, near = "row" if self.turned else "column", suggestion(name, self.header)
            raise InputError(f"{flag}: {self.label} has no {kind} {quoted(name)}.{near}")
        if len(found) > 1:
            places = " and ".join(map(self.column_place, found[:2]))
            raise InputError(f"{flag} {quoted(name)} matches both {places}. Give one's place.")
        return found[0]

    def reference(self, *columns: int) -> str:
        """How a flag can name these columns: by a heading if that is handy, or else by place."""
        words = []
        for c in columns:
            name, number = self.cells[0, c], int(self.column_numbers[c])
            handy = [name] if re.fullmatch('[^,"]{1,40}', name) else []
            ways = (*handy, letters(number), str(number + (not self.turned)))
            words.append(next((way for way in ways if self.find(way) == [c]), name))
        return ",".join(words)

    def distinct(self, *columns: int) -> int:
        """How many rows these columns tell apart."""
        return len(set(zip(*self.cells[1:, columns].T, strict=True)))

    def some(self, column: int) -> str:
        return brief(filter(None, self.cells[1:, column]), 40)

    def require_names(self, rows: list[int]) -> None:
        for row in (row for row in rows if not self.cells[row, 0]):
            place = self.place(row, int(self.numeric[row].argmax()))
            fault = f"this number is in a {'column' if self.turned else 'row'} with no name"
            fix = "Name it or delete it; if a cell holds the separator, put that cell in quotes"
            raise InputError(f"{self.label}, {place}: {fault}. {fix}.")

    def numbers(self, rows: list[int], columns: list[int]) -> Float[np.ndarray, "r c"]:
        """The values of these cells, with NaN for a blank. Any other text is an error."""
        kinds = self.kinds[block := np.ix_(rows, columns)]
        if not len(unread := np.argwhere((kinds == Kind.TEXT) | (kinds == Kind.UNSURE))):
            return np.where(kinds == Kind.BLANK, np.nan, self.values[block])
        row, column = int(rows[unread[0, 0]]), int(columns[unread[0, 1]])
        where = f"{self.label}, {self.place(row, column)}: {quoted(self.cells[row, column])}"
        if self.kinds[row, column] == Kind.UNSURE:
            fix = "Say which mark is for decimals, with --decimal point or --decimal comma"
            raise InputError(f"{where} may hold a decimal mark or a thousands mark. {fix}.")
        others = listed(dict.fromkeys(self.cells[block][tuple(unread[1:].T)]), 9)
        more = f" ({len(unread) - 1:,} more cannot be read either: {others})" if others else ""
        fix = "Correct it, give it a value with --words, or leave out its line with --ignore NAME"
        if not self.turned and len(columns) > 1 and (kinds[0] == Kind.TEXT).all():
            fix += f"; if this row names the columns, say --header-row {self.row_numbers[row]}"
        raise InputError(f"{where} is not a number{more}. {fix}.")


def letters(column: int) -> str:
    """A spreadsheet's name for a column counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_number(name: str) -> int:
    return sum((ord(c) - 64) * 26**place for place, c in enumerate(reversed(name.upper()))) - 1


def as_text(value: Hashable) -> str:
    """A cell of a workbook or a DataFrame."""
    return stored(float(str(value))) if isinstance(value, float | np.floating) else str(value)


def parsed(raw: Raw, words: Mapping[str, float], decimal: str) -> Grid:
    """Read every cell, and drop the rows and columns that hold nothing."""
    index: dict[str | tuple[str], int] = {"": 0}
    codes = np.zeros((len(raw.rows), max(map(len, raw.rows), default=0)), np.int32)
    for row, cells in zip(codes, raw.rows, strict=True):
        distinct = ((cell,) if type(cell) is Stored else cell for cell in cells)
        row[: len(cells)] = [index.setdefault(cell, len(index)) for cell in distinct]
    texts = [cell[0] if isinstance(cell, tuple) else tidy(cell) for cell in index]
    mark = {"point": ".", "comma": ",", "": ""}[decimal]
    read = [read_cell(text, words, mark) for text in texts]
    shown = {cell[2] for cell in read} - {""}
    for i, text in enumerate(texts):
        if read[i][0] is Kind.UNSURE:
            read[i] = read_cell(text, words, mark_for(text, shown, raw.separator))

    filled = np.array([bool(text) for text in texts])[codes]
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    codes = codes[np.ix_(rows, columns)]
    kinds, values, _ = zip(*read, strict=True)
    cells = np.array(texts, object)[codes], np.array(kinds, np.int8)[codes], np.array(values)[codes]
    numbers = np.asarray(raw.numbers, np.int64)[rows]
    return Grid(raw.label, "line" if raw.separator else "row", *cells, numbers, columns)
