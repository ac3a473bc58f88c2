"""Joining the parts of a sweep."""

import dataclasses
import functools
import os
from collections.abc import Iterable

import numpy as np
import xarray as xr

from .._errors import InputError
from ._sweep import findable, say_if_mixed
from .design._checks import possible_cells
from .design._design import Design
from .files import _disk, _format_1, _read, _writer
from .files._disk import FileName
from .results._dataset import design_of, results_of, to_dataset
from .results._results import Results
from .results._summary import empty_results

Sweep = xr.Dataset | FileName


def merge(parts: Iterable[Sweep], out: FileName | None = None) -> xr.Dataset:
    """Join the parts of a sweep into the whole, which can then grow like any other.

    Args:
        parts: Files or Datasets, in any order, from `sweep(..., part=(K, N))`. All N must be
            there, finished, and of the same settings. Whole sweeps that differ only in the
            values of their axes can be joined too.
        out: A NetCDF file to write. The parts are left as they are.

    Returns:
        What `sweep` would have returned without `part`.

    >>> axes = {"budget": [100, 300]}
    >>> parts = [nk.sweep(nk.Scenario(), axes, runs=20, part=(k, 2)) for k in range(2)]
    >>> nk.merge(parts).performance.count("run").values.tolist()
    [20, 20]
    """
    return findable(to_dataset(merged(parts, out)))


def merged(parts: Iterable[Sweep], out: FileName | None) -> Results:
    is_one = isinstance(parts, xr.Dataset | str | os.PathLike) or not isinstance(parts, Iterable)
    sweeps = [] if is_one else list(parts)
    if not sweeps:
        raise InputError('Give a list of the parts, as in ["part0.nc", "part1.nc"].')
    if out is not None:
        _disk.require_sweep_name(_disk.as_path(out))
    names = [f"Dataset {i}" if isinstance(s, xr.Dataset) else str(s) for i, s in enumerate(sweeps)]
    designs = [_design(sweep, name) for sweep, name in zip(sweeps, names, strict=True)]
    whole = _whole(designs, names)

    results, unfinished = empty_results(whole), []
    for sweep, name, design in zip(sweeps, names, designs, strict=True):
        if isinstance(sweep, xr.Dataset):
            found = results_of(_format_1.upgraded(sweep, name), name)
        else:
            found = _read.read(_disk.as_path(sweep)).results
        say_if_mixed(results.draws, found.draws)
        possible = possible_cells(design.cells, design.fixed)
        if design.part is not None and (found.next_run < design.run_range[1])[possible].any():
            unfinished.append(name)
        found.design = dataclasses.replace(design, cells=design.cells.spelled_as(whole.cells))
        (results.take_from if design.part is None else results.add_part)(found)
    if unfinished:
        raise InputError(
            f"These parts are not finished: {', '.join(unfinished)}. Run their commands again, "
            "which go on from where they stopped."
        )
    if out is not None:
        with _writer.writing(out, whole) as file:
            say_if_mixed(file.results.draws, results.draws)
            file.take_from(results)
    return results


def _design(sweep: Sweep, name: str) -> Design:
    if not isinstance(sweep, xr.Dataset):
        with _disk.opened(_disk.as_path(sweep)) as data:
            return _design(data, name)
    data = _format_1.upgraded(sweep, name)
    design = design_of(data, name)
    return design if data is sweep else _format_1.with_meant_values(design)


def _whole(designs: list[Design], names: list[str]) -> Design:
    """The design that all belong to."""
    counts = [None if design.part is None else design.part[1] for design in designs]
    wholes = [dataclasses.replace(design, part=None) for design in designs]
    first, methods = wholes[0], {}
    for whole, count, name in zip(wholes, counts, names, strict=True):
        differences = dataclasses.replace(first, methods=methods or first.methods).differences(
            whole
        )
        methods = whole.methods | methods
        if count != counts[0]:
            there, here = (f"one of {n} parts" if n else "whole" for n in (counts[0], count))
            differences.append(f"it is {there} there and {here} here")
        if whole.stream != first.stream:
            differences.append("their versions of JAX have other random streams")
        if whole.runs != first.runs:
            differences.append(f"runs is {first.runs} there and {whole.runs} here")
        if count and not differences and not first.has_same_runs_as(whole):
            differences.append("the values that are varied differ")
        if differences:
            raise InputError(
                f"{names[0]} (there) and {name} (here) are not of one sweep: "
                f"{'; '.join(differences)}. Make all parts with the same command."
            )
    if counts[0] is None:
        return functools.reduce(Design.including, wholes, first)

    given = np.array([design.part[0] for design in designs if design.part])
    times = np.bincount(given, minlength=counts[0])
    if times.max() > 1:
        twice = [name for name, k in zip(names, given, strict=True) if k == times.argmax()]
        raise InputError(f"{' and '.join(twice)} are both part {times.argmax()}. Give it once.")
    if missing := np.flatnonzero(times == 0).tolist():
        listed = ", ".join(map(str, missing[:100])) + (", ..." if len(missing) > 100 else "")
        raise InputError(
            f"Of the {counts[0]} parts, counted from 0, these are missing: {listed}. "
            f"Make each, as with --part {missing[0]}/{counts[0]}, and give all the files."
        )
    return first
