"""Do our intervals hold the true value as often as they say, and is `unseen_share` right?

Each study is repeated with many seeds. The truth is a far larger study, a known mean, or a listing.

    python experiments/benchmarks/intervals.py [precision] [sobol] [peaks]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from timing import table

import nklandscape_jax as nk

SEEDS = 300
COPIES = 4000
ANY_PROBLEM = nk.Problem([[1.0]], [1], budget=1)


def awkward(key, problem, start, copy):
    """Outputs that mislead a rule for stopping. Each copy has random numbers of its own."""
    chance, size = jax.random.uniform(jax.random.fold_in(key, copy.astype(jnp.int32)), (2,))
    return {
        "normal": jax.scipy.special.ndtri(size.clip(1e-7)),
        "exponential": -jnp.log1p(-size),
        "lognormal": jnp.exp(jax.scipy.special.ndtri(size.clip(1e-7))),
        "zero_in_9_of_10": jnp.where(chance < 0.1, -jnp.log1p(-size), 0),
        "zero_in_97_of_100": jnp.where(chance < 0.03, -jnp.log1p(-size), 0),
        "true_in_1_of_50": chance < 0.02,
    }


MEAN_AND_STD = {
    "normal": (0, 1),
    "exponential": (1, 1),
    "lognormal": (np.e**0.5, (np.e**2 - np.e) ** 0.5),
    "zero_in_9_of_10": (0.1, 0.19**0.5),
    "zero_in_97_of_100": (0.03, 0.0591**0.5),
    "true_in_1_of_50": (0.02, 0.14),
}


def coverage_of_performance():
    axes = {"budget": [50, 100, 200, 400], "mu_c": [0, 0.3, 0.6]}
    truth = nk.sweep(nk.Scenario(), axes, 200_000, seed=SEEDS, summary=True).performance_mean
    for precision in (0.005, 0.003, 0.0015):
        sweeps = [
            nk.sweep(nk.Scenario(), axes, seed=seed, precision=precision, progress=False)
            for seed in range(SEEDS)
        ]
        means = xr.concat([data.performance.mean("run") for data in sweeps], "seed")
        covered = abs(means - truth) <= precision
        worst = covered.mean("seed").min()
        yield [f"±{precision}", f"{covered.mean():.1%}", f"{worst:.1%}"]


def coverage_of_awkward_outputs(ideal_runs):
    for name, (mean, std) in MEAN_AND_STD.items():
        row = [name]
        for runs in ideal_runs:
            half_width = 1.96 * std / runs**0.5
            options = {"method": awkward, "precision": {name: half_width}, "summary": True}
            data = nk.sweep(ANY_PROBLEM, {"copy": range(COPIES)}, 10**5, **options, progress=False)
            covered = abs(data[f"{name}_mean"] - mean) <= half_width
            row.append(f"{covered.mean():.1%} in {data.runs_done.mean():,.0f} runs")
        yield row


def precision():
    table(["Precision", "Covered", "In the worst cell"], coverage_of_performance())
    ideal_runs = (50, 150, 300, 1500)
    header = ["Output", *(f"Where {runs} runs would be ideal" for runs in ideal_runs)]
    table(header, coverage_of_awkward_outputs(ideal_runs))


def sobol():
    scenario = nk.Scenario(n_policies=8, n_targets=5, mu_k=2)
    ranges = {"mu_c": (0.2, 0.4), "beta_c": (1, 8), "budget": (14, 20)}

    def indices(samples, runs, seed):
        found = nk.sensitivity(scenario, ranges, samples=samples, runs=runs, seed=seed)
        return found.sortby("parameter")

    truth = indices(1024, 2000, SEEDS)
    rows = []
    for samples, runs in ((64, 2), (256, 8), (64, 20), (32, 100)):
        found = xr.concat([indices(samples, runs, seed) for seed in range(100)], "seed")
        rows.append([str(samples), str(runs)])
        for name in ("total", "first_order"):
            covered = abs(found[name] - truth[name]) <= found[f"{name}_conf"]
            rows[-1].append(f"{covered.mean():.0%}")
    table(["Samples", "Runs", "Total covered", "First order covered"], rows)


def peaks():
    """After n starts, a peak with the share p of all starts is unseen with the chance (1 − p)ⁿ."""
    rows = []
    for seed in range(5):
        key = jax.random.key(seed)
        problem = nk.sample_problem(key, nk.Scenario(n_policies=7, n_targets=5, mu_k=2, budget=10))
        basins = nk.landscape(problem).peaks.counts
        shares = basins / basins.sum()
        truth = (shares * (1 - shares) ** 256).sum()
        found = nk.ensemble(key, problem, 400, method="peaks").unseen_share
        rows.append([str(len(shares)), *(f"{v:.3f}" for v in (truth, found.mean(), found.std()))])
    table(["Peaks", "True chance", "Mean estimate", "Its spread"], rows)


if __name__ == "__main__":
    STUDIES = {study.__name__: study for study in (precision, sobol, peaks)}
    for chosen in sys.argv[1:] or STUDIES:
        STUDIES[chosen]()
