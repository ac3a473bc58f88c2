"""What a sensitivity draws each parameter from: an interval, or a list of choices."""

from collections.abc import Collection, Mapping, Sequence, Set
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float, Shaped

from .._errors import InputError
from ..engine._methods import Method
from ..sampling._parameters import PARAMETERS, RIVALS
from ._cells import Axis, Cells, Varied, read_cells
from ._design import Parameters
from ._values import OF_WHOLE_NUMBERS, OF_WORDS, spelled

Given = tuple[float, float] | tuple[float, float, str] | Axis
Ranges = Mapping[str, Given]

# Those that the parameters declare. Their order fixes the rows of a stored sensitivity, so the
# budget stays first, and the others follow as they are declared.
DEFAULT_RANGES = {
    name: ends
    for name in dict.fromkeys(["budget", *PARAMETERS])
    if (ends := PARAMETERS[name].sobol_range) is not None
}


class Range(NamedTuple):
    """The values from which one parameter is drawn.

    Attributes:
        low: The lowest; NaN for words.
        high: The highest.
        is_log: Whether the draw is uniform in the logarithm.
        is_whole: Whether only whole numbers are drawn.
        choices: The only values, each as likely as the others; or None, for all between the ends.
        methods: The choices by their labels, if they are methods.
    """

    low: float
    high: float
    is_log: bool = False
    is_whole: bool = False
    choices: Shaped[np.ndarray, " choices"] | None = None
    methods: Mapping[str, Method] = {}

    def bounds(self) -> list[float]:
        """Give what SALib draws from, uniformly. A whole n stands for all from n to n + 1."""
        if self.choices is not None:
            return [0, len(self.choices)]
        bounds = [self.low, self.high + 1 if self.is_whole else self.high]
        return np.log(bounds).tolist() if self.is_log else bounds

    def values(self, drawn: Float[np.ndarray, " rows"]) -> Shaped[np.ndarray, " rows"]:
        """Turn what SALib drew into values of the parameter."""
        if self.choices is not None:
            return self.choices.take(drawn.astype(int), mode="clip")
        if self.is_log:
            drawn = np.exp(drawn)
        if self.is_whole:
            drawn = np.floor(drawn)
        return np.clip(drawn, self.low, self.high)

    def listed(self) -> str:
        """Write the choices, or nothing if there are none."""
        return "" if self.choices is None else ", ".join(map(spelled, self.choices.tolist()))


def default_ranges(held: Parameters) -> dict[str, tuple[float, float]]:
    """Give the default range of each parameter that is not held at a value, nor its rival."""
    ranges = {
        name: ends
        for name, ends in DEFAULT_RANGES.items()
        if name not in held and RIVALS.get(name) not in held
    }
    if "density" in ranges and held.get("n_targets", 0) > 0:
        low, high = ranges.pop("density")
        low = max(low, 1 / held["n_targets"])  # a policy reaches at least one target
        if low < 1:
            ranges["density"] = (low, high if low < high else 1)
    return ranges


def read_ranges(ranges: Ranges) -> dict[str, Range]:
    """Read the ranges that a user gave."""
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('Give at least one range, as in {"budget": (50, 400)}.')
    return {
        name: _choices(name, given) if _is_choices(name, given) else _interval(name, given)
        for name, given in ranges.items()
    }


def _ends_in_a_word(given: object) -> bool:
    return isinstance(given, Sequence) and len(given) == 3 and isinstance(given[2], str)


def _is_choices(name: str, given: object) -> bool:
    """Tell choices from an interval.

    Two numbers in a list or an array are two ends, and a longer tuple may hold a step.
    """
    if name in OF_WORDS or isinstance(given, Set | range):
        return True
    is_list = isinstance(given, list) or getattr(given, "ndim", None) == 1
    return (
        is_list and isinstance(given, Collection) and len(given) > 2 and not _ends_in_a_word(given)
    )


def _choices(name: str, given: Given) -> Range:
    if isinstance(given, Set):  # which has no order of its own
        try:
            given = sorted(given)  # pyright: ignore
        except TypeError:
            raise InputError(f"Give the choices of {name} as a list, and not as a set.") from None
    cells, methods = read_cells({name: cast(Axis, given)}, None)
    choices = cells.values[name]
    if len(choices) < 2:
        raise InputError(f"{name} needs two or more choices; got only {spelled(choices.item())}.")
    ends = (np.nan, np.nan) if name in OF_WORDS else (float(choices.min()), float(choices.max()))
    return Range(*ends, choices=choices, methods=methods)


def _interval(name: str, given: Given) -> Range:
    is_log = _ends_in_a_word(given) and given[2] == "log"  # pyright: ignore
    ends = np.asarray(given[:2] if is_log else given)  # pyright: ignore
    is_pair = ends.shape == (2,) and ends.dtype.kind in "iuf"
    if not (is_pair and np.isfinite(ends).all() and ends[0] < ends[1]):
        raise InputError(
            f'The range of {name} must be a low, then a higher number, and then perhaps "log"; '
            f"got {given}. For choices, give a set such as {{2, 5}}, or a list of three or more."
        )
    if is_log and ends[0] <= 0:
        raise InputError(f"A range on a log scale must be above 0; {name} begins at {ends[0]}.")
    return Range(float(ends[0]), float(ends[1]), is_log, is_whole=name in OF_WHOLE_NUMBERS)


def rows_at(points: Float[np.ndarray, "rows D"], ranges: dict[str, Range]) -> Varied:
    """Make a sweep's rows from the points that SALib drew, with a column for each range."""
    values = {}
    for (name, span), drawn in zip(ranges.items(), points.T, strict=True):
        values[name] = span.values(drawn)
        if span.choices is None:  # as any user's rows are read, to be stored alike
            values[name] = read_cells(values[name][:, None], [name]).cells.values[name]
    methods = ranges["method"].methods if "method" in ranges else {}
    return Varied(Cells(values, is_grid=False), dict(methods))


def corners(ranges: dict[str, Range]) -> Cells:
    """Make rows that stand for all corners. A limit depends on no parameter but n_targets."""
    values = {
        name: np.array([low, high, low, high] if name == "n_targets" else [low, low, high, high])
        for name, (low, high, *_) in ranges.items()
        if name not in OF_WORDS
    }
    return Cells(values, is_grid=False)
