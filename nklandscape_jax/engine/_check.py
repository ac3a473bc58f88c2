"""`nklandscape check`: whether each local device gives the right answers, and how fast."""

import dataclasses
import functools
import importlib.metadata
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from .._arrays import row_of
from .._machine import cores
from .._version import __version__
from ..backends._interface import Device, Load
from ..backends._trial import FAILED, hint_is_needed, is_worth_trying, run_trial
from ..backends.cpu import one_kernel_is_on
from ..model._literal import literal_optimum, literal_peak, literal_performance
from ..model._problem import Allocation, Problem
from ..optimum._optimize import TOLERANCE, optimize
from ..sampling._random import seed_key
from ..sampling._sample import sample_problem
from ..sampling._scenario import Scenario
from ..sampling._start import sample_start
from ._devices import device_draws, is_out_of_memory, local_devices
from ._ensemble import ensemble
from ._runner import MAX_RUNS

SCENARIOS = {  # those that are timed
    "defaults": Scenario(budget=300),
    "dense": Scenario(n_targets=50, mu_k=20, budget=300),
    "large": Scenario(n_policies=1000, n_targets=169, mu_k=28, budget=3000),
    "tight": Scenario(budget=100),
}
_TRIED = Scenario(budget=150)  # tight enough that starts are rejected and cuts make way
_WIDER = _TRIED.replace(status_quo=0.3, dilution=0.8, aversion=4)
_N_DRAWS = 1000
_N_CLIMBS = 40
_N_BOUNDS = 100
_LAST_BITS = 4e-6  # of F in float32


class Verdict(NamedTuple):
    """The outcome of one trial, and what it found in words."""

    ok: bool
    found: str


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
    """Try and time every local device. Programs compile side by side, and are timed alone."""
    devices = jax.local_devices()
    with ThreadPoolExecutor(max(cores(), 2)) as threads:
        if is_worth_trying(devices[0]):
            threads.submit(run_trial)  # afresh; later processes go by its verdict
        verdicts = [
            {name: threads.submit(_verdict, device, trial) for name, trial in _TRIALS.items()}
            for device in devices
        ]
        for warm_up in [threads.submit(_speed, d, s) for s in SCENARIOS.values() for d in devices]:
            warm_up.exception()  # waits for it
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
    return Report(versions, not hint_is_needed() or one_kernel_is_on(), reports)


def _verdict(device: Device, trial: Callable[[], Verdict]) -> Verdict:
    """Run a trial on a device. A failure to compile or to run is a verdict too."""
    with jax.default_device(device):
        try:
            return trial()
        except jax.errors.JaxRuntimeError as error:
            return Verdict(False, f"failed: {' '.join(str(error).split()):.200}")


def _speed(device: Device, scenario: Scenario) -> float:
    """Measure runs a second, over two of the device's widest calls for each of its threads."""
    with jax.default_device(device):
        devices = local_devices()
        load = Load(cost=1, runs=MAX_RUNS, most_lanes=MAX_RUNS)
        shape = scenario.n_targets, scenario.n_policies
        lanes, _ = devices.backend.lanes_and_slots(shape, load, devices.capacity)
        runs = 2 * lanes * devices.capacity.threads
        began = time.perf_counter()
        jax.block_until_ready(ensemble(seed_key(0), scenario, runs, progress=False))
        return runs / (time.perf_counter() - began)


# The trials, each of the default device


@functools.partial(jax.jit, static_argnums=(1, 2))
def _draws(
    key: PRNGKeyArray, scenario: Scenario = _TRIED, runs: int = _N_DRAWS
) -> tuple[Problem, Allocation]:
    """Draw the problems and the starts of an ensemble."""

    def draw(run: jax.Array) -> tuple[Problem, Allocation]:
        own = jax.random.fold_in(key, run)
        problem = sample_problem(own, scenario)
        return problem, sample_start(own, problem)

    return jax.vmap(draw)(jax.numpy.arange(runs))


def try_draws() -> Verdict:
    """Compare the draws with the CPU's, which are the reference on every machine.

    Even accurate arithmetic changes about 1 in 1,000.
    """
    device = local_devices().members[0]
    is_accurate = device_draws(device) == device.platform
    arithmetic = f"its exp and log are {'accurate' if is_accurate else 'rough'}"
    if device.platform == "cpu":
        return Verdict(is_accurate, f"this is the CPU; against float64, {arithmetic}")
    problems, starts = jax.device_get(_draws(seed_key(0)))
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return Verdict(False, "not compared: add cpu to JAX_PLATFORMS")
    with jax.default_device(cpu):
        expected, expected_starts = jax.device_get(_draws(seed_key(0)))
    same = (np.abs(problems.impacts - expected.impacts) < 1e-3).all(axis=(1, 2))
    same &= (problems.weights == expected.weights).all(axis=1)
    same &= (starts == expected_starts).all(axis=1)
    found = f"{same.sum():,} of {_N_DRAWS:,} are the CPU's, and {arithmetic}"
    return Verdict(is_accurate and bool(same.mean() >= 0.99), found)


def try_climbs(scenario: Scenario = _TRIED) -> Verdict:
    """Compare climbs with float64's. One may take a near tie the other way, to another peak."""
    peaks = jax.device_get(ensemble(seed_key(0), scenario, _N_CLIMBS, progress=False))
    problems, starts = jax.device_get(_draws(seed_key(0), scenario, _N_CLIMBS))
    same = 0
    errors = []
    for run, peak in enumerate(peaks.allocation):
        problem = row_of(problems, run)
        if np.array_equal(peak, literal_peak(problem, starts[run])):
            same += 1
        errors.append(abs(literal_performance(problem, peak[None])[0] - peaks.performance[run]))
    error = np.max(errors)
    found = f"{same} of {_N_CLIMBS} reach float64's peak, and F is off by at most {error:.1e}"
    return Verdict(same >= _N_CLIMBS - 1 and bool(error <= _LAST_BITS), found)


def try_bounds(is_wider: bool = False) -> Verdict:
    """Compare the optimiser's bounds and proofs with brute force, on small problems."""
    rng = np.random.default_rng(0)
    problems = [
        Problem(rng.uniform(-0.6, 1, (4, 5)), rng.uniform(1, 9, 4), rng.integers(2, 20), eta=eta)
        for eta in np.resize([1, 3, 8], _N_BOUNDS)
    ]
    if is_wider:
        problems = [
            dataclasses.replace(
                problem,
                status_quo=rng.uniform(0.05, 0.95, 4),
                dilution=rng.uniform(0.5, 1),
                aversion=rng.choice([0.5, 1, 5]),
                knock_on=rng.normal(0, 0.2, (4, 4)),
            )
            for problem in problems
        ]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
    best = jax.device_get(jax.jit(jax.vmap(optimize))(batch))
    optima = np.array([literal_optimum(problem) for problem in problems])
    reached = [
        literal_performance(problem, x[None])[0]
        for problem, x in zip(problems, best.allocation, strict=True)
    ]
    is_near = optima - reached <= TOLERANCE + _LAST_BITS
    holds = (best.upper_bound >= optima) & (is_near | ~best.proven)
    return Verdict(bool(holds.all()), f"{holds.sum()} of {_N_BOUNDS} hold against brute force")


def try_wider() -> Verdict:
    """Repeat the last two trials with a status quo, less dilution, an aversion and knock-ons."""
    climbs = try_climbs(_WIDER)
    bounds = try_bounds(is_wider=True)
    return Verdict(climbs.ok and bounds.ok, f"climbs: {climbs.found}; bounds: {bounds.found}")


_TRIALS = {"draws": try_draws, "climbs": try_climbs, "bounds": try_bounds, "wider": try_wider}


def hint_trial() -> int:
    """Try the CPU's one-kernel hint, and return the exit status that gives the verdict."""
    try:
        return 0 if _hinted_loops_work() else FAILED
    except jax.errors.JaxRuntimeError as error:
        if is_out_of_memory(error):
            raise
        return FAILED


def _hinted_loops_work() -> bool:
    """Try each kind of loop that the CPU compiles as one kernel.

    Those are climbs with a shortlist, with costs and with neither, the search for an exchange, and
    the search for a start.
    """
    tiny = Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    costs = 1 + np.arange(_TRIED.n_policies) % 3
    with_costs = dataclasses.replace(sample_problem(seed_key(0), _TRIED), costs=costs)
    for problem in (tiny, with_costs):
        start = np.zeros(problem.impacts.shape[1], int)
        peaks = ensemble(seed_key(0), problem, 1, start="zero", progress=False)
        if not np.array_equal(peaks.allocation[0], literal_peak(problem, start)):
            return False
    drawn = ensemble(seed_key(0), _with_constant_budget, 2, progress=False)
    stuck = Problem([[0.1, 0.5]], [1], budget=4)
    peaks = ensemble(seed_key(0), stuck, 1, start=[4, 0], method="exchange", progress=False)
    is_right = peaks.allocation.tolist() == [[0, 4]] and bool(np.all(drawn.converged))
    return is_right and try_climbs().ok


def _with_constant_budget(key: PRNGKeyArray) -> Problem:
    """Draw a problem of which XLA can work out much while it compiles."""
    return Problem(jax.random.normal(key, (2, 3)), [1, 1], budget=6)
