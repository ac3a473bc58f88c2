"""Who computes the chunks: this machine's threads, or the workers of a Dask cluster."""

from typing import NamedTuple, Protocol

from .._chunks import Chunk, Job, Results
from .._devices import Capacity


class Worker(NamedTuple):
    name: str
    capacity: Capacity
    draws: str  # as `device_draws` gives it


class Task(Protocol):
    def done(self) -> bool: ...
    def result(self) -> Results: ...
    def cancel(self) -> object: ...


class Pool(Protocol):
    def workers(self) -> list[Worker]:
        """Those at work now; if there is none, it waits for one."""
        ...

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task: ...

    def results(self, worker: Worker, task: Task) -> Results | None:
        """Wait for a task. None if its worker is lost first."""
        ...
