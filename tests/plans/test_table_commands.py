"""`climb`, `optimize` and `example`. Every search has one shape, so each program compiles once."""

import csv
import itertools
import json
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

from nklandscape_jax.cli import main
from nklandscape_jax.tables._read import read_table

NAMES = ["=1+1;=2", "[bold]$x^$ \x1b[31mred", "Trees " + "and more trees " * 20 + "公园", "Roads"]
SCORES = np.array([[2, -1, 0], [1, 0, 1], [0, -1, 2], [-2, 2, -1]])
COSTS = np.array([[1, 2, 3, 1], [10, 10, 0, 10]])  # in tenths
TODAY = [0, 0, 0, 2]
PROBLEM = "t.csv --costs Money --costs Staff --budget money=1.2 --budget staff=5 --today Now"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [["Policy", "Air", "$Jobs$", "Shade", "Money", "Staff", "Now"]]
    rows += zip(NAMES, *SCORES.T, *COSTS / 10, TODAY, strict=True)
    with open("t.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def run(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def printed_json(command):
    output = run(f"{command} --json").stdout
    return json.JSONDecoder().raw_decode(output, output.index("{\n"))[0]


def performance(units):
    return (1 + np.tanh(3 / 4 * (units @ SCORES) / 2 / (SCORES != 0).sum(axis=0)).mean(axis=-1)) / 2


def best_by_enumeration():
    every = np.array(list(itertools.product(range(5), repeat=4)))
    feasible = every[(every @ COSTS.T <= [12, 50]).all(axis=1)]
    return feasible[performance(feasible).argmax()]


def test_optimize_proves_the_best_and_stores_what_it_prints():
    plan, best = printed_json(f"optimize {PROBLEM} --out plan.json"), best_by_enumeration()
    assert plan == json.loads(Path("plan.json").read_text())
    assert (plan["format_version"], plan["n_policies"], plan["n_targets"]) == (1, 4, 3)
    assert plan["allocation"] == dict(zip(NAMES, best.tolist(), strict=True))
    assert plan["spent"] == dict(zip(("Money", "Staff"), COSTS @ best / 10, strict=True))
    assert plan["performance"] == pytest.approx(performance(best), abs=1e-6)
    assert plan["before"]["performance"] == pytest.approx(performance(np.array(TODAY)), abs=1e-6)
    assert plan["proven"] and 0 <= plan["upper_bound"] - plan["performance"] <= 1e-5
    assert plan["worse_off"] == ["$Jobs$"]


def test_the_terminal_gets_plain_words_and_no_control_characters():
    text = run(f"optimize {PROBLEM} --schedule").output
    assert "\x1b" not in text and r"[bold]$x^$ \x1b[31mred" in text
    assert "4 policies, 3 targets, 9 links" in text
    assert "Worse off than before: $Jobs$." in text and "Roads  (dips: $Jobs$)" in text
    assert "Proven best" in text


@pytest.mark.slow
def test_a_gap_is_not_called_a_proof():
    text = run(f"optimize {PROBLEM} --time-limit 0 --tolerance 0.000001").output
    assert "Not proven best" in text and "--time-limit" in text


def test_a_csv_plan_holds_no_formula_and_can_be_read_back():
    run(f"optimize {PROBLEM} --schedule --out plan.csv")
    rows = list(csv.DictReader(Path("plan.csv").read_text("utf-8-sig").splitlines()))
    assert (rows[0]["policy"], rows[0]["format_version"]) == ("'=1+1;=2", "1")
    best = best_by_enumeration()
    assert read_table("t.csv", today="plan.csv").today.tolist() == best.tolist()
    steps = Path("plan.schedule.csv").read_text("utf-8-sig").splitlines()
    assert len(steps) - 1 == np.abs(best - TODAY).sum()


@pytest.mark.slow
def test_the_workbook_and_the_page():
    text = run(f"optimize {PROBLEM} --curve --trials 8 --out plan.xlsx --plot plan.svg").output
    assert "returns diminish" in text and "In 8 trials" in text
    book = openpyxl.load_workbook("plan.xlsx")
    assert book.sheetnames == ["plan", "targets", "curve", "summary"]
    assert (book["plan"]["A2"].value, book["plan"]["A2"].data_type) == (NAMES[0], "s")
    assert [cell.value for cell in book["plan"]["B"][1:]] == best_by_enumeration().tolist()
    assert "share_funded" in [cell.value for cell in book["plan"][1]]
    assert {cell.value for cell in book["curve"]["A"][1:]} == {"Money", "Staff"}
    assert dict(book["summary"].values)["format_version"] == 1
    page = Path("plan.svg").read_text("utf-8")
    for words in ("What to fund", "How robust", "Each target", "at each budget", "$Jobs$"):
        assert words in page


@pytest.mark.slow
def test_climb_shows_the_climb_from_zero_beside_random_starts():
    plan, zero = (printed_json(f"climb {PROBLEM} {how}") for how in ("--runs 20", "--start zero"))
    assert 1 < plan["peaks"] <= plan["runs"] == 20
    assert plan["from_zero"] == {name: zero[name] for name in plan["from_zero"]}
    for found in (plan, zero):
        units = np.array(list(found["allocation"].values()))
        assert found["performance"] == pytest.approx(performance(units), abs=1e-6)
    assert zero["steps"] == sum(zero["allocation"].values())
    text = run(f"climb {PROBLEM} --runs 20").output
    assert f"{plan['peaks']} distinct peaks" in text and "from zero" in text


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("optimize t.csv --budget 4 --out ./t.csv", "is an input"),
        ("optimize x.csv --budget 4 --costs t.csv:Money --out t.csv", "is an input"),
        ("optimize t.csv --budget 4 --out plan.doc", ".xlsx"),
        ("optimize t.csv --budget 4 --out nowhere/plan.csv", "folder that exists"),
        ("optimize t.csv --budget 4 --plot plan.gif", ".png"),
        ("optimize t.csv --budget nan", "finite"),
        ("optimize t.csv --budget 4 --budget 5", "NAME=NUMBER"),
        ("optimize t.csv --budget money=4", "needs --costs"),
        ("optimize t.csv --budget 4 --words Low=0,5,High=1", "decimal points"),
        ("optimize t.csv --budget 4 --score-noise -1", "from 0 to 10"),
        ("optimize t.csv --budget 4 --scale 2 --scale Ayr=3", "Did you mean 'Air'"),
        ("climb t.csv --budget 4 --start today", "add --today"),
        ("climb t.csv --budget 1 --start today --today Now", "--today spends 2 units"),
        ("example t.csv", "exists already"),
    ],
)
def test_a_mistake_names_its_fix_and_loses_nothing(command, message):
    before = Path("t.csv").read_bytes()
    assert message in run(command, status=2).output
    assert Path("t.csv").read_bytes() == before


def test_the_example_is_marked_and_readable():
    run("example")
    assert "illustrative and model-labelled" in Path("city.csv").read_text()
    table = read_table("city.csv", costs="Cost", weights="Weight", today="Today")
    assert (table.impacts.shape, table.resources) == ((8, 12), ("Cost",))
