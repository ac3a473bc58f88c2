"""Sizes are padded to as many shapes as the work repays, and the results do not depend on that."""

import itertools

import jax
import numpy as np
import pytest

import nklandscape_jax as nk
from nklandscape_jax.backends import accelerator, cpu
from nklandscape_jax.engine._shapes import MAX_SHAPES, Workload, common_shapes
from nklandscape_jax.model._scoring import may_be_steep, scorer_of

GRID = list(itertools.product(range(10, 91, 10), range(10, 101, 10)))


def shapes(sizes, runs, backend=cpu, kind=None):
    climbs = np.full(len(sizes), float(runs))
    found = common_shapes(sizes, Workload(climbs, backend.BACKEND.costs, kind or object()))
    assert (np.array(found) >= sizes).all()
    return set(found)


def test_a_small_job_gets_one_shape_and_a_long_one_more():
    counts = [len(shapes(GRID, runs)) for runs in (50, 5000, 10**7)]
    assert 1 == counts[0] < counts[1] < counts[2] == MAX_SHAPES
    assert len(shapes(GRID, 5000, accelerator)) == 1


def test_very_many_sizes_still_get_few_shapes():
    sizes = list(itertools.product(range(8, 400, 8), range(16, 800, 16)))
    assert len(shapes(sizes, 1000)) <= MAX_SHAPES


def test_a_shape_that_is_compiled_serves_a_smaller_sweep_unless_that_is_long():
    kind = object()
    small = [(10, 10), (20, 30)]
    assert shapes(GRID, 50, kind=kind) == {(90, 100)}
    assert shapes(small, 50, kind=kind) == {(90, 100)}
    assert (90, 100) not in shapes(small, 10**5, kind=kind)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["climb", "optimize"])
def test_a_cell_does_not_depend_on_the_other_sizes(method):
    scenario = nk.Scenario(n_policies=16, n_targets=24, mu_c=0, eta=40, budget=14)
    alone, beside = (
        nk.sweep(scenario, {"n_policies": sizes}, 300, method=method).performance.sel(n_policies=16)
        for sizes in ([16], [16, 70])
    )
    assert (abs(alone - beside) > 1e-6).mean() < 0.01


@pytest.mark.parametrize("levels", [2, 5, 30])
def test_the_steepest_problem_that_is_called_gentle_is_gentle(levels):
    etas = np.geomspace(0.1, 100, 2000)
    eta = max(eta for eta in etas if not may_be_steep(eta, levels))
    is_steep = jax.jit(lambda problem: scorer_of(problem).is_steep)
    assert not is_steep(nk.Problem([[-1.0]], [1], budget=1, levels=levels, eta=eta))
    assert is_steep(nk.Problem([[-1.0]], [1], budget=1, levels=levels, eta=1.01 * eta))
