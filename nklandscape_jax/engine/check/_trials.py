"""The three trials of the default device's answers."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from ..._jax._batching import row_of
from ...climbing._results import Peak
from ...climbing._rule import Allocation
from ...model._problem import Problem
from ...optimum._optimize import TOLERANCE, optimize
from ...sampling._sample import sample_problem
from ...sampling._scenario import Scenario
from ...sampling._start import sample_start
from .._devices import local_devices
from .._ensemble import ensemble
from .._stream import device_draws, seed_key
from . import _reference

_DRAWS, _CLIMBS, _BOUNDS = 1000, 40, 100
_SCENARIO = Scenario(budget=150)  # tight enough that starts are rejected and cuts make way
_LAST_BITS = 4e-6  # of F in float32


class Verdict(NamedTuple):
    ok: bool
    found: str


def _drawn(key: PRNGKeyArray) -> tuple[Problem, Allocation]:
    problem = sample_problem(key, _SCENARIO)
    return problem, sample_start(key, problem)


@jax.jit
def _draws(key: PRNGKeyArray) -> tuple[Problem, Allocation]:
    return jax.vmap(lambda run: _drawn(jax.random.fold_in(key, run)))(np.arange(_DRAWS))


def try_draws() -> Verdict:
    """Accurate arithmetic may still round the other way in about one draw of a thousand."""
    device = local_devices().members[0]
    accurate = device_draws(device) == device.platform
    arithmetic = f"its exp and log are {'accurate' if accurate else 'rough'}"
    if device.platform == "cpu":
        return Verdict(accurate, f"this is the CPU; against float64, {arithmetic}")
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
    found = f"{same.sum():,} of {_DRAWS:,} are the CPU's, and {arithmetic}"
    return Verdict(accurate and bool(same.mean() >= 0.99), found)


def try_climbs() -> Verdict:
    """Float32 may take a near tie the other way, so one climb may end on another peak."""
    peaks = ensemble(seed_key(0), _SCENARIO, _CLIMBS, progress=False)
    return _climbs_verdict(*jax.device_get((*_draws(seed_key(0)), peaks)))


def _climbs_verdict(problems: Problem, starts: Allocation, peaks: Peak) -> Verdict:
    same, errors = 0, []
    for run, found in enumerate(np.asarray(peaks.allocation)):
        problem = row_of(problems, run)
        same += np.array_equal(found, _reference.peak(problem, np.asarray(starts[run])))
        errors.append(abs(_reference.heights(problem, found[None])[0] - peaks.performance[run]))
    count, error = len(errors), np.max(errors)
    found = f"{same} of {count} reach float64's peak, and F is off by at most {error:.1e}"
    return Verdict(same >= count - 1 and bool(error <= _LAST_BITS), found)


def try_bounds() -> Verdict:
    rng = np.random.default_rng(0)
    problems = [
        Problem(rng.uniform(-0.6, 1, (4, 5)), rng.uniform(1, 9, 4), rng.integers(2, 20), eta=eta)
        for eta in np.resize([1, 3, 8], _BOUNDS)
    ]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
    best = jax.device_get(jax.jit(jax.vmap(optimize))(batch))
    optima = np.array([_reference.optimum(problem) for problem in problems])
    reached = [
        _reference.heights(p, x[None])[0] for p, x in zip(problems, best.allocation, strict=True)
    ]
    near = optima - reached <= TOLERANCE + _LAST_BITS
    true = (best.upper_bound >= optima) & (near | ~best.proven)
    return Verdict(bool(true.all()), f"{true.sum()} of {_BOUNDS} hold against brute force")


def hint_trial() -> int:
    """An exit status: 0 if hinted climbs compile and agree, with a shortlist, costs and neither."""
    costs = 1 + np.arange(_SCENARIO.n_policies) % 3
    tiny = Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    with_costs = dataclasses.replace(_drawn(seed_key(0))[0], costs=costs)
    for problem in (tiny, with_costs):
        start = np.zeros(problem.impacts.shape[1], int)
        found = ensemble(seed_key(0), problem, 1, start="zero", progress=False).allocation[0]
        if not np.array_equal(found, _reference.peak(problem, start)):
            return 1
    return int(not try_climbs().ok)
