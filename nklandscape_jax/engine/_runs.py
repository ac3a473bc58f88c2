"""All the runs of an experiment: cut into chunks, handed to workers, and yielded in order."""

import collections
import contextlib
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from tqdm import tqdm

from .._errors import InputError
from .._machine import stderr_is_live
from ._backlog import Backlog
from ._chunks import Chunk, Job, Results
from ._experiment import Experiment
from ._stream import random_stream
from .pools import Pool, Task, Worker
from .pools._cluster import ClientLike, cluster_pool
from .pools._local import local_pool

MAX_RUNS = 2**31 - 1
_AHEAD = 3  # chunks in hand for each thread, which keeps it busy and bounds the memory
_MOST_LOSSES = 8  # of workers, to one chunk


class Block(NamedTuple):
    """`counts[k]` runs of cell `cells[k]`, from number `first[k]`."""

    cells: Int[np.ndarray, " K"]
    first: Int[np.ndarray, " K"]
    counts: Int[np.ndarray, " K"]
    results: Results  # one row a run, cell after cell
    draws: str  # how the device that computed them draws


class _Sent(NamedTuple):
    cells: Int[np.ndarray, " K"]
    job: Job
    chunk: Chunk
    worker: Worker
    task: Task


def compute_runs(
    experiment: Experiment,
    first: Int[np.ndarray, " C"],
    last: int | Int[np.ndarray, " C"],
    client: "ClientLike | None" = None,
    progress: bool = True,
) -> Generator[Block]:
    """Compute the runs of each cell c from `first[c]` up to `last`, excluded.

    Each cell's runs come in order. Cells come in any order, and few are part-done at a time.
    """
    last = np.broadcast_to(last, first.shape).astype(np.int64)
    backlogs = [Backlog(experiment, group, first, last) for group in experiment.groups]
    backlogs = collections.deque(backlog for backlog in backlogs if backlog.runs)
    if not backlogs:
        return
    total, sent = sum(backlog.runs for backlog in backlogs), collections.deque[_Sent]()
    workers = local_pool() if client is None else cluster_pool(client)
    with workers as pool, progress_bar(total, progress) as bar, _cancelling(sent):
        while backlogs or sent:
            while backlogs and not (sent and sent[0].task.done()) and (free := _free(pool, sent)):
                backlog = backlogs.popleft()  # programs take turns, and so compile side by side
                cells, chunk = _cut(backlog, *free)
                task = pool.submit(free[0], backlog.job, chunk)
                sent.append(_Sent(cells, backlog.job, chunk, free[0], task))
                backlogs.extend([backlog] if backlog.runs else [])
            block = _finished(pool, sent)
            bar.update(int(block.counts.sum()))
            yield block


def stream_of(client: "ClientLike | None") -> str:
    """The `random_stream` of those who will compute. A driver starts no back end to find it."""
    if client is None:
        return random_stream()
    with cluster_pool(client) as pool:
        pool.workers()
        return pool.stream


def _free(pool: Pool, sent: collections.deque[_Sent]) -> tuple[Worker, int] | None:
    """The least busy worker, if it has room, and the number of threads in the pool."""
    workers, busy = pool.workers(), collections.Counter(s.worker for s in sent)
    worker = min(workers, key=lambda worker: busy[worker] / worker.capacity.threads)
    threads = sum(worker.capacity.threads for worker in workers)
    return (worker, threads) if busy[worker] < _AHEAD * worker.capacity.threads else None


def _cut(backlog: Backlog, worker: Worker, threads: int) -> tuple[np.ndarray, Chunk]:
    capacity = worker.capacity
    width = backlog.job.on(capacity)[1]
    size = width * capacity.devices
    if capacity.platform == "cpu":  # it pays only for the lanes in use, so threads get equal shares
        rounds = -(-backlog.at_first // (size * threads))
        size = -(-backlog.at_first // (rounds * threads))
    return backlog.take(size, capacity.slots(width) * capacity.devices)


def _finished(pool: Pool, sent: collections.deque[_Sent]) -> Block:
    """The oldest chunk's results. If its worker is lost, another gets it."""
    for _ in range(_MOST_LOSSES):
        cells, _, chunk, worker, task = sent[0]
        if (results := pool.results(worker, task)) is not None:
            sent.popleft()
            return Block(cells, chunk.first, chunk.counts, results, worker.draws)
        workers = pool.workers()
        for i in range(len(sent)):
            if i == 0 or sent[i].worker not in workers:
                sent[i].task.cancel()
                other = workers[i % len(workers)]
                sent[i] = sent[i]._replace(worker=other, task=pool.submit(other, *sent[i][1:3]))
    raise InputError(
        f"{_MOST_LOSSES} workers in turn died on the same runs. Look in their logs: they may need "
        "more memory."
    )


@contextlib.contextmanager
def _cancelling(sent: collections.deque[_Sent]) -> Iterator[None]:
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # as where the scheduler is gone
            for unfinished in sent:
                unfinished.task.cancel()


def progress_bar(total: int, shown: bool) -> tqdm:
    """On standard error, and only once the work has taken a few seconds."""
    live = stderr_is_live()
    return tqdm(
        total=total,
        unit=" runs",
        delay=2 if live else 5,
        mininterval=0.2 if live else 5,
        disable=not shown or total == 1,
    )
