"""A mixed-integer linear programme, and the one place where HiGHS is called."""

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import highspy
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from ._clock import Clock

Options = Mapping[str, float | str]  # by HiGHS's names; an older one passes over those it lacks
_NEGLIGIBLE = 2e-9  # HiGHS would read a smaller factor as 0
_Status = highspy.HighsModelStatus
_BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kObjectiveTarget)
# Every variable has limits, so a programme is never unbounded.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)


class Linear(NamedTuple):
    """A sum of variables, each times its factor, and a constant."""

    columns: Int[np.ndarray, " k"]
    factors: Float[np.ndarray, " k"]
    constant: float = 0.0


class Answer(NamedTuple):
    """The best values that HiGHS found, if any, and a bound on the objective.

    The bound is minus infinity only where HiGHS has shown that there is no solution.
    """

    values: Float[np.ndarray, " wanted"] | None
    bound: float


class Programme:
    """Variables and constraints, to be handed to HiGHS together."""

    def __init__(self) -> None:
        self._low: list[float] = []
        self._high: list[float] = []
        self._whole: list[bool] = []
        self._start: list[float] = []
        self._rows: list[tuple[np.ndarray, np.ndarray, float, float]] = []

    def variables(
        self, low: ArrayLike, high: ArrayLike, start: ArrayLike, *, whole: bool
    ) -> Int[np.ndarray, " k"]:
        """New variables with their limits and their values at the start, as their columns."""
        low, high, start = np.broadcast_arrays(np.atleast_1d(low), high, start)
        self._start += np.clip(start, low, high).tolist()
        self._low += low.tolist()
        self._high += high.tolist()
        self._whole += [whole] * len(low)
        return np.arange(len(self._low) - len(low), len(self._low), dtype=np.int32)

    def require(
        self, columns: ArrayLike, factors: ArrayLike, low: float = -np.inf, high: float = np.inf
    ) -> None:
        """Hold a sum of variables between limits.

        HiGHS's tolerances are absolute, so the row is scaled to a largest factor of 1. Factors
        that then vanish widen the limits, so that no solution is lost.
        """
        columns, factors = np.asarray(columns, np.int32), np.asarray(factors, float)
        size = np.abs(factors).max(initial=0) or 1.0
        kept = np.abs(factors) > _NEGLIGIBLE * size
        for column, factor in zip(columns[~kept].tolist(), factors[~kept].tolist(), strict=True):
            ends = factor * self._low[column], factor * self._high[column]
            low, high = low - max(ends), high - min(ends)
        self._rows.append((columns[kept], factors[kept] / size, low / size, high / size))

    def maximize(
        self,
        objective: Linear,
        wanted: Int[np.ndarray, " wanted"],
        warm: bool,
        options: Options,
        clock: Clock,
        watch: Callable[[float, float], None],
    ) -> Answer:
        """Run HiGHS until it is done or the clock stops, and return the `wanted` variables.

        `warm` says that the start is feasible. `watch` is told the best value and the bound from
        time to time.
        """
        highs = self._loaded(objective)
        for name, value in {**options, "time_limit": clock.left}.items():
            highs.setOptionValue(name, value)
        if warm:
            start = highspy.HighsSolution()
            start.col_value = self._start
            highs.setSolution(start)
        # HiGHS can go for seconds without asking whether to stop, so its progress is kept here.
        latest, abandoned = Answer(None, np.inf), threading.Event()

        def improved(event: highspy.highs.HighsCallbackEvent) -> None:
            nonlocal latest
            latest = latest._replace(values=np.array(event.val(wanted)))

        def asked(event: highspy.highs.HighsCallbackEvent) -> None:
            nonlocal latest
            if event.data_in is not None:
                event.data_in.user_interrupt = abandoned.is_set() or not clock.left
            if np.isfinite(bound := -event.data_out.mip_dual_bound):
                latest = latest._replace(bound=bound)
                if np.isfinite(best := -event.data_out.mip_primal_bound):
                    watch(best, bound)

        def run() -> Answer:
            highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            if status in _INFEASIBLE:
                return Answer(None, -np.inf)
            solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
            values = np.array(highs.getSolution().col_value)[wanted] if solved else None
            known = status in _BOUNDED and np.isfinite(info.mip_dual_bound)
            return Answer(values, -info.mip_dual_bound if known else np.inf)

        highs.cbMipImprovingSolution.subscribe(improved)
        highs.cbMipInterrupt.subscribe(asked)
        try:
            return clock.wait_for(run) or latest
        finally:
            abandoned.set()

    def _loaded(self, objective: Linear) -> highspy.Highs:
        count = len(self._low)
        every = np.arange(count, dtype=np.int32)
        highs = highspy.Highs()
        highs.silent()
        highs.addVars(count, np.array(self._low, float), np.array(self._high, float))
        highs.changeColsIntegrality(count, every, np.array(self._whole, np.uint8))
        losses = -np.bincount(objective.columns, objective.factors, count).astype(float)
        highs.changeColsCost(count, every, losses)
        highs.changeObjectiveOffset(-objective.constant)
        if self._rows:
            columns, factors, low, high = zip(*self._rows, strict=True)
            starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
            entries = starts[-1], starts[:-1], np.concatenate(columns), np.concatenate(factors)
            # A limit of 1e20 or more is infinite to HiGHS, which refuses it on the wrong side.
            limits = np.minimum(low, 1e18), np.maximum(high, -1e18)
            if highs.addRows(len(low), *limits, *entries) == highspy.HighsStatus.kError:
                raise RuntimeError("HiGHS refused the constraints of this problem.")
        return highs
