"""The values of an axis: which kinds there are, and the numbers that were meant.

0.1 + 0.2, float32's 0.3 and 0.3 are one value. Otherwise an axis that is computed in another way
would add twins of its values to a file.
"""

import numbers
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Real
from numpy.typing import ArrayLike

from .._errors import InputError
from ..sampling._parameters import SIZES

# The axes that take words, and those that take only whole numbers.
OF_WORDS = ("method", "start")
OF_WHOLE_NUMBERS = (*SIZES, "departments", "starts")

# The relative error that a little arithmetic leaves, as in linspace or geomspace.
_SINGLE_ERROR = 1e-6
_DOUBLE_ERROR = 1e-13
# The digits of the longest decimals that stand out from such errors.
_SINGLE_DIGITS = 5
_DOUBLE_DIGITS = 8

Numbers = Float[np.ndarray, " values"]


def spelled(value: object) -> str:
    """Write one value of an axis for a message or a label. A word is left as it is."""
    return f"{value:g}" if isinstance(value, int | float | np.number) else str(value)


def read_numbers(name: str, values: Iterable[float]) -> Real[np.ndarray, " values"]:
    """Read a list, range or array as int64 if it holds only integers, and otherwise as float64."""
    if isinstance(values, Mapping):
        raise InputError(
            f"{name} is given as a dict, whose keys or whose values could be meant. Give a list, "
            "as from list(d.values()). Labels can be added to the result, with assign_coords."
        )
    if np.ma.is_masked(values):
        raise InputError(f"Some values of {name} are masked. Give a list, as from .compressed().")
    listed = []
    if getattr(values, "ndim", None) == 1:
        listed = list(np.asarray(values))
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes):
        listed = [] if hasattr(values, "ndim") else list(values)
    listed = [_as_python_number(value) for value in listed]
    if not listed or any(isinstance(v, bool) or not isinstance(v, numbers.Real) for v in listed):
        raise InputError(f"{name} must be a list of one or more numbers; got {values!r:.60}.")

    is_whole = all(isinstance(value, int) and abs(value) < 2**53 for value in listed)
    try:
        array = np.array(listed, np.int64 if is_whole else np.float64)
    except OverflowError:
        raise InputError(f"A value of {name} is too large to compute with.") from None
    if np.isnan(array).any():
        raise InputError(f"The values of {name} must be numbers, and one is NaN.")
    return array


def _as_python_number(value: float | np.generic) -> float:
    """Convert a scalar of NumPy or JAX. One of 16 bits becomes the shortest decimal that fits."""
    if getattr(value, "shape", None) != ():
        return value  # pyright: ignore
    array = np.asarray(value)
    number = array.item()
    if array.itemsize == 2 and isinstance(number, float):
        decimals = (float(f"{number:.{digits}g}") for digits in range(1, 6))
        return next((d for d in decimals if np.asarray(d, array.dtype) == array), number)
    return number


def meant(values: Real[np.ndarray, " values"]) -> Real[np.ndarray, " values"]:
    """Replace each value by the short decimal that it is within rounding of, if there is one."""
    is_usable = np.isfinite(values) & (values != 0)
    if values.dtype.kind != "f" or not is_usable.any():
        return values
    given = values[is_usable]
    size = np.abs(given)
    is_single = _was_float32(given)

    # First undo the error of arithmetic. Along an evenly spaced axis, that is in proportion to
    # the axis's ends and not to each value, but it must stay well below a step.
    scale = size
    limit = np.inf
    if _evenly_spaced(values[np.isfinite(values)]):
        scale = size.max()
        limit = np.diff(np.unique(given)).min() / 10
    near = _rounded(given, np.where(is_single, _SINGLE_DIGITS, _DOUBLE_DIGITS), scale)
    error = np.where(is_single, _SINGLE_ERROR, _DOUBLE_ERROR)
    found = np.where(np.abs(near - given) <= np.minimum(error * scale, limit), near, given)

    # Then find decimals that were typed and stored as float32, which holds any of six digits.
    typed = _rounded(given, 6, size)
    with np.errstate(over="ignore"):
        is_typed = is_single & (typed.astype(np.float32) == given)
    found = np.where(is_typed & ((found == given) | _is_short(typed, 3)), typed, found)

    # A difference that should be 0 leaves a few bits, far below the other values. If all values
    # have few bits, they are powers of 2 and the like, and are meant as they are.
    has_few_bits = np.frexp(given)[0] * 2**8 % 1 == 0
    noise = size.max() * (_SINGLE_ERROR if (is_single & ~has_few_bits).any() else _DOUBLE_ERROR)
    is_tiny = (found == 0) | (has_few_bits & (size <= noise) & ~has_few_bits.all())
    found = np.where(has_few_bits | is_tiny, given, found)
    # A tiny value may also be meant, as a tolerance is. It is taken for 0 only if the others bear
    # that out: they were computed too, and have crossed 0 to reach it.
    others = given[~is_tiny]
    if (values != 0).all() and (found != given).any():
        is_across = np.where(given > 0, (others < 0).any(), (others > 0).any())
        found[is_tiny & is_across] = 0

    result = values.copy()
    result[is_usable] = np.where(_is_short(given), given, found)
    return result + 0.0  # no negative zero


def as_stored(
    asked: Real[np.ndarray, " values"], stored: Real[np.ndarray, " stored"], is_axis: bool
) -> Real[np.ndarray, " values"]:
    """Replace each asked value by a stored one that differs from it only by rounding.

    This finds what `meant` cannot, such as 1/3 or the square root of 10.

    Args:
        asked: The values that are asked for now.
        stored: Those that a file has.
        is_axis: Whether they are of a grid. A column of rows may hold thousands of random
            numbers, so there two close values are taken for one only if either was a float32.
    """
    if "f" not in (asked.dtype.kind, stored.dtype.kind):
        return asked
    known = np.unique(stored)
    near = known[_nearest(known, asked)]
    loose = is_axis | _was_float32(asked) | _was_float32(near)
    error = np.where(loose, 2 * _SINGLE_ERROR, _DOUBLE_ERROR)
    with np.errstate(invalid="ignore"):  # an endless budget
        same = (np.abs(near - asked) <= error * np.abs(asked)) & np.isfinite(asked)
    same &= ~(_is_short(asked) & _is_short(near))  # both were typed
    same &= np.floor(asked) == np.floor(near)  # a budget just short of 3 buys 2 units
    found = np.where(same, near, asked)
    distinct = len(np.unique(found)) == len(np.unique(asked))
    return found if distinct and (found != asked).any() else asked


class RoundedIndex(pd.Index):
    """Lets `sel` find a value by the number that was given for it, as 0.3 by 0.1 + 0.2."""

    def get_loc(self, key: Hashable) -> int | slice | np.ndarray:
        if isinstance(key, numbers.Real):
            key = self._own(np.array([key], float))[0]
        return super().get_loc(key)

    def get_indexer(  # pyright: ignore
        self,
        target: ArrayLike,
        method: str | None = None,
        limit: int | None = None,
        tolerance: float | None = None,
    ) -> np.ndarray:
        if np.asarray(target).dtype.kind == "f":
            target = self._own(np.asarray(target, float))
        return super().get_indexer(target, method, limit, tolerance)  # pyright: ignore

    def _own(self, keys: Numbers) -> Numbers:
        """Replace each key by a value within rounding of it, unless both could have been typed."""
        known = np.unique(self.to_numpy(float))
        known = known[np.isfinite(known)]
        if not known.size:
            return keys
        near = known[_nearest(known, keys)]
        scale = np.abs(known).max() if _evenly_spaced(known) else np.abs(near)
        close = np.abs(near - keys) <= 2 * _SINGLE_ERROR * scale
        # 0 finds what is left of it at the end of arange(1, -0.01, -0.1).
        close |= (keys == 0) & (np.abs(near) <= _DOUBLE_ERROR * np.abs(known).max())
        was_computed = ~_is_short(np.where(keys == 0, near, keys))
        return np.where(close & was_computed, near, keys)

    @classmethod
    def of(cls, values: Numbers, name: str) -> "RoundedIndex":
        return cls._simple_new(values, name)  # pyright: ignore


def _nearest(known: Real[np.ndarray, " known"], values: Numbers) -> Int[np.ndarray, " values"]:
    """Find the place of each value's nearest among the known, which are in rising order."""
    return np.searchsorted(known[:-1] / 2 + known[1:] / 2, values)


def _rounded(values: Numbers, digits: ArrayLike, scale: ArrayLike) -> Numbers:
    """Round the values at the place where a number as large as `scale` has so many digits."""
    with np.errstate(all="ignore"):
        decimals = np.subtract(digits, 1 + np.floor(np.log10(scale)))
        power = 10.0 ** np.abs(decimals)  # 10ⁿ is exact as a float, and 10⁻ⁿ is not
        to_tens = np.rint(values / power) * power
        to_tenths = np.rint(values * power) / power
    near = np.where(decimals < 0, to_tens, to_tenths)
    near = np.where(np.isfinite(near), near, values)
    is_far = np.broadcast_to(np.abs(decimals) > 22, near.shape)  # past 10²², nor is 10ⁿ
    near[is_far] = [float(f"{value:.14g}") for value in near[is_far]]
    return near


def _is_short(values: Numbers, digits: int = 12) -> Bool[np.ndarray, " values"]:
    """Mark the decimals that someone could have typed."""
    return _rounded(values, digits, np.abs(values)) == values


def _was_float32(values: Numbers) -> Bool[np.ndarray, " values"]:
    """Mark the values that float32 holds exactly, though they are no short decimals."""
    with np.errstate(over="ignore"):
        return (values.astype(np.float32) == values) & ~_is_short(values)


def _evenly_spaced(values: Numbers) -> bool:
    steps = np.diff(np.unique(values))
    return len(steps) > 1 and bool(np.ptp(steps) < 0.01 * steps.min())
