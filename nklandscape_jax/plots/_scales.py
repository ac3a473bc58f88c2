"""An axis of a sweep as an axis of a picture. Numbers stand at their own values."""

from typing import Literal

import numpy as np
from jaxtyping import Float, Shaped
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from ._style import LABELS, plain

Values = Shaped[np.ndarray, " values"]  # words, or numbers that rise
Places = Float[np.ndarray, " values"]


def is_text(values: Values) -> bool:
    return values.dtype.kind not in "iuf"


def axis_label(name: str) -> str:
    return LABELS.get(name) or plain(name)


def placed(
    ax: Axes, which: Literal["x", "y"], name: str, values: Values, most_ticks: int | None = None
) -> Places:
    """Set the scale and the label of an axis, and say where on it each value stands.

    Words stand at ½, 1½ and so on, and an endless value one step beyond the others.

    Args:
        ax: The axes.
        which: The axis.
        name: What is varied along it.
        values: Its values.
        most_ticks: So many values are ticked themselves. More get round ticks, on a linear scale.
    """
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(axis_label(name))
    if is_text(values):
        places = np.arange(len(values)) + 0.5
        axis.set_ticks(places, [plain(word) for word in values])
        return places

    finite = values[np.isfinite(values)].astype(float)
    set_scale = ax.set_xscale if which == "x" else ax.set_yscale
    begins_at_zero = len(finite) > 0 and finite[0] == 0
    if _is_spaced_by_ratios(finite):
        set_scale("log")
    elif begins_at_zero and _is_spaced_by_ratios(finite[1:], needs_a_wide_range=True):
        set_scale("symlog", linthresh=finite[1], linscale=np.log10(finite[2] / finite[1]))

    has_endless = len(finite) < len(values)
    places = _with_the_endless(axis, values, finite) if has_endless else finite
    if has_endless or axis.get_scale() != "linear" or len(values) <= (most_ticks or 0):
        _tick(axis, places, values, most_ticks or 10)
    else:
        is_whole = values.dtype.kind != "f"
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], integer=is_whole))
    return places


def edges(axis: Axis, places: Places) -> Float[np.ndarray, " values+1"]:
    """Find where cells meet: halfway between their places on the page. The outer are mirrored."""
    if len(places) == 1:
        return places[0] + np.array([-0.5, 0.5])
    scale = axis.get_transform()
    on_the_page = np.pad(scale.transform(places), 1, mode="reflect", reflect_type="odd")
    return scale.inverted().transform((on_the_page[1:] + on_the_page[:-1]) / 2)


def widened(low: float, high: float, least_span: float) -> tuple[float, float]:
    """Move two ends apart, evenly, until they span at least so much."""
    spare = max(least_span - (high - low), 0) / 2
    return low - spare, high + spare


def _is_spaced_by_ratios(values: Places, needs_a_wide_range: bool = False) -> bool:
    """Whether rising values are far more evenly spaced on a log scale than on a linear one."""
    if len(values) < 3 or values[0] <= 0:
        return False
    linear, log = (steps.std() / steps.mean() for steps in np.diff([values, np.log(values)]))
    if values[-1] >= 4 * values[0]:
        return bool(log < 0.5 * linear)
    return bool(log < 0.01 * linear) and not needs_a_wide_range


def _with_the_endless(axis: Axis, values: Values, finite: Places) -> Places:
    """Place each infinite value one mean step beyond the finite ones."""
    if not len(finite):
        return np.arange(len(values), dtype=float)
    scale = axis.get_transform()
    low, high = scale.transform(finite[[0, -1]])
    step = (high - low) / (len(finite) - 1) if len(finite) > 1 else max(abs(high), 1)
    beyond = scale.inverted().transform(np.array([low - step, high + step]))
    return np.nan_to_num(values, neginf=beyond[0], posinf=beyond[1])


def _tick(axis: Axis, places: Places, values: Values, most: int) -> None:
    """Label the values that there is room for, with as few digits as tell the labels apart."""
    on_the_page = axis.get_transform().transform(places)
    room = np.ptp(on_the_page) / most
    chosen = [0]
    for i in range(1, len(places)):
        if on_the_page[i] - on_the_page[chosen[-1]] >= room or np.isinf(values[i]):
            chosen.append(i)
    labels = []
    for digits in range(3, 18):
        labels = [f"{v:.{digits if abs(v) < 100 else max(digits, 6)}g}" for v in values[chosen]]
        if len(set(labels)) == len(labels):
            break
    axis.set_ticks(places[chosen], [label.replace("inf", "∞") for label in labels])
    axis.set_ticks([], minor=True)
