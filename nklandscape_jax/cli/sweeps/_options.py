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
_WHOLE = ("n_policies", "n_targets", "levels", "departments")


def parse_axis(text: str, name: str = "") -> list[int] | list[float] | list[str]:
    """A list such as 1,2,5, ranges such as 10:100:10 or 0.01:100:9:log, or both."""
    if name in ("method", "start"):
        return [word.strip() for word in text.split(",")]
    values: list[Fraction] = []
    for part in text.split(","):
        is_log = part.strip().lower().endswith(":log")
        try:  # fractions are exact, so 0.1:0.3:0.1 ends on 0.3
            ends = [Fraction(end) for end in part.split(":")[: -1 if is_log else None]]
            float(max(ends, key=abs))
        except (ValueError, ZeroDivisionError, OverflowError):
            ends = []
        values += _log_range(part, ends, name in _WHOLE) if is_log else _range(part, ends)
    whole = all(value.denominator == 1 for value in values)
    return [int(v) for v in values] if whole else [float(v) for v in values]


def _range(text: str, ends: list[Fraction]) -> list[Fraction]:
    if len(ends) == 1:
        return ends
    if len(ends) != 3 or not ends[2] or (ends[1] - ends[0]) / ends[2] < 0:
        raise InputError(
            f"{text!r} is neither a number nor a range FIRST:LAST:STEP, as in 10:100:10, "
            "nor FIRST:LAST:COUNT:log."
        )
    first, last, step = ends
    return [first + i * step for i in range(_few(text, (last - first) // step + 1))]


def _log_range(text: str, ends: list[Fraction], whole: bool) -> list[Fraction]:
    """Sizes are rounded to whole numbers, each of which is kept once."""
    if (
        len(ends) != 3
        or min(map(float, ends)) <= 0
        or ends[0] == ends[1]
        or ends[2] % 1
        or ends[2] < 2
    ):
        raise InputError(
            f"{text!r} is not a range FIRST:LAST:COUNT:log, as in 0.01:100:9:log, with two "
            "ends above 0 and two or more values."
        )
    first, last, steps = math.log10(ends[0]), math.log10(ends[1]), _few(text, int(ends[2])) - 1
    between = (Fraction(10 ** (first + (last - first) * i / steps)) for i in range(1, steps))
    values = [ends[0], *between, ends[1]]
    return list(dict.fromkeys(Fraction(round(v)) for v in values)) if whole else values


def _few(text: str, count: int) -> int:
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
            if not (notes := getattr(error, "__notes__", None)):
                raise
            text = str(getattr(error, "strerror", None) or error).rstrip(".")
            place = f"{name}: " if (name := getattr(error, "filename", None)) else ""
            raise InputError(" ".join([f"{place}{text}.", *notes])) from None
