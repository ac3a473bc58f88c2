"""Sweeps that run each cell until its mean is known well enough."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sweeping import FLAGS, SMALL, failing_after, run, runs_in, watching

import nklandscape_jax as nk
from nklandscape_jax._errors import InputError
from nklandscape_jax.backends.cpu import Cpu
from nklandscape_jax.sweeps import _files

AXES = {"budget": [0, 2, 5, 12], "mu_c": [0, 0.5]}
COUNTS = [32, 48, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 640, 768, 896, 1024]
ANY_PROBLEM = nk.Problem([[1.0]], [1], budget=1)
both_kinds = pytest.mark.parametrize("summary", [False, True])


def first_precise_count(runs, half_width):
    """The rule as the manual states it, with SciPy."""
    for n in COUNTS:
        values = runs[:n].astype(float)
        tails = max(stats.kurtosis(values), 0) if values.std() > 1e-6 else 0
        if tails > 0.4 * n and n < 300:
            continue
        if stats.t.ppf(0.975, n - 1) * stats.sem(values) * (1 + 8 * tails / n) <= half_width:
            return n


def test_a_cell_stops_at_the_first_count_at_which_it_is_precise():
    every = nk.sweep(SMALL, AXES, 1024).performance
    with watching() as sizes:
        data = nk.sweep(SMALL, AXES, precision=0.006)
    expected = np.apply_along_axis(first_precise_count, -1, every.values, 0.006)
    np.testing.assert_array_equal(data.runs_done, expected)
    assert expected.min() == 32 and len(np.unique(expected)) > 3 and sum(sizes) == expected.sum()
    assert data.attrs["runs"] == 10_000 and data.sizes["run"] == expected.max()
    xr.testing.assert_equal(data.performance, every.where(every.run < data.runs_done, drop=True))
    assert not data.reached_cap.any()


def test_a_summary_stops_where_the_runs_do_and_a_dict_needs_every_output():
    asked = {"performance": 0.006, "steps": 0.15}
    each = [nk.sweep(SMALL, AXES, precision={name: asked[name]}).runs_done for name in asked]
    data = nk.sweep(SMALL, AXES, precision=asked)
    summary = nk.sweep(SMALL, AXES, precision=asked, summary=True)
    assert (each[0] > each[1]).any() and (each[0] < each[1]).any()
    assert (data.runs_done >= np.maximum(*each)).all() and data.runs_done.equals(summary.runs_done)
    np.testing.assert_allclose(summary.steps_std, data.steps.std("run", ddof=1))


@both_kinds
def test_chunks_parts_and_a_stop_change_nothing(summary, tmp_path, monkeypatch):
    options = {"precision": 0.008, "summary": summary}
    whole = nk.sweep(SMALL, AXES, **options)
    parts = [nk.sweep(SMALL, AXES, part=(k, 3), **options) for k in range(3)]
    assert sum(part.runs_done > 0 for part in parts).max() == 1
    assert nk.merge(parts).identical(whole)

    monkeypatch.setattr(Cpu, "chunk_size", lambda *_: 101)
    monkeypatch.setattr(_files, "_SECONDS_TO_FIRST_SAVE", 0)
    monkeypatch.setattr(_files.Writer, "save_after_error", _files.Writer.close_journal)  # a crash
    out = tmp_path / "r.nc"
    with watching(failing_after(7, KeyboardInterrupt())), pytest.raises(KeyboardInterrupt):
        nk.sweep(SMALL, AXES, out=out, **options)
    saved = runs_in(out)
    nk.plots.sweep(out)
    with watching() as sizes:
        assert nk.sweep(out, out=out).identical(whole)
    assert saved > 300 and saved + sum(sizes) == whole.runs_done.sum()
    assert xr.load_dataset(out).identical(whole)


@both_kinds
def test_a_finer_precision_or_a_higher_cap_goes_on_as_a_fresh_sweep_would(summary, tmp_path):
    out = tmp_path / "r.nc"
    with watching() as sizes:
        with pytest.warns(UserWarning, match=r"\d of the 8 cells reached the cap of 70 runs"):
            capped = nk.sweep(SMALL, AXES, 70, precision=0.012, summary=summary, out=out)
        higher = nk.sweep(out, runs=2000, out=out)
        finer = nk.sweep(out, precision=0.006, out=out)
    assert capped.reached_cap.equals((higher.runs_done > 80).astype(np.int8))
    assert sum(sizes) == finer.runs_done.sum()
    assert higher.identical(nk.sweep(SMALL, AXES, 2000, precision=0.012, summary=summary))
    assert finer.identical(nk.sweep(SMALL, AXES, 2000, precision=0.006, summary=summary))
    if summary:
        with pytest.raises(InputError, match="cannot give fewer runs"):
            nk.sweep(out, precision=0.012, out=out)
        with pytest.raises(InputError, match="outputs that it began with"):
            nk.sweep(out, precision={"steps": 1}, out=out)
    else:
        assert nk.sweep(out, precision=0.012, out=out).identical(higher)
    assert xr.load_dataset(out).identical(finer)


def test_a_file_can_gain_a_precision_and_lose_it_and_keeps_every_run(tmp_path):
    out = tmp_path / "r.nc"
    plain = nk.sweep(SMALL, AXES, 100, out=out)
    precise = nk.sweep(out, precision=0.008, out=out)
    assert precise.identical(nk.sweep(SMALL, AXES, precision=0.008))
    assert runs_in(out) == np.maximum(precise.runs_done, 100).sum()
    assert nk.sweep(out, runs=100, precision={}, out=out).identical(plain)

    stored = xr.load_dataset(out)
    stored.assign(mine=stored.performance * 2).to_netcdf(out)
    nk.sweep(out, out=out)
    with pytest.raises(InputError, match="added variable 'mine'"):
        nk.sweep(out, precision=0.004, out=out)
    with pytest.raises(InputError, match="its runs are not the"):
        nk.merge([stored.isel(run=slice(50))])


def test_a_file_says_which_cells_lack_its_finest_precision(tmp_path):
    out = tmp_path / "r.nc"
    nk.sweep(SMALL, {"budget": [5]}, precision=0.008, out=out)
    with pytest.warns(UserWarning, match=r"keeps the most .* ±0\.008 .* 1 of these cells"):
        nk.sweep(SMALL, {"budget": [5, 9]}, precision=0.03, out=out)
    assert xr.load_dataset(out).runs_unfinished.values.tolist() == [0, 1]
    assert "with 1 unfinished" in nk.plots.sweep(out).get_suptitle()
    assert "runs_unfinished" not in [*nk.sweep(out, out=out), *xr.load_dataset(out)]


def test_a_summary_takes_a_lower_cap_that_no_cell_has_passed(tmp_path):
    out = tmp_path / "r.nc"
    nk.sweep(SMALL, AXES, precision=0.03, summary=True, out=out)
    fresh = nk.sweep(SMALL, AXES, 900, precision=0.008, summary=True)
    assert nk.sweep(out, runs=900, precision=0.008, out=out).identical(fresh)
    with pytest.raises(InputError, match="runs is 10000 there and 90 here"):
        nk.sweep(out, runs=90, out=out)


def test_parts_can_be_refined_and_must_be_finished_and_alike(tmp_path):
    files = [tmp_path / f"{k}.nc" for k in range(2)]
    for k, file in enumerate(files):
        nk.sweep(SMALL, AXES, precision=0.02, part=(k, 2), out=file)
    nk.sweep(files[0], precision=0.008, out=files[0])
    with pytest.raises(InputError, match=r"precision is ±0\.008 in performance there"):
        nk.merge(files)
    with pytest.raises(InputError, match="whole cells"):
        nk.sweep(files[1], precision={}, out=files[1])
    with watching(failing_after(1, KeyboardInterrupt())), pytest.raises(KeyboardInterrupt):
        nk.sweep(files[1], precision=0.008, out=files[1])
    with pytest.raises(InputError, match="not finished"):
        nk.merge(files)
    nk.sweep(files[1], out=files[1])
    assert nk.merge(files).identical(nk.sweep(SMALL, AXES, precision=0.008))


def awkward(key, problem, start, copy):
    chance, size = jax.random.uniform(jax.random.fold_in(key, copy.astype(jnp.int32)), (2,))
    return {
        "even": size,
        "skewed": jnp.where(chance < 0.1, -jnp.log1p(-size), 0),
        "flag": chance < 0.02,
        "real_flag": (chance < 0.02).astype(float),
        "pair": jnp.stack([size / 100, size]),
        "often_missing": jnp.where(chance < 0.5, size, jnp.nan),
        "never": jnp.nan * size,
    }


@pytest.mark.parametrize(
    ("name", "mean", "half_width"),
    [
        ("even", 0.5, 0.08),
        ("skewed", 0.1, 0.04),
        ("flag", 0.02, 0.01),
        ("real_flag", 0.02, 0.01),
        ("pair", np.array([0.005, 0.5]), 0.04),
        ("often_missing", 0.5, 0.08),
    ],
)
def test_the_mean_is_within_the_precision_in_93_cells_of_100(name, mean, half_width):
    options = {"method": awkward, "precision": {name: half_width}, "summary": True}
    data = nk.sweep(ANY_PROBLEM, {"copy": range(300)}, **options)
    assert (abs(data[f"{name}_mean"] - mean) <= half_width).mean("copy").min() >= 0.93


def test_what_cannot_have_a_precision_is_refused_or_named():
    for bad in (0, -1, np.nan, np.inf, True, "0.1", [0.1], {"steps": None}):
        with pytest.raises(InputError, match="precision must be a number above 0"):
            nk.sweep(SMALL, AXES, precision=bad)
    with pytest.raises(InputError, match="Did you mean 'steps'"):
        nk.sweep(SMALL, AXES, precision={"performance": 1, "step": 1})
    with pytest.raises(InputError, match="the method optimize gives only"):
        nk.sweep(SMALL, {"method": ["climb", "optimize"]}, precision={"steps": 1})
    with pytest.warns(UserWarning, match="too few finite values"):
        nk.sweep(ANY_PROBLEM, {"copy": range(300)}, 40, method=awkward, precision={"never": 1})


def test_the_commands_take_a_precision_and_export_the_standard_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep = f"sweep {FLAGS} --vary budget=0,5,12"
    said = run(f"{sweep} --precision 0.01 --precision steps=1 --out r.nc").stdout
    assert "+/- 0.01 in performance and +/- 1 in steps; 0 cell(s) reached the cap of 10,000" in said
    run(f"{sweep} --precision 0.01 --precision steps=1 --summary --out s.nc")
    expected = stats.sem(xr.load_dataset("r.nc").steps, axis=1, nan_policy="omit")
    for name in ("r", "s"):
        run(f"export {name}.nc --per cell --out t.csv")
        table = pd.read_csv("t.csv")
        np.testing.assert_allclose(table.steps_sem, expected)
        assert (1.96 * table.performance_sem <= 0.01).all() and not table.reached_cap.any()
    assert "40 runs a cell" in run("sweep --like r.nc --precision none --runs 40 --out n.nc").stdout
    run(f"{sweep} --precision 0.1 --precision 0.2 --out x.nc", status=2)
