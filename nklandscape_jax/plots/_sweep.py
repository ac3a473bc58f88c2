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
from ..study import _store
from ..study._dataset import design_of
from ._style import LABELS, PERFORMANCE_COLOURS, axes_or_new, new_figure

MAX_PANELS = 144
_MAX_TICKS = 10


def sweep(data: xr.Dataset | str | os.PathLike[str], ax: Axes | None = None) -> Figure:
    """Draw the median performance of a sweep, finished or not, or of a selection from one.

    One axis gives a curve with its quartiles, and two a heatmap; both can go on `ax`. With three
    or four, the two longest form heatmaps, in panels on one colour scale. An axis with a single
    value does not count. Rows of parameters give one scatter plot a parameter.

    >>> data = nk.sweep(nk.Scenario(), {"budget": [100, 200, 300]}, runs=20)
    >>> nk.plots.sweep(data).savefig("curve.png")
    """
    name = "This Dataset" if isinstance(data, xr.Dataset) else str(data)
    data = data if isinstance(data, xr.Dataset) else _store.load(data)
    design = design_of(data, name)
    quartiles, done = _quartiles(data)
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
        low, high = int(done.min()), int(done.max())
        runs = f"{high:,}" if low == high else f"{low:,} to {high:,}"
        notes = [f"{runs} runs a cell", *held]
        notes += [] if "varied" in data.attrs["budget_rule"] else [data.attrs["budget_rule"]]
        figure.suptitle("; ".join(notes), fontsize="medium")
    return figure


def _quartiles(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The three quartiles along a first dimension, and the number of runs behind them."""
    if "runs_done" in data:
        parts = [data[f"performance_{name}"] for name in ("q25", "median", "q75")]
        return xr.concat(parts, "quantile"), data.runs_done
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return data.performance.quantile([0.25, 0.5, 0.75], "run"), data.performance.count("run")


def _curve(quartiles: xr.DataArray, name: str, ax: Axes) -> Axes:
    x, (low, median, high) = quartiles[name].values, quartiles.values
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
    scale = Normalize(float(median.min()), float(median.max()))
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
    axis.set_ticks(shown + 0.5, [f"{v:.3g}" if abs(v) < 100 else f"{v:g}" for v in values[shown]])
