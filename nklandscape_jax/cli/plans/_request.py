"""What `climb` and `optimize` do around their search: read, watch for Ctrl-C, and deliver."""

import atexit
import contextlib
import math
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import click
from click.core import ParameterSource

from ..._arrays import checked_number
from ..._errors import InputError, seed_number, whole_number
from ...model._assumptions import RANGES
from ...optimum._clock import Clock, Progress, abandoned_work
from ...plans._files import PARTS, allocation_in, check_destination, plan_paths, write_plan
from ...plans._optimize import Search
from ...plans._plan import Noise, Plan
from ...plans._record import record
from ...plans._studies import with_studies, without_unasked
from ...tables._table import Table
from ...tables.cells._text import printable
from .. import _shared
from ..tables._options import input_files, read_with_notes
from ._report import report

_NOISE_OPTIONS = ("score_noise", "weight_noise", "trials")  # any of them implies --robustness
_INTERRUPTED = 130  # the exit status that shells give to Ctrl-C


def is_given(option: str) -> bool:
    """Whether the user typed this option, and did not leave it at its default."""
    return click.get_current_context().get_parameter_source(option) is ParameterSource.COMMANDLINE


def has_floors(table: Table) -> bool:
    """Whether floors were read with the table, as the plain layout's are with no flag."""
    return table.floors is not None or table.at_least is not None


class PlanRequest:
    """The table to read, and all that is to be handed back about its plan.

    The arguments are the command's options. Those that are not named go to the table's reader.

    Attributes:
        assumptions: The dilution and the aversion, if they were given.
        studies: The names of those that were asked for.
        noise: How to draw the noisy copies of the table.
        clock: The command's own. It has no deadline, and Ctrl-C stops it.
    """

    def __init__(
        self,
        *,
        path: str,
        dilution: float | None,
        aversion: float | None,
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
        self.path = path
        self.reading = reading
        self.assumptions = _shared.stated({"dilution": dilution, "aversion": aversion})
        for name, value in self.assumptions.items():
            checked_number(f"--{name}", value, RANGES[name])
        self.as_json = as_json
        self.out = None if out is None else Path(out).expanduser()
        self.plot = None if plot is None else Path(plot).expanduser()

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
        """Read the table, and refuse any output that cannot be written.

        Args:
            parts: The sheets that the command adds to the plan, besides the studies.
            inputs: Further files that it reads, which no output may replace.
        """
        parts = {*self.studies, *parts}
        inputs = [*input_files(self.path, self.reading), *inputs]
        self._check_outputs(parts, inputs)

        reading = dict(self.reading)
        today = Path(os.path.expanduser(reading["today"] or ""))
        if today.suffix.lower() == ".json" and today.is_file():
            reading["today"] = allocation_in(today)
        table = read_with_notes(self.path, reading)

        # The table may bring further parts with it.
        if table.knock_on is not None:
            parts |= {"targets", "knock_on"}
        if self.assumptions or table.status_quo is not None:
            parts.add("targets")
        if has_floors(table):
            parts.add("floors")
        self._check_outputs(parts, inputs)
        return table

    def _check_outputs(self, parts: set[str], inputs: list[str]) -> None:
        paths = []
        if self.out is not None:
            paths += plan_paths(self.out, parts.intersection(PARTS))
        if self.plot is not None:
            _shared.draw_off_screen(self.plot)
            paths.append(self.plot)
        for path in paths:
            check_destination(path, inputs)

    def deliver(self, plan: Plan, search: Search | None = None) -> None:
        """Make the studies, print the plan, and write and draw it if that was asked for."""
        progress = self.clock.progress
        drawn = self.plot is not None
        with watched(progress):
            for_page = with_studies(plan, self.studies, drawn, self.noise, self.clock, search)
        plan = without_unasked(for_page, self.studies)
        if progress.interrupted:
            caveat = "Stopped by Ctrl-C: this is what had been found by then."
            plan = plan.with_caveat("interrupted", caveat)

        # Files come first, so that a pipe that closes early does not lose them.
        written = []
        if self.out:
            written += write_plan(plan, self.out)
        if self.plot and not progress.interrupted:
            from ...plots._plan import save_page

            for line in save_page(for_page, self.plot):
                _shared.note(line)
            written.append(self.plot)

        if self.as_json:
            _shared.print_json(record(plan))
        else:
            click.echo(report(plan))
        if written:
            _shared.note(printable(f"Wrote {', '.join(map(str, written))}."))
        if progress.interrupted:
            _shared.note("Stopped. No picture was drawn." if drawn else "Stopped.")
            click.get_current_context().exit(_INTERRUPTED)


@contextlib.contextmanager
def watched(progress: Progress) -> Iterator[None]:
    """Show progress on standard error. The first Ctrl-C stops every clock, a second the command."""
    # Only the main thread may set a handler, and one that a caller has set must stay.
    in_main_thread = threading.current_thread() is threading.main_thread()
    may_handle = in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def interrupt(number: int, frame: FrameType | None) -> None:
        progress.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        atexit.register(_leave_at_once)

    if may_handle:
        signal.signal(signal.SIGINT, interrupt)
    try:
        with progress:
            yield
    finally:
        if may_handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave_at_once() -> None:
    """Exit without waiting for HiGHS or XLA, which can take many seconds to notice a stop."""
    if abandoned_work():
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        os._exit(_INTERRUPTED)
