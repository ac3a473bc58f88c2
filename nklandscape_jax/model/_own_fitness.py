"""A user's own fitness, `fitness(problem, x, signal)`, at an allocation and at all its neighbours.

Nothing is known of such a function, so it is evaluated at every neighbour. It may even jump at some
signal. A search must then see one value for one allocation, from whichever side it comes, or it
could go back and forth for ever. So the signals are summed exactly, in any order.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int

from .._arrays import binary_exponent, dot, power_of_two
from .._errors import InputError
from .._functions import as_pytree, call_mismatch, name_of, traced
from ..backends._compiling import kept_by_shard
from ..backends._interface import backend
from ._fitness import fitness_of
from ._problem import Allocation, Constraints, Problem, constraints_of, is_sound

T = TypeVar("T")
OwnFitness = Callable[[Problem, Allocation, Float[Array, " M"]], Float[Array, ""] | float]

_LANES = 16  # the neighbours are made up to whole vectors of so many
_MOST_CELLS = 2**24  # of the neighbours' allocations and signals that are held at once


def checked_fitness(fitness: OwnFitness) -> OwnFitness:
    """Refuse what cannot be a fitness. The result is a pytree, and checks what it returns."""
    if not callable(fitness):
        raise InputError(
            f"fitness must be a function, fitness(problem, x, signal); got {fitness!r:.60}."
        )
    if mismatch := call_mismatch(fitness, "problem", "x", "signal"):
        raise InputError(
            f"A fitness is called as fitness(problem, x, signal), and {name_of(fitness)} cannot "
            f"be: {mismatch}. Bind any further argument with functools.partial."
        )
    return Partial(_one_number, as_pytree(fitness))


def _one_number(
    fitness: OwnFitness, problem: Problem, x: Allocation, signal: Float[Array, " M"]
) -> Float[Array, ""]:
    # An accelerator's usual products keep three digits or fewer, which would hide a step's gain.
    with jax.default_matmul_precision(jax.config.jax_default_matmul_precision or "highest"):
        value = fitness(problem, x, signal)
    is_number = isinstance(value, int | float) or hasattr(value, "dtype")
    if not is_number or jnp.ndim(value) or jnp.iscomplexobj(value):
        found = jax.typeof(value).str_short() if is_number else type(value).__name__
        raise InputError(
            f"A fitness must return one real number, the higher the better; got {found}. "
            "Combine the targets, as with jnp.mean."
        )
    return jnp.asarray(value, signal.dtype)


class Heights(NamedTuple):
    """The fitness at an allocation, and after each move: row 0 for a rise, and row 1 for a cut.

    A move that is not feasible has minus infinity.
    """

    here: Float[Array, ""]
    moves: Float[Array, "2 N"]
    is_feasible: Bool[Array, "2 N"]


def resolution(height: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The most by which another height may differ from this one, and count as a tie."""
    size = jnp.where(jnp.isfinite(height), jnp.abs(height), 0)
    return 2 * float(jnp.finfo(height.dtype).eps) * size


class Ground(NamedTuple):
    """A problem, prepared once for all the allocations at which a fitness is evaluated.

    Attributes:
        problem: As the fitness is to see it.
        parts: The slopes, as a coarse part and a fine one, each of which has exact sums.
        shifts: Their change in each lane: N rises, N cuts, and then lanes that stay.
        offsets: The signals with nothing funded.
        constraints: Say which moves are feasible.
        is_sound: Whether the problem's traced values would pass the constructor's checks.
    """

    problem: Problem
    parts: Float[Array, "2 M N"]
    shifts: Float[Array, "2 M lanes"]
    offsets: Float[Array, " M"]
    constraints: Constraints
    is_sound: Bool[Array, ""]

    def _sums(self, x: Allocation) -> Float[Array, "2 M"]:
        return dot(self.parts, x.astype(self.parts.dtype))

    def height(self, fitness: OwnFitness, x: Allocation) -> Float[Array, ""]:
        """The fitness of an allocation. It is NaN, with its derivatives, if either is invalid."""
        coarse, fine = self._sums(x)
        height = fitness(self.problem, x, coarse + fine + self.offsets)
        return height * jnp.where(self._is_valid(x), 1.0, jnp.nan)

    def heights(self, fitness: OwnFitness, x: Allocation) -> Heights:
        """The fitness here and at each neighbour. `x` may be over budget."""
        n_policies = len(x)
        constraints = self.constraints
        is_feasible = constraints.feasible_moves(x, constraints.ledger.slack(x))

        # The fitness is never shown an infeasible move. Its lane stays where it is.
        lanes = jnp.arange(self.shifts.shape[2], dtype=jnp.int32)
        moves = jnp.pad(is_feasible.ravel(), (0, len(lanes) - is_feasible.size))
        changes = jnp.where(moves, jnp.where(lanes < n_policies, 1, -1), 0).astype(jnp.int32)
        coarse, fine = self._sums(x)[:, :, None] + jnp.where(moves[None, None], self.shifts, 0)
        signals = coarse + fine + self.offsets[:, None]

        def in_lane(lane: tuple[Int[Array, ""], Int[Array, ""], Float[Array, " M"]]) -> Array:
            policy, change, signal = lane
            is_moved = jnp.arange(n_policies, dtype=jnp.int32) == policy
            return jnp.asarray(fitness(self.problem, x + jnp.where(is_moved, change, 0), signal))

        policies = lanes % n_policies
        at_once = max(_MOST_CELLS // sum(self.parts.shape[1:]), 1)
        if at_once >= len(lanes):  # with the lanes last, so that sums over targets are vectorised
            found = backend().map_last_axis(in_lane, (policies, changes, signals))
        else:
            found = jax.lax.map(in_lane, (policies, changes, signals.T), batch_size=at_once)
        found = jnp.where(self._is_valid(x), found, jnp.nan)
        moved = found[: is_feasible.size].reshape(is_feasible.shape)
        return Heights(
            found[is_feasible.size], jnp.where(is_feasible, moved, -jnp.inf), is_feasible
        )

    def may_be_a_peak(self, fitness: OwnFitness, x: Allocation) -> Bool[Array, ""]:
        """Whether `x` is not ruled out, and the fitness is not NaN there or beside it."""
        here, moves, _ = self.heights(fitness, x)
        return (here > -jnp.inf) & ~jnp.isnan(moves).any()

    def _is_valid(self, x: Allocation) -> Bool[Array, ""]:
        return self.is_sound & self.constraints.within_limits(x).all()


def with_own_fitness(
    function: Callable[..., T], fitness: OwnFitness, problem: Problem, *args: object
) -> T:
    """Call `function(fitness, ground, *args)` as a program that is never out of date."""
    # The ground has a call of its own, which a rule's loop makes once for all its steps.
    ground = kept_by_shard(ground_of, (problem,), ())
    own = traced(Partial(function, fitness), ground, *args)
    return kept_by_shard(_call, (own.function, ground, *args), ())


@jax.jit
def _call(function: Callable[..., T], *args: object) -> T:
    return function(*args)


@jax.jit
def ground_of(problem: Problem) -> Ground:
    """Prepare a problem for a fitness of the user's."""
    slopes, shares, offsets, _ = fitness_of(problem)
    if offsets is None:
        offsets = jnp.zeros_like(shares)
    held = jax.lax.stop_gradient(slopes)
    coarse = _summable(held, problem.levels)
    fine = _summable(held - coarse, problem.levels)
    parts = jnp.stack([coarse, fine + (slopes - held)])  # which adds 0, and the derivative

    n_moves = 2 * slopes.shape[1]
    staying = jnp.zeros((*parts.shape[:2], _LANES - n_moves % _LANES), parts.dtype)
    return Ground(
        problem=problem,
        parts=parts,
        shifts=jnp.concatenate([parts, -parts, staying], axis=2),
        offsets=offsets,
        constraints=constraints_of(problem),
        is_sound=is_sound(problem) & jnp.isfinite(held).all(),
    )


def _summable(slopes: Float[Array, "M N"], levels: int) -> Float[Array, "M N"]:
    """Round each target's slopes to multiples of the last bit of the largest sum they can make."""
    largest = jnp.abs(slopes).sum(axis=1, keepdims=True) * (levels - 1)
    exponent = jnp.clip(binary_exponent(largest), -100, 126)
    last_bit = float(jnp.finfo(slopes.dtype).eps)
    scaled = slopes * power_of_two(-exponent).astype(slopes.dtype)
    return (
        jnp.round(scaled * (1 / last_bit)) * last_bit * power_of_two(exponent).astype(slopes.dtype)
    )
