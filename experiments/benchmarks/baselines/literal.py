"""The model written as literally as possible, in NumPy float64.

Slow on purpose: it is the answer to compare with, and the speed of a first script.
`c` is the (targets, policies) interaction matrix, `w` the weights, `x` the allocation.
"""

import numpy as np


def target_performance(c, x, levels=5, eta=3.0):
    indegree = np.maximum((c != 0).sum(axis=1), 1)
    return 0.5 + 0.5 * np.tanh(eta / ((levels - 1) * indegree) * (x @ c.T))


def performance(c, w, x, levels=5, eta=3.0):
    return target_performance(c, x, levels, eta) @ w / w.sum()


def climb(c, w, x, budget, levels=5, eta=3.0):
    """Return every allocation visited, the start included."""
    eye = np.eye(len(x), dtype=int)
    moves = np.vstack([np.zeros_like(eye[:1]), eye, -eye])  # staying comes first: it wins ties
    path = [np.asarray(x)]
    while True:
        near = path[-1] + moves
        ok = (near >= 0).all(1) & (near < levels).all(1) & (near.sum(1) <= budget)
        best = np.where(ok, performance(c, w, near, levels, eta), -np.inf).argmax()
        if best == 0:
            return np.array(path)
        path.append(near[best])


def _beta(rng, mean, beta, low, high, size):
    return rng.beta(beta * (mean - low) / (high - mean), beta, size)


def sample_problem(rng, n=100, m=30, mu_k=5, beta_k=2, mu_c=1 / 3, beta_c=2, mu_w=8, beta_w=15):
    outdegree = 1 + rng.binomial(m - 1, _beta(rng, mu_k, beta_k, 1, m, n))
    linked = rng.random((m, n)).argsort(0).argsort(0) < outdegree
    c = np.zeros((m, n))
    c[linked] = 2 * _beta(rng, mu_c, beta_c, -1, 1, linked.sum()) - 1
    w = 1 + rng.binomial(9, _beta(rng, mu_w, beta_w, 1, 10, m))
    return c, w.astype(float)


def count_table(n, budget, levels=5):
    """table[i, b] is proportional, within row i, to the ways i policies can spend at most b."""
    table = np.ones((n + 1, int(budget) + 1))
    for i in range(1, n + 1):
        row = np.convolve(table[i - 1], np.ones(levels))[: table.shape[1]]
        table[i] = row / row[-1]
    return table


def sample_start(rng, table, levels=5):
    """Draw uniformly from all allocations within the budget."""
    n, left = table.shape[0] - 1, table.shape[1] - 1
    x = np.zeros(n, dtype=int)
    for i in range(n):
        odds = table[n - 1 - i, left - np.arange(min(levels, left + 1))].cumsum()
        x[i] = odds.searchsorted(rng.random() * odds[-1])
        left -= x[i]
    return x
