"""Budgets are checked exactly, and the aids to a decision keep to them."""

import dataclasses
import itertools
from fractions import Fraction

import jax
import numpy as np
import pytest
from baselines import literal
from brute_force import all_allocations, small_problems
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nklandscape_jax as nk
from nklandscape_jax.model._problem import altered, is_feasible
from nklandscape_jax.study._decisions import BudgetCurve, tightened

KEY = jax.random.key(0)
feasible = jax.jit(is_feasible)


def three(costs, budget, impacts=(1.0, 0.9, 0.8)):
    return nk.Problem([impacts], [1], budget, costs=costs)


@given(
    st.lists(st.integers(0, 10**14), min_size=3, max_size=3),
    st.lists(st.integers(0, 2), min_size=3, max_size=3),
    st.integers(-1, 1),
    st.sampled_from([1, 100, 10**9]),
)
def test_one_cent_decides(cents, units, change, scale):
    funds = max(int(np.dot(cents, units)) + change, 0)
    problem = three([c / scale for c in cents], funds / scale)
    assert bool(feasible(problem, np.int32(units))) == (np.dot(cents, units) <= funds)


@given(st.lists(st.floats(2**-20, 2**40, width=32), min_size=3, max_size=3), st.integers(-1, 1))
def test_traced_costs_are_exact_to_their_type(costs, nudge):
    exact = sum(map(Fraction, costs))
    budget = np.float32(exact)
    budget = np.nextafter(budget, np.float32(np.inf * nudge)) if nudge else budget
    assert bool(traced_fit(np.float32(costs), budget)) == (exact <= Fraction(float(budget)))


@jax.jit
def traced_fit(costs, budget):
    return is_feasible(three(costs, budget), np.ones(3, np.int32))


def test_three_tenths_and_billions_with_cents():
    assert nk.climb(three([0.1] * 3, 0.3), [0, 0, 0]).allocation.tolist() == [3, 0, 0]
    dear = three([1_000_000_000.01] * 3, 3_000_000_000.02)
    assert nk.climb(dear, [0, 0, 0]).allocation.tolist() == [2, 0, 0]
    richer = dataclasses.replace(dear, budget=3_000_000_000.03)
    assert nk.climb(richer, [0, 0, 0]).allocation.tolist() == [3, 0, 0]
    best = nk.solve(dear)  # HiGHS's own tolerance would let a third unit through
    assert best.allocation.tolist() == [2, 0, 0] and best.proven
    assert nk.solve(richer).allocation.tolist() == [3, 0, 0]


@pytest.mark.parametrize(("cost", "budget", "units"), [(1e9 + 0.01, 3e9, 2), (0.3, 0.9, 3)])
def test_typed_amounts_outlast_jit_and_replace(cost, budget, units):
    def spent(problem, **changes):
        return nk.climb(dataclasses.replace(problem, **changes), [0, 0, 0]).allocation.sum()

    moved = jax.device_put(three([cost] * 3, budget))
    assert spent(moved, eta=2.0) == jax.jit(spent)(moved, eta=2.0) == units
    assert spent(moved, budget=round(3 * cost, 2)) == 3
    assert jax.jit(spent)(moved, budget=1.5 * cost) == 1
    assert nk.budget_curve(moved, [budget]).allocations.sum() == units


def test_free_policies_and_endless_budgets():
    assert nk.solve(three([0, 5, 0], 0)).allocation.tolist() == [4, 0, 4]
    assert nk.solve(three([0, 0, 0], 0)).allocation.tolist() == [4, 4, 4]
    assert nk.solve(three([1e-30, 5, 1e30], np.inf)).allocation.tolist() == [4, 4, 4]
    assert not feasible(nk.Problem([[1.0] * 3], [1], 2.99999999), np.ones(3, np.int32))


def test_a_budget_swapped_as_a_leaf_is_honoured():
    assert not feasible(altered(three([1] * 3, 3), budget=np.float64(2)), np.ones(3, np.int32))


def test_the_climb_honours_costs_and_limits(float64):
    moves = np.vstack([np.zeros(5, int), np.eye(5, dtype=int), -np.eye(5, dtype=int)])
    for problem, heights in small_problems(1, 60, 5, 4, 4, 2):
        heights, path = (
            np.pad(heights, 1, constant_values=-np.inf),
            nk.trajectory(problem, problem.lowest),
        )
        visited = np.asarray(path.allocations)[: path.steps + 2]
        for here, there in itertools.pairwise(visited):
            assert heights[tuple(there + 1)] > heights[tuple((here + moves + 1).T)].max() - 1e-13


def test_limits_hold_where_the_climb_keeps_a_shortlist(float64):
    rng, moves = np.random.default_rng(0), np.vstack([np.zeros(70), np.eye(70), -np.eye(70)])
    for budget in (60, 110, 300):
        c, w = literal.sample_problem(rng, 70, 13)
        lowest, highest = rng.integers(0, 2, 70), rng.integers(1, 5, 70)
        problem = nk.Problem(c, w, budget, lowest=lowest, highest=highest)
        path = nk.trajectory(problem, nk.sample_start(KEY, problem))
        for here, there in itertools.pairwise(np.asarray(path.allocations)[: path.steps + 2]):
            near = here + moves
            near = near[
                (near >= lowest).all(1) & (near <= highest).all(1) & (near.sum(1) <= budget)
            ]
            assert there.tolist() == near[literal.performance(c, w, near).argmax()].tolist()


@pytest.mark.parametrize("committed", [10**8, 10**15])
def test_starts_stay_uniform_beside_a_huge_commitment(committed):
    problem = nk.Problem(
        [[1.0, 1, 1]], [1], committed + 2, costs=[committed, 1, 1], lowest=[1, 0, 0]
    )
    starts = jax.vmap(nk.sample_start, (0, None))(jax.random.split(KEY, 3000), problem)
    _, counts = np.unique(starts, axis=0, return_counts=True)
    assert len(counts) == 6 and stats.chisquare(counts).pvalue > 1e-4


def test_the_budget_curve_is_the_brute_force_one():
    impacts, costs = np.array([[1.0, 0.3, -0.2]]), np.array([0.7, 0.2, 0.1])
    curve, x = nk.budget_curve(three(costs, 1.0, impacts[0])), all_allocations(3, 5)
    heights = literal.performance(impacts, np.ones(1), x)
    expected = [heights[x @ costs <= budget + 1e-9].max() for budget in curve.budgets]
    assert (curve.budgets[0], curve.budgets[-1]) == (0, 4) and 1.0 in curve.budgets
    np.testing.assert_allclose(curve.performance, expected, atol=1e-6)
    assert (curve.upper_bound >= expected).all()
    assert (curve.allocations @ costs <= curve.budgets + 1e-9).all()
    assert 0 < curve.knee < 3.6
    assert nk.plots.budget_curve(curve).lines[1].get_xdata() == [curve.knee]


def test_a_proof_at_one_budget_tightens_the_curve_around_it():
    rows = [1.0, 2, 3], [0.6, 0.65, 0.68], [0.75, 0.8, 0.9], [[1, 0], [2, 0], [3, 0]]
    curve = tightened(BudgetCurve(*map(np.array, rows), 1.0), 2.0, [1, 1], 0.7, 0.71)
    assert curve.performance.tolist() == [0.6, 0.7, 0.7]
    assert curve.upper_bound.tolist() == [0.71, 0.71, 0.9]
    assert curve.allocations.tolist() == [[1, 0], [1, 1], [1, 1]]


@pytest.mark.slow
def test_robustness_tells_a_safe_choice_from_a_toss_up():
    problem = three([1, 1, 1], 4, (0.8, 0.8, -0.9))
    calm = nk.robustness(KEY, problem, [0, 0, 0], score_noise=0, weight_noise=0, runs=400)
    np.testing.assert_allclose(calm.loss, 0.5 * np.tanh(0.8), atol=1e-6)
    shaken = nk.robustness(KEY, problem, [4, 0, 0], runs=400)
    assert shaken.funded == pytest.approx([0.5, 0.5, 0], abs=0.1)
    assert (shaken.loss > 1e-6).mean() == pytest.approx(shaken.funded[1], abs=0.01)


def test_a_schedule_stays_within_budget_and_marks_dips():
    rng = np.random.default_rng(0)
    for problem, heights in small_problems(2, 30, 5, 4, 4, 2):
        today, plan = rng.choice(np.argwhere(np.isfinite(heights)), 2)
        order = nk.schedule(problem, today, plan)
        assert len(order.policies) == np.abs(plan - today).sum()
        assert order.allocations[[0, -1]].tolist() == [list(today), list(plan)]
        np.testing.assert_allclose(
            order.performance, heights[tuple(order.allocations.T)], atol=1e-7
        )
        effects = np.asarray(problem.impacts).T[order.policies] * order.changes[:, None]
        np.testing.assert_array_equal(order.dips, effects < 0)


def test_a_schedule_from_over_budget_cuts_first():
    order = nk.schedule(three([1, 0, 1], 2), [0, 0, 4], [2, 1, 0])
    assert order.changes.tolist() == [-1, -1, 1, -1, 1, -1, 1]
