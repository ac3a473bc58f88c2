"""What the optimiser returns."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from .._public import public

TOLERANCE = 1e-4  # the gap in F that counts as proven, unless the caller says otherwise


@public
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
