"""A plan in the terminal, as sections of lines. One that has nothing to say is left out."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...plans import _record
from ...plans._plan import Plan, amount
from ...tables._scores import MORE_IS_BETTER
from ...tables.cells._text import counted, listed, printable

Columns = dict[str, Iterable[str | int]]  # by heading

# The most rows of a long list; --json and --out hold them all.
_CURVE_ROWS = 21
_RULE_ROWS = 10
_REASON_ROWS = 60

_BINDS = {True: "yes", False: "no", None: "?"}
_EFFECT_OF_REVERSAL = {
    "mean": "the best plan loses",
    "worst": "the worst target loses",
    "least budget": "the least budget rises by",
}


def report(plan: Plan) -> str:
    """Write out a plan. Each section ends with the plan's caveat of the same name, if any."""
    sections = {
        "policies": _policies,
        "targets": _targets,
        "rules": _rules,
        "why": _reasons,
        "alternatives": _alternatives,
        "schedule": _schedule,
        "curve": _curve,
        "robustness": _robustness,
        "interrupted": _conclusion,
    }
    paragraphs = []
    for name, section in sections.items():
        lines = section(plan)
        if name in plan.caveats:
            lines.append(plan.caveats[name])
        if lines:
            paragraphs.append("\n".join(map(printable, lines)))
    return "\n\n".join(paragraphs)


def _aligned(columns: Columns, heading: str, names: Sequence[str]) -> list[str]:
    """Lay out a table. The names come last, under `heading`, so a long one displaces nothing."""
    cells = [[printable(title), *map(str, column)] for title, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return [
        "  " + "  ".join([*map(str.rjust, row, widths), name]).rstrip()
        for *row, name in zip(*cells, [heading, *names], strict=True)
    ]


def _policies(plan: Plan) -> list[str]:
    """The policies that the plan funds, and those that anything shown beside it does."""
    table = plan.decision.table
    units = plan.after.allocation
    from_zero = plan.from_zero
    shown = plan.in_play
    if from_zero is not None:
        shown = shown | (from_zero.allocation > 0)
    order = [int(i) for i in np.argsort(-units, kind="stable") if shown[i]]
    title = f"Fund {(units > 0).sum():,} of {counted(len(units), 'policy', 'policies')}"
    if not order:
        return [f"{title}."]

    columns: Columns = {}
    if table.today is not None:
        columns["today"] = plan.before.allocation[order]
    columns["units" if from_zero is None else "best run"] = units[order]
    spent = [plan.spending_on(i) for i in order]
    for r, resource in enumerate(table.resources):
        heading = "spent" if len(table.resources) == 1 else f"spent: {resource}"
        columns[heading] = [f"{row[r]:,}" for row in spent]
    if from_zero is not None:
        columns["from zero"] = from_zero.allocation[order]
    if plan.robustness is not None:
        columns["funded in trials"] = [f"{share:.0%}" for share in plan.robustness.funded[order]]
    return [f"{title}:", *_aligned(columns, "policy", [table.policies[i] for i in order])]


def _targets(plan: Plan) -> list[str]:
    """Each target before and after, with its floor if it has one."""
    names = plan.decision.table.targets
    before = plan.before.targets
    after = plan.after.targets
    columns: Columns = {}
    if np.ptp(plan.decision.status_quo) and plan.decision.table.today is not None:
        columns["status quo"] = [f"{f:.3f}" for f in plan.decision.status_quo]
    columns |= {
        "before": [f"{f:.3f}" for f in before],
        "after" if plan.from_zero is None else "best run": [f"{f:.3f}" for f in after],
        "change": [f"{change:+z.3f}" for change in after - before],
    }
    if plan.from_zero is not None:
        columns["from zero"] = [f"{f:.3f}" for f in plan.from_zero.targets]

    floors = {floor.target: floor for floor in _record.floors(plan)}
    if floors:
        rows = [floors.get(name) for name in names]
        columns["floor"] = [f"{row.floor:.3f}" if row else "" for row in rows]
        if any(floor.at_least is not None for floor in floors.values()):
            columns["total"] = [_total(row.total) if row else "" for row in rows]
            columns["at least"] = [_total(row.at_least) if row else "" for row in rows]
        columns["binds"] = [_BINDS[row.binds] if row else "" for row in rows]
    scale = f"from 0 to 1, where {plan.decision.no_effect_in_words}"
    title = f"Targets, {scale} and before means {plan.before_in_words}:"
    return [title, *_aligned(columns, "target", names)]


def _total(number: float | None) -> str:
    return "" if number is None else f"{number:,.10g}"


def _rules(plan: Plan) -> list[str]:
    rules = _record.rules(plan)
    lines = [f"  At most one of {listed(group, 12)}." for group in rules["at_most_one"]]
    lines += [f"  {listed(pair[:1])} only with {listed(pair[1:])}." for pair in rules["needs"]]
    if not lines:
        return []
    if len(lines) > _RULE_ROWS:
        lines[_RULE_ROWS:] = [f"  And {len(lines) - _RULE_ROWS:,} more."]
    return ["The plan keeps these rules:", *lines]


def _reasons(plan: Plan) -> list[str]:
    """The funded policies from the most essential down, then the others from the nearest miss."""
    reasons = _record.reasons(plan)
    effect = _EFFECT_OF_REVERSAL[plan.objective]
    if plan.objective == "least budget":
        heading = "rise"
        style = ",.10g"
    else:
        heading = "loss"
        style = ".6f"

    lines = []
    for change in ("dropped", "forced in"):
        rows = [row for row in reasons if row.change == change]
        rows.sort(key=_loss_or_infinity, reverse=change == "dropped")
        shown = rows[:_REASON_ROWS]
        if shown:
            lines.append(f"What {effect} if a policy is {change}, and the rest chosen afresh:")
            losses = [_loss_in_words(row, style) for row in shown]
            lines += _aligned({heading: losses}, "policy", [_with_stand_ins(row) for row in shown])
        if len(rows) > len(shown):
            lines.append(f"  And {len(rows) - len(shown):,} more, which --out and --json give.")
    if any(row.result == "impossible" for row in reasons):
        lines.append(
            "Essential or ruled out means that the limits, budget or goals allow no other."
        )
    return lines


def _loss_or_infinity(row: _record.Reason) -> float:
    return np.inf if row.loss is None else row.loss


def _loss_in_words(row: _record.Reason, style: str) -> str:
    """Write a loss in the given format, or the range in which it is known to lie."""
    if row.result == "impossible":
        return "essential" if row.change == "dropped" else "ruled out"
    if row.result == "proven":
        return f"{row.loss:{style}}"
    if row.loss is None:
        return f"{row.least_loss:{style}} or more"
    return f"{row.least_loss:{style}} to {row.loss:{style}}"


def _with_stand_ins(row: _record.Reason) -> str:
    """Name a policy, and those that come in and go out when its fate is reversed."""
    changes = []
    if row.gains_funding:
        changes.append(f"in: {listed(row.gains_funding, 3)}")
    if row.loses_funding:
        changes.append(f"out: {listed(row.loses_funding, 3)}")
    if not changes:
        return row.policy
    return f"{row.policy}  ({'; '.join(changes)})"


def _alternatives(plan: Plan) -> list[str]:
    """A column a plan: the policies that the plans differ on, those that all fund, and results."""
    plans = plan.alternatives
    if not plans:
        return []
    decision = plan.decision
    units = np.array([other.allocation for other in plans])
    funded = units > 0
    agreed = funded.all(axis=0)
    disputed = funded.any(axis=0) & ~agreed

    rows: list[tuple[str, list[str | int]]] = []  # a name, and a cell for each plan
    for policy in [*np.flatnonzero(disputed), *np.flatnonzero(agreed)]:
        cells = [count or "-" for count in units[:, policy].tolist()]
        rows.append((decision.table.policies[policy], cells))
    rows.append(("(performance)", [f"{other.performance:.6f}" for other in plans]))
    if plan.objective == "worst":
        rows.append(("(worst target)", [f"{_record.worst(plan, other):.6f}" for other in plans]))
    for r, resource in enumerate(decision.resources):
        rows.append((f"(spent: {resource})", [f"{amount(other.spent[r]):,}" for other in plans]))
    rows.append(("(policies unlike plan 1)", (funded != funded[0]).sum(axis=1).tolist()))

    columns: Columns = {f"plan {k + 1}": [cells[k] for _, cells in rows] for k in range(len(plans))}
    title = "The units of near-best plans that differ as much as they can in what they fund:"
    return [title, *_aligned(columns, "policy", [name for name, _ in rows])]


def _schedule(plan: Plan) -> list[str]:
    if plan.schedule is None:
        return []
    steps = _record.steps(plan)
    if not steps:
        return ["The plan is in place already, so there are no steps to take."]
    columns: Columns = {
        "step": [step.step for step in steps],
        "change": [f"{step.change:+d}" for step in steps],
        "units": [step.units for step in steps],
        "performance": [f"{step.performance:.4f}" for step in steps],
    }
    names = []
    for step in steps:
        dips = f"  (dips: {'; '.join(step.dips)})" if step.dips else ""
        names.append(step.policy + dips)
    if plan.decision.host.overspent(plan.before.allocation).any():
        title = "An order of steps, first back within the budget:"
    else:
        title = "An order of steps, each within the budget:"
    return [title, *_aligned(columns, "policy", names)]


def _curve(plan: Plan) -> list[str]:
    """For each curve some evenly spread points, its knee, and the plan's own budget."""
    decision = plan.decision
    every_point = _record.curve_points(plan)
    lines = []
    for resource, budget, _ in zip(decision.resources, decision.budget, plan.curves, strict=False):
        points = [point for point in every_point if point.resource == resource]
        sample = set(np.linspace(0, len(points) - 1, _CURVE_ROWS).round().astype(int))
        shown = [
            point
            for place, point in enumerate(points)
            if place in sample or point.knee or point.budget == budget
        ]
        columns: Columns = {
            "budget": [f"{point.budget:,.12g}" for point in shown],
            "performance": [f"{point.performance:.4f}" for point in shown],
            "upper bound": [f"{point.upper_bound:.4f}" for point in shown],
        }
        marks = ["returns diminish from here" if point.knee else "" for point in shown]
        lines += [f"The best performance at each budget ({resource}):"]
        lines += _aligned(columns, "", marks)
    return lines


def _robustness(plan: Plan) -> list[str]:
    noise = plan.noise
    if plan.robustness is None or noise is None:
        return []
    loss = plan.robustness.loss
    return [
        f"In {counted(noise.trials, 'trial')} with noise of {noise.score_noise:g} in the scores "
        f"and {noise.weight_noise:g} in the weights, this plan falls short of the trial's best by "
        f"a median of {np.median(loss):.4f}, and at most {loss.max():.4f}."
    ]


def _conclusion(plan: Plan) -> list[str]:
    worse = [plan.decision.table.targets[j] for j in np.flatnonzero(plan.worse_off)]
    return [
        f"Model: {plan.decision.model_in_words}.",
        *(note for note in plan.decision.table.notes if note == MORE_IS_BETTER),
        f"Spent {plan.spending_in_words}.",
        f"Performance {plan.after.performance:.6f}, against {plan.before.performance:.6f} "
        f"{plan.before_in_words}.",
        f"Worse off than before: {'; '.join(worse)}." if worse else "No target ends worse off.",
        *_on_floors(plan),
        *plan.verdict,
    ]


def _on_floors(plan: Plan) -> list[str]:
    """A line on which floors bind, if there are any."""
    floors = _record.floors(plan)
    if not floors:
        return []
    binding = [floor.target for floor in floors if floor.binds]
    unsure = sum(floor.binds is None for floor in floors)
    line = "Every floor is met."
    if binding:
        line += f" Those that bind, and so hold the plan back: {'; '.join(binding)}."
    elif not unsure:
        line += " None binds: the plan would be no better without them."
    if unsure:
        line += f" Time ran out before it was known whether {unsure:,} of them bind."
    return [line]
