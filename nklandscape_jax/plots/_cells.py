"""What a picture of a sweep shows of each cell, and what it says of all, from a user's choices."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._errors import InputError, one_of
from ..sweeps import _files, _statistics, _uncertainty
from ..sweeps._cells import Setting
from ..sweeps._dataset import design_of
from ..sweeps._design import Design
from ..sweeps._disk import FileName
from ..sweeps._precision import REACHED_CAP, UNFINISHED
from ..sweeps._results import output_dims
from ..sweeps._values import spelled
from ._scales import is_text
from ._style import PERFORMANCE_LABEL, plain

_LEAST_SPAN = 0.001  # of performance; a finer scale would show rounding as a pattern
_ROUNDING = 1e-6  # by which two programs may differ in one performance
_SPREADS = ("std", "sem", "count")  # statistics that are no value of the variable itself


class Choices(NamedTuple):
    """The arguments of `plots.sweep` that choose what is shown, and whether its colours diverge."""

    variable: str | None
    statistic: str | None
    minus: Mapping[str, Setting] | None
    difference: bool | None
    has_diverging_colours: bool


class Shown(NamedTuple):
    """All that is to be drawn.

    Attributes:
        cells: Over the axes: `value`; and where they are known, `low` and `high` for its interval,
            `spread_low` and `spread_high` for the runs about a curve, and `unclear`, which is 1 in
            a cell that cannot be told from 0.
        axes: Their dimensions.
        is_heatmap: Whether they are too many for curves, of which an axis of words has one a word.
        parameters: The names that are varied, if the cells are rows and not a grid.
        quantity: The variable, as a label.
        statistic: What `value` is of the variable.
        is_difference: Whether 0 is the value to compare with.
        least_span: The least range of values that a scale should show.
        notes: What the axes do not show.
    """

    cells: dict[str, xr.DataArray]
    axes: list[str]
    is_heatmap: bool
    parameters: list[str]
    quantity: str
    statistic: str | None
    is_difference: bool
    least_span: float
    notes: list[str]

    @property
    def label(self) -> str:
        return self.quantity if self.statistic is None else f"{self.statistic} {self.quantity}"

    @property
    def meaning_of_a_mark(self) -> str:
        count = int(self.cells["value"].count())
        text = f"cannot be told from 0 (5% level, allowing for {count:,} cells)"
        return text if (self.cells["unclear"] == 1).any() else f"{text}: none"

    def at(self, places: Mapping[str, int]) -> dict[str, xr.DataArray]:
        """Pick some of the cells, by their places along axes."""
        return {name: array.isel(places) for name, array in self.cells.items()}


def read_choices(given: xr.Dataset | xr.DataArray | FileName, choices: Choices) -> Shown:
    """Take the chosen statistic of a sweep or of an array, with its uncertainty."""
    design = None
    if isinstance(given, xr.DataArray):
        data, variable, name = _as_dataset(given, choices.variable)
    else:
        data, name, design = _opened(given)
        variable = _variable(data, design, choices.variable, name)

    single_values = _single_values(data, design)
    if choices.minus is not None:
        data = _uncertainty.subtracted(data, variable, *_one_value(choices.minus))
    # xarray keeps a variable's encoding through a selection, and drops it in any arithmetic.
    is_derived = isinstance(given, xr.DataArray) and not given.encoding
    is_difference = _is_difference(data, variable, choices, is_derived)
    quantity = _quantity(data, variable, choices, is_difference, is_derived)
    statistic = choices.statistic
    if statistic is None:
        statistic = _default_statistic(data, variable, design, choices, is_difference)
    is_difference = is_difference and statistic not in _SPREADS

    cells = _estimates(data, variable, statistic, is_difference)
    axes = _axes_to_draw(cells["value"], design, variable, name)
    words = [axis for axis in axes if is_text(cells["value"][axis].values)]
    is_heatmap = len(axes) > 2 or (len(axes) == 2 and len(words) != 1)
    parameters = _parameters_of_rows(cells["value"], design)
    if not is_heatmap and not parameters:
        cells |= _spread(data, variable, statistic, cells["value"])
    cells = {kind: _tidied(array, cells["value"], axes) for kind, array in cells.items()}

    notes = _runs_notes(data, variable, design, choices, "grey cells" if is_heatmap else "gaps")
    notes += _precision_note(data, design) + _interval_note(cells) + single_values
    is_performance = variable == "performance" and statistic not in _SPREADS
    return Shown(
        cells=cells,
        axes=axes,
        is_heatmap=is_heatmap,
        parameters=parameters,
        quantity=quantity,
        statistic=statistic,
        is_difference=is_difference,
        least_span=_LEAST_SPAN if is_performance else 0,
        notes=notes,
    )


def _as_dataset(array: xr.DataArray, asked: str | None) -> tuple[xr.Dataset, str, str]:
    """Make an array the one variable of a Dataset. Also give its name, and that for errors."""
    if asked is not None:
        raise InputError("A DataArray is one variable already, so leave out variable=.")
    if array.dtype.kind not in "biuf":
        raise InputError(f"This DataArray holds {array.dtype}, and a plot needs real numbers.")
    variable = str(array.name or "value")
    if array.dtype == bool:
        variable = f"{variable} condition (0 or 1)"
    if variable in array.coords or variable in array.dims:
        variable += " "
    return array.to_dataset(name=variable), variable, "This DataArray"


def _opened(sweep: xr.Dataset | FileName) -> tuple[xr.Dataset, str, Design]:
    """Give a sweep, its name for errors, and its design, which arithmetic on a Dataset spoils."""
    try:
        data, name = _files.load(sweep)
        return data, name, design_of(data, name)
    except InputError as error:
        if not isinstance(sweep, xr.Dataset):
            raise
        raise InputError(
            f"{error} To draw something that you have computed, pass one variable of it, as in "
            'data.performance. For a difference there is also minus={"method": "climb"}.'
        ) from None


def _variable(data: xr.Dataset, design: Design, asked: str | None, name: str) -> str:
    """Choose the variable to draw. An error calls the sweep `name`."""
    known = _statistics.variables(data, design)
    default = next(iter(design.half_widths or design.outputs))
    if "performance" in design.outputs:
        default = "performance"
    has_runs = any("run" in data[output].dims for output in design.outputs if output in data)
    if design.summary:
        has_runs = "runs_done" in data
    if not has_runs or (asked is None and default not in known):
        raise InputError(
            f"{name} has lost its runs or its {default}. Plot the sweep as it was made, or a "
            "selection of its cells; or pass one variable of it, as in data.performance."
        )
    return one_of("variable", default if asked is None else asked, known)


def _one_value(minus: Mapping[str, Setting]) -> tuple[str, Setting]:
    if not isinstance(minus, Mapping) or len(minus) != 1:
        raise InputError(
            f'minus must be one axis and its value, as in {{"method": "climb"}}; got {minus!r:.60}.'
        )
    return next(iter(minus.items()))


def _quantity(
    data: xr.Dataset, variable: str, choices: Choices, is_difference: bool, is_derived: bool
) -> str:
    """Make the variable's label, which calls it a difference only if that is more than a guess."""
    if choices.minus is not None:
        return _difference_label(data, variable, *_one_value(choices.minus))
    if variable in data and "long_name" in data[variable].attrs:
        return plain(data[variable].attrs["long_name"])
    if variable != "performance":
        return plain(variable)
    if not is_derived:
        return PERFORMANCE_LABEL
    reaches_zero = data[variable].min() <= 0 <= data[variable].max()
    is_certain = is_difference and (choices.difference or reaches_zero)
    return "difference in performance" if is_certain else "performance"


def _default_statistic(
    data: xr.Dataset, variable: str, design: Design | None, choices: Choices, is_difference: bool
) -> str | None:
    """Take the mean where the question is about means. A guess leaves a sweep's own default."""
    offered = _statistics.statistics_of(data, variable)
    if not offered:
        return None
    has_precision = design is not None and variable in design.half_widths
    is_stated = choices.minus is not None or choices.difference
    is_a_share = variable in data and data[variable].dtype == bool
    if has_precision or is_a_share or (is_difference and (is_stated or design is None)):
        return "mean"
    return offered[0]


def _difference_label(difference: xr.Dataset, variable: str, axis: str, value: Setting) -> str:
    """Say what has been subtracted from what."""
    values = difference[axis].values
    prefix = "" if is_text(values) else f"{axis} "
    base = prefix + spelled(value)
    if len(values) > 1:
        return plain(f"{variable}, less that of {base}")
    return plain(f"{variable}, {prefix}{spelled(values.item())} − {base}")


def _is_difference(data: xr.Dataset, variable: str, choices: Choices, is_derived: bool) -> bool:
    """Go by what the user has said; or else guess, since an array does not say how it was made."""
    if choices.difference is not None:
        return bool(choices.difference)
    if choices.minus is not None:
        return True
    values = data[variable if variable in data else f"{variable}_mean"].values
    values = values[np.isfinite(values)]
    if not values.size or values.dtype == bool:
        return False
    if is_derived and variable == "performance":  # which is ½ where nothing is funded
        return bool(values.min() <= 0 or values.max() < 0.5)
    if is_derived:
        return bool(values.min() < 0 or choices.has_diverging_colours)
    return bool(values.min() < 0 <= values.max())


def _estimates(
    data: xr.Dataset, variable: str, statistic: str | None, is_difference: bool
) -> dict[str, xr.DataArray]:
    """Compute each cell's value, its interval and its mark."""
    cells = {"value": _statistics.statistic(data, variable, statistic)}
    if ends := _uncertainty.interval(data, variable, statistic):
        cells["low"], cells["high"] = ends
    if is_difference:
        rounding = _ROUNDING if variable == "performance" else 0
        unclear = _uncertainty.not_told_from_zero(data, variable, statistic, rounding)
        if unclear is not None:
            cells["unclear"] = unclear.astype(float)
    return cells


def _spread(
    data: xr.Dataset, variable: str, statistic: str | None, value: xr.DataArray
) -> dict[str, xr.DataArray]:
    """Give the quartiles about a median, or one standard deviation about a mean."""
    if statistic == "median":
        low, high = (_statistics.statistic(data, variable, name) for name in ("q25", "q75"))
        return {"spread_low": low, "spread_high": high}
    if statistic == "mean" and "std" in _statistics.statistics_of(data, variable):
        std = _statistics.statistic(data, variable, "std")
        return {"spread_low": value - std, "spread_high": value + std}
    return {}


def _axes_to_draw(
    values: xr.DataArray, design: Design | None, variable: str, name: str
) -> list[str]:
    """List the dimensions that have several values, or else the first; or refuse to draw."""
    if design is not None:
        known = list(design.cells.dims)
        for output, (shape, _) in design.outputs.items():
            known += output_dims(output, shape)
        if extra := [dim for dim in values.dims if dim not in known]:
            raise InputError(
                f"{name} has the dimension {extra[0]!r}, which no sweep has. Select from it."
            )
    if not np.isfinite(values).any():
        raise InputError(
            f"{name} has no finished run with {variable}, so there is nothing to plot."
        )
    dims = [str(dim) for dim in values.dims]
    axes = [dim for dim in dims if values.sizes[dim] > 1] or dims[:1]
    if not 1 <= len(axes) <= (1 if _parameters_of_rows(values, design) else 4):
        raise InputError(
            f"A plot shows from one to four axes of a grid, or the rows, and this has {len(axes)}. "
            "In Python, pick values of the others first, with data.sel."
        )
    for axis in axes:
        index = values.get_index(axis)
        if not index.is_unique or (not is_text(values[axis].values) and index.hasnans):
            raise InputError(
                f"A value of {axis} repeats or is NaN, so its cells have no place of their own. "
                f'Select some, as with data.drop_duplicates("{axis}").'
            )
    return axes


def _parameters_of_rows(values: xr.DataArray, design: Design | None) -> list[str]:
    """List the names that are varied along the rows; none for a grid."""
    if design is not None:
        return [] if design.cells.is_grid else list(design.cells.values)
    along_rows = [str(name) for name, coord in values.coords.items() if coord.dims == ("row",)]
    return [name for name in along_rows if name != "row"]


def _tidied(array: xr.DataArray, value: xr.DataArray, axes: list[str]) -> xr.DataArray:
    """Keep only these axes, sort those of numbers, and leave a gap wherever `value` has one."""
    array = array.where(np.isfinite(value)).transpose(*value.dims)
    array = array.squeeze([dim for dim in array.dims if dim not in axes])
    numeric = [axis for axis in axes if axis in array.coords and not is_text(array[axis].values)]
    return array.sortby(numeric)


def _runs_notes(
    data: xr.Dataset, variable: str, design: Design | None, choices: Choices, empty: str
) -> list[str]:
    """Say how many runs the cells have, if that is known."""
    if _statistics.statistics_of(data, variable):
        done = _statistics.count(data, variable).fillna(0)
    elif design is not None and choices.minus is None:
        done = _statistics.runs_done(data, design)
    else:
        return []
    low = int(done.where(done > 0).min())
    high = int(done.max())
    notes = [f"{high:,} runs a cell" if low == high else f"{low:,} to {high:,} runs a cell"]
    if choices.minus is not None:
        notes[0] += ", paired" if variable in data else ", which a summary cannot pair"
    if "runs_failed" in data and (failed := int(data["runs_failed"].sum())):
        notes.append(f"{failed:,} runs failed in all")
    return notes if done.all() else [*notes, f"{empty} have none"]


def _interval_note(cells: dict[str, xr.DataArray]) -> list[str]:
    """Say how far the widest interval reaches from its value, rounded up."""
    if "low" not in cells:
        return []
    reaches = np.fmax(cells["value"] - cells["low"], cells["high"] - cells["value"])
    reach = float(np.fmax.reduce(np.ravel(reaches)))
    if not 0 < reach < np.inf:
        return []
    unit = 10 ** (np.floor(np.log10(reach)) - 1)
    return [f"95% intervals within ±{np.ceil(reach / unit) * unit:.2g}"]


def _precision_note(data: xr.Dataset, design: Design | None) -> list[str]:
    """State the precision that a sweep was to reach. A difference of its cells has none."""
    if design is None or not design.half_widths or REACHED_CAP not in data:
        return []
    note = f"aiming at {design.describe_precision()}"
    if capped := int(data[REACHED_CAP].sum()):
        note += f", which {capped:,} at the cap missed"
    if UNFINISHED in data and (short := int(data[UNFINISHED].sum())):
        note += f", with {short:,} unfinished"
    return [note]


def _single_values(data: xr.Dataset, design: Design | None) -> list[str]:
    """Give the parameters that have one value here, and a sweep's budget."""
    names = [name for name in data.coords if name != "run"]
    if design is not None:
        names = list(design.cells.values)
    notes = [f"{name} {spelled(data[name].item())}" for name in names if data[name].size == 1]
    if design is not None and design.fixed.keys() & {"budget", "budget_per_policy"}:
        notes.append(design.budget_rule())
    return notes
