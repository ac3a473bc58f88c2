"""The one program that computes runs: draw a problem, draw a start, and apply the method.

It serves a plain `ensemble`, a traced one, a sweep and a Dask worker alike.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Int, PRNGKeyArray

from .._arrays import Values, row_of
from .._errors import one_of
from ..backends._interface import Backend, Index, Stage, all_stages, backend
from ..model._problem import Allocation, stated_limits
from ..sampling._random import Stream, derived_key, run_keys
from ..sampling._start import draw_unit_start, sample_start
from ._methods import Named, Run, kept_results
from ._sources import Drawing, Drawn, PackedCells, ScenarioCells

Start = Callable[[PRNGKeyArray, Drawn], Allocation]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Program:
    """What all the runs of one compiled program have in common.

    It is a pytree, so new values in a problem, a start or a function compile nothing.

    Attributes:
        drawing: How a problem is drawn.
        start: How a start is chosen.
        method: `method(run, arguments)`.
        kept: The results to return, or None for all.
        is_simple: As in `Backend.map_rows`.
    """

    drawing: Drawing
    start: Start
    method: Callable[..., Named]
    kept: tuple[str, ...] | None = dataclasses.field(metadata={"static": True})
    is_simple: bool = dataclasses.field(metadata={"static": True})

    def padded_for(self, backend: Backend) -> "Program":
        """The same program at the shape that a backend likes, if its problems may be padded."""
        if not self.drawing.may_pad:
            return self
        drawing = dataclasses.replace(self.drawing, shape=backend.padded(self.drawing.shape))
        return dataclasses.replace(self, drawing=drawing)


class Lanes(NamedTuple):
    """The runs of one call. Lane i computes run number `run[i]` of the cell in `slot[i]`.

    Attributes:
        run: Each lane's run.
        slot: Each lane's cell, as a row of `cells` and `arguments`; None if there is only one.
        cells: The source's values in each slot.
        arguments: The method's.
        used: How many lanes are in use, or None for all. The rest are spare.
        same_until: For each shared stage of the source, as in `Stage`; None if none is shared.
    """

    run: Int[Values, " lanes"]
    slot: Int[Values, " lanes"] | None
    cells: PackedCells | ScenarioCells
    arguments: dict[str, Values]
    used: Int[Values, ""] | None = None
    same_until: list[Int[Values, " lanes"]] | None = None


def compute_lanes(
    common: tuple[Program, PRNGKeyArray], lanes: Lanes, at_once: int | None = None
) -> dict[str, Array]:
    """Compute a run in each lane.

    Args:
        common: The program, and the key into which each run's number is folded.
        lanes: The runs. A scenario's cells must have been tabulated.
        at_once: The most runs that may be in memory together; by default all.

    Returns:
        Each result by its name, with one row a lane.
    """
    program, key = common
    stages, compute_run = _steps_of_a_run(program, key, lanes)
    return backend().map_rows(
        compute_run,
        len(lanes.run),
        stages=stages,
        used=lanes.used,
        at_once=at_once,
        is_simple=program.is_simple,
    )


def compute_first_lane(common: tuple[Program, PRNGKeyArray], lanes: Lanes) -> dict[str, Array]:
    """Compute the run in lane 0 with no loop around it, so that nothing need be traced."""
    return all_stages(*_steps_of_a_run(*common, lanes))(jnp.int32(0))


def _steps_of_a_run(
    program: Program, key: PRNGKeyArray, lanes: Lanes
) -> tuple[list[Stage], Callable[..., dict[str, Array]]]:
    """Make the stages and the row of `Backend.map_rows`, for the run in a lane."""
    assert not isinstance(lanes.cells, ScenarioCells)
    keys = run_keys(key, lanes.run)

    def slot_of(lane: Index) -> Index | int:
        return 0 if lanes.slot is None else lanes.slot[lane]

    def in_lane(stage: Callable[..., Drawn]) -> Callable[..., Drawn]:
        return lambda lane, *earlier: stage(row_of(keys, lane), slot_of(lane), *earlier)

    *early_stages, last_stage = map(in_lane, lanes.cells.stages(program.drawing))  # pyright: ignore

    def compute_run(lane: Index, *earlier: object) -> dict[str, Array]:
        drawn = last_stage(lane, *earlier)
        key = row_of(keys, lane)
        run = Run(
            key=derived_key(key, Stream.METHOD),
            problem=drawn.problem,
            start=program.start(key, drawn),
            scorer=drawn.scorer,
            n_policies=_n_policies(drawn),
            is_needed=True if lanes.used is None else lane < lanes.used,
            draw_start=lambda key: program.start(key, drawn),
        )
        results = program.method(run, row_of(lanes.arguments, slot_of(lane)))
        return kept_results(program.kept, results, drawn.problem)

    same_until = lanes.same_until or [None] * len(early_stages)
    stages = [
        Stage(compute, until) for compute, until in zip(early_stages, same_until, strict=True)
    ]
    return stages, compute_run


def _n_policies(drawn: Drawn) -> Int[Array, ""] | int:
    """N, without the padding that a scenario's problem may have."""
    if drawn.tables is None:
        return drawn.problem.impacts.shape[1]
    return drawn.tables.size("n_policies")


# Starts


def _uniform_start(key: PRNGKeyArray, drawn: Drawn) -> Allocation:
    if drawn.tables is None:
        return sample_start(key, drawn.problem)
    policies = jnp.arange(drawn.problem.impacts.shape[1], dtype=jnp.int32)
    return draw_unit_start(key, drawn.tables.start, present=policies < _n_policies(drawn))


def _zero_start(key: PRNGKeyArray, drawn: Drawn) -> Allocation:
    lowest, _ = stated_limits(drawn.problem)
    return lowest


def _given_start(start: Allocation, key: PRNGKeyArray, drawn: Drawn) -> Allocation:
    return jnp.pad(start, (0, drawn.problem.impacts.shape[1] - len(start)))


_STARTS = {"uniform": _uniform_start, "zero": _zero_start}
STARTS = tuple(_STARTS)


def as_start(start: str | Allocation) -> Partial:
    """Turn the name of a start, or one allocation for all runs, into a `Start`, as a pytree."""
    if isinstance(start, str):
        return Partial(_STARTS[one_of("start", start, STARTS)])
    return Partial(_given_start, start)
