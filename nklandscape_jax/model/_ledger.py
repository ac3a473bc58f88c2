"""Exact budget arithmetic in int32, the widest integer that every device has.

An amount is a number in base 4096, lowest digit first. Digits are added and subtracted without
carrying, so spending stays linear in the allocation; only the test of a sign carries. Where every
unit costs 1, an amount is a single digit: a count of units.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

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


def decimal(number: Any) -> Fraction:
    """The shortest decimal that gives this number in its own type: what was typed."""
    return Fraction(str(number))


def decimal_ledger(costs: np.ndarray, budget: np.ndarray) -> Ledger:
    """The ledger of concrete costs (R, N) and budgets (R,), read as decimals."""
    prices, funds = [], []
    for row, limit in zip(costs, budget, strict=True):
        exact = [decimal(cost) for cost in row]
        scale = Fraction(math.lcm(*(cost.denominator for cost in exact)))
        # Past 25 significant digits, prices round up and funds down, so a plan still fits.
        scale /= 2 ** max(0, int(max(exact) * scale).bit_length() - _BITS * _DIGITS)
        whole = [math.ceil(cost * scale) for cost in exact]
        prices.append([_digits(price) for price in whole])
        amount = _AMPLE if math.isinf(limit) else math.floor(decimal(limit) * scale)
        funds.append(_digits(min(amount, _AMPLE)))
    return Ledger(
        jnp.asarray(np.transpose(prices, (2, 0, 1)), jnp.int32),
        jnp.asarray(np.transpose(funds), jnp.int32),
    )


def _digits(amount: int) -> list[int]:
    low = [amount >> (_BITS * place) & (2**_BITS - 1) for place in range(_DIGITS - 1)]
    return [*low, amount >> (_BITS * (_DIGITS - 1))]


def binary_ledger(costs: Float[Array, "R N"], budget: Float[Array, " R"]) -> Ledger:
    """The ledger of traced costs and budgets, exact for the binary values that they hold."""
    shift = _BITS - jnp.frexp(costs.max(axis=1))[1]
    scale = jnp.ldexp(jnp.ones_like(budget), jnp.clip(shift, -120, 120))

    def digits(amount: Array, last: Any) -> Array:
        out = []
        for place in range(_DIGITS):
            out.append(last(amount) if place == _DIGITS - 1 else jnp.floor(amount))
            amount = (amount - out[-1]) * 2**_BITS
        return jnp.stack(out[::-1]).astype(jnp.int32)

    funds = jnp.clip(budget * scale, -1, 2.0**30)
    return Ledger(digits(costs * scale[:, None], jnp.ceil), digits(funds, jnp.floor))
