"""CSV and its relatives: from bytes to text, and from text to rows.

Neither the encoding nor the separator is written in such a file, so both are worked out here.
"""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterable
from typing import Any

from ..._errors import InputError
from ..cells import vocabulary
from ..cells._grid import Raw, check_cells
from ..cells._numbers import is_text

_SEPARATORS = "\t;,|"
_DECLARED_SEPARATOR = re.compile(r'(?i)"?sep=(.)"?[,;\s]*')  # Excel's first line, "sep=;"
_OTHER_FORMAT = re.compile(r"(?i)\s*(<[!?a-z]|%PDF-|\{\s*\"|\[\s*[\[{])")
# "a;0" is "a;0,5" cut at its comma, and "a;(1.5" is "a;(1.5, 2)".
_CUT_NUMBER = re.compile(r"[;\t|] *([-+−]?\d+|[(\[][-+−\d.]+)$")

_BYTE_ORDER_MARKS = {
    "utf-32": (b"\xff\xfe\0\0", b"\0\0\xfe\xff"),  # first, since it begins as UTF-16's does
    "utf-16": (b"\xff\xfe", b"\xfe\xff"),
}
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1255, 1256, 874, 932, 949, 950)]
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman")
# In the wrong one of these pages, a letter within a word turns into a symbol.
_GARBLED = re.compile(
    r"\ufffd|(?<=[A-Za-z])[^\w\x00-\x7f’‘–—\xa0\xad](?=[a-z])|(?<=[a-z])[ŽŠŸ¹³¼-¾]"
)
_HEAD_BYTES = 4096  # enough to tell text from other data
_SAMPLE_LENGTH = 200_000  # enough to guess an encoding


def read_delimited(data: bytes, label: str, encoding: str | None) -> Raw:
    """The rows of a text file. `label` is what messages call it."""
    text, notes = _decode(data, label, encoding)
    if _OTHER_FORMAT.match(text[:100]):
        raise InputError(f"{label} is HTML, XML, JSON or PDF. Save the table as CSV or Excel.")
    check_cells(label, max(text.count("\n"), text.count("\r")), 1)

    # Lines that are no part of the table are emptied, so that the others keep their numbers.
    lines = _lines(text.removesuffix("\x1a"))  # DOS ends a file so
    for end in (0, -1):
        if lines and lines[end].startswith("```"):  # a fence, pasted from Markdown
            lines[end] = "\n"
    if lines and (declared := _DECLARED_SEPARATOR.fullmatch(lines[0])):
        separator = declared[1]
        lines[0] = "\n"
    else:
        sample = [line[:100_000] for line in lines[:200]]
        separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))

    rows, numbers = _split(lines, separator, label)
    notes += _even_out(rows, numbers)
    return Raw(label, rows, numbers, separator, tuple(notes))


def _lines(text: str) -> list[str]:
    """Split at line ends only. `str.splitlines` would also split at a form feed and the like."""
    return io.StringIO(text, newline="").readlines()


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _fit(lines: list[str], separator: str) -> tuple[float, int]:
    """How well a separator fits, and to break a tie, how many columns it gives.

    A row earns a point for being split, one for having the usual width, and one for a cell that
    is no text.
    """
    try:
        rows = [row for row in _reader(lines, separator) if "".join(row).strip()]
    except csv.Error:
        return 0, 0
    widths = collections.Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0, 0
    width, n_even = widths.most_common(1)[0]
    uncut = [row for row in rows if not _CUT_NUMBER.search(row[0])]
    n_scored = sum(not all(is_text(cell.strip()) for cell in row[:50]) for row in uncut)
    return (widths.total() + n_even + n_scored) / len(rows), width


def _split(lines: list[str], separator: str, label: str) -> tuple[list[list[str]], list[int]]:
    """The rows that are not empty, and the number of the line on which each begins."""
    reader = _reader(lines, separator)
    rows, numbers = [], []
    width = 0
    lines_done = 0
    try:
        for row in reader:
            if reader.line_num > lines_done + 1 or reader.line_num == len(lines):
                _check_quotes(lines[lines_done : reader.line_num], separator)
            if row:
                rows.append(row)
                numbers.append(lines_done + 1)
                width = max(width, len(row))
                check_cells(label, len(rows), width)
            lines_done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{label}, line {lines_done + 1}: a quotation mark is never closed, or a cell passes "
            f"{csv.field_size_limit():,} characters. Correct it."
        ) from None
    return rows, numbers


def _check_quotes(lines: list[str], separator: str) -> None:
    """Read the lines of one row again strictly, which raises `csv.Error` for a stray quote.

    A lenient reader lets an unclosed quotation mark swallow the rows that follow it.
    """
    record = re.sub(r'" +', '"', "".join(lines))
    if len(lines) > 1 or record.count('"') % 2:
        list(_reader(_lines(record), separator, strict=True))


def _even_out(rows: list[list[str]], numbers: list[int]) -> list[str]:
    """Give R's row names their missing heading, in place, or return a note on short rows."""
    if len(rows) < 3:
        return []
    header, *body = rows
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    if count == len(body) and len(header) == width - 1 > 1:
        named_scores = all(row[-1] and not is_text(row[1]) for row in body)
        if named_scores and not vocabulary.is_label(header[0]):
            header.insert(0, "")
            return ["The header is one name short, so the first column was read as row names."]

    numbered = zip(rows, numbers, strict=True)
    below_titles = itertools.dropwhile(lambda pair: len(pair[0]) < width, numbered)
    short = [number for row, number in below_titles if 1 < len(row) < width]
    if not short:
        return []
    more = f", as do {len(short) - 1:,} more" if len(short) > 1 else ""
    return [f"Line {short[0]} ends early{more}; the missing cells were read as blank."]


# From bytes to text.


def _decode(data: bytes, label: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    head = data[:_HEAD_BYTES]
    marked = (name for name, marks in _BYTE_ORDER_MARKS.items() if head.startswith(marks))
    if known := next(marked, encoding) or _unmarked_utf16(head):
        return _decode_as(known, data, label), []
    n_controls = len(re.findall(rb"[\x01-\x08\x0e-\x1a]", head))
    if re.search(rb"[\x00-\x06]", head[:8]) or 20 * n_controls > len(head):
        raise InputError(f"{label} is not a table. Save it as CSV, TSV or Excel (.xlsx).")
    try:
        return data.decode("utf-8-sig"), []
    except UnicodeDecodeError:
        text, guess = _guess(data, label)
    note = f"{label} is not UTF-8; read it as {guess}. If names look wrong, set --encoding."
    return text, [note]


def _decode_as(encoding: str, data: bytes, label: str) -> str:
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        fix = "Name its encoding with --encoding, or save it as CSV UTF-8"
        raise InputError(f"{label}, line {line}, is not valid {encoding}. {fix}.") from None


def _unmarked_utf16(head: bytes) -> str | None:
    """Tell UTF-16 by the zero that digits and separators put in every other byte."""
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more <= max(len(head) / 8, 10 * fewer):
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _guess(data: bytes, label: str) -> tuple[str, str]:
    """The text of bytes that are not valid UTF-8, and the name of what they were read as."""
    text = data.decode("utf-8-sig", "surrogateescape")  # a stray byte b becomes U+DC00 + b
    sample = text[:_SAMPLE_LENGTH]
    n_stray = len(re.findall("[\udc80-\udcff]", sample))
    n_beyond_ascii = len(re.findall("[^\x00-\x7f]", sample))
    if n_beyond_ascii >= 3 * n_stray or data.startswith(codecs.BOM_UTF8):
        western = bytes(range(128, 256)).decode("cp1252", "replace")
        return text.translate(dict(enumerate(western, 0xDC80))), "UTF-8 with stray cp1252 bytes"
    page = _code_page(data)
    return _decode_as(page, data, label), page


def _code_page(data: bytes) -> str:
    """Guess the code page, from the cells that are not ASCII.

    Detectors go wrong on a few accents among digits, so they are shown nothing else.
    """
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
    sample = b" ".join(cells)[:_SAMPLE_LENGTH]
    # Other scripts give runs of high bytes, where accents stand alone among Latin letters.
    n_high = len(re.findall(rb"[\x80-\xff]", sample))
    n_in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 3 * n_in_runs < n_high:
        faults = {page: _GARBLED.findall(sample.decode(page, "replace")) for page in _LATIN_PAGES}
        return min(faults, key=lambda page: len(faults[page]))

    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gb18030"], threshold=0.5).best()
    if best is None:
        return "cp1252"
    # Chinese read as Korean is valid too, but mixes the two scripts as Korean seldom does.
    mixed = best.encoding == "cp949" and re.search("[\u4e00-\u9fff\uf900-\ufaff]", str(best))
    if mixed and "\ufffd" not in data.decode("gb2312", "replace"):
        return "gb18030"
    return best.encoding
