"""The paper's hill-climb, written for one problem. Everything batched is a `jax.vmap` of it."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from .._jax._batching import LANE_SHARES, per_problem, while_loop
from .._jax._hints import if_needed, one_kernel
from ..model._problem import Problem, is_feasible, is_sound
from . import _shortlist
from ._constants import Effects, StepConstants, step_constants
from ._gains import fast_gains, steep_gains
from ._padding import padded_problem
from ._step import State, begin, step


def ascend(constants: StepConstants, state: State, max_steps: int) -> State:
    """Score every neighbour and take the best (equation 24), until none is better."""

    def fast_step(constants: StepConstants, state: State) -> State:
        gains = fast_gains(constants.effects.tau, constants.weights, state.signal)
        moved = step(constants, state, gains, max_steps)
        if not _shortlist.suits(len(state.allocation)):
            return moved
        return _shortlist.listed_steps(constants, state.signal, gains, moved, max_steps)

    def steep_step(constants: StepConstants, state: State) -> State:
        gains = steep_gains(constants.effects.slopes, constants.weights, state.signal)
        return step(constants, state, gains, max_steps)

    def going(_: StepConstants, state: State) -> Bool[Array, ""]:
        return ~state.stopped

    def going_fast(constants: StepConstants, state: State) -> Bool[Array, ""]:
        return ~state.stopped & constants.effects.fast_is_safe

    # A problem takes one of the two loops, and passes straight through the other.
    shares = LANE_SHARES if state.moves is None else ()  # a pool would copy the log at each step
    fast_loop = functools.partial(while_loop, going_fast, fast_step, constants, lane_shares=shares)
    state = one_kernel(
        fast_loop, state, max(constants.effects.slopes.shape), going_fast(constants, state)
    )
    steep_loop = functools.partial(while_loop, going, steep_step, constants, lane_shares=shares)
    return if_needed(steep_loop, state, going(constants, state))


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def search(
    problem: Problem,
    start: Int[Array, " N"],
    effects: Effects | None,
    max_steps: int,
    pareto: bool,
    log: bool,
) -> State:
    """The whole climb from `start`. `effects` are the problem's, where the caller has them."""

    def climb(problem: Problem, start: Int[Array, " N"], effects: Effects | None) -> State:
        n_targets, n_policies = problem.impacts.shape
        problem = padded_problem(problem) if effects is None else problem
        start = jnp.pad(start, (0, problem.impacts.shape[1] - n_policies))
        constants = step_constants(problem, effects)
        if pareto:
            # f rises with the signal, so whether a move harms a target never changes on the way.
            slopes = constants.effects.slopes
            constants = constants._replace(
                highest=jnp.where((slopes < 0).any(axis=0), start, constants.highest),
                lowest=jnp.where((slopes > 0).any(axis=0), start, constants.lowest),
            )
        valid = is_sound(problem) & is_feasible(problem, start)
        end = ascend(constants, begin(constants, start, valid, log * (max_steps + 1)), max_steps)
        return end._replace(allocation=end.allocation[:n_policies], signal=end.signal[:n_targets])

    return per_problem(climb, problem, start, effects)
