"""A plan as plain data, which the report and every file are made from."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from .._version import __version__
from ..optimum.goals._question import counted_targets
from ..tables._table import Table
from ._plan import Json, Outcome, Plan, amount

FORMAT_VERSION = 1

# The rows of a plan's parts. Their fields are the keys in JSON and the headings in a sheet.


class Floor(NamedTuple):
    """A target's floor. The two totals are given where it was stated in the table's own units."""

    target: str
    floor: float
    after: float
    at_least: float | None
    total: float | None
    binds: bool | None


class Reason(NamedTuple):
    """What is lost if a policy is dropped or forced in, and which others then come and go."""

    policy: str
    change: Literal["dropped", "forced in"]
    result: Literal["proven", "impossible", "unsettled"]
    loss: float | None
    least_loss: float | None
    gains_funding: list[str]
    loses_funding: list[str]


class Step(NamedTuple):
    """One step of the schedule, with the units and F after it, and the targets that it harms."""

    step: int
    policy: str
    change: int
    units: int
    performance: float
    dips: list[str]


class CurvePoint(NamedTuple):
    """The best F at one budget, and whether returns diminish from there."""

    resource: str
    budget: float
    performance: float
    upper_bound: float
    knee: bool


class KnockOn(NamedTuple):
    """The share of one target's direct change that passes on to another."""

    source: str
    to: str
    share: float


def knock_ons(plan: Plan) -> list[KnockOn]:
    """Make a row for each knock-on effect."""
    table = plan.decision.table
    if table.knock_on is None:
        return []
    return [
        KnockOn(table.targets[j], table.targets[k], float(table.knock_on[k, j]))
        for j, k in np.argwhere(table.knock_on.T)
    ]


def model(plan: Plan) -> dict[str, Json]:
    """State each assumption that the plan rests on, even if it is the paper's."""
    decision = plan.decision
    return {
        "description": decision.model_in_words,
        "status_quo": dict(zip(decision.table.targets, decision.status_quo.tolist(), strict=True)),
        "dilution": float(decision.as_typed.dilution),
        "aversion": float(decision.as_typed.aversion),
        "knock_on": _objects(knock_ons(plan)),
    }


def floors(plan: Plan) -> list[Floor]:
    """Make a row for each target that has a floor."""
    decision = plan.decision
    host = decision.host
    signals = host.signal(plan.after.allocation)
    least_performance = host.fitness.targets(host.floors)
    rows = []
    for target in host.floored.tolist():
        at_least = None
        total = None
        if not math.isnan(decision.totals[target]):
            at_least = amount(float(decision.totals[target]))
            total = amount(decision.total(target, float(signals[target])))
        after = float(plan.after.targets[target])
        # Six digits drop the allowance for rounding, which may also leave the plan a hair below.
        floor = min(float(f"{least_performance[target]:.6g}"), after)
        name = decision.table.targets[target]
        rows.append(Floor(name, floor, after, at_least, total, plan.binding.get(target)))
    return rows


def reasons(plan: Plan) -> list[Reason]:
    """Make a row for each policy, if the reasons were asked for."""
    names = plan.decision.table.policies
    funded = plan.after.allocation > 0
    rows = []
    for policy, reversal in enumerate(plan.reversals):
        if reversal.least == math.inf:
            result = "impossible"
        elif reversal.settled:
            result = "proven"
        else:
            result = "unsettled"
        others = []  # whose fate is reversed along with this policy's
        if reversal.allocation is not None:
            others = [i for i in np.flatnonzero((reversal.allocation > 0) != funded) if i != policy]
        row = Reason(
            policy=names[policy],
            change="dropped" if funded[policy] else "forced in",
            result=result,
            loss=_loss(reversal.most),
            least_loss=_loss(reversal.least),
            gains_funding=[names[i] for i in others if not funded[i]],
            loses_funding=[names[i] for i in others if funded[i]],
        )
        rows.append(row)
    return rows


def _loss(loss: float) -> float | None:
    """Drop the noise in a loss's last digits. JSON has no infinity, so that becomes None."""
    if loss < math.inf:
        return float(f"{loss:.12g}")
    return None


def steps(plan: Plan) -> list[Step]:
    """Make a row for each step of the schedule, if there is one."""
    order = plan.schedule
    if order is None:
        return []
    table = plan.decision.table
    return [
        Step(
            step=t + 1,
            policy=table.policies[policy],
            change=int(order.changes[t]),
            units=int(order.allocations[t + 1, policy]),
            performance=float(order.performance[t + 1]),
            dips=[table.targets[j] for j in np.flatnonzero(order.dips[t])],
        )
        for t, policy in enumerate(order.policies)
    ]


def curve_points(plan: Plan) -> list[CurvePoint]:
    """Make a row for each budget of each curve."""
    return [
        CurvePoint(
            resource=resource,
            budget=amount(budget),
            performance=float(curve.performance[i]),
            upper_bound=float(curve.upper_bound[i]),
            knee=bool(i == np.abs(curve.budgets - curve.knee).argmin()),
        )
        for resource, curve in zip(plan.decision.resources, plan.curves, strict=False)
        for i, budget in enumerate(curve.budgets)
    ]


def rules(plan: Plan) -> dict[str, list[list[str]]]:
    """Give the rules of each kind, as lists of names."""
    host = plan.decision.host
    names = plan.decision.table.policies
    return {
        "at_most_one": [[names[i] for i in group] for group in host.at_most_one],
        "needs": [[names[i] for i in pair] for pair in host.needs],
    }


def worst(plan: Plan, outcome: Outcome) -> float:
    """Find the lowest performance among the targets that count."""
    return float(outcome.targets[counted_targets(plan.decision.host)].min())


def outcome_record(table: Table, outcome: Outcome) -> dict[str, Json]:
    """Write an allocation and its results as JSON, by name."""
    return {
        "performance": outcome.performance,
        "spent": _by_resource(table, outcome.spent),
        "allocation": dict(zip(table.policies, outcome.allocation.tolist(), strict=True)),
        "targets": dict(zip(table.targets, outcome.targets.tolist(), strict=True)),
    }


def record(plan: Plan) -> dict[str, Json]:
    """Write the plan as JSON. A part that was not asked for has no key."""
    decision = plan.decision
    table = decision.table
    whole: dict[str, Json] = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "n_policies": len(table.policies),
        "n_targets": len(table.targets),
        "links": int(np.count_nonzero(table.impacts)),
        "levels": decision.levels,
        "eta": decision.eta,
        "model": model(plan),
        "budget": _by_resource(table, decision.budget),
        **outcome_record(table, plan.after),
        **plan.found,
        "before": outcome_record(table, plan.before),
        "worse_off": [table.targets[j] for j in np.flatnonzero(plan.worse_off)],
        "notes": [*table.notes],
    }
    parts: dict[str, Json] = {
        "floors": _objects(floors(plan)),
        **{kind: [[*rule] for rule in listed] for kind, listed in rules(plan).items()},
        "why": _objects(reasons(plan)),
        "alternatives": [outcome_record(table, other) for other in plan.alternatives],
        "curve": _objects(curve_points(plan)),
        "caveats": {**plan.caveats},
    }
    whole |= {name: part for name, part in parts.items() if part}
    if plan.schedule is not None:
        whole["schedule"] = _objects(steps(plan))
    trials = plan.robustness
    if trials is not None and plan.noise is not None:
        loss = np.asarray(trials.loss, np.float64)
        whole["robustness"] = {
            **plan.noise._asdict(),
            "funded": dict(zip(table.policies, trials.funded.tolist(), strict=True)),
            "units": dict(zip(table.policies, trials.units.tolist(), strict=True)),
            "loss": {"median": float(np.median(loss)), "max": float(loss.max())},
        }
    return whole


def _objects(rows: Iterable[Floor | Reason | Step | CurvePoint | KnockOn]) -> list[Json]:
    return [row._asdict() for row in rows]


def _by_resource(table: Table, amounts: Sequence[float | Fraction]) -> Json:
    """Write one amount as a number, and several by the names of their resources."""
    if len(amounts) == 1:
        return amount(amounts[0])
    return dict(zip(table.resources, map(amount, amounts), strict=True))
