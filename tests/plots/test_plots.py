import numpy as np
import pytest
from baselines import literal
from matplotlib.figure import Figure

import nklandscape_jax as nk
from nklandscape_jax._errors import InputError

IMPACTS = np.array([[1.0, -0.5, 0.0], [0.0, 0.9, 0.4], [0.3, 0.0, 0.6]])
WEIGHTS = np.array([1.0, 3.0, 2.0])
NAMES = [r"$\frac cost$", "_rent", "a\x00b"]


@pytest.fixture
def problem():
    return nk.Problem(IMPACTS, WEIGHTS, budget=9.5)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_network_has_an_arrow_a_link_coloured_by_sign(problem, ax):
    assert nk.plots.network(problem, ax) is ax
    harmful = [red > blue for red, _, blue, _ in (a.get_edgecolor() for a in ax.patches)]
    assert sorted(harmful) == [False] * 5 + [True]


def test_a_large_network_joins_the_right_nodes():
    c, w = literal.sample_problem(np.random.default_rng(0))
    ax = nk.plots.network(nk.Problem(c, w, 10))
    heights = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert set(map(tuple, (heights * [100, 30]).astype(int))) == set(map(tuple, np.argwhere(c.T)))


def test_matrix_hides_impacts_outside_the_links(ax):
    links = IMPACTS >= 0
    nk.plots.matrix(nk.Problem(4 * IMPACTS, WEIGHTS, 3, links=links), ax)
    shown = ax.images[0].get_array()
    np.testing.assert_array_equal(shown.mask, ~links)
    np.testing.assert_allclose(shown[links], 4 * IMPACTS[links], rtol=1e-6)
    assert ax.images[0].get_clim() == (-4, 4)


@pytest.mark.parametrize("plot", ["network", "matrix", "trajectory"])
def test_names_are_plain_text_and_are_counted(problem, ax, plot):
    getattr(nk.plots, plot)(problem, ax=ax, targets=NAMES)
    ax.figure.draw_without_rendering()
    texts = {t.get_text() for t in ax.findobj(lambda artist: hasattr(artist, "get_text"))}
    assert {r"\$\frac cost\$", "_rent", r"a\x00b"} <= texts
    with pytest.raises(InputError, match="must list 3 names; got 2"):
        getattr(nk.plots, plot)(problem, targets=NAMES[:2])


def test_trajectory_draws_the_climb_and_dashes_the_dips(problem):
    path = literal.climb(IMPACTS, WEIGHTS, np.array([2, 0, 0]), 9.5)
    *targets, overall = nk.plots.trajectory(problem, [2, 0, 0]).lines
    each = literal.target_performance(IMPACTS, path)
    np.testing.assert_allclose([line.get_ydata() for line in targets], each.T, atol=1e-6)
    np.testing.assert_allclose(overall.get_ydata(), each @ WEIGHTS / 6, atol=1e-6)
    assert [line.get_linestyle() for line in targets] == ["--", "-", "-"]


def test_landscape_puts_equal_costs_on_diagonals(problem, ax):
    nk.plots.landscape(problem, ax, starts=[[0, 4, 0]])
    edges, dots = ax.collections
    places, whole = np.asarray(dots.get_offsets()), nk.landscape(problem)
    assert len(np.unique(places.round(6), axis=0)) == 125
    assert len(edges.get_segments()) == 3 * 4 * 25
    np.testing.assert_allclose(6 * places.sum(axis=1), whole.allocations.sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(6 * lines(ax)["budget, 9.5"].sum(axis=1), 9.5)
    top = (whole.allocations == whole.global_peak).all(axis=1)
    np.testing.assert_array_equal(lines(ax)["global peak"], places[top])

    path = literal.climb(IMPACTS, WEIGHTS, np.array([0, 4, 0]), 9.5)
    assert len(ax.patches) == len(path) - 1
    assert f"climb from [0, 4, 0] to {path[-1].tolist()}" in lines(ax)


def test_the_budget_line_divides_a_landscape_with_several_resources(ax):
    problem = nk.Problem(
        IMPACTS, WEIGHTS, [7.2, 0, np.inf], costs=[[1, 2.5, 0], [0, 0, 1], [1] * 3]
    )
    nk.plots.landscape(problem, ax)
    below = ax.collections[1].get_offsets().sum(axis=1) <= lines(ax)["budget"][0].sum()
    np.testing.assert_array_equal(below, nk.landscape(problem).feasible)


def test_landscape_refuses_what_it_cannot_draw(problem):
    with pytest.raises(InputError, match="15,625 allocations, and a picture can show 4,096"):
        nk.plots.landscape(nk.Problem(np.ones((1, 6)), [1], 3))
    with pytest.raises(InputError, match="budget"):
        nk.plots.landscape(problem, starts=[[4, 4, 4]])
    with pytest.raises(InputError, match="has no links"):
        nk.plots.landscape(nk.Problem(IMPACTS * [1, 1, 0], WEIGHTS, 9), starts=[0, 0, 1])


@pytest.mark.parametrize("plot", ["network", "matrix", "landscape", "trajectory"])
def test_a_problem_without_links_is_drawn_and_other_things_are_refused(plot):
    ax = getattr(nk.plots, plot)(nk.Problem(0 * IMPACTS, WEIGHTS, 0))
    ax.figure.draw_without_rendering()
    assert ax.has_data()
    with pytest.raises(InputError, match="Expected a Problem"):
        getattr(nk.plots, plot)(IMPACTS)
