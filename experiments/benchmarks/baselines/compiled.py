"""The fastest CPU baseline known: a sparse, incremental, multi-threaded Numba climb.

It is what an expert would write instead of using this project. After a move it rescores only the
links of the targets that moved. `ensemble` is the whole job: draw, start, climb.
"""

import numba
import numpy as np

from .literal import count_table


@numba.njit(fastmath=True, cache=False)
def _climb(c, w, x, budget, levels, eta):
    m, n = c.shape
    row_end = np.zeros(m + 1, np.int32)
    policy = np.empty(m * n, np.int32)
    tau = np.empty(m * n)
    slope = np.zeros((n, m))
    s = np.zeros(m)
    links = 0
    for j in range(m):
        indegree = np.count_nonzero(c[j])
        for i in range(n):
            if c[j, i] != 0:
                slope[i, j] = eta / ((levels - 1) * indegree) * c[j, i]
                policy[links], tau[links] = i, np.tanh(slope[i, j])
                s[j] += slope[i, j] * x[i]
                links += 1
        row_end[j + 1] = links

    link_up, link_down = np.zeros(links), np.zeros(links)
    up, down = np.zeros(n), np.zeros(n)
    moved, spent, steps = -1, x.sum(), 0
    while True:
        for j in range(m):
            if moved < 0 or slope[moved, j] != 0:
                t = np.tanh(s[j])
                room = w[j] * (1 - t * t)
                for e in range(row_end[j], row_end[j + 1]):
                    a = t * tau[e]
                    shared = room * tau[e] / (1 - a * a)
                    new_up, new_down = shared * (1 - a), -shared * (1 + a)
                    up[policy[e]] += new_up - link_up[e]
                    down[policy[e]] += new_down - link_down[e]
                    link_up[e], link_down[e] = new_up, new_down
        best, moved, sign = 1e-13, -1, 0
        for i in range(n):
            if up[i] > best and x[i] < levels - 1 and spent + 1 <= budget:
                best, moved, sign = up[i], i, 1
            if down[i] > best and x[i] > 0:
                best, moved, sign = down[i], i, -1
        if moved < 0:
            return (0.5 + 0.5 * np.tanh(s)) @ w / w.sum(), steps
        x[moved] += sign
        spent += sign
        steps += 1
        for j in range(m):
            s[j] += sign * slope[moved, j]


@numba.njit
def _beta(mean, beta, low, high):
    return np.random.beta(beta * (mean - low) / (high - mean), beta)


@numba.njit(parallel=True)
def _ensemble(runs, n, m, table, levels, eta, mu_k, beta_k, mu_c, beta_c, mu_w, beta_w):
    score, steps = np.empty(runs), np.empty(runs, np.int64)
    budget = table.shape[1] - 1
    for r in numba.prange(runs):
        c, order = np.zeros((m, n)), np.arange(m)
        x, left = np.zeros(n, np.int64), budget
        for i in range(n):
            for k in range(1 + np.random.binomial(m - 1, _beta(mu_k, beta_k, 1, m))):
                pick = np.random.randint(k, m)
                order[k], order[pick] = order[pick], order[k]
                c[order[k], i] = 2 * _beta(mu_c, beta_c, -1, 1) - 1
            top = min(levels - 1, left)
            u = np.random.random() * table[n - 1 - i, left - top : left + 1].sum()
            while x[i] < top and u >= table[n - 1 - i, left - x[i]]:
                u -= table[n - 1 - i, left - x[i]]
                x[i] += 1
            left -= x[i]
        w = np.empty(m)
        for j in range(m):
            w[j] = 1 + np.random.binomial(9, _beta(mu_w, beta_w, 1, 10))
        score[r], steps[r] = _climb(c, w, x, budget, levels, eta)
    return score, steps


def ensemble(
    runs,
    n=100,
    m=30,
    budget=300,
    levels=5,
    eta=3.0,
    mu_k=5,
    beta_k=2,
    mu_c=1 / 3,
    beta_c=2,
    mu_w=8,
    beta_w=15,
):
    shape = map(float, (mu_k, beta_k, mu_c, beta_c, mu_w, beta_w))
    return _ensemble(runs, n, m, count_table(n, budget, levels), levels, float(eta), *shape)
