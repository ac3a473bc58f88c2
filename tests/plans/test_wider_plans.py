"""A table's status quo and knock-on effects, and plans under the wider model."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from baselines import wider
from brute_force import all_allocations
from sweeping import run

import nklandscape_jax as nk

SCORES = "Policy,Air,Jobs,Shade\nStart,20%,0.5,0.9\nBuses,2,-1,\nTrees,1,,2\nRoads,-2,2,-1\n"
C = np.array([[2, 1, -2], [-1, 0, 2], [0, 2, -1]]) / 2
STATUS_QUO = [0.2, 0.5, 0.9]
KNOCK_ON = [[0, 0, 0.5], [0.3, 0, 0], [0, -0.1, 0]]
SQUARE = ",Air,Jobs,Shade\nAir,,0.3,\nJobs,,,-0.1\nShade,0.5,,\n"
FLAGS = "t.csv --budget 6 --status-quo Start --knock-on k.csv --dilution 0 --aversion 2"
MODEL = {"status_quo": STATUS_QUO, "knock_on": KNOCK_ON, "dilution": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(SCORES)
    Path("k.csv").write_text(SQUARE)


def knock_on(text, **flags):
    Path("k.csv").write_text(text)
    return nk.read_table("t.csv", status_quo="Start", knock_on="k.csv", **flags)


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        "From \\ To, SHADE ,air,Jobs\njobs,-10%,0,x\nShade,x,50%,0\nAir,0,x,30%\n",
        "Cross impacts\n\n;Air;Jobs;Shade;Total;Note\nAir;;0,3;;0,3;ok\nJobs;;;-0,1;-0,1;\n"
        "Shade;0,5;;;0,5;\nSum;0,5;0,3;-0,1;;\nSource: a workshop\n",
        ",Target,Air,Jobs,Shade\n0,Air,,0.3,\n1,Jobs,,,-0.1\n2,Shade,0.5,,\n",
        "From,To,Share\nAir,Jobs,0.3\nJobs,Shade,-0.1\nShade,Air,0.5\nTotal,,0.7\n",
        "No,To,From,Share\n1,Jobs,Air,0.3\n2,Shade,Jobs,-0.1\n3,Air,Shade,0.5\n",
        "Air,Jobs,0.3\nJobs,Shade,-0.1\nShade,Air,0.5\n",
    ],
)
def test_a_knock_on_is_matched_by_name(text):
    table = knock_on(text)
    np.testing.assert_array_equal(table.knock_on, KNOCK_ON)
    assert "'Shade' passes 0.5 of its change on to 'Air'" in " ".join(table.notes)


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3\n1,,1,\n2,,,0.5\n3,2,,\n",
        "From,To,Share\n1,2,1\n2,3,0.5\n3,1,2\n",
        "Share,Target,Source\n1,2,1\n0.5,3,2\n2,1,3\n",
        "1,2,1\n2,3,0.5\n3,1,2\n",
    ],
)
def test_targets_whose_names_are_numbers(text):
    Path("t.csv").write_text(SCORES.replace("Air,Jobs,Shade", "1,2,3"))
    assert knock_on(text).knock_on.tolist() == [[0, 0, 2], [1, 0, 0], [0, 0.5, 0]]


def test_the_knock_ons_are_not_taken_for_the_scores():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.read_csv("t.csv").drop(0).to_excel(book, sheet_name="Policies", index=False)
        pd.read_csv("k.csv", index_col=0).to_excel(book, sheet_name="Knock-on effects")
    with pytest.raises(ValueError, match="Name the sheet of scores with --sheet"):
        nk.read_table("book.xlsx", knock_on="book.xlsx")
    table = nk.read_table("book.xlsx", sheet="Policies", knock_on="book.xlsx")
    assert table.knock_on.tolist() == KNOCK_ON


@pytest.mark.parametrize("last", ["", ",Status quo"])
def test_weights_are_not_taken_for_a_status_quo(last):
    Path("q.csv").write_text(f"Target,Weight{last}\nAir,0.5\nJobs,0.3\nShade,0.2\n")
    with pytest.raises(ValueError, match="--status-quo"):
        nk.read_table("t.csv", status_quo="q.csv")


def test_other_sheets_frames_and_targets_that_are_left_out():
    square = pd.read_csv("k.csv", index_col=0)
    weights = pd.DataFrame({"Target": ["Air", "Jobs", "Shade"], "Weight": [0.5, 0.3, 0.2]})
    with pd.ExcelWriter("book.xlsx") as book:
        pd.read_csv("t.csv").drop(0).to_excel(book, sheet_name="Scores", index=False)
        weights.to_excel(book, sheet_name="Weights", index=False)
        square.to_excel(book, sheet_name="Links")
        weights.assign(Weight=STATUS_QUO).set_axis(["Target", "Share"], axis=1).to_excel(
            book, sheet_name="Status quo", index=False
        )
    for source in ("book.xlsx", "book.xlsx:Links", square):
        table = nk.read_table("book.xlsx", knock_on=source, status_quo="book.xlsx")
        assert table.knock_on.tolist() == KNOCK_ON and table.status_quo.tolist() == STATUS_QUO
    assert knock_on(SQUARE, ignore="Jobs").knock_on.tolist() == [[0, 0.5], [0, 0]]
    assert "does not name 'Shade'" in " ".join(knock_on(",Air,Jobs\nAir,,0.3\nJobs,,\n").notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SQUARE.replace("\nJobs", "\nJob s"), r"'Job s'.*line 3.* is not a target.*'Jobs'"),
        (SQUARE.replace(",Shade\n", ",Water\n"), "'Water'.* is not a target"),
        ("From,To,Share\nAir,Jobs,0.3\nAir,Water,0.1\n", "'Water'.* is not a target"),
        (SQUARE.replace("0.3,", "0.3,,0.2"), "is not a target"),
        (SQUARE.replace("0.3", "lots"), "'lots' is not a number"),
        (SQUARE.replace("0.3", "30"), "Write 0.4, or 40%"),
        (SQUARE + "Air,,0.4,\n", "one effect two shares"),
        ("To \\ From" + SQUARE, "Transpose it"),
        (",Air,Jobs\nAir,1,0.3\nJobs,0,1\n", "would double it"),
        ("0,0.3,0\n0,0,-0.1\n0.5,0,0\n", "needs a square table"),
        ("From,To,Share,Sign\nAir,Jobs,0.3,+\nJobs,Shade,0.1,-\n", "seems to hold signs"),
        ("Target,Affected by,Share\nJobs,Air,0.3\n", "leave open which target affects which"),
        ("Receiver,Sender,Share\nJobs,Air,0.3\n", "leave open which target affects which"),
        ("Target \\ Source" + SQUARE, "Transpose it"),
        ("Depends on" + SQUARE, "Transpose it"),
        (",From,,\n" + SQUARE, "Transpose it"),
        (",Air,Jobs\nAir,,0.3\n\n,Shade,Air\nJobs,0.5,\n", "a second header"),
        ("From,To,Low,High\nAir,Jobs,0.1,0.3\n", "just one column of numbers"),
    ],
)
def test_a_bad_knock_on_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        knock_on(text)


def test_the_forms_of_a_status_quo():
    Path("q.csv").write_text("Target,Weight,Current,Aim\nShade,1,.9,1\nair,2,.2,1\nJobs,3,.5,1\n")
    for given in ("Start", "q.csv", "q.csv:Current", {"Air": 0.2, "Jobs": 0.5, "Shade": 0.9}):
        ignore = None if given == "Start" else "Start"
        assert (
            nk.read_table("t.csv", status_quo=given, ignore=ignore).status_quo.tolist()
            == STATUS_QUO
        )
    assert nk.read_table("t.csv", status_quo="30%", ignore="Start").status_quo.tolist() == [0.3] * 3
    for given in (0, 1, 40, "q.csv:Weight"):
        with pytest.raises(ValueError, match="--status-quo must be a share"):
            nk.read_table("t.csv", status_quo=given)
    with pytest.raises(ValueError, match="gives no 'status_quo' for 'Jobs', 'Shade'"):
        nk.read_table("t.csv", status_quo={"Air": 0.2})
    Path("t.csv").write_text(SCORES.replace("Start", "Status quo"))
    with pytest.raises(ValueError, match="--status-quo 'Status quo'"):
        nk.read_table("t.csv")


def feasible():
    every = all_allocations(3, 5)
    return every[every.sum(axis=1) <= 6]


def test_the_plan_is_the_best_and_says_what_it_rests_on():
    plan = json.loads(run(f"optimize {FLAGS} --json").stdout)
    heights = wider.performance(C, np.ones(3), feasible(), 2, **MODEL)
    best = feasible()[heights.argmax()]
    assert list(plan["allocation"].values()) == best.tolist() and plan["proven"]
    assert plan["performance"] == pytest.approx(heights.max(), abs=1e-12)
    assert list(plan["before"]["targets"].values()) == pytest.approx(STATUS_QUO)
    assert list(plan["targets"].values()) == pytest.approx(
        wider.target_performance(C, best, **MODEL)
    )
    model = plan["model"]
    assert (model["dilution"], model["aversion"], model["status_quo"]["Air"]) == (0, 2, 0.2)
    assert {"source": "Air", "to": "Jobs", "share": 0.3} in model["knock_on"]

    words = "the paper's, but with status quo from 0.2 to 0.9, dilution 0, aversion 2, 3 knock-on"
    assert f"Model: {words}" in run(f"optimize {FLAGS} --out p.csv").stdout
    assert pd.read_csv("p.csv").model[0].startswith(words)
    assert pd.read_csv("p.targets.csv").status_quo.tolist() == STATUS_QUO
    assert knock_on(Path("p.knock_on.csv").read_text()).knock_on.tolist() == KNOCK_ON
    again = json.loads(run(f"optimize {FLAGS} --today p.csv --json").stdout)
    assert again["before"]["allocation"] == plan["allocation"]


@pytest.mark.slow
def test_the_page_names_the_model_and_marks_a_status_quo_that_is_not_today():
    Path("today.csv").write_text("Policy,Today\nBuses,1\nTrees,0\nRoads,2\n")
    for today, is_marked in (("", False), ("--today today.csv", True)):
        run(f"optimize {FLAGS} {today} --plot page.svg")
        page = Path("page.svg").read_text("utf-8")
        assert "status quo from 0.2 to 0.9, dilution 0, aversion 2" in page
        assert bool(re.search(r"> ?status quo ?<|<!-- status quo -->", page)) == is_marked


def test_the_papers_plan_says_so_and_gains_no_file():
    assert (
        "Model: the paper's." in run("optimize t.csv --ignore Start --budget 6 --out p.csv").stdout
    )
    assert sorted(path.name for path in Path().iterdir()) == ["k.csv", "p.csv", "t.csv"]


def test_a_total_counts_what_is_passed_on_and_not_the_status_quo():
    plan = json.loads(run(f"optimize {FLAGS} --at-least Jobs=1.2 --json").stdout)
    totals = feasible() / 4 @ (2 * C + KNOCK_ON @ (2 * C))[1]
    heights = wider.performance(C, np.ones(3), feasible(), 2, **MODEL)
    best = np.where(totals >= 1.2, heights, 0).argmax()
    assert (
        list(plan["allocation"].values())
        == feasible()[best].tolist()
        != feasible()[heights.argmax()].tolist()
    )
    assert plan["floors"][0]["total"] == pytest.approx(totals[best])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--aversion -1", "--aversion must be 0 or more"),
        ("--dilution 2", "--dilution must be from 0"),
        ("--knock-on k.csv --out k.csv", "is an input"),
        ("--knock-on missing.csv", "There is no file"),
    ],
)
def test_mistakes(flags, message):
    assert message in run(f"optimize t.csv --budget 6 {flags}", status=2).output
