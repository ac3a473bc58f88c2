"""The runs of one program that are still to be done, and how chunks are cut from them."""

import numpy as np
from jaxtyping import Int

from ._chunks import Chunk
from ._experiment import Experiment, Group

_SHARING = 32  # cells that advance together, so that they can share their draws


class Backlog:
    def __init__(
        self,
        experiment: Experiment,
        group: Group,
        first: Int[np.ndarray, " C"],
        last: Int[np.ndarray, " C"],
    ) -> None:
        cells = group.cells[first[group.cells] < last[group.cells]]
        columns = experiment.source_columns
        keys = [
            columns[n][cells] for stage in experiment.source.stages for n in stage if n in columns
        ]
        keys = [key for key in keys if (key != key[:1]).any()]
        self._cells = cells[np.lexsort(keys[::-1])] if keys else cells
        self._next = first[self._cells].astype(np.int64)
        self._last, self._experiment = last, experiment
        self.runs = self.at_first = int((last[self._cells] - self._next).sum())
        # The width comes from all the runs, finished or not, so that resuming compiles nothing new.
        self.job = group.job._replace(runs=int(last[group.cells].sum()))

    def take(self, size: int, slots: int) -> tuple[Int[np.ndarray, " K"], Chunk]:
        """Up to `size` runs of up to `slots` cells: the whole cells that fit, or parts of a few."""
        left = self._last[self._cells[:slots]] - self._next[:slots]
        fitting = int(np.searchsorted(np.cumsum(left), size, "right"))
        count = max(fitting, min(_SHARING, size, len(left)))
        counts = left[:count] if count == fitting else np.minimum(left[:count], size // count)
        cells, first = self._cells[:count].copy(), self._next[:count].copy()

        unfinished = counts < left[:count]
        finished = count - int(unfinished.sum())
        self._cells[finished:count] = cells[unfinished]
        self._next[finished:count] = (first + counts)[unfinished]
        self._cells, self._next = self._cells[finished:], self._next[finished:]
        self.runs -= int(counts.sum())

        source, method = (
            {name: values[cells] for name, values in columns.items()}
            for columns in (self._experiment.source_columns, self._experiment.method_columns)
        )
        return cells, Chunk(first, counts, source, method)
