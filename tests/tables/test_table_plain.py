"""`inspect --out` writes a table that reads the same with no flags, and can be mended by hand."""

import csv
import dataclasses
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from sweeping import run

from nklandscape_jax._errors import InputError
from nklandscape_jax.tables._read import read_table

FORMAT_1 = Path(__file__).parent / "format_1"
TURNED = """Goal,Weight,Start,Need,Total score,Now,Bus,Tram
Air,3,0.2,0.1,7,50,52.5,51.234
Noise,1,0.6,,8,40,44,37
Money,,,,,,0.1,1200.5
Staff,,,,,,2,1
Odds,,,,,,0.9,0.3
Most,,,,,,,3
"""
FLAGS = """--weights Weight --status-quo Start --floors Need --baseline Now --costs Money
    --costs Staff --chance Odds --highest Most --less-is-better Noise --scale each
    --knock-on k.csv"""
NAMES = ["=SUM(A1)", "-x", "'+y", "[weight]", "007", "1,5", "1-2", "NA", "Total", "a;b", "Baseline"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(TURNED)
    Path("k.csv").write_text(",Air,Noise\nAir,,0.3\nNoise,,\n")


def assert_same(first, second):
    for field in dataclasses.fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        if isinstance(one, np.ndarray):
            np.testing.assert_allclose(one, other, rtol=1e-13, err_msg=field.name)
        elif field.name not in ("notes", "cells", "set_aside"):
            assert one == other, field.name


def as_flagged():
    roles = {"weights": "Weight", "status_quo": "Start", "floors": "Need", "baseline": "Now"}
    roles |= {"costs": ["Money", "Staff"], "chance": "Odds", "highest": "Most"}
    return read_table("t.csv", less_is_better="Noise", scale="each", knock_on="k.csv", **roles)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_every_part_comes_back_with_no_flag(suffix):
    run(f"inspect t.csv {FLAGS} --out plain.{suffix}")
    assert_same(as_flagged(), read_table(f"plain.{suffix}"))
    assert_same(as_flagged(), read_table(FORMAT_1 / f"plain.{suffix}"))


def test_it_gives_the_same_plan():
    run(f"inspect t.csv {FLAGS} --out plain.csv")
    budget = "--budget Money=5000 --budget Staff=7"
    first, second = (
        json.loads(run(f"optimize {table} {budget} --json").stdout)
        for table in (f"t.csv {FLAGS}", "plain.csv")
    )
    assert first["allocation"] == second["allocation"] and second["floors"][0]["target"] == "Air"
    assert first["performance"] == pytest.approx(second["performance"], abs=1e-12)
    assert "more is taken to be better" in run(f"optimize plain.csv {budget}").stdout
    assert "takes no goals" in run(f"climb plain.csv {budget}", status=2).output


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_names_stay_text_on_both_sides(suffix):
    rows = [[a, b, 1.234 + i] for i, a in enumerate(NAMES) for b in NAMES]
    with open("odd.csv", "w", newline="") as file:
        csv.writer(file).writerows([["from", "to", "score"], *rows])
    run(f"inspect odd.csv --keep * --decimal point --out plain.{suffix}")
    table = read_table(f"plain.{suffix}")
    assert table.policies == table.targets == tuple(NAMES)
    assert_same(read_table("odd.csv", keep="*", decimal="point"), table)
    if suffix == "xlsx":
        sheet = openpyxl.load_workbook("plain.xlsx").active
        assert {cell.data_type for cell in (*sheet[1], *sheet["A"])} == {"s"}
    else:
        cells = [
            cell for row in csv.reader(Path("plain.csv").read_text().split("\n")) for cell in row
        ]
        assert not any(cell.startswith(("=", "+", "-", "@", "007")) for cell in cells)


def test_no_file_is_written_over():
    for name in ("t.csv", "k.csv"):
        before = Path(name).read_text()
        assert "exists already" in run(f"inspect t.csv {FLAGS} --out {name}", status=2).output
        assert Path(name).read_text() == before
    assert "must end in" in run("inspect t.csv --out plain.json", status=2).output


BY_HAND = "Policy [plain layout 1],Cost,Air,[note]\nBaseline,1,90,ours\n[name] Total,1,-1,\n"


def test_one_that_was_made_by_hand_is_not_doubted_and_flags_still_count():
    Path("p.csv").write_text(f"A title\n{BY_HAND}[direction],less,\n[weight],1,3\n")
    table = read_table("p.csv")
    assert (table.policies, table.scales.tolist()) == (("Baseline", "Total"), [-90, 90])
    table = read_table("p.csv", ignore="Total", weights={"Cost": 2, "Air": 1}, scale=100)
    assert (table.impacts.tolist(), table.weights.tolist()) == ([[-0.01], [0.9]], [2, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BY_HAND + "[wieght],1,3\n", r"line 4: '\[wieght\]' has none of the tags"),
        (BY_HAND + "[direction],up,less\n", "cell B4.*write more or less"),
        (BY_HAND + "[scale],0,1\n", "must be positive"),
        (BY_HAND + "[weight],1,1\n[weight],1,2\n", r"a second \[weight\]"),
        (BY_HAND + "[knock-on] Ari,0.1,\n", "Did you mean 'Air'"),
        (BY_HAND + "Sum,2,89\n", r"put \[note\] before a total"),
        (BY_HAND + "Bus,lots,1\n", "'lots' is not a number"),
        (BY_HAND.replace("layout 1", "layout 2"), "Upgrade"),
        ("Policy,A,B\n[direction],more,more\n[scale],3,3\nBus,1,2\n", "back in its corner"),
    ],
)
def test_a_slip_in_mending_is_named(text, message):
    Path("p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table("p.csv")
