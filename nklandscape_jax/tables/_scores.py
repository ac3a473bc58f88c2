"""Step 4, read the cells: one effect for each policy on each target."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from .._errors import InputError
from .cells import Reading, brief, check_count, counted, key, quoted, undecided, word_key
from .layout._doubts import require_no_baseline
from .layout._side import Side

Numbers = Float[np.ndarray, " n"]
Clash = Callable[[int, int], str]  # describes two entries that disagree


def effects(policies: Side, targets: Side, reading: Reading) -> Float[np.ndarray, "M N"]:
    """The scores, less any baseline and with repeats merged. 0 is no link."""
    grid, columns = policies.grid, [policies.columns[2]] if policies.long else targets.rows
    (aims, target), typed = targets.numbered(), grid.numbers(policies.rows, columns)
    # On a scale of ++ and +, a dash is a score, though elsewhere it is no link.
    blanks = set(grid.cells[np.ix_(policies.rows, columns)][np.isnan(typed)])
    if "+" in reading.words and (dashes := sorted({*map(word_key, blanks)} & {"-", "--", "---"})):
        fix = 'Add it, as in --words "+=1,-=-1", or with 0 if it means no link'
        raise InputError(f"--words gives '+' a value, but not {brief(dashes)}. {fix}.")
    target = np.broadcast_to(target[:, None] if policies.long else target, typed.shape)
    if (name := reading.baseline) and policies.long and not policies.find([name]):
        levels = grid.numbers(policies.rows, [grid.column("--baseline", name)])
        typed = typed - np.nan_to_num(levels)
    elif name:
        rows = sorted(policies.find([name], "--baseline") & {*policies.rows})
        if len(own := {*map(key, grid.cells[rows, policies.column])}) != 1:
            raise InputError(f"--baseline must name one line in use, and names {len(own)}.")
        base, levels = np.isin(policies.rows, rows), np.full(len(aims), np.nan)
        at, rule = base[:, None] & ~np.isnan(typed), reading.duplicates.replace("sum", "mean")
        twice = f"{grid.label} gives the baseline twice, with other levels"
        levels[np.unique(target[at])] = merged(target[at], typed[at], rule, lambda *_: twice)
        policies.set_aside(dict.fromkeys(rows, "read as --baseline"), asked=True)
        typed, target = typed[~base], target[~base]
        for j in target[np.isnan(levels[target]) & ~np.isnan(typed)][:1]:
            raise InputError(f"--baseline has no level for {quoted(aims[j])}. Fill it in.")
        typed = np.where(np.isclose(typed, levels[target], 1e-12, 0), 0, typed - levels[target])
    names, policy = policies.numbered()
    check_count("policies", len(names))
    check_count("targets", len(aims))
    links = (target * len(names) + policy[:, None]).ravel()

    def clash(*entries: int) -> str:
        cells = [(policies.rows[e // len(columns)], columns[e % len(columns)]) for e in entries]
        both = " and ".join(f"{quoted(grid.cells[at])} at {grid.place(*at)}" for at in cells)
        j, i = divmod(links[entries[0]], len(names))
        return f"{grid.label} scores {quoted(names[i])} on {quoted(aims[j])} twice: {both}"

    (once, counts), values = np.unique(links, return_counts=True), np.zeros((len(aims), len(names)))
    values.flat[once] = merged(links, np.nan_to_num(typed).ravel(), reading.duplicates, clash)
    if twice := brief(names[link % len(names)] for link in once[counts > 1]):
        lines = len(policy) + len(columns) - sum(values.shape)
        count = counted(len(links) - len(once) if policies.long else lines, "repeat")
        how = f"by --duplicates {reading.duplicates}" if reading.duplicates else "that agree"
        reading.notes.append(f"Merged {count} {how}, for {twice}.")
    if name:
        reading.notes.append(f"Effects, and any --at-least, are gains over {brief([name])}.")
    else:
        require_no_baseline(policies, values.T)
    return values


def merged(groups: Int[np.ndarray, " n"], values: Numbers, rule: str, clash: Clash) -> Numbers:
    """One value for each group, in order of its number."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    differs = values != values[first][group]
    for entry in np.flatnonzero(differs & (not rule))[:1]:
        doubt = f"{clash(int(first[group[entry]]), int(entry))}, so one may need correcting"
        raise undecided(doubt, [("--duplicates mean", "or sum, first or last")])
    if rule in ("", "first"):
        return values[first]
    if rule == "last":
        return values[len(groups) - 1 - np.unique(groups[::-1], return_index=True)[1]]
    sums, sizes, disputed = (np.bincount(group, terms) for terms in (values, abs(values), differs))
    sums[np.abs(sums) < 1e-12 * sizes] = 0  # 0.1 + 0.2 - 0.3 is no link
    return sums if rule == "sum" else np.where(disputed, sums / np.bincount(group), values[first])
