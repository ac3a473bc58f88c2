import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample
from sweeping import FLAGS, SMALL, run, watching

import nklandscape_jax as nk
from nklandscape_jax.sweeps._ranges import default_ranges
from nklandscape_jax.sweeps._sobol import estimate

PROBLEM = nk.Problem([[0.5, -0.2], [0.1, 0.4]], [1, 2], budget=4)


def test_sobol_indices_match_the_variance_of_a_grid():
    ranges = {"mu_w": (5, 9), "budget": (0, 20), "mu_c": (0, 0.6)}
    indices = nk.sensitivity(SMALL, ranges, samples=256, runs=8)
    middles = {n: np.linspace(*ends, 21)[1::2] for n, ends in ranges.items()}
    middles["budget"] = np.arange(20)
    grid = nk.sweep(SMALL, middles, 8).performance.mean("run")
    assert indices.parameter.values[-1] == "mu_w"
    for name in ranges:
        row = indices.sel(parameter=name)
        assert abs(row.total - grid.var(name).mean() / grid.var()) < row.total_conf + 0.01
    assert len(nk.plots.sensitivity(indices).patches) == 6


def test_a_constant_output_is_reported_as_such():
    indices = nk.sensitivity(SMALL.replace(budget=0), {"mu_w": (2, 9)}, samples=8, runs=2)
    assert indices.attrs["constant"] and indices.total.isnull().all()
    assert "constant" in nk.plots.sensitivity(indices).texts[0].get_text()
    with pytest.raises(ValueError, match="Narrow the ranges"):
        nk.sensitivity(SMALL, {"mu_k": (1, 9)})


def test_default_ranges_suit_the_given_number_of_targets():
    assert default_ranges({"n_targets": 10})["density"] == (0.1, 0.4)
    assert default_ranges({"n_targets": 2})["density"] == (0.5, 1)


def test_default_ranges_keep_the_order_on_which_stored_rows_depend():
    names = "budget n_policies n_targets density beta_k mu_c beta_c mu_w beta_w"
    assert list(default_ranges({})) == names.split()


def ishigami(key, problem, start, a, b, c):
    return {"y": jnp.sin(a) + 7 * jnp.sin(b) ** 2 + 0.1 * c**4 * jnp.sin(a), "log": jnp.log(c + 4)}


def test_the_indices_of_a_function_are_its_known_ones():
    ranges = dict.fromkeys("abc", (-np.pi, np.pi))
    with pytest.warns(UserWarning, match="leave out the noise of the runs"):
        found = nk.sensitivity(
            PROBLEM, ranges, samples=1024, runs=1, method=ishigami, output="y", second_order=True
        ).sel(parameter=list("abc"), other=list("abc"))
    np.testing.assert_allclose(found.first_order, [0.314, 0.442, 0], atol=0.03)
    np.testing.assert_allclose(found.total, [0.558, 0.442, 0.244], atol=0.03)
    pairs = [[np.nan, 0, 0.244], [0, np.nan, 0], [0.244, 0, np.nan]]
    np.testing.assert_allclose(found.second_order, pairs, atol=0.04)
    with pytest.raises(ValueError, match=r"output must be one of (y, log|log, y), which are"):
        nk.sensitivity(PROBLEM, ranges, samples=8, method=ishigami)


def test_the_rows_are_kept_on_their_scale_and_are_not_computed_again(tmp_path):
    out, ranges = tmp_path / "s.nc", {"eta": (0.01, 100, "log"), "budget": (0, 20)}
    with watching() as sizes:
        nk.sensitivity(SMALL, ranges, samples=16, runs=2, out=out)
        more = nk.sensitivity(SMALL, ranges, samples=32, runs=3, out=out)
        steps = nk.sensitivity(SMALL, ranges, samples=32, runs=3, out=out, output="steps")
    rows = xr.load_dataset(out)
    assert sum(sizes) == rows.performance.count() == 32 * 4 * 3
    assert more.identical(nk.sensitivity(SMALL, ranges, samples=32, runs=3))
    assert steps.attrs["mean"] == pytest.approx(rows.steps.mean())
    assert np.histogram(rows.eta, [0.01, 0.1, 1, 10, 100])[0].tolist() == [32] * 4


def test_the_estimates_are_salibs():
    space = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    a, b, c = sample(space, 256, seed=1).T
    outputs = a * b + c**2
    theirs = analyze(space, outputs, num_resamples=500, seed=1)
    ours = estimate(outputs.reshape(256, 8, 1), 3)
    for mine, suffix, share in ((ours.value, "", 1e-9), (ours.conf_samples, "_conf", 0.15)):
        pairs = theirs[f"S2{suffix}"][np.triu_indices(3, 1)]
        expected = np.r_[theirs[f"S1{suffix}"], theirs[f"ST{suffix}"], pairs]
        np.testing.assert_allclose(mine, expected, rtol=share)


@pytest.mark.parametrize("runs", [3, 8, 100])
def test_the_intervals_hold_the_truth_where_each_run_tilts_every_row(runs):
    """The mean of (2 + u) a + (1 + v) b + w c has the indices 0.8, 0.2 and 0."""
    space = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    points = sample(space, 1024, calc_second_order=False, seed=1).reshape(1024, 5, 3)
    slopes = np.random.default_rng(runs).normal([[2], [1], [0]], 1, (60, 3, runs))
    found = [estimate(points @ each, 3) for each in slopes]
    errors = abs(np.array([each.value for each in found]) - [0.8, 0.2, 0] * 2)
    assert (errors <= [each.conf for each in found]).mean() >= 0.93
    assert (errors <= [each.conf_samples for each in found]).mean() < (0.7 if runs < 100 else 0.97)


def test_the_advice_names_the_larger_error():
    ranges = {"mu_c": (0.2, 0.4), "budget": (8, 12)}
    assert nk.sensitivity(SMALL, ranges, samples=512, runs=3).advice.startswith("More runs")
    assert nk.sensitivity(SMALL, ranges, samples=8, runs=400).advice.startswith("More samples")


def test_a_rare_outcome_is_never_exactly_zero_with_no_doubt():
    outputs = np.zeros((64, 4, 5))
    outputs[0, [0, 2], 0] = 1  # at one A, and still there when the second parameter changes
    found = estimate(outputs, 2)
    assert found.value[3] == 0 and found.conf[3] > 0.5 and found.conf.min() > 0
    outputs[0, 0] = 0  # and now at no A and no B
    assert (estimate(outputs, 2).conf == 1).all()


def picked(key, problem, start, place, x):
    return {"y": jnp.array([0.0, 3, 0, 0, 0, 9])[place] + x}


@pytest.mark.slow
def test_choices_are_equally_likely_and_keep_their_type():
    ranges = {"place": [0, 1, 2], "x": {-1.5, 1.5}}
    found = nk.sensitivity(PROBLEM, ranges, samples=512, runs=2, method=picked)
    np.testing.assert_allclose(found.total, np.array([2.25, 2]) / 4.25, atol=0.02)
    assert found.choices.values.tolist() == ["-1.5, 1.5", "0, 1, 2"]
    for bad in ((1, 2, 3), {1}, [1, 2, "lg"]):
        with pytest.raises(ValueError, match="choices"):
            nk.sensitivity(SMALL, {"budget": bad})


@pytest.mark.slow
def test_methods_and_starts_can_be_ranked(tmp_path):
    ranges = {"method": {"a": "climb", "b": "climb"}, "start": ["uniform", "zero"]}
    found = nk.sensitivity(SMALL, ranges, samples=64, runs=20, out=tmp_path / "s.nc")
    assert found.parameter.values.tolist() == ["start", "method"] and found.total[1] == 0
    assert "uniform, zero" in nk.plots.sensitivity(found).get_yticklabels()[0].get_text()
    with pytest.raises(ValueError, match="method is an axis"):
        nk.sensitivity(SMALL, ranges, method="pareto")
    line = f"sensitivity {FLAGS} --range start=zero,uniform --range budget=4,9 --samples 8 --json"
    told = json.loads(run(line).stdout)["parameters"]
    assert told["budget"]["choices"] == "4, 9" and "low" not in told["start"]
