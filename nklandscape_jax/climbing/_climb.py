"""`climb` and `trajectory`: they check their input, search, and measure where the search went."""

import functools
from collections.abc import Callable
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._errors import InputError, nearest, whole_number
from .._jax._arrays import Numbers, dot
from .._jax._batching import one_at_a_time
from .._jax._platform import traced_once
from .._jax._shards import shardwise
from .._machine import require_memory
from ..model._performance import evaluate, evaluate_targets, shares
from ..model._problem import Problem, checked_start
from ..sampling._random import typed_key
from ._ascent import search
from ._constants import Effects, known_effects
from ._results import Peak, Trajectory
from ._rule import Followed, PlainRule, Rule, checked_rule, follow

T = TypeVar("T")
RULES = ("weighted", "pareto")


@traced_once
def climb(
    problem: Problem,
    start: Numbers,
    *,
    max_steps: int | None = None,
    rule: Literal["weighted", "pareto"] | str | Rule | PlainRule = "weighted",
    key: PRNGKeyArray | None = None,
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

    Returns:
        Where the climb ended. If traced input was invalid, or the rule returned an infeasible
        allocation, the allocation is all -1 and the performance NaN.

    >>> problem = nk.Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    >>> peak = nk.climb(problem, [0, 2])
    >>> peak.allocation.tolist(), int(peak.steps), bool(peak.converged)
    ([4, 2], 4, True)
    """
    start, max_steps = checked_start(problem, start), _checked_cap(problem, max_steps)
    if isinstance(rule, str):
        pareto = _is_pareto(rule)
        return find_peak(problem, start, known_effects(problem), max_steps, pareto)
    return follow_rule(rule, key, problem, start, max_steps)


@traced_once
def trajectory(
    problem: Problem,
    start: Numbers,
    *,
    max_steps: int | None = None,
    rule: Literal["weighted", "pareto"] | str | Rule | PlainRule = "weighted",
    key: PRNGKeyArray | None = None,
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
    start, max_steps = checked_start(problem, start), _checked_cap(problem, max_steps)
    require_memory(
        16 * (max_steps + 1) * sum(problem.impacts.shape),
        f"A trajectory of up to {max_steps:,} steps",
        "Pass a smaller max_steps; climb tells how many are needed.",
    )
    if isinstance(rule, str):
        return _paper_path(problem, start, max_steps, _is_pareto(rule))
    return _rule_path(problem, _followed(rule, key, problem, start, max_steps, max_steps + 1))


def default_max_steps(n_policies: int | Int[Array, ""], levels: int) -> int | Int[Array, ""]:
    return 4 * n_policies * (levels - 1) + 64


def _is_pareto(rule: str) -> bool:
    if rule not in RULES:
        raise InputError(
            "rule must be one of weighted, pareto; or a rule such as nk.rules.exchange(), or your "
            f"own function; got {rule!r}.{nearest(rule, RULES)}"
        )
    return rule == "pareto"


def _checked_cap(problem: Problem, max_steps: int | None) -> int:
    if max_steps is None:
        return int(default_max_steps(problem.impacts.shape[1], problem.levels))
    return whole_number("max_steps", max_steps, 0, 2**31 - 2)


def without_derivative(function: Callable[..., T], args: tuple, static: tuple = ()) -> T:
    """A search gives whole numbers, and its caller may have sharded a batch of them."""
    return shardwise(function, jax.lax.stop_gradient(args), static)


@functools.partial(jax.jit, static_argnums=(3, 4))
def find_peak(
    problem: Problem, start: Int[Array, " N"], effects: Effects | None, max_steps: int, pareto: bool
) -> Peak:
    end = without_derivative(search, (problem, start, effects), (max_steps, pareto, False))
    if effects is None:
        height = shardwise(_own_height, (problem, end.allocation))
    else:
        height = height_of(problem, end.allocation, effects)
    return Peak(end.allocation, height, end.steps, end.at_peak)


def follow_rule(
    rule: Rule | PlainRule,
    key: PRNGKeyArray | None,
    problem: Problem,
    start: Int[Array, " N"],
    max_steps: int | Int[Array, ""],
) -> Peak:
    end = _followed(rule, key, problem, start, max_steps, 0)
    return Peak(end.allocation, height_of(problem, end.allocation), end.steps, end.at_peak)


@jax.jit
def height_of(
    problem: Problem, found: Int[Array, " N"], effects: Effects | None = None
) -> Float[Array, ""]:
    """F. A search marks invalid input by -1; then F and its derivatives are NaN."""
    slopes = None if effects is None else effects.slopes
    return evaluate(problem, found, slopes) * jnp.where(found[0] >= 0, 1.0, jnp.nan)


@jax.jit
def _own_height(problem: Problem, found: Int[Array, " N"]) -> Float[Array, ""]:
    return one_at_a_time(height_of, problem, found)


def _followed(
    rule: Rule | PlainRule,
    key: PRNGKeyArray | None,
    problem: Problem,
    start: Int[Array, " N"],
    max_steps: int | Int[Array, ""],
    log: int,
) -> Followed[None]:
    init, step = checked_rule(rule, problem, start, key is not None)
    key = jax.random.key(0) if key is None else typed_key(key)
    cap = np.int32(max_steps) if isinstance(max_steps, int) else max_steps
    return without_derivative(follow, (init, step, key, problem, start, cap), (log,))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _paper_path(
    problem: Problem, start: Int[Array, " N"], max_steps: int, pareto: bool
) -> Trajectory:
    end = without_derivative(search, (problem, start, None), (max_steps, pareto, True))
    assert end.moves is not None
    moves = jnp.pad(end.moves[:-1], (1, 0))[:, None]
    policies = jnp.arange(1, len(start) + 1, dtype=jnp.int32)[None]
    changes = jnp.where(jnp.abs(moves) == policies, jnp.sign(moves), 0)
    path = start[None] + jnp.cumsum(changes, axis=0, dtype=jnp.int32)
    return _measured(problem, path, end.allocation[0] >= 0, end.steps, end.at_peak)


@jax.jit
def _rule_path(problem: Problem, end: Followed[None]) -> Trajectory:
    assert end.path is not None
    reached = jnp.arange(len(end.path), dtype=jnp.int32)[:, None] <= end.steps
    path = jnp.where(reached, end.path, end.allocation[None])
    return _measured(problem, path, end.allocation[0] >= 0, end.steps, end.at_peak)


def _measured(
    problem: Problem, path: Int[Array, "T N"], valid: Array, steps: Array, converged: Array
) -> Trajectory:
    path = jnp.where(valid, path, -1)
    targets = jnp.where(valid, evaluate_targets(problem, path), jnp.nan)
    return Trajectory(path, dot(targets, shares(problem)), targets, steps, converged)
