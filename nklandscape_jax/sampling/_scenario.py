"""A scenario: the distribution from which random problems are drawn."""

import dataclasses
import inspect
import textwrap
from typing import Self

from .._arrays import Numbers, checked_number
from .._errors import InputError, one_of, whole_number
from .._public import public
from .._pytrees import register
from ..model._assumptions import DEFAULTS, is_given
from ..model._checks import check_size
from ._parameters import PARAMETERS, RANGES, RIVALS, SIZES, Number, ScenarioFields, shown_default


@public
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario(ScenarioFields):
    """The distribution of a random problem. The defaults are the paper's.

    A pytree: the three sizes are static, and every other number may be traced. `status_quo`,
    `dilution` and `aversion` are as in `Problem`, and each is a leaf only if it is given.

    Attributes:
        {parameters}

    >>> nk.Scenario(n_policies=50).replace(budget=120).budget
    120.0
    """

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, parameter in PARAMETERS.items():
            if parameter.least is not None:
                fields[name] = whole_number(name, fields[name], parameter.least)
        check_size(self.n_policies, self.n_targets, self.levels)
        for name, rival in RIVALS.items():
            if PARAMETERS[name].default is not None:
                _settle_rivals(fields, name, rival)
        for name, allowed in RANGES.items():
            is_optional = name in RIVALS or PARAMETERS[name].default is None
            if name in DEFAULTS and not is_given(name, fields[name]):
                del fields[name]  # so that the class's own value is read
            elif fields[name] is not None or not is_optional:
                fields[name] = checked_number(name, fields[name], allowed, self.n_targets)

    def replace(self, **changes: Numbers | None) -> Self:
        """Copy the scenario with some parameters changed.

        A new `budget` displaces `budget_per_policy`, `density` displaces `mu_k`, and the other
        way round.
        """
        for name in changes:
            one_of("A parameter", name, PARAMETERS)
        displaced = {RIVALS[n]: None for n in changes if n in RIVALS and changes[n] is not None}
        return dataclasses.replace(self, **displaced | changes)


def _settle_rivals(fields: dict[str, object], name: str, rival: str) -> None:
    """Refuse both of two rivals, and give `name` its default if neither is there."""
    if fields[name] is not None and fields[rival] is not None:
        raise InputError(
            f"Give {name} or {rival}, not both: each sets the other. To swap one for the "
            f"other, use the scenario's own method, as in scenario.replace({rival}=...)."
        )
    if fields[name] is None and fields[rival] is None:
        fields[name] = PARAMETERS[name].default


def _described(name: str) -> str:
    """A parameter's entry in the docstring of `Scenario`."""
    text = f"{name}: {PARAMETERS[name].meaning}"
    if name in RIVALS:
        text += f" Give this or `{RIVALS[name]}`."
        if default := shown_default(name):
            text += f" It is {default} if neither is given."
    return textwrap.fill(text, 90, subsequent_indent="    ")


_DATA = tuple(name for name in RANGES if name not in DEFAULTS)
register(Scenario, data=_DATA, static=SIZES, optional=tuple(DEFAULTS))
if Scenario.__doc__:  # which `python -OO` leaves out
    _entries = textwrap.indent("\n".join(map(_described, PARAMETERS)), "    ")
    Scenario.__doc__ = inspect.cleandoc(Scenario.__doc__).replace("    {parameters}", _entries)


def given(scenario: Scenario) -> dict[str, Number]:
    """The parameters that a scenario holds, by name."""
    return {name: value for name, value in vars(scenario).items() if value is not None}


def require_scenario(scenario: Scenario) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, as in nk.Scenario(); got {scenario!r:.60}.")
