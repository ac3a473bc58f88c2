"""Sobol indices as bars."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..sweeps._sensitivity import described_range
from ._scales import axis_label
from ._style import axes_or_new, plain


def sensitivity(indices: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each parameter's total and first-order index as bars, with their 95% intervals.

    Args:
        indices: What `nk.sensitivity` returned.
        ax: Where to draw. By default there is a new figure.

    Returns:
        The axes.

    >>> ranges = {"mu_w": (2, 9), "budget": (50, 300)}
    >>> ax = nk.plots.sensitivity(nk.sensitivity(nk.Scenario(), ranges, samples=16, runs=4))
    """
    names = indices.parameter.values
    output = plain(indices.attrs.get("output", "performance"))
    ax = axes_or_new(ax, (7, 1.4 + 0.5 * len(names)))
    places = np.arange(len(names))
    if indices.attrs["constant"]:
        text = f"{output.capitalize()} is constant, at {indices.attrs['mean']:.6f}"
        ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    else:
        for shift, name in ((-0.2, "total"), (0.2, "first_order")):
            label = name.replace("_", " ")
            error = indices[f"{name}_conf"].values
            ax.barh(places + shift, indices[name].values, 0.4, xerr=error, label=label)
        ax.legend(frameon=False, loc="lower right")
    spans = (textwrap.shorten(described_range(indices, name), 40) for name in names)
    labels = [f"{axis_label(name)}\n{plain(span)}" for name, span in zip(names, spans, strict=True)]
    ax.set_yticks(places, labels)
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=f"share of the variance of mean {output}")
    return ax
