"""The studies in experiments/beyond, run small."""

import numpy as np
import pytest
import searches
import silos
import two_resources
from PIL import Image

pytestmark = pytest.mark.slow


def run(study, runs, folder):
    found = study.main(runs, folder)
    with Image.open(folder / f"{study.__name__}.png") as image:
        assert np.asarray(image).std() > 10
    return found


def test_silos_cost_more_without_regard(tmp_path):
    lost = run(silos, 8, tmp_path).mean(["run", "budget"])
    assert (lost.sel(departments=1) == 0).all()
    assert lost.sel(departments=5, regard=0) > lost.sel(departments=5, regard=1) > 0


def test_no_search_passes_the_bound_and_exchange_comes_near(tmp_path):
    short = run(searches, 2, tmp_path)
    assert (short >= 0).all() and (short.sel({"method": "exchange"}) < 0.001).all()
    assert (short.sel({"method": "the paper's climb", "budget": 100}) > 0.05).all()


def test_nothing_is_lost_where_money_decides(tmp_path):
    data = run(two_resources, 2, tmp_path)
    decided = data.decides.astype(bool)
    assert decided.any() and not decided.all()
    assert (~decided | (abs(data.lost) <= data.doubt + 1e-6)).all()
