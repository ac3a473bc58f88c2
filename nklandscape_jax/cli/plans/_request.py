"""What `climb` and `optimize` do before and after their search."""

from pathlib import Path
from typing import Any

import click
import jax
import numpy as np
from click.core import ParameterSource
from jaxtyping import Int

from ..._errors import InputError, seed_number, whole_number
from ...analysis._budget_curve import budget_curve, tightened
from ...analysis._robustness import robustness
from ...analysis._schedule import schedule
from ...model._validation import require_within_budget
from ...plans._plan import Outcome, Plan, outcome
from ...plans._write import check_destination, plan_paths, write_plan
from ...tables.cells._text import printable, quoted
from .. import _shared
from ..tables._reading import input_files, read_with_notes
from ._report import report

_NOISE_OPTIONS = ("score_noise", "weight_noise", "trials")


class PlanRequest:
    """A table that is read and checked, with all that was asked for about its plan."""

    def __init__(
        self,
        *,
        path: str,
        budget: Any,
        levels: int,
        eta: float,
        schedule: bool,
        curve: bool,
        robustness: bool,
        score_noise: float,
        weight_noise: float,
        trials: int,
        seed: int,
        out: str | None,
        plot: str | None,
        as_json: bool,
        **reading: Any,
    ) -> None:
        self.out, self.plot = (None if p is None else Path(p).expanduser() for p in (out, plot))
        source = click.get_current_context().get_parameter_source
        robustness |= any(source(name) is ParameterSource.COMMANDLINE for name in _NOISE_OPTIONS)
        self.parts = {"schedule": schedule, "curve": curve, "robustness": robustness}
        self.as_json, self.settings = as_json, {"levels": levels, "eta": eta}
        self.key = jax.random.key(np.uint32(seed_number(seed)))
        self.noise = {"score_noise": score_noise, "weight_noise": weight_noise}
        for name, noise in self.noise.items():
            if not 0 <= noise <= 10:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} must be from 0 to 10; got {noise}.")
        self.noise |= {"trials": whole_number("--trials", trials, 1, 100_000), "seed": seed}
        self._check_outputs(input_files(path, reading))

        self.table = read_with_notes(path, reading)
        self.problem = self.table.problem(budget, levels=levels, eta=eta)
        self.budget = (
            np.atleast_1d(self.problem.budget).tolist() if self.table.resources else [budget]
        )

    def _check_outputs(self, inputs: list[str]) -> None:
        paths = []
        if self.out is not None:
            paths += plan_paths(self.out, [p for p in ("schedule", "curve") if self.parts[p]])
        if self.plot is not None:
            _shared.draw_off_screen(self.plot)
            paths.append(self.plot)
        for path in paths:
            check_destination(path, inputs)

    def outcome(self, allocation: Any, performance: Any = None) -> Outcome:
        return outcome(self.table, self.problem, allocation, performance)

    def feasible_today(self) -> Int[np.ndarray, " N"]:
        """Today's allocation as the start of a climb."""
        table = self.table
        if table.today is None:
            raise InputError("--start today needs today's allocation: add --today FILE or COLUMN.")
        lowest = 0 if table.lowest is None else table.lowest
        highest = np.inf if table.highest is None else table.highest
        for i in np.flatnonzero((table.today < lowest) | (table.today > highest))[:1]:
            raise InputError(
                f"--today gives {quoted(table.policies[i])} {table.today[i]:g} units, outside its "
                "--lowest and --highest, so no climb can start there. Correct one of them."
            )
        require_within_budget("--today", table.today, table.costs, self.budget, table.resources)
        return table.today.astype(np.int32)

    def deliver(
        self,
        after: Outcome,
        found: dict[str, Any],
        verdict: list[str],
        from_zero: Outcome | None = None,
    ) -> None:
        """Print the plan, and write and draw it if that was asked for."""
        table = self.table
        before = self.outcome(np.zeros(len(table.policies)) if table.today is None else table.today)
        drawn = {"curve": True, "robustness": True} if self.plot else {}
        studies = self._studies(before, after, self.parts | drawn)
        if "curves" in studies and "upper_bound" in found:
            proof = after.allocation, after.performance, found["upper_bound"]
            pairs = zip(studies["curves"], self.budget, strict=False)
            studies["curves"] = tuple(tightened(*pair, *proof) for pair in pairs)
        basics = table, self.budget, self.settings, before, after, found, verdict
        # The page needs the curve and the robustness; the other reports hold them only on request.
        asked = {"schedule": "schedule", "curves": "curve", "robustness": "robustness"}
        asked = {field: studies[field] for field, part in asked.items() if self.parts[part]}
        plan = Plan(*basics, **asked, noise=self.noise)

        # Files come first, so that a pipe that closes early does not lose them.
        written = write_plan(plan, self.out) if self.out else []
        if self.plot:
            from ...plots._plan import save_page

            for line in save_page(Plan(*basics, **studies, noise=self.noise), self.plot):
                _shared.note(line)
            written.append(self.plot)
        if self.as_json:
            _shared.print_json(plan.record())
        else:
            click.echo(report(plan, from_zero))
        if written:
            _shared.note(printable(f"Wrote {', '.join(map(str, written))}."))

    def _studies(self, before: Outcome, after: Outcome, parts: dict[str, bool]) -> dict[str, Any]:
        studies: dict[str, Any] = {}
        if parts["schedule"]:
            studies["schedule"] = schedule(self.problem, before.allocation, after.allocation)
        if parts["curve"]:
            count = len(self.budget) if self.parts["curve"] else 1  # the page shows the first
            studies["curves"] = tuple(budget_curve(self.problem, resource=r) for r in range(count))
        if parts["robustness"]:
            studies["robustness"] = robustness(
                self.key,
                self.problem,
                after.allocation,
                score_noise=self.noise["score_noise"],
                weight_noise=self.noise["weight_noise"],
                runs=int(self.noise["trials"]),
            )
        return studies
