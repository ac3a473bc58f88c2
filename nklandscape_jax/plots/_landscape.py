"""A whole landscape as a graph: a dot for each allocation, and an edge between neighbours.

A dot has two coordinates: `along`, its cost from 0 to 1, and `across`, which spreads the dots of
one cost. `_on_page` turns them by 45°.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from .._arrays import Numbers, numeric
from .._errors import InputError
from ..analysis import _landscape
from ..analysis._landscape import Landscape
from ..model._problem import Problem, checked_start, require_concrete
from ._style import PERFORMANCE_COLOURS, PERFORMANCE_LABEL, axes_or_new

MAX_DRAWN = 4096
_CLIMB_COLOURS = ("#d62728", "#000000", "#e377c2", "#8c564b", "#1f77b4")
_MAX_BANDS = 40  # of about equal cost
# Beyond these, the levels that are written in the dots would not be legible.
_MAX_LABELLED = 256
_MAX_LABELLED_ABREAST = 20
_MAX_DIGITS = 4


class _Costs(NamedTuple):
    """One cost for each allocation, the most that it may be, and what to call it."""

    spent: Float[np.ndarray, " K"]
    budget: float
    name: str

    @property
    def span(self) -> float:
        return np.ptp(self.spent) or 1.0

    def along(self, cost: float | Float[np.ndarray, " K"]) -> Float[np.ndarray, "..."]:
        """Turn a cost into a coordinate: 0 for the cheapest allocation, and 1 for the dearest."""
        return (cost - self.spent.min()) / self.span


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
    costs = _costs(problem, whole.allocations)
    along = costs.along(costs.spent)
    across, most_abreast = _across(whole.allocations, along)
    places = _on_page(along, across)
    n_diagonals = len(np.unique(along.round(2)))
    diameter = min(330 / max(most_abreast, n_diagonals / 2), 20)  # in points

    ax = axes_or_new(ax, (8, 7.4))
    _draw_graph(ax, whole, places, diameter)
    if most_abreast <= _MAX_LABELLED_ABREAST and len(places) <= _MAX_LABELLED:
        _write_levels(ax, whole, places, diameter)
    _draw_costs(ax, costs, in_units=problem.costs is None)
    _ring_peaks(ax, whole, places, diameter)
    for rows, colour in zip(climbs, itertools.cycle(_CLIMB_COLOURS)):
        _draw_climb(ax, whole.allocations[rows], places[rows], colour, diameter)

    ax.margins(0.03)
    ax.set_aspect("equal")
    ax.set_axis_off()
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
    ax.legend(frameon=False, fontsize="small", markerscale=min(10 / diameter, 1), **below)
    return ax


def _checked_starts(problem: Problem, starts: Numbers) -> list[Int[np.ndarray, " N"]]:
    starts = numeric("starts", starts)
    if not starts.size:
        return []
    return [np.asarray(checked_start(problem, start)) for start in np.atleast_2d(starts)]


def _rows_climbed(whole: Landscape, start: Int[np.ndarray, " N"]) -> list[int]:
    """List the landscape's rows on the way from a start to its peak."""
    rows = np.flatnonzero((whole.allocations == start).all(axis=1)).tolist()
    if not rows:
        raise InputError(
            f"The start {start.tolist()} funds a policy that has no links. The landscape holds "
            "such a policy at its lowest level, so start it there."
        )
    # A peak is its own successor, and an allocation beyond the budget has -1.
    while (row := int(whole.successor[rows[-1]])) not in (rows[-1], -1):
        rows.append(row)
    return rows


def _costs(problem: Problem, allocations: Int[np.ndarray, "K N"]) -> _Costs:
    """Find what each allocation spends, or with several resources its largest share of a budget."""
    prices = np.ones(allocations.shape[1]) if problem.costs is None else problem.costs
    spent = allocations @ np.atleast_2d(np.asarray(prices, float)).T
    budget = np.asarray(problem.budget, float).reshape(-1)
    if len(budget) == 1:
        return _Costs(spent[:, 0], float(budget[0]), "cost")
    # A resource with no budget at all: any use of it is placed between 1 and 2.
    overdrawn = (spent > 0) + spent / np.maximum(spent.max(axis=0), np.finfo(float).tiny)
    shares = np.divide(spent, budget, out=overdrawn, where=budget > 0)
    return _Costs(shares.max(axis=1), 1.0, "largest share of a budget")


def _across(
    allocations: Int[np.ndarray, "K N"], along: Float[np.ndarray, " K"]
) -> tuple[Float[np.ndarray, " K"], int]:
    """Spread allocations of about equal cost evenly, and count the most that stand abreast.

    They are ordered by which policies they favour, so that neighbours stay close.
    """
    units = allocations.sum(axis=1)
    bands = np.rint(along * min(np.ptp(units), _MAX_BANDS))
    leaning = (allocations - allocations[0]) @ np.linspace(1, -1, allocations.shape[1])
    across = np.zeros(len(along))
    for band in np.unique(bands):
        rows = np.flatnonzero(bands == band)
        rows = rows[np.argsort(leaning[rows], kind="stable")]
        across[rows] = np.arange(len(rows)) - (len(rows) - 1) / 2
    most_abreast = int(2 * across.max() + 1)
    return across / most_abreast, most_abreast


def _on_page(
    along: float | Float[np.ndarray, " K"], across: Float[np.ndarray, " K"]
) -> Float[np.ndarray, "K 2"]:
    """Give the x and y of points. Cost grows towards the top right, so equals form a diagonal."""
    return np.stack([along + across, along - across], axis=-1)


def _neighbours(allocations: Int[np.ndarray, "K N"]) -> Int[np.ndarray, "E 2"]:
    """List the pairs of rows that differ by one unit of one policy."""
    # The rows count from the lowest allocation to the highest, with the last policy fastest.
    sizes = allocations[-1] - allocations[0] + 1
    rows_per_unit = len(allocations) // np.cumprod(sizes)
    row, policy = np.nonzero(allocations < allocations[-1])
    return np.stack([row, row + rows_per_unit[policy]], axis=1)


def _draw_graph(
    ax: Axes, whole: Landscape, places: Float[np.ndarray, "K 2"], diameter: float
) -> None:
    """Draw the edges, and over them the dots, coloured by performance."""
    edges = LineCollection(list(places[_neighbours(whole.allocations)]), colors="0.8", zorder=1)
    edges.set_linewidth(diameter / 30)
    ax.add_collection(edges)
    x, y = places.T
    dots = ax.scatter(x, y, diameter**2, whole.performance, cmap=PERFORMANCE_COLOURS, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label=PERFORMANCE_LABEL, shrink=0.7, aspect=30)


def _write_levels(
    ax: Axes, whole: Landscape, places: Float[np.ndarray, "K 2"], diameter: float
) -> None:
    """Write each allocation in its dot, if a few policies have one digit each."""
    n_policies = whole.allocations.shape[1]
    if n_policies > _MAX_DIGITS or whole.allocations.max() > 9:
        return
    size = diameter / max(0.8 * n_policies, 2)
    light = whole.performance > whole.performance.min() + 0.55 * np.ptp(whole.performance)
    for allocation, on_light, (x, y) in zip(whole.allocations, light, places, strict=True):
        text = "".join(map(str, allocation))
        colour = "black" if on_light else "white"
        ax.text(x, y, text, size=size, color=colour, ha="center", va="center_baseline", zorder=5)


def _draw_costs(ax: Axes, costs: _Costs, in_units: bool) -> None:
    """Draw a line at some round costs, whole ones if `in_units`, and at the budget if it binds."""

    def diagonal(cost: float, **style: str | float | None) -> Float[np.ndarray, " 2"]:
        """Draw a line a little wider than the dots of this cost, and return its upper end."""
        along = float(costs.along(cost))
        reach = min(0.08 + min(along, 1 - along), 0.56)
        ends = _on_page(along, np.array([-reach, reach]))
        ax.plot(*ends.T, **style)  # pyright: ignore[reportArgumentType]
        return ends[0]

    least = costs.spent.min()
    most = least + costs.span
    ticks = np.asarray(MaxNLocator(12, integer=in_units).tick_values(least, most))
    for i, cost in enumerate(ticks[(ticks >= least) & (ticks <= most)]):
        label = f"equal {costs.name}" if i == 0 else None  # once in the legend
        x, y = diagonal(cost, color="0.55", linestyle=":", linewidth=0.7, zorder=0, label=label)
        ax.text(x, y, f"{cost:g}", size="small", color="0.35", ha="right", va="bottom")
    if costs.budget <= most:
        label = f"budget, {costs.budget:g}" if costs.name == "cost" else "budget"
        diagonal(costs.budget, color="C1", linestyle="--", linewidth=2, zorder=2, label=label)


def _ring_peaks(
    ax: Axes, whole: Landscape, places: Float[np.ndarray, "K 2"], diameter: float
) -> None:
    peaks = np.flatnonzero(whole.successor == np.arange(len(places)))
    best = whole.basin[peaks] == 0  # basins are numbered from the highest peak down
    for rows, name, width in ((peaks[~best], "local peak", 0.9), (peaks[best], "global peak", 2.4)):
        if len(rows):
            ring = {"mfc": "none", "mec": "0.15", "mew": width, "ms": diameter + 3 + width}
            ax.plot(*places[rows].T, "o", label=name, zorder=4, **ring)


def _draw_climb(
    ax: Axes,
    allocations: Int[np.ndarray, "T N"],
    places: Float[np.ndarray, "T 2"],
    colour: str,
    diameter: float,
) -> None:
    """Draw an arrow for each step, and an empty line that stands for them in the legend."""
    label = f"climb from {allocations[0].tolist()} to {allocations[-1].tolist()}"
    ax.plot([], [], color=colour, linewidth=1.8, label=label)
    style = {"shrinkA": diameter / 2, "shrinkB": diameter / 2, "mutation_scale": 11, "zorder": 4}
    for here, there in itertools.pairwise(places):
        ax.add_patch(FancyArrowPatch(here, there, arrowstyle="-|>", color=colour, lw=1.8, **style))
