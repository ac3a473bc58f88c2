"""`nklandscape sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click
import cloup

from ..._errors import InputError
from .. import _shared
from ._options import Flag, in_plain_lines, parse_axis

if TYPE_CHECKING:
    from ...sweeps._results import Results

_LISTED = 10


@cloup.command()
@cloup.option_group(
    "The sweep",
    cloup.option(
        "--vary",
        multiple=True,
        metavar="NAME=VALUES",
        help="An axis: budget=100,150,300, or n_policies=10:100:10 (the end included), or "
        "eta=0.01:100:9:log (nine values), or method=climb,exchange. Repeatable.",
    ),
    cloup.option("--out", required=True, type=Path, help="The NetCDF file to write or go on with."),
    cloup.option(
        "--runs", type=int, help="Runs a cell, or the most.  [default: 100, or 10000 at most]"
    ),
    cloup.option(
        "--precision",
        multiple=True,
        metavar="[OUTPUT=]NUMBER",
        help="Run each cell until the 95% interval of its mean performance is within +/- this "
        "much, or that of another output, as in steps=0.5. Repeatable. With --like, none drops it.",
    ),
    _shared.seed_option,
    cloup.option("--skip-impossible", is_flag=True, help="Leave cells with mu_k above M as NaN."),
    cloup.option("--like", type=Path, help="Take the settings from an earlier sweep's file."),
)
@cloup.option_group(
    "Large sweeps",
    cloup.option("--summary", is_flag=True, help="Keep each cell's summary, and not its runs."),
    cloup.option("--part", metavar="K/N", help="Compute only part K of N, from 0, for merge."),
    _shared.scheduler_option,
)
@_shared.search_options
@_shared.scenario_options
@click.pass_context
def sweep(
    context: click.Context,
    vary: tuple[str, ...],
    out: Path,
    precision: tuple[str, ...],
    skip_impossible: bool,
    like: Path | None,
    part: str | None,
    scheduler: str | None,
    **flags: Flag,
) -> None:
    """Run an ensemble for each cell of a grid. If it is stopped, the same command goes on."""
    axes = {name: parse_axis(text, name) for name, text in _shared.named("--vary", vary).items()}
    if not axes and like is None:
        raise InputError("Nothing is varied. Give an axis, as in --vary budget=100,150,300.")
    which = None if part is None else _part(part)

    # Only flags that were typed count, so that the file of --like can supply the others.
    default = click.core.ParameterSource.DEFAULT
    flags = {n: v for n, v in flags.items() if context.get_parameter_source(n) != default}
    options = {n: flags.pop(n, None) for n in ("runs", "seed", "start", "method", "summary")}
    options["precision"] = _half_widths(precision)  # pyright: ignore
    fixed, arguments = _shared.split_parameters(flags)
    if both := [name for name in axes if name in fixed | arguments]:
        _shared.note(f"--vary replaces the fixed value of {', '.join(both)}.")
    if like is not None and fixed:
        raise InputError(f"--like takes the scenario from the file; leave out {', '.join(fixed)}.")

    from ...sweeps._request import Options, read_request
    from ...sweeps._sweep import carry_out

    asked = Options(**options, part=which, skip_impossible=skip_impossible, arguments=arguments)  # pyright: ignore
    design, code = read_request(like or fixed, axes or None, None, asked, scheduler)
    if "n_policies" in design.cells.values:
        _shared.note(f"As N varies: {design.budget_rule()}.")
    with in_plain_lines():
        results = carry_out(design, code, out, scheduler, progress=True)
    report(results, out)


def _half_widths(items: tuple[str, ...]) -> dict[str, float] | None:
    """Read each --precision; None if there is none, so that the file of --like can supply it."""
    if not items:
        return None
    if items == ("none",):
        return {}
    named = tuple(item if "=" in item else f"performance={item}" for item in items)
    texts = _shared.named("--precision", named)
    return {name: _shared.NUMBER.convert(text, None, None) for name, text in texts.items()}


def _part(text: str) -> tuple[int, int]:
    try:
        which, parts = map(int, text.split("/"))
    except ValueError:
        raise InputError(f"--part {text!r} must be K/N, as in 3/16, with K from 0.") from None
    return which, parts


def report(results: "Results", out: Path) -> None:
    """Say what a sweep's file now holds, and note any cells that are empty."""
    from ...sweeps._precision import lack_at_the_cap
    from ...sweeps._summary import FINE_BINS, Summary

    design = results.design
    cells = design.cells
    first, last = design.run_range
    (empty,) = ((results.done == 0) & (first < last)).nonzero()
    if empty.size:
        listed = "; ".join(cells.describe(cell) for cell in empty[:_LISTED])
        if empty.size > _LISTED:
            listed += "; ..."
        _shared.note(f"Left as NaN: {empty.size} cell(s), at {listed}")
    if isinstance(results, Summary) and design.has_histogram and results.bins < FINE_BINS:
        _shared.note(f"With so many cells, the quantiles are right to {1 / results.bins:g}.")
    shape = " x ".join(f"{n} {dim}" for n, dim in zip(cells.shape, cells.dims, strict=True))
    part = "" if design.part is None else "part {}/{} of ".format(*design.part)
    runs = f"{design.runs:,} runs a cell"
    if design.half_widths and results.done.any():
        done = results.done[results.done > 0]
        capped = (lack_at_the_cap(results) > 0).sum()
        span = " to ".join(f"{count:,}" for count in sorted({done.min(), done.max()}))
        runs = (
            f"{span} runs a cell ({done.sum():,} in all) for "
            f"{design.describe_precision().replace('±', '+/- ')}; {capped:,} cell(s) reached the "
            f"cap of {design.runs:,}"
        )
    click.echo(f"{out}: {part}{shape}, {runs}")
