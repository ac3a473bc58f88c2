"""Why no plan meets the goals: which few conflict, how near each can come, what budget would do."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._clock import Clock
from .._host import HostProblem, enough_for
from .._objectives import LowestSignal, Objective, Saving
from .._search import maximize
from ._subsets import Goal, fewest, goals_of, with_only

_SECONDS = 15.0
_TOLERANCE = 1e-4
_MOST_CONFLICTS, _MOST_GOALS = 3, 8


def as_performance(target: int, signal: float) -> str:
    """Rounded down past a floor's own allowance, so that it can be given back as a floor."""
    return f"{math.floor(expit(2 * signal) * (1 + 2.39e-7) * 1e6) / 1e6:g}"


class Names(NamedTuple):
    """What a message calls each policy, target and resource, and a target's signal."""

    policies: Sequence[str]
    targets: Sequence[str]
    resources: Sequence[str]
    level: Callable[[int, float], str] = as_performance

    @classmethod
    def numbered(cls, host: HostProblem) -> "Names":
        (n_targets, n_policies), n_resources = host.slopes.shape, len(host.limits)
        counts = {"policy": n_policies, "target": n_targets, "resource": n_resources}
        policies, targets, resources = ([f"{k} {i}" for i in range(n)] for k, n in counts.items())
        return cls(policies, targets, resources)

    def goal(self, host: HostProblem, goal: Goal) -> str:
        if goal.field == "floors":
            level = self.level(goal.place, host.floors[goal.place])
            return f"{self.targets[goal.place]} must reach {level}"
        if goal.field == "needs":
            first, second = host.needs[goal.place]
            return f"{self.policies[first]} is funded only with {self.policies[second]}"
        policies = [self.policies[i] for i in host.at_most_one[goal.place]]
        return f"at most one of {', '.join(policies)} is funded"


def explain_conflict(host: HostProblem, names: Names, clock: Clock) -> str:
    """The message for goals that are proven not to fit together."""
    clock.progress.task = "Finding the goals that conflict"
    clock = clock.within(_SECONDS)
    unlimited = dataclasses.replace(host, limits=(math.inf,) * len(host.limits))
    # Where no budget would help, the goals to name are those that conflict at any budget.
    hopeless = unlimited.limits == host.limits or _conflicting(unlimited, clock.share(0.2))
    judged, where = (unlimited, "at any budget") if hopeless else (host, "within the budget")
    remedy = ["No budget would do."] if hopeless else _budgets(host, names, clock.share(0.4))

    def conflicting(goals: list[Goal]) -> bool | None:
        return _conflicting(with_only(judged, goals), clock.share(0.2))

    lines, rest = [f"The goals cannot all be met {where}."], goals_of(host)
    for count in range(_MOST_CONFLICTS):
        conflict = fewest(rest, conflicting)
        title = "This one is out of reach" if len(conflict) == 1 else "These conflict"
        unsure = "" if all(conflict.values()) else " (time ran out, and fewer may)"
        lines.append(f"{title}{' too' if count else ''}{unsure}:")
        for goal in list(conflict)[:_MOST_GOALS]:
            others = [other for other in conflict if other != goal]
            near = _nearest(judged, goal, others, names, clock) if goal.field == "floors" else ""
            lines.append(f"  - {names.goal(host, goal)}{near}.")
        if len(conflict) > _MOST_GOALS:
            lines.append(f"  - and {len(conflict) - _MOST_GOALS:,} more.")
        if any(goal.field != "floors" for goal in conflict) and host.lowest.any():
            lines.append("  Units that are committed count as funded.")
        rest = [goal for goal in rest if goal not in conflict]
        if not conflicting(rest):
            break
    else:
        lines.append("There are further conflicts among the other goals.")
    return "\n".join([*lines, *remedy])


def _conflicting(host: HostProblem, clock: Clock) -> bool | None:
    found = maximize(host, Objective(), 0.0, clock)
    return found.impossible if found.settled(Objective(), 0.0) else None


def _nearest(host: HostProblem, floor: Goal, others: list[Goal], names: Names, clock: Clock) -> str:
    """How high a target can go with no other goal, and with the others of its conflict."""
    target = floor.place
    if not host.slopes[target].any():
        return f"; no policy reaches it, so it stays at {names.level(target, 0.0)}"
    objective, reached = LowestSignal(np.array([target])), []
    for goals, how in ((others, " beside the others"), ([], " alone")) if others else (([], ""),):
        found = maximize(with_only(host, goals), objective, _TOLERANCE, clock.share(0.15))
        if found.allocation is not None:
            more = "" if found.settled(objective, _TOLERANCE) else " or better"
            reached.append(f"{names.level(target, found.value)}{more}{how}")
    return f"; it can reach {', and '.join(reached)}" if reached else ""


def _budgets(host: HostProblem, names: Names, clock: Clock) -> list[str]:
    """The budget of each resource that would do, the others held; or else of all together."""
    lines, count = [], len(host.limits)
    for r, name in enumerate(names.resources):
        lifted = host.with_budget(r, math.inf)
        found = maximize(lifted, Saving(r), _TOLERANCE, clock.share(1 / (count - r + (count > 1))))
        if found.allocation is not None:
            cost = enough_for(host.spent(found.allocation)[r])
            which = f" for {name}, the others unchanged," if count > 1 else ""
            least = (
                "" if found.settled(Saving(r), 1e-6) else f", and none below {-found.bound:,.8g}"
            )
            lines.append(f"A budget of {_amount(cost)}{which} would meet every goal{least}.")
    if not lines and count > 1:
        unlimited = dataclasses.replace(host, limits=(math.inf,) * count)
        if (x := maximize(unlimited, Saving(0), _TOLERANCE, clock).allocation) is not None:
            pairs = zip(host.spent(x), names.resources, strict=True)
            amounts = " and ".join(f"{_amount(enough_for(a))} for {name}" for a, name in pairs)
            lines.append(f"Budgets of {amounts} would together meet every goal.")
    return lines or ["Time ran out before a budget that would do was found."]


def _amount(number: float) -> str:
    return f"{number:,}".removesuffix(".0")
