"""A user's function as an argument of a compiled program, and a digest of what it computes.

JAX knows a function by its identity, and so misses a change to a variable that it reads. Here a
function is traced each time that it is handed over, and is known by the result.
"""

import dataclasses
import hashlib
import re
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.core import eval_jaxpr
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal  # pyright: ignore[reportPrivateImportUsage]
from jax.tree_util import Partial, PyTreeDef

from ._arrays import is_traced
from ._stale import require_fresh

T = TypeVar("T")
Code = Jaxpr | ClosedJaxpr

_CALLBACKS = {"pure_callback", "io_callback"}
_INCIDENTAL = {"name", "debug_info", "inline", "keep_unused", "donated_invars"}


class Traced(NamedTuple, Generic[T]):
    """A function that has been traced for some arguments."""

    function: Callable[..., T]  # a pytree, whose structure changes whenever the digest does
    returns: T  # with shapes in place of arrays
    jaxpr: ClosedJaxpr
    digest: str  # of the code and the constants, but for those that a `Partial` holds
    calls_back: bool  # to Python, where it cannot be seen, so the digest is new each time


def traced(function: Callable[..., T], *examples: object) -> Traced[T]:
    """Trace `function` for arguments like these. An error in it shows the user's own line."""
    function = as_pytree(function)
    jaxpr, returns = jax.make_jaxpr(lambda f, *args: f(*args), return_shape=True)(
        function, *examples
    )
    require_fresh(jaxpr.consts)
    calls_back = _calls_back(jaxpr)
    if is_traced(jaxpr.consts):  # the caller's own tracers must travel as arguments
        evaluate = _Evaluator(jaxpr.jaxpr, jax.tree.structure(returns))
        return Traced(Partial(evaluate, jaxpr.consts, function), returns, jaxpr, "", calls_back)
    digest = hashlib.sha256(_digest(jaxpr) + _names(returns).encode()).hexdigest()[:32]
    digest = uuid.uuid4().hex if calls_back else digest
    return Traced(Partial(_Caller(digest), function), returns, jaxpr, digest, calls_back)


def as_pytree(function: Callable[..., T]) -> Callable[..., T]:
    """The arrays in a `Partial` stay arguments, so that new values compile nothing."""
    leaves = jax.tree.leaves(function) if isinstance(function, Partial) else [None]
    if all(isinstance(leaf, jax.Array | np.ndarray | np.generic | float) for leaf in leaves):
        return function
    return Partial(_Opaque(function))


def array_digest(tree: object) -> str:
    """A digest of the arrays in a pytree, and of where each stands: `lowest` is not `highest`."""
    arrays = b"".join(map(_bytes, jax.tree.leaves(tree)))
    return hashlib.sha256(_names(tree).encode() + arrays).hexdigest()[:32]


@dataclasses.dataclass(frozen=True)
class _Caller:
    digest: str

    def __call__(self, function: Callable[..., T], *args: object) -> T:
        return function(*args)


@dataclasses.dataclass(frozen=True, eq=False)
class _Opaque(Generic[T]):
    """Any callable, hashable or not, as a static value."""

    function: Callable[..., T]

    def __call__(self, *args: object, **named: object) -> T:
        return self.function(*args, **named)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)


@dataclasses.dataclass(frozen=True)
class _Evaluator:
    jaxpr: Jaxpr
    returns: PyTreeDef  # pyright: ignore[reportInvalidTypeForm]

    def __call__(self, constants: list[jax.Array], *args: object) -> object:
        results = eval_jaxpr(self.jaxpr, constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(self.returns, results)


def _names(tree: object) -> str:
    return " ".join(jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree))


def _remembered(function: Callable[[Code], T]) -> Callable[[Code], T]:
    """JAX keeps the jaxprs of jitted functions, so those of this package are walked only once."""
    known: weakref.WeakKeyDictionary[Code, T] = weakref.WeakKeyDictionary()

    def remembering(jaxpr: Code) -> T:
        if jaxpr not in known:
            known[jaxpr] = function(jaxpr)
        return known[jaxpr]

    return remembering


@_remembered
def _calls_back(jaxpr: Code) -> bool:
    return any(
        equation.primitive.name in _CALLBACKS
        or any(isinstance(v, Code) and _calls_back(v) for v in _flat(equation.params.values()))
        for equation in jaxpr.eqns
    )


def _flat(values: Iterable[object]) -> Iterator[object]:
    for value in values:
        yield from _flat(value) if isinstance(value, tuple | list) else [value]


@_remembered
def _digest(jaxpr: Code) -> bytes:
    return hashlib.sha256(b"\0".join(_parts(jaxpr))).digest()


def _parts(closed: Code) -> Iterator[bytes]:
    jaxpr = getattr(closed, "jaxpr", closed)
    numbers = {variable: n for n, variable in enumerate((*jaxpr.constvars, *jaxpr.invars))}

    def operand(atom: object) -> bytes:
        return _bytes(atom.val) if isinstance(atom, Literal) else b"%d" % numbers[atom]

    yield from map(_bytes, getattr(closed, "consts", ()))
    for equation in jaxpr.eqns:
        yield equation.primitive.name.encode()
        yield from map(operand, equation.invars)
        for key, value in sorted(equation.params.items()):
            if key not in _INCIDENTAL or isinstance(value, Code):
                yield from _parameter(value)
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
            yield str(variable.aval).encode()
    yield from map(operand, jaxpr.outvars)


def _parameter(value: object) -> Iterator[bytes]:
    if isinstance(value, Code):
        yield _digest(value)
    elif isinstance(value, tuple | list):
        yield b"("
        for item in value:
            yield from _parameter(item)
    elif isinstance(value, np.ndarray | jax.Array):
        yield _bytes(value)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif isinstance(value, type):
        yield value.__name__.encode()
    elif not callable(value):  # a rule for a derivative or a map does not change the values
        text = repr(value)
        yield b"" if re.search("0x[0-9a-f]{6}|Wrapped function", text) else text.encode()


def _bytes(value: object) -> bytes:
    if isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}".encode() + array.tobytes()
