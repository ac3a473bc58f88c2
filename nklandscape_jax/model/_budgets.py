"""One problem at many budgets, each as exact as if the problem had been built with it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from .._jax._arrays import Values
from ._ledger import decimal_ledger
from ._problem import Problem, altered, amounts, round_down


class Budgets(NamedTuple):
    """Map or index over the first axis, and give each row to `at_budget`."""

    amount: Float[Values, "K *R"]
    funds: Int[Values, "K digits R"] | None
    bits: UInt32[Values, "K 2*R"] | None


def budget_rows(problem: Problem, budgets: Float[np.ndarray, "K *R"]) -> Budgets:
    """For a concrete problem. The budgets are float64 and are not checked."""
    costs = amounts(problem)[0]
    if costs is None:
        return Budgets(round_down(budgets), None, None)
    shaped = budgets.reshape(len(budgets), *problem.budget.shape)
    if problem._exact is None:
        return Budgets(shaped, None, None)
    flat = np.ascontiguousarray(budgets.reshape(len(budgets), -1))
    distinct, row = np.unique(flat, axis=0, return_inverse=True)
    funds = np.asarray(decimal_ledger(np.atleast_2d(costs), distinct).funds)
    return Budgets(shaped, funds[row.ravel()], flat.view(np.uint32))


def at_budget(problem: Problem, row: Budgets) -> Problem:
    if (exact := problem._exact) is not None:
        ledger = exact.ledger._replace(funds=row.funds)
        exact = exact._replace(ledger=ledger, budget=row.amount.reshape(-1), budget_bits=row.bits)
    return altered(problem, budget=row.amount, _exact=exact)
