"""Many runs of one scenario."""

import functools
from collections.abc import Callable
from typing import Literal, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._errors import whole_number
from .._jax._arrays import Numbers, is_traced, numeric, under_trace
from .._jax._hints import unfused
from .._jax._platform import on_accelerator, on_each_platform, require_no_fork
from .._jax._shards import shardwise
from .._machine import device_memory, host_memory, require_memory
from ..climbing._constants import effects_of, with_effects
from ..climbing._padding import padded
from ..climbing._results import Peak
from ..climbing._rule import Allocation, Rule
from ..model import _validation
from ..model._limits import check_memory
from ..model._problem import Problem, checked_start, whole_units
from ..optimum._results import Optimum
from ..sampling._random import typed_key
from ..sampling._sample import draw_problem
from ..sampling._scenario import Scenario
from ..sampling._tables import SamplingTables, sampling_tables, scenario_arrays
from ._devices import Capacity
from ._experiment import Experiment
from ._methods import Named
from ._run import Shared, Static, by_name, run_once
from ._runs import MAX_RUNS, compute_runs
from ._sources import Draw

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
) -> Peak | Optimum: ...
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
            uses no start. Or one of `nk.rules`, by name or as an object. Or your own pure function
            `method(key, problem, start)`, which returns a dict or named tuple of arrays.
        progress: Whether long work shows a bar on standard error.

    Returns:
        What the method returns, with one row a run: a `Peak` for a climb, and an `Optimum` for
        "optimize".

    >>> runs = nk.ensemble(jax.random.key(0), nk.Scenario(), runs=200)
    >>> runs.allocation.shape, round(float(runs.performance.mean()), 2)
    ((200, 100), 0.87)
    """
    require_no_fork()
    key, runs = typed_key(key), whole_number("runs", runs, 1, MAX_RUNS)
    start = start if isinstance(start, str) else _checked_start(scenario, start, key)
    experiment = Experiment(scenario, method, start, key, {}, whole=True)
    (group,) = experiment.groups
    job, arguments = group.job, {name: v[0] for name, v in experiment.method_columns.items()}
    check_memory(*job.static.shape[::-1])
    require_memory(
        runs * job.result_bytes,
        f"The results of {runs:,} runs",
        "Ask for fewer, or use sweep, which keeps no allocations and can keep a summary alone.",
        min(host_memory(), device_memory()),
    )
    if not under_trace((key, scenario, job.shared, arguments)):
        named = jax.device_put(all_results(experiment, runs, progress), may_alias=True)
        leaves = [named[name] for name in by_name(group.returns)]
        return jax.tree.unflatten(jax.tree.structure(group.returns), leaves)

    tables = None
    if isinstance(scenario, Scenario):
        tables = shardwise(sampling_tables, (scenario_arrays(scenario),), (scenario.levels,))
    width = Capacity("accelerator", 1, device_memory(), 1).width(
        int(np.prod(job.static.shape)), job.cost, job.result_bytes, MAX_RUNS
    )
    args = (key, job.shared, tables, arguments)
    if any(is_traced(own.traced.jaxpr.consts) for own in job.own_functions):
        # Such a function was traced for the caller's mesh, so it cannot go inside a shard_map.
        return _in_one_program(*args, job.static, runs, width)
    return shardwise(_in_one_program, args, (job.static, runs, width))


def all_results(experiment: Experiment, runs: int, progress: bool) -> dict[str, np.ndarray]:
    """The outputs of an experiment with one cell, on the host."""
    kept = {name: _aligned((runs, *a.shape), a.dtype) for name, a in experiment.outputs.items()}
    for block in compute_runs(experiment, np.zeros(1, int), runs, progress=progress):
        rows = slice(block.first[0], block.first[0] + block.counts[0])
        for name, values in kept.items():
            unpadded = tuple(map(slice, values.shape[1:]))
            values[rows] = block.results[name][:, *unpadded]
    return kept


def _checked_start(
    source: Scenario | Problem | Draw, start: Numbers, key: PRNGKeyArray
) -> Allocation:
    if not isinstance(source, Scenario):
        return checked_start(source(key) if callable(source) else source, start)
    start = numeric("start", start)
    _validation.require_one_each("start", start, source.n_policies)
    if not is_traced(start):
        _validation.require_levels("start", start, source.levels)
        budget = sampling_tables(scenario_arrays(source), source.levels).budget
        if not is_traced(budget):
            _validation.require_within_budget("start", start, None, budget)
    return whole_units(start)


@functools.partial(jax.jit, static_argnums=(4, 5, 6))
def _in_one_program(
    key: PRNGKeyArray,
    shared: Shared,
    tables: SamplingTables | None,
    arguments: dict[str, Array],
    static: Static,
    runs: int,
    most_at_once: int,
) -> Named:
    def run(number: Array) -> Named:
        own, source = jax.random.fold_in(key, number), shared.source
        if tables is None:
            assert source is not None
            problem = source(own, {}) if callable(source) else source
            return run_once(static, shared, own, problem, None, arguments)
        if not static.built_in or on_accelerator():
            problem = draw_problem(own, tables, static.shape, static.levels)
            return run_once(static, shared, own, problem, tables, arguments)
        problem = unfused(lambda: draw_problem(own, tables, padded(*static.shape), static.levels))
        problem = with_effects(problem, effects_of(problem))
        found = run_once(static, shared, own, problem, tables, arguments)
        return found._replace(allocation=found.allocation[: static.shape[1]])  # pyright: ignore

    def all_runs() -> Named:
        if not on_accelerator():
            return jax.lax.map(run, jnp.arange(runs, dtype=jnp.int32))
        chunks = -(-runs // most_at_once)
        width = -(-runs // chunks)
        numbers = jnp.arange(chunks * width, dtype=jnp.int32).reshape(chunks, width)
        results = jax.lax.map(jax.vmap(run), numbers)
        return jax.tree.map(lambda a: a.reshape(chunks * width, *a.shape[2:])[:runs], results)

    return on_each_platform(all_runs)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """On a CPU, JAX adopts memory that is aligned to 64 bytes without copying it."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
