"""Preparing a problem's scorer, and deciding whether its fast formula can be trusted."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, Real

from .._arrays import row_sums
from ..backends._interface import backend
from . import _response
from ._averse_gains import with_aversion
from ._fitness import fitness_of
from ._gains import Scorer
from ._means import PowerMean
from ._problem import Problem

# The fast formula divides by 1 − (tτ)², and scales by f′(s). Within these limits on a slope and on
# a signal, float32 neither cancels the first nor underflows the second.
_GENTLE_SLOPE = 3.01
_GENTLE_SIGNAL = 30.0


def may_be_steep(scale: Real[np.ndarray, "*K"], levels: int | Int[np.ndarray, "*K"]) -> bool:
    """Whether any of some problems of the paper's model could be steep.

    `scale` is η times the largest |impact|. A target's slopes sum to at most scale / (A − 1) in
    size, so its signal is at most the scale.
    """
    scale = 1.001 * scale  # for rounding
    return not np.all((scale <= _GENTLE_SLOPE * (levels - 1)) & (scale <= _GENTLE_SIGNAL))


def scorer_of(problem: Problem, may_be_steep: bool = True) -> Scorer:
    """Prepare a problem's fitness for scoring moves. The caller may know that it is not steep."""
    slopes = backend().stored_matrix(lambda: fitness_of(problem).slopes)
    # The root of a sum of fourth powers is at least the maximum, and is faster to find.
    steepest = jnp.sqrt(jnp.sqrt(row_sums(jnp.square(jnp.square(slopes)))))
    fitness = fitness_of(problem)._replace(slopes=slopes)
    is_steep = None
    if not _is_papers_curve(_response.response):
        is_steep = jnp.bool(True)
    elif may_be_steep:
        largest_signal = row_sums(jnp.abs(slopes)) * (problem.levels - 1)
        if fitness.offsets is not None:
            largest_signal += jnp.abs(fitness.offsets)
        is_steep = ~((steepest <= _GENTLE_SLOPE) & (largest_signal <= _GENTLE_SIGNAL)).all()
    scorer = Scorer(
        shifts=slopes.T,
        fitness=fitness,
        weights=problem.weights / problem.weights.max(),
        tau=jnp.tanh(slopes),
        steepest=steepest,
        is_steep=is_steep,
    )
    if isinstance(fitness.mean, PowerMean):
        return with_aversion(scorer, problem.levels)
    return scorer


def _is_papers_curve(response: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Whether f is ½ + ½ tanh(s), which the fast formula would otherwise silently assume."""
    signals = np.linspace(-_GENTLE_SIGNAL, _GENTLE_SIGNAL, 241)
    with jax.ensure_compile_time_eval():  # another curve may be written in JAX alone
        performance = np.asarray(response(signals))
    return np.allclose(performance, (1 + np.tanh(signals)) / 2, rtol=0, atol=1e-12)
