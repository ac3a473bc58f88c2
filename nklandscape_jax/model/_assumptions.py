"""The four things that the paper fixes and a user may choose, with their defaults and ranges.

A problem or a scenario holds only those that were given. The others read as the paper's values,
but are no leaves of its pytree, so a program that does not use one compiles nothing for it. This
file does not import JAX, so that the commands can list their flags at once.
"""

from typing import Any

from .._errors import TINY, Range

NEARLY_ONE = 1 - 2**-24  # the last float32 before 1
_MOST_AVERSION = 1_000_000


class Default(float):
    """A number that was not given. It stays so through `dataclasses.replace`."""

    __slots__ = ()


DEFAULTS = {"status_quo": Default(0.5), "dilution": Default(1), "aversion": Default(0)}
ASSUMPTIONS = (*DEFAULTS, "knock_on")

RANGES = {
    "status_quo": Range(
        lambda v, _: (v >= TINY) & (v <= NEARLY_ONE),
        "a share between 0 and 1, as 0.4 is for 40%, and neither 0 nor 1 itself",
    ),
    "dilution": Range(
        lambda v, _: (v >= 0) & (v <= 1),
        "from 0, where links add up, to 1, where they are averaged",
    ),
    "aversion": Range(
        lambda v, _: (v >= 0) & (v <= _MOST_AVERSION),
        f"0 or more, up to {_MOST_AVERSION:,}, where 0 is the plain weighted mean",
    ),
}


def is_given(name: str, value: object) -> bool:
    """Whether this value of an assumption was given, even if it equals the paper's."""
    is_default = isinstance(value, Default) and value == DEFAULTS.get(name)
    return value is not None and not is_default


def assumptions_of(holder: object) -> dict[str, Any]:
    """The assumptions that a problem or a scenario was given, by name."""
    fields = vars(holder)
    return {name: fields[name] for name in ASSUMPTIONS if name in fields}
