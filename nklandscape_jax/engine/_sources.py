"""Where each run's problem comes from: a scenario, one problem, or a user's drawing function.

Each kind has two sides. On the host, a source says what can be varied, groups the cells by the
shape of their problems, and packs some cells' values into arrays with one row a slot. On the
device, those packed cells give the stages that draw a run's problem from its key and its slot.
"""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._arrays import Values, is_traced, real_dtype, require_all, row_of
from .._errors import POSITIVE, InputError, warn
from .._functions import name_of
from ..backends._interface import Index, backend
from ..model import _assumptions
from ..model._assumptions import assumptions_of
from ..model._checks import require_within_budget
from ..model._gains import Scorer
from ..model._ledger import typed_floats
from ..model._problem import (
    Budgets,
    Problem,
    Shape,
    altered,
    amounts,
    at_budget,
    budget_rows,
    require_problem,
    unchecked_problem,
)
from ..model._scoring import may_be_steep, scorer_of
from ..sampling._beta import beta_quantiles
from ..sampling._parameters import PARAMETERS, SIZES, Affects
from ..sampling._sample import (
    BETAS,
    SamplingTables,
    draw_links,
    draw_rest,
    sampling_tables,
    scenario_numbers,
    tables_without_quantiles,
)
from ..sampling._scenario import Scenario
from ._own_functions import Columns, OwnFunction, own_parameters, trace_own
from ._shapes import Workload, common_shapes

Draw = Callable[..., Problem]  # draw(key, **arguments)
# Each is called as stage(key, slot, *results of those before it), and the last returns a `Drawn`.
Stages = Sequence[Callable[..., object]]

# The numbers of one problem that a sweep can vary, besides its budgets.
_PROBLEM_RANGES = {"eta": POSITIVE, **_assumptions.RANGES}
_TABLES_AT_ONCE = 256
_LONGEST_IF_SIMPLE = 1024


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Drawing:
    """What the device needs of a source that is the same in all of a program's cells.

    Attributes:
        given: The problem or the traced drawing function; None for a scenario.
        shape: The (M, N) of the problems.
        levels: Their A.
        may_pad: Whether the shape may be made larger, to suit a device.
        may_be_steep: Whether a climb may need the general formula for gains.
    """

    given: Problem | Draw | None
    shape: Shape = dataclasses.field(metadata={"static": True})
    levels: int = dataclasses.field(metadata={"static": True})
    may_pad: bool = dataclasses.field(default=False, metadata={"static": True})
    may_be_steep: bool = dataclasses.field(default=True, metadata={"static": True})


class Drawn(NamedTuple):
    """A run's problem, and for a scenario's what was worked out on the way."""

    problem: Problem
    scorer: Scorer | None = None
    tables: SamplingTables | None = None


class Family(NamedTuple):
    """Cells whose problems have one shape, and which one program therefore serves.

    Attributes:
        cells: Their places among all cells.
        like: One of their problems, with shapes in place of arrays.
        drawing: What the device needs to draw them.
        columns: The source's columns, of all cells, in the types that it takes.
        own: The user's drawing function, if there is one.
        is_simple: Whether drawing them is our own code on small arrays, with no sort or library.
    """

    cells: Int[np.ndarray, " K"]
    like: Problem
    drawing: Drawing
    columns: Columns
    own: OwnFunction[Problem] | None = None
    is_simple: bool = False


# A scenario


@dataclasses.dataclass(frozen=True)
class ScenarioSource:
    """Problems that are drawn from a scenario, any of whose parameters can be varied."""

    scenario: Scenario
    name = "a scenario"
    parameters = tuple(PARAMETERS)
    # The parameters that each shared stage of a draw is the first to read.
    shared_stages = tuple(
        tuple(name for name, parameter in PARAMETERS.items() if parameter.affects == stage)
        for stage in (Affects.LINKS, Affects.FITNESS)
    )

    def families(
        self, columns: Columns, count: int, key: PRNGKeyArray | int, workload: Workload | None
    ) -> list[Family]:
        """Group `count` cells by shape. With a workload, sizes may be padded to go together."""
        n_policies, n_targets, levels = (
            np.broadcast_to(columns.get(name, getattr(self.scenario, name)), count)
            for name in SIZES
        )
        examples, kind_of_cell = distinct([n_targets, n_policies, levels], count)
        shapes = [(int(n_targets[cell]), int(n_policies[cell])) for cell in examples]
        eta = columns.get("eta", self.scenario.eta)
        stated = columns.keys() | assumptions_of(self.scenario)
        assumed = tuple(name for name in _assumptions.DEFAULTS if name in stated)
        # A wider model always has the general formula, so that no value of its own compiles anew.
        any_steep = bool(assumed) or is_traced(eta) or may_be_steep(np.asarray(eta), levels)
        may_pad = workload is not None
        if may_pad:
            workload = workload._replace(kind=(workload.kind, any_steep, assumed))
            shapes = _padded(shapes, levels[examples], kind_of_cell, workload)
        drawings = [
            Drawing(None, shape, int(levels[cell]), may_pad, any_steep)
            for shape, cell in zip(shapes, examples, strict=True)
        ]
        numbers = {drawing: number for number, drawing in enumerate(dict.fromkeys(drawings))}
        family_of_cell = np.array([numbers[drawing] for drawing in drawings])[kind_of_cell]
        sorts = "target_skew" in columns or self.scenario.target_skew is not None
        # An aversion's general formula reduces whole matrices, which XLA may hand to a library.
        is_plain = not sorts and "aversion" not in assumed
        return [
            Family(
                cells=np.flatnonzero(family_of_cell == number),
                like=_drawn_like(drawing, assumed),
                drawing=drawing,
                columns=columns,
                is_simple=is_plain and max(drawing.shape) <= _LONGEST_IF_SIMPLE,
            )
            for drawing, number in numbers.items()
        ]

    def packed(self, drawing: Drawing, columns: Columns, count: int, slots: int) -> "ScenarioCells":
        """Pack `count` cells into arrays of so many slots, and list their distinct Betas."""
        with np.errstate(over="ignore"):  # a budget past the range of a float32 never binds
            numbers = {
                name: filled(np.asarray(values, real_dtype()), slots)
                for name, values in scenario_numbers(self.scenario, **columns).items()
            }
        betas = []
        beta_rows = np.zeros((slots, len(BETAS)), np.int32)
        for k, names in enumerate(BETAS):
            examples, kind = distinct([numbers[name][:count] for name in names], count)
            beta_rows[:count, k] = len(betas) + kind
            betas += (len(BETAS) * examples + k).tolist()
        return ScenarioCells(
            numbers=numbers,
            betas=filled(np.array(betas, np.int32), beta_rows.size),
            n_betas=np.asarray(len(betas), np.int32),
            beta_rows=beta_rows,
            levels=drawing.levels,
        )

    def one_cell(self) -> "TabulatedCells":
        """The source as it is, in slot 0. Unlike `packed`, this can be traced."""
        tables = sampling_tables(self.scenario)
        rows = jax.tree.map(lambda a: a[None], tables._replace(quantiles=()))
        beta_rows = jnp.arange(len(BETAS), dtype=jnp.int32)[None]
        return TabulatedCells(rows, jnp.stack(tables.quantiles), beta_rows)


def _padded(
    sizes: list[Shape],
    levels: Int[np.ndarray, " kinds"],
    kind_of_cell: Int[np.ndarray, " cells"],
    workload: Workload,
) -> list[Shape]:
    """Choose a shape for each kind of cell. Only kinds with the same A can share a program."""
    climbs = np.bincount(kind_of_cell, workload.climbs)
    shape_of = {}
    for level in np.unique(levels).tolist():
        kinds = np.flatnonzero(levels == level).tolist()
        own = Workload(climbs[kinds], workload.costs, (workload.kind, level))
        shape_of |= zip(kinds, common_shapes([sizes[kind] for kind in kinds], own), strict=True)
    return [shape_of[kind] for kind in range(len(sizes))]


def _drawn_like(drawing: Drawing, assumed: Sequence[str]) -> Problem:
    """A scenario's problem with these assumptions, and with shapes in place of arrays."""
    number = jax.ShapeDtypeStruct((), real_dtype())
    return unchecked_problem(
        impacts=number.update(shape=drawing.shape),
        weights=number.update(shape=drawing.shape[:1]),
        budget=number,
        levels=drawing.levels,
        eta=number,
        links=jax.ShapeDtypeStruct(drawing.shape, bool),
        **dict.fromkeys(assumed, number),
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ScenarioCells:
    """Scenarios as numbers, still to be tabulated. Each distinct Beta is tabulated only once.

    Attributes:
        numbers: Each parameter's value in each slot.
        betas: The distinct Betas. Beta k of the cell in slot c has the number 3 c + k.
        n_betas: How many there are.
        beta_rows: Where each slot's three are among them.
        levels: A.
    """

    numbers: Mapping[str, Float[Values, " slots"]]
    betas: Int[Values, " 3*slots"]
    n_betas: Int[Values, ""]
    beta_rows: Int[Values, "slots 3"]
    levels: int = dataclasses.field(metadata={"static": True})


def tabulate(_: None, cells: ScenarioCells) -> "TabulatedCells":
    """Work out the cells' tables. This is a program of its own, which all shapes share."""
    tables = jax.vmap(tables_without_quantiles, (0, None))(cells.numbers, cells.levels)
    betas = tables.betas.reshape(-1, 3)[cells.betas]
    quantiles = backend().map_rows(
        lambda row: beta_quantiles(*betas[row]),
        len(betas),
        used=cells.n_betas,
        at_once=_TABLES_AT_ONCE,
    )
    return TabulatedCells(tables, quantiles, jnp.asarray(cells.beta_rows))


class TabulatedCells(NamedTuple):
    """Scenarios that are ready to draw from."""

    tables: SamplingTables  # with one row a slot, and no quantiles
    quantiles: Float[Array, "3*slots knots"]
    beta_rows: Int[Array, "slots 3"]

    def stages(self, drawing: Drawing) -> Stages:
        """One stage for each value of `Affects`.

        Cells have the same random numbers, so those that differ only in a later stage can share
        the earlier ones. On a CPU that makes a sweep over the budget over half as fast again.
        """

        def tables_at(slot: Index) -> SamplingTables:
            quantiles = tuple(self.quantiles[row] for row in self.beta_rows[slot])
            return row_of(self.tables, slot)._replace(quantiles=quantiles)

        def links(key: PRNGKeyArray, slot: Index) -> Float[Array, "M N"]:
            return draw_links(key, tables_at(slot), drawing.shape)

        def fitness(key: PRNGKeyArray, slot: Index, places: Float[Array, "M N"]) -> Drawn:
            problem = draw_rest(key, tables_at(slot), places, drawing.levels)
            return Drawn(problem, scorer_of(problem, drawing.may_be_steep))

        def budget(key: PRNGKeyArray, slot: Index, _: object, shared: Drawn) -> Drawn:
            tables = tables_at(slot)
            problem = altered(shared.problem, budget=tables.parameters["budget"])
            return Drawn(problem, shared.scorer, tables)

        return links, fitness, budget


# One problem


@dataclasses.dataclass(frozen=True)
class ProblemSource:
    """The same problem in every run. Its budgets, its η and its assumptions can be varied."""

    problem: Problem
    name = "this problem"
    shared_stages = ()

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self._budget_names(), *_PROBLEM_RANGES)

    def families(
        self, columns: Columns, count: int, key: PRNGKeyArray | int, workload: Workload | None
    ) -> list[Family]:
        """Check the cells' values. All are of one family."""
        varied = [name for name in _PROBLEM_RANGES if name in columns]
        for name in varied:
            holds, allowed = _PROBLEM_RANGES[name]
            require_all(name, columns[name], np.asarray(holds(columns[name], 0)), allowed)
        budgets = self._budgets(columns)
        if budgets is not None:
            require_all("budget", budgets.squeeze(), budgets.squeeze() >= 0, "0 or more")
            if self.problem.lowest is not None:
                costs, _ = amounts(self.problem)
                require_within_budget("lowest", self.problem.lowest, costs, budgets.min(axis=0))
        like = jax.eval_shape(lambda problem: problem, self.problem)
        like = altered(like, **dict.fromkeys(varied, like.eta))
        n_targets, n_policies = like.impacts.shape
        drawing = Drawing(self.problem, (n_targets, n_policies), like.levels)
        return [Family(np.arange(count), like, drawing, columns)]

    def packed(self, drawing: Drawing, columns: Columns, count: int, slots: int) -> "ProblemCells":
        cells = self.one_cell()
        if (budgets := self._budgets(columns)) is not None:
            budgets = budgets.reshape(count, *self.problem.budget.shape)
            cells = cells._replace(budgets=budget_rows(self.problem, filled(budgets, slots)))
        numbers = {
            name: filled(columns[name].astype(real_dtype()), slots)
            for name in _PROBLEM_RANGES
            if name in columns
        }
        return cells._replace(numbers=numbers)

    def one_cell(self) -> "ProblemCells":
        return ProblemCells(budgets=None, numbers={})

    def _budget_names(self) -> tuple[str, ...]:
        n_resources = self.problem.budget.size
        if n_resources == 1:
            return ("budget",)
        return tuple(f"budget_{r}" for r in range(n_resources))

    def _budgets(self, columns: Columns) -> Float[np.ndarray, "cells R"] | None:
        """Each cell's budget of every resource, or None if none is varied."""
        names = self._budget_names()
        if not any(name in columns for name in names):
            return None
        _, budget = amounts(self.problem)
        as_typed = typed_floats(budget).ravel()
        varied = (columns.get(name, amount) for name, amount in zip(names, as_typed, strict=True))
        return np.stack(np.broadcast_arrays(*varied), axis=1).astype(float)


class ProblemCells(NamedTuple):
    """The values in each slot of whatever is varied."""

    budgets: Budgets | None
    numbers: dict[str, Float[Values, " slots"]]

    def stages(self, drawing: Drawing) -> Stages:
        def varied(key: PRNGKeyArray, slot: Index) -> Drawn:
            problem = drawing.given
            assert isinstance(problem, Problem)
            budget, numbers = row_of(self, slot)
            if budget is not None:
                problem = at_budget(problem, budget)
            return Drawn(altered(problem, **numbers))

        return (varied,)


# A drawing function


@dataclasses.dataclass(frozen=True)
class FunctionSource:
    """Problems that a user's function draws. Its further arguments can be varied."""

    draw: Draw
    name: str
    parameters: Mapping[str, bool]
    shared_stages = ()

    def families(
        self, columns: Columns, count: int, key: PRNGKeyArray | int, workload: Workload | None
    ) -> list[Family]:
        """Trace the function. All cells are of one family."""
        key = jax.eval_shape(lambda: jax.random.key(0) if isinstance(key, int) else key)
        own = trace_own(self.draw, (key,), self.parameters, columns)
        like = own.traced.returns
        require_problem(like)
        if not own.traced.reads_first_argument() and not _disowns_its_key(self.draw):
            warn(
                f"{self.name} does not use its key, so every run has the same problem, even if it "
                "draws from NumPy: JAX runs its Python only to trace it. Draw from the key, as in "
                "jax.random.normal(key). If one problem is meant, name the argument _key."
            )
        n_targets, n_policies = like.impacts.shape
        drawing = Drawing(own.traced.function, (n_targets, n_policies), like.levels)
        return [Family(np.arange(count), like, drawing, own.columns, own)]

    def packed(self, drawing: Drawing, columns: Columns, count: int, slots: int) -> "FunctionCells":
        return FunctionCells({name: filled(values, slots) for name, values in columns.items()})

    def one_cell(self) -> "FunctionCells":
        return FunctionCells({})


def _disowns_its_key(draw: Draw) -> bool:
    """Whether its first argument's name begins with an underscore, as unused ones do by custom."""
    with contextlib.suppress(ValueError):  # a compiled function, which says nothing of them
        return next(iter(inspect.signature(draw).parameters)).startswith("_")
    return False


class FunctionCells(NamedTuple):
    """The function's arguments in each slot."""

    arguments: dict[str, Values]

    def stages(self, drawing: Drawing) -> Stages:
        def draw(key: PRNGKeyArray, slot: Index) -> Problem:
            assert callable(drawing.given)
            return drawing.given(key, row_of(self.arguments, slot))

        return draw, lambda key, slot, problem: Drawn(problem)


Source = ScenarioSource | ProblemSource | FunctionSource
PackedCells = TabulatedCells | ProblemCells | FunctionCells


def as_source(source: Scenario | Problem | Draw | Source) -> Source:
    """Read what a user gives as the `scenario` of an ensemble or a sweep."""
    if isinstance(source, Source):
        return source
    if isinstance(source, Scenario):
        # An assumption that is known to be the paper's is dropped, and so costs no time.
        given = assumptions_of(source).items()
        papers = [
            n for n, value in given if not is_traced(value) and value == _assumptions.DEFAULTS[n]
        ]
        if papers:
            source = source.replace(**dict.fromkeys(papers))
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


def filled(values: np.ndarray, length: int) -> np.ndarray:
    """Repeat the last row up to a length, since a compiled program takes arrays of one length."""
    values = np.atleast_1d(values)
    full = np.empty((length, *values.shape[1:]), values.dtype)
    full[: len(values)] = values
    full[len(values) :] = values[-1]
    return full


def distinct(
    columns: Sequence[np.ndarray], count: int
) -> tuple[Int[np.ndarray, " kinds"], Int[np.ndarray, " count"]]:
    """Sort `count` rows into kinds, by their values in some columns.

    Returns:
        The first row of each kind, in the order of the values; and the kind of every row.
    """
    examples = np.zeros(1, np.intp)
    kind = np.zeros(count, np.intp)
    for column in columns:
        if (column != column[0]).any():
            values, place = np.unique(column, return_inverse=True)
            finer = kind * len(values) + place
            _, examples, kind = np.unique(finer, return_index=True, return_inverse=True)
    return examples, kind
