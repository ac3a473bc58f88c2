"""What `climb` and `optimize` do before and after their search."""

import dataclasses
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..._errors import InputError, seed_number, whole_number
from ...optimum._clock import Clock, Progress
from ...plans import _studies
from ...plans._optimize import Search
from ...plans._plan import Noise, Plan
from ...plans._read import allocation_in
from ...plans._record import record
from ...plans._sheets import PARTS
from ...plans._write import check_destination, plan_paths, write_plan
from ...tables._table import Table
from ...tables.cells._text import printable
from .. import _shared
from ..tables._reading import input_files, read_with_notes
from ._progress import INTERRUPTED, watched
from ._report import report

_NOISE_OPTIONS = ("score_noise", "weight_noise", "trials")


def is_given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is ParameterSource.COMMANDLINE


class PlanRequest:
    """The table to read, and all that is to be handed back about its plan."""

    def __init__(
        self,
        *,
        path: str,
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
        self.path, self.reading, self.as_json = path, reading, as_json
        self.out, self.plot = (None if p is None else Path(p).expanduser() for p in (out, plot))
        robustness |= any(map(is_given, _NOISE_OPTIONS))
        studies = {"schedule": schedule, "curve": curve, "robustness": robustness}
        self.studies = [name for name, asked in studies.items() if asked]
        for flag, size in (("--score-noise", score_noise), ("--weight-noise", weight_noise)):
            if not 0 <= size <= 10:
                raise InputError(f"{flag} must be from 0 to 10; got {size}.")
        trials = whole_number("--trials", trials, 1, 100_000)
        self.noise = Noise(score_noise, weight_noise, trials, seed_number(seed))
        self.clock = Clock(math.inf, Progress(logged=True))

    def read(self, parts: Iterable[str] = (), inputs: Iterable[str] = ()) -> Table:
        """Refuse any output that cannot be written, and then read the table.

        `parts` and `inputs` are what the command adds to the plan's sheets and to the files read.
        """
        paths = []
        if self.out is not None:
            paths += plan_paths(self.out, {*self.studies, *parts}.intersection(PARTS))
        if self.plot is not None:
            _shared.draw_off_screen(self.plot)
            paths.append(self.plot)
        for path in paths:
            check_destination(path, [*input_files(self.path, self.reading), *inputs])
        reading, today = self.reading, Path(os.path.expanduser(self.reading["today"] or ""))
        if today.suffix.lower() == ".json" and today.is_file():
            reading = reading | {"today": allocation_in(today)}
        return read_with_notes(self.path, reading)

    def deliver(self, plan: Plan, search: Search | None = None) -> None:
        """Make the studies, print the plan, and write and draw it if that was asked for."""
        progress, drawn = self.clock.progress, self.plot is not None
        with watched(progress):
            whole = _studies.with_studies(plan, self.studies, drawn, self.noise, self.clock, search)
        plan = _studies.only(whole, self.studies)
        if progress.interrupted:
            stopped = "Stopped by Ctrl-C: this is what had been found by then."
            plan = dataclasses.replace(plan, caveats=plan.caveats | {"interrupted": stopped})

        # Files come first, so that a pipe that closes early does not lose them.
        written = write_plan(plan, self.out) if self.out else []
        if self.plot and not progress.interrupted:
            from ...plots._plan import save_page

            for line in save_page(whole, self.plot):
                _shared.note(line)
            written.append(self.plot)
        if self.as_json:
            _shared.print_json(record(plan))
        else:
            click.echo(report(plan))
        if written:
            _shared.note(printable(f"Wrote {', '.join(map(str, written))}."))
        if progress.interrupted:
            _shared.note("Stopped." + " No picture was drawn." * drawn)
            click.get_current_context().exit(INTERRUPTED)
