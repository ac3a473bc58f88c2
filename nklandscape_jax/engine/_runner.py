"""The one runner: it cuts an experiment's runs into chunks, hands them out, and yields them."""

import collections
import contextlib
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from tqdm import tqdm

from .._errors import InputError
from .._machine import stderr_is_live
from ..backends._interface import backends
from ._chunks import Chunk, Job, Results
from ._experiment import Experiment, Group
from ._workers import ClientLike, Pool, Task, Worker, pool_of

MAX_RUNS = 2**31 - 1
_CHUNKS_PER_THREAD = 3  # in hand at a time, which keeps a thread busy and bounds the memory
_MOST_LOSSES = 8  # of workers, to one chunk
_CELLS_IN_STEP = 32  # so many advance together, so that they can share their draws


class Block(NamedTuple):
    """Finished runs: `counts[k]` runs of cell `cells[k]`, from number `first[k]`."""

    cells: Int[np.ndarray, " K"]
    first: Int[np.ndarray, " K"]
    counts: Int[np.ndarray, " K"]
    results: Results  # one row a run, cell after cell
    draws: str  # how the device that computed them draws


class Rounds(NamedTuple):
    """Work whose end is not known at first, since it depends on the results.

    Attributes:
        last: Called whenever all that was asked for has been yielded. It gives each cell's new
            `last`, and the work ends if none has risen.
        likely_runs: A guess at the runs in a cell, for which the calls are sized.
    """

    last: Callable[[], Int[np.ndarray, " C"]]
    likely_runs: int


class _Sent(NamedTuple):
    """A chunk that a worker has in hand."""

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
    rounds: Rounds | None = None,
) -> Generator[Block]:
    """Compute the runs of each cell c from `first[c]` up to `last`, excluded.

    Each cell's runs come in order. Cells come in any order, and few are part-done at a time.

    Args:
        experiment: The experiment.
        first: Each cell's first run.
        last: The run after the last, for all cells or for each.
        client: A Dask client or a scheduler's address; by default this machine does the work.
        progress: Whether long work shows a bar on standard error.
        rounds: What follows `last`, if anything. The same workers and programs go on with it.
    """
    last = np.broadcast_to(last, first.shape).astype(np.int64)
    # Calls are sized for all the runs, finished or not, so that resuming compiles nothing new.
    in_all = last if rounds is None else np.full_like(last, rounds.likely_runs)
    programs = [Backlog(experiment, group, in_all) for group in experiment.groups]
    backlogs = _filled(programs, first, last)
    if not backlogs:
        return
    total = sum(backlog.runs for backlog in backlogs)
    sent = collections.deque[_Sent]()
    with pool_of(client) as pool, _progress_bar(total, progress) as bar, _cancelling(sent):
        while backlogs or sent:
            _hand_out(pool, backlogs, sent)
            block = _oldest_finished(pool, sent)
            bar.update(int(block.counts.sum()))
            yield block
            if rounds is not None and not backlogs and not sent:
                first = np.maximum(first, last)
                last = rounds.last()
                backlogs = _filled(programs, first, last)
                bar.total += sum(backlog.runs for backlog in backlogs)


def _filled(
    backlogs: list["Backlog"], first: Int[np.ndarray, " C"], last: Int[np.ndarray, " C"]
) -> collections.deque["Backlog"]:
    """Give each backlog its cells' runs from `first` up to `last`, and list those that have any."""
    for backlog in backlogs:
        backlog.fill(first, last)
    return collections.deque(backlog for backlog in backlogs if backlog.runs)


def _hand_out(
    pool: Pool, backlogs: collections.deque["Backlog"], sent: collections.deque[_Sent]
) -> None:
    """Send chunks to the least busy workers, until all are busy or the oldest chunk is back."""
    while backlogs and not (sent and sent[0].task.done()):
        workers = pool.workers()
        in_hand = collections.Counter(chunk.worker for chunk in sent)
        worker = min(workers, key=lambda worker: in_hand[worker] / worker.capacity.threads)
        if in_hand[worker] >= _CHUNKS_PER_THREAD * worker.capacity.threads:
            return
        backlog = backlogs.popleft()  # programs take turns, and so compile side by side
        cells, chunk = backlog.cut_for(worker, sum(each.capacity.threads for each in workers))
        sent.append(
            _Sent(cells, backlog.job, chunk, worker, pool.submit(worker, backlog.job, chunk))
        )
        if backlog.runs:
            backlogs.append(backlog)


def _oldest_finished(pool: Pool, sent: collections.deque[_Sent]) -> Block:
    """Wait for the oldest chunk. If its worker is lost, others get what that worker had in hand."""
    for _ in range(_MOST_LOSSES):
        oldest = sent[0]
        draws = pool.draws(oldest.worker)
        results = pool.results(oldest.worker, oldest.task)
        if results is not None:
            sent.popleft()
            chunk = oldest.chunk
            return Block(oldest.cells, chunk.first, chunk.counts, results, draws)
        workers = pool.workers()
        for place, lost in enumerate(list(sent)):
            if lost is oldest or lost.worker not in workers:
                lost.task.cancel()
                other = workers[place % len(workers)]
                task = pool.submit(other, lost.job, lost.chunk)
                sent[place] = lost._replace(worker=other, task=task)
    raise InputError(
        f"{_MOST_LOSSES} workers in turn died on the same runs. Look in their logs: they may need "
        "more memory."
    )


@contextlib.contextmanager
def _cancelling(sent: collections.deque[_Sent]) -> Iterator[None]:
    """Cancel whatever is still in hand when the runner is stopped."""
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # as where the scheduler is gone
            for unfinished in sent:
                unfinished.task.cancel()


def _progress_bar(total: int, is_shown: bool) -> tqdm:
    """A bar on standard error, which appears only once the work has taken a few seconds."""
    is_live = stderr_is_live()
    return tqdm(
        total=total,
        unit=" runs",
        delay=2 if is_live else 5,
        mininterval=0.2 if is_live else 5,
        disable=not is_shown or total == 1,
    )


class Backlog:
    """The runs of one program that have not been handed out yet. It begins empty.

    Args:
        experiment: The experiment.
        group: The program, and its cells.
        in_all: The runs in each cell for which the program's calls are sized.

    Attributes:
        job: The program's job.
        runs: How many runs are left.
    """

    def __init__(self, experiment: Experiment, group: Group, in_all: Int[np.ndarray, " C"]) -> None:
        for own in group.job.own_functions:
            own.require_whole_arrays()
        self._experiment = experiment
        self._all_cells = _sharers_together(experiment, group.cells)
        self.job = group.job._replace(runs=int(in_all[group.cells].sum()))
        self.runs = 0

    def fill(self, first: Int[np.ndarray, " C"], last: Int[np.ndarray, " C"]) -> None:
        """Make it the runs of its cells from `first` up to `last`."""
        self._last = last
        self._cells = self._all_cells[first[self._all_cells] < last[self._all_cells]]
        self._next_run = first[self._cells].astype(np.int64)
        self.runs = int((last[self._cells] - self._next_run).sum())
        self._runs_at_first = self.runs

    def cut_for(self, worker: Worker, threads: int) -> tuple[Int[np.ndarray, " K"], Chunk]:
        """Take a chunk that suits a worker's devices, in a pool with so many threads in all."""
        capacity = worker.capacity
        plan = self.job.plan(capacity)
        lanes = plan.lanes * capacity.devices
        size = backends()[capacity.backend].chunk_size(lanes, self._runs_at_first, threads)
        if self.runs <= min(lanes, 1.25 * size):  # a scrap would keep the other threads waiting
            size = self.runs
        slots = plan.slots * capacity.devices
        # Where each thread gets only one chunk, they end together only if all get the same cells.
        is_brief = self._runs_at_first <= lanes * threads
        return self.take(size, slots, in_step=slots if is_brief else _CELLS_IN_STEP)

    def take(
        self, size: int, slots: int, in_step: int = _CELLS_IN_STEP
    ) -> tuple[Int[np.ndarray, " K"], Chunk]:
        """Take up to `size` runs of up to `slots` cells, and say which cells those are.

        They are all the runs of as many cells as fit. If fewer than `in_step` would, they are an
        equal part of each of that many.
        """
        left = self._last[self._cells[:slots]] - self._next_run[:slots]
        whole_cells = int(np.searchsorted(np.cumsum(left), size, "right"))
        n_cells = max(whole_cells, min(in_step, size, len(left)))
        left = left[:n_cells]
        counts = left if n_cells == whole_cells else np.minimum(left, size // n_cells)
        cells = self._cells[:n_cells].copy()
        first = self._next_run[:n_cells].copy()

        # The cells that are not finished move up to the front of those that are left.
        goes_on = counts < left
        n_finished = n_cells - int(goes_on.sum())
        self._cells[n_finished:n_cells] = cells[goes_on]
        self._next_run[n_finished:n_cells] = (first + counts)[goes_on]
        self._cells = self._cells[n_finished:]
        self._next_run = self._next_run[n_finished:]
        self.runs -= int(counts.sum())

        source = {name: v[cells] for name, v in self._experiment.source_columns.items()}
        method = {name: v[cells] for name, v in self._experiment.method_columns.items()}
        return cells, Chunk(first, counts, source, method)


def _sharers_together(
    experiment: Experiment, cells: Int[np.ndarray, " K"]
) -> Int[np.ndarray, " K"]:
    """Order cells so that those which can share the early stages of their draws are neighbours."""
    columns = experiment.source_columns
    names = [name for stage in experiment.source.shared_stages for name in stage if name in columns]
    keys = [columns[name][cells] for name in names]
    keys = [key for key in keys if (key != key[:1]).any()]
    if not keys:
        return cells
    return cells[np.lexsort(keys[::-1])]
