"""Which parameters drive performance: Sobol indices, through SALib."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, one_of, seed_number, whole_number
from ..sampling._scenario import PARAMETERS, RIVALS, SIZES, Scenario, given, require_scenario
from ._design import MAX_CELLS, scenarios
from ._sweep import carry_out, plan

# Around the paper's baseline, and wide enough to hold every value in its figures' text.
DEFAULT_RANGES = {
    "budget": (50, 400),
    "n_policies": (20, 100),
    "n_targets": (25, 56),
    "density": (0.04, 0.4),
    "beta_k": (0.5, 20),
    "mu_c": (0.05, 0.6),
    "beta_c": (0.5, 20),
    "mu_w": (2, 9),
    "beta_w": (2, 30),
}
_ROUNDING = 1e-6  # outputs that differ by less than this differ by float32's rounding alone


def sensitivity(
    scenario: Scenario,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    *,
    samples: int = 256,
    runs: int = 20,
    seed: int = 0,
    start: str = "uniform",
    method: str = "climb",
    client: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Rank parameters by their share of the variance of an ensemble's mean performance.

    Args:
        scenario: The parameters that have no range.
        ranges: The lowest and highest value of each parameter to vary, uniformly. Sizes take the
            whole numbers in their range. By default, nine parameters around the paper's baseline.
        samples: A power of two. With D ranges, `samples` (D + 2) ensembles are run.
        runs: Runs in each ensemble. All ensembles share their random numbers.
        seed: For the runs, the sample and the intervals.
        start: As in `sweep`, and so are `method`, `client` and `progress`.

    Returns:
        Over `parameter`, most influential first: the indices `first_order` and `total`, the
        half-widths of their 95% intervals `first_order_conf` and `total_conf`, and the range's
        `low` and `high`. If performance does not vary, the attribute `constant` is 1 and the
        indices are NaN.

    >>> ranges = {"mu_w": (2, 9), "budget": (50, 300)}
    >>> nk.sensitivity(nk.Scenario(), ranges, samples=16, runs=4).parameter.values.tolist()
    ['budget', 'mu_w']
    """
    require_scenario(scenario)
    options = {"runs": runs, "seed": seed, "start": start, "method": method}
    return rank(given(scenario), ranges, samples, options, client, progress)


def default_ranges(held: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Those of the parameters that have not been given a value."""
    ranges = {
        n: r for n, r in DEFAULT_RANGES.items() if n not in held and RIVALS.get(n) not in held
    }
    if "density" in ranges and held.get("n_targets", 0) > 0:  # a policy reaches at least one target
        low, high = ranges.pop("density")
        if (low := max(low, 1 / held["n_targets"])) < 1:
            ranges["density"] = (low, high if low < high else 1)
    return ranges


def rank(
    fixed: dict[str, Any],
    ranges: Any,
    samples: int,
    options: dict[str, Any],
    client: Any,
    progress: bool,
) -> xr.Dataset:
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError(
            'sensitivity needs SALib. In the project\'s folder, run: pip install ".[sensitivity]"'
        ) from None
    ranges = _checked(DEFAULT_RANGES if ranges is None else ranges)
    names, seed = list(ranges), seed_number(options["seed"])
    samples = whole_number("samples", samples, 8, MAX_CELLS // (len(names) + 2))
    if samples & (samples - 1):
        raise InputError(f"samples must be a power of two, such as 256; got {samples}.")
    try:  # the model's limits are such that if the corners are possible, so is all between
        scenarios(plan(fixed, ranges, None, options)[0], skip_impossible=False)
    except InputError as error:
        lines = str(error).splitlines()
        cause = lines[1].partition(": ")[2] if len(lines) > 1 else lines[0]
        raise InputError(f"At a corner of these ranges, {cause} Narrow the ranges.") from None

    sizes = np.isin(names, SIZES)
    bounds = np.array(list(ranges.values()), float) + np.outer(sizes, [0, 1])
    space = {"num_vars": len(names), "names": names, "bounds": bounds.tolist()}
    # SALib reads a seed of 0 as no seed.
    rows = sample(space, samples, calc_second_order=False, seed=seed + 1)
    design, _ = plan(fixed, np.where(sizes, np.floor(rows), rows), names, options)
    data = carry_out(design, False, None, client, progress)
    heights = data.performance.values.mean(axis=1, dtype=np.float64)

    constant = bool(np.ptp(heights) < _ROUNDING)
    found = {} if constant else analyze(space, heights, calc_second_order=False, seed=seed + 1)
    keys = {
        "first_order": "S1",
        "first_order_conf": "S1_conf",
        "total": "ST",
        "total_conf": "ST_conf",
    }
    columns = {name: found.get(key, np.full(len(names), np.nan)) for name, key in keys.items()}
    columns |= dict(zip(("low", "high"), np.array(list(ranges.values()), float).T, strict=True))
    kept = ("scenario", "runs", "seed", "start", "method", "nklandscape_jax_version", "jax_version")
    attrs = {
        "format": "nklandscape-jax sensitivity",
        "format_version": 1,
        "constant": int(constant),
        "mean": heights.mean(),
        "std": heights.std(),
        "samples": samples,
        **{name: data.attrs[name] for name in kept},
    }
    variables = {name: ("parameter", values) for name, values in columns.items()}
    result = xr.Dataset(variables, {"parameter": names}, attrs)
    return result.isel(parameter=np.argsort(-columns["total"], kind="stable"))


def _checked(ranges: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('Give at least one range, as in {"budget": (50, 400)}.')
    for name, ends in ranges.items():
        one_of("A parameter", name, PARAMETERS)
        numeric = np.shape(ends) == (2,) and np.asarray(ends).dtype.kind in "iuf"
        if not (numeric and np.isfinite(ends).all() and ends[0] < ends[1]):
            raise InputError(
                f"The range of {name} must be a low, then a higher number; got {ends}."
            )
    return dict(ranges)
