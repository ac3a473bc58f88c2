"""The largest problems that the arithmetic can hold."""

from .._errors import InputError
from .._machine import require_memory

MAX_LEVELS = 2**16
MAX_UNITS = 2**24  # float32 counts exactly up to here
MAX_UNITS_WITH_COSTS = 2**18  # sums of the ledger's 12-bit digits must fit an int32
MAX_CELLS = 2**30  # indices are int32
TINY, HUGE = 1e-30, 1e30  # for weights and scales, whose sums and products float32 must hold
BYTES_PER_CELL = 48  # the matrix and the copies that a climb works on, with room to spare


def check_size(n_policies: int, n_targets: int, levels: int, costs: bool = False) -> None:
    if levels > MAX_LEVELS:
        raise InputError(f"levels must be from 2 to {MAX_LEVELS:,}; got {levels:,}.")
    units, limit = n_policies * (levels - 1), MAX_UNITS_WITH_COSTS if costs else MAX_UNITS
    if units > limit:
        raise InputError(
            f"n_policies * (levels - 1) is {units:,}, and the limit is {limit:,}"
            f"{' with costs' if costs else ''}. Use fewer policies or levels."
        )
    if n_policies * n_targets > MAX_CELLS:
        raise InputError(
            f"n_policies * n_targets is {n_policies * n_targets:,}, too many to hold in memory: "
            f"the limit is {MAX_CELLS:,}. Use fewer policies or targets."
        )


def check_memory(n_policies: int, n_targets: int) -> None:
    require_memory(
        BYTES_PER_CELL * n_policies * n_targets,
        f"A problem of {n_policies:,} policies and {n_targets:,} targets",
        "Use fewer policies or targets.",
    )
