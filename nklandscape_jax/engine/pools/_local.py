"""This machine as a pool of one worker."""

import concurrent.futures
import contextlib
from collections.abc import Iterator

from ..._jax._platform import require_no_fork
from .._chunks import Chunk, Job, Results, compute
from .._devices import local_devices
from .._stream import device_draws
from . import Pool, Task, Worker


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
