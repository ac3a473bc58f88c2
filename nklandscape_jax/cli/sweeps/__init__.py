"""The commands that make and read sweeps."""

from ._files import export, merge, plot
from ._sensitivity import sensitivity
from ._sweep import sweep

COMMANDS = [sweep, plot, export, merge, sensitivity]
