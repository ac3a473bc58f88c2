"""Reading what a user varies, as axes or as rows."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from ..._errors import InputError, one_of
from ...climbing._rule import Rule
from ...engine._methods import Method, Named, as_method
from ...engine._run import STARTS
from ._cells import MAX_CELLS, Cells, Values, require_few_cells
from ._values import meant, read_numbers

MethodLike = str | Rule | Callable[..., Named]
Axis = Iterable[float] | Iterable[MethodLike] | Mapping[str, MethodLike]
Row = Mapping[str, float | MethodLike] | Sequence[float]
Vary = Mapping[str, Axis] | Iterable[Row] | pd.DataFrame


def read_cells(vary: Vary, names: Sequence[str] | None) -> tuple[Cells, dict[str, Method]]:
    """The cells, and the methods by their labels if `method` is varied."""
    is_grid = isinstance(vary, Mapping)
    columns = cast(Mapping[str, Axis], vary) if is_grid else _columns(vary, names)
    if not columns:
        raise InputError('Nothing is varied. Give an axis, as in {"budget": [100, 200]}.')
    values: Values = {}
    methods = {}
    for name, column in columns.items():
        if isinstance(column, range) and len(column) > MAX_CELLS:
            raise InputError(f"{name} has {len(column):,} values, and the limit is {MAX_CELLS:,}.")
        if name not in ("method", "start"):
            found = read_numbers(name, column)  # pyright: ignore
        elif isinstance(column, str) or not isinstance(column, Iterable) or not len(column):  # pyright: ignore
            raise InputError(f"The axis {name} must be a list of one or more; got {column!r:.60}.")
        elif name == "start":
            found = np.array([one_of("start", start, STARTS) for start in column])
        elif isinstance(column, Mapping):
            methods = {_label(label): as_method(method) for label, method in column.items()}
            found = np.array(list(methods))
        else:
            methods, found = _by_name(list(column))  # pyright: ignore
        if is_grid and len(np.unique(found)) < len(found):
            raise InputError(f"The values of {name} repeat; give each once.")
        found = meant(found) if found.dtype.kind == "f" else found
        values[name] = pd.unique(found) if is_grid and found.dtype.kind == "f" else found
    require_few_cells(cells := Cells(values, is_grid))
    return cells, methods


def _columns(rows: Vary, names: Sequence[str] | None) -> Mapping[str, Axis]:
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
    """Each method once, and the name of each entry. Rows may give one method many times."""
    keys = [method if isinstance(method, str) else id(method) for method in column]
    distinct = {
        key: as_method(method) for key, method in dict(zip(keys, column, strict=True)).items()
    }
    methods: dict[str, Method] = {}
    for method in distinct.values():
        known = methods.setdefault(method.name, method)
        if known is not method and not (
            known.built_in and method.built_in and known.defaults == method.defaults
        ):
            raise InputError(
                f"Two methods are called {method.name}. Label them with a dict, as in "
                '{"method": {"few": first, "many": second}}.'
            )
    return methods, np.array([distinct[key].name for key in keys])
