"""Figure 6: performance against budget, for three densities and three numbers of policies."""

import numpy as np
from common import cell, heights, new_figure, save

M, DENSITIES, POLICIES, BUDGETS = 50, (0.04, 0.1, 0.25), (30, 50, 70), range(0, 301, 10)
CELLS = [
    cell(n_targets=M, mu_k=density * M, n_policies=n, budget=budget)
    for density in DENSITIES
    for n in POLICIES
    for budget in BUDGETS
]


def panels():
    figure = new_figure(11, 4)
    axes = figure.subplots(1, 3, sharey=True)
    for ax, letter, density in zip(axes, "abc", DENSITIES, strict=True):
        ax.set(title=rf"({letter}) $\rho = {density}$", xlabel="budget, $B_T$")
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
    axes[0].set_ylabel("performance, $F$")
    return figure


def add(figure, performance, label="$N = {}$", linestyle="--", quartiles=True):
    """A median for each density and N, from the runs of `CELLS`."""
    runs = performance.reshape(len(DENSITIES), len(POLICIES), len(BUDGETS), -1)
    for ax, panel in zip(figure.axes, runs, strict=True):
        for i, (n, curve) in enumerate(zip(POLICIES, panel, strict=True)):
            low, median, high = np.quantile(curve, [0.25, 0.5, 0.75], axis=1)
            ax.plot(BUDGETS, median, color=f"C{i}", linestyle=linestyle, label=label.format(n))
            if quartiles:
                ax.fill_between(BUDGETS, low, high, color=f"C{i}", alpha=0.22, linewidth=0)
    figure.axes[-1].legend(frameon=False, loc="lower right", fontsize="small")


def draw(performance):
    figure = panels()
    add(figure, performance)
    note = f"$M = {M}$. Medians and quartiles of {performance.shape[1]} runs."
    figure.suptitle(note, size="medium")
    return figure


if __name__ == "__main__":
    save(draw(heights(CELLS)), "figure6")
