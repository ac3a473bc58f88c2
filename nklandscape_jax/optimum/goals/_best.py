"""The best plan that meets the goals, or the reason that there is none."""

import time
from collections.abc import Callable
from typing import NamedTuple

from ..._errors import InputError
from .._clock import Clock
from .._host import Allocation, HostProblem
from .._objectives import Objective, Performance
from .._search import NOTHING, Found, maximize
from ._conflict import Names, explain_conflict


class Best(NamedTuple):
    """A plan and its proof.

    Attributes:
        allocation: The plan.
        objective: Its value and bound by the objective.
        performance: Its F, and a bound on F among the plans that are as good by the objective.
    """

    allocation: Allocation
    objective: Found
    performance: Found


def best_plan(
    host: HostProblem,
    objective: Objective,
    tolerance: float,
    clock: Clock,
    known: Found = NOTHING,
    *,
    names: Names | None = None,
    second_opinion: Callable[[], Found] | None = None,
) -> Best:
    """Raise the objective, and then F among the plans that tie on it.

    Raises:
        InputError: If the goals conflict. The message uses `names`.
        TimeoutError: If the clock stops before any plan is found.
    """
    began = time.monotonic()
    first = clock if isinstance(objective, Performance) else clock.share(0.9)
    found = maximize(host, objective, tolerance, first, known, second_opinion=second_opinion)
    if found.impossible:
        raise InputError(explain_conflict(host, names or Names.numbered(host), clock))
    if found.allocation is None:
        raise TimeoutError(
            "The time limit passed before a plan that meets the goals was found. There may well "
            "be one: allow more time."
        )
    if (tied := objective.holding(host, found.allocation)) is None:
        return Best(found.allocation, found, found)

    clock.progress.task = "Choosing among the plans that tie"
    # To break a tie is worth only so much of the time that the objective itself took.
    clock = clock.within(10 + 2 * (time.monotonic() - began))
    overall = maximize(tied, Performance(), tolerance, clock, hints=[found.allocation])
    x = found.allocation if overall.allocation is None else overall.allocation
    value = objective.value(host, x)
    return Best(x, Found(x, value, max(found.bound, value)), overall)
