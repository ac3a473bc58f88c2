"""`nklandscape optimize`."""

from decimal import Decimal
from typing import Any

import cloup

from .. import _shared
from ..tables._options import reading_options
from . import _options


@cloup.command()
@_options.problem_options
@cloup.option(
    "--tolerance", type=_shared.NUMBER, default=1e-5, help="The gap that counts as proven."
)
@cloup.option(
    "--time-limit", type=_shared.NUMBER, default=60.0, help="Seconds to spend closing the gap."
)
@reading_options
@_options.plan_options
def optimize(tolerance: float, time_limit: float, **options: Any) -> None:
    """Find the best allocation for a table of scores, with a proof.

    TABLE is a CSV, TSV or Excel file. `nklandscape example` writes one to try.
    """
    _shared.cache_compiled_programs()
    from ...optimum._solve import solve
    from ._request import PlanRequest

    request = PlanRequest(**options)
    best = solve(request.problem, tolerance=tolerance, time_limit=time_limit)
    height, bound = float(best.performance), float(best.upper_bound)
    if best.proven:
        verdict = (
            "Proven best: no allocation within the budget beats this one by more than "
            f"{Decimal(str(tolerance)):f}."
        )
    else:
        verdict = (
            f"Not proven best: another allocation may be up to {bound - height:.6f} better, and "
            f"none exceeds {bound:.6f}. A longer --time-limit or a wider --tolerance may settle it."
        )
    found = {"upper_bound": bound, "proven": bool(best.proven)}
    request.deliver(request.outcome(best.allocation, height), found, [verdict])
