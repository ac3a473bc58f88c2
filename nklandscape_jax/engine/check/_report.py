"""Each local device's verdicts and speed, and the versions that gave them."""

import importlib.metadata
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax

from ..._jax._hints import hints_are_on
from ..._jax._platform import Device
from ..._jax._trial import run_trial
from ..._machine import cores
from ..._version import __version__
from ...sampling._scenario import Scenario
from .._devices import WIDE, local_devices
from .._ensemble import ensemble
from .._stream import seed_key
from ._trials import Verdict, try_bounds, try_climbs, try_draws

SCENARIOS = {
    "defaults": Scenario(budget=300),
    "dense": Scenario(n_targets=50, mu_k=20, budget=300),
    "large": Scenario(n_policies=1000, n_targets=169, mu_k=28, budget=3000),
    "tight": Scenario(budget=100),
}
_TRIALS = {"draws": try_draws, "climbs": try_climbs, "bounds": try_bounds}
_CPU_RUNS = 8192  # at the default size


class DeviceReport(NamedTuple):
    name: str
    verdicts: dict[str, Verdict]
    runs_per_second: dict[str, float]


class Report(NamedTuple):
    versions: dict[str, str]
    one_kernel: bool
    devices: list[DeviceReport]

    @property
    def ok(self) -> bool:
        return all(verdict.ok for device in self.devices for verdict in device.verdicts.values())


def check_devices() -> Report:
    """Programs compile side by side. Then each device is timed alone."""
    devices = jax.local_devices()
    with ThreadPoolExecutor(max(cores(), 2)) as threads:
        if devices[0].platform == "cpu":
            threads.submit(run_trial)  # afresh; later processes go by its verdict
        verdicts = [
            {name: threads.submit(_verdict, device, trial) for name, trial in _TRIALS.items()}
            for device in devices
        ]
        for warm_up in [threads.submit(_speed, d, s) for s in SCENARIOS.values() for d in devices]:
            warm_up.exception()
    reports = [
        DeviceReport(
            f"{device.device_kind} {device.id}",
            {name: verdict.result() for name, verdict in own.items()},
            {name: _speed(device, scenario) for name, scenario in SCENARIOS.items()},
        )
        for device, own in zip(devices, verdicts, strict=True)
    ]
    versions = {"nklandscape-jax": __version__, "Python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    versions["system"] = f"{platform.system()} {platform.machine()}, {cores()} cores"
    return Report(versions, hints_are_on(), reports)


def _verdict(device: Device, trial: Callable[[], Verdict]) -> Verdict:
    with jax.default_device(device):
        try:
            return trial()
        except jax.errors.JaxRuntimeError as error:
            return Verdict(False, f"failed: {' '.join(str(error).split()):.200}")


def _speed(device: Device, scenario: Scenario) -> float:
    """Runs a second. An accelerator needs a few of its widest chunks to show its speed."""
    with jax.default_device(device):
        runs = _CPU_RUNS if local_devices().platform == "cpu" else 2 * WIDE
        runs //= 64 if scenario.n_policies >= 1000 else 1
        began = time.perf_counter()
        jax.block_until_ready(ensemble(seed_key(0), scenario, runs, progress=False))
        return runs / (time.perf_counter() - began)
