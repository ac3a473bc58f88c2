"""Cells, the text and numbers in them, and what a reading was asked and has to tell."""

# ruff: noqa: F401
from ._grid import Grid, Raw, as_text, column_number, parsed
from ._limits import check_bytes, check_cells, check_count
from ._numbers import Kind, Stored, read_cell, word_key
from ._reading import OF_TARGETS, Choice, Given, Globs, Reading, flag, for_all, undecided
from ._text import brief, counted, key, listed, matching, printable, quoted, suggestion
