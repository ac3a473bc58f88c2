"""The best performance at every budget."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis._budget_curve import BudgetCurve
from ..optimum._results import TOLERANCE
from ._style import axes_or_new


def budget_curve(curve: BudgetCurve, ax: Axes | None = None) -> Axes:
    """Draw the result of `nk.budget_curve`, with its knee. An unproven point is drawn as a range.

    Args:
        curve: The curve.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    ax.plot(curve.budgets, curve.performance, marker=".", markersize=3, label="best found")
    if (unproven := curve.upper_bound - curve.performance > TOLERANCE).any():
        gap = (curve.performance, curve.upper_bound)
        ax.fill_between(curve.budgets, *gap, alpha=0.25, linewidth=0, label="not ruled out")
        ax.vlines(curve.budgets[unproven], gap[0][unproven], gap[1][unproven], alpha=0.5, lw=0.8)
    label = f"returns diminish from {curve.knee:,.12g}"
    height = np.interp(curve.knee, curve.budgets, curve.performance)
    ax.plot(curve.knee, height, "o", color="C1", label=label)
    ax.set(xlabel="budget", ylabel="performance, $F$")
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return ax
