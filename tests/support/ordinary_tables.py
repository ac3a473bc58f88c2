"""Random tables that hold nothing odd. Run this file to count how many the reader stops at."""

import collections
import csv
import sys
import tempfile
from pathlib import Path

import numpy as np

from nklandscape_jax import read_table

POLICIES = """Bus lanes,Low emission zone,High street,Priority lanes,Weight limits on lorries,Rail,
Pest control,Baseline survey,Low rents,High speed rail,No idling,Street trees,Home insulation,Ferry,
Solar roofs,School meals,Flood wall,Wetlands,Cycle paths,Library hours,Night buses,Heat pumps"""
TARGETS = """Air,Water quality,Air quality,Number of jobs,Student success,Noise,Low flows,Health,
Cost of living,Nature,Safety,Housing,Total nitrogen,Soil,Trade,Shade"""

SCALES = {
    "1 to 5": lambda random, shape: random.integers(1, 6, shape),
    "0 to 3": lambda random, shape: random.integers(0, 4, shape),
    "0 or 1": lambda random, shape: random.integers(0, 2, shape),
    "-1 to 1": lambda random, shape: random.integers(-1, 2, shape),
    "-2 to 2": lambda random, shape: random.integers(-2, 3, shape),
    "-3 to 3": lambda random, shape: random.integers(-3, 4, shape),
    "-5 to 5": lambda random, shape: random.integers(-5, 6, shape),
    "few harms": lambda random, shape: random.choice([-1, 0, 0, 1, 1, 2, 2, 3], shape),
    "sparse": lambda random, shape: random.integers(0, 11, shape) * (random.random(shape) < 0.5),
    "0 to 100": lambda random, shape: random.integers(0, 101, shape),
    "fractions": lambda random, shape: random.random(shape).round(2),
    "tenths": lambda random, shape: random.integers(1, 10, shape) / 10,
    "signed fractions": lambda random, shape: random.uniform(-1, 1, shape).round(2),
    "decimal ratings": lambda random, shape: random.uniform(0, 5, shape).round(1),
    "halves": lambda random, shape: random.integers(-2, 7, shape) / 2,
    "measured": lambda random, shape: random.normal(60, 12, shape).round(1),
    # Some policies are better than others all round, as real ones are.
    "correlated": lambda random, shape: (
        random.normal(5, 1.5, (shape[0], 1)) + random.normal(0, 1.5, shape)
    ).round(),
}


def names(random, words, stem, count):
    known = words.replace("\n", "").split(",")
    if count > len(known) or random.random() < 0.3:
        return [f"{stem}{number + 1}" for number in range(count)]
    return random.permutation(known).tolist()[:count]


def ordinary(random):
    """The name of a scale, the scores, and rows that may also have costs, weights or totals."""
    most = [(5, 4), (12, 8), (60, 20)][random.choice(3, p=[0.4, 0.5, 0.1])]
    n, m = random.integers(2, np.add(most, 1))
    scale = random.choice(list(SCALES)).item()
    scores = SCALES[scale](random, (n, m))
    scores[0, 0] = scores[0, 0] if scores.any() else 1

    policies = names(random, POLICIES, random.choice(["Policy ", "P", "Option "]), n)
    targets = names(random, TARGETS, random.choice(["Target ", "T", "SDG "]), m)
    rows = [[random.choice(["", "Name", "Policy", "Site"]).item(), *targets]]
    rows += [[name, *line] for name, line in zip(policies, scores.tolist(), strict=True)]
    beside = {"Cost": random.integers(1, 50, n), "Total": scores.sum(axis=1).round(2)}
    for heading, column in beside.items():
        if random.random() < 0.2:
            rows = [[*row, cell] for row, cell in zip(rows, [heading, *column], strict=True)]
    if random.random() < 0.2:
        rows.insert(random.choice([1, len(rows)]), ["Weight", *random.integers(1, 6, m)])
    return scale, scores, rows


def outcome(rows, scores, path):
    """Say "read" or "misread", or else give the message with which the reader stops."""
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    try:
        table = read_table(path)
    except ValueError as error:
        return str(error).splitlines()[0]
    found = (table.impacts * table.scales[:, None]).T
    return "read" if found.shape == scores.shape and np.allclose(found, scores) else "misread"


if __name__ == "__main__":
    counts = collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(sys.argv[1])):
            scale, scores, rows = ordinary(np.random.default_rng(seed))
            result = outcome(rows, scores, Path(folder, "t.csv"))
            counts[result if result.endswith("read") else "stopped"] += 1
            if result != "read":
                print(seed, scale, scores.shape, result, sep="\t")
    print(dict(counts))
