"""`climb` and `trajectory`. Each checks its input, runs a search, and measures where that went.

A search is a function `search(problem, start, max_steps, log_rows)` that returns the last `State`
of the loop. It is a pytree, so that it can be an argument of a compiled program.
"""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._arrays import Numbers, Values, is_traced, on_device
from .._errors import InputError, nearest, whole_number
from .._machine import require_memory
from .._public import public
from .._pytrees import exportable
from ..backends._compiling import kept
from ..backends._vmap import per_problem_with_derivative, problem_by_problem, shard_by_shard
from ..model._fitness import Fitness, evaluate, evaluate_targets
from ..model._gains import Scorer
from ..model._own_fitness import Ground, OwnFitness, checked_fitness, with_own_fitness
from ..model._problem import Allocation, Problem, as_wide_as, checked_start
from ._by_own_fitness import rule_for
from ._loop import State
from ._rules import PlainRule, Rule, rule_search
from ._steepest import pareto_search, steepest_search

Search = Callable[[Problem, Allocation, Int[Array, ""], int], State]

_SEARCHES = {"weighted": steepest_search, "pareto": pareto_search}


@public
@exportable
class Peak(NamedTuple):
    """Where a climb ended. In an ensemble each field has one row a run.

    Attributes:
        allocation: The units of each policy, as int32; as int64 if the start was, in 64 bits.
        performance: F there, or your own fitness; NaN if traced input was invalid.
        steps: T, the number of steps, which the paper calls interventions.
        converged: Whether no feasible neighbour is better. False if `max_steps` cut the climb
            short or traced input was invalid.
    """

    allocation: Int[Array, "*runs N"]
    performance: Float[Array, "*runs"]
    steps: Int[Array, "*runs"]
    converged: Bool[Array, "*runs"]


@public
@exportable
class Trajectory(NamedTuple):
    """A whole climb. Row 0 is the start, row `steps` the peak, and later rows repeat the peak.

    Attributes:
        allocations: The units of each policy at each step.
        performance: F at each step.
        targets: Each target's f at each step.
        steps: As in `Peak`.
        converged: As in `Peak`.
    """

    allocations: Int[Array, "max_steps+1 N"]
    performance: Float[Array, " max_steps+1"]
    targets: Float[Array, "max_steps+1 M"]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


def climb(
    problem: Problem,
    start: Numbers,
    *,
    max_steps: int | None = None,
    rule: Literal["weighted", "pareto"] | str | Rule | PlainRule = "weighted",
    key: PRNGKeyArray | None = None,
    fitness: OwnFitness | None = None,
) -> Peak:
    """Change one policy by one unit, always the best feasible change, until none improves F.

    The performance can be differentiated with respect to the problem, the peak held fixed.

    Args:
        problem: The problem.
        start: A feasible allocation, (N,).
        max_steps: A static cap, by default 4 N (A − 1) + 64.
        rule: How each step is chosen. "weighted" is the paper's climb, and "pareto" also forbids
            any move that makes a target worse. Or one of `nk.rules`, or your own function
            `rule(key, problem, x)`, which returns the next allocation, or `x` to end the climb.
        key: A JAX key, for a rule that draws random numbers.
        fitness: Your own function to climb in place of F, `fitness(problem, x, signal)`, where
            `signal` is the (M,) array s of the allocation `x`. It returns one number, which is then
            the `performance`. A move to NaN or minus infinity is never made, and a climb that ends
            at either, or beside a NaN, is not `converged`.

    Returns:
        Where the climb ended. If traced input was invalid, or the rule returned an infeasible
        allocation, the allocation is all -1 and the performance NaN.

    >>> problem = nk.Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    >>> peak = nk.climb(problem, [0, 2])
    >>> peak.allocation.tolist(), int(peak.steps), bool(peak.converged)
    ([4, 2], 4, True)
    """
    units = checked_start(problem, start)
    cap = None if max_steps is None else on_device(_checked_cap(problem, max_steps), np.int32)
    own = None if fitness is None else checked_fitness(fitness)
    peak = find_peak(search_for(rule, key, problem, units, fitness=own), problem, units, cap)
    if own is not None:
        peak = with_own_fitness(_own_peak, own, problem, peak)
    return peak._replace(allocation=as_wide_as(start, peak.allocation))


def trajectory(
    problem: Problem,
    start: Numbers,
    *,
    max_steps: int | None = None,
    rule: Literal["weighted", "pareto"] | str | Rule | PlainRule = "weighted",
    key: PRNGKeyArray | None = None,
    fitness: OwnFitness | None = None,
) -> Trajectory:
    """The same climb as `climb`, with the allocation, F and each target's f at every step.

    The arguments are those of `climb`. The arrays have `max_steps` + 1 rows, so pass a small
    `max_steps` to keep many paths.

    Returns:
        The path, whose rows after the last step repeat the peak.

    >>> problem = nk.Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    >>> path = nk.trajectory(problem, [2, 2])
    >>> path.allocations[: path.steps + 1].tolist()
    [[2, 2], [3, 2], [4, 2]]
    """
    units = checked_start(problem, start)
    max_steps = _checked_cap(problem, max_steps)
    require_memory(
        16 * (max_steps + 1) * sum(problem.impacts.shape),
        f"A trajectory of up to {max_steps:,} steps",
        "Pass a smaller max_steps; climb tells how many are needed.",
    )
    own = None if fitness is None else checked_fitness(fitness)
    path = _find_path(search_for(rule, key, problem, units, fitness=own), problem, units, max_steps)
    if own is not None:
        path = with_own_fitness(_own_path, own, problem, path)
    return path._replace(allocations=as_wide_as(start, path.allocations))


def default_max_steps(n_policies: int | Int[Array, ""], levels: int) -> int | Int[Array, ""]:
    """Enough steps for every policy to go from end to end four times, and a few more."""
    return 4 * n_policies * (levels - 1) + 64


def _checked_cap(problem: Problem, max_steps: int | None) -> int:
    if max_steps is None:
        return int(default_max_steps(problem.impacts.shape[1], problem.levels))
    return whole_number("max_steps", max_steps, 0, 2**31 - 2)


def search_for(
    rule: str | Rule | PlainRule,
    key: PRNGKeyArray | None,
    problem: Problem,
    start: Allocation,
    scorer: Scorer | None = None,
    fitness: OwnFitness | None = None,
) -> Search:
    """Make the search that follows a rule.

    `scorer` is the problem's, if the caller has it. `fitness` is the user's own, already checked.
    """
    if isinstance(rule, str) and rule not in _SEARCHES:
        raise InputError(
            "rule must be one of weighted, pareto; or a rule such as nk.rules.exchange(), or your "
            f"own function; got {rule!r}.{nearest(rule, _SEARCHES)}"
        )
    if fitness is not None:
        rule = rule_for(fitness, rule)
    if isinstance(rule, str):
        return Partial(_SEARCHES[rule], scorer)
    return rule_search(rule, key, problem, start)


@kept
def find_peak(
    search: Search,
    problem: Problem,
    start: Allocation,
    max_steps: Int[Values, ""] | None,
    fitness: Fitness | None = None,
) -> Peak:
    """Run a search, and measure its end. `fitness` is the problem's, if the caller has it."""
    if max_steps is None:
        max_steps = jnp.int32(_checked_cap(problem, None))
    end = _searched(search, problem, start, max_steps, log_rows=0)
    performance = performance_at(problem, end.allocation, fitness)
    return Peak(end.allocation, performance, end.steps, end.at_peak)


@functools.partial(kept, static_argnums=(3,))
def _find_path(search: Search, problem: Problem, start: Allocation, max_steps: int) -> Trajectory:
    """Run a search with a log, and measure every allocation in it."""
    end = _searched(search, problem, start, jnp.int32(max_steps), log_rows=max_steps + 1)
    assert end.path is not None
    is_valid = end.allocation[0] >= 0
    is_on_the_way = is_valid & (jnp.arange(max_steps + 1, dtype=jnp.int32) < end.steps)
    path = jnp.where(is_on_the_way[:, None], end.path, end.allocation[None])
    return Trajectory(
        allocations=path,
        performance=jnp.where(is_valid, evaluate(problem, path), jnp.nan),
        targets=jnp.where(is_valid, evaluate_targets(problem, path), jnp.nan),
        steps=end.steps,
        converged=end.at_peak,
    )


def _own_peak(fitness: OwnFitness, ground: Ground, peak: Peak) -> Peak:
    """Measure the end of a climb by the user's fitness."""
    performance = ground.height(fitness, peak.allocation)
    converged = peak.converged & ground.may_be_a_peak(fitness, peak.allocation)
    return peak._replace(performance=performance, converged=converged)


def _own_path(fitness: OwnFitness, ground: Ground, path: Trajectory) -> Trajectory:
    """Measure a whole climb by the user's fitness."""
    performance = jax.vmap(lambda x: ground.height(fitness, x))(path.allocations)
    converged = path.converged & ground.may_be_a_peak(fitness, path.allocations[-1])
    return path._replace(performance=performance, converged=converged)


def _searched(
    search: Search, problem: Problem, start: Allocation, max_steps: Int[Values, ""], log_rows: int
) -> State[None]:
    """Run a search in a way that a user can map, shard and differentiate.

    A search gives whole numbers, so derivatives stop at it, and go through the measurement alone.
    """
    arguments = jax.lax.stop_gradient((search, problem, start, max_steps))
    return problem_by_problem(_search_one, arguments, (log_rows,))


def _search_one(
    search: Search, problem: Problem, start: Allocation, max_steps: Int[Array, ""], log_rows: int
) -> State[None]:
    return search(problem, start, max_steps, log_rows)._replace(memory=None)


def performance_at(
    problem: Problem, found: Allocation, fitness: Fitness | None = None
) -> Float[Array, ""]:
    """F where a search ended. If it marked its input as invalid, F and its derivatives are NaN."""
    is_debugging = jax.config.jax_debug_nans  # pyright: ignore
    if is_debugging and not is_traced(found) and np.asarray(found)[0] < 0:  # JAX could not say why
        raise FloatingPointError(
            "The performance is nan, since the problem or the start is invalid, or the rule has "
            "returned an allocation that breaks the budget or a limit."
        )
    return shard_by_shard(_performance_of_each, (problem, found, fitness))


@jax.jit
def _performance_of_each(
    problem: Problem, found: Allocation, fitness: Fitness | None
) -> Float[Array, ""]:
    performance = per_problem_with_derivative(evaluate, problem, found, fitness)
    return performance * jnp.where(found[0] >= 0, 1.0, jnp.nan)
