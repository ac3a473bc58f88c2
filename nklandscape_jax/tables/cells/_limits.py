"""The largest tables that are read. Real ones have a few hundred rows."""

from ..._errors import InputError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 2_000_000
MAX_POLICIES = 10_000
MAX_TARGETS = 2_000


def check_bytes(label: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{label} is larger than the limit of {limit // 10**6} MB"
            f"{' unpacked' if limit == MAX_UNPACKED_BYTES else ''}. "
            "Save the scores alone in a smaller file."
        )


def check_cells(label: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{label} spans {rows:,} rows or more by {columns:,} columns, past the limit of "
            f"{MAX_CELLS:,} cells. Delete the rows and columns that hold no scores."
        )


def check_counts(n_policies: int, n_targets: int) -> None:
    for count, limit, what in (
        (n_policies, MAX_POLICIES, "policies"),
        (n_targets, MAX_TARGETS, "targets"),
    ):
        if count > limit:
            raise InputError(
                f"The table has {count:,} {what}, and the limit is {limit:,}. "
                f"Choose fewer with --{what}."
            )
