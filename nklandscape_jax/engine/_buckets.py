"""Padding a sweep's sizes to a few shapes, since each shape costs seconds to compile."""

import collections
from collections.abc import Sequence

import numpy as np

from ..climbing._padding import padded
from ..sampling._sample import Shape

MAX_SHAPES = 12
_OVERHEAD = 1000  # the cost of a run that does not depend on its size, in matrix cells
_FREE_WASTE = 0.2  # shapes are merged further while padding adds less than this share of work


def _coarse(size: int) -> int:
    """Rounded up to five significant bits, which bounds the number of distinct shapes."""
    step = 1 << max(size.bit_length() - 5, 0)
    return -(-size // step) * step


def buckets(sizes: Sequence[Shape], cells_of_each: Sequence[int]) -> dict[Shape, Shape]:
    """The (M, N) at which to draw each (M, N). Again and again, the nearest two are merged."""
    first = {size: padded(*size) for size in sorted(set(sizes))}
    if len(set(first.values())) > 256:
        first = {size: (_coarse(m), _coarse(n)) for size, (m, n) in first.items()}
    counts = collections.Counter()
    for size, count in zip(sizes, cells_of_each, strict=True):
        counts[first[size]] += count
    names = sorted(counts)
    shapes = np.array(names, float)
    cells = np.array([counts[name] for name in names], float)
    groups = [[name] for name in names]
    allowance = _FREE_WASTE * cells @ (shapes.prod(axis=1) + _OVERHEAD)

    while len(groups) > 1:
        work = cells * shapes.prod(axis=1)
        joint = np.maximum(shapes[:, None], shapes[None])
        waste = (cells[:, None] + cells) * joint.prod(axis=2) - work[:, None] - work
        np.fill_diagonal(waste, np.inf)
        keep, drop = np.unravel_index(waste.argmin(), waste.shape)
        allowance -= waste[keep, drop]
        if allowance < 0 and len(groups) <= MAX_SHAPES:
            break
        shapes[keep], cells[keep] = joint[keep, drop], cells[keep] + cells[drop]
        groups[keep] += groups[drop]
        shapes, cells = np.delete(shapes, drop, axis=0), np.delete(cells, drop)
        del groups[drop]

    # Each device pads the largest size of a group further, as far as suits it.
    number = {name: k for k, group in enumerate(groups) for name in group}
    largest = np.zeros((len(groups), 2), int)
    np.maximum.at(largest, [number[shape] for shape in first.values()], list(first))
    return {size: tuple(largest[number[shape]].tolist()) for size, shape in first.items()}
