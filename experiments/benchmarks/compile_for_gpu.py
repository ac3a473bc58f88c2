"""Compile the engine for an A100 on a machine with no GPU, and report its kernels and memory.

Nothing runs. It needs the `cuda` extra (6 GB), and exits with 1 if a check fails:

    JAX_PLATFORMS=cpu python experiments/compile_for_gpu.py
"""

import functools
import re
import sys

import jax
import numpy as np
from jax.experimental import topologies

import nklandscape_jax as nk
from nklandscape_jax.climbing._padding import padded
from nklandscape_jax.engine._programs import laws_program, on_one, runs_program
from nklandscape_jax.engine._run import Recipe
from nklandscape_jax.sampling._sample import numbers

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1555000000000 l2_cache_size: 41943040 device_memory_size: 42000000000
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 minor: 0 }
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 8 } device_description_str: "A100"
"""
RUNS, CELLS = 16384, 1024


def compile_for_a100(function, *examples):
    topology = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1")
    there = on_one(topology.devices[0])
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there), examples
    )
    return jax.jit(function).lower(*shapes).compile()


def sizes(text):
    return [
        np.prod([int(n) for n in dims.split(",")]) for dims in re.findall(r"\[([\d,]+)\]", text)
    ]


def climbing_loops(text, matrix_size):
    """For each loop of the climb: its trip count, and its kernels as (result, reads matrix)."""

    def body(name):
        return text[text.index(f"\n{name} ") :].split("\n}")[0]

    for line in re.findall(r".* while\(.*", text):
        if "find_peak" not in line:
            continue
        code = body(re.search(r"body=(%[\w.\-]+)", line)[1])
        trips = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
        kernels = []
        for result, rest in re.findall(r"%\S+ = (.*?) (?:fusion|custom-call|copy)\((.*)", code):
            called = re.search(r"calls=(%[\w.\-]+)", rest)
            inner = body(called[1]) if called else ""
            # Reading one column is a gather. Scoring makes a value for every cell, and sums them.
            cells = [x for x in inner.splitlines()[2:] if "parameter(" not in x]
            scores = " reduce(" in inner and matrix_size in sizes("".join(cells))
            kernels.append((result, scores))
        yield int(trips[1]) if trips else None, kernels


def main():
    scenario = nk.Scenario()
    shape = padded(scenario.n_targets, scenario.n_policies)
    matrix_size = RUNS * shape[0] * shape[1]
    cells = jax.tree.map(lambda v: np.full(CELLS, v, np.float32), numbers(scenario))
    laws = functools.partial(laws_program, scenario.levels, True)
    compile_for_a100(laws, cells, np.int32(0))
    lanes = np.zeros(RUNS, np.int32)
    args = (jax.random.key(0), jax.eval_shape(laws, cells, 0), None, lanes, lanes, np.int32(0))

    def engine(method):
        recipe = Recipe(shape, scenario.levels, "uniform", method)
        compiled = compile_for_a100(functools.partial(runs_program, recipe, True), *args)
        memory = compiled.memory_analysis().temp_size_in_bytes
        print(f"{method}: {memory / 1e6:,.0f} MB for {RUNS:,} runs")
        return compiled.as_text()

    print(f"JAX {jax.__version__}; M x N padded to {shape}")
    loops = list(climbing_loops(engine("climb"), matrix_size))
    engine("optimize")
    steps = [(trips, kernels) for trips, kernels in loops if any(s for _, s in kernels)]
    for trips, kernels in steps:
        print(f"\nA block of {trips} steps, each of {len(kernels)} kernels:")
        for result, scores in kernels:
            print("  ", re.sub(r"\{[\d,]*\}", "", result), "<- all neighbour scores" * scores)
    checks = {
        "one loop for each of the two formulas": len(steps) == 2,
        "all neighbour scores in one kernel": all(sum(s for _, s in k) == 1 for _, k in steps),
        "no runs x M x N temporary in a loop": all(
            max(sizes(result), default=0) < matrix_size for _, k in loops for result, _ in k
        ),
        "at most one return to the host in 8 steps": all((trips or 0) >= 8 for trips, _ in steps),
    }
    print()
    for claim, holds in checks.items():
        print("yes" if holds else "NO ", claim)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
