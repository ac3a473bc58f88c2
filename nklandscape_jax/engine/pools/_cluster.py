"""A Dask cluster as a pool of workers. Results return to the driver, which alone writes."""

import asyncio
import concurrent.futures
import contextlib
import functools
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeAlias, cast

import cloudpickle
from tqdm import tqdm

from ..._errors import InputError
from ..._jax._platform import precision
from ..._version import __version__
from .._chunks import Chunk, Job, Results, compute
from .._devices import Capacity, local_devices
from .._own_functions import name_of
from .._stream import device_draws, random_stream
from . import Task, Worker

if TYPE_CHECKING:
    from distributed import Client, Future

ClientLike: TypeAlias = "Client | str"  # a Dask client, or a scheduler's address

_PATIENCE = 30  # seconds to wait for a scheduler, and then for its first worker
_POLL = 2  # seconds between looks at who is there


def _describe() -> tuple[tuple[str, str], Capacity, str]:
    devices = local_devices()
    return (__version__, random_stream()), devices.capacity, device_draws(devices.members[0])


def _compute(job: bytes, chunk: Chunk) -> Results:
    return compute(_loaded(job), chunk, local_devices())


@functools.lru_cache(maxsize=32)
def _loaded(pickled: bytes) -> Job:
    """Once for all its chunks, so that its functions keep their identity and compile once."""
    job: Job = pickle.loads(pickled)
    with precision(job.float64):
        for own in job.own_functions:
            if not own.is_the_same_here():
                raise InputError(
                    f"On a worker, {name_of(own.original)} is not what it is on the driver. Give "
                    "every machine the same versions of its module and of JAX."
                )
    return job


def _remote_call() -> Callable[[str, bytes], object]:
    """A nested function is sent whole, so it loads even where this package is missing."""

    def call(name: str, arguments: bytes) -> object:
        import pickle
        import pkgutil

        return pkgutil.resolve_name(name)(*pickle.loads(arguments))

    return call


class ClusterPool:
    """Each task goes to one named worker, and is cut to suit its devices."""

    def __init__(self, client: "Client") -> None:
        self._client, self._looked = client, 0.0
        self._threads: dict[str, int] = {}
        self._greetings: dict[str, Future] = {}
        self._known: dict[str, Worker | None] = {}  # None for one that cannot work
        self._jobs: dict[int, tuple[Job, bytes]] = {}
        self.stream = ""  # the workers' `random_stream`, once one has answered

    def workers(self) -> list[Worker]:
        began, told, demand = time.monotonic(), False, None
        while not (ready := self._ready()):
            if not self._greetings and time.monotonic() > began + _PATIENCE:
                raise InputError(
                    f"The cluster has had no worker for {_PATIENCE} s. Start one with "
                    "`dask worker`, or in a queue call client.wait_for_workers(1) first."
                )
            if not told and self._greetings and all(name in self._known for name in self._threads):
                told = True
                _say("The cluster has no working worker left. Waiting for one; Ctrl-C stops.")
            demand = demand or self._client.submit(
                int, pure=False
            )  # an adaptive cluster then grows
            time.sleep(0.1)
        return ready

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task:
        if id(job) not in self._jobs:
            self._jobs[id(job)] = job, _pickled(job)
        return self._send(worker.name, _compute, self._jobs[id(job)][1], chunk)

    def results(self, worker: Worker, task: Task) -> Results | None:
        from distributed import Future, KilledWorker

        assert isinstance(task, Future)
        fetch = functools.partial(self._client.gather, task, asynchronous=True)
        while worker in self._ready():
            try:
                task.exception(timeout=_POLL)  # waits for it to end, in either way
                if task.cancelled():
                    raise ConnectionError
                # If the worker died now, Dask would wait for ever to have the result made again.
                return cast(Results, self._client.sync(fetch, callback_timeout=_PATIENCE))
            except TimeoutError:
                continue
            except KilledWorker:
                break
        return None

    def _send(self, worker: str, function: Callable[..., object], *arguments: object) -> "Future":
        name = f"{function.__module__}:{function.__name__}"
        return self._client.submit(
            _remote_call(), name, pickle.dumps(arguments), workers=[worker], pure=False
        )

    def _ready(self) -> list[Worker]:
        if time.monotonic() > self._looked + _POLL:
            if self._client.status != "running":
                raise ConnectionError
            self._threads = cast(dict[str, int], self._client.nthreads())
            self._looked = time.monotonic()
        for name in self._threads:
            if name not in self._greetings:
                self._greetings[name] = self._send(name, _describe)
            if name not in self._known and self._greetings[name].done():
                self._known[name] = self._admitted(name)
        return [worker for name in self._threads if (worker := self._known.get(name))]

    def _admitted(self, name: str) -> Worker | None:
        if (error := self._greetings[name].exception()) is not None:
            _say_once(
                f"The worker at {name} is left out: {type(error).__name__}: {error}. "
                "Install this package and JAX there."
            )
            return None
        (version, stream), capacity, draws = self._greetings[name].result()
        self.stream = self.stream or stream
        if (version, stream) != (__version__, self.stream):
            raise InputError(
                f"The worker at {name} has nklandscape-jax {version} with random stream {stream}, "
                f"and the others {__version__} with {self.stream}. Install the same versions of "
                "this package and JAX on every machine."
            )
        threads = min(capacity.threads, self._threads[name])
        return Worker(name, capacity._replace(threads=threads), draws)


@contextlib.contextmanager
def cluster_pool(cluster: ClientLike) -> Iterator[ClusterPool]:
    try:
        import distributed
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise InputError(
            'A cluster needs Dask. In the project\'s folder, run: pip install ".[dask]"'
        ) from None
    with contextlib.ExitStack() as stack:
        client = cluster
        if isinstance(cluster, str):
            stack.enter_context(_without_dask_logs())
            try:
                client = distributed.Client(cluster, timeout=_PATIENCE, set_as_default=False)
            except (OSError, ValueError, AssertionError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {cluster} ({error}). Start one with "
                    "`dask scheduler`, and give its address, as in tcp://127.0.0.1:8786."
                ) from None
            stack.callback(_close, client)
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask Client or an address; got {client!r:.60}.")
        try:
            yield ClusterPool(client)
        except Exception as error:
            lost = ConnectionError, concurrent.futures.CancelledError, CommClosedError
            if isinstance(error, lost) or client.status != "running":
                raise ConnectionError(
                    "The Dask scheduler was lost. Start it again; a sweep with a file then goes on "
                    "from its finished runs."
                ) from None
            raise


def _pickled(job: Job) -> bytes:
    """Without the jaxprs, which cannot be pickled, or the columns, which each chunk brings."""
    own = [f._replace(traced=f.traced._replace(jaxpr=None), columns={}) for f in job.own_functions]
    return cloudpickle.dumps(job._replace(own_functions=tuple(own)))


def _close(client: "Client") -> None:
    with contextlib.suppress(OSError, asyncio.CancelledError):
        client.close(timeout=_POLL)


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """A client of our own would log a traceback for each thing that we report in a line."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado.application", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _say(line: str) -> None:
    tqdm.write(line, file=sys.stderr)  # above a progress bar


_say_once = functools.cache(_say)
