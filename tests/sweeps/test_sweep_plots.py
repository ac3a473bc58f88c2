import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats
from sweeping import SMALL, run

import nklandscape_jax as nk
from nklandscape_jax._errors import InputError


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
    for altered in (*lost, xr.concat([data, data], "seed"), data.isel(eta=[])):
        with pytest.raises(InputError):
            nk.plots.sweep(altered)


def test_any_variable_and_statistic_can_be_drawn():
    data = nk.sweep(SMALL, {"budget": [3, 6, 9]}, 20)
    data["steps"] = data.steps.where(data.run < [[20], [7], [2]] + 0 * data.steps)
    data["mine"] = ("budget", [3, 1, 2])
    steps = data.steps.values

    def drawn(data, **choice):
        return nk.plots.sweep(data, **choice).axes[0].lines[0].get_ydata()

    for name, expected in {
        "median": np.nanmedian(steps, axis=1),
        "q2.5": np.nanpercentile(steps, 2.5, axis=1),
        "mean": np.nanmean(steps, axis=1),
        "std": np.nanstd(steps, axis=1, ddof=1),
        "min": np.nanmin(steps, axis=1),
        "max": np.nanmax(steps, axis=1),
        "count": [20, 7, 2],
    }.items():
        np.testing.assert_allclose(drawn(data, variable="steps", statistic=name), expected)
    assert drawn(data, variable="mine").tolist() == [3, 1, 2]
    summary = nk.sweep(SMALL, {"budget": [3, 6, 9]}, 20, summary=True)
    np.testing.assert_array_equal(drawn(summary, variable="steps"), summary.steps_mean)
    for choice in ({"statistic": "std"}, {"variable": "performance_std"}):
        np.testing.assert_array_equal(drawn(summary, **choice), summary.performance_std)
    with pytest.raises(InputError, match="must be one of mean; got 'max'"):
        drawn(summary, variable="steps", statistic="max")


def test_values_that_are_spaced_by_ratios_get_a_log_scale():
    data = nk.sweep(SMALL, {"eta": np.geomspace(0.01, 100, 5), "budget": [2, 4, 6, 8]}, 3)
    heatmap = nk.plots.sweep(data).axes[0]
    assert (heatmap.get_xscale(), heatmap.get_yscale()) == ("log", "linear")
    np.testing.assert_allclose(heatmap.get_xlim(), [10**-2.5, 10**2.5])
    assert nk.plots.sweep(data.sel(budget=2)).axes[0].get_xscale() == "log"
    assert nk.plots.sweep(data.sel(eta=1)).axes[0].get_xscale() == "linear"


@pytest.mark.slow
def test_methods_get_a_curve_each_and_their_labels_stay_text():
    methods = {r"$\frac a$": "climb", "_b": nk.rules.departments(2)}
    data = nk.sweep(SMALL, {"method": methods, "budget": [3, 6, 9]}, 5)
    figure = nk.plots.sweep(data)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    np.testing.assert_allclose([c.get_ydata() for c in ax.lines], data.performance.median("run"))
    assert [text.get_text() for text in ax.get_legend().texts[:2]] == [r"\$\frac a\$", "_b"]
    nk.plots.sweep(data.sel(budget=3)).draw_without_rendering()


def noisy_array(runs=30, **axes):
    shape = (*map(len, axes.values()), runs)
    return xr.DataArray(np.random.default_rng(0).normal(size=shape), axes, [*axes, "run"])


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([10, 20, 30], "linear"),
        ([5, -3, 40, 6, 7], "linear"),
        ([0.01, 0.1, 1, 10], "log"),
        ([0, 1, 10, 100], "symlog"),
        (range(0, 300, 7), "linear"),
    ],
)
def test_a_point_that_is_added_lands_on_its_own_cell(values, scale):
    array = noisy_array(a=list(values), b=[0.1, 0.3]).mean("run")
    ax = nk.plots.sweep(array).axes[0]
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    for a in values:
        column = np.searchsorted(corners[0, :, 0], a) - 1
        row = np.searchsorted(corners[:, 0, 1], 0.3) - 1
        assert mesh.get_array()[row, column] == array.sel(a=a, b=0.3)
    assert ax.get_xscale() == scale and ax.get_xlim() == tuple(corners[0, [0, -1], 0])


def test_a_difference_is_paired_centred_and_marked_as_the_t_test_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    axes = {"budget": [0, 4, 8, 24], "mu_c": [0, 0.3, 0.6], "start": ["uniform", "zero"]}
    data = nk.sweep(SMALL, axes, 25, out="r.nc")
    gain = data.performance.sel(start="zero") - data.performance.sel(start="uniform")
    with np.errstate(invalid="ignore"):
        t = gain.mean("run").values / (gain.std("run", ddof=1).values / 5)
    is_marked = ~(2 * stats.t.sf(abs(t), 24) < 0.05 / 12)
    marked = {(axes["budget"][i], axes["mu_c"][j]) for i, j in np.argwhere(is_marked)}
    assert 3 <= len(marked) < 12
    for figure in (nk.plots.sweep(gain), nk.plots.sweep("r.nc", minus={"start": "uniform"})):
        mesh, dots = figure.axes[0].collections
        np.testing.assert_allclose(mesh.get_array(), gain.mean("run").T, atol=1e-7)
        assert sum(mesh.get_clim()) == 0 and mesh.cmap.name == "RdBu_r"
        assert set(map(tuple, dots.get_offsets().tolist())) == marked
        assert "told from 0" in figure.axes[0].get_legend().texts[0].get_text()
    (alone,) = nk.plots.sweep(abs(gain.mean("run")) + 0.01).axes[0].collections
    assert sum(alone.get_clim()) == 0
    assert nk.plots.sweep(data.performance.sel(start="zero")).axes[0].collections[0].norm.vmin > 0

    summary = nk.sweep(SMALL, axes, 25, summary=True)
    mesh, dots = nk.plots.sweep(summary, minus={"start": "uniform"}).axes[0].collections
    np.testing.assert_allclose(mesh.get_array(), gain.mean("run").T, atol=1e-7)
    assert set(map(tuple, dots.get_offsets().tolist())) >= marked

    run("plot r.nc --minus mu_c=3/10 --cmap PuOr --vmax 0.05 --contours -0.01,0.01 --out r.svg")
    assert "(uniform, zero)" in run("plot r.nc --minus start=a --out r.png", status=2).output


def test_only_what_may_be_a_difference_is_drawn_as_one_and_the_title_counts_what_is_drawn():
    data = nk.sweep(SMALL, {"budget": [2, 4, 8], "mu_c": [0, 0.3]}, 25)
    for array, options in ((data.performance > 0.6, {}), (data.steps, {"cmap": "coolwarm"})):
        ax, bar = nk.plots.sweep(array, **options).axes
        assert ax.collections[0].norm.vmin >= 0 and "difference" not in bar.get_ylabel()
    assert "difference" not in nk.plots.sweep(np.log(data.performance)).axes[1].get_ylabel()
    assert nk.plots.sweep(data.isel(run=slice(9))).get_suptitle().startswith("9 runs a cell")
    from_four = nk.plots.sweep(data, minus={"budget": 4}).axes[0].collections[0].get_array()
    assert (np.sign(from_four) == [-1, 0, 1]).all()
    with pytest.raises(InputError, match="pass one variable"):
        nk.plots.sweep(data.sel(budget=4) - data.sel(budget=2))


def test_the_colours_their_limits_and_contour_lines_can_be_chosen():
    slope = xr.DataArray(np.add.outer([0.0, 1, 4], [0, 0]), {"a": [0, 1, 4], "b": [1, 2]})
    ax = nk.plots.sweep(slope, cmap="magma", vmin=1, vmax=3, contours=[2.5]).axes[0]
    mesh, lines = ax.collections
    assert (mesh.cmap.name, mesh.get_clim(), mesh.colorbar.extend) == ("magma", (1, 3), "both")
    np.testing.assert_allclose(lines.get_paths()[0].vertices[:, 0], 2.5)
    for limits, expected in (({"vmax": 2}, (-2, 2)), ({"vmin": -1, "vmax": 2}, (-1, 2))):
        mesh = nk.plots.sweep(slope - 1, **limits).axes[0].collections[0]
        assert mesh.get_clim() == expected and mesh.norm(0) == 0.5
    gains = nk.plots.sweep(slope - 1, vmin=0).axes[0].collections[0]
    np.testing.assert_allclose(gains.to_rgba(0.0), pyplot.get_cmap("RdBu_r")(0.5))
    for array, options, cause in (
        (slope, {"ax": pyplot.figure()}, "one Matplotlib Axes"),
        (slope, {"cmap": "virids"}, "Did you mean 'viridis'"),
        (slope, {"vmin": 3, "vmax": 1}, "below vmax"),
        (slope, {"vmin": 9}, "Give both"),
        (slope, {"contours": ["a"]}, "list of values"),
        (slope, {"minus": "a=1"}, "one axis and its value"),
        (slope, {"minus": {"c": 1}}, r"several values \(a, b\)"),
        (slope, {"statistic": "mean"}, "one number a cell"),
        (slope.sel(b=1), {"contours": 3}, "for a heatmap"),
        (slope.isel(a=[0, 0, 1]), {}, "repeats"),
        (slope.astype(str), {}, "real numbers"),
    ):
        with pytest.raises(InputError, match=cause):
            nk.plots.sweep(array, **options)


def test_a_curve_has_one_band_for_its_mean_and_another_for_its_runs():
    runs = noisy_array(a=[1, 2, 3]) + 9
    (ax,) = nk.plots.sweep(runs, statistic="mean").axes
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    spread = (runs.mean("run") + runs.std("run", ddof=1)).max()
    interval = stats.ttest_1samp(runs.values, 0, axis=1).confidence_interval().high.max()
    np.testing.assert_allclose(tops, [spread, interval])
    texts = [text.get_text() for text in ax.get_legend().texts]
    assert texts == ["95% interval of the mean", "standard deviation of the runs"]


def test_the_legend_of_the_marks_fits_a_users_own_figure_and_small_cells_are_hatched():
    figure, ax = pyplot.subplots()
    nk.plots.sweep(noisy_array(5, a=range(70), b=range(3)), ax)
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 <= ax.xaxis.label.get_window_extent().y0 + 1
    assert ax.collections[1].hatches == ["///"]
