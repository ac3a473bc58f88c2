"""Measure the paper's claims, and write their verdicts into docs/reproduction.md."""

import argparse
import itertools
from pathlib import Path

import jax
import numpy as np
from common import PAPER, ROOT, cell, mean_indegree, sweep
from comparisons import at, compared
from verdicts import ABOVE, BELOW, SMALL, Claim, Effect, bootstrap, tables

import nklandscape_jax as nk

RUNS, SEED = 400, 1  # the figures use seed 0, so these are other problems
BEGIN, END = "<!-- A script writes from here -->", "<!-- to here -->"


def mean_rise(runs):
    return (runs[1] - runs[0]).mean(axis=-1)


def skewness(moments):
    first, second, third = moments.mean(axis=-1)
    return (third - 3 * first * second + 2 * first**3) / (second - first**2) ** 1.5


def in_degrees(runs, seed, model=PAPER):
    """No assumption changes the links, so this is the same in every model."""
    keys, cases = jax.random.split(jax.random.key(seed), runs), {}
    for n, density in itertools.product((30, 100), (0.04, 0.25)):
        scenario = nk.Scenario(**at(density, n))
        links = jax.vmap(nk.sample_problem, (0, None))(keys, scenario).links
        degrees = np.asarray(links).sum(axis=2)
        moments = [(degrees**power).mean(axis=1) for power in (1, 2, 3)]
        cases[f"N={n}, ρ={density}"] = bootstrap(skewness, moments)
    yield Claim("In-degrees are near normal", "Their skewness", (-0.5, 0.5), cases)


def influence(_, seed, model=PAPER):
    """The intervals add two of SALib's, which is on the safe side."""
    wide = {"budget": (50, 400), "n_policies": (20, 100), "density": (0.04, 0.4)}
    middle = np.mean(wide["n_policies"]) * np.mean(wide["density"])
    scenario = nk.Scenario(**model.parameters(indegree=middle))
    options = {"samples": 2048, "runs": 5, "seed": seed, "method": model.method()}
    indices = {
        f"μc={low}…{high}": nk.sensitivity(scenario, wide | {"mu_c": (low, high)}, **options)
        for low, high in ((0.05, 0.6), (0.25, 0.45))
    }

    def lead(found, first, second):
        pair = found.sel(parameter=[first, second])
        value, error = -np.diff(pair.total).item(), pair.total_conf.sum().item()
        return Effect(value, value - error, value + error)

    cases = {label: lead(found, "budget", "mu_c") for label, found in indices.items()}
    yield Claim(
        "B_T has more influence than μc", "Total Sobol index of B_T less that of μc", ABOVE, cases
    )
    cases = {
        f"{label}, against {symbol}": lead(found, "mu_c", name)
        for label, found in indices.items()
        for symbol, name in (("N", "n_policies"), ("ρ", "density"))
    }
    yield Claim(
        "μc has more influence than N and ρ",
        "Total Sobol index of μc less the other's",
        ABOVE,
        cases,
    )


def deadlock(runs, seed, model=PAPER):
    sizes, rules = (12, 30, 90), {"ρ=1/6": lambda m: m / 6, "μk=5": lambda m: 5}
    series = ([cell(n_targets=m, mu_k=reach(m)) for m in sizes] for reach in rules.values())
    cells = [c for one in series for c in model.comparable(one)]
    steps = sweep(cells, runs, seed=seed, method=model.method("pareto")).steps.values
    cases = {
        f"{label}, M={sizes[i]}→{sizes[i + 1]}": bootstrap(mean_rise, rows[i : i + 2])
        for label, rows in zip(rules, np.split(steps, len(rules)), strict=True)
        for i in range(len(sizes) - 1)
    }
    yield Claim(
        "The Pareto rule jams sooner as M grows", "Change in the mean number of steps", BELOW, cases
    )


def dips_and_gains(keys, scenario, from_zero, model):
    """For each run: whether a target fell below its start and ended above it, and F at the peak
    less F where the Pareto rule stops."""

    def run(key):
        problem = model.problem(jax.random.fold_in(key, 1), nk.sample_problem(key, scenario))
        start = nk.sample_start(key, problem) * (not from_zero)
        path = nk.trajectory(problem, start)
        change = path.targets - path.targets[0]
        dipped = ((change.min(axis=0) < -1e-3) & (change[-1] > 0)).any()
        return dipped, path.performance[-1] - nk.climb(problem, start, rule="pareto").performance

    return jax.lax.map(run, keys)


def dips(runs, seed, model=PAPER):
    keys = jax.random.split(jax.random.key(seed), runs)
    scenario = nk.Scenario(**model.parameters(mean_indegree([cell()])))
    found = {
        f"B_T={b}, {start} start": dips_and_gains(
            keys, scenario.replace(budget=b), start == "zero", model
        )
        for b, start in itertools.product((100, 300), ("uniform", "zero"))
    }
    shares, gains = (
        {case: bootstrap(lambda a: a[0].mean(axis=-1), [pair[i]]) for case, pair in found.items()}
        for i in (0, 1)
    )
    measure = "Share of climbs in which a target falls 0.001 below its start, then ends above it"
    yield Claim("Single targets often dip on the way up", measure, (0.5, np.inf), shares)
    measure = "Mean F at the peak less F where the Pareto rule stops"
    yield Claim("Letting targets fall is needed to get high", measure, (SMALL, np.inf), gains)


def with_tables(page, text):
    before, begin, rest = page.partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise SystemExit(f"The page needs a line {BEGIN} and, after it, a line {END}.")
    return f"{before}{begin}\n\n{text}\n\n{end}{after}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "reproduction.md")
    page = parser.parse_args().page
    parts = (compared, in_degrees, influence, deadlock, dips)
    text = tables([claim for part in parts for claim in part(RUNS, SEED)])
    print(text)
    page.write_text(with_tables(page.read_text("utf-8"), text), "utf-8")


if __name__ == "__main__":
    main()
