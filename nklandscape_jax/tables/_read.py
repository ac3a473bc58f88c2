"""`read_table`: from a user's file to a `Table`, in four steps.

It finds the block of cells, names its two sides, says what each line is, and reads the numbers.
A step sets a thing aside with a note where it is plain, and stops where it is in doubt.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from ._attributes import read_attributes, read_chances
from ._hints import explained
from ._knock_on import read_knock_on
from ._scores import effects, runner_up, scales
from ._table import Table
from .cells._grid import Grid
from .cells._reading import Doubt, Given, Globs, Reading
from .cells._text import brief, counted, no_match
from .files._sources import grids
from .layout._long import long_columns, long_sides
from .layout._names import with_policies_in_rows
from .layout._plain import plain_block, plain_sides
from .layout._sheets import one_header, sheets_of_scores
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
    status_quo: float | Given | None = None,
    knock_on: str | os.PathLike[str] | pd.DataFrame | None = None,
) -> Table:
    """Read scores of policies on targets from a CSV, TSV or Excel file, or a pandas DataFrame.

    The layout is worked out from the file, and `Table.notes` says how it was read. Each keyword is
    also a flag of the command line, with dashes, and messages name it in that form. Names match
    whatever their case and spacing, and a glob, a number or a letter may stand for a column.

    Args:
        source: A path or a DataFrame.
        sheet: A sheet's name, or its number from 1. By default the likeliest to hold scores. "*"
            or another glob reads sheets of one layout together, with their titles as "Sheet".
        encoding: That of a text file with no byte-order mark.
        decimal: "point" or "comma", for numbers such as 1,234.
        cells: The part of the sheet to read, as "B3:F20", or several joined by commas.
        header_row: The row of column names, counted from 1; or 0 if there is none.
        policies_in: "rows" or "columns", for a wide table.
        name_column: The column that names the rows of a wide table, two as "A,B", or "none".
        long: The columns of the policy, the target and the score, where each row is one link.
            The score may be two columns, as "Gain-Harm". A fourth may hold its sign.
        targets: Names or globs of the targets to use.
        policies: Names or globs of the policies to use.
        ignore: Names or globs of columns or rows to leave out.
        keep: Names or globs of lines that are policies or targets, whatever they look like.
        variant: Which of several estimates to read, such as "Lower". By default the best guess.
            "*" reads each as a policy or a target of its own.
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
        status_quo: Each target's performance with nothing funded, between 0 and 1, in those forms.
        knock_on: A file, "FILE:SHEET" or a DataFrame of the shares that each row's target passes
            on to each column's. A list of from, to and share serves too.

    Returns:
        The names, the impacts and all else that was given. `Table.problem` adds a budget.

    >>> import pandas as pd
    >>> scores = pd.DataFrame({"Policy": ["Buses", "Trees"], "Air": [2, 1], "Shade": [None, 4]})
    >>> table = nk.read_table(scores, weights={"air": 3, "shade": 1})
    >>> table.policies, table.targets, table.impacts.tolist()
    (('Buses', 'Trees'), ('Air', 'Shade'), [[0.5, 0.25], [0.0, 1.0]])
    """
    reading = Reading(locals())
    try:
        return _read(reading)
    except Doubt as doubt:
        raise explained(doubt, reading, _read) from None


def _read(reading: Reading) -> Table:
    # 1. Find the block.
    found = grids(reading.given["source"], reading, "" if "*" in reading.sheet else reading.sheet)
    sheets = sheets_of_scores(found, reading)

    # 2. Name its sides, and 3. say what each line is.
    policies, targets, layout = _sides(sheets, reading)
    policies.require_few_totals()
    targets.require_few_totals()
    grid = policies.grid

    # 4. Read the cells.
    scores = effects(policies, targets, reading)
    linked = np.asarray(scores.any(axis=0))
    attributes = read_attributes(policies, targets, linked)
    scores = scores * read_chances(policies, linked)
    if not scores.any():
        fix = "Fill some in, or choose other columns with --targets"
        raise Doubt(f"Every score in {grid.label} is 0 or blank, read with {layout}. {fix}")
    divisors, scaling = scales(scores, targets)
    knock_on = read_knock_on(targets, sheet_was_guessed=len(found) > 1)

    if reading.unmatched:
        glob, flag = next(iter(reading.unmatched.items()))
        raise no_match(flag, glob, [*policies.names, *targets.names, *grid.header])
    reading.notes += _oddities(scores, knock_on, policies, targets)
    extent = f"sheets {brief(sheets)}" if grid.sheets else f"cells {reading.cells or grid.span()}"
    return Table(
        policies=tuple(policies.names),
        targets=tuple(targets.names),
        impacts=scores / divisors[:, None] + 0.0,  # adding 0 turns -0 into 0
        scales=divisors,
        notes=(f"{grid.label}: {_size_in_words(scores)}; {layout}; {scaling}.", *reading.told()),
        cells=f"{grid.label}, {extent}",
        set_aside=tuple(reading.aside),
        knock_on=knock_on,
        **attributes._asdict(),
    )


def _sides(sheets: dict[str, Grid], reading: Reading) -> tuple[Side, Side, str]:
    """The policies, the targets, and the layout in words, with the flag for it if it is a guess."""
    first, *others = sheets.values()
    if grid := plain_block(first):
        if others:
            raise InputError("--sheet: a table in the plain layout is one sheet. Name it alone.")
        return *plain_sides(grid, reading), "the plain layout"

    grid = one_header(sheets, reading)
    if columns := long_columns(grid, reading):
        policy, target, score = (brief([grid.header[column]], 24) for column in columns[:3])
        if columns.harm is not None:
            score += f" less {brief([grid.header[columns.harm]], 24)}"
        layout = f"one link a row, from policy {policy} to target {target} with score {score}"
        if not reading.long:
            layout += " (if not, --long)"
        return *long_sides(grid, columns, reading), layout

    policies, targets = wide_sides(with_policies_in_rows(grid, reading), reading)
    way, other_way = ("columns", "rows") if policies.grid.turned else ("rows", "columns")
    layout = f"policies in {way}"
    if not reading.policies_in:
        layout += f" (if not, --policies-in {other_way})"
    return policies, targets, layout


def _size_in_words(scores: Float[np.ndarray, "M N"]) -> str:
    n_targets, n_policies = scores.shape
    counts = (
        counted(n_policies, "policy", "policies"),
        counted(n_targets, "target"),
        counted(int(np.count_nonzero(scores)), "link"),
    )
    return ", ".join(counts)


def _oddities(
    scores: Float[np.ndarray, "M N"],
    knock_on: Float[np.ndarray, "M M"] | None,
    policies: Side,
    targets: Side,
) -> Iterator[str]:
    """Notes on what may be a mistake: names with no links, and a policy far above the rest."""
    idle = [name for name, own in zip(policies.names, scores.T, strict=True) if not own.any()]
    if idle:
        count = counted(len(idle), "policy has", "policies have")
        yield f"{count} no links and will get no new units: {brief(idle)}."
    is_reached = scores.any(axis=1)
    if knock_on is not None:
        is_reached = is_reached | knock_on[:, is_reached].any(axis=1)
    unreached = list(itertools.compress(targets.names, ~is_reached))
    if unreached:
        names = brief(unreached)
        yield f"No policy reaches {names}, which stays as it is and counts, unless ignored."
    sizes = np.abs(scores).max(axis=0)
    if not policies.reading.scale and (second := runner_up(sizes, factor=3)):
        first = f"{brief([policies.names[sizes.argmax()]])} reaches {sizes.max():,.6g}"
        yield f"{first}, and no other policy more than {second}. If it is none, --ignore it."
