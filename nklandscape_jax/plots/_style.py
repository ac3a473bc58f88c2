"""What all plots share: labels, safe text, axes and saving."""

import math
import os
import unicodedata
from collections.abc import Hashable, Iterable
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from .._errors import InputError
from ..sampling._parameters import PARAMETERS

FORMATS = (".png", ".pdf", ".svg")
PERFORMANCE_COLOURS = "viridis"
PERFORMANCE_LABEL = "performance, $F$"
MANY_CELLS = 10_000  # more are drawn as an image, even in a PDF
LABELS = {name: parameter.label for name, parameter in PARAMETERS.items()}
_LONGEST_NAME = 40
_INVISIBLE = ("Cc", "Cf", "Cs")  # Unicode's control, format and surrogate characters


def plain(text: Hashable) -> str:
    """Make a user's text safe to draw: `$` starts no formula, and nothing is invisible."""
    return visible(str(text)).replace("$", r"\$")


def visible(text: str) -> str:
    """Spell out each invisible character but the line break, as \\x1b."""
    shown = []
    for char in text:
        if char != "\n" and unicodedata.category(char) in _INVISIBLE:
            char = ascii(char)[1:-1]
        shown.append(char)
    return "".join(shown)


def labels(kind: str, names: Iterable[str | int] | None, count: int) -> list[str]:
    """Make short, plain labels of the given names, or else of the numbers from 1.

    Args:
        kind: "policies" or "targets", for the error.
        names: What the user gave.
        count: How many there must be.
    """
    if names is None:
        return [str(number + 1) for number in range(count)]
    several = isinstance(names, Iterable) and not isinstance(names, str)
    listed = list(names) if several else [names]
    if len(listed) != count:
        raise InputError(
            f"This problem has {count:,} {kind}, so {kind} must list {count:,} names; "
            f"got {len(listed):,}."
        )
    return [plain(_one_short_line(str(name))) for name in listed]


def _one_short_line(name: str) -> str:
    line = " ".join(name.split())
    if len(line) > _LONGEST_NAME:
        return line[: _LONGEST_NAME - 1] + "…"
    return line


def evenly(count: int, most: int) -> range:
    """Choose the places of at most `most` labels out of `count`."""
    return range(0, count, math.ceil(count / most))


def new_figure(size: tuple[float, float]) -> Figure:
    """Make a figure of this size in inches. It is pyplot's, so a notebook or `show` shows it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    """Take the axes that the user gave, or else those of a new figure of this size."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes; got a {type(ax).__name__}.")
    return new_figure(size).add_subplot() if ax is None else ax


def legend_below(ax: Axes, entries: list[tuple[str, Artist]], beside: Iterable[Axes] = ()) -> None:
    """Put a legend under the label of the x axis, where it hides nothing.

    A figure without a layout engine makes no room there. So the axes give up some of their height,
    as do those `beside` them.
    """
    figure = ax.get_figure(root=True)
    assert figure is not None
    labels, handles = zip(*entries, strict=True)
    legend = ax.legend(
        handles,
        labels,
        ncols=min(len(entries), 2),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-32, units="points"),
        frameon=False,
        fontsize="small",
    )
    if figure.get_layout_engine() is None:
        share = min((legend.get_window_extent().height + 8) / ax.bbox.height, 0.4)
        for each in (ax, *beside):
            left, bottom, width, height = each.get_position(original=True).bounds
            each.set_position((left, bottom + share * height, width, (1 - share) * height))
            each.set_in_layout(True)


def check_picture_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that no picture can be saved to. A command asks before it does any work."""
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(FORMATS)}.")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{path} cannot be written: name a file in a folder that exists.")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    figure.savefig(path, dpi=150)
