"""The time that a search has left, and how it is stopped early."""

import atexit
import concurrent.futures
import dataclasses
import math
import numbers
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from .._errors import InputError

Result = TypeVar("Result")
_THREAD_NAME = "nklandscape search"
_GRACE = 0.3  # seconds that work is given to end by itself once its time is up


@dataclasses.dataclass
class Progress:
    """What the clocks of one command share with the terminal.

    Attributes:
        task: The question that is being worked on.
        detail: How far that has come.
        interrupted: Once set, every clock has run out.
    """

    task: str = ""
    detail: str = ""
    interrupted: bool = False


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
            concurrent.futures.wait([future], 0.05)
        return future.result() if concurrent.futures.wait([future], _GRACE).done else None


def abandoned_work() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]


@atexit.register
def _wait_for_abandoned_work() -> None:
    """Compiled code that calls back into Python while it shuts down would crash the process."""
    for thread in abandoned_work():
        thread.join()
