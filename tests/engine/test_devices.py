"""How chunks are cut and computed, and what happens when a device or a process is unfit."""

import multiprocessing

import jax
import numpy as np
import pytest

import nklandscape_jax as nk
from nklandscape_jax._errors import InputError
from nklandscape_jax.backends import accelerator
from nklandscape_jax.backends._interface import Load
from nklandscape_jax.engine import _devices
from nklandscape_jax.engine._devices import Devices, device_draws
from nklandscape_jax.engine._experiment import Experiment
from nklandscape_jax.engine._runner import Backlog

KEY = jax.random.key(0)
SMALL = nk.Scenario(n_policies=6, n_targets=5, mu_k=1.5, budget=10)


@pytest.mark.parametrize(("size", "slots"), [(1, 1), (50, 128), (1024, 128), (4096, 4096)])
def test_chunks_hold_every_run_once_and_in_order(size, slots):
    rng = np.random.default_rng(size)
    first, last = rng.integers(0, 60, 300), rng.integers(0, 90, 300)
    cells = {"budget": rng.integers(1, 9, 300), "mu_c": rng.choice([0, 0.2, 0.4], 300)}
    experiment = Experiment(SMALL, "climb", "uniform", 0, cells)
    backlog, done = Backlog(experiment, experiment.groups[0], last), first.copy()
    backlog.fill(first, last)
    while backlog.runs:
        chosen, chunk = backlog.take(size, slots)
        assert chunk.counts.min() > 0 and chunk.counts.sum() <= size and len(chosen) <= slots
        assert (chunk.first == done[chosen]).all()
        assert (chunk.source_columns["budget"] == cells["budget"][chosen]).all()
        done[chosen] += chunk.counts
    assert (done == np.maximum(first, last)).all()


def test_cells_that_share_draws_get_their_own_ensembles():
    axes = {"budget": [4, 9], "mu_c": [0, 0.4], "eta": [1, 30], "mu_w": [2, 8], "mu_k": [1.5, 3]}
    data = nk.sweep(SMALL, axes, 20).performance
    for cell in np.ndindex(data.shape[:-1]):
        own = SMALL.replace(**{n: v[i] for (n, v), i in zip(axes.items(), cell, strict=True)})
        np.testing.assert_array_equal(data[cell], nk.ensemble(KEY, own, 20).performance)


def test_an_accelerator_has_two_widths_and_heeds_its_memory():
    def widths(memory):
        capacity = accelerator.BACKEND.capacity(1, memory)
        loads = (Load(1, runs, 2**24) for runs in np.geomspace(1, 1e9, 99))
        return {accelerator.BACKEND.lanes_and_slots((30, 100), load, capacity)[0] for load in loads}

    assert len(widths(10**11)) == 2
    assert max(widths(10**9)) * 3000 * 4 < 10**9 / 10


def exhausted():
    """The error of a real allocation that fails."""
    with pytest.raises(jax.errors.JaxRuntimeError) as caught:
        jax.numpy.zeros(2**50).block_until_ready()
    return caught.value


def simulate(monkeypatch, fault):
    """Let a call raise `fault(width, calls so far)` if that is an error. Lists the widths."""
    call, widths = Devices.call, []

    def on_a_small_device(self, program, common, lanes):
        if hasattr(lanes, "run"):
            widths.append(len(lanes.run))
            if error := fault(len(lanes.run), len(widths)):
                raise error
        return call(self, program, common, lanes)

    monkeypatch.setattr(Devices, "call", on_a_small_device)
    return widths


@pytest.mark.parametrize(
    "error",
    [exhausted, lambda: ValueError("RESOURCE_EXHAUSTED: Error allocating a buffer"), MemoryError],
)
def test_a_lack_of_memory_halves_the_width_for_that_job_alone(monkeypatch, error):
    expected, error = nk.ensemble(KEY, SMALL, 1500), error()
    with monkeypatch.context() as patch:
        widths = simulate(patch, lambda width, _: width > 512 and error)
        np.testing.assert_array_equal(nk.ensemble(KEY, SMALL, 1500).allocation, expected.allocation)
    assert set(widths) == {1024, 512}

    widths = simulate(monkeypatch, lambda *_: None)
    nk.ensemble(KEY, SMALL, 1500)
    assert set(widths) == {1024}


def test_the_width_comes_back_during_a_job_but_is_seldom_tried_in_vain(monkeypatch):
    error = exhausted()
    with monkeypatch.context() as patch:
        widths = simulate(patch, lambda width, calls: width > 512 and calls <= 2 and error)
        nk.ensemble(KEY, SMALL, 30_000)
    assert 512 in widths and set(widths[-10:]) == {1024}

    widths = simulate(monkeypatch, lambda width, _: width > 512 and error)
    nk.ensemble(KEY, SMALL, 200_000)
    assert 3 < widths.count(1024) < widths.count(512) / 20


def test_other_errors_are_raised_at_once_and_a_lack_of_memory_at_one_lane(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="INTERNAL"):
        widths = simulate(patch, lambda *_: ValueError("INTERNAL: the device is lost"))
        nk.ensemble(KEY, SMALL, 1)
    assert widths == [1024]

    error = exhausted()

    def no_room(*_):
        raise error

    monkeypatch.setattr(Devices, "prepared", no_room)
    with pytest.raises(jax.errors.JaxRuntimeError):
        nk.ensemble(KEY, SMALL, 10)


@pytest.mark.parametrize("name", ["exp", "log", "log1p"])
def test_rough_arithmetic_shows_in_a_devices_draws(monkeypatch, name):
    device, exact = jax.devices("cpu")[0], getattr(jax.numpy, name)
    assert device_draws(device) == "cpu"
    monkeypatch.setattr(jax.numpy, name, lambda v: exact(v) * (1 + 100 * 2.0**-23))
    monkeypatch.setattr(_devices, "_functions_on_device", _devices._functions_on_device.__wrapped__)
    assert device_draws(device).startswith("cpu-")


def _ensemble_in_a_child(_):
    with pytest.raises(InputError, match="spawn"):
        nk.ensemble(KEY, SMALL, 2)
    with pytest.raises(InputError, match="spawn"):
        nk.sweep(SMALL, {"budget": [3]}, 2)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_is_told_to_spawn():
    nk.sweep(SMALL, {"budget": [3]}, 2)
    child = multiprocessing.get_context("fork").Process(target=_ensemble_in_a_child, args=[0])
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
