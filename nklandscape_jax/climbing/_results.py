"""What the searches return. Each is a pytree."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from .._public import public


@public
class Peak(NamedTuple):
    """Where a climb ended. In an ensemble each field has one row a run.

    Attributes:
        allocation: The units of each policy.
        performance: F there; NaN if traced input was invalid.
        steps: T, the number of interventions.
        converged: Whether no feasible neighbour is better. False if `max_steps` cut the climb
            short or traced input was invalid.
    """

    allocation: Int[Array, "*runs N"]
    performance: Float[Array, "*runs"]
    steps: Int[Array, "*runs"]
    converged: Bool[Array, "*runs"]


@public
class Trajectory(NamedTuple):
    """A whole climb. Row 0 is the start, row `steps` the peak, and later rows repeat the peak.

    Attributes:
        allocations: The units of each policy at each step.
        performance: F at each step.
        targets: Each target's f at each step.
        steps: As in `Peak`.
        converged: As in `Peak`.
    """

    allocations: Int[Array, "max_steps+1 N"]
    performance: Float[Array, " max_steps+1"]
    targets: Float[Array, "max_steps+1 M"]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
