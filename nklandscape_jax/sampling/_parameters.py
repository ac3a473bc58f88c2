"""The parameters of a scenario, each declared once.

A parameter's check, its flag, its axis in a sweep, its label in a plot, its Sobol range and its
place in a sweep's file all follow from its declaration here. To add one, declare it, and read it
where it is needed as `tables.parameters["name"]`. This file does not import JAX, so that the
commands can list their flags at once.
"""

import dataclasses
import enum
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from .._errors import HUGE, POSITIVE, Range
from ..model import _assumptions

if TYPE_CHECKING:
    import jax

Number: TypeAlias = "float | jax.Array"


class Affects(enum.IntEnum):
    """The first stage of a draw that a parameter changes.

    Cells of a sweep that agree in the parameters of the early stages share the work of those.
    """

    LINKS = 0
    FITNESS = 1  # the impacts, the weights and the response
    BUDGET = 2


@dataclasses.dataclass(frozen=True)
class Parameter:
    """All that is known of one parameter.

    Attributes:
        default: Its value where neither it nor its rival is given. With None it is optional.
        meaning: What it is, for the help of its flag and the docstring of `Scenario`.
        label: What a plot calls it.
        allowed: The values that a number may take. A size has `least` in its place.
        least: The least value of a size, which is a whole number that sets the shapes of arrays.
        rival: The parameter that states the same thing in another way. Only one may be given.
        affects: The first stage of a draw that it changes. The default is always safe.
        sobol_range: Its range in `sensitivity`, if it is one of those that are ranked by default.
            These are wide enough to hold every value in the text of the paper's figures.
    """

    default: float | None
    meaning: str
    label: str
    allowed: Range | None = None
    least: int | None = None
    rival: str | None = None
    affects: Affects = Affects.LINKS
    sobol_range: tuple[float, float] | None = None

    @property
    def is_size(self) -> bool:
        return self.least is not None


def _declare(default: float | None, meaning: str, label: str, **details: Any) -> Any:
    """Make the field for a `Parameter`. Rivals begin as None, to show which of them was given."""
    parameter = Parameter(default, meaning, label, **details)
    return dataclasses.field(
        default=None if parameter.rival else default, metadata={"parameter": parameter}
    )


def _assumption(name: str, meaning: str, label: str) -> Any:
    """Make the field for a number that is handed on to each problem, if it is given."""
    allowed = _assumptions.RANGES[name]
    return _declare(
        _assumptions.DEFAULTS[name], meaning, label, allowed=allowed, affects=Affects.FITNESS
    )


_SLIP = 1e-6  # 1/49 * 49 is not quite 1, and is meant to be
_NOT_NEGATIVE = Range(lambda v, _: v >= 0, "0 or more")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScenarioFields:
    """The fields of a `Scenario`, which adds their checks."""

    n_policies: int = _declare(
        100,
        "N, the number of policies.",
        "policies, $N$",
        least=1,
        sobol_range=(20, 100),
    )
    n_targets: int = _declare(
        30,
        "M, the number of targets.",
        "targets, $M$",
        least=1,
        sobol_range=(25, 56),
    )
    levels: int = _declare(
        5,
        "A: a policy gets from 0 to A-1 units.",
        "levels, $A$",
        least=2,
    )
    budget: "Number | None" = _declare(
        None,
        "The units that all policies share.",
        "budget, $B_T$",
        allowed=_NOT_NEGATIVE,
        rival="budget_per_policy",
        affects=Affects.BUDGET,
        sobol_range=(50, 400),
    )
    budget_per_policy: "Number | None" = _declare(
        3.0,
        "The budget over N.",
        "budget per policy, $B$",
        allowed=_NOT_NEGATIVE,
        rival="budget",
        affects=Affects.BUDGET,
    )
    mu_k: "Number | None" = _declare(
        5.0,
        "The mean number of targets that a policy reaches: its out-degree.",
        r"mean out-degree, $\mu_k$",
        allowed=Range(
            lambda v, m: (v >= 1 - _SLIP) & (v <= m * (1 + _SLIP)), "from 1 to n_targets = {m}"
        ),
        rival="density",
    )
    density: "Number | None" = _declare(
        None,
        "The mean out-degree over M.",
        r"density, $\rho$",
        allowed=Range(
            lambda v, m: (v * m >= 1 - _SLIP) & (v <= 1), "from 1/n_targets = 1/{m} to 1"
        ),
        rival="mu_k",
        sobol_range=(0.04, 0.4),
    )
    beta_k: Number = _declare(
        2.0,
        "The scale of the out-degrees: the larger, the more alike they are.",
        r"out-degree scale, $\beta_k$",
        allowed=POSITIVE,
        sobol_range=(0.5, 20),
    )
    mu_c: Number = _declare(
        1 / 3,
        "The mean impact of a link.",
        r"mean impact, $\mu_c$",
        allowed=Range(
            lambda v, _: abs(v) <= _assumptions.NEARLY_ONE, "between -1 and 1, and 1e-7 from both"
        ),
        affects=Affects.FITNESS,
        sobol_range=(0.05, 0.6),
    )
    beta_c: Number = _declare(
        2.0,
        "The scale of the impacts.",
        r"impact scale, $\beta_c$",
        allowed=POSITIVE,
        affects=Affects.FITNESS,
        sobol_range=(0.5, 20),
    )
    mu_w: Number = _declare(
        8.0,
        "The mean weight of a target.",
        r"mean weight, $\mu_w$",
        allowed=Range(lambda v, _: (v >= 1) & (v <= 10), "from 1 to 10"),
        affects=Affects.FITNESS,
        sobol_range=(2, 9),
    )
    beta_w: Number = _declare(
        15.0,
        "The scale of the weights.",
        r"weight scale, $\beta_w$",
        allowed=POSITIVE,
        affects=Affects.FITNESS,
        sobol_range=(2, 30),
    )
    eta: Number = _declare(
        3.0,
        "How steeply a target responds.",
        r"steepness, $\eta$",
        allowed=POSITIVE,
        affects=Affects.FITNESS,
    )
    target_skew: "Number | None" = _declare(
        None,
        "If given, target j = 1, 2, ... attracts links in proportion to j to minus this power.",
        "target skew",
        allowed=Range(lambda v, _: (v >= 0) & (v <= HUGE), f"0 or more, up to {HUGE:g}"),
    )
    status_quo: Number = _assumption(
        "status_quo",
        "Each target's performance with nothing funded, between 0 and 1.",
        "status quo, $q$",
    )
    dilution: Number = _assumption(
        "dilution",
        "At 1 a target averages its links, and at 0 it adds them up.",
        "dilution",
    )
    aversion: Number = _assumption(
        "aversion",
        "How much more a low target counts than a high one. At 1, F is the geometric mean.",
        "aversion",
    )


PARAMETERS: dict[str, Parameter] = {
    field.name: field.metadata["parameter"] for field in dataclasses.fields(ScenarioFields)
}
SIZES = tuple(name for name, parameter in PARAMETERS.items() if parameter.is_size)
RANGES = {name: p.allowed for name, p in PARAMETERS.items() if p.allowed is not None}
RIVALS = {name: p.rival for name, p in PARAMETERS.items() if p.rival is not None}


def shown_default(name: str) -> str:
    """A parameter's default as a user would type it, such as 15 or 1/3; empty if it has none."""
    default = PARAMETERS[name].default
    if default is None:
        return ""
    if float(f"{default:g}") == default:
        return f"{default:g}"
    return str(Fraction(default).limit_denominator())
