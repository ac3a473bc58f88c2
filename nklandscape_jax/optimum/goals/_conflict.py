"""Why no plan meets the goals: which few conflict, how near each can come, what budget would do."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...model._response import response
from .._clock import Clock
from .._host import Goal, HostProblem, enough_for
from .._objectives import LowestSignal, Objective, Saving
from .._search import maximize

# A floor may have been rounded to float32, so it is met by a performance this share below it.
FLOOR_ALLOWANCE = 2 * float(np.finfo(np.float32).eps)

_SECONDS = 15.0
_TOLERANCE = 1e-4
_MOST_CONFLICTS = 3
_MOST_GOALS = 8  # that are listed for one conflict


def as_performance(target: int, signal: float) -> str:
    """Write a signal as f, rounded down so that it can be given back as a floor."""
    # A floor's own signal lies just below it, and must still read as the floor.
    performance = response(np.asarray(signal)) * (1 + 1.002 * FLOOR_ALLOWANCE)
    return f"{math.floor(performance * 1e6) / 1e6:g}"


class Names(NamedTuple):
    """What a message calls each policy, target and resource.

    Attributes:
        level: `level(target, signal)` writes how high a target stands.
    """

    policies: Sequence[str]
    targets: Sequence[str]
    resources: Sequence[str]
    level: Callable[[int, float], str] = as_performance

    @classmethod
    def numbered(cls, host: HostProblem) -> "Names":
        n_targets, n_policies = host.slopes.shape
        return cls(
            policies=[f"policy {i}" for i in range(n_policies)],
            targets=[f"target {j}" for j in range(n_targets)],
            resources=[f"resource {r}" for r in range(len(host.limits))],
        )

    def goal(self, host: HostProblem, goal: Goal) -> str:
        """A goal in words."""
        if goal.field == "floors":
            level = self.level(goal.place, host.floors[goal.place])
            return f"{self.targets[goal.place]} must reach {level}"
        if goal.field == "needs":
            first, second = host.needs[goal.place]
            return f"{self.policies[first]} is funded only with {self.policies[second]}"
        policies = [self.policies[i] for i in host.at_most_one[goal.place]]
        return f"at most one of {', '.join(policies)} is funded"


def explain_conflict(host: HostProblem, names: Names, clock: Clock) -> str:
    """Write the message for goals that are proven not to fit together."""
    clock.progress.task = "Finding the goals that conflict"
    clock = clock.within(_SECONDS)

    unlimited = host.without_budget()
    if unlimited.limits == host.limits or _is_impossible(unlimited, clock.share(0.2)):
        # No budget would help, so the goals to name are those that conflict at any budget.
        heading = "The goals cannot all be met at any budget."
        remedies = ["No budget would do."]
        conflicts = _conflicts(unlimited, names, clock)
    else:
        heading = "The goals cannot all be met within the budget."
        remedies = _budgets_that_would_do(host, names, clock.share(0.4))
        conflicts = _conflicts(host, names, clock)
    return "\n".join([heading, *conflicts, *remedies])


def fewest(goals: Sequence[Goal], suffice: Callable[[list[Goal]], bool | None]) -> dict[Goal, bool]:
    """Find goals that suffice for something, of which none can be spared.

    Goals are dropped by halves, so that finding a few among many takes few searches.

    Args:
        goals: Goals that suffice. The earlier ones are the first to be dropped.
        suffice: Says whether some of them do, or None if time ran out.

    Returns:
        The goals that are left, each with whether it was shown to be needed.
    """
    kept = dict.fromkeys(goals, False)

    def try_to_drop(part: Sequence[Goal]) -> None:
        dropped = set(part)
        rest_suffice = suffice([goal for goal in kept if goal not in dropped])
        if rest_suffice:
            for goal in part:
                del kept[goal]
        elif len(part) == 1:
            kept[part[0]] = rest_suffice is not None
        else:
            middle = len(part) // 2
            try_to_drop(part[:middle])
            try_to_drop(part[middle:])

    if goals:
        try_to_drop(goals)
    return kept


def _is_impossible(host: HostProblem, clock: Clock) -> bool | None:
    """Whether no allocation meets the goals, or None if time ran out."""
    found = maximize(host, Objective(), 0.0, clock)
    if not found.settled(Objective(), 0.0):
        return None
    return found.impossible


def _conflicts(host: HostProblem, names: Names, clock: Clock) -> list[str]:
    """List a few goals that conflict, then a few among the rest, until the rest fit together."""

    def in_conflict(goals: list[Goal]) -> bool | None:
        return _is_impossible(host.with_only(goals), clock.share(0.2))

    lines = []
    rest = host.goals
    for _ in range(_MOST_CONFLICTS):
        conflict = fewest(rest, in_conflict)
        title = "This one is out of reach" if len(conflict) == 1 else "These conflict"
        if lines:
            title += " too"
        if not all(conflict.values()):
            title += " (time ran out, and fewer may)"
        lines += [f"{title}:", *_goal_lines(host, list(conflict), names, clock)]

        rest = [goal for goal in rest if goal not in conflict]
        if not in_conflict(rest):
            return lines
    return [*lines, "There are further conflicts among the other goals."]


def _goal_lines(host: HostProblem, conflict: list[Goal], names: Names, clock: Clock) -> list[str]:
    """List the goals of one conflict, each floor with how near its target can come."""
    lines = []
    for goal in conflict[:_MOST_GOALS]:
        line = names.goal(host, goal)
        if goal.field == "floors":
            others = [other for other in conflict if other != goal]
            line += _how_near(host, goal.place, others, names, clock)
        lines.append(f"  - {line}.")
    if len(conflict) > _MOST_GOALS:
        lines.append(f"  - and {len(conflict) - _MOST_GOALS:,} more.")
    if any(goal.field != "floors" for goal in conflict) and host.lowest.any():
        lines.append("  Units that are committed count as funded.")
    return lines


def _how_near(
    host: HostProblem, target: int, others: list[Goal], names: Names, clock: Clock
) -> str:
    """A clause on how high a target can go beside the other goals of its conflict, and alone."""
    if not host.slopes[target].any():
        level = names.level(target, host.signal(host.lowest)[target])
        return f"; no policy reaches it, so it stays at {level}"

    objective = LowestSignal(np.array([target]))
    cases: dict[str, list[Goal]] = {"": []}  # the goals to keep, by the words for that case
    if others:
        cases = {" beside the others": others, " alone": []}
    reached = []
    for case, goals in cases.items():
        found = maximize(host.with_only(goals), objective, _TOLERANCE, clock.share(0.15))
        if found.allocation is None:
            continue
        level = names.level(target, found.value)
        if not found.settled(objective, _TOLERANCE):
            level += " or better"
        reached.append(level + case)
    if not reached:
        return ""
    return f"; it can reach {', and '.join(reached)}"


def _budgets_that_would_do(host: HostProblem, names: Names, clock: Clock) -> list[str]:
    """Say what budget of each resource would do with the others held, or else of all together."""
    several = len(host.limits) > 1
    searches = len(host.limits) + 1 if several else 1
    lines = []
    for resource, name in enumerate(names.resources):
        saving = Saving(resource)
        turn = clock.share(1 / (searches - resource))
        found = maximize(host.with_budget(resource, math.inf), saving, _TOLERANCE, turn)
        if found.allocation is None:
            continue
        line = f"A budget of {_written(host.spent(found.allocation)[resource])}"
        if several:
            line += f" for {name}, the others unchanged,"
        line += " would meet every goal"
        if not found.settled(saving, 1e-6):
            line += f", and none below {-found.bound:,.8g}"
        lines.append(f"{line}.")

    if several and not lines:
        found = maximize(host.without_budget(), Saving(0), _TOLERANCE, clock)
        if found.allocation is not None:
            costs = zip(host.spent(found.allocation), names.resources, strict=True)
            budgets = " and ".join(f"{_written(cost)} for {name}" for cost, name in costs)
            lines.append(f"Budgets of {budgets} would together meet every goal.")
    return lines or ["Time ran out before a budget that would do was found."]


def _written(cost: Fraction) -> str:
    """Write a budget that pays this cost."""
    return f"{enough_for(cost):,}".removesuffix(".0")
