"""One cell as a number, however it was typed: 1.234,5 or (2) or 50% or $3 or a word of a scale.

Only a cell such as 1,234 can be read in two ways. It is `UNSURE` until `--decimal` or the other
cells of its sheet say which the decimal mark is.
"""

import enum
import math
import re
import unicodedata
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ._text import key

_MISSING = frozenset(("", "-", "--", "---", ".", "na", "n/a", "n.a.", "nan", "none", "null"))
_PLAIN_SIGNS = str.maketrans("−–—‒‐‑’٫", "------'.")
_LARGEST = 1e30  # float32 must hold it
_LONGEST = 60  # characters in a number

# Most cells are of this form, which needs no further look. It leaves out 1.234.
_USUAL = re.compile(r"-?(?:0\.\d+|\d{1,15}(?:\.(?:\d\d?|\d{4,}))?)", re.ASCII)
_FLOAT = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")  # 1 234,5
_LAKHS = re.compile(r"[1-9]\d?(,\d\d)+,\d{3}(\.\d+)?")  # 12,34,567
_CURRENCY = re.compile(r"(?:us|r|a|c)?[$€£¥₹₩₽₺]|(?<![a-z])(?:usd|eur|gbp|chf)(?![a-z])")
_OTHER_MARK = {",": ".", ".": ","}


class Kind(enum.IntEnum):
    """What a cell holds. From NUMBER on, it counts as a number."""

    BLANK = 0
    TEXT = 1
    NUMBER = 2
    WORD = 3  # one that `--words` gives a value
    MONEY = 4
    UNSURE = 5  # as 1,234, where nothing says which the decimal mark is


class Cell(NamedTuple):
    """A cell once it is read. `mark` is the decimal mark that its digits show, if they show one."""

    kind: Kind
    value: float = 0.0
    mark: str = ""


class Stored(str):
    """A number that was stored as one, so that its point is certainly a decimal point."""

    __slots__ = ()


def as_text(value: Hashable) -> str:
    """A value from a workbook or a DataFrame as the text of a cell."""
    if not isinstance(value, float | np.floating):
        return str(value)
    number = float(str(value))  # through text, so that a float32 keeps its few digits
    if math.isnan(number):
        return ""
    if number.is_integer() and abs(number) < 1e16:
        return str(int(number))
    return Stored(number)


def word_key(word: str) -> str:
    """The form in which the words of a scale are compared: as names are, less a full stop."""
    return key(word).translate(_PLAIN_SIGNS).removesuffix(".") or word


def is_text(text: str) -> bool:
    """Whether a cell is neither a number nor a blank."""
    return read_cell(text, {}).kind == Kind.TEXT


def read_cell(text: str, words: Mapping[str, float], mark: str = "") -> Cell:
    """Say what a cell holds.

    Args:
        text: The cell, tidied.
        words: The number that each word stands for, by its `word_key`.
        mark: The decimal mark, if it is known. It settles only a cell such as 1,234.
    """
    if words and (word := word_key(text)) in words:
        return Cell(Kind.WORD, words[word])
    if isinstance(text, Stored) and abs(float(text)) < _LARGEST:
        return Cell(Kind.NUMBER, float(text))
    if _USUAL.fullmatch(text):
        return Cell(Kind.NUMBER, float(text), _mark_in(text))

    if not text.isascii():
        if any(unicodedata.category(char) == "No" for char in text):
            return Cell(Kind.TEXT)  # 2² is a score with a footnote, not 22
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    text = text.lower().removeprefix("'")
    if text in _MISSING:
        return Cell(Kind.BLANK)
    if len(text) > _LONGEST:
        return Cell(Kind.TEXT)
    return _read_number(text, mark)


def _read_number(text: str, mark: str) -> Cell:
    """Take off a currency, a sign, a percent sign and grouping, and read the digits that remain."""
    text, currencies = _CURRENCY.subn("", text)
    sign, text = _split_sign(text.strip())
    digits, shown = _with_point(text.removesuffix("%").rstrip(), mark)
    if digits is None:
        return Cell(Kind.UNSURE)
    if not _FLOAT.fullmatch(sign + digits):
        return Cell(Kind.TEXT)
    value = float(sign + digits)
    if abs(value) >= _LARGEST:
        return Cell(Kind.TEXT)
    if text.endswith("%"):
        value /= 100
    return Cell(Kind.MONEY if currencies else Kind.NUMBER, value, shown)


def _split_sign(text: str) -> tuple[str, str]:
    """The sign and the rest. Accounts write -2 as (2) or 2-."""
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1]
    if text.endswith("-"):
        return "-", text[:-1]
    if text.startswith(("+", "-")):
        return text[0], text[1:].lstrip()
    return "", text


def _with_point(text: str, mark: str) -> tuple[str | None, str]:
    """The digits without grouping and with a decimal point, and the mark that they show.

    The digits are None if they can be read in two ways and no `mark` is given.
    """
    if _AMBIGUOUS.fullmatch(text):
        if not mark:
            return None, ""
        return text.replace(_OTHER_MARK[mark], "").replace(mark, "."), ""
    if grouped := _GROUPED.fullmatch(text):
        thousands, decimal = grouped.groups()
        shown = decimal or _OTHER_MARK.get(thousands, "")
        return text.replace(thousands, "").replace(",", "."), shown
    if _LAKHS.fullmatch(text):
        return text.replace(",", ""), "."
    return text.replace(",", "."), _mark_in(text)


def _mark_in(text: str) -> str:
    if "," in text:
        return ","
    return "." if "." in text else ""


def mark_for(text: str, shown: set[str], separator: str) -> str:
    """The decimal mark for a cell such as 1,234, or nothing if it stays in doubt.

    Args:
        text: The cell.
        shown: The decimal marks that the sheet's other cells show.
        separator: That of the file. Semicolons go with decimal commas.
    """
    own = _mark_in(text)
    # Between commas, a quoted "1,2" may be a list, which says nothing about 1.234.
    may_be_lists = separator == "," and shown == {","} and own == "."
    if len(shown) == 1 and not may_be_lists:
        return next(iter(shown))
    usual = "," if separator == ";" else "."
    if own == usual and shown <= {own}:
        return own
    return ""
