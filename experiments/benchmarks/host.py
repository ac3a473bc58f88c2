"""How many runs a second the host can take in, and in how much memory, if the device takes no time.

    python experiments/benchmarks/host.py --old FOLDER

FOLDER is a checkout of release f407799, as from `git worktree add FOLDER f407799`. In each release
the compiled programs are replaced by stored results, and everything else is real: cutting chunks,
summaries, the journal and the file. Each measurement has a process of its own.
"""

import argparse
import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


class Case(NamedTuple):
    shape: tuple[int, int]
    runs: int
    summary: bool
    to_file: bool


SPEEDS = {
    "10 cells of 2,000,000 runs, a summary to a file": Case((10, 1), 2_000_000, True, True),
    "10,000 cells of 100 runs, in memory": Case((100, 100), 100, False, False),
    "The same to a file": Case((100, 100), 100, False, True),
    "The same, a summary to a file": Case((100, 100), 100, True, True),
    "10,000 cells of 1,000 runs, a summary to a file": Case((100, 100), 1000, True, True),
}
SIDES = (500, 1000)


@contextlib.contextmanager
def instant_device(accelerator):
    """Chunks are cut as for an accelerator or a CPU, and every program returns at once."""
    import nklandscape_jax as nk

    rng, lanes = np.random.default_rng(0), 2**16
    stored = {
        "performance": rng.normal(0.8, 0.03, lanes).astype(np.float32),
        "spent": rng.integers(0, 300, lanes, np.int32),
        "steps": rng.integers(0, 200, lanes, np.int32),
        "converged": np.ones(lanes, bool),
    }
    if Path(nk.__file__).with_name("study").is_dir():  # the old release
        from nklandscape_jax.study import _chunks, _workers

        peaks = nk.Peak(**dict.fromkeys(nk.Peak._fields))
        peaks = peaks._replace(**{name: stored[name] for name in stored if name != "spent"})
        _chunks.call = lambda *_: (peaks, stored["spent"])
        _workers.is_wide = lambda _: accelerator
        yield
    else:
        from nklandscape_jax._jax._platform import compiling_for
        from nklandscape_jax.engine import _chunks

        _chunks._run = lambda *_: stored
        with compiling_for("accelerator" if accelerator else "cpu"):
            yield


def sweep(case, out):
    import nklandscape_jax as nk

    axes = {"budget": range(1, case.shape[0] + 1), "mu_c": np.arange(case.shape[1]) / 2000}
    out = out if case.to_file else None
    nk.sweep(nk.Scenario(), axes, case.runs, summary=case.summary, out=out, progress=False)


def measure(task, accelerator, folder):
    """The seconds of wall clock and of CPU that a task takes, and this process's peak memory."""
    import nklandscape_jax as nk

    case, out = Case(*task["case"]), Path(folder, "r.nc")
    with instant_device(accelerator):
        sweep(case._replace(shape=(2, 2), runs=3), Path(folder, f"{os.getpid()}.nc"))  # imports
        began = time.perf_counter(), time.process_time()
        if task.get("plot"):
            nk.plots.sweep(out).savefig(Path(folder, "r.png"))
        else:
            sweep(case, out)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "wall": time.perf_counter() - began[0],
        "cpu": time.process_time() - began[1],
        "bytes": peak if sys.platform == "darwin" else peak * 1024,
    }


def in_new_process(release, folder, options, **task):
    command = [sys.executable, __file__, "--task", json.dumps(task), "--chunks", options.chunks]
    env = os.environ | {"PYTHONPATH": str(release), "MPLBACKEND": "agg", "JAX_PLATFORMS": "cpu"}
    return json.loads(subprocess.check_output(command, env=env, cwd=folder))


def speeds(options):
    for name, case in SPEEDS.items():
        seconds = np.zeros((options.rounds, 2))
        for turn, i in np.ndindex(seconds.shape):  # they take turns, so that noise hits both
            with tempfile.TemporaryDirectory() as folder:
                found = in_new_process((options.old.resolve(), ROOT)[i], folder, options, case=case)
            seconds[turn, i] = found[options.clock]
        old, new = np.prod(case.shape) * case.runs / np.median(seconds, axis=0) / 1e6
        yield name, f"{old:.2g}", f"{new:.3g}", f"{np.median(seconds[:, 0] / seconds[:, 1]):.3g}"


def memories(options):
    for side in SIDES:
        case = Case((side, side), 100, True, True)
        steps = {
            "made": {"case": case},
            "run again": {"case": case},
            "grown by 10 values and 10 runs": {"case": Case((side + 10, side), 110, True, True)},
            "plotted": {"case": case, "plot": True},
        }
        with tempfile.TemporaryDirectory() as folder:
            for name, task in steps.items():
                found = in_new_process(ROOT, folder, options, **task)
                megabytes = Path(folder, "r.nc").stat().st_size / 1e6
                figures = f"{found['bytes'] / 1e9:.2f}", f"{found[options.clock]:.1f}"
                yield f"{side} x {side}, {name}", *figures, f"{megabytes:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--old", type=Path, help="without it, only memory is measured")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--chunks", choices=["accelerator", "cpu"], default="accelerator")
    parser.add_argument("--clock", choices=["wall", "cpu"], default="wall")
    parser.add_argument("--no-memory", action="store_true")
    parser.add_argument("--task", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.task:
        print(json.dumps(measure(options.task, options.chunks == "accelerator", Path.cwd())))
        return
    from timing import describe_machine, table

    describe_machine()
    if options.old:
        table(("Million runs a second", "f407799", "Now", "Ratio"), speeds(options))
    if not options.no_memory:
        table(("A summary of 100 runs a cell", "Peak GB", "Seconds", "File, MB"), memories(options))


if __name__ == "__main__":
    main()
