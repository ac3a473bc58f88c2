"""Floors and rules as users state them, by name, put into a `Decision`."""

import csv
import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ..optimum.goals._question import least_signals
from ..tables._table import Table
from ..tables.cells._text import chosen, key, listed, matching, quoted, suggestion, tidy
from ..tables.files._sources import raw_sheets
from ._plan import Decision

# A heading such as this belongs over the policies that are needed, not over those that need them.
_NEEDED = re.compile(r"need|require|prerequisite|depends on|only (with|if)")
_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class StatedGoals(NamedTuple):
    """Goals besides the floors that were read with the table.

    Attributes:
        floors: A name or glob of targets, or None for all, with their least performance.
        at_least: The same with their least total in the table's own units.
        none_worse: Whether today's performance is a floor.
        at_most_one: Each a list of names with commas, or a file of such lists.
        needs: The same, where the first policy of a list needs the others.
    """

    floors: Sequence[tuple[str | None, float]] = ()
    at_least: Sequence[tuple[str | None, float]] = ()
    none_worse: bool = False
    at_most_one: Sequence[str] = ()
    needs: Sequence[str] = ()


def with_goals(
    decision: Decision, goals: StatedGoals, encoding: str | None, notes: list[str]
) -> Decision:
    """Add the table's floors and the stated goals to a decision.

    Args:
        decision: A decision with no goals.
        goals: Those from the command line. Where a target has several floors, the highest holds.
        encoding: That of any files of rules, or None to guess it.
        notes: Remarks for the user are added to this list.
    """
    table = decision.table
    by_performance = _performance_floors(decision, goals)
    by_total, totals = _total_floors(decision, goals)
    totals = np.where(by_total >= by_performance, totals, np.nan)
    capped = np.flatnonzero(~np.isnan(totals) & (table.scales < 0))
    if capped.size:
        names = listed(table.targets[j] for j in capped)
        notes.append(f"Less is better for {names}, so --at-least gives the most that is allowed.")
    if table.knock_on is not None and not np.isnan(totals).all():
        notes.append("A total for --at-least includes what other targets pass on to its target.")

    reader = _RuleReader(table.policies, encoding, notes)
    host = dataclasses.replace(
        decision.host,
        floors=np.maximum(by_performance, by_total),
        at_most_one=reader.groups(goals.at_most_one),
        needs=reader.needs(goals.needs),
    )

    # A table may leave out the cost of a policy with no links, since that would get no units.
    needed = dict.fromkeys(second for _, second in host.needs)
    free = [i for i in needed if not (host.slopes[:, i].any() or host.costs[:, i].any())]
    if free:
        names = listed(table.policies[i] for i in free)
        notes.append(f"--needs may fund {names}, with no link and no cost. Check that it is free.")
    return dataclasses.replace(decision, host=host, totals=totals)


# Floors


def _performance_floors(decision: Decision, goals: StatedGoals) -> Float[np.ndarray, " M"]:
    """Find the least signal that --floors allows each target, or minus infinity."""
    table = decision.table
    floors = _floors_by_source("--floors", table, table.floors, goals.floors)
    out_of_range = np.argwhere((floors < 0) | (floors > 1))
    if out_of_range.size:
        source, target = out_of_range[0]
        raise InputError(
            f"--floors gives {quoted(table.targets[target])} {floors[source, target]:,.12g}, and a "
            f"performance lies from 0 to 1, where {decision.no_effect_in_words}. For totals in the "
            "table's own units, use --at-least."
        )
    signals = least_signals(np.nan_to_num(floors).max(axis=0))
    if not goals.none_worse:
        return signals
    if table.today is None:
        same = f"write --floors {decision.status_quo[0]:g}"
        if np.ptp(decision.status_quo):
            same = "give --floors the row or the file of --status-quo"
        raise InputError(
            "--floors today needs today's allocation: add --today FILE or COLUMN. If nothing "
            f"is funded today, {same}."
        )
    return np.maximum(signals, decision.host.signal(decision.today))


def _total_floors(
    decision: Decision, goals: StatedGoals
) -> tuple[Float[np.ndarray, " M"], Float[np.ndarray, " M"]]:
    """Find the least signal that --at-least allows each target, and the total that asks for it.

    They are minus infinity and NaN for a target that has no such floor.
    """
    table = decision.table
    totals = _floors_by_source("--at-least", table, table.at_least, goals.at_least)
    signals = decision.host.offsets + totals * decision.signal_per_total
    signals = np.where(np.isnan(totals), -np.inf, signals)
    strictest = (signals.argmax(axis=0), np.arange(len(table.targets)))
    return signals[strictest], totals[strictest]


def _floors_by_source(
    flag: str,
    table: Table,
    read: Float[np.ndarray, " M"] | None,
    stated: Sequence[tuple[str | None, float]],
) -> Float[np.ndarray, "sources M"]:
    """Make a row of the table's floors and one for each stated floor, with NaN for none."""
    rows = np.full((1 + len(stated), len(table.targets)), np.nan)
    if read is not None:
        rows[0] = read
    for row, (pattern, floor) in zip(rows[1:], stated, strict=True):
        if pattern is None:
            row[:] = floor
        else:
            row[list(chosen(flag, [pattern], table.targets))] = floor
    return rows


# Rules between policies


class _Rule(NamedTuple):
    place: str  # where it was written, to begin an error with
    matches: list[list[int]]  # for each name or glob in it, the policies that it matches


class _RuleReader:
    """Reads rules from entries, each a list of names with commas or a file of such lists."""

    def __init__(self, policies: Sequence[str], encoding: str | None, notes: list[str]) -> None:
        self._policies = policies
        self._keys = [key(name) for name in policies]
        self._encoding = encoding
        self._notes = notes

    def groups(self, entries: Sequence[str]) -> tuple[tuple[int, ...], ...]:
        """Read each list as a group, of which at most one policy is funded."""
        groups = []
        for place, matches in self._rules("--at-most-one", entries):
            group = {policy for match in matches for policy in match}
            if len(group) < 2:
                raise InputError(f"{place} names one policy. A group needs two or more, as in A,B.")
            groups.append(tuple(sorted(group)))
        return tuple(dict.fromkeys(groups))

    def needs(self, entries: Sequence[str]) -> tuple[tuple[int, int], ...]:
        """Read each list as pairs: its first policy is funded only if each of the others is."""
        pairs = []
        for place, (dependants, *others) in self._rules("--needs", entries):
            needed = [policy for match in others for policy in match]
            stated = [(first, second) for first in dependants for second in needed]
            stated = [(first, second) for first, second in stated if first != second]
            if not stated:
                raise InputError(
                    f"{place} names one policy. Write A,B where A is funded only with B."
                )
            pairs += stated
        return tuple(dict.fromkeys(pairs))

    def _rules(self, flag: str, entries: Sequence[str]) -> Iterator[_Rule]:
        for entry in entries:
            names = next(csv.reader([tidy(entry)], skipinitialspace=True), [])
            # A missing file should be reported as that, and not as an unknown policy.
            unknown = len(names) == 1 and not matching(entry, self._keys)
            looks_like_file = unknown and entry.lower().endswith(_FILE_ENDINGS)
            if looks_like_file or os.path.isfile(os.path.expanduser(entry)):
                yield from self._rules_in_file(flag, entry)
            else:
                yield self._rule(f"{flag} {quoted(entry)}", names)

    def _rule(self, place: str, names: list[str]) -> _Rule:
        """Match the names of one rule to policies."""
        if not names or not all(map(tidy, names)):
            raise InputError(f"{place} has a blank among its names. Give one rule a row.")
        matches = [matching(name, self._keys) for name in names]
        for name, match in zip(names, matches, strict=True):
            if not match:
                advice = suggestion(name, self._policies)
                if any("," in policy for policy in self._keys):
                    advice += ' A name with a comma goes in "quotes".'
                raise InputError(f"{place}: {quoted(name)} is not a policy.{advice}")
            if matches.count(match) > 1:
                raise InputError(f"{place} names {quoted(name)} twice. Give one rule a row.")
        return _Rule(place, matches)

    def _rules_in_file(self, flag: str, path: str) -> Iterator[_Rule]:
        """Read one rule a row. Rows at the top that name no policy are a title or a header."""
        sheets = [sheet for _, sheet in raw_sheets(path, self._encoding, None) if len(sheet.rows)]
        if len(sheets) != 1:
            raise InputError(f"{flag} {quoted(path)} must hold one sheet, with one rule a row.")
        (sheet,) = sheets

        rows: list[tuple[int, list[str]]] = []  # each with its number, and no blanks at its end
        for number, row in zip(sheet.numbers, sheet.rows, strict=True):
            cells = [tidy(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if any(cell and matching(cell, self._keys) for cell in cells) or (cells and rows):
                rows.append((number, cells))
            elif cells:
                self._set_aside(flag, sheet.label, [cell for cell in cells if cell])
        if not rows:
            raise InputError(
                f"{flag}: {sheet.label} names no policy. Give one rule a row, as in A,B."
            )

        margin = min(_leading_blanks(cells) for _, cells in rows)
        for number, cells in rows:
            yield self._rule(f"{flag}: {sheet.label}, row {number}", cells[margin:])

    def _set_aside(self, flag: str, label: str, header: list[str]) -> None:
        """Note a header, unless it shows that the columns are the wrong way round."""
        if flag == "--needs" and len(header) > 1 and _NEEDED.match(key(header[0])):
            raise InputError(
                f"--needs: {label} is headed {listed(header)}, but a row must begin with the "
                "policy that needs the others. Put that column first, and head it Policy."
            )
        self._notes.append(f"{flag}: set aside {listed(header)} in {label}, which names no policy.")


def _leading_blanks(cells: list[str]) -> int:
    return next(place for place, cell in enumerate(cells) if cell)
