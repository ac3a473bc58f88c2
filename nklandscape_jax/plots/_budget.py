"""The best performance at every budget."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis._budget_curve import BudgetCurve
from ..optimum._optimize import TOLERANCE
from ._style import PERFORMANCE_LABEL, axes_or_new


def budget_curve(curve: BudgetCurve, ax: Axes | None = None) -> Axes:
    """Draw the result of `nk.budget_curve`, with its knee. An unproven point is drawn as a range.

    Args:
        curve: The curve.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    budgets = curve.budgets
    found = curve.performance
    bound = curve.upper_bound
    ax.plot(budgets, found, marker=".", markersize=3, label="best found")
    unproven = bound - found > TOLERANCE
    if unproven.any():
        ax.fill_between(budgets, found, bound, alpha=0.25, linewidth=0, label="not ruled out")
        ax.vlines(budgets[unproven], found[unproven], bound[unproven], alpha=0.5, linewidth=0.8)
    at_knee = np.interp(curve.knee, budgets, found)
    ax.plot(curve.knee, at_knee, "o", color="C1", label=f"returns diminish from {curve.knee:,.12g}")
    ax.set(xlabel="budget", ylabel=PERFORMANCE_LABEL)
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return ax
