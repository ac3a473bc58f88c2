"""How often each loop's body runs, counted while the program really runs on a CPU."""

import collections
import contextlib
import itertools
from unittest import mock

import jax

TRIPS = collections.Counter()
_NUMBERS = itertools.count()
_while_loop, _fori_loop = jax.lax.while_loop, jax.lax.fori_loop


def _counted(loop, body):
    """The loop gets a name that the compiled program keeps. Only a CPU gets the counter."""
    name = f"counted{next(_NUMBERS)}_"

    def counting(*args):
        jax.lax.platform_dependent(
            cpu=lambda: jax.debug.callback(lambda: TRIPS.update([name])), default=lambda: None
        )
        return body(*args)

    with jax.named_scope(name):
        return loop(counting)


@contextlib.contextmanager
def counting_trips():
    def while_loop(going, body, state):
        return _counted(lambda body: _while_loop(going, body, state), body)

    def fori_loop(low, high, body, state, **options):
        if isinstance(low, int) and isinstance(high, int):  # the compiler knows this one's count
            return _fori_loop(low, high, body, state, **options)
        return _counted(lambda body: _fori_loop(low, high, body, state), body)

    with mock.patch.multiple(jax.lax, while_loop=while_loop, fori_loop=fori_loop):
        yield
