import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from sweeping import SMALL, watching

import nklandscape_jax as nk
from nklandscape_jax.sweeps._ranges import default_ranges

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
