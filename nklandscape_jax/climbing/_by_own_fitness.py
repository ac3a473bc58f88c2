"""The built-in rules of search, for a fitness that is the user's own.

Each is a `Rule` that remembers the height to which it last moved, and takes only a step that is
clearly higher. So it cannot cycle, whatever the fitness and its rounding errors.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._arrays import select
from .._errors import InputError
from ..backends._vmap import varying_with
from ..model._own_fitness import Ground, OwnFitness, ground_of, resolution
from ..model._problem import Allocation, Problem
from ._named_rules import NamedRule, best_move, is_departments, tickets
from ._rules import PlainRule, Rule, Stepped
from ._steepest import harmful_moves

Height = Float[Array, ""]
Moves = Float[Array, "2 N"]  # the height after each
# choose(fitness, ground, key, x, moves, bar) gives where to go and its height, or `x` and the bar.
Choose = Callable[..., tuple[Allocation, Height]]


def rule_for(fitness: OwnFitness, rule: str | Rule | PlainRule) -> Rule | PlainRule:
    """Make one of our rules climb this fitness. A user's rule chooses its steps as it likes."""
    if is_departments(rule):
        raise InputError(
            "departments judge moves by their own weights for the targets, which a fitness of "
            "yours does not have. Leave out fitness, or write a rule with nk.gains(fitness=...)."
        )
    if not isinstance(rule, str | NamedRule):
        return rule
    name = rule if isinstance(rule, str) else rule.name
    return Rule(_lowest_height, Partial(_STEPS[name], fitness))


def _lowest_height(problem: Problem, start: Allocation) -> Height:
    return jnp.array(-jnp.inf, problem.impacts.dtype)


def _step(
    choose: Choose,
    fitness: OwnFitness,
    key: PRNGKeyArray,
    problem: Problem,
    x: Allocation,
    last_height: Height,
) -> Stepped[Height]:
    """Take a step that clears the bar, if there is one. A NaN at `x` fails the climb."""
    ground = ground_of(problem)
    here, moves, _ = ground.heights(fitness, x)
    level = jnp.maximum(here, last_height)
    moved, height = choose(fitness, ground, key, x, moves, level + resolution(level))
    return jnp.where(jnp.isnan(here), -1, moved), height, (moved == x).all()


def highest_move(x: Allocation, moves: Moves, bar: Height) -> tuple[Allocation, Height]:
    """Make the highest move above the bar. Among ties an increase wins, then the lowest policy."""
    best = jnp.where(moves > bar, moves, bar).max()  # which is never NaN
    moved, _ = best_move(x, ((moves == best) & (best > bar)).astype(moves.dtype))
    return moved, best


def _steepest(
    fitness: OwnFitness, ground: Ground, key: PRNGKeyArray, x: Allocation, moves: Moves, bar: Height
) -> tuple[Allocation, Height]:
    return highest_move(x, moves, bar)


def _pareto(
    fitness: OwnFitness, ground: Ground, key: PRNGKeyArray, x: Allocation, moves: Moves, bar: Height
) -> tuple[Allocation, Height]:
    cut_harms, rise_harms = harmful_moves(ground.problem)
    return highest_move(x, jnp.where(jnp.stack([rise_harms, cut_harms]), -jnp.inf, moves), bar)


def _any_gain(
    fitness: OwnFitness, ground: Ground, key: PRNGKeyArray, x: Allocation, moves: Moves, bar: Height
) -> tuple[Allocation, Height]:
    moved, _ = best_move(x, jnp.where(moves > bar, tickets(key, len(x)), 0))
    return moved, jnp.where(jnp.stack([moved > x, moved < x]), moves, bar).max()


def _exchange(
    fitness: OwnFitness, ground: Ground, key: PRNGKeyArray, x: Allocation, moves: Moves, bar: Height
) -> tuple[Allocation, Height]:
    """Take the best move, or at a peak try every cut with every increase."""
    climbed = highest_move(x, moves, bar)
    policies = jnp.arange(len(x), dtype=jnp.int32)

    def try_cut(cut: Int[Array, ""], best: tuple[Allocation, Height]) -> tuple[Allocation, Height]:
        is_cut = (policies == cut) & ground.constraints.can_fall(x)
        after_cut = x - is_cut.astype(jnp.int32)
        rises = ground.heights(fitness, after_cut).moves[0]
        moves = jnp.stack([jnp.where(is_cut, -jnp.inf, rises), jnp.full_like(rises, -jnp.inf)])
        exchanged = highest_move(after_cut, moves, best[1])
        return select(is_cut.any() & (exchanged[1] > best[1]), exchanged, best)

    n_cuts = jnp.where(climbed[1] > bar, 0, jnp.int32(len(x)))
    return jax.lax.fori_loop(jnp.int32(0), n_cuts, try_cut, varying_with(climbed, climbed))


_STEPS = {
    "weighted": functools.partial(_step, _steepest),
    "pareto": functools.partial(_step, _pareto),
    "any_gain": functools.partial(_step, _any_gain),
    "exchange": functools.partial(_step, _exchange),
}
