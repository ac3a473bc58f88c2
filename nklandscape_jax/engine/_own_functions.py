"""A user's method or drawing function: which arguments it takes, and how it is traced with them."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from .._errors import InputError
from .._jax._arrays import real_dtype
from .._jax._functions import Traced, as_pytree, traced
from .._jax._platform import compiling_for

T = TypeVar("T")
Columns = Mapping[str, np.ndarray]  # one value a cell, by the name of the parameter


class OwnFunction(NamedTuple, Generic[T]):
    """`traced.function` takes the leading arguments, and then a dict of the rest."""

    traced: Traced[T]
    columns: Columns  # in the types that it was traced for
    original: Callable[..., T]
    examples: tuple

    def is_the_same_here(self) -> bool:
        """A worker imports a function from a module by its name, and may find another version."""
        return (
            self.traced.calls_back
            or _trace(self.original, self.examples).digest == self.traced.digest
        )


def name_of(function: Callable[..., object]) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def own_parameters(
    function: Callable[..., object], leading: tuple[str, ...], what: str
) -> dict[str, bool]:
    """The arguments that a function takes by name after the leading ones, and if each is needed."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a compiled function, which says nothing of its arguments
        return {}
    try:
        taken = signature.bind_partial(*leading).arguments
    except TypeError:
        raise InputError(
            f"{what} is called as function({', '.join(leading)}), and "
            f"{name_of(function)}{signature} cannot be."
        ) from None
    by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return {
        name: parameter.default is parameter.empty
        for name, parameter in signature.parameters.items()
        if name not in taken and parameter.kind in by_name
    }


def with_arguments(function: Callable[..., T]) -> Callable[..., T]:
    """As a pytree that takes its named arguments in one dict."""
    return Partial(_call, as_pytree(function))


def trace_own(
    function: Callable[..., T], leading: tuple, parameters: Mapping[str, bool], columns: Columns
) -> OwnFunction[T]:
    """Whole numbers are passed as floats, unless the function needs integers.

    It is then the same function whether an axis holds 0 and 1, or grows to 0, 0.5 and 1.
    """
    for name, needed in parameters.items():
        if needed and name not in columns:
            raise InputError(
                f"{name_of(function)} needs a value for {name!r}. Make it an axis of a sweep, give "
                f"it a default, or bind it with functools.partial({name_of(function)}, {name}=...)."
            )
    exact = {name: _as_argument(name, values) for name, values in columns.items()}
    whole = [
        name
        for name, values in exact.items()
        if values.dtype.kind == "i"
        and (columns[name].dtype.kind == "f" or np.abs(values).max() <= 2**24)
    ]

    def attempt(as_floats: list[str]) -> OwnFunction[T]:
        typed = exact | {name: exact[name].astype(real_dtype()) for name in as_floats}
        examples = (*leading, {n: jax.ShapeDtypeStruct((), v.dtype) for n, v in typed.items()})
        return OwnFunction(_trace(function, examples), typed, function, examples)

    for as_floats in (whole, *([name for name in whole if name != kept] for kept in whole)):
        if as_floats:
            with contextlib.suppress(Exception):
                return attempt(as_floats)
    # Several must be integers. Each of the others is still a float, which cannot wrap round.
    as_floats, found = [], None
    for name in whole:
        with contextlib.suppress(Exception):
            found = attempt([*as_floats, name])
            as_floats.append(name)
    return found or attempt([])


def _trace(function: Callable[..., T], examples: tuple) -> Traced[T]:
    with compiling_for("accelerator"):  # which has no hints, so the digest is the same anywhere
        return traced(with_arguments(function), *examples)


def _call(function: Callable[..., T], *args: Array | dict[str, Array]) -> T:
    *leading, arguments = args
    assert isinstance(arguments, dict)
    return function(*leading, **arguments)


def _as_argument(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} is passed to a function, traced, so its values must be numbers.")
    if values.dtype.kind == "b":
        return values
    integer = jax.dtypes.canonicalize_dtype(np.int64)
    whole = (values == np.round(values)).all() and np.abs(values).max() < np.iinfo(integer).max
    return values.astype(integer if whole else real_dtype())
