"""Weights, costs, limits and today's allocation are matched by name."""

import numpy as np
import pandas as pd
import pytest

from nklandscape_jax._errors import InputError
from nklandscape_jax.plans._plan import Decision
from nklandscape_jax.tables._read import read_table

SCORES = """Policy,Air,Water,Money,Staff,Min,Max,Now
Importance,3,1,,,,,
Buses,2,,0.1,low,1,,2
Trees,1,3,"1,200.50",high,,3,
Idle,,,,,,,
"""
WORDS = {"low": 1, "high": 3}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "full.csv").write_text(SCORES)
    (tmp_path / "t.csv").write_text("Policy,Air,Water\nBuses,2,\nTrees,1,3\n")
    return tmp_path


def full():
    roles = {"weights": "importance", "lowest": "Min", "highest": "Max", "today": "Now"}
    return read_table("full.csv", words=WORDS, costs=["Money", "Staff"], **roles)


def test_from_columns():
    table = full()
    assert (table.policies, table.targets) == (("Buses", "Trees", "Idle"), ("Air", "Water"))
    assert table.weights.tolist() == [3, 1]
    assert table.costs.tolist() == [[0.1, 1200.5, 0], [1, 3, 0]]
    assert (table.lowest.tolist(), table.today.tolist()) == ([1, 0, 0], [2, 0, 0])
    problem = table.problem({"staff": 7, "money": 0.3})
    assert problem.budget.tolist() == [0.3, 7]
    assert np.asarray(problem.highest).tolist() == [4, 3, 4]


def test_with_policies_in_columns(folder):
    (folder / "u.csv").write_text(
        "Name,About,Weight,Buses,Trees\nAir,a,3,2,1\nSoil,b,1,,3\nCost,,,5,6\n"
    )
    table = read_table("u.csv", policies_in="columns", weights="Weight", costs="Cost")
    assert (table.policies, table.targets) == (("Buses", "Trees"), ("Air", "Soil"))
    assert (table.weights.tolist(), table.costs.tolist()) == ([3, 1], [[5, 6]])


def test_from_a_long_table_where_they_repeat(folder):
    rows = "policy,target,score,cost,w\nx,A,1,5,2\nx,B,1,5,3\ny,A,1,6,2\n"
    (folder / "u.csv").write_text(rows)
    table = read_table("u.csv", weights="w", costs="cost", duplicates="sum")
    assert (table.weights.tolist(), table.costs.tolist()) == ([2, 3], [[5, 6]])
    (folder / "u.csv").write_text(rows + "y,B,1,7,3\n")
    with pytest.raises(InputError, match="'6' on line 4 and '7' on line 5"):
        read_table("u.csv", costs="cost")


@pytest.mark.parametrize(
    "content",
    [
        "target,weight\nwater,1\n AIR ,3\n",
        "Water,1\nAir,3\n",
        "Water,Air\n1,3\n",
        "Our weights\n\nNo;Why;Goal;Weight\n1;x;Water;1,0\n2;y;Air;3,0\n;;Total;4\n",
    ],
)
def test_weights_from_a_second_file(folder, content):
    (folder / "w.csv").write_text(content)
    assert read_table("t.csv", weights="w.csv").weights.tolist() == [3, 1]
    assert read_table("t.csv", weights="w.csv", targets="Water").weights.tolist() == [1]


def test_weights_from_python_and_from_another_sheet():
    series = pd.Series({"Water": 1, "Air": 3})
    for weights in (series, dict(series), series.to_frame("w")):
        assert read_table("t.csv", weights=weights).weights.tolist() == [3, 1]
    with pd.ExcelWriter("b.xlsx", engine="xlsxwriter") as book:
        series.to_excel(book, sheet_name="Weights")
        pd.read_csv("t.csv").to_excel(book, sheet_name="Scores", index=False)
    assert read_table("b.xlsx", weights="b.xlsx").weights.tolist() == [3, 1]


def test_one_file_for_several_roles(folder):
    (folder / "c.csv").write_text("policy,money,staff,max\nTrees,2,3,1\nBuses,4,5,2\n")
    table = read_table("t.csv", costs="c.csv", highest="c.csv")
    assert (table.resources, table.highest.tolist()) == (("money", "staff"), [2, 1])
    assert read_table("t.csv", costs="c.csv:Staff").costs.tolist() == [[5, 3]]


@pytest.mark.parametrize(
    ("role", "rows", "message"),
    [
        ("weights", "Watter,1\nAir,3", "'Watter', in x.csv, line 2.*Did you mean 'Water'"),
        ("weights", "Air,3", "no weight for 'Water'"),
        ("weights", "Air,0\nWater,0", "all 0"),
        ("weights", "Air,-1\nWater,2", "cell B2.*0 or more"),
        ("weights", "Buses,1\nTrees,2", "'Buses'.* is not a target"),
        ("costs", "Buses,1\nTrees,", "for 'Trees'"),
        ("costs", "Buses,1\nTrees,lots", "'lots' is not a number"),
        ("costs", "Buses,1\nTrees,2\nBuses,3", "'1' on line 2 and '3' on line 4"),
        ("today", "Buses,1.5", "whole number"),
    ],
)
def test_a_bad_second_file(folder, role, rows, message):
    (folder / "x.csv").write_text(f"name,value\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_table("t.csv", **{role: "x.csv"})


def test_a_misspelt_column():
    with pytest.raises(InputError, match="Did you mean 'Money'"):
        read_table("full.csv", costs="Mony", targets=["Air", "Water"])


@pytest.mark.parametrize(
    ("budget", "levels", "message"),
    [
        (5, 5, "NAME=AMOUNT"),
        ({"Money": 5}, 5, "no budget for 'Staff'"),
        ({"Money": 5, "Staf": 5}, 5, "Did you mean 'Staff'"),
        ({"Money": 5, "Staff": 0.5}, 5, "--lowest spends 1 of 'Staff'"),
        ({"Money": 5, "Staff": -1}, 5, "0 or more"),
        ({"Money": 5, "Staff": 5}, 3, "'Trees' 3 units.*--levels"),
    ],
)
def test_a_problem_that_cannot_be_made(budget, levels, message):
    with pytest.raises(InputError, match=message):
        full().problem(budget, levels=levels)


def test_an_error_spells_a_flag_as_it_is_typed(folder):
    (folder / "need.csv").write_text("Target,x,y\nAir,1,2\nWater,2,3\n")
    with pytest.raises(InputError, match=r"^--at-least: which of"):
        read_table("t.csv", at_least="need.csv")


def test_floors_and_totals(folder):
    (folder / "u.csv").write_text("Policy,Air,Water\nBuses,2,\nTrees,1,3\nNeed,,-2\n")
    table = read_table("u.csv", floors=0.6, at_least="need", less_is_better="Water")
    assert (table.policies, table.floors.tolist()) == (("Buses", "Trees"), [0.6, 0.6])
    np.testing.assert_array_equal(table.at_least, [np.nan, -2])
    np.testing.assert_array_equal(read_table("t.csv", floors={"air": 0.7}).floors, [0.7, np.nan])
    np.testing.assert_allclose(Decision.of(table, 4, 5, 3).signal_per_total * [3, 3], [1.5, -3])
