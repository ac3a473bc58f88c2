"""An order in which to carry out a plan."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from .._arrays import Numbers, numeric
from .._machine import host_memory, require_memory
from .._public import public
from ..model import _checks
from ..model._problem import Problem, checked_start, require_concrete
from ..optimum._host import Allocation, HostProblem, moved, on_host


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
    plan = np.asarray(checked_start(problem, plan, "plan"))
    today = numeric("today", today)
    _checks.require_one_each("today", today, len(plan))
    _checks.require_levels("today", today, problem.levels)
    return ordered_steps(on_host(problem), np.asarray(today, np.int32), plan)


def ordered_steps(host: HostProblem, today: Allocation, plan: Allocation) -> Schedule:
    """`schedule` on the host, where each step also keeps the rules between policies if any can."""
    count = int(np.abs(plan - today).sum())
    needed = 16 * count * sum(host.slopes.shape)
    require_memory(needed, f"A schedule of {count:,} steps", "Use fewer levels.", host_memory())

    path = [today]
    slack = np.array(host.limits, object) - np.array(host.spent(today), object)
    for _ in range(count):
        policy, change = _next_step(host, path[-1], plan, slack)
        path.append(moved(path[-1], policy, change))
        slack = slack - change * host.prices[:, policy]

    allocations = np.array(path)
    steps = np.diff(allocations, axis=0)
    signals = host.signal(allocations)
    return Schedule(
        policies=np.nonzero(steps)[1],
        changes=steps.sum(axis=1),
        allocations=allocations,
        performance=host.fitness.performance(signals),
        targets=host.fitness.targets(signals),
        dips=steps @ host.slopes.T < -host.rounding * (np.abs(steps) @ host.sizes.T),
    )


def _next_step(
    host: HostProblem, allocation: Allocation, plan: Allocation, slack: Shaped[np.ndarray, " R"]
) -> tuple[int, int]:
    """Choose the policy to move one unit towards the plan, and its change.

    The budget comes first, then the rules between policies, and then F. `slack` is what the
    allocation leaves of each budget, in exact fractions.
    """
    policies = np.flatnonzero(allocation != plan)
    changes = np.sign(plan - allocation)[policies]
    prices = host.prices[:, policies]
    is_cut = changes < 0
    overspent = slack < 0
    if overspent.any():
        allowed = is_cut & (prices[overspent] > 0).any(axis=0)
    else:
        allowed = is_cut | (prices <= slack[:, None]).all(axis=0)

    if host.at_most_one or host.needs:
        steps = zip(policies.tolist(), changes.tolist(), strict=True)
        broken = np.array([host.broken_rules(moved(allocation, *step)) for step in steps])
        allowed &= broken == np.where(allowed, broken, np.inf).min()

    signals = host.signal(allocation) + (host.slopes[:, policies] * changes).T
    best = np.where(allowed, host.fitness.total(signals), -np.inf).argmax()
    return int(policies[best]), int(changes[best])
