"""What the commands that run sweeps share: reading their options, and saying what happened."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from fractions import Fraction

from ..._errors import InputError
from .. import _shared

Flag = str | float | bool | None

_MAX_VALUES = 100_000


def parse_axis(text: str, name: str = "") -> list[int] | list[float] | list[str]:
    """Read the values of the axis `name`: a list such as 1,2,5, ranges, or both.

    A range is FIRST:LAST:STEP or FIRST:LAST:COUNT:log. The numbers are read as fractions, which
    are exact, so that 0.1:0.3:0.1 ends on 0.3.
    """
    from ...sweeps._values import OF_WHOLE_NUMBERS, OF_WORDS

    if name in OF_WORDS:
        return [word.strip() for word in text.split(",")]
    values: list[Fraction] = []
    for item in text.split(","):
        words = item.split(":")
        if item.strip().lower().endswith(":log"):
            values += _log_range(item, _fractions(words[:-1]), whole=name in OF_WHOLE_NUMBERS)
        else:
            values += _range(item, _fractions(words))
    if all(value.denominator == 1 for value in values):
        return [int(value) for value in values]
    return [float(value) for value in values]


def _fractions(words: list[str]) -> list[Fraction]:
    """Read some numbers; or none, if any is not a number that a float can hold."""
    try:
        numbers = [Fraction(word) for word in words]
        float(max(numbers, key=abs))
    except (ValueError, ZeroDivisionError, OverflowError):
        return []
    return numbers


def _range(text: str, ends: list[Fraction]) -> list[Fraction]:
    """List one number, or the values of FIRST:LAST:STEP. `text` is what was typed."""
    if len(ends) == 1:
        return ends
    if len(ends) != 3 or not ends[2] or (ends[1] - ends[0]) / ends[2] < 0:
        raise InputError(
            f"{text!r} is neither a number nor a range FIRST:LAST:STEP, as in 10:100:10, "
            "nor FIRST:LAST:COUNT:log."
        )
    first, last, step = ends
    return [first + i * step for i in range(_checked_count(text, (last - first) // step + 1))]


def _log_range(text: str, ends: list[Fraction], whole: bool) -> list[Fraction]:
    """List the values of FIRST:LAST:COUNT:log. Whole ones are rounded, and each is kept once."""
    has_ends = len(ends) == 3 and min(map(float, ends)) > 0 and ends[0] != ends[1]
    if not has_ends or ends[2] % 1 or ends[2] < 2:
        raise InputError(
            f"{text!r} is not a range FIRST:LAST:COUNT:log, as in 0.01:100:9:log, with two "
            "ends above 0 and two or more values."
        )
    first = math.log10(ends[0])
    last = math.log10(ends[1])
    steps = _checked_count(text, int(ends[2])) - 1
    between = (Fraction(10 ** (first + (last - first) * i / steps)) for i in range(1, steps))
    values = [ends[0], *between, ends[1]]
    return list(dict.fromkeys(Fraction(round(v)) for v in values)) if whole else values


def _checked_count(text: str, count: int) -> int:
    if count > _MAX_VALUES:
        raise InputError(f"{text} has {count:,} values, and the limit is {_MAX_VALUES:,}.")
    return count


@contextlib.contextmanager
def in_plain_lines() -> Iterator[None]:
    """Show a warning as one line, and an error with its notes on what was saved."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _shared.note(f"Warning: {message}")
        try:
            yield
        except (InputError, OSError) as error:
            notes = getattr(error, "__notes__", None)
            if not notes:
                raise
            text = str(getattr(error, "strerror", None) or error).rstrip(".")
            if name := getattr(error, "filename", None):
                text = f"{name}: {text}"
            raise InputError(" ".join([f"{text}.", *notes])) from None
