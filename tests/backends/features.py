"""Try every function under every feature of JAX, on two simulated devices.

    python tests/backends/features.py [--only TEXT] [--functions NAME ...]   print the outcomes
    python tests/backends/features.py --check [--few]             fail if the docs' table differs
    python tests/backends/features.py --lowest OTHER/bin/python   rewrite that table

A function works under a feature if it gives what a plain call gives. This is a script, and not a
file of pytest's, since the number of devices is fixed when JAX starts.
"""

import argparse
import concurrent.futures
import contextlib
import dataclasses
import functools
import gc
import json
import subprocess
import sys
import time
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax.experimental import checkify
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import nklandscape_jax as nk
from nklandscape_jax.backends._interface import compiling_for
from nklandscape_jax.backends.cpu import Cpu

PAGE = Path(__file__).parents[2] / "docs" / "pipelines.md"
LOWEST = "0.7.2"
BATCH = 2
ROWS = PartitionSpec("runs")


class Inputs(NamedTuple):
    key: jax.Array
    scenario: nk.Scenario
    problem: nk.Problem
    start: jax.Array


def inputs(seed=0):
    impacts = np.random.default_rng(seed).uniform(-0.3, 0.5, (3, 4))
    impacts[0, 1] = 0
    return Inputs(
        key=jax.random.key(seed),
        scenario=nk.Scenario(n_policies=4, n_targets=3, levels=3, mu_k=2, budget=4 + seed),
        problem=nk.Problem(impacts, [1, 2, 3], 5.5, levels=3, costs=[1, 1.5, 0.5, 2]),
        start=jax.device_put(np.array([seed, 1, 0, 0], np.int32)),
    )


# The functions


def own_draw(key):
    impacts = jax.random.uniform(key, (3, 4), jnp.float32) - 0.3
    return nk.Problem(impacts, np.ones(3), 4, levels=3)


def own_method(key, problem, start):
    noise = jax.random.uniform(key, (), jnp.float32)
    return {"performance": nk.performance(problem, start), "noise": noise}


def wander(key, problem, x, memory):
    own_key, taken = memory
    own_key, spent = jax.random.split(own_key)
    noise = sum(jax.random.uniform(k, x.shape, jnp.float32) for k in (key, spent))
    return x.at[noise.argmax()].set(0), (own_key, taken + 1), taken == 1


def by_rule(rule):
    return lambda i: nk.climb(i.problem, i.start, rule=rule(), key=i.key)


def by_a_closure(i):
    """The rule reads a value of the caller's, which may be traced."""

    def greedy(key, problem, x):
        up = nk.gains(problem, x)[0]
        return jnp.where(up.max() > 0.001 * i.problem.eta, x.at[up.argmax()].add(1), x)

    return nk.climb(i.problem, i.start, rule=greedy)


def of_a_closure(i):
    def draw(key):
        noise = jax.random.uniform(key, (3, 4), jnp.float32).astype(i.problem.impacts.dtype)
        return nk.Problem(i.problem.impacts * noise, np.ones(3), 4, levels=3)

    return nk.ensemble(i.key, draw, 2, start="zero")


@jax.jit
def widened(i):
    return dataclasses.replace(
        i.problem,
        status_quo=jnp.array([0.2, 0.5, 0.7], i.problem.eta.dtype),
        dilution=i.problem.eta / 4,
        aversion=i.problem.eta - 2,
        knock_on=i.problem.impacts[:, :3] / 2,
    )


def own_fitness(problem, x, signal):
    return jnp.mean(jnp.tanh(signal + 0.05 * (x[0] * x[1]).astype(signal.dtype)))


def values(data):
    return {name: data[name].values for name in data if name != "settings_id"}


def swept(source, axes, **options):
    return values(nk.sweep(source, axes, 3, progress=False, **options))


# By the heading of their column, and then by the name that the table gives an exception.
FUNCTIONS = {
    "Draws": {
        "sample_problem": lambda i: nk.sample_problem(i.key, i.scenario),
        "sample_start": lambda i: nk.sample_start(i.key, i.problem),
    },
    "Measures": {
        "performance": lambda i: nk.performance(i.problem, i.start),
        "target_performance": lambda i: nk.target_performance(i.problem, i.start),
        "gains": lambda i: nk.gains(i.problem, i.start),
        "averse gains": lambda i: nk.gains(widened(i), i.start),
        "own gains": lambda i: nk.gains(i.problem, i.start, fitness=own_fitness),
    },
    "Climbs": {
        "climb": lambda i: nk.climb(i.problem, i.start),
        "trajectory": lambda i: nk.trajectory(i.problem, i.start, max_steps=8, rule="pareto"),
        "a wider climb": lambda i: nk.climb(widened(i), i.start),
        "a fitness": lambda i: nk.climb(i.problem, i.start, fitness=own_fitness),
    },
    "Rules": {
        "any_gain": by_rule(nk.rules.any_gain),
        "exchange": by_rule(nk.rules.exchange),
        "departments": by_rule(lambda: nk.rules.departments(2, 0.5)),
        "Rule": by_rule(lambda: nk.rules.Rule(lambda _, x: (jax.random.key(x[1]), 0), wander)),
        "a closure": by_a_closure,
    },
    "Optimum": {
        "optimize": lambda i: nk.optimize(i.problem)._replace(upper_bound=None),
        "a wider optimum": lambda i: nk.optimize(widened(i))._replace(upper_bound=None),
    },
    "Ensembles": {
        "a scenario's": lambda i: nk.ensemble(i.key, i.scenario, 2),
        "your own": lambda i: nk.ensemble(i.key, own_draw, 2, method=own_method),
        "a closure's": of_a_closure,
        "peaks": lambda i: nk.ensemble(i.key, i.scenario, 2, method="peaks"),
    },
    "Sweeps": {
        "sweep": lambda i: swept(i.scenario, {"mu_c": [0.1, 0.3]}),
        "a problem's": lambda i: swept(i.problem, {"budget": [3, 4]}, method=own_method),
        "sensitivity": lambda i: values(
            nk.sensitivity(i.scenario, {"mu_c": (0, 0.5), "eta": (1, 3)}, samples=8, runs=2)
        ),
    },
    "The rest": {
        "solve": lambda i: nk.solve(i.problem, floors=0.3).allocation,
        "least_budget": lambda i: nk.least_budget(i.problem, 0.5).allocation,
        "alternatives": lambda i: nk.alternatives(i.problem, 1, within=0.2).performance,
        "replacement_costs": lambda i: nk.replacement_costs(i.problem),
        "budget_curve": lambda i: nk.budget_curve(i.problem, [2, 4]).performance,
        "robustness": lambda i: vars_of(nk.robustness(i.key, i.problem, i.start, runs=2)),
        "schedule": lambda i: nk.schedule(i.problem, i.start, [1, 0, 2, 1]).performance,
        "landscape": lambda i: nk.landscape(i.problem).peaks.performance,
        "find_peaks": lambda i: nk.find_peaks(i.key, i.problem, 4).performance,
    },
}
ON_THE_HOST = FUNCTIONS["Sweeps"] | FUNCTIONS["The rest"]
# A third of the work, which reaches each way in which a function is batched, traced or run.
FEW = ["sample_problem", "gains", "climb", "Rule", "a closure", "your own", "sweep", "find_peaks"]


def vars_of(result):
    return result._asdict() if isinstance(result, tuple) else vars(result)


@functools.cache
def plain(function, seed=0):
    return jax.device_get(function(inputs(seed)))


def agree(found, expected):
    found, expected = (jax.tree.leaves(jax.device_get(tree)) for tree in (found, expected))
    assert len(found) == len(expected)
    for ours, theirs in zip(found, expected, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), atol=2e-5)


def stacked(trees):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def batch():
    return stacked([inputs(seed) for seed in range(BATCH)])


def agree_in_each_row(found, function):
    agree(found, stacked([plain(function, seed) for seed in range(BATCH)]))


# Transformations


def on_the_cpu_alone(trial):
    """Trace one backend, which halves the time. Sharding, export and the checks trace them all."""

    def quicker(function):
        with compiling_for("cpu"):
            trial(function)

    return quicker


def under_jit_and_vmap(function):
    agree_in_each_row(jax.jit(jax.vmap(function))(batch()), function)


def under_scan(function):
    _, found = jax.lax.scan(lambda _, row: (None, function(row)), None, batch())
    agree_in_each_row(found, function)


def height(function, nudge):
    """One number from a function's results, which changes smoothly as its inputs are nudged."""
    key, scenario, problem, start = inputs()
    scenario = scenario.replace(eta=3 + nudge, mu_c=0.3 + nudge)
    problem = dataclasses.replace(problem, impacts=problem.impacts * (1 + nudge))
    results = function(Inputs(key, scenario, problem, start))
    total = 0.0
    for leaf in jax.tree.leaves(results):
        if jnp.issubdtype(leaf.dtype, jnp.floating):
            total += jnp.where(jnp.isfinite(leaf), leaf, 0).sum()
    return jnp.float32(total)


def differentiated(derivative):
    def trial(function):
        at = functools.partial(height, function)
        found = jax.jit(derivative(at))(0.0)
        np.testing.assert_allclose(found, (at(0.004) - at(-0.004)) / 0.008, rtol=0.02, atol=1e-3)

    return trial


def under_checkify(function):
    error, found = jax.jit(checkify.checkify(function))(inputs())
    error.throw()
    agree(found, plain(function))


def two_devices(kind):
    return jax.make_mesh((2,), ("runs",), axis_types=(kind,))


def sharded(kind, spread=lambda function, mesh: function):
    """A batch that is spread over the devices, which must then have nothing to tell each other."""

    def trial(function):
        mesh = two_devices(kind)
        rows = jax.device_put(batch(), NamedSharding(mesh, ROWS))
        with jax.set_mesh(mesh) if kind == AxisType.Explicit else contextlib.nullcontext():
            program = jax.jit(spread(jax.vmap(function), mesh)).lower(rows).compile()
            found = program(rows)
        agree_in_each_row(found, function)
        for message in ("all-reduce", "all-gather", "all-to-all", "collective-permute"):
            assert f" {message}(" not in program.as_text(), message

    return trial


def by_shard_map(function, mesh):
    return jax.shard_map(function, mesh=mesh, in_specs=ROWS, out_specs=ROWS)


def exported_and_stored(function):
    def of_fields(*fields):
        return function(Inputs(*fields))

    rows = batch()
    (size,) = jax.export.symbolic_shape("size")
    likes = jax.tree.map(lambda a: jax.ShapeDtypeStruct((size, *a.shape[1:]), a.dtype), rows)
    platforms = ("cpu", "tpu")
    exported = jax.export.export(jax.jit(jax.vmap(of_fields)), platforms=platforms)(*likes)
    agree_in_each_row(jax.export.deserialize(exported.serialize()).call(*rows), function)


TRANSFORMATIONS = {
    "`jit` and `vmap`": on_the_cpu_alone(under_jit_and_vmap),
    "`scan`": on_the_cpu_alone(under_scan),
    "`jacfwd`": on_the_cpu_alone(differentiated(jax.jacfwd)),
    "`grad` and `checkpoint`": on_the_cpu_alone(
        differentiated(lambda f: jax.grad(jax.checkpoint(f)))
    ),
    "`checkify`": on_the_cpu_alone(under_checkify),
    "`shard_map`": sharded(AxisType.Auto, by_shard_map),
    "A batch on automatic axes": sharded(AxisType.Auto),
    "A batch on explicit axes": sharded(AxisType.Explicit),
    "`export` for any batch size, serialised": exported_and_stored,
}


# Settings, around a plain call


def inside(context):
    def trial(function):
        with context():
            with jax.transfer_guard("allow"):
                given = inputs()._replace(problem=jax.device_put(inputs().problem))
            found = function(given)
        agree(found, plain(function))

    return trial


def in_64_bits(function):
    """Our draws are the same in either precision, and so the results are too, but for rounding."""
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        found = jax.device_get(function(inputs()))
    if function is not ON_THE_HOST["robustness"]:  # whose noise is JAX's own
        agree(found, plain(function))


@contextlib.contextmanager
def strictly():
    with (
        jax.debug_key_reuse(True),
        jax.check_tracer_leaks(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        yield


def under_strict_checks(function):
    """In a plain call, and in each backend's code for a pool. The key must be left unused."""
    inside(strictly)(function)
    if function not in ON_THE_HOST.values():
        rows = jax.tree.map(lambda a: jax.ShapeDtypeStruct((256, *a.shape[1:]), a.dtype), batch())
        with strictly():
            jax.jit(jax.vmap(lambda row: (function(row), jax.random.bits(row.key)))).trace(rows)


SETTINGS = {
    "`enable_x64`": in_64_bits,
    "`set_mesh`": inside(lambda: jax.set_mesh(two_devices(AxisType.Explicit))),
    "`debug_nans`": inside(lambda: jax.debug_nans(True)),
    "`debug_infs`": inside(lambda: jax.debug_infs(True)),
    "`disable_jit`": inside(jax.disable_jit),
    "`debug_key_reuse`, `check_tracer_leaks`, strict promotion": under_strict_checks,
    '`transfer_guard("disallow")`': inside(lambda: jax.transfer_guard("disallow")),
}
FEATURES = TRANSFORMATIONS | SETTINGS


# Outcomes, and the table


def works(feature, name, function):
    gc.freeze()  # or the check for leaks would search all the earlier programs at every trace
    began = time.perf_counter()
    fault = ""
    try:
        FEATURES[feature](function)
    except Exception as error:
        ours = [f for f in traceback.extract_tb(error.__traceback__) if "/jax/" not in f.filename]
        place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"
        fault = f"FAILS at {place}: {type(error).__name__}: {' '.join(str(error).split()):.300}"
    print(f"{feature}, {name} ({time.perf_counter() - began:.1f} s) {fault}", file=sys.stderr)
    return not fault


def outcomes(features, names=None):
    """For each feature and each column, list the functions that do not work."""
    jax.config.update("jax_num_cpu_devices", 2)
    # Each program runs once, on a tiny problem, so the time goes on making it.
    jax.config.update("jax_disable_most_optimizations", True)
    options = Cpu.compiler_options
    Cpu.compiler_options = lambda self, in_haste, for_engine: options(self, True, for_engine)
    gc.disable()
    warnings.simplefilter("error", UserWarning)
    return {
        feature: {
            column: [
                name
                for name, function in functions.items()
                if (not names or name in names) and not works(feature, name, function)
            ]
            for column, functions in FUNCTIONS.items()
        }
        for feature in features
    }


def in_a_new_process(python):
    return json.loads(subprocess.check_output([python, __file__]).splitlines()[-1])


def verdict(column, failing):
    if len(failing) == len(FUNCTIONS[column]):
        return "no"
    names = [name if " " in name else f"`{name}`" for name in failing]
    return f"not {', '.join(names)}" if names else "yes"


def cell(column, newest, lowest):
    text = verdict(column, newest)
    return text if newest == lowest else f"{text}; {LOWEST}: {verdict(column, lowest)}"


def table(newest, lowest):
    rows = [["Under", *FUNCTIONS], ["---"] * (1 + len(FUNCTIONS))]
    for feature in FEATURES:
        cells = (cell(c, newest[feature][c], lowest[feature][c]) for c in FUNCTIONS)
        rows.append([feature, *cells])
    return [f"| {' | '.join(row)} |" for row in rows]


def place_of_table(lines):
    first = next(k for k, line in enumerate(lines) if line.startswith("| Under |"))
    return slice(first, lines.index("", first))


def documented(is_lowest):
    """Read the table's verdicts for the lowest JAX, or for the newest."""
    lines = PAGE.read_text().splitlines()
    header, _, *rows = (line.strip("| ").split(" | ") for line in lines[place_of_table(lines)])
    return {
        feature: {
            column: text.split(f"; {LOWEST}: ")[-1 if is_lowest else 0]
            for column, text in zip(header[1:], cells, strict=True)
        }
        for feature, *cells in rows
    }


def differences(found, names):
    """List what the table gets wrong about some functions, under this release of JAX."""
    table = documented(is_lowest=jax.__version__ == LOWEST)
    wrong = []
    for feature, columns in found.items():
        for column, failing in columns.items():
            said = table[feature][column]
            exceptions = said.removeprefix("not ").replace("`", "").split(", ")
            for name in FUNCTIONS[column].keys() & (names or FUNCTIONS[column]):
                if (name in failing) != (said == "no" or name in exceptions):
                    wrong.append(f"Under {feature} the table says {said!r}, unlike {name}.")
    return wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="Parts of features' names.")
    parser.add_argument("--functions", nargs="+")
    parser.add_argument("--few", dest="functions", action="store_const", const=FEW)
    parser.add_argument("--check", action="store_true", help="Compare with the docs' table.")
    parser.add_argument("--lowest", help=f"A Python that has JAX {LOWEST}.")
    flags = parser.parse_args()
    if flags.lowest is None:
        chosen = [name for name in FEATURES if any(part in name for part in flags.only)]
        found = outcomes(chosen, flags.functions)
        if flags.check:
            sys.exit("\n".join(differences(found, flags.functions)) or 0)
        print(json.dumps(found))
        return
    with concurrent.futures.ThreadPoolExecutor() as threads:
        newest, lowest = threads.map(in_a_new_process, [sys.executable, flags.lowest])
    lines = PAGE.read_text().splitlines()
    lines[place_of_table(lines)] = table(newest, lowest)
    PAGE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
