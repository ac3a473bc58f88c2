"""What the studies share: means with their intervals, drawn and printed."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

FIGURES = Path(__file__).resolve().parents[2] / "figures"


def panels(title, count, **options):
    figure = Figure((3.5 + 3 * count, 4), layout="constrained")
    figure.suptitle(f"{title}\n(our own study, not the paper's)")
    return figure, figure.subplots(1, count, **options)


def curve(ax, values, label):
    """Draw and print the mean over runs, and its 95% interval, along the other dimension."""
    mean = values.mean("run")
    half = 1.96 * values.std("run", ddof=1) / np.sqrt(values.sizes["run"])
    (axis,) = mean.dims
    ax.plot(mean[axis], mean, marker=".", label=label)
    ax.fill_between(mean[axis], mean - half, mean + half, alpha=0.25)
    rows = zip(mean[axis].values, mean.values, half.values, strict=True)
    print(f"{label}, by {axis}:", "; ".join(f"{x:g}: {m:.3g} ± {h:.2g}" for x, m, h in rows))
