"""One call of `read_table`: what the user asked for, and what the user will be told.

Each step takes the `Reading`. Where a thing is plain, the step acts and leaves a note on it.
Where it is in doubt, the step raises a `Doubt`, with a `Hint` for each way to read on.
"""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from ..._errors import InputError, one_of, whole_number
from ._numbers import Kind, read_cell, word_key
from ._text import brief, key, keys_of, matching, quoted

if TYPE_CHECKING:
    import pandas as pd

Globs = str | Sequence[str] | None
Given: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, float]"

# A role is what a line of numbers can be, other than scores. Each is a keyword of `read_table`.
TARGET_ROLES = ("weights", "floors", "at_least", "status_quo")
POLICY_ROLES = ("costs", "lowest", "highest", "today", "chance")


class Hint:
    """Keywords of `read_table` that would settle a doubt, and `when` they are right.

    A list or a mapping adds to what the user gave, and any other value replaces it.
    """

    def __init__(self, when: str, **keywords: Any) -> None:
        self.when = when
        self.keywords = keywords

    def beside(self, other: "Hint") -> "Hint | None":
        """Join two hints into one; or None, if both set a keyword that takes only one value."""
        keywords = self.keywords | other.keywords
        for name in self.keywords.keys() & other.keywords.keys():
            if not isinstance(keywords[name], list):
                return None
            keywords[name] = self.keywords[name] + other.keywords[name]
        return Hint(f"{self.when}; and for the rows beyond, {other.when}", **keywords)


class Doubt(InputError):
    """A layout that is not understood, with the hints to try, the likeliest first."""

    def __init__(self, message: str, *hints: Hint) -> None:
        super().__init__(message)
        self.hints = hints


MERGE_REPEATS = Hint("or sum, first or last", duplicates="mean")
NO_NAMES = Hint("if the rows have no names, and every column holds scores", name_column="none")


class Reading:
    """The keywords of `read_table`, checked and in one form each, and the notes of each step.

    A keyword that was not given is empty here. Most attributes are the keywords of their names.

    Attributes:
        files: The rows of each file that was opened. The trials of hints share them.
        scale: The scale for each name or glob of targets, with "*" for the rest.
        sources: For each role that was given, where its numbers are.
        claimed: Each role with a source that may be the name of one of the table's own lines.
        unmatched: The globs that have matched nothing so far, each with its flag. A step removes
            those that it finds, in the table or in a second file, and any left are an error.
        notes: What the steps assumed.
        aside: The name, the place and the reason of all that is no policy or target, and whether
            it goes without a note.
    """

    def __init__(self, given: dict[str, Any], files: dict[Any, Any] | None = None) -> None:
        def text(name: str, *allowed: str) -> str:
            if given[name] is None:
                return ""
            if allowed:
                one_of(name, given[name], allowed)
            return str(given[name])

        self.given = given
        self.files = {} if files is None else files
        self.sheet = text("sheet")
        self.cells = text("cells")
        self.encoding = text("encoding")
        self.variant = text("variant")
        self.baseline = text("baseline")
        self.name_column = text("name_column")
        self.decimal = text("decimal", "point", "comma")
        self.policies_in = text("policies_in", "rows", "columns")
        self.duplicates = text("duplicates", "mean", "sum", "first", "last")
        self.header_row = None
        if given["header_row"] is not None:
            self.header_row = whole_number("--header-row", given["header_row"], 0)
        self.long = _long(given["long"])
        if self.long and (self.policies_in or self.name_column):
            raise InputError("--policies-in and --name-column are for wide tables; --long is not.")
        self.policies = _names(given["policies"])
        self.targets = _names(given["targets"])
        self.ignore = _names(given["ignore"])
        self.keep = _names(given["keep"])
        self.less_is_better = _names(given["less_is_better"])
        self.words = _words(given["words"])
        self.scale = _scale(given["scale"])

        self.knock_on: Given | None = given["knock_on"]
        self.sources = role_sources(given)
        self.claimed = [
            (role, source)
            for role, sources in self.sources.items()
            for source in sources
            if isinstance(source, str) and number_for_all(role, source) is None
        ]
        self.unmatched = dict.fromkeys(self.ignore, "--ignore") | dict.fromkeys(self.keep, "--keep")
        if self.variant:
            self.unmatched[self.variant] = "--variant"
        self.notes: list[str] = []
        self.aside: dict[tuple[str, str, str], bool] = {}

    def following(self, hint: Hint) -> "Reading":
        """Make a new reading, with the hint's keywords added to this one's."""
        given = self.given | hint.keywords
        for name, value in hint.keywords.items():
            if isinstance(value, list):
                given[name] = [*self.sources.get(name, getattr(self, name, ())), *value]
            elif isinstance(value, dict):
                given[name] = getattr(self, name) | value
        return Reading(given, self.files)

    @property
    def spoken_for(self) -> list[str]:
        """The names of the lines that a flag gives a role to, or leaves out."""
        return [*(source for _, source in self.claimed), *self.ignore]

    def insisted_on(self, names: Iterable[str], *more: str) -> set[int]:
        """The places of the names that a flag keeps, however they look, or that are in `more`."""
        keys = [key(name) for name in names]
        exact = keys_of([*self.policies, *self.targets, *self.less_is_better, *more])
        kept = {i for glob in self.keep for i in matching(glob, keys)}
        return kept | {i for i, name in enumerate(keys) if name in exact}

    def set_aside(self, name: str, place: str, reason: str, quietly: bool = False) -> None:
        """Record that something is no policy or target. If `quietly`, only `inspect` shows it."""
        self.aside[str(name), place, reason] = quietly

    def told(self) -> list[str]:
        """The notes, after a short one for each reason for which something was set aside."""
        by_reason: dict[str, list[str]] = {}
        for (name, place, reason), quietly in self.aside.items():
            if not quietly:
                by_reason.setdefault(reason, []).append(name or place)
        aside = [f"Set aside: {brief(names)} ({reason})." for reason, names in by_reason.items()]
        return [*aside, *dict.fromkeys(self.notes)]


def flag_of(role: str) -> str:
    return "--" + role.replace("_", "-")


def role_sources(given: Mapping[str, Any]) -> dict[str, list[Given]]:
    """For each role among these keywords, where its numbers are. Only costs may have several."""
    sources = {}
    for role in (*TARGET_ROLES, *POLICY_ROLES):
        source = given.get(role)
        if role == "costs" and isinstance(source, list | tuple):
            sources[role] = list(source)
        elif source is not None:
            sources[role] = [source]
    return sources


def number_for_all(role: str, source: Given) -> float | None:
    """The number, if the source is one number for all targets, as a floor may be."""
    if role not in ("floors", "at_least", "status_quo"):
        return None
    cell = read_cell(str(source)[:99], {}, ".")
    return cell.value if cell.kind == Kind.NUMBER else None


def _names(given: Globs) -> tuple[str, ...]:
    """No name, one or several, as a tuple."""
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return (str(given),)


def _long(given: Globs) -> tuple[str, ...]:
    columns = _names(given.split(",") if isinstance(given, str) else given)
    if given is not None and len(columns) not in (3, 4):
        raise InputError(f"--long takes three columns, POLICY,TARGET,SCORE; got {given}.")
    return columns


def _words(given: Mapping[str, float] | None) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"words must be a mapping such as {{'High': 2}}; got {given!r:.60}.")
    words = {}
    for word, value in given.items():
        if not str(word).strip() or not _is_number(value):
            raise InputError(f"--words needs a word and a finite number; got {word!r}={value!r}.")
        first_value = words.setdefault(word_key(str(word)), float(value))
        if first_value != float(value):
            raise InputError(f"--words gives {quoted(str(word))} two values. Keep one.")
    return words


def _scale(given: float | str | Mapping[str, float | str] | None) -> dict[str, float | str]:
    if given is None:
        return {}
    scales = given if isinstance(given, Mapping) else {"*": given}
    for value in scales.values():
        allowed = value == "each" if isinstance(value, str) else _is_number(value) and value > 0
        if not allowed:
            raise InputError(f"--scale must be a positive number or 'each'; got {value!r:.60}.")
    return {str(name): value for name, value in scales.items()}


def _is_number(value: float | str) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
