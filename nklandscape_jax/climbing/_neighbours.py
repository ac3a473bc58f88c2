"""`gains`: the score of every feasible neighbour, from which a rule of search is written."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._errors import InputError
from .._jax._arrays import Numbers, Values, dot, is_traced, numeric, on_device, require_all
from .._jax._batching import per_problem
from .._jax._platform import on_accelerator
from .._jax._shards import shardwise
from ..model._ledger import solvent
from ..model._problem import Problem, checked_allocation, is_sound
from ._constants import Effects, StepConstants, known_effects, step_constants
from ._gains import Weights, fast_gains, steep_gains


def gains(
    problem: Problem, allocation: Numbers, *, weights: Numbers | None = None
) -> Float[Array, "2 N"]:
    """The change in F for one unit more or less of each policy, all computed at once.

    Each gain is rounded down by its own rounding error, about a millionth of its terms. A tie is
    therefore never positive, and a rule that takes only positive gains cannot cycle.

    Args:
        problem: The problem.
        allocation: The units of each policy, (N,), within their limits.
        weights: Other weights to judge by, (M,); or (M, N), to judge each policy by its own. They
            are scaled to sum to 1.

    Returns:
        Row 0 is for one unit more, and row 1 for one unit less. A neighbour that breaks the budget
        or a limit has -inf. All is NaN if traced input was invalid.

    >>> problem = nk.Problem([[1.0, -0.5]], [1], budget=3)
    >>> print(np.asarray(nk.gains(problem, [0, 2])).round(2))
    [[ 0.18 -0.08]
     [ -inf  0.09]]
    """
    allocation = checked_allocation(problem, allocation, "allocation")
    if weights is not None:
        weights, shape = numeric("weights", weights), problem.impacts.shape
        if weights.shape not in (shape[:1], shape):
            raise InputError(
                f"weights must have shape {shape[:1]} or {shape}; got {weights.shape}."
            )
        if not is_traced(weights):
            require_all("weights", weights, _in_range(weights), "from 0 to 1e30")
        weights = on_device(weights, problem.impacts.dtype)
    return shardwise(_feasible_gains, (problem, known_effects(problem), allocation, weights))


def all_gains(
    constants: StepConstants, x: Int[Array, " N"], weights: Weights
) -> Float[Array, "2 N"]:
    """The same, feasible or not, and with the weights as they are."""
    effects = constants.effects
    signal = dot(effects.slopes, x.astype(weights.dtype))

    def fast() -> Array:
        return jnp.stack(fast_gains(effects.tau, weights, signal).net())

    def steep() -> Array:
        return jnp.stack(steep_gains(effects.slopes, weights, signal).net())

    # An accelerator's batch would compute both branches.
    return steep() if on_accelerator() else jax.lax.cond(effects.fast_is_safe, fast, steep)


def _in_range(weights: Values) -> Values:
    return (weights >= 0) & (weights <= 1e30)


@jax.jit
def _feasible_gains(
    problem: Problem, effects: Effects | None, x: Int[Array, " N"], weights: Weights | None
) -> Float[Array, "2 N"]:
    def score(
        problem: Problem, effects: Effects | None, x: Int[Array, " N"], weights: Weights | None
    ) -> Float[Array, "2 N"]:
        constants = step_constants(problem, effects)
        valid = is_sound(problem)
        if weights is None:
            weights = constants.weights
        else:
            valid &= _in_range(weights).all()
        total = dot(jnp.ones(len(weights), weights.dtype), weights).reshape(1, -1)
        change = all_gains(constants, x, weights) / jnp.where(total > 0, total, 1)

        ledger, lowest, highest = constants.ledger, constants.lowest, constants.highest
        slack = ledger.slack(x)
        refund = 1 if ledger.prices is None else ledger.prices
        can_rise = (x < highest) & ledger.affordable(slack)
        can_fall = (x > lowest) & solvent(slack[:, :, None] + refund)
        valid &= ((x >= lowest) & (x <= highest) & ~jnp.isnan(change[0])).all()
        change = jnp.where(jnp.stack([can_rise, can_fall]), change, -jnp.inf)
        return jnp.where(valid, change, jnp.nan)

    return per_problem(score, problem, effects, x, weights)
