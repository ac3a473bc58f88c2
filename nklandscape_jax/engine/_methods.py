"""Methods: what one run does with its problem and its start, and what is kept of that."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from .._arrays import blank, dot, is_traced, require_all
from .._errors import InputError, one_of
from .._functions import as_pytree, name_of
from ..climbing._climb import Peak, climb, default_max_steps, find_peak, search_for
from ..climbing._named_rules import RULE_RANGES, NamedRule, any_gain, departments, exchange
from ..climbing._ruggedness import STARTS_RANGE, Ruggedness, count_peaks
from ..climbing._rules import Rule
from ..model._fitness import Fitness
from ..model._gains import Scorer
from ..model._problem import Allocation, Problem, resources
from ..optimum._optimize import Optimum, optimize_padded
from ..sampling._random import Stream, derived_key, key_shape
from ._own_functions import Columns, OwnFunction, own_parameters, trace_own, with_arguments

# What a method returns: a dict of arrays, or a named tuple of them such as a `Peak`.
Named = Mapping[str, Array] | tuple[Array, ...]

MISSING_IF_FAILED = ("spent", "steps")
ARGUMENT_RANGES = RULE_RANGES | {"starts": STARTS_RANGE}  # of the built-in methods


class Run(NamedTuple):
    """All that a method is told of one run. A user's method gets only the first three.

    Attributes:
        key: A key for the method's own use.
        problem: The problem, which for a built-in method may be padded.
        start: The start.
        scorer: The problem's, if its source has it already.
        n_policies: N, without the padding.
        is_needed: False in a spare lane, whose results are thrown away.
        draw_start: Draws another start of the same kind from a key.
    """

    key: PRNGKeyArray
    problem: Problem
    start: Allocation
    scorer: Scorer | None
    n_policies: Int[Array, ""] | int
    is_needed: Bool[Array, ""] | bool
    draw_start: Callable[[PRNGKeyArray], Allocation]

    @property
    def fitness(self) -> Fitness | None:
        return None if self.scorer is None else self.scorer.fitness


class Prepared(NamedTuple):
    """A method that is ready for problems of one shape.

    Attributes:
        function: `function(run, arguments)`, as a pytree.
        returns: What it returns, with shapes in place of arrays.
        columns: Its arguments in each cell.
        own: The user's function, if it is one.
    """

    function: Callable[..., Named]
    returns: Named
    columns: Columns
    own: OwnFunction[Named] | None


@dataclasses.dataclass(frozen=True)
class Method:
    """A built-in method, or a user's.

    Attributes:
        name: What a sweep calls it.
        function: Ours is `function(run, **arguments)`, and a user's is
            `function(key, problem, start, **arguments)`.
        parameters: The arguments that a sweep may vary, and whether each must be given.
        defaults: Their values where they are not varied. A user's function keeps its own.
        returns: The type that it returns, or None for a user's.
        kept: The results that a sweep keeps, or None for all.
        start: The kind of start that it gets whatever is asked for, if there is one.
        cost: The work of a run, in climbs, roughly.
        is_simple: Whether it is our own code, and neither sorts nor scatters.
    """

    name: str
    function: Callable[..., Named]
    parameters: Mapping[str, bool] = dataclasses.field(default_factory=dict)
    defaults: Mapping[str, float | Array] = dataclasses.field(default_factory=dict)
    returns: type[Peak] | type[Optimum] | type[Ruggedness] | None = Peak
    kept: tuple[str, ...] | None = ("performance", "spent", "steps", "converged")
    start: str | None = None
    cost: int = 1
    is_simple: bool = False

    @property
    def is_built_in(self) -> bool:
        """Whether it is one of ours, which can be given padded problems."""
        return self.returns is not None

    def prepared(self, like: Problem, columns: Columns, count: int) -> Prepared:
        """Check and trace the method, for problems like this, and `count` cells of arguments."""
        allocation = jax.ShapeDtypeStruct(like.impacts.shape[1:], np.int32)
        if self.returns is None:
            own = trace_own(
                self.function, (key_shape(), like, allocation), self.parameters, columns
            )
            _require_names(own.traced.returns, self.name)
            function = Partial(_call_own, own.traced.function)
            return Prepared(function, own.traced.returns, own.columns, own)

        # Tracing ours takes a second, and what they return is known.
        real = like.impacts.dtype
        types = {"performance": real, "upper_bound": real, "unseen_share": real}
        types |= {"steps": np.int32, "distinct_peaks": np.int32}
        scalars = (jax.ShapeDtypeStruct((), types.get(n, bool)) for n in self.returns._fields[1:])
        returns = self.returns._make([allocation, *scalars])
        arguments = {
            name: _checked_column(name, values, count, real)
            for name, values in {**self.defaults, **columns}.items()
        }
        return Prepared(with_arguments(self.function), returns, arguments, None)


def as_method(method: "str | Rule | Callable[..., Named] | Method") -> Method:
    """Read what a user gives as the `method` of an ensemble or a sweep."""
    if isinstance(method, Method):
        return method
    if isinstance(method, NamedRule):
        return dataclasses.replace(METHODS[method.name], defaults=method.arguments)
    if isinstance(method, Rule):
        function = Partial(_climb_by_own_rule, as_pytree(method.init), as_pytree(method.step))
        return Method(name_of(method.step), function, returns=None, cost=4)
    if callable(method):
        parameters = own_parameters(method, ("key", "problem", "start"), "A method")
        return Method(name_of(method), method, parameters, returns=None, kept=None)
    return METHODS[one_of("method", method, METHODS)]


def not_chosen(argument: str) -> InputError:
    """Make the error for an argument of a built-in method that is not among those to be run."""
    taker = next(name for name, method in METHODS.items() if argument in method.parameters)
    return InputError(f"{argument} is an argument of the method {taker}; choose that method.")


def _checked_column(
    name: str, values: float | Array | np.ndarray, count: int, real: np.dtype
) -> np.ndarray:
    """Read an argument of a built-in method, as one value for each cell."""
    if is_traced(values):
        return jnp.broadcast_to(jnp.asarray(values, real), (count,))  # pyright: ignore
    allowed = ARGUMENT_RANGES[name]
    require_all(name, np.asarray(values), np.asarray(allowed.holds(values, 0)), allowed.text)
    return np.broadcast_to(np.asarray(values, real), (count,))


# Results


def by_name(results: Named) -> dict[str, Array]:
    """Flatten a method's results. Names that are nested are joined by an underscore."""
    leaves = jax.tree.leaves_with_path(results)
    return {_name_at(path): leaf for path, leaf in leaves}


def _name_at(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="_")


def kept_results(
    kept: tuple[str, ...] | None, results: Named, problem: Problem
) -> dict[str, Array]:
    """Pick a run's results by name, or all for None. `spent` is worked out from the allocation.

    A run that has failed, and so has an allocation of -1, has neither `spent` nor `steps`.
    """
    named = by_name(results)
    if kept is None:
        return named
    units = named["allocation"]
    if problem.costs is None:
        named["spent"] = units.sum(dtype=jnp.int32)
    else:
        costs, _ = resources(problem)
        named["spent"] = dot(costs, units.astype(costs.dtype)).reshape(problem.budget.shape)
    for name in MISSING_IF_FAILED:
        if name in named:
            named[name] = jnp.where(units[0] >= 0, named[name], blank(named[name].dtype))
    return {name: named[name] for name in kept}


def _require_names(returns: object, name: str) -> None:
    """Refuse a user's method unless it returns plain arrays, each with a name of its own."""
    leaves = jax.tree.leaves_with_path(returns)
    unnamed = jax.tree_util.SequenceKey, jax.tree_util.FlattenedIndexKey
    if not leaves or any(not path or isinstance(path[0], unnamed) for path, _ in leaves):
        raise InputError(
            f'A method must return named arrays, as in {{"performance": peak.performance}}, and '
            f"{name} does not. If it is a rule, which returns the next allocation, pass "
            f"method=lambda key, problem, start: nk.climb(problem, start, rule={name}, key=key)."
        )
    names = [_name_at(path) for path, _ in leaves]
    if len(set(names)) < len(names):
        raise InputError(f"{name} returns two results of one name, in {names}. Rename one.")
    for result, (_, leaf) in zip(names, leaves, strict=True):
        if jnp.issubdtype(leaf.dtype, jax.dtypes.extended):
            raise InputError(
                f"{name} returns a key as {result!r}. Return jax.random.key_data of it."
            )


# Users' methods


def _call_own(function: Callable[..., Named], run: Run, arguments: dict[str, Array]) -> Named:
    return function(run.key, run.problem, run.start, arguments)


def _climb_by_own_rule(
    init: Callable[..., object],
    step: Callable[..., tuple],
    key: PRNGKeyArray,
    problem: Problem,
    start: Allocation,
) -> Peak:
    return climb(problem, start, rule=Rule(init, step), key=key)


# The built-in methods


def _climb_by(rule: str | Rule, run: Run) -> Peak:
    """Do what `climb` would for the run's problem without its padding."""
    start = jnp.where(run.is_needed, run.start, -1)  # an invalid start ends a climb at once
    # A rule may cycle up to its cap, which must therefore not depend on the padding. The paper's
    # climb cannot, and one cap for all its lanes spares an accelerator a look-up at every step.
    n_policies = len(start) if isinstance(rule, str) else run.n_policies
    max_steps = jnp.asarray(default_max_steps(n_policies, run.problem.levels), jnp.int32)
    search = search_for(rule, run.key, run.problem, start, run.scorer)
    return find_peak(search, run.problem, start, max_steps, run.fitness)


def _climb(run: Run) -> Peak:
    return _climb_by("weighted", run)


def _pareto(run: Run) -> Peak:
    return _climb_by("pareto", run)


def _optimize(run: Run) -> Optimum:
    may_be_steep = run.scorer is None or run.scorer.is_steep is not None
    return optimize_padded(run.problem, run.n_policies, may_be_steep)


def _any_gain(run: Run) -> Peak:
    return _climb_by(any_gain(), run)


def _exchange(run: Run) -> Peak:
    return _climb_by(exchange(), run)


def _departments(run: Run, **arguments: Array) -> Peak:
    return _climb_by(departments(arguments["departments"], arguments["regard"]), run)


def _peaks(run: Run, **arguments: Array) -> Ruggedness:
    """Count the peaks. The first start is the run's own, so `climb` never ends above the best."""

    def climb_number(number: Int[Array, ""]) -> Peak:
        another = run.draw_start(derived_key(run.key, Stream.START, number))
        return _climb(run._replace(start=jnp.where(number == 0, run.start, another)))

    starts = jnp.where(run.is_needed, arguments["starts"], 0).astype(jnp.int32)
    return count_peaks(climb_number, starts, run.problem, run.start, run.fitness)


METHODS = {
    method.name: method
    for method in (
        Method("climb", _climb, is_simple=True),
        Method("pareto", _pareto, is_simple=True),
        Method(
            "optimize",
            _optimize,
            returns=Optimum,
            kept=("performance", "spent", "upper_bound", "proven"),
            start="zero",  # which costs nothing to draw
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
        Method(
            "peaks",
            _peaks,
            parameters={"starts": False},
            defaults={"starts": 256.0},
            returns=Ruggedness,
            kept=("performance", "distinct_peaks", "unseen_share"),
            start="uniform",
            cost=128,
        ),
    )
}
