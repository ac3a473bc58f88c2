"""A method says what one run does with its problem and its start, and what it keeps."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PRNGKeyArray

from .._errors import InputError, one_of
from .._jax._arrays import is_traced, require_all
from .._jax._functions import as_pytree
from ..climbing import _named_rules
from ..climbing._climb import climb, follow_rule
from ..climbing._results import Peak
from ..climbing._rule import Allocation, Rule
from ..model._problem import Problem
from ..optimum._results import Optimum
from ._own_functions import Columns, OwnFunction, name_of, own_parameters, trace_own, with_arguments

# What a user's method returns: a dict of arrays, or a named tuple of them such as a `Peak`.
Named = Mapping[str, Array] | tuple[Array, ...]


class Prepared(NamedTuple):
    run: Callable[..., Named]  # run(key, problem, start, arguments), as a pytree
    returns: Named  # for one run, with shapes in place of arrays
    columns: Columns
    own: OwnFunction[Named] | None


@dataclasses.dataclass(frozen=True)
class Method:
    name: str
    function: Callable[..., Named]  # function(key, problem, start, **arguments)
    # The arguments that a sweep may vary, and whether each must be given.
    parameters: Mapping[str, bool] = dataclasses.field(default_factory=dict)
    defaults: Mapping[str, float | Array] = dataclasses.field(default_factory=dict)
    returns: type[Peak] | type[Optimum] | None = Peak  # None for a user's own
    kept: tuple[str, ...] | None = ("performance", "spent", "steps", "converged")  # None is all
    uses_start: bool = True
    cost: int = 1  # in climbs, roughly

    @property
    def built_in(self) -> bool:
        """Ours give the same for a padded problem, and are told the `max_steps` of its own size."""
        return self.returns is not None

    def prepared(self, like: Problem, columns: Columns, count: int) -> Prepared:
        """For problems of this shape, and `count` cells with these arguments."""
        start = jax.ShapeDtypeStruct(like.impacts.shape[1:], np.int32)
        if self.returns is None:
            key = jax.eval_shape(functools.partial(jax.random.key, impl="threefry2x32"), 0)
            own = trace_own(self.function, (key, like, start), self.parameters, columns)
            _require_names(own.traced.returns, self.name)
            return Prepared(own.traced.function, own.traced.returns, own.columns, own)

        real = like.impacts.dtype
        kinds = {"performance": real, "upper_bound": real, "steps": np.int32}
        rest = (jax.ShapeDtypeStruct((), kinds.get(n, bool)) for n in self.returns._fields[1:])
        typed = {}
        for name, values in {**self.defaults, **columns}.items():
            library = jnp if is_traced(values) else np
            if library is np:
                test, allowed = _named_rules.RANGES[name]
                require_all(name, np.asarray(values), np.asarray(test(values, 0)), allowed)
            typed[name] = library.broadcast_to(library.asarray(values, real), (count,))
        return Prepared(
            with_arguments(self.function), self.returns._make([start, *rest]), typed, None
        )


def as_method(method: "str | Rule | Callable[..., Named] | Method") -> Method:
    """For a function, `defaults` is empty: what no axis names keeps its Python default."""
    if isinstance(method, Method):
        return method
    if isinstance(method, _named_rules.NamedRule):
        return dataclasses.replace(METHODS[method.name], defaults=method.arguments)
    if isinstance(method, Rule):
        function = Partial(_own_rule, as_pytree(method.init), as_pytree(method.step))
        return Method(name_of(method.step), function, returns=None, cost=4)
    if callable(method):
        parameters = own_parameters(method, ("key", "problem", "start"), "A method")
        return Method(name_of(method), method, parameters, returns=None, kept=None)
    return METHODS[one_of("method", method, METHODS)]


def _require_names(returns: object, name: str) -> None:
    leaves = jax.tree.leaves_with_path(returns)
    unnamed = jax.tree_util.SequenceKey, jax.tree_util.FlattenedIndexKey
    if not leaves or any(not path or isinstance(path[0], unnamed) for path, _ in leaves):
        raise InputError(
            f'A method must return named arrays, as in {{"performance": peak.performance}}, and '
            f"{name} does not. If it is a rule, which returns the next allocation, pass "
            f"method=lambda key, problem, start: nk.climb(problem, start, rule={name}, key=key)."
        )
    names = [jax.tree_util.keystr(path, simple=True, separator="_") for path, _ in leaves]
    if len(set(names)) < len(names):
        raise InputError(f"{name} returns two results of one name, in {names}. Rename one.")
    for result, (_, leaf) in zip(names, leaves, strict=True):
        if jnp.issubdtype(leaf.dtype, jax.dtypes.extended):
            raise InputError(
                f"{name} returns a key as {result!r}. Return jax.random.key_data of it."
            )


def _climb(key: PRNGKeyArray, problem: Problem, start: Allocation, max_steps: Array) -> Peak:
    return climb(problem, start)


def _pareto(key: PRNGKeyArray, problem: Problem, start: Allocation, max_steps: Array) -> Peak:
    return climb(problem, start, rule="pareto")


def _optimize(key: PRNGKeyArray, problem: Problem, start: Allocation, max_steps: Array) -> Optimum:
    from ..optimum._optimize import optimize  # optax is slow to import

    return optimize(problem)


def _any_gain(key: PRNGKeyArray, problem: Problem, start: Allocation, max_steps: Array) -> Peak:
    return follow_rule(_named_rules.any_gain(), key, problem, start, max_steps)


def _exchange(key: PRNGKeyArray, problem: Problem, start: Allocation, max_steps: Array) -> Peak:
    return follow_rule(_named_rules.exchange(), key, problem, start, max_steps)


def _departments(
    key: PRNGKeyArray,
    problem: Problem,
    start: Allocation,
    max_steps: Array,
    departments: Array,
    regard: Array,
) -> Peak:
    rule = _named_rules.departments(jnp.asarray(departments), jnp.asarray(regard))
    return follow_rule(rule, key, problem, start, max_steps)


def _own_rule(
    init: Callable[..., object],
    step: Callable[..., tuple],
    key: PRNGKeyArray,
    problem: Problem,
    start: Allocation,
) -> Peak:
    return climb(problem, start, rule=Rule(init, step), key=key)


METHODS = {
    method.name: method
    for method in (
        Method("climb", _climb),
        Method("pareto", _pareto),
        Method(
            "optimize",
            _optimize,
            returns=Optimum,
            kept=("performance", "spent", "upper_bound", "proven"),
            uses_start=False,
            cost=8,
        ),
        Method("any_gain", _any_gain, cost=4),
        Method("exchange", _exchange, cost=4),
        Method(
            "departments",
            _departments,
            parameters={"departments": False, "regard": False},
            defaults={"departments": 5.0, "regard": 0.0},
            cost=4,
        ),
    )
}
