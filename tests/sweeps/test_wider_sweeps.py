"""The wider model's numbers as a scenario's parameters, and as axes."""

import jax
import numpy as np
import pytest
from baselines import wider
from compilations import compilations
from sweeping import FLAGS, SMALL, run

import nklandscape_jax as nk

KEY = jax.random.key(0)
AXES = {"status_quo": [0.001, 0.5], "dilution": [0, 1], "aversion": [0, 1, 50]}


def test_each_cell_is_the_literal_climb_of_the_papers_draws():
    data = nk.sweep(SMALL, AXES, 3)
    for r in range(3):
        key = jax.random.fold_in(KEY, r)
        problem = nk.sample_problem(key, SMALL)
        start = np.asarray(nk.sample_start(key, problem))
        c, w = np.asarray(problem.impacts, float), np.asarray(problem.weights, float)
        for cell, found in data.performance.isel(run=r).to_series().items():
            model = dict(zip(AXES, cell, strict=True))

            def fitness(x, c=c, w=w, model=model):
                return wider.performance(c, w, x, **model)

            assert found == pytest.approx(fitness(wider.climb(fitness, start, 10)[-1]), rel=2e-5)

    paper = nk.sweep(SMALL, {"budget": [10]}, 3).isel(budget=0)
    at_defaults = data.sel(status_quo=0.5, dilution=1, aversion=0)
    # These are two programs, and under JAX 0.7.2 their sums differ in the last bit.
    np.testing.assert_array_max_ulp(at_defaults.performance.values, paper.performance.values, 1)
    np.testing.assert_array_equal(at_defaults.steps, paper.steps)
    with compilations() as seen:
        nk.sweep(
            SMALL, {"status_quo": [1e-20, 0.9], "dilution": [0.3, 0], "aversion": [1e4, 2, 3]}, 3
        )
    assert not seen
    assert "status quo" in " ".join(
        ax.get_ylabel() + ax.get_xlabel() for ax in nk.plots.sweep(data).axes
    )


def test_the_papers_values_make_the_papers_file(tmp_path):
    out = tmp_path / "r.nc"
    nk.sweep(SMALL, {"budget": [10]}, 3, out=out)
    stated = SMALL.replace(status_quo=0.5, dilution=1, aversion=0)
    nk.ensemble(KEY, SMALL, 3)
    with compilations() as seen:
        nk.ensemble(KEY, stated, 3)
    assert not seen
    assert nk.sweep(stated, {"budget": [10]}, 4, out=out).model == "paper"
    with pytest.raises(ValueError, match=r"aversion is not set there and 1\.0 here"):
        nk.sweep(SMALL.replace(aversion=1), {"budget": [10]}, 5, out=out)


@pytest.mark.slow
def test_a_problems_assumptions_are_axes():
    c, w = np.array([[1, 0.5, 0], [-0.4, 0, 0.6]]), np.array([3.0, 1])
    model = {"status_quo": [0.2, 0.6], "knock_on": [[0, 0.3], [0.1, 0]]}
    axes = {"aversion": [0, 1, 5], "dilution": [0, 1]}
    data = nk.sweep(nk.Problem(c, w, 5, **model), axes, 1, start="zero")
    for (aversion, dilution, _), found in data.performance.to_series().items():

        def fitness(x, aversion=aversion, dilution=dilution):
            return wider.performance(c, w, x, aversion, dilution=dilution, **model)

        assert found == pytest.approx(fitness(wider.climb(fitness, np.zeros(3), 5)[-1]), rel=1e-5)
    assert data.model == "status_quo dilution aversion knock_on"


def test_an_argument_of_a_method_keeps_its_axis(tmp_path):
    """It had the axis to itself before the model had a parameter of that name."""

    def own(key, problem, start, aversion):
        return {"given": aversion, "of_problem": problem.aversion + 0 * aversion}

    out = tmp_path / "r.nc"
    data = nk.sweep(SMALL, {"aversion": [-3, 2], "method": {"own": own}}, 1, out=out)
    assert data.given.values.ravel().tolist() == [-3, 2] and not data.of_problem.any()
    assert data.model == "paper"
    with pytest.raises(ValueError, match="the wider model is not set there and aversion here"):
        nk.sweep(SMALL, {"aversion": [2], "method": ["climb"]}, 1, out=out)
    with pytest.warns(UserWarning, match="means nothing to climb"):
        nk.sweep(SMALL, {"aversion": [2], "method": {"own": own, "climb": "climb"}}, 1)


def test_bad_values_are_refused_before_any_work():
    for source in (SMALL, nk.Problem([[1.0]], [1], 2)):
        with pytest.raises(ValueError, match=r"status_quo must be a share.*got 40"):
            nk.sweep(source, {"status_quo": [0.4, 40, 0.5]})
    with pytest.raises(ValueError, match="aversion must be 0 or more"):
        nk.sensitivity(SMALL, {"aversion": (-1, 1), "eta": (1, 2)}, samples=8)
    assert "a share" in run(f"ensemble {FLAGS} --status-quo 40", status=2).output


def test_they_have_sobol_indices():
    ranges = {"dilution": (0.9, 1), "status_quo": (0.1, 0.9), "aversion": (0, 2)}
    assert nk.sensitivity(SMALL, ranges, samples=8, runs=3).parameter[0] == "status_quo"
