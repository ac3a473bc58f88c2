"""The numbers that were meant: 0.1 + 0.2, float32's 0.3 and 0.3 are one value of an axis."""

import numbers
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Real
from numpy.typing import ArrayLike

from ..._errors import InputError

# The relative error that a little arithmetic leaves, as in linspace or geomspace.
_SINGLE_ERROR, _DOUBLE_ERROR = 1e-6, 1e-13
# The longest decimals that stand out from such errors.
_SINGLE_DIGITS, _DOUBLE_DIGITS = 5, 8

Numbers = Float[np.ndarray, " values"]


def read_numbers(name: str, values: Iterable[float]) -> Real[np.ndarray, " values"]:
    """A list, range or array as int64 if it holds only integers, and otherwise as float64."""
    many = isinstance(values, Iterable) and not isinstance(values, str)
    listed = [*np.asarray(values).reshape(-1)] if getattr(values, "ndim", 0) == 1 else []
    if many and not hasattr(values, "ndim"):
        listed = list(values)
    listed = [_plain(value) for value in listed]
    if not listed or any(isinstance(v, bool) or not isinstance(v, numbers.Real) for v in listed):
        raise InputError(f"{name} must be a list of one or more numbers; got {values!r:.60}.")
    whole = all(isinstance(value, int) and abs(value) < 2**53 for value in listed)
    try:
        array = np.array(listed, np.int64 if whole else np.float64)
    except OverflowError:
        raise InputError(f"A value of {name} is too large to compute with.") from None
    if np.isnan(array).any():
        raise InputError(f"The values of {name} must be numbers, and one is NaN.")
    return array


def _plain(value: float | np.generic) -> float:
    """A scalar of NumPy or JAX as Python's. One of 16 bits is the shortest decimal that fits."""
    if getattr(value, "shape", None) != ():
        return value  # pyright: ignore
    array = np.asarray(value)
    number = array.item()
    if array.itemsize == 2 and isinstance(number, float):
        decimals = (float(f"{number:.{digits}g}") for digits in range(1, 6))
        return next((d for d in decimals if np.asarray(d, array.dtype) == array), number)
    return number


def meant(values: Real[np.ndarray, " values"]) -> Real[np.ndarray, " values"]:
    """Each value as the short decimal that it is within rounding of, if there is one."""
    usable = np.isfinite(values) & (values != 0)
    if values.dtype.kind != "f" or not usable.any():
        return values
    given = values[usable]
    size, single = np.abs(given), _was_float32(given)
    largest = size.max()
    # Along an evenly spaced axis, errors are in proportion to its ends and not to each value.
    is_even = _evenly_spaced(values[np.isfinite(values)])
    scale, limit = (largest, np.diff(np.unique(given)).min() / 10) if is_even else (size, np.inf)
    digits = np.where(single, _SINGLE_DIGITS, _DOUBLE_DIGITS)
    near = _rounded(given, digits, scale)
    error = np.where(single, _SINGLE_ERROR, _DOUBLE_ERROR)
    found = np.where(np.abs(near - given) <= np.minimum(error * scale, limit), near, given)

    typed = _rounded(given, 6, size)  # float32 holds any decimal of six digits
    with np.errstate(over="ignore"):
        is_typed = single & (typed.astype(np.float32) == given)
    found = np.where(is_typed & ((found == given) | _is_short(typed, 3)), typed, found)

    # A difference that should cancel leaves a few bits, far below the other values.
    few_bits = np.frexp(given)[0] * 2**8 % 1 == 0
    noise = largest * (_SINGLE_ERROR if (single & ~few_bits).any() else _DOUBLE_ERROR)
    cancelled = (found == 0) | ((size <= noise) & ~few_bits.all())  # or they are powers of 2
    found = np.where(few_bits, np.where(cancelled, 0, given), found)

    result = values.copy()
    result[usable] = np.where(_is_short(given), given, found)
    return result + 0.0  # no negative zero


def as_stored(
    asked: Real[np.ndarray, " values"], stored: Real[np.ndarray, " stored"], is_axis: bool
) -> Real[np.ndarray, " values"]:
    """Each asked value, or in its place the stored one that differs from it only by rounding.

    This finds what `meant` cannot, such as 1/3 or the square root of 10. The columns of rows may
    hold thousands of random numbers, which only float32 excuses for being that close.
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
        if isinstance(key, float | np.floating):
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
        known = np.unique(self.to_numpy(float))
        known = known[np.isfinite(known)]
        if not known.size:
            return keys
        near = known[_nearest(known, keys)]
        scale = np.abs(known).max() if _evenly_spaced(known) else np.abs(near)
        close = np.abs(near - keys) <= 2 * _SINGLE_ERROR * scale
        return np.where(close & ~_is_short(keys), near, keys)

    @classmethod
    def of(cls, values: Numbers, name: str) -> "RoundedIndex":
        return cls._simple_new(values, name)  # pyright: ignore


def _nearest(known: Real[np.ndarray, " known"], values: Numbers) -> Int[np.ndarray, " values"]:
    return np.searchsorted(known[:-1] / 2 + known[1:] / 2, values)


def _rounded(values: Numbers, digits: ArrayLike, scale: ArrayLike) -> Numbers:
    """The decimals nearest to the values, in the place of `scale`'s last of so many digits."""
    with np.errstate(all="ignore"):
        places = np.subtract(digits, 1 + np.floor(np.log10(scale)))
        power = 10.0 ** np.abs(places)
        near = np.where(
            places < 0, np.rint(values / power) * power, np.rint(values * power) / power
        )
    near = np.where(np.isfinite(near), near, values)
    far = np.broadcast_to(np.abs(places) > 22, near.shape)  # where powers of ten are not exact
    near[far] = [float(f"{value:.14g}") for value in near[far]]
    return near


def _is_short(values: Numbers, digits: int = 12) -> Bool[np.ndarray, " values"]:
    """Whether each is a decimal that someone could have typed."""
    return _rounded(values, digits, np.abs(values)) == values


def _was_float32(values: Numbers) -> Bool[np.ndarray, " values"]:
    with np.errstate(over="ignore"):
        return (values.astype(np.float32) == values) & ~_is_short(values)


def _evenly_spaced(values: Numbers) -> bool:
    steps = np.diff(np.unique(values))
    return len(steps) > 1 and bool(np.ptp(steps) < 0.01 * steps.min())
