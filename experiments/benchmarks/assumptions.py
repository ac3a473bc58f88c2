"""Time the wider model and an own fitness, beside the paper's model and Numba's plain climb.

    python experiments/benchmarks/assumptions.py [--runs 8192] [--rounds 7] [--only aversion]

Each job is a whole ensemble of the default size. It is set against the paper's model when that is
drawn in the same way, at an η that gives signals about as large.
"""

import argparse
import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from baselines import compiled
from timing import describe_machine, interleaved, spread, table

import nklandscape_jax as nk

KEY, PAPER = jax.random.key(0), nk.Scenario(budget=300)
INDEGREE = 100 * 5 / 30
RNG = np.random.default_rng(0)
KNOCK_ON = np.float32(RNG.uniform(-0.2, 0.3, (30, 30)) * (RNG.random((30, 30)) < 0.1))


def plain_draw(key):
    return nk.sample_problem(key, PAPER)


def with_knock_on(key):
    return dataclasses.replace(plain_draw(key), knock_on=KNOCK_ON)


def as_a_product(problem, x, signal):
    return (0.5 + 0.5 * jnp.tanh(signal)) @ problem.weights / problem.weights.sum()


def as_a_sum(problem, x, signal):
    return jnp.sum(problem.weights * (0.5 + 0.5 * jnp.tanh(signal))) / problem.weights.sum()


def as_an_average(problem, x, signal):
    return jnp.average(0.5 + 0.5 * jnp.tanh(signal), weights=problem.weights)


def climbing(fitness):
    return lambda key, problem, start: nk.climb(problem, start, fitness=fitness)


# The source and the method of each job, and the source of the paper's model that it is set against.
JOBS = {
    "status_quo 0.2": (PAPER.replace(status_quo=0.2), "climb", PAPER),
    "dilution 0.5": (PAPER.replace(dilution=0.5, eta=3 / INDEGREE**0.5), "climb", PAPER),
    "dilution 0": (PAPER.replace(dilution=0, eta=3 / INDEGREE), "climb", PAPER),
    "dilution 0, η as it was": (PAPER.replace(dilution=0), "climb", PAPER),
    "knock_on": (with_knock_on, "climb", plain_draw),
    **{f"aversion {a}": (PAPER.replace(aversion=a), "climb", PAPER) for a in (1, 5, 20, 50)},
    "fitness, as a product": (PAPER, climbing(as_a_product), PAPER),
    "fitness, as a sum": (PAPER, climbing(as_a_sum), PAPER),
    "fitness, as an average": (PAPER, climbing(as_an_average), PAPER),
}


def compare(name, runs, rounds):
    source, method, papers = JOBS[name]
    ensemble = functools.partial(nk.ensemble, KEY, runs=runs, progress=False)
    jobs = {
        "ours": lambda: ensemble(source, method=method),
        "paper": lambda: ensemble(papers),
        "numba": lambda: compiled.ensemble(runs, 100, 30, 300),
    }
    interleaved(jobs, 1)
    times = interleaved(jobs, rounds)
    steps = " and ".join(f"{jobs[job]().steps.mean():.0f}" for job in ("ours", "paper"))
    return name, *(spread(times[other] / times["ours"]) for other in ("numba", "paper")), steps


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8192)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="+", default=[""], help="beginnings of names of rows")
    options = parser.parse_args(arguments)
    describe_machine()
    names = [name for name in JOBS if name.startswith(tuple(options.only))]
    header = "With", "Over Numba", "Over the paper's model", "Steps, and the paper's"
    table(header, (compare(name, options.runs, options.rounds) for name in names))


if __name__ == "__main__":
    main()
