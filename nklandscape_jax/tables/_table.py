"""A user's table once it is read, and how it becomes a `Problem`.

The model is imported only where it is needed, so that reading a table never waits for JAX.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from .._errors import InputError, whole_number
from .._public import public
from ..model._assumptions import DEFAULTS
from .cells._text import key, keys_of, listed, quoted, suggestion

if TYPE_CHECKING:
    from jax.typing import ArrayLike

    from ..model._problem import Problem

    Budget = ArrayLike | Sequence[float] | Mapping[str, float]


@public
@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Named policies and targets, as `read_table` returns them. The arrays are NumPy's.

    Attributes:
        policies: The N names, in the order of the file.
        targets: The M names.
        impacts: (M, N). The scores over their scale, with 0 for no link.
        scales: (M,). What each target's scores were divided by; negative where less is better.
        weights: (M,). All 1 unless they were given.
        resources: The names of the R resources; none without costs.
        costs: (R, N), or None where each unit costs 1.
        lowest: (N,) units that are committed, or None.
        highest: (N,) most units possible, infinite for no limit; or None.
        today: (N,) units of today's allocation, or None.
        notes: How the file was read, what was set aside and what was assumed.
        floors: (M,) least performances, NaN where a target has none; or None.
        at_least: (M,) least totals in the table's own units, NaN where there is none; or None.
        cells: The file, the sheet and the range of cells that were read.
        set_aside: The name, the place and the reason of all that is no policy or target.
        status_quo: (M,) performances with nothing funded, or None for the paper's ½.
        knock_on: (M, M), or None. As in `Problem`, entry [k, j] is what target j passes on to
            target k, so this is the transpose of the file.
    """

    policies: tuple[str, ...]
    targets: tuple[str, ...]
    impacts: Float[np.ndarray, "M N"] = dataclasses.field(repr=False)
    scales: Float[np.ndarray, " M"] = dataclasses.field(repr=False)
    weights: Float[np.ndarray, " M"] = dataclasses.field(repr=False)
    resources: tuple[str, ...]
    costs: Float[np.ndarray, "R N"] | None = dataclasses.field(repr=False)
    lowest: Float[np.ndarray, " N"] | None = dataclasses.field(repr=False)
    highest: Float[np.ndarray, " N"] | None = dataclasses.field(repr=False)
    today: Float[np.ndarray, " N"] | None = dataclasses.field(repr=False)
    notes: tuple[str, ...]
    floors: Float[np.ndarray, " M"] | None = dataclasses.field(default=None, repr=False)
    at_least: Float[np.ndarray, " M"] | None = dataclasses.field(default=None, repr=False)
    cells: str = dataclasses.field(default="", repr=False)
    set_aside: tuple[tuple[str, str, str], ...] = dataclasses.field(default=(), repr=False)
    status_quo: Float[np.ndarray, " M"] | None = dataclasses.field(default=None, repr=False)
    knock_on: Float[np.ndarray, "M M"] | None = dataclasses.field(default=None, repr=False)

    def problem(
        self,
        budget: "Budget",
        *,
        levels: int = 5,
        eta: "ArrayLike" = 3.0,
        dilution: "ArrayLike" = DEFAULTS["dilution"],
        aversion: "ArrayLike" = DEFAULTS["aversion"],
    ) -> "Problem":
        """The table as a `Problem`, with policies and targets in the same order.

        Args:
            budget: A number, or with several resources a mapping from their names to amounts.
            levels: A policy gets from 0 to `levels` - 1 units.
            eta: How steeply a target responds.
            dilution: At 1 a target averages its links, and at 0 it adds them up.
            aversion: How much more a low target counts than a high one, as in `Problem`.

        >>> import pandas as pd
        >>> nk.read_table(pd.DataFrame({"Policy": ["Buses"], "Air": [2]})).problem(3).levels
        5
        """
        from .._arrays import is_traced
        from ..model._checks import checked_resources, require_within_budget
        from ..model._problem import Problem

        levels = whole_number("levels", levels, 2)
        for role in ("lowest", "highest", "today"):
            self._require_units(role, levels)
        highest = self._highest_within(levels)
        costs = self.costs
        if costs is not None and len(costs) == 1:
            costs = costs[0]  # one resource, whose budget is a plain number
        costs, budget = checked_resources(costs, self._amounts(budget), len(self.policies))
        if self.lowest is not None and not is_traced(budget):
            require_within_budget("--lowest", self.lowest, costs, budget, self.resources)
        return Problem(
            self.impacts,
            self.weights,
            budget,
            levels=levels,
            eta=eta,
            costs=costs,
            lowest=self.lowest,
            highest=highest,
            status_quo=DEFAULTS["status_quo"] if self.status_quo is None else self.status_quo,
            dilution=dilution,
            aversion=aversion,
            knock_on=self.knock_on,
        )

    def _require_units(self, role: str, levels: int) -> None:
        """Refuse a number of units that no policy can have with so many levels."""
        units = getattr(self, role)
        if units is None:
            return
        wrong = np.isfinite(units) & ((units >= levels) | (units != np.round(units)))
        if wrong.any():
            i = wrong.argmax()
            fault = f"--{role} gives {quoted(self.policies[i])} {units[i]:,.15g} units"
            rule = f"with {levels} levels a policy has a whole number from 0 to {levels - 1}"
            raise InputError(f"{fault}, and {rule}. Correct it, or raise --levels.")

    def _highest_within(self, levels: int) -> Float[np.ndarray, " N"] | None:
        """`highest`, with the top level where there is no limit. `lowest` must not pass it."""
        if self.highest is None:
            return None
        highest = np.minimum(self.highest, levels - 1)
        if self.lowest is not None and (self.lowest > highest).any():
            i = np.argmax(self.lowest > highest)
            fault = f"{quoted(self.policies[i])} {self.lowest[i]:g} units, above its --highest"
            raise InputError(f"--lowest gives {fault} of {highest[i]:g}. Correct one.")
        return highest

    def _amounts(self, budget: "Budget") -> "ArrayLike | Sequence[float]":
        """The budget in the order of the resources."""
        fix = "Give each its --budget NAME=AMOUNT, or choose among them with --costs FILE:COLUMN."
        if not isinstance(budget, Mapping):
            if len(self.resources) > 1 and not np.ndim(budget):
                raise InputError(f"There are several resources: {listed(self.resources)}. {fix}")
            return budget
        if not self.resources:
            raise InputError("A named --budget needs --costs. Add them, or give a plain number.")
        amounts = {key(str(name)): amount for name, amount in budget.items()}
        for name in map(str, budget):
            if key(name) not in keys_of(self.resources):
                near = suggestion(name, self.resources)
                raise InputError(f"--budget: the costs have no resource {quoted(name)}.{near}")
        if len(amounts) < len(budget):
            raise InputError(f"--budget gives one of {listed(map(str, budget))} twice. Keep one.")
        if missing := [name for name in self.resources if key(name) not in amounts]:
            raise InputError(f"There is no budget for {listed(missing)}. {fix}")
        ordered = [amounts[key(name)] for name in self.resources]
        return ordered if len(ordered) > 1 else ordered[0]
