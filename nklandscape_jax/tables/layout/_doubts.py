"""Lines that may be a baseline, weights, directions or chances, which would change the plan."""

import numpy as np
from jaxtyping import Float

from ..cells import Grid, brief, flag, key, undecided, vocabulary
from ._side import Side

_USES = {
    "baseline": "if scores are levels, and each effect is the difference from it",
    "weights": "if it says how much each target counts",
    "chance": "to multiply each policy's scores by it",
}


def _ask(side: Side, name: str, role: str, why: str) -> None:
    what = "target" if role == "chance" else "policy"
    choices = [(flag(role, name), _USES[role]), (flag("ignore", name), "to leave it out")]
    choices = choices[role in side.reading.sources :]  # another line may have that role already
    doubt = f"{side.grid.label}: {brief([name])} {why}, so it may be no {what}"
    raise undecided(doubt, [*choices, (flag("keep", name), f"if it is a {what}")])


def directions(grid: Grid, rows: list[int], columns: list[int]) -> dict[int, list[set[str]]]:
    """The rows near an edge that say which way is better, and their marks for "less"."""
    scored = [c for c in columns if grid.numeric[rows, c].any()]
    values = grid.values[np.ix_(rows, scored)]
    by_signs = values.max(initial=0) > 5 and (values < 0).any(axis=1).sum() == 1
    cells = {row: (grid.cells[row, 0], grid.cells[row, scored]) for row in rows[:4] + rows[-4:]}
    return {r: less for r in cells if (less := vocabulary.directions(*cells[r], by_signs))}


def require_no_other_role(rows: Side, columns: Side, marks: dict[int, list[set[str]]]) -> None:
    grid, reading, targets = rows.grid, rows.reading, columns.lines
    for row in () if reading.less_is_better else marks:
        ways = [[n for c, n in targets.items() if key(grid.cells[row, c]) in m] for m in marks[row]]
        if choices := [(flag("less-is-better", *n), "if that is what it says") for n in ways if n]:
            name, place = grid.cells[row, 0], grid.row_place(row)
            choices.append((flag("ignore", name), "if a higher score is always better"))
            choices += [(flag("keep", name), "if it is a policy")] * bool(grid.numeric[row].any())
            raise undecided(f"{grid.label}: {place} seems to say which way is better", choices)
    lines = [row for row, name in rows.doubted.items() if not vocabulary.is_baseline(name)]
    for row in () if reading.policies else lines[:1] + lines[-1:]:
        if why := _why_weights(grid, rows.rows, columns.rows, row):
            _ask(rows, grid.cells[row, 0], "weights", why)
    # Chances are fractions, under a heading that says so or at the edge of larger scores.
    values = grid.values[np.ix_(rows.rows, columns.rows)]
    for j, (column, name) in enumerate(targets.items()):
        own, asked = values[:, j], reading.targets or reading.scale or "chance" in reading.sources
        if not asked and column not in columns.kept and 0 < own.min() < 1 >= own.max():
            rest = np.delete(np.abs(values).max(axis=0), j)
            alone = len(rest) > 1 and rest.max() / 4 < rest.min() > 1 and len(set(own)) > 2
            named = [n for n in targets.values() if vocabulary.CHANCE.search(n)] == [name]
            if (named and len(rest)) or (alone and j in (0, len(rest))):
                _ask(columns, name, "chance", "looks like a chance of success")


def _why_weights(grid: Grid, rows: list[int], columns: list[int], row: int) -> str | None:
    rest = [other for other in rows if other != row]
    own, others = grid.values[row, columns], grid.values[np.ix_(rest, columns)]
    if len(rest) < 2 or len(own) < 2 or (own < 0).any() or (own > 0).mean() < 0.75:
        return None
    words = vocabulary.words_of(name := grid.cells[row, 0])
    if vocabulary.WEIGHING.search(name) or (name.isalpha() and {*words} <= vocabulary.NO_POLICY):
        return "is named like something about the targets"
    if all("%" in c for c in grid.cells[row, columns]) and "%" not in str(grid.cells[rest[0]]):
        return "alone is in percent"
    for total, odd in ((1, not (others % 1).any() or others.max() > 2), (100, others.max() <= 10)):
        apart = len(own) > 3 and (others.sum(axis=1) > 1.5 * total).all()
        if abs(own.sum() / total - 1) < 0.011 and (odd or (apart and total == 1)):
            return f"adds up to {total}"
    beside = np.delete(grid.kinds, [0, *columns], axis=1)  # a number counts as two texts
    lacks = len(rest) > 2 and not beside[row].any() and beside[rest].min(axis=0).sum() > 1
    return "has only scores, where every policy has more" if lacks else None


def require_no_baseline(policies: Side, values: Float[np.ndarray, "N M"]) -> None:
    """Among levels, what would happen anyway is the cheapest way to a high score."""
    names, doubted = policies.numbered()[0], set(policies.doubted.values())
    free = [i for i, name in enumerate(names) if name in doubted and values[i].any()]
    for i in (i for i in free if vocabulary.is_baseline(names[i])):
        _ask(policies, names[i], "baseline", "is named like a baseline")
    for i in (i for i in free if i in (0, len(names) - 1) and not policies.reading.policies):
        if _like_baseline(values[i], np.delete(values, i, axis=0)):
            _ask(policies, names[i], "baseline", "holds the levels that the others start from")


def _like_baseline(base: Float[np.ndarray, " M"], others: Float[np.ndarray, "n M"]) -> bool:
    """Whether the others repeat these levels or stay just beyond, more than chance would have."""
    rating = np.abs(others).max(initial=0) <= 10 and not (others % 0.5).any()
    live = (base != 0) & (others != base).any(axis=0)
    if rating or len(others) < 2 or len(set(base[live])) < 2 or live.mean() < 0.6:
        return False
    gains = others[:, live] - base[live]
    near = np.median(np.abs(gains).max(axis=0) / np.abs(base[live])) < 1
    rising, repeated = (gains < 0).mean() <= 0.05, (gains == 0).any(axis=0).sum() > 1
    if rising and repeated and (gains == 0).mean() >= 0.25 and gains.size >= (8 if near else 20):
        return True
    one_sided = ((gains >= 0).all(axis=0) | (gains <= 0).all(axis=0)).all()
    by_chance = ((1 if rising else 2) / (len(others) + 1)) ** gains.shape[1]
    return bool(near and (rising or one_sided) and by_chance < 0.0003)
