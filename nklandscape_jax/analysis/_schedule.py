"""An order in which to carry out a plan."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from .._jax._arrays import numeric
from .._machine import host_memory, require_memory
from .._public import public
from ..model import _validation
from ..model._ledger import decimal
from ..model._problem import Problem, amounts, checked_start, require_concrete
from ..optimum._solve import on_host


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


def schedule(problem: Problem, today: Any, plan: Any) -> Schedule:
    """Go from today's allocation to a plan in the fewest steps, within budget at each.

    Each step is the affordable one that does most for F, so a cut that hurts waits until its
    funds are needed. If today is over budget, the first steps are cuts in what is overspent.
    Not traceable.

    >>> order = nk.schedule(nk.Problem([[1.0, 0.1]], [1], budget=2), [0, 2], [2, 0])
    >>> order.changes.tolist(), order.dips[:, 0].tolist()
    ([-1, 1, -1, 1], [True, False, True, False])
    """
    require_concrete(problem, "schedule")
    plan, today = np.asarray(checked_start(problem, plan, "plan")), numeric("today", today)
    _validation.require_one_each("today", today, len(plan))
    _validation.require_levels("today", today, problem.levels)
    model, path = on_host(problem), [today.astype(np.int32)]
    count = int(np.abs(plan - path[0]).sum())
    needed = 16 * count * sum(model.slopes.shape)
    require_memory(needed, f"A schedule of {count:,} steps", "Use fewer levels.", host_memory())

    typed, funds = amounts(problem)
    typed = np.ones(len(plan)) if typed is None else np.asarray(typed)
    costs = np.array([[decimal(cost) for cost in row] for row in np.atleast_2d(typed)], object)
    budget = [decimal(b) if np.isfinite(b) else float(b) for b in np.ravel(funds)]
    slack = np.array(budget, object) - costs @ path[0].astype(object)

    for _ in range(count):
        x = path[-1]
        open_ = np.flatnonzero(x != plan)
        sign, prices = np.sign(plan - x)[open_], costs[:, open_]
        if (slack < 0).any():
            allowed = (sign < 0) & (prices[slack < 0] > 0).any(axis=0)
        else:
            allowed = (sign < 0) | (prices <= slack[:, None]).all(axis=0)
        heights = expit(2 * (model.slopes @ x + (model.slopes[:, open_] * sign).T)) @ model.shares
        best = np.where(allowed, heights, -1).argmax()
        path.append(x.copy())
        path[-1][open_[best]] += sign[best]
        slack = slack - int(sign[best]) * prices[:, best]

    allocations = np.array(path)
    steps = np.diff(allocations, axis=0)
    targets = model.targets(allocations)
    policies, dips = np.nonzero(steps)[1], steps @ model.slopes.T < 0
    return Schedule(policies, steps.sum(axis=1), allocations, targets @ model.shares, targets, dips)
