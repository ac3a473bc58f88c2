"""A user's own way of drawing problems, as a pytree that a compiled program can take."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import PRNGKeyArray

from .._jax._arrays import is_traced
from ..model._problem import Problem, require_problem

Draw = Callable[[PRNGKeyArray], Problem]


@dataclasses.dataclass(frozen=True)
class _Caller:
    """Calls a function. Programs are cached by `version`, which stands for what it computes."""

    version: Any

    def __call__(self, draw: Draw, key: PRNGKeyArray) -> Problem:
        return draw(key)


def as_pytree(source: Problem | Callable[..., Any], key: PRNGKeyArray) -> tuple[Any, Problem]:
    """The source as a pytree, and one of its problems.

    A function is traced afresh each time, since a variable that it reads may have changed.
    """
    problem = source if isinstance(source, Problem) else source(key)
    require_problem(problem)
    if isinstance(source, Problem):
        return source, problem
    if is_traced(problem):  # as leaves, the problem's tracers show that this call is traced
        return Partial(lambda _, key: source(key), problem), problem
    draw = source if isinstance(source, Partial) else Partial(source)
    return Partial(_Caller(_version(draw, key)), draw), problem


def _version(draw: Partial, key: PRNGKeyArray) -> Any:
    """A digest of the function's code and constants. A callback cannot be seen into."""
    traced = jax.jit(lambda draw, key: draw(key)).trace(draw, key)
    code = traced.lower().as_text()
    digest = hashlib.sha256(code.encode())
    for array in _constants(traced.jaxpr):
        is_key = jax.numpy.issubdtype(jax.typeof(array).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(array) if is_key else array).tobytes())
    return object() if "callback" in code else digest.digest()


def _constants(jaxpr: Any) -> Iterator[Any]:
    """Recent releases of JAX leave large ones out of the code."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from _constants(inner)
