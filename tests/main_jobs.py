"""Do each main job once, as a user would, and check its answer.

    python tests/main_jobs.py

It needs the extras `sensitivity` and `dask`, and no test library, so it can judge any set of
versions. CI runs it at the lowest that pyproject.toml allows, and at Colab's.
"""

import contextlib
import io
import json
import shlex
import tempfile
import time
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import xarray as xr

import nklandscape_jax as nk
from nklandscape_jax import cli

SMALL = "--n-policies 12 --n-targets 8 --mu-k 3"
SCENARIO = nk.Scenario(n_policies=12, n_targets=8, mu_k=3)
CITY = "--costs Cost --weights Weight --today Today"


def run(line):
    """What the command prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert not cli.main(shlex.split(line), standalone_mode=False), line
    return printed.getvalue()


def is_picture(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


def help_pages():
    listed = run("--help")
    for name in cli.main.commands:
        assert name in listed and "--help" in run(f"{name} --help")


def ensemble():
    found = json.loads(run(f"ensemble {SMALL} --budget 30 --runs 50 --json"))
    swept = nk.sweep(SCENARIO, {"budget": [30]}, runs=50).performance.mean()
    assert abs(found["performance"]["mean"] - swept) < 1e-6 and 0.6 < swept < 1


def sweep_grow_and_plot():
    for budgets in ("10,30", "20"):
        run(f"sweep {SMALL} --vary budget={budgets} --vary mu_c=0:0.6:0.3 --runs 20 --out r.nc")
    whole = nk.sweep(SCENARIO, {"budget": [10, 20, 30], "mu_c": [0, 0.3, 0.6]}, runs=20)
    np.testing.assert_array_equal(xr.load_dataset("r.nc").performance, whole.performance)
    assert whole.performance.sel(mu_c=0.1 + 0.2).shape == (3, 20)
    run("plot r.nc --out r.png")
    run("export r.nc --out r.csv")
    assert is_picture("r.png") and len(pd.read_csv("r.csv")) == 9 * 20


def summary_in_parts():
    for k in range(2):
        run(f"sweep {SMALL} --vary budget=10,30 --runs 20 --summary --part {k}/2 --out p{k}.nc")
    run("merge p0.nc p1.nc --out all.nc")
    means = nk.sweep(SCENARIO, {"budget": [10, 30]}, runs=20).performance.mean("run")
    np.testing.assert_allclose(xr.load_dataset("all.nc").performance_mean, means, atol=1e-6)


def sensitivity():
    ranges = "--range mu_w=2:9 --range mu_c=0:0.6 --samples 16 --runs 4 --second-order"
    printed = run(f"sensitivity {SMALL} {ranges} --out s.nc --plot s.png")
    assert printed.index("mu_c") < printed.index("mu_w") and is_picture("s.png")


def optimize_a_csv_file_and_a_workbook():
    run("example")
    pd.read_csv("city.csv", header=None).to_excel(
        "city.xlsx", header=False, index=False, engine="xlsxwriter"
    )
    for table in ("city.csv", "city.xlsx"):
        printed = run(f"optimize {table} --budget 60 {CITY} --out plan.xlsx --plot plan.png")
        assert "Performance 0.8365" in printed and "Proven best" in printed, printed
    assert is_picture("plan.png")
    assert "Performance 0.8365" in run(f"optimize city.csv --budget 60 {CITY} --today plan.xlsx")


def other_encoding():
    text = "Мера;Чистый воздух;Рабочие места\nНовые автобусы;2;1\nГородские деревья;1;-1\n"
    Path("other.csv").write_bytes(text.encode("cp1251"))
    assert nk.read_table("other.csv").targets == ("Чистый воздух", "Рабочие места")


def goals():
    assert "Worse off" in run(f"optimize city.csv --budget 20 {CITY}")
    printed = run(f"optimize city.csv --budget 30 {CITY} --floors today --why --alternatives 2")
    assert "No target ends worse off" in printed, printed
    problem = nk.Problem([[1.0, 0.0], [0.0, 0.5]], [1, 1], budget=60, costs=[10, 25])
    assert nk.least_budget(problem, floors=0.8).budget == 60
    assert nk.solve(problem, objective="worst").allocation.tolist() == [1, 2]


def dask():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        address = cluster.scheduler_address
        run(f"sweep {SMALL} --vary budget=10,30 --runs 20 --scheduler {address} --out d.nc")
    here = nk.sweep(SCENARIO, {"budget": [10, 30]}, runs=20)
    np.testing.assert_array_equal(xr.load_dataset("d.nc").performance, here.performance)


JOBS = (
    help_pages,
    ensemble,
    sweep_grow_and_plot,
    summary_in_parts,
    sensitivity,
    optimize_a_csv_file_and_a_workbook,
    other_encoding,
    goals,
    dask,
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for job in JOBS:
            began = time.monotonic()
            job()
            print(f"{job.__name__}: right, in {time.monotonic() - began:.0f} s", flush=True)
