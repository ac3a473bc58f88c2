"""One run: take a problem, draw a start, and apply the method."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from .._jax._arrays import Values, dot
from ..climbing._climb import default_max_steps
from ..climbing._rule import Allocation
from ..model._problem import Problem, resources, stated_limits
from ..sampling._random import Stream, derived_key
from ..sampling._sample import Shape
from ..sampling._start import draw_unit_start, sample_start
from ..sampling._tables import SamplingTables
from ._methods import Named

STARTS = ("uniform", "zero")


class Static(NamedTuple):
    """All about a run that is fixed when its program is compiled, besides the functions."""

    shape: Shape
    levels: int
    start: str  # one of STARTS, or "given"
    built_in: bool  # as in `Method`
    kept: tuple[str, ...] | None  # the results to bring back to the host; None is all
    draws_at_once: int = 1  # on a CPU, for a drawing function


class Shared(NamedTuple):
    """What all runs have in common. It is a pytree, so new values compile nothing."""

    source: Problem | Callable[..., Problem] | None  # None for a scenario
    method: Callable[..., Named]  # method(key, problem, start, arguments)
    given_start: Allocation | None


def run_once(
    static: Static,
    shared: Shared,
    key: PRNGKeyArray,
    problem: Problem,
    tables: SamplingTables | None,
    arguments: Mapping[str, Values | int],
    wanted: Bool[Array, ""] | None = None,
) -> Named:
    """`tables` are those that the problem was drawn from. An unwanted run is cut short."""
    width = problem.impacts.shape[1]
    n_policies = width if tables is None else tables.n_policies
    if shared.given_start is not None:
        start = jnp.pad(shared.given_start, (0, width - len(shared.given_start)))
    elif static.start == "zero":
        start = stated_limits(problem)[0]
    elif tables is None:
        start = sample_start(key, problem)
    else:
        start = draw_unit_start(key, tables.start, jnp.arange(width, dtype=jnp.int32) < n_policies)
    if static.built_in:
        start = start if wanted is None else jnp.where(wanted, start, -1)
        arguments = {**arguments, "max_steps": default_max_steps(n_policies, static.levels)}
    return shared.method(derived_key(key, Stream.METHOD), problem, start, arguments)


def by_name(results: Named) -> dict[str, Array]:
    """Names that are nested are joined by an underscore."""
    named = jax.tree.leaves_with_path(results)
    return {jax.tree_util.keystr(path, simple=True, separator="_"): leaf for path, leaf in named}


def kept_results(
    kept: tuple[str, ...] | None, results: Named, problem: Problem
) -> dict[str, Array]:
    named = by_name(results)
    if kept is None:
        return named
    units = named["allocation"]
    if problem.costs is None:
        named["spent"] = units.sum(dtype=jnp.int32)
    else:
        costs = resources(problem)[0]
        named["spent"] = dot(costs, units.astype(costs.dtype)).reshape(problem.budget.shape)
    return {name: named[name] for name in kept}
