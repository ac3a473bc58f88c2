"""Checks on a problem's arguments: shapes always, and values where they are concrete."""

from collections.abc import Sequence
from fractions import Fraction

import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._jax._arrays import Numbers, Values, is_traced, numeric, real_dtype, require_all
from ._ledger import decimal
from ._limits import HUGE, TINY


def _finite(values: Values) -> np.ndarray:
    """Finite in the precision that will be used, too."""
    return np.abs(values.astype(np.float64)) <= np.finfo(real_dtype()).max


def network(impacts: Numbers, weights: Numbers) -> tuple[Values, Values]:
    impacts, weights = numeric("impacts", impacts), numeric("weights", weights)
    if impacts.ndim != 2 or 0 in impacts.shape:
        raise InputError(
            f"impacts must be a matrix of shape (targets, policies), at least 1 by 1; got shape "
            f"{impacts.shape}. For a batch of matrices, build each Problem inside jax.vmap."
        )
    if weights.shape != impacts.shape[:1]:
        turned = weights.shape == impacts.shape[1:]
        raise InputError(
            f"impacts has shape {impacts.shape}, which is read as (targets, policies), so weights "
            f"must have shape {impacts.shape[:1]}; got {weights.shape}."
            + (" The matrix looks the wrong way round: pass its transpose." if turned else "")
        )
    if not is_traced(impacts):
        require_all("impacts", impacts, _finite(impacts), "finite numbers, with 0 for no link")
    if not is_traced(weights):
        require_all("weights", weights, _finite(weights) & (weights >= 0), "finite and 0 or more")
        if not weights.any():
            raise InputError("weights are all 0; at least one must be positive.")
        if not np.float32(TINY) <= np.float32(min(float(weights.max()), 3e38)) <= np.float32(HUGE):
            raise InputError(
                f"The largest weight must be from {TINY:g} to {HUGE:g}; got {weights.max():g}. "
                "Only their ratios matter, so scale them all."
            )
    return impacts, weights


def links(mask: Numbers, shape: tuple[int, ...]) -> Values:
    mask = numeric("links", mask)
    if mask.shape != shape:
        raise InputError(f"links must have the shape of impacts, {shape}; got {mask.shape}.")
    if not is_traced(mask):
        require_all("links", mask, (mask == 0) | (mask == 1), "true or false")
    return mask


def resources(
    costs: Numbers | None, budget: Numbers, n_policies: int
) -> tuple[Values | None, Values]:
    budget = _amounts("budget", budget)
    if not is_traced(budget):
        require_all("budget", budget, budget >= 0, "0 or more")
    if costs is None:
        if budget.ndim:
            raise InputError(
                f"budget must be one number; got shape {budget.shape}. "
                "For several resources, give costs of shape (resources, policies) too."
            )
        return None, budget
    costs = _amounts("costs", costs)
    if costs.ndim not in (1, 2) or costs.shape[-1] != n_policies or not costs.size:
        raise InputError(
            f"costs must have shape ({n_policies},) or (resources, {n_policies}); "
            f"got {costs.shape}."
        )
    count = costs.size // n_policies
    if budget.ndim > 1 or budget.size != count:
        raise InputError(
            f"budget must hold one amount for each of the {count} resource(s) in costs; "
            f"got shape {budget.shape}."
        )
    if not is_traced(costs):
        require_all("costs", costs, _finite(costs) & (costs >= 0), "finite and 0 or more")
    return costs, budget


def _amounts(name: str, value: Numbers) -> Values:
    """Concrete amounts become float64 with the same decimals, whatever JAX's precision."""
    array = numeric(name, value)
    if is_traced(array):
        return array.astype(real_dtype())
    if array.dtype.kind in "iu":
        require_all(name, array, array <= 2**53, "at most 2**53, so use a larger unit")
    return array.astype(str).astype(np.float64)


def limits(
    lowest: Numbers | None, highest: Numbers | None, n_policies: int, levels: int
) -> tuple[Values | None, Values | None]:
    def one(name: str, value: Numbers | None) -> Values | None:
        if value is None:
            return None
        value = numeric(name, value)
        if not value.ndim:
            value = (jnp if is_traced(value) else np).broadcast_to(value, (n_policies,))
        require_one_each(name, value, n_policies)
        if not is_traced(value):
            require_levels(name, value, levels)
        return value

    lowest, highest = one("lowest", lowest), one("highest", highest)
    if lowest is not None and highest is not None and not is_traced((lowest, highest)):
        require_all("lowest", lowest, lowest <= highest, "at most highest")
    return lowest, highest


def require_one_each(name: str, values: Values, n_policies: int) -> None:
    if values.shape != (n_policies,):
        raise InputError(
            f"{name} must have one entry for each policy, shape ({n_policies},); got "
            f"{values.shape}. impacts is read as (targets, policies); for a batch, use jax.vmap."
        )


def require_levels(
    name: str,
    units: Values,
    levels: int,
    lowest: Values | None = None,
    highest: Values | None = None,
) -> None:
    ok = (units == np.round(units)) & (units >= 0) & (units < levels)
    require_all(name, units, ok, f"whole numbers from 0 to levels - 1 = {levels - 1}")
    if lowest is not None:
        require_all(name, units, units >= np.asarray(lowest), "at least lowest")
    if highest is not None:
        require_all(name, units, units <= np.asarray(highest), "at most highest")


def spending(units: Numbers, costs: Numbers | None) -> list[Fraction]:
    """What a concrete allocation spends of each resource, exactly."""
    units = [int(count) for count in np.asarray(units)]
    if costs is None:
        return [Fraction(sum(units))]
    return [
        sum((decimal(c) * x for c, x in zip(row, units, strict=True) if x), Fraction(0))
        for row in np.atleast_2d(np.asarray(costs))
    ]


def require_within_budget(
    name: str,
    units: Numbers,
    costs: Values | None,
    budget: Values | float,
    resource_names: Sequence[str] = (),
) -> None:
    budget = np.atleast_1d(budget)
    for r, (spent, limit) in enumerate(zip(spending(units, costs), budget, strict=True)):
        if np.isfinite(limit) and spent > decimal(limit):
            resource = repr(resource_names[r]) if resource_names else f"resource {r}"
            raise InputError(
                f"{name} spends {float(spent):,.15g} "
                f"{'units' if costs is None else f'of {resource}'}, and the budget allows from 0 "
                f"to {float(decimal(limit)):,.15g}. Lower it or raise the budget."
            )
