"""The claims that compare the performance of cells."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from common import PAPER, cell, performances
from verdicts import ABOVE, BELOW, SLIGHT, SMALL, Claim, bootstrap

DENSITIES, SIZES = (0.04, 0.1, 0.25), range(10, 101, 10)


class Comparison(NamedTuple):
    """A `Claim` before it is measured: `statistic` reduces the runs of a case's cells."""

    statement: str
    measure: str
    needs: tuple[float, float]
    statistic: Callable
    cases: dict[str, list[dict]]


def median(runs):
    return np.median(runs, axis=-1)


def rise(runs):
    return median(runs[1]) - median(runs[0])


def bend(runs):
    return rise(runs[1:]) - rise(runs)


def widening(runs):
    low, high = np.quantile(runs, [0.25, 0.75], axis=-1)
    return (high - low)[1] - (high - low)[0]


def best_size_rise(runs):
    before, after = (np.take(SIZES, part.argmax(axis=0)) for part in np.split(median(runs), 2))
    return after - before


def range_rise(runs):
    before, after = (np.ptp(part, axis=0) for part in np.split(median(runs), 2))
    return after - before


def at(density=0.1, n=50, budget=300, m=50):
    """A cell in the terms of Figure 6."""
    return cell(n_targets=m, mu_k=density * m, n_policies=n, budget=budget)


def more_policies(density, budgets):
    return {f"B_T={b}": [at(density, n, b) for n in (30, 70)] for b in budgets}


def comparisons():
    yield Comparison(
        "More budget helps",
        "F at B_T=150 less F at 50, with N=50",
        ABOVE,
        rise,
        {f"ρ={d}": [at(d, budget=b) for b in (50, 150)] for d in DENSITIES},
    )
    yield Comparison(
        "Its returns diminish",
        "Gain from 50 more units less that from the 50 before, with N=50",
        BELOW,
        bend,
        {
            f"ρ={d}, B_T={b}": [at(d, budget=b + more) for more in (-50, 0, 50)]
            for b, d in itertools.product((50, 150), DENSITIES)
        },
    )
    yield Comparison(
        "Nothing is gained past N(A−1)",
        "F at B_T=300 less F at 200, with N=50",
        (-1e-4, 1e-4),
        rise,
        {f"ρ={d}": [at(d, budget=b) for b in (200, 300)] for d in DENSITIES},
    )
    more = "F at N=70 less F at N=30"
    yield Comparison(
        "In a sparse network more policies are better",
        f"{more}, with ρ=0.04",
        ABOVE,
        rise,
        more_policies(0.04, (20, 50, 100, 200, 300)),
    )
    yield Comparison(
        "In a dense network on a low budget they are worse",
        f"{more}, with ρ=0.25",
        BELOW,
        rise,
        more_policies(0.25, (20, 50, 100)),
    )
    yield Comparison(
        "At moderate density N matters little",
        f"{more}, with ρ=0.1",
        SLIGHT,
        rise,
        more_policies(0.1, (50, 100, 150, 200, 300)),
    )
    budgets = ((100, 150), (150, 300))
    yield Comparison(
        "N matters less as the budget grows",
        "Change in the range of F over N=10, 20, … 100, with M=30 and ρ=1/6",
        BELOW,
        range_rise,
        {
            f"B_T={low}→{high}": [cell(n_policies=n, budget=b) for b in (low, high) for n in SIZES]
            for low, high in (*budgets, (100, 300))
        },
    )
    yield Comparison(
        "The best N grows with the budget",
        "Change in the best of N=10, 20, … 100",
        ABOVE,
        best_size_rise,
        {
            f"μk={k}, B_T={pair[0]}→{pair[1]}": [at(k / 50, n, b) for b in pair for n in SIZES]
            for k, pair in itertools.product((4, 14), budgets)
        },
    )
    yield Comparison(
        "On a high budget a denser network is better",
        "Change in F, with B_T=300",
        ABOVE,
        rise,
        {
            f"N={n}, μk={pair[0]}→{pair[1]}": [at(k / 50, n) for k in pair]
            for n, pair in itertools.product((30, 70, 100), ((2, 8), (8, 20)))
        },
    )
    yield Comparison(
        "The spread narrows as density grows",
        "Interquartile range of F at ρ=0.25 less that at 0.04, with N=50",
        BELOW,
        widening,
        {f"B_T={b}": [at(d, budget=b) for d in (0.04, 0.25)] for b in (50, 100, 200)},
    )
    yield Comparison(
        "At fixed density M hardly matters",
        "Change in F, with ρ=1/6 and N=100",
        SLIGHT,
        rise,
        {
            f"B_T={b}, M={pair[0]}→{pair[1]}": [at(1 / 6, 100, b, m) for m in pair]
            for b, pair in itertools.product((100, 300), ((12, 30), (30, 90)))
        },
    )
    yield Comparison(
        "μc matters strongly",
        "F at μc=0.6 less F at 0.1",
        (5 * SMALL, np.inf),
        rise,
        {f"B_T={b}": [cell(budget=b, mu_c=mu) for mu in (0.1, 0.6)] for b in (100, 150, 300)},
    )
    means = {"0": 0, "1/3": 1 / 3, "0.6": 0.6}
    yield Comparison(
        "βc hardly matters",
        "F at βc=20 less F at 0.5",
        SLIGHT,
        rise,
        {
            f"B_T={b}, μc={name}": [cell(budget=b, mu_c=mu, beta_c=beta) for beta in (0.5, 20)]
            for b, (name, mu) in itertools.product((100, 300), means.items())
        },
    )
    weights = {"μw=2→9": ("mu_w", (2, 9)), "βw=2→30": ("beta_w", (2, 30))}
    yield Comparison(
        "μw and βw do not matter",
        "Change in F",
        SLIGHT,
        rise,
        {
            f"B_T={b}, {label}": [cell(budget=b, **{name: value}) for value in pair]
            for b, (label, (name, pair)) in itertools.product((100, 300), weights.items())
        },
    )


def compared(runs, seed, model=PAPER):
    """Each comparison as a measured claim, from one sweep of all their cells."""
    listed = [
        claim._replace(cases={case: model.comparable(cells) for case, cells in claim.cases.items()})
        for claim in comparisons()
    ]
    unique = {str(c): c for claim in listed for cells in claim.cases.values() for c in cells}
    heights = performances(list(unique.values()), runs=runs, seed=seed, method=model.method())
    found = dict(zip(unique, heights, strict=True))
    for statement, measure, needs, statistic, cases in listed:
        effects = {
            case: bootstrap(statistic, [found[str(c)] for c in cells])
            for case, cells in cases.items()
        }
        yield Claim(statement, measure, needs, effects)
