"""Concrete costs and budgets as they were typed, which float32 cannot hold."""

from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float, UInt32

from .._jax._arrays import Values, is_traced
from ._ledger import Ledger, decimal_ledger

Amounts = TypeVar("Amounts")
Costs = TypeVar("Costs")
Budget = TypeVar("Budget")


class ExactAmounts(NamedTuple):
    """The exact ledger, and the floats that it was read from.

    `jit` and `device_put` round floats, so the bits of the float64 values are kept too.
    """

    ledger: Ledger
    costs: Float[Array | np.ndarray, "R N"]
    budget: Float[Array | np.ndarray, " R"]
    cost_bits: UInt32[Array | np.ndarray, "R 2*N"]
    budget_bits: UInt32[Array | np.ndarray, " 2*R"]


def record(costs: Float[Values, "*R N"], budget: Float[Values, "*R"]) -> ExactAmounts:
    table, funds = np.array(costs, order="C", ndmin=2), np.array(budget, ndmin=1)
    bits = table.view(np.uint32), funds.view(np.uint32)
    return ExactAmounts(decimal_ledger(table, funds), table, funds, *bits)


def restored(
    costs: Costs, budget: Budget, typed: ExactAmounts | None
) -> tuple[Costs | np.ndarray, Budget | np.ndarray]:
    """The amounts in float64 again, where they are just what JAX has rounded those to."""

    def exact(amounts: Amounts, bits: Values) -> Amounts | np.ndarray:
        if is_traced((amounts, bits)) or not isinstance(amounts, jax.Array | np.ndarray):
            return amounts
        original = np.array(bits, order="C").view(np.float64)
        with np.errstate(over="ignore"):
            rounded = original.astype(np.float32).ravel()
        same = amounts.dtype == np.float32 and np.array_equal(np.ravel(amounts), rounded)
        return original.reshape(amounts.shape) if same else amounts

    if typed is None or costs is None:
        return costs, budget
    return exact(costs, typed.cost_bits), exact(budget, typed.budget_bits)
