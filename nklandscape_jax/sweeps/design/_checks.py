"""Which cells the source and the methods can have."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
from jaxtyping import Bool

from ..._errors import InputError, one_of, whole_number
from ..._jax._arrays import is_traced
from ...climbing._named_rules import RANGES as RULE_RANGES
from ...engine._methods import Method
from ...engine._sources import Draw, as_source
from ...model._problem import Problem
from ...model._ranges import checked_number
from ...sampling._scenario import PARAMETERS, RANGES, RIVALS, SIZES, Scenario, given
from ._cells import Cells, Values

_REACH = ("mu_k", "density")  # the only parameters whose limits depend on another, n_targets
_LISTED = 10
RESERVED = ("run", "row", "bin", "moment", "power_sum", "runs_done", "settings_id")

SourceLike = Scenario | Problem | Draw
# In place of a Scenario, the command line gives only the parameters that were stated: with the
# defaults for the others, they may not make a scenario until each cell adds its own.
Parameters = dict[str, float]


class ImpossibleCells(InputError):
    """Cells that the model cannot have. `cause` says what is wrong with the first of them."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause or message


def check_cells(
    source: SourceLike | Parameters, methods: Iterable[Method], cells: Cells, skip_impossible: bool
) -> Parameters:
    """Refuse a name that nothing takes and a value out of range, and make sizes integers.

    Returns the scenario's parameters that are not varied: none, for another source.
    """
    if isinstance(source, Scenario | Problem) and is_traced(source):
        raise InputError("sweep cannot be traced. Inside jit or vmap, use ensemble.")
    if not isinstance(source, Scenario | Problem | dict) and not callable(source):
        raise InputError(
            "Expected a Scenario, a Problem, a function that draws one, or an earlier sweep; "
            f"got {source!r:.60}."
        )
    taker = as_source(Scenario() if isinstance(source, dict) else source)
    known = dict.fromkeys([*taker.parameters, *(n for m in methods for n in m.parameters)])
    for name in cells.values:
        if name in RULE_RANGES and name not in known:
            raise InputError(
                f"{name} is an argument of the method departments; choose that method."
            )
        one_of("A varied parameter", name, [*known, "method", "start"])
        if name in RESERVED:
            raise InputError(f"A sweep has its own use for the name {name}. Rename that argument.")
    for name in {n for m in methods if m.built_in for n in m.parameters} & cells.values.keys():
        values, limits = cells.values[name], RULE_RANGES[name]
        checked_number(name, values[np.argmin(limits[0](values, 0))], limits)
    if not isinstance(source, Scenario | dict):
        return {}
    for name in cells.values.keys() & SIZES:
        for size in np.unique(cells.values[name]):
            whole_number(name, size, 1, 2**53 if size > 2**53 else None)
        cells.values[name] = cells.values[name].astype(np.int64)
    stated = source if isinstance(source, dict) else given(source)
    fixed = _not_varied(cast(Parameters, stated), cells.values)  # none is traced
    _check_scenarios(cells, fixed, skip_impossible)
    return fixed


def _not_varied(stated: Parameters, varied: Values) -> Parameters:
    """Every parameter that no axis replaces, with the defaults filled in."""
    for names, verb in ((varied, "Vary"), (stated, "Give")):
        if both := [name for name in RIVALS if name in names and RIVALS[name] in names]:
            raise InputError(
                f"{verb} {both[0]} or {RIVALS[both[0]]}, not both: each sets the other."
            )
    defaults = {n: v for n, v in given(Scenario()).items() if RIVALS.get(n) not in stated}
    replaced = {other for name in varied for other in (name, RIVALS.get(name))}
    return {n: v for n, v in {**defaults, **stated}.items() if n not in replaced}


def scenario_at(cells: Cells, fixed: Mapping[str, float], cell: int, **changes: float) -> Scenario:
    own = {name: value for name, value in cells.at(cell).items() if name in PARAMETERS}
    parameters = {**fixed, **own}
    if "mu_k" in changes:
        parameters.pop("density", None)
    return Scenario(**parameters | changes)  # pyright: ignore


def possible_cells(cells: Cells, fixed: Mapping[str, float]) -> Bool[np.ndarray, " cells"]:
    """Those whose mean out-degree suits their number of targets: all, if there is no scenario."""
    possible = np.ones(len(cells), bool)
    for name in _REACH if fixed else ():
        if name in fixed or name in cells.values:
            reach, n_targets = (_column(cells, fixed, n) for n in (name, "n_targets"))
            possible &= np.asarray(RANGES[name][0](reach, n_targets))
    return possible


def _check_scenarios(cells: Cells, fixed: Mapping[str, float], skip_impossible: bool) -> None:
    """Refuse bad values. Cells that are not `possible_cells` may be skipped, if some are left."""
    n_policies, n_targets, levels = (_column(cells, fixed, name).astype(float) for name in SIZES)
    # Every limit is on one value or on a product of sizes, so the extremes stand for all cells.
    extremes = [(n_policies * levels - n_policies).argmax(), (n_policies * n_targets).argmax()]
    for name in cells.values.keys() & PARAMETERS:
        column = cells.column(name)
        extremes += [column.argmin(), column.argmax()]
    for cell in sorted(set(extremes)):
        if fault := _fault(cells, fixed, int(cell), mu_k=1.0):
            raise ImpossibleCells(fault)

    possible = possible_cells(cells, fixed)
    impossible = np.flatnonzero(~possible)
    if impossible.size and not (skip_impossible and possible.any()):
        faults = [(cells.describe(i), _fault(cells, fixed, i)) for i in impossible[:_LISTED]]
        listed = "".join(f"\n  {cell}: {fault}" for cell, fault in faults)
        more = f"\n  and {impossible.size - _LISTED:,} more" if impossible.size > _LISTED else ""
        advice = ", or leave such cells as NaN with skip_impossible=True (--skip-impossible)"
        raise ImpossibleCells(
            f"The model cannot have {impossible.size:,} of the {len(cells):,} cells:"
            f"{listed}{more}\nChange the values{advice if possible.any() else ''}.",
            faults[0][1],
        )


def _column(cells: Cells, fixed: Mapping[str, float], name: str) -> np.ndarray:
    return cells.column(name) if name in cells.values else np.full(len(cells), fixed[name])


def _fault(cells: Cells, fixed: Mapping[str, float], cell: int, **changes: float) -> str:
    try:
        scenario_at(cells, fixed, cell, **changes)
    except InputError as error:
        return str(error)
    return ""
