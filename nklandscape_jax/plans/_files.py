"""A plan's files: writing it as CSV, Excel or JSON, and reading one back as today's allocation."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._errors import InputError
from ..tables.cells._grid import check_bytes
from ..tables.cells._text import quoted
from . import _record
from ._plan import Json, Plan, amount
from ._record import FORMAT_VERSION
from ._sheets import Cell, Sheet, as_csv, as_excel

FORMATS = (".csv", ".xlsx", ".json")
# The sheets that get a CSV file of their own beside the plan's; the targets only in a wider model.
PARTS = ("targets", "knock_on", "floors", "why", "alternatives", "schedule", "curve")


def plan_paths(path: Path, parts: Iterable[str]) -> list[Path]:
    """The files that a plan takes. A CSV file holds one table, so each other part gets its own."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--out {str(path)!r}: the name must end in {', '.join(FORMATS)}.")
    if path.suffix.lower() != ".csv":
        return [path]
    return [path, *(path.with_suffix(f".{part}{path.suffix}") for part in parts)]


def check_destination(path: Path, inputs: Iterable[str]) -> None:
    """Refuse, before the work, a file that cannot be written or that is one of the inputs."""
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{str(path)!r} cannot be written: name a file in a folder that exists.")
    for source in map(os.path.expanduser, inputs):
        if path.exists() and os.path.exists(source) and path.samefile(source):
            raise InputError(f"{str(path)!r} is an input and would be lost. Choose another name.")
    if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
        raise InputError(f"There is no permission to write {str(path)!r}. Choose another place.")


def write_plan(plan: Plan, path: Path) -> list[Path]:
    """Write the format that the name asks for, and return the files."""
    sheets = _sheets(plan)
    parts = [name for name in PARTS if name in sheets]
    if not plan.decision.is_wider:
        parts.remove("targets")
    paths = plan_paths(path, parts)
    if path.suffix.lower() == ".json":
        text = json.dumps(_record.record(plan), indent=2, allow_nan=False)
        contents = [f"{text}\n".encode()]
    elif path.suffix.lower() == ".xlsx":
        contents = [as_excel(sheets)]
    else:
        contents = [as_csv(_with_version(sheets[name])) for name in ("plan", *parts)]
    for destination, content in zip(paths, contents, strict=True):
        _replace(destination.resolve(), content)
    return paths


def _replace(path: Path, content: bytes) -> None:
    """Write a file by way of a draft, so that a write that fails leaves an earlier plan whole."""
    draft = path.with_name(f".plan-{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Close it if it is open, or choose "
            "another place."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def allocation_in(path: Path) -> dict[str, int]:
    """Read the units of each policy from a plan in JSON. Other plans are read as any table is."""
    label = quoted(path.name)
    check_bytes(label, path.stat().st_size)
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"]
        allocation = dict(record["allocation"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"--today: {label} is not a plan that --out wrote. Give a plan, or a CSV or Excel file."
        ) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"--today: {label} is of format {version!r:.20}. Upgrade nklandscape-jax.")
    return allocation


# From a plan to sheets of cells


def _sheets(plan: Plan) -> dict[str, Sheet]:
    """The plan and its targets, each part that it has, and a summary."""
    sheets = {"plan": _policies(plan), "targets": _targets(plan)}
    if plan.decision.table.knock_on is not None:
        sheets["knock_on"] = _sheet(_record.KnockOn._fields, _record.knock_ons(plan))
    if plan.decision.host.floored.size:
        sheets["floors"] = _sheet(_record.Floor._fields, _record.floors(plan))
    if plan.reversals:
        sheets["why"] = _sheet(_record.Reason._fields, _record.reasons(plan))
    if plan.alternatives:
        sheets["alternatives"] = _alternatives(plan)
    if plan.schedule is not None:
        sheets["schedule"] = _sheet(_record.Step._fields, _record.steps(plan))
    if plan.curves:
        sheets["curve"] = _sheet(_record.CurvePoint._fields, _record.curve_points(plan))
    summary = [
        *_single_values(_record.record(plan)),
        *((kind, rule) for kind, rules in _record.rules(plan).items() for rule in rules),
        *(("verdict", line) for line in plan.verdict),
        *(("note", line) for line in plan.decision.table.notes),
    ]
    sheets["summary"] = _sheet(("item", "value"), summary)
    return sheets


def _sheet(header: Iterable[str], rows: Iterable[Sequence[Cell | list[str]]]) -> Sheet:
    """Put a header over some rows. A list of names becomes one cell."""

    def cell(value: Cell | list[str]) -> Cell:
        return "; ".join(value) if isinstance(value, list) else value

    return [[*header], *([cell(value) for value in row] for row in rows)]


def _from_columns(columns: dict[str, Sequence[Cell]]) -> Sheet:
    return _sheet(columns, zip(*columns.values(), strict=True))


def _policies(plan: Plan) -> Sheet:
    table = plan.decision.table
    columns: dict[str, Sequence[Cell]] = {
        "policy": table.policies,
        "units": plan.after.allocation.tolist(),
        "before": plan.before.allocation.tolist(),
    }
    spending = [plan.spending_on(policy) for policy in range(len(table.policies))]
    for resource, name in enumerate(table.resources):
        columns[f"spent: {name}"] = [spent[resource] for spent in spending]
    if plan.robustness is not None:
        columns["share_funded"] = plan.robustness.funded.tolist()
        columns["mean_units"] = plan.robustness.units.tolist()
    if plan.decision.is_wider:  # which a CSV file has no other place to say
        columns["model"] = [plan.decision.model_in_words] * len(table.policies)
    return _from_columns(columns)


def _targets(plan: Plan) -> Sheet:
    table = plan.decision.table
    columns = {
        "target": table.targets,
        "weight": table.weights.tolist(),
        "scale": table.scales.tolist(),
        "before": plan.before.targets.tolist(),
        "after": plan.after.targets.tolist(),
        "worse_off": plan.worse_off.tolist(),
    }
    if plan.decision.is_wider:
        columns["status_quo"] = plan.decision.status_quo.tolist()
    return _from_columns(columns)


def _alternatives(plan: Plan) -> Sheet:
    """A column a plan. The first says whether a row is a policy's units or a result."""
    plans = plan.alternatives
    decision = plan.decision
    rows: Sheet = [["item", "name", *(f"plan {k + 1}" for k in range(len(plans)))]]
    rows.append(["performance", None, *(other.performance for other in plans)])
    for r, name in enumerate(decision.resources):
        rows.append(["spent", name, *(amount(other.spent[r]) for other in plans)])
    for i, name in enumerate(decision.table.policies):
        rows.append(["units", name, *(int(other.allocation[i]) for other in plans)])
    for j, name in enumerate(decision.table.targets):
        rows.append(["target", name, *(float(other.targets[j]) for other in plans)])
    return rows


def _single_values(record: dict[str, Json], prefix: str = "") -> Sheet:
    """A row for each single value in the JSON record. The other sheets hold the rest."""
    rows: Sheet = []
    for name, value in record.items():
        if isinstance(value, dict):
            if name not in ("allocation", "targets", "funded", "units", "status_quo"):
                rows += _single_values(value, f"{prefix}{name}: ")
        elif not isinstance(value, list):
            rows.append([prefix + name, value])
    return rows


def _with_version(sheet: Sheet) -> Sheet:
    """Add the version of the format as a last column, since a CSV file has no other place."""
    header, *rows = sheet
    return [[*header, "format_version"], *([*row, FORMAT_VERSION] for row in rows)]
