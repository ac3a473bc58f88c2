"""A table with a row for each policy and a column for each target, or the other way round."""

import collections

import numpy as np

from ..._errors import InputError
from ..cells import _vocabulary as vocabulary
from ..cells._grid import Grid
from ..cells._limits import check_counts
from ..cells._numbers import Kind
from ..cells._options import OF_TARGETS, Options
from ..cells._text import chosen, counted, key, listed, quoted
from . import _screen
from ._header import name_column
from ._margins import section_headings, without_diagonal, without_remarks
from ._repeats import how_merged, merged, numbered
from ._scores import Axis, Scores
from ._totals import totals


def read_wide(grid: Grid, options: Options, notes: list[str]) -> Scores:
    grid = _names_first(grid, name_column(grid, options.name_column))
    aside: dict[str, list[str]] = collections.defaultdict(list)
    named = (*options.policies, *options.targets, *options.ignore, *options.claimed)
    grid, aside["text"] = without_remarks(without_diagonal(grid, notes), set(map(key, named)))
    corner = grid.cells[0, 0]
    if (options.policies_in or _policies_in(grid)) == "columns":
        grid = grid.turn()
    layout = f"policies in {'columns' if grid.turned else 'rows'}"
    if options.policies_in is None:
        layout += f" (if not, --policies-in {'rows' if grid.turned else 'columns'})"
    if corner:
        layout += f", rows named by {quoted(corner)}"

    rows, columns = _selected(grid, options)
    rows = _policy_rows(grid, rows, columns, options, aside)
    columns = _target_columns(grid, rows, columns, options, aside, notes)
    rows = _without_suspects(grid, rows, columns, options, aside)
    _note_aside(aside, notes)
    if not rows or not columns:
        raise InputError(
            f"{grid.label} holds no scores: read with {layout}, no "
            f"{'target' if rows else 'policy'} is left. {' '.join(notes[-1:])} Choose with "
            "--targets and --policies, or give words their numbers with --words."
        )

    policies, targets = numbered(grid.cells[rows, 0]), numbered(grid.cells[0, columns])
    check_counts(len(policies.distinct), len(targets.distinct))
    fix = ", or leave out its column or row with --ignore NAME"
    if not grid.turned and len(columns) > 1 and (grid.kinds[rows[0], columns] == Kind.TEXT).all():
        fix += f"; if this row names the columns, say --header-row {grid.row_numbers[rows[0]]}"
    values = np.nan_to_num(grid.numbers(rows, columns, fix))
    _require_names(grid, rows, columns)

    def clash(a: tuple[int, int], b: tuple[int, int]) -> str:
        both = [f"{quoted(grid.cells[at])} at {grid.place(*at)}" for at in (a, b)]
        return (
            f"{grid.label} scores {quoted(grid.cells[a[0], 0])} on {quoted(grid.cells[0, a[1]])} "
            f"twice: {both[0]} and {both[1]}. If the table has one link a row, say --long "
            "POLICY,TARGET,SCORE; if another column names the rows, --name-column"
        )

    rule, firsts = options.duplicates, np.unique(policies.numbers, return_index=True)[1]
    values = merged(
        policies.numbers,
        values,
        rule,
        lambda a, b, j: clash((rows[a], columns[j]), (rows[b], columns[j])),
    )
    values = merged(
        targets.numbers,
        values.T,
        rule,
        lambda a, b, i: clash((rows[firsts[i]], columns[a]), (rows[firsts[i]], columns[b])),
    )
    for names in (policies, targets):
        if repeats := len(names.numbers) - len(names.distinct):
            notes.append(
                f"Merged {counted(repeats, 'repeat')} {how_merged(rule)}: {listed(names.repeated)}."
            )
    return Scores(
        values,
        Axis(policies.distinct, list(grid.cells[1:, 0]), grid, rows, 0),
        Axis(targets.distinct, grid.header[1:], grid.turn(), columns, 0),
        layout,
    )


def _names_first(grid: Grid, column: int) -> Grid:
    others = [other for other in range(grid.cells.shape[1]) if other != column]
    return grid.turn().take([column, *others]).turn()


def _policies_in(grid: Grid) -> str:
    """Rows, unless their heading or the names say otherwise and they do not act on one another."""
    across, corner = {key(name) for name in grid.header[1:]}, grid.cells[0, 0]
    # The columns may go by the numbers that stand beside the names of the rows.
    lists = [0, *np.flatnonzero(grid.column_numbers < grid.column_numbers[0])]
    if any(2 * len(across & set(map(key, grid.cells[1:, c]))) > len(across) for c in lists):
        return "rows"
    side = vocabulary.side(corner)
    down, along = (vocabulary.side_of_series(view.header[1:]) for view in (grid.turn(), grid))
    by_names = down != along and (along == "policies" or (down == "targets" and not side))
    stated = side == "policies" and len(vocabulary.words_of(corner)) == 1
    return "columns" if side == "targets" or (by_names and not stated) else "rows"


def _selected(grid: Grid, options: Options) -> tuple[list[int], list[int]]:
    """What the user's own choices leave: without costs and the like, and by the three globs."""
    down, across = list(grid.cells[1:, 0]), grid.header[1:]
    ignored = chosen("--ignore", options.ignore, down + across)
    rows = {i + 1 for i in range(len(down)) if i not in ignored}
    columns = {j + 1 for j in range(len(across)) if len(down) + j not in ignored}
    if options.policies:
        rows &= {i + 1 for i in chosen("--policies", options.policies, down)}
    if options.targets:
        columns &= {j + 1 for j in chosen("--targets", options.targets, across)}
    for role, sources in options.attributes.items():
        for source in (source for source in sources if isinstance(source, str)):
            if role in OF_TARGETS:
                rows -= set(grid.turn().find(source))
            else:
                columns -= set(grid.find(source))
    return sorted(rows), sorted(columns)


def _policy_rows(
    grid: Grid, rows: list[int], columns: list[int], options: Options, aside: dict[str, list[str]]
) -> list[int]:
    """Without the rows that hold totals, weights, units or other text."""
    block = np.ix_(rows, columns)
    numeric, text = grid.numeric[block], grid.kinds[block] == Kind.TEXT
    scored, insisted, kept = numeric.any(axis=0), set(map(key, options.policies)), []
    for row, numbers, texts in zip(rows, numeric, text, strict=True):
        name = grid.cells[row, 0]
        looks = None if key(name) in insisted else vocabulary.meaning(name)
        if looks == "remark" and numbers.any():
            looks = None
        if looks in ("total", "weights", "remark", "lowest", "highest") or (looks and grid.turned):
            aside[_screen.LOOKS_LIKE[looks]].append(name)
        elif not name and not numbers.any():
            if texts.any():
                aside["text"].append(grid.row_place(row))
        elif grid.turned and not numbers.any() and 2 * texts[scored].sum() > max(scored.sum(), 2):
            aside["text"].append(name)
        else:
            kept.append(row)
    return kept


def _target_columns(
    grid: Grid,
    rows: list[int],
    columns: list[int],
    options: Options,
    aside: dict[str, list[str]],
    notes: list[str],
) -> list[int]:
    names, insisted = grid.header, set(map(key, options.targets))
    named = {column for column in columns if key(names[column]) in insisted}
    columns = [c for c in columns if names[c] or (grid.kinds[rows, c] != Kind.BLANK).any()]
    if grid.turned and (sections := section_headings(grid.turn(), columns) - named):
        aside["headings of sections"] += [names[column] for column in sorted(sections)]
        columns = [column for column in columns if column not in sections]
    scored = np.asarray(grid.numeric[rows].any(axis=0))
    looks = {c: vocabulary.meaning(names[c]) for c in columns if c not in named}
    texts = _screen.text_columns(grid, rows, columns, named)
    texts += [c for c, kind in looks.items() if kind and not scored[c] and c not in texts]
    texts += [c for c in looks if not scored[c] and c not in texts and _heads_names(names[c])]
    columns = sorted(set(columns) - set(texts))
    looks = {c: kind for c in columns if (kind := looks.get(c)) and not options.targets}
    if len(columns) == 1 and looks.get(columns[0]) == "total":
        looks = {}  # a total with nothing to be the total of is the only score
    columns = [column for column in columns if column not in looks]
    if not options.targets or not columns:
        _screen.require_words(grid, rows, texts, int(scored[columns].sum()))
    if rows and columns and not options.targets:
        looks |= _screen.suspects(grid, rows, columns, options.scale)

    aside["text"] += [names[column] or grid.column_place(column) for column in sorted(texts)]
    for column, kind in sorted(looks.items()):
        aside[_screen.LOOKS_LIKE[kind]].append(names[column] or grid.column_place(column))
    columns = [column for column in columns if column not in looks]
    doubtful = [names[c] for c in columns if c not in named and _is_doubtful(names[c])]
    if doubtful:
        notes.append(
            f"Counted {listed(doubtful)} among the targets; --ignore leaves out a code, a cost or "
            "a total."
        )
    return columns


def _is_doubtful(heading: str) -> bool:
    return vocabulary.hint(heading) in ("costs", "total", "code") or vocabulary.in_money(heading)


def _heads_names(heading: str) -> bool:
    return vocabulary.is_label(heading) and vocabulary.side(heading) != "targets"


def _without_suspects(
    grid: Grid, rows: list[int], columns: list[int], options: Options, aside: dict[str, list[str]]
) -> list[int]:
    """Without policies whose numbers give them away as a total, or in columns as a code."""
    if len(rows) < 3 or not columns or options.policies:
        return rows
    values = grid.values[np.ix_(rows, columns)]
    found = {rows[i]: "total" for i in totals(list(grid.cells[rows, 0]), values.T)}
    if grid.turned:
        found |= _screen.suspects(grid.turn(), columns, rows, {"*": "each"})
    for row, kind in found.items():
        aside[_screen.LOOKS_LIKE[kind]].append(grid.cells[row, 0] or grid.row_place(row))
    return [row for row in rows if row not in found]


def _note_aside(aside: dict[str, list[str]], notes: list[str]) -> None:
    parts = [f"{listed(dict.fromkeys(names), 20)} ({why})" for why, names in aside.items() if names]
    if parts:
        doubt = any(names and why != "text" for why, names in aside.items())
        fix = " --targets and --policies choose for themselves." if doubt else ""
        notes.append(f"Set aside: {'; '.join(parts)}.{fix}")
    for name in aside["text"]:
        if vocabulary.says_only(name, vocabulary.DIRECTION):
            notes.append(f"{quoted(name)} is not applied; --less-is-better reverses a target.")


def _require_names(grid: Grid, rows: list[int], columns: list[int]) -> None:
    for lines, others, view in ((rows, columns, grid), (columns, rows, grid.turn())):
        for line in (line for line in lines if not view.cells[line, 0]):
            other = others[int(view.numeric[line, others].argmax())]
            raise InputError(
                f"{grid.label}, {view.place(line, other)}: this score is in a "
                f"{'column' if view.turned else 'row'} with no name. Name it or delete it; if a "
                "cell holds the separator, put that cell in quotes."
            )
