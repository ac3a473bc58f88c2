"""What one unit more or less of each policy would gain, for all 2N neighbours at once.

A gain is a change in the paper's F, times the sum of the scorer's weights. `_averse_gains` has the
same for a power mean. Subtracting two values of F would lose small gains to rounding, so there are
two formulas that do not.

The general formula asks `_response` for the change in each target's f. The fast one is for the
paper's curve alone. With t = tanh(s) and τ = tanh(d), the addition theorem of tanh gives

    f(s + d) − f(s) = f′(s) τ / (1 + tτ).

τ is worked out once for a problem, and t once for a step, so no neighbour needs a tanh of its
own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import dot
from ..backends._interface import backend
from . import _response
from ._fitness import Fitness

Signal = Float[Array, " M"]


def rounding(dtype: jnp.dtype) -> float:
    """The share of the size of its terms below which a gain may be rounding error alone."""
    return 16 * float(jnp.finfo(dtype).eps)


class Gains(NamedTuple):
    """The gain from each move.

    Attributes:
        up: From one unit more of each policy.
        down: From one unit less.
        size: About the sum of the sizes of a gain's terms, which sets its rounding error. It may
            have a row for each direction, and is None if that error has been taken off already.
    """

    up: Float[Array, " N"]
    down: Float[Array, " N"]
    size: Float[Array, "*directions N"] | None

    def net(self) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
        """`up` and `down` less their rounding error, so that a tie cannot start a cycle."""
        if self.size is None:
            return self.up, self.down
        error = rounding(self.up.dtype) * self.size
        if error.ndim == 1:
            return self.up - error, self.down - error
        up_error, down_error = error
        return self.up - up_error, self.down - down_error


class Formula(NamedTuple):
    """One way to score the moves.

    Attributes:
        scorer: The scorer that has it.
        is_fast: Whether it is that scorer's `fast_gains`, or else its `general_gains`.
        applies: Whether it is the one for this problem, or None if there is no other.
    """

    scorer: "Scorer"
    is_fast: bool
    applies: Bool[Array, ""] | None


class Scorer(NamedTuple):
    """A fitness, with all that can be prepared for scoring the moves from any allocation.

    Attributes:
        shifts: What one unit of each policy adds to the signals: the slopes, a policy to a row.
        fitness: The slopes and the shares.
        weights: What moves are judged by: the problem's weights, scaled so that the largest is 1.
            Unlike shares, equal ones are then exact. A matrix gives each policy its own.
        tau: The tanh of the slopes.
        steepest: At least the size of the largest slope on each target.
        is_steep: Whether the fast formula could fail, or lose its precision, at some allocation.
            It is None where that is ruled out beforehand, and the general one need not be compiled.
    """

    # On a GPU, XLA lays all three matrices out like the first that it meets, and steps read rows
    # of this one. With the slopes first, it would make a transposed copy.
    shifts: Float[Array, "N M"]
    fitness: Fitness
    weights: Float[Array, " M"] | Float[Array, "M N"]
    tau: Float[Array, "M N"]
    steepest: Float[Array, " M"]
    is_steep: Bool[Array, ""] | None

    def formulas(self) -> list[Formula]:
        """The formulas that a climb may need. Exactly one of them applies."""
        if self.is_steep is None:
            return [Formula(self, True, None)]
        return [Formula(self, True, ~self.is_steep), Formula(self, False, self.is_steep)]

    def performance_changes(self, signal: Signal) -> Float[Array, "2 N"]:
        """The change in F from each move, up and down, less its rounding error."""
        weight_sums = dot(jnp.ones(len(signal), signal.dtype), self.weights).reshape(1, -1)
        return self.net_gains(signal) / jnp.where(weight_sums > 0, weight_sums, 1)

    def net_gains(self, signal: Signal) -> Float[Array, "2 N"]:
        """The gains up and down, less their rounding error, by whichever formula suits."""
        if self.is_steep is None:
            return jnp.stack(self.fast_gains(signal).net())
        return backend().short_cut(
            ~self.is_steep,
            lambda: jnp.stack(self.fast_gains(signal).net()),
            lambda: jnp.stack(self.general_gains(signal).net()),
        )

    def general_gains(self, signal: Signal, round_up: bool = False) -> Gains:
        """Score every move, for any slopes and signals.

        Terms can differ by orders of magnitude, so each is moved by its own rounding error: down,
        so that a positive gain is sure, or with `round_up` so that a negative one is.
        """
        slopes = self.fitness.slopes
        rise, fall, roughness = _response.response_changes(signal[:, None], jnp.abs(slopes))
        error = rounding(slopes.dtype) * (roughness if round_up else -roughness)
        gained = (error + 1) * rise
        lost = (error - 1) * fall
        helps = slopes > 0
        for_targets, for_cells = self._split_weights()
        up, down = backend().weighted_sums(
            (for_targets, for_cells * jnp.where(helps, gained, lost)),
            (for_targets, for_cells * jnp.where(helps, lost, gained)),
        )
        return Gains(up, down, None)

    def fast_gains(self, signal: Signal) -> Gains:
        """Score every move, unless the problem `is_steep`.

        Both directions share one division. With q = τ / (1 − t²τ²),

            f(s ± d) − f(s) = ± f′ q − f′ t q τ,

        which is a part that is odd in the direction, less one that is even.
        """
        t, slope = _tanh_and_slope(signal)
        t_tau = t[:, None] * self.tau
        q = self.tau / (1 - t_tau * t_tau)
        for_targets, for_cells = self._split_weights()
        slope = for_targets * slope
        q = for_cells * q
        odd, even, size = backend().weighted_sums(
            (slope, q), (slope, q * t_tau), (slope, jnp.abs(q))
        )
        return Gains(odd - even, -odd - even, size)

    def climbing_gains(self, signal: Signal) -> Gains:
        """`fast_gains`, except that a move that is sure to lose may have only an upper bound."""
        return self.fast_gains(signal)

    def _split_weights(self) -> tuple[Float[Array, " M"], Float[Array, "M N"] | int]:
        """Split the weights into a factor for each target and one for each cell. One is all 1."""
        if self.weights.ndim == 1:
            return self.weights, 1
        return jnp.ones(len(self.weights), self.weights.dtype), self.weights

    def among(self, policies: Int[Array, " K"]) -> "Scorer":
        """The scorer of these policies' moves alone, if all are judged by the same weights.

        It has both directions and both formulas, as a search for an exchange needs. `listed` has
        one of each, and so is cheaper at every step of a shortlist.
        """
        shifts = self.shifts[policies]
        fitness = self.fitness._replace(slopes=shifts.T)
        return self._replace(shifts=shifts, fitness=fitness, tau=jnp.tanh(fitness.slopes))

    def listed(self, policies: Int[Array, " K"], signs: Int[Array, " K"]) -> "ListedMoves":
        """Prepare to score only these moves, unless the problem `is_steep`."""
        signs = signs.astype(self.shifts.dtype)[:, None]
        shifts = self.shifts[policies] * signs
        tau = backend().cheaper_of(
            look_up=lambda: self.tau[:, policies].T * signs, compute=lambda: jnp.tanh(shifts)
        )
        return ListedMoves(shifts, tau, self.weights)

    def drifts_too_fast(self) -> Bool[Array, ""] | None:
        """Whether gains change too much in a step for a shortlist to pay; None if unknown."""
        return None

    def drift_from(self, signal: Signal, gains: Gains) -> "Drift":
        """Prepare to bound all later gains, from the `climbing_gains` at this signal."""
        assert gains.size is not None
        largest_tau = jnp.tanh(self.steepest)
        size = gains.size * (1 + backend().largest(largest_tau))  # a term is f′ q (1 ∓ tτ)
        return Drift(size, *_tanh_and_slope(signal), largest_tau / (1 - largest_tau))

    def interaction(self) -> Float[Array, " N"]:
        """For each policy, the most by which a move of it can change the gain of another move.

        Shifts a and b of one signal change its f by their two separate changes, and by at
        most curvature · |a| · |b| more.
        """
        sizes = jnp.abs(self.fitness.slopes)
        largest = jax.vmap(backend().largest)(sizes)
        return _response.CURVATURE * dot(self.weights * largest, sizes)


class ListedMoves(NamedTuple):
    """A few moves, each in one direction."""

    shifts: Float[Array, "K M"]
    tau: Float[Array, "K M"]
    weights: Float[Array, " M"]

    def gains(self, signal: Signal) -> Float[Array, " K"]:
        t, slope = _tanh_and_slope(signal)
        return dot(self.tau / (1 + t[None] * self.tau), self.weights * slope)


class Drift(NamedTuple):
    """How far the terms of any move's gain can have changed since all moves were scored.

    Attributes:
        size: At least the sum of the sizes of the terms of each policy's two moves, at that time.
        t: tanh(s) at that time.
        slope: f′(s) at that time.
        sensitivity: At least |τ| / (1 − |τ|) for every move.
    """

    size: Float[Array, " N"]
    t: Float[Array, " M"]
    slope: Float[Array, " M"]
    sensitivity: Float[Array, " M"]

    def factors(self, signal: Signal) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The least and the greatest factor by which any term has been scaled at this signal.

        A term is f′ τ / (1 + tτ). From t₀ and f′₀, it has been scaled by

            (f′ / f′₀) (1 + t₀τ) / (1 + tτ) = (f′ / f′₀) (1 + (t₀ − t) τ / (1 + tτ)),

        in which the last fraction is no larger in size than the sensitivity.
        """
        t, slope = _tanh_and_slope(signal)
        ratio = slope / self.slope
        leeway = jnp.abs(t - self.t) * self.sensitivity + 2 * rounding(t.dtype)
        greatest = backend().largest(ratio * (1 + leeway))
        least = 1 - backend().largest(1 - ratio * (1 - leeway))
        return least, greatest


def _tanh_and_slope(signal: Signal) -> tuple[Float[Array, " M"], Float[Array, " M"]]:
    """t = 2f − 1 and f′ = 2f (1 − f), from one exponential, and without cancelling in 1 − f."""
    odds = jnp.exp(backend().vectorised(-2 * signal))  # (1 − f) / f
    f = 1 / backend().vectorised(1 + odds)
    return 2 * f - 1, 2 * odds * f * f
