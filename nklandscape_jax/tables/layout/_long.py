"""Steps 2 and 3 for a table with one link a row."""

import itertools

import numpy as np

from ..._errors import InputError
from ..cells import Choice, Grid, Kind, Reading, brief, flag, key, undecided, vocabulary
from ._remarks import REMARK
from ._side import Side, follow_flags

_BASELINE_OR_NOT = {"baseline": "if scores are levels that start from it", "ignore": "if not"}
_BESIDE = ("code", "costs", "lowest", "highest", "today", "chance", "count")


def long_columns(grid: Grid, reading: Reading) -> list[int] | None:
    """The columns of the policy, the target, the score and any sign; None if the table is wide."""
    columns = [grid.column("--long", name) for name in reading.long]
    if len(set(columns)) < len(columns):
        raise InputError("--long takes three different columns, POLICY,TARGET,SCORE.")
    if columns or reading.policies_in or reading.name_column:
        return columns or None
    header, kinds = grid.header, grid.kinds[1:]
    numbers, texts = (kinds >= Kind.NUMBER).sum(axis=0), (kinds == Kind.TEXT).sum(axis=0)
    claimed = {key(name) for name in (*(source for _, source in reading.claimed), *reading.ignore)}
    used = [c for c, name in enumerate(header) if key(name) not in claimed]
    ends = _ends_by_heading(grid, used)
    scores = [c for c in used if numbers[c] >= max(texts[c], 1) and c not in ends]
    if len(scores) > 1:
        scores = [c for c in scores if header[c] and vocabulary.meaning(header[c]) not in _BESIDE]
    plain = [c for c in scores or used if {*vocabulary.words_of(header[c])} & vocabulary.SCORE]
    plain = [c for c in plain if {*vocabulary.words_of(header[c])} <= vocabulary.SCORE - {"weight"}]
    found = plain or [c for c in scores or used if vocabulary.is_score(header[c])] or scores
    # Beside other numbers, headings are not enough: a wide table has each policy once.
    linked = ends and (grid.distinct(ends[0]) < len(kinds) or _is_network(grid, ends))
    if ends and len(found) == 1 and found[0] not in ends and (linked or len(scores) == 1):
        return [*ends, *found]
    text = [c for c in used if texts[c] > numbers[c] and (scores or c not in found)][:20]
    if coded := not text and 2 < len(used) < 6 and not (grid.values[1:, used[:2]] % 1).any():
        text, scores = used[:2], used[2:]
    # In a wide table one column is enough to tell the rows apart; in a long one it takes two.
    pairs = {pair: grid.distinct(*pair) for pair in itertools.combinations(text, 2)}
    for pair in (pair for pair in pairs if len(scores) > 1 and _overlap(grid, [*pair]) > 0.6):
        ways = [*as_links(grid, [*pair], scores), ("--policies-in rows", "if it is a wide table")]
        raise undecided(f"{grid.label} seems to be a list of edges", ways)
    several = len(scores := scores or found) != 1 and not coded
    if not pairs or (several and (len(plain) != 1 or len(text) < 3 or reading.duplicates)):
        return None
    pair = max(pairs, key=lambda p: (pairs[p], abs(_lean(header[p[0]]) - _lean(header[p[1]]))))
    # Among many columns of text, some pair does a little better by chance.
    if pairs[pair] <= max(map(grid.distinct, text)) * (1.25 if len(text) > 2 or coded else 1):
        return None
    if len(text) == 2 and not coded:
        return [*sorted(pair, key=lambda c: -_lean(header[c])), *scores]
    raise undecided(f"{grid.label} seems to have one link a row", as_links(grid, [*pair], scores))


def _lean(heading: str) -> int:
    """Above 0 for a heading of policies, and below 0 for one of targets."""
    if side := vocabulary.side(heading):
        return (
            -2 if side == "targets" else 1 + vocabulary.mentions(heading, vocabulary.SURELY_POLICY)
        )
    return -vocabulary.mentions(heading, vocabulary.AFFECTED)


def _overlap(grid: Grid, ends: list[int]) -> float:
    """The share of rows whose second name stands in the first column too, in another row."""
    starts, stops = grid.cells[1:, ends].T
    names = set(starts) - {""}
    return sum(stop in names for stop in stops[starts != stops]) / len(stops)


def _is_network(grid: Grid, ends: list[int]) -> bool:
    arrows = all(vocabulary.mentions(grid.cells[0, column], vocabulary.ENDS) for column in ends)
    return arrows or (_overlap(grid, ends) > 0.3 and not grid.numeric[1:, ends].any())


def _ends_by_heading(grid: Grid, used: list[int]) -> list[int]:
    """The one column headed as policies and the one as targets, by names or else by codes."""
    header, ends, coded = grid.header, [], False
    for side in ("policies", "targets"):
        own = [c for c in used if vocabulary.side(header[c]) == side]
        found = [c for c in own if vocabulary.is_label(header[c])]
        if len(found) > 1:  # beside "Measure", "Source" is a citation
            found = [c for c in found if vocabulary.words_of(header[c]) != ("source",)]
        if len(found) != 1:
            found, coded = [c for c in own if vocabulary.meaning(header[c]) == "code"], True
            found = found or [c for c in used if ends and _lean(header[c]) == -1]
        if len(found) != 1:
            return []
        ends += found
    return ends if not coded or 1.25 * grid.distinct(ends[0]) < len(grid.cells) - 1 else []


def as_links(grid: Grid, pair: list[int], scores: list[int]) -> list[Choice]:
    """The likely ways to read these two columns as the ends of links."""
    ends = sorted(pair, key=lambda column: -_lean(grid.header[column]))
    first, second = (_lean(grid.header[column]) for column in ends)
    sure = first > second and (first == 2 or second == -2)
    scores = sorted(scores, key=lambda column: not vocabulary.is_score(grid.header[column]))
    ways = itertools.product([ends] if sure else [ends, ends[::-1]], scores[:3])
    return [(flag("long", grid.reference(*e, s)), f"to fund {grid.some(e[0])}") for e, s in ways]


def long_sides(grid: Grid, columns: list[int], reading: Reading) -> tuple[Side, Side]:
    policy, target, score = columns[:3]
    rows, network = _link_rows(grid, columns, reading), _is_network(grid, columns[:2])
    others = [c for c in range(len(grid.header)) if c not in columns]
    for c in others if reading.variant else ():
        if own := [row for row in rows if key(grid.cells[row, c]) == key(reading.variant)]:
            rows, _ = own, reading.unmatched.pop(reading.variant, None)
    sides = [Side(grid, reading, rows, *e, score) for e in ((policy, target), (target, policy))]
    starts, stops = ({*map(key, side.lines.values())} for side in sides)
    follow_flags(sides[0], sides[1], starts | stops if network else starts & stops)
    # A wide table that was made long brings its totals, weights and costs with it.
    kinds = ("total", "weights"), ("total", "costs", "chance")
    for side, odd, wanted in zip(sides, kinds, (reading.policies, reading.targets), strict=True):
        found = {r: m for r, name in side.lines.items() if (m := vocabulary.meaning(name)) in odd}
        side.set_aside({} if wanted or len(found) == len(side.rows) else found)
    sides[0].rows = sides[1].rows = rows = sorted({*sides[0].rows} & {*sides[1].rows})
    if not rows:
        raise InputError(f"No link of {grid.label} is left. Widen --policies or --targets.")
    _further_columns(grid.take([0, *rows]), columns, others, reading)
    for column in columns[3:]:
        if not (less := vocabulary.directions("sign", grid.cells[rows, column])):
            raise InputError(f"--long: {grid.column_place(column)} must hold signs, as + and -.")
        grid.values[[row for row in rows if key(grid.cells[row, column]) in less[0]], score] *= -1
    return sides[0], sides[1]


def _further_columns(links: Grid, columns: list[int], others: list[int], reading: Reading) -> None:
    """They are set aside, unless they hold signs, or tell apart links that seem to repeat."""
    (policy, target, score, *sign), count, choices = columns, len(links.cells) - 1, []
    used = filter(None, (reading.baseline, *reading.ignore, *(s for _, s in reading.claimed)))
    signed = sign or reading.less_is_better or (links.values[1:, score] < 0).any()
    repeats = links.distinct(policy, target, score) > 1.2 * links.distinct(policy, target)
    for c in sorted(set(others).difference(*map(links.find, used))):
        name, cells = links.header[c], list(dict.fromkeys(links.cells[1:, c]))
        if not signed and any(less := vocabulary.directions(name, cells)):
            harm = flag("long", links.reference(*columns, c)), f"if {brief(less[0])} is harm"
            helps = flag("ignore", links.reference(c)), "if every link helps"
            raise undecided(f"{links.label}: {brief([name])} seems to give signs", [harm, helps])
        if vocabulary.is_baseline(name) and links.numeric[1:, c].all() and not reading.baseline:
            ways = [(flag(f, links.reference(c)), why) for f, why in _BASELINE_OR_NOT.items()]
            raise undecided(f"{links.label}: {brief([name])} is named like a baseline", ways)
        guesses, text = vocabulary.are_estimates(cells), links.kinds[1, c] == Kind.TEXT
        free = len(cells) < 7 and not reading.variant
        if repeats and text and not guesses and links.distinct(policy, c) == count:
            choices.append((flag("long", links.reference(policy, c, score)), "for finer targets"))
        elif repeats and free and (guesses or links.distinct(policy, target, c) == count):
            cells.sort(key=lambda cell: not vocabulary.is_central(cell))
            choices += [(flag("variant", cell), "to use these rows alone") for cell in cells]
        why = vocabulary.LOOKS_LIKE["chance"] if vocabulary.CHANCE.search(name) else "other columns"
        reading.set_aside(name, links.column_place(c), why)
    if choices and not reading.duplicates:
        mean = "--duplicates mean", "or sum, first or last"
        raise undecided(f"{links.label} gives links twice, with other scores", [*choices, mean])


def _link_rows(grid: Grid, columns: list[int], reading: Reading) -> list[int]:
    """The rows that name both ends. Totals and remarks are skipped; a stray score is an error."""
    policy, target, score = columns[:3]
    beyond = [c for c, name in enumerate(grid.header) if not name and c > max(columns)]
    grid.turn().require_names([c for c in beyond if grid.numeric[:, c].any()])
    whole = (grid.cells[:, policy] != "") & (grid.cells[:, target] != "")
    for row in np.flatnonzero(whole & ~grid.numeric[:, score]):
        whole[row] = not REMARK.match(grid.cells[row, 0])
    for row in np.flatnonzero(~whole[1:]) + 1:
        if grid.numeric[row, score] and "total" not in map(vocabulary.meaning, grid.cells[row]):
            place = grid.place(row, target if grid.cells[row, policy] else policy)
            raise InputError(f"{grid.label}, {place}: the name is missing beside a score. Add it.")
        reading.set_aside(grid.cells[row, 0], grid.row_place(row), "rows with no link")
    if not whole[1:].any():
        raise InputError(f"No row of {grid.label} names both a policy and a target. Check --long.")
    return (np.flatnonzero(whole[1:]) + 1).tolist()
