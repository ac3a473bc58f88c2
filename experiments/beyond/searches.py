"""Which way of searching gets how near the proven optimum, over the budget?

This study is ours, and not the paper's. docs/studies.md says what it finds.
"""

import jax
import jax.numpy as jnp
from curves import FIGURES, curve, panels

import nklandscape_jax as nk

BUDGETS = [25, 50, 100, 150, 200, 250, 300, 350, 400]


def cool(key, problem, x, temperature):
    """Simulated annealing: a move that loses is possible, but less so as it gets colder."""
    move = jax.random.categorical(key, nk.gains(problem, x).ravel() / temperature)
    moved = x.at[move % len(x)].add(jnp.where(move < len(x), 1, -1))
    done = temperature < 1e-5
    return jnp.where(done, x, moved), 0.995 * temperature, done


def annealing(key, problem, start):
    cooled = nk.climb(problem, start, rule=nk.rules.Rule(lambda *_: 2e-3, cool), key=key)
    return {"performance": nk.climb(problem, cooled.allocation).performance}


def from_nothing(key, problem, start):
    return {"performance": nk.climb(problem, 0 * start).performance}


WAYS = {
    "any gain": "any_gain",
    "five departments": nk.rules.departments(5, regard=0),
    "the paper's climb": "climb",
    "the same, from nothing": from_nothing,
    "annealing": annealing,
    "exchange": "exchange",
}


def main(runs=200, folder=FIGURES):
    found = nk.sweep(nk.Scenario(), {"method": WAYS, "budget": BUDGETS}, runs).performance
    best = nk.sweep(nk.Scenario(), {"budget": BUDGETS}, runs, method="optimize")
    # No allocation is above the bound, so the true shortfall is this, less at most the doubt.
    short, doubt = best.upper_bound - found, best.upper_bound - best.performance

    figure, ax = panels("How near the optimum?", 1)
    for way in WAYS:
        curve(ax, short.sel({"method": way}), way)
    curve(ax, doubt, "optimize")
    ax.set(xlabel="budget", ylabel="$F$ below the proven bound", yscale="log")
    figure.legend(loc="outside right center")
    figure.savefig(folder / "searches.png")
    return short


if __name__ == "__main__":
    main()
