import json

import pytest
import xarray as xr
from click.testing import CliRunner

from nklandscape_jax.cli import main
from nklandscape_jax.cli.sweeps._sweep import parse_axis

SMALL = "--n-policies 6 --n-targets 5 --mu-k 1.5"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


def test_ranges_include_their_end_and_keep_their_decimals():
    assert parse_axis("0.1:0.3:0.1,1/2") == [0.1, 0.2, 0.3, 0.5]
    assert [type(value) for value in parse_axis("30:10:-10")] == [int] * 3


def test_sweep_repeat_and_plot(run, tmp_path):
    flags = "--n-targets 3 --vary n-policies=4:8:2 --vary mu_k=2,4 --runs 9 --skip-impossible"
    notes = run(f"sweep {flags} --seed 5 --out r.nc").stderr
    assert "3 per policy" in notes and "Left as NaN: 3 cell" in notes
    run("sweep --like r.nc --out again.nc")
    assert xr.load_dataset("r.nc").identical(xr.load_dataset("again.nc"))
    for name, start in (("r.png", b"\x89PNG"), ("r.pdf", b"%PDF"), ("r.svg", b"<?xml")):
        run(f"plot r.nc --out {name}")
        assert (tmp_path / name).read_bytes().startswith(start)


def test_sensitivity_ranks_and_plots(run, tmp_path):
    line = f"sensitivity {SMALL} --range mu_w=5:9 --samples 16 --runs 4"
    table = run(f"{line} --range budget=0:20 --plot s.png").stdout.splitlines()
    assert [row.split()[0] for row in table] == ["parameter", "budget", "mu_w"]
    assert (tmp_path / "s.png").exists()
    assert json.loads(run(f"{line} --budget 0 --json").stdout)["constant"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep --out r.nc", "--vary"),
        ("sweep --vary budget --out r.nc", "then ="),
        ("sweep --vary budget=1:5 --out r.nc", "FIRST:LAST:STEP"),
        ("sweep --vary budget=1:1e9:1 --out r.nc", "limit"),
        ("sweep --vary mu_k=5,31 --out r.nc", "mu_k=31"),
        ("sweep --vary budget=1 --out nowhere/r.nc", "folder that exists"),
        ("plot missing.nc --out r.png", "missing.nc"),
        ("plot missing.nc --out r.jpg", ".png, .pdf, .svg"),
        ("sensitivity --samples 100", "power of two"),
        ("sensitivity --range eta=3:1", "low, then a higher"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(run, tmp_path, line, message):
    result = run(line, 2)
    assert message in result.stderr and not result.stdout
    assert not list(tmp_path.iterdir())
