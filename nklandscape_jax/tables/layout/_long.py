"""A table with one link a row."""

import itertools

import numpy as np

from ..._errors import InputError
from ..cells import _vocabulary as vocabulary
from ..cells._grid import Grid
from ..cells._limits import check_counts
from ..cells._numbers import Kind
from ..cells._options import Options
from ..cells._text import chosen, counted, key, listed, quoted
from ._margins import REMARK
from ._repeats import how_merged, merged, numbered
from ._scores import Axis, Scores


def long_columns(grid: Grid, options: Options) -> tuple[int, ...] | None:
    """The columns of the policy, the target and the score, or None if the table is wide."""
    if options.long:
        columns = tuple(grid.column("--long", name) for name in options.long)
        if len(set(columns)) < 3:
            raise InputError("--long takes three different columns, POLICY,TARGET,SCORE.")
        return columns
    if options.policies_in or options.name_column:
        return None
    header, kinds = grid.header, grid.kinds[1:]
    numbers, texts = (kinds >= Kind.NUMBER).sum(axis=0), (kinds == Kind.TEXT).sum(axis=0)
    claimed = {key(name) for name in (*options.claimed, *options.ignore)}
    used = [c for c, name in enumerate(header) if key(name) not in claimed]
    text = [c for c in used if texts[c] > numbers[c]]
    scores = [c for c in used if numbers[c] >= max(texts[c], 1)]
    if len(scores) > 1:
        beside = ("code", "costs", "lowest", "highest", "today")
        scores = [c for c in scores if header[c] and vocabulary.meaning(header[c]) not in beside]
    policy, target = (_only(header, used, side) for side in ("policies", "targets"))
    if policy is None or target is None:
        policy, target = _coded(grid, used, policy, target)
    called = [c for c in scores or used if _is_called_score(header[c])]
    if policy is not None and target is not None:
        if len(scores) == 1 and scores[0] not in (policy, target):
            return policy, target, scores[0]
        # Beside other numbers, headings are not enough: a wide table has each policy once.
        others = called or [c for c in scores if c not in (policy, target)]
        if len(others) == 1 and len(set(grid.cells[1:, policy])) < len(kinds):
            return policy, target, others[0]
    if len(scores := scores or called) != 1:
        return None
    return _by_content(grid, [c for c in text if c != scores[0]][:20], scores[0])


def _coded(grid: Grid, used: list[int], *found: int | None) -> tuple[int | None, ...]:
    """With "action_id" or "Goal no" for a side that has no names, if the policies repeat."""
    header = grid.header
    codes = [c for c in used if vocabulary.meaning(header[c]) == "code"]
    filled = []
    for side, column in zip(("policies", "targets"), found, strict=True):
        own = [c for c in codes if vocabulary.side(header[c]) == side]
        filled.append(own[0] if column is None and len(own) == 1 else column)
    repeats = (
        filled[0] is not None and 1.25 * len(set(grid.cells[1:, filled[0]])) < len(grid.cells) - 1
    )
    return tuple(filled) if repeats else found


def _is_called_score(heading: str) -> bool:
    words = vocabulary.words_of(heading)
    return bool(words) and set(words) <= vocabulary.SCORE


def _by_content(grid: Grid, text: list[int], score: int) -> tuple[int, ...] | None:
    header = grid.header
    distinct = {c: len(set(grid.cells[1:, c])) for c in text}
    pairs = {
        pair: len(set(zip(*grid.cells[1:, pair].T, strict=True)))
        for pair in itertools.combinations(text, 2)
    }
    # In a wide table one column is enough to tell the rows apart; in a long one it takes two.
    # Among many columns of text, some pair does a little better by chance.
    if not pairs or max(pairs.values()) <= max(distinct.values()) * (1.25 if len(text) > 2 else 1):
        return None
    policy, target = max(pairs, key=lambda pair: pairs[pair])
    if (
        vocabulary.side(header[target]) == "policies"
        or vocabulary.side(header[policy]) == "targets"
    ):
        policy, target = target, policy
    if len(text) == 2:
        return policy, target, score
    guess = ",".join(header[c] for c in (policy, target, score))
    raise InputError(
        f"{grid.label} seems to have one link a row. Name its three columns with --long "
        f"POLICY,TARGET,SCORE, probably --long {quoted(guess)}; or say --policies-in rows."
    )


def _only(header: list[str], columns: list[int], side: str) -> int | None:
    found = [
        c for c in columns if vocabulary.is_label(header[c]) and vocabulary.side(header[c]) == side
    ]
    if len(found) > 1:  # beside "Measure", "Source" is a citation
        found = [c for c in found if vocabulary.words_of(header[c]) != ("source",)]
    return found[0] if len(found) == 1 else None


def read_long(grid: Grid, columns: tuple[int, ...], options: Options, notes: list[str]) -> Scores:
    policy, target, score = columns
    header = grid.header
    rows = _link_rows(grid, columns, notes)
    known = [list(dict.fromkeys(grid.cells[rows, column])) for column in (policy, target)]
    names = [*known[0], *known[1], *header]
    ignored = {names[i] for i in chosen("--ignore", options.ignore, names)}
    for column, flag, patterns, present in (
        (policy, "--policies", options.policies, known[0]),
        (target, "--targets", options.targets, known[1]),
    ):
        wanted = {present[i] for i in chosen(flag, patterns, present)} or set(present)
        wanted -= ignored
        if not patterns:
            wanted -= _suspects([name for name in present if name in wanted], flag, notes)
        rows = [row for row in rows if grid.cells[row, column] in wanted]
    if not rows:
        raise InputError(f"No link of {grid.label} is left. Widen --policies or --targets.")

    policies, targets = numbered(grid.cells[rows, policy]), numbered(grid.cells[rows, target])
    shape = len(targets.distinct), len(policies.distinct)
    check_counts(*shape[::-1])
    links = targets.numbers * shape[1] + policies.numbers

    def clash(a: int, b: int, _: int) -> str:
        first, second = grid.cells[rows[a]], grid.cells[rows[b]]
        return (
            f"{grid.label} scores {quoted(first[policy])} on {quoted(first[target])} twice: "
            f"{quoted(first[score])} on {grid.row_place(rows[a])} and {quoted(second[score])} on "
            f"{grid.row_place(rows[b])}"
        )

    scores = merged(links, np.nan_to_num(grid.numbers(rows, [score])), options.duplicates, clash)
    values = np.zeros(shape)
    values.flat[np.unique(links)] = scores[:, 0]
    if repeats := len(links) - len(scores):
        notes.append(f"Merged {counted(repeats, 'repeat')} {how_merged(options.duplicates)}.")
    used = {*columns, *(column for name in options.claimed for column in grid.find(name))}
    if unused := [name for c, name in enumerate(header) if c not in used and name]:
        notes.append(f"Set aside: {listed(unused, 20)} (other columns).")
    _note_signs(grid, rows, score, used, notes)
    layout = (
        f"one link a row, from policy {quoted(header[policy])} to target {quoted(header[target])} "
        f"with score {quoted(header[score])}{'' if options.long else ' (if not, --long)'}"
    )
    return Scores(
        values,
        Axis(policies.distinct, known[0], grid, rows, policy),
        Axis(targets.distinct, known[1], grid, rows, target),
        layout,
    )


def _suspects(names: list[str], flag: str, notes: list[str]) -> set[str]:
    """A wide table that was made long brings its totals and costs with it."""
    kinds = ("total", "costs") if flag == "--targets" else ("total",)
    found = [name for name in names if vocabulary.meaning(name) in kinds]
    if not 0 < len(found) < len(names):
        return set()
    notes.append(f"Set aside: {listed(found)} (a total or a cost). {flag} chooses for itself.")
    return set(found)


def _note_signs(grid: Grid, rows: list[int], score: int, used: set[int], notes: list[str]) -> None:
    """Where one column has the size of a link and another its sign, harm would count as help."""
    if (grid.values[rows, score] < 0).any():
        return
    for column in sorted(set(range(grid.cells.shape[1])) - used):
        cells = set(grid.cells[rows, column])
        signs = set(map(key, cells)) if len(cells) < 10 else set()
        named = vocabulary.says_only(grid.cells[0, column], vocabulary.DIRECTION)
        if signs & {"negative", "trade-off", "tradeoff"} or (len(signs) > 1 and named):
            notes.append(
                f"{quoted(grid.cells[0, column])} seems to give each link a sign, and is not "
                "applied: every link counts as helping. Put a minus before the scores that harm."
            )


def _link_rows(grid: Grid, columns: tuple[int, ...], notes: list[str]) -> list[int]:
    """The rows that name both ends. Totals and remarks are skipped; a stray score is an error."""
    policy, target, score = columns
    unnamed = np.array([not name for name in grid.header])
    unnamed[: max(columns) + 1] = False
    for row, column in np.argwhere(grid.numeric & unnamed)[:1]:
        raise InputError(
            f"{grid.label}, {grid.place(row, column)}: this number is in a column with no name. "
            "Name it or delete it; if a cell holds the separator, put that cell in quotes."
        )
    whole = (grid.cells[:, policy] != "") & (grid.cells[:, target] != "")
    for row in np.flatnonzero(whole & ~grid.numeric[:, score]):
        whole[row] = not REMARK.match(grid.cells[row, 0])
    skipped = np.flatnonzero(~whole[1:]) + 1
    for row in skipped[grid.numeric[skipped, score]]:
        if not any(vocabulary.meaning(cell) == "total" for cell in grid.cells[row]):
            column = target if grid.cells[row, policy] else policy
            raise InputError(
                f"{grid.label}, {grid.place(row, column)}: the name is missing beside a score. "
                "Fill it in, or delete the row."
            )
    if len(skipped):
        notes.append(
            f"Skipped {counted(len(skipped), 'row')} with no link, from "
            f"{grid.row_place(skipped[0])}."
        )
    if not whole[1:].any():
        raise InputError(f"No row of {grid.label} names both a policy and a target. Check --long.")
    return (np.flatnonzero(whole[1:]) + 1).tolist()
