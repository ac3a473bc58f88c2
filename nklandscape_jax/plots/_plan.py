"""A plan on one page: the allocation, how robust it is, the targets and the budget curve."""

import os
import textwrap
import unicodedata
import warnings
from collections.abc import Sequence

import matplotlib
import numpy as np
from jaxtyping import Float, Int
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from matplotlib.transforms import offset_copy

from ..plans._plan import Plan
from ..plans._record import floors, worst
from ..tables.cells._text import listed
from ._budget import budget_curve
from ._style import plain, save, visible

MAX_ROWS = 80

# Names.
_LINE_WIDTH = 46  # characters
_MAX_LINES = 3

# Heights, in inches.
_LINE_HEIGHT = 0.135
_ROW_GAP = 0.09
_LEAST_BARS_HEIGHT = 1.5
_CURVE_HEIGHT = 3.2
_BELOW_BARS = 4.2  # the curve, and the bars' labels
_AROUND_TARGETS = 1.2
_HEADING_HEIGHT = 1

# Colours.
_PLAN = "C0"
_WORSE = "C3"
_BINDING = "C1"
_FAINT = "0.6"

# The label, the colour and the width of a floor's mark, by whether it binds.
_FLOOR_MARKS = {
    False: ("floor", "k", 1),
    True: ("floor that binds", _BINDING, 3),
    None: ("floor that may bind", _FAINT, 3),
}


def save_page(plan: Plan, path: str | os.PathLike[str]) -> list[str]:
    """Draw and save the page, and return a note if some names could not be drawn in full."""
    table = plan.decision.table
    families, missing = _fonts("".join((*table.policies, *table.targets, *plan.decision.resources)))
    style = matplotlib.rc_context({"font.family": families, "font.size": 9, "text.usetex": False})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        save(page(plan), path)
    if not missing:
        return []
    return [
        f"No installed font has {listed(missing)}, so the plot shows boxes. Install one that does."
    ]


def page(plan: Plan) -> Figure:
    """Draw the policies over the budget curve on the left, and the targets on the right.

    The page grows with the names, so that none overlaps the next.
    """
    if plan.robustness is None or not plan.curves:
        raise ValueError("The page needs a plan with its robustness and its budget curve.")
    table = plan.decision.table
    funded = plan.robustness.funded
    relevant = _relevant_policies(plan, funded)
    policies = relevant[:MAX_ROWS]
    targets = _shown_targets(plan)
    policy_names = [_wrapped(table.policies[i]) for i in policies]
    target_names = [_wrapped(table.targets[j]) for j in targets]

    left_height = max(_heights(policy_names).sum(), _LEAST_BARS_HEIGHT) + _BELOW_BARS
    right_height = _heights(target_names).sum() + _AROUND_TARGETS
    height = max(left_height, right_height) + _HEADING_HEIGHT
    figure = Figure(figsize=(15, height), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(8, 7))  # pyright: ignore
    top, bottom = left.subfigures(2, 1, height_ratios=(height - _BELOW_BARS, _CURVE_HEIGHT))
    units_ax, robustness_ax = top.subplots(1, 2, sharey=True)

    rows = _label_rows(units_ax, policy_names)
    _draw_units(units_ax, plan, policies, rows, len(relevant))
    _draw_robustness(robustness_ax, plan, policies, rows, funded)
    _draw_targets(right.add_subplot(), plan, targets, target_names)
    _draw_curve(bottom.add_subplot(), plan)
    heading = (
        f"Performance {plan.after.performance:.4f}, against {plan.before.performance:.4f} "
        f"{plan.before_in_words}. Spent {plan.spending_in_words}."
    )
    lines = [textwrap.shorten(heading, 170), *textwrap.wrap(plan.verdict[0], 170)]
    if plan.decision.is_wider:
        lines.append(f"Model: {plan.decision.model_in_words}.")
    figure.suptitle(plain("\n".join(lines)), fontsize=11)
    return figure


def _relevant_policies(plan: Plan, funded: Float[np.ndarray, " N"]) -> Int[np.ndarray, " some"]:
    """List the policies in play, with the most units first, and then the most often funded."""
    order = np.lexsort((-funded, -plan.after.allocation))
    return order[plan.in_play[order]]


def _shown_targets(plan: Plan) -> Int[np.ndarray, " rows"]:
    """Choose the targets that fit on the page, with the largest gain first.

    Those whose floor may bind have the first claim, then those that are worse off, and then those
    that change most.
    """
    change = plan.after.targets - plan.before.targets
    unbound = np.array([plan.binding.get(j, False) is False for j in range(len(change))])
    shown = np.lexsort((-np.abs(change), ~plan.worse_off, unbound))[:MAX_ROWS]
    return shown[np.argsort(-change[shown], kind="stable")]


def _draw_units(
    ax: Axes,
    plan: Plan,
    policies: Int[np.ndarray, " rows"],
    rows: Float[np.ndarray, " rows"],
    n_relevant: int,
) -> None:
    """Draw a bar for each policy's units, and a mark for today's."""
    ax.barh(rows, plan.after.allocation[policies], _LINE_HEIGHT, color=_PLAN, label="plan")
    if plan.decision.table.today is not None:
        ax.plot(plan.before.allocation[policies], rows, "k|", ms=11, label="today", clip_on=False)
        _legend_below(ax)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    title = _title("What to fund", len(policies), n_relevant) if n_relevant else "Fund nothing"
    ax.set(title=title, xlabel="units", xlim=(0, (plan.decision.levels - 1) * 1.03))


def _draw_robustness(
    ax: Axes,
    plan: Plan,
    policies: Int[np.ndarray, " rows"],
    rows: Float[np.ndarray, " rows"],
    funded: Float[np.ndarray, " N"],
) -> None:
    """Draw a bar for the share of the noisy trials in which each policy is funded."""
    colours = [_PLAN if units else _FAINT for units in plan.after.allocation[policies]]
    ax.barh(rows, funded[policies], _LINE_HEIGHT, color=colours)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.tick_params(axis="y", length=0)
    ax.set(title="How robust each choice is", xlim=(0, 1))
    noise = plan.noise
    if noise is None:
        return
    lines = [
        f"funded in {noise.trials:,} trials with noise of",
        f"{noise.score_noise:g} in scores and {noise.weight_noise:g} in weights",
        "(grey: not in the plan)",
    ]
    if plan.has_goals:
        lines.append("The trials do not heed the goals.")
    ax.set_xlabel("\n".join(lines))


def _draw_targets(
    ax: Axes, plan: Plan, targets: Int[np.ndarray, " rows"], names: list[str]
) -> None:
    """Draw a line for each target, from its performance before the plan to that with it."""
    rows = _label_rows(ax, names)
    before = plan.before.targets[targets]
    after = plan.after.targets[targets]
    worse = plan.worse_off[targets]
    status_quo = plan.decision.status_quo
    if not np.ptp(status_quo):
        ax.axvline(status_quo[0], color="0.85", zorder=0)
    elif plan.decision.table.today is not None:  # or else it is where the plan starts
        ax.plot(status_quo[targets], rows, "x", color=_FAINT, ms=4, label="status quo", zorder=1)
    ax.hlines(rows, before, after, colors=[_WORSE if falls else _PLAN for falls in worse])
    ax.plot(before, rows, "o", color=_FAINT, mfc="white", label=plan.before_in_words)
    ax.plot(after[~worse], rows[~worse], "o", color=_PLAN, label="plan")
    if worse.any():
        ax.plot(after[worse], rows[worse], "<", color=_WORSE, label="worse off")
    _draw_floors(ax, plan, targets, rows)
    title = _title("Each target", len(targets), len(plan.decision.table.targets))
    label = f"performance ({plan.decision.no_effect_in_words})"
    ax.set(title=title, xlabel=label, xlim=(-0.02, 1.02))
    ax.grid(axis="y", color="0.93")
    ax.set_axisbelow(True)
    _legend_below(ax)


def _draw_floors(
    ax: Axes, plan: Plan, targets: Int[np.ndarray, " rows"], rows: Float[np.ndarray, " rows"]
) -> None:
    row_of = {plan.decision.table.targets[j]: row for j, row in zip(targets, rows, strict=True)}
    shown = [floor for floor in floors(plan) if floor.target in row_of]
    for binds, (label, colour, width) in _FLOOR_MARKS.items():
        if alike := [floor for floor in shown if floor.binds is binds]:
            x = [floor.floor for floor in alike]
            y = [row_of[floor.target] for floor in alike]
            ax.plot(x, y, "|", color=colour, ms=13, mew=width, label=label, zorder=1)


def _draw_curve(ax: Axes, plan: Plan) -> None:
    """Draw the budget curve of the first resource, with a star for this plan."""
    budget_curve(plan.curves[0], ax)
    if plan.objective == "worst":
        measure = "performance of the worst target"
        reached = worst(plan, plan.after)
    else:
        measure = "performance"
        reached = plan.after.performance
    ax.plot(float(plan.after.spent[0]), reached, "k*", ms=10, label="this plan")
    title = "The best at each budget"
    if plan.decision.host.has_goals:
        title += " that meets the goals"
    resource = plain(textwrap.shorten(plan.decision.resources[0], 60))
    ax.set(title=title, xlabel=f"budget ({resource})", ylabel=measure)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.legend(frameon=False, loc="lower right")


def _legend_below(ax: Axes) -> None:
    """Put the legend below the axis's label, where it can hide no row."""
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-30, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(frameon=False, ncols=3, columnspacing=0.8, handletextpad=0.3, **place)


def _title(title: str, n_shown: int, count: int) -> str:
    """Add to a title how many rows are shown, if some did not fit."""
    if n_shown < count:
        return f"{title} ({n_shown} of {count:,})"
    return title


# Users' names, which may be long and in any script.


def _heights(names: Sequence[str]) -> Float[np.ndarray, " rows"]:
    """Give the inches that each name's row takes."""
    return np.array([(name.count("\n") + 1) * _LINE_HEIGHT + _ROW_GAP for name in names])


def _label_rows(ax: Axes, names: Sequence[str]) -> Float[np.ndarray, " rows"]:
    """Label the rows from the top, each as tall as its name, and return their centres."""
    heights = _heights(names)
    centres = np.cumsum(heights) - heights / 2
    ax.set_yticks(centres, names, fontsize=8)
    ax.set_ylim(max(heights.sum(), 1), 0)
    return centres


def _wrapped(name: str) -> str:
    """Put a name on a few lines. A long one loses its middle, as names often differ at the end."""
    text = visible(name)
    n_wide = sum(unicodedata.east_asian_width(char) in "WF" or char in "MW@" for char in text)
    width = int(_LINE_WIDTH * len(text) / (len(text) + n_wide))  # a wide character counts twice
    lines = textwrap.wrap(text, width)
    if len(lines) > _MAX_LINES:
        lines = [*lines[: _MAX_LINES - 1], "…" + text[1 - width :]]
    return plain("\n".join(lines))


def _fonts(text: str) -> tuple[list[str], list[str]]:
    """Find the font families that the text needs, and its characters that no installed font has.

    Matplotlib's own font comes first, and then any that has a character which it lacks.
    """
    families = []
    missing = set(plain(text) + "a")  # the page's own words are in Latin letters
    entries = font_manager.fontManager.ttflist
    for entry in sorted(entries, key=lambda entry: (entry.name != "DejaVu Sans", entry.name)):
        # "Last Resort" claims every character, and draws a box for it.
        last_resort = entry.name.replace(" ", "").startswith(("Last", ".Last"))
        if last_resort or entry.name in families:
            continue
        try:
            font = font_manager.get_font(entry.fname)
        except (OSError, RuntimeError):
            continue
        if covered := missing.intersection(map(chr, font.get_charmap())):
            families.append(entry.name)
            missing -= covered
        if not missing:
            break
    return families, sorted(missing)
