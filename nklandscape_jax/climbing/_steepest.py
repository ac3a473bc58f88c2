"""The paper's rule: score every neighbour and take the best (equation 24), until none is better."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ..backends._interface import backend
from ..model._fitness import whole_impacts
from ..model._gains import Gains, Scorer
from ..model._problem import Allocation, Problem, padded_problem
from ._loop import State, Step, Terrain, begin, follow, take, terrain_of
from ._shortlist import Tally, has_shortlist, listed_steps

_Constants = tuple[Terrain, Int[Array, ""]]  # and max_steps


def steepest_step(terrain: Terrain, x: Allocation, tally: Tally, gains: Gains) -> Step[Tally]:
    """Equation 24: of staying and all feasible changes of one unit, take the one with highest F.

    Staying wins a tie, then an increase, then the lowest policy.
    """
    constraints = terrain.constraints
    n_policies = len(x)
    policies = jnp.arange(n_policies, dtype=jnp.int32)

    # The feasible neighbours that are better.
    net_up, net_down = gains.net()
    up = jnp.where(constraints.can_rise(x, tally.slack) & (net_up > 0), gains.up, -1)
    down = jnp.where(constraints.can_fall(x) & (net_down > 0), gains.down, -1)

    # The best of them. Moves 0 to N − 1 are increases, and the rest are cuts.
    moves = jnp.where(up >= down, policies, policies + n_policies)
    gain, move = backend().best_of(jnp.maximum(up, down), moves)
    policy = jnp.where(move < n_policies, move, move - n_policies)
    sign = jnp.where(move < n_policies, jnp.int32(1), -1)

    shift = jax.lax.dynamic_index_in_dim(terrain.scorer.shifts, policy, keepdims=False)
    return Step(
        allocation=x + jnp.where(policies == policy, sign, 0),
        memory=Tally(
            signal=tally.signal + sign.astype(shift.dtype) * shift,
            slack=tally.slack - sign * constraints.ledger.price(policy),
        ),
        stays=gain <= 0,
    )


def tally_of(terrain: Terrain, x: Allocation) -> Tally:
    """Work out from scratch what the climb otherwise keeps up step by step."""
    return Tally(terrain.scorer.fitness.signal(x), terrain.constraints.ledger.slack(x))


def ascend(
    terrain: Terrain, start: Allocation, max_steps: Int[Array, ""], log_rows: int = 0
) -> State[Tally]:
    """Climb from a start to a peak.

    Each formula for the gains has a loop. A problem is climbed in one of them, and counts as
    stopped in the others. So a batch computes no formula that it does not need.
    """
    first = begin(terrain, start, tally_of(terrain, start), log_rows)
    state = first
    for scorer, is_fast, applies in terrain.scorer.formulas():
        if applies is not None:
            state = state._replace(stopped=first.stopped | ~applies)
        turn = _fast_turn if is_fast else _general_turn
        state = follow(turn, (terrain._replace(scorer=scorer), max_steps), state, is_simple=is_fast)
    return state


def _general_turn(constants: _Constants, state: State[Tally]) -> State[Tally]:
    terrain, max_steps = constants
    gains = terrain.scorer.general_gains(state.memory.signal)
    return take(state, steepest_step(terrain, state.allocation, state.memory, gains), max_steps)


def _fast_turn(constants: _Constants, state: State[Tally]) -> State[Tally]:
    """Take a step, and then as many more as a shortlist from the same gains can vouch for."""
    terrain, max_steps = constants
    scored_at = state.memory.signal
    gains = terrain.scorer.climbing_gains(scored_at)
    state = take(state, steepest_step(terrain, state.allocation, state.memory, gains), max_steps)
    if not has_shortlist(len(state.allocation)):
        return state
    listed = functools.partial(listed_steps, terrain, state, max_steps, gains, scored_at)
    drifts_too_fast = terrain.scorer.drifts_too_fast()
    if drifts_too_fast is None:
        return listed()
    return backend().short_cut(drifts_too_fast, lambda: state, listed)


# The searches that `climb` can be given


def steepest_search(
    scorer: Scorer | None,
    problem: Problem,
    start: Allocation,
    max_steps: Int[Array, ""],
    log_rows: int,
    harms_no_target: bool = False,
) -> State[Tally]:
    """Prepare a problem, and climb it by the paper's rule.

    Args:
        scorer: The problem's, if the caller has it. The problem is then not padded.
        problem: The problem.
        start: The first allocation.
        max_steps: The most steps to take.
        log_rows: As in `begin`.
        harms_no_target: Whether to forbid every move that makes a target worse.
    """
    n_policies = len(start)
    if scorer is None:
        problem = padded_for_speed(problem)
        start = jnp.pad(start, (0, problem.impacts.shape[1] - n_policies))
    terrain = terrain_of(problem, scorer)
    if harms_no_target:
        terrain = _without_harmful_moves(terrain, problem, start)
    end = ascend(terrain, start, max_steps, log_rows)
    path = None if end.path is None else end.path[:, :n_policies]
    return end._replace(allocation=end.allocation[:n_policies], path=path)


pareto_search = functools.partial(steepest_search, harms_no_target=True)


def padded_for_speed(problem: Problem) -> Problem:
    """Pad a problem to the shape that the backend likes. A small one would not repay the copy."""
    n_targets, n_policies = problem.impacts.shape
    if not has_shortlist(n_policies):
        return problem
    return padded_problem(problem, backend().padded((n_targets, n_policies)))


def _without_harmful_moves(terrain: Terrain, problem: Problem, start: Allocation) -> Terrain:
    """Hold each policy at its start in any direction in which it would harm a target."""
    constraints = terrain.constraints
    cut_harms, rise_harms = harmful_moves(problem)
    held = constraints._replace(
        lowest=jnp.where(cut_harms, start, constraints.lowest),
        highest=jnp.where(rise_harms, start, constraints.highest),
    )
    is_sound = terrain.is_sound & constraints.within_limits(start).all()  # `held` cannot tell
    return Terrain(terrain.scorer, held, is_sound)


def harmful_moves(problem: Problem) -> tuple[Bool[Array, " N"], Bool[Array, " N"]]:
    """For each policy, whether a cut makes some target worse, and whether a rise does.

    A target's performance rises with its signal, so that is the same at every allocation.
    """
    impacts, _ = whole_impacts(problem)
    return (impacts > 0).any(axis=0), (impacts < 0).any(axis=0)
