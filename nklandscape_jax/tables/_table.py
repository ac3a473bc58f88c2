"""A user's table once it is read."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from .._errors import InputError, whole_number
from .._public import public
from .cells._text import key, listed, quoted, suggestion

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

    def problem(self, budget: "Budget", *, levels: int = 5, eta: "ArrayLike" = 3.0) -> "Problem":
        """The table as a `Problem`, with policies and targets in the same order.

        Args:
            budget: A number, or with several resources a mapping from their names to amounts.
            levels: A policy gets from 0 to `levels` - 1 units.
            eta: How steeply a target responds.

        >>> import pandas as pd
        >>> nk.read_table(pd.DataFrame({"Policy": ["Buses"], "Air": [2]})).problem(3).levels
        5
        """
        from .._jax._arrays import is_traced
        from ..model._problem import Problem
        from ..model._validation import require_within_budget, resources

        levels = whole_number("levels", levels, 2)
        for role in ("lowest", "highest", "today"):
            self._require_units(role, levels)
        highest = None if self.highest is None else np.minimum(self.highest, levels - 1)
        if self.lowest is not None and highest is not None:
            for i in np.flatnonzero(self.lowest > highest)[:1]:
                fault = f"{quoted(self.policies[i])} {self.lowest[i]:g} units, above its --highest"
                raise InputError(f"--lowest gives {fault} of {highest[i]:g}. Correct one.")
        costs = self.costs[0] if self.costs is not None and len(self.costs) == 1 else self.costs
        costs, budget = resources(costs, self._amounts(budget), len(self.policies))
        if self.lowest is not None and not is_traced(budget):
            require_within_budget("--lowest", self.lowest, costs, budget, self.resources)
        limits = {"costs": costs, "lowest": self.lowest, "highest": highest}
        return Problem(self.impacts, self.weights, budget, levels=levels, eta=eta, **limits)

    def _require_units(self, role: str, levels: int) -> None:
        if (units := getattr(self, role)) is None:
            return
        wrong = np.isfinite(units) & ((units >= levels) | (units != np.round(units)))
        for i in np.flatnonzero(wrong)[:1]:
            fault = f"--{role} gives {quoted(self.policies[i])} {units[i]:,.15g} units"
            rule = f"with {levels} levels a policy has a whole number from 0 to {levels - 1}"
            raise InputError(f"{fault}, and {rule}. Correct it, or raise --levels.")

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
        for name in (str(n) for n in budget if key(str(n)) not in map(key, self.resources)):
            near = suggestion(name, self.resources)
            raise InputError(f"--budget: the costs have no resource {quoted(name)}.{near}")
        if len(amounts) < len(budget):
            raise InputError(f"--budget gives one of {listed(map(str, budget))} twice. Keep one.")
        if missing := [name for name in self.resources if key(name) not in amounts]:
            raise InputError(f"There is no budget for {listed(missing)}. {fix}")
        ordered = [amounts[key(name)] for name in self.resources]
        return ordered if len(ordered) > 1 else ordered[0]


def signal_per_total(table: Table, eta: float) -> Float[np.ndarray, " M"]:
    """What a total of 1 in the table's own units adds to each target's signal.

    A target's total is the sum of its scores, each times the share of its units that the policy
    gets. The factor is negative where less is better.
    """
    return eta / (table.scales * np.maximum(np.count_nonzero(table.impacts, axis=1), 1))
