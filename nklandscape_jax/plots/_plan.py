"""A plan on one page: the allocation, how robust it is, the targets and the budget curve."""

import os
import textwrap
import unicodedata
import warnings
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from matplotlib.transforms import offset_copy

from ..plans._plan import Plan
from ..plans._record import floors, worst
from ..tables.cells._text import listed
from ._budget import budget_curve
from ._style import plain, save

MAX_ROWS = 80
_LINE_WIDTH, _MAX_LINES = 46, 3
_LINE_HEIGHT, _ROW_GAP = 0.135, 0.09  # inches
_PLAN, _WORSE, _BINDING, _FAINT = "C0", "C3", "C1", "0.6"


def save_page(plan: Plan, path: str | os.PathLike[str]) -> list[str]:
    """Draw and save the page, and return a note if some names could not be drawn in full."""
    table, resources = plan.decision.table, plan.decision.resources
    families, missing = _fonts("".join((*table.policies, *table.targets, *resources)))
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
    """The page grows with the names, so that none overlaps the next."""
    if plan.robustness is None or not plan.curves:
        raise ValueError("The page needs a plan with its robustness and its budget curve.")
    table, units, funded = plan.decision.table, plan.after.allocation, plan.robustness.funded
    relevant = (units > 0) | (plan.before.allocation > 0) | (funded >= 0.05)
    policies = np.array([i for i in np.lexsort((-funded, -units)) if relevant[i]], int)
    change = plan.after.targets - plan.before.targets
    free = np.array([plan.binding.get(j, False) is False for j in range(len(change))])
    targets = np.lexsort((-np.abs(change), ~plan.worse_off, free))[:MAX_ROWS]
    targets = targets[np.argsort(-change[targets], kind="stable")]
    policy_names = [_wrapped(table.policies[i]) for i in policies[:MAX_ROWS]]
    target_names = [_wrapped(table.targets[j]) for j in targets]

    upper = max(_heights(policy_names).sum(), 1.5)
    height = max(upper + 4.2, _heights(target_names).sum() + 1.2) + 1
    figure = Figure(figsize=(15, height), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(8, 7))  # pyright: ignore
    top, bottom = left.subfigures(2, 1, height_ratios=(height - 4.2, 3.2))
    bars, shares = top.subplots(1, 2, sharey=True)
    _allocation(bars, shares, plan, policies, policy_names)
    _targets(right.add_subplot(), plan, targets, target_names)
    _curve(bottom.add_subplot(), plan)
    heading = (
        f"Performance {plan.after.performance:.4f}, against {plan.before.performance:.4f} "
        f"{plan.before_in_words}. Spent {plan.spending_in_words}."
    )
    lines = [textwrap.shorten(heading, 170), *textwrap.wrap(plan.verdict[0], 170)]
    figure.suptitle(plain("\n".join(lines)), fontsize=11)
    return figure


def _allocation(
    bars: Axes, shares: Axes, plan: Plan, policies: np.ndarray, names: list[str]
) -> None:
    shown, rows = policies[: len(names)], _rows(bars, names)
    units, thickness = plan.after.allocation[shown], _LINE_HEIGHT
    bars.barh(rows, units, thickness, color=_PLAN, label="plan")
    if plan.decision.table.today is not None:
        bars.plot(plan.before.allocation[shown], rows, "k|", ms=11, label="today", clip_on=False)
        _legend(bars)
    bars.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    title = "What to fund" + _of(len(shown), len(policies)) if len(shown) else "Fund nothing"
    bars.set(title=title, xlabel="units", xlim=(0, (plan.decision.levels - 1) * 1.03))

    funded = plan.robustness.funded[shown] if plan.robustness else 0
    shares.barh(rows, funded, thickness, color=[_PLAN if count else _FAINT for count in units])
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    shares.tick_params(axis="y", length=0)
    shares.set(title="How robust each choice is", xlim=(0, 1))
    if (noise := plan.noise) is not None:
        shares.set_xlabel(
            f"funded in {noise.trials:,} trials with noise of\n{noise.score_noise:g} in scores "
            f"and {noise.weight_noise:g} in weights\n(grey: not in the plan)"
            + "\nThe trials do not heed the goals."
            * plan.has_goals
        )


def _targets(ax: Axes, plan: Plan, targets: np.ndarray, names: list[str]) -> None:
    rows, worse = _rows(ax, names), plan.worse_off[targets]
    before, after = plan.before.targets[targets], plan.after.targets[targets]
    ax.axvline(0.5, color="0.85", zorder=0)
    ax.hlines(rows, before, after, colors=[_WORSE if falls else _PLAN for falls in worse])
    ax.plot(before, rows, "o", color=_FAINT, mfc="white", label=plan.before_in_words)
    ax.plot(after[~worse], rows[~worse], "o", color=_PLAN, label="plan")
    if worse.any():
        ax.plot(after[worse], rows[worse], "<", color=_WORSE, label="worse off")
    _floors(ax, plan, targets, rows)
    title = "Each target" + _of(len(targets), len(plan.decision.table.targets))
    ax.set(title=title, xlabel="performance (0.5 is no effect)", xlim=(-0.02, 1.02))
    ax.grid(axis="y", color="0.93")
    ax.set_axisbelow(True)
    _legend(ax)


def _floors(ax: Axes, plan: Plan, targets: np.ndarray, rows: np.ndarray) -> None:
    row_of = {plan.decision.table.targets[j]: row for j, row in zip(targets, rows, strict=True)}
    shown = [floor for floor in floors(plan) if floor.target in row_of]
    kinds = {
        False: ("floor", "k", 1),
        True: ("floor that binds", _BINDING, 3),
        None: ("floor that may bind", _FAINT, 3),
    }
    for binds, (label, colour, width) in kinds.items():
        if marks := [
            (floor.floor, row_of[floor.target]) for floor in shown if floor.binds is binds
        ]:
            ax.plot(
                *np.transpose(marks), "|", color=colour, ms=13, mew=width, label=label, zorder=1
            )


def _curve(ax: Axes, plan: Plan) -> None:
    budget_curve(plan.curves[0], ax)
    height, measure = plan.after.performance, "performance"
    if plan.objective == "worst":
        height, measure = worst(plan, plan.after), "performance of the worst target"
    ax.plot(float(plan.after.spent[0]), height, "k*", ms=10, label="this plan")
    resource = plain(textwrap.shorten(plan.decision.resources[0], 60))
    title = "The best at each budget" + " that meets the goals" * plan.decision.host.has_goals
    ax.set(title=title, xlabel=f"budget ({resource})", ylabel=measure)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.legend(frameon=False, loc="lower right")


def _legend(ax: Axes) -> None:
    """Below the axis's label, where it can hide no row."""
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-30, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(frameon=False, ncols=3, columnspacing=0.8, handletextpad=0.3, **place)


def _of(shown: int, count: int) -> str:
    return f" ({shown} of {count:,})" if shown < count else ""


def _heights(names: Sequence[str]) -> np.ndarray:
    return np.array([(name.count("\n") + 1) * _LINE_HEIGHT + _ROW_GAP for name in names])


def _rows(ax: Axes, names: Sequence[str]) -> np.ndarray:
    """Label the rows from the top, each as tall as its name, and return their centres."""
    heights = _heights(names)
    centres = np.cumsum(heights) - heights / 2
    ax.set_yticks(centres, names, fontsize=8)
    ax.set_ylim(max(heights.sum(), 1), 0)
    return centres


def _wrapped(name: str) -> str:
    """On a few lines. A longer name loses its middle, since names often differ only at the end."""
    text = plain(name).replace(r"\$", "$")
    wide = sum(unicodedata.east_asian_width(char) in "WF" or char in "MW@" for char in text)
    width = int(_LINE_WIDTH * len(text) / (len(text) + wide))
    lines = textwrap.wrap(text, width)
    if len(lines) > _MAX_LINES:
        lines = [*lines[: _MAX_LINES - 1], "…" + text[1 - width :]]
    return plain("\n".join(lines))


def _fonts(text: str) -> tuple[list[str], list[str]]:
    """Matplotlib's font, then installed ones for what it lacks; and what none of them has."""
    families, missing = [], set(plain(text) + "a")
    entries = font_manager.fontManager.ttflist
    for entry in sorted(entries, key=lambda entry: (entry.name != "DejaVu Sans", entry.name)):
        if entry.name in families or entry.name.replace(" ", "").startswith(("Last", ".Last")):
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
