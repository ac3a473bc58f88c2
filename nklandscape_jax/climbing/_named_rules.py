"""The three rules of search in `nk.rules`, written as a user would write them."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._errors import InputError
from .._jax._arrays import Numbers, Values, dot, is_traced, numeric, require_all
from .._jax._maxima import best_of, largest, largest_positive
from ..model._problem import Problem
from ..model._ranges import Range, checked_number
from ..sampling._random import Stream, uniform, words
from ._constants import known_effects, step_constants
from ._neighbours import all_gains, gains
from ._rule import Allocation, Memory, Rule, no_memory

_CURVATURE = 0.385  # no f″ is larger in size: 2 / (3 √3)

RANGES: dict[str, Range] = {
    "departments": (
        lambda v, _: (v >= 1) & (v <= 2**24) & (v % 1 == 0),
        "a whole number, from 1 to 16,777,216",
    ),
    "regard": (lambda v, _: (v >= 0) & (v <= 1), "from 0 to 1"),
}


@dataclasses.dataclass(frozen=True, repr=False)
class NamedRule(Rule[Memory]):
    """One of ours, which a sweep knows by its name and whose arguments it can vary."""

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

    A policy belongs to the department of the linked target on which its coefficient is highest.
    In its turn, a department makes the best one-unit change to one of its own policies, by its own
    measure, or passes. The climb ends when all pass. It could cycle, so look at `converged`. The
    performance that is reported is the true F. With one department this is the paper's climb.

    Args:
        count: The number of departments; target j belongs to department j mod `count`. Or each
            target's department, (M,), counted from 0.
        regard: From 0 to 1. A department weighs other departments' targets by this share of
            their weights.

    >>> problem = nk.Problem([[0.3], [-0.9]], [1, 1], budget=4)
    >>> [int(nk.climb(problem, [1], rule=nk.rules.departments(2, r)).allocation[0]) for r in (0, 1)]
    [4, 0]
    """
    regard = checked_number("regard", regard, RANGES["regard"])
    count = numeric("count", count)
    if count.ndim == 0:
        count = checked_number("departments", count, RANGES["departments"])
        arguments = {"departments": count, "regard": regard}
        init = Partial(_form_departments, count, regard)
        return NamedRule(init, _department_step, "departments", arguments)
    if count.ndim > 1:
        raise InputError(f"Give a number of departments, or a list; got shape {count.shape}.")
    if not is_traced(count):
        whole = (count >= 0) & (count < 2**24) & (count % 1 == 0)
        require_all("departments", count, whole, "whole numbers, counted from 0")
    return Rule(Partial(_form_departments, count, regard), _department_step)


def _moved(x: Allocation, move: Int[Array, ""], taken: Bool[Array, ""]) -> Allocation:
    """Moves 0 to N − 1 are increases and the rest are cuts, as in `gains(...).ravel()`."""
    policies = jnp.arange(len(x), dtype=jnp.int32)
    change = (policies == move).astype(jnp.int32) - (policies + len(x) == move).astype(jnp.int32)
    return jnp.where(taken, x + change, x)


def _best_move(gain: Float[Array, "2 N"]) -> tuple[Float[Array, ""], Int[Array, ""]]:
    return best_of(gain.ravel(), jnp.arange(gain.size, dtype=jnp.int32))


def _any_gain_step(
    key: PRNGKeyArray, problem: Problem, x: Allocation, _: None
) -> tuple[Allocation, None, Bool[Array, ""]]:
    better = gains(problem, x) > 0
    # Each move draws a ticket by its own place, so that padding the problem changes nothing.
    tickets = uniform(jnp.concatenate(words(key, Stream.RULE, (1, len(x)))))
    found, move = _best_move(jnp.where(better, tickets + 2.0**-24, 0))
    return _moved(x, move, found > 0), None, found <= 0


def _exchange_step(
    key: PRNGKeyArray, problem: Problem, x: Allocation, _: None
) -> tuple[Allocation, None, Bool[Array, ""]]:
    gain, move = _best_move(gains(problem, x))
    climbing = gain > 0
    moved = jax.lax.cond(
        climbing, lambda: _moved(x, move, climbing), lambda: _exchanged(problem, x, ~climbing)
    )
    return moved, None, (moved == x).all()


def _exchanged(problem: Problem, x: Allocation, wanted: Bool[Array, ""]) -> Allocation:
    """The best exchange: a cut, and then the best increase of another policy.

    The two gains add up, but for an interaction that the curvature of f bounds. Cuts are tried
    from the most hopeful down, until no other can beat the best so far. An accelerator's batch
    takes both branches of a condition, so where the result is not `wanted` no cut is tried.
    """
    constants = step_constants(problem, known_effects(problem))
    shares = constants.weights / constants.weights.sum()
    up, down = all_gains(constants, x, shares)
    sizes = jnp.abs(constants.effects.slopes)
    interaction = _CURVATURE * dot(shares * jax.vmap(largest_positive)(sizes), sizes)
    hope = down + interaction + jnp.where(x < constants.highest, up, -1).max()
    policies = jnp.arange(len(x), dtype=jnp.int32)

    def try_next_cut(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        hope, best_gain, best = state
        cut = policies == best_of(hope, policies)[1]
        less = x - cut.astype(jnp.int32)
        total = jnp.where(cut, 0, gains(problem, less)[0] + jnp.where(cut, down, 0).sum())
        gain, rise = best_of(total, policies)
        best = jnp.where(gain > best_gain, _moved(less, rise, gain > 0), best)
        return jnp.where(cut, 0, hope), jnp.maximum(gain, best_gain), best

    hope = jnp.where(wanted & (x > constants.lowest), hope, 0)
    first = hope, 0 * largest_positive(hope), x
    return jax.lax.while_loop(lambda s: largest_positive(s[0]) > s[1], try_next_cut, first)[2]


class _Departments(NamedTuple):
    of_target: Int[Array, " M"]
    of_policy: Int[Array, " N"]
    regard: Float[Array, ""]
    turn: Int[Array, ""]


def _form_departments(
    count: Values | float, regard: Array | float, problem: Problem, start: Allocation
) -> _Departments:
    """Invalid traced arguments give a `regard` of NaN."""
    n_targets, count = len(problem.weights), jnp.asarray(count)
    if count.shape not in ((), (n_targets,)):
        raise InputError(
            f"Give one department for each target, shape ({n_targets},); got {count.shape}."
        )
    valid = jnp.all(RANGES["departments"][0](count + count.ndim, 0)) & RANGES["regard"][0](
        regard, 0
    )
    count = count.astype(jnp.int32)
    of_target = count if count.ndim else jnp.arange(n_targets, dtype=jnp.int32) % count
    main_target = jnp.where(problem.links, problem.impacts, -jnp.inf).argmax(axis=0)
    regard = jnp.where(valid, jnp.asarray(regard, problem.weights.dtype), jnp.nan)
    return _Departments(of_target, of_target[main_target], regard, jnp.int32(0))


def _department_step(
    key: PRNGKeyArray, problem: Problem, x: Allocation, memory: _Departments
) -> tuple[Allocation, _Departments, Bool[Array, ""]]:
    """Every policy is scored by its own department at once, so that a pass costs nothing."""
    of_target, of_policy, regard, turn = memory
    own = of_target[:, None] == of_policy[None]
    gain = gains(problem, x, weights=problem.weights[:, None] * jnp.where(own, 1, regard))
    # Those whose turn has gone by come after all the others.
    wait = jnp.where(of_policy >= turn, of_policy, of_policy + 2**24)
    first = -largest(jnp.where((gain[0] > 0) | (gain[1] > 0), -wait, -(2**26)))
    best, move = _best_move(jnp.where((wait == first)[None], gain, 0))
    moved = jnp.where(jnp.isnan(regard), -1, _moved(x, move, best > 0))
    return moved, memory._replace(turn=first % 2**24 + 1), best <= 0
