"""Rules between policies, from lists of names on the command line or in a file."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._errors import InputError
from ..tables.cells._text import key, listed, matching, quoted, suggestion, tidy
from ..tables.files._sources import raw_sheets

_NEEDED = re.compile(r"need|require|prerequisite|depends on|only (with|if)")
_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class _Rule(NamedTuple):
    place: str  # where it was written, to begin an error with
    entries: list[list[int]]  # for each name or glob, the policies that it matches


def is_file(entry: str) -> bool:
    return os.path.isfile(os.path.expanduser(entry))


def read_groups(
    entries: Sequence[str], policies: Sequence[str], encoding: str | None, notes: list[str]
) -> tuple[tuple[int, ...], ...]:
    """Each list is a group, of which at most one policy is funded."""
    groups = []
    for place, matches in _rules("--at-most-one", entries, policies, encoding, notes):
        groups.append(tuple(sorted({policy for match in matches for policy in match})))
        if len(groups[-1]) < 2:
            raise InputError(f"{place} names one policy. A group needs two or more, as in A,B.")
    return tuple(dict.fromkeys(groups))


def read_needs(
    entries: Sequence[str], policies: Sequence[str], encoding: str | None, notes: list[str]
) -> tuple[tuple[int, int], ...]:
    """The first policy of each list is funded only if all the others are."""
    pairs = []
    for place, (first, *others) in _rules("--needs", entries, policies, encoding, notes):
        own = [(a, b) for a in first for match in others for b in match if a != b]
        if not own:
            raise InputError(f"{place} names one policy. Write A,B where A is funded only with B.")
        pairs += own
    return tuple(dict.fromkeys(pairs))


def _rules(
    flag: str,
    entries: Sequence[str],
    policies: Sequence[str],
    encoding: str | None,
    notes: list[str],
) -> Iterator[_Rule]:
    keys = [key(name) for name in policies]
    for entry in entries:
        names = next(csv.reader([tidy(entry)], skipinitialspace=True), [])
        unknown = len(names) == 1 and not matching(entry, keys)
        if is_file(entry) or (unknown and entry.lower().endswith(_FILE_ENDINGS)):
            rows = _rows_of_file(flag, entry, keys, encoding, notes)
        else:
            rows = [(f"{flag} {quoted(entry)}", names)]
        for place, names in rows:
            if not names or not all(map(tidy, names)):
                raise InputError(f"{place} has a blank among its names. Give one rule a row.")
            matches = [matching(name, keys) for name in names]
            for name, match in zip(names, matches, strict=True):
                if not match:
                    raise InputError(
                        f"{place}: {quoted(name)} is not a policy.{suggestion(name, policies)}"
                        + ' A name with a comma goes in "quotes".' * any("," in k for k in keys)
                    )
                if matches.count(match) > 1:
                    raise InputError(f"{place} names {quoted(name)} twice. Give one rule a row.")
            yield _Rule(place, matches)


def _rows_of_file(
    flag: str, path: str, keys: Sequence[str], encoding: str | None, notes: list[str]
) -> list[tuple[str, list[str]]]:
    """One rule a row. Rows at the top that name no policy are a title or a header."""
    sheets = [raw for _, raw in raw_sheets(path, encoding, None) if len(raw.rows)]
    if len(sheets) != 1:
        raise InputError(f"{flag} {quoted(path)} must hold one sheet, with one rule a row.")
    (sheet,), rows = sheets, []
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        filled = [place for place, cell in enumerate(row) if tidy(cell)]
        if filled:
            rows.append((number, filled[0], [tidy(cell) for cell in row[: filled[-1] + 1]]))
    while rows and not any(name and matching(name, keys) for name in rows[0][2]):
        cells = [*filter(None, rows.pop(0)[2])]
        header = listed(cells)
        if flag == "--needs" and len(cells) > 1 and _NEEDED.match(key(cells[0])):
            raise InputError(
                f"--needs: {sheet.label} is headed {header}, but a row must begin with the policy "
                "that needs the others. Put that column first, and head it Policy."
            )
        notes.append(f"{flag}: set aside {header} in {sheet.label}, which names no policy.")
    if not rows:
        raise InputError(f"{flag}: {sheet.label} names no policy. Give one rule a row, as in A,B.")
    margin = min(first for _, first, _ in rows)
    return [(f"{flag}: {sheet.label}, row {number}", row[margin:]) for number, _, row in rows]
