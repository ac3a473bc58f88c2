"""The pure functions inside a caller's transformations."""

import dataclasses
import functools
import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from baselines import literal
from compilations import compilations
from scipy.optimize import approx_fprime

import nklandscape_jax as nk
from nklandscape_jax._arrays import binary_exponent
from nklandscape_jax.backends import accelerator
from nklandscape_jax.backends._interface import compiling_for

KEY = jax.random.key(3)
SMALL = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5, budget=10)
RNG = np.random.default_rng(0)
MATRICES, WEIGHTS = RNG.uniform(-0.6, 1, (3, 5, 6)), RNG.uniform(1, 9, (3, 5))
STARTS = RNG.integers(0, 2, (3, 6))


def peak_of(c, w, x):
    return nk.climb(nk.Problem(c, w, 10), x).allocation


def everything(key, budget):
    scenario = SMALL.replace(budget=budget, mu_c=budget / 40)
    problem = nk.sample_problem(key, scenario)
    start = nk.sample_start(key, problem)
    path = nk.trajectory(problem, start, max_steps=30)
    return {
        "start": nk.performance(problem, start),
        "targets": nk.target_performance(problem, start),
        "climb": nk.climb(problem, start).performance,
        "path": path.performance[-1],
        "runs": nk.ensemble(key, scenario, 2).performance,
        "best": nk.optimize(problem).performance,
    }


def test_vmap_in_any_combination():
    grid = jax.vmap(jax.vmap(jax.vmap(peak_of, (None, None, 0)), (None, 0, None)), (0, None, None))
    peaks = grid(MATRICES, WEIGHTS, STARTS)
    for i, j, k in np.ndindex(3, 3, 3):
        expected = literal.climb(MATRICES[i], WEIGHTS[j], STARTS[k], 10)[-1]
        assert peaks[i, j, k].tolist() == expected.tolist()


@pytest.mark.slow
def test_scan_and_vmap_with_traced_numbers_and_legacy_keys_in_float64(float64):
    budgets, keys = jnp.array([4.0, 13.5]), jax.random.split(jax.random.PRNGKey(3), 2)
    step = jax.vmap(everything, (0, None))
    found = jax.jit(lambda: jax.lax.scan(lambda _, b: (None, step(keys, b)), None, budgets)[1])()
    assert found["best"].dtype == np.float64
    for i, j in np.ndindex(2, 2):
        scenario = SMALL.replace(budget=budgets[i], mu_c=budgets[i] / 40)
        key = jax.random.wrap_key_data(keys[j])
        problem = nk.sample_problem(key, scenario)
        c, w, x = map(np.asarray, (problem.impacts, problem.weights, nk.sample_start(key, problem)))
        height = literal.performance(c, w, literal.climb(c, w, x, float(budgets[i]))[-1])
        assert found["start"][i, j] == pytest.approx(literal.performance(c, w, x), abs=1e-12)
        np.testing.assert_allclose(found["targets"][i, j], literal.target_performance(c, x))
        np.testing.assert_allclose([found["climb"][i, j], found["path"][i, j]], height)
        np.testing.assert_allclose(found["runs"][i, j], nk.ensemble(key, scenario, 2).performance)
        assert found["best"][i, j] >= height - 1e-12


def test_an_ensemble_of_constants_inside_jit_is_traced():
    program = jax.make_jaxpr(lambda: nk.ensemble(KEY, SMALL, 2).performance)()
    assert "while" in str(program)


def test_new_numbers_compile_nothing():
    def work(scenario, runs):
        problem = nk.sample_problem(KEY, scenario)
        nk.climb(problem, nk.sample_start(KEY, problem))
        nk.performance(
            nk.Problem(MATRICES[0], WEIGHTS[0], scenario.budget, eta=scenario.eta), STARTS[0]
        )
        nk.ensemble(KEY, scenario, runs)

    with compilations() as first:
        work(SMALL, 5)
        jax.jit(lambda: 0)()  # in case other tests have compiled all the rest
    with compilations() as second:
        work(SMALL.replace(budget=7.5, mu_c=0, beta_k=9, eta=11, mu_k=3), 90_000)
    assert first
    assert not second


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_export_for_accelerators(platform):
    exported = jax.export.export(jax.jit(everything), platforms=[platform])(KEY, 9.0)
    assert exported.platforms == (platform,)
    text = exported.mlir_module()
    assert "stablehlo.while" in text and "xla_cpu_small_call" not in text and "xf64>" not in text
    dots = [line for line in text.splitlines() if "dot_general" in line and "= stablehlo" in line]
    assert dots and all("HIGHEST" in line for line in dots)


@pytest.mark.slow
def test_the_wider_model_is_exported_for_a_tpu():
    def wider(key, aversion):
        drawn = nk.sample_problem(
            key, nk.Scenario(n_policies=70, aversion=aversion, status_quo=0.3)
        )
        problem = dataclasses.replace(drawn, dilution=0.5, knock_on=drawn.impacts[:, :30])
        own = nk.climb(problem, [0] * 70, fitness=lambda problem, x, signal: signal.min())
        return own, nk.climb(problem, [0] * 70), nk.optimize(problem)

    with compiling_for("accelerator"):
        text = jax.export.export(jax.jit(wider), platforms=["tpu"])(KEY, 2.0).mlir_module()
    dots = [line for line in text.splitlines() if "dot_general" in line and "= stablehlo" in line]
    assert dots and all("HIGHEST" in line for line in dots) and "xf64>" not in text


@pytest.mark.slow
def test_a_tpu_gets_no_wide_complex_numbers_nor_wide_bitcasts_in_float64(float64):
    def with_costs(key, budget):
        drawn = nk.sample_problem(key, nk.Scenario(n_policies=70, n_targets=5, mu_k=2))
        problem = dataclasses.replace(drawn, budget=budget, costs=budget * jnp.ones(70) / 9)
        start = nk.sample_start(key, problem)
        rules = "weighted", "pareto", nk.rules.exchange(), nk.rules.departments()
        peaks = [nk.climb(problem, start, rule=rule) for rule in rules]
        return peaks, nk.optimize(problem), nk.ensemble(key, SMALL, 2)

    with compiling_for("accelerator"):
        text = jax.export.export(jax.jit(with_costs), platforms=["tpu"])(KEY, 9.0).mlir_module()
    casts = [line for line in text.splitlines() if "stablehlo.bitcast_convert" in line]
    assert "xf64>" in text and "complex<f64>" not in text
    assert casts and not [line for line in casts if re.search("[fi]64>", line)]


def test_the_binary_exponent_is_that_of_frexp(float64):
    edges = 2.0 ** np.arange(-100, 101, 10)
    values = np.concatenate([edges, np.nextafter(edges, 0), RNG.lognormal(0, 20, 99)])
    np.testing.assert_array_equal(binary_exponent(jnp.asarray(values)), np.frexp(values)[1])


def test_a_pool_keeps_its_promise_of_unique_indices(monkeypatch):
    scatter = type(jnp.zeros(1).at[0])
    plain, repeats = scatter.set, []

    def checked(self, values, **options):
        if options.get("unique_indices"):
            jax.debug.callback(lambda i: repeats.append(len(i) - len(np.unique(i))), self.index)
        return plain(self, values, **options)

    def count_down(n):
        return accelerator.BACKEND.search_loop(lambda n: n > 0, lambda _, n: n - (n > 0), (), n)

    monkeypatch.setattr(scatter, "set", checked)
    with compiling_for("accelerator"), jax.numpy_dtype_promotion("standard"):
        assert not jax.vmap(count_down)(jnp.arange(256, dtype=jnp.int32) // 8).any()
    assert repeats and not any(repeats)


def test_an_int64_start_can_be_carried_by_a_loop(float64):
    problem = nk.Problem(MATRICES[0], WEIGHTS[0], 10)
    steps = [
        lambda x: nk.climb(problem, x, max_steps=2).allocation,
        lambda x: nk.climb(problem, x, rule=nk.rules.exchange()).allocation,
        lambda x: nk.trajectory(problem, x, max_steps=2).allocations[-1],
        lambda x: nk.ensemble(KEY, problem, 1, start=x).allocation[0],
    ]
    with compiling_for("cpu"):
        for step, dtype in itertools.product(steps, (np.int32, np.int64)):
            assert jax.eval_shape(step, np.zeros(6, dtype)).dtype == dtype
        end = jax.lax.fori_loop(0, 20, lambda _, x: steps[0](x), jnp.zeros(6, int))
    assert end.tolist() == literal.climb(MATRICES[0], WEIGHTS[0], np.zeros(6, int), 10)[-1].tolist()


@pytest.mark.slow
def test_a_stored_function_opens_in_a_new_process(tmp_path):
    problem = nk.Problem([[1.0, 0.6, 0.6]], [1], 4, levels=2, costs=[3, 2, 2])
    exported = jax.export.export(jax.jit(nk.climb))(problem, np.zeros(3, np.int32))
    (tmp_path / "climb").write_bytes(exported.serialize())
    code = """
import sys, jax, nklandscape_jax as nk, numpy as np
again = jax.export.deserialize(bytearray(open(sys.argv[1], "rb").read()))
problem = nk.Problem([[1.0, 0.6, 0.6]], [1], 4, levels=2, costs=[2, 3, 2])
assert again.call(problem, np.zeros(3, np.int32)).allocation.tolist() == [1, 0, 1]
"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "climb"], check=True)


def test_the_fields_of_stored_classes_are_those_of_their_version():
    def fields(tree):
        return {path[0].name for path, _ in jax.tree.leaves_with_path(tree, lambda a: a is None)}

    problem = "impacts weights budget eta links costs lowest highest _exact"
    scenario = (
        "budget budget_per_policy mu_k density beta_k mu_c beta_c mu_w beta_w eta target_skew"
    )
    assert fields(nk.Problem([[1]], [1], 1)) == set(problem.split())
    assert fields(SMALL) == set(scenario.split())
    assert fields(SMALL.replace(aversion=0)) == {*scenario.split(), "aversion"}


def test_a_stored_function_has_layout_1_unless_its_problem_is_wider():
    for changes, layout in (({}, b"[5]"), ({"aversion": 1}, b'{"layout": 2')):
        problem = nk.Problem([[1.0, -0.5]], [1], 4, **changes)
        stored = jax.export.export(jax.jit(lambda problem: problem))(problem).serialize()
        assert layout in stored
        again = jax.export.deserialize(stored).call(problem)
        assert jax.tree.structure(again) == jax.tree.structure(problem)
        assert again.aversion == problem.aversion


def test_gradients_match_finite_differences_and_are_finite_at_unreached_targets(float64):
    c, w, x = MATRICES[0] * (MATRICES[1] > 0.1), WEIGHTS[0], np.linspace(0.2, 3, 6)
    c[2] = 0
    links = c != 0

    def expected(c, w, x):
        by_c = approx_fprime(
            c.ravel(), lambda v: literal.performance(v.reshape(5, 6) * links, w, x)
        )
        by_w = approx_fprime(w, lambda v: literal.performance(c, v, x))
        return by_c.reshape(5, 6), by_w, approx_fprime(x, lambda v: literal.performance(c, w, v))

    def height(c, w, x):
        return nk.performance(nk.Problem(c, w, 10, links=links), x)

    for ours, theirs in zip(jax.grad(height, (0, 1, 2))(c, w, x), expected(c, w, x), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)

    def summit(c, w, search):
        found = search(nk.Problem(c, w, 10))
        return found.performance, found.allocation

    for search in (functools.partial(nk.climb, start=STARTS[0]), nk.optimize):
        slopes, peak = jax.grad(summit, (0, 1), has_aux=True)(c, w, search)
        for ours, theirs in zip(slopes, expected(c, w, np.asarray(peak, float)), strict=False):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("mu_c", [0.0, 0.3])
def test_the_derivative_by_the_mean_coefficient(mu_c):
    def height(mu_c):
        return nk.performance(nk.sample_problem(KEY, SMALL.replace(mu_c=mu_c)), np.ones(6))

    slope = (height(mu_c + 0.01) - height(mu_c - 0.01)) / 0.02
    derivative = jax.grad if jax.__version_info__ >= (0, 10) else jax.jacfwd
    assert derivative(height)(mu_c) == pytest.approx(float(slope), rel=0.02)


def test_an_own_draw_follows_what_it_reads_and_compiles_only_then():
    impacts = np.ones((5, 60))

    def draw(key):
        return nk.Problem(impacts * jax.random.uniform(key), np.ones(5), 1)

    def funded():
        return nk.ensemble(KEY, draw, 1, start="zero").allocation.argmax()

    assert funded() == 0
    with compilations() as again:
        funded()
    impacts = impacts + (np.arange(60) == 40)
    assert funded() == 40 and not again


def test_links_outlast_a_change_of_impacts():
    problem = nk.Problem([[1.0, 0.0]], [1], 4)
    nudged = dataclasses.replace(problem, impacts=problem.impacts + jnp.array([[0, 0.5]]))
    assert nk.performance(nudged, [1, 3]) == nk.performance(problem, [1, 3])


@pytest.mark.slow
def test_the_table_of_features_is_true():
    script = Path(__file__).with_name("features.py")
    subprocess.run([sys.executable, script, "--check", "--few"], check=True)


@pytest.mark.slow
def test_four_devices(tmp_path):
    script = Path(__file__).with_name("four_devices.py")
    path = os.pathsep.join([str(script.parents[1] / "support"), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, script, tmp_path / "runs.npy"]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": path})
    expected = nk.sweep(SMALL, {"budget": [4, 9]}, 5000).performance
    assert (abs(np.load(tmp_path / "runs.npy") - expected) < 1e-6).mean() > 0.999


def test_importing_is_light_and_changes_nothing():
    code = """
import sys, nklandscape_jax as nk
assert "jax" not in sys.modules
import jax
import jax.export
before = dict(jax.config.values)
nk.Scenario, nk.Problem, nk.climb, nk.ensemble, nk.sample_problem
assert not {"matplotlib", "pandas", "xarray"} & set(sys.modules)
assert all(getattr(nk, name) for name in nk.__all__)
assert not jax._src.xla_bridge.backends_are_initialized()
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    subprocess.run([sys.executable, "-c", code], check=True)
