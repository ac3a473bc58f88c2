"""The goals that users pass, checked and put into a `HostProblem`."""

import dataclasses
import logging
from collections.abc import Iterable
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logit

from ..._errors import InputError, one_of, whole_number
from ..._jax._arrays import Numbers, is_traced, numeric, require_all
from ...model._problem import Problem
from .._host import HostProblem, on_host
from .._objectives import LowestSignal, Objective, Performance

Rules = Iterable[Iterable[int]]
ObjectiveName = Literal["mean", "worst"]
LOG = logging.getLogger("nklandscape_jax")


def with_goals(
    problem: Problem, floors: Numbers | None, at_most_one: Rules | None, needs: Rules | None
) -> HostProblem:
    host = on_host(problem)
    n_targets, n_policies = host.slopes.shape
    pairs = _rules("needs", needs, n_policies, "[(4, 1)]")
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(
            "needs must list pairs, as in [(4, 1)], where policy 4 is funded only if policy 1 is. "
            "For a policy that needs several, give a pair for each."
        )
    return dataclasses.replace(
        host,
        floors=host.floors if floors is None else least_signals(_floors(floors, n_targets)),
        at_most_one=_rules("at_most_one", at_most_one, n_policies, "[[0, 3]]"),
        needs=tuple((first, second) for first, second in pairs),
    )


def least_signals(floors: Float[np.ndarray, " M"]) -> Float[np.ndarray, " M"]:
    """The signals that reach these performances, allowing for their last bits in float32."""
    return logit(floors * (1 - 2 * float(np.finfo(np.float32).eps))) / 2


def counted_targets(host: HostProblem) -> Int[np.ndarray, " counted"]:
    """Those that can be the worst. With no weight one does not matter; with no link it is stuck."""
    counted = np.flatnonzero((host.shares > 0) & host.slopes.any(axis=1))
    if not counted.size:
        raise InputError("No target has both a weight and a link, so there is no worst to raise.")
    return counted


def named_objective(name: ObjectiveName, host: HostProblem) -> Objective:
    if one_of("objective", name, ("mean", "worst")) == "mean":
        return Performance()
    counted = counted_targets(host)
    if (others := np.setdiff1d(np.arange(len(host.shares)), counted)).size:
        LOG.warning("Targets %s have no weight or no link, so none counts as the worst.", others)
    return LowestSignal(counted)


def fraction(name: str, value: float) -> float:
    number = numeric(name, value)
    if is_traced(number) or number.ndim or not 0 <= number <= 1:
        raise InputError(f"{name} must be one number from 0 to 1; got {value}.")
    return float(number)


def _floors(floors: Numbers, n_targets: int) -> Float[np.ndarray, " M"]:
    values = numeric("floors", floors)
    if is_traced(values) or values.shape not in ((), (n_targets,)):
        raise InputError(
            f"floors must be one number, or one for each target, shape ({n_targets},), and cannot "
            f"be traced; got shape {values.shape}."
        )
    allowed = "performances from 0 to 1, with 0 for no floor"
    require_all("floors", values, (values >= 0) & (values <= 1), allowed)
    return np.broadcast_to(values.astype(np.float64), n_targets)


def _rules(
    name: str, rules: Rules | None, n_policies: int, example: str
) -> tuple[tuple[int, ...], ...]:
    try:
        listed = [list(rule) for rule in (() if rules is None else rules)]
    except TypeError:
        raise InputError(
            f"{name} must be a list of lists of policies, as in {example}; got {rules!r:.60}."
        ) from None
    checked = []
    for rule in listed:
        policies = tuple(whole_number(f"Each policy in {name}", i, 0) for i in rule)
        if max(policies, default=0) >= n_policies or len(set(policies)) < len(policies):
            raise InputError(
                f"A rule in {name} must name different policies, counted from 0 to "
                f"{n_policies - 1}; got {list(policies)}."
            )
        checked.append(policies)
    return tuple(checked)
