"""Policy-target fitness landscapes in JAX: draw them, climb them, and prove their best point.

The names in `__all__`, and those in `plots.__all__`, are the whole public interface. Each is
imported on first use, so that importing the package loads neither JAX nor a plotting or table
library.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from . import plots
    from .model._performance import performance, target_performance
    from .model._problem import Problem
    from .model._sample import sample_problem
    from .model._scenario import Scenario
    from .model._start import sample_start
    from .search._climb import climb, trajectory
    from .search._landscape import landscape
    from .search._optimize import optimize
    from .search._results import Optimum, Peak, Trajectory
    from .search._solve import solve
    from .study._decisions import budget_curve, robustness
    from .study._ensemble import ensemble, find_peaks
    from .study._schedule import schedule
    from .study._sensitivity import sensitivity
    from .study._sweep import sweep
    from .tables._read import read_table
    from .tables._table import Table

__all__ = [
    "Optimum",
    "Peak",
    "Problem",
    "Scenario",
    "Table",
    "Trajectory",
    "budget_curve",
    "climb",
    "ensemble",
    "find_peaks",
    "landscape",
    "optimize",
    "performance",
    "plots",
    "read_table",
    "robustness",
    "sample_problem",
    "sample_start",
    "schedule",
    "sensitivity",
    "solve",
    "sweep",
    "target_performance",
    "trajectory",
]

_MODULES = {
    "model._performance": ("performance", "target_performance"),
    "model._problem": ("Problem",),
    "model._sample": ("sample_problem",),
    "model._scenario": ("Scenario",),
    "model._start": ("sample_start",),
    "search._climb": ("climb", "trajectory"),
    "search._landscape": ("landscape",),
    "search._optimize": ("optimize",),
    "search._results": ("Optimum", "Peak", "Trajectory"),
    "search._solve": ("solve",),
    "study._decisions": ("budget_curve", "robustness"),
    "study._ensemble": ("ensemble", "find_peaks"),
    "study._schedule": ("schedule",),
    "study._sensitivity": ("sensitivity",),
    "study._sweep": ("sweep",),
    "tables._read": ("read_table",),
    "tables._table": ("Table",),
}


def __getattr__(name: str) -> _typing.Any:
    if name == "plots":
        return _importlib.import_module(".plots", __name__)
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
