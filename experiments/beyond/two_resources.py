"""Two resources, as the paper's section 4.4 suggests: when does the scarcer one decide?

This study is ours, and not the paper's. docs/studies.md says what it finds.
"""

import dataclasses

import jax
import jax.numpy as jnp
from curves import FIGURES, curve, panels

import nklandscape_jax as nk

AXES = {"correlation": [-0.8, 0, 0.8], "plenty": [1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2]}


def draw(key, correlation, plenty):
    """A unit costs 1 of money and 1 of staff on average. Staff is `plenty` times as ample."""
    problem_key, cost_key = jax.random.split(key)
    money, other = jax.random.normal(cost_key, (2, 100))
    staff = correlation * money + jnp.sqrt(1 - correlation**2) * other
    costs = jnp.exp(0.5 * jnp.stack([money, staff]))
    return dataclasses.replace(
        nk.sample_problem(problem_key, nk.Scenario()),
        costs=costs / costs.mean(axis=1, keepdims=True),
        budget=jnp.array([100, 100 * plenty]),
    )


def compare(key, problem, start):
    """Money decides if the best plan for money alone needs no more staff than there is."""
    both = nk.optimize(problem)
    alone = nk.optimize(
        dataclasses.replace(problem, costs=problem.costs[0], budget=problem.budget[0])
    )
    return {
        "decides": problem.costs[1] @ alone.allocation.astype(float) <= problem.budget[1],
        "lost": alone.performance - both.performance,
        "doubt": jnp.maximum(*(best.upper_bound - best.performance for best in (both, alone))),
    }


def main(runs=200, folder=FIGURES):
    data = nk.sweep(draw, AXES, runs, start="zero", method=compare)
    print(f"In each cell, plans average within {data.doubt.mean('run').max():.4f} of their bounds")

    figure, axes = panels("When does the scarcer resource decide?", 2)
    labels = {
        "decides": "share of problems where money decides",
        "lost": "$F$ lost for want of staff",
    }
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        ax.set(xlabel="budget of staff over budget of money", ylabel=label)
        print(label)
        for correlation in AXES["correlation"]:
            curve(ax, data[name].sel(correlation=correlation), f"correlation {correlation}")
    axes[1].legend()
    figure.savefig(folder / "two_resources.png")
    return data


if __name__ == "__main__":
    main()
