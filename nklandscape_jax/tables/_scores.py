"""Step 4, read the cells: one effect for each policy on each target, and the targets' scales.

An effect is a score less any baseline, with repeats merged. Divided by its target's scale, it
becomes an impact, which is usually between -1 and 1.
"""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int

from .._errors import InputError
from .cells._grid import check_count
from .cells._numbers import word_key
from .cells._reading import MERGE_REPEATS, Doubt, Hint, Reading
from .cells._text import brief, counted, keys_of, quoted
from .cells.vocabulary import is_baseline, words_of
from .layout._side import Side
from .layout._suspects import differ_in_units

# The cells in use: a row for each row of the policies' side, and in a long table one column.
Cells = Float[np.ndarray, "rows columns"]
TargetNumbers = Int[np.ndarray, "rows columns"]  # which target each of those cells is for
Clash = Callable[[list[int]], str]  # describes two entries that disagree

MORE_IS_BETTER = (
    "Targets are in units of their own, and more is taken to be better, except where "
    "--less-is-better NAME reverses one."
)

_ROUNDING = 1e-12  # a relative difference this small is no link, as 0.1 + 0.2 - 0.3 is none
_PLACEHOLDERS = (99, 999, 9999, -99, -999, -9999)  # what surveys write for a missing answer
_LARGEST_RATING = 10
_TOO_RARE_FOR_CHANCE = 0.0003


def effects(policies: Side, targets: Side, reading: Reading) -> Float[np.ndarray, "M N"]:
    """The scores, less any baseline and with repeats merged. 0 is no link."""
    columns = [policies.link.score] if policies.link else targets.rows
    scores = policies.grid.numbers(policies.rows, columns)
    if "+" in reading.words:
        _require_no_dashes(policies.grid.cells[np.ix_(policies.rows, columns)][np.isnan(scores)])
    target_of = targets.name_numbers()
    if policies.link:
        target_of = target_of[:, None]
    target_of = np.broadcast_to(target_of, scores.shape)

    baseline = reading.baseline
    if baseline and policies.link and not policies.find([baseline]):
        column = policies.grid.column("--baseline", baseline)
        scores = scores - np.nan_to_num(policies.grid.numbers(policies.rows, [column]))
    elif baseline:
        scores, target_of = _less_baseline_rows(policies, targets.names, scores, target_of)

    matrix = _as_matrix(policies, targets.names, columns, scores, target_of)
    if baseline:
        reading.notes.append(f"Effects, and any --at-least, are gains over {brief([baseline])}.")
    else:
        _require_no_baseline(policies, matrix.T)
    return matrix


def _require_no_dashes(blanks: Iterable[str]) -> None:
    """Refuse a dash with no value. On a scale of + and ++ it is a score, not a blank."""
    if dashes := sorted(set(map(word_key, set(blanks))) & {"-", "--", "---"}):
        fix = 'Add it, as in --words "+=1,-=-1", or with 0 if it means no link'
        raise InputError(f"--words gives '+' a value, but not {brief(dashes)}. {fix}.")


def _as_matrix(
    policies: Side, targets: list[str], columns: list[int], scores: Cells, target_of: TargetNumbers
) -> Float[np.ndarray, "M N"]:
    """Put each score at its target and policy, and merge those that share a place."""
    grid = policies.grid
    reading = policies.reading
    names = policies.names
    check_count("policies", len(names))
    check_count("targets", len(targets))
    places = (target_of * len(names) + policies.name_numbers()[:, None]).ravel()

    def clash(entries: list[int]) -> str:
        target, policy = divmod(places[entries[0]], len(names))
        link = f"{quoted(names[policy])} on {quoted(targets[target])}"
        cells = [(policies.rows[i // len(columns)], columns[i % len(columns)]) for i in entries]
        both = " and ".join(f"{quoted(grid.cells[cell])} at {grid.place(*cell)}" for cell in cells)
        return f"{grid.label} scores {link} twice: {both}"

    matrix = np.zeros((len(targets), len(names)))
    put_merged(matrix, places, np.nan_to_num(scores).ravel(), reading.duplicates, clash)

    distinct, counts = np.unique(places, return_counts=True)
    if repeated := brief(names[place % len(names)] for place in distinct[counts > 1]):
        if policies.link:
            n_repeats = len(places) - len(distinct)
        else:  # whole rows and columns
            n_repeats = sum(scores.shape) - sum(matrix.shape)
        how = f"by --duplicates {reading.duplicates}" if reading.duplicates else "that agree"
        reading.notes.append(f"Merged {counted(n_repeats, 'repeat')} {how}, for {repeated}.")
    return matrix


def put_merged(
    array: Float[np.ndarray, "..."],
    places: Int[np.ndarray, " n"],
    values: Float[np.ndarray, " n"],
    rule: str,
    clash: Clash,
) -> None:
    """Put values into an array, as `np.put` does, and merge those that share a place.

    Args:
        array: It is changed in place.
        places: Where each value goes in the flattened array.
        values: The values.
        rule: "mean", "sum", "first" or "last"; or nothing, if those at one place must agree.
        clash: From the numbers of two values that do not agree, the start of the error.
    """
    if rule == "last":
        return put_merged(array, places[::-1], values[::-1], "first", clash)
    distinct, first, group = np.unique(places, return_index=True, return_inverse=True)
    merged = values[first]
    differs = values != merged[group]
    if not rule and differs.any():
        entry = int(differs.argmax())
        doubt = f"{clash([int(first[group[entry]]), entry])}, so one may need correcting"
        raise Doubt(doubt, MERGE_REPEATS)
    if rule in ("sum", "mean"):
        sums = np.bincount(group, values)
        sums[np.abs(sums) < _ROUNDING * np.bincount(group, np.abs(values))] = 0
        disputed = np.bincount(group, differs) > 0  # where values agree, a mean would add rounding
        merged = sums if rule == "sum" else np.where(disputed, sums / np.bincount(group), merged)
    array.flat[distinct] = merged


# The baseline: what would happen anyway, where scores are levels.


def _less_baseline_rows(
    policies: Side, targets: list[str], scores: Cells, target_of: TargetNumbers
) -> tuple[Cells, TargetNumbers]:
    """Take the baseline's rows out of the policies, and subtract its levels from the others."""
    grid = policies.grid
    reading = policies.reading
    rows = sorted(policies.find([reading.baseline], "--baseline") & set(policies.rows))
    n_names = len(keys_of(grid.cells[rows, policies.column]))
    if n_names != 1:
        raise InputError(f"--baseline must name one line in use, and names {n_names}.")

    in_baseline = np.isin(policies.rows, rows)
    given = in_baseline[:, None] & ~np.isnan(scores)
    rule = "mean" if reading.duplicates == "sum" else reading.duplicates  # levels do not add up
    twice = f"{grid.label} gives the baseline twice, with other levels"
    levels = np.full(len(targets), np.nan)
    put_merged(levels, target_of[given], scores[given], rule, lambda _: twice)
    policies.set_aside(dict.fromkeys(rows, "read as --baseline"), asked=True)

    scores = scores[~in_baseline]
    target_of = target_of[~in_baseline]
    level = levels[target_of]
    lacking = target_of[np.isnan(level) & ~np.isnan(scores)]
    if len(lacking):
        raise InputError(f"--baseline has no level for {quoted(targets[lacking[0]])}. Fill it in.")
    unchanged = np.isclose(scores, level, rtol=_ROUNDING, atol=0)
    return np.where(unchanged, 0, scores - level), target_of


def _require_no_baseline(policies: Side, scores: Float[np.ndarray, "N M"]) -> None:
    """Stop at a policy that may be a baseline. It would be the cheapest way to a high score."""
    names = policies.names
    row_of = {name: row for row, name in policies.doubted.items()}
    for i, name in enumerate(names):
        if name not in row_of or not scores[i].any():
            continue
        at_an_end = i in (0, len(names) - 1) and not policies.reading.policies
        if is_baseline(name):
            why = "is named like a baseline"
        elif at_an_end and _like_baseline(scores[i], np.delete(scores, i, axis=0)):
            why = "holds the levels that the others start from"
        else:
            continue
        raise policies.doubt([row_of[name]], why, "baseline", "status_quo")


def _like_baseline(base: Float[np.ndarray, " M"], others: Float[np.ndarray, "n M"]) -> bool:
    """Whether the others repeat these levels or stay just beyond, more than chance would have."""
    # On a short scale of whole or half points, scores repeat anyway.
    are_ratings = np.abs(others).max(initial=0) <= _LARGEST_RATING and not (others % 0.5).any()
    telling = (base != 0) & (others != base).any(axis=0)
    if are_ratings or len(others) < 2 or len(set(base[telling])) < 2 or telling.mean() < 0.6:
        return False
    gains = others[:, telling] - base[telling]
    near = np.median(np.abs(gains).max(axis=0) / np.abs(base[telling])) < 1
    rising = (gains < 0).mean() <= 0.05

    # A policy leaves most targets at exactly their level.
    unchanged = gains == 0
    often_unchanged = unchanged.mean() >= 0.25 and unchanged.any(axis=0).sum() > 1
    enough_scores = gains.size >= (8 if near else 20)
    if rising and often_unchanged and enough_scores:
        return True

    # By chance, one of n rows is a column's lowest once in n, and at either end twice in n.
    at_an_end = ((gains >= 0).all(axis=0) | (gains <= 0).all(axis=0)).all()
    n_ends = 1 if rising else 2
    by_chance = (n_ends / (len(others) + 1)) ** gains.shape[1]
    return bool(near and (rising or at_an_end) and by_chance < _TOO_RARE_FOR_CHANCE)


# Scales.


def scales(scores: Float[np.ndarray, "M N"], targets: Side) -> tuple[Float[np.ndarray, " M"], str]:
    """What each target's scores are divided by, negative where less is better; and in words."""
    reading = targets.reading
    names = targets.names
    sizes = np.abs(scores).max(axis=1)

    own_scales = {}
    for glob, scale in reading.scale.items():
        if glob != "*":
            own_scales |= dict.fromkeys(_matched(targets, "--scale", [glob]), scale)
    rest = [j for j in range(len(names)) if j not in own_scales]
    common = reading.scale.get("*")
    if common is None:
        common = _default_scale(scores[rest], [names[j] for j in rest], reading)
    divisors = np.empty(len(names))
    for j, size in enumerate(sizes):
        scale = own_scales.get(j, common)
        divisors[j] = (size or 1) if scale == "each" else scale

    note = reading.notes.append
    if own_scales:
        note(f"A scale of their own for {brief(names[j] for j in sorted(own_scales))}.")
    if beyond := [names[j] for j in np.flatnonzero(sizes > divisors)]:
        note(f"Scores exceed --scale on {brief(beyond)}, which gives impacts above 1.")
    if common == "each" or own_scales or _show_units(names, scores, reading):
        note(MORE_IS_BETTER)
    if reversed_targets := _matched(targets, "--less-is-better", reading.less_is_better):
        divisors[reversed_targets] *= -1
        note(f"Less is better for {brief(names[j] for j in reversed_targets)}.")

    if common == "each" or not rest:
        return divisors, "a scale for each target"
    if "*" in reading.scale:
        return divisors, f"scale {common:,.7g}"
    return divisors, f"scale {common:,.7g} (--scale sets it)"


def _show_units(names: list[str], scores: Float[np.ndarray, "M N"], reading: Reading) -> bool:
    """Whether the targets' sizes differ widely, or units stand in their names or beside them."""
    in_brackets = {match[1] for name in names if (match := re.search(r"[(\[](.+)[)\]]$", name))}
    beside = any(words_of(name) == ("unit",) for name, _, _ in reading.aside)
    return differ_in_units(scores.T) or len(in_brackets) > 1 or beside


def _matched(targets: Side, flag: str, globs: Sequence[str]) -> list[int]:
    """The numbers of the targets that a flag's globs match."""
    matches = np.isin(targets.rows, list(targets.find(globs, flag)))
    return np.unique(targets.name_numbers()[matches]).tolist()


def _default_scale(scores: Float[np.ndarray, "M N"], targets: list[str], reading: Reading) -> float:
    """The largest magnitude, if that is above 1. It is noted if one target alone reaches it."""
    _require_no_placeholder(scores)
    sizes = np.abs(scores).max(axis=1)
    if second := runner_up(sizes, factor=2):
        alone = f"{brief([targets[sizes.argmax()]], 40)} alone sets the scale"
        fix = "See --ignore, or --scale each"
        reading.notes.append(f"{alone}; the others reach {second}. {fix}.")
    return sizes.max(initial=1)


def runner_up(sizes: Float[np.ndarray, " n"], factor: float) -> str:
    """The second largest size as text, if the largest is beyond `factor` times both it and 1."""
    if len(sizes) < 3:
        return ""
    second, largest = np.sort(sizes)[-2:]
    return f"{second:,.6g}" if largest > factor * max(second, 1) else ""


def _require_no_placeholder(scores: Float[np.ndarray, "M N"]) -> None:
    """Stop at a score such as -99 that is far beyond all others, since it would set the scale."""
    marked = np.isin(scores, _PLACEHOLDERS)
    largest_other = np.abs(scores[~marked]).max(initial=0)
    if marked.any() and 0 < 9 * largest_other < np.abs(scores[marked]).min():
        mark = f"{scores[marked][0]:g}"
        raise Doubt(
            f"The score {mark} is far beyond all others",
            Hint("if it means unknown", words={mark: 0}),
            Hint("if not", scale={"*": int(np.abs(scores).max())}),
        )
