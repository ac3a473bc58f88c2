"""`nklandscape sensitivity`."""

from pathlib import Path
from typing import Any

import click
import cloup

from ..._errors import InputError
from .. import _shared


@cloup.command()
@cloup.option(
    "--range",
    "ranges",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="A parameter to vary. Repeatable. By default nine are, less those given a value.",
)
@cloup.option(
    "--samples", type=int, default=256, help="A power of two; more narrows the intervals."
)
@cloup.option("--runs", type=int, default=20, help="Runs for each set of parameters.")
@_shared.seed_option
@cloup.option("--plot", "picture", type=Path, help="Also draw the indices: .png, .pdf or .svg.")
@_shared.scheduler_option
@_shared.search_options
@_shared.scenario_options
@_shared.json_option
def sensitivity(
    ranges: tuple[str, ...],
    samples: int,
    picture: Path | None,
    scheduler: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Rank the parameters by how much they drive performance."""
    ends = {name: _ends(text) for name, text in _shared.named("--range", ranges).items()}
    if picture is not None:
        _shared.draw_off_screen(picture)
    _shared.cache_compiled_programs()
    from ...sweeps._sensitivity import default_ranges, rank

    options = {name: flags.pop(name) for name in ("runs", "seed", "start", "method")}
    fixed = _shared.stated(flags)
    indices = rank(fixed, ends or default_ranges(fixed), samples, options, scheduler, True)
    table, constant = indices.to_dataframe(), bool(indices.attrs["constant"])
    if as_json:
        rows = table.dropna(axis=1).to_dict("index")
        _shared.print_json(
            {"constant": constant, "mean": indices.attrs["mean"], "parameters": rows}
        )
    elif constant:
        click.echo(
            f"Performance is constant over these ranges, at {indices.attrs['mean']:.6f}: "
            f"none of {', '.join(table.index)} drives it."
        )
    else:
        click.echo(f"{'parameter':18}{'range':16}{'total':19}first order  (95% intervals)")
        for name, row in table.iterrows():
            both = (f"{row[n]:.3f} +/- {row[n + '_conf']:.3f}" for n in ("total", "first_order"))
            span = f"{row['low']:g} to {row['high']:g}"
            click.echo(f"{name:18}{span:16}{'    '.join(both)}")
    if picture is not None:
        from ... import plots
        from ...plots._style import save

        save(plots.sensitivity(indices).get_figure(root=True), picture)  # pyright: ignore


def _ends(text: str) -> tuple[float, ...]:
    if text.count(":") != 1:
        raise InputError(f"{text!r} is not a range LOW:HIGH, as in budget=50:400.")
    return tuple(_shared.NUMBER.convert(end, None, None) for end in text.split(":"))
