"""A plan as plain data, which the report and every file are made from."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from .._version import __version__
from ..optimum.goals._arguments import counted_targets
from ..tables._table import Table
from ._decision import Outcome, amount
from ._plan import Json, Plan

FORMAT_VERSION = 1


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
    step: int
    policy: str
    change: int
    units: int
    performance: float
    dips: list[str]


class CurvePoint(NamedTuple):
    resource: str
    budget: float
    performance: float
    upper_bound: float
    knee: bool


def floors(plan: Plan) -> list[Floor]:
    decision, host, rows = plan.decision, plan.decision.host, []
    for j in map(int, host.floored):
        at_least = total = None
        if not math.isnan(stated := float(decision.totals[j])):
            reached = decision.total(j, float(host.slopes[j] @ plan.after.allocation))
            at_least, total = amount(stated), amount(reached)
        # Six digits drop the allowance for rounding, which may also leave the plan a hair below.
        after = float(plan.after.targets[j])
        floor = min(float(f"{expit(2 * host.floors[j]):.6g}"), after)
        name, binds = decision.table.targets[j], plan.binding.get(j)
        rows.append(Floor(name, floor, after, at_least, total, binds))
    return rows


def reasons(plan: Plan) -> list[Reason]:
    policies, funded, rows = plan.decision.table.policies, plan.after.allocation > 0, []
    for i, (least, most, settled, other) in enumerate(plan.reversals):
        result = "impossible" if least == math.inf else "proven" if settled else "unsettled"
        changed = [] if other is None else np.flatnonzero((other > 0) != funded).tolist()
        rows.append(
            Reason(
                policies[i],
                "dropped" if funded[i] else "forced in",
                result,
                loss=float(f"{most:.12g}") if most < math.inf else None,
                least_loss=float(f"{least:.12g}") if least < math.inf else None,
                gains_funding=[policies[k] for k in changed if k != i and not funded[k]],
                loses_funding=[policies[k] for k in changed if k != i and funded[k]],
            )
        )
    return rows


def steps(plan: Plan) -> list[Step]:
    if (order := plan.schedule) is None:
        return []
    table = plan.decision.table
    return [
        Step(
            t + 1,
            table.policies[policy],
            int(order.changes[t]),
            int(order.allocations[t + 1, policy]),
            float(order.performance[t + 1]),
            [table.targets[j] for j in np.flatnonzero(order.dips[t])],
        )
        for t, policy in enumerate(order.policies)
    ]


def curve_points(plan: Plan) -> list[CurvePoint]:
    return [
        CurvePoint(
            resource,
            amount(budget),
            float(curve.performance[i]),
            float(curve.upper_bound[i]),
            bool(i == np.abs(curve.budgets - curve.knee).argmin()),
        )
        for resource, curve in zip(plan.decision.resources, plan.curves, strict=False)
        for i, budget in enumerate(curve.budgets)
    ]


def rules(plan: Plan) -> dict[str, list[list[str]]]:
    host, policies = plan.decision.host, plan.decision.table.policies
    kinds = {"at_most_one": host.at_most_one, "needs": host.needs}
    return {kind: [[policies[i] for i in rule] for rule in all_] for kind, all_ in kinds.items()}


def worst(plan: Plan, outcome: Outcome) -> float:
    """The lowest performance among the targets that count."""
    return float(outcome.targets[counted_targets(plan.decision.host)].min())


def outcome_record(table: Table, outcome: Outcome) -> dict[str, Json]:
    return {
        "performance": outcome.performance,
        "spent": _by_resource(table, outcome.spent),
        "allocation": dict(zip(table.policies, outcome.allocation.tolist(), strict=True)),
        "targets": dict(zip(table.targets, outcome.targets.tolist(), strict=True)),
    }


def record(plan: Plan) -> dict[str, Json]:
    """The plan as JSON. A part that was not asked for has no key."""
    decision, table = plan.decision, plan.decision.table
    whole: dict[str, Json] = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "n_policies": len(table.policies),
        "n_targets": len(table.targets),
        "links": int(np.count_nonzero(table.impacts)),
        "levels": decision.levels,
        "eta": decision.eta,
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
    if (trials := plan.robustness) is not None and plan.noise is not None:
        loss = np.asarray(trials.loss, np.float64)
        whole["robustness"] = {
            **plan.noise._asdict(),
            "funded": dict(zip(table.policies, trials.funded.tolist(), strict=True)),
            "units": dict(zip(table.policies, trials.units.tolist(), strict=True)),
            "loss": {"median": float(np.median(loss)), "max": float(loss.max())},
        }
    return whole


def _objects(rows: Iterable[Floor | Reason | Step | CurvePoint]) -> list[Json]:
    return [row._asdict() for row in rows]


def _by_resource(table: Table, amounts: Sequence[float | Fraction]) -> Json:
    if len(amounts) == 1:
        return amount(amounts[0])
    return dict(zip(table.resources, map(amount, amounts), strict=True))
