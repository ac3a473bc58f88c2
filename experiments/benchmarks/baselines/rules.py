"""The rules of search in plain NumPy float64, at 5 levels and eta = 3.

Each takes (rng, c, w, x, budget), changes x in place, and returns (x, steps, converged).
"""

import numpy as np

TINY = 1e-13


def slopes(c):
    return 3 * c / (4 * np.maximum((c != 0).sum(1), 1))[:, None]


def gains(d, w, x, budget):
    """The 2N gains, increases first, up to a positive factor; -1 where a move is infeasible."""
    s = (d @ x)[:, None]
    up, down = (w @ (np.tanh(s + sign * d) - np.tanh(s)) / 2 for sign in (1, -1))
    return np.r_[np.where((x < 4) & (x.sum() + 1 <= budget), up, -1), np.where(x > 0, down, -1)]


def move(x, k):
    x[k % len(x)] += 1 if k < len(x) else -1


def steepest(rng, c, w, x, budget):
    d, steps = slopes(c), 0
    while (g := gains(d, w, x, budget)).max() > TINY:
        move(x, g.argmax())
        steps += 1
    return x, steps, True


def any_gain(rng, c, w, x, budget):
    d, steps = slopes(c), 0
    while (g := gains(d, w, x, budget)).max() > TINY:
        move(x, rng.choice(np.flatnonzero(g > TINY)))
        steps += 1
    return x, steps, True


def exchange(rng, c, w, x, budget):
    d, steps = slopes(c), 0
    while True:
        x, more, _ = steepest(rng, c, w, x, budget)
        steps += more
        s, rise, fall = (d @ x)[:, None, None], np.flatnonzero(x < 4), np.flatnonzero(x > 0)
        g = np.einsum("j,jab->ab", w, np.tanh(s + d[:, rise, None] - d[:, None, fall]) - np.tanh(s))
        if not g.size or g.max() <= TINY:
            return x, steps, True
        a, b = np.unravel_index(g.argmax(), g.shape)
        x[rise[a]] += 1
        x[fall[b]] -= 1
        steps += 1


def departments(rng, c, w, x, budget, count, regard, max_steps=1664):
    d, owner = slopes(c), np.arange(len(w)) % count
    home = owner[np.where(c != 0, c, -np.inf).argmax(0)]
    steps = passes = turn = 0
    while passes < count and steps < max_steps:
        seen = gains(d, w * np.where(owner == turn, 1, regard), x, budget)
        g = np.where(np.tile(home == turn, 2), seen, -1)
        if g.max() > TINY:
            move(x, g.argmax())
            steps, passes = steps + 1, 0
        else:
            passes += 1
        turn = (turn + 1) % count
    return x, steps, passes == count
