"""What a sweep is to compute: its cells and their settings, as plain data that a file can hold."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..._errors import InputError
from ._cells import Cells, Setting

VARIED = "varied"  # stands for the method or the start where that is an axis
_GOLDEN = (math.sqrt(5) - 1) / 2
_COSTLY = ("method", "n_policies", "n_targets", "levels", "budget", "budget_per_policy")


class Output(NamedTuple):
    """The shape and the stored type of one result of one run."""

    shape: tuple[int, ...]
    dtype: str


class MethodRecord(NamedTuple):
    """What tells one method from another, without its code."""

    name: str
    fingerprint: str  # of a user's code and its constants; empty if all is built in
    arguments: dict[str, float]  # those that are not varied
    outputs: dict[str, Output]
    sizes: dict[str, list[int]]  # the varied sizes, in rows, at which the fingerprint was taken


def usual_outputs(optimizes: bool, float64: bool) -> dict[str, Output]:
    """What a climb keeps, under any rule, or what the optimiser keeps."""
    real = Output((), "float64" if float64 else "float32")
    count, flag = Output((), "int32"), Output((), "int8")
    own = (
        {"upper_bound": real, "proven": flag} if optimizes else {"steps": count, "converged": flag}
    )
    return {"performance": real, "spent": count, **own}


@dataclasses.dataclass(frozen=True)
class Design:
    """A sweep before it has any results."""

    cells: Cells
    source: str  # "scenario", "problem", or the name of a drawing function
    source_fingerprint: str
    fixed: dict[str, float]  # the scenario's parameters that are not varied
    methods: dict[str, MethodRecord]  # by label; several only if `method` is an axis
    start: str
    runs: int
    seed: int
    summary: bool
    float64: bool
    stream: str  # a fingerprint of the random numbers that JAX gives for a seed
    part: tuple[int, int] | None = None  # which, and of how many

    @property
    def method(self) -> str:
        return VARIED if "method" in self.cells.values else next(iter(self.methods))

    @property
    def outputs(self) -> dict[str, Output]:
        return {n: output for m in self.methods.values() for n, output in m.outputs.items()}

    @property
    def bounded_outputs(self) -> list[str]:
        """Those that a summary can add up as integers: ours, except for a cost in money."""
        usual = [usual_outputs(optimizes, self.float64) for optimizes in (False, True)]
        names = [outputs.keys() for outputs in usual]
        if not all(method.outputs.keys() in names for method in self.methods.values()):
            return []
        return [n for n, output in self.outputs.items() if output == (usual[0] | usual[1])[n]]

    @property
    def has_histogram(self) -> bool:
        return self.summary and "performance" in self.bounded_outputs

    def by_method(self, each: dict[str, int]) -> Int[np.ndarray, " cells"]:
        """From a number for each method to one for each cell."""
        if "method" not in self.cells.values:
            return np.full(len(self.cells), each[self.method])
        labels = self.cells.values["method"]
        return self.cells.spread("method", np.array([each[label] for label in labels]))

    def gives(self, output: str) -> Bool[np.ndarray, " cells"]:
        return self.by_method({label: output in m.outputs for label, m in self.methods.items()}) > 0

    @functools.cached_property
    def run_range(self) -> tuple[Int[np.ndarray, " cells"], Int[np.ndarray, " cells"]]:
        """The first run of each cell, and the one after its last.

        A part has its share of every cell's runs, so that all parts cost the same. Runs that are
        left over are dealt out by multiples of the golden ratio, which keep step with no axis.
        """
        if self.part is None:
            return np.zeros(len(self.cells), np.int64), np.full(len(self.cells), self.runs)
        # In the order of what drives the cost, which is also the same for any order of the axes.
        values = self.cells.values
        names = [name for name in _COSTLY if name in values] + sorted(values.keys() - _COSTLY)
        index = np.lexsort([self.cells.column(name) for name in reversed(names)]).argsort()
        part, parts = self.part
        turn = (index * _GOLDEN % 1 * parts).astype(np.int64)
        # Sums of floats depend on how they are grouped, so there a cell stays in one part.
        piece = self.runs if self.summary and self.bounded_outputs != [*self.outputs] else 1
        first, last = ((k * (self.runs // piece) + turn) // parts * piece for k in (part, part + 1))
        return first, last

    def settings(self, label: str | None = None) -> dict[str, Setting]:
        """All that must agree for two sweeps' runs to belong together, by name.

        With a method's label, this includes what must agree for the cells of that method.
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
        numbers = self.fixed
        if label is not None:
            method = self.methods[label]
            found[f"the fingerprint of {label}"] = method.fingerprint or method.name
            numbers = numbers | method.arguments
        return found | {name: _comparable(value) for name, value in numbers.items()}

    def differences(self, other: "Design") -> list[str]:
        """Each setting that is one thing in this design ("there") and another in the other."""
        found = {}
        for label in [None, *(label for label in self.methods if label in other.methods)]:
            old, new = self.settings(label), other.settings(label)
            for name in old | new:
                there, here = old.get(name, "not set"), new.get(name, "not set")
                if there != here:
                    found[name] = f"{name} is {there} there and {here} here"
        if any("fingerprint" in name for name in found):
            found["why"] = (
                "so a function, a constant in it or the problem is not the same (a function also "
                "counts as another under other versions of JAX or this package, or if it calls "
                "back to Python)"
            )
        if self.summary and other.summary and self.has_histogram != other.has_histogram:
            found["kind"] = "only one summary has a histogram, as all its methods are built in"
        return list(found.values())

    def has_same_runs_as(self, other: "Design") -> bool:
        """Whether two designs of the same settings have the same cells and as many runs."""
        cells = other.cells.spelled_as(self.cells)
        if not cells.is_grid:
            cells = Cells({name: cells.values[name] for name in self.cells.values}, False)
            return self.runs == other.runs and cells == self.cells
        alike = (set(own) == set(cells.values[name]) for name, own in self.cells.values.items())
        return self.runs == other.runs and all(alike)

    def including(self, asked: "Design") -> "Design":
        """This design, enlarged by the cells and the runs that only `asked` has."""
        methods = asked.methods | self.methods
        require_alike_outputs(methods)
        cells = self.cells.including(asked.cells.spelled_as(self.cells))
        return dataclasses.replace(
            self, cells=cells, methods=methods, runs=max(self.runs, asked.runs)
        )

    def budget_rule(self) -> str:
        """Whether the budget grows with N, which the paper's figures do not let it."""
        if "budget" in self.fixed:
            return f"budget {self.fixed['budget']:g} in all"
        if "budget_per_policy" in self.fixed:
            return f"budget {self.fixed['budget_per_policy']:g} per policy"
        if self.source != "scenario":
            return ""
        return "budget varied " + ("in all" if "budget" in self.cells.values else "per policy")


def _comparable(value: float) -> float:
    """Without the last bits, which arithmetic disturbs, unless they cost a budget a whole unit."""
    near = float(f"{value:.12g}")
    return near if np.floor(near) == np.floor(value) else float(value)


def require_alike_outputs(methods: dict[str, MethodRecord]) -> None:
    seen: dict[str, tuple[str, Output]] = {}
    for label, method in methods.items():
        for name, output in method.outputs.items():
            other, known = seen.setdefault(name, (label, output))
            if known != output:
                raise InputError(
                    f"{other} gives {name} as {known.dtype} of shape {known.shape}, and {label} as "
                    f"{output.dtype} of shape {output.shape}. Make them alike, or rename one."
                )
