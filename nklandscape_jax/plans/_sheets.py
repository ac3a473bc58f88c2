"""A plan as tables of cells, for CSV and Excel."""

from collections.abc import Sequence

from . import _record
from ._decision import amount
from ._plan import Json, Plan

Cell = str | int | float | bool | None
Sheet = list[list[Cell]]
# The sheets that get a CSV file of their own beside the plan's.
PARTS = ("floors", "why", "alternatives", "schedule", "curve")


def sheets(plan: Plan) -> dict[str, Sheet]:
    """The plan and its targets, each part that it has, and a summary."""
    found = {"plan": _policies(plan), "targets": _targets(plan)}
    if floors := _record.floors(plan):
        found["floors"] = _table(_record.Floor._fields, floors)
    if reasons := _record.reasons(plan):
        found["why"] = _table(_record.Reason._fields, reasons)
    if plan.alternatives:
        found["alternatives"] = _alternatives(plan)
    if plan.schedule is not None:
        found["schedule"] = _table(_record.Step._fields, _record.steps(plan))
    if points := _record.curve_points(plan):
        found["curve"] = _table(_record.CurvePoint._fields, points)
    summary = [
        *_single_values(_record.record(plan), ""),
        *((kind, rule) for kind, rules in _record.rules(plan).items() for rule in rules),
        *(("verdict", line) for line in plan.verdict),
        *(("note", line) for line in plan.decision.table.notes),
    ]
    return found | {"summary": _table(("item", "value"), summary)}


def _policies(plan: Plan) -> Sheet:
    table = plan.decision.table
    rows: Sheet = [["policy", "units", "before", *(f"spent: {r}" for r in table.resources)]]
    for i, name in enumerate(table.policies):
        units = int(plan.after.allocation[i]), int(plan.before.allocation[i])
        rows.append([name, *units, *plan.spending_on(i)])
    if plan.robustness is not None:
        trials = zip(plan.robustness.funded.tolist(), plan.robustness.units.tolist(), strict=True)
        for row, cells in zip(rows, [("share_funded", "mean_units"), *trials], strict=True):
            row.extend(cells)
    return rows


def _targets(plan: Plan) -> Sheet:
    table = plan.decision.table
    columns = table.weights, table.scales, plan.before.targets, plan.after.targets, plan.worse_off
    rows = zip(table.targets, *(column.tolist() for column in columns), strict=True)
    return _table(("target", "weight", "scale", "before", "after", "worse_off"), [*rows])


def _alternatives(plan: Plan) -> Sheet:
    """A column a plan. The first says whether a row is a policy's units or a result."""
    plans, decision = plan.alternatives, plan.decision
    rows: Sheet = [["item", "name", *(f"plan {k + 1}" for k in range(len(plans)))]]
    rows.append(["performance", None, *(other.performance for other in plans)])
    for r, name in enumerate(decision.resources):
        rows.append(["spent", name, *(amount(other.spent[r]) for other in plans)])
    for i, name in enumerate(decision.table.policies):
        rows.append(["units", name, *(int(other.allocation[i]) for other in plans)])
    for j, name in enumerate(decision.table.targets):
        rows.append(["target", name, *(float(other.targets[j]) for other in plans)])
    return rows


def _table(header: Sequence[str], rows: Sequence[Sequence[Cell | list[str]]]) -> Sheet:
    joined = ([("; ".join(v) if isinstance(v, list) else v) for v in row] for row in rows)
    return [[*header], *joined]


def _single_values(record: dict[str, Json], prefix: str) -> Sheet:
    """Those of the JSON record; the other sheets hold the rest."""
    rows: Sheet = []
    for name, value in record.items():
        if isinstance(value, dict):
            if name not in ("allocation", "targets", "funded", "units"):
                rows += _single_values(value, f"{prefix}{name}: ")
        elif not isinstance(value, list):
            rows.append([prefix + name, value])
    return rows
