"""Five published tables give their known counts and their known best performance."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from nklandscape_jax._errors import InputError
from nklandscape_jax.cli import main
from nklandscape_jax.tables._read import read_table

WORDS = {"Very Positive": 2, "Somewhat Positive": 1, "Neutral": 0, "Somewhat Negative": -1}
LONG = {"long": "action_id,impact_type,impact_numeric"}
TABLES = {
    "nrcs_cppe_wide.csv": ({}, (52, 47, 695, 5), 40, 0.767062),
    "nrcs_cppe_long.csv": ({}, (37, 47, 695, 5), 40, 0.767062),
    "oef_c40_action_library_words.xlsx": ({"words": WORDS}, (57, 12, 133, 2), 40, 0.754022),
    "oef_actions_mitigation_impact_long.csv": (
        LONG | {"duplicates": "mean"},
        (102, 8, 344, 5),
        60,
        0.634511,
    ),
    "ppi_indicator_network_edges.csv": ({}, (65, 62, 215, 1), 60, 0.632964),
}


def greedy_performance(impacts, budget):
    """On these tables, adding the best unit each time reaches the optimum, and compiles nothing."""
    slopes = 3 / 4 * impacts / np.maximum((impacts != 0).sum(axis=1, keepdims=True), 1)
    units = np.zeros(impacts.shape[1])
    for _ in range(budget):
        heights = np.tanh((slopes @ units)[:, None] + slopes).mean(axis=0)
        units[np.where(units < 4, heights, -1).argmax()] += 1
    return (1 + np.tanh(slopes @ units).mean()) / 2


@pytest.mark.parametrize("name", TABLES)
def test_counts_and_best_performance(shared, name):
    options, counts, budget, best = TABLES[name]
    table = read_table(shared / "data" / name, **options)
    links = np.count_nonzero(table.impacts)
    assert (len(table.policies), len(table.targets), links, *set(table.scales)) == counts
    assert greedy_performance(table.impacts, budget) == pytest.approx(best, abs=1e-6)


def test_the_commands_reach_the_best_on_a_real_table(shared):
    def run(*words):
        table = str(shared / "data" / "nrcs_cppe_wide.csv")
        return json.loads(CliRunner().invoke(main, [*words, table, "--budget=40", "--json"]).stdout)

    climbed, best = run("climb", "--start=zero"), run("optimize")
    assert climbed["steps"] == 40 and best["proven"]
    assert [climbed["performance"], best["performance"]] == pytest.approx([0.767062] * 2, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("oef_c40_action_library_words.xlsx", {}, "--words"),
        ("oef_actions_mitigation_impact_long.csv", {}, f"--long '{LONG['long']}'"),
        ("oef_actions_mitigation_impact_long.csv", LONG, "line 270.*line 271"),
    ],
)
def test_without_its_flags_a_table_names_them(shared, name, options, message):
    with pytest.raises(InputError, match=message):
        read_table(shared / "data" / name, **options)


def test_levels_over_a_baseline(shared, monkeypatch):
    monkeypatch.chdir(shared / "data" / "fraser")
    flags = "--baseline Baseline --costs cost_fre_01.csv:Cost --weights Species_weight.csv"
    words = f"optimize Bij_fre_01.csv {flags} --levels 2 --budget 200000000 --json"
    plan = json.loads(CliRunner().invoke(main, words.split()).stdout)
    assert (plan["n_policies"], plan["n_targets"], plan["links"]) == (14, 13, 156)
    assert plan["performance"] == pytest.approx(0.692984, abs=1e-6)


def test_more_costs_than_units_with_links(shared, monkeypatch):
    monkeypatch.chdir(shared / "data" / "marxan")
    table = read_table("puvspr.dat", long="pu,species,amount", scale="each", costs="pu.dat:cost")
    assert (*table.impacts.shape, np.count_nonzero(table.impacts)) == (17, 1723, 4662)
    assert len(table.set_aside) == 28
