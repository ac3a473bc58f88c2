"""Time reproduce.py, cold, against the Numba baseline on the cells of Figures 6 and 7.

    python experiments/benchmarks/figures.py

Each side runs in a fresh process with nothing compiled. The baseline only computes, while
reproduce.py also draws all seven figures. Run it on an idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PAPER = Path(__file__).resolve().parents[1] / "paper"


def baseline(cells, runs):
    """The seconds that Numba takes to compile, and then to run the cells."""
    from baselines import compiled

    begun = time.perf_counter()
    compiled.ensemble(1)
    ready = time.perf_counter()
    for cell in cells:
        n, m = cell.pop("n_policies"), cell.pop("n_targets")
        compiled.ensemble(runs, n, m, **cell)
    return ready - begun, time.perf_counter() - ready


def fresh_process(*arguments, given=None):
    """Its wall time and its output."""
    cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command, begun = [sys.executable, *arguments], time.perf_counter()
    done = subprocess.run(
        command, input=given, stdout=subprocess.PIPE, env=cold, text=True, check=True
    )
    return time.perf_counter() - begun, done.stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", action="store_true", help=argparse.SUPPRESS)
    if parser.parse_args().baseline:
        print(json.dumps(baseline(*json.load(sys.stdin))))
        return

    sys.path.append(str(PAPER))
    from common import RUNS  # not at the top, where the baseline would pay for importing JAX
    from reproduce import CELLS

    whole, output = fresh_process(__file__, "--baseline", given=json.dumps([CELLS, RUNS]))
    compiling, running = json.loads(output)
    with tempfile.TemporaryDirectory() as folder:
        ours, _ = fresh_process(PAPER / "reproduce.py", "--out", folder)
    print(f"{len(CELLS):,} cells of {RUNS} runs; Numba compiles for {compiling:.1f} s.\n")
    print("| Job | Seconds | reproduce.py's speed over it |\n|---|---|---|")
    for job, seconds in (
        ("reproduce.py, cold", ours),
        ("Numba, cold", whole),
        ("Numba, without its start and compile time", running),
    ):
        print(f"| {job} | {seconds:.1f} | {seconds / ours:.2f}× |")


if __name__ == "__main__":
    main()
