"""The wider model in plain NumPy float64, as docs/assumptions.md states it.

`c` is the (targets, policies) matrix, `w` the weights, and `x` one allocation or a stack of them.
"""

import numpy as np
from scipy.special import expit, log_expit, logsumexp


def signals(c, x, levels=5, eta=3.0, status_quo=0.5, knock_on=None, dilution=1.0):
    indegree = np.maximum((c != 0).sum(axis=1), 1)
    signal = eta / ((levels - 1) * indegree**dilution) * (x @ c.T)
    if knock_on is not None:
        signal = signal + signal @ np.asarray(knock_on).T
    return np.arctanh(2 * np.asarray(status_quo) - 1) + signal


def target_performance(c, x, **model):
    return expit(2 * signals(c, x, **model))  # ½ + ½ tanh(s), which would round to 0 too soon


def performance(c, w, x, aversion=0.0, **model):
    """The power mean of order 1 − aversion, in logarithms so that no power overflows."""
    log_f = log_expit(2 * signals(c, x, **model))[..., w > 0]
    share = w[w > 0] / w.sum()
    power = 1 - aversion
    if abs(power) < 1e-9:
        return np.exp(log_f @ share)
    return np.exp(logsumexp(power * log_f, b=share, axis=-1) / power)


def climb(fitness, x, budget, levels=5):
    """Equation 24 for any `fitness` of a stack of allocations. Returns every allocation visited."""
    eye = np.eye(len(x), dtype=int)
    moves = np.vstack([np.zeros_like(eye[:1]), eye, -eye])  # staying comes first: it wins ties
    path = [np.asarray(x)]
    while True:
        near = path[-1] + moves
        ok = (near >= 0).all(1) & (near < levels).all(1) & (near.sum(1) <= budget)
        best = np.where(ok, fitness(near), -np.inf).argmax()
        if best == 0:
            return np.array(path)
        path.append(near[best])
