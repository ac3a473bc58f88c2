"""A start drawn uniformly from all feasible allocations, by rejection with a tilt.

Each policy's units are proposed independently, with odds exp(−λ·cost). A proposal that fits the
budget is kept with the chance exp(−λ·slack). The two factors multiply to a constant, so the result
is uniform for every λ ≥ 0; λ only sets how soon a proposal is kept, and is best where the mean
proposal just spends the budget. Unlike a table of counts, this needs no memory for the budget.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._jax._arrays import dot
from .._jax._batching import per_problem, while_loop
from .._jax._hints import unfused
from .._jax._platform import traced_once
from .._jax._shards import shardwise, varying_with
from ..model._ledger import Ledger, estimate, solvent, unit_ledger
from ..model._problem import Problem, is_sound, ledger, limits, require_problem
from ._random import Stream, typed_key, uniform, words

_BLOCK = 4  # proposals made at once
_MAX_PROPOSALS = 2**16
_FLAT = 1e-18  # a rate at which the odds are even, and by which one can still divide


class Proposal(NamedTuple):
    """The distribution of the units above the lowest levels. Amounts are float32 estimates."""

    span: Float[Array, " #N"]  # the most units that a policy can get
    costs: Float[Array, "R #N"]
    free: Float[Array, " R"]
    tilt: Float[Array, " R"]
    ledger: Ledger


@traced_once
def sample_start(key: PRNGKeyArray, problem: Problem) -> Int[Array, " N"]:
    """Draw an allocation uniformly from all that fit the budget and the limits.

    A policy with no links stays at its lowest level. Where so many resources bind at once that
    65,536 proposals yield no exact draw, the result is the last proposal that fitted, which leans
    to cheaper allocations, or failing that the lowest levels.

    Args:
        key: A JAX key.
        problem: The problem, whose budget and limits the start keeps to.

    Returns:
        The units of each policy; all -1 if traced input was invalid.

    >>> problem = nk.Problem([[1.0, 0.5, -0.2]], [1], budget=5)
    >>> int(nk.sample_start(jax.random.key(0), problem).sum()) <= 5
    True
    """
    require_problem(problem)
    return shardwise(draw_start, (typed_key(key), jax.lax.stop_gradient(problem)), ())


@jax.jit
def draw_start(key: PRNGKeyArray, problem: Problem) -> Int[Array, " N"]:
    return per_problem(_draw_start, key, jax.lax.stop_gradient(problem))


def _draw_start(key: PRNGKeyArray, problem: Problem) -> Int[Array, " N"]:
    lowest, highest = limits(problem)
    accounts = ledger(problem)
    prices, slack = accounts.prices, accounts.slack(lowest)
    if prices is None and problem.lowest is None and problem.highest is None:
        # The policies are alike, so one stands for all in the search for the tilt.
        linked, budget = highest > 0, jnp.asarray(problem.budget)
        one = unit_proposal(linked.sum(dtype=jnp.int32), problem.levels, budget)
        proposal = _for_each(one, linked)
    else:
        costs = jnp.ones((1, len(lowest))) if prices is None else estimate(prices)
        proposal = _proposal(costs, estimate(slack), highest - lowest, accounts, copies=1)
    sound = is_sound(problem) & solvent(slack)
    return jnp.where(sound, _reject(key, proposal, lowest, sound), -1)


def unit_proposal(n_policies: Array, levels: int, budget: Float[Array, ""]) -> Proposal:
    """For N alike policies at unit cost, as one policy that stands for all."""
    accounts, one = unit_ledger(budget), jnp.ones(1, jnp.int32)
    return _proposal(one[None], accounts.funds[0], (levels - 1) * one, accounts, n_policies)


def draw_unit_start(
    key: PRNGKeyArray, proposal: Proposal, present: Bool[Array, " N"]
) -> Int[Array, " N"]:
    """What `draw_start` gives for a drawn problem, without working out its tilt again."""

    def draw(key: PRNGKeyArray, proposal: Proposal, present: Array) -> Int[Array, " N"]:
        sound = solvent(proposal.ledger.funds)
        return _reject(key, _for_each(proposal, present), jnp.zeros_like(present, jnp.int32), sound)

    proposal = jax.lax.stop_gradient(proposal)
    return per_problem(functools.partial(unfused, draw), key, proposal, present)


def _for_each(proposal: Proposal, present: Bool[Array, " N"]) -> Proposal:
    """From the one policy that stands for all."""
    costs = jnp.broadcast_to(proposal.costs, (1, len(present)))
    return proposal._replace(span=jnp.where(present, proposal.span, 0), costs=costs)


def _proposal(
    costs: Array, free: Array, room: Array, accounts: Ledger, copies: Array | int
) -> Proposal:
    """`free` is what the lowest levels leave of each budget, and `room` the units above them."""
    costs, free, room, copies = (jnp.asarray(a, jnp.float32) for a in (costs, free, room, copies))
    # Levels that all of it could not buy need not be proposed. The margin is for rounding.
    most = jnp.where(costs > 0, (free + 1e-5 * free)[:, None] / costs, jnp.inf).min(axis=0)
    span = jnp.clip(jnp.floor(most), 0, room)
    costs = jnp.where(span[None] > 0, costs, 0)
    dearest = jnp.maximum(costs.max(axis=1), 1e-30)
    costs = costs / dearest[:, None]
    everything = jnp.maximum(dot(costs, span) * copies, 1e-30)
    free = jnp.clip(free / dearest, 0, everything)
    tilt = _tilt(costs, span, everything, free, copies.astype(jnp.int32))
    return Proposal(span, costs, free, tilt, accounts)


def _tilt(
    costs: Float[Array, "R N"],
    span: Float[Array, " N"],
    everything: Float[Array, " R"],
    free: Float[Array, " R"],
    copies: Int[Array, ""],
) -> Float[Array, " R"]:
    """The smallest λ, on a coarse grid, at which the mean proposal fits each resource."""
    which = jnp.arange(len(costs), dtype=jnp.int32)

    def on_grid(index: Array) -> Array:
        return jnp.where(index > 0, jnp.exp2(index.astype(jnp.float32) / 64 - 32), 0)

    def overspends(index: Int[Array, " R"], r: Array) -> Array:
        rate = dot(on_grid(index), costs)
        exact = 1 / jnp.expm1(rate) - (span + 1) / jnp.expm1(rate * (span + 1))
        mean = jnp.where(rate * span < 0.1, span / 2 - rate * span * (span + 2) / 12, exact)
        # A sum of integers is the same in any order, so padding cannot change the outcome.
        parts = jnp.round(mean * costs[r] / everything[r] * 2.0**30).astype(jnp.int32)
        total = copies * parts.sum(dtype=jnp.int32)
        return total.astype(jnp.float32) > free[r] / everything[r] * 2.0**30

    def settle(turn: Array, index: Array) -> Array:
        """Bisect one resource's λ, the others held."""
        r = (turn % len(costs)).astype(jnp.int32)

        def halve(halving: Array, low: Array) -> Array:
            stride = jnp.int32(2048) >> halving.astype(jnp.int32)
            over = overspends(jnp.where(which == r, low + stride - 1, index), r)
            return jnp.where(over, low + stride, low)

        return jnp.where(which == r, jax.lax.fori_loop(0, 12, halve, index[0] * 0), index)

    turns = 1 if len(costs) == 1 else 12 * len(costs)
    return on_grid(jax.lax.fori_loop(0, turns, settle, (free > 0).astype(jnp.int32) * 0))


class _Rejection(NamedTuple):
    made: Int[Array, ""]
    done: Bool[Array, ""]
    start: Int[Array, " N"]  # the proposal that was kept, or else the last that fitted


def _reject(
    key: PRNGKeyArray, proposal: Proposal, lowest: Int[Array, " N"], sound: Bool[Array, ""]
) -> Int[Array, " N"]:
    rate = jnp.maximum(dot(proposal.tilt, proposal.costs), _FLAT)[None]
    tail = jnp.expm1(-rate * (proposal.span[None] + 1))
    first = varying_with((key, tail, sound, lowest), _Rejection(jnp.int32(0), ~sound, lowest))
    constants = key, proposal, lowest, rate, tail
    return while_loop(lambda _, now: ~now.done, _propose, constants, first).start


def _propose(
    constants: tuple[PRNGKeyArray, Proposal, Array, Array, Array], now: _Rejection
) -> _Rejection:
    key, (span, costs, free, tilt, accounts), lowest, rate, tail = constants

    def draw(made: Array) -> tuple[Float[Array, "block N"], Float[Array, " block"]]:
        for_units, for_keeping = words(key, Stream.START, (_BLOCK, len(span)), made)
        return uniform(for_units), uniform(for_keeping[:, 0])

    chance, luck = unfused(draw, now.made)
    units = jnp.minimum(jnp.floor(-jnp.log1p(chance * tail) / rate), span[None])
    proposals = lowest[None] + units.astype(jnp.int32)
    fits = jax.vmap(lambda x: solvent(accounts.slack(x)))(proposals)
    kept = fits & (luck < jnp.exp(-dot(free[None] - dot(units, costs.T), tilt)))
    chosen = proposals[jnp.argmax(jnp.where(kept.any(), kept, fits))]
    made = now.made + _BLOCK
    done = kept.any() | (made >= _MAX_PROPOSALS)
    return _Rejection(made, done, jnp.where(fits.any(), chosen, now.start))
