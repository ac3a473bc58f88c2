"""What rules of search are written from: the gain of every feasible move, and the best exchange."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._arrays import Numbers, Values, is_traced, numeric, on_device, require_all, select
from .._errors import HUGE, InputError
from ..backends._interface import backend
from ..backends._vmap import problem_by_problem, varying_with
from ..model._own_fitness import Ground, OwnFitness, checked_fitness, resolution, with_own_fitness
from ..model._problem import Allocation, Problem, checked_allocation
from ._loop import Terrain, terrain_of
from ._shortlist import Tally
from ._steepest import tally_of

Weights = Float[Array, " M"] | Float[Array, "M N"]


def gains(
    problem: Problem,
    allocation: Numbers,
    *,
    weights: Numbers | None = None,
    fitness: OwnFitness | None = None,
) -> Float[Array, "2 N"]:
    """The change in F for one unit more or less of each policy, all computed at once.

    Each gain is rounded down by its own rounding error, about a millionth of its terms. A tie is
    therefore never positive, and a rule that takes only positive gains cannot cycle.

    Args:
        problem: The problem.
        allocation: The units of each policy, (N,), within their limits.
        weights: Other weights to judge by, (M,); or (M, N), to judge each policy by its own. They
            are scaled to sum to 1.
        fitness: Your own function in place of F, as in `climb`. Where it is NaN, so is the gain.

    Returns:
        Row 0 is for one unit more, and row 1 for one unit less. A neighbour that breaks the budget
        or a limit has -inf. All is NaN if traced input was invalid.

    >>> problem = nk.Problem([[1.0, -0.5]], [1], budget=3)
    >>> print(np.asarray(nk.gains(problem, [0, 2])).round(2))
    [[ 0.18 -0.08]
     [ -inf  0.09]]
    """
    allocation = checked_allocation(problem, allocation, "allocation")
    if fitness is not None:
        if weights is not None:
            raise InputError(
                "Give weights or fitness, not both. A fitness can read problem.weights, so replace "
                "those."
            )
        return with_own_fitness(_own_gains, checked_fitness(fitness), problem, allocation)
    own_weights = None if weights is None else _checked_weights(problem, weights)
    terrain = prepare(problem)  # a call of its own, which a rule's loop makes once for all steps
    return problem_by_problem(
        feasible_gains, (terrain, allocation, own_weights), has_derivative=True
    )


def prepare(problem: Problem) -> Terrain:
    """`terrain_of`, for a caller that need not be inside `per_problem`."""
    return problem_by_problem(terrain_of, (problem,), has_derivative=True)


@jax.jit  # or `specialised` would store matrices that are cheaper to compute than to read
def feasible_gains(
    terrain: Terrain, x: Allocation, weights: Weights | None = None
) -> Float[Array, "2 N"]:
    """`gains`, for a problem that is prepared and arguments that are checked."""
    scorer = terrain.scorer
    constraints = terrain.constraints
    signal, slack = tally_of(terrain, x)
    is_valid = terrain.is_sound
    if weights is not None:
        is_valid &= _in_range(weights).all()
        scorer = scorer._replace(weights=weights)
    change = scorer.performance_changes(signal)
    is_valid &= (constraints.within_limits(x) & ~jnp.isnan(change[0])).all()
    is_feasible = constraints.feasible_moves(x, slack)
    return jnp.where(is_valid, jnp.where(is_feasible, change, -jnp.inf), jnp.nan)


def _own_gains(fitness: OwnFitness, ground: Ground, x: Allocation) -> Float[Array, "2 N"]:
    here, moves, is_feasible = ground.heights(fitness, x)
    change = jnp.where(moves == here, 0, moves - here)  # two infinities tie
    change -= jax.lax.stop_gradient(resolution(here))
    return jnp.where(jnp.isnan(here), jnp.nan, jnp.where(is_feasible, change, -jnp.inf))


def _checked_weights(problem: Problem, weights: Numbers) -> Weights:
    weights = numeric("weights", weights)
    shape = problem.impacts.shape
    if weights.shape not in (shape[:1], shape):
        raise InputError(f"weights must have shape {shape[:1]} or {shape}; got {weights.shape}.")
    if not is_traced(weights):
        require_all("weights", weights, _in_range(weights), "from 0 to 1e30")
    return on_device(weights, problem.impacts.dtype)


def _in_range(weights: Values) -> Values:
    return (weights >= 0) & (weights <= HUGE)


# Exchanges


class _Exchanges(NamedTuple):
    """The state of the search for an exchange.

    Attributes:
        has_begun: Whether the first turn is over.
        cut_gains: What each cut gains alone.
        hope: For each cut that is still to be tried, the most that an exchange with it can gain.
        gain: The gain of the best exchange so far, or 0.
        allocation: Where that exchange leads.
        going: Whether some cut could still do better.
    """

    has_begun: Bool[Array, ""]
    cut_gains: Float[Array, " N"]
    hope: Float[Array, " N"]
    gain: Float[Array, ""]
    allocation: Allocation
    going: Bool[Array, ""]


def best_exchange(
    terrain: Terrain,
    interaction: Float[Array, " N"],
    x: Allocation,
    tally: Tally,
    may_cut: Bool[Array, " #N"],
) -> Allocation:
    """Move one unit from one policy to another, in the best way that gains; or else return `x`.

    An exchange gains what its cut and its increase would gain apart, and at most the cut's
    `interaction` more. Cuts are tried from the most hopeful down, each with every increase, until
    none that is left can beat the best so far.

    Args:
        terrain: The problem.
        interaction: The scorer's, which a caller with many exchanges to make works out once.
        x: A feasible allocation.
        tally: Its signals and its slack.
        may_cut: The policies that the unit may come from.
    """
    may_cut &= terrain.constraints.can_fall(x)
    zeros = jnp.zeros_like(interaction)
    first = _Exchanges(jnp.bool(False), zeros, zeros, zeros[0], x, going=may_cut.any())
    constants = terrain, x, tally, jnp.where(may_cut, interaction, -jnp.inf)
    last = backend().search_loop(
        lambda search: search.going,
        _exchange_turn,
        constants,
        varying_with(constants[2:], first),
        pool=(),
        is_simple=True,
    )
    return last.allocation


def _exchange_turn(
    constants: tuple[Terrain, Allocation, Tally, Float[Array, " N"]], search: _Exchanges
) -> _Exchanges:
    """Score all moves after the most hopeful cut. The first turn has none, and sets the hopes.

    One scoring serves both, so that it is compiled only once.
    """
    terrain, x, tally, interaction = constants
    constraints = terrain.constraints
    policies = jnp.arange(len(x), dtype=jnp.int32)
    _, cut = backend().best_of(search.hope, policies)
    # The slopes are read in any case, and the shifts would be a second matrix for a lane to copy.
    shift = jnp.where(search.has_begun, terrain.scorer.fitness.slopes[:, cut], 0)
    up, down = terrain.scorer.net_gains(tally.signal - shift)

    # What the first turn makes of the scores.
    best_up = jnp.where(x < constraints.highest, up, -jnp.inf).max()
    begun = search._replace(
        has_begun=jnp.bool(True), cut_gains=down, hope=down + best_up + interaction
    )

    # What a later turn makes of them.
    is_cut = policies == cut
    can_rise = constraints.can_rise(x, tally.slack + constraints.ledger.price(cut)) & ~is_cut
    gain, raised = backend().best_of(jnp.where(can_rise, search.cut_gains[cut] + up, 0), policies)
    exchanged = x - is_cut.astype(jnp.int32) + (policies == raised).astype(jnp.int32)
    tried = search._replace(hope=jnp.where(is_cut, 0, search.hope))
    is_better = search.going & (gain > search.gain)
    tried = select(is_better, tried._replace(gain=gain, allocation=exchanged), tried)

    now = select(search.has_begun, tried, begun)
    return now._replace(going=search.going & (backend().largest(now.hope) > now.gain))
