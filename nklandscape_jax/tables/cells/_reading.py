"""One call of `read_table`: what the user asked for, and what the user will be told."""

import math
import numbers
import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from ..._errors import InputError, one_of, whole_number
from ._numbers import Kind, read_cell, word_key
from ._text import brief, key, matching, printable, quoted

if TYPE_CHECKING:
    import pandas as pd

Globs = str | Sequence[str] | None
Given: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, float]"
Choice = tuple[str, str]  # flags that are ready to paste, and when they are right
OF_TARGETS = ("weights", "floors", "at_least")


class Reading:
    """The keywords, checked and in one form each, and the notes that each step adds."""

    def __init__(self, given: dict[str, Any]) -> None:
        def text(name: str, *allowed: str) -> str:
            if allowed and given[name] is not None:
                one_of(name, given[name], allowed)
            return "" if given[name] is None else str(given[name])

        self.sheet, self.cells, self.encoding = text("sheet"), text("cells"), text("encoding")
        self.variant, self.baseline = text("variant"), text("baseline")
        self.name_column, self.decimal = text("name_column"), text("decimal", "point", "comma")
        self.policies_in = text("policies_in", "rows", "columns")
        self.duplicates = text("duplicates", "mean", "sum", "first", "last")
        row, long = given["header_row"], given["long"]
        self.header_row = None if row is None else whole_number("--header-row", row, 1)
        self.long = _names(long.split(",") if isinstance(long, str) else long)
        if long is not None and len(self.long) not in (3, 4):
            raise InputError(f"--long takes three columns, POLICY,TARGET,SCORE; got {long}.")
        if long and (self.policies_in or self.name_column):
            raise InputError("--policies-in and --name-column are for wide tables; --long is not.")
        self.policies, self.targets = _names(given["policies"]), _names(given["targets"])
        self.ignore, self.keep = _names(given["ignore"]), _names(given["keep"])
        self.less_is_better = _names(given["less_is_better"])
        self.words, self.scale = _words(given["words"]), _scale(given["scale"])
        self.sources: dict[str, list[Given]] = {}
        for role in (*OF_TARGETS, "costs", "lowest", "highest", "today", "chance"):
            several = role == "costs" and isinstance(given[role], list | tuple)
            if given[role] is not None:
                self.sources[role] = list(given[role]) if several else [given[role]]
        # The sources that may be lines of the table, with their roles.
        pairs = ((role, s) for role, sources in self.sources.items() for s in sources)
        self.claimed = [(r, s) for r, s in pairs if isinstance(s, str) and for_all(r, s) is None]
        # Each of these must match something, in the table or in a second file.
        self.unmatched = dict.fromkeys(self.ignore, "--ignore") | dict.fromkeys(self.keep, "--keep")
        self.unmatched |= {self.variant: "--variant"} if self.variant else {}
        self.notes: list[str] = []
        self.aside: dict[tuple[str, str, str], bool] = {}

    def named(self, names: Iterable[str], *more: str) -> set[int]:
        """Where a flag says that a name is a policy or a target, whatever it looks like."""
        keys, exact = [key(n) for n in names], set(map(key, (*self.policies, *self.targets, *more)))
        kept = {i for glob in self.keep for i in matching(glob, keys)}
        return kept | {i for i, name in enumerate(keys) if name in exact}

    def set_aside(self, name: str, place: str, reason: str, quietly: bool = False) -> None:
        self.aside[str(name), place, reason] = quietly

    def told(self) -> list[str]:
        """The notes, after a short one for each reason for which something was set aside."""
        aloud: dict[str, list[str]] = {}
        for name, place, reason in (item for item, quietly in self.aside.items() if not quietly):
            aloud.setdefault(reason, []).append(name or place)
        aside = [f"Set aside: {brief(names)} ({why})." for why, names in aloud.items()]
        return [*aside, *dict.fromkeys(self.notes)]


def flag(name: str, *values: str) -> str:
    """The flag once for each value, quoted for a shell."""
    words = (shlex.quote(printable(value)) for value in values)
    return " ".join(f"--{name} " + (f"'{w}'" if "," in w and w[0] != "'" else w) for w in words)


def undecided(doubt: str, choices: Iterable[Choice]) -> InputError:
    """The error for a table with several readings, of which the likeliest comes first."""
    lines = "".join(f"\n  {flags}  # {when}" for flags, when in choices)
    return InputError(f"{doubt}. Add one of these:{lines}")


def for_all(role: str, source: Given) -> float | None:
    """The one number that a floor may be for all targets."""
    kind, number, _ = read_cell(str(source)[:99], {}, ".")
    return number if role in ("floors", "at_least") and kind == Kind.NUMBER else None


def _names(given: Globs) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(map(str, given)) if several else (str(given),)


def _is_number(value: float | str) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _words(given: Mapping[str, float] | None) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"words must be a mapping such as {{'High': 2}}; got {given!r:.60}.")
    words = {}
    for word, value in (given or {}).items():
        if not str(word).strip() or not _is_number(value):
            raise InputError(f"--words needs a word and a finite number; got {word!r}={value!r}.")
        if words.setdefault(word_key(str(word)), float(value)) != float(value):
            raise InputError(f"--words gives {quoted(str(word))} two values. Keep one.")
    return words


def _scale(given: float | str | Mapping[str, float | str] | None) -> dict[str, float | str]:
    scales = given if isinstance(given, Mapping) else {} if given is None else {"*": given}
    for value in scales.values():
        if not (value == "each" if isinstance(value, str) else _is_number(value) and value > 0):
            raise InputError(f"--scale must be a positive number or 'each'; got {value!r:.60}.")
    return {str(name): value for name, value in scales.items()}
