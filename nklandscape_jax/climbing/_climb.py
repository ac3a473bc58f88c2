"""The paper's hill-climb, written for one problem. Everything batched is a `jax.vmap` of it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._errors import one_of, whole_number
from .._jax._arrays import dot
from .._jax._backend import on_each_platform, one_kernel, repeat
from .._jax._shards import shardwise
from .._machine import require_memory
from ..model._performance import evaluate, evaluate_targets, shares
from ..model._problem import Problem, checked_start, is_feasible, is_sound
from . import _shortlist
from ._gains import gentle_gains, steep_gains
from ._padding import padded_problem
from ._results import Peak, Trajectory
from ._step import State, StepConstants, begin, step, step_constants

RULES = ("weighted", "pareto")


def climb(
    problem: Problem, start: Any, *, max_steps: int | None = None, rule: str = "weighted"
) -> Peak:
    """Change one policy by one unit, always the best feasible change, until none improves F.

    Args:
        problem: The problem.
        start: A feasible allocation, (N,).
        max_steps: A static cap, by default 4 N (A − 1) + 64.
        rule: "weighted" is the paper's climb. "pareto" also forbids any move that makes a
            target worse.

    The performance can be differentiated with respect to the problem, the peak held fixed.

    >>> problem = nk.Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    >>> peak = nk.climb(problem, [0, 2])
    >>> peak.allocation.tolist(), int(peak.steps), bool(peak.converged)
    ([4, 2], 4, True)
    """
    start = checked_start(problem, start)
    return find_peak(problem, start, *_options(problem, max_steps, rule))


def trajectory(
    problem: Problem, start: Any, *, max_steps: int | None = None, rule: str = "weighted"
) -> Trajectory:
    """The same climb as `climb`, with the allocation, F and each target's f at every step.

    >>> problem = nk.Problem([[1.0, -0.5], [0.2, 0.3]], [1, 1], budget=6)
    >>> path = nk.trajectory(problem, [2, 2])
    >>> path.allocations[: path.steps + 1].tolist()
    [[2, 2], [3, 2], [4, 2]]
    """
    start = checked_start(problem, start)
    max_steps, rule = _options(problem, max_steps, rule)
    require_memory(
        16 * (max_steps + 1) * sum(problem.impacts.shape),
        f"A trajectory of up to {max_steps:,} steps",
        "Pass a smaller max_steps; climb tells how many are needed.",
    )
    return _trace(problem, start, max_steps, rule)


def default_max_steps(problem: Problem) -> int:
    return 4 * problem.impacts.shape[1] * (problem.levels - 1) + 64


def _options(problem: Problem, max_steps: int | None, rule: str) -> tuple[int, str]:
    max_steps = default_max_steps(problem) if max_steps is None else max_steps
    return whole_number("max_steps", max_steps, 0, 2**31 - 2), one_of("rule", rule, RULES)


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def find_peak(
    problem: Problem, start: Int[Array, " N"], max_steps: int, rule: str, wide: bool | None = None
) -> Peak:
    allocation, steps, converged, _ = held_fixed(
        _search, (problem, start), (max_steps, rule, False), wide
    )
    height = height_of(problem, allocation)
    return Peak(allocation, height, steps, converged)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _trace(problem: Problem, start: Int[Array, " N"], max_steps: int, rule: str) -> Trajectory:
    peak, steps, converged, moves = held_fixed(
        _search, (problem, start), (max_steps, rule, True), None
    )
    moves = jnp.pad(moves[:-1], (1, 0))[:, None]
    policies = jnp.arange(1, len(start) + 1, dtype=jnp.int32)[None]
    changes = jnp.where(jnp.abs(moves) == policies, jnp.sign(moves), 0)
    valid = peak[0] >= 0
    allocations = jnp.where(valid, start[None] + jnp.cumsum(changes, axis=0, dtype=jnp.int32), -1)
    targets = jnp.where(valid, evaluate_targets(problem, allocations), jnp.nan)
    return Trajectory(allocations, dot(targets, shares(problem)), targets, steps, converged)


def height_of(problem: Problem, found: Int[Array, " N"]) -> Float[Array, ""]:
    """F. A search marks invalid input by -1; then F and its derivatives are NaN."""
    return evaluate(problem, found) * jnp.where(found[0] >= 0, 1.0, jnp.nan)


def held_fixed(
    search: Callable[..., Any], args: tuple[Any, ...], static: tuple[Any, ...], wide: bool | None
) -> Any:
    """`search(*args, *static, wide)`, with no derivative. Only the engine knows `wide`."""
    args = jax.lax.stop_gradient(args)
    if wide is None:  # a user's call, which may be part of a sharded batch
        return shardwise(search, args, (*static, None))
    return search(*args, *static, wide)


@functools.partial(jax.jit, static_argnums=(2, 3, 4, 5))
def _search(
    problem: Problem, start: Array, max_steps: int, rule: str, log: bool, wide: bool | None
) -> tuple[Array, Array, Array, Any]:
    problem, n_policies = padded_problem(problem), len(start)
    start = jnp.pad(start, (0, problem.impacts.shape[1] - n_policies))
    constants = step_constants(problem)
    if rule == "pareto":
        # f rises with the signal, so whether a move harms a target never changes along the way.
        constants = constants._replace(
            highest=jnp.where((constants.slopes < 0).any(axis=0), start, constants.highest),
            lowest=jnp.where((constants.slopes > 0).any(axis=0), start, constants.lowest),
        )
    valid = is_sound(problem) & is_feasible(problem, start)
    state = begin(constants, start, valid, max_steps + 1 if log else 0)
    ascent = functools.partial(ascend, max_steps=max_steps)
    end = on_each_platform(ascent, constants, state, wide=wide)
    return end.allocation[:n_policies], end.steps, end.at_peak, end.moves


def ascend(constants: StepConstants, state: State, max_steps: int, wide: bool) -> State:
    """Step until the climb stops, by the formula for gains that suits the constants."""
    n_policies = len(state.allocation)
    shortlisting = not wide and constants.ledger.prices is None and _shortlist.suits(n_policies)

    def gentle_step(state: State) -> State:
        gains = gentle_gains(constants.tau, constants.weights, state.signal, wide)
        moved = step(constants, state, gains, max_steps)
        if shortlisting:
            return _shortlist.sprint(constants, state.signal, gains, moved, max_steps)
        return moved

    def gentle_loop(state: State) -> State:
        return repeat(lambda s: constants.gentle & ~s.stopped, gentle_step, state, wide)

    def steep_step(state: State) -> State:
        gains = steep_gains(constants.slopes, constants.weights, state.signal)
        return step(constants, state, gains, max_steps)

    def steep_loop(state: State) -> State:
        return repeat(lambda s: ~s.stopped, steep_step, state, wide)

    if wide:  # under vmap both branches of a condition would run, but an unused loop is free
        return steep_loop(gentle_loop(state))
    fast = functools.partial(one_kernel, gentle_loop, size=max(constants.slopes.shape))
    return jax.lax.cond(constants.gentle, fast, steep_loop, state)
