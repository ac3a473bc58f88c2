"""A real Dask scheduler and two workers, all on 127.0.0.1."""

import contextlib
import json
import subprocess
import sys
import time

import pytest

import nklandscape_jax as nk
from nklandscape_jax.sweeps._tally import Tally

SMALL = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5, budget=10)


@contextlib.contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
    command.append("--dashboard-address=127.0.0.1:0")  # its health checks are served regardless
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.slow
def test_a_worker_killed_midway_changes_no_value(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    expected, file = nk.sweep(SMALL, {"budget": [3, 9]}, 15_000), tmp_path / "scheduler.json"
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask(tmp_path, "scheduler", "--port=0", f"--scheduler-file={file}"))
        deadline = time.monotonic() + 60
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        worker = ("worker", address, "--nthreads=1", "--no-nanny")
        workers = [stack.enter_context(dask(tmp_path, *worker)) for _ in range(2)]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)

        add = Tally.add

        def add_and_kill(tally, cell, results):
            add(tally, cell, results)
            if tally.done.sum() > 8000:
                workers[0].kill()

        monkeypatch.setattr(Tally, "add", add_and_kill)
        found = nk.sweep(expected, client=address, out=tmp_path / "r.nc")
        assert len(client.nthreads()) == 1
        assert found.identical(expected)
        assert nk.sweep(expected, runs=9, client=client).equals(expected.isel(run=slice(9)))
