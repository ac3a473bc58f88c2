"""`inspect` shows the reading, and small tables of kinds that mislead are read as they mean."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nklandscape_jax._errors import InputError
from nklandscape_jax.cli import main
from nklandscape_jax.tables._read import read_table

CASES = Path(__file__).parent / "cases"


@pytest.fixture(autouse=True)
def _among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


def inspect(words):
    number, *flags = shlex.split(words)
    name = max(path.name for path in CASES.glob(f"{number}_*"))
    return CliRunner().invoke(main, ["inspect", name, *flags])


@pytest.mark.parametrize(
    ("words", "first", "counts", "note"),
    [
        ("01 --baseline Baseline --costs Cost", "Fencing", (3, 3, 5), "gains over"),
        ("01 --baseline 2 --costs B", "Fencing", (3, 3, 5), "gains over"),
        ("02", "Grant", (3, 3, 5), "'lag'"),
        ("03 --long Alternative,Measure,Score", "Tram", (2, 3, 6), "'Objective'"),
        ("04 --long pu,species,amount --costs 04_costs.csv:cost", "11", (3, 2, 4), "'13'"),
        ("04 --long B,A,C --costs 04_costs.csv:2 --ignore 13", "11", (3, 2, 4), ""),
        ("05", "Strategy 1", (2, 3, 6), "--variant"),
        ("05 --variant lower", "Strategy 1", (2, 3, 4), "Best guess"),
        ("05 --policies '*Upper'", "Strategy 1: Upper", (2, 3, 6), ""),
        ("06", "Site A", (12, 4, 33), "'runs'"),
        ("07", "Hedge", (3, 4, 12), "Cooling: Day"),
        ("08", "Hedge", (3, 3, 9), "'Weight factor'"),
        ("09 --long 'driver,outcome,Q1*'", "Hedges", (2, 2, 3), ""),
        ("09 --long 2,3,D", "Hedges", (2, 2, 3), ""),
        ("10 --duplicates mean", "Hedge", (3, 2, 6), "'North panel'"),
        ("10 --cells A1:D1,A7:D8", "Hedge", (3, 2, 6), ""),
        ("11", "Fencing", (3, 2, 4), "--chance"),
        ("11 --chance 'Feas*'", "Fencing", (3, 2, 4), "Multiplied"),
        ("11 --keep Feasibility", "Fencing", (3, 3, 7), ""),
        ("12", "Best_1", (3, 4, 9), ""),
        ("13", "Homes", (4, 4, 10), ""),
        ("14", "Hedge", (4, 3, 10), ""),
        ("14 --targets B --targets 4 --less-is-better D", "Hedge", (4, 2, 7), "better for 'Play'"),
        ("15 --sheet '*'", "Ferry", (3, 4, 8), "together"),
        ("16 --long Action,Outcome,Gain-Harm", "Quarry road", (2, 3, 6), ""),
        ("17 --long Scheme,Measure,Value", "Ferry", (3, 3, 9), "more is taken to be better"),
        ("18 --less-is-better Litter --less-is-better Delay", "Ferry", (4, 4, 14), "Orientation"),
        ("19", "Sea wall (low)", (5, 3, 11), ""),
        ("20 --less-is-better Litter --less-is-better Delay", "Ferry", (3, 4, 11), "Less is"),
        ("21 --ignore '*possible' --weights w", "Ferry", (3, 3, 9), ""),
        ("22", "Ferry runs daily", (4, 4, 10), "no header"),
        ("23 --variant mean", "Ferry", (4, 2, 8), "'Trade_sd'"),
        ("24 --costs 'Yearly*'", "Patch the pier", (3, 3, 8), ""),
    ],
)
def test_the_right_reading(words, first, counts, note):
    found = json.loads(inspect(words + " --json").stdout)
    assert (len(found["policies"]), len(found["targets"]), found["links"]) == counts
    assert found["policies"][0] == first and note in " ".join(found["notes"])
    assert max(map(len, found["notes"])) <= 200


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("01 --costs Cost", "\n  --baseline Baseline  #"),
        ("03", "\n  --long 'Alternative,Measure,Score'  #"),
        ("09", "\n  --long 'driver,outcome,D'  #"),
        ("10", "two blocks"),
        ("15", "these:\n  --sheet '*'  #"),
        ("16", "these:\n  --long 'Action,Outcome,Gain-Harm'  #"),
        ("17", "these:\n  --long 'Scheme,Measure,Value'  #"),
        ("18 --weights Weight", "these:\n  --less-is-better Litter --less-is-better Delay  #"),
        ("20", "these:\n  --less-is-better Litter --less-is-better Delay  #"),
        ("21", "# 3 policies ('Ferry', 'Orchard', 'Library') on 3 targets"),
        ("23", "these:\n  --variant mean  #"),
        ("24", "these:\n  --costs 'Yearly running costs (thousands)'  #"),
        ("01 --baseline Basline", "Did you mean 'Baseline'"),
        ("01 --baseline '*s*'", "must name one line"),
        ("04 --long 2,1,3 --ignore 15", "--ignore '15' matches nothing"),
        ("05 --variant Middle", "--variant 'Middle' matches nothing"),
        ("08 --keep Hege", "Did you mean 'Hedge'"),
        ("09 --long '2,3,Q*'", "matches both column D and column E"),
        ("10 --cells A1-D4", "ranges such as"),
        ("10 --cells F1:G4", "fills A1:D8"),
        ("14 --chance Water", "from 0 to 1"),
    ],
)
def test_the_right_refusal(words, message):
    result = inspect(words)
    assert result.exit_code == 2 and message in result.stderr


def test_the_report_has_the_range_the_names_a_corner_and_what_was_set_aside():
    lines = [" ".join(line.split()) for line in inspect("08 --ignore Play").stdout.splitlines()]
    assert "Read from 08_weight_factor.csv, cells A1:E4." in lines
    assert "Policies (3): 'Hedge', 'Pond', 'Lawn'" in lines
    assert lines[lines.index("Water Cooling") + 2] == "Pond 5 2"
    assert lines[lines.index("weights; see --weights") + 1] == "column B: 'Weight factor'"
    assert lines[lines.index("--ignore") + 1] == "line 4: 'Play'"


def test_inspect_loads_no_jax():
    code = "from nklandscape_jax.cli import main; import sys; "
    code += "main(['inspect', '06_bigger_sheet.xlsx'], standalone_mode=False); "
    subprocess.run([sys.executable, "-c", code + "sys.exit('jax' in sys.modules)"], check=True)


def scores(table):
    return (table.impacts * table.scales[:, None]).T


def test_chances_multiply_the_gains_over_the_baseline():
    for one in (1, 100):
        chances = {"Baseline": 0, "Fencing": one, "Signs": one / 2, "Ponds": one / 4}
        table = read_table("01_baseline.csv", baseline="baseline", chance=chances)
        np.testing.assert_allclose(scores(table), [[1, 0, 0], [0, 0.5, 0], [5, 3.75, 3]])


def test_a_blank_level_is_no_effect_and_the_baseline_needs_them_all(tmp_path):
    (path := tmp_path / "t.csv").write_text("Policy,A,B\nNow,50,40\nx,,45\ny,48,40\n")
    assert scores(read_table(path, baseline="Now")).tolist() == [[0, 5], [-2, 0]]
    with pytest.raises(InputError, match="no level for 'A'"):
        read_table(path, baseline="x")


def test_a_long_table_may_have_its_baseline_in_a_column(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("policy,target,baseline,value\na,x,10,12\na,y,20,25\nb,x,10,9\n")
    with pytest.raises(InputError, match="--baseline baseline"):
        read_table(path)
    assert scores(read_table(path, baseline="baseline")).tolist() == [[2, 5], [-1, 0]]


def test_more_costs_than_policies_are_noted_but_a_near_miss_is_refused():
    costs = {"Fencing": 1, "Ponds": 2, "Moats": 9}
    table = read_table("11_feasibility.csv", costs=costs)
    assert table.costs.tolist() == [[1, 2, 0]] and "'Moats'" in table.notes[2]
    with pytest.raises(InputError, match="Did you mean 'Signs'"):
        read_table("11_feasibility.csv", costs=costs | {"Sings": 3})
    with pytest.raises(InputError, match=r"'Moats'.* is not a policy"):
        read_table("11_feasibility.csv", lowest={"Ponds": 1, "Moats": 1})
