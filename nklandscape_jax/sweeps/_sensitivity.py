"""Which parameters drive an output: Sobol indices, through SALib."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from .._errors import InputError, one_of, seed_number, whole_number
from ..engine._methods import as_method
from ..engine.pools._cluster import ClientLike
from ..sampling._scenario import RIVALS, SIZES, Scenario
from ._request import Options, read_request
from ._sweep import carry_out
from .design._axes import MethodLike
from .design._cells import MAX_CELLS, Cells
from .design._checks import ImpossibleCells, Parameters, SourceLike, check_cells
from .design._design import Design
from .files._disk import FileName
from .results._dataset import attributes, versions

Ranges = Mapping[str, tuple[float, float] | tuple[float, float, str]]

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
_WHOLE = (*SIZES, "departments")
_ROUNDING = 1e-6  # outputs that differ by less than this share differ by float32's rounding alone
_INDICES = {"first_order": "S1", "total": "ST", "second_order": "S2"}  # SALib's names


class _Range(NamedTuple):
    low: float
    high: float
    is_log: bool


class Analysis(NamedTuple):
    samples: int
    output: str | None
    second_order: bool


def sensitivity(
    scenario: SourceLike,
    ranges: Ranges | None = None,
    *,
    samples: int = 256,
    runs: int = 20,
    seed: int = 0,
    start: str = "uniform",
    method: MethodLike = "climb",
    output: str | None = None,
    second_order: bool = False,
    out: FileName | None = None,
    client: "ClientLike | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Rank parameters by their share of the variance of an ensemble's mean output.

    Args:
        scenario: A Scenario with the parameters that have no range, one Problem, or a drawing
            function, as in `sweep`.
        ranges: The lowest and highest value of each parameter to vary: `(low, high)` for a
            uniform draw, or `(low, high, "log")` for one that is uniform in the logarithm. Sizes
            and `departments` take the whole numbers in their range. By default, nine parameters
            of a Scenario around the paper's baseline.
        samples: A power of two. With D ranges, `samples` (D + 2) ensembles are run.
        runs: Runs in each ensemble. All ensembles share their random numbers.
        seed: For the runs, the sample and the intervals.
        start: "uniform" or "zero".
        method: What a run does and keeps, as in `sweep`.
        output: Which of the method's outputs to explain. It must be one number a run. By default
            it is `performance`, or the only such output.
        second_order: Also give the share of each pair. That takes `samples` (2 D + 2) ensembles.
        out: A file that keeps the rows and their runs as a sweep. The same call goes on from it,
            and one with more `samples` or `runs`, or another `output`, computes only what is new.
        client: A Dask client, or a scheduler's address.
        progress: Whether long work shows a bar on standard error.

    Returns:
        Over `parameter`, most influential first: the indices `first_order` and `total`, the
        half-widths of their 95% intervals `first_order_conf` and `total_conf`, and the range's
        `low`, `high` and `log`. `second_order` and `second_order_conf` are over `parameter` and
        `other`. If the output does not vary, the attribute `constant` is 1 and the indices are NaN.

    >>> ranges = {"mu_w": (2, 9), "budget": (50, 300)}
    >>> nk.sensitivity(nk.Scenario(), ranges, samples=16, runs=4).parameter.values.tolist()
    ['budget', 'mu_w']
    """
    if isinstance(scenario, dict):
        raise InputError(f"Expected a Scenario, as in nk.Scenario(); got {scenario!r:.60}.")
    if ranges is None and isinstance(scenario, Scenario):
        ranges = DEFAULT_RANGES
    analysis, options = Analysis(samples, output, second_order), Options(runs, seed, start, method)
    return rank(scenario, ranges or {}, analysis, options, out, client, progress)


def default_ranges(held: Parameters) -> dict[str, tuple[float, float]]:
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
    source: SourceLike | Parameters,
    ranges: Ranges,
    analysis: Analysis,
    options: Options,
    out: FileName | None,
    client: "ClientLike | None",
    progress: bool,
) -> xr.Dataset:
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError(
            'sensitivity needs SALib. In the project\'s folder, run: pip install ".[sensitivity]"'
        ) from None
    ends, pairs = _checked(ranges), bool(analysis.second_order)
    names, seed = list(ends), seed_number(options.seed)
    most = MAX_CELLS // (len(names) * (1 + pairs) + 2)
    samples = whole_number("samples", analysis.samples, 8, most)
    if samples & (samples - 1):
        raise InputError(f"samples must be a power of two, such as 256; got {samples}.")
    _check_corners(source, options.method or "climb", ends)

    bounds = [_bounds(name, ends[name]) for name in names]
    space = {"num_vars": len(names), "names": names, "bounds": bounds}
    # SALib reads a seed of 0 as no seed.
    points = sample(space, samples, calc_second_order=pairs, seed=seed + 1)
    columns = [_column(name, ends[name], x) for name, x in zip(names, points.T, strict=True)]
    design, code = read_request(source, np.stack(columns, axis=1), names, options, client)
    output = _output(design, analysis.output)
    results = carry_out(design, code, out, client, progress)

    means = results.arrays[output].mean(axis=1, dtype=np.float64)
    if not np.isfinite(means).all():
        row = design.cells.describe(int(np.isfinite(means).argmin()))
        raise InputError(f"{output} is NaN or infinite in a run at {row}. Narrow the ranges.")
    constant = bool(np.ptp(means) <= _ROUNDING * np.abs(means).max())
    found = {} if constant else analyze(space, means, calc_second_order=pairs, seed=seed + 1)
    swept = attributes(design) | versions()
    kept = ("scenario", "runs", "seed", "start", "method", "nklandscape_jax_version", "jax_version")
    return _indices(found, ends, pairs).assign_attrs(
        format="nklandscape-jax sensitivity",
        format_version=1,
        output=output,
        constant=int(constant),
        mean=means.mean(),
        std=means.std(),
        samples=samples,
        **{name: swept[name] for name in kept},
    )


def _checked(ranges: Ranges) -> dict[str, _Range]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('Give at least one range, as in {"budget": (50, 400)}.')
    found = {}
    for name, given in ranges.items():
        is_log = isinstance(given, Sequence) and len(given) == 3 and given[2] == "log"
        ends = np.asarray(given[:2] if is_log else given)
        numeric = (
            ends.shape == (2,) and ends.dtype.kind in "iuf" and name not in ("method", "start")
        )
        if not (numeric and np.isfinite(ends).all() and ends[0] < ends[1]):
            raise InputError(
                f"The range of {name} must be a low, then a higher number, and then perhaps "
                f'"log"; got {given}.'
            )
        if is_log and ends[0] <= 0:
            raise InputError(f"A range on a log scale must be above 0; {name} begins at {ends[0]}.")
        found[name] = _Range(float(ends[0]), float(ends[1]), is_log)
    return found


def _check_corners(
    source: SourceLike | Parameters, method: MethodLike, ends: dict[str, _Range]
) -> None:
    """The model's limits are such that if the corners are possible, so is all between."""
    # Only the mean out-degree has limits that depend on another parameter, so rows will do.
    corners = {
        name: np.array([low, high, low, high] if name == "n_targets" else [low, low, high, high])
        for name, (low, high, _) in ends.items()
    }
    try:
        check_cells(source, [as_method(method)], Cells(corners, False), skip_impossible=False)
    except ImpossibleCells as error:
        raise InputError(f"At a corner of these ranges, {error.cause} Narrow the ranges.") from None


def _bounds(name: str, ends: _Range) -> list[float]:
    """What SALib draws from, uniformly."""
    bounds = [ends.low, ends.high + (name in _WHOLE)]
    return np.log(bounds).tolist() if ends.is_log else bounds


def _column(
    name: str, ends: _Range, drawn: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, " rows"]:
    values = np.exp(drawn) if ends.is_log else drawn
    return np.clip(np.floor(values) if name in _WHOLE else values, ends.low, ends.high)


def _output(design: Design, asked: str | None) -> str:
    scalars = [name for name, output in design.outputs.items() if output.shape == ()]
    if not scalars:
        raise InputError("The method returns nothing that is one number a run, to rank for.")
    if asked is None and ("performance" in scalars or len(scalars) == 1):
        return "performance" if "performance" in scalars else scalars[0]
    if asked is None or asked in design.outputs.keys() - scalars:
        raise InputError(
            f"output must be one of {', '.join(scalars)}, which are one number a run. Choose one."
        )
    return one_of("output", asked, scalars)


def _indices(found: Mapping[str, np.ndarray], ends: dict[str, _Range], pairs: bool) -> xr.Dataset:
    names, variables = list(ends), {}
    for index, key in list(_INDICES.items())[: 2 + pairs]:
        dims = ("parameter", "other") if key == "S2" else ("parameter",)
        for end in ("", "_conf"):
            values = found.get(key + end, np.full([len(names)] * len(dims), np.nan))
            variables[index + end] = (dims, np.fmax(values, values.T))  # SALib fills one triangle
    columns = zip(("low", "high", "log"), zip(*ends.values(), strict=True), strict=True)
    variables |= {name: (("parameter",), np.array(column)) for name, column in columns}
    result = xr.Dataset(variables, {"parameter": names} | ({"other": names} if pairs else {}))
    order = np.argsort(-result["total"].values, kind="stable")
    return result.isel(dict.fromkeys(result.dims, order))
