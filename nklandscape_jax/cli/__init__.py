"""The command line: it parses, calls and prints.

Commands import the library inside their bodies, so that `--help` never waits for JAX.
"""

import sys

import click
import cloup

from .._errors import InputError
from .._version import __version__
from . import plans, sweeps, tables
from ._check import check
from ._ensemble import ensemble


class _Mistake(click.ClickException):
    exit_code = 2


class _Commands(cloup.Group):
    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except InputError as error:
            raise _Mistake(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise _Mistake(f"{place}{error.strerror or error}") from None
        except KeyboardInterrupt as interrupt:
            click.echo(" ".join(["\nStopped.", *getattr(interrupt, "__notes__", ())]), err=True)
            sys.exit(130)


@cloup.group(
    cls=_Commands,
    sections=[
        cloup.Section("Random problems", [ensemble, *sweeps.COMMANDS]),
        cloup.Section("Your own table", [*plans.COMMANDS, *tables.COMMANDS]),
        cloup.Section("This machine", [check]),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@cloup.version_option(__version__, prog_name="nklandscape")
def main() -> None:
    """Climb policy-target fitness landscapes, and find the best use of a budget."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot encode is escaped
            stream.reconfigure(errors="backslashreplace")  # pyright: ignore
