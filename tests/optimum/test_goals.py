"""Plans that meet goals, and the reasons for them, against brute force.

The slow tests go through more seeds. `GOAL_SEEDS=5000` in the environment asks for yet more.
"""

import os
import re

import numpy as np
import pytest
from goal_problems import goal_case

import nklandscape_jax as nk

MANY = int(os.environ.get("GOAL_SEEDS", 700))


def seeds(few, share):
    more = pytest.param(range(few, few + int(MANY * share)), marks=pytest.mark.slow, id="many")
    return pytest.mark.parametrize("seeds", [pytest.param(range(few), id="few"), more])


def feasible_cases(seeds):
    return ((seed, case) for seed in seeds if (case := goal_case(seed)).allowed.any())


@seeds(40, 1)
def test_the_best_mean_or_a_conflict_with_the_budget_that_would_do(seeds):
    for seed in seeds:
        case = goal_case(seed)
        if case.allowed.any():
            best, top = nk.solve(case.problem, **case.goals), case.mean[case.allowed].max()
            row = case.row(best.allocation)
            assert case.allowed[row] and best.proven and best.upper_bound >= top, seed
            assert [case.mean[row], best.performance] == pytest.approx([top] * 2, abs=1e-6), seed
            continue
        with pytest.raises(ValueError, match="cannot all be met") as raised:
            nk.solve(case.problem, **case.goals)
        message = str(raised.value)
        assert ("No budget would do" in message) == (not case.lawful.any()), seed
        if case.lawful.any() and case.cents.shape[1] == 1:
            named = float(re.search(r"A budget of ([\d.]+) would", message)[1])
            assert named == case.cents[case.lawful].min() / 100, seed


@seeds(40, 1)
def test_the_highest_worst_target_and_then_the_best_mean(seeds):
    for seed, case in feasible_cases(seeds):
        best = nk.solve(case.problem, objective="worst", **case.goals)
        top, row = case.worst[case.allowed].max(), case.row(best.allocation)
        assert case.allowed[row] and best.proven and best.upper_bound >= top, seed
        assert [case.worst[row], best.performance] == pytest.approx([top] * 2, abs=1e-6), seed
        ties = case.allowed & (case.worst >= top - 1e-13)
        assert case.mean[row] >= case.mean[ties].max() - 1e-6, seed


@seeds(40, 1)
def test_the_least_budget_and_then_the_best_mean(seeds):
    for seed in seeds:
        case = goal_case(seed)
        resource = seed % case.cents.shape[1]
        allowed = case.lawful & np.delete(case.affordable, resource, axis=1).all(axis=1)
        if not allowed.any():
            with pytest.raises(ValueError, match="cannot all be met"):
                nk.least_budget(case.problem, resource=resource, **case.goals)
            continue
        least = nk.least_budget(case.problem, resource=resource, **case.goals)
        cents, row = case.cents[:, resource], case.row(least.allocation)
        assert allowed[row] and least.proven, seed
        assert least.lower_bound <= least.budget == cents[row] / 100, seed
        assert cents[row] == cents[allowed].min(), seed
        assert case.mean[row] >= case.mean[allowed & (cents == cents[row])].max() - 1e-6, seed


@seeds(12, 0.15)
def test_replacement_costs(seeds):
    for seed, case in feasible_cases(seeds):
        goals = case.goals | {"objective": "worst" if seed % 3 == 0 else "mean"}
        heights = np.where(case.allowed, getattr(case, goals["objective"]), -np.inf)
        plan = np.asarray(nk.solve(case.problem, **goals).allocation)
        reverses = (case.every > 0) != (plan > 0)
        expected = heights.max() - np.where(reverses, heights[:, None], -np.inf).max(axis=0)
        losses = nk.replacement_costs(case.problem, **goals)
        np.testing.assert_allclose(losses, expected, atol=2e-6, err_msg=f"seed {seed}")


@seeds(12, 0.15)
def test_alternatives_differ_as_much_as_they_can(seeds):
    for seed, case in feasible_cases(seeds):
        goals = case.goals | {"objective": "worst" if seed % 3 == 0 else "mean"}
        heights = np.where(case.allowed, getattr(case, goals["objective"]), -np.inf)
        near = heights >= heights.max() - 0.05
        plans = nk.alternatives(case.problem, 3, 0.05, **goals)
        rows = [case.row(x) for x in plans.allocations]
        np.testing.assert_allclose(plans.performance, heights[rows], atol=1e-6)
        assert near[rows].all() and heights[rows[0]] >= heights.max() - 1e-6, seed

        funded = (case.every > 0)[:, np.asarray(case.problem.links).any(axis=0)]
        apart = np.array([(funded != funded[row]).sum(axis=1) for row in rows])
        if len(rows) < 3:
            assert not apart.min(axis=0)[near].any(), seed
            continue
        # The plans are sorted by height, so either of the two may have been chosen first.
        assert any(
            apart[0, rows[a]] == apart[0, near].max()
            and 0 < apart[[0, a], rows[b]].min() == apart[[0, a]].min(axis=0)[near].max()
            for a, b in ((1, 2), (2, 1))
        ), seed
