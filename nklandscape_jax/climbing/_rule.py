"""A rule says how each step is chosen. This is the loop that follows one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.interpreters.partial_eval import dce_jaxpr
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from .._errors import InputError
from .._jax._batching import LANE_SHARES, per_problem, while_loop
from .._jax._functions import Traced, as_pytree, traced
from .._jax._platform import on_each_platform
from .._jax._shards import varying_with
from ..model._problem import Problem, is_feasible, is_sound, whole_units
from ..sampling._random import Stream, derived_key
from ._constants import Effects, effects_of, with_effects

Memory = TypeVar("Memory")
Allocation = Int[Array, " N"]
PlainRule = Callable[[PRNGKeyArray, Problem, Allocation], Allocation]


@dataclasses.dataclass(frozen=True)
class Rule(Generic[Memory]):
    """A rule of search with memory, such as a temperature or a list of recent moves.

    A rule without memory is just a function, `rule(key, problem, x)`, that returns the next
    allocation, and ends the climb by returning `x`.

    Args:
        init: `init(problem, start)` returns the first memory, which is any pytree of arrays.
        step: `step(key, problem, x, memory)` returns `(x, memory, done)`: the next allocation, the
            next memory, and whether the climb ends there. Each call has a new key. It counts as a
            step unless it ends the climb without moving, so a rule may stay put and go on.

    >>> def three_steps(key, problem, x, taken):
    ...     return x.at[nk.gains(problem, x)[0].argmax()].add(1), taken + 1, taken == 2
    >>> rule = nk.rules.Rule(lambda problem, start: 0, three_steps)
    >>> nk.climb(nk.Problem([[0.2, 0.4]], [1], 8), [0, 0], rule=rule).allocation.tolist()
    [0, 3]
    """

    init: Callable[[Problem, Allocation], Memory]
    step: Callable[
        [PRNGKeyArray, Problem, Allocation, Memory],
        tuple[Allocation, Memory, Bool[Array, ""] | bool],
    ]


Rule.__module__ = "nklandscape_jax.rules"


class Followed(NamedTuple, Generic[Memory]):
    """The state of the loop."""

    allocation: Allocation  # -1 once it is infeasible
    memory: Memory
    steps: Int[Array, ""]
    at_peak: Bool[Array, ""]
    stopped: Bool[Array, ""]
    path: Int[Array, "max_steps+1 N"] | None  # right up to row `steps`, where it is logged


def checked_rule(
    rule: "Rule | PlainRule", problem: Problem, start: Allocation, has_key: bool
) -> tuple[Callable[..., object], Callable[..., tuple]]:
    """The rule's `init` and `step` as pytrees, once they are known to return what they must."""
    if isinstance(rule, Rule):
        _require_call(rule.init, "init", "problem", "start")
        _require_call(rule.step, "step", "key", "problem", "x", "memory")
    else:
        _require_call(rule, "rule", "key", "problem", "x")
        rule = Rule(no_memory, Partial(_plain_step, as_pytree(rule)))
    like = jax.ShapeDtypeStruct
    key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
    effects = jax.eval_shape(effects_of, problem)
    init = traced(Partial(_first_memory, as_pytree(rule.init)), problem, effects, start)
    x = like(start.shape, start.dtype)
    step = traced(Partial(_next, as_pytree(rule.step)), key, problem, effects, x, init.returns)
    if not has_key and _reads_key(step):
        raise InputError("This rule draws random numbers, so pass a key: key=jax.random.key(0).")
    return init.function, step.function


@functools.partial(jax.jit, static_argnums=6)
def follow(
    init: Callable[..., Memory],
    step: Callable[..., tuple[Allocation, Memory, Bool[Array, ""]]],
    key: PRNGKeyArray,
    problem: Problem,
    start: Allocation,
    max_steps: Int[Array, ""],
    log: int,
) -> Followed[None]:
    """`log` is the number of allocations to keep, or 0."""

    def advance(constants: tuple, now: Followed[Memory]) -> Followed[Memory]:
        step, key, problem, effects, max_steps = constants
        own = derived_key(key, Stream.RULE, now.steps)
        x, memory, done = step(own, problem, effects, now.allocation, now.memory)
        at_peak = done & (x == now.allocation).all()
        moving = ~at_peak & (now.steps < max_steps)
        feasible = is_feasible(problem, x) | ~moving
        x = jnp.where(feasible, jnp.where(moving, x, now.allocation), -1)
        steps = jnp.where(feasible, now.steps + moving.astype(jnp.int32), 0)
        return Followed(
            allocation=x,
            memory=memory,
            steps=steps,
            at_peak=(at_peak | done & moving) & feasible,
            stopped=done | ~moving | ~feasible,
            path=None if now.path is None else now.path.at[steps].set(x),
        )

    def climb(init: Callable[..., Memory], start: Allocation, constants: tuple) -> Followed[None]:
        step, key, problem, max_steps = constants
        effects = effects_of(problem)
        valid = is_sound(problem) & is_feasible(problem, start)
        valid &= jnp.isfinite(effects.slopes).all()
        start = jnp.where(valid, start, -1)
        path = jnp.broadcast_to(start, (log, len(start))) if log else None
        first = Followed(
            start, init(problem, effects, start), jnp.int32(0), jnp.bool(False), ~valid, path
        )
        constants = step, key, problem, effects, max_steps
        first = varying_with((constants, first), first)
        last = while_loop(
            lambda _, now: ~now.stopped, advance, constants, first, () if log else LANE_SHARES
        )
        return Followed(last.allocation, None, *last[2:])

    return per_problem(climb, init, start, (step, key, problem, max_steps))


def _require_call(function: Callable[..., object], name: str, *arguments: str) -> None:
    if not callable(function):
        raise InputError(f"A rule is a function or a nk.rules.Rule; got {function!r:.60}.")
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:  # a compiled function, which says nothing of its arguments
        pass
    except TypeError as error:
        raise InputError(
            f"A rule is called as {name}({', '.join(arguments)}), and this one cannot be: {error}. "
            "If it makes a rule, call it first, as in rule=nk.rules.exchange()."
        ) from None


def no_memory(problem: Problem, start: Allocation) -> None:
    return None


def _plain_step(
    rule: PlainRule, key: PRNGKeyArray, problem: Problem, x: Allocation, _: None
) -> tuple[Allocation, None, Bool[Array, ""]]:
    moved = _checked_move(rule(key, problem, x), x, "A rule must return the next allocation")
    return moved, None, (moved == x).all()


def _first_memory(
    init: Callable[..., Memory], problem: Problem, effects: Effects, start: Allocation
) -> Memory:
    return jax.tree.map(_strongly_typed, init(with_effects(problem, effects), start))


def _next(
    step: Callable[..., tuple],
    key: PRNGKeyArray,
    problem: Problem,
    effects: Effects,
    x: Allocation,
    memory: Memory,
) -> tuple[Allocation, Memory, Bool[Array, ""]]:
    problem = with_effects(problem, effects)
    return on_each_platform(lambda: _checked_step(step(key, problem, x, memory), x, memory))


def _checked_step(
    result: tuple, x: Allocation, memory: Memory
) -> tuple[Allocation, Memory, Bool[Array, ""]]:
    must = "A Rule's step must return (allocation, memory, done)"
    if not isinstance(result, tuple) or len(result) != 3:
        raise InputError(f"{must}; got {_described(result)}.")
    moved, remembered, done = result
    remembered = jax.tree.map(_strongly_typed, remembered)
    if _described(remembered) != _described(memory):
        raise InputError(
            f"{must}, with the memory shaped and typed as init gave it, {_described(memory)}; "
            f"got {_described(remembered)}."
        )
    if _described(done) != "bool[]":
        raise InputError(f"{must}, with done as one boolean; got {_described(done)}.")
    return _checked_move(moved, x, f"{must}, with the allocation"), remembered, jnp.asarray(done)


def _checked_move(moved: object, x: Allocation, must: str) -> Allocation:
    dtype, shape = getattr(moved, "dtype", float), getattr(moved, "shape", None)
    if shape != x.shape or not jnp.issubdtype(dtype, jnp.integer):
        raise InputError(
            f"{must} as an array of integers of shape {x.shape}; got {_described(moved)}."
        )
    return whole_units(jnp.asarray(moved))


def _strongly_typed(value: Array) -> Array:
    if not isinstance(value, bool | int | float) and not hasattr(value, "dtype"):
        raise InputError(f"A rule's memory must be a pytree of arrays; it holds {value!r:.60}.")
    value = jnp.asarray(value)
    return value.astype(value.dtype) if jax.typeof(value).weak_type else value


def _described(tree: object) -> str:
    """As in "(int32[5], bool[])"."""

    def leaf(value: object) -> str:
        if not isinstance(value, bool) and not hasattr(value, "dtype"):
            return type(value).__name__
        value = jnp.asarray(value)
        return f"{value.dtype}{list(value.shape)}"

    return str(jax.tree.map(leaf, tree)).replace("'", "")


def _reads_key(step: Traced[tuple]) -> bool:
    """The key is the first argument after the function's own arrays."""
    jaxpr = step.jaxpr.jaxpr
    _, needed = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    return needed[len(jax.tree.leaves(step.function.args[-1]))]  # pyright: ignore
