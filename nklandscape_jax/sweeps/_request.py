"""From a user's arguments, or from an earlier sweep, to a design and its code."""

import dataclasses
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._errors import InputError, one_of, seed_number, whole_number
from .._jax._platform import float64_is_on, precision
from ..climbing._named_rules import RANGES as RULE_RANGES
from ..engine._methods import METHODS, Method, as_method
from ..engine._run import STARTS
from ..engine._runs import MAX_RUNS, stream_of
from ..engine.pools._cluster import ClientLike
from ..model._problem import Problem
from ..model._ranges import checked_number
from ..sampling._scenario import Scenario
from .design._axes import MethodLike, Vary, read_cells
from .design._cells import Cells
from .design._checks import Parameters, SourceLike, check_cells
from .design._code import Code
from .design._design import VARIED, Design
from .files._disk import FileName
from .files._read import load
from .results._dataset import design_of, require_stream


class Options(NamedTuple):
    """None stands for the default, or for the setting of an earlier sweep."""

    runs: int | None = None
    seed: int | None = None
    start: str | None = None
    method: MethodLike | None = None
    summary: bool | None = None
    part: tuple[int, int] | None = None
    skip_impossible: bool = False
    arguments: Parameters | None = None  # of a built-in rule, from the command line


def read_request(
    source: SourceLike | Parameters | xr.Dataset | FileName,
    vary: Vary | None,
    names: Sequence[str] | None,
    options: Options,
    client: "ClientLike | None",
) -> tuple[Design, Code]:
    """Check everything that can be checked before the work."""
    earlier, data, name = None, None, ""
    if isinstance(source, xr.Dataset | str | os.PathLike):
        data, name = load(source)
        earlier = _earlier_design(data, name)
        source = dict(earlier.fixed)
    if earlier is not None and vary is None:
        cells, methods, options = earlier.cells, {}, options._replace(skip_impossible=True)
    else:
        cells, methods = read_cells({} if vary is None else vary, names)
    for axis, option in (("method", options.method), ("start", options.start)):
        if axis in cells.values and option is not None:
            raise InputError(f"{axis} is an axis, so it cannot also have one value. Give either.")
    if earlier is not None:
        options = _filled_in(options, earlier)
        if not methods and options.method is None:
            methods = _earlier_methods(earlier, cells, name)
    if not methods:
        method = as_method("climb" if options.method is None else options.method)
        methods = {method.name: method}
    methods = _with_arguments(methods, options.arguments or {})

    fixed = check_cells(source, methods.values(), cells, options.skip_impossible)
    code = Code(None if isinstance(source, Scenario | dict) else source, methods)
    start = one_of("start", "uniform" if options.start is None else options.start, STARTS)
    design = Design(
        cells=cells,
        source="scenario" if fixed else "problem" if isinstance(source, Problem) else "function",
        source_fingerprint="",
        fixed=fixed,
        methods={},
        start=VARIED if "start" in cells.values else start,
        runs=whole_number("runs", 100 if options.runs is None else options.runs, 1, MAX_RUNS),
        seed=seed_number(0 if options.seed is None else options.seed),
        summary=bool(options.summary),
        float64=float64_is_on() if earlier is None else earlier.float64,
        part=_part(options.part),
        stream=stream_of(client),
    )
    if data is not None:
        require_stream(design.stream, data, name)
    with precision(design.float64):
        return code.described(design), code


def _earlier_design(data: xr.Dataset, name: str) -> Design:
    design = design_of(data, name)
    if design.source != "scenario":
        raise InputError(
            f"{name} was made with your own {design.source}, which a sweep does not hold. "
            "Pass that to sweep again, with the axes and the settings."
        )
    return design


def _filled_in(options: Options, earlier: Design) -> Options:
    stored = {
        "runs": earlier.runs,
        "seed": earlier.seed,
        "start": None if earlier.start == VARIED else earlier.start,
        "summary": earlier.summary,
        "part": earlier.part,
    }
    return options._replace(**{n: v for n, v in stored.items() if getattr(options, n) is None})


def _earlier_methods(earlier: Design, cells: Cells, name: str) -> dict[str, Method]:
    if earlier.method == VARIED and "method" not in cells.values:
        return {}
    methods = {}
    for label in dict.fromkeys(np.ravel(cells.values.get("method", earlier.method)).tolist()):
        record = earlier.methods[label]
        if record.fingerprint or record.name not in METHODS:
            raise InputError(
                f"{name} was made with your own method {label!r}, and a sweep holds no code. "
                "Pass that method to sweep again."
            )
        methods[label] = _given(METHODS[record.name], record.arguments)
    return methods


def _with_arguments(methods: dict[str, Method], arguments: Parameters) -> dict[str, Method]:
    for name, value in arguments.items():
        if not any(name in method.defaults for method in methods.values()):
            raise InputError(
                f"{name} is an argument of the method departments; choose that method."
            )
        checked_number(name, value, RULE_RANGES[name])
    return {label: _given(method, arguments) for label, method in methods.items()}


def _given(method: Method, arguments: Parameters) -> Method:
    defaults = {name: arguments.get(name, value) for name, value in method.defaults.items()}
    return dataclasses.replace(method, defaults=defaults)


def _part(part: tuple[int, int] | None) -> tuple[int, int] | None:
    if part is None:
        return None
    if np.shape(part) != (2,):
        raise InputError(f"part must be which part and of how many, as in (3, 16); got {part!r}.")
    parts = whole_number("The number of parts", part[1], 1, 1_000_000)
    which = whole_number("The part", part[0], 0)
    if which >= parts:
        raise InputError(f"Parts count from 0, so the last of {parts} is {parts - 1}; got {which}.")
    return which, parts
