"""A real Dask scheduler and its workers, all on 127.0.0.1."""

import contextlib
import gc
import json
import os
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from sweeping import FLAGS, SMALL, runs_in, watching

import nklandscape_jax as nk
from nklandscape_jax.engine import _workers

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, file = folder, stack, folder / "scheduler.json"
        self.scheduler = self.dask("scheduler", "--port=0", f"--scheduler-file={file}")
        until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def python(self, *arguments, **options):
        process = subprocess.Popen([sys.executable, *arguments], cwd=self.folder, **options)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def dask(self, *arguments, **options):
        # Its health checks are served even with no dashboard.
        local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        return self.python("-m", "dask", *arguments, *local, stderr=subprocess.DEVNULL, **options)

    def worker(self, **options):
        return self.dask("worker", self.address, "--nthreads=1", "--no-nanny", **options)


@pytest.fixture
def cluster(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_a_worker_killed_midway_changes_no_value(cluster, tmp_path):
    workers = [cluster.worker(), cluster.worker()]
    expected = nk.sweep(SMALL, {"budget": [3, 9]}, 15_000)

    def kill_one(block):
        if sum(sizes) > 8000:
            workers[0].kill()
        return block

    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        with watching(kill_one) as sizes:
            found = nk.sweep(expected, client=cluster.address, out=tmp_path / "r.nc")
        assert len(client.nthreads()) == 1
        assert found.identical(expected)
        assert nk.sweep(expected, runs=9, client=client).equals(expected.isel(run=slice(9)))
        precise = nk.sweep(expected, precision=0.006, client=client)
        assert precise.identical(nk.sweep(expected, precision=0.006))


def test_a_worker_that_dies_holding_an_answer_leaves_no_trace(cluster, monkeypatch, caplog):
    workers = [cluster.worker()]
    gather = distributed.Client.gather
    kinds = set()

    def gather_too_late(client, task, **options):
        if task.type not in kinds:  # the first greeting, and then the first chunk
            kinds.add(task.type)
            workers[-1].kill()
            workers[-1].wait()
            workers.append(cluster.worker())
        return gather(client, task, **options)

    monkeypatch.setattr(distributed.Client, "gather", gather_too_late)
    monkeypatch.setattr(_workers, "_PATIENCE", 3)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=60)
        found = nk.sweep(SMALL, {"budget": [3, 9]}, 10, client=client)
    gc.collect()  # asyncio reports an abandoned task only when it is collected
    assert len(workers) == 3
    assert found.equals(nk.sweep(SMALL, {"budget": [3, 9]}, 10))
    assert not [record.message for record in caplog.records if record.name == "asyncio"]


def test_a_notebooks_function_runs_there_and_the_driver_starts_no_back_end(cluster):
    cluster.worker()
    code = f"""
import jax, nklandscape_jax as nk
scenario, share = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5), 0.5
def method(key, problem, start, cut):
    return {{"scaled": share * cut * nk.performance(problem, start)}}
nk.sweep(scenario, {{"budget": [3, 9]}}, 10, client="{cluster.address}", out="plain.nc")
assert not jax._src.xla_bridge.backends_are_initialized()
there = nk.sweep(scenario, {{"cut": [1, 2]}}, 10, method=method, client="{cluster.address}")
assert there.equals(nk.sweep(scenario, {{"cut": [1, 2]}}, 10, method=method))
"""
    assert cluster.python("-c", code).wait(180) == 0


def test_workers_compute_under_the_drivers_settings(cluster):
    def draw(key):
        return nk.Problem(jax.random.normal(key, (5, 6)), np.ones(5), 10)

    cluster.worker()
    found = []
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=60)
        for setting in (
            jax.threefry_partitionable(True),
            jax.threefry_partitionable(False),
            jax.default_prng_impl("rbg"),
        ):
            with setting:
                found.append(nk.sweep(draw, {"start": ["zero"]}, 5, client=client).performance)
                np.testing.assert_allclose(
                    found[-1], nk.sweep(draw, {"start": ["zero"]}, 5).performance, atol=1e-6
                )
    assert len({float(data.sum()) for data in found}) == 3


def test_the_command_outlives_its_workers_and_reports_a_lost_scheduler(cluster, tmp_path):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "jax.py").write_text(
        "raise ModuleNotFoundError(\"No module named 'jax'\")"
    )
    path = os.pathsep.join([str(tmp_path / "bare"), os.environ.get("PYTHONPATH", "")])
    cluster.worker(env=os.environ | {"PYTHONPATH": path})
    line = f"sweep {FLAGS} --vary budget=3,9 --runs 5000000 --summary --out r.nc"
    log, journal = tmp_path / "log", tmp_path / "r.nc.journal"
    with log.open("w") as file:
        driver = cluster.python(
            "-m", "nklandscape_jax", *line.split(), "--scheduler", cluster.address, stderr=file
        )
    until(lambda: "Waiting for one" in log.read_text())
    assert "No module named 'jax'" in log.read_text()

    worker, told = cluster.worker(), log.read_text().count("Waiting for one")
    until(lambda: journal.exists() and runs_in(tmp_path / "r.nc"))
    worker.kill()
    until(lambda: log.read_text().count("Waiting for one") > told)
    saved = runs_in(tmp_path / "r.nc")
    assert saved and driver.poll() is None

    cluster.worker()
    until(lambda: runs_in(tmp_path / "r.nc") > saved)
    cluster.scheduler.kill()
    assert driver.wait(120) == 2
    assert "scheduler was lost" in log.read_text().splitlines()[-1]
    assert "Traceback" not in log.read_text()
