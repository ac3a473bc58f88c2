"""Rules of search as users write them: checking one, and following it in the climb's loop."""

import dataclasses
from collections.abc import Callable
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from .._errors import InputError
from .._functions import as_pytree, call_mismatch, holds_a_jaxpr, specialised, traced
from ..backends._interface import traced_for_local_devices
from ..backends._vmap import is_inside_shard_map, varying_with
from ..model._problem import Allocation, Constraints, Problem, whole_units
from ..sampling._random import Stream, derived_key, key_shape, typed_key, unused_key
from ._loop import State, Step, begin, follow, take, terrain_of

Memory = TypeVar("Memory")
PlainRule = Callable[[PRNGKeyArray, Problem, Allocation], Allocation]
Stepped = tuple[Allocation, Memory, Bool[Array, ""]]  # the next allocation and memory, and `done`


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


def no_memory(problem: Problem, start: Allocation) -> None:
    """The `init` of a rule that remembers nothing."""
    return None


@traced_for_local_devices
def rule_search(
    rule: Rule | PlainRule, key: PRNGKeyArray | None, problem: Problem, start: Allocation
) -> Callable[..., State]:
    """Check a rule against a problem, and make a search of it that `climb` can be given."""
    if isinstance(rule, Rule):
        _require_call(rule.init, "init", "problem", "start")
        _require_call(rule.step, "step", "key", "problem", "x", "memory")
    else:
        _require_call(rule, "rule", "key", "problem", "x")
        rule = Rule(no_memory, Partial(_plain_step, as_pytree(rule)))

    x = jax.ShapeDtypeStruct(start.shape, start.dtype)
    checked_init = Partial(_checked_init, as_pytree(rule.init))
    checked_step = Partial(_checked_step, as_pytree(rule.step))
    init = traced(checked_init, problem, x)
    step = traced(checked_step, key_shape(), problem, x, init.returns)
    if key is None and step.reads_first_argument():
        raise InputError("This rule draws random numbers, so pass a key: key=jax.random.key(0).")
    key = unused_key() if key is None else typed_key(key)

    # A rule that closes over tracers is kept as its jaxpr, which fits only arguments that vary over
    # the same axes of a `shard_map`. So all vary over every axis that any does, here and when used.
    if is_inside_shard_map() and holds_a_jaxpr((init.function, step.function)):
        sources = init.function, step.function, key, problem, start
        examples = derived_key(key, Stream.RULE), problem, start, checked_init(problem, start)
        examples = varying_with(sources, examples)
        init = traced(checked_init, *examples[1:3])
        step = traced(checked_step, *examples)
    return Partial(_follow_rule, init.function, step.function, key)


def _follow_rule(
    init: Callable[[Problem, Allocation], Memory],
    step: Callable[..., Stepped[Memory]],
    key: PRNGKeyArray,
    problem: Problem,
    start: Allocation,
    max_steps: Int[Array, ""],
    log_rows: int,
) -> State[Memory]:
    """Climb by a rule that has been checked."""
    if is_inside_shard_map():
        problem, start = varying_with((init, step, key, problem, start), (problem, start))

    def next_step(steps: Int[Array, ""], x: Allocation, memory: Memory) -> Stepped[Memory]:
        return step(derived_key(key, Stream.RULE, steps), problem, x, memory)

    # A rule sees only the problem, and prepares its own. This terrain serves the loop's checks.
    terrain = terrain_of(problem)
    state = begin(terrain, start, init(problem, start), log_rows)
    state = varying_with((step, key, max_steps, state), state)
    rest_of_step = specialised(next_step, state.steps, state.allocation, state.memory)
    return follow(_turn, (rest_of_step, terrain.constraints, max_steps), state)


def _turn(
    constants: tuple[Callable[..., Stepped[Memory]], Constraints, Int[Array, ""]],
    state: State[Memory],
) -> State[Memory]:
    """Take the rule's next step. If that is infeasible, the whole climb is invalid."""
    next_step, constraints, max_steps = constants
    x, memory, done = next_step(state.steps, state.allocation, state.memory)
    stays = done & (x == state.allocation).all()
    state = take(state, Step(x, memory, stays, is_last=done), max_steps)
    is_feasible = constraints.allow(state.allocation)
    return state._replace(
        allocation=jnp.where(is_feasible, state.allocation, -1),
        steps=jnp.where(is_feasible, state.steps, 0),
        at_peak=state.at_peak & is_feasible,
        stopped=state.stopped | ~is_feasible,
    )


# What a rule must take and return


def _require_call(function: Callable[..., object], name: str, *arguments: str) -> None:
    """Refuse a function that cannot be called with just these arguments."""
    if not callable(function):
        raise InputError(f"A rule is a function or a nk.rules.Rule; got {function!r:.60}.")
    if mismatch := call_mismatch(function, *arguments):
        raise InputError(
            f"A rule is called as {name}({', '.join(arguments)}), and this one cannot be: "
            f"{mismatch}. If it makes a rule, call it first, as in rule=nk.rules.exchange()."
        )


def _plain_step(
    rule: PlainRule, key: PRNGKeyArray, problem: Problem, x: Allocation, _: None
) -> Stepped[None]:
    """The `step` of a rule without memory."""
    moved = _checked_move(rule(key, problem, x), x, "A rule must return the next allocation")
    return moved, None, (moved == x).all()


def _checked_init(init: Callable[..., Memory], problem: Problem, start: Allocation) -> Memory:
    return jax.tree.map(_strongly_typed, init(problem, start))


def _checked_step(
    step: Callable[..., tuple], key: PRNGKeyArray, problem: Problem, x: Allocation, memory: Memory
) -> Stepped[Memory]:
    """Call a rule's `step`, and refuse a result that the loop could not carry."""
    result = step(key, problem, x, memory)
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
    """Read what a rule returned as an allocation like `x`. An error begins with `must`."""
    is_integer = jnp.issubdtype(getattr(moved, "dtype", float), jnp.integer)
    if getattr(moved, "shape", None) != x.shape or not is_integer:
        raise InputError(
            f"{must} as an array of integers of shape {x.shape}; got {_described(moved)}."
        )
    return whole_units(jnp.asarray(moved))


def _strongly_typed(value: Array) -> Array:
    """Make a leaf of a memory an array whose type no later step can promote."""
    if not isinstance(value, bool | int | float) and not hasattr(value, "dtype"):
        raise InputError(f"A rule's memory must be a pytree of arrays; it holds {value!r:.60}.")
    value = jnp.asarray(value)
    return value.astype(value.dtype) if jax.typeof(value).weak_type else value


def _described(tree: object) -> str:
    """Describe the types in a pytree, as in "(int32[5], bool[])"."""

    def leaf(value: object) -> str:
        if not isinstance(value, bool) and not hasattr(value, "dtype"):
            return type(value).__name__
        value = jnp.asarray(value)
        return f"{value.dtype}{list(value.shape)}"

    return str(jax.tree.map(leaf, tree)).replace("'", "")
