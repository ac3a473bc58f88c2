"""A sweep's results so far, in memory."""

import math

import numpy as np

from .._machine import host_memory, require_memory
from ..engine._run import scalar_fields
from . import _summary
from ._design import Design

_TYPES = {"steps": np.int32, "spent": np.int32, "converged": np.int8, "proven": np.int8}


def field_types(design: Design) -> dict[str, np.dtype]:
    real = np.float64 if design.float64 else np.float32
    return {name: np.dtype(_TYPES.get(name, real)) for name in scalar_fields(design.method)}


class Tally:
    """`arrays` has one row a cell. A cell's first `done[cell]` runs are in it, and no others."""

    def __init__(self, design: Design) -> None:
        self.design = design
        cells = math.prod(design.shape)
        layout: dict[str, tuple[tuple[int, ...], np.dtype, float]] = {
            name: ((cells, design.runs), dtype, np.nan if dtype.kind == "f" else -1)
            for name, dtype in field_types(design).items()
        }
        if design.summary:
            layout = {f"{name}_sum": ((cells,), np.dtype(np.int64), 0) for name in layout}
            layout["performance_sum"] = ((cells, 4), np.dtype(np.int64), 0)
            layout["histogram"] = ((cells, _summary.BINS), np.dtype(np.int32), 0)
        size = sum(math.prod(shape) * dtype.itemsize for shape, dtype, _ in layout.values())
        require_memory(
            3 * size,  # writing the file copies them
            f"The results of {cells:,} cells of {design.runs:,} runs",
            "Use fewer cells."
            if design.summary
            else "Keep only each cell's summary, with summary=True (--summary).",
            host_memory(),
        )
        self.arrays = {
            n: np.full(shape, blank, dtype) for n, (shape, dtype, blank) in layout.items()
        }
        self.done = np.zeros(cells, np.int64)

    def add(self, cell: int, results: dict[str, np.ndarray]) -> None:
        """Take in a cell's next runs."""
        first, heights = self.done[cell], results["performance"]
        for name, values in results.items():
            if not self.design.summary:
                self.arrays[name][cell, first : first + len(values)] = values
            elif name == "performance":
                self.arrays["histogram"][cell] += _summary.histogram(heights)
                self.arrays["performance_sum"][cell] += _summary.power_sums(heights)
            else:
                whole = _summary.fixed_point(values) if values.dtype.kind == "f" else values
                self.arrays[f"{name}_sum"][cell] += whole.sum(dtype=np.int64)
        self.done[cell] += len(heights)

    def moved_to(self, design: Design) -> "Tally":
        """The results that fall within another design, laid out as it has them."""
        if design == self.design:
            return self
        tally = Tally(design)
        cells = self.design.cells()
        # Rows may repeat; the copy that has got furthest stands for them all.
        known = {cells[i]: i for i in np.argsort(self.done, kind="stable")}
        for new, cell in enumerate(design.cells()):
            if (old := known.get(cell)) is None:
                continue
            tally.done[new] = count = min(self.done[old], design.runs)
            part = () if design.summary else (slice(count),)
            for name, array in self.arrays.items():
                tally.arrays[name][(new, *part)] = array[(old, *part)]
        return tally
