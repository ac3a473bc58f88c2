"""The cells of a sweep: a grid over some axes, or a list of rows."""

import dataclasses
import math

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from ..._errors import InputError
from ._values import as_stored

MAX_CELLS = 2_000_000

Values = dict[str, Shaped[np.ndarray, " values"]]
Setting = str | int | float


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """The axes of a grid or, if `is_grid` is false, the columns of some rows."""

    values: Values
    is_grid: bool

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __eq__(self, other: "Cells") -> bool:  # pyright: ignore
        alike = (self.is_grid, list(self.values)) == (other.is_grid, list(other.values))
        return alike and all(np.array_equal(v, other.values[n]) for n, v in self.values.items())

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.values) if self.is_grid else ("row",)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values.values()))
        return lengths if self.is_grid else lengths[:1]

    def spread(
        self, name: str, each: Shaped[np.ndarray, " values"]
    ) -> Shaped[np.ndarray, " cells"]:
        """From one entry for each value of a parameter to one for each cell."""
        if not self.is_grid:
            return each
        along = [-1 if dim == name else 1 for dim in self.dims]
        return np.broadcast_to(each.reshape(along), self.shape).ravel()

    def column(self, name: str) -> Shaped[np.ndarray, " cells"]:
        return self.spread(name, self.values[name])

    def at(self, cell: int) -> dict[str, Setting]:
        places = np.unravel_index(cell, self.shape) if self.is_grid else [cell] * len(self.values)
        pairs = zip(self.values.items(), places, strict=True)
        return {name: values[place].item() for (name, values), place in pairs}

    def describe(self, cell: int) -> str:
        return ", ".join(f"{name}={shown(value)}" for name, value in self.at(cell).items())

    def places_in(
        self, other: "Cells", done: Int[np.ndarray, " others"] | None = None
    ) -> Int[np.ndarray, " cells"]:
        """Where each cell is in `other`, or -1. Of rows that repeat, the one with most done."""
        if self == other:
            return np.arange(len(self))
        keys = np.zeros(len(self) + len(other), np.int64)
        for name, own in self.values.items():
            codes, distinct = pd.factorize(np.concatenate([own, other.values[name]]))
            both = [self.spread(name, codes[: len(own)]), other.spread(name, codes[len(own) :])]
            keys = pd.factorize(keys * len(distinct) + np.concatenate(both))[0]
        order = np.arange(len(other)) if done is None else np.argsort(done, kind="stable")
        places = np.full(len(keys), -1)
        places[keys[len(self) :][order]] = order
        return places[keys[: len(self)]]

    def spelled_as(self, stored: "Cells") -> "Cells":
        """These cells, with the stored values in place of those that differ only by rounding."""
        values = {n: as_stored(v, stored.values[n], self.is_grid) for n, v in self.values.items()}
        return Cells(values, self.is_grid)

    def including(self, asked: "Cells") -> "Cells":
        """These cells and those asked for. An axis of numbers that changes is put in order."""
        if self.is_grid:
            values = {name: _union(own, asked.values[name]) for name, own in self.values.items()}
        else:  # rows that come in a longer list take their places in it
            first, second = (asked, self) if (self.places_in(asked) >= 0).all() else (self, asked)
            if (asked.places_in(self) >= 0).all():
                first, second = self, asked
            new = second.places_in(first) < 0
            values = {n: np.append(first.values[n], second.values[n][new]) for n in self.values}
        require_few_cells(grown := Cells(values, self.is_grid))
        return grown


def _union(stored: np.ndarray, asked: np.ndarray) -> np.ndarray:
    if np.array_equal(stored, asked):
        return stored
    both = np.concatenate([stored, asked[~np.isin(asked, stored)]])
    if both.dtype.kind == "U":
        return both
    descends = len(both) == len(stored) and (np.diff(stored) < 0).all()
    return stored if descends else np.unique(both)


def require_few_cells(cells: Cells) -> None:
    if (count := math.prod(cells.shape)) > MAX_CELLS:
        raise InputError(f"This is {count:,} cells, and the limit is {MAX_CELLS:,}. Split it.")


def shown(value: Setting) -> str:
    return value if isinstance(value, str) else f"{value:g}"
