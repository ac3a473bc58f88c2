"""A sweep's file: going on, growing, and being left alone."""

import contextlib
import errno
import os
import random
import signal
import stat
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from sweeping import FLAGS, SMALL, failing_after, runs_in, watching

import nklandscape_jax as nk
from nklandscape_jax.sweeps import _disk, _files, _journal

AXES = {"budget": [3, 9]}
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, modes and locks")
# A shell's background job ignores Ctrl-C, and passes that on to the processes that it starts.
INTERRUPTIBLE = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("nklandscape_jax", run_name="__main__")
"""


@pytest.fixture
def journal_at_once(monkeypatch):
    monkeypatch.setattr(_files, "_SECONDS_TO_FIRST_SAVE", 0)


@pytest.fixture
def computed():
    with watching() as sizes:
        yield sizes


@pytest.fixture
def out(tmp_path):
    return tmp_path / "r.nc"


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
    with _disk.locked(out):
        refused("Another sweep is writing")
    for content in (b"", b"my thesis", out.read_bytes()[:2000]):
        out.write_bytes(content)
        refused("not a sweep")
    xr.Dataset({"performance": 1}).to_netcdf(out)
    refused("not a sweep")
    data.assign_attrs(format_version=6).to_netcdf(out)
    refused("Upgrade")


def test_a_grown_axis_is_in_order_and_its_cells_keep_their_runs(out):
    nk.sweep(SMALL, {"budget": [2, 4, 6]}, 5, out=out)
    assert nk.sweep(SMALL, {"budget": [5, 3]}, 5, out=out).budget.values.tolist() == [5, 3]
    assert xr.load_dataset(out).identical(nk.sweep(SMALL, {"budget": range(2, 7)}, 5))


@pytest.mark.parametrize("linspace", [np.linspace, jnp.linspace])
def test_a_value_is_stored_once_however_it_was_computed(out, computed, linspace):
    nk.sweep(SMALL, {"mu_c": np.linspace(0, 0.6, 7)}, 2, out=out)
    data = nk.sweep(SMALL, {"mu_c": (values := linspace(0, 0.9, 10))}, 2, out=out)
    assert xr.load_dataset(out).mu_c.values.tolist() == [k / 10 for k in range(10)]
    assert sum(computed) == 20
    for k, value in enumerate(np.asarray(values)):
        assert data.sel(mu_c=value).identical(data.isel(mu_c=k))
    assert data.sel(mu_c=np.asarray(values)[::3]).equals(data.isel(mu_c=[0, 3, 6, 9]))
    with pytest.raises(KeyError):
        data.sel(mu_c=0.3000001)


def test_axes_in_another_order_and_a_path_from_home(tmp_path, monkeypatch, computed):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    first = nk.sweep(SMALL, {"budget": [3, 9], "eta": [1, 2, 3]}, 4, out="~/r.nc")
    again = nk.sweep(SMALL, {"eta": [1, 2, 3], "budget": [3, 9]}, 6, out="~/r.nc")
    assert sum(computed) == 36 and again.performance.dims == ("eta", "budget", "run")
    assert again.isel(run=slice(4)).transpose("budget", ...).equals(first)
    assert nk.sweep("~/r.nc").identical(xr.load_dataset(tmp_path / "r.nc"))


def test_what_a_user_adds_is_kept_or_else_the_file_is_left_alone(out):
    data = nk.sweep(SMALL, AXES, 5, out=out)
    data["cost"] = ("budget", [1.5, np.nan], {"units": "EUR"})
    data["performance"].attrs["long_name"] = "F"
    data = data.assign_coords(label=("budget", ["low", "high"])).assign_attrs(note="für Anna")
    data.to_netcdf(out)
    nk.sweep(SMALL, AXES, 8, out=out)
    grown = xr.load_dataset(out)
    assert grown.sizes["run"] == 8 and grown.cost.identical(data.cost)
    assert grown.note == "für Anna" and grown.performance.long_name == "F"

    def refused(message, axes, runs):
        before = out.read_bytes()
        with pytest.raises(ValueError, match=message):
            nk.sweep(SMALL, axes, runs, out=out)
        assert out.read_bytes() == before

    refused("added variable '(cost|label)'", {"budget": [4]}, 8)
    grown.assign(twice=2 * grown.performance).to_netcdf(out)
    refused("added variable 'twice'", AXES, 9)
    grown.to_netcdf(out)
    xr.Dataset({"a": 1}).to_netcdf(out, mode="a", group="mine")
    refused("added group 'mine'", AXES, 9)


@POSIX
@pytest.mark.usefixtures("journal_at_once")
def test_the_mode_is_kept_and_a_read_only_file_is_refused(out):
    nk.sweep(SMALL, AXES, 5, out=out)
    out.chmod(0o600)
    modes = set()

    def look(block):
        modes.update(stat.S_IMODE(p.stat().st_mode) for p in out.parent.glob("*.journal"))
        return block

    with watching(look):
        nk.sweep(SMALL, AXES, 3000, out=out)
    assert modes == {0o600} and stat.S_IMODE(out.stat().st_mode) == 0o600
    out.chmod(0o444)
    before = out.read_bytes()
    with pytest.raises(ValueError, match="read-only"):
        nk.sweep(SMALL, AXES, 3001, out=out)
    assert nk.sweep(SMALL, AXES, 5, out=out).sizes["run"] == 5  # which needs no writing
    assert out.read_bytes() == before and stat.S_IMODE(out.stat().st_mode) == 0o444


@pytest.mark.parametrize("summary", [False, True])
def test_unlike_sweeps_that_xarray_has_joined_are_caught(out, summary):
    def joined(eta):
        left = nk.sweep(SMALL, {"budget": [3]}, 5, summary=summary)
        right = nk.sweep(SMALL.replace(eta=eta), {"budget": [9]}, 5, summary=summary)
        xr.concat([left, right], "budget").to_netcdf(out)

    joined(eta=5)
    for use in (lambda: nk.sweep(SMALL, AXES, 9, summary=summary, out=out), lambda: nk.sweep(out)):
        with pytest.raises(ValueError, match="unlike sweeps"):
            use()
    joined(eta=3)
    grown = nk.sweep(SMALL, AXES, 9, summary=summary, out=out)
    assert grown.identical(nk.sweep(SMALL, AXES, 9, summary=summary))


@pytest.mark.parametrize(
    ("summary", "accident"),
    [(False, KeyboardInterrupt), (True, ConnectionError), (True, "full disk")],
)
def test_an_accident_loses_no_finished_run(out, monkeypatch, summary, accident):
    error = OSError(errno.ENOSPC, "No space") if accident == "full disk" else accident()
    change = failing_after(2, error)
    with monkeypatch.context() as patch:
        if accident == "full disk":
            patch.setattr(_files, "_SECONDS_TO_FIRST_SAVE", 0)
            append, change = _journal.append, lambda block: block
            fail = failing_after(2, error)
            patch.setattr(_journal, "append", lambda log, d, new: append(log, d, fail(new)))
        with watching(change) as sizes, pytest.raises(type(error), match="goes on"):
            nk.sweep(SMALL, AXES, 4000, out=out, summary=summary)
    assert not out.with_suffix(".nc.journal").exists() and runs_in(out) == sum(sizes[:2])
    with watching() as rest:
        resumed = nk.sweep(SMALL, AXES, 4000, out=out, summary=summary)
    assert sum(rest) == 8000 - sum(sizes[:2])
    assert resumed.identical(nk.sweep(SMALL, AXES, 4000, summary=summary))


@pytest.mark.usefixtures("journal_at_once")
def test_runs_go_to_the_journal_and_a_torn_or_stale_one_does_no_harm(out, monkeypatch):
    journal, seen, writes = out.with_suffix(".nc.journal"), [], []
    write = _disk.write_netcdf
    monkeypatch.setattr(_disk, "write_netcdf", lambda *a, **k: writes.append(write(*a, **k)))
    monkeypatch.setattr(_files, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(_files, "_SMALL_FILE", 0)
    monkeypatch.setattr(_files.Writer, "saving_when_idle", lambda _: contextlib.nullcontext())

    def copy(block):
        if journal.exists():
            seen.append((out.read_bytes(), journal.read_bytes()))
        return block

    with watching(copy) as sizes:
        whole = nk.sweep(SMALL, AXES, 4000, out=out, summary=True)
    # The journal outgrows this file once: 8,000 runs of 13 bytes, and 2 cells of 40 kB.
    assert len(sizes) > 5 and len(writes) == 3
    file, log = seen[1]
    journal.write_bytes(log)  # as after a crash between saving the file and dropping its journal
    assert runs_in(out) == 8000
    out.write_bytes(file)
    for torn, expected in ((log[:-1], sizes[0]), (log + b"\x40\0\0\0torn", sum(sizes[:2]))):
        journal.write_bytes(torn)
        assert runs_in(out) == expected
    nk.plots.sweep(out)
    assert nk.sweep(SMALL, AXES, 4000, out=out, summary=True).identical(whole)


def test_the_file_shows_the_finished_runs_while_the_engine_waits(out, monkeypatch):
    monkeypatch.setattr(_files, "_SECONDS_TO_FIRST_SAVE", 0.01)
    shown = []

    def stall(block):
        deadline = time.monotonic() + 60
        while len(sizes) == 1 and not out.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        if len(sizes) == 1:
            shown.append(xr.load_dataset(out).performance.count())
        return block

    with watching(stall) as sizes:
        nk.sweep(SMALL, AXES, 1500, out=out)
    assert shown == sizes[:1]


@pytest.mark.slow
def test_saving_asks_nothing_of_a_dask_client(out, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed.Lock, "acquire", lambda *_, **__: pytest.fail("it asked"))
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**options):
        nk.sweep(SMALL, AXES, 5, summary=True, out=out)
    assert runs_in(out) == 10


def test_runs_from_a_device_that_draws_differently_are_never_mixed_in_silently(out):
    own = nk.sweep(SMALL, AXES, 5, out=out).draws
    other = watching(lambda block: block._replace(draws="tpu-0a1b"))
    with other, pytest.warns(UserWarning, match="draw differently"):
        nk.sweep(SMALL, AXES, 6, out=out)
    assert set(xr.load_dataset(out).draws.split()) == {own, "tpu-0a1b"}


@POSIX
@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_still_has_one_writer(out, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    with _disk.locked(out), pytest.raises(ValueError, match="Another sweep is writing"):
        nk.sweep(SMALL, AXES, 5, out=out)
    nk.sweep(SMALL, AXES, 5, out=out)
    assert runs_in(out) == 10 and list(out.parent.iterdir()) == [out]


@pytest.mark.usefixtures("journal_at_once")
def test_a_reader_that_blocks_the_rename_as_on_windows_costs_no_run(out, monkeypatch):
    replace = os.replace

    def only_if_new(draft, path):
        if os.path.exists(path):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", only_if_new)
        patch.setattr(_disk, "_WAITS_FOR_A_READER", ())
        patch.setattr(_files, "_SECONDS_BETWEEN_SAVES", 0)
        with pytest.raises(PermissionError, match="close it"):
            nk.sweep(SMALL, AXES, 1500, out=out)
    with watching() as sizes:
        nk.sweep(SMALL, AXES, 1500, out=out)
    assert not sizes and xr.load_dataset(out).performance.count() == 3000


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


@POSIX
@pytest.mark.slow
def test_the_command_goes_on_after_kills_an_interrupt_and_a_failed_write(tmp_path):
    out, journal = tmp_path / "r.nc", tmp_path / "r.nc.journal"
    # With a journal from the first run on, a quick machine cannot finish before it is stopped.
    code = f"import {_files.__name__} as writer; writer._FEW_RUNS = 0\n{INTERRUPTIBLE}"
    command = [sys.executable, "-c", code, "sweep", *FLAGS.split(), "--vary=budget=3,9"]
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
