"""Small problems with random goals, and their right answers from NumPy and the literal model."""

import dataclasses

import numpy as np
from baselines import literal
from brute_force import all_allocations

import nklandscape_jax as nk

SHAPES = [(4, 3, 5), (5, 4, 3), (8, 4, 2), (6, 2, 3)]  # policies, targets, levels


@dataclasses.dataclass
class Case:
    """Arrays have one row for each allocation in `every`."""

    problem: nk.Problem
    goals: dict
    every: np.ndarray
    targets: np.ndarray
    mean: np.ndarray
    worst: np.ndarray
    cents: np.ndarray  # spent of each resource
    affordable: np.ndarray  # in each resource
    within_limits: np.ndarray
    keeps: dict  # for each goal, in the words of an error message

    @property
    def lawful(self):
        return self.keeping(self.keeps)

    def keeping(self, goals):
        return np.all([self.within_limits, *(self.keeps[goal] for goal in goals)], axis=0)

    @property
    def allowed(self):
        return self.lawful & self.affordable.all(axis=1)

    def row(self, allocation):
        return np.flatnonzero((self.every == np.asarray(allocation)).all(axis=1))[0]


def goal_case(seed):
    rng = np.random.default_rng(seed)
    n, m, levels = SHAPES[seed % len(SHAPES)]
    every, eta = all_allocations(n, levels), rng.choice([0.5, 3, 3, 6])
    # Whole scores give many ties, and floors that several plans meet exactly.
    scores = rng.integers(-1, 4, (m, n)) / 3 if rng.random() < 0.5 else rng.uniform(-0.6, 1, (m, n))
    scores *= (rng.random((m, n)) < 0.7) & (rng.random(n) < 0.9) & (rng.random((m, 1)) < 0.95)
    weights = rng.integers(0, 6, m).astype(float)
    scores[0, 0], weights[0] = 1, weights[0] + 1
    lowest = (rng.random(n) < 0.06).astype(int)
    highest = np.maximum(lowest, levels - 1 - (rng.random(n) < 0.15))
    count = rng.integers(3)
    cents = rng.integers(0, 30, (count, n)) * 10 if count else np.full((1, n), 100)
    funds = cents @ lowest + (rng.uniform(0.1, 0.9, len(cents)) * (cents @ highest)) // 10 * 10
    money = {"budget": funds / 100, "costs": cents / 100} if count else {"budget": funds[0] / 100}
    problem = nk.Problem(
        scores, weights, levels=levels, eta=eta, lowest=lowest, highest=highest, **money
    )

    targets, funded = literal.target_performance(scores, every, levels, eta), every > 0
    within = ((every >= lowest) & (every <= highest)).all(axis=1)
    floors = np.where(rng.random(m) < 0.5, targets[rng.choice(np.flatnonzero(within))], 0)
    floors[floors > 0.9999] = 0  # there, float32 cannot tell a floor from a near miss
    keeps = {f"target {j}": targets[:, j] >= floors[j] * (1 - 1e-12) for j in range(m)}
    groups = [rng.permutation(n)[: rng.integers(2, 4)].tolist() for _ in range(rng.integers(3))]
    pairs = [tuple(rng.permutation(n)[:2].tolist()) for _ in range(rng.integers(3))]
    for group in groups:
        listed = ", ".join(f"policy {i}" for i in group)
        keeps[f"at most one of {listed} is funded"] = funded[:, group].sum(axis=1) <= 1
    for first, second in pairs:
        keeps[f"policy {first} is funded only with policy {second}"] = (
            funded[:, first] <= funded[:, second]
        )
    return Case(
        problem,
        {"floors": floors, "at_most_one": groups, "needs": pairs},
        every,
        targets,
        targets @ weights / weights.sum(),
        targets[:, (weights > 0) & scores.any(axis=1)].min(axis=1),
        every @ cents.T,
        every @ cents.T <= funds,
        within,
        keeps,
    )
