"""How time and memory grow, how long a first result takes, and how near a step is to the limit.

    python experiments/benchmarks/scaling.py

Each measurement has a process of its own, whose peak resident memory is read on Linux.
"""

import os
import subprocess
import sys
import tempfile

import jax
import numba
import numpy as np
from timing import describe_machine, interleaved, seconds, table

import nklandscape_jax as nk

CHILD = """
import time, jax, nklandscape_jax as nk
def job(runs): return {job}
job(2)
began = time.perf_counter()
job({runs})
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
print((time.perf_counter() - began) / {runs}, int(peak) * 1024)
"""


def measure(job, runs):
    code = CHILD.format(job=job, runs=runs)
    return np.array(subprocess.check_output([sys.executable, "-c", code]).split(), float)


def growth():
    ensemble = "nk.ensemble(jax.random.key(0), nk.Scenario({}), runs, progress=False)"
    summary = "nk.sweep(nk.Scenario(), {'budget': [300]}, runs, summary=True, progress=False)"
    cases = [("defaults", ensemble.format(""), runs) for runs in (10**4, 10**5, 10**6)]
    cases += [("defaults, summary", summary, runs) for runs in (10**6, 10**7)]
    for n, m in ((300, 30), (1000, 30), (100, 90), (100, 300), (1000, 300)):
        job = ensemble.format(f"n_policies={n}, n_targets={m}, density=1/6")
        cases.append((f"N={n}, M={m}", job, 10**8 // (n * m)))
    first = None
    for name, job, runs in cases:
        each, memory = measure(job, runs)
        first = first or each
        yield name, f"{runs:,}", f"{each / first:.3g}", f"{memory / 1e6:,.0f} MB"


def first_results():
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        for line in ("--help", "ensemble", "ensemble --method optimize"):
            command = [sys.executable, "-m", "nklandscape_jax", *line.split()]

            def job(command=command):
                subprocess.run(command, env=env, check=True, capture_output=True)

            yield f"`nklandscape {line}`", *(f"{seconds(job):.1f} s" for _ in range(2))


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def bare_scores(tau, t, repeats):
    """Only the arithmetic of scoring every neighbour, in cache, vectorised, on all cores."""
    sums, one = np.zeros((len(tau), 2, tau.shape[2]), np.float32), np.float32(1)
    for core in numba.prange(len(tau)):
        odd, even = np.zeros_like(tau[core, 0]), np.zeros_like(tau[core, 0])
        for _ in range(repeats):
            for j in range(len(t)):
                row, tj = tau[core, j], t[j]
                for i in range(len(row)):
                    a = tj * row[i]
                    q = (one - tj * tj) * row[i] / (one - a * a)
                    odd[i] += q
                    even[i] += q * a
        sums[core, 0], sums[core, 1] = odd, even
    return sums


def step_against_limit():
    rng, cores, repeats, runs = np.random.default_rng(0), numba.get_num_threads(), 500_000, 20_000
    tau, t = rng.random((cores, 30, 128), np.float32) / 20, rng.random(30, np.float32)
    scenario = nk.Scenario(n_policies=128)
    jobs = {
        "bare": lambda: bare_scores(tau, t, repeats),
        "ours": lambda: nk.ensemble(jax.random.key(0), scenario, runs, progress=False).steps,
    }
    interleaved(jobs, 1)
    times = interleaved(jobs, 5)
    ours, bare = times["ours"] / int(jobs["ours"]().sum()), times["bare"] / (cores * repeats)
    print(f"A step at N=128, draws included, takes {np.median(ours / bare):.2f} of a bare scoring.")


if __name__ == "__main__":
    describe_machine()
    table(("Command", "Cold", "Cached"), first_results())
    step_against_limit()
    table(("Case", "Runs", "Time a run, over the first row's", "Peak memory"), growth())
