"""The cells of a sweep, as a grid over some axes or a list of rows, and reading them from a user.

Cells are numbered from 0, along a grid's last axis first.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from .._errors import InputError, one_of
from ..climbing._rules import Rule
from ..engine._methods import Method, Named, as_method
from ..engine._program import STARTS
from ._values import OF_WORDS, as_stored, meant, read_numbers, spelled

MAX_CELLS = 2_000_000

Values = dict[str, Shaped[np.ndarray, " values"]]  # by the name of what is varied
Setting = str | int | float

# What a user may give.
MethodLike = str | Rule | Callable[..., Named]
Axis = Iterable[float] | Iterable[MethodLike] | Mapping[str, MethodLike]
Row = Mapping[str, float | MethodLike] | Sequence[float]
Vary = Mapping[str, Axis] | Iterable[Row] | pd.DataFrame


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """The axes of a grid or, if `is_grid` is false, the columns of some rows."""

    values: Values
    is_grid: bool

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __eq__(self, other: "Cells") -> bool:  # pyright: ignore
        if self.is_grid != other.is_grid or list(self.values) != list(other.values):
            return False
        return all(np.array_equal(own, other.values[name]) for name, own in self.values.items())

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
        """Turn one entry for each of a parameter's values into one for each cell."""
        if not self.is_grid:
            return each
        along = [-1 if dim == name else 1 for dim in self.dims]
        return np.broadcast_to(each.reshape(along), self.shape).ravel()

    def column(self, name: str) -> Shaped[np.ndarray, " cells"]:
        """Give each cell its value of a parameter."""
        return self.spread(name, self.values[name])

    def at(self, cell: int) -> dict[str, Setting]:
        """Give one cell's value of everything that is varied."""
        places = np.unravel_index(cell, self.shape) if self.is_grid else [cell] * len(self.values)
        pairs = zip(self.values.items(), places, strict=True)
        return {name: values[place].item() for (name, values), place in pairs}

    def describe(self, cell: int) -> str:
        return ", ".join(f"{name}={spelled(value)}" for name, value in self.at(cell).items())

    def places_in(
        self, other: "Cells", done: Int[np.ndarray, " others"] | None = None
    ) -> Int[np.ndarray, " cells"]:
        """Find the number that each cell has in `other`, or -1 if it is not there.

        Args:
            other: Cells in which the same names are varied.
            done: The runs that each of those has. Of rows that repeat, the one with most is taken.
        """
        if self == other:
            return np.arange(len(self))

        # Give the cells of both a key each, which is equal where all their values are. Parameters
        # are added one at a time, and the keys are renumbered from 0 so that they cannot overflow.
        keys = np.zeros(len(self) + len(other), np.int64)
        for name, own in self.values.items():
            codes, distinct = pd.factorize(np.concatenate([own, other.values[name]]))
            both = [self.spread(name, codes[: len(own)]), other.spread(name, codes[len(own) :])]
            keys = pd.factorize(keys * len(distinct) + np.concatenate(both))[0]
        own_keys, other_keys = np.split(keys, [len(self)])

        order = np.arange(len(other)) if done is None else np.argsort(done, kind="stable")
        place_of_key = np.full(len(keys), -1)
        place_of_key[other_keys[order]] = order  # where a key repeats, the last one stays
        return place_of_key[own_keys]

    def spelled_as(self, stored: "Cells") -> "Cells":
        """Put the stored values in place of those that differ from them only by rounding."""
        values = {n: as_stored(v, stored.values[n], self.is_grid) for n, v in self.values.items()}
        return Cells(values, self.is_grid)

    def including(self, asked: "Cells") -> "Cells":
        """Add the cells that only `asked` has."""
        if self.is_grid:
            values = {name: _union(own, asked.values[name]) for name, own in self.values.items()}
        else:
            is_new = asked.places_in(self) < 0
            if is_new.any() and (self.places_in(asked) >= 0).all():
                # Rows that come again in a longer list take their places in it.
                values = {
                    name: asked.values[name].astype(np.result_type(own, asked.values[name]))
                    for name, own in self.values.items()
                }
            else:
                values = {
                    n: np.append(own, asked.values[n][is_new]) for n, own in self.values.items()
                }
        grown = Cells(values, self.is_grid)
        _require_few_cells(grown)
        return grown


def _union(stored: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Join two versions of an axis. Numbers rise, unless they fell and none is new."""
    if np.array_equal(stored, asked):
        return stored
    both = np.concatenate([stored, asked[~np.isin(asked, stored)]])
    if both.dtype.kind == "U":
        return both
    descends = len(both) == len(stored) and (np.diff(stored) < 0).all()
    return stored if descends else np.unique(both)


def _require_few_cells(cells: Cells) -> None:
    if (count := math.prod(cells.shape)) > MAX_CELLS:
        raise InputError(f"This is {count:,} cells, and the limit is {MAX_CELLS:,}. Split it.")


class Varied(NamedTuple):
    """Some cells, and the methods by their labels if `method` is varied."""

    cells: Cells
    methods: dict[str, Method]


def read_cells(vary: Vary, names: Sequence[str] | None) -> Varied:
    """Read what a user varies.

    Args:
        vary: Axes as a dict, or rows.
        names: The parameters in the columns of rows that do not name their own.
    """
    is_grid = isinstance(vary, Mapping)
    columns = cast(Mapping[str, Axis], vary) if is_grid else _columns(vary, names)
    if not columns:
        raise InputError('Nothing is varied. Give an axis, as in {"budget": [100, 200]}.')
    values: Values = {}
    methods = {}
    for name, column in columns.items():
        if isinstance(column, range) and len(column) > MAX_CELLS:
            raise InputError(f"{name} has {len(column):,} values, and the limit is {MAX_CELLS:,}.")
        if name not in OF_WORDS:
            found = read_numbers(name, column)  # pyright: ignore
        elif isinstance(column, str) or not isinstance(column, Iterable) or not len(column):  # pyright: ignore
            raise InputError(f"The axis {name} must be a list of one or more; got {column!r:.60}.")
        elif name == "start" and isinstance(column, Mapping):
            raise InputError(f"The axis start must be a list, such as {list(STARTS)}, not a dict.")
        elif name == "start":
            found = np.array([one_of("start", start, STARTS) for start in column])
        elif isinstance(column, Mapping):
            methods = {_label(label): as_method(method) for label, method in column.items()}
            found = np.array(list(methods))
        else:
            methods, found = _by_name(list(column))  # pyright: ignore

        if is_grid and len(np.unique(found)) < len(found):
            raise InputError(f"The values of {name} repeat; give each once.")
        if found.dtype.kind == "f":
            found = meant(found)
            if is_grid:  # two values may have been meant as one
                found = pd.unique(found)
        values[name] = found
    cells = Cells(values, is_grid)
    _require_few_cells(cells)
    return Varied(cells, methods)


def _columns(rows: Vary, names: Sequence[str] | None) -> Mapping[str, Axis]:
    """Turn a DataFrame, an array, or a list of dicts or sequences into a column for each name."""
    if hasattr(rows, "columns"):  # a DataFrame
        return {name: list(rows[name]) for name in rows.columns}  # pyright: ignore
    if not isinstance(rows, Iterable) or isinstance(rows, str):
        raise InputError(f"Give axes as a dict, or rows as a list of dicts; got {rows!r:.60}.")
    is_named = names is not None and len(set(names)) == len(names)
    if names and is_named and getattr(rows, "shape", ())[1:] == (len(names),):
        return dict(zip(names, np.asarray(rows).T, strict=True))
    table: list[Mapping[str, float | MethodLike]] = []
    for i, row in enumerate(rows):
        if not isinstance(row, Mapping):
            if names is None or not is_named or np.shape(row) != (len(names),):
                raise InputError(
                    f"Row {i} is not a dict, so `names` must name each of its values once, "
                    f"as in names=['budget', 'mu_c']; got names={names!r}."
                )
            row = dict(zip(names, row, strict=True))
        if table and set(row) != set(table[0]):
            raise InputError(
                f"Row {i} sets {list(row)} and row 0 {list(table[0])}; they must agree."
            )
        table.append(row)  # pyright: ignore
    return {name: [row[name] for row in table] for name in table[0]} if table else {}  # pyright: ignore


def _label(label: Hashable) -> str:
    if not isinstance(label, str) or not label or not label.isprintable():
        raise InputError(f"A method's label must be printable text; got {label!r:.60}.")
    return label


def _by_name(column: list[MethodLike]) -> tuple[dict[str, Method], Shaped[np.ndarray, " values"]]:
    """Label some methods by their own names.

    Returns:
        Each method once, and the name of each entry.
    """
    # Rows may give one method many times, and it is read only once.
    keys = [method if isinstance(method, str) else id(method) for method in column]
    given = dict(zip(keys, column, strict=True))
    distinct = {key: as_method(method) for key, method in given.items()}

    methods: dict[str, Method] = {}
    for method in distinct.values():
        known = methods.setdefault(method.name, method)
        is_alike = known.is_built_in and method.is_built_in and known.defaults == method.defaults
        if known is not method and not is_alike:
            raise InputError(
                f"Two methods are called {method.name}. Label them with a dict, as in "
                '{"method": {"few": first, "many": second}}.'
            )
    return methods, np.array([distinct[key].name for key in keys])
