"""Figure 1: a small signed, weighted network of policies and targets."""

from common import new_figure, save

import nklandscape_jax as nk

IMPACTS = [
    [0.9, 0.0, 0.0, 0.0],
    [0.4, 0.7, 0.0, 0.0],
    [-0.6, 0.0, 1.0, 0.0],
    [0.0, -0.9, 0.3, 0.6],
    [0.0, 0.0, -0.35, 0.8],
]


def draw():
    figure = new_figure(6, 4)
    nk.plots.network(nk.Problem(IMPACTS, [1] * 5, budget=12), figure.add_subplot())
    return figure


if __name__ == "__main__":
    save(draw(), "figure1")
