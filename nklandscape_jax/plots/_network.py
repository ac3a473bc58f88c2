"""A problem's links, as a two-mode network and as a matrix."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import FancyArrowPatch

from ..model._problem import Problem, require_concrete
from ._names import evenly, labels
from ._style import axes_or_new

# Grey in the middle, so that a weak link still shows against a missing one, which is white.
_COLOURS = LinearSegmentedColormap.from_list(
    "impacts", ["#a50f15", "#ef8a62", "#dddddd", "#67a9cf", "#08458a"]
)
_MAX_LABELS = 60
_MAX_ARROWS = 60


def network(
    problem: Problem,
    ax: Axes | None = None,
    *,
    policies: Iterable[str | int] | None = None,
    targets: Iterable[str | int] | None = None,
) -> Axes:
    """Draw policies on the left, targets on the right, and the links between them.

    A link is blue if it helps and red if it harms, and the stronger the wider.

    Args:
        problem: The problem.
        ax: The axes to draw on; by default those of a new figure.
        policies: A name for each policy; by default its number, from 1.
        targets: A name for each target, likewise.

    Returns:
        The axes.

    >>> problem = nk.Problem([[1.0, -0.5], [0.0, 0.8]], [2, 1], budget=4)
    >>> nk.plots.network(problem, targets=["air", "jobs"]).figure.savefig("network.png")
    """
    impacts, scale = _impacts(problem, "plots.network")
    n_targets, n_policies = impacts.shape
    names = labels("policies", policies, n_policies), labels("targets", targets, n_targets)
    crowd = max(impacts.shape)
    ax = axes_or_new(ax, (7, float(np.clip(1.5 + 0.14 * crowd, 4, 10))))
    diameter = float(np.clip(250 / crowd, 1, 18))  # in points

    left, right = ((np.arange(count) + 0.5) / count for count in (n_policies, n_targets))
    target, policy = np.nonzero(~np.ma.getmaskarray(impacts))
    values = impacts.data[target, policy]
    order = np.argsort(abs(values), kind="stable")  # strong links go on top
    ends = zip(left[policy[order]], right[target[order]], strict=True)
    lines = [((0.0, start), (1.0, end)) for start, end in ends]
    colours, strength = scale.to_rgba(values[order]), abs(values[order]) / scale.get_clim()[1]
    if len(lines) <= _MAX_ARROWS:
        style = {"arrowstyle": "-|>", "mutation_scale": 12, "shrinkB": diameter / 2 + 2}
        for line, colour, width in zip(lines, colours, 0.8 + 2.2 * strength, strict=True):
            ax.add_patch(FancyArrowPatch(*line, color=colour, linewidth=width, **style))
    else:
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.2 + 0.8 * strength))

    sides = (
        (0, left, names[0], "policies", "o", "#f2c14e"),
        (1, right, names[1], "targets", "s", "#5aa469"),
    )
    for x, heights, texts, title, marker, colour in sides:
        style = {"mec": "0.25", "mew": diameter / 20, "ms": diameter, "clip_on": False}
        ax.plot(np.full(len(heights), x), heights, marker, color=colour, zorder=3, **style)
        ax.text(x, -0.015, title, ha="center", va="bottom")
        for i in evenly(len(heights), _MAX_LABELS):
            ax.annotate(
                texts[i],
                (x, heights[i]),
                ((2 * x - 1) * (diameter / 2 + 3), 0),
                textcoords="offset points",
                ha="left" if x else "right",
                va="center",
                fontsize=_font_size(len(heights)),
            )
    ax.set(xlim=(-0.06, 1.06), ylim=(1, -0.06))
    ax.set_axis_off()
    _colour_bar(ax, scale)
    return ax


def matrix(
    problem: Problem,
    ax: Axes | None = None,
    *,
    policies: Iterable[str | int] | None = None,
    targets: Iterable[str | int] | None = None,
) -> Axes:
    """Draw the impacts, a row a target and a column a policy, white where there is no link.

    Args:
        problem: The problem.
        ax: The axes to draw on; by default those of a new figure.
        policies: A name for each policy; by default its number, from 1.
        targets: A name for each target, likewise.

    Returns:
        The axes.

    >>> problem = nk.Problem([[1.0, -0.5], [0.0, 0.8]], [2, 1], budget=4)
    >>> nk.plots.matrix(problem, policies=["trams", "tolls"]).figure.savefig("matrix.png")
    """
    impacts, scale = _impacts(problem, "plots.matrix")
    n_targets, n_policies = impacts.shape
    names = labels("policies", policies, n_policies), labels("targets", targets, n_targets)
    ax = axes_or_new(ax, (9, 5.5 if policies is None else 7.5))
    ax.imshow(impacts, _COLOURS, aspect="auto", interpolation="nearest").set_clim(*scale.get_clim())
    for axis, texts, given in zip((ax.xaxis, ax.yaxis), names, (policies, targets), strict=True):
        shown = evenly(len(texts), 15 if given is None else _MAX_LABELS)
        axis.set_ticks(shown, [texts[i] for i in shown], fontsize=_font_size(len(shown)))
    ax.tick_params("x", labelrotation=0 if policies is None else 90)
    ax.set(xlabel="policy, $i$", ylabel="target, $j$")
    _colour_bar(ax, scale)
    return ax


def _impacts(problem: Problem, function: str) -> tuple[np.ma.MaskedArray, ScalarMappable]:
    """The impacts, masked where there is no link, and a colour scale that is centred on 0."""
    require_concrete(problem, function)
    impacts = np.ma.masked_array(np.asarray(problem.impacts, float), ~np.asarray(problem.links))
    reach = max(1.0, abs(impacts.filled(0)).max())
    return impacts, ScalarMappable(Normalize(-float(reach), float(reach)), _COLOURS)


def _colour_bar(ax: Axes, scale: ScalarMappable) -> None:
    ax.figure.colorbar(scale, ax=ax, label="coefficient, $c_{ji}$", shrink=0.8, aspect=30)


def _font_size(count: int) -> float:
    return float(np.clip(330 / count, 6, 10))
