"""A sweep's file: going on, growing, and being left alone."""

import errno
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import nklandscape_jax as nk
from nklandscape_jax.engine import _workers
from nklandscape_jax.sweeps import _journal, _store

SMALL = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5, budget=10)
FLAGS = ["--n-policies=6", "--n-targets=5", "--mu-k=1.5"]
AXES = {"budget": [3, 9]}
# A shell's background job ignores Ctrl-C, and passes that on to the processes that it starts.
INTERRUPTIBLE = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("nklandscape_jax", run_name="__main__")
"""


@pytest.fixture
def computed(monkeypatch):
    """The runs in each chunk that is computed."""
    sizes, compute = [], _workers.compute
    monkeypatch.setattr(_workers, "compute", lambda c, d: sizes.append(c.runs) or compute(c, d))
    return sizes


def runs_in(path):
    data = _store.load(path)
    return int((data.runs_done if "runs_done" in data else data.performance.count()).sum())


@pytest.mark.parametrize("summary", [False, True])
def test_more_runs_and_values_compute_only_what_is_new(tmp_path, computed, summary):
    out, wider = tmp_path / "r.nc", {"budget": [1.5, 3, 6, 9]}
    first = nk.sweep(SMALL, AXES, 30, out=out, summary=summary)
    assert xr.load_dataset(out).identical(first)
    grown = nk.sweep(SMALL, wider, 50, out=out, summary=summary)
    part = nk.sweep(SMALL, {"budget": [9, 6]}, 50, out=out, summary=summary)
    assert sum(computed) == 200
    assert grown.identical(nk.sweep(SMALL, wider, 50, summary=summary))
    assert xr.load_dataset(out).identical(grown)
    assert part.equals(grown.sel(budget=[9, 6]))
    assert nk.sweep(out).identical(grown)
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]


def test_fewer_runs_lose_nothing(tmp_path, computed):
    out, rows = tmp_path / "r.nc", [{"eta": 1}, {"eta": 2}]
    whole = nk.sweep(SMALL, rows, 30, out=out)
    part = nk.sweep(SMALL, [{"eta": 5}, {"eta": 2}], 10, out=out)
    np.testing.assert_array_equal(part.performance[1], whole.performance[1, :10])
    assert sum(computed) == runs_in(out) == 70


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"scenario": SMALL.replace(eta=4)}, "eta is 3.0 there and 4.0 here"),
        ({"start": "zero"}, "start is uniform there"),
        ({"summary": True}, "kept is runs there"),
        ({"vary": {"mu_c": [0]}}, "varied is budget there and mu_c here"),
    ],
)
def test_other_settings_are_refused(tmp_path, change, message):
    out = tmp_path / "r.nc"
    arguments = {"scenario": SMALL, "vary": AXES, "runs": 5, "out": out}
    nk.sweep(**arguments)
    before = out.read_bytes()
    with pytest.raises(ValueError, match=message):
        nk.sweep(**arguments | change)
    assert out.read_bytes() == before


def test_other_files_streams_versions_and_writers_are_refused(tmp_path):
    out = tmp_path / "r.nc"

    def refused(message):
        before = out.read_bytes()
        with pytest.raises(ValueError, match=message):
            nk.sweep(SMALL, AXES, 9, out=out)
        assert out.read_bytes() == before

    data = nk.sweep(SMALL, AXES, 5, out=out)
    with jax.default_prng_impl("rbg"):
        refused("another random stream")
    with _store.writing(out, _store.to_tally(data, "").design):
        refused("Another sweep is writing")
    for content in (b"", b"my thesis", out.read_bytes()[:2000]):
        out.write_bytes(content)
        refused("not a sweep")
    xr.Dataset({"performance": 1}).to_netcdf(out)
    refused("not a sweep")
    data.assign_attrs(format_version=2).to_netcdf(out)
    refused("Upgrade")


@pytest.mark.parametrize("summary", [False, True])
@pytest.mark.parametrize("accident", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_an_interrupt_or_a_full_disk_loses_no_finished_run(
    tmp_path, monkeypatch, computed, summary, accident
):
    out, entries, entry = tmp_path / "r.nc", [], _journal.entry

    def failing(*args):
        if len(entries) == 3:
            raise accident
        entries.append(len(args[2]["performance"]))
        return entry(*args)

    with monkeypatch.context() as patch:
        patch.setattr(_journal, "entry", failing)
        with pytest.raises(type(accident)):
            nk.sweep(SMALL, AXES, 4000, out=out, summary=summary)
    journal = tmp_path / "r.nc.journal"
    log = journal.read_bytes() if journal.exists() else b""
    journal.write_bytes(log + b"\x40\0\0\0torn record")
    assert runs_in(out) == sum(entries)
    nk.plots.sweep(out)
    computed.clear()
    resumed = nk.sweep(SMALL, AXES, 4000, out=out, summary=summary)
    assert sum(computed) == 8000 - sum(entries)
    journal.write_bytes(log)  # as after a crash between saving the file and dropping its journal
    assert _store.load(out).identical(resumed)
    assert resumed.identical(nk.sweep(SMALL, AXES, 4000, summary=summary))


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
@pytest.mark.slow
def test_the_command_goes_on_after_kills_an_interrupt_and_a_failed_write(tmp_path):
    out, journal = tmp_path / "r.nc", tmp_path / "r.nc.journal"
    command = [sys.executable, "-c", INTERRUPTIBLE, "sweep", *FLAGS, "--vary=budget=3,9"]
    command += ["--runs=100000", "--summary", f"--out={out}"]
    done = [0]
    for stop in (signal.SIGKILL, signal.SIGKILL, signal.SIGINT):
        began = time.time()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:

            def writing(began=began):
                try:
                    return journal.stat().st_mtime > began and journal.stat().st_size > 30_000
                except FileNotFoundError:
                    return False

            wait_for(writing, process)
            time.sleep(random.Random(len(done)).random() / 20)
            process.send_signal(stop)
        done.append(runs_in(out))
    assert process.returncode == 130 and not journal.exists()
    limited = ["sh", "-c", 'ulimit -f 400; exec "$@"', "sh", *command]
    full = subprocess.run(limited, capture_output=True, text=True)
    assert full.returncode == 2 and "goes on" in full.stderr and "Traceback" not in full.stderr
    assert (np.diff([*done, runs_in(out), 200_000]) > 0).all()
    resumed = nk.sweep(SMALL, AXES, 100_000, summary=True, out=out)
    assert resumed.identical(nk.sweep(SMALL, AXES, 100_000, summary=True))


@pytest.mark.parametrize("name", ["runs", "summary"])
def test_files_of_format_1_open_and_grow(tmp_path, computed, name):
    """These files were cut short with runs in their journals. They must never be written again."""
    for file in Path(__file__).with_name("format_1").glob(f"{name}.*"):
        shutil.copy(file, tmp_path)
    out = tmp_path / f"{name}.sweep"
    assert runs_in(out) == 8
    if xr.load_dataset(out, engine="h5netcdf").random_stream != _store.random_stream():
        pytest.skip("this JAX has another random stream, so the file opens but cannot grow")
    grown = nk.sweep(out, out=out)
    assert sum(computed) == 8
    xr.testing.assert_allclose(
        grown.drop_vars("performance_sum", errors="ignore"),
        nk.sweep(grown).drop_vars("performance_sum", errors="ignore"),
    )
