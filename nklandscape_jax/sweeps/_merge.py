"""Joining the parts of a sweep."""

import dataclasses
import functools
import os
from collections.abc import Iterable

import numpy as np
import xarray as xr

from .._errors import InputError
from . import _disk
from ._dataset import design_of, is_format_1, results_of, to_dataset, upgraded, with_meant_values
from ._design import Design
from ._disk import FileName
from ._files import read, writing
from ._precision import say_if_capped, unfinished
from ._results import Results
from ._summary import empty_results
from ._sweep import findable, say_if_failed, say_if_mixed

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
    """Do the work of `merge`, holding one part in memory at a time."""
    is_one = isinstance(parts, xr.Dataset | str | os.PathLike) or not isinstance(parts, Iterable)
    sweeps = [] if is_one else list(parts)
    if not sweeps:
        raise InputError('Give a list of the parts, as in ["part0.nc", "part1.nc"].')
    if out is not None:
        _disk.require_sweep_name(_disk.as_path(out))
    names = [f"Dataset {i}" if isinstance(s, xr.Dataset) else str(s) for i, s in enumerate(sweeps)]
    designs = [_read_design(sweep, name) for sweep, name in zip(sweeps, names, strict=True)]
    whole = _whole(designs, names)

    results = empty_results(whole)
    incomplete = []
    for sweep, name, design in zip(sweeps, names, designs, strict=True):
        found = _read_results(sweep, name)
        say_if_mixed(results.draws, found.draws)
        lacks_runs = design.part is not None and unfinished(found).any()
        found.design = dataclasses.replace(design, cells=design.cells.spelled_as(whole.cells))
        if design.part is None:
            results.take_from(found)
        elif lacks_runs:
            incomplete.append(name)
        else:
            results.add_part(found)
    if incomplete:
        raise InputError(
            f"These parts are not finished: {', '.join(incomplete)}. Run their commands again, "
            "which go on from where they stopped."
        )
    if out is not None:
        with writing(out, whole) as file:
            say_if_mixed(file.results.draws, results.draws)
            file.take_from(results)
    say_if_failed(results)
    say_if_capped(results)
    return results


def _read_design(sweep: Sweep, name: str) -> Design:
    if not isinstance(sweep, xr.Dataset):
        with _disk.opened(_disk.as_path(sweep)) as data:
            return _read_design(data, name)
    design = design_of(upgraded(sweep, name), name)
    return with_meant_values(design) if is_format_1(sweep) else design


def _read_results(sweep: Sweep, name: str) -> Results:
    if isinstance(sweep, xr.Dataset):
        return results_of(upgraded(sweep, name), name)
    return read(_disk.as_path(sweep)).results


def _whole(designs: list[Design], names: list[str]) -> Design:
    """Find the design that all belong to, or refuse them with what differs."""
    wholes = [dataclasses.replace(design, part=None) for design in designs]
    first = designs[0]
    for design, name in zip(designs, names, strict=True):
        _require_same_sweep(first, design, f"{names[0]} (there) and {name} (here)")
        # Each method is compared with the earliest sweep that has it.
        first = dataclasses.replace(first, methods=design.methods | first.methods)
    if first.part is None:
        return functools.reduce(Design.including, wholes, wholes[0])
    numbers = [design.part[0] for design in designs if design.part]
    _require_each_part_once(numbers, first.part[1], names)
    return wholes[0]


def _require_same_sweep(there: Design, here: Design, both: str) -> None:
    """Refuse two designs that cannot be joined. An error calls them `both`."""
    counts = [design.part[1] if design.part else None for design in (there, here)]
    there = dataclasses.replace(there, part=None)
    here = dataclasses.replace(here, part=None)
    differences = there.differences(here)
    if differences and not there.with_fingerprints_of(here).differences(here):
        raise InputError(
            f"{both} were made under different versions of nklandscape-jax or JAX, and merge "
            "has no code with which to check that your function is the same in both. Under one "
            "version, run each one's command again, and then merge them. A finished part "
            "repeats only a few runs for that check; a whole sweep must also gain a run."
        )
    if counts[0] != counts[1]:
        kinds = [f"one of {count} parts" if count else "whole" for count in counts]
        differences.append(f"it is {kinds[0]} there and {kinds[1]} here")
    if here.stream != there.stream:
        differences.append("their versions of JAX have other random streams")
    if here.runs != there.runs:
        differences.append(f"runs is {there.runs} there and {here.runs} here")
    if here.half_widths != there.half_widths:
        stated = [design.describe_precision() for design in (there, here)]
        differences.append(f"the precision is {stated[0]} there and {stated[1]} here")
    if counts[1] and not differences and not there.has_same_runs_as(here):
        differences.append("the values that are varied differ")
    if differences:
        raise InputError(
            f"{both} are not of one sweep: {'; '.join(differences)}. "
            "Make all parts with the same command."
        )


def _require_each_part_once(given: list[int], parts: int, names: list[str]) -> None:
    """Refuse a list of the parts' numbers in which one repeats or is missing."""
    times = np.bincount(given, minlength=parts)
    if times.max() > 1:
        twice = [name for name, k in zip(names, given, strict=True) if k == times.argmax()]
        raise InputError(f"{' and '.join(twice)} are both part {times.argmax()}. Give it once.")
    if missing := np.flatnonzero(times == 0).tolist():
        listed = ", ".join(map(str, missing[:100]))
        if len(missing) > 100:
            listed += ", ..."
        raise InputError(
            f"Of the {parts} parts, counted from 0, these are missing: {listed}. "
            f"Make each, as with --part {missing[0]}/{parts}, and give all the files."
        )
