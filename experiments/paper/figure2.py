"""Figure 2: out-degrees as the package draws them, over their exact distribution."""

import jax
import numpy as np
from common import new_figure, save
from scipy import special

import nklandscape_jax as nk

M, POLICIES = 30, 20_000
PANELS = {
    r"(a) $\mu_k = 5$": [(5, beta, rf"$\beta_k = {beta}$") for beta in (2, 8, 80)],
    r"(b) $\beta_k = 15$": [(mu, 15, rf"$\mu_k = {mu}$") for mu in (2, 8, 15, 22, 29)],
}


def beta_binomial(k, n, a, b):
    """Its probabilities. scipy.stats has them too, but takes a second to import."""
    return special.binom(n, k) * special.beta(k + a, n - k + b) / special.beta(a, b)


def draw():
    figure = new_figure(10, 4)
    degrees = np.arange(1, M + 1)
    for ax, (title, curves) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        for i, (mu, beta, label) in enumerate(curves):
            scenario = nk.Scenario(n_policies=POLICIES, n_targets=M, mu_k=mu, beta_k=beta)
            drawn = np.asarray(nk.sample_problem(jax.random.key(i), scenario).links).sum(axis=0)
            exact = beta_binomial(degrees - 1, M - 1, beta * (mu - 1) / (M - mu), beta)
            ax.plot(degrees, exact, color=f"C{i}", label=label)
            ax.plot(degrees, np.bincount(drawn - 1, minlength=M) / POLICIES, f"C{i}.")
        ax.set(title=title, xlabel="out-degree, $K^{out}$", ylabel="probability")
        ax.legend(frameon=False, loc="upper center")
    figure.suptitle(f"$M = {M}$. Lines are exact; dots count {POLICIES:,} policies.", size="medium")
    return figure


if __name__ == "__main__":
    save(draw(), "figure2")
