"""A whole landscape as a graph: a dot for each allocation, and an edge between neighbours."""

import itertools

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from .._errors import InputError
from .._jax._arrays import Numbers, numeric
from ..analysis import _landscape
from ..analysis._landscape import Landscape
from ..model._problem import Problem, checked_start, require_concrete
from ._style import PERFORMANCE_COLOURS, axes_or_new

MAX_DRAWN = 4096
_CLIMB_COLOURS = ("#d62728", "#000000", "#e377c2", "#8c564b", "#1f77b4")
_MAX_LABELLED = 20  # dots on one diagonal, beyond which their levels would not be legible


def landscape(problem: Problem, ax: Axes | None = None, *, starts: Numbers = ()) -> Axes:
    """Draw every allocation of a problem that has at most 4,096, coloured by its performance.

    Allocations of equal cost share a diagonal, and the budget is a line across them. With several
    resources, the cost is the largest share of any budget. Peaks are ringed.

    Args:
        problem: The problem.
        ax: The axes to draw on; by default those of a new figure.
        starts: Allocations, (K, N). The climb from each is drawn in arrows.

    Returns:
        The axes.

    >>> problem = nk.Problem([[1.0, 0.5, -0.2]], [1], budget=5)
    >>> nk.plots.landscape(problem, starts=[[0, 2, 1]]).figure.savefig("landscape.png")
    """
    require_concrete(problem, "plots.landscape")
    advice = "Narrow it with lowest and highest, or draw one climb with plots.trajectory."
    _landscape.require_at_most(problem, MAX_DRAWN, "a picture can show", advice)
    whole = _landscape.landscape(problem)
    climbs = [_rows_climbed(whole, start) for start in _checked_starts(problem, starts)]
    cost, budget, unit = _costs(problem, whole.allocations)
    span = np.ptp(cost) or 1.0
    along = (cost - cost.min()) / span
    across, widest = _across(whole.allocations, along)
    places = _on_page(along, across)
    diameter = min(330 / max(widest, len(np.unique(along.round(2))) / 2), 20)  # in points

    ax = axes_or_new(ax, (8, 7.4))
    edges = LineCollection(list(places[_neighbours(whole.allocations)]), colors="0.8", zorder=1)
    edges.set_linewidth(diameter / 30)
    ax.add_collection(edges)
    x, y = places.T
    dots = ax.scatter(x, y, diameter**2, whole.performance, cmap=PERFORMANCE_COLOURS, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label="performance, $F$", shrink=0.7, aspect=30)
    if widest <= _MAX_LABELLED and len(places) <= 256:
        _write_levels(ax, whole, places, diameter)

    _draw_costs(ax, cost.min(), span, budget, unit, problem.costs is None)
    tops = np.flatnonzero(whole.successor == np.arange(len(places)))
    best = whole.basin[tops] == 0
    for rows, name, width in ((tops[~best], "local peak", 0.9), (tops[best], "global peak", 2.4)):
        if len(rows):
            ring = {"mfc": "none", "mec": "0.15", "mew": width, "ms": diameter + 3 + width}
            ax.plot(*places[rows].T, "o", label=name, zorder=4, **ring)
    for i, rows in enumerate(climbs):
        colour = _CLIMB_COLOURS[i % len(_CLIMB_COLOURS)]
        _draw_climb(ax, whole.allocations[rows], places[rows], colour, diameter)

    ax.margins(0.03)
    ax.set_aspect("equal")
    ax.set_axis_off()
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
    ax.legend(frameon=False, fontsize="small", markerscale=min(10 / diameter, 1), **below)
    return ax


def _checked_starts(problem: Problem, starts: Numbers) -> list[np.ndarray]:
    starts = numeric("starts", starts)
    rows = np.atleast_2d(starts) if starts.size else []
    return [np.asarray(checked_start(problem, start)) for start in rows]


def _rows_climbed(whole: Landscape, start: Int[np.ndarray, " N"]) -> list[int]:
    rows = np.flatnonzero((whole.allocations == start).all(axis=1)).tolist()
    if not rows:
        raise InputError(
            f"The start {start.tolist()} funds a policy that has no links. The landscape holds "
            "such a policy at its lowest level, so start it there."
        )
    while (row := int(whole.successor[rows[-1]])) not in (rows[-1], -1):
        rows.append(row)
    return rows


def _costs(
    problem: Problem, allocations: Int[np.ndarray, "K N"]
) -> tuple[Float[np.ndarray, " K"], float, str]:
    """One cost an allocation, the most that it may be, and what to call it."""
    prices = np.ones(allocations.shape[1]) if problem.costs is None else problem.costs
    spent = allocations @ np.atleast_2d(np.asarray(prices, float)).T
    budget = np.asarray(problem.budget, float).reshape(-1)
    if len(budget) == 1:
        return spent[:, 0], float(budget[0]), "cost"
    # A resource with no budget at all: any use of it is placed between 1 and 2.
    overdrawn = (spent > 0) + spent / np.maximum(spent.max(axis=0), np.finfo(float).tiny)
    shares = np.divide(spent, budget, out=overdrawn, where=budget > 0)
    return shares.max(axis=1), 1.0, "largest share of a budget"


def _across(
    allocations: Int[np.ndarray, "K N"], along: Float[np.ndarray, " K"]
) -> tuple[Float[np.ndarray, " K"], int]:
    """Spread allocations of about equal cost evenly, and count the most that stand abreast.

    They are ordered by which policies they favour, so that neighbours stay close.
    """
    units = allocations.sum(axis=1)
    bands = np.rint(along * min(np.ptp(units), 40))
    leaning = (allocations - allocations[0]) @ np.linspace(1, -1, allocations.shape[1])
    across = np.zeros(len(along))
    for band in np.unique(bands):
        rows = np.flatnonzero(bands == band)
        rows = rows[np.argsort(leaning[rows], kind="stable")]
        across[rows] = np.arange(len(rows)) - (len(rows) - 1) / 2
    widest = int(2 * across.max() + 1)
    return across / widest, widest


def _on_page(
    along: float | Float[np.ndarray, " K"], across: Float[np.ndarray, " K"]
) -> Float[np.ndarray, "K 2"]:
    """Cost grows towards the top right, so a line of equal cost falls from left to right."""
    return np.stack([along + across, along - across], axis=-1)


def _neighbours(allocations: Int[np.ndarray, "K N"]) -> Int[np.ndarray, "E 2"]:
    """The pairs of rows that differ by one unit of one policy."""
    sizes = allocations[-1] - allocations[0] + 1
    row, policy = np.nonzero(allocations < allocations[-1])
    return np.stack([row, row + (len(allocations) // np.cumprod(sizes))[policy]], axis=1)


def _write_levels(ax: Axes, whole: Landscape, places: np.ndarray, diameter: float) -> None:
    if whole.allocations.shape[1] > 4 or whole.allocations.max() > 9:
        return
    size = diameter / max(0.8 * whole.allocations.shape[1], 2)
    middle = whole.performance.min() + 0.55 * np.ptp(whole.performance)
    for allocation, height, (x, y) in zip(
        whole.allocations, whole.performance, places, strict=True
    ):
        colour, text = "black" if height > middle else "white", "".join(map(str, allocation))
        ax.text(x, y, text, size=size, color=colour, ha="center", va="center_baseline", zorder=5)


def _draw_costs(ax: Axes, least: float, span: float, budget: float, unit: str, whole: bool) -> None:
    """A labelled line for some round costs, and the budget where it binds."""

    def diagonal(cost: float, **style: str | float | None) -> Float[np.ndarray, " 2"]:
        along = (cost - least) / span
        reach = min(0.08 + min(along, 1 - along), 0.56)
        ends = _on_page(along, np.array([-reach, reach]))
        ax.plot(*ends.T, **style)  # pyright: ignore[reportArgumentType]
        return ends[0]

    ticks = np.asarray(MaxNLocator(12, integer=whole).tick_values(least, least + span))
    for i, cost in enumerate(ticks[(ticks >= least) & (ticks <= least + span)]):
        label = None if i else f"equal {unit}"
        x, y = diagonal(cost, color="0.55", linestyle=":", linewidth=0.7, zorder=0, label=label)
        ax.text(x, y, f"{cost:g}", size="small", color="0.35", ha="right", va="bottom")
    if budget <= least + span:
        label = f"budget, {budget:g}" if unit == "cost" else "budget"
        diagonal(budget, color="C1", linestyle="--", linewidth=2, zorder=2, label=label)


def _draw_climb(
    ax: Axes, allocations: np.ndarray, places: np.ndarray, colour: str, diameter: float
) -> None:
    label = f"climb from {allocations[0].tolist()} to {allocations[-1].tolist()}"
    ax.plot([], [], color=colour, linewidth=1.8, label=label)
    style = {"shrinkA": diameter / 2, "shrinkB": diameter / 2, "mutation_scale": 11, "zorder": 4}
    for here, there in itertools.pairwise(places):
        ax.add_patch(FancyArrowPatch(here, there, arrowstyle="-|>", color=colour, lw=1.8, **style))
