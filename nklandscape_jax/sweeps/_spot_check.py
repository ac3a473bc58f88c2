"""Catching a file of format 1 that was joined from unlike sweeps, by repeating a few of its runs.

Such a file states only its first sweep's settings, and its cells have no checksum of their own.
"""

import warnings

import numpy as np
from jaxtyping import Bool, Float, Int

from .._errors import InputError
from ..engine._chunks import each_run
from ..engine._runs import compute_runs
from ..engine.pools._cluster import ClientLike
from .design._code import Code
from .results._results import Results

_CELLS, _RUNS = 512, 4
_ROUNDING = 1e-5  # of performance
_BY_CHANCE = 0.05  # of runs, which rounding on another processor may send to another peak


def require_one_sweep(results: Results, code: Code, name: str, client: "ClientLike | None") -> None:
    design, begun = results.design, np.flatnonzero(results.done)
    if design.method == "optimize" or not begun.size:  # another release may find a better plan
        return
    chosen = begun[np.unique(np.linspace(0, begun.size - 1, _CELLS).astype(int))]
    counts, unlike = np.zeros_like(results.done), np.zeros_like(results.done)
    counts[chosen] = np.minimum(results.done[chosen], _RUNS)
    for experiment, cells in code.experiments(design, results.done > 0):
        for block in compute_runs(experiment, 0 * cells, counts[cells], client, False):
            place, run = each_run(block.first, block.counts)
            cell = cells[block.cells][place]
            np.add.at(unlike, cell, ~_holds(results, cell, run, block.results["performance"]))

    is_odd = 2 * unlike[chosen] > counts[chosen]
    if is_odd.all():
        warnings.warn(
            f"The first runs in {name} do not come out the same here. They were made on a device "
            "that draws differently, or have been edited, and new runs are now added to them.",
            stacklevel=4,
        )
    elif is_odd.mean() > _BY_CHANCE ** (counts[chosen].min() // 2 + 1):
        raise InputError(
            f"The runs at {design.cells.describe(chosen[is_odd][0])} in {name} were not made with "
            "the settings that it states, as when unlike sweeps are joined with xarray.concat. "
            "It was left as it is. Let each of those sweeps grow in a file of its own."
        )


def _holds(
    results: Results,
    cell: Int[np.ndarray, " runs"],
    run: Int[np.ndarray, " runs"],
    performance: Float[np.ndarray, " runs"],
) -> Bool[np.ndarray, " runs"]:
    if not results.design.summary:
        return np.abs(results.arrays["performance"][cell, run] - performance) < _ROUNDING
    histogram = results.arrays["histogram"]
    bins = (performance + np.array([[-_ROUNDING], [_ROUNDING]])) * histogram.shape[1]
    below, above = histogram[cell, bins.astype(int).clip(0, histogram.shape[1] - 1)]
    return (below > 0) | (above > 0)
