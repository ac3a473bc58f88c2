"""An earlier plan in JSON as today's allocation. One in CSV or Excel is read as any table is."""

import json
from pathlib import Path

from .._errors import InputError
from ..tables.cells._limits import check_bytes
from ..tables.cells._text import quoted
from ._record import FORMAT_VERSION


def allocation_in(path: Path) -> dict[str, int]:
    """The units of each policy, by name."""
    label = quoted(path.name)
    check_bytes(label, path.stat().st_size)
    try:
        record = json.loads(path.read_bytes())
        version, allocation = record["format_version"], dict(record["allocation"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"--today: {label} is not a plan that --out wrote. Give a plan, or a CSV or Excel file."
        ) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"--today: {label} is of format {version!r:.20}. Upgrade nklandscape-jax.")
    return allocation
