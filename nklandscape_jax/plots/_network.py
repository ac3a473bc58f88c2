"""A problem's links, as a two-mode network and as a matrix."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import FancyArrowPatch

from ..model._problem import Problem, require_concrete
from ._style import axes_or_new, evenly, labels

# Grey in the middle, so that a weak link still shows against a missing one, which is white.
_COLOURS = LinearSegmentedColormap.from_list(
    "impacts", ["#a50f15", "#ef8a62", "#dddddd", "#67a9cf", "#08458a"]
)
_MAX_LABELS = 60
_MAX_NUMBERS = 15  # on an axis with no names
_MAX_ARROWS = 60  # more links are drawn as thin lines
_LEFT = 0.0  # where the policies stand
_RIGHT = 1.0  # and the targets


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
    policy_names = labels("policies", policies, n_policies)
    target_names = labels("targets", targets, n_targets)
    most_nodes = max(impacts.shape)
    ax = axes_or_new(ax, (7, float(np.clip(1.5 + 0.14 * most_nodes, 4, 10))))
    diameter = float(np.clip(250 / most_nodes, 1, 18))  # in points

    _draw_links(ax, impacts, scale, diameter)
    _draw_nodes(ax, _LEFT, "policies", policy_names, diameter, marker="o", colour="#f2c14e")
    _draw_nodes(ax, _RIGHT, "targets", target_names, diameter, marker="s", colour="#5aa469")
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
    policy_names = labels("policies", policies, n_policies)
    target_names = labels("targets", targets, n_targets)
    ax = axes_or_new(ax, (9, 5.5 if policies is None else 7.5))
    image = ax.imshow(impacts, _COLOURS, aspect="auto", interpolation="nearest")
    image.set_clim(*scale.get_clim())
    _label_axis(ax.xaxis, policy_names, named=policies is not None)
    _label_axis(ax.yaxis, target_names, named=targets is not None)
    ax.tick_params("x", labelrotation=0 if policies is None else 90)
    ax.set(xlabel="policy, $i$", ylabel="target, $j$")
    _colour_bar(ax, scale)
    return ax


def _impacts(problem: Problem, function: str) -> tuple[np.ma.MaskedArray, ScalarMappable]:
    """Give the impacts, masked where there is no link, and a colour scale that is centred on 0."""
    require_concrete(problem, function)
    impacts = np.ma.masked_array(np.asarray(problem.impacts, float), ~np.asarray(problem.links))
    reach = max(1.0, abs(impacts.filled(0)).max())
    return impacts, ScalarMappable(Normalize(-float(reach), float(reach)), _COLOURS)


def _heights(count: int) -> Float[np.ndarray, " count"]:
    """Place the nodes of one side, evenly from 0 at the top to 1."""
    return (np.arange(count) + 0.5) / count


def _draw_links(
    ax: Axes, impacts: np.ma.MaskedArray, scale: ScalarMappable, diameter: float
) -> None:
    target_heights, policy_heights = map(_heights, impacts.shape)
    target, policy = np.nonzero(~np.ma.getmaskarray(impacts))
    order = np.argsort(abs(impacts.data[target, policy]), kind="stable")  # strong links go on top
    target = target[order]
    policy = policy[order]

    ends = zip(policy_heights[policy], target_heights[target], strict=True)
    lines = [((_LEFT, start), (_RIGHT, end)) for start, end in ends]
    values = impacts.data[target, policy]
    colours = scale.to_rgba(values)
    strength = abs(values) / scale.get_clim()[1]
    if len(lines) > _MAX_ARROWS:
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.2 + 0.8 * strength))
        return
    style = {"arrowstyle": "-|>", "mutation_scale": 12, "shrinkB": diameter / 2 + 2}
    for line, colour, width in zip(lines, colours, 0.8 + 2.2 * strength, strict=True):
        ax.add_patch(FancyArrowPatch(*line, color=colour, linewidth=width, **style))


def _draw_nodes(
    ax: Axes, x: float, title: str, names: list[str], diameter: float, *, marker: str, colour: str
) -> None:
    """Draw one side's column of nodes, with a title above it and the names on its outer side."""
    heights = _heights(len(names))
    style = {"mec": "0.25", "mew": diameter / 20, "ms": diameter, "clip_on": False}
    ax.plot(np.full(len(names), x), heights, marker, color=colour, zorder=3, **style)
    ax.text(x, -0.015, title, ha="center", va="bottom")
    outwards, alignment = (-1, "right") if x == _LEFT else (1, "left")
    for i in evenly(len(names), _MAX_LABELS):
        ax.annotate(
            names[i],
            (x, heights[i]),
            (outwards * (diameter / 2 + 3), 0),
            textcoords="offset points",
            ha=alignment,
            va="center",
            fontsize=_font_size(len(names)),
        )


def _label_axis(axis: Axis, texts: list[str], named: bool) -> None:
    shown = evenly(len(texts), _MAX_LABELS if named else _MAX_NUMBERS)
    axis.set_ticks(shown, [texts[i] for i in shown], fontsize=_font_size(len(shown)))


def _colour_bar(ax: Axes, scale: ScalarMappable) -> None:
    ax.figure.colorbar(scale, ax=ax, label="impact, $c_{ji}$", shrink=0.8, aspect=30)


def _font_size(count: int) -> float:
    """Choose the size in points at which so many labels fit along a side."""
    return float(np.clip(330 / count, 6, 10))
