"""`nklandscape sensitivity`."""

import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING

import click
import cloup

from ..._errors import InputError
from .. import _shared
from ._options import Flag, in_plain_lines, parse_axis

if TYPE_CHECKING:
    import xarray as xr


@cloup.command()
@cloup.option_group(
    "The question",
    cloup.option(
        "--range",
        "ranges",
        multiple=True,
        metavar="NAME=LOW:HIGH",
        help="A parameter to vary; add :log for a log scale. Or a list of choices, as in "
        "method=climb,exchange. Repeatable. By default nine are varied, less those given a value.",
    ),
    cloup.option("--samples", type=int, default=256, help="A power of two; more is more exact."),
    cloup.option("--runs", type=int, default=20, help="Runs for each set of parameters."),
    cloup.option("--output", default="performance", metavar="NAME", help="What to explain."),
    cloup.option("--second-order", is_flag=True, help="Also rank pairs, at up to twice the cost."),
    _shared.seed_option,
)
@cloup.option_group(
    "The answer",
    cloup.option("--plot", "picture", type=Path, help="Draw the indices: .png, .pdf or .svg."),
    cloup.option("--out", type=Path, help="A NetCDF file that keeps the runs, to go on from."),
    _shared.json_option,
)
@cloup.option_group("Many machines", _shared.scheduler_option)
@_shared.search_options
@_shared.scenario_options
def sensitivity(
    ranges: tuple[str, ...],
    samples: int,
    output: str,
    second_order: bool,
    picture: Path | None,
    out: Path | None,
    scheduler: str | None,
    as_json: bool,
    **flags: Flag,
) -> None:
    """Rank the parameters by how much they drive performance."""
    ends = {name: _range(name, text) for name, text in _shared.named("--range", ranges).items()}
    if Path(output).suffix:
        raise InputError(f"--output names a result, such as steps. For a file, use --out {output}.")
    if picture is not None:
        picture = picture.expanduser()
        _shared.draw_off_screen(picture)
    from ...sweeps._ranges import default_ranges
    from ...sweeps._request import Options
    from ...sweeps._sensitivity import Analysis, rank

    settings = {name: flags.pop(name) for name in ("runs", "seed", "start", "method")}
    fixed, arguments = _shared.split_parameters(flags)
    options = Options(**settings, arguments=arguments)  # pyright: ignore
    analysis = Analysis(samples, output, second_order)
    with in_plain_lines():
        ends = ends or default_ranges(fixed)
        indices = rank(fixed, ends, analysis, options, out, scheduler, progress=True)
    if as_json:
        _print_json(indices)
    else:
        _print_table(indices)
    if picture is not None:
        from ... import plots
        from ...plots._style import save

        save(plots.sensitivity(indices).get_figure(root=True), picture)  # pyright: ignore


def _range(name: str, text: str) -> tuple[float, float] | tuple[float, float, str] | list | set:
    """Read LOW:HIGH, LOW:HIGH:log, or choices with commas between them."""
    from ...sweeps._values import OF_WORDS

    if name in OF_WORDS:
        return parse_axis(text, name)
    if "," in text:
        return set(parse_axis(text, name))  # a list of two would be two ends
    words = text.split(":")
    is_log = words[2:] == ["log"]
    if len(words) != 2 and not is_log:
        raise InputError(
            f"{text!r} is not a range LOW:HIGH or LOW:HIGH:log, as in budget=50:400, nor a list "
            "of choices, as in levels=2,3,5."
        )
    low, high = (_shared.NUMBER.convert(word, None, None) for word in words[:2])
    return (low, high, "log") if is_log else (low, high)


def _pairs(indices: "xr.Dataset") -> list[tuple[tuple[str, str], float, float]]:
    """List each pair of parameters with its index and its interval, the largest first."""
    if "second_order" not in indices or indices.attrs["constant"]:
        return []
    found = []
    for pair in itertools.combinations(indices["parameter"].values.tolist(), 2):
        cell = indices.sel(parameter=pair[0], other=pair[1])
        found.append((pair, float(cell["second_order"]), float(cell["second_order_conf"])))
    return sorted(found, key=lambda row: -row[1])


def _print_json(indices: "xr.Dataset") -> None:
    table = indices.drop_dims("other", errors="ignore").to_dataframe()
    table = table.where(table != "").replace([math.inf, -math.inf], math.nan)
    result = {
        "output": indices.attrs["output"],
        "constant": bool(indices.attrs["constant"]),
        "mean": indices.attrs["mean"],
        "parameters": {name: row.dropna().to_dict() for name, row in table.iterrows()},
        "advice": indices.attrs["advice"],
    }
    if "second_order" in indices:
        keys = ("parameters", "second_order", "second_order_conf")
        result["pairs"] = [dict(zip(keys, row, strict=True)) for row in _pairs(indices)]
    _shared.print_json(result)


def _print_table(indices: "xr.Dataset") -> None:
    from ...sweeps._sensitivity import described_range

    table = indices.drop_dims("other", errors="ignore").to_dataframe()
    if indices.attrs["constant"]:
        click.echo(
            f"{indices.attrs['output'].capitalize()} is constant over these ranges, at "
            f"{indices.attrs['mean']:.6f}: none of {', '.join(table.index)} drives it. "
            f"{indices.attrs['advice']}"
        )
        return
    click.echo(f"{'parameter':18}{'range':22}{'total':19}first order  (95% intervals)")
    for name, row in table.iterrows():
        both = (f"{row[n]:.3f} +/- {row[n + '_conf']:.3f}" for n in ("total", "first_order"))
        span = described_range(indices, str(name))
        click.echo(f"{name:18}{span:21} {'    '.join(both)}")
    if pairs := _pairs(indices):
        click.echo(f"\n{'pair':40}second order")
        for pair, index, error in pairs:
            click.echo(f"{' and '.join(pair):40}{index:.3f} +/- {error:.3f}")
    if indices.attrs["runs"] > 1:  # or else it has been given as a warning
        _shared.note(indices.attrs["advice"])
