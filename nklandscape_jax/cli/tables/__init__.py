"""The commands about a table alone."""

from ._example import example
from ._inspect import inspect

COMMANDS = [inspect, example]
