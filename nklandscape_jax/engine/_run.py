"""One run of an ensemble: draw a problem, draw a start, search."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from .._errors import one_of
from ..climbing._climb import default_max_steps, find_peak
from ..model._problem import Problem, require_problem, stated_limits
from ..sampling._sample import SamplingTables, draw_problem
from ..sampling._start import draw_start, draw_unit_start

METHODS = ("climb", "pareto", "optimize")
STARTS = ("uniform", "zero")


class Recipe(NamedTuple):
    """All that is static about a run, and so fixes its compiled program."""

    shape: tuple[int, int]  # (M, N), with any padding
    levels: int
    start: str  # one of STARTS, or "given"
    method: str


def checked_options(start: str, method: str) -> tuple[str, str]:
    return one_of("start", start, STARTS), one_of("method", method, METHODS)


def scalar_fields(method: str) -> tuple[str, ...]:
    """The results that are one number a run."""
    own = ("upper_bound", "proven") if method == "optimize" else ("steps", "converged")
    return ("performance", "spent", *own)


def run_once(
    recipe: Recipe, key: PRNGKeyArray, source: Any, given: Int[Array, " N"] | None, wide: bool
) -> Any:
    """`source` is a scenario's SamplingTables, a Problem, or a function from a key to a Problem."""
    if isinstance(source, SamplingTables):
        problem = draw_problem(key, source, recipe.shape, recipe.levels)
    else:
        problem = source if isinstance(source, Problem) else source(key)
        require_problem(problem)

    if recipe.method == "optimize":
        from ..optimum._optimize import find_optimum  # optax is slow to import

        return find_optimum(problem, wide=wide)

    if given is not None:
        start = given
    elif recipe.start == "zero":
        start = stated_limits(problem)[0]
    elif isinstance(source, SamplingTables):
        present = jnp.arange(recipe.shape[1], dtype=jnp.int32) < source.n_policies
        start = draw_unit_start(key, source.start, present)
    else:
        start = draw_start(key, problem)
    rule = "pareto" if recipe.method == "pareto" else "weighted"
    return find_peak(problem, start, default_max_steps(problem), rule, wide)
