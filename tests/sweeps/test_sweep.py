import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compilations import compilations
from scipy import stats

import nklandscape_jax as nk
from nklandscape_jax._errors import InputError
from nklandscape_jax.climbing._padding import padded
from nklandscape_jax.engine._buckets import _OVERHEAD, buckets
from nklandscape_jax.sweeps._sensitivity import default_ranges

SMALL = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5, budget=10)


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


def test_rows_as_dicts_a_frame_or_an_array():
    rows = [{"n_policies": 4, "mu_c": 0.1}, {"n_policies": 9, "mu_c": 0.5}] * 2
    grid = nk.sweep(SMALL, {"n_policies": [4, 9], "mu_c": [0.1, 0.5]}, 20)
    data, frame = nk.sweep(SMALL, rows, 20), pd.DataFrame(rows)
    np.testing.assert_array_equal(data.performance, grid.performance.values[[0, 1] * 2, [0, 1] * 2])
    assert data.identical(nk.sweep(SMALL, frame, 20))
    assert data.identical(nk.sweep(SMALL, frame.values, 20, names=list(frame)))


def test_a_grid_of_numbers_compiles_the_climb_once():
    axes = {"budget": [3, 7.5], "mu_k": [1, 4], "eta": [0.5, 40], "beta_c": [1, 9]}
    with compilations() as seen:
        nk.sweep(SMALL.replace(levels=9), axes, 10)
    assert sum("runs_program" in name for name in seen) == 1


@pytest.mark.parametrize("step", [1, 10, 37, 100])
def test_any_grid_of_sizes_needs_at_most_twelve_shapes(step):
    sizes = [(m * step, n * step) for m in range(1, 11) for n in range(1, 11)]
    shapes = buckets(sizes)
    assert len(set(shapes.values())) <= 12
    assert all(np.greater_equal(shapes[size], size).all() for size in sizes)
    needed = sum(np.prod(padded(*s)) + _OVERHEAD for s in sizes)
    assert sum(np.prod(shapes[s]) + _OVERHEAD for s in sizes) < 1.6 * needed


def test_impossible_cells_are_named_or_left_empty():
    axes = {"n_targets": [2, 6], "mu_k": [2, 3]}
    with pytest.raises(ValueError, match=r"1 of the 4 cells:\n  n_targets=2, mu_k=3"):
        nk.sweep(SMALL, axes)
    data = nk.sweep(SMALL, axes, 5, skip_impossible=True)
    assert data.performance.count("run").values.tolist() == [[5, 0], [5, 5]]
    assert (data.steps.sel(n_targets=2, mu_k=3) == -1).all()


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


def test_the_picture_follows_the_shape():
    axes = {"eta": [1, 3], "budget": [8, 2, 4], "mu_c": [0, 0.2, 0.4, 0.6], "mu_w": [2, 9]}
    data = nk.sweep(SMALL, axes, 9)
    median = data.performance.median("run").sortby("budget")
    (curve,) = nk.plots.sweep(data.sel(eta=3, mu_c=0, mu_w=9)).axes
    np.testing.assert_allclose(curve.lines[0].get_ydata(), median.sel(eta=3, mu_c=0, mu_w=9))
    heatmap, bar = nk.plots.sweep(data.sel(eta=3, mu_w=9)).axes
    np.testing.assert_allclose(heatmap.collections[0].get_array(), median.sel(eta=3, mu_w=9).T)
    assert "budget" in heatmap.get_xlabel() and "performance" in bar.get_ylabel()
    *panels, _ = nk.plots.sweep(data).axes
    assert len(panels) == 4 and len({p.collections[0].get_clim() for p in panels}) == 1
    assert len(nk.plots.sweep(nk.sweep(SMALL, [{"eta": 1, "mu_c": 0}], 3, summary=True)).axes) == 2
    with pytest.raises(ValueError, match="not a sweep"):
        nk.plots.sweep(xr.Dataset())


def test_a_picture_shows_no_rounding_and_tells_close_values_apart():
    data = nk.sweep(SMALL.replace(budget=0), {"eta": [3.001, 3.002], "mu_w": [2, 9]}, 3)
    heatmap, _ = nk.plots.sweep(data).axes
    assert np.ptp(heatmap.collections[0].get_clim()) == pytest.approx(0.001)
    assert [label.get_text() for label in heatmap.get_xticklabels()] == ["3.001", "3.002"]
    (curve,) = nk.plots.sweep(nk.sweep(SMALL, {"budget": [3, np.inf]}, 3)).axes
    assert np.isfinite(curve.lines[0].get_xydata()).all()
    lost = data.median("run", keep_attrs=True), data.isel(run=0), data[["steps"]]
    for altered in (*lost, xr.concat([data, data], "seed"), data.performance, data.isel(eta=[])):
        with pytest.raises(InputError):
            nk.plots.sweep(altered)


def test_default_ranges_suit_the_given_number_of_targets():
    assert default_ranges({"n_targets": 10})["density"] == (0.1, 0.4)
    assert default_ranges({"n_targets": 2})["density"] == (0.5, 1)
