"""One cell as a number, however it was typed."""

import enum
import math
import re
import unicodedata
from collections.abc import Mapping

from ._text import key

_MISSING = frozenset(("", "-", "--", "---", ".", "na", "n/a", "n.a.", "nan", "none", "null"))
_SIGNS = str.maketrans("−–—‒‐‑’٫", "------'.")
_LARGEST = 1e30  # float32 must hold it
_USUAL = re.compile(r"-?(?:0\.\d+|\d{1,15}(?:\.(?:\d\d?|\d{4,}))?)", re.ASCII)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_LAKHS = re.compile(r"[1-9]\d?(,\d\d)+,\d{3}(\.\d+)?")
_CURRENCY = re.compile(r"(?:us|r|a|c)?[$€£¥₹₩₽₺]|(?<![a-z])(?:usd|eur|gbp|chf)(?![a-z])")


class Kind(enum.IntEnum):
    """What a cell holds. From NUMBER on, it counts as a number."""

    BLANK = 0
    TEXT = 1
    NUMBER = 2
    WORD = 3
    MONEY = 4
    UNSURE = 5  # as 1,234, where nothing says which the decimal mark is


class Stored(str):
    """A number that was stored as one, so that its point is certainly a decimal point."""

    __slots__ = ()


def stored(number: float) -> str:
    if not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    whole = number == int(number) and abs(number) < 1e16
    return str(int(number)) if whole else Stored(number)


def word_key(word: str) -> str:
    return key(word).translate(_SIGNS).removesuffix(".") or word


def read_cell(text: str, words: Mapping[str, float], mark: str = "") -> tuple[Kind, float, str]:
    """The cell's kind, its value, and the decimal mark that it shows, if it shows one.

    `mark` settles a cell such as 1,234. Other cells can be read one way only.
    """
    if words and (word := word_key(text)) in words:
        return Kind.WORD, words[word], ""
    if isinstance(text, Stored) and abs(float(text)) < _LARGEST:
        return Kind.NUMBER, float(text), ""
    if _USUAL.fullmatch(text):
        return Kind.NUMBER, float(text), "." if "." in text else ""
    if not text.isascii():
        if any(unicodedata.category(char) == "No" for char in text):
            return Kind.TEXT, 0.0, ""  # 2² is a score with a footnote, not 22
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = text.lower().removeprefix("'")
    if text in _MISSING:
        return Kind.BLANK, 0.0, ""
    if len(text) > 60:
        return Kind.TEXT, 0.0, ""

    text, currencies = _CURRENCY.subn("", text)
    kind, text, sign = Kind.MONEY if currencies else Kind.NUMBER, text.strip(), ""
    if text[:1] == "(" and text[-1:] == ")":
        sign, text = "-", text[1:-1]
    elif text[-1:] == "-":
        sign, text = "-", text[:-1]
    elif text[:1] in ("+", "-"):
        sign, text = text[0], text[1:].lstrip()
    percent = text.endswith("%")
    digits, shown = _with_point(text.removesuffix("%").rstrip(), mark)
    if digits is None:
        return Kind.UNSURE, 0.0, ""
    if not _PLAIN.fullmatch(sign + digits) or abs(value := float(sign + digits)) >= _LARGEST:
        return Kind.TEXT, 0.0, ""
    return kind, value / 100 if percent else value, shown


def _with_point(text: str, mark: str) -> tuple[str | None, str]:
    """The digits without grouping and with a decimal point, and the mark that they show."""
    if _EITHER.fullmatch(text):
        if not mark:
            return None, ""
        return text[:-4] + ("." if text[-4] == mark else "") + text[-3:], ""
    if grouped := _GROUPED.fullmatch(text):
        shown = grouped[2] or {",": ".", ".": ","}.get(grouped[1], "")
        return text.replace(grouped[1], "").replace(",", "."), shown
    if _LAKHS.fullmatch(text):
        return text.replace(",", ""), "."
    return text.replace(",", "."), "," if "," in text else "." if "." in text else ""


def mark_for(text: str, shown: set[str], separator: str) -> str:
    """The decimal mark for a cell such as 1,234, from the marks that other cells show."""
    own = "," if "," in text else "."
    usual = "," if separator == ";" else "."
    if len(shown) == 1 and not (separator == "," and shown == {","} and own == "."):
        return next(iter(shown))
    return own if own == usual and shown <= {own} else ""
