"""Data in, a Matplotlib figure out."""

from ._sensitivity import sensitivity
from ._sweep import sweep

__all__ = ["sensitivity", "sweep"]
