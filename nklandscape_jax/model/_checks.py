"""Checks on a problem's arguments: sizes and shapes always, and values where they are concrete."""

from collections.abc import Sequence

import numpy as np

from .._arrays import (
    Numbers,
    Values,
    checked_number,
    is_traced,
    library_of,
    numeric,
    real_dtype,
    require_all,
)
from .._errors import HUGE, TINY, InputError, whole_number
from .._machine import require_memory
from ._assumptions import RANGES, is_given
from ._ledger import MAX_UNITS, MAX_UNITS_WITH_COSTS, decimal, spending, typed_floats

MAX_LEVELS = 2**16
MAX_CELLS = 2**30  # of the matrix, since indices are int32
BYTES_PER_CELL = 48  # the matrix and the copies that a climb works on, with room to spare


def check_size(n_policies: int, n_targets: int, levels: int, has_costs: bool = False) -> None:
    """Refuse a problem that is larger than the arithmetic can hold."""
    if levels > MAX_LEVELS:
        raise InputError(f"levels must be from 2 to {MAX_LEVELS:,}; got {levels:,}.")
    units = n_policies * (levels - 1)
    limit = MAX_UNITS_WITH_COSTS if has_costs else MAX_UNITS
    if units > limit:
        raise InputError(
            f"n_policies * (levels - 1) is {units:,}, and the limit is {limit:,}"
            f"{' with costs' if has_costs else ''}. Use fewer policies or levels."
        )
    if n_policies * n_targets > MAX_CELLS:
        raise InputError(
            f"n_policies * n_targets is {n_policies * n_targets:,}, too many to hold in memory: "
            f"the limit is {MAX_CELLS:,}. Use fewer policies or targets."
        )


def check_memory(n_policies: int, n_targets: int, available: int | None = None) -> None:
    """Refuse a problem that does not fit in so many bytes, by default those of the device."""
    require_memory(
        BYTES_PER_CELL * n_policies * n_targets,
        f"A problem of {n_policies:,} policies and {n_targets:,} targets",
        "Use fewer policies or targets.",
        available,
    )


def checked_network(impacts: Numbers, weights: Numbers) -> tuple[Values, Values]:
    """Read the matrix of impacts, and a weight for each of its rows."""
    impacts = numeric("impacts", impacts)
    weights = numeric("weights", weights)
    if impacts.ndim != 2 or 0 in impacts.shape:
        raise InputError(
            f"impacts must be a matrix of shape (targets, policies), at least 1 by 1; got shape "
            f"{impacts.shape}. For a batch of matrices, build each Problem inside jax.vmap."
        )
    if weights.shape != impacts.shape[:1]:
        message = (
            f"impacts has shape {impacts.shape}, which is read as (targets, policies), so weights "
            f"must have shape {impacts.shape[:1]}; got {weights.shape}."
        )
        if weights.shape == impacts.shape[1:]:
            message += " The matrix looks the wrong way round: pass its transpose."
        raise InputError(message)
    if not is_traced(impacts):
        require_all("impacts", impacts, _finite(impacts), "finite numbers, with 0 for no link")
    if not is_traced(weights):
        _require_weights(weights)
    return impacts, weights


def _require_weights(weights: Values) -> None:
    require_all("weights", weights, _finite(weights) & (weights >= 0), "finite and 0 or more")
    if not weights.any():
        raise InputError("weights are all 0; at least one must be positive.")
    largest = np.float32(min(float(weights.max()), 3e38))
    if not np.float32(TINY) <= largest <= np.float32(HUGE):
        raise InputError(
            f"The largest weight must be from {TINY:g} to {HUGE:g}; got {weights.max():g}. "
            "Only their ratios matter, so scale them all."
        )


def _finite(values: Values) -> np.ndarray:
    """Which values are finite, in the precision that will be used too."""
    return np.abs(values.astype(np.float64)) <= np.finfo(real_dtype()).max


def checked_links(links: Numbers, shape: tuple[int, ...]) -> Values:
    """Read a mask of links, for impacts of this shape."""
    links = numeric("links", links)
    if links.shape != shape:
        raise InputError(f"links must have the shape of impacts, {shape}; got {links.shape}.")
    if not is_traced(links):
        require_all("links", links, (links == 0) | (links == 1), "true or false")
    return links


def checked_assumptions(n_targets: int, **values: Numbers | None) -> dict[str, Values | float]:
    """Read those of the status quo, the dilution, the aversion and the knock-on that were given."""
    checked = {}
    for name, value in values.items():
        if value is None or not is_given(name, value):
            continue
        if name == "knock_on":
            checked[name] = _checked_knock_on(value, n_targets)
        elif name == "status_quo":
            checked[name] = _checked_status_quo(value, n_targets)
        else:
            checked[name] = checked_number(name, value, RANGES[name])
    return checked


def _checked_status_quo(status_quo: Numbers, n_targets: int) -> Values:
    shares = numeric("status_quo", status_quo)
    if shares.shape not in ((), (n_targets,)):
        raise InputError(
            f"status_quo must be one number, or one for each target, shape ({n_targets},); got "
            f"{shares.shape}. impacts is read as (targets, policies)."
        )
    if not is_traced(shares):
        allowed = RANGES["status_quo"]
        require_all("status_quo", shares, allowed.holds(shares.astype(float), 0), allowed.text)
    return shares


def _checked_knock_on(knock_on: Numbers, n_targets: int) -> Values:
    if hasattr(knock_on, "columns"):  # whose names would be ignored, and its rows read as columns
        raise InputError(
            "knock_on has named rows and columns, which a Problem cannot match to its targets. "
            "Give it to read_table. Or pass an array in the targets' order, in which [k, j] is "
            "what target j passes on to target k."
        )
    shares = numeric("knock_on", knock_on)
    if shares.shape != (n_targets, n_targets):
        raise InputError(
            f"knock_on must have a row and a column for each target, shape ({n_targets}, "
            f"{n_targets}); got {shares.shape}. [k, j] is what target j passes on to target k."
        )
    if not is_traced(shares):
        require_all("knock_on", shares, _finite(shares), "finite numbers, with 0 for no effect")
    return shares


def checked_resources(
    costs: Numbers | None, budget: Numbers, n_policies: int
) -> tuple[Values | None, Values]:
    """Read the costs, if there are any, and a budget for each of their resources."""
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
    """Read concrete amounts as float64 with the same decimals, whatever JAX's precision."""
    array = numeric(name, value)
    if is_traced(array):
        return array.astype(real_dtype())
    if array.dtype.kind in "iu":
        require_all(name, array, array <= 2**53, "at most 2**53, so use a larger unit")
    return typed_floats(array)


def checked_resource(resource: int, n_resources: int) -> int:
    """Read the number of one resource, counted from 0."""
    resource = whole_number("resource", resource, 0)
    if resource >= n_resources:
        raise InputError(f"resource must be from 0 to {n_resources - 1}; got {resource}.")
    return resource


def checked_limits(
    lowest: Numbers | None, highest: Numbers | None, n_policies: int, levels: int
) -> tuple[Values | None, Values | None]:
    """Read the least and the most units of each policy. One number stands for all policies."""

    def read(name: str, limit: Numbers | None) -> Values | None:
        if limit is None:
            return None
        units = numeric(name, limit)
        if not units.ndim:
            units = library_of(units).broadcast_to(units, (n_policies,))
        require_one_each(name, units, n_policies)
        if not is_traced(units):
            require_levels(name, units, levels)
        return units

    lowest = read("lowest", lowest)
    highest = read("highest", highest)
    if lowest is not None and highest is not None and not is_traced((lowest, highest)):
        require_all("lowest", lowest, lowest <= highest, "at most highest")
    return lowest, highest


def require_one_each(name: str, values: Values, n_policies: int) -> None:
    """Refuse an array that has not one entry for each policy."""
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
    """Refuse concrete units that are not whole, or lie outside the levels or the limits."""
    ok = (units == np.round(units)) & (units >= 0) & (units < levels)
    require_all(name, units, ok, f"whole numbers from 0 to levels - 1 = {levels - 1}")
    if lowest is not None:
        require_all(name, units, units >= np.asarray(lowest), "at least lowest")
    if highest is not None:
        require_all(name, units, units <= np.asarray(highest), "at most highest")


def require_within_budget(
    name: str,
    units: Numbers,
    costs: Values | None,
    budget: Values | float,
    resource_names: Sequence[str] = (),
) -> None:
    """Refuse a concrete allocation that overspends, and name the resource."""
    budget = np.atleast_1d(budget)
    for r, (spent, limit) in enumerate(zip(spending(units, costs), budget, strict=True)):
        if np.isfinite(limit) and spent > decimal(limit):
            resource = repr(resource_names[r]) if resource_names else f"resource {r}"
            what = "units" if costs is None else f"of {resource}"
            raise InputError(
                f"{name} spends {float(spent):,.15g} {what}, and the budget allows from 0 "
                f"to {float(decimal(limit)):,.15g}. Lower it or raise the budget."
            )
