"""The best allocation that can be found quickly, with a bound on how much better any could be.

Each attempt chooses a start, climbs from it with exchanges, and bounds F from the peak that it
reaches. Attempts go on until the best peak is within the tolerance of the tightest bound.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, dot, is_traced, numeric, select, under_trace
from .._digest import operations
from .._errors import InputError
from .._functions import Traced, name_of
from .._public import public
from .._pytrees import exportable
from ..backends._compiling import Work, kept
from ..backends._interface import backend
from ..backends._vmap import problem_by_problem, varying_with
from ..climbing._climb import default_max_steps, performance_at
from ..climbing._loop import State, Terrain, terrain_of
from ..climbing._moves import best_exchange
from ..climbing._shortlist import Tally
from ..climbing._steepest import ascend, padded_for_speed
from ..model._assumptions import assumptions_of
from ..model._ledger import solvent
from ..model._means import Reach
from ..model._problem import Allocation, Constraints, Problem, limits, require_problem
from ..model._scoring import may_be_steep, scorer_of
from . import _bound, _starts
from ._bound import Prices, Relaxation, Touching

TOLERANCE = 1e-4  # the gap in F that counts as proven, unless the caller says otherwise
_SMALL = 16  # policies; up to here attempts are so cheap that all are made, whatever the gap
_ATTEMPTS_IF_SMALL = 96
_BEAMS = 12  # with costs, every third attempt is a beam search, until there have been so many
# How many policies an exchange may take its unit from, and how many it may give it to. With all
# policies open, a GPU moves a quarter more bytes, and the plans are no better.
_CUTS = 7
_RISES = 9


@public
@exportable
class Optimum(NamedTuple):
    """The best allocation found, and how much better any other could be.

    Attributes:
        allocation: The units of each policy; always feasible.
        performance: F there; NaN if traced input was invalid.
        upper_bound: No feasible allocation has a higher F, rounding error included.
        proven: Whether the bound is within the tolerance of the performance.
    """

    allocation: Int[Array, "*runs N"]
    performance: Float[Array, "*runs"]
    upper_bound: Float[Array, "*runs"]
    proven: Bool[Array, "*runs"]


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
    tolerance = value if is_traced(value) else float(value)
    if under_trace((problem, tolerance)):
        return _find_optimum(problem, tolerance, None, _Scope())

    # A plain call can look at its problem, and compile only the code that this one needs.
    scale = np.asarray(problem.eta) * np.abs(np.asarray(problem.impacts)).max()
    scope = _Scope(
        may_be_steep=bool(assumptions_of(problem)) or may_be_steep(scale, problem.levels)
    )
    if problem.costs is None and problem.impacts.shape[1] > _SMALL:
        first = _find_optimum(problem, tolerance, None, scope._replace(restarts=False))
        if first.proven:
            return first
    return _find_optimum(problem, tolerance, None, scope)


def optimize_padded(
    problem: Problem, n_policies: Int[Array, ""] | int, may_be_steep: bool
) -> Optimum:
    """Do what `optimize` would for a problem of so many policies, without its padding."""
    return _find_optimum(problem, TOLERANCE, n_policies, _Scope(may_be_steep))


class _Scope(NamedTuple):
    """Which parts of the search are compiled.

    Attributes:
        may_be_steep: As in `scorer_of`.
        restarts: Whether there are attempts after the first. They are a third of the code, and
            most large problems without costs are proven before them.
    """

    may_be_steep: bool = True
    restarts: bool = True


def _work(problem: Problem, *_: object) -> Work:
    """Allow for all the attempts, each of which takes about as long as two runs that climb."""
    n_targets, n_policies = problem.impacts.shape
    return Work(2 * most_attempts(n_policies, problem.costs is not None), (n_targets, n_policies))


@functools.partial(kept, static_argnums=(3,), work=_work)
def _find_optimum(
    problem: Problem,
    tolerance: float | Values,
    n_policies: Int[Array, ""] | int | None,
    scope: _Scope,
) -> Optimum:
    """Search, and measure the result in a way that has a derivative."""
    tolerance = jnp.asarray(tolerance, problem.impacts.dtype)
    arguments = jax.lax.stop_gradient((problem, tolerance, n_policies))
    best, precise, bound = problem_by_problem(_search, arguments, (scope,))

    # The value is that of `nk.performance`, unless the device's own f is too rough for a proof.
    performance = performance_at(problem, best)
    error = precise - jax.lax.stop_gradient(performance)
    performance += jnp.where(jnp.abs(error) > 8 * jnp.finfo(error.dtype).eps, error, 0)
    bound = jnp.maximum(bound, jax.lax.stop_gradient(performance))
    return Optimum(best, performance, bound, bound - performance <= tolerance)


def calls_optimize(function: Traced) -> bool:
    """Whether a user's function calls `optimize`, however deep inside."""
    return name_of(_find_optimum) in operations(function.jaxpr)


class _Task(NamedTuple):
    """What stays fixed over the attempts.

    Attributes:
        terrain: The problem, for climbing. Policies with no links are held at their lowest.
        interaction: Its scorer's, for exchanges.
        relaxed: The problem, for the bound.
        reach: The range of each signal.
        tolerance: The gap that counts as proven.
        max_steps: The cap on a climb's steps, and on its exchanges.
        is_small: Whether all the attempts are to be made, whatever the gap.
    """

    terrain: Terrain
    interaction: Float[Array, " N"]
    relaxed: Relaxation
    reach: Reach
    tolerance: Float[Array, ""]
    max_steps: Int[Array, ""]
    is_small: Bool[Array, ""]


class _Search(NamedTuple):
    """The best that the attempts so far have found."""

    attempts: Int[Array, ""]
    best: Allocation
    performance: Float[Array, ""]
    bound: Float[Array, ""]
    prices: Prices  # those of the bound
    going: Bool[Array, ""]


def _search(
    problem: Problem, tolerance: Float[Array, ""], unpadded: Int[Array, ""] | None, scope: _Scope
) -> tuple[Allocation, Array, Array]:
    """Make the attempts. Return the best allocation, its precise F, and the bound.

    `unpadded` is N, if the problem may have come with padding.
    """
    n_policies = problem.impacts.shape[1]
    own_policies = n_policies if unpadded is None else unpadded
    is_small = jnp.asarray(own_policies <= _SMALL)
    problem = padded_for_speed(problem)
    lowest, highest = limits(problem)
    terrain = terrain_of(problem, scorer_of(problem, scope.may_be_steep))
    constraints = terrain.constraints._replace(lowest=lowest, highest=highest)
    terrain = terrain._replace(constraints=constraints)
    relaxed = _bound.relax(problem)
    reach = _bound.reach_of(relaxed)
    max_steps = jnp.int32(default_max_steps(len(lowest), problem.levels))
    task = _Task(
        terrain, terrain.scorer.interaction(), relaxed, reach, tolerance, max_steps, is_small
    )

    # `allow` would test the limits too, which a GPU's compiler then folds slowly, lane by lane.
    is_affordable = solvent(constraints.ledger.slack(lowest))
    is_valid = terrain.is_sound & is_affordable & jnp.isfinite(reach[1]).all()
    first = _Search(
        attempts=jnp.int32(0),
        best=lowest,
        performance=jnp.full_like(tolerance, -jnp.inf),
        bound=jnp.full_like(tolerance, jnp.inf),
        prices=Prices(jnp.zeros_like(relaxed.fitness.shares), jnp.zeros_like(relaxed.budget)),
        going=is_valid,
    )
    first = varying_with((is_valid, tolerance), first)
    if scope.restarts:
        last = backend().search_loop(
            lambda search: search.going,
            functools.partial(_attempt, has_two_levels=problem.levels == 2),
            task,
            first,
            pool=_pool_for(problem),
            first_turn=_first_attempt,
        )
    else:
        last = _first_attempt(task, first)
    best = jnp.where(is_valid, last.best[:n_policies], -1)
    return best, last.performance, jnp.where(is_valid, jnp.minimum(last.bound, 1), jnp.nan)


def _pool_for(problem: Problem) -> tuple[int, ...]:
    """Guess for how many problems one will need further attempts, as a pool of `search_loop`."""
    if problem.impacts.shape[1] <= _SMALL:
        return ()  # all do
    return (16,) if problem.costs is None else (4,)


def most_attempts(n_policies: int, has_costs: bool) -> int:
    """How many attempts a problem gets, unless its gap closes first."""
    if n_policies <= _SMALL:
        return _ATTEMPTS_IF_SMALL
    return 2 + 3 * _BEAMS if has_costs else 24


def _first_attempt(task: _Task, now: _Search) -> _Search:
    return _climbed(task, now, task.terrain.constraints.lowest)


def _attempt(task: _Task, now: _Search, has_two_levels: bool) -> _Search:
    """Choose a start, and climb from it.

    The first is the lowest levels, the second the rounded relaxation, and the later ones are
    changes to the best so far. Each way to choose is told whether it is needed, and if not does
    no work.
    """
    relaxed = task.relaxed
    constraints = task.terrain.constraints
    wish, order = _starts.shaken(relaxed, now.best, now.attempts)

    is_tuning = now.going & (now.attempts == 1)
    tuned, fractions = _bound.tuned(relaxed, task.reach, now.prices, now.performance, is_tuning)
    wish = jnp.where(is_tuning, jnp.round(fractions), wish)
    order = jnp.where(is_tuning, wish - fractions, order)  # those that were rounded up go last

    if constraints.ledger.prices is not None:
        is_beam = now.going & (now.attempts % 3 == 2) & (now.attempts < 3 * _BEAMS)
        found = _starts.beam_search(
            relaxed, now.prices, now.best, now.attempts, is_beam, has_two_levels
        )
        wish = jnp.where(is_beam, found, wish)

    start = _starts.within_budget(constraints, relaxed, wish, order)
    return _climbed(task, now, jnp.where(now.attempts == 0, constraints.lowest, start), tuned)


def _climbed(
    task: _Task, now: _Search, start: Allocation, tuned: Touching | None = None
) -> _Search:
    """Climb from a start and bound F, and keep whichever of the two is an improvement.

    The bound is from the tangents at the peak, or in the second attempt from the `tuned` prices.
    """
    fitness = task.relaxed.fitness
    peak = _climb_with_exchanges(task, start, now.prices.resources, now.going)
    mean = fitness.mean
    signal = fitness.signal(peak)
    performance = mean.from_total(mean.total(mean.precise_terms(signal), fitness.shares))

    touching = Touching(signal, now.prices.resources)
    if tuned is not None:
        touching = select(now.attempts == 1, tuned, touching)
    bound, prices = _bound.upper_bound(task.relaxed, task.reach, *touching)

    is_higher = now.going & (performance > now.performance)
    best, performance = select(is_higher, (peak, performance), (now.best, now.performance))
    is_tighter = now.going & (bound < now.bound)
    bound, prices = select(is_tighter, (bound, prices), (now.bound, now.prices))

    attempts = now.attempts + now.going.astype(jnp.int32)
    has_costs = task.terrain.constraints.ledger.prices is not None
    is_open = (bound - performance > task.tolerance) | task.is_small
    most = jnp.where(task.is_small, _ATTEMPTS_IF_SMALL, most_attempts(_SMALL + 1, has_costs))
    going = now.going & is_open & (attempts < most)
    return _Search(attempts, best, performance, bound, prices, going)


class _Exchanging(NamedTuple):
    """The state of a climb with exchanges."""

    allocation: Allocation
    going: Bool[Array, ""]
    climbs: Int[Array, ""]  # the next one included


@jax.jit
def _climb_with_exchanges(
    task: _Task, start: Allocation, prices: Float[Array, " R"], is_needed: Bool[Array, ""]
) -> Allocation:
    """Climb, make an exchange, and repeat until neither gains.

    The `prices` of the resources choose the candidates for an exchange.
    """
    fitness = task.relaxed.fitness
    shifts = task.terrain.scorer.shifts
    charge = dot(prices, task.relaxed.costs)

    def turn(now: _Exchanging) -> _Exchanging:
        peak = ascend(task.terrain._replace(is_sound=now.going), now.allocation, task.max_steps)
        x = peak.allocation
        signal = peak.memory.signal
        profit = _bound.worth(task.relaxed, fitness.prices(signal)) - charge
        change = _likely_exchange(task, peak, profit, now.going)

        # A device's own f may be rough enough to see a gain in an exchange and in its reverse too.
        shift = shifts[change.argmax()] - shifts[change.argmin()]
        before, after = fitness.mean.precise_terms(jnp.stack([signal, signal + shift]))
        gains = fitness.mean.rise(before, after, fitness.shares) > jnp.finfo(after.dtype).eps
        return _Exchanging(
            allocation=jnp.where(gains, x + change, x),
            going=now.going & gains & (now.climbs < task.max_steps),
            climbs=now.climbs + 1,
        )

    first = varying_with((start, is_needed), _Exchanging(start, is_needed, jnp.int32(1)))
    return jax.lax.while_loop(lambda now: now.going, turn, first).allocation


def _likely_exchange(
    task: _Task, peak: State[Tally], profit: Float[Array, " N"], is_needed: Bool[Array, ""]
) -> Int[Array, " N"]:
    """Find the best exchange from a policy of little `profit` to one of much, as a change of units.

    The search scores every policy that it is shown once for each cut, so it is shown only these.
    """
    x = peak.allocation
    constraints = task.terrain.constraints
    lowest, highest, ledger = constraints
    loss = jnp.where(constraints.can_fall(x), -profit, -jnp.inf)
    _, cuts = jax.lax.top_k(loss, min(_CUTS, len(x)))
    _, rises = jax.lax.top_k(jnp.where(x < highest, profit, -jnp.inf), min(_RISES, len(x)))

    # A policy may be listed twice. An exchange with itself gains nothing, and so is never made.
    listed = jnp.concatenate([cuts, rises])
    terrain = task.terrain._replace(
        scorer=task.terrain.scorer.among(listed),
        constraints=Constraints(lowest[listed], highest[listed], ledger.among(listed)),
    )
    may_cut = is_needed & (jnp.arange(len(listed), dtype=jnp.int32) < len(cuts))
    exchanged = best_exchange(terrain, task.interaction[listed], x[listed], peak.memory, may_cut)
    return jnp.zeros_like(x).at[listed].add(exchanged - x[listed])
