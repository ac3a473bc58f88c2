"""`read_table`: from a user's file to a `Table`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ._attributes import read_attributes
from ._scales import scales
from ._scores import effects
from ._table import Table
from .cells import Given, Globs, Reading
from .cells._text import brief, counted, key, listed, quoted, suggestion
from .files._sources import grids
from .layout._block import sheet_of_scores, within
from .layout._header import below_header
from .layout._long import long_columns, long_sides
from .layout._names import with_policies_in_rows
from .layout._side import Side
from .layout._wide import wide_sides

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    cells: str | None = None,
    header_row: int | None = None,
    policies_in: Literal["rows", "columns"] | None = None,
    name_column: str | None = None,
    long: str | Sequence[str] | None = None,
    targets: Globs = None,
    policies: Globs = None,
    ignore: Globs = None,
    keep: Globs = None,
    variant: str | None = None,
    baseline: str | None = None,
    words: Mapping[str, float] | None = None,
    duplicates: Literal["mean", "sum", "first", "last"] | None = None,
    scale: float | str | Mapping[str, float | str] | None = None,
    less_is_better: Globs = None,
    weights: Given | None = None,
    costs: Given | Sequence[Given] | None = None,
    lowest: Given | None = None,
    highest: Given | None = None,
    today: Given | None = None,
    chance: Given | None = None,
    floors: float | Given | None = None,
    at_least: float | Given | None = None,
) -> Table:
    """Read scores of policies on targets from a CSV, TSV or Excel file, or a pandas DataFrame.

    The layout is worked out from the file, and `Table.notes` says how it was read. Each keyword is
    also a flag of the command line, with dashes, and messages name it in that form. Names match
    whatever their case and spacing, and a glob, a number or a letter may stand for a column.

    Args:
        source: A path or a DataFrame.
        sheet: A sheet's name, or its number from 1. By default the likeliest to hold scores.
        encoding: That of a text file with no byte-order mark.
        decimal: "point" or "comma", for numbers such as 1,234.
        cells: The part of the sheet to read, as "B3:F20", or several joined by commas.
        header_row: The row of column names, counted from 1.
        policies_in: "rows" or "columns", for a wide table.
        name_column: The column that names the rows of a wide table, or two as "A,B".
        long: The columns of the policy, the target and the score, where each row is one link.
            A fourth may hold its sign.
        targets: Names or globs of the targets to use.
        policies: Names or globs of the policies to use.
        ignore: Names or globs of columns or rows to leave out.
        keep: Names or globs of lines that are policies or targets, whatever they look like.
        variant: Which of several estimates to read, such as "Lower". By default the best guess.
        baseline: The row that scores are levels from. Each effect is the score less that row's.
        words: The numbers that words stand for, in scores and costs.
        duplicates: "mean", "sum", "first" or "last". Without it, repeats must agree.
        scale: What scores are divided by: by default the largest magnitude, if that is above 1.
            "each" gives each target its own largest magnitude. A mapping from names or globs sets
            the scales of those targets, with "*" for the rest.
        less_is_better: Names or globs of the targets whose scores count in reverse.
        weights: Each target's importance: the name of a row or column, a second file,
            "FILE:COLUMN", a DataFrame, or a mapping or Series from names to numbers.
        costs: The cost of one unit of each policy, in the same forms; a list for several resources.
        lowest: Units already committed, in the same forms. A policy left out has 0.
        highest: The most units possible, in the same forms. A policy left out has no limit.
        today: Today's allocation, in the same forms. A policy left out has 0.
        chance: Each policy's chance of success, in the same forms. It multiplies its scores.
        floors: Each target's least performance: one number for all, or the forms of `weights`.
        at_least: Each target's least total in the table's own units, in the forms of `floors`.

    Returns:
        The names, the impacts and all else that was given. `Table.problem` adds a budget.

    >>> import pandas as pd
    >>> scores = pd.DataFrame({"Policy": ["Buses", "Trees"], "Air": [2, 1], "Shade": [None, 4]})
    >>> table = nk.read_table(scores, weights={"air": 3, "shade": 1})
    >>> table.policies, table.targets, table.impacts.tolist()
    (('Buses', 'Trees'), ('Air', 'Shade'), [[0.5, 0.25], [0.0, 1.0]])
    """
    reading = Reading(locals())

    # 1. Find the block.
    grid = sheet_of_scores(dict(grids(source, reading, reading.sheet)), reading)
    grid = below_header(within(grid, reading.cells) if reading.cells else grid, reading)

    # 2. Name its sides, and 3. say what each line is.
    if columns := long_columns(grid, reading):
        sides = long_sides(grid, columns, reading)
        ends = (brief([grid.header[column]], 24) for column in columns)
        layout = "one link a row, from policy {} to target {} with score {}".format(*ends)
        layout += "" if long else " (if not, --long)"
    else:
        sides = wide_sides(with_policies_in_rows(grid, reading), reading)
        way, other = ("columns", "rows") if sides[0].grid.turned else ("rows", "columns")
        layout = f"policies in {way}" + ("" if policies_in else f" (if not, --policies-in {other})")

    # 4. Read the cells.
    scores = effects(*sides, reading)
    found, chances = _attributes(*sides, np.asarray(scores.any(axis=0)))
    if not (scores := scores * chances).any():
        fix = "Fill some in, or choose other columns with --targets"
        raise InputError(f"Every score in {grid.label} is 0 or blank, read with {layout}. {fix}.")
    divisors, scaled = scales(scores, sides[1])
    policy_names, target_names = (side.numbered()[0] for side in sides)
    for glob, flag in reading.unmatched.items():
        near = suggestion(glob, [*policy_names, *target_names, *grid.header])
        raise InputError(f"{flag} {quoted(glob)} matches nothing.{near}")
    reading.notes += _oddities(scores, *sides)
    counts = counted(len(policy_names), "policy", "policies"), counted(len(scores), "target")
    links = counted(int(np.count_nonzero(scores)), "link")
    return Table(
        policies=tuple(policy_names),
        targets=tuple(target_names),
        impacts=scores / divisors[:, None] + 0.0,  # adding 0 turns -0 into 0
        scales=divisors,
        notes=(f"{grid.label}: {', '.join(counts)}, {links}; {layout}; {scaled}.", *reading.told()),
        cells=f"{grid.label}, cells {reading.cells or grid.span()}",
        set_aside=tuple(reading.aside),
        **found,
    )


def _attributes(policies: Side, targets: Side, linked: np.ndarray) -> tuple[dict, np.ndarray]:
    """The other fields of a `Table`, and the chances. What is blank is filled or refused."""

    def read(role: str, side: Side, blank: float) -> Float[np.ndarray, " names"] | None:
        return next((np.where(np.isnan(v), blank, v) for _, v in read_attributes(role, side)), None)

    def whole(role: str, side: Side, idle: np.ndarray | bool) -> list[tuple[str, np.ndarray]]:
        found = [(n, np.where(np.isnan(v) & idle, 0, v)) for n, v in read_attributes(role, side)]
        for name, values in found:
            if missing := listed(np.array(side.numbered()[0], object)[np.isnan(values)]):
                lack = f"--{role} gives no {'weight' if role == 'weights' else quoted(name)}"
                raise InputError(f"{lack} for {missing}. Give each a number, or --ignore NAME.")
        return found

    found: dict[str, Any] = {role: read(role, targets, np.nan) for role in ("floors", "at_least")}
    for role, blank in (("lowest", 0), ("highest", np.inf), ("today", 0)):
        found[role] = read(role, policies, blank)
    ones = np.ones(len(targets.numbered()[0]))
    found["weights"] = next((weights for _, weights in whole("weights", targets, False)), ones)
    if not found["weights"].any():
        raise InputError("--weights are all 0; at least one must be positive.")
    # A policy with no links is never funded, so it needs a cost only if it holds units already.
    held = sum(found[role] for role in ("lowest", "today") if found[role] is not None)
    costs = whole("costs", policies, ~linked & (held == 0))
    found["resources"] = tuple(name for name, _ in costs)
    if len({*map(key, found["resources"])}) < len(costs):
        raise InputError(f"--costs names a resource twice in {found['resources']}. Rename one.")
    found["costs"] = np.array([prices for _, prices in costs]) if costs else None
    for name, chances in whole("chance", policies, ~linked):
        if 1 < (most := chances.max()) <= 10 or most > 100:
            raise InputError(f"--chance reaches {most:g}. Write chances from 0 to 1, or as 80%.")
        unit = " in percent" if most > 1 else ""
        policies.reading.notes.append(f"Multiplied each policy's scores by {brief([name])}{unit}.")
        return found, chances / (100 if unit else 1)
    return found, np.ones(len(linked))


def _oddities(scores: Float[np.ndarray, "M N"], *sides: Side) -> Iterator[str]:
    (policies, targets), scaled = (side.numbered()[0] for side in sides), sides[0].reading.scale
    if idle := [policies[i] for i in np.flatnonzero(~scores.any(axis=0))]:
        count = counted(len(idle), "policy has", "policies have")
        yield f"{count} no links and will get no new units: {brief(idle)}."
    if unreached := brief(targets[j] for j in np.flatnonzero(~scores.any(axis=1))):
        yield f"No policy reaches {unreached}, which stays at 0.5 and counts, unless ignored."
    sizes = np.abs(scores).max(axis=0)
    if len(sizes) > 2 and not scaled and sizes.max() > 3 * max(second := np.sort(sizes)[-2], 1):
        first = f"{brief([policies[sizes.argmax()]])} reaches {sizes.max():,.6g}"
        yield f"{first}, and no other policy more than {second:,.6g}. If it is none, --ignore it."
