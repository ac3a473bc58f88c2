"""The commands about a table alone."""

from ._example import example

COMMANDS = [example]
