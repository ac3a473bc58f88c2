"""Sobol indices as bars."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ._style import LABELS, axes_or_new


def sensitivity(indices: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the result of `nk.sensitivity`, with its 95% intervals."""
    names = indices.parameter.values
    ax = axes_or_new(ax, (7, 1.4 + 0.5 * len(names)))
    places = np.arange(len(names))
    if indices.attrs["constant"]:
        text = f"Performance is constant, at {indices.attrs['mean']:.6f}"
        ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    else:
        for shift, name in ((-0.2, "total"), (0.2, "first_order")):
            label, error = name.replace("_", " "), indices[f"{name}_conf"].values
            ax.barh(places + shift, indices[name].values, 0.4, xerr=error, label=label)
        ax.legend(frameon=False, loc="lower right")
    ends = zip(names, indices.low.values, indices.high.values, strict=True)
    ax.set_yticks(places, [f"{LABELS[name]}\n{low:g} to {high:g}" for name, low, high in ends])
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel="share of the variance of mean performance")
    return ax
