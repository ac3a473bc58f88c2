"""A sheet as a rectangle of cells, each of which knows where it came from.

Every format of file gives a `Raw`, and `parsed` makes a `Grid` of it. Later steps cut and turn
the grid freely, and a message can still name a cell as the user's spreadsheet does.
"""

import dataclasses
import functools
import re
import string
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..._errors import InputError
from ._numbers import Kind, Stored, mark_for, read_cell
from ._reading import Doubt, Hint
from ._text import key, keys_of, listed, matching, quoted, suggestion, tidy

# The largest tables that are read. Real ones have a few hundred rows.
MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 2_000_000
MAX_NAMES = {"policies": 10_000, "targets": 2_000}
SHEET_STRIDE = MAX_CELLS + 1  # more rows than any sheet has

Selection = list[int] | Int[np.ndarray, " some"] | Bool[np.ndarray, " all"]


def check_bytes(label: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        most = f"{limit // 10**6} MB"
        if limit == MAX_UNPACKED_BYTES:
            most += " unpacked"
        raise InputError(f"{label} is larger than the limit of {most}. Save the scores alone.")


def check_cells(label: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{label} spans {rows:,} rows or more by {columns:,} columns, past the limit of "
            f"{MAX_CELLS:,} cells. Delete the lines that hold no scores."
        )


def check_count(side: str, count: int) -> None:
    """Refuse too many "policies" or "targets"."""
    limit = MAX_NAMES[side]
    if count > limit:
        raise InputError(f"{count:,} {side} are past the limit of {limit:,}. Choose with --{side}.")


class Raw(NamedTuple):
    """Rows of text as a file holds them.

    Attributes:
        label: What messages call the file or the sheet.
        rows: The cells. Rows may differ in length.
        numbers: The file's own number for each row, from 1.
        separator: That of a text file; empty for any other.
        notes: What had to be guessed on the way.
    """

    label: str
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int]
    separator: str = ""
    notes: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Grid:
    """Cells, what each holds, and the file's own numbers for its rows and columns.

    Attributes:
        label: What messages call the file or the sheet.
        unit: What they call one of its rows: "line" in a text file, else "row".
        cells: The text of each cell.
        kinds: The `Kind` of each.
        values: The number in each, or 0.
        row_numbers: Where each row is in the file.
        column_numbers: Where each column is. The file's rows count from 1, its columns from 0.
        turned: Whether the grid's rows are the file's columns.
        sheets: The titles of several sheets that were stacked. A row's number is then its own,
            plus `SHEET_STRIDE` times its sheet's place among them.
    """

    label: str
    unit: str
    cells: Shaped[np.ndarray, "rows columns"]
    kinds: Int[np.ndarray, "rows columns"]
    values: Float[np.ndarray, "rows columns"]
    row_numbers: Int[np.ndarray, " rows"]
    column_numbers: Int[np.ndarray, " columns"]
    turned: bool = False
    sheets: tuple[str, ...] = ()

    @functools.cached_property
    def numeric(self) -> Bool[np.ndarray, "rows columns"]:
        return self.kinds >= Kind.NUMBER

    @functools.cached_property
    def textual(self) -> Bool[np.ndarray, "rows columns"]:
        return self.kinds == Kind.TEXT

    @property
    def header(self) -> list[str]:
        return [str(cell) for cell in self.cells[0]]

    def scored_columns(self) -> Int[np.ndarray, " some"]:
        """The columns after the first that hold a number below the header."""
        return np.flatnonzero(self.numeric[1:, 1:].any(axis=0)) + 1

    def scored_rows(self) -> Int[np.ndarray, " some"]:
        """The rows below the header that hold a number after their first cell."""
        return np.flatnonzero(self.numeric[1:, 1:].any(axis=1)) + 1

    def columns_of_numbers(self, columns: Iterable[int]) -> list[int]:
        """Those of these columns that hold numbers below the header, and no more texts."""
        n_numbers = self.numeric[1:].sum(axis=0)
        n_texts = self.textual[1:].sum(axis=0)
        return [column for column in columns if n_numbers[column] >= max(n_texts[column], 1)]

    def distinct(self, *columns: int) -> int:
        """How many rows these columns tell apart."""
        return len(set(zip(*self.cells[1:, columns].T, strict=True)))

    def naming(self, names: Iterable[str]) -> Bool[np.ndarray, "rows columns"]:
        """Mark the cells that hold one of these names."""
        keys = keys_of(names) - {""}
        return np.vectorize(lambda cell: key(cell) in keys, otypes=[bool])(self.cells)

    # Other grids from this one.

    def turn(self) -> "Grid":
        """The same cells with rows and columns exchanged. They are shared, not copied."""
        return dataclasses.replace(
            self,
            cells=self.cells.T,
            kinds=self.kinds.T,
            values=self.values.T,
            row_numbers=self.column_numbers,
            column_numbers=self.row_numbers,
            turned=not self.turned,
        )

    def take(self, rows: Selection) -> "Grid":
        """A copy of these rows."""
        return dataclasses.replace(
            self,
            cells=self.cells[rows],
            kinds=self.kinds[rows],
            values=self.values[rows],
            row_numbers=self.row_numbers[rows],
        )

    def take_columns(self, columns: Selection) -> "Grid":
        return self.turn().take(columns).turn()

    def under(self, header: Sequence[str], number: int) -> "Grid":
        """A copy with a new first row of text, which counts as the file's row `number`."""
        grid = self.take([0, *range(len(self.cells))])
        grid.cells[0] = header
        grid.kinds[0] = Kind.TEXT
        grid.row_numbers[0] = number
        return grid

    # Places, as messages name them.

    def row_place(self, row: int | np.integer) -> str:
        """A row as the user would look for it: "line 4", or in a turned grid "column D"."""
        number = int(self.row_numbers[row])
        if self.turned:
            return f"column {letters(number)}"
        if self.sheets:
            sheet, number = divmod(number, SHEET_STRIDE)
            return f"row {number} of sheet {quoted(self.sheets[sheet])}"
        return f"{self.unit} {number}"

    def column_place(self, column: int) -> str:
        return self.turn().row_place(column)

    def place(self, row: int | np.integer, column: int | np.integer) -> str:
        """A cell as the user would look for it. Row 0 must be the header."""
        if self.turned:
            return self.turn().place(column, row)
        place = self.row_place(row)
        if heading := self.cells[0, column]:
            place += f", column {quoted(heading)}"
        if self.sheets:
            return place
        return f"{place} (cell {letters(int(self.column_numbers[column]))}{self.row_numbers[row]})"

    def span(self, first: int = 0, end: int | None = None, from_top: bool = False) -> str:
        """The rows from `first` to before `end` as a range of cells, such as B2:D9.

        With `from_top`, the range begins at the top of the sheet, and so takes in any titles.
        """
        rows = self.row_numbers[first:end]
        columns = self.column_numbers
        if self.turned:
            rows, columns = columns, rows
        top = 1 if from_top else rows.min()
        return f"{letters(columns.min())}{top}:{letters(columns.max())}{rows.max()}"

    # Columns, as flags name them.

    def find(self, name: str) -> list[int]:
        """The columns with this name, or else those of this glob, number or letter."""
        if found := matching(name, [key(heading) for heading in self.header]):
            return found
        if re.fullmatch("[0-9]{1,8}", name):
            number = int(name) - self._counting_offset
        elif re.fullmatch("[a-z]|[A-Z]{1,3}", name) and not self.turned:
            number = column_number(name)
        else:
            return []
        return np.flatnonzero(self.column_numbers == number).tolist()

    def column(self, flag: str, name: str) -> int:
        """The one column that a flag names. None, or several, is an error."""
        found = self.find(name)
        if not found:
            line = "row" if self.turned else "column"
            near = suggestion(name, self.header)
            raise InputError(f"{flag}: {self.label} has no {line} {quoted(name)}.{near}")
        if len(found) > 1:
            places = " and ".join(map(self.column_place, found[:2]))
            raise InputError(f"{flag} {quoted(name)} matches both {places}. Give one's place.")
        return found[0]

    def reference(self, *columns: int) -> str:
        """How a flag can name these columns: by a heading if that is handy, or else by place."""
        words = []
        for column in columns:
            heading = self.cells[0, column]
            number = int(self.column_numbers[column])
            ways = [letters(number), str(number + self._counting_offset)]
            if re.fullmatch('[^,"]{1,40}', heading):
                ways.insert(0, heading)
            words.append(next((way for way in ways if self.find(way) == [column]), heading))
        return ",".join(words)

    @property
    def _counting_offset(self) -> int:
        """What to add to `column_numbers` to count from 1, as users do."""
        return 0 if self.turned else 1

    # Reading cells, with an error for what cannot be read.

    def require_names(self, rows: Iterable[int]) -> None:
        """Refuse any of these rows that has no name in column 0."""
        line = "column" if self.turned else "row"
        for row in rows:
            if not self.cells[row, 0]:
                place = self.place(row, self.numeric[row].argmax())
                raise Doubt(
                    f"{self.label}, {place}: this number is in a {line} with no name. Name it or "
                    "delete it; if a cell holds the separator, put that cell in quotes"
                )

    def numbers(self, rows: list[int], columns: list[int]) -> Float[np.ndarray, "r c"]:
        """The values of these cells, with NaN for a blank. Any other text is an error."""
        self.require_numbers(rows, columns)
        block = np.ix_(rows, columns)
        return np.where(self.kinds[block] == Kind.BLANK, np.nan, self.values[block])

    def subtract_harms(self, rows: list[int], gain: int, harm: int) -> None:
        """Take one column from another, in place, whichever sign the harms all have."""
        gains, harms = np.nan_to_num(self.numbers(rows, [gain, harm])).T
        if harms.min() < 0 < harms.max():
            fix = "Give them one sign, or in a long table subtract them as they are with --baseline"
            raise InputError(f"The harms in {self.column_place(harm)} have both signs. {fix}.")
        self.values[rows, gain] = gains - np.abs(harms)
        self.kinds[rows, gain] = Kind.NUMBER

    def require_numbers(self, rows: list[int], columns: list[int]) -> None:
        """Refuse the first of these cells that is neither blank nor certainly a number."""
        block = np.ix_(rows, columns)
        unread = np.isin(self.kinds[block], (Kind.TEXT, Kind.UNSURE))
        if not unread.any():
            return
        i, j = np.argwhere(unread)[0]
        row, column = rows[int(i)], columns[int(j)]
        cell = f"{self.label}, {self.place(row, column)}: {quoted(self.cells[row, column])}"
        if self.kinds[row, column] == Kind.UNSURE:
            raise InputError(
                f"{cell} may hold a decimal mark or a thousands mark. "
                "Say which mark is for decimals, with --decimal point or --decimal comma."
            )
        fault = f"{cell} is not a number"
        if others := self.cells[block][unread][1:].tolist():
            fault += f" ({len(others):,} more cannot be read either: "
            fault += f"{listed(dict.fromkeys(others), 9)})"
        fix = "Correct it, give it a value with --words, or leave out its line with --ignore NAME"
        hints = []
        if not self.turned and len(columns) > 1 and self.textual[rows[0], columns].all():
            hints.append(Hint("if this row is the header", header_row=self.row_numbers[row]))
            hints.append(Hint("if it describes the columns", ignore=[self.cells[row, 0]]))
            stems = {name.rstrip(string.digits) for name in self.cells[0, columns]} - {""}
            if len(stems) == len(columns):  # the header has names already, not C1, C2 and C3
                hints.reverse()
        raise Doubt(f"{fault}. {fix}", *hints)


def letters(column: int) -> str:
    """A spreadsheet's name for a column counted from 0: A for 0, and AA for 26."""
    last = chr(ord("A") + column % 26)
    if column < 26:
        return last
    return letters(column // 26 - 1) + last


def column_number(name: str) -> int:
    """The inverse of `letters`."""
    number = 0
    for letter in name.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def parsed(raw: Raw, words: Mapping[str, float], decimal: str) -> Grid:
    """Read every cell, and drop the rows and columns that hold nothing.

    Args:
        raw: The rows of text.
        words: The number that each word of a scale stands for.
        decimal: "point", "comma", or nothing if the user did not say.
    """
    texts, codes = _distinct_texts(raw.rows)
    mark = {"point": ".", "comma": ",", "": ""}[decimal]
    cells = [read_cell(text, words, mark) for text in texts]
    # Those such as 1,234 are settled by the marks that the others show.
    shown = {cell.mark for cell in cells} - {""}
    for i, text in enumerate(texts):
        if cells[i].kind is Kind.UNSURE:
            cells[i] = read_cell(text, words, mark_for(text, shown, raw.separator))
    kinds, values, _ = zip(*cells, strict=True)

    filled = np.array([bool(text) for text in texts])[codes]
    rows = np.flatnonzero(filled.any(axis=1))
    columns = np.flatnonzero(filled.any(axis=0))
    codes = codes[np.ix_(rows, columns)]
    return Grid(
        label=raw.label,
        unit="line" if raw.separator else "row",
        cells=np.array(texts, object)[codes],
        kinds=np.array(kinds, np.int8)[codes],
        values=np.array(values)[codes],
        row_numbers=np.asarray(raw.numbers, np.int64)[rows],
        column_numbers=columns,
    )


def _distinct_texts(
    rows: Sequence[Sequence[str]],
) -> tuple[list[str], Int[np.ndarray, "rows columns"]]:
    """The distinct texts, tidied, and which of them each cell holds.

    Scores repeat a few texts many times, so this spares nearly all the reading.
    """
    code_of: dict[str | tuple[str], int] = {"": 0}
    codes = np.zeros((len(rows), max(map(len, rows), default=0)), np.int32)
    for row, cells in zip(codes, rows, strict=True):
        # A stored 1.234 equals the typed text, but is read otherwise. A tuple keeps it apart.
        entries = ((cell,) if type(cell) is Stored else cell for cell in cells)
        row[: len(cells)] = [code_of.setdefault(entry, len(code_of)) for entry in entries]
    texts = [entry[0] if isinstance(entry, tuple) else tidy(entry) for entry in code_of]
    return texts, codes
