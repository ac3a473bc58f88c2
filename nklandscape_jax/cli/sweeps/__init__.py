"""The commands that make and read sweeps."""

from ._sensitivity import sensitivity
from ._sweep import plot, sweep

COMMANDS = [sweep, plot, sensitivity]
