"""An upper bound on F, by Lagrangian duality.

F = Σ_j w_j f(s_j) with s = d·x. Give each signal a price λ_j and each resource a price μ_r ≥ 0:

    F(x) ≤ Σ_j max_s [w_j f(s) − λ_j s]  +  Σ_i max_x_i [(λ·d_i − μ·c_i) x_i]  +  μ·B

for every feasible x. Each maximum is over one number, and has a closed form. Any prices give a
true bound; tuning them only makes it tighter.

Each λ_j is worked out as the slope of w_j f at a chosen signal, so its maximum is known without
inverting f′. The bound thus uses no exp, log or tanh of the device's, and holds however poor
those are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._jax._arrays import dot, row_sums
from ..model._problem import Problem, limits, resources
from ._precise import quotient, response, response_slope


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


def relax(problem: Problem) -> Relaxation:
    """The slopes and shares are the model's, but divided precisely."""
    real = problem.impacts.dtype
    indegree = jnp.maximum(row_sums(problem.links.astype(real)), 1)
    scale = quotient(problem.eta, (problem.levels - 1) * indegree)
    slopes = jnp.where(problem.links, problem.impacts, 0) * scale[:, None]
    weights = quotient(problem.weights, problem.weights.max())
    shares = quotient(weights, _pairwise_sum(weights))

    lowest, highest = (a.astype(real) for a in limits(problem))
    costs, budget = resources(problem)
    if problem.costs is None:
        budget = jnp.floor(budget)
    # No policy can have more units than the whole budget buys. The margin is for rounding.
    spare = budget * (1 + _slip(costs.shape[1], real)) - dot(costs, lowest)
    most = jnp.where(costs > 0, quotient(spare[:, None], costs), jnp.inf).min(axis=0)
    highest = jnp.clip(lowest + jnp.floor(most), lowest, highest)
    costs = jnp.where(highest[None] > 0, costs, 0)
    dearest = jnp.where(costs.max(axis=1) > 0, costs.max(axis=1), 1)
    costs = quotient(costs, dearest[:, None])
    budget = jnp.minimum(quotient(budget, dearest), dot(costs, highest) + 1)
    return Relaxation(slopes, shares, costs, budget, lowest, highest)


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


def signal_and_height(
    relaxed: Relaxation, allocation: Int[Array, " N"]
) -> tuple[Float[Array, " M"], Float[Array, ""]]:
    signal = dot(relaxed.slopes, allocation.astype(relaxed.slopes.dtype))
    return signal, dot(relaxed.shares, response(signal))


def favoured(
    slope: Float[Array, " M"],
    touching: Float[Array, " M"],
    ends: Reach,
    f: Callable[[Array], Array],
) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
    """The s that maximises f(s) − slope · s, and that maximum, given that f′(touching) = slope.

    It is the low end, or the nearest point to the one on the concave half with that slope.
    """
    points = jnp.stack([ends[0], jnp.clip(jnp.abs(touching), *ends)])
    values = f(points) - slope[None] * points
    return jnp.where(values[0] > values[1], points[0], points[1]), values.max(axis=0)


def worth(relaxed: Relaxation, targets: Float[Array, " M"]) -> Float[Array, " N"]:
    return dot(relaxed.shares * targets, relaxed.slopes)


def _settled(relaxed: Relaxation, prices: Prices) -> Prices:
    """Each resource in turn gets the price that is best, given all the others.

    It is the lowest at which the profitable units fit the budget, found bit by bit.
    """
    value, span = worth(relaxed, prices.targets), relaxed.highest - relaxed.lowest
    which = jnp.arange(len(relaxed.budget), dtype=jnp.int32)

    def settle(turn: Array, all_prices: Array) -> Array:
        r = (turn % len(which)).astype(jnp.int32)
        costs, free = relaxed.costs[r], relaxed.free[r]
        rest = value - dot(jnp.where(which == r, 0, all_prices), relaxed.costs)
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


def _pairwise_sum(values: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    """A sum whose error grows with log n, whatever order a device would choose."""
    padding = (1 << (len(values) - 1).bit_length()) - len(values)
    values = jnp.pad(values, [(0, padding)] + [(0, 0)] * (values.ndim - 1))
    while len(values) > 1:
        values = values[: len(values) // 2] + values[len(values) // 2 :]
    return values[0]


def upper_bound(
    relaxed: Relaxation, ends: Reach, touching: Float[Array, " M"], guess: Float[Array, " R"]
) -> tuple[Float[Array, ""], Prices]:
    """The bound from the slopes of f at any signals, and its prices; `guess` is the resources'.

    Each part is raised by the most that rounding could have lowered it.
    """
    prices = _settled(relaxed, Prices(response_slope(touching), guess))
    d, (m, n) = relaxed.slopes, relaxed.slopes.shape
    unit = float(jnp.finfo(d.dtype).eps) / 2
    lagrange = relaxed.shares * prices.targets

    charge = dot(prices.resources, relaxed.costs)
    error = (
        unit * (m.bit_length() + len(relaxed.budget) + 10) * (dot(lagrange, jnp.abs(d)) + charge)
    )
    profit = _pairwise_sum(lagrange[:, None] * d) - charge + error
    policies = profit * jnp.where(profit > 0, relaxed.highest, relaxed.lowest)
    signal, targets = favoured(prices.targets, touching, ends, response)
    funds = dot(prices.resources, relaxed.budget)

    # Dividing by the shares' own sum undoes the rounding in their common denominator.
    parts = jnp.concatenate([relaxed.shares * targets, policies, funds[None]])
    size = 1 + dot(lagrange, jnp.abs(signal)) + jnp.abs(policies).sum() + funds
    depth = (m + n).bit_length() + m.bit_length() + len(relaxed.budget) + 10
    bound = quotient(_pairwise_sum(parts), _pairwise_sum(relaxed.shares))
    return bound + unit * depth * size, prices
