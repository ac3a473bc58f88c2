"""The optimiser and HiGHS against brute force."""

import functools

import jax
import numpy as np
import pytest
from brute_force import small_problems, stack
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

import nklandscape_jax as nk
from nklandscape_jax.backends._interface import compiling_for
from nklandscape_jax.model._means import WeightedMean
from nklandscape_jax.model._response import precise_response
from nklandscape_jax.optimum._clock import Clock
from nklandscape_jax.optimum._host import on_host
from nklandscape_jax.optimum._milp import broken_line
from nklandscape_jax.optimum._objectives import Performance
from nklandscape_jax.optimum._search import Found, maximize

KEY = jax.random.key(0)
FAMILIES = {"unit costs": (5, 5, 5, 0), "three resources": (11, 8, 2, 3)}


@functools.cache
def family(name, count=1000):
    problems, heights = zip(*small_problems(0, count, *FAMILIES[name]), strict=True)
    return problems, heights, np.array([h.max() for h in heights])


def true_heights(heights, allocations):
    return np.array([h[tuple(x)] for h, x in zip(heights, np.asarray(allocations), strict=False)])


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.slow
def test_the_bound_holds_and_the_allocation_is_nearly_always_the_optimum(name):
    problems, heights, top = family(name)
    best = stack([nk.optimize(problem) for problem in problems])
    reached = true_heights(heights, best.allocation)
    np.testing.assert_allclose(best.performance, reached, atol=1e-6)  # so each is feasible
    assert (best.upper_bound >= top).all()
    assert (top - reached < 1e-6).mean() >= 0.99
    assert best.proven.any() and (top - reached)[best.proven].max() <= 1e-4


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.slow
def test_highs_proves_the_optimum(name):
    problems, heights, top = family(name)
    best = stack([nk.solve(problem) for problem in problems[:40]])
    assert best.proven.all() and (best.upper_bound >= top[:40]).all()
    assert (best.upper_bound - true_heights(heights, best.allocation) <= 1.01e-4).all()


def test_highs_finds_the_optimum_from_a_poor_allocation():
    for problem, heights, top in zip(*family("three resources", 10), strict=True):
        host = on_host(problem)
        known = Found.at(Performance(), host, host.lowest, 1.0)
        best, _, bound = maximize(host, Performance(), 1e-4, Clock(60), known)
        assert top - 1e-4 <= heights[tuple(best)] <= top <= bound


@pytest.mark.slow
def test_out_of_time_it_reports_the_gap():
    problems, _, top = family("three resources", 100)
    hard = next(i for i, problem in enumerate(problems) if not nk.optimize(problem).proven)
    best = nk.solve(problems[hard], time_limit=0)
    assert not best.proven and best.upper_bound >= top[hard]


def test_the_accelerator_path_agrees():
    problems, heights, top = family("unit costs", 100)
    with compiling_for("accelerator"):
        best = jax.vmap(nk.optimize)(stack(problems))
    assert (np.asarray(best.upper_bound) >= top).all()
    assert (top - true_heights(heights, best.allocation) < 1e-6).mean() >= 0.99


def test_the_precise_response_is_within_two_roundings():
    s = np.linspace(-40, 40, 20001, dtype=np.float32)
    exact = 0.5 + 0.5 * np.tanh(s.astype(float))
    assert np.abs(np.asarray(jax.jit(precise_response)(s)) - exact).max() < 2.0**-23


@pytest.mark.slow
def test_the_bound_holds_at_the_errors_of_a_tpu(monkeypatch):
    def lowered(function, ulps):
        return lambda *args, **options: function(*args, **options) * (1 - ulps * 2.0**-23)

    for name, ulps in {"exp": 116, "tanh": 1365, "log": 4030, "log1p": 4034}.items():
        monkeypatch.setattr(jax.numpy, name, lowered(getattr(jax.numpy, name), ulps))
    monkeypatch.setattr(jax.nn, "sigmoid", lowered(jax.nn.sigmoid, 243))
    problems, heights = zip(*small_problems(1, 100, 5, 5, 5, 0), strict=True)
    jax.clear_caches()
    try:
        with compiling_for("cpu"):
            best = jax.device_get(jax.vmap(nk.optimize)(stack(problems)))
        rough = float(nk.performance(problems[0], best.allocation[0]))
    finally:
        jax.clear_caches()
    reached = true_heights(heights, best.allocation)
    assert reached[0] - rough > 5e-6  # so the errors are felt
    assert (best.upper_bound >= [h.max() for h in heights]).all()
    np.testing.assert_allclose(best.performance, reached, atol=2e-6)
    assert best.proven.mean() > 0.2


@pytest.mark.slow
def test_unproven_problems_get_their_further_attempts_in_a_pool():
    scenario = nk.Scenario(n_policies=18, n_targets=6, mu_k=2, mu_c=0.1, budget=20)
    problems = jax.vmap(lambda key: nk.sample_problem(key, scenario))(jax.random.split(KEY, 256))
    found = {}
    for platform in ("cpu", "accelerator"):
        with compiling_for(platform):
            found[platform] = jax.device_get(jax.vmap(nk.optimize)(problems))
    assert 0 < found["cpu"].proven.mean() < 1
    np.testing.assert_allclose(
        found["cpu"].performance, found["accelerator"].performance, atol=1e-5
    )
    np.testing.assert_allclose(
        found["cpu"].upper_bound, found["accelerator"].upper_bound, atol=1e-3
    )


@pytest.mark.slow
def test_knapsacks_with_five_resources_against_highs():
    rng, short = np.random.default_rng(7), []
    for _ in range(8):
        costs, p = rng.integers(1, 1000, (5, 40)), rng.integers(1, 1000, 40)
        budget, eta = costs.sum(axis=1) // 2, 40 * p.max() / p.sum()
        exact = milp(
            -p, constraints=LinearConstraint(costs, ub=budget), integrality=1, bounds=(0, 1)
        )
        problem = nk.Problem([p / p.max()], [1], budget, levels=2, costs=costs, eta=eta)
        with compiling_for("cpu"):
            x = np.asarray(nk.optimize(problem).allocation)
        assert (costs @ x <= budget).all()
        short.append(1 + p @ x / exact.fun)
    assert max(short) < 1e-3


@pytest.mark.slow
def test_the_median_gap_at_the_papers_scenarios():
    data = nk.sweep(nk.Scenario(), {"budget": [100, 300]}, 200, method="optimize")
    gaps = data.upper_bound - data.performance
    assert gaps.min() >= 0 and (gaps.median("run") <= 1e-4).all()
    assert (data.spent <= data.budget).all()
    assert (data.performance >= nk.sweep(data, method="climb").performance - 1e-4).all()
    runs = nk.ensemble(KEY, nk.Scenario(), 200, method="optimize")
    np.testing.assert_array_equal(runs.upper_bound, data.upper_bound.sel(budget=300))


@given(st.lists(st.floats(-25, 25), min_size=1, max_size=12))
def test_the_broken_line_lies_above_f(points):
    knots = np.unique([*points, 0.0] if min(points) < 0 < max(points) else points)
    s, y, _ = broken_line(WeightedMean(), knots)
    grid = np.linspace(knots[0], knots[-1], 2001)
    assert (np.interp(grid, s, y) >= 0.5 + 0.5 * np.tanh(grid) - 1e-12).all()
