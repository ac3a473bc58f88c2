"""Data in, a Matplotlib figure out."""

from ._budget import budget_curve
from ._landscape import landscape
from ._network import matrix, network
from ._sensitivity import sensitivity
from ._sweep import sweep
from ._trajectory import trajectory

__all__ = [
    "budget_curve",
    "landscape",
    "matrix",
    "network",
    "sensitivity",
    "sweep",
    "trajectory",
]
