import numpy as np
import pytest
import xarray as xr
from sweeping import SMALL, failing_after, watching

import nklandscape_jax as nk

AXES = {"budget": [3, 6, 9], "eta": [1, 2]}


@pytest.mark.parametrize(("summary", "runs"), [(False, 2), (True, 11)])
def test_merged_parts_are_the_whole_sweep_and_grow(tmp_path, summary, runs):
    files, out = [tmp_path / f"{k}.nc" for k in range(3)], tmp_path / "all.nc"
    with watching() as sizes:
        for k, file in enumerate(files):
            axes = dict(reversed(AXES.items())) if k == 1 else AXES
            nk.sweep(SMALL, axes, runs, summary=summary, part=(k, 3), out=file)
        merged = nk.merge(files[::-1], out)
        grown = nk.sweep(SMALL, AXES, 12, summary=summary, out=out)
    assert sum(sizes) == 6 * 12
    assert merged.identical(nk.sweep(SMALL, AXES, runs, summary=summary))
    assert grown.identical(nk.sweep(SMALL, AXES, 12, summary=summary))
    assert xr.load_dataset(out).identical(grown)


@pytest.mark.parametrize("runs", [1, 10])
def test_each_part_has_its_share_of_every_budget(runs):
    axes = {"eta": range(1, 17), "budget": range(8)}
    for k in range(4):
        counts = nk.sweep(SMALL, axes, runs, part=(k, 4)).performance.count("run")
        assert np.abs(counts - runs / 4).max() < 1
        assert np.abs(counts.sum("eta") - runs / 4 * 16).max() <= 1


def test_parts_that_do_not_make_one_sweep_are_named(tmp_path):
    def part(k, n=3, scenario=SMALL, axes=AXES, runs=6, **options):
        return nk.sweep(scenario, axes, runs, part=(k, n), **options)

    first, second = part(0), part(1, out=tmp_path / "1.nc")
    for third, message in [
        (part(2, scenario=SMALL.replace(mu_c=0)), "mu_c is 0.333.* there and 0.0 here"),
        (part(2, seed=1), "seed"),
        (part(2, runs=7), "runs is 6 there and 7 here"),
        (part(2, 4), "one of 4 parts here"),
        (part(2, axes=AXES | {"eta": [1, 3]}), "values that are varied differ"),
        (second, "both part 1"),
        (xr.concat([part(2).isel(eta=[0]), first.isel(eta=[1])], "eta"), "unlike sweeps"),
    ]:
        with pytest.raises(ValueError, match=message):
            nk.merge([first, second, third], tmp_path / "all.nc")
    with pytest.raises(ValueError, match="missing: 0, 2"):
        nk.merge([second])
    with pytest.raises(ValueError, match="a part cannot change"):
        part(1, runs=9, out=tmp_path / "1.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["1.nc"]


def test_an_unfinished_part_is_named_and_goes_on(tmp_path):
    out = tmp_path / "1.nc"
    first = nk.sweep(SMALL, AXES, 1000, part=(0, 2))
    with watching(failing_after(1, KeyboardInterrupt())), pytest.raises(KeyboardInterrupt):
        nk.sweep(SMALL, AXES, 1000, part=(1, 2), out=out)
    with pytest.raises(ValueError, match=r"not finished: .*1\.nc"):
        nk.merge([first, out])
    nk.sweep(out, out=out)
    assert nk.merge([first, out]).identical(nk.sweep(SMALL, AXES, 1000))


def test_whole_sweeps_over_other_values_are_joined():
    pieces = [nk.sweep(SMALL, AXES | {"budget": values}, 4) for values in ([9, 3], [6, 9])]
    assert nk.merge(pieces).identical(nk.sweep(SMALL, AXES, 4))
