"""The method `peaks`, against a listing of the whole landscape."""

import jax
import numpy as np
import pytest
from sweeping import FLAGS, SMALL, run

import nklandscape_jax as nk

KEY = jax.random.key(0)


def expected_from(basins, starts):
    """The mean number of peaks that so many starts reach, and the chance of a new one next."""
    shares = basins / basins.sum()
    unseen = (1 - shares) ** starts
    return (1 - unseen).sum(), (shares * unseen).sum()


@pytest.mark.slow
def test_the_counts_and_the_chance_are_those_that_the_basins_imply():
    problem = nk.sample_problem(KEY, SMALL)
    every = nk.landscape(problem).peaks
    data = nk.sweep(problem, {"starts": [64, 256, 4096]}, 150, method="peaks")
    for starts in data.starts.values:
        cell = data.sel(starts=starts)
        distinct, chance = expected_from(every.counts, starts)
        assert cell.distinct_peaks.mean() == pytest.approx(distinct, rel=0.02)
        assert cell.unseen_share.mean() == pytest.approx(chance, abs=0.012)
    assert data.distinct_peaks.max() <= len(every.counts)
    np.testing.assert_allclose(data.performance.max(), every.performance[0], atol=1e-6)

    found = nk.find_peaks(KEY, problem, 4096)
    assert found.unseen_share == pytest.approx(chance, abs=0.01)
    assert every.unseen_share == 0 and (every.counts == 1).any() and len(found) == len(every) == 4


def test_it_begins_where_the_climb_does_and_its_draws_stay():
    found = nk.ensemble(KEY, SMALL, 40, method="peaks", start="zero")
    assert (found.performance >= nk.ensemble(KEY, SMALL, 40).performance - 1e-6).all()
    assert found.distinct_peaks[:3].tolist() == [114, 176, 168]  # as in release 0.7.0
    assert "unseen share" in run(f"ensemble {FLAGS} --method peaks --starts 9 --runs 40").stdout
    assert "of the method peaks" in run("ensemble --starts 9", status=2).output
    with pytest.raises(ValueError, match="from 2 to 4,096"):
        nk.sweep(SMALL, {"starts": [5000]}, method="peaks")


@pytest.mark.slow
def test_a_trace_padding_and_a_summary_give_the_same():
    plain = nk.ensemble(KEY, SMALL, 6, method="peaks")
    traced = jax.jit(
        jax.vmap(lambda b: nk.ensemble(KEY, SMALL.replace(budget=b), 6, method="peaks"))
    )
    both = traced(np.array([10.0, -1.0]))
    np.testing.assert_array_equal(both.distinct_peaks[0], plain.distinct_peaks)
    assert np.isnan(both.performance[1]).all() and np.isnan(both.unseen_share[1]).all()
    summary = nk.sweep(SMALL, {"n_policies": [6, 9]}, 6, method="peaks", summary=True)
    assert summary.distinct_peaks_mean[0] == pytest.approx(np.asarray(plain.distinct_peaks).mean())
    assert summary.performance_median.notnull().all()
