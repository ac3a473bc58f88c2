"""Saying how long work is going, and letting Ctrl-C end it with what it has."""

import atexit
import contextlib
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType

from ...optimum._clock import Progress, abandoned_work

INTERRUPTED = 130  # the exit status that shells give to Ctrl-C


@contextlib.contextmanager
def watched(progress: Progress) -> Iterator[None]:
    """Show progress on standard error. The first Ctrl-C stops every clock, a second the command."""
    done = threading.Event()
    reporter = threading.Thread(target=_report, args=(progress, done), daemon=True)
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def interrupt(number: int, frame: FrameType | None) -> None:
        progress.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        atexit.register(_leave_at_once)

    if ours:
        signal.signal(signal.SIGINT, interrupt)
    reporter.start()
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        done.set()
        reporter.join()


def _report(progress: Progress, done: threading.Event) -> None:
    """A terminal gets one line that is kept up to date, and a log a line every five seconds."""
    began, live, shown = time.monotonic(), sys.stderr.isatty(), ""
    pause = 2.0 if live else 5.0
    while not done.wait(pause):
        if not (what := ": ".join(filter(None, (progress.task, progress.detail)))):
            continue
        line = f"{what} ({time.monotonic() - began:.0f} s; Ctrl-C keeps what is found)"
        if live:
            pause, shown = 0.5, line.ljust(len(shown))[: shutil.get_terminal_size().columns - 1]
        print(f"\r{shown}" if live else f"{line}\n", end="", file=sys.stderr, flush=True)
    if shown:
        print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr, flush=True)


def _leave_at_once() -> None:
    """Do not wait for HiGHS or XLA, which can take many seconds to notice that they may stop."""
    if abandoned_work():
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        os._exit(INTERRUPTED)
