"""Floors and rules as users state them, by name, put into a `Decision`."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ..optimum.goals._arguments import least_signals
from ..tables._table import Table, signal_per_total
from ..tables.cells._text import chosen, listed, quoted
from ._decision import Decision
from ._rules import read_groups, read_needs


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
    """Where a target has several floors, the highest holds. Remarks are added to `notes`."""
    table, host = decision.table, decision.host
    floors = _each_target("--floors", table, table.floors, goals.floors)
    for _, j in np.argwhere((floors < 0) | (floors > 1))[:1]:
        wrong = next(floor for floor in floors[:, j] if floor < 0 or floor > 1)
        raise InputError(
            f"--floors gives {quoted(table.targets[j])} {wrong:,.12g}, and a performance lies from "
            "0 to 1, where 0.5 is no effect. For totals in the table's own units, use --at-least."
        )
    signals = least_signals(np.nan_to_num(floors).max(axis=0))
    if goals.none_worse:
        if table.today is None:
            raise InputError(
                "--floors today needs today's allocation: add --today FILE or COLUMN. If nothing "
                "is funded today, write --floors 0.5."
            )
        signals = np.maximum(signals, host.slopes @ decision.today)

    totals = _each_target("--at-least", table, table.at_least, goals.at_least)
    needed = np.where(np.isnan(totals), -np.inf, totals * signal_per_total(table, decision.eta))
    strictest = np.take_along_axis(totals, needed.argmax(axis=0)[None], axis=0)[0]
    totals = np.where(needed.max(axis=0) >= signals, strictest, np.nan)
    if (capped := np.flatnonzero(~np.isnan(totals) & (table.scales < 0))).size:
        names = listed(table.targets[j] for j in capped)
        notes.append(f"Less is better for {names}, so --at-least gives the most that is allowed.")

    groups = read_groups(goals.at_most_one, table.policies, encoding, notes)
    needs = read_needs(goals.needs, table.policies, encoding, notes)
    # The reader lets a policy with no links go without a cost, since it would get no units.
    idle = [i for _, i in needs if not (host.slopes[:, i].any() or host.costs[:, i].any())]
    if idle:
        names = listed(table.policies[i] for i in dict.fromkeys(idle))
        notes.append(f"--needs may fund {names}, with no link and no cost. Check that it is free.")
    signals = np.maximum(signals, needed.max(axis=0))
    host = dataclasses.replace(host, floors=signals, at_most_one=groups, needs=needs)
    return dataclasses.replace(decision, host=host, totals=totals)


def _each_target(
    flag: str,
    table: Table,
    read: Float[np.ndarray, " M"] | None,
    stated: Sequence[tuple[str | None, float]],
) -> Float[np.ndarray, "sources M"]:
    """A row for each source of floors, with NaN for the targets that it leaves out."""
    rows = np.full((1 + len(stated), len(table.targets)), np.nan)
    if read is not None:
        rows[0] = read
    for row, (pattern, floor) in zip(rows[1:], stated, strict=True):
        row[slice(None) if pattern is None else [*chosen(flag, [pattern], table.targets)]] = floor
    return rows
