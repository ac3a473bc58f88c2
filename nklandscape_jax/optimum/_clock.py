"""The time that a search has left, how it shows its progress, and how it is stopped early."""

import atexit
import concurrent.futures
import math
import numbers
import shutil
import sys
import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import TypeVar

from .._errors import InputError
from .._machine import stderr_is_live

Result = TypeVar("Result")
_THREAD_NAME = "nklandscape search"
_GRACE = 0.3  # seconds that work is given to end by itself once its time is up


class Progress:
    """What the clocks of one call or command share with its user.

    Inside `with`, work that takes over a few seconds says how far it has come on standard error:
    on one line that is kept up to date in a terminal or a notebook, and otherwise on a new line
    every five seconds if `logged`.

    Attributes:
        task: The question that is being worked on. Nothing is shown while it is empty.
        detail: How far that has come.
        interrupted: Once set, every clock has run out.
    """

    def __init__(self, task: str = "", logged: bool = False) -> None:
        self.task, self.detail, self.interrupted = task, "", False
        self._logged, self._live, self._line = logged, False, ""
        self._began, self._due = time.monotonic(), math.inf

    def __enter__(self) -> "Progress":
        self._live = stderr_is_live()
        self._due = time.monotonic() + (2 if self._live else 5 if self._logged else math.inf)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._live and self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", file=sys.stderr, flush=True)
        self._due, self._line = math.inf, ""

    def show(self) -> None:
        if (now := time.monotonic()) < self._due or not self.task:
            return
        self._due = now + (0.5 if self._live else 5)
        line = f"{self.task}{': ' * bool(self.detail)}{self.detail} ({now - self._began:.0f} s)"
        self._line = line.ljust(len(self._line))[: shutil.get_terminal_size().columns - 1]
        print(f"\r{self._line}" if self._live else f"{line}\n", end="", file=sys.stderr, flush=True)


class Clock:
    """A deadline, which can be divided among the parts of a search."""

    def __init__(self, seconds: float, progress: Progress | None = None) -> None:
        if not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
            raise InputError(f"time_limit must be 0 or more seconds; got {seconds}.")
        self.progress = progress or Progress()
        self._deadline = time.monotonic() + float(seconds)

    @property
    def left(self) -> float:
        return 0.0 if self.progress.interrupted else max(self._deadline - time.monotonic(), 0.0)

    def within(self, seconds: float) -> "Clock":
        return Clock(min(seconds, self.left), self.progress)

    def share(self, fraction: float) -> "Clock":
        return self.within(fraction * self.left)

    def afresh(self, seconds: float = math.inf) -> "Clock":
        """A clock with time of its own, which an interrupt still stops."""
        return Clock(seconds, self.progress)

    def wait_for(self, work: Callable[[], Result]) -> Result | None:
        """The result of `work`, or None if time runs out first.

        Python acts on Ctrl-C only between its own instructions, so compiled code runs in another
        thread while this one waits. Work that is given up on is left to end by itself.
        """
        future: concurrent.futures.Future[Result] = concurrent.futures.Future()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
        while self.left and not future.done():
            self.progress.show()
            concurrent.futures.wait([future], 0.05)
        return future.result() if concurrent.futures.wait([future], _GRACE).done else None


def abandoned_work() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]


@atexit.register
def _wait_for_abandoned_work() -> None:
    """Compiled code that calls back into Python while it shuts down would crash the process."""
    for thread in abandoned_work():
        thread.join()
