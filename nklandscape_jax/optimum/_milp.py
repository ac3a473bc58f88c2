"""The problem as a mixed-integer linear programme whose optimum is at least the true one.

Each f is replaced by a broken line that lies above it and touches it at chosen knots: chords where
f is convex (s < 0), tangents where it is concave. The signal fills the pieces from left to right.
Binary gates enforce that order on the convex half; on the concave half the optimum keeps to it.
"""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, sparse
from scipy.special import expit

_SCALE = 1e4  # the objective is F times this, far above HiGHS's absolute tolerances


class Model(NamedTuple):
    """The problem in float64, on the host."""

    slopes: Float[np.ndarray, "M N"]
    shares: Float[np.ndarray, " M"]
    costs: Float[np.ndarray, "R N"]
    budget: Float[np.ndarray, " R"]
    lowest: Int[np.ndarray, " N"]
    highest: Int[np.ndarray, " N"]

    def targets(self, allocation: Int[np.ndarray, "*batch N"]) -> Float[np.ndarray, "*batch M"]:
        return expit(2 * (allocation @ self.slopes.T))

    def performance(self, allocation: Int[np.ndarray, " N"]) -> float:
        return float(self.targets(allocation) @ self.shares)


def broken_line(knots: Float[np.ndarray, " k"]) -> tuple[np.ndarray, np.ndarray, int]:
    """The corners (s, y) of a line above f over sorted knots, and its number of convex pieces.

    If the knots span 0, then 0 must be one of them.
    """
    convex, concave = knots[knots <= 0], knots[knots >= 0]
    if len(concave) < 2:
        return knots, expit(2 * knots), len(knots) - 1
    height, slope = expit(2 * concave), 2 * expit(2 * concave) * expit(-2 * concave)
    width, drop = np.diff(concave), -np.diff(slope)
    crossing = (np.diff(height) - slope[1:] * width) / np.maximum(drop, 1e-300)
    run = np.clip(crossing, 0, width)
    # Where rounding misplaces a crossing, the higher of the two tangents still lies above f.
    top = np.maximum(height[:-1] + slope[:-1] * run, height[1:] - slope[1:] * (width - run))
    s = np.concatenate([convex[:-1], concave[:1], concave[:-1] + run, concave[-1:]])
    y = np.concatenate([expit(2 * convex[:-1]), height[:1], top, height[-1:]])
    return s, y, max(len(convex) - 1, 0)


class _Programme:
    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[np.ndarray, np.ndarray, float, float]] = []

    def variables(self, gain: object, low: object, high: object, whole: bool) -> np.ndarray:
        first = len(self.columns)
        self.columns += [(*column, whole) for column in np.broadcast(gain, low, high)]  # pyright: ignore
        return np.arange(first, len(self.columns))

    def require(self, columns: object, factors: object, low: float, high: float) -> None:
        self.rows.append((np.ravel(columns), np.ravel(factors), low, high))  # pyright: ignore

    def maximise(self, gap: float, seconds: float) -> optimize.OptimizeResult:
        gain, low, high, whole = np.array(self.columns, float).T
        columns, factors, floors, ceilings = zip(*self.rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        entries = (np.concatenate(factors), np.concatenate(columns), starts)
        matrix = sparse.csr_matrix(entries, shape=(len(columns), len(gain)), dtype=float)
        with _no_printing():
            return optimize.milp(
                -_SCALE * gain,
                integrality=whole,
                bounds=optimize.Bounds(low, high),  # pyright: ignore
                constraints=optimize.LinearConstraint(matrix, floors, ceilings),  # pyright: ignore
                options={"mip_rel_gap": gap, "time_limit": seconds},
            )


def solve_once(
    model: Model, knots: list[np.ndarray], too_dear: list[np.ndarray], gap: float, seconds: float
) -> tuple[Int[np.ndarray, " N"] | None, float]:
    """HiGHS's best allocation, if it has one, and its bound on F.

    `too_dear` lists allocations that HiGHS's tolerance let through, though over budget.
    """
    lp = _Programme()
    x = lp.variables(0, model.lowest, model.highest, True)
    for costs, budget in zip(model.costs, model.budget, strict=True):
        if costs @ model.highest > budget:
            size = max(budget, costs[costs > 0].min())
            lp.require(x, costs / size, -np.inf, budget / size + 1e-9)
    for plan in too_dear:  # some policy must get less than in that plan
        less = lp.variables(0, 0, (plan > model.lowest).astype(int), True)
        lp.require(less, np.ones(len(x)), 1, np.inf)
        for i in np.flatnonzero(plan > model.lowest):
            lp.require(
                [x[i], less[i]], [1, model.highest[i] - plan[i] + 1], -np.inf, model.highest[i]
            )

    constant = 0.0
    for row, share, points in zip(model.slopes, model.shares, knots, strict=True):
        s, y, convex = broken_line(points)
        constant += share * y[0]
        if len(s) == 1 or not share:
            continue
        filled = lp.variables(share * np.diff(y), 0, 1, False)
        lp.require(np.r_[x[row != 0], filled], np.r_[row[row != 0], -np.diff(s)], s[0], s[0])
        for k in range(min(convex, len(filled) - 1)):
            (gate,) = lp.variables([0], 0, 1, True)
            later = filled[k + 1 :] if k == convex - 1 else filled[k + 1 : k + 2]
            lp.require([filled[k], gate], [1, -1], 0, np.inf)
            for piece in later:
                lp.require([piece, gate], [1, -1], -np.inf, 0)
    one = lp.variables([constant], 1, 1, False)  # so that the relative gap is relative to F
    lp.require(one, [1], 1, 1)

    result = lp.maximise(gap, seconds)
    bound = result.get("mip_dual_bound") if result.status in (0, 1) else None
    found = None if result.x is None else np.round(result.x[x]).astype(np.int32)
    return found, np.inf if bound is None or not np.isfinite(bound) else -bound / _SCALE


@contextlib.contextmanager
def _no_printing() -> Iterator[None]:
    """Some builds of HiGHS print debugging lines from C, which would corrupt a command's JSON."""
    try:
        sys.stdout.flush()
        kept = os.dup(1)
    except (AttributeError, OSError, ValueError):
        yield
        return
    with open(os.devnull, "wb") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        with contextlib.suppress(OSError, TypeError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
