"""`nklandscape climb`."""

from typing import Any

import click
import cloup

from ..._errors import whole_number
from .. import _shared
from ..tables._options import reading_options
from . import _options


@cloup.command()
@_options.problem_options
@cloup.option(
    "--start",
    type=click.Choice(["uniform", "zero", "today"]),
    default="uniform",
    help="Where each climb begins: at random, with nothing funded, or at --today.",
)
@cloup.option("--runs", type=int, default=100, help="How many random starts to climb from.")
@reading_options
@_options.plan_options
def climb(start: str, runs: int, **options: Any) -> None:
    """Climb a table of scores one unit at a time, as the paper does.

    TABLE is a CSV, TSV or Excel file. `nklandscape example` writes one to try.
    """
    _shared.cache_compiled_programs()
    import numpy as np

    from ...analysis._peaks import distinct_peaks
    from ...engine._ensemble import ensemble
    from ...tables.cells._text import counted
    from ._request import PlanRequest

    whole_number("--runs", runs, 1)
    request = PlanRequest(**options)
    origin = request.feasible_today() if start == "today" else start
    peaks = ensemble(request.key, request.problem, runs if start == "uniform" else 1, start=origin)
    heights = np.asarray(peaks.performance, np.float64)
    best = int(heights.argmax())
    steps = int(np.asarray(peaks.steps)[best])
    outcome = request.outcome(np.asarray(peaks.allocation)[best], heights[best])
    if cut_short := int((~np.asarray(peaks.converged)).sum()):
        _shared.note(f"{counted(cut_short, 'run')} hit the cap on steps before a peak.")

    found: dict[str, Any] = {"steps": steps, "start": start, "runs": len(heights), "peaks": 1}
    advice = "A peak need not be the best allocation: `nklandscape optimize` finds that."
    if start != "uniform":
        verdict = f"The climb from {start} reached a peak in {counted(steps, 'step')}."
        request.deliver(outcome, found, [verdict, advice])
        return

    distinct = distinct_peaks(request.problem, peaks)
    zero = ensemble(request.key, request.problem, 1, start="zero")
    zero_steps = int(np.asarray(zero.steps)[0])
    beside = request.outcome(np.asarray(zero.allocation)[0], np.asarray(zero.performance)[0])
    found |= {
        "peaks": len(distinct.counts),
        "strict_peaks": int(distinct.strict.sum()),
        "from_zero": {**beside.record(request.table), "steps": zero_steps},
    }
    verdict = [
        f"{counted(runs, 'random start')} found {counted(found['peaks'], 'distinct peak')} "
        f"({found['strict_peaks']:,} strict), from {heights.min():.6f} to {heights.max():.6f} "
        f"with median {np.median(heights):.6f}. The best run took {counted(steps, 'step')}.",
        f"The climb from zero reached {beside.performance:.6f} in {counted(zero_steps, 'step')}"
        + (
            ", higher than any of them: --start zero makes it the plan."
            if beside.performance > outcome.performance + 1e-6
            else "."
        ),
        advice,
    ]
    request.deliver(outcome, found, verdict, beside)
