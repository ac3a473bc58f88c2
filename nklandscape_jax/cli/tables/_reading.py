"""Reading a table for a command, and telling the user how it was read."""

from typing import Any

from ...tables._attributes import file_of
from ...tables._read import read_table
from ...tables._table import Table
from ...tables.cells._text import brief, printable
from .. import _shared

_SECOND_FILES = ("weights", "lowest", "highest", "today", "chance", "floors", "at_least")


def input_files(path: str, reading: dict[str, Any]) -> list[str]:
    """Every file that the reading flags may name, none of which may be written over."""
    second = [*(reading.get(role) for role in _SECOND_FILES), *(reading["costs"] or ())]
    return [path, *(file_of(source)[0] for source in second if isinstance(source, str))]


def read_with_notes(path: str, reading: dict[str, Any]) -> Table:
    table = read_table(path, **reading)
    for line in table.notes:
        _shared.note(printable(line))
    _shared.note(f"Policies: {brief(table.policies, 80)}.\nTargets: {brief(table.targets, 80)}.")
    _shared.note("`nklandscape inspect`, with the same table and flags, shows the whole reading.")
    return table
