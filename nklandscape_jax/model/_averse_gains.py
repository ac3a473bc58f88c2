"""The gains of all moves where F is a power mean, of order p = 1 − aversion.

Let u_j, the *attention* that target j gets, be its share of Σ w f^p. A move that multiplies each
f_j by r_j then changes log F by

    log(Σ_j u_j r_j^p) / p  =  log(1 + p G) / p,    where    G = Σ_j u_j (r_j^p − 1) / p.

The attention lies from 0 to 1, however small f^p or large the aversion. The fast formula gives G,
which is a sum of one term a target, and so serves the shortlist too. The general one works in
logarithms throughout, and gives the change in log F.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import dot, row_sums
from ..backends._interface import backend
from ._arithmetic import LARGEST_EXPONENT, NATIVE
from ._gains import Formula, Gains, Scorer, Signal, rounding
from ._means import PowerMean, soft_mean
from ._response import log_response, response

# The limits of the fast formula: on a slope, on p, and on |log r^p|. Past the last,
# a move can all but empty Σ u r^p, and float32 could not tell two such moves apart by G.
_GENTLE_SLOPE = 0.8
_GENTLE_POWER = 256
_GENTLE_EXPONENT = 12
_MILD_EXPONENT = 2  # up to here 1 + p G keeps its digits, for rules that add gains up
_LISTED_EXPONENT = 1.5  # past here a shortlist proves too few steps to repay its making

_NOTHING = -1e30  # the logarithm of a weight of 0


def with_aversion(scorer: Scorer, levels: int) -> "AverseScorer":
    """Make the scorer for a power mean from the paper's, which has all that it needs."""
    slopes = scorer.fitness.slopes
    # The aversion multiplies any slack in the largest slopes. A norm of order 16 has little.
    relative = slopes / jnp.maximum(scorer.steepest, 1e-30)[:, None]
    steepest = scorer.steepest * row_sums(relative**16) ** (1 / 16)
    averse = AverseScorer(*scorer._replace(steepest=steepest))

    # The slope of log f is 2 (1 − f), and so is largest at the lowest signal.
    lowest = scorer.fitness.with_offsets(row_sums(jnp.minimum(slopes, 0)) * (levels - 1) - steepest)
    exponent = 2 * jnp.abs(averse.power) * backend().largest(steepest * response(-lowest))
    is_gentle = (backend().largest(steepest) <= _GENTLE_SLOPE) & (exponent <= _GENTLE_EXPONENT)
    is_gentle &= jnp.abs(averse.power) <= _GENTLE_POWER
    assert scorer.is_steep is not None
    return averse._replace(is_steep=scorer.is_steep | ~is_gentle)


class _Standing(NamedTuple):
    """Where the targets stand at one allocation, as the fast formula needs it.

    Attributes:
        f: Each target's performance.
        g: 1 − f, without its cancelling.
        log_f: log f.
        attention: u.
        log_sum: The logarithm of the sum that each w f^p was divided by.
    """

    f: Float[Array, " M"]
    g: Float[Array, " M"]
    log_f: Float[Array, " M"]
    attention: Float[Array, " M"]
    log_sum: Float[Array, ""]

    @classmethod
    def at(cls, signal: Signal, power: Float[Array, ""], log_weights: Signal) -> "_Standing":
        odds = jnp.exp(backend().vectorised(-2 * signal))
        f = 1 / backend().vectorised(1 + odds)
        log_f = -jnp.log1p(odds)
        logs = backend().vectorised(log_weights + power * log_f)
        largest = logs.max()
        scaled = jnp.exp(backend().vectorised(logs - largest))
        total = dot(scaled, jnp.ones_like(scaled))
        return cls(f, odds * f, log_f, scaled / total, largest + jnp.log(total))


def _fast_terms(
    power: Float[Array, ""], f: Float[Array, "#M"], g: Float[Array, "#M"], tau: Float[Array, "..."]
) -> Float[Array, "..."]:
    """(r^p − 1) / p for shifts whose tanh is τ, six times as fast as by a logarithm and a power.

    By the addition theorem, r = (1 + z) / (1 − z), with z = (1 − f) τ / (1 + fτ). Laguerre's
    continued fraction then gives any power q of r:

        (r^q − 1) / (r^q + 1) = qz / (1 + a₁z² / (1 + a₂z² / (1 + …))),  aₙ = (q² − n²) / (4n² − 1).

    It needs few levels for q = p / 4, and that power is then squared twice.
    """
    z = g * tau / (1 + f * tau)
    z_squared = z * z
    q = power / 4
    depth = 18 if tau.dtype == jnp.float64 else 8
    above = below = 1
    for n in range(depth, 0, -1):
        above, below = below, below + (q * q - n * n) / (4 * n * n - 1) * z_squared * above
    terms = z * above / (2 * (below - q * z * above))  # (r^q − 1) / p
    for _ in range(2):
        terms *= 2 + power * terms
    return terms


def _roughness(
    power: Float[Array, ""], signal: Float[Array, "*shape"], log_f: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The factor by which the rounding error of a target's terms exceeds a product's.

    The attention is an exponential, and so is as rough as its exponent is large.
    """
    return 1 + (jnp.abs(signal) + jnp.abs(power * log_f) * (1 + jnp.maximum(signal, 0))) / 4


class AverseScorer(Scorer):
    """A `Scorer` for a power mean. Its `net_gains` are changes in log F, and so add up."""

    __slots__ = ()

    @property
    def power(self) -> Float[Array, ""]:
        assert isinstance(self.fitness.mean, PowerMean)
        return jnp.asarray(self.fitness.mean.power)

    @property
    def _exponent(self) -> Float[Array, ""]:
        """At least the size of log r^p, for any target and any move."""
        return 2 * jnp.abs(self.power) * backend().largest(self.steepest)

    @property
    def _log_weights(self) -> Float[Array, " M"] | Float[Array, "M N"]:
        counts = self.weights > 0
        return jnp.where(counts, jnp.log(jnp.where(counts, self.weights, 1)), _NOTHING)

    def formulas(self) -> list[Formula]:
        """List three. An aversion of 0 gets the paper's, and so its speed and its very steps."""
        assert self.is_steep is not None
        is_neutral = self.power == 1
        return [
            Formula(Scorer(*self), True, ~self.is_steep & is_neutral),
            Formula(self, True, ~self.is_steep & ~is_neutral),
            Formula(self, False, self.is_steep),
        ]

    def performance_changes(self, signal: Signal) -> Float[Array, "2 N"]:
        gains = self.net_gains(signal)
        log_mean = self._log_means(signal)[None]
        # F (e^gain − 1), arranged so that neither factor overflows.
        rises = gains > 0
        share_of_higher = NATIVE.expm1_over(jnp.where(rises, -1, jnp.ones_like(gains)), gains)
        changes = jnp.exp(log_mean + jnp.where(rises, gains, 0)) * share_of_higher
        is_judged = (self.weights > 0).any(axis=0).reshape(1, -1)
        return jnp.where(is_judged, changes, 0)

    def _log_means(self, signal: Signal) -> Float[Array, " #N"]:
        """log F, by each policy's own weights if it has them."""
        weights = self.weights.reshape(len(signal), -1).T
        weights = jnp.where((weights > 0).any(axis=1, keepdims=True), weights, 1)
        log_f = jnp.broadcast_to(log_response(signal, NATIVE), weights.shape)
        return soft_mean(self.power, log_f, weights / weights.sum(axis=1, keepdims=True), NATIVE)

    def net_gains(self, signal: Signal) -> Float[Array, "2 N"]:
        def general() -> Float[Array, "2 N"]:
            return jnp.stack(self.general_gains(signal).net())

        def fast() -> Float[Array, "2 N"]:
            return NATIVE.log1p_over(self.power, jnp.stack(self.fast_gains(signal).net()))

        if self.weights.ndim == 2:
            return general()
        assert self.is_steep is not None
        is_mild = ~self.is_steep & (self._exponent <= _MILD_EXPONENT)
        return backend().short_cut(is_mild, fast, general)

    def fast_gains(self, signal: Signal) -> Gains:
        """G for every move, unless the problem `is_steep` or each policy has weights of its own."""
        now = _Standing.at(signal, self.power, self._log_weights)
        up = _fast_terms(self.power, now.f[:, None], now.g[:, None], self.tau)
        down = _fast_terms(self.power, now.f[:, None], now.g[:, None], -self.tau)
        rough = now.attention * _roughness(self.power, signal, now.log_f)
        up, down, *sizes = backend().weighted_sums(
            (now.attention, up), (now.attention, down), (rough, jnp.abs(up)), (rough, jnp.abs(down))
        )
        return Gains(up, down, jnp.stack(sizes))

    def climbing_gains(self, signal: Signal) -> Gains:
        return backend().short_cut(
            self.power <= 0, lambda: self._uphill_gains(signal), lambda: self.fast_gains(signal)
        )

    def _uphill_gains(self, signal: Signal) -> Gains:
        """Score each policy only in the direction of its slope, which halves the work.

        For p ≤ 0 each term is concave in its shift, and so lies below its tangent. The other
        direction then loses, and the sum of the tangents bounds its G.
        """
        now = _Standing.at(signal, self.power, self._log_weights)
        slopes = self.fitness.slopes
        slope = dot(2 * now.g * now.attention, slopes)
        rises = slope > 0
        tau = jnp.where(rises[None], self.tau, -self.tau)
        terms = _fast_terms(self.power, now.f[:, None], now.g[:, None], tau)
        rough = now.attention * _roughness(self.power, signal, now.log_f)
        gain, size, size_of_tangents = backend().weighted_sums(
            (now.attention, terms), (rough, jnp.abs(terms)), (2 * now.g * rough, jnp.abs(slopes))
        )
        sizes = jnp.stack([size, size_of_tangents])
        return Gains(
            up=jnp.where(rises, gain, slope),
            down=jnp.where(rises, -slope, gain),
            size=jnp.where(rises[None], sizes, sizes[::-1]),
        )

    def general_gains(self, signal: Signal, round_up: bool = False) -> Gains:
        """The change in log F for every move, moved by its rounding error as a `Scorer`'s is.

        There are two estimates. That from G keeps a small change. That from Σ u r^p keeps a large
        one, and its error does not grow with the aversion. The surer of the two is taken.
        """
        power = self.power
        slopes = self.fitness.slopes
        unit = rounding(slopes.dtype) * (1 if round_up else -1)
        signal = signal[:, None]
        log_f = log_response(signal, NATIVE)
        logs = self._log_weights.reshape(len(signal), -1) + power * log_f
        log_attention = jax.nn.log_softmax(logs, axis=0)
        roughness = _roughness(power, signal, log_f)
        is_geometric = power == 0
        inverse = 1 / jnp.where(is_geometric, 1, power)
        log_size = jnp.abs(inverse) - (jnp.exp(log_attention) * log_f).sum(axis=0)

        def gains_of(shifts: Float[Array, "M N"]) -> Float[Array, " N"]:
            log_ratio = _log_ratio(signal, shifts)
            exponent = power * log_ratio
            log_sum = jax.nn.logsumexp(log_attention + exponent, axis=0)
            far = log_sum * inverse
            far += unit * (log_size + jnp.abs(far))

            # Where r^p is above 1, it is taken out of (r^p − 1) / p and into the attention.
            grows = exponent > 0
            scale = jnp.exp(jnp.minimum(log_attention + jnp.where(grows, exponent, 0), 5))
            terms = scale * NATIVE.expm1_over(jnp.where(grows, -power, power), log_ratio)
            errors = unit * (roughness + jnp.abs(exponent) / 4) * jnp.abs(terms)
            near = NATIVE.log1p_over(power, (terms + errors).sum(axis=0))

            is_surer = (near <= far) if round_up else (near >= far)
            return jnp.where(is_geometric | (is_surer & (jnp.abs(log_sum) < 0.5)), near, far)

        up, down = jax.vmap(gains_of)(jnp.stack([slopes, -slopes]))
        return Gains(up, down, None)

    def listed(self, policies: Int[Array, " K"], signs: Int[Array, " K"]) -> "AverseMoves":  # pyright: ignore
        shifts, tau, _ = super().listed(policies, signs)
        return AverseMoves(shifts, tau, self.power, self._log_weights)

    def drifts_too_fast(self) -> Bool[Array, ""]:
        return self._exponent > _LISTED_EXPONENT

    def drift_from(self, signal: Signal, gains: Gains) -> "AverseDrift":  # pyright: ignore
        assert gains.size is not None
        then = _Standing.at(signal, self.power, self._log_weights)
        size = jnp.maximum(*gains.size)
        return AverseDrift(size, signal, then, self.power, self._log_weights, self.steepest)

    def interaction(self) -> Float[Array, " N"]:
        """As a `Scorer`'s, for any attention.

        The mixed derivative of log F along shifts a and b is a mean of (log f)″ a b, in which
        |(log f)″| ≤ 1, plus p times a covariance of (log f)′ a and (log f)′ b, where (log f)′ ≤ 2.
        """
        sizes = jnp.abs(self.fitness.slopes)
        return (1 + 4 * jnp.abs(self.power)) * self.steepest.max() * sizes.max(axis=0)


def _log_ratio(signal: Float[Array, "M 1"], shifts: Float[Array, "M N"]) -> Float[Array, "M N"]:
    """log f(s + d) − log f(s).

    Subtracting would lose a small change. For a ≤ b, f(a) / f(b) = 1 − (1 − exp(−2 (b − a))) f(−a).
    """
    rises = shifts > 0
    lower = signal + jnp.where(rises, 0, shifts)
    fall = jnp.expm1(jnp.where(rises, -2 * shifts, 2 * shifts)) * response(-lower)
    is_small = fall > -0.5
    small = jnp.log1p(jnp.where(is_small, fall, 0))
    large = log_response(signal + shifts, NATIVE) - log_response(signal, NATIVE)
    return jnp.where(is_small, jnp.where(rises, -small, small), large)


class AverseMoves(NamedTuple):
    """`ListedMoves` for a power mean."""

    shifts: Float[Array, "K M"]
    tau: Float[Array, "K M"]
    power: Float[Array, ""]
    log_weights: Float[Array, " M"]

    def gains(self, signal: Signal) -> Float[Array, " K"]:
        now = _Standing.at(signal, self.power, self.log_weights)
        return dot(_fast_terms(self.power, now.f[None], now.g[None], self.tau), now.attention)


class AverseDrift(NamedTuple):
    """`Drift` for a power mean, from the signals at which all moves were scored."""

    size: Float[Array, " N"]
    scored_at: Signal
    then: _Standing
    power: Float[Array, ""]
    log_weights: Float[Array, " M"]
    steepest: Float[Array, " M"]

    def factors(self, signal: Signal) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The least and the greatest factor by which any term has been scaled at this signal.

        A term is an integral of 2 f^p (1 − f), over the move's shift. The logarithm of that has a
        second derivative of at most |1 + p|. So as a signal moves by Δ, the logarithm of the factor
        is within |1 + p| |Δ| |shift| of what it is at the signal itself.
        """
        now = _Standing.at(signal, self.power, self.log_weights)
        moved = signal - self.scored_at
        log_ratio = (1 + self.power) * (now.log_f - self.then.log_f) - 2 * moved
        leeway = jnp.abs((1 + self.power) * moved) * self.steepest
        leeway += 2 * rounding(signal.dtype) * _roughness(self.power, signal, now.log_f)
        rescaled = self.then.log_sum - now.log_sum
        greatest = rescaled + backend().largest(leeway + log_ratio)
        least = rescaled - backend().largest(leeway - log_ratio)
        return jnp.exp(least), jnp.exp(jnp.minimum(greatest, LARGEST_EXPONENT))
