"""The arguments of `read_table`, checked and in one form each."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..._errors import InputError, one_of, whole_number
from ._numbers import word_key
from ._text import quoted

OF_TARGETS = ("weights", "floors", "at_least")
OF_POLICIES = ("costs", "lowest", "highest", "today")


class Options(NamedTuple):
    sheet: str | int | None
    encoding: str | None
    decimal: str | None
    header_row: int | None
    policies_in: str | None
    name_column: str | None
    long: tuple[str, ...]
    targets: tuple[str, ...]
    policies: tuple[str, ...]
    ignore: tuple[str, ...]
    words: dict[str, float]
    duplicates: str | None
    scale: dict[str, float | str]  # by name or glob, with "*" for the rest
    less_is_better: tuple[str, ...]
    attributes: dict[str, list[Any]]  # the sources of weights, costs, lowest, highest and today

    @property
    def claimed(self) -> list[str]:
        """Those sources that may be the names of columns."""
        return [s for sources in self.attributes.values() for s in sources if isinstance(s, str)]


def checked(**given: Any) -> Options:
    choices = {
        "decimal": ("point", "comma"),
        "policies_in": ("rows", "columns"),
        "duplicates": ("mean", "sum", "first", "last"),
    }
    for name, allowed in choices.items():
        if given[name] is not None:
            one_of(name, given[name], allowed)
    if given["header_row"] is not None:
        given["header_row"] = whole_number("--header-row", given["header_row"], 1)
    if given["name_column"] is not None:
        given["name_column"] = str(given["name_column"])
    if isinstance(given["long"], str):
        given["long"] = given["long"].split(",")
    if given["long"] is not None and len(_names(given["long"])) != 3:
        raise InputError(f"--long takes three columns, POLICY,TARGET,SCORE; got {given['long']}.")
    if given["long"] and (given["policies_in"] or given["name_column"]):
        raise InputError(
            "--policies-in and --name-column are for wide tables: drop them or --long."
        )
    for name in ("long", "targets", "policies", "ignore", "less_is_better"):
        given[name] = _names(given[name])

    attributes = {}
    for role in (*OF_TARGETS, *OF_POLICIES):
        if (source := given.pop(role)) is not None:
            several = role == "costs" and isinstance(source, list | tuple)
            attributes[role] = list(source) if several else [source]
    given |= {"words": _words(given["words"]), "scale": _scale(given["scale"])}
    return Options(**given, attributes=attributes)


def _names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given)) if several else (str(given),)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _words(given: Any) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"words must be a mapping such as {{'High': 2}}; got {given!r:.60}.")
    words = {}
    for word, value in (given or {}).items():
        if not str(word).strip() or not _is_number(value):
            raise InputError(f"--words needs a word and a finite number; got {word!r}={value!r}.")
        if words.setdefault(word_key(str(word)), float(value)) != float(value):
            raise InputError(f"--words gives {quoted(str(word))} two values. Keep one.")
    return words


def _scale(given: Any) -> dict[str, float | str]:
    scales = given if isinstance(given, Mapping) else {} if given is None else {"*": given}
    for value in scales.values():
        if not (value == "each" if isinstance(value, str) else _is_number(value) and value > 0):
            raise InputError(f"--scale must be a positive number or 'each'; got {value!r:.60}.")
    return {str(name): value for name, value in scales.items()}
