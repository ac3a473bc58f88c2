"""One problem: a matrix of impacts, weights, and what may be spent."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._arrays import (
    Numbers,
    Values,
    checked_number,
    float64_is_on,
    is_traced,
    numeric,
    on_device,
    real_dtype,
    select,
)
from .._errors import HUGE, POSITIVE, TINY, InputError, whole_number
from .._public import public
from .._pytrees import assemble, register
from ..backends._interface import backend
from . import _checks
from ._assumptions import ASSUMPTIONS, DEFAULTS, RANGES, assumptions_of
from ._ledger import (
    ExactAmounts,
    Ledger,
    as_typed,
    binary_ledger,
    decimal_ledger,
    solvent,
    unit_ledger,
)

Allocation = Int[Array, " N"]  # the units of each policy
Shape = tuple[int, int]  # (M, N)


@public
@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Problem:
    """N policies that act on M targets, under a budget.

    A pytree in which only `levels` is static. Concrete arguments are checked here. Traced ones
    cannot be, so bad values give a NaN performance and a climb that is not `converged`. Change a
    field with `dataclasses.replace`.

    The last four arguments are this package's additions to the paper's model. Each is a leaf only
    if it is given, so problems that are to be stacked must be given the same ones.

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
        status_quo: (M,) or one number, between 0 and 1. A target's performance with nothing funded.
        dilution: From 0 to 1. A target's links are summed, and divided by their number to this
            power. At 1 they are averaged, and at 0 an unfunded policy changes nothing.
        aversion: 0 or more. F is the weighted power mean of order 1 − aversion: at 1 the geometric
            mean, and at large values nearly the worst target.
        knock_on: (M, M). Entry [k, j] is the share of the direct change in target j's signal that
            passes on to target k, for one round.

    >>> problem = nk.Problem([[1.0, -0.5], [0.0, 0.8]], [2, 1], 0.3, costs=[0.1, 0.1])
    >>> nk.climb(problem, [0, 0]).allocation.tolist()
    [3, 0]
    """

    impacts: Float[Array, "M N"]
    weights: Float[Array, " M"]
    budget: Float[Values, "*R"]
    levels: int
    eta: Float[Array, ""]
    links: Bool[Array, "M N"]
    costs: Float[Values, "*R N"] | None
    lowest: Int[Array, " N"] | None
    highest: Int[Array, " N"] | None
    _exact: ExactAmounts | None = dataclasses.field(repr=False)
    status_quo: Float[Array, "*M"] | float = DEFAULTS["status_quo"]
    dilution: Float[Array, ""] | float = DEFAULTS["dilution"]
    aversion: Float[Array, ""] | float = DEFAULTS["aversion"]
    knock_on: Float[Array, "M M"] | None = None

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
        status_quo: Numbers = DEFAULTS["status_quo"],
        dilution: Numbers = DEFAULTS["dilution"],
        aversion: Numbers = DEFAULTS["aversion"],
        knock_on: Numbers | None = None,
        _exact: ExactAmounts | None = None,  # passed on by dataclasses.replace
    ) -> None:
        levels = whole_number("levels", levels, 2)
        impacts, weights = _checks.checked_network(impacts, weights)
        n_targets, n_policies = impacts.shape
        _checks.check_size(n_policies, n_targets, levels, has_costs=costs is not None)

        mask = impacts != 0 if links is None else _checks.checked_links(links, impacts.shape)
        if is_traced(mask) and mask.dtype != bool:  # it may hold other numbers than 0 and 1
            impacts = jnp.where((mask == 0) | (mask == 1), jnp.asarray(impacts, float), jnp.nan)

        costs, budget = _checks.checked_resources(*as_typed(costs, budget, _exact), n_policies)
        lowest, highest = _checks.checked_limits(lowest, highest, n_policies, levels)
        if lowest is not None and not is_traced((lowest, costs, budget)):
            _checks.require_within_budget("lowest", lowest, costs, budget)

        assumptions = _checks.checked_assumptions(
            n_targets,
            status_quo=status_quo,
            dilution=dilution,
            aversion=aversion,
            knock_on=knock_on,
        )

        real = real_dtype()
        exact = None
        if costs is None:
            budget = on_device(budget if is_traced(budget) else _round_down(budget), real)
        elif not is_traced((costs, budget)):
            exact = ExactAmounts.of(costs, budget)
        elif _exact is not None and _exact.costs.shape == (budget.size, n_policies):
            exact = _exact  # `ledger_of` uses it only if the amounts are still the same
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
            _exact=exact,
            **{name: on_device(value, real) for name, value in assumptions.items()},
        )


_DATA = tuple(
    field.name
    for field in dataclasses.fields(Problem)
    if field.name not in ("levels", *ASSUMPTIONS)
)
register(Problem, data=_DATA, static=("levels",), optional=ASSUMPTIONS)


def _round_down(budget: Values) -> np.ndarray:
    """Round a budget to JAX's precision, but never so that 2.99999999 buys three units."""
    near = np.minimum(budget, np.finfo(real_dtype()).max).astype(real_dtype())
    return np.where(np.floor(near) > budget, np.nextafter(near, np.zeros_like(near)), near)


def whole_units(units: Values) -> Allocation:
    """Convert to int32. A fraction or NaN, which only a tracer brings, becomes the invalid -1."""
    if isinstance(units, np.ndarray):  # which has been checked
        return on_device(units, np.int32)
    if units.dtype.itemsize > 4:  # or 2³² would wrap round to 0
        units = jnp.clip(units, 0 if units.dtype.kind == "u" else -1, 2**30)
    if jnp.issubdtype(units.dtype, jnp.floating):
        units = jnp.where(units == jnp.round(units), units, -1)
    return units.astype(jnp.int32)


def as_wide_as(start: object, units: Int[Array, "*rows N"]) -> Int[Array, "*rows N"]:
    """Give units the type of a start that is int64, so that a caller's loop can carry them."""
    if getattr(start, "dtype", None) == np.int64 and float64_is_on():
        return units.astype(np.int64)
    return units


# Problems that the package makes itself, without the constructor's checks


def unchecked_problem(**fields: object) -> Problem:
    """Make a problem from fields of the right shape and type. Others have their defaults."""
    return assemble(Problem, **dict.fromkeys(_DATA) | fields)


def altered(problem: Problem, **fields: object) -> Problem:
    """Copy a problem with other arrays of the right shape and type. Its costs stay exact."""
    return unchecked_problem(**vars(problem) | fields)


class Budgets(NamedTuple):
    """K budgets for one problem. Map or index over the first axis, and pass a row to `at_budget`.

    Attributes:
        amount: The budget of each resource.
        funds: The same in the problem's exact ledger, if it has one.
        bits: The bits of the float64 amounts, likewise.
    """

    amount: Float[Values, "K *R"]
    funds: Int[Values, "K digits R"] | None
    bits: UInt32[Values, "K 2*R"] | None


def budget_rows(problem: Problem, budgets: Float[np.ndarray, "K *R"]) -> Budgets:
    """Prepare float64 budgets for a concrete problem, each as exact as if it were built with it."""
    costs, _ = amounts(problem)
    if costs is None:
        return Budgets(_round_down(budgets), None, None)
    shaped = budgets.reshape(len(budgets), *problem.budget.shape)
    if problem._exact is None:
        return Budgets(shaped, None, None)
    flat = np.ascontiguousarray(budgets.reshape(len(budgets), -1))
    distinct, row = np.unique(flat, axis=0, return_inverse=True)
    funds = np.asarray(decimal_ledger(np.atleast_2d(costs), distinct).funds)
    return Budgets(shaped, funds[row.ravel()], flat.view(np.uint32))


def at_budget(problem: Problem, row: Budgets) -> Problem:
    """Copy a problem with one row of its `budget_rows` as its budget."""
    exact = problem._exact
    if exact is not None:
        ledger = exact.ledger._replace(funds=row.funds)
        exact = exact._replace(ledger=ledger, budget=row.amount.reshape(-1), budget_bits=row.bits)
    return altered(problem, budget=row.amount, _exact=exact)


# What may be spent


def amounts(problem: Problem) -> tuple[Float[Values, "*R N"] | None, Float[Values, "*R"]]:
    """The costs and the budget for work on the host: as typed, even after `device_put`."""
    return as_typed(problem.costs, problem.budget, problem._exact)


def resources(problem: Problem) -> tuple[Float[Array, "R N"], Float[Array, " R"]]:
    """The costs and the budget in the problem's own precision, for estimates."""
    real = problem.impacts.dtype
    costs = jnp.ones(problem.impacts.shape[1], real) if problem.costs is None else problem.costs
    return jnp.atleast_2d(jnp.asarray(costs, real)), jnp.asarray(problem.budget, real).reshape(-1)


def ledger_of(problem: Problem) -> Ledger:
    """The costs and the budget in whole numbers, for exact tests."""
    if problem.costs is None:
        return unit_ledger(jnp.asarray(problem.budget))
    costs, budget = resources(problem)
    binary = binary_ledger(costs, budget)
    exact = problem._exact
    if exact is None:
        return binary
    # A pytree tool may have swapped the costs or the budget behind the constructor's back.
    intact = (jnp.asarray(exact.costs, costs.dtype) == costs).all()
    intact &= (jnp.asarray(exact.budget, costs.dtype) == budget).all()
    return select(intact, exact.ledger, binary)


def stated_limits(problem: Problem) -> tuple[Allocation, Allocation]:
    """The least and the most units that each policy may have."""
    zero = jnp.zeros(problem.impacts.shape[1], jnp.int32)
    lowest = zero if problem.lowest is None else problem.lowest
    highest = zero + (problem.levels - 1) if problem.highest is None else problem.highest
    return lowest, highest


def limits(problem: Problem) -> tuple[Allocation, Allocation]:
    """The range that is worth searching: a policy with no links is held at its lowest level."""
    lowest, highest = stated_limits(problem)
    return lowest, jnp.where(problem.links.any(axis=0), highest, lowest)


class Constraints(NamedTuple):
    """The limits and the budget, in the form in which a search tests them.

    A limit that the problem does not state is one number for all policies, since an accelerator
    would otherwise read a whole row of it at each step of a rule.
    """

    lowest: Int[Array, " #N"]
    highest: Int[Array, " #N"]
    ledger: Ledger

    def within_limits(self, x: Allocation) -> Bool[Array, " N"]:
        """Which policies have neither too few units nor too many."""
        return (x >= self.lowest) & (x <= self.highest)

    def allow(self, x: Allocation) -> Bool[Array, ""]:
        """Whether an allocation is feasible."""
        return self.within_limits(x).all() & solvent(self.ledger.slack(x))

    def can_rise(self, x: Allocation, slack: Int[Array, "digits R"]) -> Bool[Array, " N"]:
        """Which policies can have one unit more, if `x` leaves this slack."""
        return (x < self.highest) & self.ledger.affordable(slack)

    def can_fall(self, x: Allocation) -> Bool[Array, " N"]:
        """Which policies can have one unit less, if `x` is feasible."""
        return x > self.lowest

    def feasible_moves(self, x: Allocation, slack: Int[Array, "digits R"]) -> Bool[Array, "2 N"]:
        """Which rises and which cuts are feasible. If `x` is over budget, a cut must be enough."""
        can_fall = self.can_fall(x) & self.ledger.affordable(slack, units=-1)
        return jnp.stack([self.can_rise(x, slack), can_fall])


def constraints_of(problem: Problem) -> Constraints:
    lowest, highest = stated_limits(problem)
    return Constraints(
        lowest=lowest[:1] if problem.lowest is None else lowest,
        highest=highest[:1] if problem.highest is None else highest,
        ledger=ledger_of(problem),
    )


def padded_problem(problem: Problem, shape: Shape) -> Problem:
    """Enlarge a problem to this shape, with targets of weight 0 and free policies with no links."""
    n_targets, n_policies = problem.impacts.shape
    if shape == (n_targets, n_policies):
        return problem

    def longer(values: Values | None) -> Values | None:
        """Pad the last axis, which is the policies'."""
        if values is None:
            return None
        return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, shape[1] - n_policies)])

    exact = problem._exact
    if exact is not None:
        ledger = exact.ledger._replace(prices=longer(exact.ledger.prices))
        exact = exact._replace(ledger=ledger, costs=longer(exact.costs))
    more_targets = 0, shape[0] - n_targets
    if jnp.ndim(problem.status_quo):
        problem = altered(problem, status_quo=jnp.pad(problem.status_quo, more_targets, "edge"))
    if problem.knock_on is not None:
        knock_on = backend().with_zeros(problem.knock_on, (shape[0], shape[0]))
        problem = altered(problem, knock_on=knock_on)
    return altered(
        problem,
        impacts=backend().with_zeros(problem.impacts, shape),
        links=backend().with_zeros(problem.links, shape),
        weights=jnp.pad(problem.weights, more_targets),
        costs=longer(problem.costs),
        lowest=longer(problem.lowest),
        highest=longer(problem.highest),
        _exact=exact,
    )


# Checks on what a user passes to a function


def is_sound(problem: Problem) -> Bool[Array, ""]:
    """Repeat the constructor's checks, but for those on the impacts, on values that were traced."""
    weights = problem.weights
    costs, budget = resources(problem)
    sound = ((weights >= 0) & (weights <= HUGE)).all() & (weights >= TINY).any()
    sound &= POSITIVE.holds(problem.eta, 0) & (budget >= 0).all()
    if problem.costs is not None:
        sound &= ((costs >= 0) & (costs < jnp.inf)).all()
    if problem.lowest is not None or problem.highest is not None:
        lowest, highest = stated_limits(problem)
        sound &= ((lowest >= 0) & (lowest <= highest) & (highest < problem.levels)).all()
    for name, value in assumptions_of(problem).items():
        if name in RANGES:  # a bad knock-on shows in the signals, as a bad impact does
            sound &= jnp.all(RANGES[name].holds(value, 0))
    return sound


def require_problem(problem: Problem) -> None:
    """Refuse anything but one problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, as from nk.sample_problem; got {problem!r:.60}.")
    if problem.impacts.ndim != 2:
        raise InputError(
            f"This is a batch of problems, with impacts of shape {problem.impacts.shape}. "
            "Map over it with jax.vmap."
        )


def require_concrete(problem: Problem, function: str) -> None:
    """Refuse a traced problem, for a function that runs on the host.

    The checks are repeated, since a problem that was built under a trace has escaped them.
    """
    require_problem(problem)
    if is_traced(problem):
        raise InputError(f"{function} cannot be traced. Call it outside jit, vmap and grad.")
    _checks.checked_network(problem.impacts, problem.weights)
    checked_number("eta", problem.eta, POSITIVE)
    n_targets, n_policies = problem.impacts.shape
    _checks.checked_assumptions(n_targets, **assumptions_of(problem))
    _checks.checked_resources(problem.costs, problem.budget, n_policies)
    _checks.checked_limits(problem.lowest, problem.highest, n_policies, problem.levels)
    if problem.lowest is not None:
        _checks.require_within_budget("lowest", problem.lowest, *amounts(problem))


def checked_allocation(problem: Problem, units: Numbers, name: str) -> Allocation:
    """Read whole units within the limits. What is traced is left for the caller to check."""
    require_problem(problem)
    units = numeric(name, units)
    _checks.require_one_each(name, units, problem.impacts.shape[1])
    if not is_traced(units):
        stated = (problem.lowest, problem.highest)
        known = () if is_traced(stated) else stated
        _checks.require_levels(name, units, problem.levels, *known)
    return whole_units(units)


def checked_start(problem: Problem, start: Numbers, name: str = "start") -> Allocation:
    """Read a feasible allocation. What is traced is left for `Constraints.allow` to check."""
    units = checked_allocation(problem, start, name)
    if not is_traced((start, problem.costs, problem.budget)):
        _checks.require_within_budget(name, numeric(name, start), *amounts(problem))
    return units
