"""The model read literally, in NumPy float64, for `nklandscape check` to compare a device with.

It shares no code with what it checks. Costs must be whole numbers, of one resource, and no power
of a target's performance may overflow.
"""

import itertools

import numpy as np
from jaxtyping import Float, Int

from ._problem import Problem


def literal_performance(
    problem: Problem, allocations: Int[np.ndarray, "K N"]
) -> Float[np.ndarray, " K"]:
    """F of each allocation, or -inf for one that is infeasible."""
    impacts = np.asarray(problem.impacts, float)
    weights = np.asarray(problem.weights, float)
    indegree = np.maximum(np.asarray(problem.links).sum(axis=1), 1)
    scale = float(problem.eta) / (problem.levels - 1) / indegree ** float(problem.dilution)
    signal = scale * (allocations @ impacts.T)
    if problem.knock_on is not None:
        signal += signal @ np.asarray(problem.knock_on, float).T
    signal += np.arctanh(2 * np.asarray(problem.status_quo, float) - 1)
    targets = (1 + np.tanh(signal)) / 2

    shares = weights / weights.sum()
    power = 1 - float(problem.aversion)
    if power == 0:
        performance = np.exp(np.log(targets) @ shares)
    else:
        performance = (targets**power @ shares) ** (1 / power)

    costs = np.ones(impacts.shape[1]) if problem.costs is None else np.asarray(problem.costs)
    feasible = ((allocations >= 0) & (allocations < problem.levels)).all(axis=1)
    feasible &= allocations @ costs <= float(problem.budget)
    return np.where(feasible, performance, -np.inf)


def literal_peak(problem: Problem, start: Int[np.ndarray, " N"]) -> Int[np.ndarray, " N"]:
    """Climb by equation 24. Staying is listed first, and so wins a tie."""
    unit = np.eye(len(start), dtype=int)
    moves = np.vstack([np.zeros_like(start), unit, -unit])
    x = start
    while best := literal_performance(problem, x + moves).argmax():
        x = x + moves[best]
    return x


def literal_optimum(problem: Problem) -> float:
    """The highest F, by brute force."""
    everything = itertools.product(range(problem.levels), repeat=problem.impacts.shape[1])
    return float(literal_performance(problem, np.array(list(everything))).max())
