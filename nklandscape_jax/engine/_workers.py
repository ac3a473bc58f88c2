"""Who computes the chunks: this machine's threads, or in `_cluster` the workers of Dask."""

import concurrent.futures
import contextlib
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from .._jax._platform import require_no_fork
from ._chunks import Chunk, Job, Results, compute
from ._devices import Capacity, local_devices
from ._stream import device_draws


class Worker(NamedTuple):
    name: str
    capacity: Capacity
    draws: str  # as `device_draws` gives it


class Task(Protocol):
    def done(self) -> bool: ...
    def result(self, timeout: float | None = None) -> Results: ...
    def cancel(self) -> object: ...


class Pool(Protocol):
    def workers(self) -> list[Worker]:
        """Those at work now; if there is none, it waits for one."""
        ...

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task: ...

    def results(self, worker: Worker, task: Task) -> Results | None:
        """Wait for a task. None if its worker is lost first."""
        ...


class _LocalPool:
    """On a CPU a thread for each core, since XLA runs so small a loop on one."""

    def __init__(self) -> None:
        self._devices = local_devices()
        self._worker = Worker(
            "local", self._devices.capacity, device_draws(self._devices.members[0])
        )
        self.threads = concurrent.futures.ThreadPoolExecutor(
            self._worker.capacity.threads, thread_name_prefix="nklandscape"
        )

    def workers(self) -> list[Worker]:
        return [self._worker]

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task:
        return self.threads.submit(compute, job, chunk, self._devices)

    def results(self, worker: Worker, task: Task) -> Results:
        return task.result()


@contextlib.contextmanager
def local_pool() -> Iterator[Pool]:
    require_no_fork()
    pool = _LocalPool()
    try:
        yield pool
    finally:
        pool.threads.shutdown(cancel_futures=True)
