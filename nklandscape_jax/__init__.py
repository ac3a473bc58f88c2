"""Policy-target fitness landscapes in JAX: draw them, climb them, and prove their best point.

`__init__.pyi` lists the public names. Each is imported on first use, so that importing the package
loads neither JAX nor a plotting or table library.
"""

import sys as _sys

import lazy_loader as _lazy_loader

from ._version import __version__ as __version__

__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)

# Types that functions only return can be imported for annotations, and are never called.
_RESULTS = {"BudgetCurve", "Landscape", "Peaks", "Robustness", "Schedule"}
_RESULTS |= {"Alternatives", "LeastBudget", "Ruggedness"}
__all__ = [name for name in _names if name not in _RESULTS and not name.startswith("_")]  # pyright: ignore

# `jax.export.deserialize` must know our classes before a program has had cause to name them.
if "jax" in _sys.modules:
    __getattr__("Scenario")
    __getattr__("Ruggedness")
    __getattr__("Optimum")  # and with it the climbs and the problem
