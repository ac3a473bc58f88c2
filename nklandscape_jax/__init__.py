"""Policy-target fitness landscapes in JAX: draw them, climb them, and prove their best point.

The names in `__all__` are the whole public interface. Each is imported on first use, so that
importing the package loads neither JAX nor a plotting or table library.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Peak": "search._results",
    "Problem": "model._problem",
    "Scenario": "model._scenario",
    "Trajectory": "search._results",
    "climb": "search._climb",
    "ensemble": "study._ensemble",
    "performance": "model._performance",
    "sample_problem": "model._sample",
    "sample_start": "model._start",
    "target_performance": "model._performance",
    "trajectory": "search._climb",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]
