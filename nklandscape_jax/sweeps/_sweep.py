"""An ensemble for each cell of a grid, or each row of a list."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence

import jax
import numpy as np
import xarray as xr

from .. import _arrays
from .._errors import warn
from ..engine._caller import outside_any_mesh
from ..engine._runner import Rounds
from ..engine._workers import ClientLike
from ._cells import MethodLike, Vary
from ._code import Code, SourceLike, compute_blocks
from ._dataset import UNRECORDED, to_dataset
from ._design import Design
from ._disk import FileName
from ._files import writing
from ._precision import LIKELY_RUNS, Stopping, say_if_capped, say_if_the_file_asks_for_more
from ._replay import Replay
from ._request import Options, read_request
from ._results import EveryRun, NewRuns, Results
from ._summary import Summary, empty_results
from ._values import RoundedIndex


def sweep(
    scenario: SourceLike | xr.Dataset | FileName,
    vary: Vary | None = None,
    runs: int | None = None,
    seed: int | None = None,
    *,
    names: Sequence[str] | None = None,
    start: str | None = None,
    method: MethodLike | None = None,
    precision: float | Mapping[str, float] | None = None,
    summary: bool | None = None,
    skip_impossible: bool = False,
    out: FileName | None = None,
    part: tuple[int, int] | None = None,
    client: "ClientLike | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run an ensemble for each combination of some parameters' values.

    Each cell is `ensemble(jax.random.key(seed), ...)`, so all cells share their random numbers.

    Args:
        scenario: Where the problems come from: a Scenario, one Problem, or a function
            `draw(key, **arguments)` that returns a Problem. Or an earlier sweep, as a Dataset or
            a file, which then supplies every setting that is not given here.
        vary: A dict from names to their values, for a grid. Or rows: a list of dicts, a
            DataFrame, or a 2-D array with `names`. A name is a parameter of the Scenario, the
            `budget`, `eta`, `status_quo`, `dilution` or `aversion` of the Problem, an argument of
            the drawing function or of the method, `method` or `start`.
        runs: Runs in each cell; 100 by default. With a `precision`, the most; 10,000 by default.
        seed: From 0, the default, to 2³² − 1.
        names: The parameters in the columns of an array of rows.
        start: "uniform", the default, or "zero".
        method: What a run does and keeps, as in `ensemble`: a name such as "climb", the default,
            a rule, or a function `method(key, problem, start, **arguments)` that returns a dict
            of arrays.
        precision: Run each cell until the 95% interval of its mean is within ± this much. A number
            is for `performance`, and a dict names any outputs, as in `{"steps": 0.5}`. An empty
            dict sets aside the precision of an earlier sweep.
        summary: Keep each cell's summary, and not its runs.
        skip_impossible: Leave cells whose `mu_k` or `density` does not suit their `n_targets` as
            NaN. Otherwise they are an error.
        out: A NetCDF file to write as the work goes. Runs already in it are not computed again.
        part: (K, N) computes only part K of N, counted from 0. `merge` joins the parts.
        client: A Dask client, or a scheduler's address.
        progress: Whether long work shows a bar on standard error.

    Returns:
        A variable for each output of the method, over the varied names (or `row`) and `run`.
        A summary has statistics in their place, such as `performance_mean`. With a `precision`,
        `runs_done` has the runs that each cell took, and `reached_cap` is 1 where they were too
        few. Select from an axis of methods with a dict, as in `data.sel({"method": "climb"})`.
        `sel(method="climb")` sets an argument of `sel` itself, and silently returns every method.

    >>> data = nk.sweep(nk.Scenario(), {"budget": [100, 300]}, runs=200)
    >>> data.performance.mean("run").astype(float).round(2).values.tolist()
    [0.68, 0.87]
    >>> nk.sweep(nk.Scenario(), {"budget": [100, 300]}, precision=0.002).runs_done.values.tolist()
    [640, 160]
    """
    options = Options(
        runs, seed, start, method, summary, part, skip_impossible, precision=precision
    )
    design, code = read_request(scenario, vary, names, options, client)
    return findable(to_dataset(carry_out(design, code, out, client, progress)))


def carry_out(
    design: Design, code: Code, out: FileName | None, client: "ClientLike | None", progress: bool
) -> Results:
    """Compute the runs of a design that its file lacks, and store them as they come.

    Args:
        design: The sweep that is asked for.
        code: Its source and its methods.
        out: Its file, if it has one.
        client: The Dask client that computes the runs, if any.
        progress: Whether long work shows a bar.

    Returns:
        The results of `design`, without any other cells or runs that the file holds.
    """
    _say_if_repeated(design, client)
    replay = Replay(code, str(out), client, progress)
    with contextlib.ExitStack() as stack:
        stack.enter_context(_arrays.precision(design.float64))
        stack.enter_context(outside_any_mesh())
        if out is None:
            file = None
            results = empty_results(design)
        else:
            file = stack.enter_context(writing(out, design, replay.recognised))
            results = file.results

        # A file may hold more cells than are asked for now, and in another order.
        held = results.design
        design = dataclasses.replace(design, cells=design.cells.spelled_as(held.cells))
        wanted = (held.cells.places_in(design.cells) >= 0) & held.possible_cells()
        stopping = Stopping(results, design, wanted)
        last = stopping.last()
        first = np.minimum(results.next_run, last)

        if file is not None and (first < last).any():
            file.require_writable()
            if file.is_format_1:
                replay.require_one_sweep(results)
            if isinstance(results, Summary) and replay.complete_the_kept_runs(results, wanted):
                file.mark_outdated()

        # Once glibc has freed so large an array, it keeps the memory of smaller ones for reuse.
        # Otherwise each block's arrays are mapped afresh, which takes as long as all else here.
        np.empty(30_000_000, np.uint8)
        runs_left = last - first
        rounds = None
        if design.half_widths:
            rounds = Rounds(stopping.last, min(design.runs, LIKELY_RUNS))
            runs_left = np.where(runs_left > 0, rounds.likely_runs, 0)
        experiments = code.experiments(held, runs_left, client)
        blocks = compute_blocks(experiments, first, last, client, progress, rounds)
        receiver = results if file is None else file
        for block in stack.enter_context(contextlib.closing(blocks)):
            say_if_mixed(results.draws, {block.draws})
            receiver.add(NewRuns(block.cells, block.counts, block.results, block.draws))
    say_if_the_file_asks_for_more(results, design, wanted)
    if design.half_widths and isinstance(results, EveryRun):
        results.cut_to(stopping.last())  # a file may have more runs than this precision needs
    results = results.moved_to(design)
    say_if_failed(results)
    say_if_capped(results)
    return results


def say_if_failed(results: Results) -> None:
    """Warn of runs that have no performance, since statistics pass over them."""
    failed = results.failed()
    if failed.any():
        others = ""
        if not all(method.has_usual_outputs for method in results.design.methods.values()):
            others = ", but your method's other outputs are counted as it gave them"
        warn(
            f"{failed.sum():,} of the {results.done.sum():,} runs failed, the first of them at "
            f"{results.design.cells.describe(int((failed > 0).argmax()))}. Their performance is "
            f"missing, so its statistics are of the other runs{others}. `runs_failed` counts them "
            "in each cell. A run fails if its problem is invalid or its rule leaves the budget or "
            "the limits; jax.debug_nans(True) stops at the first."
        )


def _say_if_repeated(design: Design, client: "ClientLike | None") -> None:
    """Warn the processes of `jax.distributed` that each of them is about to do all the work."""
    if client is None and design.part is None and jax.process_count() > 1:
        warn(
            f"This is one of {jax.process_count()} processes of jax.distributed, and each one that "
            "makes this call repeats the whole sweep on its own devices. To share it, give each "
            "its part and its own file: with k = jax.process_index(), pass part=(k, "
            'jax.process_count()) and out=f"part{k}.nc". Then join the files with merge. '
            "A sensitivity has no parts, so call that in one process."
        )


def say_if_mixed(known: set[str], new: set[str]) -> None:
    """Warn when runs come from a device that draws differently from those before."""
    kinds = (known | new) - {UNRECORDED}
    if not new <= known and len(kinds) > 1:
        warn(
            "This sweep mixes runs from devices that draw differently: "
            f"{', '.join(sorted(kinds))}. One seed then no longer means quite the same problems in "
            "every cell, nor on repeating the sweep. The attribute `draws` records it."
        )


def findable(data: xr.Dataset) -> xr.Dataset:
    """Let `sel` find a value of an axis by the number that was given for it, too."""
    axes = {n: data[n].values for n in data.attrs["varied"].split() if n in data.dims}
    return data.assign_coords(
        {name: RoundedIndex.of(v, name) for name, v in axes.items() if v.dtype.kind == "f"}
    )
