"""The one loop of every climb: a rule proposes a step, and the loop counts it, logs it or stops.

It is written for one problem, and runs inside `backend().per_problem`. A batch is a `vmap` of it.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from .._arrays import select
from ..backends._interface import POOL, backend
from ..backends._vmap import varying_with
from ..model._gains import Scorer
from ..model._problem import Allocation, Constraints, Problem, constraints_of, is_sound
from ..model._scoring import scorer_of

Constants = TypeVar("Constants")
Memory = TypeVar("Memory")
Path = Int[Array, "max_steps+1 N"]


class Terrain(NamedTuple):
    """A problem, prepared once for all the steps that are taken on it.

    Attributes:
        scorer: Says what each move gains.
        constraints: Say which moves are feasible.
        is_sound: Whether the problem's traced values would pass the constructor's checks.
    """

    scorer: Scorer
    constraints: Constraints
    is_sound: Bool[Array, ""]


def terrain_of(problem: Problem, scorer: Scorer | None = None) -> Terrain:
    """Prepare a problem. A caller that has its scorer already may pass it."""
    if scorer is None:
        scorer = scorer_of(problem)
    return Terrain(scorer, constraints_of(problem), is_sound(problem))


class State(NamedTuple, Generic[Memory]):
    """Where a climb has got to.

    Attributes:
        allocation: The units of each policy; all -1 if the climb is invalid.
        memory: Whatever the rule keeps from one step to the next.
        steps: How many have been taken.
        at_peak: Whether the rule has ended the climb.
        stopped: Whether it has ended, for that or any other reason.
        path: If the climb is logged, its allocations so far, up to row `steps`.
    """

    allocation: Allocation
    memory: Memory
    steps: Int[Array, ""]
    at_peak: Bool[Array, ""]
    stopped: Bool[Array, ""]
    path: Path | None


class Step(NamedTuple, Generic[Memory]):
    """What a rule proposes.

    Attributes:
        allocation: Where to go.
        memory: What to remember there.
        stays: Whether the climb is at its end already, so that there is no step.
        is_last: Whether it ends after this step.
    """

    allocation: Allocation
    memory: Memory
    stays: Bool[Array, ""]
    is_last: Bool[Array, ""] | bool = False


def begin(terrain: Terrain, start: Allocation, memory: Memory, log_rows: int = 0) -> State[Memory]:
    """The state before the first step. Invalid traced input makes a climb that has stopped.

    Args:
        terrain: The problem.
        start: The first allocation.
        memory: The rule's first memory.
        log_rows: How many allocations the log has room for, or 0 for no log.
    """
    is_valid = terrain.is_sound & terrain.constraints.allow(start)
    is_valid &= jnp.isfinite(terrain.scorer.fitness.signal(start)).all()
    state = State(
        allocation=jnp.where(is_valid, start, -1),
        memory=memory,
        steps=jnp.int32(0),
        at_peak=jnp.bool(False),
        stopped=~is_valid,
        path=jnp.broadcast_to(start, (log_rows, len(start))) if log_rows else None,
    )
    return varying_with(is_valid, state)


def take(state: State[Memory], step: Step[Memory], max_steps: Int[Array, ""]) -> State[Memory]:
    """Take a step, unless the climb has stopped, is at its end, or has used up its steps."""
    moves = ~state.stopped & ~step.stays & (state.steps < max_steps)
    allocation = jnp.where(moves, step.allocation, state.allocation)
    steps = state.steps + moves.astype(jnp.int32)
    return State(
        allocation=allocation,
        memory=select(moves, step.memory, state.memory),
        steps=steps,
        at_peak=jnp.where(state.stopped, state.at_peak, step.stays | (moves & step.is_last)),
        stopped=~moves | step.is_last,
        path=logged(state.path, steps, allocation),
    )


def logged(path: Path | None, steps: Int[Array, ""], allocation: Allocation) -> Path | None:
    """Write the allocation after so many steps into the log, if there is one."""
    if path is None:
        return None
    return jax.lax.dynamic_update_index_in_dim(path, allocation, steps, 0)


def follow(
    turn: Callable[[Constants, State[Memory]], State[Memory]],
    constants: Constants,
    state: State[Memory],
    is_simple: bool = False,
) -> State[Memory]:
    """Repeat a rule's turn until the climb stops.

    Args:
        turn: Chooses a step and `take`s it. It may go on to take more.
        constants: The arrays that it needs, since it may close over none.
        state: The state to go on from.
        is_simple: As in `Backend.search_loop`.
    """
    return backend().search_loop(
        lambda state: ~state.stopped,
        turn,
        constants,
        state,
        pool=POOL if state.path is None else (),  # a pool would copy the log at each step
        is_simple=is_simple,
    )
