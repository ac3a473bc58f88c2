"""Many runs of one scenario."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._errors import InputError, whole_number
from .._jax._arrays import is_traced, numeric
from .._jax._shards import shardwise
from .._machine import device_memory, host_memory, require_memory
from ..climbing._padding import padded
from ..climbing._results import Peak
from ..model import _validation
from ..model._limits import check_memory
from ..model._problem import Problem, checked_start, whole_units
from ..optimum._results import Optimum
from ..sampling._random import typed_key
from ..sampling._sample import numbers, sampling_tables
from ..sampling._scenario import Scenario
from ._chunks import Job, Span, cut, width_for
from ._own_draws import Draw, as_pytree
from ._programs import float64_is_on
from ._run import Recipe, checked_options, run_once, scalar_fields
from ._workers import in_order, local_workers, progress_bar

MAX_RUNS = 2**31 - 1
Source = Scenario | Problem | Draw


def ensemble(
    key: PRNGKeyArray,
    scenario: Source,
    runs: int = 100,
    *,
    start: Any = "uniform",
    method: str = "climb",
    progress: bool = True,
) -> Any:
    """Draw a problem and a start for each run, and climb. Returns a `Peak`, one row a run.

    With `k = jax.random.fold_in(key, r)`, run r has the problem `sample_problem(k, scenario)` and
    the start `sample_start(k, problem)`, however many runs are asked for.

    Called plainly, this spreads chunks of runs over every core or local accelerator. Under a
    trace it is one program.

    Args:
        key: A JAX key.
        scenario: A `Scenario`; or one `Problem`, to climb it from many starts; or a pure function
            from a key to a `Problem`, to draw problems your own way.
        runs: How many runs; static.
        start: "uniform", "zero" (the lowest levels), or one allocation for all runs.
        method: "climb"; "pareto" for the climb under that rule; or "optimize", which uses no
            start and returns an `Optimum`.
        progress: Whether long work shows a bar on standard error.

    >>> runs = nk.ensemble(jax.random.key(0), nk.Scenario(), runs=200)
    >>> runs.allocation.shape, round(float(runs.performance.mean()), 2)
    ((200, 100), 0.87)
    """
    key, runs = typed_key(key), whole_number("runs", runs, 1, MAX_RUNS)
    recipe, source, given, n_policies = _prepare(key, scenario, start, method)
    kind = Optimum if method == "optimize" else Peak
    require_memory(
        runs * (4 * n_policies + 24),
        f"The results of {runs:,} runs",
        "Ask for fewer, or use sweep, which keeps no allocations and can keep a summary alone.",
        min(host_memory(), device_memory()),
    )
    if _under_trace(key, source, given):
        results = _one_program(key, source, given, recipe, runs)
        return results._replace(allocation=results.allocation[:, :n_policies])
    fields = gather(key, recipe, source, given, runs, kind._fields, n_policies, progress)
    return kind(**jax.device_put(fields, may_alias=True))


def measures(
    key: PRNGKeyArray, scenario: Scenario, runs: int, start: str, method: str
) -> dict[str, np.ndarray]:
    """The runs of `ensemble` without their allocations, which take most of the memory."""
    runs = whole_number("runs", runs, 1, MAX_RUNS)
    recipe, source, given, n_policies = _prepare(key, scenario, start, method)
    fix = "Ask for fewer, or use sweep with --summary."
    require_memory(40 * runs, f"The results of {runs:,} runs", fix, host_memory())
    return gather(key, recipe, source, given, runs, scalar_fields(method), n_policies, True)


def _under_trace(*args: Any) -> bool:
    """`jit` traces even operations on constants; `vmap` and `grad` only those on their input."""
    return is_traced((args, jax.lax.stop_gradient(jnp.zeros(()))))


def _prepare(key: Array, source: Any, start: Any, method: str) -> tuple[Recipe, Any, Any, int]:
    """The recipe, the source as a pytree, any given start, and N before padding."""
    given = None if isinstance(start, str) else numeric("start", start)
    checked_options(start if given is None else "zero", method)
    if isinstance(source, Scenario):
        n_policies, levels = source.n_policies, source.levels
        shape = padded(source.n_targets, n_policies)
        if given is not None:
            given = _padded_start(given, source, shape[1])
    elif isinstance(source, Problem) or callable(source):
        source, problem = as_pytree(source, key)
        n_targets, n_policies = problem.impacts.shape
        shape, levels = (n_targets, n_policies), problem.levels
        if given is not None:
            given = checked_start(problem, given)
    else:
        raise InputError(
            "scenario must be a Scenario, a Problem, or a function from a key to a Problem; "
            f"got {source!r:.60}."
        )
    check_memory(shape[1], shape[0])
    recipe = Recipe(shape, levels, start if given is None else "given", method)
    return recipe, source, given, n_policies


def _padded_start(start: Any, scenario: Scenario, width: int) -> Array:
    _validation.require_one_each("start", start, scenario.n_policies)
    if not is_traced((start, scenario)):
        _validation.require_levels("start", start, scenario.levels)
        budget = sampling_tables(numbers(scenario), scenario.levels).budget
        if not is_traced(budget):
            _validation.require_within_budget("start", start, None, budget)
    return jnp.pad(whole_units(start), (0, width - scenario.n_policies))


def _one_program(key: Array, source: Any, given: Any, recipe: Recipe, runs: int) -> Any:
    if isinstance(source, Scenario):
        source = shardwise(sampling_tables, (numbers(source),), (source.levels,))
    if callable(source):  # it may hold tracers, so it stays outside any shard_map
        return _all_runs(key, source, given, recipe, runs)
    return shardwise(_all_runs, (key, source, given), (recipe, runs))


@functools.partial(jax.jit, static_argnums=(3, 4))
def _all_runs(key: Array, source: Any, given: Any, recipe: Recipe, runs: int) -> Any:
    def lane(run: Array, wide: bool) -> Any:
        own = jax.random.fold_in(key, run)
        if callable(source):
            return shardwise(_run_drawn, (own, source(own), given), (recipe, wide))
        return run_once(recipe, own, source, given, wide)

    def one_by_one() -> Any:
        return jax.lax.map(lambda run: lane(run, False), jnp.arange(runs, dtype=jnp.int32))

    def side_by_side() -> Any:
        chunks = -(-runs // width_for(recipe, True, runs))
        width = -(-runs // chunks)
        numbered = jnp.arange(chunks * width, dtype=jnp.int32).reshape(chunks, width)
        results = jax.lax.map(jax.vmap(lambda run: lane(run, True)), numbered)
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:runs], results)

    return jax.lax.platform_dependent(cpu=one_by_one, default=side_by_side)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _run_drawn(key: Array, problem: Problem, given: Any, recipe: Recipe, wide: bool) -> Any:
    return run_once(recipe, key, problem, given, wide)


def job_for(key: Array, recipe: Recipe, wide: bool, runs: int, fields: tuple[str, ...]) -> Job:
    """`runs` is each worker's share."""
    data, kind = np.asarray(jax.random.key_data(key)), str(jax.random.key_impl(key))
    return Job(recipe, data, kind, float64_is_on(), wide, width_for(recipe, wide, runs), fields)


def gather(
    key: Array,
    recipe: Recipe,
    source: Any,
    given: Any,
    runs: int,
    fields: tuple[str, ...],
    n_policies: int,
    progress: bool,
) -> dict[str, np.ndarray]:
    """Compute the runs chunk by chunk, and keep the named fields on the host."""
    drawn, out = isinstance(source, Scenario), {}
    with local_workers() as workers, progress_bar(runs, 0, progress) as bar:
        job = job_for(key, recipe, workers.wide, -(-runs // workers.threads), fields)
        job = job._replace(source=None if drawn else source, given_start=given)
        whole = Span(0, 0, runs, numbers(source) if drawn else None)
        for chunk, results in in_order(workers, cut(job, [whole], workers.threads)):
            for name, values in results.items():
                values = values[:, :n_policies] if values.ndim > 1 else values
                if name not in out:
                    out[name] = _aligned((runs, *values.shape[1:]), values.dtype)
                out[name][chunk.spans[0].first : chunk.spans[0].last] = values
            bar.update(chunk.runs)
    return out


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """On a CPU, JAX adopts memory that is aligned to 64 bytes without copying it."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
