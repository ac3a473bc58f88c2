"""Sizes that fill whole vectors, which are faster than remainders."""

import jax.numpy as jnp

from ..model._problem import Problem, altered
from . import _shortlist


def padded(n_targets: int, n_policies: int) -> tuple[int, int]:
    """Nearby sizes then also share a program."""
    return -(-n_targets // 8) * 8, -(-n_policies // 16) * 16


def padded_problem(problem: Problem) -> Problem:
    """With unlinked policies and targets of weight 0 added, where a shortlist gains from that."""
    shape = problem.impacts.shape
    if problem.costs is not None or not _shortlist.suits(shape[1]):
        return problem
    rows, columns = ((0, full - size) for full, size in zip(padded(*shape), shape, strict=True))
    return altered(
        problem,
        impacts=jnp.pad(problem.impacts, (rows, columns)),
        links=jnp.pad(problem.links, (rows, columns)),
        weights=jnp.pad(problem.weights, rows),
        lowest=None if problem.lowest is None else jnp.pad(problem.lowest, columns),
        highest=None if problem.highest is None else jnp.pad(problem.highest, columns),
    )
