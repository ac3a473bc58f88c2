"""Padding a sweep's many sizes to a few shapes, so that compiling and running take least in all.

Each shape costs seconds to compile, and padding costs a little in every run. So a small job gets
one shape, and a long one more. Padding changes no draw, and of the results only the last bits.
"""

import collections
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..backends._compiling import LIKELY_CALLS
from ..backends._interface import Costs, backends
from ..model._problem import Shape

MAX_SHAPES = 12  # each holds memory, on every worker
_MOST_TO_MERGE = 256  # merging takes time in proportion to the cube of the number of shapes
_IN_USE: dict[Hashable, set[Shape]] = collections.defaultdict(set)  # by the kind of program


class Workload(NamedTuple):
    """The work that is to be done in some cells.

    Attributes:
        climbs: How much each cell has, in runs of the paper's climb.
        costs: Those of the devices that will do it.
        kind: Equal for work that one program can do, if it is of one shape.
    """

    climbs: Float[np.ndarray, " cells"]
    costs: Costs
    kind: Hashable


def common_shapes(sizes: Sequence[Shape], workload: Workload) -> list[Shape]:
    """Choose the (M, N) at which to draw the problems of each of some sizes."""
    if len(set(sizes)) == 1:
        return list(sizes)
    rounded = [_rounded_up(size) for size in sizes]
    for bits in (5, 4, 3, 2, 1):
        if len(set(rounded)) > _MOST_TO_MERGE:
            rounded = [(_coarse(m, bits), _coarse(n, bits)) for m, n in rounded]
    distinct, place = np.unique(rounded, axis=0, return_inverse=True)
    place = place.ravel()
    group = _merged(distinct, np.bincount(place, workload.climbs), workload.costs)[place]

    # A group is drawn at its largest size. Each device pads that further, as far as suits it.
    shape_of = {}
    for number in np.unique(group):
        members = group == number
        n_targets, n_policies = np.asarray(sizes)[members].max(axis=0).tolist()
        climbs = workload.climbs[members].sum()
        shape_of[number] = _or_one_in_use((n_targets, n_policies), climbs, workload)
    return [shape_of[number] for number in group]


def _rounded_up(size: Shape) -> Shape:
    """The most that any backend would pad a size to. Sizes that agree in it always go together."""
    return max(backend.padded(size) for backend in backends().values())


def _coarse(length: int, bits: int) -> int:
    """Round up to so many significant bits, which bounds the number of distinct shapes."""
    step = 1 << max(length.bit_length() - bits, 0)
    return -(-length // step) * step


def _merged(
    shapes: Int[np.ndarray, "K 2"], climbs: Float[np.ndarray, " K"], costs: Costs
) -> Int[np.ndarray, " K"]:
    """Number each shape's group. The two that waste least are merged, while that saves time."""
    group = np.arange(len(shapes))
    shapes = shapes.astype(float)
    while len(shapes) > 1:
        seconds = climbs * costs.of_a_run(*shapes.T)
        joint = np.maximum(shapes[:, None], shapes[None])
        together = (climbs[:, None] + climbs) * costs.of_a_run(joint[..., 0], joint[..., 1])
        waste = together - seconds[:, None] - seconds
        np.fill_diagonal(waste, np.inf)
        keep, drop = sorted(np.unravel_index(waste.argmin(), waste.shape))
        if waste[keep, drop] > costs.compiling and len(shapes) <= MAX_SHAPES:
            break
        shapes[keep] = joint[keep, drop]
        climbs[keep] += climbs[drop]
        shapes = np.delete(shapes, drop, axis=0)
        climbs = np.delete(climbs, drop)
        group[group == drop] = keep
        group[group > drop] -= 1  # the shapes after it have moved up
    return group


def _or_one_in_use(shape: Shape, climbs: float, workload: Workload) -> Shape:
    """Prefer a larger shape that an earlier sweep has compiled, if that takes little longer."""
    costs = workload.costs
    in_use = _IN_USE[workload.kind]
    large_enough = [other for other in in_use if other[0] >= shape[0] and other[1] >= shape[1]]
    if large_enough:
        nearest = min(large_enough, key=lambda other: costs.of_a_run(*other))
        waste = climbs * (costs.of_a_run(*nearest) - costs.of_a_run(*shape))
        if LIKELY_CALLS * waste < costs.compiling:
            return nearest
    in_use.add(shape)
    return shape
