"""Step 3 for a wide table: say what each row and each column is."""

import numpy as np

from ..._errors import InputError
from ..cells import Grid, Kind, Reading, brief, vocabulary
from . import _doubts, _screen
from ._names import on_both_sides
from ._remarks import section_headings
from ._side import Side, follow_flags
from ._totals import totals


def wide_sides(grid: Grid, reading: Reading) -> tuple[Side, Side]:
    """The policies and targets of a grid that has its policies in rows."""
    rows, columns = (Side(g, reading, range(1, len(g.cells)), 0) for g in (grid, grid.turn()))
    follow_flags(rows, columns, on_both_sides(grid))
    directions = _doubts.directions(grid, list(rows.doubted), columns.rows)
    rows.set_aside(dict.fromkeys(directions, "directions; see --less-is-better"))
    _policies_by_name(rows, columns)
    _targets(rows, columns, reading)
    if not rows.rows or not columns.rows:
        fault = f"{grid.label} holds no scores: no {'target' if rows.rows else 'policy'} is left"
        fix = "Choose with --targets, --policies and --policies-in, or give words their --words"
        raise InputError(" ".join([f"{fault}.", *reading.told()[:3], f"{fix}."]))
    if len(lines := rows.rows) > 2 and not reading.policies:
        values = grid.values[np.ix_(lines, columns.rows)]
        found = {lines[i]: "total" for i in totals(list(rows.lines.values()), values.T)}
        found |= _screen.suspects(rows, columns, {"*": "each"}) if grid.turned else {}
        rows.set_aside(found)
    grid.numbers(rows.rows, columns.rows)
    for side in (rows, columns):
        side.grid.require_names(side.rows)
    _doubts.require_no_other_role(rows, columns, directions)
    return rows, columns


def _policies_by_name(rows: Side, columns: Side) -> None:
    """Set aside the rows that hold totals, weights, counts, units or other text."""
    grid, block, reasons = rows.grid, np.ix_(rows.rows, columns.rows), {}
    numeric, text, values = grid.numeric[block], grid.kinds[block] == Kind.TEXT, grid.values[block]
    scored = numeric.any(axis=0)
    for i, (row, name) in enumerate(rows.lines.items()):
        looks = "count" if vocabulary.COUNTING.match(name) else vocabulary.meaning(name)
        if looks == "today" and vocabulary.is_baseline(name):
            others = np.delete(values, i, axis=0)  # if they are levels, it is for --baseline
            looks = None if np.abs(others - values[i]).sum() < np.abs(others).sum() else looks
        always = looks in ("total", "weights", "lowest", "highest", "count")
        if always or (looks and (not numeric[i].any() if looks == "remark" else grid.turned)):
            reasons[row] = looks if numeric[i].any() else "text"
        elif not numeric[i].any():
            ahead = text[i].any() and not numeric[:i].any()  # as a column of groups
            worded = grid.turned and (ahead or 2 * text[i, scored].sum() > max(scored.sum(), 2))
            reasons[row] = "text" if worded or not name else None
    rows.set_aside(reasons)


def _targets(rows: Side, columns: Side, reading: Reading) -> None:
    """Set aside the columns that hold text, codes, costs, chances or totals."""
    grid, blank = rows.grid, (rows.grid.kinds[rows.rows] == Kind.BLANK).all(axis=0)
    columns.set_aside({c: "empty" for c, n in columns.lines.items() if not n and blank[c]}, True)
    if grid.turned:
        columns.set_aside(dict.fromkeys(section_headings(columns.grid, columns.rows), "a heading"))
    scored, looks = np.asarray(grid.numeric[rows.rows].any(axis=0)), {}
    texts = _screen.text_columns(grid, rows.rows, list(columns.doubted))
    for c, name in columns.doubted.items():
        looks[c] = vocabulary.meaning(name)
        heads_names = vocabulary.is_label(name) and vocabulary.side(name) != "targets"
        texts += [c] if not scored[c] and (looks[c] or heads_names) and c not in texts else []
        if looks[c] == "chance" and grid.values[rows.rows, c].max(initial=0) > 1:
            looks[c] = "chance" if "%" in name else None  # a rating of feasibility is a target
    columns.set_aside(dict.fromkeys(texts, "text"))
    # A total with nothing to be the total of is the only score.
    if not reading.targets and [looks.get(c) for c in columns.rows] != ["total"]:
        columns.set_aside(looks)
    if not reading.targets or not columns.rows:
        _screen.require_words(grid, rows.rows, texts, int(scored[columns.rows].sum()))
    if rows.rows and columns.rows and not reading.targets:
        columns.set_aside(_screen.suspects(columns, rows, reading.scale))
    if odd := brief(filter(vocabulary.is_odd, columns.doubted.values())):
        reading.notes.append(f"Counted {odd} as targets; if not, --ignore, --costs or --chance.")
