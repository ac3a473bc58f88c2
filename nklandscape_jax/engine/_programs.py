"""The program that computes a chunk of runs: on an accelerator all at once, on a CPU in turn."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from .._jax._arrays import Values
from .._jax._batching import row_of
from .._jax._platform import on_accelerator
from ..climbing._constants import Effects, effects_of, with_effects
from ..model._problem import Problem
from ..sampling._sample import draw_impacts, draw_links, draw_problem, problem_with
from ..sampling._tables import SamplingTables
from ._draws import FunctionCells, ProblemCells, TabulatedCells
from ._run import Shared, Static, kept_results, run_once

Results = dict[str, Array]
Index = Int[Array, ""]


class Lanes(NamedTuple):
    """Lane i computes run number `run[i]` of the cell in `slot[i]`."""

    slot: Int[Values, " width"]
    run: Int[Values, " width"]
    used: Int[Values, ""]  # the lanes after these are spare
    # For a CPU: the next lane that cannot share this one's links, and its effects.
    share_until: Int[Values, "2 width"] | None
    cells: TabulatedCells | ProblemCells | FunctionCells
    arguments: dict[str, Values]  # the method's, one value a slot


def compute_lanes(static: Static, common: tuple[Shared, PRNGKeyArray], lanes: Lanes) -> Results:
    """Each result, with one row a lane."""
    program = _Program(
        static, common[0], jax.vmap(jax.random.fold_in, (None, 0))(common[1], lanes.run), lanes
    )
    if on_accelerator():
        return jax.vmap(program.run)(jnp.arange(len(lanes.run), dtype=jnp.int32))

    one = jax.eval_shape(program.run, lanes.used)
    table = {name: jnp.zeros((len(lanes.run), *a.shape), a.dtype) for name, a in one.items()}
    first, end = jnp.int32(0), jnp.asarray(lanes.used)
    if isinstance(lanes.cells, TabulatedCells):
        return _in_groups(first, end, program.with_the_same_links, table)
    if static.draws_at_once > 1:
        return _in_groups(first, end, program.drawn_together, table)
    return _in_turn(first, end, program.run, table)


class _Program(NamedTuple):
    static: Static
    shared: Shared
    keys: PRNGKeyArray
    lanes: Lanes

    def run(self, i: Index) -> Results:
        problem = self.draw(i)
        return self.finish(i, problem, None if self.tables(i) is None else effects_of(problem))

    def tables(self, i: Index) -> SamplingTables | None:
        cells = self.lanes.cells
        return cells.tables(self.lanes.slot[i]) if isinstance(cells, TabulatedCells) else None

    def draw(self, i: Index) -> Problem:
        if (tables := self.tables(i)) is not None:
            return draw_problem(self.keys[i], tables, self.static.shape, self.static.levels)
        return self.lanes.cells.problem(self.shared.source, self.lanes.slot[i], self.keys[i])  # pyright: ignore

    def finish(self, i: Index, problem: Problem, effects: Effects | None = None) -> Results:
        if effects is not None and self.static.built_in:
            problem = with_effects(problem, effects)
        arguments = row_of(self.lanes.arguments, self.lanes.slot[i])
        wanted = i < self.lanes.used if on_accelerator() else None
        results = run_once(
            self.static, self.shared, self.keys[i], problem, self.tables(i), arguments, wanted
        )
        return kept_results(self.static.kept, results, problem)

    def with_the_same_links(self, first: Index, table: Results) -> tuple[Index, Results]:
        """Cells share their random numbers, so what some lanes agree in is drawn once for them."""
        key, levels, tables = self.keys[first], self.static.levels, self.tables(first)
        assert tables is not None and self.lanes.share_until is not None
        links_end, effects_end = self.lanes.share_until
        places = draw_links(key, tables, self.static.shape)

        def with_the_same_effects(first: Index, table: Results) -> tuple[Index, Results]:
            def problem(i: Index) -> Problem:
                return problem_with(impacts, places, key, self.tables(i), levels)  # pyright: ignore

            impacts = draw_impacts(places, self.tables(first))  # pyright: ignore
            effects, end = effects_of(problem(first)), effects_end[first]
            return end, _in_turn(first, end, lambda i: self.finish(i, problem(i), effects), table)

        return links_end[first], _in_groups(first, links_end[first], with_the_same_effects, table)

    def drawn_together(self, first: Index, table: Results) -> tuple[Index, Results]:
        """Under `vmap`, a user's function does only once whatever does not depend on its key."""
        block = first + jnp.arange(self.static.draws_at_once, dtype=jnp.int32)
        problems = jax.vmap(self.draw)(jnp.minimum(block, self.lanes.used - 1))
        end = jnp.minimum(first + len(block), self.lanes.used)
        return end, _in_turn(
            first, end, lambda i: self.finish(i, row_of(problems, i - first)), table
        )


def _in_turn(first: Index, end: Index, run: Callable[[Index], Results], table: Results) -> Results:
    def write(i: Index, table: Results) -> Results:
        return jax.tree.map(lambda column, value: column.at[i].set(value), table, run(i))

    return jax.lax.fori_loop(first, end, write, table)


def _in_groups(
    first: Index,
    end: Index,
    group: Callable[[Index, Results], tuple[Index, Results]],
    table: Results,
) -> Results:
    """`group` starts at a lane, and returns the lane at which the next group starts."""
    return jax.lax.while_loop(lambda now: now[0] < end, lambda now: group(*now), (first, table))[1]
