"""What all plots share: labels, safe text, axes and saving."""

import os
import unicodedata
from collections.abc import Hashable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError

FORMATS = (".png", ".pdf", ".svg")
PERFORMANCE_COLOURS = "viridis"

LABELS = {
    "n_policies": "policies, $N$",
    "n_targets": "targets, $M$",
    "levels": "levels, $A$",
    "budget": "budget, $B_T$",
    "budget_per_policy": "budget per policy, $B$",
    "mu_k": r"mean out-degree, $\mu_k$",
    "density": r"density, $\rho$",
    "beta_k": r"out-degree scale, $\beta_k$",
    "mu_c": r"mean coefficient, $\mu_c$",
    "beta_c": r"coefficient scale, $\beta_c$",
    "mu_w": r"mean weight, $\mu_w$",
    "beta_w": r"weight scale, $\beta_w$",
    "eta": r"steepness, $\eta$",
    "target_skew": "target skew",
}


def plain(text: Hashable) -> str:
    """Users' text for Matplotlib: `$` starts no formula, and control characters are spelled out."""
    shown = (
        ascii(c)[1:-1] if c != "\n" and unicodedata.category(c) in ("Cc", "Cf", "Cs") else c
        for c in str(text)
    )
    return "".join(shown).replace("$", r"\$")


def new_figure(size: tuple[float, float]) -> Figure:
    """Made through pyplot, so that a notebook shows it and `pyplot.show` finds it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    return new_figure(size).add_subplot() if ax is None else ax


def check_picture_path(path: str | os.PathLike[str]) -> None:
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(FORMATS)}.")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{path} cannot be written: name a file in a folder that exists.")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    figure.savefig(path, dpi=150)
