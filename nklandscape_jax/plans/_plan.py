"""A plan for a table, with all that was found out about it."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool

from ..analysis._schedule import Schedule
from ..optimum.goals._reasons import Reversal
from ._decision import Decision, Outcome, amount

if TYPE_CHECKING:  # a plan with neither study need not import the optimiser
    from ..analysis._budget_curve import BudgetCurve
    from ..analysis._robustness import Robustness

Json = str | int | float | bool | list["Json"] | dict[str, "Json"] | None
_ROUNDING = 1e-6


class Noise(NamedTuple):
    """How the noisy copies of a table are drawn."""

    score_noise: float
    weight_noise: float
    trials: int
    seed: int


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What to fund, beside what is funded today.

    Attributes:
        decision: The table, its budget and its goals.
        after: The plan itself.
        found: What the search adds to the JSON record, such as its steps or its bound.
        verdict: The same in sentences.
        objective: What the plan is best at: F, the worst target, or sparing the budget.
        from_zero: The peak of the climb from zero, beside the best of some random starts.
        binding: For each target with a floor, whether it binds; None where time ran out.
        reversals: For each policy, what dropping it or forcing it in would lose; or none.
        alternatives: Near-best plans, the first of which is this one; or none.
        schedule: An order of steps from today.
        curves: One for each resource, or none.
        robustness: How the best plan changes in noisy copies of the table.
        noise: What those were drawn with.
        caveats: For each study by its name, what it could not do or does not heed.
    """

    decision: Decision
    after: Outcome
    found: dict[str, Json]
    verdict: list[str]
    objective: Literal["mean", "worst", "least budget"] = "mean"
    from_zero: Outcome | None = None
    binding: dict[int, bool | None] = dataclasses.field(default_factory=dict)
    reversals: tuple[Reversal, ...] = ()
    alternatives: tuple[Outcome, ...] = ()
    schedule: Schedule | None = None
    curves: "tuple[BudgetCurve, ...]" = ()
    robustness: "Robustness | None" = None
    noise: Noise | None = None
    caveats: dict[str, str] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def before(self) -> Outcome:
        return self.decision.outcome(self.decision.today)

    @property
    def has_goals(self) -> bool:
        return self.decision.host.has_goals or self.objective != "mean"

    @property
    def worse_off(self) -> Bool[np.ndarray, " M"]:
        return self.after.targets < self.before.targets - _ROUNDING

    @property
    def before_in_words(self) -> str:
        return "with nothing funded" if self.decision.table.today is None else "today"

    @property
    def spending_in_words(self) -> str:
        decision = self.decision
        parts = zip(self.after.spent, decision.budget, decision.resources, strict=True)
        return "; ".join(
            f"{amount(spent):,} of {amount(limit):,} "
            + (f"({name})" if decision.table.resources else name)
            for spent, limit, name in parts
        )

    def spending_on(self, policy: int) -> list[int | float]:
        """Of each resource that has costs."""
        if self.decision.table.costs is None:
            return []
        units = int(self.after.allocation[policy])
        return [amount(price * units) for price in self.decision.host.prices[:, policy]]
