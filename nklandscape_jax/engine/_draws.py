"""The device's side of each source: from a chunk's cells and a run's key to that run's problem."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._jax._arrays import Values
from .._jax._batching import first_rows, row_of
from ..model._budgets import Budgets, at_budget
from ..model._problem import Problem, altered
from ..sampling._beta import beta_quantiles
from ..sampling._tables import SamplingTables, ScenarioArrays, without_quantiles


class ScenarioCells(NamedTuple):
    scenarios: ScenarioArrays  # each field has one value a slot
    cell_count: Int[Values, ""]
    betas: Int[Values, " 3*slots"]  # which to tabulate
    beta_count: Int[Values, ""]
    rows: Int[Values, "slots 3"]  # each cell's three, among those


class TabulatedCells(NamedTuple):
    cells: SamplingTables  # one row a slot, without quantiles
    quantiles: Float[Array, "3*slots knots"]
    rows: Int[Array, "slots 3"]

    def tables(self, slot: Int[Array, ""]) -> SamplingTables:
        quantiles = tuple(self.quantiles[row] for row in self.rows[slot])
        return row_of(self.cells, slot)._replace(quantiles=quantiles)


class ProblemCells(NamedTuple):
    budgets: Budgets | None
    eta: Float[Values, " slots"] | None

    def problem(self, source: Problem, slot: Int[Array, ""], key: PRNGKeyArray) -> Problem:
        budget, eta = row_of(self, slot)
        problem = source if budget is None else at_budget(source, budget)
        return problem if eta is None else altered(problem, eta=eta)


class FunctionCells(NamedTuple):
    arguments: dict[str, Values]

    def problem(
        self, source: Callable[..., Problem], slot: Int[Array, ""], key: PRNGKeyArray
    ) -> Problem:
        return source(key, row_of(self.arguments, slot))


def tabulate(levels: int, _: None, cells: ScenarioCells) -> TabulatedCells:
    """This program does not depend on the size of a problem, so all shapes share it."""
    tables = first_rows(lambda s: without_quantiles(s, levels), cells.scenarios, cells.cell_count)
    betas = tables.betas.reshape(-1, 3)[cells.betas]
    quantiles = first_rows(lambda beta: beta_quantiles(*beta), betas, cells.beta_count)
    return TabulatedCells(tables, quantiles, jnp.asarray(cells.rows))
