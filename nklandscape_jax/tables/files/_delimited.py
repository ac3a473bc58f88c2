"""CSV and its relatives."""

import collections
import csv
import io
import itertools
import re

from ..._errors import InputError
from ..cells import Kind, Raw, check_cells, read_cell, vocabulary
from ._encoding import decode

_SEPARATORS = "\t;,|"


def read_delimited(data: bytes, label: str, encoding: str | None) -> Raw:
    text, notes = decode(data, label, encoding)
    if re.match(r"\s*(<[!?a-z]|%PDF-|\{\s*\"|\[\s*[\[{])", text[:100], re.IGNORECASE):
        raise InputError(f"{label} is HTML, XML, JSON or PDF. Save the table as CSV or Excel.")
    check_cells(label, max(text.count("\n"), text.count("\r")), 1)
    lines = io.StringIO(text.removesuffix("\x1a"), newline="").readlines()
    for end in (0, -1):
        if lines and lines[end].startswith("```"):
            lines[end] = "\n"
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        sample = [line[:100_000] for line in lines[:200]]
        separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))

    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, numbers, width, done = [], [], 0, 0
    try:
        for row in reader:
            if reader.line_num > done + 1 or reader.line_num == len(lines):
                _check_quotes(lines[done : reader.line_num], separator)
            if row:
                rows.append(row)
                numbers.append(done + 1)
                width = max(width, len(row))
                check_cells(label, len(rows), width)
            done = reader.line_num
    except csv.Error:
        fault = f"a quotation mark is never closed, or a cell passes {csv.field_size_limit():,}"
        raise InputError(f"{label}, line {done + 1}: {fault} characters. Correct it.") from None
    return Raw(label, rows, numbers, separator, (*notes, *_even_out(rows, numbers)))


def _fit(lines: list[str], separator: str) -> tuple[float, int]:
    """The right separator gives rows of one width, and cells that are numbers."""
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [row for row in reader if "".join(row).strip()]
    except csv.Error:
        return 0, 0
    widths = collections.Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0, 0
    width, even = widths.most_common(1)[0]
    # Cut at a decimal comma, "a;0,5" would give a number too.
    whole = [row for row in rows if not re.search(r"[;\t|] *[-+−]?\d+$", row[0])]
    scored = sum(any(read_cell(c.strip(), {})[0] != Kind.TEXT for c in row[:50]) for row in whole)
    return (even + widths.total() + scored) / len(rows), width


def _check_quotes(lines: list[str], separator: str) -> None:
    """A lenient reader lets an unclosed quotation mark swallow the rows that follow it."""
    record = re.sub(r'" +', '"', "".join(lines))
    if len(lines) > 1 or record.count('"') % 2:
        lines = io.StringIO(record, newline="").readlines()
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))


def _even_out(rows: list[list[str]], numbers: list[int]) -> list[str]:
    """Give R's row names their missing header, and remark on rows that end early."""
    if len(rows) < 3:
        return []
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    if count == len(rows) - 1 and len(rows[0]) == width - 1 > 1:
        ends = [row[-1] for row in rows[1:]]
        seconds = [read_cell(row[1], {})[0] != Kind.TEXT for row in rows[1:]]
        if all(ends) and all(seconds) and not vocabulary.is_label(rows[0][0]):
            rows[0].insert(0, "")
            return ["The header is one name short, so the first column was read as row names."]
    body = itertools.dropwhile(lambda pair: len(pair[0]) < width, zip(rows, numbers, strict=True))
    short = [number for row, number in body if 1 < len(row) < width]
    more = f", as do {len(short) - 1:,} more" if len(short) > 1 else ""
    return [f"Line {n} ends early{more}; the missing cells were read as blank." for n in short[:1]]
