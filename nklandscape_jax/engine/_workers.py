"""Who computes the chunks: this machine's threads, or the workers of a Dask cluster.

Results always return to the driver, which alone writes files.
"""

import asyncio
import concurrent.futures
import contextlib
import functools
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, cast

import cloudpickle
from tqdm import tqdm

from .._arrays import precision
from .._errors import InputError
from .._functions import name_of
from .._machine import require_no_fork
from .._version import __version__
from ..backends._interface import Capacity, Costs
from ..sampling._random import random_stream
from ._caller import Caller, Settings, current_settings, settings_for_other_machines, under
from ._chunks import Chunk, Job, Results, compute
from ._devices import device_draws, local_devices

if TYPE_CHECKING:
    from distributed import Client, Future

ClientLike: TypeAlias = "Client | str"  # a Dask client, or a scheduler's address

_PATIENCE = 30  # seconds to wait for a scheduler, for its first worker, or to fetch a result
_POLL = 2  # seconds between looks at who is there


class Worker(NamedTuple):
    """A process that computes chunks."""

    name: str
    capacity: Capacity


class Task(Protocol):
    """A chunk that is being computed: a future of Python's or of Dask's."""

    def done(self) -> bool: ...
    def result(self) -> Results: ...
    def cancel(self) -> object: ...


class Pool(Protocol):
    """What the runner needs of some workers."""

    def workers(self) -> list[Worker]:
        """List those that are at work now. If there is none, wait for one."""
        ...

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task:
        """Give a worker a chunk."""
        ...

    def results(self, worker: Worker, task: Task) -> Results | None:
        """Wait for a task. Return None if its worker is lost first."""
        ...

    def draws(self, worker: Worker) -> str:
        """Say how a worker's devices draw, as `device_draws` does."""
        ...


def pool_of(client: "ClientLike | None") -> AbstractContextManager[Pool]:
    """Open the pool of a Dask cluster, or with no client that of this machine."""
    if client is None:
        require_no_fork()
        return contextlib.closing(_LocalPool())
    return _cluster_pool(client)


def costs_of(client: "ClientLike | None") -> Costs | None:
    """What compiling and running cost on this machine; None for a cluster, which may be mixed."""
    if client is not None:
        return None
    devices = local_devices()
    costs = devices.backend.costs
    return costs._replace(per_cell=costs.per_cell / len(devices.members))


def stream_of(client: "ClientLike | None") -> str:
    """Find the `random_stream` of those who will compute. A driver starts no device for it."""
    if client is None:
        return random_stream()
    with _cluster_pool(client) as pool:
        pool.workers()
        return pool.stream


# This machine


class _LocalPool:
    """One worker, with as many threads as its backend asks for."""

    def __init__(self) -> None:
        self._devices = local_devices()
        self._worker = Worker("local", self._devices.capacity)
        self._draws = ""
        self._settings = current_settings()
        self._caller = Caller()
        self._threads = concurrent.futures.ThreadPoolExecutor(
            self._worker.capacity.threads, thread_name_prefix="nklandscape"
        )

    def workers(self) -> list[Worker]:
        return [self._worker]

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task:
        if job.own_functions:
            job = job._replace(in_thread=self._caller.have_done)

        def work() -> Results:
            with under(self._settings):
                return compute(job, chunk, self._devices)

        return self._threads.submit(work)

    def results(self, worker: Worker, task: Task) -> Results:
        assert isinstance(task, concurrent.futures.Future)
        return self._caller.wait_for(task)

    def draws(self, worker: Worker) -> str:
        """Find out how the devices draw. That compiles, so it waits until threads are at work."""
        self._draws = self._draws or device_draws(self._devices.members[0])
        return self._draws

    def close(self) -> None:
        self._caller.leave()
        self._threads.shutdown(cancel_futures=True)


# What runs on a Dask worker

_Description: TypeAlias = tuple[tuple[str, str], Capacity, str]


def _describe(settings: Settings) -> _Description:
    """Tell the driver this worker's version and random stream, its capacity, and how it draws."""
    devices = local_devices()
    with under(settings):
        return (__version__, random_stream()), devices.capacity, device_draws(devices.members[0])


def _compute(pickled: bytes, chunk: Chunk) -> Results:
    job, settings = _loaded(pickled)
    with under(settings):
        return compute(job, chunk, local_devices())


@functools.lru_cache(maxsize=32)
def _loaded(pickled: bytes) -> tuple[Job, Settings]:
    """Unpickle a job once for all its chunks, so that its functions are compiled only once."""
    job, settings = pickle.loads(pickled)
    with under(settings), precision(job.float64):
        for own in job.own_functions:
            if not own.is_the_same_here():
                raise InputError(
                    f"On a worker, {name_of(own.original)} is not what it is on the driver. Give "
                    "every machine the same versions of its module and of JAX. It must not read "
                    "a context of your own, nor NumPy's random numbers."
                )
    return job, settings


def _remote_call() -> Callable[[str, bytes], object]:
    """Make the function that a worker is sent, which calls one of ours by its name.

    A nested function is pickled whole, so it loads even where this package is missing. The worker
    can then report that, and does not die.
    """

    def call(name: str, arguments: bytes) -> object:
        import pickle
        import pkgutil

        return pkgutil.resolve_name(name)(*pickle.loads(arguments))

    return call


# The driver's side


class _ClusterPool:
    """The workers of a Dask cluster. Each chunk goes to one by name, and suits its devices."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._settings = settings_for_other_machines()
        self._last_look = 0.0
        self._threads: dict[str, int] = {}  # of each worker that was there at the last look
        self._greetings: dict[str, Future] = {}  # each worker's `_describe`
        self._known: dict[str, Worker | None] = {}  # None for one that cannot work
        self._draws: dict[str, str] = {}  # of each that can
        self._jobs: dict[int, tuple[Job, bytes]] = {}  # pickled, by their id
        self.stream = ""  # the workers' `random_stream`, once one has answered

    def workers(self) -> list[Worker]:
        began = time.monotonic()
        has_said = False
        demand = None  # a task that is waiting makes an adaptive cluster grow
        while not (ready := self._ready()):
            if not self._greetings and time.monotonic() > began + _PATIENCE:
                raise InputError(
                    f"The cluster has had no worker for {_PATIENCE} s. Start one with "
                    "`dask worker`, or in a queue call client.wait_for_workers(1) first."
                )
            all_have_answered = all(name in self._known for name in self._threads)
            if not has_said and self._greetings and all_have_answered:
                has_said = True
                _say("The cluster has no working worker left. Waiting for one; Ctrl-C stops.")
            demand = demand or self._client.submit(int, pure=False)
            time.sleep(0.1)
        return ready

    def submit(self, worker: Worker, job: Job, chunk: Chunk) -> Task:
        if id(job) not in self._jobs:
            self._jobs[id(job)] = job, _pickled(job, self._settings)
        _, pickled = self._jobs[id(job)]
        return self._send(worker.name, _compute, pickled, chunk)

    def results(self, worker: Worker, task: Task) -> Results | None:
        from distributed import Future, KilledWorker

        assert isinstance(task, Future)
        while worker in self._ready():
            try:
                return cast(Results, self._answer(task))
            except TimeoutError:
                continue
            except KilledWorker:
                break
        return None

    def draws(self, worker: Worker) -> str:
        return self._draws[worker.name]

    def _answer(self, task: "Future") -> object:
        """Fetch a task's result, or raise its error. Raise TimeoutError if it has neither yet.

        A worker may die after it has finished a task, and before the result is fetched. Dask's own
        `result` would then wait for ever to have it made again, whatever its timeout.
        """
        if task.exception(timeout=_POLL) is not None:
            task.result()  # which raises it, with the worker's traceback
        if task.cancelled():
            raise ConnectionError
        # Without "skip", a fetch that timed out would log a traceback once its task is cancelled.
        fetch = functools.partial(self._client.gather, task, errors="skip", asynchronous=True)
        answer = self._client.sync(fetch, callback_timeout=_PATIENCE)
        if answer is None:  # it failed during the fetch, and the next call will say how
            raise TimeoutError
        return answer

    def _send(self, worker: str, function: Callable[..., object], *arguments: object) -> "Future":
        """Have one worker call a function of this package."""
        name = f"{function.__module__}:{function.__name__}"
        return self._client.submit(
            _remote_call(), name, pickle.dumps(arguments), workers=[worker], pure=False
        )

    def _ready(self) -> list[Worker]:
        """List the workers that can take chunks now, and greet any that are new."""
        if time.monotonic() > self._last_look + _POLL:
            if self._client.status != "running":
                raise ConnectionError
            self._threads = cast(dict[str, int], self._client.nthreads())
            self._last_look = time.monotonic()
        for name in self._threads:
            if name not in self._greetings:
                self._greetings[name] = self._send(name, _describe, self._settings)
            if name not in self._known and self._greetings[name].done():
                with contextlib.suppress(TimeoutError):  # it died, and its answer with it
                    self._known[name] = self._admitted(name)
        return [worker for name in self._threads if (worker := self._known.get(name))]

    def _admitted(self, name: str) -> Worker | None:
        """Read a worker's answer to its greeting. Return None if it cannot work."""
        greeting = self._greetings[name]
        if (error := greeting.exception(timeout=_POLL)) is not None:
            _say_once(
                f"The worker at {name} is left out: {type(error).__name__}: {error}. "
                "Install this package and JAX there."
            )
            return None
        (version, stream), capacity, draws = cast(_Description, self._answer(greeting))
        self.stream = self.stream or stream
        if (version, stream) != (__version__, self.stream):
            raise InputError(
                f"The worker at {name} has nklandscape-jax {version} with random stream {stream}, "
                f"and the others {__version__} with {self.stream}. Install the same versions of "
                "this package and JAX on every machine."
            )
        threads = min(capacity.threads, self._threads[name])
        self._draws[name] = draws
        return Worker(name, capacity._replace(threads=threads))


@contextlib.contextmanager
def _cluster_pool(cluster: ClientLike) -> Iterator[_ClusterPool]:
    """Connect to a scheduler if need be, and report its loss as one plain error."""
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
            yield _ClusterPool(client)
        except Exception as error:
            lost = ConnectionError, concurrent.futures.CancelledError, CommClosedError
            if isinstance(error, lost) or client.status != "running":
                raise ConnectionError(
                    "The Dask scheduler was lost. Start it again; a sweep with a file then goes on "
                    "from its finished runs."
                ) from None
            raise


def _pickled(job: Job, settings: Settings) -> bytes:
    """Pickle a job, but for its jaxprs, which cannot be, and its columns, which chunks bring."""
    own = [f._replace(traced=f.traced._replace(jaxpr=None), columns={}) for f in job.own_functions]
    return cloudpickle.dumps((job._replace(own_functions=tuple(own)), settings))


def _close(client: "Client") -> None:
    with contextlib.suppress(OSError, asyncio.CancelledError):
        client.close(timeout=_POLL)


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Silence a client of our own, which would log a traceback for what we report in a line."""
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
