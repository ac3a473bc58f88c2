"""The wider model's measures, climbs and checks, against the literal model."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from baselines import wider
from brute_force import stack
from compilations import compilations
from scipy.optimize import approx_fprime
from wider_problems import wide

import nklandscape_jax as nk
from nklandscape_jax.backends._interface import compiling_for
from nklandscape_jax.model._arithmetic import NATIVE, PRECISE

KEY = jax.random.key(0)
CASES = [wide(seed) for seed in range(110)]


def test_the_literal_model_is_the_formula_as_it_is_written():
    for case in CASES[:7]:
        f = (1 + np.tanh(wider.signals(case.c, case.start, **case.model))) / 2
        share, p = case.w / case.w.sum(), 1 - case.aversion
        expected = (f**p @ share) ** (1 / p) if p else np.prod(f**share)
        assert case.performance(case.start) == pytest.approx(expected, rel=1e-7)


def test_measures():
    for case in CASES:
        some = case.feasible[:: len(case.feasible) // 5 + 1][:1].repeat(2, axis=0)
        some[1] = case.start
        found = nk.target_performance(case.problem, some)
        np.testing.assert_allclose(found, case.targets(some), rtol=3e-5)
        found = nk.performance(case.problem, some)
        np.testing.assert_allclose(found, case.performance(some), rtol=3e-5)


def test_a_target_with_no_weight_does_not_count_even_if_it_underflows():
    for aversion in (0, 0.5, 1, 50):
        problem = nk.Problem([[1.0], [-1.0]], [1, 0], 4, eta=200, aversion=aversion)
        assert nk.target_performance(problem, [4])[1] == 0
        assert nk.performance(problem, [4]) == pytest.approx(1)


def test_gains():
    for case in CASES:
        near, feasible = case.neighbours(case.start)
        here, there = case.performance(case.start), case.performance(near)
        found = np.asarray(nk.gains(case.problem, case.start))
        np.testing.assert_array_equal(np.isfinite(found), feasible)
        error = (found - (there - here)) / np.maximum(here, there)
        assert np.abs(error[feasible]).max() < 2e-4
        assert not (found > 0)[there < here * (1 - 1e-12)].any()


def test_gains_by_the_weights_of_each_policy():
    each = np.random.default_rng(0).integers(0, 3, (4, 6)).astype(float)
    each[0, :5], each[:, 5] = 1, 0
    for case in CASES[:22]:
        near, feasible = case.neighbours(case.start)
        found = np.asarray(nk.gains(case.problem, case.start, weights=each))
        assert not found[:, 5][feasible[:, 5]].any()
        for row, i in np.argwhere(feasible[:, :5]):
            here, there = case.performance([case.start, near[row, i]], each[:, i])
            assert abs(found[row, i] - (there - here)) < 2e-4 * max(here, there)


def require_steepest(case, path, rounding=3e-6):
    """Each step is the best, and the end is a peak, to within this share of F."""
    assert path.converged
    visited = np.asarray(path.allocations)[: int(path.steps) + 1]
    heights = case.performance(visited)
    for x, here, after in zip(visited, heights, [*heights[1:], heights[-1]], strict=True):
        near, feasible = case.neighbours(x)
        assert after >= case.performance(near[feasible]).max(initial=here) * (1 - rounding)
    np.testing.assert_allclose(path.performance[-1], heights[-1], rtol=16 * rounding)


def test_each_step_is_the_steepest():
    for case in CASES:
        require_steepest(case, nk.trajectory(case.problem, case.start))


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["cpu", "accelerator"])
def test_each_step_from_a_shortlist_is_the_steepest(platform):
    cases = [wide(seed, n=70, m=9, levels=5) for seed in range(66)]
    with compiling_for(platform):
        paths = jax.vmap(nk.trajectory)(
            *map(stack, zip(*((c.problem, c.start) for c in cases), strict=True))
        )
    for row, case in enumerate(cases):
        require_steepest(case, jax.tree.map(lambda a, row=row: np.asarray(a)[row], paths))


@pytest.mark.slow
def test_in_float64_each_step_is_the_steepest_to_twelve_digits(float64):
    for case in CASES:
        require_steepest(case, nk.trajectory(case.problem, case.start), 1e-12)


@pytest.mark.slow
def test_the_rules_end_where_they_should():
    for case in CASES[:44]:
        for rule in (nk.rules.any_gain(), nk.rules.departments(1), nk.rules.exchange()):
            peak = nk.climb(case.problem, case.start, rule=rule, key=KEY)
            x = np.asarray(peak.allocation)
            near, feasible = case.neighbours(x)
            assert peak.converged
            assert (case.performance(near[feasible]) <= case.performance(x) * (1 + 1e-5)).all()
        swaps = case.feasible[np.abs(case.feasible - x).sum(axis=1) <= 2]
        swaps = swaps[swaps.sum(axis=1) == x.sum()]
        assert (case.performance(swaps) <= case.performance(x) * (1 + 1e-4)).all()


@pytest.mark.slow
def test_a_landscape_has_the_literal_peaks():
    for case in CASES[:9]:
        whole = nk.landscape(case.problem)
        np.testing.assert_allclose(
            whole.performance, case.performance(whole.allocations), rtol=5e-5
        )
        best = case.performance(case.feasible).max()
        assert case.performance(whole.global_peak) == pytest.approx(best, rel=1e-6)
        for x in whole.peaks.allocations:
            near, feasible = case.neighbours(x)
            assert (case.performance(near[feasible]) <= case.performance(x) * (1 + 3e-6)).all()


def test_pareto_and_departments_go_by_the_whole_effect():
    def funded(impacts, passed_on, rule):
        problem = nk.Problem(impacts, [9, 1], 4, knock_on=[[0, 0], [passed_on, 0]])
        return int(nk.climb(problem, [0], rule=rule).allocation[0])

    assert funded([[0.9], [0]], -0.1, "pareto") == 0  # it harms a target that it has no link to
    assert funded([[0.9], [-0.2]], 0.5, "pareto") == 4
    assert funded([[0.9], [-0.3]], 1 / 3, "pareto") == 4  # which cancels, but for rounding
    # The second department gets the policy once its target gains from it.
    assert funded([[-0.2], [0]], 0, nk.rules.departments(2)) == 0
    assert funded([[-0.2], [0]], -1, nk.rules.departments(2)) == 4


@pytest.mark.parametrize("aversion", [0.0, 1 - 1e-9, 1.0, 1 + 1e-4, 50.0])
def test_derivatives(float64, aversion):
    case = wide(3)
    x = np.linspace(0, 2, 6)

    def model(v):
        return case.model | {
            "dilution": v[1],
            "status_quo": v[2:6],
            "knock_on": v[6:].reshape(4, 4),
        }

    def ours(v):
        return nk.performance(nk.Problem(case.c, case.w, 9, aversion=v[0], **model(v)), x)

    def literal(v):
        return wider.performance(case.c, case.w, x, v[0], **model(v))

    at = np.r_[aversion, 0.5, 0.2, 0.5, 0.5, 0.9, case.model["knock_on"].ravel()]
    steps = np.diag([1e-3, *[1e-6] * 21])
    expected = [(literal(at + h) - literal(at - h)) / (2 * h.sum()) for h in steps]
    np.testing.assert_allclose(jax.grad(ours)(at), expected, atol=2e-6)


def test_the_derivative_at_a_signal_of_0():
    def height(x):
        return nk.performance(nk.Problem([[1.0], [-0.5]], [1, 1], 4, aversion=1), x)

    def literal(x):
        return wider.performance(np.array([[1.0], [-0.5]]), np.ones(2), x, 1)

    np.testing.assert_allclose(jax.grad(height)(jnp.zeros(1)), approx_fprime([0], literal), 1e-5)


def test_only_what_is_given_is_traced_and_a_new_value_compiles_nothing():
    paper = nk.Problem([[1.0, 0.5]], [1], 3)
    assert (paper.status_quo, paper.dilution, paper.aversion, paper.knock_on) == (0.5, 1, 0, None)
    for copy in (dataclasses.replace(paper, budget=2), pickle.loads(pickle.dumps(paper))):
        assert jax.tree.structure(copy) == jax.tree.structure(paper)
    assert jax.tree.structure(nk.Scenario().replace(eta=2)) == jax.tree.structure(nk.Scenario())
    assert dataclasses.replace(paper, aversion=paper.status_quo).aversion == 0.5

    nk.trajectory(CASES[0].problem, CASES[0].start)
    with compilations() as seen:
        for case in CASES[1:12]:
            nk.trajectory(case.problem, case.start)
    assert not seen


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"status_quo": 0}, "a share between 0 and 1.* is 0"),
        ({"status_quo": 1}, "a share between 0 and 1.* is 1"),
        ({"status_quo": [0.5, 40]}, r"0\.4 is for 40%.*status_quo\[1\] is 40"),
        ({"status_quo": [0.5] * 3}, r"one for each target, shape \(2,\)"),
        ({"status_quo": np.nan}, "a share"),
        ({"aversion": -1}, "aversion must be 0 or more"),
        ({"aversion": np.inf}, "up to 1,000,000"),
        ({"aversion": [1, 2]}, "one number"),
        ({"dilution": 1.5}, "dilution must be from 0"),
        ({"knock_on": np.zeros((2, 3))}, r"shape \(2, 2\); got \(2, 3\)"),
        ({"knock_on": [[0, np.nan], [0, 0]]}, r"knock_on\[0, 1\] is nan"),
        ({"knock_on": pd.DataFrame(np.eye(2))}, "Give it to read_table"),
    ],
)
def test_bad_values_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        nk.Problem(np.ones((2, 3)), [1, 1], 3, **given)
    if "knock_on" not in given and np.ndim(*given.values()) == 0:
        with pytest.raises(ValueError, match="must be"):
            nk.Scenario(**given)


def test_bad_traced_values_give_nan():
    good = CASES[5].problem
    bad = {"status_quo": 1.0, "dilution": 2.0, "aversion": -1.0, "knock_on": np.inf}
    for name, value in bad.items():
        leaves = jax.tree.map_with_path(
            lambda path, a, n=name, v=value: jnp.full_like(a, v) if path[0].name == n else a, good
        )
        path = nk.trajectory(leaves, CASES[5].start)
        assert np.isnan(path.performance).all() and not path.converged
        with pytest.raises(ValueError, match=name):
            nk.solve(leaves)


@pytest.mark.parametrize("arithmetic", [NATIVE, PRECISE])
def test_the_arithmetic_is_precise(arithmetic):
    x = np.concatenate([-np.geomspace(1e-9, 0.9, 99), np.geomspace(1e-9, 3, 99)]).astype(np.float32)

    def all_four(x):
        one = jnp.ones((), x.dtype)
        own = arithmetic.expm1_over(one, x), arithmetic.log1p_over(one, x)
        return arithmetic.exp(x), arithmetic.log(abs(x)), *own

    exact = x.astype(float)
    expected = np.exp(exact), np.log(abs(exact)), np.expm1(exact), np.log1p(exact)
    np.testing.assert_allclose(jax.jit(all_four)(x), expected, rtol=6e-7)
