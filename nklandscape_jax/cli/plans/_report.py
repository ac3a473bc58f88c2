"""A plan in the terminal. Names come last on each line, so a long one displaces nothing."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...plans import _record
from ...plans._decision import amount
from ...plans._plan import Plan
from ...tables.cells._text import counted, listed, printable

Columns = dict[str, Iterable[str | int]]
# The most rows of a long list; --json and --out hold them all.
_CURVE_ROWS, _RULE_ROWS, _REASON_ROWS = 21, 10, 60
_BINDS = {True: "yes", False: "no", None: "?"}


def report(plan: Plan) -> str:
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
    texts = ([*section(plan), plan.caveats.get(name, "")] for name, section in sections.items())
    texts = ("\n".join(printable(line) for line in lines if line) for lines in texts)
    return "\n\n".join(filter(None, texts))


def _aligned(
    columns: Mapping[str, Iterable[str | int]], heading: str, names: Sequence[str]
) -> list[str]:
    cells = [[printable(title), *map(str, column)] for title, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return [
        "  " + "  ".join([*map(str.rjust, row, widths), name]).rstrip()
        for *row, name in zip(*cells, [heading, *names], strict=True)
    ]


def _policies(plan: Plan) -> list[str]:
    table, units, from_zero = plan.decision.table, plan.after.allocation, plan.from_zero
    shown = (units > 0) | (plan.before.allocation > 0)
    if from_zero is not None:
        shown |= from_zero.allocation > 0
    if plan.robustness is not None:
        shown |= plan.robustness.funded >= 0.05
    order = [int(i) for i in np.argsort(-units, kind="stable") if shown[i]]
    title = f"Fund {(units > 0).sum():,} of {counted(len(units), 'policy', 'policies')}"
    if not order:
        return [f"{title}."]

    columns: Columns = {} if table.today is None else {"today": plan.before.allocation[order]}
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
    before, after, names = plan.before.targets, plan.after.targets, plan.decision.table.targets
    columns: Columns = {
        "before": [f"{f:.3f}" for f in before],
        "after" if plan.from_zero is None else "best run": [f"{f:.3f}" for f in after],
        "change": [f"{change:+z.3f}" for change in after - before],
    }
    if plan.from_zero is not None:
        columns["from zero"] = [f"{f:.3f}" for f in plan.from_zero.targets]
    if floors := {floor.target: floor for floor in _record.floors(plan)}:
        rows = [floors.get(name) for name in names]
        columns["floor"] = [f"{row.floor:.3f}" if row else "" for row in rows]
        for title, field in (("total", "total"), ("at least", "at_least")):
            if any(totals := [_total(getattr(row, field, None)) for row in rows]):
                columns[title] = totals
        columns["binds"] = [_BINDS[row.binds] if row else "" for row in rows]
    title = f"Targets, from 0 to 1, where 0.5 is no effect and before means {plan.before_in_words}:"
    return [title, *_aligned(columns, "target", names)]


def _total(number: float | None) -> str:
    return "" if number is None else f"{number:,.10g}"


def _rules(plan: Plan) -> list[str]:
    rules = _record.rules(plan)
    lines = [f"  At most one of {listed(group, 12)}." for group in rules["at_most_one"]]
    lines += [f"  {listed(pair[:1])} only with {listed(pair[1:])}." for pair in rules["needs"]]
    more = f"  And {len(lines) - _RULE_ROWS:,} more." if len(lines) > _RULE_ROWS else ""
    return ["The plan keeps these rules:", *lines[:_RULE_ROWS], more] if lines else []


def _reasons(plan: Plan) -> list[str]:
    in_money = plan.objective == "least budget"
    style, lines = ",.10g" if in_money else ".6f", []
    effect = {"mean": "the best plan loses", "worst": "the worst target loses"}
    effect = effect.get(plan.objective, "the least budget rises by")

    def loss(row: _record.Reason) -> str:
        if row.result == "impossible":
            return "essential" if row.change == "dropped" else "ruled out"
        if row.result == "proven":
            return f"{row.loss:{style}}"
        return f"{row.least_loss:{style}} " + (
            "or more" if row.loss is None else f"to {row.loss:{style}}"
        )

    def name(row: _record.Reason) -> str:
        changes = {"in": row.gains_funding, "out": row.loses_funding}
        others = "; ".join(f"{way}: {listed(names, 3)}" for way, names in changes.items() if names)
        return f"{row.policy}  ({others})" if others else row.policy

    reasons = _record.reasons(plan)
    for change in ("dropped", "forced in"):
        rows = [row for row in reasons if row.change == change]
        rows.sort(
            key=lambda row: np.inf if row.loss is None else row.loss, reverse=change == "dropped"
        )
        if shown := rows[:_REASON_ROWS]:
            lines.append(f"What {effect} if a policy is {change}, and the rest chosen afresh:")
            heading = "rise" if in_money else "loss"
            lines += _aligned({heading: map(loss, shown)}, "policy", [*map(name, shown)])
        if len(rows) > len(shown):
            lines.append(f"  And {len(rows) - len(shown):,} more, which --out and --json give.")
    if any(row.result == "impossible" for row in reasons):
        lines.append(
            "Essential or ruled out means that the limits, budget or goals allow no other."
        )
    return lines


def _alternatives(plan: Plan) -> list[str]:
    if not (plans := plan.alternatives):
        return []
    decision, units = plan.decision, np.array([other.allocation for other in plans])
    funded = units > 0
    disputed = funded.any(axis=0) & ~funded.all(axis=0)
    order = [*np.flatnonzero(disputed), *np.flatnonzero(funded.all(axis=0))]
    names = [decision.table.policies[i] for i in order]
    names += ["(performance)", *["(worst target)"] * (plan.objective == "worst")]
    names += [*(f"(spent: {name})" for name in decision.resources), "(policies unlike plan 1)"]
    columns: Columns = {
        f"plan {k + 1}": [
            *(count or "-" for count in other.allocation[order].tolist()),
            f"{other.performance:.6f}",
            *([f"{_record.worst(plan, other):.6f}"] if plan.objective == "worst" else []),
            *(f"{amount(spent):,}" for spent in other.spent),
            int((funded[k] != funded[0]).sum()),
        ]
        for k, other in enumerate(plans)
    }
    title = "The units of near-best plans that differ as much as they can in what they fund:"
    return [title, *_aligned(columns, "policy", names)]


def _schedule(plan: Plan) -> list[str]:
    if plan.schedule is None:
        return []
    if not (steps := _record.steps(plan)):
        return ["The plan is in place already, so there are no steps to take."]
    columns: Columns = {
        "step": [step.step for step in steps],
        "change": [f"{step.change:+d}" for step in steps],
        "units": [step.units for step in steps],
        "performance": [f"{step.performance:.4f}" for step in steps],
    }
    names = [s.policy + (f"  (dips: {'; '.join(s.dips)})" if s.dips else "") for s in steps]
    over = plan.decision.host.overspent(plan.before.allocation).any()
    title = "An order of steps, " + ("first back within" if over else "each within")
    return [f"{title} the budget:", *_aligned(columns, "policy", names)]


def _curve(plan: Plan) -> list[str]:
    lines, points, decision = [], _record.curve_points(plan), plan.decision
    for resource, budget, _ in zip(decision.resources, decision.budget, plan.curves, strict=False):
        own = [point for point in points if point.resource == resource]
        sample = {*np.linspace(0, len(own) - 1, _CURVE_ROWS).round().astype(int)}
        own = [p for i, p in enumerate(own) if i in sample or p.knee or p.budget == budget]
        columns: Columns = {
            "budget": [f"{point.budget:,.12g}" for point in own],
            "performance": [f"{point.performance:.4f}" for point in own],
            "at most": [f"{point.upper_bound:.4f}" for point in own],
        }
        marks = ["returns diminish from here" if point.knee else "" for point in own]
        lines += [f"The best performance at each budget ({resource}):"]
        lines += _aligned(columns, "", marks)
    return lines


def _robustness(plan: Plan) -> list[str]:
    if plan.robustness is None or (noise := plan.noise) is None:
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
        f"Spent {plan.spending_in_words}.",
        f"Performance {plan.after.performance:.6f}, against {plan.before.performance:.6f} "
        f"{plan.before_in_words}.",
        f"Worse off than before: {'; '.join(worse)}." if worse else "No target ends worse off.",
        _floors(plan),
        *plan.verdict,
    ]


def _floors(plan: Plan) -> str:
    if not (floors := _record.floors(plan)):
        return ""
    binding = [floor.target for floor in floors if floor.binds]
    unsure = sum(floor.binds is None for floor in floors)
    if binding:
        verdict = f"Those that bind, and so hold the plan back: {'; '.join(binding)}."
    else:
        verdict = "" if unsure else "None binds: the plan would be no better without them."
    doubt = f"Time ran out before it was known whether {unsure:,} of them bind." if unsure else ""
    return " ".join(filter(None, ["Every floor is met.", verdict, doubt]))
