"""What the scripts that compute many cells share: the cells, a choice of model, and their runs.

The figures' scripts do not import this, so that each still runs when it is copied elsewhere.
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import nklandscape_jax as nk

ROOT = Path(__file__).resolve().parents[2]
RUNS = 100
BASELINE = {
    "n_policies": 100,
    "n_targets": 30,
    "budget": 300,
    "mu_k": 5,
    "mu_c": 1 / 3,
    "beta_c": 2,
    "mu_w": 8,
    "beta_w": 15,
}
KNOCK_ONS = 3  # that a target passes on, on average
KNOCK_ON_SHARES = -0.2, 0.5  # each is uniform between these


def cell(**changes):
    """The paper's baseline with some changes. All cells have the same keys, as a sweep needs."""
    return BASELINE | changes


def mean_indegree(cells):
    """A target's mean number of links, as a geometric mean over the cells."""
    return np.exp(np.mean([np.log(c["n_policies"] * c["mu_k"] / c["n_targets"]) for c in cells]))


class Model(NamedTuple):
    """The paper's model with some of a scenario's assumptions changed, or with knock-on effects."""

    changes: dict
    has_knock_on: bool = False

    def parameters(self, indegree):
        """The changes, and an η that gives the paper's mean signal at this in-degree."""
        if self == PAPER:
            return {}
        eta = 3 / indegree ** (1 - self.changes.get("dilution", 1))
        if self.has_knock_on:
            eta /= 1 + KNOCK_ONS * np.mean(KNOCK_ON_SHARES)
        return self.changes | {"eta": float(eta)}

    def comparable(self, cells):
        """Put cells that are to be compared into this model, all with the same η."""
        return [c | self.parameters(mean_indegree(cells)) for c in cells]

    def problem(self, key, problem):
        """Add any knock-on effects to a scenario's problem."""
        if not self.has_knock_on:
            return problem
        count = len(problem.weights)
        for_links, for_shares = jax.random.split(key)
        links = jax.random.bernoulli(for_links, KNOCK_ONS / (count - 1), (count, count))
        low, high = KNOCK_ON_SHARES
        shares = jax.random.uniform(for_shares, links.shape, minval=low, maxval=high)
        knock_on = jnp.where(links & ~jnp.eye(count, dtype=bool), shares, 0)
        return dataclasses.replace(problem, knock_on=knock_on)

    def method(self, rule="weighted"):
        """The method of a sweep that climbs by this rule."""
        if not self.has_knock_on:
            return "climb" if rule == "weighted" else rule

        def with_knock_on(key, problem, start):
            peak = nk.climb(self.problem(key, problem), start, rule=rule)
            return {"performance": peak.performance, "steps": peak.steps}

        return with_knock_on


PAPER = Model({})


def sweep(cells, runs=RUNS, **options):
    """One sweep for all the cells, so that they share its few compiled programs."""
    return nk.sweep(nk.Scenario(), cells, runs=runs, **options)


def performances(cells, **options):
    """The performance that each run of each cell reaches, as (cells, runs)."""
    return sweep(cells, **options).performance.values
