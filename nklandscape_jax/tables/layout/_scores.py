"""What both layouts are read into."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..cells._grid import Grid


class Axis(NamedTuple):
    """The policies or the targets, and where the table may say more about each.

    Attributes:
        names: Those that are in use.
        known: These and those that were left out, which a second file may still mention.
        grid: The table, turned so that each row belongs to one of them.
        rows: The rows of `grid` that are in use.
        name_column: The column of `grid` that holds their names.
    """

    names: list[str]
    known: list[str]
    grid: Grid
    rows: list[int]
    name_column: int


class Scores(NamedTuple):
    """The scores as typed, with 0 for no link."""

    values: Float[np.ndarray, "M N"]
    policies: Axis
    targets: Axis
    layout: str
