"""A user's own fitness, against the literal climb of the same function."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from baselines import wider
from brute_force import all_allocations
from wider_problems import wide

import nklandscape_jax as nk

KEY = jax.random.key(0)
CASES = [wide(seed, n=4, m=3, levels=3) for seed in range(40)]
PLAIN = nk.Problem([[0.5, 0.25, 0]], [1], 9)  # its last policy has no link
NOTHING = [0, 0, 0]


def paired(problem, x, signal):
    together = 0.3 * (x[0] * x[1]).astype(signal.dtype)
    return jnp.mean(jnp.tanh(signal / 4 - together)) - 0.01 * x.sum().astype(signal.dtype)


def literal(case):
    def fitness(x):
        signal = wider.signals(case.c, x, **case.model)
        together = 0.3 * x[..., :1] * x[..., 1:2]
        return np.tanh(signal / 4 - together).mean(axis=-1) - 0.01 * x.sum(axis=-1)

    return fitness


def test_the_path_and_the_gains_are_the_literal_ones():
    for case in CASES[:12]:
        expected = wider.climb(literal(case), case.start, case.budget, levels=3)
        path = nk.trajectory(case.problem, case.start, fitness=paired)
        np.testing.assert_array_equal(path.allocations[: path.steps + 1], expected)
        np.testing.assert_allclose(
            path.performance[: len(expected)], literal(case)(expected), atol=1e-6
        )
        np.testing.assert_allclose(path.targets[0], case.targets(case.start), rtol=2e-5)
        assert path.converged

        near, feasible = case.neighbours(case.start)
        gains = np.where(feasible, literal(case)(near) - literal(case)(case.start), -np.inf)
        np.testing.assert_allclose(
            nk.gains(case.problem, case.start, fitness=paired), gains, atol=1e-6
        )


@pytest.mark.slow
def test_the_other_rules_climb_it_too():
    for case in CASES[:8]:
        fitness = literal(case)
        for rule in (nk.rules.any_gain(), nk.rules.exchange()):
            peak = nk.climb(case.problem, case.start, rule=rule, key=KEY, fitness=paired)
            x = np.asarray(peak.allocation)
            near, feasible = case.neighbours(x)
            assert peak.converged and peak.performance == pytest.approx(fitness(x), abs=1e-6)
            assert (fitness(near[feasible]) <= fitness(x) + 1e-6).all()
        swaps = case.feasible[np.abs(case.feasible - x).sum(axis=1) == 2]
        assert (fitness(swaps[swaps.sum(axis=1) == x.sum()]) <= fitness(x) + 1e-6).all()
        path = nk.trajectory(case.problem, case.start, rule="pareto", fitness=paired)
        assert (np.diff(case.targets(path.allocations), axis=0) >= 0).all()
    stuck = nk.climb(
        nk.Problem([[0.1, 0.5]], [1], 4),
        [4, 0],
        rule=nk.rules.exchange(),
        fitness=lambda p, x, s: s[0],
    )
    assert stuck.allocation.tolist() == [0, 4] and stuck.steps == 4


@pytest.mark.slow
def test_a_landscape_and_its_peaks():
    for case in CASES[:4]:
        every = all_allocations(4, 3)
        whole = nk.landscape(case.problem, fitness=paired)
        np.testing.assert_array_equal(whole.allocations, every)
        np.testing.assert_allclose(whole.performance, literal(case)(every), atol=1e-6)
        ends = [wider.climb(literal(case), x, case.budget, levels=3)[-1] for x in case.feasible]
        np.testing.assert_array_equal(whole.peaks.allocations[whole.basin[whole.feasible]], ends)
        assert whole.peaks.strict.all()
    found = nk.find_peaks(KEY, case.problem, 500, fitness=paired)
    np.testing.assert_array_equal(found.allocations, whole.peaks.allocations)


def test_any_operation_may_be_in_a_fitness():
    def varied(problem, x, signal):
        best, _ = jax.lax.top_k(signal, 2)
        looped = jax.lax.fori_loop(0, 2, lambda _, total: total + signal.sum(), 0 * signal[0])
        table = jnp.outer(signal, problem.impacts[0])
        return best.sum() + looped + table.sum() + table.sum(axis=0).max() + jnp.sum(2.0)

    case = CASES[2]
    near, feasible = case.neighbours(case.start)

    def height(x):
        return varied(case.problem, x, np.float32(wider.signals(case.c, x, **case.model)))

    expected = [height(x) - height(case.start) for x in near[feasible]]
    found = np.asarray(nk.gains(case.problem, case.start, fitness=varied))
    np.testing.assert_allclose(found[feasible], expected, atol=1e-4)
    assert nk.climb(PLAIN, NOTHING, fitness=lambda problem, x, signal: 1).steps == 0


def by_table(heights):
    """A fitness of the first policy's units alone. A new table compiles nothing."""
    return jax.tree_util.Partial(looked_up, np.array(heights, np.float32))


def looked_up(heights, problem, x, signal):
    return heights[x[0]]


@pytest.mark.parametrize(
    ("heights", "units", "converged"),
    [
        ([1, 1, 1, 1, 1], 0, True),
        ([1, 2, 2, 3, 4], 1, True),
        ([-5, -4, -3, -9, 0], 2, True),
        ([-np.inf, 0, 1, -np.inf, 9], 2, True),
        ([-np.inf, -np.inf, 1, 2, 3], 0, False),
        ([0, np.inf, np.inf, 0, 0], 1, True),
        ([0, 1, np.nan, 5, 6], 1, False),
        ([np.nan, 1, 2, 3, 4], -1, False),
    ],
)
def test_ties_infinities_and_nan(heights, units, converged):
    peak = nk.climb(PLAIN, NOTHING, fitness=by_table(heights))
    assert (peak.allocation[0], peak.steps, peak.converged) == (units, max(units, 0), converged)
    np.testing.assert_equal(float(peak.performance), heights[max(units, 0)])


def test_nan_is_reported_by_the_gains_and_the_landscape():
    fitness = by_table([0, 1, np.nan, 5, 6])
    gains = np.asarray(nk.gains(PLAIN, [1, 0, 0], fitness=fitness))
    assert np.isnan(gains).sum() == 1 and np.isnan(gains[0, 0]) and not (gains > 0).any()
    with pytest.raises(ValueError, match=r"NaN at .* \[2, 0, 0\].*-inf"):
        nk.landscape(PLAIN, fitness=fitness)


def test_an_allocation_that_is_ruled_out_is_no_peak():
    whole = nk.landscape(PLAIN, fitness=by_table([-np.inf, -np.inf, 1, 2, 3]))
    assert np.isfinite(whole.peaks.performance).all()
    units, spent = whole.allocations[:, 0], whole.allocations.sum(axis=1)
    gets_out = (units > 1) | (units == 1) & (spent < int(PLAIN.budget))
    np.testing.assert_array_equal(whole.basin >= 0, whole.feasible & gets_out)


@pytest.mark.slow
def test_climbs_that_meet_nan_are_not_lost_in_silence():
    with pytest.warns(UserWarning, match="climbs reached no peak"):
        found = nk.find_peaks(KEY, PLAIN, 200, fitness=by_table([0, 1, np.nan, 5, 6]))
    assert (found.performance == 6).all() and not found.strict.any()
    assert found.allocations[:, 2].any()  # the starts fund the policy with no link


def test_an_allocation_has_one_signal_from_every_side():
    """This fitness is the last bits of the signal, so any rounding on the way would show."""

    def noise(problem, x, signal):
        return (jax.lax.bitcast_convert_type(signal, jnp.int32) % 64).sum()

    for case in CASES[:6]:
        near, feasible = case.neighbours(case.start)
        forth = np.asarray(nk.gains(case.problem, case.start, fitness=noise))
        for row, i in np.argwhere(feasible):
            back = nk.gains(case.problem, near[row, i], fitness=noise)[1 - row, i]
            assert back == pytest.approx(-forth[row, i], abs=1e-3)


def test_a_changed_constant_is_seen_and_has_a_derivative():
    def peak(price):
        def fitness(problem, x, signal):
            return jnp.tanh(signal[0]) - price * x.sum().astype(signal.dtype)

        return nk.climb(PLAIN, NOTHING, fitness=fitness)

    assert [int(peak(price).allocation.sum()) for price in (0.15, 1.0)] == [3, 0]
    assert jax.grad(lambda price: peak(price).performance)(0.15) == -3


@pytest.mark.parametrize(("setting", "used"), [(None, "HIGHEST"), ("tensorfloat32", "HIGH")])
def test_its_products_are_at_full_precision_unless_another_is_set(setting, used):
    seen = set()

    def fitness(problem, x, signal):
        product = jax.make_jaxpr(jnp.matmul)(signal, problem.weights)
        seen.update(re.findall(r"Precision\.(\w+)", str(product)))
        return signal @ problem.weights

    with jax.default_matmul_precision(setting):
        jax.eval_shape(lambda: nk.gains(PLAIN, NOTHING, fitness=fitness))
    assert seen == {used}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fitness": "mean"}, "must be a function"),
        ({"fitness": lambda x: 0.0}, r"called as fitness\(problem, x, signal\)"),
        ({"fitness": lambda problem, x, signal: signal}, r"one real number.*32\[1\]"),
        ({"fitness": lambda problem, x, signal: None}, "got NoneType"),
        ({"fitness": paired, "rule": nk.rules.departments()}, "departments judge"),
        ({"fitness": paired, "rule": "steep"}, "rule must be one of"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        nk.climb(PLAIN, NOTHING, **options)
