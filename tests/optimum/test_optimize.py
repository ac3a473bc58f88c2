"""The optimiser and HiGHS against brute force."""

import functools

import jax
import numpy as np
import pytest
from brute_force import small_problems, stack
from hypothesis import given
from hypothesis import strategies as st

import nklandscape_jax as nk
from nklandscape_jax._jax._platform import compiling_for
from nklandscape_jax.optimum._milp import broken_line

KEY = jax.random.key(0)
FAMILIES = {"unit costs": (5, 5, 5, 0), "three resources": (11, 8, 2, 3)}


@functools.cache
def family(name):
    problems, heights = zip(*small_problems(0, 1000, *FAMILIES[name]), strict=True)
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
    from nklandscape_jax.optimum._solve import close_gap

    for problem, heights, top in list(zip(*family("three resources"), strict=True))[:10]:
        best, bound = close_gap(problem, np.asarray(problem.lowest), 1.0, 1e-4, 60)
        assert top - 1e-4 <= heights[tuple(best)] <= top <= bound


def test_out_of_time_it_reports_the_gap():
    problems, _, top = family("three resources")
    hard = next(i for i, problem in enumerate(problems) if not nk.optimize(problem).proven)
    best = nk.solve(problems[hard], time_limit=0)
    assert not best.proven and best.upper_bound >= top[hard]


def test_the_accelerator_path_agrees():
    problems, heights, top = family("unit costs")
    with compiling_for("accelerator"):
        best = jax.vmap(nk.optimize)(stack(problems[:100]))
    assert (np.asarray(best.upper_bound) >= top[:100]).all()
    assert (top[:100] - true_heights(heights, best.allocation) < 1e-6).mean() >= 0.99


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
    s, y, _ = broken_line(knots)
    grid = np.linspace(knots[0], knots[-1], 2001)
    assert (np.interp(grid, s, y) >= 0.5 + 0.5 * np.tanh(grid) - 1e-12).all()
