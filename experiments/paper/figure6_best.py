"""Figure 6 with the best allocation beside the paper's climb, on the same problems."""

import figure6
import numpy as np
from common import heights, save, sweep


def draw(climbed, best):
    """The median of the optima lies between the medians of the best found and of its bound."""
    found, bound = best.performance.values, best.upper_bound.values
    doubt = (np.median(bound, axis=1) - np.median(found, axis=1)).max()
    figure = figure6.panels()
    figure6.add(figure, found, "$N = {}$, best found", "-", quartiles=False)
    figure6.add(figure, bound, "_bound", ":", quartiles=False)
    figure6.add(figure, climbed, "$N = {}$, the paper's climb")
    figure.suptitle(
        f"Medians of {found.shape[1]} runs, with the climb's quartiles. The proven upper bound "
        f"(dotted) is at most {np.ceil(doubt * 1e4) / 1e4:.4f} above the best found.",
        size="medium",
    )
    return figure


if __name__ == "__main__":
    best = sweep(figure6.CELLS, method="optimize")
    climbed = heights(figure6.CELLS)
    save(draw(climbed, best), "figure6_best")
    for name, runs in (("climb", climbed), ("best", best.performance.values)):
        medians = np.median(runs, axis=1).reshape(3, 3, -1)[..., figure6.BUDGETS.index(100)]
        print(f"{name}, N=70 less N=30 at B_T=100:", (medians[:, 2] - medians[:, 0]).round(3))
