"""Spreading chunks over this machine's cores or accelerators."""

import collections
import contextlib
import queue
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from .._machine import cores
from ._chunks import Chunk, compute

Results = dict[str, np.ndarray]


class Workers(NamedTuple):
    """`submit` returns a future. `wide` says whether the work will run on accelerators."""

    submit: Callable[[Chunk], Any]
    threads: int
    wide: bool
    recount: Callable[[], int] | None = None  # where workers may come and go


def is_wide(device: Any) -> bool:
    return device.platform != "cpu"


def local_devices() -> list[Any]:
    """Every local device, unless the caller has chosen one with `jax.default_device`."""
    chosen = jax.config.jax_default_device  # pyright: ignore
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


@contextlib.contextmanager
def local_workers() -> Iterator[Workers]:
    """One thread for each core, since XLA runs so small a loop on one, or for each device."""
    devices = local_devices()
    wide = is_wide(devices[0])
    # An accelerator's second thread prepares a chunk while the first one's runs.
    count = 2 * len(devices) if wide else max(cores(), len(devices))
    idle = queue.SimpleQueue()
    for i in range(count):
        idle.put(devices[i % len(devices)])

    def work(chunk: Chunk) -> Results:
        device = idle.get()
        try:
            return compute(chunk, device)
        finally:
            idle.put(device)

    pool = ThreadPoolExecutor(count, thread_name_prefix="nklandscape")
    try:
        yield Workers(lambda chunk: pool.submit(work, chunk), count, wide)
    finally:
        pool.shutdown(cancel_futures=True)


def in_order(workers: Workers, chunks: Iterable[Chunk]) -> Generator[tuple[Chunk, Results]]:
    """Compute chunks, a few ahead of the consumer, so that memory stays bounded."""
    pending, count, counted = collections.deque(), workers.threads, time.monotonic()
    try:
        for chunk in chunks:
            pending.append((chunk, workers.submit(chunk)))
            if workers.recount and time.monotonic() > counted + 5:
                count, counted = workers.recount(), time.monotonic()
            while pending and (len(pending) > 3 * count or pending[0][1].done()):
                chunk, future = pending.popleft()
                yield chunk, future.result()
        while pending:
            chunk, future = pending.popleft()
            yield chunk, future.result()
    finally:
        for _, future in pending:
            future.cancel()


def progress_bar(total: int, done: int, shown: bool) -> tqdm:
    """On standard error, and only once the work has taken a few seconds."""
    live = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(
        total=total,
        initial=done,
        unit=" runs",
        delay=2 if live else 5,
        mininterval=0.2 if live else 5,
        disable=not shown or total == 1,
    )
