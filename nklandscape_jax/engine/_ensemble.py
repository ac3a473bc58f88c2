"""Many runs of one scenario."""

import functools
from collections.abc import Callable
from typing import Literal, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._arrays import Numbers, Values, is_traced, numeric, under_trace
from .._digest import draws_by_batch
from .._errors import whole_number
from .._machine import device_memory, host_memory, require_memory, require_no_fork
from ..backends._interface import Load, backend, on_each_backend
from ..backends._vmap import shard_by_shard
from ..climbing._climb import Peak
from ..climbing._ruggedness import Ruggedness
from ..climbing._rules import Rule
from ..model import _checks
from ..model._problem import Allocation, Problem, as_wide_as, checked_start, whole_units
from ..optimum._optimize import Optimum
from ..sampling._random import typed_key
from ..sampling._sample import sampling_tables
from ..sampling._scenario import Scenario
from ._caller import is_held_in_a_mesh, outside_any_mesh
from ._chunks import Job, planned
from ._experiment import Experiment
from ._methods import Named, by_name
from ._program import Lanes, Program, compute_lanes
from ._runner import MAX_RUNS, compute_runs
from ._sources import Draw, PackedCells

Returned = TypeVar("Returned", bound=Named)
Climbs = Literal["climb", "pareto", "any_gain", "exchange", "departments"]


@overload
def ensemble(
    key: PRNGKeyArray,
    scenario: Scenario | Problem | Draw,
    runs: int = 100,
    *,
    start: str | Numbers = "uniform",
    method: Climbs | Rule = "climb",
    progress: bool = True,
) -> Peak: ...
@overload
def ensemble(
    key: PRNGKeyArray,
    scenario: Scenario | Problem | Draw,
    runs: int = 100,
    *,
    start: str | Numbers = "uniform",
    method: Literal["optimize"],
    progress: bool = True,
) -> Optimum: ...
@overload
def ensemble(
    key: PRNGKeyArray,
    scenario: Scenario | Problem | Draw,
    runs: int = 100,
    *,
    start: str | Numbers = "uniform",
    method: Literal["peaks"],
    progress: bool = True,
) -> Ruggedness: ...
@overload
def ensemble(
    key: PRNGKeyArray,
    scenario: Scenario | Problem | Draw,
    runs: int = 100,
    *,
    start: str | Numbers = "uniform",
    method: Callable[..., Returned],
    progress: bool = True,
) -> Returned: ...
@overload
def ensemble(
    key: PRNGKeyArray,
    scenario: Scenario | Problem | Draw,
    runs: int = 100,
    *,
    start: str | Numbers = "uniform",
    method: str,
    progress: bool = True,
) -> Peak | Optimum | Ruggedness: ...
def ensemble(
    key: PRNGKeyArray,
    scenario: Scenario | Problem | Draw,
    runs: int = 100,
    *,
    start: str | Numbers = "uniform",
    method: str | Rule | Callable[..., Named] = "climb",
    progress: bool = True,
) -> Named:
    """Draw a problem and a start for each run, and climb.

    With `k = jax.random.fold_in(key, r)`, run r has the problem `sample_problem(k, scenario)` and
    the start `sample_start(k, problem)`, whatever the method and however many runs are asked for.

    Called plainly, this spreads chunks of runs over every core or local accelerator. Under a
    trace it is one program.

    Args:
        key: A JAX key.
        scenario: A `Scenario`; or one `Problem`, to climb it from many starts; or a pure function
            from a key to a `Problem`, to draw problems your own way.
        runs: How many runs; static.
        start: "uniform", "zero" (the lowest levels), or one allocation for all runs.
        method: What a run does. "climb" is the paper's, "pareto" harms no target, and "optimize"
            uses no start. "peaks" climbs from 256 uniform starts, and counts where they end. Or
            one of `nk.rules`, by name or as an object. Or your own pure function
            `method(key, problem, start)`, which returns a dict or named tuple of arrays.
        progress: Whether long work shows a bar on standard error.

    Returns:
        What the method returns, with one row a run: a `Peak` for a climb, an `Optimum` for
        "optimize", and a `Ruggedness` for "peaks".

    >>> runs = nk.ensemble(jax.random.key(0), nk.Scenario(), runs=200)
    >>> runs.allocation.shape, round(float(runs.performance.mean()), 2)
    ((200, 100), 0.87)
    """
    require_no_fork()
    key = typed_key(key)
    runs = whole_number("runs", runs, 1, MAX_RUNS)
    units = start if isinstance(start, str) else _checked_start(scenario, start, key)
    # The engine's work is done outside a caller's mesh, but its results are placed inside it.
    with outside_any_mesh():
        experiment = Experiment(scenario, method, units, key, {}, keeps_all=True)
    (group,) = experiment.groups
    _require_room(group.job, runs)

    inputs = key, scenario, group.job.program, experiment.method_columns
    if under_trace(inputs) or is_held_in_a_mesh():
        results = _traced_results(experiment, key, runs)
    else:
        with outside_any_mesh():
            results = all_results(experiment, runs, progress)
        results = jax.device_put(results, may_alias=True)
    if experiment.method.kept is not None:  # it is ours, or follows a rule
        results["allocation"] = as_wide_as(start, results["allocation"])
    leaves = [results[name] for name in by_name(group.returns)]
    return jax.tree.unflatten(jax.tree.structure(group.returns), leaves)


def _checked_start(
    source: Scenario | Problem | Draw, start: Numbers, key: PRNGKeyArray
) -> Allocation:
    """Read one allocation for all runs. For a drawing function, it is checked on one problem."""
    if not isinstance(source, Scenario):
        return checked_start(source(key) if callable(source) else source, start)
    start = numeric("start", start)
    _checks.require_one_each("start", start, source.n_policies)
    if not is_traced(start):
        _checks.require_levels("start", start, source.levels)
        budget = sampling_tables(source).parameters["budget"]
        if not is_traced(budget):
            _checks.require_within_budget("start", start, None, budget)
    return whole_units(start)


def _require_room(job: Job, runs: int) -> None:
    """Refuse a job if its problem, or the results of so many runs, would not fit in memory."""
    n_targets, n_policies = job.program.drawing.shape
    _checks.check_memory(n_policies, n_targets)
    require_memory(
        runs * job.result_bytes,
        f"The results of {runs:,} runs",
        "Ask for fewer, or use sweep, which keeps no allocations and can keep a summary alone.",
        min(host_memory(), device_memory()),
    )


def all_results(experiment: Experiment, runs: int, progress: bool) -> dict[str, np.ndarray]:
    """Have the runner compute an experiment with one cell, and gather its outputs on the host."""
    results = {name: _aligned((runs, *a.shape), a.dtype) for name, a in experiment.outputs.items()}
    for block in compute_runs(experiment, np.zeros(1, int), runs, progress=progress):
        rows = slice(block.first[0], block.first[0] + block.counts[0])
        for name, values in results.items():
            values[rows] = _unpadded(block.results[name], values.shape[1:])
    return results


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Make an empty array at a multiple of 64 bytes, which a CPU device adopts without a copy."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _unpadded(rows: Values, shape: tuple[int, ...]) -> Values:
    """Cut each run's result down to its own shape."""
    return rows[:, *map(slice, shape)]


def _traced_results(experiment: Experiment, key: PRNGKeyArray, runs: int) -> dict[str, Array]:
    """Compute an experiment with one cell inside the caller's trace, as one call of its program."""
    (group,) = experiment.groups
    job = group.job._replace(runs=MAX_RUNS)  # the widest call costs nothing more to compile here
    arguments = job.program, key, job.source.one_cell(), dict(experiment.method_columns)
    shapes = tuple((name, output.shape) for name, output in experiment.outputs.items())
    load = job.load()
    if is_traced(job.program) and any(draws_by_batch(f.traced.jaxpr) for f in job.own_functions):
        load = job.load(most_lanes=1)  # a derivative would map the draws side by side after all
    static = runs, shapes, load, device_memory()
    return shard_by_shard(_all_lanes, arguments, static)


@functools.partial(jax.jit, static_argnums=(4, 5, 6, 7))
def _all_lanes(
    program: Program,
    key: PRNGKeyArray,
    cells: PackedCells,
    arguments: dict[str, Values],
    runs: int,
    shapes: tuple[tuple[str, tuple[int, ...]], ...],
    load: Load,
    memory: int,
) -> dict[str, Array]:
    """Give every run a lane, on one device with so many bytes. `shapes` are the outputs'."""
    lanes = Lanes(jnp.arange(runs, dtype=jnp.int32), None, cells, arguments)

    def compute() -> dict[str, Array]:
        plan = planned(program, load, backend().capacity(1, memory))
        results = compute_lanes((plan.program, key), lanes, at_once=plan.lanes)
        return {name: jnp.asarray(_unpadded(results[name], shape)) for name, shape in shapes}

    return on_each_backend(compute)
