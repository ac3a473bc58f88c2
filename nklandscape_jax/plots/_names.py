"""The labels of policies and targets."""

from collections.abc import Iterable

from .._errors import InputError
from ._style import plain

_LONGEST = 40


def labels(kind: str, names: Iterable[str | int] | None, count: int) -> list[str]:
    """The given names, shortened and as plain text, or else the numbers from 1."""
    if names is None:
        return [str(number + 1) for number in range(count)]
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if len(listed) != count:
        raise InputError(
            f"This problem has {count:,} {kind}, so {kind} must list {count:,} names; "
            f"got {len(listed):,}."
        )
    lines = (" ".join(str(name).split()) for name in listed)
    return [plain(n if len(n) <= _LONGEST else n[: _LONGEST - 1] + "…") for n in lines]


def evenly(count: int, most: int) -> range:
    """The places of at most `most` labels out of `count`."""
    return range(0, count, -(-count // most))
