"""`nklandscape sweep` and `nklandscape plot`."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import click
import cloup

from ..._errors import InputError
from .. import _shared

_MAX_VALUES = 100_000


def parse_axis(text: str) -> list[int] | list[float]:
    """A list such as 1,2,5, a range such as 10:100:10, which includes its end, or both."""
    values = []
    for part in text.split(","):
        try:
            ends = [Fraction(end) for end in part.split(":")]  # exact, so 0.1:0.3:0.1 ends on 0.3
            float(max(ends, key=abs))
        except (ValueError, ZeroDivisionError, OverflowError):
            ends = []
        if len(ends) == 1:
            ends += [ends[0], Fraction(1)]
        if len(ends) != 3 or not ends[2] or (ends[1] - ends[0]) / ends[2] < 0:
            raise InputError(
                f"{part!r} is neither a number nor a range FIRST:LAST:STEP, as in 10:100:10."
            )
        first, last, step = ends
        count = (last - first) // step + 1
        if count > _MAX_VALUES:
            raise InputError(f"{part} has {count:,} values, and the limit is {_MAX_VALUES:,}.")
        values += [first + i * step for i in range(count)]
    whole = all(value.denominator == 1 for value in values)
    return [int(v) for v in values] if whole else [float(v) for v in values]


@cloup.command()
@cloup.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="An axis, as budget=100,150,300 or n_policies=10:100:10 (the end included). Repeatable.",
)
@cloup.option("--out", required=True, type=Path, help="The NetCDF file to write, or to go on with.")
@cloup.option("--runs", type=int, default=100, help="Runs a cell.")
@_shared.seed_option
@cloup.option("--summary", is_flag=True, help="Keep each cell's summary, and not its runs.")
@cloup.option("--skip-impossible", is_flag=True, help="Leave cells with mu_k above M as NaN.")
@cloup.option("--like", type=Path, help="Take the settings from an earlier sweep's file.")
@_shared.scheduler_option
@_shared.search_options
@_shared.scenario_options
@click.pass_context
def sweep(
    context: click.Context,
    vary: tuple[str, ...],
    out: Path,
    skip_impossible: bool,
    like: Path | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Run an ensemble for each cell of a grid. If it is stopped, the same command goes on."""
    axes = {name: parse_axis(text) for name, text in _shared.named("--vary", vary).items()}
    if not axes and like is None:
        raise InputError("Nothing is varied. Give an axis, as in --vary budget=100,150,300.")
    options = {name: flags.pop(name) for name in ("runs", "seed", "start", "method", "summary")}
    fixed = _shared.stated(flags)
    if both := [name for name in axes if name in fixed]:
        _shared.note(f"--vary replaces the fixed value of {', '.join(both)}.")
    if like is not None:
        if fixed:
            raise InputError(
                f"--like takes the scenario from the file; leave out {', '.join(fixed)}."
            )
        default = click.core.ParameterSource.DEFAULT
        options = {n: v for n, v in options.items() if context.get_parameter_source(n) != default}

    _shared.cache_compiled_programs()
    from ...sweeps._dataset import budget_rule
    from ...sweeps._sweep import carry_out, plan

    design, repeated = plan(like or fixed, axes or None, None, options)
    if "n_policies" in design.values:
        _shared.note(f"As N varies: {budget_rule(design)}.")
    data = carry_out(design, skip_impossible or repeated, out, scheduler, True)
    done = data.runs_done if design.summary else data.performance.count("run")
    if empty := done.where(done == 0).to_series().dropna().index.tolist():
        cells = "; ".join(str(cell).strip("()") for cell in empty[:10])
        more = "; ..." if len(empty) > 10 else ""
        _shared.note(
            f"Left as NaN: {len(empty)} cell(s), at {', '.join(design.dims)} = {cells}{more}"
        )
    shape = " x ".join(f"{n} {dim}" for n, dim in zip(design.shape, design.dims, strict=True))
    click.echo(f"{out}: {shape}, {design.runs:,} runs a cell")


@cloup.command()
@cloup.argument("file", type=Path)
@cloup.option("--out", required=True, type=Path, help="The picture: .png, .pdf or .svg.")
def plot(file: Path, out: Path) -> None:
    """Draw a sweep, finished or not, as a curve or heatmaps."""
    _shared.draw_off_screen(out)
    from ... import plots
    from ...plots._style import save

    if out.exists() and out.samefile(file):
        raise InputError(f"{out} is the sweep itself; write the picture to another file.")
    save(plots.sweep(file), out)
    click.echo(str(out))
