"""Small problems with their exact answers, from NumPy and the literal model alone."""

import itertools

import jax
import numpy as np
from baselines import literal

import nklandscape_jax as nk


def stack(items):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *items)


def all_allocations(n, levels):
    return np.array(list(itertools.product(range(levels), repeat=n)))


def small_problems(seed, count, n, m, levels, resources):
    """A varied batch of one shape, and for each problem the literal F of every allocation.

    That is -inf where the allocation is infeasible. Costs are whole cents, so this check is exact.
    """
    rng, everything = np.random.default_rng(seed), all_allocations(n, levels)
    for _ in range(count):
        mu_c, eta = rng.choice([-0.4, 0, 1 / 3, 0.6]), rng.choice([0.5, 3, 3, 8, 20])
        c, w = literal.sample_problem(
            rng, n, m, rng.uniform(1.2, m - 1), 2, mu_c, rng.choice([0.5, 2])
        )
        c = c.astype(np.float32).astype(float)
        extra, budget = {}, rng.uniform(0, n * (levels - 1))
        feasible = everything.sum(1) <= budget
        if resources:
            cents = rng.integers(1, 300, (resources, n)) * (rng.random((resources, n)) > 0.15)
            lowest = (rng.random(n) < 0.1).astype(int)
            highest = np.maximum(lowest, levels - 1 - (rng.random(n) < 0.2))
            funds = cents @ lowest + (rng.uniform(0.05, 0.8, resources) * (cents @ highest)).astype(
                int
            )
            budget, extra = (
                funds / 100,
                {"costs": cents / 100, "lowest": lowest, "highest": highest},
            )
            within = (everything >= lowest) & (everything <= highest)
            feasible = (everything @ cents.T <= funds).all(1) & within.all(1)
        heights = np.where(feasible, literal.performance(c, w, everything, levels, eta), -np.inf)
        yield (
            nk.Problem(c, w, budget, levels=levels, eta=eta, **extra),
            heights.reshape([levels] * n),
        )
