"""An ensemble for each cell of a grid, or each row of a list."""

import collections
import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, seed_number, whole_number
from .._jax._arrays import is_traced
from ..engine._buckets import buckets
from ..engine._chunks import Chunk, Span, cut
from ..engine._cluster import cluster_workers
from ..engine._ensemble import MAX_RUNS, job_for
from ..engine._programs import float64_is_on, precision
from ..engine._run import Recipe, checked_options, scalar_fields
from ..engine._stream import seed_key
from ..engine._workers import Results, Workers, in_order, local_workers, progress_bar
from ..sampling._sample import numbers
from ..sampling._scenario import Scenario, given
from . import _store
from ._dataset import design_of, to_dataset
from ._design import Design, held_fixed, read_values, scenarios
from ._tally import Tally

Place = str | os.PathLike[str]


def sweep(
    scenario: Scenario | xr.Dataset | Place,
    vary: Any = None,
    runs: int | None = None,
    seed: int | None = None,
    *,
    names: Sequence[str] | None = None,
    start: str | None = None,
    method: str | None = None,
    summary: bool | None = None,
    skip_impossible: bool = False,
    out: Place | None = None,
    client: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run `ensemble(jax.random.key(seed), ...)` for every cell, so cells share random numbers.

    Args:
        scenario: The parameters that are not varied. Or an earlier sweep, as a Dataset or a file,
            which then supplies every setting that is not given here.
        vary: A dict from parameters to their values, for a grid. Or rows of parameters: a list of
            dicts, a DataFrame, or a 2-D array with `names`.
        runs: Runs a cell; 100 by default.
        seed: From 0, the default, to 2³² − 1.
        names: The parameters in the columns of an array of rows.
        start: "uniform", the default, or "zero".
        method: "climb", the default, "pareto" or "optimize", as in `ensemble`.
        summary: Keep each cell's summary, and not its runs.
        skip_impossible: Leave cells whose `mu_k` or `density` does not suit their `n_targets` as
            NaN. Otherwise they are an error.
        out: A NetCDF file to write as the work goes. Runs already in it are not computed again.
        client: A Dask client, or a scheduler's address.
        progress: Whether long work shows a bar on standard error.

    >>> data = nk.sweep(nk.Scenario(), {"budget": [100, 300]}, runs=200)
    >>> data.performance.mean("run").astype(float).round(2).values.tolist()
    [0.68, 0.87]
    """
    if isinstance(scenario, Scenario) and is_traced(scenario):
        raise InputError("sweep cannot be traced. Inside jit or vmap, use ensemble.")
    base = given(scenario) if isinstance(scenario, Scenario) else scenario
    options = {"runs": runs, "seed": seed, "start": start, "method": method, "summary": summary}
    design, gaps = plan(base, vary, names, options)
    return carry_out(design, skip_impossible or gaps, out, client, progress)


def plan(
    base: Any, vary: Any, names: Sequence[str] | None, options: dict[str, Any]
) -> tuple[Design, bool]:
    """The design, and whether it repeats an earlier one, whose impossible cells were allowed.

    `base` is a dict of parameters, which need suit only the cells, or an earlier sweep.
    """
    repeated = False
    if isinstance(base, dict):
        design = Design(base, {}, True, 100, 0, "uniform", "climb", False, float64_is_on())
        vary = {} if vary is None else vary
    elif isinstance(base, xr.Dataset | str | os.PathLike):
        name = "This Dataset" if isinstance(base, xr.Dataset) else str(base)
        data = base if isinstance(base, xr.Dataset) else _store.load(base)
        design, repeated = design_of(data, name), vary is None
        _store.require_same_stream(data, name)
    else:
        raise InputError(f"Expected a Scenario or an earlier sweep; got {base!r:.60}.")
    if vary is not None:
        values, is_grid = read_values(vary, names)
        fixed = held_fixed(design.fixed, values)
        design = dataclasses.replace(design, fixed=fixed, values=values, is_grid=is_grid)
    design = dataclasses.replace(design, **{n: v for n, v in options.items() if v is not None})
    checked_options(design.start, design.method)
    runs, seed = whole_number("runs", design.runs, 1, MAX_RUNS), seed_number(design.seed)
    return dataclasses.replace(design, runs=runs, seed=seed, summary=bool(design.summary)), repeated


def carry_out(
    design: Design, skip_impossible: bool, out: Place | None, client: Any, progress: bool
) -> xr.Dataset:
    cells = scenarios(design, skip_impossible)
    with contextlib.ExitStack() as stack:
        stack.enter_context(precision(design.float64))
        store = None if out is None else stack.enter_context(_store.writing(Path(out), design))
        tally = Tally(design) if store is None else store.tally
        wanted = dict(zip(design.cells(), cells, strict=True))
        placed = [wanted.get(cell) for cell in tally.design.cells()]
        todo = {i: scenario for i, scenario in enumerate(placed) if scenario is not None}
        done = int(np.minimum(tally.done[list(todo)], design.runs).sum())
        if done < len(todo) * design.runs:
            pool = local_workers() if client is None else cluster_workers(client)
            workers = stack.enter_context(pool)
            bar = stack.enter_context(progress_bar(len(todo) * design.runs, done, progress))
            chunks = _chunks(design, todo, tally.done.copy(), workers)
            for chunk, results in stack.enter_context(
                contextlib.closing(in_order(workers, chunks))
            ):
                _deal(chunk, results, (store or tally).add)
                bar.update(chunk.runs)
    return to_dataset(tally.moved_to(design))


def _chunks(
    design: Design, todo: Mapping[int, Scenario], done: np.ndarray, workers: Workers
) -> Iterator[Chunk]:
    # Shapes come from all the cells, finished or not, so a resumed sweep runs the same programs.
    shapes = buckets([(s.n_targets, s.n_policies) for s in todo.values()])
    groups = collections.defaultdict(list)
    for cell, s in todo.items():
        recipe = Recipe(shapes[s.n_targets, s.n_policies], s.levels, design.start, design.method)
        groups[recipe].append(
            Span(cell, min(int(done[cell]), design.runs), design.runs, numbers(s))
        )

    key, fields, streams = seed_key(design.seed), scalar_fields(design.method), collections.deque()
    for recipe, spans in groups.items():
        share = -(-len(spans) * design.runs // workers.threads)
        streams.append(
            cut(job_for(key, recipe, workers.wide, share, fields), spans, workers.threads)
        )
    while streams:  # shapes take turns, so that their programs compile side by side
        stream = streams.popleft()
        if (chunk := next(stream, None)) is not None:
            streams.append(stream)
            yield chunk


def _deal(chunk: Chunk, results: Results, add: Callable[[int, Results], None]) -> None:
    end = 0
    for span in chunk.spans:
        begin, end = end, end + span.last - span.first
        add(span.cell, {name: values[begin:end] for name, values in results.items()})
