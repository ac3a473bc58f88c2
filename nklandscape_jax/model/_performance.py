"""Equations 21 and 23 of the paper."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._errors import InputError
from .._jax._arrays import Numbers, dot, is_traced, numeric, require_all, row_sums
from ._problem import Problem, is_sound, require_problem


def slopes(problem: Problem) -> Float[Array, "M N"]:
    """d = η C / ((A − 1) K): what one unit of each policy adds to each target's signal s."""
    real = problem.impacts.dtype
    indegree = row_sums(problem.links.astype(real))
    scale = problem.eta / ((problem.levels - 1) * jnp.maximum(indegree, 1))
    return jnp.where(problem.links, problem.impacts, 0) * scale[:, None]


def shares(problem: Problem) -> Float[Array, " M"]:
    """The weights, scaled to sum to 1."""
    weights = problem.weights / jax.lax.stop_gradient(problem.weights.max())
    return weights / weights.sum()


def response(signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """½ + ½ tanh(s), in the form that keeps its precision near 0."""
    return jax.nn.sigmoid(2 * signal)


def target_performance(problem: Problem, allocation: Numbers) -> Float[Array, "*batch M"]:
    """Each target's performance, f_j = ½ + ½ tanh(η / ((A − 1) K_j) · Σ_i C_ji x_i).

    Args:
        problem: The problem.
        allocation: The units of each policy, (N,), or (..., N) for several allocations. They may
            be real numbers, for `jax.grad`, and need not be feasible.

    Returns:
        Each target's f, from 0 to 1. A target that no policy reaches has ½.

    >>> problem = nk.Problem([[1.0], [0.0]], [1, 1], budget=4)
    >>> [round(f, 3) for f in nk.target_performance(problem, [2]).tolist()]
    [0.953, 0.5]
    """
    return evaluate_targets(problem, _checked(problem, allocation))


def performance(problem: Problem, allocation: Numbers) -> Float[Array, "*batch"]:
    """The overall performance, F = Σ w_j f_j / Σ w_j, of an allocation.

    Args:
        problem: The problem.
        allocation: The units of each policy, (N,), or (..., N) for several allocations. They may
            be real numbers, for `jax.grad`, and need not be feasible.

    Returns:
        F, from 0 to 1, for each allocation.

    >>> problem = nk.Problem([[1.0], [0.0]], [1, 1], budget=4)
    >>> round(float(nk.performance(problem, [2])), 3)
    0.726
    """
    return evaluate(problem, _checked(problem, allocation))


@jax.jit
def evaluate_targets(
    problem: Problem, allocation: Array, known_slopes: Float[Array, "M N"] | None = None
) -> Float[Array, "*batch M"]:
    d = slopes(problem) if known_slopes is None else known_slopes
    signal = dot(allocation.astype(problem.impacts.dtype), d.T)
    return jnp.where(is_sound(problem) & jnp.isfinite(signal), response(signal), jnp.nan)


@jax.jit
def evaluate(
    problem: Problem, allocation: Array, known_slopes: Float[Array, "M N"] | None = None
) -> Float[Array, "*batch"]:
    return dot(evaluate_targets(problem, allocation, known_slopes), shares(problem))


def _checked(problem: Problem, allocation: Numbers) -> Array:
    require_problem(problem)
    allocation = numeric("allocation", allocation)
    n_policies = problem.impacts.shape[1]
    if allocation.shape[-1:] != (n_policies,):
        raise InputError(
            f"allocation must have one entry for each policy, shape ({n_policies},); got "
            f"{allocation.shape}. impacts is read as (targets, policies)."
        )
    if not is_traced(allocation):
        require_all("allocation", allocation, abs(allocation) < float("inf"), "finite")
    return jnp.asarray(allocation, problem.impacts.dtype)
