"""Problems of the wider model, extreme ones among them, beside their literal F."""

import functools
from typing import NamedTuple

import numpy as np
from baselines import wider
from brute_force import all_allocations

import nklandscape_jax as nk

AVERSIONS = [0, 0.5, 0.999, 1, 1.001, 2, 5, 20, 50, 1000, 1e6]


class Wide(NamedTuple):
    c: np.ndarray
    w: np.ndarray
    budget: int
    aversion: float
    model: dict

    @property
    def problem(self):
        return nk.Problem(self.c, self.w, self.budget, aversion=self.aversion, **self.model)

    def performance(self, x, w=None):
        w = self.w if w is None else w
        return wider.performance(self.c, w, np.asarray(x), self.aversion, **self.model)

    def targets(self, x):
        return wider.target_performance(self.c, np.asarray(x), **self.model)

    def neighbours(self, x):
        """As (2, N, N), with which of them are feasible."""
        eye = np.eye(len(x), dtype=int)
        near = np.asarray(x) + np.stack([eye, -eye])
        within = ((near >= 0) & (near < self.model["levels"])).all(axis=-1)
        return near, within & (near.sum(axis=-1) <= self.budget)

    @property
    def feasible(self):
        every = _every(self.c.shape[1], self.model["levels"])
        return every[every.sum(axis=1) <= self.budget]

    @property
    def start(self):
        rng = np.random.default_rng(self.budget)
        x = rng.integers(0, self.model["levels"], self.c.shape[1])
        return np.where(x.cumsum() <= self.budget, x, 0)


_every = functools.cache(all_allocations)


def single(values):
    """As float32 holds them, so that both sides are given the same problem."""
    return np.asarray(values, np.float32).astype(float)


def wide(seed, n=6, m=4, levels=4):
    rng = np.random.default_rng(seed)
    c = rng.uniform(-0.6, 1, (m, n)) * (rng.random((m, n)) < rng.choice([0.3, 0.7]))
    c[0, 0] = 1
    w = rng.integers(0, 4, m) + np.eye(m)[0]
    status_quo = [np.full(m, 0.001), rng.uniform(0.01, 0.99, m), rng.choice([0.001, 0.5, 0.999], m)]
    model = {
        "levels": levels,
        "eta": rng.choice([0.5, 3, 3, 12]),
        "status_quo": single(status_quo[rng.integers(3)]),
        "dilution": rng.choice([0, 0.5, 1, 1]),
        "knock_on": single(rng.normal(0, 0.3, (m, m)) * (rng.random((m, m)) < 0.4)),
    }
    aversion = single(AVERSIONS[seed % len(AVERSIONS)]).item()
    return Wide(single(c), w, int(rng.integers(1, n * (levels - 1))), aversion, model)
