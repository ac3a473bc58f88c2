"""Run by test_pipelines in a process of its own, since the number of devices is fixed at start."""

import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import nklandscape_jax as nk
from nklandscape_jax.engine import _workers

jax.config.update("jax_num_cpu_devices", 4)
scenario = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5, budget=10)
used, compute = set(), _workers.compute
_workers.compute = lambda chunk, device: used.add(device) or compute(chunk, device)
np.save(sys.argv[1], nk.sweep(scenario, {"budget": [4, 9]}, 500).performance)
assert len(used) == 4

jax.config.update("jax_disable_most_optimizations", True)  # the rest runs once, on tiny problems
rng = np.random.default_rng(0)
matrices = rng.uniform(-0.6, 1, (8, 5, 6)).astype(np.float32)
keys = jax.random.split(jax.random.key(0), 8)


def given_matrices(key, impacts):
    def height(impacts):
        problem = nk.Problem(impacts, np.ones(5), 10)
        peak = nk.climb(problem, nk.sample_start(key, problem))
        return peak.performance, peak.allocation

    slopes, allocation = jax.grad(height, has_aux=True)(impacts)
    return allocation, slopes, nk.performance(nk.sample_problem(key, scenario), allocation)


def own_draws(_, impacts):
    def draw(key):
        return nk.Problem(impacts * jax.random.uniform(key, impacts.shape), np.ones(5), 10)

    return nk.ensemble(jax.random.key(0), draw, 2, start="zero").performance


pipeline = jax.vmap(lambda *row: (*given_matrices(*row), own_draws(*row)))
expected = jax.jit(pipeline)(keys, matrices)
rows = PartitionSpec("runs")
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((4,), ("runs",), axis_types=(kind,))
    sharded = jax.device_put((keys, matrices), NamedSharding(mesh, rows))
    functions = [pipeline]
    if kind == AxisType.Auto:
        functions.append(jax.shard_map(pipeline, mesh=mesh, in_specs=rows, out_specs=rows))
    for function in functions:
        with jax.set_mesh(mesh):
            found = jax.jit(function)(*sharded)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
