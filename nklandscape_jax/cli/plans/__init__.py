"""The commands that make a plan for a table."""

from ._climb import climb
from ._optimize import optimize

COMMANDS = [optimize, climb]
