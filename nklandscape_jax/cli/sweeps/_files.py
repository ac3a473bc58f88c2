"""`nklandscape plot`, `export` and `merge`, which work on sweeps' files."""

from pathlib import Path
from typing import Any

import click
import cloup

from ..._errors import InputError
from .. import _shared
from ._options import in_plain_lines, parse_axis
from ._sweep import report


@cloup.command()
@cloup.argument("file", type=Path)
@cloup.option("--out", required=True, type=Path, help="The picture: .png, .pdf or .svg.")
@cloup.option_group(
    "What is drawn",
    cloup.option("--variable", metavar="NAME", help="One that is stored.  [default: performance]"),
    cloup.option(
        "--statistic",
        metavar="NAME",
        help="median, mean, std, sem, min, max, count, or a percentile such as q25.  "
        "[default: median; mean with --minus, a precision, or no median]",
    ),
    cloup.option(
        "--minus",
        multiple=True,
        metavar="AXIS=VALUE",
        help="Subtract the runs at this value from those at the others, as in method=climb.",
    ),
    cloup.option(
        "--difference/--no-difference",
        default=None,
        help="Centre the colours on 0, and mark cells that cannot be told from 0.  "
        "[default: with --minus, or values of both signs]",
    ),
)
@cloup.option_group(
    "How it looks",
    cloup.option("--cmap", metavar="NAME", help="A colour map of Matplotlib's, such as RdBu."),
    cloup.option("--vmin", type=_shared.NUMBER, help="The value of the lowest colour."),
    cloup.option("--vmax", type=_shared.NUMBER, help="That of the highest."),
    cloup.option(
        "--contours",
        metavar="VALUES",
        help="Where to draw lines: a list such as 0.05,0.1, or a range such as 0:0.2:0.05.",
    ),
)
def plot(
    file: Path, out: Path, minus: tuple[str, ...], contours: str | None, **choices: Any
) -> None:
    """Draw a sweep, finished or not, as a curve or heatmaps."""
    if len(minus) > 1:
        raise InputError("Give --minus once: a picture subtracts one value of one axis.")
    if minus:
        choices["minus"] = _shared.named("--minus", minus)
    if contours is not None:
        choices["contours"] = parse_axis(contours)
    out = _apart_from(file, out)
    _shared.draw_off_screen(out)
    from ... import plots
    from ...plots._style import save

    save(plots.sweep(file, **choices), out)
    click.echo(str(out))


@cloup.command()
@cloup.argument("file", type=Path)
@cloup.option("--out", required=True, type=Path, help="The CSV file to write.")
@cloup.option(
    "--per",
    type=click.Choice(["cell", "run"]),
    help="A row of statistics for each cell, or a row for each run.  "
    "[default: run, or cell for a summary]",
)
def export(file: Path, out: Path, per: str | None) -> None:
    """Write a sweep, finished or not, as a CSV table."""
    if out.suffix.lower() != ".csv":
        raise InputError(f"export writes CSV, so --out must end in .csv; got {out}.")
    from ...sweeps import _disk, _files, _statistics
    from ...sweeps._dataset import design_of
    from ...tables.cells._text import never_a_formula

    out = _apart_from(file, out)
    _disk.require_folder(out)
    data, name = _files.load(file)
    design = design_of(data, name)
    if per is None:
        per = "cell" if design.summary else "run"
    rows = 0
    with _disk.replacing(out) as table:
        for piece, frame in enumerate(_statistics.table(data, design, per)):
            if "method" in design.cells.values:
                frame["method"] = frame["method"].map(never_a_formula)
            frame.rename(columns=never_a_formula).to_csv(table, index=False, header=piece == 0)
            rows += len(frame)
    click.echo(f"{out}: {rows:,} rows, one a {per}")


@cloup.command()
@cloup.argument("files", nargs=-1, required=True, type=Path)
@cloup.option("--out", required=True, type=Path, help="The NetCDF file of the whole sweep.")
def merge(files: tuple[Path, ...], out: Path) -> None:
    """Join the files that sweep --part wrote into the whole sweep."""
    from ...sweeps._merge import merged

    with in_plain_lines():
        results = merged(files, out)
    report(results, out)


def _apart_from(file: Path, out: Path) -> Path:
    """Give the path to write, unless writing it would destroy the sweep that is read."""
    out = out.expanduser()
    if out.exists() and out.samefile(file.expanduser()):
        raise InputError(f"{out} is the sweep itself; write to another file.")
    return out
