"""The message for a doubt. Each hint is tried first, and is shown with what it would give."""

import itertools
import shlex
from collections.abc import Callable, Iterator

from .._errors import InputError
from ._scores import MORE_IS_BETTER
from ._table import Table
from .cells._reading import Doubt, Hint, Reading, flag_of
from .cells._text import brief, counted, printable

Read = Callable[[Reading], Table]

_MOST_TRIALS = 16  # readings for one hint, which may lead to further doubts
_WAY_OUT = """\
The way out is to copy the scores to a sheet with policies down the side, targets across the top and
'Policy [plain layout 1]' in the corner, which is read as it stands. Once any flags read the table,
`nklandscape inspect --out plain.xlsx` writes it for you to mend, in that plain layout."""


def explained(doubt: Doubt, reading: Reading, read: Read) -> InputError:
    """The error that tells a user of a doubt, with the hints that work and the way out."""
    lines = []
    failures = []
    for hint in doubt.hints:
        try:
            table, later = _tried(doubt, hint, reading, read, iter(range(_MOST_TRIALS)))
        except InputError as error:
            failures.append(
                f"With {_as_flags(hint)} it would still stop: {error}".rstrip(".") + "."
            )
            continue
        lines.append(f"  {_as_flags(hint)}  # {hint.when}")
        lines += [f"      # {line}" for line in _outcome(table, later, reading)]
    if lines:
        return InputError("\n".join([f"{doubt}. Add one of these:", *lines, _WAY_OUT]))
    return InputError("\n".join([f"{doubt}.", *failures[:1], _WAY_OUT]))


def _tried(
    doubt: Doubt, hint: Hint, reading: Reading, read: Read, trials: Iterator[int]
) -> tuple[Table, list[Hint]]:
    """Read with a hint, and at each further doubt with the first hint that works.

    Returns:
        The table, and the further hints that it took. If there is none, the likeliest way's error
        is raised. A hint that leaves its own doubt standing has failed.
    """
    reading = reading.following(hint)
    try:
        return read(reading), []
    except Doubt as further:
        failures = []
        hints = further.hints if str(further) != str(doubt) else ()
        for later, _ in zip(hints, trials, strict=False):
            try:
                table, rest = _tried(further, later, reading, read, trials)
                return table, [later, *rest]
            except InputError as error:
                failures.append(error)
        raise next(iter(failures), further) from None


def _outcome(table: Table, later: list[Hint], before: Reading) -> Iterator[str]:
    """Say what a hint gives: the size, the first names on each side, and what is left out."""
    if later:
        yield f"There is more to choose then. With {' '.join(map(_as_flags, later))}:"
    policies = f"{counted(len(table.policies), 'policy', 'policies')} ({brief(table.policies, 32)})"
    targets = f"{counted(len(table.targets), 'target')} ({brief(table.targets, 32)})"
    yield f"{policies} on {targets}, {counted(int((table.impacts != 0).sum()), 'link')}"
    if reversed_targets := list(itertools.compress(table.targets, table.scales < 0)):
        yield f"takes less to be better for {brief(reversed_targets)}"
    # What this hint alone leaves out comes first.
    aside = sorted(table.set_aside, key=lambda entry: entry in before.aside)
    if names := [name or place for name, place, why in aside if not why.startswith("read as")]:
        yield f"leaves out {brief(names, 70)}"
    if MORE_IS_BETTER in table.notes:
        yield "takes more to be better, except where --less-is-better NAME reverses a target"


def _as_flags(hint: Hint) -> str:
    """Spell a hint as flags, quoted for a shell."""
    flags = []
    for keyword, value in hint.keywords.items():
        values = value if isinstance(value, list) else [value]
        if isinstance(value, dict):
            values = [f"{name}={number}".removeprefix("*=") for name, number in value.items()]
        for text in map(str, values):
            word = shlex.quote(printable(text))
            if "," in word and not word.startswith("'"):  # PowerShell would make a list of it
                word = f"'{word}'"
            flags.append(f"{flag_of(keyword)}{'=' if text.startswith('-') else ' '}{word}")
    return " ".join(flags)
