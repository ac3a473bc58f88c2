import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sweeping import FLAGS, SMALL, failing_after, run, watching

import nklandscape_jax as nk
from nklandscape_jax.cli.sweeps._options import parse_axis


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_ranges_include_their_end_and_keep_their_decimals():
    assert parse_axis("0.1:0.3:0.1,1/2") == [0.1, 0.2, 0.3, 0.5]
    assert [type(value) for value in parse_axis("30:10:-10")] == [int] * 3
    assert parse_axis("0.01:100:9:log") == pytest.approx(np.geomspace(0.01, 100, 9))
    assert parse_axis("1:10:7:log", "n_policies") == [1, 2, 3, 5, 7, 10]


@pytest.mark.slow
def test_sweep_repeat_and_plot(tmp_path):
    flags = "--n-targets 3 --vary n-policies=4:8:2 --vary mu_k=2,4 --runs 9 --skip-impossible"
    notes = run(f"sweep {flags} --seed 5 --out r.nc").stderr
    assert "3 per policy" in notes and "Left as NaN: 3 cell" in notes
    run("sweep --like r.nc --out again.nc")
    assert xr.load_dataset("r.nc").identical(xr.load_dataset("again.nc"))
    for name, start in (("r.png", b"\x89PNG"), ("r.pdf", b"%PDF"), ("r.svg", b"<?xml")):
        run(f"plot r.nc --out {name}")
        assert (tmp_path / name).read_bytes().startswith(start)


def test_sensitivity_ranks_and_plots(tmp_path):
    line = f"sensitivity {FLAGS} --range mu_w=5:9 --samples 16 --runs 4"
    table = run(f"{line} --range budget=0:20 --plot s.png").stdout.splitlines()
    assert [row.split()[0] for row in table] == ["parameter", "budget", "mu_w"]
    assert (tmp_path / "s.png").exists()
    assert json.loads(run(f"{line} --budget 0 --json").stdout)["constant"]
    line += " --range eta=0.1:10:log --second-order --output steps --out s.nc"
    assert " and " in run(line).stdout.splitlines()[-1]
    (pair,) = json.loads(run(f"{line} --json").stdout)["pairs"]
    assert set(pair["parameters"]) == {"eta", "mu_w"}
    assert xr.load_dataset("s.nc").sizes == {"row": 16 * 6, "run": 4}


@pytest.mark.slow
def test_rules_and_their_arguments_are_flags_and_axes():
    flags = "--budget 10 --vary method=climb,departments --vary regard=0,1 --departments 2"
    run(f"sweep {FLAGS} {flags} --runs 9 --out r.nc")
    data = xr.load_dataset("r.nc")
    for method, found in (("climb", "climb"), (nk.rules.departments(2), "departments")):
        axis = {"eta": [3]} if method == "climb" else {"regard": [1]}
        expected = nk.sweep(SMALL, axis, 9, method=method).performance[0]
        np.testing.assert_array_equal(
            data.performance.sel({"method": found, "regard": 1}), expected
        )
    run("sweep --like r.nc --out again.nc")
    assert xr.load_dataset("again.nc").identical(data)
    other = run(f"sweep {FLAGS} {flags} --departments 3 --runs 9 --out r.nc", 2)
    assert "departments is 2.0 there and 3.0 here" in other.stderr


def test_parts_merge_and_export():
    line = f"sweep {FLAGS} --vary density=0.1,0.5 --vary budget=3,9 --runs 5 --skip-impossible"
    line = line.replace("--mu-k 1.5", "")
    for k in range(2):
        run(f"{line} --part {k}/2 --out part{k}.nc")
    assert "missing: 0" in run("merge part1.nc --out all.nc", 2).stderr
    run("merge part1.nc part0.nc --out all.nc")
    run(f"{line} --out whole.nc")
    data = xr.load_dataset("whole.nc")
    assert xr.load_dataset("all.nc").identical(data)

    run("export all.nc --out runs.csv")
    runs = pd.read_csv("runs.csv", index_col=["density", "budget", "run"])
    expected = data.drop_vars("settings_id").to_dataframe().dropna()
    pd.testing.assert_frame_equal(runs, expected, check_dtype=False, check_index_type=False)
    assert runs.steps.dtype.kind == "i"
    run(f"{line} --summary --out summary.nc")
    for source in ("all.nc --per cell", "summary.nc"):
        run(f"export {source} --out cells.csv")
        cells = pd.read_csv("cells.csv")
        assert cells.runs_done.tolist() == [0, 0, 5, 5]
        for name in ("performance", "steps"):
            np.testing.assert_allclose(
                cells[f"{name}_mean"], data[name].mean("run").values.flat, 1e-6
            )
    assert "--per cell" in run("export summary.nc --per run --out cells.csv", 2).stderr
    assert pd.read_csv("cells.csv").equals(cells)


def test_a_lost_scheduler_is_one_line_and_the_same_command_goes_on():
    line = f"sweep {FLAGS} --vary budget=3,9 --runs 3000 --out r.nc"
    with watching(failing_after(1, ConnectionError("The scheduler has gone."))) as sizes:
        (said,) = run(line, 2).stderr.splitlines()
    assert "The scheduler has gone. Finished runs are in r.nc" in said
    with watching() as rest:
        run(line)
    assert sum(sizes) + sum(rest) == 6000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep --out r.nc", "--vary"),
        ("sweep --vary budget --out r.nc", "then ="),
        ("sweep --vary budget=1:5 --out r.nc", "FIRST:LAST:STEP"),
        ("sweep --vary budget=1:1e9:1 --out r.nc", "limit"),
        ("sweep --vary mu_k=5,31 --out r.nc", "mu_k=31"),
        ("sweep --vary budget=1 --out nowhere/r.nc", "folder that exists"),
        ("sweep --vary budget=1 --out r.csv", "nklandscape export r.nc --out r.csv"),
        ("sweep --vary eta=0:1:5:log --out r.nc", "above 0"),
        ("sweep --vary budget=1 --part 4/4 --out r.nc", "count from 0"),
        ("sweep --vary budget=1 --part 4 --out r.nc", "K/N"),
        ("sweep --vary regard=0,1 --out r.nc", "method departments"),
        ("sweep --vary regard=0,2 --method departments --out r.nc", "from 0 to 1"),
        ("sweep --vary method=climb,exchnage --out r.nc", "Did you mean 'exchange'"),
        ("export missing.nc --out r.xlsx", ".csv"),
        ("merge missing.nc --out r.nc", "missing.nc"),
        ("sensitivity --range eta=0:1:log", "above 0"),
        ("plot missing.nc --out r.png", "missing.nc"),
        ("plot missing.nc --out r.jpg", ".png, .pdf, .svg"),
        ("sensitivity --samples 100", "power of two"),
        ("sensitivity --range eta=3:1", "low, then a higher"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(tmp_path, line, message):
    result = run(line, 2)
    assert message in result.stderr and not result.stdout
    assert not list(tmp_path.iterdir())
