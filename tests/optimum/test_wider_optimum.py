"""The optimisers and the analyses under the wider model, against brute force."""

import jax
import numpy as np
import pytest
from brute_force import stack
from wider_problems import wide

import nklandscape_jax as nk
from nklandscape_jax.analysis._robustness import perturbed, robustness_on_host
from nklandscape_jax.backends._interface import compiling_for

KEY = jax.random.key(0)
CASES = [wide(seed) for seed in range(220)]


def require_true(case, found, best):
    reached = case.performance(found.allocation)
    assert found.upper_bound >= best and abs(found.performance - reached) < 3e-6
    assert best - reached < 1.01e-4 or not found.proven


@pytest.mark.slow
@pytest.mark.parametrize("is_rough", [False, True], ids=["on a CPU", "with a TPU's errors"])
def test_the_bound_of_optimize_is_true(monkeypatch, is_rough):
    def lowered(function, ulps):
        return lambda *args, **options: function(*args, **options) * (1 - ulps * 2.0**-23)

    if is_rough:
        for name, ulps in {"exp": 116, "tanh": 1365, "log": 4030, "log1p": 4034}.items():
            monkeypatch.setattr(jax.numpy, name, lowered(getattr(jax.numpy, name), ulps))
        jax.clear_caches()
    try:
        with compiling_for("accelerator" if is_rough else "cpu"):
            found = jax.device_get(jax.vmap(nk.optimize)(stack([c.problem for c in CASES])))
    finally:
        if is_rough:
            jax.clear_caches()
    for row, case in enumerate(CASES):
        one = jax.tree.map(lambda a, row=row: a[row], found)
        require_true(case, one, case.performance(case.feasible).max())
    assert found.proven.mean() > 0.5


def test_solve_proves_the_best():
    for case in CASES[:66]:
        best = case.performance(case.feasible).max()
        found = nk.solve(case.problem)
        require_true(case, found, best)
        assert found.proven and best - case.performance(found.allocation) < 1e-6


@pytest.mark.parametrize("seed", range(22))
def test_goals(seed):
    case = CASES[seed]
    targets, heights = case.targets(case.feasible), case.performance(case.feasible)
    floors = targets[len(targets) // 2] * (np.arange(4) % 2)  # which that allocation meets exactly
    floors[floors > 0.9999] = 0  # there, float32 cannot tell a floor from a near miss
    meets = (targets >= floors * (1 - 1e-12)).all(axis=1)
    nearly_meets = (targets >= floors * (1 - 2e-5)).all(axis=1)

    found = nk.solve(case.problem, floors=floors)
    assert (case.targets(found.allocation) >= floors * (1 - 2e-5)).all() and found.proven
    require_true(case, found, heights[meets].max())

    least = nk.least_budget(case.problem, floors)
    spent = case.feasible.sum(axis=1)
    assert spent[nearly_meets].min() <= least.budget <= spent[meets].min() and least.proven

    counted = (case.w > 0) & (np.ptp(case.targets(np.eye(7, 6)), axis=0) > 0)
    worst = nk.solve(case.problem, objective="worst")
    assert worst.performance == pytest.approx(targets[:, counted].min(axis=1).max(), abs=2e-6)


@pytest.mark.parametrize("seed", range(11))
def test_reasons_and_alternatives(seed):
    case = CASES[seed]
    heights, funded = case.performance(case.feasible), case.feasible > 0
    plan = np.asarray(nk.solve(case.problem).allocation) > 0
    losses = [heights.max() - heights[funded[:, i] != plan[i]].max() for i in range(6)]
    np.testing.assert_allclose(nk.replacement_costs(case.problem), losses, atol=1e-4)

    within = heights.max() / 10
    plans = nk.alternatives(case.problem, 2, within)
    np.testing.assert_allclose(plans.performance, case.performance(plans.allocations), atol=1e-7)
    assert plans.performance.min() >= heights.max() - within - 1e-6
    differences = (funded != (plans.allocations[0] > 0))[:, case.c.any(axis=0)].sum(axis=1)
    farthest = ((plans.allocations[-1] > 0) != (plans.allocations[0] > 0)).sum()
    assert farthest >= differences[heights >= heights.max() - within + 1e-6].max()


def test_a_floor_at_the_status_quo_is_met_by_funding_nothing():
    status_quo = [0.001, 0.3, 0.999]
    problem = nk.Problem([[1, -1], [-1, 0.5], [0, 0]], [1, 1, 1], 4, status_quo=status_quo)
    for floors in (status_quo, nk.target_performance(problem, [0, 0])):
        assert nk.solve(problem, floors=floors).allocation.tolist() == [0, 0]
    with pytest.raises(ValueError, match=r"no policy reaches it, so it stays at 0\.999"):
        nk.solve(problem, floors=[0, 0, 0.9995])


def test_a_schedule_dips_by_the_whole_effect():
    case = CASES[6]
    order = nk.schedule(case.problem, case.start, nk.solve(case.problem).allocation)
    targets = case.targets(order.allocations)
    np.testing.assert_allclose(order.performance, case.performance(order.allocations), rtol=1e-9)
    np.testing.assert_array_equal(order.dips, np.diff(targets, axis=0) < 0)
    assert order.dips.any()


@pytest.mark.slow
def test_the_trials_on_the_host_find_nearly_each_copys_best():
    noise = np.array([0.1, 0.1], np.float32)
    misses = []
    for case in CASES[:11]:
        options = {"score_noise": 0.1, "weight_noise": 0.1, "runs": 3}
        found = robustness_on_host(KEY, case.problem, case.start, **options)
        for run, loss in enumerate(found.loss):
            copy = perturbed(case.problem, noise, jax.random.fold_in(KEY, run))
            c = np.where(copy.links, np.asarray(copy.impacts, float), 0)
            noisy = case._replace(c=c, w=np.asarray(copy.weights, float))
            expected = noisy.performance(case.feasible).max() - noisy.performance(case.start)
            misses.append((expected - loss) / noisy.performance(case.feasible).max())
    assert min(misses) > -1e-4 and np.mean(np.less(misses, 1e-4)) > 0.9


@pytest.mark.slow
def test_a_budget_curve():
    case = CASES[5]._replace(budget=18)
    curve = nk.budget_curve(case.problem)
    heights, spent = case.performance(case.feasible), case.feasible.sum(axis=1)
    best = [heights[spent <= budget].max() for budget in curve.budgets]
    np.testing.assert_allclose(curve.performance, best, atol=1e-5)
    assert (curve.upper_bound >= best).all()
