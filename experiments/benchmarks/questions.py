"""Time a researcher's own questions, over Numba's plain climb of default problems in the same run.

The rules of search are set against their NumPy versions.

    python experiments/benchmarks/questions.py [--runs 8192] [--rounds 5] [--only costs]

With JAX_NUM_CPU_DEVICES set to the number of cores, the keys of jit(vmap) are sharded among them.
"""

import argparse
import dataclasses
import functools

import jax
import numpy as np
from baselines import compiled, literal, rules
from timing import describe_machine, interleaved, spread, table

import nklandscape_jax as nk

KEY, SCENARIO = jax.random.key(0), nk.Scenario(budget=300)
BUDGETS = np.linspace(10, 400, 32).astype(int)
RULES = {"any_gain": (), "exchange": (), "departments": (5, 0.25)}


def own_draw(key):
    return nk.sample_problem(key, SCENARIO)


def with_costs(key):
    return dataclasses.replace(own_draw(key), costs=np.ones(100), budget=300)


def worst_target(key, problem, start):
    peak = nk.climb(problem, start)
    return {"worst": nk.target_performance(problem, peak.allocation).min()}


@jax.jit
@jax.vmap
def pipeline(key):
    problem = own_draw(key)
    return nk.climb(problem, nk.sample_start(key, problem)).performance


def on_every_device(function):
    if jax.device_count() == 1:
        return function
    rows = jax.sharding.PartitionSpec("runs")
    mesh = jax.sharding.Mesh(jax.devices(), "runs")
    return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows))


def cases(runs):
    """Each job of ours, and Numba's for the same problems."""
    ensemble = functools.partial(nk.ensemble, runs=runs, progress=False)
    sweep = functools.partial(nk.sweep, SCENARIO, progress=False)
    traced, keys = jax.jit(lambda key: ensemble(key, SCENARIO)), jax.random.split(KEY, runs)
    mapped = on_every_device(pipeline)
    jobs = {
        "ensemble": lambda: ensemble(KEY, SCENARIO),
        "own method": lambda: sweep({"budget": [300]}, runs, method=worst_target),
        "own draw": lambda: ensemble(KEY, own_draw),
        "jit(vmap)": lambda: mapped(keys),
        "jit(ensemble)": lambda: traced(KEY),
        "costs": lambda: ensemble(KEY, with_costs),
    }
    paired = {
        name: (job, lambda: compiled.ensemble(runs, 100, 30, 300)) for name, job in jobs.items()
    }
    paired["32 budgets"] = (
        lambda: sweep({"budget": BUDGETS}, runs // 8),
        lambda: [compiled.ensemble(runs // 8, 100, 30, int(budget)) for budget in BUDGETS],
    )
    return paired


def over_numba(name, ours, numba, rounds):
    jobs = {"ours": ours, "numba": numba}
    interleaved(jobs, 1)
    times = interleaved(jobs, rounds)
    return name, spread(times["numba"] / times["ours"])


def over_numpy(name, budget, runs, rounds):
    """NumPy is timed on its climbs alone, and we on the draws too."""
    rng, counts, few = np.random.default_rng(0), literal.count_table(100, budget), 20
    given = [(*literal.sample_problem(rng), literal.sample_start(rng, counts)) for _ in range(few)]
    scenario, rule = SCENARIO.replace(budget=budget), getattr(nk.rules, name)(*RULES[name])
    jobs = {
        "ours": lambda: nk.ensemble(KEY, scenario, runs, method=rule, progress=False),
        "numpy": lambda: [
            getattr(rules, name)(rng, c, w, x.copy(), budget, *RULES[name]) for c, w, x in given
        ],
    }
    interleaved(jobs, 1)
    times = interleaved(jobs, rounds)
    return spread(times["numpy"] / few / (times["ours"] / runs))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8192)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", help="names of rows")
    options = parser.parse_args(arguments)
    describe_machine()
    jobs = {n: job for n, job in cases(options.runs).items() if n in (options.only or [n])}
    table(("Job", "Over Numba"), (over_numba(n, *job, options.rounds) for n, job in jobs.items()))
    rows = (
        (name, *(over_numpy(name, b, options.runs // 8, options.rounds) for b in (300, 100)))
        for name in RULES
        if name in (options.only or RULES)
    )
    table(("Rule", "Over NumPy, budget 300", "Budget 100"), rows)


if __name__ == "__main__":
    main()
