"""One problem: a matrix of impacts, weights, and what may be spent."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError, whole_number
from .._jax._arrays import Numbers, Values, is_traced, numeric, on_device, real_dtype
from .._jax._pytree import assemble, register
from .._public import public
from . import _validation
from ._exact import ExactAmounts, record, restored
from ._ledger import Ledger, binary_ledger, solvent, unit_ledger
from ._limits import HUGE, TINY, check_size
from ._ranges import POSITIVE, checked_number


@public
@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Problem:
    """N policies that act on M targets, under a budget.

    A pytree in which only `levels` is static. Concrete arguments are checked here. Traced ones
    cannot be, so bad values give a NaN performance and a climb that is not `converged`. Change a
    field with `dataclasses.replace`.

    Args:
        impacts: (M, N). The effect of each policy on each target, in the paper from -1 to 1.
        weights: (M,). The importance of each target: 0 or more, and not all 0.
        budget: A number, or (R,) for R resources.
        levels: A policy gets from 0 to `levels` - 1 units.
        eta: How steeply a target responds.
        links: (M, N) booleans, by default `impacts != 0`. In-degrees are counted from it, and
            impacts outside it are ignored.
        costs: (N,) or (R, N). The cost of one unit of each policy, by default 1. Concrete costs
            and budgets count as the decimals that were typed.
        lowest: (N,) or one number. Units that are already committed.
        highest: (N,) or one number. The most units that are possible.

    >>> problem = nk.Problem([[1.0, -0.5], [0.0, 0.8]], [2, 1], 0.3, costs=[0.1, 0.1])
    >>> nk.climb(problem, [0, 0]).allocation.tolist()
    [3, 0]
    """

    impacts: Float[Array, "M N"]
    weights: Float[Array, " M"]
    budget: Float[Array | np.ndarray, "*R"]
    levels: int
    eta: Float[Array, ""]
    links: Bool[Array, "M N"]
    costs: Float[Array | np.ndarray, "*R N"] | None
    lowest: Int[Array, " N"] | None
    highest: Int[Array, " N"] | None
    _exact: ExactAmounts | None = dataclasses.field(repr=False)

    def __init__(
        self,
        impacts: Numbers,
        weights: Numbers,
        budget: Numbers,
        *,
        levels: int = 5,
        eta: Numbers = 3.0,
        links: Numbers | None = None,
        costs: Numbers | None = None,
        lowest: Numbers | None = None,
        highest: Numbers | None = None,
        _exact: ExactAmounts | None = None,  # passed on by dataclasses.replace
    ) -> None:
        levels = whole_number("levels", levels, 2)
        impacts, weights = _validation.network(impacts, weights)
        n_targets, n_policies = impacts.shape
        check_size(n_policies, n_targets, levels, costs is not None)
        mask = impacts != 0 if links is None else _validation.links(links, impacts.shape)
        if is_traced(mask) and mask.dtype != bool:
            impacts = jnp.where((mask == 0) | (mask == 1), jnp.asarray(impacts, float), jnp.nan)
        costs, budget = _validation.resources(*restored(costs, budget, _exact), n_policies)
        lowest, highest = _validation.limits(lowest, highest, n_policies, levels)
        if lowest is not None and not is_traced((lowest, costs, budget)):
            _validation.require_within_budget("lowest", lowest, costs, budget)

        real, typed = real_dtype(), None
        if costs is None:
            budget = on_device(budget if is_traced(budget) else round_down(budget), real)
        elif not is_traced((costs, budget)):
            typed = record(costs, budget)
        elif _exact is not None and _exact.costs.shape == (budget.size, n_policies):
            typed = _exact  # `ledger` uses it only if the amounts are still the same
        vars(self).update(
            impacts=on_device(impacts, real),
            weights=on_device(weights, real),
            budget=budget,
            levels=levels,
            eta=on_device(checked_number("eta", eta, POSITIVE), real),
            links=on_device(mask, bool),
            costs=costs,
            lowest=None if lowest is None else whole_units(lowest),
            highest=None if highest is None else whole_units(highest),
            _exact=typed,
        )


_DATA = ("impacts", "weights", "budget", "eta", "links", "costs", "lowest", "highest", "_exact")
register(Problem, data=_DATA, static=("levels",))


def round_down(budget: Values) -> np.ndarray:
    """Rounding to the nearest float32 would let a budget of 2.99999999 buy three units."""
    near = np.minimum(budget, np.finfo(real_dtype()).max).astype(real_dtype())
    return np.where(np.floor(near) > budget, np.nextafter(near, np.zeros_like(near)), near)


def whole_units(units: Values) -> Int[Array, " N"]:
    """As int32. A fraction or NaN, which only a tracer can bring, becomes -1 and so invalid."""
    if isinstance(units, np.ndarray):  # which has been checked
        return on_device(units, np.int32)
    if units.dtype.itemsize > 4:  # or 2³² would wrap round to 0
        units = jnp.clip(units, 0 if units.dtype.kind == "u" else -1, 2**30)
    if jnp.issubdtype(units.dtype, jnp.floating):
        units = jnp.where(units == jnp.round(units), units, -1)
    return units.astype(jnp.int32)


def altered(problem: Problem, **fields: Values | ExactAmounts | None) -> Problem:
    """A copy with other arrays of the right shape and type, unchecked; costs stay exact."""
    return assemble(
        Problem, **{name: getattr(problem, name) for name in (*_DATA, "levels")} | fields
    )


def amounts(problem: Problem) -> tuple[Float[Values, "*R N"] | None, Float[Values, "*R"]]:
    """The costs and the budget for work on the host: as typed, even after `device_put`."""
    return restored(problem.costs, problem.budget, problem._exact)


def require_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, as from nk.sample_problem; got {problem!r:.60}.")
    if problem.impacts.ndim != 2:
        raise InputError(
            f"This is a batch of problems, with impacts of shape {problem.impacts.shape}. "
            "Map over it with jax.vmap."
        )


def require_concrete(problem: Problem, function: str) -> None:
    """For what runs on the host. It also catches a bad problem that was built under a trace."""
    require_problem(problem)
    if is_traced(problem):
        raise InputError(f"{function} cannot be traced. Call it outside jit, vmap and grad.")
    _validation.network(problem.impacts, problem.weights)
    checked_number("eta", problem.eta, POSITIVE)
    n_policies = problem.impacts.shape[1]
    _validation.resources(problem.costs, problem.budget, n_policies)
    _validation.limits(problem.lowest, problem.highest, n_policies, problem.levels)
    if problem.lowest is not None:
        _validation.require_within_budget("lowest", problem.lowest, *amounts(problem))


def resources(problem: Problem) -> tuple[Float[Array, "R N"], Float[Array, " R"]]:
    """Costs and budgets in the problem's own precision, for estimates. The ledger is exact."""
    real = problem.impacts.dtype
    costs = jnp.ones(problem.impacts.shape[1], real) if problem.costs is None else problem.costs
    return jnp.atleast_2d(jnp.asarray(costs, real)), jnp.asarray(problem.budget, real).reshape(-1)


def ledger(problem: Problem) -> Ledger:
    if problem.costs is None:
        return unit_ledger(jnp.asarray(problem.budget))
    costs, budget = resources(problem)
    binary, typed = binary_ledger(costs, budget), problem._exact
    if typed is None:
        return binary
    # A pytree tool may have swapped the costs or the budget behind the constructor's back.
    intact = (jnp.asarray(typed.costs, costs.dtype) == costs).all()
    intact &= (jnp.asarray(typed.budget, costs.dtype) == budget).all()
    return jax.tree.map(lambda a, b: jnp.where(intact, a, b), typed.ledger, binary)


def stated_limits(problem: Problem) -> tuple[Int[Array, " N"], Int[Array, " N"]]:
    zero = jnp.zeros(problem.impacts.shape[1], jnp.int32)
    lowest = zero if problem.lowest is None else problem.lowest
    return lowest, zero + (problem.levels - 1) if problem.highest is None else problem.highest


def limits(problem: Problem) -> tuple[Int[Array, " N"], Int[Array, " N"]]:
    """The range worth searching: a policy with no links is held at its lowest level."""
    lowest, highest = stated_limits(problem)
    return lowest, jnp.where(problem.links.any(axis=0), highest, lowest)


def is_sound(problem: Problem) -> Bool[Array, ""]:
    """The constructor's checks on all but the impacts, for values that were traced."""
    weights, eta = problem.weights, problem.eta
    costs, budget = resources(problem)
    sound = ((weights >= 0) & (weights <= HUGE)).all() & (weights >= TINY).any()
    sound &= (eta >= TINY) & (eta <= HUGE) & (budget >= 0).all()
    if problem.costs is not None:
        sound &= ((costs >= 0) & (costs < jnp.inf)).all()
    if problem.lowest is not None or problem.highest is not None:
        lowest, highest = stated_limits(problem)
        sound &= ((lowest >= 0) & (lowest <= highest) & (highest < problem.levels)).all()
    return sound


def is_feasible(problem: Problem, allocation: Int[Array, " N"]) -> Bool[Array, ""]:
    lowest, highest = stated_limits(problem)
    within = ((allocation >= lowest) & (allocation <= highest)).all()
    return within & solvent(ledger(problem).slack(allocation))


def checked_allocation(problem: Problem, units: Numbers, name: str) -> Int[Array, " N"]:
    """Whole units within the limits, as int32. What cannot be checked now is left to the caller."""
    require_problem(problem)
    units = numeric(name, units)
    _validation.require_one_each(name, units, problem.impacts.shape[1])
    if not is_traced(units):
        known = not is_traced((problem.lowest, problem.highest))
        lowest, highest = (problem.lowest, problem.highest) if known else (None, None)
        _validation.require_levels(name, units, problem.levels, lowest, highest)
    return whole_units(units)


def checked_start(problem: Problem, start: Numbers, name: str = "start") -> Int[Array, " N"]:
    """A feasible allocation as int32. What cannot be checked now is left to `is_feasible`."""
    units = checked_allocation(problem, start, name)
    if not is_traced((start, problem.costs, problem.budget)):
        _validation.require_within_budget(name, numeric(name, start), *amounts(problem))
    return units
