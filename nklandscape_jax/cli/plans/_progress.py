"""Saying how long work is going, and letting Ctrl-C end it with what it has."""

import atexit
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType

from ...optimum._clock import Progress, abandoned_work

INTERRUPTED = 130  # the exit status that shells give to Ctrl-C


@contextlib.contextmanager
def watched(progress: Progress) -> Iterator[None]:
    """Show progress on standard error. The first Ctrl-C stops every clock, a second the command."""
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def interrupt(number: int, frame: FrameType | None) -> None:
        progress.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        atexit.register(_leave_at_once)

    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        with progress:
            yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave_at_once() -> None:
    """Do not wait for HiGHS or XLA, which can take many seconds to notice that they may stop."""
    if abandoned_work():
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        os._exit(INTERRUPTED)
