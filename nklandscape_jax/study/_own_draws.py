"""A user's own way of drawing problems, as a pytree that a compiled program can take."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any

import jax
from jax.tree_util import Partial
from jaxtyping import PRNGKeyArray

from ..model._arrays import is_traced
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
    code = jax.jit(lambda draw, key: draw(key)).lower(draw, key).as_text()
    version = object() if "callback" in code else hashlib.sha256(code.encode()).digest()
    return Partial(_Caller(version), draw), problem
