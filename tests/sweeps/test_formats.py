"""Files of every format open whole and grow. Those kept here must never be written again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from sweeping import SMALL, runs_in, watching

import nklandscape_jax as nk
from nklandscape_jax.sampling._parameters import PARAMETERS, Parameter
from nklandscape_jax.sweeps import _design, _files


def copied(tmp_path, version, name):
    for file in Path(__file__).with_name(f"format_{version}").glob(f"{name}.*"):
        shutil.copy(file, tmp_path)
    out = tmp_path / f"{name}.sweep"
    return out, xr.load_dataset(out, engine="h5netcdf")


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("name", ["runs", "summary"])
def test_a_file_that_was_cut_short_with_runs_in_its_journal(tmp_path, version, name):
    out, stored = copied(tmp_path, version, name)
    assert stored.format_version == version and runs_in(out) == 8
    if name == "runs":
        assert _files.load(out)[0].steps.count() == 8
    nk.plots.sweep(out)
    with watching() as sizes:
        grown = nk.sweep(out, out=out)
    assert sum(sizes) == 8 and set(stored.variables) <= set(grown.variables)
    assert xr.load_dataset(out, engine="h5netcdf").identical(grown) and grown.format_version == 5
    assert grown.model == "paper"
    assert ("unrecorded" in grown.draws) == (version == 1)
    xr.testing.assert_allclose(
        grown.drop_vars("performance_sum", errors="ignore"),
        nk.sweep(grown).drop_vars("performance_sum", errors="ignore"),
    )


def test_a_file_of_the_wider_model_grows_as_that_model_alone(tmp_path):
    out, stored = copied(tmp_path, 4, "wider")
    assert stored.format_version == 4 and stored.model == "status_quo dilution aversion"
    with pytest.raises(ValueError, match=r"status_quo is 0\.2 there and not set here"):
        nk.sweep(SMALL, {"aversion": [0, 5]}, 8, out=out)
    grown = nk.sweep(out, runs=8, out=out)
    xr.testing.assert_equal(grown.performance.isel(run=slice(4)), stored.performance)
    xr.testing.assert_allclose(grown, nk.sweep(grown))


@pytest.mark.parametrize("name", ["runs", "summary"])
def test_a_file_with_a_precision_stops_where_it_did_and_can_be_refined(tmp_path, name):
    out, stored = copied(tmp_path, 5, name)
    assert stored.format_version == 5 and nk.sweep(out).runs_done.equals(stored.runs_done)
    finer = nk.sweep(out, precision={"performance": 0.01, "steps": 0.5}, out=out)
    assert (finer.runs_done > stored.runs_done).any()
    assert finer.runs_done.equals(nk.sweep(finer).runs_done)


def test_growing_mends_the_twins_and_the_order_of_format_1(tmp_path):
    """It has linspace(0, 0.6, 7) and linspace(0, 0.9, 10), then 0.05, and a skipped mu_k."""
    out, stored = copied(tmp_path, 1, "twins")
    assert stored.sizes["mu_c"] == 17 and stored.converged.min() == -1
    opened = _files.load(out)[0]
    assert opened.performance.equals(stored.performance) and opened.converged.mean() == 1
    axes = {"mu_c": np.linspace(0, 0.9, 10), "mu_k": [2, 9]}
    with watching() as sizes:
        nk.sweep(out, axes, 3, skip_impossible=True, out=out)
    grown = xr.load_dataset(out, engine="h5netcdf")
    assert sum(sizes) == 10
    assert grown.mu_c.values.tolist() == [0, 0.05, *(k / 10 for k in range(1, 10))]
    kept = grown.performance.sel(mu_c=stored.mu_c.values.round(9), run=[0, 1])
    np.testing.assert_array_equal(kept, stored.performance)


def test_a_later_parameter_is_stated_only_away_from_its_default(monkeypatch):
    monkeypatch.setitem(PARAMETERS, "later", Parameter(0.5, "", ""))
    assert _design.as_stated({"eta": 3.0, "later": 0.5}) == {"eta": 3.0}
    assert _design.as_stated({"eta": 3.0, "later": 0.6}) == {"eta": 3.0, "later": 0.6}


def test_a_file_with_a_parameter_of_a_later_release_is_refused(tmp_path):
    out, stored = copied(tmp_path, 3, "runs")
    fixed = stored.assign_attrs(scenario=stored.scenario.replace("{", '{"later": 1, '))
    varied = stored.rename(budget="later").assign_attrs(varied="later")
    for data in (fixed, varied):
        data.to_netcdf(out, engine="h5netcdf")
        for use in (nk.sweep, nk.plots.sweep, lambda file: nk.merge([file])):
            with pytest.raises(ValueError, match=r"parameter 'later'.* Upgrade"):
                use(out)


@pytest.mark.parametrize("summary", [False, True])
def test_unlike_sweeps_of_format_1_that_xarray_has_joined_do_not_grow(tmp_path, summary):
    out = tmp_path / "r.nc"

    def join(*etas):
        sweeps = [
            nk.sweep(SMALL.replace(eta=eta), {"budget": [budget]}, 20, summary=summary)
            for eta, budget in zip(etas, (3, 9), strict=True)
        ]
        joined = xr.concat(sweeps, "budget").drop_vars("settings_id")
        joined.assign_attrs(format_version=1).to_netcdf(out)
        return out.read_bytes()

    before = join(3, 3.2)
    with pytest.raises(ValueError, match=r"budget=9 .* unlike sweeps"):
        nk.sweep(out, runs=30, out=out)
    assert out.read_bytes() == before
    join(3, 3)
    assert nk.sweep(out, runs=30, out=out).equals(nk.sweep(out))
