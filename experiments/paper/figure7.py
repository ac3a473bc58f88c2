"""Figure 7: median performance over three pairs of parameters, at three budgets."""

import numpy as np
from common import cell, heights, new_figure, save

BUDGETS, POLICIES = (100, 150, 300), range(10, 101, 10)
# Each row: its cell at (x, y), the values and label of x, those of y, and what it holds fixed.
ROWS = {
    "a": (
        lambda n, mu_k: cell(n_policies=n, n_targets=50, mu_k=mu_k),
        (POLICIES, "policies, $N$"),
        (range(2, 21, 2), r"mean out-degree, $\mu_k$"),
        "$M = 50$",
    ),
    "b": (
        lambda n, m: cell(n_policies=n, n_targets=m, mu_k=m / 6),
        (POLICIES, "policies, $N$"),
        (range(12, 67, 6), "targets, $M$"),
        r"$\rho = 1/6$",
    ),
    "c": (
        lambda mu_c, beta_c: cell(mu_c=mu_c, beta_c=beta_c),
        ([i / 10 for i in range(10)], r"mean coefficient, $\mu_c$"),
        ((0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12, 20), r"coefficient scale, $\beta_c$"),
        "$N = 100$",
    ),
}
CELLS = [
    at(x, y) | {"budget": budget}
    for at, (xs, _), (ys, _), _ in ROWS.values()
    for budget in BUDGETS
    for y in ys
    for x in xs
]


def draw(performance):
    medians = np.median(performance, axis=1).reshape(len(ROWS), len(BUDGETS), 10, 10)
    figure = new_figure(11.5, 9.6)
    rows = zip(figure.subplots(3, 3, sharey="row"), medians, ROWS.items(), strict=True)
    for axes, maps, (letter, (_, (xs, x_label), (ys, y_label), fixed)) in rows:
        for i, (ax, values, budget) in enumerate(zip(axes, maps, BUDGETS, strict=True)):
            mesh = ax.pcolormesh(values, vmin=maps.min(), vmax=maps.max())
            y, x = np.unravel_index(values.argmax(), values.shape)
            ax.plot(x + 0.5, y + 0.5, "k*")
            ax.set_xticks(np.arange(10) + 0.5, [f"{v:g}" for v in xs], size="small")
            ax.set_yticks(np.arange(10) + 0.5, [f"{v:g}" for v in ys])
            ax.set(title=f"({letter}{i + 1}) $B_T = {budget}$, {fixed}", xlabel=x_label)
        axes[0].set_ylabel(y_label)
        figure.colorbar(mesh, ax=axes, label="median performance, $F$", pad=0.015)
    note = f"{performance.shape[1]} runs a cell. A star marks the highest cell of each panel."
    figure.suptitle(note, size="medium")
    return figure


if __name__ == "__main__":
    save(draw(heights(CELLS)), "figure7")
