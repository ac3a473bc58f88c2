"""`least_budget` against HiGHS alone, on the example that Marxan and prioritizr ship.

    python experiments/benchmarks/least_budget.py FOLDER [SECONDS]

FOLDER holds `puvspr.dat` and `pu.dat`. The plan must hold 30% of each species' total.
"""

import sys
import time
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
from timing import describe_machine, table

import nklandscape_jax as nk

SHARE = 0.3


def with_highs_alone(amounts, costs, seconds):
    highs, every = highspy.Highs(), np.arange(len(costs), dtype=np.int32)
    highs.silent()
    highs.setOptionValue("time_limit", seconds)
    highs.addVars(len(costs), np.zeros(len(costs)), np.ones(len(costs)))
    highs.changeColsCost(len(costs), every, costs)
    highs.changeColsIntegrality(len(costs), every, np.ones(len(costs), np.uint8))
    for row in amounts:
        highs.addRow(SHARE * row.sum(), np.inf, np.count_nonzero(row), every[row > 0], row[row > 0])
    highs.run()
    return np.round(highs.getSolution().col_value), highs.getInfo().mip_dual_bound


def with_least_budget(amounts, costs, seconds):
    scores = amounts / amounts.max(axis=1, keepdims=True)
    problem = nk.Problem(scores, np.ones(len(scores)), 0, levels=2, costs=costs)
    floors = nk.target_performance(problem, np.full(len(costs), SHARE))
    least = nk.least_budget(problem, floors, time_limit=seconds)
    return least.allocation, least.lower_bound


def main(folder, seconds):
    describe_machine()
    links, units = (
        pd.read_csv(folder / name, sep=None, engine="python") for name in ("puvspr.dat", "pu.dat")
    )
    wide = links.pivot_table(index="species", columns="pu", values="amount", fill_value=0)
    amounts, costs = wide.to_numpy(), units.set_index("id").cost[wide.columns].to_numpy()
    rows, spent = [], []
    for name, search in (("HiGHS alone", with_highs_alone), ("`least_budget`", with_least_budget)):
        began = time.perf_counter()
        plan, bound = search(amounts, costs, seconds)
        taken, held = time.perf_counter() - began, (amounts @ plan / amounts.sum(axis=1)).min()
        spent.append(costs @ plan)
        figures = f"{spent[-1]:,.0f}", f"{bound:,.0f}", f"{spent[-1] / spent[0]:.4f}"
        rows.append([name, f"{taken:.0f}", f"{held:.3%}", *figures])
    table(["", "Seconds", "Least share held", "Budget", "Lower bound", "Over HiGHS"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]) if len(sys.argv) > 2 else 60.0)
