"""Intervals and marks, against SciPy and by simulation."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from nklandscape_jax.sweeps._statistics import statistic
from nklandscape_jax.sweeps._uncertainty import interval, not_told_from_zero


def cells(values):
    return xr.Dataset({"y": (("cell", "run"), values)})


def test_the_intervals_are_scipys_whatever_runs_are_missing():
    values = np.random.default_rng(0).exponential(size=(4, 60))
    for row, count in zip(values, (60, 31, 4, 0), strict=True):
        row[count:] = np.nan
    data = cells(values)
    for cell, runs in enumerate(row[~np.isnan(row)] for row in values[:3]):
        assert statistic(data, "y", "sem")[cell] == pytest.approx(stats.sem(runs))
        expected = {
            "mean": stats.ttest_1samp(runs, 0).confidence_interval(),
            "median": stats.quantile_test(runs, p=0.5).confidence_interval(),
            "q25": stats.quantile_test(runs, p=0.25).confidence_interval(),
        }
        for name, ends in expected.items():
            found = np.array([end[cell] for end in interval(data, "y", name)])
            np.testing.assert_allclose(np.where(np.isinf(found), np.nan, found), ends)
    assert interval(data, "y", "max") is None


def test_the_interval_of_a_spread_holds_it():
    low, high = interval(cells(np.random.default_rng(1).uniform(size=(2000, 80))), "y", "std")
    assert 0.93 <= ((low <= 12**-0.5) & (high >= 12**-0.5)).mean() <= 0.97


@pytest.mark.parametrize("name", ["mean", "median"])
def test_few_pictures_of_pure_noise_have_any_cell_without_a_mark(name):
    pictures = np.random.default_rng(2).normal(size=(150, 100, 30))
    is_all_marked = [not_told_from_zero(cells(noise), "y", name, 0).all() for noise in pictures]
    assert np.mean(is_all_marked) >= 0.92
    assert not not_told_from_zero(cells(pictures[0] + 4), "y", name, 0).any()


def test_rounding_and_a_few_equal_runs_are_not_told_from_zero():
    values = np.full((4, 30), np.nan)
    values[0], values[1], values[2, :3] = 1e-8, 1, 1
    assert not_told_from_zero(cells(values), "y", "mean", 1e-6).values.tolist() == [1, 0, 1, 0]
