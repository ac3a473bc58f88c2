"""The parameters from which random problems are drawn."""

import dataclasses
from typing import Self

from .._errors import InputError, one_of, whole_number
from .._jax._arrays import Numbers
from .._jax._pytree import register
from .._public import public
from ..model._limits import HUGE, check_size
from ..model._ranges import POSITIVE, Number, Range, checked_number

SIZES = ("n_policies", "n_targets", "levels")
RIVALS = {
    "budget": "budget_per_policy",
    "budget_per_policy": "budget",
    "mu_k": "density",
    "density": "mu_k",
}
_SLIP = 1e-6  # 1/49 * 49 is not quite 1, and is meant to be


_NEARLY_ONE = 1 - 2**-24  # the last float32 before 1

RANGES: dict[str, Range] = {
    "budget": (lambda v, _: v >= 0, "0 or more"),
    "budget_per_policy": (lambda v, _: v >= 0, "0 or more"),
    "mu_k": (lambda v, m: (v >= 1 - _SLIP) & (v <= m * (1 + _SLIP)), "from 1 to n_targets = {m}"),
    "density": (lambda v, m: (v * m >= 1 - _SLIP) & (v <= 1), "from 1/n_targets = 1/{m} to 1"),
    "beta_k": POSITIVE,
    "mu_c": (lambda v, _: abs(v) <= _NEARLY_ONE, "between -1 and 1, and 1e-7 from both"),
    "beta_c": POSITIVE,
    "mu_w": (lambda v, _: (v >= 1) & (v <= 10), "from 1 to 10"),
    "beta_w": POSITIVE,
    "eta": POSITIVE,
    "target_skew": (lambda v, _: (v >= 0) & (v <= HUGE), f"0 or more, up to {HUGE:g}"),
}
PARAMETERS = (*SIZES, *RANGES)
_OPTIONAL = (*RIVALS, "target_skew")


@public
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """The distribution of a random problem. The defaults are the paper's.

    A pytree: the three sizes are static, and every other number may be traced.

    Attributes:
        n_policies: N.
        n_targets: M.
        levels: A. A policy gets from 0 to A - 1 units.
        budget: The units that all policies share. Give this or `budget_per_policy`.
        budget_per_policy: The budget over N; 3 if neither is given.
        mu_k: The mean number of targets that a policy reaches. Give this or `density`; 5 if
            neither is given.
        density: `mu_k` over M.
        beta_k: The scale of the out-degrees: the larger, the more alike they are.
        mu_c: The mean coefficient of a link.
        beta_c: The scale of the coefficients.
        mu_w: The mean weight of a target.
        beta_w: The scale of the weights.
        eta: How steeply a target responds.
        target_skew: If given, target j = 1, 2, ... attracts links in proportion to
            j ** -target_skew. Otherwise all attract them equally.

    >>> nk.Scenario(n_policies=50).replace(budget=120).budget
    120.0
    """

    n_policies: int = 100
    n_targets: int = 30
    levels: int = 5
    budget: Number | None = None
    budget_per_policy: Number | None = None
    mu_k: Number | None = None
    density: Number | None = None
    beta_k: Number = 2.0
    mu_c: Number = 1 / 3
    beta_c: Number = 2.0
    mu_w: Number = 8.0
    beta_w: Number = 15.0
    eta: Number = 3.0
    target_skew: Number | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in SIZES:
            fields[name] = whole_number(name, fields[name], 2 if name == "levels" else 1)
        check_size(self.n_policies, self.n_targets, self.levels)
        for name, default in (("budget_per_policy", 3.0), ("mu_k", 5.0)):
            rival = RIVALS[name]
            if fields[name] is not None and fields[rival] is not None:
                raise InputError(
                    f"Give {name} or {rival}, not both: each sets the other. To swap one for the "
                    f"other, use the scenario's own method, as in scenario.replace({rival}=...)."
                )
            if fields[name] is None and fields[rival] is None:
                fields[name] = default
        for name in RANGES:
            if fields[name] is not None or name not in _OPTIONAL:
                fields[name] = checked_number(name, fields[name], RANGES[name], self.n_targets)

    def replace(self, **changes: Numbers | None) -> Self:
        """A copy with some parameters changed. A new `budget` displaces `budget_per_policy`,
        `density` displaces `mu_k`, and the other way round."""
        for name in changes:
            one_of("A parameter", name, PARAMETERS)
        displaced = {RIVALS[n]: None for n in changes if n in RIVALS and changes[n] is not None}
        return dataclasses.replace(self, **{**displaced, **changes})


register(Scenario, data=tuple(RANGES), static=SIZES)


def given(scenario: Scenario) -> dict[str, Number]:
    """The parameters that a scenario holds, by name."""
    return {name: value for name, value in vars(scenario).items() if value is not None}


def require_scenario(scenario: Scenario) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, as in nk.Scenario(); got {scenario!r:.60}.")
