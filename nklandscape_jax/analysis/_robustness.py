"""How far a plan can be trusted when its scores and weights are uncertain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._errors import InputError
from .._jax._arrays import Numbers, numeric
from .._public import public
from ..engine._ensemble import ensemble
from ..model._performance import evaluate
from ..model._problem import Problem, altered, checked_start, require_concrete
from ..sampling._random import typed_key


@public
class Robustness(NamedTuple):
    """What becomes of the best plan when scores and weights are perturbed.

    Attributes:
        funded: For each policy, the share of perturbed problems whose best plan funds it.
        units: Its mean units in those plans.
        loss: For each perturbed problem, how far the given plan falls short of the best found.
    """

    funded: Float[np.ndarray, " N"]
    units: Float[np.ndarray, " N"]
    loss: Float[np.ndarray, " runs"]


def robustness(
    key: PRNGKeyArray,
    problem: Problem,
    allocation: Numbers,
    *,
    score_noise: float = 0.1,
    weight_noise: float = 0.1,
    runs: int = 200,
) -> Robustness:
    """Optimise many perturbed copies of a problem, and compare a plan with each. Not traceable.

    Each link's score gets independent normal noise of standard deviation `score_noise`, so a weak
    link may change sign; no link appears or goes. Each weight is multiplied by the exponential of
    normal noise of standard deviation `weight_noise`.

    Args:
        key: A JAX key.
        problem: The problem.
        allocation: The plan to judge, (N,), which must be feasible.
        score_noise: The noise in the scores, from 0 to 10.
        weight_noise: The noise in the logarithms of the weights, from 0 to 10.
        runs: How many perturbed copies to optimise.

    Returns:
        A `Robustness`: how often each policy is funded, and what the plan loses in each copy.

    >>> problem = nk.Problem([[1.0, 0.1]], [1], budget=4)
    >>> nk.robustness(jax.random.key(0), problem, [4, 0]).funded.tolist()
    [1.0, 0.0]
    """
    require_concrete(problem, "robustness")
    plan = checked_start(problem, allocation, "allocation")
    for name, value in (("score_noise", score_noise), ("weight_noise", weight_noise)):
        amount = numeric(name, value)
        if amount.ndim or not 0 <= amount <= 10:
            raise InputError(f"{name} must be one number from 0 to 10; got {value}.")
    noise = jnp.array([score_noise, weight_noise], problem.impacts.dtype)
    draw = jax.tree_util.Partial(perturbed, problem, noise)
    best = ensemble(key, draw, runs, method="optimize")
    achieved = _performance_in_each(typed_key(key), draw, plan, np.arange(len(best.performance)))
    allocations = np.asarray(best.allocation)
    loss = np.maximum(np.asarray(best.performance) - np.asarray(achieved), 0)
    return Robustness((allocations > 0).mean(axis=0), allocations.mean(axis=0), loss)


def perturbed(problem: Problem, noise: Float[Array, " 2"], key: PRNGKeyArray) -> Problem:
    (m, n), real = problem.impacts.shape, problem.impacts.dtype
    draws = jax.random.normal(key, (m, n + 1), jnp.float32).astype(real)
    impacts = problem.impacts + noise[0] * draws[:, :n]
    return altered(
        problem, impacts=impacts, weights=problem.weights * jnp.exp(noise[1] * draws[:, n])
    )


@jax.jit
def _performance_in_each(
    key: Array, draw: jax.tree_util.Partial, plan: Array, runs: Array
) -> Float[Array, " runs"]:
    return jax.lax.map(lambda run: evaluate(draw(jax.random.fold_in(key, run)), plan), runs)
