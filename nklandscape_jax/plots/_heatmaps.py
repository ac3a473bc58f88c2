"""The cells of a sweep as a heatmap, or as panels of heatmaps on one colour scale."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from jaxtyping import Bool
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize, TwoSlopeNorm
from matplotlib.contour import ContourSet
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._errors import InputError
from ..sweeps._values import spelled
from ._cells import Shown
from ._scales import Places, axis_label, edges, is_text, placed, widened
from ._style import MANY_CELLS, PERFORMANCE_COLOURS, axes_or_new, legend_below, new_figure, plain

MAX_PANELS = 144
_MAX_TICKS = 10
_MOST_DOTS = 60  # along a panel's side; where cells are smaller, they are hatched
_DIFFERENCE_COLOURS = "RdBu_r"
# Matplotlib's, which it does not mark as such.
_DIVERGING = (
    *("PiYG", "PRGn", "BrBG", "PuOr", "RdGy", "RdBu", "RdYlBu", "RdYlGn", "Spectral"),
    *("coolwarm", "bwr", "seismic", "berlin", "managua", "vanimo"),
)
_DOT = {"marker": "o", "color": "black", "markeredgecolor": "white", "linestyle": "none"}
_HATCH = "///"


class Paint(NamedTuple):
    """The arguments of `plots.sweep` that say how values look. `contours` may be a count."""

    cmap: Colormap | None
    vmin: float | None
    vmax: float | None
    contours: Sequence[float] | int | None


def draw_heatmaps(shown: Shown, paint: Paint, ax: Axes | None) -> Axes:
    """Draw the two longest axes as a heatmap for each value of the others.

    Returns:
        The first panel, which is `ax` if that is given.
    """
    values = shown.cells["value"]
    longest = sorted(shown.axes, key=lambda a: (is_text(values[a].values), -values.sizes[a]))[:2]
    x, y = (name for name in shown.axes if name in longest)
    outer = [name for name in shown.axes if name not in longest]
    if paint.contours is not None and any(is_text(values[name].values) for name in longest):
        raise InputError("Contour lines need two axes of numbers, and one of these is of words.")
    picks = list(itertools.product(*(range(values.sizes[name]) for name in outer)))
    panels = _panels([values.sizes[name] for name in outer], ax)

    scale = _colour_scale(shown, paint)
    cmap = _colour_map(shown, paint, scale)
    levels = _levels(paint, shown)
    is_large = values.size > MANY_CELLS
    meshes = []
    lines = []
    marks = []
    for panel, pick in zip(panels, picks, strict=True):
        place = dict(zip(outer, pick, strict=True))
        cells = {kind: array.transpose(y, x).values for kind, array in shown.at(place).items()}
        across = placed(panel, "x", x, values[x].values, _MAX_TICKS // 2 if outer else _MAX_TICKS)
        up = placed(panel, "y", y, values[y].values, _MAX_TICKS)
        corners = edges(panel.xaxis, across), edges(panel.yaxis, up)
        meshes.append(
            panel.pcolormesh(*corners, cells["value"], cmap=cmap, norm=scale, rasterized=is_large)
        )
        if "unclear" in cells:
            marks.append(_mark(panel, across, up, cells["unclear"] == 1))
        if paint.contours is not None:
            lines.append(_contours(panel, across, up, cells["value"], levels))
        panel.set(xlim=corners[0][[0, -1]], ylim=corners[1][[0, -1]])
        panel.set_facecolor("0.7" if shown.is_difference else "0.9")  # where a cell has no runs
        titles = (
            f"{axis_label(n)} = {plain(spelled(values[n].values[i]))}" for n, i in place.items()
        )
        panel.set_title("\n".join(titles), size="medium")

    extend = _ends_passed(shown, scale)
    bar = panels[0].figure.colorbar(meshes[0], ax=panels, label=shown.label, extend=extend)
    bar.ax.set_yscale("linear")  # which two slopes would not leave it
    if lines:
        bar.add_lines(lines[0])
    if marks and outer:
        style = {"loc": "outside lower center", "frameon": False, "fontsize": "small"}
        panels[0].figure.legend(marks[:1], [shown.meaning_of_a_mark], **style)
    elif marks:
        legend_below(panels[0], [(shown.meaning_of_a_mark, marks[0])], beside=[bar.ax])
    return panels[0]


def _panels(sizes: list[int], ax: Axes | None) -> list[Axes]:
    """Make a panel for each combination of the values of up to two axes, of these lengths."""
    count = math.prod(sizes)
    if not sizes:
        return [axes_or_new(ax, (6, 4.8))]
    if count > MAX_PANELS:
        raise InputError(
            f"This would be {count} panels, and the limit is {MAX_PANELS}. "
            "In Python, pick fewer values first, with data.sel."
        )
    columns = sizes[-1] if len(sizes) == 2 else min(count, 4)
    rows = math.ceil(count / columns)
    figure = new_figure((3.3 * columns + 1.2, 2.8 * rows + 0.9))
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _colour_scale(shown: Shown, paint: Paint) -> Normalize:
    """Span the values, or the limits that are given. For a difference, 0 has the middle colour."""
    values = shown.cells["value"]
    low, high = widened(float(values.min()), float(values.max()), shown.least_span)
    if shown.is_difference:
        high = max(float(abs(values).max()), shown.least_span / 2) or 1
        if paint.vmin is not None and paint.vmin < 0:
            high = -paint.vmin
        if paint.vmax is not None and paint.vmax > 0:
            high = paint.vmax
        low = -high
    low = low if paint.vmin is None else paint.vmin
    high = high if paint.vmax is None else paint.vmax
    if low > high or (low == high and shown.is_difference):
        raise InputError(
            f"The colours would run from {low:g} to {high:g}. Give both vmin and vmax."
        )
    if shown.is_difference and low < 0 < high != -low:
        return TwoSlopeNorm(0, low, high)
    return Normalize(low, high)


def _ends_passed(shown: Shown, scale: Normalize) -> str | None:
    """Name the ends of the colour bar that some values pass, and that therefore get an arrow."""
    values = shown.cells["value"]
    is_below = float(values.min()) < scale.vmin  # pyright: ignore
    is_above = float(values.max()) > scale.vmax  # pyright: ignore
    if is_below and is_above:
        return "both"
    if is_below:
        return "min"
    return "max" if is_above else None


def is_diverging(cmap: Colormap) -> bool:
    return cmap.name.removesuffix("_r") in _DIVERGING


def _colour_map(shown: Shown, paint: Paint, scale: Normalize) -> Colormap:
    """Choose the colours. Limits on one side of 0 get only that side's, so red stays a gain."""
    default = _DIFFERENCE_COLOURS if shown.is_difference else PERFORMANCE_COLOURS
    cmap = matplotlib.colormaps[default] if paint.cmap is None else paint.cmap
    limits = np.array([scale.vmin, scale.vmax])
    if not shown.is_difference or not is_diverging(cmap) or limits.prod() < 0:
        return cmap
    low, high = 0.5 + 0.5 * limits / np.abs(limits).max()
    return ListedColormap(cmap(np.linspace(low, high, cmap.N)), cmap.name)


def _mark(panel: Axes, across: Places, up: Places, marked: Bool[np.ndarray, "y x"]) -> Artist:
    """Put a dot on some cells, or hatch them if they are small. Return a sample for the legend."""
    cells_a_side = max(marked.shape)
    if cells_a_side > _MOST_DOTS:
        with matplotlib.rc_context({"hatch.linewidth": 0.5}):
            panel.contourf(across, up, 1.0 * marked, [0.5, 1.5], colors="none", hatches=[_HATCH])
            return Patch(facecolor="none", hatch=_HATCH)
    rows, columns = np.nonzero(marked)
    size = min(4.5, 110 / cells_a_side)
    panel.scatter(across[columns], up[rows], size**2, "black", edgecolors="white", lw=size / 9)
    return Line2D([], [], markersize=5, **_DOT)  # pyright: ignore


def _levels(paint: Paint, shown: Shown) -> list[float]:
    """List the heights of the contour lines: those given, or up to so many round ones."""
    if not isinstance(paint.contours, int):
        return sorted(set(paint.contours or ()))
    low = float(shown.cells["value"].min())
    high = float(shown.cells["value"].max())
    levels = MaxNLocator(paint.contours + 1).tick_values(low, high)
    margin = (high - low) / 100  # a line at the very end of the range would trace rounding
    return [level for level in levels if low + margin < level < high - margin]


def _contours(
    panel: Axes, across: Places, up: Places, values: np.ndarray, levels: list[float]
) -> ContourSet:
    """Draw labelled lines, black with a white rim, which show on any colour."""
    lines = panel.contour(
        across, up, np.ma.masked_invalid(values), levels, colors="black", linewidths=0.9
    )
    lines.set_linestyle("solid")
    rim = [withStroke(linewidth=2, foreground="white")]
    lines.set_path_effects(rim)  # pyright: ignore
    for label in panel.clabel(lines, fmt="%g", fontsize="small"):
        label.set_path_effects(rim)  # pyright: ignore
    return lines
