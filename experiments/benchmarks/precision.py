"""What does a sweep to a precision cost, beyond its runs, and how many runs does it save?

It takes turns with a plain sweep of the same cells and as many runs in all, which is full speed.

    python experiments/benchmarks/precision.py [--rounds 5]
"""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np
from timing import describe_machine, interleaved, spread, table

import nklandscape_jax as nk

CAP = 5000
DEFAULT = nk.Scenario()
SMALL = nk.Scenario(n_policies=10, n_targets=6, mu_k=2)
GRID = {"budget": range(50, 401, 50), "mu_c": np.linspace(0, 0.6, 7)}
FINE = {"budget": np.linspace(4, 400, 100), "mu_c": np.linspace(0, 0.6, 100)}
FINE_AND_SMALL = FINE | {"budget": np.linspace(2, 40, 100)}
# The scenario, the axes, the precision, and whether it is a summary in a file.
CASES = {
    "56 cells to ±0.001": (DEFAULT, GRID, 0.001, False),
    "56 cells to ±0.003": (DEFAULT, GRID, 0.003, False),
    "56 cells of 10 policies, to ±0.005": (SMALL, GRID | {"budget": range(5, 41, 5)}, 0.005, False),
    "10,000 cells to ±0.005": (DEFAULT, FINE, 0.005, False),
    "10,000 cells of 10 policies, to ±0.01": (SMALL, FINE_AND_SMALL, 0.01, False),
    "The same, as a summary in a file": (SMALL, FINE_AND_SMALL, 0.01, True),
}


def sweep(scenario, axes, is_stored, runs, precision=None):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "r.nc") if is_stored else None
        options = {"precision": precision, "summary": is_stored, "out": out, "progress": False}
        return nk.sweep(scenario, axes, runs, **options)


def row(name, rounds):
    scenario, axes, precision, is_stored = CASES[name]
    job = functools.partial(sweep, scenario, axes, is_stored)
    done = job(CAP, precision).runs_done.values
    mean = round(done.mean())
    times = interleaved({"to": lambda: job(CAP, precision), "plain": lambda: job(mean)}, rounds)
    return [
        name,
        f"{done.min():,} to {done.max():,}",
        f"{done.max() / done.mean():.1f}",
        f"{np.median(times['to']):.2g}",
        spread(times["to"] / times["plain"] * mean / done.mean()),
    ]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args(arguments).rounds
    describe_machine()
    header = ["Sweep", "Runs a cell", "Times fewer runs", "Seconds", "Time over full speed"]
    table(header, (row(name, rounds) for name in CASES))


if __name__ == "__main__":
    main()
