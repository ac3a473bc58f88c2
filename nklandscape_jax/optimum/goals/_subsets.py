"""Which few of a problem's goals are to blame for something."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._host import HostProblem


class Goal(NamedTuple):
    """One goal, as a field of `HostProblem` and a place in it."""

    field: Literal["floors", "at_most_one", "needs"]
    place: int


def goals_of(host: HostProblem) -> list[Goal]:
    return [
        *(Goal("at_most_one", k) for k in range(len(host.at_most_one))),
        *(Goal("needs", k) for k in range(len(host.needs))),
        *(Goal("floors", j) for j in host.floored.tolist()),
    ]


def with_only(host: HostProblem, goals: Collection[Goal]) -> HostProblem:
    def places(field: str) -> list[int]:
        return [goal.place for goal in goals if goal.field == field]

    floors = np.full_like(host.floors, -np.inf)
    floors[places("floors")] = host.floors[places("floors")]
    return dataclasses.replace(
        host,
        floors=floors,
        at_most_one=tuple(host.at_most_one[k] for k in places("at_most_one")),
        needs=tuple(host.needs[k] for k in places("needs")),
    )


def fewest(goals: Sequence[Goal], suffice: Callable[[list[Goal]], bool | None]) -> dict[Goal, bool]:
    """Goals that suffice for something, of which none can be spared. Earlier ones go first.

    `suffice` must hold of all the goals, and returns None where time ran out. Each goal that is
    left maps to whether it was shown to be needed. Goals are dropped by halves, so that finding a
    few among many takes few searches.
    """
    kept = dict.fromkeys(goals, False)

    def drop(part: Sequence[Goal]) -> None:
        without = set(part)
        if answer := suffice([goal for goal in kept if goal not in without]):
            for goal in part:
                del kept[goal]
        elif len(part) == 1:
            kept[part[0]] = answer is not None
        else:
            drop(part[: len(part) // 2])
            drop(part[len(part) // 2 :])

    if goals:
        drop(goals)
    return kept
