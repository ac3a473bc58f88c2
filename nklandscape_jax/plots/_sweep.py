"""A sweep as a curve, a heatmap or panels of heatmaps, by the number of its axes."""

import itertools
import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._errors import InputError
from ..sweeps import _store
from ..sweeps._dataset import budget_rule, design_of
from ._style import LABELS, PERFORMANCE_COLOURS, axes_or_new, new_figure

MAX_PANELS = 144
_MAX_TICKS = 10
_LEAST_SPAN = 0.001  # of performance; a finer scale would show rounding as a pattern


def sweep(data: xr.Dataset | str | os.PathLike[str], ax: Axes | None = None) -> Figure:
    """Draw the median performance of a sweep, finished or not, or of a selection from one.

    One axis gives a curve with its quartiles, and two a heatmap; both can go on `ax`. With three
    or four, the two longest form heatmaps, in panels on one colour scale. An axis with a single
    value does not count. Rows of parameters give one scatter plot a parameter.

    >>> data = nk.sweep(nk.Scenario(), {"budget": [100, 200, 300]}, runs=20)
    >>> nk.plots.sweep(data).savefig("curve.png")
    """
    if not isinstance(data, xr.Dataset | str | os.PathLike):
        raise InputError(f"Give a sweep's whole Dataset, or its file; got a {type(data).__name__}.")
    name = "This Dataset" if isinstance(data, xr.Dataset) else str(data)
    data = data if isinstance(data, xr.Dataset) else _store.load(data)
    design = design_of(data, name)
    try:
        quartiles, done = _quartiles(data)
    except (KeyError, ValueError):
        raise InputError(
            f"{name} has lost its runs or its performance. Plot the sweep as it was made, or a "
            "selection of its cells; the plot takes the median itself."
        ) from None
    if extra := [dim for dim in done.dims if dim not in design.dims]:
        raise InputError(
            f"{name} has the dimension {extra[0]!r}, which no sweep has. Select from it."
        )
    if not done.any():
        raise InputError(f"{name} has no finished run yet, so there is nothing to plot.")
    axes = [str(dim) for dim in done.dims if done.sizes[dim] > 1] or [*map(str, done.dims)][:1]
    if not 1 <= len(axes) <= 4:
        raise InputError(
            f"A plot shows from one to four axes, and this has {len(axes)}. "
            "In Python, pick values of the others first, with data.sel."
        )
    quartiles = quartiles.squeeze([dim for dim in done.dims if dim not in axes])
    if ax is not None and (len(axes) > 2 or not design.is_grid):
        raise InputError("This sweep needs several panels, so it cannot go on one `ax`.")

    if not design.is_grid:
        panels = _scatter(quartiles[1], list(design.values))
    elif len(axes) == 1:
        panels = _curve(quartiles.sortby(axes), axes[0], axes_or_new(ax))
    else:
        panels = _heatmaps(quartiles[1].sortby(axes), axes, ax)
    figure = panels.get_figure(root=True)
    assert figure is not None
    if ax is None:
        held = [f"{n} {float(data[n].item()):g}" for n in design.values if data[n].size == 1]
        low, high = int(done.where(done > 0).min()), int(done.max())
        runs = f"{high:,}" if low == high else f"{low:,} to {high:,}"
        notes = [f"{runs} runs a cell", *held]
        if not done.all():
            notes.append("grey cells have none" if len(axes) > 1 else "gaps have none")
        if "varied" not in (rule := budget_rule(design)):
            notes.append(rule)
        figure.suptitle("; ".join(notes), fontsize="medium")
    return figure


def _quartiles(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The three quartiles along a first dimension, and the number of runs behind them."""
    if "runs_done" in data:
        parts = [data[f"performance_{name}"] for name in ("q25", "median", "q75")]
        return xr.concat(parts, "quantile"), data.runs_done
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        heights = data["performance"]
        return heights.quantile([0.25, 0.5, 0.75], "run"), heights.count("run")


def _curve(quartiles: xr.DataArray, name: str, ax: Axes) -> Axes:
    x, (low, median, high) = quartiles[name].values, quartiles.values
    if np.isinf(x).any():  # an endless budget has no place on a scale
        _ticks(ax.xaxis, x, len(x))
        x = np.arange(len(x)) + 0.5
    if np.nanmax(high) - np.nanmin(low) < _LEAST_SPAN:
        ax.set_ylim(*_widened(np.nanmin(low), np.nanmax(high)))
    (line,) = ax.plot(x, median, marker=".", label="median")
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, lw=0, label="quartiles")
    ax.set(xlabel=LABELS[name], ylabel="performance, $F$")
    ax.legend(frameon=False)
    return ax


def _scatter(median: xr.DataArray, names: list[str]) -> Axes:
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = new_figure((3.2 * columns + 1, 2.6 * rows + 0.6))
    for i, name in enumerate(names):
        ax = figure.add_subplot(rows, columns, i + 1, xlabel=LABELS[name])
        ax.plot(median[name], median, ".", markersize=3)
    figure.supylabel("median performance, $F$", fontsize="medium")
    return figure.axes[0]


def _heatmaps(median: xr.DataArray, axes: list[str], ax: Axes | None) -> Axes:
    longest = sorted(axes, key=lambda name: -median.sizes[name])[:2]
    x, y = (name for name in axes if name in longest)
    outer = [name for name in axes if name not in longest]
    picks = list(itertools.product(*(median[name].values for name in outer)))
    if len(picks) > MAX_PANELS:
        raise InputError(
            f"This would be {len(picks)} panels, and the limit is {MAX_PANELS}. "
            "In Python, pick fewer values first, with data.sel."
        )
    columns = median.sizes[outer[-1]] if len(outer) == 2 else min(len(picks), 4)
    rows = -(-len(picks) // columns)
    if outer:
        figure = new_figure((3.3 * columns + 1.2, 2.8 * rows + 0.6))
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(picks))]
    else:
        panels = [axes_or_new(ax, (6, 4.6))]
    scale = Normalize(*_widened(float(median.min()), float(median.max())))
    meshes = []
    for panel, pick in zip(panels, picks, strict=True):
        place = dict(zip(outer, pick, strict=True))
        cells = median.sel(place).transpose(y, x)
        meshes.append(panel.pcolormesh(cells.values, cmap=PERFORMANCE_COLOURS, norm=scale))
        panel.set_facecolor("0.9")  # shows through where a cell has no runs
        _ticks(panel.xaxis, cells[x].values, _MAX_TICKS // 2 if outer else _MAX_TICKS)
        _ticks(panel.yaxis, cells[y].values, _MAX_TICKS)
        panel.set(xlabel=LABELS[x], ylabel=LABELS[y])
        panel.set_title("\n".join(f"{LABELS[n]} = {v:g}" for n, v in place.items()), size="medium")
    panels[0].figure.colorbar(meshes[0], ax=panels, label="median performance, $F$")
    return panels[0]


def _ticks(axis: Any, values: np.ndarray, most: int) -> None:
    """Cells are equally wide whatever their values, so each label sits on its own cell."""
    shown = np.arange(0, len(values), -(-len(values) // most))
    for digits in range(3, 18):
        labels = [f"{v:.{digits if abs(v) < 100 else max(digits, 6)}g}" for v in values]
        if len(set(labels)) == len(labels):
            axis.set_ticks(shown + 0.5, [labels[i] for i in shown])
            return


def _widened(low: float, high: float) -> tuple[float, float]:
    spare = max(_LEAST_SPAN - (high - low), 0) / 2
    return low - spare, high + spare
