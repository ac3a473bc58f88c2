"""Users' text: how it is tidied, how names are compared, and how they are shown in messages."""

import fnmatch
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ..._errors import InputError, nearest

_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that begins so

_BREAKS = re.compile(r"[\t\n\r\v\f\x85\u2028\u2029]+")
_ODD_SPACES = (0xA0, 0x202F, 0x205F, 0x3000, *range(0x2000, 0x200B))
_INVISIBLE = (0x00, 0xAD, 0x200B, 0x2060, 0xFEFF)
_PLAIN_SPACES = dict.fromkeys(_ODD_SPACES, " ") | dict.fromkeys(_INVISIBLE, "")
# Control characters, the marks that reverse the direction of text, and what XML cannot hold.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def tidy(text: str) -> str:
    """The text on one line, without stray or invisible spaces, and otherwise as typed."""
    if text.isascii() and text.isprintable():
        return text.strip()
    one_line = _BREAKS.sub(" ", text.translate(_PLAIN_SPACES))
    return unicodedata.normalize("NFC", one_line).strip()


@functools.lru_cache(maxsize=65536)
def key(name: str) -> str:
    """The form in which names are compared. Case, spacing and full-width letters do not count."""
    folded = unicodedata.normalize("NFKC", printable(tidy(plain_text(name)))).casefold()
    return " ".join(folded.split())


def keys_of(names: Iterable[str]) -> set[str]:
    return {key(name) for name in names}


def matching(pattern: str, keys: Sequence[str]) -> list[int]:
    """The places of the keys that a name or a glob matches.

    A name wins over a glob, and a literal bracket over a set of characters, so the brackets in
    a name need no escape.
    """
    wanted = key(pattern)
    if exact := [i for i, name in enumerate(keys) if name == wanted]:
        return exact
    for glob in (wanted.replace("[", "[[]"), wanted):
        if found := [i for i, name in enumerate(keys) if fnmatch.fnmatchcase(name, glob)]:
            return found
    return []


def chosen(flag: str, patterns: Iterable[str], names: Sequence[str]) -> set[int]:
    """The places of the names that any pattern matches. One that matches none is `flag`'s error."""
    keys = [key(name) for name in names]
    places: set[int] = set()
    for pattern in patterns:
        found = matching(pattern, keys)
        if not found:
            raise no_match(flag, pattern, names)
        places.update(found)
    return places


def no_match(flag: str, pattern: str, names: Iterable[str]) -> InputError:
    """The error for a flag whose name or glob matches none of these names."""
    return InputError(f"{flag} {quoted(pattern)} matches nothing.{suggestion(pattern, names)}")


def suggestion(name: str, choices: Iterable[str]) -> str:
    """The nearest choice, or else the first few, as a sentence to end an error with."""
    choices = [choice for choice in dict.fromkeys(choices) if choice]
    return nearest(name[:200], choices) or f" There are {listed(choices, 12) or 'none'}."


def printable(text: str) -> str:
    """The text with each character that a terminal would act on spelled out, as \\x1b."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def never_a_formula(text: str) -> str:
    """The text for a cell of a CSV file, with a mark in front if a spreadsheet would run it."""
    if text.lstrip().startswith(_FORMULA_STARTS):
        return f"'{printable(text)}"
    return printable(text)


def plain_text(cell: str) -> str:
    """The inverse of `never_a_formula`: the text without that mark."""
    if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS):
        return cell[1:]
    return cell


def shortened(text: str, width: int) -> str:
    """The text, cut to this width and ended with dots if it is longer."""
    if len(text) <= width:
        return text
    return text[: width - 3] + "..."


def quoted(text: str) -> str:
    """The text in quotes, cut to a length that suits a message."""
    return repr(str(shortened(text, 80)))


def counted(count: int, one: str, many: str = "") -> str:
    """A number with its noun, as "1 link" or "2 links". `many` is a plural that adds no s."""
    if count == 1:
        return f"1 {one}"
    return f"{count:,} {many or one + 's'}"


def listed(names: Iterable[str], most: int = 6) -> str:
    """The first few names in quotes, and how many more there are."""
    names = list(names)
    shown = ", ".join(map(quoted, names[:most]))
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown


def brief(names: Iterable[str], width: int = 60) -> str:
    """As many of the distinct names as fit in about this width, so that a note stays short."""
    names = [shortened(name, width) for name in dict.fromkeys(names)]
    ends = itertools.accumulate(len(f"'{name}', ") for name in names[:20])
    fitting = sum(end <= width for end in ends)
    return listed(names, max(fitting, 1))
