"""An experiment: where the problems come from, what a run does, and the cells to do it in."""

import functools
import hashlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._errors import InputError, nearest, one_of
from .._jax._functions import array_digest
from .._jax._platform import float64_is_on
from ..climbing._rule import Allocation, Rule
from ..model._problem import Problem
from ..sampling._scenario import Scenario
from ._chunks import Job
from ._methods import Method, Named, as_method
from ._own_functions import Columns
from ._run import STARTS, Shared, Static, kept_results
from ._sources import Draw, Family, as_source


class Group(NamedTuple):
    """The cells that one compiled program serves."""

    cells: Int[np.ndarray, " K"]
    job: Job
    returns: Named  # the method's result for one run, with shapes in place of arrays
    outputs: dict[str, jax.ShapeDtypeStruct]  # what is kept of it


class Experiment:
    """Users' functions are traced here, so that an error in one is raised before any work.

    Args:
        source: A scenario, one problem, or `draw(key, **arguments)`.
        method: A name, a rule, or `function(key, problem, start, **arguments)`.
        start: One of `STARTS`, or an allocation.
        key: Run r has the key `fold_in(key, r)`. With a seed in its place, a driver on a cluster
            starts no back end.
        cells: Each parameter's value in each cell. The caller checks those of a scenario.
        whole: Whether to keep all that the method returns, and not just what a sweep keeps.

    Attributes:
        outputs: The shape and type of each result of one run.
        fingerprint: It changes with any code or constant of the user's; empty if there is none.
    """

    def __init__(
        self,
        source: Scenario | Problem | Draw,
        method: str | Rule | Callable[..., Named] | Method,
        start: str | Allocation,
        key: PRNGKeyArray | int,
        cells: Columns,
        whole: bool = False,
    ) -> None:
        self.source, self.method = as_source(source), as_method(method)
        self.count = len(next(iter(cells.values()))) if cells else 1
        self._key, self._kept = key, None if whole else self.method.kept
        self._start = one_of("start", start, STARTS) if isinstance(start, str) else "given"
        self._given = None if isinstance(start, str) else start

        self._require_takers(cells)
        for_source, self.method_columns = (
            {name: np.asarray(values) for name, values in cells.items() if name in taker.parameters}
            for taker in (self.source, self.method)
        )
        families = self.source.families(for_source, self.count, key, self.method.built_in)
        self.source_columns = families[0].columns
        self.groups = [self._group(family) for family in families]
        self.outputs = self._common_outputs()

    @functools.cached_property
    def fingerprint(self) -> str:
        job = self.groups[0].job
        if job.shared.source is None and not job.own_functions:
            return ""
        digests = [own.traced.digest for group in self.groups for own in group.job.own_functions]
        digests += [str(group.job.static.levels) for group in self.groups]
        text = " ".join([*digests, array_digest((job.shared.source, job.shared.method))])
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def _require_takers(self, cells: Columns) -> None:
        known = dict.fromkeys((*self.source.parameters, *self.method.parameters))
        for name in cells:
            if name not in known:
                raise InputError(
                    f"Nothing takes {name!r}. What can be varied, for {self.source.name} and the "
                    f"method {self.method.name}, is: {', '.join(known) or 'nothing'}."
                    f"{nearest(name, known)}"
                )

    def _group(self, family: Family) -> Group:
        method, problem = self.method, family.like
        run, returns, self.method_columns, own = method.prepared(
            problem, self.method_columns, self.count
        )
        kept = jax.eval_shape(functools.partial(kept_results, self._kept), returns, problem)
        outputs = {
            name: jax.ShapeDtypeStruct(kept[name].shape, kept[name].dtype)
            for name in self._kept or kept
        }
        start, given = (self._start, self._given) if method.uses_start else ("zero", None)
        n_targets, n_policies = problem.impacts.shape
        job = Job(
            Static(
                (n_targets, n_policies),
                problem.levels,
                start,
                method.built_in,
                self._kept,
                family.draws_at_once,
            ),
            Shared(family.on_device, run, given),
            self.source,
            self._key,
            float64_is_on(),
            cost=method.cost,
            result_bytes=sum(a.size * a.dtype.itemsize for a in outputs.values()),
            runs=0,
            own_functions=tuple(filter(None, (family.own, own))),
        )
        return Group(family.cells, job, returns, outputs)

    def _common_outputs(self) -> dict[str, jax.ShapeDtypeStruct]:
        first, *others = (group.outputs for group in self.groups)
        for other in others:
            for name in {**first, **other}:
                if first.get(name) != other.get(name):
                    raise InputError(
                        f"The shape of the result {name!r} changes with the size of the problem, "
                        "so the cells cannot share one array. Return something of one shape, such "
                        "as its minimum, or sweep one size at a time."
                    )
        return first
