"""The best allocation that can be found quickly, with a bound on how much better any could be."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._errors import InputError
from .._jax._arrays import dot, is_traced, numeric
from .._jax._batching import per_problem, select
from ..climbing._climb import default_max_steps, height_of, without_derivative
from ..climbing._constants import step_constants
from ..climbing._padding import padded_problem
from ..model._performance import response
from ..model._problem import Problem, is_feasible, is_sound, limits, require_problem
from . import _bound
from ._improve import polished, shaken, within_budget
from ._results import Optimum

TOLERANCE = 1e-4
_SMALL = 16  # policies; up to here attempts are so cheap that all are made, whatever the gap


class _Search(NamedTuple):
    attempt: Int[Array, ""]
    best: Int[Array, " N"]
    height: Float[Array, ""]
    bound: Float[Array, ""]
    prices: _bound.Prices  # those of the bound


def optimize(problem: Problem, *, tolerance: Any = TOLERANCE) -> Optimum:
    """Find the best allocation, and an upper bound that no feasible allocation exceeds.

    Pure JAX: it batches under `vmap`. It climbs from the lowest levels with exchange moves; while
    the gap is above `tolerance` it tunes the bound, rounds a continuous relaxation, and makes a
    fixed number of restarts. `solve` closes a gap that remains.

    >>> problem = nk.Problem([[1.0, 0.6, 0.6]], [1], 4, levels=2, costs=[3, 2, 2])
    >>> best = nk.optimize(problem)
    >>> best.allocation.tolist(), bool(best.upper_bound >= best.performance)
    ([0, 1, 1], True)
    """
    require_problem(problem)
    return find_optimum(problem, checked_tolerance(tolerance))


def checked_tolerance(tolerance: Any) -> Any:
    value = numeric("tolerance", tolerance)
    if value.ndim or not (is_traced(value) or 0 <= value <= 1):
        raise InputError(f"tolerance must be one number from 0 to 1; got {tolerance}.")
    return value if is_traced(value) else float(value)


@jax.jit
def find_optimum(problem: Problem, tolerance: Any = TOLERANCE) -> Optimum:
    tolerance = jnp.asarray(tolerance, problem.impacts.dtype)
    best, bound = without_derivative(_search_each, (problem, tolerance))
    height = height_of(problem, best)
    bound = jnp.maximum(bound, jax.lax.stop_gradient(height))
    return Optimum(best, height, bound, bound - height <= tolerance)


def attempts_for(n_policies: int) -> int:
    return 96 if n_policies <= _SMALL else 24


@jax.jit
def _search_each(problem: Problem, tolerance: Array) -> tuple[Array, Array]:
    def search(problem: Problem, tolerance: Array) -> tuple[Array, Array]:
        best, bound = _search(padded_problem(problem), tolerance)
        return best[: problem.impacts.shape[1]], bound

    return per_problem(search, problem, tolerance)


def _search(problem: Problem, tolerance: Array) -> tuple[Array, Array]:
    lowest, highest = limits(problem)
    constants = step_constants(problem)._replace(highest=highest)
    relaxed = _bound.relax(problem, constants)
    ends = _bound.reach(relaxed)
    valid = is_sound(problem) & is_feasible(problem, lowest) & jnp.isfinite(ends[1]).all()
    n_policies, real = len(lowest), tolerance.dtype

    def going(now: _Search) -> Bool[Array, ""]:
        open_gap = (now.bound - now.height > tolerance) | (n_policies <= _SMALL)
        return valid & ((now.attempt == 0) | open_gap) & (now.attempt < attempts_for(n_policies))

    def attempt(now: _Search) -> _Search:
        """The first climbs from the lowest levels, the second from the rounded relaxation."""
        tuning = going(now) & (now.attempt == 1)
        tuned, fractions = _bound.tuned(relaxed, ends, now.prices, tuning)
        wish, order = shaken(relaxed, now.best, now.attempt)
        wish = jnp.where(tuning, jnp.round(fractions), wish)
        order = jnp.where(tuning, wish - fractions, order)
        start = jnp.where(now.attempt == 0, lowest, within_budget(constants, relaxed, wish, order))

        charge = dot(now.prices.resources, relaxed.costs)
        x = polished(
            constants,
            relaxed,
            charge,
            start,
            going(now),
            int(default_max_steps(n_policies, problem.levels)),
        )
        height = dot(relaxed.shares, response(dot(relaxed.slopes, x.astype(real))))

        local = now.prices._replace(targets=_bound.slopes_at(relaxed, x))
        prices = _bound.settled(relaxed, select(tuning, tuned, local))
        bound = _bound.upper_bound(relaxed, ends, prices)
        return _Search(
            now.attempt + 1,
            *select(height > now.height, (x, height), (now.best, now.height)),
            *select(bound < now.bound, (bound, prices), (now.bound, now.prices)),
        )

    free = _bound.Prices(jnp.zeros_like(relaxed.shares), jnp.zeros_like(relaxed.budget))
    first = _Search(jnp.int32(0), lowest, -jnp.ones((), real), 2 * jnp.ones((), real), free)
    # Each field then derives from all the input, as jax.shard_map requires.
    first = select(valid & (tolerance == tolerance), first, first)
    last = jax.lax.while_loop(going, attempt, first)
    return jnp.where(valid, last.best, -1), jnp.where(valid, jnp.minimum(last.bound, 1), jnp.nan)
