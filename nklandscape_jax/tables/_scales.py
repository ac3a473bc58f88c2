"""From scores as typed to impacts between -1 and 1."""

import numpy as np
from jaxtyping import Float

from .cells import brief, undecided
from .layout._side import Side


def scales(scores: Float[np.ndarray, "M N"], side: Side) -> tuple[Float[np.ndarray, " M"], str]:
    """What each target's scores are divided by, negative where less is better; and in words."""
    reading, (targets, numbers), sizes = side.reading, side.numbered(), np.abs(scores).max(axis=1)
    given, note = reading.scale, reading.notes.append

    def chosen(flag: str, *globs: str) -> list[int]:
        return sorted(set(numbers[np.isin(side.rows, list(side.find(globs, flag)))]))

    stated = {j: given[glob] for glob in given if glob != "*" for j in chosen("--scale", glob)}
    rest = [j for j in range(len(targets)) if j not in stated]
    common = given.get("*", max(sizes[rest].max(initial=0), 1))
    each = [stated.get(j, common) for j in range(len(targets))]
    divisors = np.array([(sizes[j] or 1) if s == "each" else s for j, s in enumerate(each)], float)
    if "*" not in given:
        _require_no_placeholder(scores[rest])
        if len(rest) > 2 and common > 2 * max(second := np.sort(sizes[rest])[-2], 1):
            alone = f"{brief([targets[rest[sizes[rest].argmax()]]], 40)} alone sets the scale"
            note(f"{alone}; the others reach {second:,.6g}. See --ignore, or --scale each.")
    if stated:
        note(f"A scale of their own for {brief(targets[j] for j in sorted(stated))}.")
    if beyond := [targets[j] for j in np.flatnonzero(sizes > divisors)]:
        note(f"Scores exceed --scale on {brief(beyond)}, which gives impacts above 1.")
    if reverse := chosen("--less-is-better", *reading.less_is_better):
        divisors[reverse] *= -1
        note(f"Less is better for {brief(targets[j] for j in reverse)}.")
    if common == "each" or not rest:
        return divisors, "a scale for each target"
    return divisors, f"scale {common:,.7g}" + ("" if "*" in given else " (--scale sets it)")


def _require_no_placeholder(scores: Float[np.ndarray, "M N"]) -> None:
    """Surveys write -99 for a missing answer, which would set the scale."""
    marks = np.isin(scores, (99, 999, 9999, -99, -999, -9999))
    if marks.any() and 0 < 9 * np.abs(scores[~marks]).max(initial=0) < np.abs(scores[marks]).min():
        mark, top = f"{scores[marks][0]:g}", np.abs(scores).max()
        ways = (f"--words={mark}=0", "if it means unknown"), (f"--scale {top:g}", "if not")
        raise undecided(f"The score {mark} is far beyond all others", ways)
