"""The plan that the paper's climb finds for a decision."""

import numpy as np

from .._errors import InputError
from ..analysis._landscape import distinct_peaks
from ..climbing._climb import Peak
from ..engine._ensemble import ensemble
from ..model._checks import require_within_budget
from ..optimum._host import Allocation
from ..sampling._random import seed_key
from ..tables.cells._text import counted, quoted
from ._plan import Decision, Json, Outcome, Plan
from ._record import outcome_record

_ADVICE = "A peak need not be the best allocation: `nklandscape optimize` finds that."


def climbed_plan(decision: Decision, start: str, runs: int, seed: int, notes: list[str]) -> Plan:
    """Take the best of `runs` climbs from "uniform" starts, or one climb from "zero" or "today".

    Remarks for the user are added to `notes`.
    """
    key = seed_key(seed)
    problem = decision.problem
    if start != "uniform":
        runs = 1
    origin = _feasible_today(decision) if start == "today" else start
    peaks = ensemble(key, problem, runs, start=origin)
    cut_short = int((~np.asarray(peaks.converged)).sum())
    if cut_short:
        notes.append(f"{counted(cut_short, 'run')} hit the cap on steps before a peak.")

    best, steps = _best_run(decision, peaks)
    found: dict[str, Json] = {"steps": steps, "start": start, "runs": runs, "peaks": 1}
    if start != "uniform":
        verdict = f"The climb from {start} reached a peak in {counted(steps, 'step')}."
        return Plan(decision, best, found, [verdict, _ADVICE])

    distinct = distinct_peaks(problem, peaks)
    n_peaks = len(distinct.counts)
    n_strict = int(distinct.strict.sum())
    heights = np.asarray(peaks.performance, np.float64)
    on_random_starts = (
        f"{counted(runs, 'random start')} found {counted(n_peaks, 'distinct peak')} "
        f"({n_strict:,} strict), from {heights.min():.6f} to {heights.max():.6f} "
        f"with median {np.median(heights):.6f}. The best run took {counted(steps, 'step')}."
    )

    from_zero, zero_steps = _best_run(decision, ensemble(key, problem, 1, start="zero"))
    on_zero = (
        f"The climb from zero reached {from_zero.performance:.6f} in {counted(zero_steps, 'step')}"
    )
    if from_zero.performance > best.performance + 1e-6:
        on_zero += ", higher than any of them: --start zero makes it the plan"

    found["peaks"] = n_peaks
    found["strict_peaks"] = n_strict
    found["from_zero"] = outcome_record(decision.table, from_zero) | {"steps": zero_steps}
    verdict = [on_random_starts, f"{on_zero}.", _ADVICE]
    return Plan(decision, best, found, verdict, from_zero=from_zero)


def _best_run(decision: Decision, peaks: Peak) -> tuple[Outcome, int]:
    """Find the highest of some peaks, and the number of steps that led to it."""
    heights = np.asarray(peaks.performance)
    run = heights.argmax()
    outcome = decision.outcome(np.asarray(peaks.allocation)[run], heights[run])
    return outcome, int(np.asarray(peaks.steps)[run])


def _feasible_today(decision: Decision) -> Allocation:
    """Give today's allocation, which must be one that a climb can start from."""
    table = decision.table
    today = decision.today
    if table.today is None:
        raise InputError("--start today needs today's allocation: add --today FILE or COLUMN.")
    outside = np.flatnonzero((today < decision.host.lowest) | (today > decision.host.possible))
    if outside.size:
        policy = outside[0]
        raise InputError(
            f"--today gives {quoted(table.policies[policy])} {today[policy]} units, outside its "
            "--lowest and --highest, so no climb can start there. Correct one of them."
        )
    budget = np.array(decision.budget)
    require_within_budget("--today", today, table.costs, budget, table.resources)
    return today
