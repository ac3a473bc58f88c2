"""Exact budget arithmetic, so that three units at 0.1 fit a budget of 0.3 on every device.

Amounts are kept in int32, the widest integer that every device has. An amount is a number in base
4096, lowest digit first. Digits are added and subtracted without carrying, so spending stays
linear in the allocation; only the test of a sign carries. Where every unit costs 1, an amount is a
single digit: a count of units.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._arrays import Numbers, Values, binary_exponent, is_traced, on_device, power_of_two
from .._pytrees import exportable

Amounts = TypeVar("Amounts")
Costs = TypeVar("Costs")
Budget = TypeVar("Budget")

MAX_UNITS = 2**24  # float32 counts exactly up to here
MAX_UNITS_WITH_COSTS = 2**18  # a sum of so many digits fits an int32
_BITS = 12  # of a digit
_DIGITS = 7
_AMPLE = MAX_UNITS_WITH_COSTS << _BITS * _DIGITS  # more than any allocation can spend


@exportable
class Ledger(NamedTuple):
    """The price of a unit of each policy, and the funds, in each of R resources.

    No prices means that every unit costs 1.
    """

    prices: Int[Array, "digits R N"] | None
    funds: Int[Array, "digits R"]

    def slack(self, allocation: Int[Array, " N"]) -> Int[Array, "digits R"]:
        """What an allocation leaves of the funds."""
        spent = allocation if self.prices is None else self.prices * allocation[None, None, :]
        return self.funds - spent.sum(axis=-1, dtype=jnp.int32)

    def price(self, policy: Int[Array, ""]) -> Int[Array, "digits R"]:
        """The price of one unit of a policy."""
        if self.prices is None:
            return jnp.ones_like(self.funds)
        return self.prices[:, :, policy]

    def usual_price(self) -> Int[Array, "digits R"]:
        """About the mean price of a unit."""
        if self.prices is None:
            return jnp.ones_like(self.funds)
        return -(-self.prices.sum(axis=2, dtype=jnp.int32) // self.prices.shape[2])

    def affordable(self, slack: Int[Array, "digits R"], units: int = 1) -> Bool[Array, " #N"]:
        """For each policy, whether the budget still holds after it gets so many more units."""
        prices = 1 if self.prices is None else self.prices
        return solvent(slack[:, :, None] - units * prices)

    def among(self, policies: Int[Array, " K"]) -> "Ledger":
        """The ledger of these policies alone."""
        if self.prices is None:
            return self
        return self._replace(prices=self.prices[:, :, policies])


def solvent(slack: Int[Array, "digits R *batch"]) -> Bool[Array, "*batch"]:
    """Whether no resource is overdrawn. After carrying, the highest digit has the sign."""
    highest = slack[0]
    for digit in slack[1:]:
        highest = digit + (highest >> _BITS)
    return (highest >= 0).all(axis=0)


def estimate(amount: Int[Array, "digits *shape"]) -> Float[Array, "*shape"]:
    """Convert to float32. Digits carry first, so that no small amount is lost in large ones."""
    total = jnp.zeros(amount.shape[1:], jnp.float32)
    carry = 0
    for place, digit in enumerate(amount):
        digit += carry
        carry = digit >> _BITS
        kept = digit if place == len(amount) - 1 else digit & (2**_BITS - 1)
        total += kept.astype(jnp.float32) * 2.0 ** (_BITS * place)
    return total


# The three kinds of ledger


def unit_ledger(budget: Float[Array, ""]) -> Ledger:
    """The ledger of a problem in which every unit costs 1."""
    units = jnp.floor(jnp.clip(budget, -1, MAX_UNITS)).astype(jnp.int32)
    return Ledger(None, units.reshape(1, 1))


def binary_ledger(costs: Float[Array, "R N"], budget: Float[Array, " R"]) -> Ledger:
    """The ledger of traced costs and budgets, exact for the binary values that they hold."""
    # Each resource is scaled by a power of 2, so that its dearest price fills the highest digit.
    shift = _BITS - binary_exponent(costs.max(axis=1))
    scale = power_of_two(jnp.clip(shift, -120, 120)).astype(budget.dtype)

    def digits(amount: Array, round_last: Callable[[Array], Array]) -> Array:
        highest_first = []
        for place in range(_DIGITS):
            digit = round_last(amount) if place == _DIGITS - 1 else jnp.floor(amount)
            highest_first.append(digit)
            amount = (amount - digit) * 2**_BITS
        return jnp.stack(highest_first[::-1]).astype(jnp.int32)

    funds = jnp.clip(budget * scale, -1, 2.0**30)
    return Ledger(digits(costs * scale[:, None], jnp.ceil), digits(funds, jnp.floor))


def decimal_ledger(costs: Float[np.ndarray, "R N"], budget: Float[np.ndarray, "*K R"]) -> Ledger:
    """The ledger of concrete amounts, read as decimals. K budgets give K rows of funds."""
    prices = []
    funds = []
    for row, limits in zip(costs, budget.reshape(-1, len(costs)).T, strict=True):
        exact = [decimal(cost) for cost in row]
        scale = Fraction(math.lcm(*(cost.denominator for cost in exact)))
        # Past 25 significant digits, prices round up and funds down, so a plan still fits.
        scale /= 2 ** max(0, int(max(exact) * scale).bit_length() - _BITS * _DIGITS)
        prices.append([_digits(math.ceil(cost * scale)) for cost in exact])
        funds.append([_digits(_scaled_budget(limit, scale)) for limit in limits])
    prices = np.transpose(prices, (2, 0, 1))
    funds = np.transpose(funds, (1, 2, 0)).reshape(*budget.shape[:-1], _DIGITS, len(costs))
    return Ledger(on_device(prices, np.int32), on_device(funds, np.int32))


def _scaled_budget(limit: float, scale: Fraction) -> int:
    """Scale a budget as its prices were, round it down, and cap it at more than can be spent."""
    if math.isinf(limit):
        return _AMPLE
    return min(math.floor(decimal(limit) * scale), _AMPLE)


def _digits(amount: int) -> list[int]:
    """Write a whole number in digits. The highest takes all that the others cannot hold."""
    low = [amount >> (_BITS * place) & (2**_BITS - 1) for place in range(_DIGITS - 1)]
    return [*low, amount >> (_BITS * (_DIGITS - 1))]


# Amounts as they were typed, which float32 cannot hold


def decimal(number: float | np.number | Values) -> Fraction:
    """The shortest decimal that gives this number in its own type: what was typed."""
    return Fraction(str(number))


def typed_floats(numbers: Values) -> np.ndarray:
    """Convert to the float64 values with the same decimals, so that a float32's 0.1 stays 0.1."""
    return np.asarray(numbers).astype(str).astype(np.float64)


def spending(units: Numbers, costs: Numbers | None) -> list[Fraction]:
    """What a concrete allocation spends of each resource, exactly."""
    units = [int(count) for count in np.asarray(units)]
    if costs is None:
        return [Fraction(sum(units))]
    return [
        sum((decimal(c) * x for c, x in zip(row, units, strict=True) if x), Fraction(0))
        for row in np.atleast_2d(np.asarray(costs))
    ]


@exportable
class ExactAmounts(NamedTuple):
    """The decimal ledger of a problem, and the floats that it was read from.

    `jit` and `device_put` round floats, so the bits of the float64 values are kept too.
    """

    ledger: Ledger
    costs: Float[Values, "R N"]
    budget: Float[Values, " R"]
    cost_bits: UInt32[Values, "R 2*N"]
    budget_bits: UInt32[Values, " 2*R"]

    @classmethod
    def of(cls, costs: Float[Values, "*R N"], budget: Float[Values, "*R"]) -> "ExactAmounts":
        costs = np.array(costs, order="C", ndmin=2)
        budget = np.array(budget, ndmin=1)
        ledger = decimal_ledger(costs, budget)
        return cls(ledger, costs, budget, costs.view(np.uint32), budget.view(np.uint32))


def as_typed(
    costs: Costs, budget: Budget, exact: ExactAmounts | None
) -> tuple[Costs | np.ndarray, Budget | np.ndarray]:
    """Give the amounts their float64 values back, if they are just what JAX rounded those to."""
    if exact is None or costs is None:
        return costs, budget
    return _unrounded(costs, exact.cost_bits), _unrounded(budget, exact.budget_bits)


def _unrounded(amounts: Amounts, bits: UInt32[Values, "..."]) -> Amounts | np.ndarray:
    if is_traced((amounts, bits)) or not isinstance(amounts, jax.Array | np.ndarray):
        return amounts
    original = np.array(bits, order="C").view(np.float64)
    with np.errstate(over="ignore"):
        rounded = original.astype(np.float32).ravel()
    if amounts.dtype == np.float32 and np.array_equal(np.ravel(amounts), rounded):
        return original.reshape(amounts.shape)
    return amounts
