"""The cells of a sweep as curves along one axis, or its rows as points."""

import math

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from ._cells import Shown
from ._scales import Places, axis_label, is_text, placed, widened
from ._style import MANY_CELLS, axes_or_new, legend_below, new_figure, plain

_SPREAD_ALPHA = 0.13
_INTERVAL_ALPHA = 0.45
_HOLLOW = {"marker": "o", "markersize": 6, "markerfacecolor": "white", "linestyle": "none"}


def draw_curves(shown: Shown, given: Axes | None) -> Axes:
    """Draw a curve along one axis. Along an axis of words, its points are not joined.

    A second axis is of words, each of which gets a curve. A dark band is the interval of the
    statistic, and a pale one the spread of the runs.
    """
    values = shown.cells["value"]
    ax = axes_or_new(given, (6, 4.6))
    by = None
    if len(shown.axes) == 2:
        by = next(axis for axis in shown.axes if is_text(values[axis].values))
    name = next(axis for axis in shown.axes if axis != by)
    is_joined = not is_text(values[name].values)
    x = placed(ax, "x", name, values[name].values)
    if not is_joined:
        ax.set_xlim(0, len(x))

    curves = {shown.statistic or "": shown.cells}
    if by is not None:
        curves = {plain(word): shown.at({by: i}) for i, word in enumerate(values[by].values)}
    legend: dict[str, Artist] = {}
    colour = "black"
    for label, cells in curves.items():
        style = "-" if is_joined else "none"
        (line,) = ax.plot(x, cells["value"], marker=".", linestyle=style, label=label)
        if by is not None:
            legend[label] = line
        colour = line.get_color()
        _draw_uncertainty(ax, x, cells, colour, is_joined)
    if shown.is_difference:
        ax.axhline(0, color="0.4", lw=0.8, zorder=1)
    if np.ptp(ax.dataLim.intervaly) < shown.least_span:
        ax.set_ylim(*widened(*ax.dataLim.intervaly, shown.least_span))

    ax.set_ylabel(shown.label)
    entries = [*legend.items(), *_keys(shown, colour if by is None else "0.3").items()]
    if entries and given is None:
        legend_below(ax, entries)
    elif entries:  # the layout is the user's
        labels, handles = zip(*entries, strict=True)
        ax.legend(handles, labels, frameon=False, fontsize="small")
    return ax


def _draw_uncertainty(
    ax: Axes, x: Places, cells: dict[str, xr.DataArray], colour: ColorType, is_joined: bool
) -> None:
    """Draw one curve's bands, and its points that cannot be told from 0."""
    for prefix, alpha in (("spread_", _SPREAD_ALPHA), ("", _INTERVAL_ALPHA)):
        if f"{prefix}low" not in cells:
            continue
        low, high = (cells[prefix + end].values for end in ("low", "high"))
        low, high = np.where(np.isfinite(low) & np.isfinite(high), [low, high], np.nan)
        if is_joined:
            ax.fill_between(x, low, high, lw=0, color=colour, alpha=alpha)
        else:
            ax.vlines(x, low, high, lw=10, color=colour, alpha=alpha)
    if "unclear" in cells:
        marked = cells["unclear"].values == 1
        heights = cells["value"].values
        ax.scatter(x[marked], heights[marked], 36, "white", edgecolors=colour, zorder=3)


def _keys(shown: Shown, colour: ColorType) -> dict[str, Artist]:
    """Make the legend's entries for the bands and the marks."""
    keys: dict[str, Artist] = {}
    if "low" in shown.cells:
        text = f"95% interval of the {shown.statistic}"
        keys[text] = Patch(color=colour, alpha=_INTERVAL_ALPHA, lw=0)
    if "spread_low" in shown.cells:
        spread = "quartiles" if shown.statistic == "median" else "standard deviation"
        keys[f"{spread} of the runs"] = Patch(color=colour, alpha=_SPREAD_ALPHA, lw=0)
    if "unclear" in shown.cells:
        text = shown.meaning_of_a_mark.replace(" (", "\n(")
        keys[text] = Line2D([], [], color=colour, **_HOLLOW)  # pyright: ignore
    return keys


def draw_rows(shown: Shown) -> Axes:
    """Draw the rows' values against each parameter, and return the first panel."""
    values = shown.cells["value"]
    columns = min(len(shown.parameters), 3)
    rows = math.ceil(len(shown.parameters) / columns)
    figure = new_figure((max(3.2 * columns + 1, 5), 2.6 * rows + 0.9))
    is_large = values.size > MANY_CELLS
    for i, name in enumerate(shown.parameters):
        ax = figure.add_subplot(rows, columns, i + 1, xlabel=axis_label(name))
        x = values[name].values
        if is_text(x):
            x = np.array([plain(word) for word in x])
        ax.plot(x, values, ".", markersize=3, color="C0", rasterized=is_large)
        if shown.is_difference:
            ax.axhline(0, color="0.4", lw=0.8, zorder=1)
        if "unclear" in shown.cells:
            marked = shown.cells["unclear"].values == 1
            hollow = _HOLLOW | {"markersize": 4, "color": "C0", "rasterized": is_large}
            (marks,) = ax.plot(x[marked], values[marked], **hollow)
            if i == 0:
                place = {"loc": "outside lower center", "frameon": False}
                figure.legend([marks], [shown.meaning_of_a_mark], **place)
    figure.supylabel(shown.label, fontsize="medium")
    return figure.axes[0]
