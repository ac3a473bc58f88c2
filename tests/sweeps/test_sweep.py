import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compilations import compilations
from scipy import stats
from sweeping import SMALL

import nklandscape_jax as nk
from nklandscape_jax.sweeps import _summary


@pytest.mark.slow
def test_a_cell_is_the_ensemble_of_its_scenario():
    axes = {"n_policies": [5, 17], "density": [0.3, 1.0], "budget_per_policy": [0.5, 2]}
    data = nk.sweep(SMALL, axes, runs=100, seed=2**32 - 1)
    assert data.performance.dims == (*axes, "run")
    assert [a.dtype.kind for a in (data.n_policies, data.steps, data.spent)] == ["i"] * 3
    same = []
    for index in np.ndindex(2, 2, 2):
        cell = {name: axes[name][i] for name, i in zip(axes, index, strict=True)}
        runs = nk.ensemble(jax.random.key(np.uint32(2**32 - 1)), SMALL.replace(**cell), 100)
        found = data.sel(cell)
        close = np.abs(found.performance.values - runs.performance) < 1e-6
        same.append(
            close
            & (found.steps.values == runs.steps)
            & (found.spent.values == runs.allocation.sum(1))
        )
    assert np.mean(same) >= 0.995


@pytest.mark.slow
def test_rows_as_dicts_a_frame_or_an_array():
    rows = [{"n_policies": 4, "mu_c": 0.1}, {"n_policies": 9, "mu_c": 0.5}] * 2
    grid = nk.sweep(SMALL, {"n_policies": [4, 9], "mu_c": [0.1, 0.5]}, 20)
    data, frame = nk.sweep(SMALL, rows, 20), pd.DataFrame(rows)
    np.testing.assert_array_equal(data.performance, grid.performance.values[[0, 1] * 2, [0, 1] * 2])
    assert data.identical(nk.sweep(SMALL, frame, 20))
    assert data.identical(nk.sweep(SMALL, frame.values, 20, names=list(frame)))


@pytest.mark.slow
def test_a_grid_of_numbers_compiles_the_climb_once():
    axes = {"budget": [3, 7.5], "mu_k": [1, 4], "eta": [0.5, 40], "beta_c": [1, 9]}
    with compilations() as seen:
        nk.sweep(SMALL.replace(levels=9), axes, 10)
    assert sum("compute_lanes" in name for name in seen) == 1


def test_impossible_cells_are_named_or_left_empty():
    axes = {"n_targets": [2, 6], "mu_k": [2, 3]}
    with pytest.raises(ValueError, match=r"1 of the 4 cells:\n  n_targets=2, mu_k=3"):
        nk.sweep(SMALL, axes)
    data = nk.sweep(SMALL, axes, 5, skip_impossible=True)
    assert data.performance.count("run").values.tolist() == [[5, 0], [5, 5]]
    assert data.steps.sel(n_targets=2, mu_k=3).isnull().all() and data.converged.mean() == 1


def test_sizes_are_the_whole_numbers_that_were_meant():
    data = nk.sweep(SMALL, {"n_policies": [0.1 * 3 * 20, np.float32(5.0000005)]}, 1)
    assert data.n_policies.values.tolist() == [6, 5] and data.n_policies.dtype.kind == "i"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"bugdet": [1]}}, "Did you mean 'budget'"),
        ({"vary": {"budget": [1], "budget_per_policy": [1]}}, "not both"),
        ({"vary": {"budget": [1, 1.0]}}, "repeat"),
        ({"vary": {"budget": []}}, "one or more numbers"),
        ({"vary": {"mu_c": [0, 2]}, "skip_impossible": True}, "mu_c must be between"),
        ({"vary": {"n_policies": [2.5]}}, "whole number"),
        ({"vary": {}}, "Nothing is varied"),
        ({"vary": np.ones((2, 2))}, "names"),
        ({"vary": [{"eta": 1}, {"mu_c": 0}]}, "must agree"),
        ({"vary": {"budget": range(2000), "eta": range(1, 2000)}}, "limit is 2,000,000"),
        ({"vary": {"budget": range(100)}, "runs": 10**9}, "summary=True"),
        ({"vary": {"budget": [1]}, "seed": 2**32}, "seed .* 4,294,967,295"),
        ({"vary": {"budget": [1]}, "seed": -1}, "seed"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        nk.sweep(SMALL, **arguments)


@pytest.mark.parametrize("runs", [1, 7, 3000])
def test_a_summary_matches_the_runs(runs):
    full = nk.sweep(SMALL, {"budget": [0, 3, 12]}, runs)
    summary, heights = nk.sweep(full, summary=True), full.performance.values.astype(float)
    np.testing.assert_allclose(summary.performance_mean, heights.mean(1), atol=1e-9)
    np.testing.assert_allclose(summary.performance_std, heights.std(1, ddof=runs > 1), atol=1e-9)
    np.testing.assert_allclose(summary.steps_mean, full.steps.mean("run"))
    resolution = summary.attrs["histogram_resolution"]
    for name, share in (("q25", 0.25), ("median", 0.5), ("q75", 0.75)):
        expected = np.quantile(heights, share, axis=1)
        np.testing.assert_allclose(summary[f"performance_{name}"], expected, atol=resolution)
    low, high = np.nan_to_num(stats.quantile_test(heights[2], p=0.5).confidence_interval(), nan=-1)
    assert -1e-12 <= max(low, 0) - summary.performance_median_low[2] <= resolution
    assert -1e-12 <= summary.performance_median_high[2] - (high if high > 0 else 1) <= resolution


def test_the_interval_of_the_median_is_the_binomial_one():
    runs = np.r_[1:3000, 10 ** np.arange(4, 10)]
    found = _summary.runs_below_the_interval(runs, 0.5, miss=0.05)
    np.testing.assert_array_equal(found, stats.binom.ppf(0.025, runs, 0.5))


def test_a_summary_of_very_many_cells_is_coarser_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(_summary, "_MANY_CELLS", 3)
    out, axes = tmp_path / "r.nc", {"budget": [0, 3, 12]}
    fine = nk.sweep(SMALL, {"budget": [3, 12]}, 40, summary=True, out=out)
    assert fine.histogram.shape == (2, 10_000) and fine.histogram.dtype == np.int32
    coarse = nk.sweep(SMALL, axes, 60, summary=True, out=out)
    assert coarse.histogram_resolution == 0.005 and xr.load_dataset(out).identical(coarse)
    assert coarse.identical(nk.sweep(SMALL, axes, 60, summary=True))
    heights = nk.sweep(SMALL, axes, 60).performance.values.astype(float)
    counts = [np.histogram(cell, np.arange(201) / 200)[0] for cell in heights[1:]]
    np.testing.assert_array_equal(coarse.histogram[1:], counts)
    for name, share in (("q25", 0.25), ("median", 0.5), ("q75", 0.75)):
        error = np.abs(coarse[f"performance_{name}"] - np.quantile(heights, share, axis=1))
        assert error.max() <= 0.005 and error[0] < 1e-6
