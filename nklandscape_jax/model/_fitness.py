"""How an allocation becomes F, the overall performance (equations 21 and 23 of the paper).

    allocation x  →  signals s = offsets + slopes · x  →  each target's f  →  their mean, F

The status quo sets the offsets, the dilution and the knock-on effects go into the slopes, and the
aversion chooses the mean. A search needs to know only that the signals are linear in x, and what
`_means` says of the rest.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Real

from .._arrays import (
    Either,
    Numbers,
    Values,
    dot,
    is_traced,
    library_of,
    numeric,
    on_device,
    require_all,
    row_sums,
)
from .._errors import InputError
from ..backends._interface import backend
from . import _response
from ._arithmetic import NATIVE, Arithmetic
from ._assumptions import assumptions_of
from ._means import Mean, PowerMean, WeightedMean
from ._problem import Problem, altered, is_sound, require_problem


class Fitness(NamedTuple, Generic[Either]):
    """F as a function of the allocation, for one problem. Its arrays are JAX's or NumPy's.

    Attributes:
        slopes: What one unit of each policy adds to each target's signal, knock-on included.
        shares: The weights, scaled to sum to 1.
        offsets: The signals with nothing funded, or None where they are 0, as in the paper.
        mean: How the targets combine.
    """

    slopes: Float[Either, "M N"]
    shares: Float[Either, " M"]
    offsets: Float[Either, " M"] | None = None
    mean: Mean = WeightedMean()

    def signal(self, allocation: Real[Either, "*batch N"]) -> Float[Either, "*batch M"]:
        """Each target's signal s."""
        units = allocation.astype(self.slopes.dtype)
        if units.ndim == 1:  # which needs no transposed copy
            return self.with_offsets(dot(self.slopes, units))
        return self.with_offsets(dot(units, self.slopes.T))

    def with_offsets(self, change: Float[Either, "*batch M"]) -> Float[Either, "*batch M"]:
        """The signals, if the policies change them by so much."""
        if self.offsets is None:
            return change
        return change + library_of(change).broadcast_to(self.offsets, change.shape)

    def targets(self, signal: Float[Either, "*batch M"]) -> Float[Either, "*batch M"]:
        """Each target's performance f."""
        return _response.response(signal)

    def performance(self, signal: Float[Either, "*batch M"]) -> Float[Either, "*batch"]:
        """F."""
        return self.mean.performance(signal, self.shares)

    def total(self, signal: Float[Either, "*batch M"]) -> Float[Either, "*batch"]:
        """The number that F rises with, and that the optimisers therefore raise."""
        return self.mean.total(self.mean.terms(signal), self.shares)

    def prices(self, signal: Float[Either, " M"]) -> Float[Either, " M"]:
        """The total's slope in each signal, over that target's share."""
        return self.mean.tilts(self.mean.terms(signal), self.shares) * self.mean.term_slopes(signal)


def fitness_of(problem: Problem, arithmetic: Arithmetic = NATIVE) -> Fitness:
    """Work out a problem's fitness, in the library and the precision of its arrays.

    Args:
        problem: The problem.
        arithmetic: Another than the device's own, for a caller that needs more than a TPU's.
    """
    library = library_of(problem.impacts, problem.links, problem.eta)
    given = assumptions_of(problem)
    slopes = library.where(problem.links, problem.impacts, 0)
    slopes = slopes * signal_scale(problem, arithmetic)[:, None]
    if problem.knock_on is not None:
        product = backend().matrix_product if library is jnp else dot
        slopes = slopes + product(problem.knock_on, slopes)

    # Weights may be as large as float32 allows, so they are scaled down before they are summed.
    largest = problem.weights.max()
    if isinstance(largest, jax.Array):
        largest = jax.lax.stop_gradient(largest)  # it cancels out
    weights = arithmetic.divide(problem.weights, largest)
    fitness = Fitness(slopes, arithmetic.divide(weights, weights.sum()))

    if "status_quo" in given:
        offsets = _response.signal_for(given["status_quo"], arithmetic)
        fitness = fitness._replace(offsets=library.broadcast_to(offsets, weights.shape))
    if "aversion" in given:
        fitness = fitness._replace(mean=PowerMean(1 - given["aversion"]))
    return fitness


def signal_scale(problem: Problem, arithmetic: Arithmetic = NATIVE) -> Float[Values, " M"]:
    """η / ((A − 1) K^dilution): what one unit adds to each target's signal through an impact of 1.

    K is the target's number of links.
    """
    links = problem.links.astype(problem.impacts.dtype)
    indegree = library_of(links).maximum(row_sums(links), 1)  # pyright: ignore
    scale = arithmetic.divide(problem.eta, (problem.levels - 1) * indegree)
    if "dilution" not in assumptions_of(problem):
        return scale
    return scale * arithmetic.exp((1 - problem.dilution) * arithmetic.log(indegree))


def slope_sizes(problem: Problem) -> Float[Values, "M N"]:
    """The sum of the sizes of each slope's parts, direct and passed on, which sets its rounding."""
    sizes = altered(problem, impacts=abs(problem.impacts))
    if problem.knock_on is not None:
        sizes = altered(sizes, knock_on=abs(problem.knock_on))
    return fitness_of(sizes).slopes


def whole_impacts(problem: Problem) -> tuple[Float[Array, "M N"], Bool[Array, "M N"]]:
    """The impacts and the links that would have the problem's effects without any knock-on.

    Where a knock-on cancels an impact to within rounding error, the whole impact is 0.
    """
    if problem.knock_on is None:
        return jnp.where(problem.links, problem.impacts, 0), problem.links
    slopes = fitness_of(problem).slopes
    sizes = slope_sizes(problem)
    slopes = jnp.where(jnp.abs(slopes) > 4 * jnp.finfo(slopes.dtype).eps * sizes, slopes, 0)
    impacts = slopes / signal_scale(problem)[:, None]
    # Where nothing is passed on, dividing must not disturb a tie between two impacts.
    is_passed_on = dot(jnp.abs(problem.knock_on), problem.links.astype(slopes.dtype)) > 0
    direct = jnp.where(problem.links, problem.impacts, 0)
    return jnp.where(is_passed_on, impacts, direct), problem.links | (slopes != 0)


def target_performance(problem: Problem, allocation: Numbers) -> Float[Array, "*batch M"]:
    """Each target's performance, f_j = ½ + ½ tanh(s_j), for its signal s_j.

    In the paper's model, s_j = η / ((A − 1) K_j) · Σ_i C_ji x_i. `Problem` says what changes that.

    Args:
        problem: The problem.
        allocation: The units of each policy, (N,), or (..., N) for several allocations. They may
            be real numbers, for `jax.grad`, and need not be feasible.

    Returns:
        Each target's f, from 0 to 1. A target that nothing reaches stays at its status quo.

    >>> problem = nk.Problem([[1.0], [0.0]], [1, 1], budget=4)
    >>> [round(f, 3) for f in nk.target_performance(problem, [2]).tolist()]
    [0.953, 0.5]
    """
    return evaluate_targets(problem, _checked(problem, allocation))


def performance(problem: Problem, allocation: Numbers) -> Float[Array, "*batch"]:
    """The overall performance of an allocation: F = Σ w_j f_j / Σ w_j, if there is no aversion.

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
    problem: Problem, allocation: Real[Array, "*batch N"]
) -> Float[Array, "*batch M"]:
    """`target_performance` without its checks. Invalid input gives NaN."""
    fitness, signal = _fitness_and_signal(problem, allocation)
    return jnp.where(_is_valid(problem, signal), fitness.targets(signal), jnp.nan)


@jax.jit
def evaluate(
    problem: Problem, allocation: Real[Array, "*batch N"], fitness: Fitness | None = None
) -> Float[Array, "*batch"]:
    """`performance` without its checks. A caller that has the problem's fitness may pass it."""
    if fitness is not None:
        signal = fitness.signal(allocation)
    else:
        fitness, signal = _fitness_and_signal(problem, allocation)
    return fitness.performance(jnp.where(_is_valid(problem, signal), signal, jnp.nan))


def _fitness_and_signal(
    problem: Problem, allocation: Real[Array, "*batch N"]
) -> tuple[Fitness, Float[Array, "*batch M"]]:
    """Work out both. Passing on the changes of a few allocations costs less than all the slopes."""
    fitness = fitness_of(problem)
    if problem.knock_on is None:
        return fitness, fitness.signal(allocation)
    direct = fitness_of(altered(problem, knock_on=None))._replace(offsets=None).signal(allocation)
    return fitness, fitness.with_offsets(direct + dot(direct, problem.knock_on.T))


def _is_valid(problem: Problem, signal: Float[Array, "*batch M"]) -> Bool[Array, "*batch M"]:
    return is_sound(problem) & jnp.isfinite(signal)


def _checked(problem: Problem, allocation: Numbers) -> Float[Array, "*batch N"]:
    """Read a user's allocations as finite real numbers in the problem's precision."""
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
    return on_device(allocation, problem.impacts.dtype)
