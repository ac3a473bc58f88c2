"""Figure 5: a whole landscape, with one climb to a local peak and one to the global peak."""

import itertools

import jax
import numpy as np
from common import new_figure, save

import nklandscape_jax as nk

SCENARIO = nk.Scenario(n_policies=3, budget=9.5)


def example():
    """The first random problem whose best allocation the budget limits, as in the paper, and
    which has a second peak. Each start is the cheapest allocation in a peak's basin but zero."""
    for seed in itertools.count():
        problem = nk.sample_problem(jax.random.key(seed), SCENARIO)
        whole = nk.landscape(problem)
        if whole.performance.argmax() == len(whole.performance) - 1 and len(whole.peaks.counts) > 1:
            break
    cost = whole.allocations.sum(axis=1)
    shortfall = whole.peaks.performance[0] - whole.peaks.performance
    local = (whole.peaks.counts * shortfall).argmax()  # the peak that misleads the most
    rows = [np.where((whole.basin == p) & (cost > 0), cost, np.inf).argmin() for p in (local, 0)]
    return problem, whole.allocations[rows]


def draw():
    problem, starts = example()
    figure = new_figure(8, 7.6)
    ax = nk.plots.landscape(problem, figure.add_subplot(), starts=starts)
    ax.set_title("$N = 3$, $M = 30$, $B_T = 9.5$. Each dot shows $x_1 x_2 x_3$.", size="medium")
    return figure


if __name__ == "__main__":
    save(draw(), "figure5")
