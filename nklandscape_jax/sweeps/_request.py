"""From a user's arguments, or from an earlier sweep, to a design and its code.

All that can be refused before the work is refused here.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from .._arrays import checked_number, float64_is_on, is_traced, precision
from .._errors import InputError, one_of, seed_number, warn, whole_number
from ..engine._caller import outside_any_mesh
from ..engine._experiment import source_parameters
from ..engine._methods import ARGUMENT_RANGES, METHODS, Method, as_method, not_chosen
from ..engine._program import STARTS
from ..engine._runner import MAX_RUNS
from ..engine._sources import Draw, as_source
from ..engine._workers import ClientLike, stream_of
from ..model import _assumptions
from ..model._problem import Problem
from ..sampling._parameters import PARAMETERS, RIVALS, SIZES
from ..sampling._scenario import Scenario, given
from ._cells import Cells, MethodLike, Varied, Vary, read_cells
from ._code import RESERVED, Code, SourceLike, with_defaults
from ._dataset import design_of, require_stream
from ._design import (
    VARIED,
    Design,
    HalfWidths,
    Parameters,
    as_stated,
    parameter_column,
    possible_cells,
    scenario_at,
)
from ._disk import FileName
from ._files import load
from ._precision import DEFAULT_CAP, read_precision, require_named_outputs
from ._values import OF_WORDS

_LISTED = 10  # impossible cells, in an error


class Options(NamedTuple):
    """The settings of `sweep`. None stands for the default, or for that of an earlier sweep."""

    runs: int | None = None
    seed: int | None = None
    start: str | None = None
    method: MethodLike | None = None
    summary: bool | None = None
    part: tuple[int, int] | None = None
    skip_impossible: bool = False
    arguments: Parameters | None = None  # of a built-in method, from the command line
    precision: float | Mapping[str, float] | None = None


_DEFAULTS = Options(runs=100, seed=0, start="uniform", method="climb", summary=False)


def read_request(
    source: SourceLike | Parameters | xr.Dataset | FileName,
    vary: Vary | Varied | None,
    names: Sequence[str] | None,
    options: Options,
    client: "ClientLike | None",
) -> tuple[Design, Code]:
    """Check the arguments of `sweep`, and trace a user's functions.

    Args:
        source: Where the problems come from, or an earlier sweep that supplies what is not given.
        vary: The axes or the rows.
        names: The parameters in the columns of an array of rows.
        options: The other settings.
        client: The Dask client whose workers' random stream counts, if any.
    """
    earlier = None
    if isinstance(source, xr.Dataset | str | os.PathLike):
        earlier = _read_earlier(source)
        source = dict(earlier.design.fixed)

    if earlier is not None and vary is None:
        cells = earlier.design.cells
        methods = {}
        options = options._replace(skip_impossible=True)
    elif isinstance(vary, Varied):
        cells, methods = vary
    else:
        cells, methods = read_cells({} if vary is None else vary, names)
    for axis, option in (("method", options.method), ("start", options.start)):
        if axis in cells.values and option is not None:
            raise InputError(f"{axis} is an axis, so it cannot also have one value. Give either.")

    if options.precision is not None:
        options = options._replace(precision=read_precision(options.precision))
    if options.precision and options.runs is None:
        options = options._replace(runs=_default_cap(earlier))
    if earlier is not None:
        options = _filled_in(options, earlier.options())
        if not methods and options.method is None:
            methods = earlier.methods(cells)
    options = _filled_in(options, _DEFAULTS)
    if not methods:
        method = as_method(cast(MethodLike, options.method))
        methods = {method.name: method}
    methods = _with_arguments(methods, options.arguments or {})

    fixed = check_cells(source, methods.values(), cells, options.skip_impossible)
    code = Code(None if isinstance(source, Scenario | dict) else source, methods)
    start = one_of("start", options.start, STARTS)
    design = Design(
        cells=cells,
        source=_kind_of(code.source),
        source_fingerprint="",
        fixed=fixed,
        methods={},
        start=VARIED if "start" in cells.values else start,
        runs=whole_number("runs", options.runs, 1, MAX_RUNS),
        seed=seed_number(options.seed),
        summary=bool(options.summary),
        float64=float64_is_on() if earlier is None else earlier.design.float64,
        part=_checked_part(options.part),
        stream=stream_of(client),
        half_widths=cast(HalfWidths, options.precision or {}),
    )
    if earlier is not None:
        require_stream(design.stream, earlier.data, earlier.name)
    with precision(design.float64), outside_any_mesh():
        design = code.described(design)
    require_named_outputs(design)
    return design, code


class _Earlier(NamedTuple):
    """A sweep whose settings are taken over. An error calls it `name`."""

    data: xr.Dataset
    name: str
    design: Design

    def options(self) -> Options:
        design = self.design
        start = None if design.start == VARIED else design.start
        return Options(
            design.runs,
            design.seed,
            start,
            summary=design.summary,
            part=design.part,
            precision=design.half_widths,
        )

    def methods(self, cells: Cells) -> dict[str, Method]:
        """Make its methods again for these cells: none, if they were an axis that is now gone."""
        if self.design.method == VARIED and "method" not in cells.values:
            return {}
        labels = np.ravel(cells.values.get("method", self.design.method)).tolist()
        methods = {}
        for label in dict.fromkeys(labels):
            record = self.design.methods[label]
            if record.fingerprint or record.name not in METHODS:
                raise InputError(
                    f"{self.name} was made with your own method {label!r}, and a sweep holds no "
                    "code. Pass that method to sweep again."
                )
            methods[label] = with_defaults(METHODS[record.name], record.arguments)
        return methods


def _read_earlier(sweep: xr.Dataset | FileName) -> _Earlier:
    data, name = load(sweep)
    design = design_of(data, name)
    if design.source != "scenario":
        raise InputError(
            f"{name} was made with your own {design.source}, which a sweep does not hold. "
            "Pass that to sweep again, with the axes and the settings."
        )
    return _Earlier(data, name, design)


def _filled_in(options: Options, fallback: Options) -> Options:
    """Take each option that was not given from `fallback`."""
    missing = [name for name, value in options._asdict().items() if value is None]
    return options._replace(**{name: getattr(fallback, name) for name in missing})


def _default_cap(earlier: _Earlier | None) -> int:
    """Choose the most runs under a precision. An earlier cap stays, and no earlier run is cut."""
    if earlier is None:
        return DEFAULT_CAP
    design = earlier.design
    return design.runs if design.half_widths else max(DEFAULT_CAP, design.runs)


def _kind_of(source: Problem | Draw | None) -> str:
    """Name a source as a file does."""
    if source is None:
        return "scenario"
    return "problem" if isinstance(source, Problem) else "function"


def _with_arguments(methods: dict[str, Method], arguments: Parameters) -> dict[str, Method]:
    """Check the arguments of a built-in method, and give them to the methods that take them."""
    for name, value in arguments.items():
        if not any(name in method.defaults for method in methods.values()):
            raise not_chosen(name)
        checked_number(name, value, ARGUMENT_RANGES[name])
    return {label: with_defaults(method, arguments) for label, method in methods.items()}


def _checked_part(part: tuple[int, int] | None) -> tuple[int, int] | None:
    if part is None:
        return None
    if np.shape(part) != (2,):
        raise InputError(f"part must be which part and of how many, as in (3, 16); got {part!r}.")
    parts = whole_number("The number of parts", part[1], 1, 1_000_000)
    which = whole_number("The part", part[0], 0)
    if which >= parts:
        raise InputError(f"Parts count from 0, so the last of {parts} is {parts - 1}; got {which}.")
    return which, parts


class ImpossibleCells(InputError):
    """Cells that the model cannot have. `cause` says what is wrong with the first of them."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause or message


def check_cells(
    source: SourceLike | Parameters,
    methods: Collection[Method],
    cells: Cells,
    skip_impossible: bool,
) -> Parameters:
    """Refuse a varied name that nothing takes, and a value that is out of range.

    Args:
        source: Where the problems come from.
        methods: Those of all the cells.
        cells: What is varied. Their sizes are made integers, in place.
        skip_impossible: Whether to let some cells pass that are not `possible_cells`.

    Returns:
        The scenario's parameters that are not varied; none for another source.
    """
    if isinstance(source, Scenario | Problem) and is_traced(source):
        raise InputError("sweep cannot be traced. Inside jit or vmap, use ensemble.")
    if not isinstance(source, Scenario | Problem | dict) and not callable(source):
        raise InputError(
            "Expected a Scenario, a Problem, a function that draws one, or an earlier sweep; "
            f"got {source!r:.60}."
        )
    of_source = source_parameters(
        as_source(Scenario() if isinstance(source, dict) else source), methods
    )
    of_methods = [name for method in methods for name in method.parameters]
    known = dict.fromkeys([*of_source, *of_methods])
    for name in cells.values:
        if name in ARGUMENT_RANGES and name not in known:
            raise not_chosen(name)
        if name in _assumptions.RANGES and name not in of_source:
            _require_a_taker(name, methods)
        one_of("A varied parameter", name, [*known, *OF_WORDS])
        if name in RESERVED:
            raise InputError(f"A sweep has its own use for the name {name}. Rename that argument.")

    of_ours = [name for method in methods if method.is_built_in for name in method.parameters]
    ranges = {name: ARGUMENT_RANGES[name] for name in of_ours}
    if not callable(source):
        ranges |= {n: allowed for n, allowed in _assumptions.RANGES.items() if n in of_source}
    for name in ranges.keys() & cells.values.keys():
        values = cells.values[name]
        allowed = ranges[name]
        first_bad = np.argmin(allowed.holds(values, 0))  # or the first, if all are good
        checked_number(name, values[first_bad], allowed)
    if not isinstance(source, Scenario | dict):
        return {}

    for name in cells.values.keys() & SIZES:
        for size in np.unique(cells.values[name]):
            # The message states the upper limit, float64's last exact integer, only if it is met.
            whole_number(name, size, 1, 2**53 if size > 2**53 else None)
        cells.values[name] = cells.values[name].astype(np.int64)
    stated = source if isinstance(source, dict) else given(source)
    fixed = _not_varied(cast(Parameters, stated), cells.values.keys() & of_source)  # none is traced
    _check_extremes(cells, fixed)
    _check_possible(cells, fixed, skip_impossible)
    return fixed


def _require_a_taker(name: str, methods: Collection[Method]) -> None:
    """For an assumption that the source does not take, say so if any method does not either."""
    others = [method.name for method in methods if name not in method.parameters]
    if len(others) == len(methods):
        raise InputError(
            f"Nothing takes {name}. Give your drawing function an argument of that name, and hand "
            "it on to nk.Problem."
        )
    if others:
        warn(
            f"{name} is an argument of a method of yours, so its axis leaves the problems "
            f"alone, and means nothing to {', '.join(others)}. To vary the problems' own {name} "
            "for every method, remove or rename that argument."
        )


def _not_varied(stated: Parameters, varied: Collection[str]) -> Parameters:
    """List the parameters that no axis replaces, with the defaults filled in, as a file does."""
    for names, verb in ((varied, "Vary"), (stated, "Give")):
        if both := [name for name in RIVALS if name in names and RIVALS[name] in names]:
            raise InputError(
                f"{verb} {both[0]} or {RIVALS[both[0]]}, not both: each sets the other."
            )
    defaults = {n: v for n, v in given(Scenario()).items() if RIVALS.get(n) not in stated}
    replaced = {other for name in varied for other in (name, RIVALS.get(name))}
    parameters = cast(Parameters, defaults) | stated
    return as_stated({name: value for name, value in parameters.items() if name not in replaced})


def _check_extremes(cells: Cells, fixed: Parameters) -> None:
    """Refuse a value that no scenario may have, whatever its mean out-degree.

    Each such limit is on one value or on a product of sizes, so the extremes stand for all cells.
    """
    n_policies = parameter_column(cells, fixed, "n_policies").astype(float)
    most_units = n_policies * (parameter_column(cells, fixed, "levels") - 1)
    most_links = n_policies * parameter_column(cells, fixed, "n_targets")
    extremes = [most_units.argmax(), most_links.argmax()]
    for name in cells.values.keys() & PARAMETERS:
        column = cells.column(name)
        extremes += [column.argmin(), column.argmax()]
    for cell in sorted(set(extremes)):
        if fault := _fault(cells, fixed, int(cell), mu_k=1.0):  # which suits any n_targets
            raise ImpossibleCells(fault)


def _check_possible(cells: Cells, fixed: Parameters, skip_impossible: bool) -> None:
    """Refuse cells that are not `possible_cells`, unless they are skipped and some are left."""
    possible = possible_cells(cells, fixed)
    impossible = np.flatnonzero(~possible)
    if not impossible.size or (skip_impossible and possible.any()):
        return
    lines = [f"The model cannot have {impossible.size:,} of the {len(cells):,} cells:"]
    lines += [f"  {cells.describe(i)}: {_fault(cells, fixed, i)}" for i in impossible[:_LISTED]]
    if impossible.size > _LISTED:
        lines.append(f"  and {impossible.size - _LISTED:,} more")
    advice = "Change the values"
    if possible.any():
        advice += ", or leave such cells as NaN with skip_impossible=True (--skip-impossible)"
    raise ImpossibleCells("\n".join([*lines, f"{advice}."]), _fault(cells, fixed, impossible[0]))


def _fault(cells: Cells, fixed: Parameters, cell: int, **changes: float) -> str:
    """Say what is wrong with a cell's scenario after some changes; or nothing, if it is sound."""
    try:
        scenario_at(cells, fixed, cell, **changes)
    except InputError as error:
        return str(error)
    return ""
