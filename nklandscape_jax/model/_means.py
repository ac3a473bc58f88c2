"""How the targets combine into F: the paper's weighted mean, or a power mean with an aversion.

    signals s  →  one term a target  →  their total  →  F

The optimisers may assume this much, and no more:

- A term rises with its signal, and is convex below one signal and concave above it.
- F, which lies from 0 to 1, rises with the total.
- The total is the weighted sum of the terms, or else is concave in them. In that case it lies below
  each of its tangents, which are weighted sums too, with the shares tilted towards the low targets.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Either, Values, dot, library_of
from ..backends._vmap import varying_with
from . import _response
from ._arithmetic import LARGEST_EXPONENT, NATIVE, PRECISE, Arithmetic

Reach = tuple[Float[Array, " M"], Float[Array, " M"]]  # the lowest and the highest signal

_FARTHEST_SIGNAL = 40.0  # that is sought for a slope
_BISECTIONS = 24


class Tangent(NamedTuple):
    """A weighted sum that the total never exceeds: constant + Σ_j share_j · tilt_j · term_j."""

    tilts: Float[Array, " M"] | int
    constant: Float[Array, ""] | int


class WeightedMean(NamedTuple):
    """The paper's F = Σ_j share_j f_j. A target's term is its f, and the total is F itself."""

    # From the signals to F

    def performance(
        self, signal: Float[Either, "*batch M"], shares: Float[Either, " M"]
    ) -> Float[Either, "*batch"]:
        """F."""
        return self.total(self.terms(signal), shares)

    def terms(self, signal: Float[Either, "*shape"]) -> Float[Either, "*shape"]:
        """What a target with this signal brings to the total."""
        return _response.response(signal)

    def precise_terms(self, signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The same to within a few roundings, whatever the device's own functions are like."""
        return _response.precise_response(signal)

    def total(
        self, terms: Float[Either, "*batch M"], shares: Float[Either, "*#batch M"]
    ) -> Float[Either, "*batch"]:
        """The number that F rises with, and that searches therefore raise."""
        if shares.ndim == 1:
            return dot(terms, shares)
        return library_of(terms).einsum("...m,...m->...", terms, shares)

    def from_total(self, total: Float[Either, "*batch"]) -> Float[Either, "*batch"]:
        """The F that a total gives."""
        return total

    def to_total(self, performance: Float[Either, "*batch"]) -> Float[Either, "*batch"]:
        """The total that an F needs."""
        return performance

    # How the total changes with the terms

    @property
    def softness(self) -> float:
        """κ, where the total is log(Σ_j share_j · exp(κ · term_j)) / κ. At 0 it is their sum."""
        return 0.0

    def tilts(
        self, terms: Float[Either, "*batch M"], shares: Float[Either, "*#batch M"]
    ) -> Float[Either, "*batch M"] | int:
        """The total's slope in each term, over that term's share."""
        return 1

    def rise(
        self, before: Float[Array, " M"], after: Float[Array, " M"], shares: Float[Array, " M"]
    ) -> Float[Array, ""]:
        """How far the total rises as the terms change."""
        return dot(after - before, shares)

    def tangent(
        self, signal: Float[Array, " M"], shares: Float[Array, " M"], reach: Reach
    ) -> Tangent:
        """The tangent at these signals, raised by its most rounding error within the reach."""
        return Tangent(tilts=1, constant=0)

    # The shape of a term

    def term_slopes(self, signal: Float[Either, "*shape"]) -> Float[Either, "*shape"]:
        """The slope of the term at this signal, to within a few roundings on every device."""
        return _response.response_slope(signal)

    @property
    def inflection(self) -> float:
        """The signal below which a term is convex, and above which it is concave."""
        return _response.INFLECTION

    def concave_twin(self, signal: Float[Array, " M"]) -> Float[Array, " M"]:
        """A signal at which the term is concave, and has about the same slope as at this one."""
        return _response.concave_twin(signal)

    def log_highest_price(self) -> float:
        """The logarithm of the most that a tilt times a term's slope can be."""
        return np.log(_response.STEEPEST).item()

    def at_prices(
        self, prices: Float[Array, " M"], total: Float[Array, ""]
    ) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
        """Find where each term is concave, and its slope times its tilt is about this price.

        Args:
            prices: One for each target.
            total: About the total that goes with those prices.

        Returns:
            The signals, and the slopes of the terms there.
        """
        return _response.signal_with_slope(prices), prices


class PowerMean(NamedTuple):
    """F = (Σ_j share_j f_jᵖ)^(1/p), where p = 1 − aversion. At p = 0 it is the geometric mean.

    For p ≥ 0 a term is (fᵖ − 1) / p, and the total is their weighted sum. For p < 0 such terms
    would overflow: an f of 0.001 has a power of 10¹⁴⁷ at an aversion of 50. So there a term is
    log f, and the total is log F, a soft minimum of the terms. The two forms meet at p = 0.

    The methods are those of `WeightedMean`.
    """

    power: Float[Values, ""]

    @property
    def _term_power(self) -> Any:
        return library_of(self.power).maximum(self.power, 0)

    @property
    def softness(self) -> Any:
        return library_of(self.power).minimum(self.power, 0)

    def performance(
        self, signal: Float[Either, "*batch M"], shares: Float[Either, " M"]
    ) -> Float[Either, "*batch"]:
        logs = _response.log_response(signal, NATIVE)
        mean = NATIVE.exp(soft_mean(self.power, logs, shares, NATIVE))
        # With no aversion the value is the paper's to the last bit, and the derivative is this.
        excess = WeightedMean().performance(signal, shares) - mean
        return mean + _held(library_of(mean).where(self.power == 1, excess, 0))

    def terms(self, signal: Float[Either, "*shape"]) -> Float[Either, "*shape"]:
        return NATIVE.expm1_over(self._term_power, _response.log_response(signal, NATIVE))

    def precise_terms(self, signal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return PRECISE.expm1_over(self._term_power, _response.log_response(signal, PRECISE))

    def total(
        self, terms: Float[Either, "*batch M"], shares: Float[Either, "*#batch M"]
    ) -> Float[Either, "*batch"]:
        return soft_mean(self.softness, terms, shares, PRECISE)

    def from_total(self, total: Float[Either, "*batch"]) -> Float[Either, "*batch"]:
        log_mean = PRECISE.log1p_over(self._term_power, total)
        return PRECISE.exp(library_of(total).minimum(log_mean, LARGEST_EXPONENT))

    def to_total(self, performance: Float[Either, "*batch"]) -> Float[Either, "*batch"]:
        least = float(np.finfo(performance.dtype).tiny)
        log_mean = PRECISE.log(library_of(performance).maximum(performance, least))
        return PRECISE.expm1_over(self._term_power, log_mean)

    def tilts(
        self, terms: Float[Either, "*batch M"], shares: Float[Either, "*#batch M"]
    ) -> Float[Either, "*batch M"]:
        _, gaps = _gaps(self.softness, terms, shares)
        odds = library_of(terms).where(shares > 0, PRECISE.exp(self.softness * gaps), 0)
        return PRECISE.divide(odds, (shares * odds).sum(axis=-1, keepdims=True))

    def rise(
        self, before: Float[Array, " M"], after: Float[Array, " M"], shares: Float[Array, " M"]
    ) -> Float[Array, ""]:
        totals = self.total(jnp.stack([before, after]), shares)
        return totals[1] - totals[0]

    def tangent(
        self, signal: Float[Array, " M"], shares: Float[Array, " M"], reach: Reach
    ) -> Tangent:
        ends = jnp.minimum(reach[0], signal), jnp.maximum(reach[1], signal)
        terms, lowest, highest = self.precise_terms(jnp.stack([signal, *ends]))
        tilts = self.tilts(terms, shares)
        constant = self.total(terms, shares) - dot(shares * tilts, terms)

        # A tilt is as rough as its exponent is large, and its error acts on the term's whole range.
        lowest_term, gaps = _gaps(self.softness, terms, shares)
        sizes = (1 + jnp.abs(self.softness * gaps)) * (highest - lowest) + jnp.abs(terms)
        size = 1 + jnp.abs(lowest_term) + dot(shares * tilts, sizes)
        return Tangent(tilts, constant + 8 * float(jnp.finfo(size.dtype).eps) * size)

    def term_slopes(self, signal: Float[Either, "*shape"]) -> Float[Either, "*shape"]:
        """2 fᵖ (1 − f), with p no less than 0."""
        log_slope = self._term_power * _response.log_response(signal, PRECISE)
        return 2 * PRECISE.exp(log_slope + _response.log_response(-signal, PRECISE))

    @property
    def inflection(self) -> Any:
        """The signal at which f / (1 − f) = p. From an aversion of 1, all is concave."""
        library = library_of(self.power)
        is_bent = self.power > 0
        return library.where(
            is_bent, PRECISE.log(library.where(is_bent, self.power, 1)) / 2, -np.inf
        )

    def concave_twin(self, signal: Float[Array, " M"]) -> Float[Array, " M"]:
        twin, _ = self.at_prices(self.term_slopes(signal), jnp.zeros((), signal.dtype))
        return jnp.where(signal < self.inflection, twin, signal)

    def log_highest_price(self) -> Float[Array, ""]:
        steepest = self.term_slopes(jnp.maximum(self.inflection, -_FARTHEST_SIGNAL))
        return jnp.where(self.power < 0, LARGEST_EXPONENT, jnp.log(steepest))

    def at_prices(
        self, prices: Float[Array, " M"], total: Float[Array, ""]
    ) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
        """Bisect the concave part, over which the price 2 fᵖ (1 − f) / exp(κ · total) falls."""
        wanted = jnp.log(prices / 2) + self.softness * total
        lowest = jnp.maximum(self.inflection, -_FARTHEST_SIGNAL)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, width = bracket
            middle = low + width / 2
            # log(1 − f) = log f − 2s
            found = (self.power + 1) * jax.nn.log_sigmoid(2 * middle) - 2 * middle
            return jnp.where(found > wanted, middle, low), width / 2

        first = jnp.zeros_like(wanted) + lowest, _FARTHEST_SIGNAL - lowest
        signal, _ = jax.lax.fori_loop(0, _BISECTIONS, halve, varying_with(wanted, first))
        return signal, self.term_slopes(signal)


Mean = WeightedMean | PowerMean


def soft_mean(
    softness: Any,
    values: Float[Either, "*batch M"],
    shares: Float[Either, "*#batch M"],
    arithmetic: Arithmetic,
) -> Float[Either, "*batch"]:
    """log(Σ_j share_j · exp(κ · value_j)) / κ, for a softness κ of any size or sign, or 0.

    At 0 it is the weighted mean, and far below that the least value that has a share.
    """
    library = library_of(softness, values)
    extreme, gaps = _gaps(softness, values, shares)
    shares = library.broadcast_to(shares, values.shape)

    # The sum lies from 0 to 1. Near 1 its logarithm needs the sum less 1, and near 0 the sum.
    less_one = (shares * arithmetic.expm1_over(softness, gaps)).sum(axis=-1)
    whole = (shares * arithmetic.exp(softness * gaps)).sum(axis=-1)
    is_small = whole < 0.5
    far = arithmetic.divide(arithmetic.log(whole), library.where(is_small, softness, 1))
    near = arithmetic.log1p_over(softness, library.where(is_small, 0, less_one))
    return extreme + library.where(is_small, far, near)


def _gaps(
    softness: Any, values: Float[Either, "*batch M"], shares: Float[Either, "*#batch M"]
) -> tuple[Float[Either, "*batch"], Float[Either, "*batch M"]]:
    """The value with a share that a soft mean leans towards, and how far each value is from it.

    The softness times a gap is then 0 or less, and has an exponential. A value with no share may
    lie beyond the extreme, so it is brought near enough.
    """
    library = library_of(softness, values)
    counts = library.broadcast_to(shares, values.shape) > 0
    leaning = library.where(softness > 0, values, -values)
    furthest = _held(library.where(counts, leaning, -np.inf).max(axis=-1))
    extreme = library.where(softness > 0, furthest, -furthest)
    gaps = values - extreme[..., None]
    return extreme, library.where(softness * gaps > LARGEST_EXPONENT, 0, gaps)


def _held(values: Any) -> Any:
    """The values, with no derivative."""
    return jax.lax.stop_gradient(values) if isinstance(values, jax.Array) else values
