"""A sweep as a curve, a heatmap or panels of heatmaps, by the number of its axes."""

import numbers
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from .._errors import InputError, nearest, whole_number
from ..sweeps._disk import FileName
from ._cells import Choices, read_choices
from ._curves import draw_curves, draw_rows
from ._heatmaps import Paint, draw_heatmaps, is_diverging
from ._style import plain

_MOST_CONTOURS = 50


def sweep(
    data: xr.Dataset | xr.DataArray | FileName,
    ax: Axes | None = None,
    *,
    variable: str | None = None,
    statistic: str | None = None,
    minus: Mapping[str, str | float] | None = None,
    difference: bool | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    contours: Sequence[float] | int | None = None,
) -> Figure:
    """Draw a sweep, finished or not, a selection from one, or any array that is made from one.

    One axis gives a curve, and two a heatmap. With three or four, the two longest form heatmaps,
    in panels on one colour scale. Beside one axis of numbers, `method` or `start` gives a curve
    for each. An axis with a single value does not count. Axes of numbers are in the data's own
    units, on a log scale if they are spaced by ratios. Rows give one scatter plot a parameter.

    Args:
        data: What `nk.sweep` returned, or its file. Or any DataArray, whose dimension `run`, if it
            has one, holds the runs.
        ax: Where to draw curves or a single heatmap. By default there is a new figure.
        variable: Any output or other stored variable; by default `performance`, or else the first
            output. The dimensions of an output that is an array count as axes.
        statistic: Over each cell's runs: "median", "mean", "std", "sem", "min", "max", "count", or
            a percentile such as "q25". A summary offers those that it has. By default it is the
            median; but the mean for a difference, a variable with a precision, or a summary that
            has no median.
        minus: An axis and one of its values, such as `{"method": "climb"}`, whose runs are
            subtracted one by one from those of each other value.
        difference: Whether to centre the colours on 0, and mark the cells that cannot be told from
            0. By default that is done with `minus`, and for values that look like a difference.
        cmap: A heatmap's colour map, or its name in Matplotlib.
        vmin: The value of the lowest colour, or of the foot of a curve's scale.
        vmax: That of the highest. For a difference, either sets both.
        contours: The values at which a heatmap gets lines, or the most lines to choose.

    Returns:
        The figure.

    >>> axes = {"budget": [100, 200, 300], "mu_c": [0, 0.3], "start": ["uniform", "zero"]}
    >>> data = nk.sweep(nk.Scenario(), axes, runs=20)
    >>> nk.plots.sweep(data, variable="steps", statistic="mean").savefig("steps.png")
    >>> nk.plots.sweep(data, minus={"start": "uniform"}, contours=[0.05]).savefig("gain.png")
    """
    paint = Paint(_colours(cmap), _limit("vmin", vmin), _limit("vmax", vmax), _levels(contours))
    if paint.vmin is not None and paint.vmax is not None and paint.vmin >= paint.vmax:
        raise InputError(f"vmin must be below vmax; got {vmin} and {vmax}.")
    diverges = paint.cmap is not None and is_diverging(paint.cmap)
    shown = read_choices(data, Choices(variable, statistic, minus, difference, diverges))
    if ax is not None and (len(shown.axes) > 2 or shown.parameters):
        raise InputError("This sweep needs several panels, so it cannot go on one `ax`.")

    if shown.is_heatmap:
        panel = draw_heatmaps(shown, paint, ax)
    elif cmap is not None or contours is not None:
        raise InputError(
            "A colour map and contour lines are for a heatmap, which needs two axes of numbers. "
            f"This has only {' and '.join(shown.axes)}, so leave them out."
        )
    elif shown.parameters:
        panel = draw_rows(shown)
    else:
        panel = draw_curves(shown, ax)

    figure = panel.get_figure(root=True)
    assert figure is not None
    if not shown.is_heatmap and (vmin is not None or vmax is not None):
        for each in figure.axes if ax is None else [ax]:
            each.set_ylim(paint.vmin, paint.vmax)
    if ax is None:
        figure.suptitle(plain("; ".join(shown.notes)), fontsize="medium", wrap=True)
    return figure


def _colours(cmap: str | Colormap | None) -> Colormap | None:
    if cmap is None or isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in matplotlib.colormaps:
        raise InputError(
            f"cmap must be one of Matplotlib's colour maps, such as viridis or RdBu; got {cmap!r}."
            f"{nearest(cmap, matplotlib.colormaps)}"
        )
    return matplotlib.colormaps[cmap]


def _limit(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    if np.ndim(value) or not _are_finite_numbers(value):
        raise InputError(f"{name} must be one finite number; got {value!r:.60}.")
    return float(value)


def _levels(contours: Sequence[float] | int | None) -> list[float] | int | None:
    """Read the heights of contour lines, or their number."""
    if contours is None:
        return None
    if isinstance(contours, numbers.Integral):
        return whole_number("The number of contours", contours, 1, _MOST_CONTOURS)
    if np.ndim(contours) > 1 or not _are_finite_numbers(contours):
        raise InputError(
            "contours must be a list of values, such as [0.05, 0.1], or a number of lines; "
            f"got {contours!r:.60}."
        )
    return np.ravel(contours).astype(float).tolist() or None


def _are_finite_numbers(given: object) -> bool:
    array = np.asarray(given)
    return array.dtype.kind in "iuf" and bool(np.isfinite(array).all())
