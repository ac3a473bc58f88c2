"""The model read literally, in NumPy float64. It shares no code with what it checks."""

import itertools

import numpy as np
from jaxtyping import Float, Int

from ...model._problem import Problem


def heights(problem: Problem, allocations: Int[np.ndarray, "K N"]) -> Float[np.ndarray, " K"]:
    """F, or -inf for an allocation that is infeasible. Costs must be whole numbers."""
    impacts, weights = np.asarray(problem.impacts, float), np.asarray(problem.weights, float)
    indegree = np.maximum(np.asarray(problem.links).sum(axis=1), 1)
    signal = float(problem.eta) / (problem.levels - 1) * (allocations @ impacts.T) / indegree
    costs = np.ones(impacts.shape[1]) if problem.costs is None else np.asarray(problem.costs)
    feasible = ((allocations >= 0) & (allocations < problem.levels)).all(axis=1)
    feasible &= allocations @ costs <= float(problem.budget)
    return np.where(feasible, (1 + np.tanh(signal)) / 2 @ weights / weights.sum(), -np.inf)


def peak(problem: Problem, start: Int[np.ndarray, " N"]) -> Int[np.ndarray, " N"]:
    unit = np.eye(len(start), dtype=int)
    moves, x = np.vstack([0 * unit[:1], unit, -unit]), start
    while best := heights(problem, x + moves).argmax():
        x = x + moves[best]
    return x


def optimum(problem: Problem) -> float:
    everything = itertools.product(range(problem.levels), repeat=problem.impacts.shape[1])
    return float(heights(problem, np.array(list(everything))).max())
