"""Exact budget arithmetic in int32, the widest integer that every device has.

An amount is a number in base 4096, lowest digit first. Digits are added and subtracted without
carrying, so spending stays linear in the allocation; only the test of a sign carries. Where every
unit costs 1, an amount is a single digit: a count of units.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import Values, on_device, power_of_two
from ._limits import MAX_UNITS, MAX_UNITS_WITH_COSTS

_BITS = 12
_DIGITS = 7
_AMPLE = MAX_UNITS_WITH_COSTS << _BITS * _DIGITS  # more than any allocation can spend


class Ledger(NamedTuple):
    """Prices and funds in each of R resources. No prices means that every unit costs 1."""

    prices: Int[Array, "digits R N"] | None
    funds: Int[Array, "digits R"]

    def slack(self, allocation: Int[Array, " N"]) -> Int[Array, "digits R"]:
        """What is left of the funds."""
        spent = allocation if self.prices is None else self.prices * allocation[None, None, :]
        return self.funds - spent.sum(axis=-1, dtype=jnp.int32)

    def price(self, policy: Int[Array, ""]) -> Int[Array, "digits R"]:
        return jnp.ones_like(self.funds) if self.prices is None else self.prices[:, :, policy]

    def usual_price(self) -> Int[Array, "digits R"]:
        """About the mean price of a unit."""
        if self.prices is None:
            return jnp.ones_like(self.funds)
        return -(-self.prices.sum(axis=2, dtype=jnp.int32) // self.prices.shape[2])

    def affordable(self, slack: Int[Array, "digits R"]) -> Bool[Array, " #N"]:
        """For each policy, whether the slack pays for one more unit."""
        return solvent(slack[:, :, None] - (1 if self.prices is None else self.prices))


def solvent(slack: Int[Array, "digits R *batch"]) -> Bool[Array, "*batch"]:
    """Whether no resource is overdrawn."""
    total = slack[0]
    for digit in slack[1:]:
        total = digit + (total >> _BITS)
    return (total >= 0).all(axis=0)


def estimate(amount: Int[Array, "digits *shape"]) -> Float[Array, "*shape"]:
    """As a float32. The digits are carried first, so that no small amount is lost in large ones."""
    total, carry = jnp.zeros(amount.shape[1:], jnp.float32), 0
    for place, digit in enumerate(amount):
        digit += carry
        carry = digit >> _BITS
        kept = digit if place == len(amount) - 1 else digit & (2**_BITS - 1)
        total += kept.astype(jnp.float32) * 2.0 ** (_BITS * place)
    return total


def unit_ledger(budget: Float[Array, ""]) -> Ledger:
    units = jnp.floor(jnp.clip(budget, -1, MAX_UNITS)).astype(jnp.int32)
    return Ledger(None, units.reshape(1, 1))


def decimal(number: float | np.number | Values) -> Fraction:
    """The shortest decimal that gives this number in its own type: what was typed."""
    return Fraction(str(number))


def decimal_ledger(costs: Float[np.ndarray, "R N"], budget: Float[np.ndarray, "*K R"]) -> Ledger:
    """The ledger of concrete amounts, read as decimals. K budgets give K rows of funds."""
    prices, funds = [], []
    for row, limits in zip(costs, budget.reshape(-1, len(costs)).T, strict=True):
        exact = [decimal(cost) for cost in row]
        scale = Fraction(math.lcm(*(cost.denominator for cost in exact)))
        # Past 25 significant digits, prices round up and funds down, so a plan still fits.
        scale /= 2 ** max(0, int(max(exact) * scale).bit_length() - _BITS * _DIGITS)
        prices.append([_digits(math.ceil(cost * scale)) for cost in exact])
        amounts = (_AMPLE if math.isinf(b) else math.floor(decimal(b) * scale) for b in limits)
        funds.append([_digits(min(amount, _AMPLE)) for amount in amounts])
    funds = np.transpose(funds, (1, 2, 0)).reshape(*budget.shape[:-1], _DIGITS, len(costs))
    return Ledger(on_device(np.transpose(prices, (2, 0, 1)), np.int32), on_device(funds, np.int32))


def _digits(amount: int) -> list[int]:
    low = [amount >> (_BITS * place) & (2**_BITS - 1) for place in range(_DIGITS - 1)]
    return [*low, amount >> (_BITS * (_DIGITS - 1))]


def binary_ledger(costs: Float[Array, "R N"], budget: Float[Array, " R"]) -> Ledger:
    """The ledger of traced costs and budgets, exact for the binary values that they hold."""
    shift = _BITS - jnp.frexp(costs.max(axis=1))[1]
    scale = power_of_two(jnp.clip(shift, -120, 120)).astype(budget.dtype)

    def digits(amount: Array, last: Callable[[Array], Array]) -> Array:
        out = []
        for place in range(_DIGITS):
            out.append(last(amount) if place == _DIGITS - 1 else jnp.floor(amount))
            amount = (amount - out[-1]) * 2**_BITS
        return jnp.stack(out[::-1]).astype(jnp.int32)

    funds = jnp.clip(budget * scale, -1, 2.0**30)
    return Ledger(digits(costs * scale[:, None], jnp.ceil), digits(funds, jnp.floor))
