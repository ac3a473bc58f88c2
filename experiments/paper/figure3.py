"""Figure 3: link coefficients as the package draws them, over their exact density."""

import jax
import numpy as np
from common import new_figure, save
from figure2 import POLICIES, M
from scipy import special

import nklandscape_jax as nk

PANELS = {r"(a) $\mu_c = 1/3$": 1 / 3, r"(b) $\mu_c = 0$": 0}
SCALES = (0.5, 1, 2, 5, 15)


def beta_density(u, a, b):
    return u ** (a - 1) * (1 - u) ** (b - 1) / special.beta(a, b)


def draw():
    figure = new_figure(10, 4)
    c, edges = np.linspace(-0.998, 0.998, 500), np.linspace(-1, 1, 41)
    for ax, (title, mu) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
        for i, beta in enumerate(SCALES):
            scenario = nk.Scenario(n_policies=POLICIES, n_targets=M, mu_c=mu, beta_c=beta)
            problem = nk.sample_problem(jax.random.key(i), scenario)
            drawn = np.asarray(problem.impacts)[np.asarray(problem.links)]
            exact = beta_density((c + 1) / 2, beta * (1 + mu) / (1 - mu), beta) / 2
            ax.plot(c, exact, color=f"C{i}", label=rf"$\beta_c = {beta}$")
            ax.plot(edges[1:] - 0.025, np.histogram(drawn, edges, density=True)[0], f"C{i}.")
        ax.set(title=title, xlabel="coefficient, $c$", ylim=(0, 3.3))
    figure.axes[0].set_ylabel("probability density")
    figure.axes[0].legend(frameon=False, loc="upper left")
    note = f"Lines are exact; dots are histograms of the links of {POLICIES:,} policies."
    figure.suptitle(note, size="medium")
    return figure


if __name__ == "__main__":
    save(draw(), "figure3")
