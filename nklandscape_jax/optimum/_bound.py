"""An upper bound on F, by Lagrangian duality.

F = Σ_j w_j f(s_j) with s = d·x. Give each signal a price λ_j and each resource a price μ_r ≥ 0:

    F(x) ≤ Σ_j max_s [w_j f(s) − λ_j s]  +  Σ_i max_x_i [(λ·d_i − μ·c_i) x_i]  +  μ·B

for every feasible x. Each maximum is over one number, and has a closed form. Any prices give a
true bound; tuning them only makes it tighter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from .._jax._arrays import dot
from .._jax._batching import lockstep_loop
from ..climbing._constants import StepConstants
from ..model._performance import response, shares
from ..model._problem import Problem, limits, resources

TUNING_STEPS = 160
_RATE = optax.exponential_decay(0.25, TUNING_STEPS, 0.01)
_ADAM = optax.adam(_RATE, b1=0.7, b2=0.95, eps=1e-12)


class Relaxation(NamedTuple):
    """The problem in real numbers, each resource in units of its dearest policy."""

    slopes: Float[Array, "M N"]
    shares: Float[Array, " M"]
    costs: Float[Array, "R N"]
    budget: Float[Array, " R"]
    lowest: Float[Array, " N"]
    highest: Float[Array, " N"]

    @property
    def free(self) -> Float[Array, " R"]:
        return jnp.maximum(self.budget - dot(self.costs, self.lowest), 0)


class Prices(NamedTuple):
    targets: Float[Array, " M"]  # λ_j / w_j: the slope of f at the signal that it favours
    resources: Float[Array, " R"]


Reach = tuple[Float[Array, " M"], Float[Array, " M"]]  # the lowest and the highest signal


def relax(problem: Problem, constants: StepConstants) -> Relaxation:
    real = constants.effects.slopes.dtype
    lowest, highest = (a.astype(real) for a in limits(problem))
    costs, budget = resources(problem)
    if problem.costs is None:
        budget = jnp.floor(budget)
    # No policy can have more units than the whole budget buys. The margin is for rounding.
    spare = budget * (1 + _slip(costs.shape[1], real)) - dot(costs, lowest)
    most = jnp.where(costs > 0, spare[:, None] / costs, jnp.inf).min(axis=0)
    highest = jnp.clip(lowest + jnp.floor(most), lowest, highest)
    costs = jnp.where(highest[None] > 0, costs, 0)
    dearest = jnp.where(costs.max(axis=1) > 0, costs.max(axis=1), 1)
    costs = costs / dearest[:, None]
    budget = jnp.minimum(budget / dearest, dot(costs, highest) + 1)
    return Relaxation(constants.effects.slopes, shares(problem), costs, budget, lowest, highest)


def _slip(terms: int, real: jnp.dtype) -> float:
    """The relative error of a sum of so many terms, in any order, and of a few more operations."""
    return (terms + 8) * float(jnp.finfo(real).eps)


def reach(relaxed: Relaxation) -> Reach:
    """Limits on each signal, by the same duality, for one resource at a time."""
    d, span = relaxed.slopes, relaxed.highest - relaxed.lowest
    both = jnp.concatenate([jnp.maximum(-d, 0), jnp.maximum(d, 0)])
    slip = _slip(d.shape[1], d.dtype)
    unlimited = dot(both, span)

    def limited(costs: Array, budget: Array, free: Array) -> Array:
        price = unlimited / jnp.maximum(free, 1e-6) / 2
        rest = dot(jnp.maximum(both - price[:, None] * costs[None], 0), span)
        return price * (free + slip * budget) + rest

    most = jax.vmap(limited)(relaxed.costs, relaxed.budget, relaxed.free).min(axis=0)
    fall, rise = jnp.split(jnp.minimum(most, unlimited), 2)
    base, margin = dot(d, relaxed.lowest), slip * dot(jnp.abs(d), relaxed.highest)
    return base - fall - margin, base + rise + margin


def slopes_at(relaxed: Relaxation, allocation: Int[Array, " N"]) -> Float[Array, " M"]:
    """The prices of the targets that are best where this allocation is the optimum."""
    signal = dot(relaxed.slopes, allocation.astype(relaxed.slopes.dtype))
    return 2 * response(signal) * response(-signal)


def _favoured(slope: Float[Array, " M"], ends: Reach) -> tuple[Array, Array]:
    """The s that maximises f(s) − slope · s, and that maximum.

    It is the low end, or the point on the concave half where f′ = sech²(s) / 2 = slope.
    """
    square = jnp.clip(2 * slope, 1e-30, 1)
    turning = jnp.clip(jnp.log((1 + jnp.sqrt(1 - square)) * jax.lax.rsqrt(square)), *ends)
    at_turning, at_low = (response(s) - slope * s for s in (turning, ends[0]))
    return jnp.where(at_low > at_turning, ends[0], turning), jnp.maximum(at_low, at_turning)


def _worth(relaxed: Relaxation, targets: Float[Array, " M"]) -> Float[Array, " N"]:
    return dot(relaxed.shares * targets, relaxed.slopes)


def settled(relaxed: Relaxation, prices: Prices) -> Prices:
    """Each resource in turn gets the price that is best, given all the others.

    It is the lowest at which the profitable units fit the budget, found bit by bit.
    """
    worth, span = _worth(relaxed, prices.targets), relaxed.highest - relaxed.lowest
    which = jnp.arange(len(relaxed.budget), dtype=jnp.int32)

    def settle(turn: Array, all_prices: Array) -> Array:
        r = (turn % len(which)).astype(jnp.int32)
        costs, free = relaxed.costs[r], relaxed.free[r]
        rest = worth - dot(jnp.where(which == r, 0, all_prices), relaxed.costs)
        ratio = jnp.where((costs > 0) & (rest > 0), rest / costs, 0).astype(jnp.float32)
        bits = jax.lax.bitcast_convert_type(ratio, jnp.int32)

        def refine(place: Array, price: Array) -> Array:
            higher = price | (jnp.int32(2**30) >> place.astype(jnp.int32))
            return jnp.where(dot(jnp.where(bits >= higher, span, 0), costs) > free, higher, price)

        price = jax.lax.fori_loop(0, 31, refine, bits[0] & 0)
        price = jax.lax.bitcast_convert_type(price, jnp.float32).astype(all_prices.dtype)
        return jnp.where(which == r, price, all_prices)

    turns = 1 if len(which) == 1 else 2 * len(which)
    return prices._replace(resources=jax.lax.fori_loop(0, turns, settle, prices.resources))


def tuned(
    relaxed: Relaxation, ends: Reach, prices: Prices, wanted: Array
) -> tuple[Prices, Float[Array, " N"]]:
    """Descend the bound with Adam, in the logarithms of the prices, if `wanted`.

    The average of the allocations that the prices favour along the way tends to the optimum of
    the continuous relaxation, and is returned with them.
    """
    d, costs = relaxed.slopes, relaxed.costs
    usual = jnp.abs(_worth(relaxed, prices.targets)).sum() / jnp.maximum(costs.sum(axis=1), 1)
    floor = Prices(jnp.full_like(prices.targets, 1e-3), 0.01 * usual + 1e-30)
    logs = jax.tree.map(lambda price, low: jnp.log(jnp.maximum(price, low)), prices, floor)

    def descend(state: tuple) -> tuple:
        count, logs, adam, average = state
        now = jax.tree.map(jnp.exp, logs)
        profit = _worth(relaxed, now.targets) - dot(now.resources, costs)
        x = jnp.where(profit > 0, relaxed.highest, relaxed.lowest)
        # Adam scales each coordinate, so the positive factors of the chain rule can be left out.
        gradient = Prices(
            dot(d, x) - _favoured(now.targets, ends)[0], relaxed.budget - dot(costs, x)
        )
        with jax.numpy_dtype_promotion("standard"):  # optax raises floats to its integer count
            change, adam = _ADAM.update(gradient, adam)
        logs = jax.tree.map(lambda a, b: a + b.astype(a.dtype), logs, change)
        logs = logs._replace(targets=jnp.minimum(logs.targets, -0.693147))  # f′ is at most ½
        return count + 1, logs, adam, average + (x - average) * (4 / (count + 4))

    zero = jnp.where(wanted, 0, 0 * usual[0])
    first = jax.tree.map(
        lambda a: a + zero.astype(a.dtype), (logs, _ADAM.init(logs), relaxed.lowest)
    )
    _, logs, _, average = lockstep_loop(
        lambda state: wanted & (state[0] < TUNING_STEPS), descend, (zero, *first)
    )
    return jax.tree.map(jnp.exp, logs), average


def _pairwise_sum(values: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    """A sum whose error grows with log n, whatever order a device would choose."""
    padding = (1 << (len(values) - 1).bit_length()) - len(values)
    values = jnp.pad(values, [(0, padding)] + [(0, 0)] * (values.ndim - 1))
    while len(values) > 1:
        values = values[: len(values) // 2] + values[len(values) // 2 :]
    return values[0]


def upper_bound(relaxed: Relaxation, ends: Reach, prices: Prices) -> Float[Array, ""]:
    """The bound, with each part raised by the most that rounding could have lowered it."""
    d, (m, n) = relaxed.slopes, relaxed.slopes.shape
    unit = float(jnp.finfo(d.dtype).eps) / 2
    lagrange = relaxed.shares * prices.targets

    charge = dot(prices.resources, relaxed.costs)
    error = unit * (m.bit_length() + len(relaxed.budget) + 8) * (dot(lagrange, jnp.abs(d)) + charge)
    profit = _pairwise_sum(lagrange[:, None] * d) - charge + error
    policies = profit * jnp.where(profit > 0, relaxed.highest, relaxed.lowest)
    signal, targets = _favoured(prices.targets, ends)
    funds = dot(prices.resources, relaxed.budget)

    # Dividing by the shares' own sum undoes the rounding in their common denominator.
    parts = jnp.concatenate([relaxed.shares * targets, policies, funds[None]])
    size = 1 + dot(lagrange, jnp.abs(signal)) + jnp.abs(policies).sum() + funds
    depth = (m + n).bit_length() + m.bit_length() + len(relaxed.budget) + 8
    return _pairwise_sum(parts) / _pairwise_sum(relaxed.shares) + unit * depth * size
