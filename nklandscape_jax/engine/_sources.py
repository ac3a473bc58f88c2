"""A source says where each run's problem comes from: a scenario, one problem, or a function.

This is the host's side of each. `_draws` has the device's.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._errors import InputError
from .._jax._arrays import real_dtype, require_all
from .._jax._pytree import assemble
from ..model import _validation
from ..model._budgets import budget_rows
from ..model._problem import Problem, amounts, require_problem
from ..model._ranges import POSITIVE
from ..sampling._scenario import PARAMETERS, SIZES, Scenario
from ..sampling._tables import BETAS, ScenarioArrays, scenario_arrays
from ._buckets import buckets
from ._draws import FunctionCells, ProblemCells, ScenarioCells
from ._own_functions import Columns, OwnFunction, name_of, own_parameters, trace_own

Draw = Callable[..., Problem]  # draw(key, **arguments)

_LINKS = ("n_policies", "n_targets", "mu_k", "density", "beta_k", "target_skew")


class Family(NamedTuple):
    """Cells whose problems have one shape."""

    cells: Int[np.ndarray, " K"]
    like: Problem  # with shapes in place of arrays
    columns: Columns  # of all cells
    on_device: Problem | Draw | None = None
    own: OwnFunction[Problem] | None = None
    draws_at_once: int = 1


@dataclasses.dataclass(frozen=True)
class ScenarioSource:
    scenario: Scenario
    name = "a scenario"
    parameters = PARAMETERS
    # Runs of one number have the same links if their cells agree in the first of these, and the
    # same effects if they agree in both.
    stages = (_LINKS, ("mu_c", "beta_c", "eta"))

    def families(
        self, columns: Columns, count: int, key: PRNGKeyArray | int, may_pad: bool
    ) -> list[Family]:
        n, m, levels = (
            np.broadcast_to(columns.get(name, getattr(self.scenario, name)), count)
            for name in SIZES
        )
        first, kind = distinct([m, n, levels], count)
        sizes = [(int(m[i]), int(n[i])) for i in first]
        drawn_as = buckets(sizes, np.bincount(kind).tolist()) if may_pad else {}
        shapes = [(*drawn_as.get(s, s), int(levels[i])) for s, i in zip(sizes, first, strict=True)]
        numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
        family = np.array([numbers[shape] for shape in shapes])[kind]
        return [
            Family(np.flatnonzero(family == number), drawn_like(*shape), columns)
            for shape, number in numbers.items()
        ]

    def cells(self, columns: Columns, count: int, slots: int) -> ScenarioCells:
        with np.errstate(over="ignore"):  # a budget past the range of a float32 never binds
            given = scenario_arrays(self.scenario, **columns)
            arrays = ScenarioArrays._make(
                None if v is None else filled(np.asarray(v, real_dtype()), slots) for v in given
            )
        # Each distinct Beta is tabulated once. Beta k of cell c is number 3 c + k.
        wanted, rows = [], np.zeros((slots, len(BETAS)), np.int32)
        for k, names in enumerate(BETAS):
            first, row = distinct([getattr(arrays, name)[:count] for name in names], count)
            rows[:count, k] = len(wanted) + row
            wanted += (len(BETAS) * first + k).tolist()
        betas = filled(np.array(wanted, np.int32), rows.size)
        cell_count, beta_count = (np.asarray(n, np.int32) for n in (count, len(wanted)))
        return ScenarioCells(arrays, cell_count, betas, beta_count, rows)


@dataclasses.dataclass(frozen=True)
class ProblemSource:
    problem: Problem
    name = "this problem"
    stages = ()

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self._budget_names(), "eta")

    def families(
        self, columns: Columns, count: int, key: PRNGKeyArray | int, may_pad: bool
    ) -> list[Family]:
        self._check(columns)
        like = jax.eval_shape(lambda problem: problem, self.problem)
        return [Family(np.arange(count), like, columns, self.problem)]

    def _check(self, columns: Columns) -> None:
        if "eta" in columns:
            require_all(
                "eta", columns["eta"], np.asarray(POSITIVE[0](columns["eta"], 0)), POSITIVE[1]
            )
        if (budgets := self._budgets(columns)) is not None:
            require_all("budget", budgets.squeeze(), budgets.squeeze() >= 0, "0 or more")
            if (lowest := self.problem.lowest) is not None:
                costs = amounts(self.problem)[0]
                _validation.require_within_budget("lowest", lowest, costs, budgets.min(axis=0))

    def cells(self, columns: Columns, count: int, slots: int) -> ProblemCells:
        budgets, eta = self._budgets(columns), columns.get("eta")
        if budgets is not None:
            shaped = budgets.reshape(count, *self.problem.budget.shape)
            budgets = budget_rows(self.problem, filled(shaped, slots))
        return ProblemCells(
            budgets, None if eta is None else filled(eta.astype(real_dtype()), slots)
        )

    def _budget_names(self) -> tuple[str, ...]:
        resources = self.problem.budget.size
        return ("budget",) if resources == 1 else tuple(f"budget_{r}" for r in range(resources))

    def _budgets(self, columns: Columns) -> np.ndarray | None:
        """(cells, R), or None if no budget is varied."""
        names = self._budget_names()
        if not any(name in columns for name in names):
            return None
        own = np.ravel(amounts(self.problem)[1]).astype(str).astype(float)
        varied = (columns.get(name, amount) for name, amount in zip(names, own, strict=True))
        return np.stack(np.broadcast_arrays(*varied), axis=1).astype(float)


@dataclasses.dataclass(frozen=True)
class FunctionSource:
    draw: Draw
    name: str
    parameters: Mapping[str, bool]
    stages = ()

    def families(
        self, columns: Columns, count: int, key: PRNGKeyArray | int, may_pad: bool
    ) -> list[Family]:
        key = jax.eval_shape(lambda: jax.random.key(0) if isinstance(key, int) else key)
        own = trace_own(self.draw, (key,), self.parameters, columns)
        like = own.traced.returns
        require_problem(like)
        # A callback may not be mapped, and a block of problems should stay in a core's cache.
        at_once = 1 if own.traced.calls_back else min(max(2**17 // like.impacts.size, 1), 32)
        return [Family(np.arange(count), like, own.columns, own.traced.function, own, at_once)]

    def cells(self, columns: Columns, count: int, slots: int) -> FunctionCells:
        return FunctionCells({name: filled(values, slots) for name, values in columns.items()})


Source = ScenarioSource | ProblemSource | FunctionSource


def as_source(source: Scenario | Problem | Draw | Source) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, Scenario):
        return ScenarioSource(source)
    if isinstance(source, Problem):
        require_problem(source)
        return ProblemSource(source)
    if callable(source):
        parameters = own_parameters(source, ("key",), "A drawing function")
        return FunctionSource(source, name_of(source), parameters)
    raise InputError(
        "scenario must be a Scenario, a Problem, or a function from a key to a Problem; "
        f"got {source!r:.60}."
    )


def drawn_like(n_targets: int, n_policies: int, levels: int) -> Problem:
    """The shapes of a scenario's problems."""
    like, real, shape = jax.ShapeDtypeStruct, real_dtype(), (n_targets, n_policies)
    return assemble(
        Problem,
        impacts=like(shape, real),
        weights=like(shape[:1], real),
        budget=like((), real),
        levels=levels,
        eta=like((), real),
        links=like(shape, bool),
        **dict.fromkeys(("costs", "lowest", "highest", "_exact")),
    )


def filled(values: np.ndarray, length: int) -> np.ndarray:
    """A program takes arrays of one length, so the last row is repeated to reach it."""
    values = np.atleast_1d(values)
    full = np.empty((length, *values.shape[1:]), values.dtype)
    full[: len(values)], full[len(values) :] = values, values[-1]
    return full


def distinct(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct kind, in sorted order, and the kind of every row."""
    first, kind = np.zeros(1, np.intp), np.zeros(count, np.intp)
    for column in columns:
        if (column != column[0]).any():
            values, place = np.unique(column, return_inverse=True)
            _, first, kind = np.unique(kind * len(values) + place, True, True)
    return first, kind
