"""The largest tables that are read. Real ones have a few hundred rows."""

from ..._errors import InputError

MAX_BYTES, MAX_UNPACKED_BYTES = 50_000_000, 200_000_000
MAX_CELLS, MAX_POLICIES, MAX_TARGETS = 2_000_000, 10_000, 2_000


def check_bytes(label: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        most = f"{limit // 10**6} MB{' unpacked' if limit == MAX_UNPACKED_BYTES else ''}"
        raise InputError(f"{label} is larger than the limit of {most}. Save the scores alone.")


def check_cells(label: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        span = f"{rows:,} rows or more by {columns:,} columns, past the limit of {MAX_CELLS:,}"
        raise InputError(f"{label} spans {span} cells. Delete the lines that hold no scores.")


def check_count(what: str, count: int) -> None:
    if count > (limit := MAX_POLICIES if what == "policies" else MAX_TARGETS):
        raise InputError(f"{count:,} {what} are past the limit of {limit:,}. Choose with --{what}.")
