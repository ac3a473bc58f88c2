"""Running each cell until its mean is known to a precision.

A cell may stop only at fixed counts of runs, and whether it does depends on its own runs alone. So
devices, chunks, parts and interruptions change nothing. A cell that goes on under one precision
would go on under a finer one too, which is why that can take up a stored sweep.
"""

import math
import numbers
from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

from .._errors import InputError, one_of, warn
from ..engine._chunks import each_run
from ._design import Design, HalfWidths, Output
from ._moments import (
    TO_FOURTH_POWERS,
    Statistic,
    Sums,
    add_to_moments,
    count_of,
    kurtosis,
    mean_and_std,
    students_t,
)
from ._results import EveryRun, NewRuns, Results, slabs

# The variables that mark cells which lack the precision: at the cap, and short of it.
REACHED_CAP = "reached_cap"
UNFINISHED = "runs_unfinished"
DEFAULT_CAP = 10_000
LIKELY_RUNS = 500  # in a cell, for which programs are planned before any spread is known

# All that follows decides where a cell stops, so a change would make stored summaries differ from
# fresh ones. experiments/benchmarks/intervals.py measures how often the rule is right.
LEAST_RUNS = 32
_COUNTS = np.array(
    [*range(LEAST_RUNS, 128, 16), *(step << bits for bits in range(5, 30) for step in (4, 5, 6, 7))]
)
_TAIL_MARGIN = 8
_FEW_RUNS_SHARE = 0.4  # of `tails`, above which one or two runs are all that has varied
_NO_SPREAD = 1e-6  # which float32's rounding may leave between equal runs
_RUNS_TO_SEE_AN_EVENT = 300  # which has a chance of 1 in 100, 19 times in 20


def read_precision(precision: object) -> HalfWidths:
    """Read what a user gives as `precision`: a number for performance, or a dict by output."""
    given = precision if isinstance(precision, Mapping) else {"performance": precision}
    half_widths = {}
    for name, value in given.items():
        if getattr(value, "shape", None) == ():
            value = np.asarray(value).item()
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and 0 < float(value) < math.inf):  # pyright: ignore[reportArgumentType]
            raise InputError(
                "precision must be a number above 0, such as 0.001, or a dict of such numbers, "
                f'such as {{"steps": 0.5}}; got {precision!r:.60}.'
            )
        half_widths[name] = float(value)  # pyright: ignore[reportArgumentType]
    return half_widths


def require_named_outputs(design: Design) -> None:
    """Refuse a precision that names what no method gives, or leaves a method without any."""
    if not design.half_widths:
        return
    for label, method in design.methods.items():
        if not design.half_widths.keys() & method.outputs.keys():
            example = next(iter(method.outputs))
            raise InputError(
                f"The precision is for {', '.join(map(str, design.half_widths))}, and the method "
                f"{label} gives only {', '.join(method.outputs)}. Name one of those, as in "
                f'precision={{"{example}": 0.01}} (--precision {example}=0.01).'
            )
    for name in design.half_widths:
        one_of("An output that has a precision", name, design.outputs)
    if taken := {REACHED_CAP, UNFINISHED} & {*design.outputs, *design.cells.values}:
        raise InputError(f"A sweep to a precision has its own use for {min(taken)}. Rename yours.")


def runs_needed(sums: Sums, output: Output, half_width: float) -> Statistic:
    """Estimate the runs that a mean needs, from those so far. It is precise if it has that many.

    The interval is Student's, with guards for two ways in which runs can look calmer than they are.
    """
    count = count_of(sums)
    mean, std = mean_and_std(sums)
    t = students_t(np.maximum(count, 2), miss=0.05)

    # This is about 1 / k where k runs make most of the spread. Larger ones are then yet to come.
    tails = np.maximum(kurtosis(sums) - 3, 0) / np.maximum(count, 1)
    with np.errstate(over="ignore"):
        needed = (t * std * (1 + _TAIL_MARGIN * tails) / half_width) ** 2

    # An event that n runs have not shown may still have a chance of 3 / n, and it would move a
    # whole output by 1 or more. A real output is taken for such a flag if it stays at 0 or at 1.
    if_constant = 3 / half_width
    if output.is_real:
        is_flag = np.minimum(np.abs(mean), np.abs(mean - 1)) <= _NO_SPREAD
        if_constant = np.where(is_flag, min(if_constant, _RUNS_TO_SEE_AN_EVENT), 0)
    if_varied = np.where(tails > _FEW_RUNS_SHARE, min(3 / half_width, _RUNS_TO_SEE_AN_EVENT), 0)
    least = np.maximum(np.where(std <= _NO_SPREAD, if_constant, if_varied), LEAST_RUNS)
    return np.maximum(np.where(np.isnan(needed), np.inf, needed), least)


class _Tally:
    """The moments of the outputs that have a precision, over each cell's first runs.

    A summary keeps them itself, over all its runs. Where every run is kept they are added up here,
    since a coarser precision than the file's judges a cell by fewer runs than it has.
    """

    def __init__(self, results: Results, half_widths: HalfWidths) -> None:
        self._results = results
        self._half_widths = half_widths
        design = results.design
        self._gives = {name: design.gives(name) for name in half_widths}
        self._counted = np.zeros_like(results.done)
        self._sums: dict[str, Sums] = {}
        for name in half_widths:
            if design.summary:
                self._sums[name] = results.arrays[f"{name}_stopping"]
            else:
                shape = (len(design.cells), *design.outputs[name].shape, TO_FOURTH_POWERS)
                self._sums[name] = np.zeros(shape)

    def lack(self, cells: Int[np.ndarray, " K"], runs: int) -> Float[np.ndarray, " K"]:
        """Judge some cells by their first `runs` runs: how many times as many do they need?"""
        if isinstance(self._results, EveryRun):
            self._count_up_to(cells, runs)
        worst = np.zeros(len(cells))
        for name, half_width in self._half_widths.items():
            sums = self._sums[name][cells]
            needed = runs_needed(sums, self._results.design.outputs[name], half_width)
            times = (needed / np.maximum(count_of(sums), 1)).reshape(len(cells), -1)
            times = times.max(axis=1, initial=0)
            worst = np.maximum(worst, np.where(self._gives[name][cells], times, 0))
        return worst

    def _count_up_to(self, cells: Int[np.ndarray, " K"], runs: int) -> None:
        """Add to some cells' moments those of their first `runs` runs that are not yet in them."""
        for name, sums in self._sums.items():
            array = self._results.arrays[name]
            most = (len(cells), runs - int(self._counted[cells].min()), *array.shape[2:])
            for slab in slabs(most):
                some = cells[slab]
                first = self._counted[some]
                place, number = each_run(first, runs - first)
                new = NewRuns(some, runs - first, {name: array[some[place], number]}, "")
                add_to_moments(sums, name, new, is_first=first == 0)
        self._counted[cells] = runs


class Stopping:
    """Says how far each cell is to run, and further as its runs come in.

    Args:
        results: The runs so far, to which the caller goes on adding.
        asked: The design whose `runs` and precision count. Its cells do not.
        wanted: The cells of `results` that are to run.
    """

    def __init__(self, results: Results, asked: Design, wanted: Bool[np.ndarray, " cells"]) -> None:
        self._results = results
        self._counts = np.append(_COUNTS[asked.runs > _COUNTS], asked.runs)
        self._tally = _Tally(results, asked.half_widths)
        first, last = results.design.run_range
        self._last = np.where(wanted, np.minimum(last, asked.runs), 0)
        self._is_open = np.zeros_like(wanted)  # whether it is still to be judged
        if asked.half_widths:
            self._is_open = wanted & (first < last)
            # A summary cannot look back, and has gone on at every count that it has passed.
            passed = results.done if asked.summary else np.zeros_like(results.done)
            next_count = self._counts[np.searchsorted(self._counts, passed)]
            self._last = np.where(self._is_open, next_count, 0)

    def last(self) -> Int[np.ndarray, " cells"]:
        """Give the run after the last that each cell is now known to need."""
        while (is_due := self._is_open & (self._results.done >= self._last)).any():
            count = int(self._last[is_due].min())
            cells = np.flatnonzero(is_due & (self._last == count))
            later = self._counts[self._counts > count]
            if len(later):
                goes_on = self._tally.lack(cells, count) > 1
                self._last[cells[goes_on]] = later[0]
                cells = cells[~goes_on]
            self._is_open[cells] = False
        return self._last.copy()


def unfinished(results: Results) -> Bool[np.ndarray, " cells"]:
    """Mark the cells that lack runs which the results' own design asks for."""
    design = results.design
    return results.next_run < Stopping(results, design, design.possible_cells()).last()


def lack_at_the_cap(results: Results) -> Float[np.ndarray, " cells"]:
    """For a cell that the cap has cut short, say how many times its runs it needs; otherwise 0."""
    design = results.design
    lack = np.zeros(len(design.cells))
    cells = np.flatnonzero(results.done == design.runs)
    if design.half_widths and len(cells):
        lack[cells] = _Tally(results, design.half_widths).lack(cells, design.runs)
    return np.where(lack > 1, lack, 0)


def say_if_the_file_asks_for_more(
    stored: Results, asked: Design, wanted: Bool[np.ndarray, " cells"]
) -> None:
    """Warn if some wanted cells, though they have what was asked, lack their file's precision."""
    held = stored.design
    if not held.half_widths or (held.half_widths, held.runs) == (asked.half_widths, asked.runs):
        return
    if short := np.count_nonzero(unfinished(stored) & wanted):
        warn(
            f"The file keeps the most that it was ever asked for: {held.describe_precision()}, in "
            f"up to {held.runs:,} runs. {short:,} of these cells do not have that yet, and its "
            f"variable `{UNFINISHED}` marks them. A sweep with the file's settings completes them."
        )


def say_if_capped(results: Results) -> None:
    """Warn of the cells that have reached the cap without the precision."""
    design = results.design
    lack = lack_at_the_cap(results)
    if not lack.any():
        return
    where = design.cells.describe(int(lack.argmax()))
    needs = "has too few finite values to tell how many it needs"
    if np.isfinite(lack.max()):
        needs = f"would need roughly {float(f'{lack.max() * design.runs:.2g}'):,.0f}"
    warn(
        f"{np.count_nonzero(lack):,} of the {len(lack):,} cells reached the cap of {design.runs:,} "
        f"runs before their precision, and `{REACHED_CAP}` marks them. The worst, at {where}, "
        f"{needs}. Raise runs to go on."
    )
