"""The best allocation that can be found quickly, with a bound on how much better any could be."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError
from .._jax._arrays import Values, dot, is_traced, numeric
from .._jax._batching import per_problem, select, while_loop
from .._jax._platform import on_accelerator, traced_once
from .._jax._shards import varying_with
from ..climbing._climb import default_max_steps, height_of, without_derivative
from ..climbing._constants import StepConstants, step_constants
from ..climbing._padding import padded_problem
from ..model._problem import Problem, is_feasible, is_sound, limits, require_problem
from . import _beam, _bound, _tuning
from ._improve import polished, shaken, within_budget
from ._results import TOLERANCE, Optimum

_SMALL = 16  # policies; up to here attempts are so cheap that all are made, whatever the gap
_BEAMS = 12  # with costs, every third attempt is a beam search, until there have been so many


class _Task(NamedTuple):
    """What stays fixed over the attempts."""

    constants: StepConstants
    relaxed: _bound.Relaxation
    ends: _bound.Reach
    tolerance: Float[Array, ""]
    valid: Bool[Array, ""]


class _Search(NamedTuple):
    attempt: Int[Array, ""]
    best: Int[Array, " N"]
    height: Float[Array, ""]
    bound: Float[Array, ""]
    prices: _bound.Prices  # those of the bound


@traced_once
def optimize(problem: Problem, *, tolerance: float | Values = TOLERANCE) -> Optimum:
    """Find the best allocation, and an upper bound that no feasible allocation exceeds.

    It climbs from the lowest levels with exchange moves. While the gap is above `tolerance`, it
    tunes the bound, rounds a continuous relaxation, and makes a fixed number of restarts. It is
    pure JAX, and batches under `vmap`. `solve` closes a gap that remains.

    Args:
        problem: The problem.
        tolerance: The gap between the result and its bound that counts as proven, from 0 to 1.

    Returns:
        An `Optimum`, whose bound holds on every device.

    Examples:
        >>> problem = nk.Problem([[1.0, 0.6, 0.6]], [1], 4, levels=2, costs=[3, 2, 2])
        >>> best = nk.optimize(problem)
        >>> best.allocation.tolist(), bool(best.upper_bound >= best.performance)
        ([0, 1, 1], True)
    """
    require_problem(problem)
    value = numeric("tolerance", tolerance)
    if value.ndim or not (is_traced(value) or 0 <= value <= 1):
        raise InputError(f"tolerance must be one number from 0 to 1; got {tolerance}.")
    return find_optimum(problem, value if is_traced(value) else float(value))


@jax.jit
def find_optimum(problem: Problem, tolerance: float | Values = TOLERANCE) -> Optimum:
    tolerance = jnp.asarray(tolerance, problem.impacts.dtype)
    best, precise, bound = without_derivative(_search_each, (problem, tolerance))
    # The value is that of `nk.performance`, unless the device's own f is too rough for a proof.
    height = height_of(problem, best)
    error = precise - jax.lax.stop_gradient(height)
    height += jnp.where(jnp.abs(error) > 8 * jnp.finfo(error.dtype).eps, error, 0)
    bound = jnp.maximum(bound, jax.lax.stop_gradient(height))
    return Optimum(best, height, bound, bound - height <= tolerance)


def attempts_for(n_policies: int, has_costs: bool) -> int:
    return 96 if n_policies <= _SMALL else 2 + 3 * _BEAMS if has_costs else 24


@jax.jit
def _search_each(problem: Problem, tolerance: Array) -> tuple[Array, Array, Array]:
    def search(problem: Problem, tolerance: Array) -> tuple[Array, Array, Array]:
        best, height, bound = _search(padded_problem(problem), tolerance)
        return best[: problem.impacts.shape[1]], height, bound

    return per_problem(search, problem, tolerance)


def _search(problem: Problem, tolerance: Array) -> tuple[Array, Array, Array]:
    lowest, highest = limits(problem)
    relaxed = _bound.relax(problem)
    ends = _bound.reach(relaxed)
    valid = is_sound(problem) & is_feasible(problem, lowest) & jnp.isfinite(ends[1]).all()
    task = _Task(step_constants(problem)._replace(highest=highest), relaxed, ends, tolerance, valid)

    one = jnp.ones((), tolerance.dtype)
    free = _bound.Prices(jnp.zeros_like(relaxed.shares), jnp.zeros_like(relaxed.budget))
    now = _Search(jnp.int32(0), lowest, -one, 2 * one, free)
    now = varying_with((valid, tolerance), now)
    # Most problems need one attempt, which an accelerator makes for all at once. The rest share
    # a few lanes. A CPU has no lanes to spare, and would only compile the climb twice.
    lane_shares = () if len(lowest) <= _SMALL else (16,) if problem.costs is None else (4,)
    if on_accelerator() and lane_shares:
        now = _climbed(problem.levels, task, now, lowest, None)
    last = while_loop(_going, functools.partial(_attempt, problem.levels), task, now, lane_shares)
    bound = jnp.where(valid, jnp.minimum(last.bound, 1), jnp.nan)
    return jnp.where(valid, last.best, -1), last.height, bound


def _going(task: _Task, now: _Search) -> Bool[Array, ""]:
    open_gap = (now.bound - now.height > task.tolerance) | (len(now.best) <= _SMALL)
    most = attempts_for(len(now.best), task.constants.ledger.prices is not None)
    return task.valid & ((now.attempt == 0) | open_gap) & (now.attempt < most)


def _attempt(levels: int, task: _Task, now: _Search) -> _Search:
    """Choose a start: the lowest levels, then the rounded relaxation, then changes to the best."""
    constants, relaxed, going = task.constants, task.relaxed, _going(task, now)
    wish, order = shaken(relaxed, now.best, now.attempt)

    tuning = going & (now.attempt == 1)
    tuned, fractions = _tuning.tuned(relaxed, task.ends, now.prices, tuning)
    wish = jnp.where(tuning, jnp.round(fractions), wish)
    order = jnp.where(tuning, wish - fractions, order)

    if constants.ledger.prices is not None:
        wanted = going & (now.attempt % 3 == 2) & (now.attempt < 3 * _BEAMS)
        found = _beam.exchanged(relaxed, now.prices, now.best, now.attempt, wanted, levels == 2)
        wish = jnp.where(wanted, found, wish)

    start = within_budget(constants, relaxed, wish, order)
    return _climbed(levels, task, now, jnp.where(now.attempt == 0, constants.lowest, start), tuned)


def _climbed(
    levels: int, task: _Task, now: _Search, start: Int[Array, " N"], tuned: _bound.Prices | None
) -> _Search:
    """Climb, bound F by the slopes at the peak or by prices that were just tuned, keep the best."""
    relaxed, guess = task.relaxed, now.prices.resources
    max_steps = int(default_max_steps(len(start), levels))
    charge = dot(guess, relaxed.costs)
    x = polished(task.constants, relaxed, charge, start, _going(task, now), max_steps)
    touching, height = _bound.signal_and_height(relaxed, x)
    if tuned is not None:
        chosen = _tuning.turning(tuned.targets), tuned.resources
        touching, guess = select(now.attempt == 1, chosen, (touching, guess))
    bound, prices = _bound.upper_bound(relaxed, task.ends, touching, guess)
    return _Search(
        now.attempt + 1,
        *select(height > now.height, (x, height), (now.best, now.height)),
        *select(bound < now.bound, (bound, prices), (now.bound, now.prices)),
    )
