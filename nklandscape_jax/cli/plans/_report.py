"""A plan in the terminal. Names come last on each line, so a long one displaces nothing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...plans._plan import Outcome, Plan
from ...tables.cells._text import counted, printable

_CURVE_ROWS = 21  # --json and --out hold every point


def report(plan: Plan, from_zero: Outcome | None) -> str:
    sections = [_policies(plan, from_zero), _targets(plan, from_zero)]
    if plan.schedule is not None:
        sections.append(_schedule(plan))
    if plan.curves:
        sections.append(_curve(plan))
    if plan.robustness is not None:
        sections.append(_robustness(plan))
    sections.append(_conclusion(plan))
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections)


def _aligned(columns: Mapping[str, Sequence[Any]], heading: str, names: Sequence[str]) -> list[str]:
    cells = [[printable(title), *map(str, column)] for title, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return [
        "  " + "  ".join([*map(str.rjust, row, widths), name]).rstrip()
        for *row, name in zip(*cells, [heading, *names], strict=True)
    ]


def _policies(plan: Plan, from_zero: Outcome | None) -> list[str]:
    table, units = plan.table, plan.after.allocation
    shown = (units > 0) | (plan.before.allocation > 0)
    if from_zero is not None:
        shown |= from_zero.allocation > 0
    if plan.robustness is not None:
        shown |= plan.robustness.funded >= 0.05
    order = [int(i) for i in np.argsort(-units, kind="stable") if shown[i]]
    title = f"Fund {(units > 0).sum():,} of {counted(len(units), 'policy', 'policies')}"
    if not order:
        return [f"{title}."]

    columns: dict[str, Any] = (
        {} if table.today is None else {"today": plan.before.allocation[order]}
    )
    columns["units" if from_zero is None else "best run"] = units[order]
    spent = [plan.spending_on(i) for i in order]
    for r, resource in enumerate(table.resources):
        columns["spent" if len(table.resources) == 1 else f"spent: {resource}"] = [
            f"{row[r]:,}" for row in spent
        ]
    if from_zero is not None:
        columns["from zero"] = from_zero.allocation[order]
    if plan.robustness is not None:
        columns["funded in trials"] = [f"{share:.0%}" for share in plan.robustness.funded[order]]
    return [f"{title}:", *_aligned(columns, "policy", [table.policies[i] for i in order])]


def _targets(plan: Plan, from_zero: Outcome | None) -> list[str]:
    before, after = plan.before.targets, plan.after.targets
    columns = {
        "before": [f"{f:.3f}" for f in before],
        "after" if from_zero is None else "best run": [f"{f:.3f}" for f in after],
        "change": [f"{change:+z.3f}" for change in after - before],
    }
    if from_zero is not None:
        columns["from zero"] = [f"{f:.3f}" for f in from_zero.targets]
    title = f"Targets, from 0 to 1, where 0.5 is no effect and before means {plan.baseline}:"
    return [title, *_aligned(columns, "target", plan.table.targets)]


def _schedule(plan: Plan) -> list[str]:
    if not (steps := plan.steps()):
        return ["The plan is in place already, so there are no steps to take."]
    columns = {
        "step": [step["step"] for step in steps],
        "change": [f"{step['change']:+d}" for step in steps],
        "units": [step["units"] for step in steps],
        "performance": [f"{step['performance']:.4f}" for step in steps],
    }
    names = [
        step["policy"] + (f"  (dips: {'; '.join(step['dips'])})" if step["dips"] else "")
        for step in steps
    ]
    over = any(float(a) > b for a, b in zip(plan.before.spent, plan.budget, strict=True))
    title = "An order of steps, " + ("first back within" if over else "each within")
    return [f"{title} the budget:", *_aligned(columns, "policy", names)]


def _curve(plan: Plan) -> list[str]:
    lines, points = [], plan.curve_points()
    for resource, budget in zip(plan.resources, plan.budget, strict=True):
        own = [point for point in points if point["resource"] == resource]
        sample = {*np.linspace(0, len(own) - 1, _CURVE_ROWS).round().astype(int)}
        own = [p for i, p in enumerate(own) if i in sample or p["knee"] or p["budget"] == budget]
        columns = {
            "budget": [f"{point['budget']:,.12g}" for point in own],
            "performance": [f"{point['performance']:.4f}" for point in own],
            "at most": [f"{point['upper_bound']:.4f}" for point in own],
        }
        marks = ["returns diminish from here" if point["knee"] else "" for point in own]
        lines += [f"The best performance at each budget ({resource}):"]
        lines += _aligned(columns, "", marks)
    return lines


def _robustness(plan: Plan) -> list[str]:
    noise, loss = plan.noise, plan.losses()
    return [
        f"In {counted(noise['trials'], 'trial')} with noise of {noise['score_noise']:g} in the "
        f"scores and {noise['weight_noise']:g} in the weights, this plan falls short of the "
        f"trial's best by a median of {loss['median']:.4f}, and at most {loss['max']:.4f}."
    ]


def _conclusion(plan: Plan) -> list[str]:
    worse = [plan.table.targets[j] for j in np.flatnonzero(plan.worse_off)]
    return [
        f"Spent {plan.spending_in_words()}.",
        f"Performance {plan.after.performance:.6f}, against {plan.before.performance:.6f} "
        f"{plan.baseline}.",
        f"Worse off than before: {'; '.join(worse)}." if worse else "No target ends worse off.",
        *plan.verdict,
    ]
