"""Sizes that fill a CPU's vectors, which are faster than remainders."""

import jax.numpy as jnp

from .._jax._arrays import Values
from .._jax._hints import with_zeros
from .._jax._platform import on_accelerator
from ..model._problem import Problem, altered
from . import _shortlist


def padded(n_targets: int, n_policies: int) -> tuple[int, int]:
    """Nearby sizes then also share a program."""
    return -(-n_targets // 8) * 8, -(-n_policies // 16) * 16


def padded_problem(problem: Problem) -> Problem:
    """With free, unlinked policies and targets of weight 0 added, where that saves time."""
    shape = problem.impacts.shape
    if on_accelerator() or not _shortlist.suits(shape[1]):
        return problem
    rows, columns = ((0, full - size) for full, size in zip(padded(*shape), shape, strict=True))

    def longer(values: Values | None) -> Values | None:
        """Along the last axis, which is the policies'."""
        return None if values is None else jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [columns])

    if (exact := problem._exact) is not None:
        ledger = exact.ledger._replace(prices=longer(exact.ledger.prices))
        exact = exact._replace(ledger=ledger, costs=longer(exact.costs))
    return altered(
        problem,
        impacts=with_zeros(problem.impacts, padded(*shape)),
        links=with_zeros(problem.links, padded(*shape)),
        weights=jnp.pad(problem.weights, rows),
        costs=longer(problem.costs),
        lowest=longer(problem.lowest),
        highest=longer(problem.highest),
        _exact=exact,
    )
