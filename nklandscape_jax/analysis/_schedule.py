"""An order in which to carry out a plan."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from .._jax._arrays import Numbers, numeric
from .._machine import host_memory, require_memory
from .._public import public
from ..model import _validation
from ..model._problem import Problem, checked_start, require_concrete
from ..optimum._host import Allocation, HostProblem, on_host


@public
class Schedule(NamedTuple):
    """T steps of one unit each. Row 0 of the longer arrays is today.

    Attributes:
        policies: The policy that each step changes.
        changes: +1 or −1.
        allocations: The allocation after each step.
        performance: F after each step.
        targets: Each target's f after each step.
        dips: Whether a step makes a target worse.
    """

    policies: Int[np.ndarray, " T"]
    changes: Int[np.ndarray, " T"]
    allocations: Int[np.ndarray, "T+1 N"]
    performance: Float[np.ndarray, " T+1"]
    targets: Float[np.ndarray, "T+1 M"]
    dips: Bool[np.ndarray, "T M"]


def schedule(problem: Problem, today: Numbers, plan: Numbers) -> Schedule:
    """Go from today's allocation to a plan in the fewest steps, within budget at each.

    Each step is the affordable one that does most for F, so a cut that hurts waits until its
    funds are needed. If today is over budget, the first steps are cuts in what is overspent.
    It knows nothing of floors or of rules between policies. Not traceable.

    Args:
        problem: The problem.
        today: (N,) units to start from. They may be over budget.
        plan: (N,) units to end at, which must be feasible.

    Returns:
        A `Schedule`, with the policy that each step changes and what the step does to each target.

    Examples:
        >>> order = nk.schedule(nk.Problem([[1.0, 0.1]], [1], budget=2), [0, 2], [2, 0])
        >>> order.changes.tolist(), order.dips[:, 0].tolist()
        ([-1, 1, -1, 1], [True, False, True, False])
    """
    require_concrete(problem, "schedule")
    end, start = np.asarray(checked_start(problem, plan, "plan")), numeric("today", today)
    _validation.require_one_each("today", start, len(end))
    _validation.require_levels("today", start, problem.levels)
    return ordered_steps(on_host(problem), np.asarray(start, np.int32), end)


def ordered_steps(host: HostProblem, today: Allocation, plan: Allocation) -> Schedule:
    """The same on the host, where each step also keeps the rules between policies if any can."""
    count = int(np.abs(plan - today).sum())
    needed = 16 * count * sum(host.slopes.shape)
    require_memory(needed, f"A schedule of {count:,} steps", "Use fewer levels.", host_memory())
    path, slack = [today], np.array(host.limits, object) - np.array(host.spent(today), object)

    for _ in range(count):
        x = path[-1]
        changing = np.flatnonzero(x != plan)
        sign, prices = np.sign(plan - x)[changing], host.prices[:, changing]
        if (slack < 0).any():
            allowed = (sign < 0) & (prices[slack < 0] > 0).any(axis=0)
        else:
            allowed = (sign < 0) | (prices <= slack[:, None]).all(axis=0)
        signals = host.slopes @ x + (host.slopes[:, changing] * sign).T
        merit = expit(2 * signals) @ host.shares
        if host.at_most_one or host.needs:  # F is at most 1, so a broken rule outweighs any gain
            moves = zip(map(int, changing), map(int, sign), strict=True)
            merit -= [2 * host.broken_rules(_moved(x, *move)) for move in moves]
        best = np.where(allowed, merit, -np.inf).argmax()
        path.append(_moved(x, int(changing[best]), int(sign[best])))
        slack = slack - int(sign[best]) * prices[:, best]

    allocations = np.array(path)
    steps = np.diff(allocations, axis=0)
    targets = host.targets(allocations)
    policies, dips = np.nonzero(steps)[1], steps @ host.slopes.T < 0
    return Schedule(policies, steps.sum(axis=1), allocations, targets @ host.shares, targets, dips)


def _moved(allocation: Allocation, policy: int, change: int) -> Allocation:
    moved = allocation.copy()
    moved[policy] += change
    return moved
