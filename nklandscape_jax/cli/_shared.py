"""Options and set-up that several commands use."""

import json
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TypeVar

import click
import cloup

from .._errors import InputError
from ..sampling._parameters import PARAMETERS, shown_default

T = TypeVar("T")
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class _Number(click.ParamType):
    name = "number"

    def convert(
        self, value: str | float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return float(Fraction(value)) if "/" in str(value) else float(value)
        except (ValueError, ZeroDivisionError, OverflowError):
            self.fail(f"{value!r} is not a number such as 2, 0.25 or 1/3.", param, ctx)


NUMBER = _Number()


def combined(*decorators: Decorator) -> Decorator:
    """Combine several options into one decorator, which lists them in this order."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def scenario_option(name: str) -> Decorator:
    """Make the flag of a scenario's parameter. It is None unless given, so `Scenario` decides."""
    parameter = PARAMETERS[name]
    text = parameter.meaning
    if parameter.rival:
        text += f" Or give {_flag(parameter.rival)}."
    if default := shown_default(name):
        text += f"  [default: {default}]"
    return cloup.option(_flag(name), type=int if parameter.is_size else NUMBER, help=text)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


scenario_options = cloup.option_group("The random problems", *map(scenario_option, PARAMETERS))
seed_option = cloup.option("--seed", type=int, default=0, help="From 0 to 4294967295.")
json_option = cloup.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
scheduler_option = cloup.option(
    "--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler."
)
_METHODS = ("climb", "pareto", "optimize", "any_gain", "exchange", "departments", "peaks")
search_options = cloup.option_group(
    "The search",
    cloup.option(
        "--start",
        type=click.Choice(["uniform", "zero"]),
        default="uniform",
        help="Where each climb begins.",
    ),
    cloup.option(
        "--method",
        type=click.Choice(_METHODS),
        default="climb",
        help="The paper's climb; the climb that harms no target; the optimiser; another rule: "
        "any move that gains, exchanges between policies too, or departments that take turns; or "
        "a count of the peaks that many climbs reach.",
    ),
    cloup.option("--departments", type=int, help="For that method, how many.  [default: 5]"),
    cloup.option(
        "--regard",
        type=NUMBER,
        help="And how much each weighs the others' targets, from 0 to 1.  [default: 0]",
    ),
    cloup.option(
        "--starts", type=int, help="For peaks, the climbs on each problem.  [default: 256]"
    ),
)
_METHOD_ARGUMENTS = ("departments", "regard", "starts")


def stated(options: Mapping[str, T | None]) -> dict[str, T]:
    """Keep the options that the user gave."""
    return {name: value for name, value in options.items() if value is not None}


def split_parameters(flags: Mapping[str, object]) -> tuple[dict[str, float], dict[str, float]]:
    """Split the parameters that were given into the scenario's and the method's."""
    given = stated(flags)
    arguments = {name: given.pop(name) for name in _METHOD_ARGUMENTS if name in given}
    return given, arguments  # pyright: ignore


def named(flag: str, items: tuple[str, ...]) -> dict[str, str]:
    """Read a repeated NAME=VALUE option on a scenario's parameters into a mapping."""
    found = {}
    for item in items:
        name, equals, text = item.partition("=")
        name = name.strip().replace("-", "_")
        if not equals:
            raise InputError(f"{flag} {item}: write a parameter's name, then =, then its values.")
        if name in found:
            raise InputError(f"{flag} names {name} twice; give all its values at once.")
        found[name] = text
    return found


def draw_off_screen(picture: Path) -> None:
    """Prepare to draw a picture without a window, and refuse a bad name before the work."""
    import matplotlib

    matplotlib.use("agg")
    from ..plots._style import check_picture_path

    check_picture_path(picture)


def note(text: str) -> None:
    """Print a remark to the standard error, so that it stays out of piped results."""
    click.echo(text, err=True)


def print_json(result: Mapping[str, object]) -> None:
    click.echo(json.dumps(result, indent=2, allow_nan=False))
