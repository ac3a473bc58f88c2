import numpy as np
import pytest
import xarray as xr
from sweeping import SMALL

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
    for altered in (*lost, xr.concat([data, data], "seed"), data.performance, data.isel(eta=[])):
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
    assert [text.get_text() for text in ax.get_legend().texts] == [r"\$\frac a\$", "_b"]
    nk.plots.sweep(data.sel(budget=3)).draw_without_rendering()
