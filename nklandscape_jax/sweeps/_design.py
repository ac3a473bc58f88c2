"""What a sweep is to compute: its cells and their settings, as plain data that a file can hold."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Real

from .._errors import InputError
from ..engine._methods import METHODS
from ..model._assumptions import ASSUMPTIONS
from ..sampling._parameters import PARAMETERS, RANGES, RIVALS
from ..sampling._scenario import Scenario
from ._cells import Cells, Setting

VARIED = "varied"  # stands for the method or the start where that is an axis

# Values by the names of a scenario's parameters. In place of a Scenario, the command line gives
# only those that were stated, which may not make a scenario until each cell adds its own.
Parameters = dict[str, float]

# What `sweep` calls the precision: by output, the ± within which each cell's mean is to be known.
HalfWidths = dict[str, float]

# The parameters whose limits depend on the number of targets.
_LIMITED_BY_TARGETS = tuple(name for name, allowed in RANGES.items() if "{m}" in allowed.text)

# The next two are facts of the released formats, and must not change.
# A file states each of these. It states a later parameter only where that is not at its default,
# so that a file from before the parameter was declared has the same settings as one from after.
_ALWAYS_STATED = (
    *("n_policies", "n_targets", "levels", "budget", "budget_per_policy", "mu_k", "density"),
    *("beta_k", "mu_c", "beta_c", "mu_w", "beta_w", "eta", "target_skew"),
)
# Runs are dealt to parts in the order of these axes, which drive the cost of a run.
_COSTLY = ("method", "n_policies", "n_targets", "levels", "budget", "budget_per_policy")

_GOLDEN = (math.sqrt(5) - 1) / 2


class Output(NamedTuple):
    """The shape and the stored type of one result of one run."""

    shape: tuple[int, ...]
    dtype: str

    @property
    def is_real(self) -> bool:
        return self.dtype.startswith("float")


class MethodRecord(NamedTuple):
    """What tells one method from another, without its code.

    Attributes:
        name: The name of the built-in method or of the user's function.
        fingerprint: A digest of the user's code and constants, with the source's. It is empty for
            a built-in method on a scenario.
        arguments: Those that are not varied.
        outputs: What is kept of each run.
        sizes: The varied sizes, as columns, at which the fingerprint was taken.
        versions: Those of this package and of JAX that took the fingerprint, if there is one.
    """

    name: str
    fingerprint: str
    arguments: dict[str, float]
    outputs: dict[str, Output]
    sizes: dict[str, list[int]]
    versions: str = ""

    @property
    def has_usual_outputs(self) -> bool:
        """Whether it keeps what a built-in method keeps, as a user's rule does too."""
        # Only `peaks` itself counts here: a user's function with its outputs is summed as floats.
        if self.name == "peaks" and self.outputs.keys() == set(METHODS["peaks"].kept or ()):
            return True
        usual = (usual_outputs(optimizes, float64=False) for optimizes in (False, True))
        return any(self.outputs.keys() == outputs.keys() for outputs in usual)

    @property
    def is_built_in(self) -> bool:
        return self.name in METHODS and self.has_usual_outputs


def usual_outputs(optimizes: bool, float64: bool) -> dict[str, Output]:
    """List what the optimiser keeps of a run, or what a climb keeps under any rule."""
    real = Output((), "float64" if float64 else "float32")
    count = Output((), "int32")
    flag = Output((), "int8")
    if optimizes:
        return {"performance": real, "spent": count, "upper_bound": real, "proven": flag}
    return {"performance": real, "spent": count, "steps": count, "converged": flag}


def named_versions(package_version: str, jax_version: str) -> str:
    """Write the versions under which a fingerprint was taken, as a file records them."""
    return f"nklandscape-jax {package_version} with JAX {jax_version}"


@dataclasses.dataclass(frozen=True)
class Design:
    """A sweep before it has any results.

    Attributes:
        cells: What is varied.
        source: Where the problems come from: "scenario", "problem" or "function".
        source_fingerprint: A digest of the problem or of the drawing function.
        fixed: The scenario's parameters that are not varied, as `as_stated` leaves them.
        methods: By their labels. There are several only if `method` is an axis.
        start: "uniform", "zero" or `VARIED`.
        runs: The runs in each cell; with a precision, the most.
        seed: Run r of every cell has the key `fold_in(key(seed), r)`.
        summary: Whether a summary of each cell is kept in place of its runs.
        float64: Whether the runs are computed in double precision.
        stream: A fingerprint of the random numbers that JAX gives for a seed.
        part: Which part of the sweep this is, and of how many; None for the whole.
        source_versions: Those of this package and of JAX that traced the drawing function.
        assumptions: The names of those of the wider model that the source sets, fixed or varied.
        half_widths: The precision. Without one, every cell gets all its runs.
    """

    cells: Cells
    source: str
    source_fingerprint: str
    fixed: Parameters
    methods: dict[str, MethodRecord]
    start: str
    runs: int
    seed: int
    summary: bool
    float64: bool
    stream: str
    part: tuple[int, int] | None = None
    source_versions: str = ""
    assumptions: tuple[str, ...] = ()
    half_widths: HalfWidths = dataclasses.field(default_factory=dict)

    @property
    def method(self) -> str:
        """The label of the one method, or `VARIED`."""
        return VARIED if "method" in self.cells.values else next(iter(self.methods))

    @property
    def outputs(self) -> dict[str, Output]:
        """The outputs of all the methods together."""
        return {n: output for m in self.methods.values() for n, output in m.outputs.items()}

    @property
    def bounded_outputs(self) -> list[str]:
        """The outputs that a summary can add up as integers.

        They are those of our climbs and of the optimiser, except for a cost in money.
        """
        if not all(method.has_usual_outputs for method in self.methods.values()):
            return []
        usual = usual_outputs(False, self.float64) | usual_outputs(True, self.float64)
        return [name for name, output in self.outputs.items() if output == usual.get(name)]

    @property
    def has_histogram(self) -> bool:
        return self.summary and "performance" in self.bounded_outputs

    def by_method(self, each: Mapping[str, int]) -> Int[np.ndarray, " cells"]:
        """Give each cell the number that `each` has for its method's label."""
        if "method" not in self.cells.values:
            return np.full(len(self.cells), each[self.method])
        labels = self.cells.values["method"]
        return self.cells.spread("method", np.array([each[label] for label in labels]))

    def uses(self, label: str) -> Bool[np.ndarray, " cells"]:
        """Mark the cells of one method."""
        return self.by_method({other: other == label for other in self.methods}) > 0

    def gives(self, output: str) -> Bool[np.ndarray, " cells"]:
        """Mark the cells whose method has an output."""
        return self.by_method({label: output in m.outputs for label, m in self.methods.items()}) > 0

    def measures_performance(self) -> Bool[np.ndarray, " cells"]:
        """Mark the cells whose method gives one real `performance`, which is NaN if a run fails."""
        output = self.outputs.get("performance")
        return self.gives("performance") & bool(output and output.is_real and not output.shape)

    def needs_replay(self) -> Bool[np.ndarray, " cells"]:
        """Mark the cells that run a user's function, which a later version must recognise."""
        draws_its_own = self.source == "function"
        is_own = {label: draws_its_own or not m.is_built_in for label, m in self.methods.items()}
        return self.by_method(is_own) > 0

    def possible_cells(self) -> Bool[np.ndarray, " cells"]:
        return possible_cells(self.cells, self.fixed)

    @functools.cached_property
    def run_range(self) -> tuple[Int[np.ndarray, " cells"], Int[np.ndarray, " cells"]]:
        """The first run of each cell, and the one after its last.

        A part has its share of every cell's runs, so that all parts cost the same. Runs that are
        left over are dealt out by multiples of the golden ratio, which keep step with no axis.
        """
        if self.part is None:
            return np.zeros(len(self.cells), np.int64), np.full(len(self.cells), self.runs)
        part, parts = self.part

        # Cells are ranked by what drives their cost, which is the same for any order of the axes.
        values = self.cells.values
        names = [name for name in _COSTLY if name in values] + sorted(values.keys() - _COSTLY)
        rank = np.lexsort([self.cells.column(name) for name in reversed(names)]).argsort()
        turn = (rank * _GOLDEN % 1 * parts).astype(np.int64)

        # Sums of floats depend on how they are grouped, so there a cell's runs are one piece. They
        # are under a precision too, since where a cell stops depends on all its runs.
        sums_floats = self.summary and self.bounded_outputs != list(self.outputs)
        runs_a_piece = self.runs if sums_floats or self.half_widths else 1
        pieces = self.runs // runs_a_piece
        # Part k begins at piece ⌊(k · pieces + turn) / parts⌋: 0 for k = 0, `pieces` for k = parts.
        first = (part * pieces + turn) // parts
        last = ((part + 1) * pieces + turn) // parts
        return first * runs_a_piece, last * runs_a_piece

    def settings(self, label: str | None = None) -> dict[str, Setting]:
        """List all that must agree for two sweeps' runs to belong together, by name.

        With a method's label, this includes what must agree for the cells of that method. Files
        hold checksums of this list, so its names and their spelling must not change.
        """
        found: dict[str, Setting] = {
            "layout": "grid" if self.cells.is_grid else "rows",
            "varied": " ".join(sorted(self.cells.values)),
            "source": self.source,
            "the source's fingerprint": self.source_fingerprint or "none",
            "seed": self.seed,
            "start": self.start,
            "method": self.method,
            "kept": "summary" if self.summary else "runs",
            "precision": "float64" if self.float64 else "float32",
            "part": "none" if self.part is None else "{}/{}".format(*self.part),
        }
        if self.assumptions:
            found["the wider model"] = " + ".join(self.assumptions)
        numbers = self.fixed
        if label is not None:
            method = self.methods[label]
            found[f"the fingerprint of {label}"] = method.fingerprint or method.name
            numbers = numbers | method.arguments
        return found | {name: _comparable(value) for name, value in numbers.items()}

    def differences(self, other: "Design") -> list[str]:
        """Describe each setting that is one thing here ("there") and another in `other`."""
        labels = [label for label in self.methods if label in other.methods]
        found = {}
        for label in [None, *labels]:
            own = self.settings(label)
            others = other.settings(label)
            for name in own | others:
                there = own.get(name, "not set")
                here = others.get(name, "not set")
                if there != here:
                    found[name] = f"{name} is {there} there and {here} here"
        if any("fingerprint" in name for name in found):
            found["why"] = (
                "so a function, a constant in it or the problem is not the same (a function that "
                "calls back to Python counts as another each time, and one that draws as another "
                "if jax_threefry_partitionable or the default kind of key has changed)"
            )
        for label in labels:  # on a user's problem, all built-in methods have one fingerprint
            there = self.methods[label]
            here = other.methods[label]
            if not found and there.is_built_in and here.is_built_in and there.name != here.name:
                found[label] = f"{label} is {there.name} there and {here.name} here"
        if self.summary and other.summary and self.has_histogram != other.has_histogram:
            found["kind"] = "only one summary has a histogram, as all its methods are built in"
        return list(found.values())

    def with_fingerprints_of(self, other: "Design") -> "Design":
        """Take over each fingerprint of `other` that may be of the same function as this one's.

        It may be if it is equal, or if other versions took it. Only a replay can tell whether
        it is. The digest of a plain problem is the same under all versions, so that stays.
        """
        methods = dict(self.methods)
        for label in methods.keys() & other.methods.keys():
            own = methods[label]
            new = other.methods[label]
            may_be_same = own.fingerprint == new.fingerprint or own.versions != new.versions
            if own.fingerprint and new.fingerprint and may_be_same:
                methods[label] = own._replace(
                    fingerprint=new.fingerprint, sizes=new.sizes, versions=new.versions
                )
        design = dataclasses.replace(self, methods=methods)
        if self.source == other.source == "function" and (
            self.source_versions != other.source_versions
        ):
            return dataclasses.replace(
                design,
                source_fingerprint=other.source_fingerprint,
                source_versions=other.source_versions,
            )
        return design

    def has_same_runs_as(self, other: "Design") -> bool:
        """Whether two designs of the same settings have the same cells and as many runs."""
        cells = other.cells.spelled_as(self.cells)
        if not cells.is_grid:
            cells = Cells({name: cells.values[name] for name in self.cells.values}, False)
            return self.runs == other.runs and cells == self.cells
        alike = (set(own) == set(cells.values[name]) for name, own in self.cells.values.items())
        return self.runs == other.runs and all(alike)

    def including(self, asked: "Design") -> "Design":
        """Enlarge this design by the cells, methods, runs and precision that only `asked` has."""
        methods = asked.methods | self.methods
        require_alike_outputs(methods)
        cells = self.cells.including(asked.cells.spelled_as(self.cells))
        return dataclasses.replace(
            self,
            cells=cells,
            methods=methods,
            runs=max(self.runs, asked.runs),
            half_widths=self.finest_with(asked),
        )

    def finest_with(self, other: "Design") -> HalfWidths:
        """Join two precisions; or give none, if a design without one has all the runs of both."""
        most = max(self.runs, other.runs)
        if any(design.runs == most and not design.half_widths for design in (self, other)):
            return {}
        finer = {
            name: min(half_width, self.half_widths.get(name, math.inf))
            for name, half_width in other.half_widths.items()
        }
        return self.half_widths | finer

    def describe_precision(self) -> str:
        """Write the precision for a message or a title."""
        each = [f"±{half_width:g} in {name}" for name, half_width in self.half_widths.items()]
        return " and ".join(each) or "none"

    def budget_rule(self) -> str:
        """Say whether the budget grows with N, which the paper's figures do not let it."""
        if "budget" in self.fixed:
            return f"budget {self.fixed['budget']:g} in all"
        if "budget_per_policy" in self.fixed:
            return f"budget {self.fixed['budget_per_policy']:g} per policy"
        if self.source != "scenario":
            return ""
        return "budget varied " + ("in all" if "budget" in self.cells.values else "per policy")


def _comparable(value: float) -> float:
    """Drop the last bits, which arithmetic disturbs, unless that costs a budget a whole unit."""
    near = float(f"{value:.12g}")
    return near if np.floor(near) == np.floor(value) else float(value)


def require_alike_outputs(methods: dict[str, MethodRecord]) -> None:
    """Refuse methods that give one name to outputs of different shapes or types."""
    seen: dict[str, tuple[str, Output]] = {}
    for label, method in methods.items():
        for name, output in method.outputs.items():
            other, known = seen.setdefault(name, (label, output))
            if known != output:
                raise InputError(
                    f"{other} gives {name} as {known.dtype} of shape {known.shape}, and {label} as "
                    f"{output.dtype} of shape {output.shape}. Make them alike, or rename one."
                )


def as_stated(fixed: Parameters) -> Parameters:
    """Leave out each parameter that came after format 2 and has its default."""
    return {
        name: value
        for name, value in fixed.items()
        if name in _ALWAYS_STATED or value != PARAMETERS[name].default
    }


def scenario_at(cells: Cells, fixed: Parameters, cell: int, **changes: float) -> Scenario:
    """Make the scenario of one cell. Each of `changes` replaces a parameter or its rival.

    An assumption that is varied is left out, since its axis may be a method's.
    """
    names = PARAMETERS.keys() - ASSUMPTIONS
    varied = {name: value for name, value in cells.at(cell).items() if name in names}
    parameters = fixed | varied
    for name in changes.keys() & RIVALS.keys():
        parameters.pop(RIVALS[name], None)
    return Scenario(**parameters | changes)  # pyright: ignore


def possible_cells(cells: Cells, fixed: Parameters) -> Bool[np.ndarray, " cells"]:
    """Mark the cells whose parameters suit their number of targets: all, without a scenario."""
    possible = np.ones(len(cells), bool)
    if not fixed:
        return possible
    for name in _LIMITED_BY_TARGETS:
        if name in fixed or name in cells.values:
            values = parameter_column(cells, fixed, name)
            n_targets = parameter_column(cells, fixed, "n_targets")
            possible &= np.asarray(RANGES[name].holds(values, n_targets))
    return possible


def parameter_column(cells: Cells, fixed: Parameters, name: str) -> Real[np.ndarray, " cells"]:
    """Give each cell its value of a scenario's parameter, whether that is varied or not."""
    if name in cells.values:
        return cells.column(name)
    return np.full(len(cells), fixed.get(name, PARAMETERS[name].default))
