"""Spreading chunks over a Dask cluster. Results return to the driver, which alone writes."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from .._errors import InputError
from .._version import __version__
from ._chunks import Chunk, compute
from ._stream import random_stream
from ._workers import Results, Workers, is_wide, local_devices

_PATIENCE = 30  # seconds to wait for a scheduler, and then for its first worker


def _build() -> str:
    return f"nklandscape-jax {__version__} with random stream {random_stream()}"


def _compute_there(driver: str, chunk: Chunk) -> Results:
    """Checked for each chunk, because workers may join at any time."""
    if _build() != driver:
        raise InputError(
            f"A worker has {_build()}, and the driver {driver}. Install the same versions of this "
            "package and JAX on every machine."
        )
    return compute(chunk, local_devices()[0])


def _has_accelerator() -> bool:
    return is_wide(local_devices()[0])


@contextlib.contextmanager
def cluster_workers(client: Any) -> Iterator[Workers]:
    """`client` is a `distributed.Client`, or a scheduler's address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask. In the project\'s folder, run: pip install ".[dask]"'
        ) from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                own = distributed.Client(client, timeout=_PATIENCE, set_as_default=False)
            except (OSError, ValueError, AssertionError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {client} ({error}). Start one with "
                    "`dask scheduler`, and give its address, as in tcp://127.0.0.1:8786."
                ) from None
            client = stack.enter_context(own)
        elif not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask Client or an address; got {client!r:.60}.")
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(
                f"The cluster has had no worker for {_PATIENCE} s. Start one with `dask worker`, "
                "or in a queue call client.wait_for_workers(1) first."
            ) from None
        wide = client.submit(_has_accelerator, pure=False).result()
        submit = functools.partial(client.submit, _compute_there, _build(), pure=False)
        threads = functools.partial(_threads, client)
        yield Workers(submit, threads(), wide, threads)


def _threads(client: Any) -> int:
    return max(sum(client.nthreads().values()), 1)
