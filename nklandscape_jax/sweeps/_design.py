"""What a sweep is asked to compute: its cells, and the settings that they share."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, one_of, whole_number
from ..model._limits import check_memory
from ..sampling._scenario import PARAMETERS, RIVALS, SIZES, Scenario, given

MAX_CELLS = 2_000_000
Values = tuple[int | float, ...]


@dataclasses.dataclass(frozen=True)
class Design:
    """`values` holds the axes of a grid or, if `is_grid` is false, the columns of some rows."""

    fixed: dict[str, Any]
    values: dict[str, Values]
    is_grid: bool
    runs: int
    seed: int
    start: str
    method: str
    summary: bool
    float64: bool

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.values) if self.is_grid else ("row",)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values.values()))
        return lengths if self.is_grid else lengths[:1]

    def cells(self) -> list[Values]:
        columns = self.values.values()
        return list(itertools.product(*columns) if self.is_grid else zip(*columns, strict=True))

    def including(self, other: "Design") -> "Design":
        """This design, enlarged by the values and the runs that only `other` has."""
        if self.is_grid:
            values = {n: tuple(dict.fromkeys(v + other.values[n])) for n, v in self.values.items()}
        else:
            own = set(self.cells())
            rows = self.cells() + [row for row in other.cells() if row not in own]
            values = dict(zip(self.values, zip(*rows, strict=True), strict=True))
        return dataclasses.replace(self, values=values, runs=max(self.runs, other.runs))


def read_values(vary: Any, names: Sequence[str] | None) -> tuple[dict[str, Values], bool]:
    """The axes of a mapping, or the columns of rows; and whether they form a grid."""
    is_grid = isinstance(vary, Mapping)
    columns = vary if is_grid else _columns(vary, names)
    if not columns:
        raise InputError('Nothing is varied. Give an axis, as in {"budget": [100, 200]}.')
    values = {one_of("A varied parameter", n, PARAMETERS): _axis(n, v) for n, v in columns.items()}
    for name, axis in values.items():
        if RIVALS.get(name) in values:
            raise InputError(f"Vary {name} or {RIVALS[name]}, not both: each sets the other.")
        if is_grid and len(set(axis)) < len(axis):
            raise InputError(f"The values of {name} repeat; give each once.")
    lengths = [len(axis) for axis in values.values()]
    count = math.prod(lengths) if is_grid else lengths[0]
    if count > MAX_CELLS:
        raise InputError(f"This is {count:,} cells, and the limit is {MAX_CELLS:,}. Split it.")
    return values, is_grid


def _columns(rows: Any, names: Sequence[str] | None) -> dict[str, list[Any]]:
    if hasattr(rows, "columns"):  # a DataFrame
        return {name: list(rows[name]) for name in rows.columns}
    if not isinstance(rows, Iterable) or isinstance(rows, str):
        raise InputError(f"Give axes as a dict, or rows as a list of dicts; got {rows!r:.60}.")
    table = []
    for i, row in enumerate(rows):
        if not isinstance(row, Mapping):
            if names is None or np.shape(row) != (len(names),) or len(set(names)) < len(names):
                raise InputError(
                    f"Row {i} is not a dict, so `names` must name each of its values once, "
                    f"as in names=['budget', 'mu_c']; got names={names!r}."
                )
            row = dict(zip(names, row, strict=True))
        if table and set(row) != set(table[0]):
            raise InputError(
                f"Row {i} sets {list(row)} and row 0 {list(table[0])}; they must agree."
            )
        table.append(row)
    return {name: [row[name] for row in table] for name in table[0]} if table else {}


def _axis(name: str, values: Any) -> Values:
    if isinstance(values, range) and len(values) > MAX_CELLS:
        raise InputError(f"{name} has {len(values):,} values, and the limit is {MAX_CELLS:,}.")
    values = getattr(values, "tolist", lambda: values)()
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    listed = [v.item() if getattr(v, "shape", None) == () else v for v in listed]
    if not listed or any(isinstance(v, bool) or not isinstance(v, numbers.Real) for v in listed):
        raise InputError(f"{name} must be a list of one or more numbers; got {values!r:.60}.")
    if name in SIZES:
        return tuple(whole_number(name, value, 1) for value in listed)
    whole = all(isinstance(value, int) and abs(value) < 2**53 for value in listed)
    return tuple(listed) if whole else tuple(float(value) for value in listed)


def held_fixed(stated: Mapping[str, Any], varied: Iterable[str]) -> dict[str, Any]:
    """Every parameter that no axis replaces, with the defaults filled in."""
    if rivals := [name for name in RIVALS if name in stated and RIVALS[name] in stated]:
        raise InputError(f"Give {rivals[0]} or {RIVALS[rivals[0]]}, not both: each sets the other.")
    defaults = {n: v for n, v in given(Scenario()).items() if RIVALS.get(n) not in stated}
    replaced = {other for name in varied for other in (name, RIVALS.get(name))}
    return {n: v for n, v in {**defaults, **stated}.items() if n not in replaced}


def scenarios(design: Design, skip_impossible: bool) -> list[Scenario | None]:
    """Check every cell. One whose mean out-degree does not suit its M is None, if allowed."""
    found, impossible = [], []
    for cell in design.cells():
        own: dict[str, Any] = dict(zip(design.values, cell, strict=True))
        try:
            found.append(Scenario(**design.fixed, **own))
        except InputError as error:
            rest = {**design.fixed, **own, "mu_k": 1.0, "density": None}
            Scenario(**rest)  # any other fault is a mistake, and is raised here
            found.append(None)
            impossible.append((", ".join(f"{n}={v:g}" for n, v in own.items()), error))
    possible = [scenario for scenario in found if scenario is not None]
    if impossible and not (skip_impossible and possible):
        listed = "".join(f"\n  {cell}: {error}" for cell, error in impossible[:10])
        more = f"\n  and {len(impossible) - 10:,} more" if len(impossible) > 10 else ""
        advice = ", or leave such cells as NaN with skip_impossible=True (--skip-impossible)"
        raise InputError(
            f"The model cannot have {len(impossible):,} of the {len(found):,} cells:"
            f"{listed}{more}\nChange the values{advice if possible else ''}."
        )
    largest = max(possible, key=lambda s: s.n_policies * s.n_targets)
    check_memory(largest.n_policies, largest.n_targets)
    return found
