"""The plan that the paper's climb finds for a decision."""

import numpy as np

from .._errors import InputError
from ..analysis._peaks import distinct_peaks
from ..engine._ensemble import ensemble
from ..engine._stream import seed_key
from ..model._validation import require_within_budget
from ..optimum._host import Allocation
from ..tables.cells._text import counted, quoted
from ._decision import Decision
from ._plan import Json, Plan
from ._record import outcome_record

_ADVICE = "A peak need not be the best allocation: `nklandscape optimize` finds that."


def climbed_plan(decision: Decision, start: str, runs: int, seed: int, notes: list[str]) -> Plan:
    """The best of `runs` climbs from "uniform" starts, or one climb from "zero" or "today"."""
    key, problem = seed_key(seed), decision.problem
    origin = _feasible_today(decision) if start == "today" else start
    peaks = ensemble(key, problem, runs if start == "uniform" else 1, start=origin)
    heights = np.asarray(peaks.performance, np.float64)
    best = int(heights.argmax())
    steps = int(np.asarray(peaks.steps)[best])
    outcome = decision.outcome(np.asarray(peaks.allocation)[best], heights[best])
    if cut_short := int((~np.asarray(peaks.converged)).sum()):
        notes.append(f"{counted(cut_short, 'run')} hit the cap on steps before a peak.")

    found: dict[str, Json] = {"steps": steps, "start": start, "runs": len(heights), "peaks": 1}
    if start != "uniform":
        verdict = f"The climb from {start} reached a peak in {counted(steps, 'step')}."
        return Plan(decision, outcome, found, [verdict, _ADVICE])

    distinct = distinct_peaks(problem, peaks)
    count, strict = len(distinct.counts), int(distinct.strict.sum())
    zero = ensemble(key, problem, 1, start="zero")
    zero_steps = int(np.asarray(zero.steps)[0])
    beside = decision.outcome(np.asarray(zero.allocation)[0], np.asarray(zero.performance)[0])
    from_zero = outcome_record(decision.table, beside) | {"steps": zero_steps}
    found |= {"peaks": count, "strict_peaks": strict, "from_zero": from_zero}
    higher = beside.performance > outcome.performance + 1e-6
    verdict = [
        f"{counted(runs, 'random start')} found {counted(count, 'distinct peak')} "
        f"({strict:,} strict), from {heights.min():.6f} to {heights.max():.6f} "
        f"with median {np.median(heights):.6f}. The best run took {counted(steps, 'step')}.",
        f"The climb from zero reached {beside.performance:.6f} in {counted(zero_steps, 'step')}"
        + (", higher than any of them: --start zero makes it the plan." if higher else "."),
        _ADVICE,
    ]
    return Plan(decision, outcome, found, verdict, from_zero=beside)


def _feasible_today(decision: Decision) -> Allocation:
    table, today = decision.table, decision.today
    if table.today is None:
        raise InputError("--start today needs today's allocation: add --today FILE or COLUMN.")
    for i in np.flatnonzero((today < decision.host.lowest) | (today > decision.host.possible))[:1]:
        raise InputError(
            f"--today gives {quoted(table.policies[i])} {today[i]} units, outside its "
            "--lowest and --highest, so no climb can start there. Correct one of them."
        )
    budget = np.array(decision.budget)
    require_within_budget("--today", today, table.costs, budget, table.resources)
    return today
