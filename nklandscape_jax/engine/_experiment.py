"""An experiment: where the problems come from, what a run does, and the cells to do it in."""

import functools
import hashlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._arrays import float64_is_on
from .._digest import array_digest
from .._errors import InputError, nearest
from ..backends._interface import Costs, backends
from ..climbing._rules import Rule
from ..model._assumptions import ASSUMPTIONS, assumptions_of
from ..model._problem import Allocation, Problem
from ..sampling._scenario import Scenario
from ._chunks import Job
from ._devices import Width
from ._methods import ARGUMENT_RANGES, Method, Named, as_method, kept_results, not_chosen
from ._own_functions import Columns
from ._program import Program, as_start
from ._shapes import Workload
from ._sources import Draw, Family, FunctionSource, Source, as_source


def source_parameters(source: Source, methods: Iterable[Method]) -> list[str]:
    """List the names that go to the source if they are varied.

    An axis such as `aversion` goes to a method alone, if any has an argument of that name. Programs
    and stored sweeps that are older than the model's own parameter rely on that.
    """
    if isinstance(source, FunctionSource):
        return list(source.parameters)
    claimed = {name for method in methods for name in method.parameters if name in ASSUMPTIONS}
    return [name for name in source.parameters if name not in claimed]


class Group(NamedTuple):
    """The cells that one compiled program serves.

    Attributes:
        cells: Their places among all cells.
        like: One of their problems, with shapes in place of arrays.
        job: The program, and what a worker needs to run it.
        returns: The method's result for one run, with shapes in place of arrays.
        outputs: What is kept of that, by name.
    """

    cells: Int[np.ndarray, " K"]
    like: Problem
    job: Job
    returns: Named
    outputs: dict[str, jax.ShapeDtypeStruct]


class Experiment:
    """A source, a method and some cells, checked and made into programs. Nothing is computed yet.

    Users' functions are traced here, so that an error in one is raised before any work.

    Args:
        source: A scenario, one problem, or `draw(key, **arguments)`.
        method: A name, a rule, or `function(key, problem, start, **arguments)`.
        start: One of `STARTS`, or an allocation.
        key: Run r has the key `fold_in(key, r)`. With a seed in its place, the driver of a cluster
            starts no device.
        cells: Each parameter's value in each cell. The caller checks those of a scenario.
        keeps_all: Whether to keep all that the method returns, and not just what a sweep keeps.
        runs: How many are to be computed in each cell, by which sizes are grouped into programs.
        costs: Those of the devices that will compute them; by default a CPU's.

    Attributes:
        count: The number of cells.
        source_columns: The values in each cell of what the source takes.
        method_columns: Those of what the method takes.
        groups: The cells, by the program that serves them.
        outputs: The shape and type of each result of one run.
    """

    def __init__(
        self,
        source: Scenario | Problem | Draw,
        method: str | Rule | Callable[..., Named] | Method,
        start: str | Allocation,
        key: PRNGKeyArray | int,
        cells: Columns,
        keeps_all: bool = False,
        runs: int | Int[np.ndarray, " cells"] = 1,
        costs: Costs | None = None,
    ) -> None:
        self.source = as_source(source)
        self.method = as_method(method)
        self.count = len(next(iter(cells.values()))) if cells else 1
        self._key = key
        self._kept = None if keeps_all else self.method.kept
        self._start = as_start(start)
        if self.method.start is not None:
            self._start = as_start(self.method.start)

        self._require_takers(cells)
        columns = {name: np.asarray(values) for name, values in cells.items()}
        of_source = source_parameters(self.source, [self.method])
        for_source = {name: columns[name] for name in columns if name in of_source}
        self.method_columns: Columns = {
            name: columns[name] for name in columns if name in self.method.parameters
        }
        workload = None
        if self.method.is_built_in:  # a user's must be given each problem at its own size
            climbs = np.broadcast_to(runs, self.count) * float(self.method.cost)
            kind = self.method.name, self._start.func, float64_is_on()
            workload = Workload(climbs, costs or backends()["cpu"].costs, kind)
        families = self.source.families(for_source, self.count, key, workload)
        self.source_columns = families[0].columns
        self.groups = [self._group(family) for family in families]
        self.outputs = self._common_outputs()

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of all the user's code, constants and problem; empty if there is none.

        For a `Problem` and a built-in method, it is the same in every release.
        """
        jobs = [group.job for group in self.groups]
        program = jobs[0].program
        if program.drawing.given is None and not jobs[0].own_functions:
            return ""
        parts = [own.traced.digest for job in jobs for own in job.own_functions]
        parts += [str(job.program.drawing.levels) for job in jobs]
        parts.append(array_digest((program.drawing.given, program.method)))
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The names of those of the wider model that its problems have."""
        return tuple(assumptions_of(self.groups[0].like))

    def _require_takers(self, cells: Columns) -> None:
        """Refuse a varied name that neither the source nor the method takes."""
        known = dict.fromkeys((*self.source.parameters, *self.method.parameters))
        for name in cells:
            if name in ARGUMENT_RANGES and name not in known:
                raise not_chosen(name)
            if name not in known:
                raise InputError(
                    f"Nothing takes {name!r}. What can be varied, for {self.source.name} and the "
                    f"method {self.method.name}, is: {', '.join(known) or 'nothing'}."
                    f"{nearest(name, known)}"
                )

    def _group(self, family: Family) -> Group:
        """Prepare the method for a family's problems, and make their program."""
        method = self.method.prepared(family.like, self.method_columns, self.count)
        self.method_columns = method.columns
        keep = functools.partial(kept_results, self._kept)
        kept = jax.eval_shape(keep, method.returns, family.like)
        outputs = {
            name: jax.ShapeDtypeStruct(kept[name].shape, kept[name].dtype)
            for name in self._kept or kept
        }
        is_simple = family.is_simple and self.method.is_simple
        job = Job(
            program=Program(family.drawing, self._start, method.function, self._kept, is_simple),
            source=self.source,
            key=self._key,
            float64=float64_is_on(),
            cost=self.method.cost,
            result_bytes=sum(output.size * output.dtype.itemsize for output in outputs.values()),
            runs=0,
            own_functions=tuple(own for own in (family.own, method.own) if own is not None),
            width=Width(),
        )
        return Group(family.cells, family.like, job, method.returns, outputs)

    def _common_outputs(self) -> dict[str, jax.ShapeDtypeStruct]:
        """The outputs of the groups, which must all have the same."""
        first, *others = (group.outputs for group in self.groups)
        for other in others:
            for name in first | other:
                if first.get(name) != other.get(name):
                    raise InputError(
                        f"The shape of the result {name!r} changes with the size of the problem, "
                        "so the cells cannot share one array. Return something of one shape, such "
                        "as its minimum, or sweep one size at a time."
                    )
        return first
