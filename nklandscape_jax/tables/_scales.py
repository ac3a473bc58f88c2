"""From scores as typed to impacts between -1 and 1."""

import numpy as np
from jaxtyping import Float

from .._errors import InputError
from .cells._options import Options
from .cells._text import chosen, listed


def scales(
    scores: Float[np.ndarray, "M N"], targets: list[str], options: Options, notes: list[str]
) -> tuple[Float[np.ndarray, " M"], str]:
    """What each target's scores are divided by, negative where less is better; and in words."""
    sizes, stated = np.abs(scores).max(axis=1), {}
    for pattern, scale in options.scale.items():
        if pattern != "*":
            stated |= dict.fromkeys(chosen("--scale", [pattern], targets), scale)
    rest = [j for j in range(len(targets)) if j not in stated]
    if "*" not in options.scale:
        _require_no_placeholder(scores[rest])
    common = options.scale.get("*", max(sizes[rest].max(initial=0), 1))
    each = [stated.get(j, common) for j in range(len(targets))]
    divisors = np.array([(sizes[j] or 1) if s == "each" else s for j, s in enumerate(each)], float)

    if common == "each" or not rest:
        summary = "a scale for each target"
    else:
        summary = f"scale {common:,.15g}" + ("" if "*" in options.scale else " (--scale sets it)")
        if stated:
            summary += f", and their own for {listed(targets[j] for j in sorted(stated))}"
    if "*" not in options.scale and len(rest) > 2:
        second, first = sorted(rest, key=lambda j: sizes[j])[-2:]
        if sizes[first] > 2 * max(sizes[second], 1):
            notes.append(
                f"{listed([targets[first]])} alone sets the scale; the other targets reach "
                f"{sizes[second]:,.15g}. If it is no score, --ignore it; or see --scale each."
            )
    if beyond := [targets[j] for j in np.flatnonzero(sizes > divisors)]:
        notes.append(f"Scores exceed --scale on {listed(beyond)}, which gives impacts above 1.")
    if reverse := sorted(chosen("--less-is-better", options.less_is_better, targets)):
        divisors[reverse] *= -1
        summary += f", less is better for {listed(targets[j] for j in reverse)}"
    return divisors, summary


def _require_no_placeholder(scores: Float[np.ndarray, "M N"]) -> None:
    """Surveys write -99 for a missing answer, which would set the scale."""
    marks = np.isin(scores, (99, 999, 9999, -99, -999, -9999))
    if marks.any() and 0 < 9 * np.abs(scores[~marks]).max(initial=0) < np.abs(scores[marks]).min():
        mark = f"{scores[marks][0]:g}"
        raise InputError(
            f"The score {mark} is far beyond all others. If it means unknown, add "
            f"--words={mark}=0; if it is a score, say --scale NUMBER."
        )
