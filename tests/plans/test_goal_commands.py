"""`optimize` with goals, and the reasons for its plan."""

import csv
import itertools
import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner
from compilations import compilations

import nklandscape_jax as nk
from nklandscape_jax.cli import main

FORMAT_1 = Path(__file__).parent / "format_1"
NAMES = ["Bus", "=Tram", "Trees, street", "Roads"]
SCORES = np.array([[2, -1, 0], [1, 0, 1], [0, -1, 2], [-2, 2, -1]])
COSTS, TODAY = np.array([1, 2, 3, 1]), np.array([0, 1, 0, 1])
TABLE = "optimize t.csv --costs Cost --today Now"
# A test run in the background ignores Ctrl-C, and so would the commands that it starts.
INTERRUPTIBLE = (
    "import signal; from nklandscape_jax.cli import main; "
    "signal.signal(signal.SIGINT, signal.default_int_handler); main()"
)
CITY = "optimize city.csv --costs Cost --weights Weight"
EVERY = np.array(list(itertools.product(range(5), repeat=4)))
TOTALS = EVERY @ SCORES / 4
TARGETS = (1 + np.tanh(3 * TOTALS / 2 / (SCORES != 0).sum(axis=0))) / 2
AS_TODAY = TARGETS[(EVERY == TODAY).all(axis=1)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [["Policy", "Air", "Jobs", "Shade", "Cost", "Now"]]
    with open("t.csv", "w", newline="") as file:
        csv.writer(file).writerows([*rows, *zip(NAMES, *SCORES.T, COSTS, TODAY, strict=True)])
    Path("rules.csv").write_text("Policy;Needs\nBus;Trees, street\n=Tram;Roads;Bus\n")
    Path("turned.csv").write_text("Needs,Policy\nRoads,Bus\n")
    Path("floors.csv").write_text("Target,Floor\nJobs,0.5\n")


def run(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def planned(command):
    run(f"{command} --out result.json")
    return json.loads(Path("result.json").read_text())


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def heights(allowed, budget=12):
    return np.where(allowed & (budget >= EVERY @ COSTS), TARGETS.mean(axis=1), -np.inf)


def needs(first, second):
    return (EVERY[:, first] == 0) | (EVERY[:, second] > 0)


@pytest.mark.parametrize(
    ("flags", "allowed"),
    [
        ("--floors 0.5", (TOTALS >= 0).all(axis=1)),
        ("--floors floors.csv", TOTALS[:, 1] >= 0),
        ("--floors today", (TARGETS >= AS_TODAY).all(axis=1)),
        ("--floors today --floors Air=0.6", (np.maximum(AS_TODAY, [0.6, 0, 0]) <= TARGETS).all(1)),
        ("--at-least J*=0.75", TOTALS[:, 1] >= 0.75),
        ("--at-least Jobs=0.7500001", TOTALS[:, 1] > 0.75),
        ("--at-most-one bus,=Tram", (EVERY[:, :2] == 0).any(axis=1)),
        ("--needs '\"Trees, street\",Roads'", needs(2, 3)),
        ("--needs rules.csv", needs(0, 2) & needs(1, 3) & needs(1, 0)),
    ],
)
def test_each_goal_gives_the_plan_of_brute_force(flags, allowed):
    plan, best = planned(f"{TABLE} --budget 12 {flags}"), heights(allowed).max()
    assert best < heights(True).max()
    assert plan["performance"] == pytest.approx(best, abs=1e-9) and plan["proven"]
    assert allowed[([*plan["allocation"].values()] == EVERY).all(axis=1)]


def test_a_total_is_met_to_its_last_unit():
    Path("big.csv").write_text("Policy,Birds,Cost\nA,100000000,1\nB,100000001,2\n")
    command = "optimize big.csv --levels 2 --costs Cost --least-budget --at-least"
    assert [planned(f"{command} {total}")["budget"] for total in (10**8, 10**8 + 1)] == [1, 2]


def test_where_less_is_better_a_total_is_the_most_allowed():
    plan = planned(f"{TABLE} --budget 12 --less-is-better Air --at-least Air=-1.5")
    assert plan["floors"][0]["total"] == np.array([*plan["allocation"].values()]) @ SCORES[:, 0] / 4
    assert plan["floors"][0]["total"] <= -1.5 and "the most that is allowed" in str(plan["notes"])


def test_the_least_budget_of_one_of_several_resources():
    plan = planned(
        "optimize t.csv --costs Cost --costs Now --budget Now=3 --least-budget --floors 0.52"
    )
    least = (EVERY @ COSTS)[(TARGETS >= 0.52).all(axis=1) & (EVERY @ TODAY <= 3)].min()
    assert plan["budget"] == {"Cost": least, "Now": 3} and plan["proven"]
    assert plan["lower_bound"] == plan["least_budget"] == least


def test_the_worst_target():
    plan = planned(f"{TABLE} --budget 12 --objective worst")
    best = TARGETS.min(axis=1)[EVERY @ COSTS <= 12].max()
    assert plan["worst"]["performance"] == min(plan["targets"].values()) == pytest.approx(best)


def test_the_report_and_every_format_show_floors_and_reasons():
    command = f"{TABLE} --budget 12 --floors 0.5 --why --alternatives 2 --within 0.05"
    plan, best = planned(command), heights((TOTALS >= 0).all(axis=1))
    assert [(f["target"], f["floor"], f["binds"]) for f in plan["floors"]] == [
        ("Air", 0.5, False),
        ("Jobs", 0.5, True),
        ("Shade", 0.5, False),
    ]
    reverses = (EVERY > 0) != (np.array([*plan["allocation"].values()]) > 0)
    losses = [best.max() - best[column].max() for column in reverses.T]
    assert [row["loss"] for row in plan["why"]] == pytest.approx(losses)
    assert plan["alternatives"][0]["allocation"] == plan["allocation"]

    text = run(f"{command} --out plan.csv")
    assert "hold the plan back: Jobs." in text and "plan 2" in text and "is dropped" in text
    assert [row["binds"] for row in rows_of("plan.floors.csv")] == ["False", "True", "False"]
    assert [float(row["loss"]) for row in rows_of("plan.why.csv")] == pytest.approx(losses)
    assert "'=Tram" in [row["name"] for row in rows_of("plan.alternatives.csv")]
    run(f"{command} --out plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    assert book.sheetnames == ["plan", "targets", "floors", "why", "alternatives", "summary"]
    assert [cell.value for cell in book["floors"]["F"]] == ["binds", False, True, False]
    for name in ("plan.csv", "plan.xlsx"):
        later = planned(f"optimize t.csv --costs Cost --ignore Now --budget 1 --today {name}")
        assert later["before"]["allocation"] == plan["allocation"]


def test_the_curve_heeds_the_goals_and_the_schedule_the_rules():
    plan = planned(f"{TABLE} --budget 12 --floors 0.52 --needs Bus,Roads --curve --schedule")
    allowed = (TARGETS >= 0.52).all(axis=1) & needs(0, 3)
    assert plan["curve"][0]["budget"] == (EVERY @ COSTS)[allowed].min()
    for point in plan["curve"]:
        assert point["performance"] == pytest.approx(heights(allowed, point["budget"]).max())
    assert "does not heed the floors" in plan["caveats"]["schedule"]
    steps = planned(
        "optimize t.csv --costs Cost --ignore Now --budget 12 --needs Bus,Roads --schedule"
    )
    order = [step["policy"] for step in steps["schedule"]]
    assert order.index("Roads") < order.index("Bus") and "caveats" not in steps


@pytest.mark.slow
def test_the_page_shows_floors_and_says_what_the_trials_ignore():
    text = run(f"{TABLE} --budget 12 --floors 0.5 --trials 8 --plot plan.svg")
    page = Path("plan.svg").read_text("utf-8")
    assert "floor that binds" in page and "that meets the goals" in page
    assert "do not heed the goals" in page and "do not heed the goals" in text


@pytest.mark.parametrize("ending", ["csv", "xlsx", "json"])
def test_plans_of_format_1_serve_as_today(ending):
    run("example")
    earlier = json.loads((FORMAT_1 / "plan.json").read_text())
    plan = planned(f"{CITY} --budget 30 --today {shlex.quote(str(FORMAT_1))}/plan.{ending}")
    assert plan["before"]["allocation"] == plan["allocation"] == earlier["allocation"]
    assert plan.keys() == earlier.keys() - {"schedule"} | {"model"}


def test_a_small_table_compiles_nothing():
    run("example")
    with compilations() as seen:
        text = run(f"{CITY} --budget 61 --schedule --why --out plan.xlsx")
    assert not seen and "Proven best" in text
    assert text.index("Bus lanes") < text.index("Clean air") < text.index("Fund ")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Missing option '--budget'"),
        ("--budget 2 --floors 0.52", "would meet every goal"),
        (
            "--budget 9 --at-least Jobs=3",
            "'Jobs' must reach a total of 3; it can reach a total of 2",
        ),
        ("--budget 9 --floors 0.52 --time-limit 0", "There may well be one"),
        ("--budget 9 --floors 55", "use --at-least"),
        ("--budget 9 --floors -0.1", "from 0 to 1"),
        ("--budget 9 --floors Ayr=0.5", "Did you mean 'Air'"),
        ("--budget 9 --floors floors.csv --out floors.csv", "is an input"),
        ("--budget 9 --needs rules.csv --out rules.csv", "is an input"),
        ("--budget 9 --needs Bus", "names one policy"),
        ("--budget 9 --needs Bus,Rods", "Did you mean 'Roads'"),
        ("--budget 9 --needs turned.csv", "Put that column first"),
        ("--budget 9 --needs nowhere.csv", "no file"),
        ("--budget 9 --at-most-one Bus,,Roads", "blank"),
        ("--budget 9 --at-most-one Bus,bus", "twice"),
        ("--budget 9 --at-most-one t.csv", "row 2: '2' is not a policy"),
        ("--budget 9 --alternatives 0", "from 1 to 100"),
        ("--least-budget", "add --floors"),
        ("--least-budget --floors 0.5 --objective worst", "Keep one"),
    ],
)
def test_a_mistake_or_a_conflict_names_its_fix(flags, message):
    assert message in run(f"{TABLE} {flags}", status=2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_long_work_shows_progress_and_ctrl_c_keeps_the_best_plan_so_far():
    scores = np.random.default_rng(0).integers(1, 100, (400, 40))
    rows = [[f"p{i}", *row, row.sum()] for i, row in enumerate(scores)]
    with open("hard.csv", "w", newline="") as file:
        csv.writer(file).writerows([["Policy", *(f"t{j}" for j in range(40)), "Cost"], *rows])
    flags = (
        "--costs Cost --levels 2 --least-budget --floors 0.7 --time-limit 600 --tolerance 0 --json"
    )
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTIBLE, "optimize", "hard.csv", *flags.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as command:
        assert any("Finding the best plan: between" in line for line in command.stderr)
        command.send_signal(signal.SIGINT)
        plan = json.loads(command.communicate(timeout=100)[0])
    assert command.returncode == 130 and not plan["proven"]
    assert min(plan["targets"].values()) > 0.69999 and 0 < plan["lower_bound"] < plan["budget"]


@pytest.mark.parametrize(
    ("flags", "funded", "result"),
    [
        ("--budget 2e8", [4, 5, 7, 8, 9, 10, 12], 0.692984),
        (
            "--budget 2e8 --at-most-one S12,S3 --at-most-one S12,S7 --at-most-one S12,S10",
            [1, 2, 4, 5, 7, 9, 10],
            0.687916,
        ),
        ("--budget 2e8 --objective worst", [2, 4, 5, 7, 8, 9, 12], 0.583817),
        ("--least-budget --floors 0.55", [4, 5, 7, 10], 66_811_288.005),
        ("--least-budget --floors 0.6", [1, 3, 4, 5, 6, 7, 8, 9], 268_236_964.197),
    ],
)
def test_the_five_answers_for_the_fraser_estuary(shared, flags, funded, result):
    folder = shlex.quote(str(shared / "data/fraser"))
    plan = planned(
        f"optimize {folder}/Bij_fre_01.csv --baseline Baseline --levels 2 {flags} "
        f"--costs {folder}/cost_fre_01.csv:Cost --weights {folder}/Species_weight.csv"
    )
    assert [name for name, units in plan["allocation"].items() if units] == [
        f"S{i}" for i in funded
    ]
    reached = plan.get("least_budget") or plan.get("worst", plan)["performance"]
    assert reached == pytest.approx(result, rel=1e-11, abs=1e-6) and plan["proven"]


@pytest.mark.slow
def test_the_trials_of_a_tiny_table_are_those_of_the_function():
    run("example")
    plan = planned(f"{CITY} --budget 30 --trials 40 --seed 3")
    problem = nk.read_table("city.csv", costs="Cost", weights="Weight").problem(30)
    trials = nk.robustness(jax.random.key(3), problem, [*plan["allocation"].values()], runs=40)
    assert [*plan["robustness"]["units"].values()] == pytest.approx(trials.units, abs=0.11)
    assert plan["robustness"]["loss"]["max"] == pytest.approx(trials.loss.max(), abs=1e-5)
