"""`nklandscape example`."""

import shlex
from importlib import resources

import click
import cloup

from ..._errors import InputError
from .. import _shared


@cloup.command()
@cloup.argument("path", default="city.csv")
def example(path: str) -> None:
    """Write a small table of a city's policies, to try or to use as a template.

    It goes to PATH, by default city.csv, or to standard output for "-". Its scores are
    illustrative and model-labelled.
    """
    content = resources.files("nklandscape_jax.tables").joinpath("city.csv").read_bytes()
    if path == "-":
        click.echo(content, nl=False)
        return
    if not path.lower().endswith(".csv"):
        raise InputError(f"The example is a CSV file, so end its name in .csv; got {path!r}.")
    try:
        with open(path, "xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path!r} exists already. Give the example another name.") from None
    _shared.note(
        f"Wrote {path}. Its scores are illustrative and model-labelled, not evidence. Try:\n"
        f"  nklandscape optimize {shlex.quote(path)} --budget 60 --costs Cost --weights Weight"
    )
