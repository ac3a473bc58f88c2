"""A guard against NumPy arrays that were changed in place behind JAX's back.

JAX converts a 64-bit array to 32 bits once, and uses that copy for as long as any trace holds it.
A function that reads the array then computes with the old values, however often it is traced.
"""

import contextlib
import gc
import weakref
from collections.abc import Iterable

import jax
import numpy as np

from .._errors import InputError

_CONVERTED = (np.float64, np.int64, np.uint64, np.complex128)
_SEEN: weakref.WeakValueDictionary[int, object] = weakref.WeakValueDictionary()


def require_fresh(constants: Iterable[object]) -> None:
    """For the constants of a new trace. Only one that an earlier trace had can be stale."""
    reused = set()
    for constant in constants:
        if id(constant) in _SEEN:
            reused.add(id(constant))
        elif not isinstance(constant, jax.Array):
            with contextlib.suppress(TypeError):  # older JAX has no such copies
                _SEEN[id(constant)] = constant
    for array in _converted_arrays() if reused else ():
        for copy in jax.make_jaxpr(lambda array=array: array)().consts:
            if id(copy) in reused and not np.array_equal(copy, array.astype(copy.dtype), True):
                raise InputError(
                    f"Your function reads a NumPy array, {array.dtype}{list(array.shape)}, that "
                    "was changed in place after JAX had copied it. JAX would go on using the old "
                    "values. Make it a new array, as in a = a.copy(), and call again."
                )


def _converted_arrays() -> list[np.ndarray]:
    """JAX does not list them, but it keeps a weak reference to each."""
    targets = (found() for found in gc.get_objects() if type(found) is weakref.ref)
    return [a for a in targets if type(a) is np.ndarray and a.dtype in _CONVERTED]
