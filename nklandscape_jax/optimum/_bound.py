"""An upper bound on F, by Lagrangian duality.

F rises with the total Σ_j w_j u(s_j), where u is a target's term and s = o + d·x. Give each signal
a price λ_j and each resource a price μ_r ≥ 0. Then for every feasible x,

    total ≤ Σ_j max_s [w_j u(s) − λ_j s]  +  λ·o  +  Σ_i max_x_i [(λ·d_i − μ·c_i) x_i]  +  μ·B.

Each maximum is over one number, and has a closed form. Any prices give a true bound; tuning them
only makes it tighter. Where the total is no weighted sum, one of its tangents takes its place.

Each λ_j is worked out as the slope of w_j u at a chosen signal, so its maximum is known without
inverting u′. The bound thus uses no exp, log or tanh of the device's, and holds however poor
those are.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import dot, quotient
from ..backends._interface import backend
from ..backends._vmap import varying_with
from ..model._arithmetic import PRECISE
from ..model._assumptions import assumptions_of
from ..model._fitness import Fitness, fitness_of, slope_sizes
from ..model._means import Reach
from ..model._problem import Problem, limits, resources

if TYPE_CHECKING:
    from optax import OptState

_TUNING_STEPS = 160


class Relaxation(NamedTuple):
    """The problem in real numbers, with each resource in units of its dearest policy.

    `blur` is how far rounding in a wider model's slopes and offsets can move each signal.
    """

    fitness: Fitness
    costs: Float[Array, "R N"]
    budget: Float[Array, " R"]
    lowest: Float[Array, " N"]
    highest: Float[Array, " N"]
    blur: Float[Array, " M"] | None

    @property
    def free(self) -> Float[Array, " R"]:
        """What the lowest levels leave of each budget."""
        return jnp.maximum(self.budget - dot(self.costs, self.lowest), 0)


class Prices(NamedTuple):
    """The multipliers of the bound."""

    targets: Float[Array, " M"]  # λ_j / w_j: `Fitness.prices` at the signals that they favour
    resources: Float[Array, " R"]  # μ


def relax(problem: Problem) -> Relaxation:
    """Put a problem into real numbers, with every division precise."""
    real = problem.impacts.dtype
    lowest, highest = (units.astype(real) for units in limits(problem))
    costs, budget = resources(problem)
    if problem.costs is None:
        budget = jnp.floor(budget)

    # No policy can have more units than the whole budget buys. The margin is for rounding.
    spare = budget * (1 + _sum_error(costs.shape[1], real)) - dot(costs, lowest)
    most = jnp.where(costs > 0, quotient(spare[:, None], costs), jnp.inf).min(axis=0)
    highest = jnp.clip(lowest + jnp.floor(most), lowest, highest)

    costs = jnp.where(highest[None] > 0, costs, 0)
    dearest = jnp.where(costs.max(axis=1) > 0, costs.max(axis=1), 1)
    costs = quotient(costs, dearest[:, None])
    budget = jnp.minimum(quotient(budget, dearest), dot(costs, highest) + 1)
    fitness = fitness_of(problem, PRECISE)
    return Relaxation(fitness, costs, budget, lowest, highest, _blur(problem, fitness, highest))


def _blur(
    problem: Problem, fitness: Fitness, highest: Float[Array, " N"]
) -> Float[Array, " M"] | None:
    """Count the roundings that a wider model adds on the way to each signal."""
    given = assumptions_of(problem)
    if not given.keys() - {"aversion"}:
        return None
    n_targets, n_policies = problem.impacts.shape
    roundings = 0.0
    if "dilution" in given:  # an exponential, whose exponent is at most log N
        roundings += 4 + 2 * math.log(n_policies)
    if "knock_on" in given:  # a sum, in which much may cancel
        roundings += 4 + n_targets / 2
    blur = roundings * dot(jnp.asarray(slope_sizes(problem)), highest)
    if fitness.offsets is not None:
        blur += 4 * (1 + jnp.abs(fitness.offsets))
    return float(jnp.finfo(blur.dtype).eps) * blur


def reach_of(relaxed: Relaxation) -> Reach:
    """Bound each signal from below and above, over all feasible allocations.

    This is the same duality, for one resource at a time. At any price p for that resource, the
    units above the lowest levels move a signal by at most

        p · free + Σ_i max(d_i − p c_i, 0) span_i.
    """
    slopes = relaxed.fitness.slopes
    span = relaxed.highest - relaxed.lowest
    error = _sum_error(slopes.shape[1], slopes.dtype)

    def furthest(d: Float[Array, "M N"]) -> Float[Array, " M"]:
        at_any_cost = dot(jnp.maximum(d, 0), span)

        def within(costs: Array, budget: Array, free: Array) -> Array:
            price = at_any_cost / jnp.maximum(free, 1e-6) / 2
            surplus = jnp.maximum(d - price[:, None] * costs[None], 0)
            return price * (free + error * budget) + dot(surplus, span)

        within_all = jax.vmap(within)(relaxed.costs, relaxed.budget, relaxed.free).min(axis=0)
        return jnp.minimum(within_all, at_any_cost)

    at_lowest = relaxed.fitness.signal(relaxed.lowest)
    margin = error * dot(jnp.abs(slopes), relaxed.highest)
    if relaxed.blur is not None:
        margin += relaxed.blur
    return at_lowest - furthest(-slopes) - margin, at_lowest + furthest(slopes) + margin


def worth(relaxed: Relaxation, target_prices: Float[Array, " M"]) -> Float[Array, " N"]:
    """λ·d_i: what one unit of each policy is worth, at these prices for the signals."""
    return dot(relaxed.fitness.shares * target_prices, relaxed.fitness.slopes)


def usual_prices(relaxed: Relaxation, target_prices: Float[Array, " M"]) -> Float[Array, " R"]:
    """Guess the size of each resource's price: the worth of all policies over their cost."""
    return jnp.abs(worth(relaxed, target_prices)).sum() / jnp.maximum(relaxed.costs.sum(axis=1), 1)


def upper_bound(
    relaxed: Relaxation, reach: Reach, touching: Float[Array, " M"], guess: Float[Array, " R"]
) -> tuple[Float[Array, ""], Prices]:
    """Bound F from the tangents at some signals. Each part is raised by its most rounding error.

    Args:
        relaxed: The problem.
        reach: The range of each signal.
        touching: Any signals. The nearer they are to the optimum's, the tighter the bound.
        guess: Prices for the resources, from which better ones are found.

    Returns:
        The bound, and the prices that gave it.
    """
    fitness = relaxed.fitness
    n_targets, n_policies = fitness.slopes.shape
    mean = fitness.mean
    touching = mean.concave_twin(touching)
    slopes = mean.term_slopes(touching)
    tangent = mean.tangent(touching, fitness.shares, reach)
    shares = fitness.shares * tangent.tilts
    prices = _with_best_resource_prices(relaxed, Prices(tangent.tilts * slopes, guess))
    lambdas = fitness.shares * prices.targets
    # Each operation on the way to a number adds at most this share of the size of its operands.
    rounding = float(jnp.finfo(lambdas.dtype).eps) / 2
    operations = n_targets.bit_length() + len(relaxed.budget) + 10

    # The policies' part: each takes its highest level if it makes a profit, and else its lowest.
    charge = dot(prices.resources, relaxed.costs)
    error = rounding * operations * (dot(lambdas, jnp.abs(fitness.slopes)) + charge)
    profit = _pairwise_sum(lambdas[:, None] * fitness.slopes) - charge + error
    of_policies = profit * jnp.where(profit > 0, relaxed.highest, relaxed.lowest)

    # The targets' part, and the budgets'.
    signal, of_targets = _favoured(mean.precise_terms, slopes, touching, reach)
    terms = of_targets + slopes * signal
    signal_sizes = jnp.abs(signal)
    if fitness.offsets is not None:
        of_targets += slopes * fitness.offsets
        signal_sizes += jnp.abs(fitness.offsets)
    of_budgets = dot(prices.resources, relaxed.budget)

    # Dividing by the shares' own sum undoes the rounding in their common denominator.
    parts = jnp.concatenate([shares * of_targets, of_policies, of_budgets[None]])
    total = quotient(_pairwise_sum(parts), _pairwise_sum(shares)) + tangent.constant
    if relaxed.blur is not None:
        total += dot(lambdas, relaxed.blur)

    size = jnp.maximum(dot(shares, jnp.abs(terms)), 1) + dot(lambdas, signal_sizes)
    size += jnp.abs(of_policies).sum() + of_budgets
    operations += (n_targets + n_policies).bit_length()
    return mean.from_total(total + rounding * operations * size), prices


def _favoured(
    term: Callable[[Array], Array],
    slope: Float[Array, " M"],
    touching: Float[Array, " M"],
    reach: Reach,
) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
    """Find the s within reach that maximises term(s) − slope · s, and that maximum.

    `touching` is where the term is concave and has this slope. The only other local maximum is at
    the low end of the reach, where the term may be convex.
    """
    candidates = jnp.stack([reach[0], jnp.clip(touching, *reach)])
    values = term(candidates) - slope[None] * candidates
    return jnp.where(values[0] > values[1], candidates[0], candidates[1]), values.max(axis=0)


def _with_best_resource_prices(relaxed: Relaxation, prices: Prices) -> Prices:
    """Give each resource in turn the price that is best, with all other prices held.

    That is the lowest at which the units that make a profit fit the budget. Positive floats are in
    the order of their bits, so it is found one bit at a time, without sorting.
    """
    value = worth(relaxed, prices.targets)
    span = relaxed.highest - relaxed.lowest
    all_resources = jnp.arange(len(relaxed.budget), dtype=jnp.int32)

    def settle(turn: Array, all_prices: Float[Array, " R"]) -> Float[Array, " R"]:
        r = (turn % len(all_resources)).astype(jnp.int32)
        costs = relaxed.costs[r]
        free = relaxed.free[r]
        net_value = value - dot(jnp.where(all_resources == r, 0, all_prices), relaxed.costs)
        break_even = jnp.where((costs > 0) & (net_value > 0), net_value / costs, 0)
        bits = jax.lax.bitcast_convert_type(break_even.astype(jnp.float32), jnp.int32)

        def next_bit(place: Array, price: Array) -> Array:
            higher = price | (jnp.int32(2**30) >> place.astype(jnp.int32))
            demand = dot(jnp.where(bits >= higher, span, 0), costs)
            return jnp.where(demand > free, higher, price)

        price = jax.lax.fori_loop(0, 31, next_bit, varying_with(bits, jnp.int32(0)))
        price = jax.lax.bitcast_convert_type(price, jnp.float32).astype(all_prices.dtype)
        return jnp.where(all_resources == r, price, all_prices)

    turns = 1 if len(all_resources) == 1 else 2 * len(all_resources)
    return prices._replace(resources=jax.lax.fori_loop(0, turns, settle, prices.resources))


def _sum_error(terms: int, real: jnp.dtype) -> float:
    """The relative error of a sum of so many terms, in any order, and of a few more operations."""
    return (terms + 8) * float(jnp.finfo(real).eps)


def _pairwise_sum(values: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    """Sum in pairs, so that the error grows with log n, whatever order a device would choose."""
    padding = (1 << (len(values) - 1).bit_length()) - len(values)
    values = jnp.pad(values, [(0, padding)] + [(0, 0)] * (values.ndim - 1))
    while len(values) > 1:
        values = values[: len(values) // 2] + values[len(values) // 2 :]
    return values[0]


# Better prices. Any prices give a true bound, so nothing here need be exact.


class Touching(NamedTuple):
    """What `upper_bound` starts from: some signals, and a guess at the resources' prices."""

    signal: Float[Array, " M"]
    guess: Float[Array, " R"]


class _Tuning(NamedTuple):
    steps: Int[Array, ""]
    log_prices: Prices
    adam: "OptState"
    average: Float[Array, " N"]  # of the allocations that the prices have favoured


def tuned(
    relaxed: Relaxation,
    reach: Reach,
    prices: Prices,
    performance: Float[Array, ""],
    is_needed: Bool[Array, ""],
) -> tuple[Touching, Float[Array, " N"]]:
    """Descend the bound with Adam, in the logarithms of the prices.

    Args:
        relaxed: The problem.
        reach: The range of each signal.
        prices: Those to begin with.
        performance: The best F so far.
        is_needed: Whether to take any step.

    Returns:
        Where the tuned prices touch, and an average of the allocations that they favoured on the
        way. That tends to the optimum of the continuous relaxation.
    """
    import optax  # which takes longer to import than a small table to solve

    fitness = relaxed.fitness
    mean = fitness.mean
    total = mean.to_total(performance)
    log_highest_price = mean.log_highest_price()
    rate = optax.exponential_decay(0.25, _TUNING_STEPS, 0.01)
    adam = optax.adam(rate, b1=0.7, b2=0.95, eps=1e-12)

    def descend(now: _Tuning) -> _Tuning:
        prices = jax.tree.map(jnp.exp, now.log_prices)
        profit = worth(relaxed, prices.targets) - dot(prices.resources, relaxed.costs)
        x = jnp.where(profit > 0, relaxed.highest, relaxed.lowest)
        touching, slopes = mean.at_prices(prices.targets, total)
        favoured, _ = _favoured(mean.terms, slopes, touching, reach)

        # The bound's slope in each price is how far its constraint is from holding with equality.
        # Adam scales each coordinate, so the positive factors of the chain rule can be left out.
        gradient = Prices(fitness.signal(x) - favoured, relaxed.budget - dot(relaxed.costs, x))
        with jax.numpy_dtype_promotion("standard"):  # optax raises floats to its integer count
            change, adam_state = adam.update(gradient, now.adam)
        logs = jax.tree.map(lambda a, b: a + b.astype(a.dtype), now.log_prices, change)
        logs = logs._replace(targets=jnp.minimum(logs.targets, log_highest_price))

        weight = 4 / (now.steps + 4).astype(x.dtype)  # later allocations count for more
        return _Tuning(now.steps + 1, logs, adam_state, now.average + (x - now.average) * weight)

    # A price of 0 has no logarithm, and would take long to leave.
    least = Prices(
        targets=jnp.full_like(prices.targets, 1e-3),
        resources=0.01 * usual_prices(relaxed, prices.targets) + 1e-30,
    )
    logs = jax.tree.map(lambda price, low: jnp.log(jnp.maximum(price, low)), prices, least)
    first = _Tuning(jnp.int32(0), logs, adam.init(logs), relaxed.lowest)
    last = backend().while_loop(
        lambda now: is_needed & (now.steps < _TUNING_STEPS),
        descend,
        varying_with((is_needed, logs), first),
    )
    prices = jax.tree.map(jnp.exp, last.log_prices)
    touching, _ = mean.at_prices(prices.targets, total)
    return Touching(touching, prices.resources), last.average
