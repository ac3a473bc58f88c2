"""The best performance at every budget."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis._budget_curve import BudgetCurve
from ._style import axes_or_new


def budget_curve(curve: BudgetCurve, ax: Axes | None = None) -> Axes:
    """Draw the result of `nk.budget_curve`, with any gap to its bound and the knee."""
    ax = axes_or_new(ax)
    ax.plot(curve.budgets, curve.performance, marker=".", markersize=3, label="best found")
    if np.max(curve.upper_bound - curve.performance) > 0.005 * np.ptp(curve.upper_bound):
        gap = (curve.performance, curve.upper_bound)
        ax.fill_between(curve.budgets, *gap, alpha=0.25, linewidth=0, label="not ruled out")
    label = f"returns diminish from {curve.knee:,.12g}"
    height = np.interp(curve.knee, curve.budgets, curve.performance)
    ax.plot(curve.knee, height, "o", color="C1", label=label)
    ax.set(xlabel="budget", ylabel="performance, $F$")
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return ax
