"""The three rules of search in `nk.rules`. Each is a `Rule`, as a user's is."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._arrays import Numbers, Values, checked_number, is_traced, numeric, require_all
from .._errors import InputError, Range
from ..backends._interface import backend
from ..model._fitness import whole_impacts
from ..model._problem import Allocation, Problem
from ..sampling._random import Stream, uniform, words
from ._moves import best_exchange, feasible_gains, prepare
from ._rules import Memory, Rule, Stepped, no_memory
from ._steepest import tally_of

_MOST_DEPARTMENTS = 2**24

RULE_RANGES = {
    "departments": Range(
        lambda v, _: (v >= 1) & (v <= _MOST_DEPARTMENTS) & (v % 1 == 0),
        f"a whole number, from 1 to {_MOST_DEPARTMENTS:,}",
    ),
    "regard": Range(lambda v, _: (v >= 0) & (v <= 1), "from 0 to 1"),
}


@dataclasses.dataclass(frozen=True, repr=False)
class NamedRule(Rule[Memory]):
    """One of our rules, which a sweep knows by its name, and whose arguments it can vary."""

    name: str
    arguments: Mapping[str, float | Array] = dataclasses.field(hash=False)

    def __repr__(self) -> str:
        return f"nk.rules.{self.name}({', '.join(map(str, self.arguments.values()))})"


def any_gain() -> Rule[None]:
    """Take one of the feasible moves that raise F, each as likely as the others, until none does.

    It draws random numbers, so `climb` needs a `key`.

    >>> problem = nk.Problem([[0.5, 0.1]], [1], budget=8)
    >>> peak = nk.climb(problem, [0, 0], rule=nk.rules.any_gain(), key=jax.random.key(0))
    >>> peak.allocation.tolist()
    [4, 4]
    """
    return NamedRule(no_memory, _any_gain_step, "any_gain", {})


def exchange() -> Rule[None]:
    """Climb as the paper does. At a peak, move one unit from one policy to another, if that gains.

    The best such move is taken, and counts as one step. Then the climb goes on.

    >>> problem = nk.Problem([[0.1, 0.5]], [1], budget=4)
    >>> nk.climb(problem, [4, 0], rule=nk.rules.exchange()).allocation.tolist()
    [0, 4]
    """
    return NamedRule(no_memory, _exchange_step, "exchange", {})


def departments(count: Numbers = 5, regard: Numbers = 0.0) -> Rule:
    """Departments take turns to improve their own targets, from one shared budget.

    A policy belongs to the department of the linked target on which its impact is highest,
    knock-on included. In its turn, a department makes the best one-unit change to one of its own
    policies, by its own measure, or passes. The climb ends when all pass. It could cycle, so look
    at `converged`. The performance that is reported is the true F. With one department this is the
    paper's climb.

    Args:
        count: The number of departments; target j belongs to department j mod `count`. Or each
            target's department, (M,), counted from 0.
        regard: From 0 to 1. A department weighs other departments' targets by this share of
            their weights.

    >>> problem = nk.Problem([[0.3], [-0.9]], [1, 1], budget=4)
    >>> [int(nk.climb(problem, [1], rule=nk.rules.departments(2, r)).allocation[0]) for r in (0, 1)]
    [4, 0]
    """
    regard = checked_number("regard", regard, RULE_RANGES["regard"])
    count = numeric("count", count)
    if count.ndim == 0:
        count = checked_number("departments", count, RULE_RANGES["departments"])
        arguments = {"departments": count, "regard": regard}
        init = Partial(_form_departments, count, regard)
        return NamedRule(init, _department_step, "departments", arguments)
    if count.ndim > 1:
        raise InputError(f"Give a number of departments, or a list; got shape {count.shape}.")
    if not is_traced(count):
        whole = (count >= 0) & (count < _MOST_DEPARTMENTS) & (count % 1 == 0)
        require_all("departments", count, whole, "whole numbers, counted from 0")
    return Rule(Partial(_form_departments, count, regard), _department_step)


def is_departments(rule: object) -> bool:
    """Whether `departments` made this rule."""
    return isinstance(rule, Rule) and rule.step is _department_step


def best_move(x: Allocation, score: Float[Array, "2 N"]) -> tuple[Allocation, Bool[Array, ""]]:
    """Make the move with the highest positive score, and say whether there was one.

    Row 0 scores the increases and row 1 the cuts. Ties are broken as in the paper's climb.
    """
    moves = jnp.arange(score.size, dtype=jnp.int32)
    best, move = backend().best_of(score.ravel(), moves)
    up, down = ((moves == move) & (best > 0)).astype(jnp.int32).reshape(score.shape)
    return x + up - down, best > 0


def _any_gain_step(key: PRNGKeyArray, problem: Problem, x: Allocation, _: None) -> Stepped[None]:
    """Each move that gains draws a ticket, and the highest wins."""
    is_better = feasible_gains(prepare(problem), x) > 0
    moved, has_moved = best_move(x, jnp.where(is_better, tickets(key, len(x)), 0))
    return moved, None, ~has_moved


def tickets(key: PRNGKeyArray, n_policies: int) -> Float[Array, "2 N"]:
    """Draw a positive number for each move. Padding the problem changes none of them."""
    return uniform(jnp.concatenate(words(key, Stream.RULE, (1, n_policies)))) + 2.0**-24


def _exchange_step(key: PRNGKeyArray, problem: Problem, x: Allocation, _: None) -> Stepped[None]:
    """Take the best move of one unit, or at a peak the best exchange."""
    terrain = prepare(problem)
    interaction = terrain.scorer.interaction()
    climbed, has_climbed = best_move(x, feasible_gains(terrain, x))
    # A batch may take both branches, so the second is told to try no cut where it is not needed.
    moved = jax.lax.cond(
        has_climbed,
        lambda: climbed,
        lambda: best_exchange(terrain, interaction, x, tally_of(terrain, x), ~has_climbed[None]),
    )
    return moved, None, (moved == x).all()


class _Departments(NamedTuple):
    """The memory of `departments`.

    Attributes:
        of_target: Each target's department.
        of_policy: Each policy's.
        regard: As given, or NaN if a traced argument was invalid.
        turn: The department whose turn is next. If it has no move, the next that has one moves.
    """

    of_target: Int[Array, " M"]
    of_policy: Int[Array, " N"]
    regard: Float[Array, ""]
    turn: Int[Array, ""]


def _form_departments(
    count: Values | float, regard: Array | float, problem: Problem, start: Allocation
) -> _Departments:
    """Assign the targets and the policies. `count` is a number, or each target's department."""
    n_targets = len(problem.weights)
    count = jnp.asarray(count)
    if count.shape == ():
        is_valid = RULE_RANGES["departments"].holds(count, 0)
        of_target = jnp.arange(n_targets, dtype=jnp.int32) % count.astype(jnp.int32)
    elif count.shape == (n_targets,):
        is_valid = RULE_RANGES["departments"].holds(count + 1, 0).all()
        of_target = count.astype(jnp.int32)
    else:
        raise InputError(
            f"Give one department for each target, shape ({n_targets},); got {count.shape}."
        )
    is_valid &= RULE_RANGES["regard"].holds(regard, 0)
    regard = jnp.where(is_valid, jnp.asarray(regard, problem.weights.dtype), jnp.nan)
    impacts, links = whole_impacts(problem)
    main_target = jnp.where(links, impacts, -jnp.inf).argmax(axis=0)
    return _Departments(of_target, of_target[main_target], regard, jnp.int32(0))


def _department_step(
    key: PRNGKeyArray, problem: Problem, x: Allocation, memory: _Departments
) -> Stepped[_Departments]:
    """Let the next department that has a move make its best.

    Every policy is scored by its own department at once, so that a pass costs nothing.
    """
    is_own = memory.of_target[:, None] == memory.of_policy[None]
    weights = problem.weights[:, None] * jnp.where(is_own, 1, memory.regard)
    gain = feasible_gains(prepare(problem), x, weights)

    # Departments whose turn has gone by queue behind all the others.
    has_gone_by = memory.of_policy < memory.turn
    place = jnp.where(has_gone_by, memory.of_policy + _MOST_DEPARTMENTS, memory.of_policy)
    has_move = (gain[0] > 0) | (gain[1] > 0)
    _, first = backend().best_of(has_move.astype(gain.dtype), place)  # the lowest that has one

    moved, has_moved = best_move(x, jnp.where((place == first)[None], gain, 0))
    moved = jnp.where(jnp.isnan(memory.regard), -1, moved)
    return moved, memory._replace(turn=first % _MOST_DEPARTMENTS + 1), ~has_moved
