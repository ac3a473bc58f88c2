"""`read_table`: from a user's file to a `Table`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from .._errors import InputError
from ._attributes import read_attributes
from ._scales import scales
from ._table import Table
from .cells import _options
from .cells._grid import Grid
from .cells._numbers import Kind, word_key
from .cells._text import counted, key, listed, quoted
from .files._sources import main_grid
from .layout._header import below_header
from .layout._long import long_columns, read_long
from .layout._scores import Scores
from .layout._wide import read_wide

Globs = str | Sequence[str] | None


def read_table(
    source: str | os.PathLike[str] | Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    policies_in: str | None = None,
    name_column: str | None = None,
    long: str | Sequence[str] | None = None,
    targets: Globs = None,
    policies: Globs = None,
    ignore: Globs = None,
    words: Mapping[str, float] | None = None,
    duplicates: str | None = None,
    scale: float | str | Mapping[str, float | str] | None = None,
    less_is_better: Globs = None,
    weights: Any = None,
    costs: Any = None,
    lowest: Any = None,
    highest: Any = None,
    today: Any = None,
    floors: Any = None,
    at_least: Any = None,
) -> Table:
    """Read scores of policies on targets from a CSV, TSV or Excel file, or a pandas DataFrame.

    The layout is worked out from the file, and `Table.notes` says how it was read. Each keyword is
    also a flag of the command line, with dashes, and messages name it in that form. Names match
    whatever their case and spacing.

    Args:
        source: A path or a DataFrame.
        sheet: A sheet's name, or its number from 1. By default the likeliest to hold scores.
        encoding: That of a text file with no byte-order mark.
        decimal: "point" or "comma", for numbers such as 1,234.
        header_row: The row of column names, counted from 1.
        policies_in: "rows" or "columns", for a wide table.
        name_column: The column that names the rows of a wide table.
        long: The columns of the policy, the target and the score, where each row is one link.
        targets: Names or globs of the targets to use.
        policies: Names or globs of the policies to use.
        ignore: Names or globs of columns or rows to leave out.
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

    >>> import pandas as pd
    >>> scores = pd.DataFrame({"Policy": ["Buses", "Trees"], "Air": [2, 1], "Shade": [None, 4]})
    >>> table = nk.read_table(scores, weights={"air": 3, "shade": 1})
    >>> table.policies, table.targets, table.impacts.tolist()
    (('Buses', 'Trees'), ('Air', 'Shade'), [[0.5, 0.25], [0.0, 1.0]])
    """
    given = dict(locals())
    del given["source"]
    options, notes = _options.checked(**given), []
    grid = below_header(main_grid(source, options, notes), options.header_row, notes)
    _require_minus(grid, options)
    if columns := long_columns(grid, options):
        scores = read_long(grid, columns, options, notes)
    else:
        scores = read_wide(grid, options, notes)

    links = scores.values != 0
    if not links.any():
        raise InputError(
            f"Every score in {grid.label} is 0 or blank, read with {scores.layout}. Fill some in, "
            "or choose other columns with --targets."
        )
    divisors, scaled = scales(scores.values, scores.targets.names, options, notes)
    attributes = _attributes(scores, links.any(axis=0), options, notes)
    _note_unlinked(scores, links, notes)
    _note_outlier(scores, options, notes)
    summary = (
        f"{grid.label}: {counted(links.shape[1], 'policy', 'policies')}, "
        f"{counted(links.shape[0], 'target')}, {counted(int(links.sum()), 'link')}; "
        f"{scores.layout}; {scaled}."
    )
    return Table(
        policies=tuple(scores.policies.names),
        targets=tuple(scores.targets.names),
        impacts=scores.values / divisors[:, None] + 0.0,  # adding 0 turns -0 into 0
        scales=divisors,
        notes=(summary, *dict.fromkeys(notes)),
        **attributes,
    )


def _require_minus(grid: Grid, options: _options.Options) -> None:
    """On a scale of ++ and +, a dash is a score, though elsewhere it is no link."""
    if "+" in options.words:
        blanks = {word_key(cell) for cell in set(grid.cells[1:][grid.kinds[1:] == Kind.BLANK])}
        if dashes := sorted(blanks & {"-", "--", "---"}):
            raise InputError(
                f"--words gives '+' a value, but not {listed(dashes)} in {grid.label}. Add it, as "
                'in --words "+=1,-=-1", or with 0 if it means no link.'
            )


def _attributes(
    scores: Scores, linked: Bool[np.ndarray, " N"], options: _options.Options, notes: list[str]
) -> dict[str, Any]:
    """The fields of a `Table` that are not scores, with what was left blank filled or refused."""
    found: dict[str, Any] = {"weights": np.ones(len(scores.targets.names))}
    for _, weights in read_attributes("weights", scores.targets, options, notes):
        _require_each("--weights gives no weight", weights, scores.targets.names)
        if not weights.any():
            raise InputError("--weights are all 0; at least one must be positive.")
        found["weights"] = weights
    for role in ("floors", "at_least"):
        for _, values in read_attributes(role, scores.targets, options, notes):
            found[role] = values
    for role, blank in (("lowest", 0), ("highest", np.inf), ("today", 0)):
        found[role] = None
        for _, units in read_attributes(role, scores.policies, options, notes):
            found[role] = np.where(np.isnan(units), blank, units)

    # A policy with no links is never funded, so it needs a cost only if it holds units already.
    held = sum(found[role] for role in ("lowest", "today") if found[role] is not None)
    costs: dict[str, tuple[str, np.ndarray]] = {}
    for name, prices in read_attributes("costs", scores.policies, options, notes):
        if key(name) in costs:
            raise InputError(f"--costs gives two resources named {quoted(name)}. Rename one.")
        prices = np.where(np.isnan(prices) & ~linked & (held == 0), 0, prices)
        _require_each(f"--costs gives no {quoted(name)}", prices, scores.policies.names)
        costs[key(name)] = name, prices
    found["resources"] = tuple(name for name, _ in costs.values())
    found["costs"] = np.array([prices for _, prices in costs.values()]) if costs else None
    return found


def _require_each(lack: str, values: Float[np.ndarray, " n"], names: list[str]) -> None:
    if missing := [names[i] for i in np.flatnonzero(np.isnan(values))]:
        raise InputError(
            f"{lack} for {listed(missing)}. Give each a number, which may be 0, or leave it out "
            "with --ignore NAME."
        )


def _note_unlinked(scores: Scores, links: Bool[np.ndarray, "M N"], notes: list[str]) -> None:
    if idle := [scores.policies.names[i] for i in np.flatnonzero(~links.any(axis=0))]:
        notes.append(
            f"{counted(len(idle), 'policy has', 'policies have')} no links and will get no new "
            f"units: {listed(idle, 3)}."
        )
    if unreached := [scores.targets.names[j] for j in np.flatnonzero(~links.any(axis=1))]:
        notes.append(
            f"No policy reaches {listed(unreached, 20)}; such a target stays at 0.5 and still "
            "counts, unless you --ignore it."
        )


def _note_outlier(scores: Scores, options: _options.Options, notes: list[str]) -> None:
    sizes = np.abs(scores.values).max(axis=0)
    if len(sizes) > 2 and not options.scale:
        second, first = np.argsort(sizes)[-2:]
        if sizes[first] > 3 * max(sizes[second], 1):
            notes.append(
                f"{quoted(scores.policies.names[first])} reaches {sizes[first]:,.15g}, and no "
                f"other policy more than {sizes[second]:,.15g}. If it is no policy, --ignore it."
            )
