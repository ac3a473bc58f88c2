"""Which parameters drive an output: a sweep over SALib's sample, and its Sobol indices."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from .._arrays import as_floats
from .._errors import InputError, one_of, seed_number, warn, whole_number
from ..engine._methods import as_method
from ..engine._workers import ClientLike
from ..sampling._scenario import Scenario
from ._cells import MAX_CELLS, MethodLike
from ._code import SourceLike
from ._dataset import attributes, versions
from ._design import Design, Parameters
from ._disk import FileName
from ._ranges import DEFAULT_RANGES, Range, Ranges, corners, read_ranges, rows_at
from ._request import ImpossibleCells, Options, check_cells, read_request
from ._sobol import Estimate, estimate
from ._sweep import carry_out

_ROUNDING = 1e-6  # outputs that differ by less than this share differ by float32's rounding alone


class Analysis(NamedTuple):
    """The arguments of `sensitivity` that a sweep does not have."""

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
            uniform draw, or `(low, high, "log")` for one that is uniform in the logarithm. Sizes,
            `departments` and `starts` take the whole numbers in their range. Or choices that are
            equally likely: a list of methods or of starts, and for numbers a set, a `range`, or a
            list of three or more. By default, nine parameters around the paper's baseline.
        samples: A power of two. With D ranges, `samples` (D + 2) ensembles are run.
        runs: Runs in each ensemble. All ensembles share their random numbers.
        seed: For the runs and the sample.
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
        `low`, `high`, `log` and `choices`. `second_order` and `second_order_conf` are over
        `parameter` and `other`. Each half-width has its parts beside it, as in `total_conf_runs`
        and `total_conf_samples`, and the attribute `advice` says of which more would help. If the
        output does not vary, the attribute `constant` is 1 and the indices are NaN.

    >>> ranges = {"mu_w": (2, 9), "budget": (50, 300)}
    >>> nk.sensitivity(nk.Scenario(), ranges, samples=16, runs=4).parameter.values.tolist()
    ['budget', 'mu_w']
    """
    if isinstance(scenario, dict):
        raise InputError(f"Expected a Scenario, as in nk.Scenario(); got {scenario!r:.60}.")
    if ranges is None and isinstance(scenario, Scenario):
        ranges = DEFAULT_RANGES
    analysis = Analysis(samples, output, second_order)
    options = Options(runs, seed, start, method)
    return rank(scenario, ranges or {}, analysis, options, out, client, progress)


def rank(
    source: SourceLike | Parameters,
    ranges: Ranges,
    analysis: Analysis,
    options: Options,
    out: FileName | None,
    client: "ClientLike | None",
    progress: bool,
) -> xr.Dataset:
    """Do the work of `sensitivity`: draw rows of parameters, sweep them, and analyse the means."""
    try:
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError(
            'sensitivity needs SALib. In the project\'s folder, run: pip install ".[sensitivity]"'
        ) from None
    ends = read_ranges(ranges)
    names = list(ends)
    pairs = bool(analysis.second_order)
    seed = seed_number(options.seed) + 1  # SALib reads a seed of 0 as no seed
    rows_a_sample = 2 * len(names) + 2 if pairs else len(names) + 2
    samples = whole_number("samples", analysis.samples, 8, MAX_CELLS // rows_a_sample)
    if samples & (samples - 1):
        raise InputError(f"samples must be a power of two, such as 256; got {samples}.")
    for name, default in (("method", "climb"), ("start", "uniform")):
        if name in ends and getattr(options, name) == default:  # any other is refused
            options = options._replace(**{name: None})
    _check_corners(source, options.method or "climb", ends)

    bounds = [ends[name].bounds() for name in names]
    space = {"num_vars": len(names), "names": names, "bounds": bounds}
    points = sample(space, samples, calc_second_order=pairs, seed=seed)
    design, code = read_request(source, rows_at(points, ends), None, options, client)
    output = _output(design, analysis.output)
    results = carry_out(design, code, out, client, progress)

    outputs = as_floats(results.arrays[output])
    means = outputs.mean(axis=1)
    if not np.isfinite(means).all():
        row = design.cells.describe(int(np.isfinite(means).argmin()))
        raise InputError(f"{output} is NaN or infinite in a run at {row}. Narrow the ranges.")
    constant = bool(np.ptp(means) <= _ROUNDING * np.abs(means).max())
    found = None if constant else estimate(outputs.reshape(samples, rows_a_sample, -1), len(names))
    advice = _advice(found, design.runs)
    if design.runs == 1 and not constant:
        warn(advice)
    swept = attributes(design) | versions()
    kept = ("scenario", "runs", "seed", "start", "method", "nklandscape_jax_version", "jax_version")
    return _indices(found, ends, pairs).assign_attrs(
        format="nklandscape-jax sensitivity",
        format_version=2,
        output=output,
        constant=int(constant),
        mean=means.mean(),
        std=means.std(),
        samples=samples,
        advice=advice,
        **{name: swept[name] for name in kept},
    )


def _check_corners(
    source: SourceLike | Parameters, method: MethodLike, ranges: dict[str, Range]
) -> None:
    """Refuse ranges that leave the model. If their corners are possible, so is all between."""
    methods = ranges["method"].methods.values() if "method" in ranges else [as_method(method)]
    cells = corners(ranges)
    try:
        if cells.values:
            check_cells(source, methods, cells, skip_impossible=False)
    except ImpossibleCells as error:
        raise InputError(f"At a corner of these ranges, {error.cause} Narrow the ranges.") from None


def _output(design: Design, asked: str | None) -> str:
    """Choose the output to explain, which must be one number a run."""
    common = [name for name in design.outputs if design.gives(name).all()]
    if asked in design.outputs.keys() - common:
        raise InputError(f"Only some of these methods give {asked}. Choose another output.")
    scalars = [name for name in common if design.outputs[name].shape == ()]
    if not scalars:
        raise InputError("No output of every method is one number a run, to rank for.")
    if asked is None and ("performance" in scalars or len(scalars) == 1):
        return "performance" if "performance" in scalars else scalars[0]
    if asked is None or asked in design.outputs.keys() - scalars:
        raise InputError(
            f"output must be one of {', '.join(scalars)}, which are one number a run. Choose one."
        )
    return one_of("output", asked, scalars)


def _indices(found: Estimate | None, ranges: dict[str, Range], pairs: bool) -> xr.Dataset:
    """Lay out the indices, the most influential parameter first. Without any, they are NaN."""
    names = list(ranges)
    count = len(names)
    coords = {"parameter": names}
    upper = np.triu_indices(count, 1)
    variables = {}
    for field in Estimate._fields:
        suffix = "" if field == "value" else f"_{field}"
        values = getattr(found, field, np.full(2 * count + len(upper[0]), np.nan))
        variables[f"first_order{suffix}"] = ("parameter", values[:count])
        variables[f"total{suffix}"] = ("parameter", values[count : 2 * count])
        if pairs:
            coords["other"] = names
            matrix = np.full((count, count), np.nan)
            matrix[upper] = values[2 * count :]
            variables[f"second_order{suffix}"] = (("parameter", "other"), np.fmax(matrix, matrix.T))
    variables["low"] = ("parameter", [span.low for span in ranges.values()])
    variables["high"] = ("parameter", [span.high for span in ranges.values()])
    variables["log"] = ("parameter", [span.is_log for span in ranges.values()])
    variables["choices"] = ("parameter", [span.listed() for span in ranges.values()])

    result = xr.Dataset(variables, coords)
    order = np.argsort(-result["total"].values, kind="stable")
    return result.isel(dict.fromkeys(result.dims, order))


def _advice(found: Estimate | None, runs: int) -> str:
    """Say whether more runs or more samples would do more to narrow the intervals."""
    if found is None:
        return "An outcome too rare to be seen here would need more samples or more runs."
    if runs == 1:
        return (
            "With one run a row, the intervals leave out the noise of the runs. Use more runs, "
            "unless the output does not depend on the key."
        )
    of_runs = found.conf_runs.mean()
    of_samples = found.conf_samples.mean()
    errors = f"the runs leave +/- {of_runs:.2g} on average, and the samples +/- {of_samples:.2g}"
    if of_runs > 1.5 * of_samples:
        return f"More runs would narrow the intervals most: {errors}."
    if of_samples > 1.5 * of_runs:
        return f"More samples would narrow the intervals most: {errors}."
    return f"Narrower intervals need both more runs and more samples: {errors}."


def described_range(indices: xr.Dataset, parameter: str) -> str:
    """Write what a parameter of some indices was drawn from."""
    row = indices.sel(parameter=parameter)
    if choices := str(np.asarray(row.get("choices", ""))):
        return choices
    ends = f"{float(row['low']):g} to {float(row['high']):g}"
    return f"{ends}, log" if row.get("log") else ends
