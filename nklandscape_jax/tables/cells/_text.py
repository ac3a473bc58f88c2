"""Users' text: how it is tidied, compared and shown."""

import fnmatch
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ..._errors import InputError, nearest

_BREAKS = re.compile(r"[\t\n\r\v\f\x85\u2028\u2029]+")
_SPACES = dict.fromkeys((0xA0, 0x202F, 0x205F, 0x3000, *range(0x2000, 0x200B)), " ")
_SPACES |= dict.fromkeys((0x00, 0xAD, 0x200B, 0x2060, 0xFEFF), "")
# Control characters, the marks that reverse the direction of text, and what XML cannot hold.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
FORMULA_STARTS = ("=", "+", "-", "@")


def tidy(text: str) -> str:
    """The text on one line, without stray or invisible spaces, and otherwise as typed."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _BREAKS.sub(" ", text.translate(_SPACES))).strip()


@functools.lru_cache(maxsize=65536)
def key(name: str) -> str:
    """Names with one key are the same name: case, spacing and full-width letters do not count."""
    if name[:1] == "'" and name[1:].startswith(FORMULA_STARTS):
        name = name[1:]  # the mark that keeps a spreadsheet from running it as a formula
    return " ".join(unicodedata.normalize("NFKC", printable(tidy(name))).casefold().split())


def printable(text: str) -> str:
    """The text with each character that a terminal would act on spelled out, as \\x1b."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def quoted(text: str) -> str:
    return repr(text[:77] + "..." if len(text) > 80 else str(text))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def brief(names: Iterable[str], width: int = 60) -> str:
    """As many of the names as fit in about this width, so that a note stays short."""
    names = [n if len(n) <= width else n[: width - 3] + "..." for n in dict.fromkeys(names)]
    ends = itertools.accumulate(len(name) + 4 for name in names[:20])
    return listed(names, max(sum(end <= width for end in ends), 1))


def suggestion(name: str, choices: Iterable[str]) -> str:
    """The nearest choice, or else the first few, as a sentence to end an error with."""
    choices = [choice for choice in dict.fromkeys(choices) if choice]
    return nearest(name[:200], choices) or f" There are {listed(choices, 12) or 'none'}."


def matching(pattern: str, keys: Sequence[str]) -> list[int]:
    """Where a name or a glob matches. A name wins, so brackets in one need no escape."""
    wanted = key(pattern)
    if exact := [i for i, name in enumerate(keys) if name == wanted]:
        return exact
    for glob in (wanted.replace("[", "[[]"), wanted):
        if found := [i for i, name in enumerate(keys) if fnmatch.fnmatchcase(name, glob)]:
            return found
    return []


def chosen(flag: str, patterns: Iterable[str], names: Sequence[str]) -> set[int]:
    """Where any of the patterns matches. Each must match somewhere."""
    found = {pattern: matching(pattern, [key(name) for name in names]) for pattern in patterns}
    for pattern in (pattern for pattern in found if not found[pattern]):
        raise InputError(f"{flag} {quoted(pattern)} matches nothing.{suggestion(pattern, names)}")
    return set().union(*found.values())
