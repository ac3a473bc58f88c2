"""One table in many layouts, and what the reader makes of it when its hints are followed."""

import csv
import functools
import io
import shlex

import cloup
import numpy as np
import openpyxl

from nklandscape_jax._errors import InputError
from nklandscape_jax.cli.tables._options import reading_options
from nklandscape_jax.tables._read import read_table

POLICIES, TARGETS = ["Hedge", "Pond", "Lawn", "Trees"], ["Water", "Shade", "Play"]
EFFECTS = np.array([[1, 4, 0], [5, 0, 2], [2, 1, 5], [0, 3, 1]])


@cloup.command()
@reading_options
def flags(**reading):
    return reading


@functools.cache
def keywords(words):
    return flags.main(shlex.split(words), standalone_mode=False)


def read(path, words=""):
    return read_table(path, **keywords(words))


def readings(path, words="", depth=3):
    """The table at the end of each way through the offered flags. Every way must be accepted."""
    try:
        return [read(path, words)]
    except InputError as error:
        lines = str(error).splitlines()
        offers = [shlex.split(line, comments=True) for line in lines if line.startswith("  --")]
        assert offers and depth, f"{words}: {error}"
        return [t for o in offers for t in readings(path, f"{words} {shlex.join(o)}", depth - 1)]


def wide(corner="Name", values=EFFECTS, policies=POLICIES, targets=TARGETS):
    rows = zip(policies, np.asarray(values).tolist(), strict=True)
    return [[corner, *targets], *([name, *row] for name, row in rows)]


def turned(rows, corner=None):
    rows = [list(row) for row in zip(*rows, strict=True)]
    rows[0][0] = rows[0][0] if corner is None else corner
    return rows


def with_row(rows, row, at=1):
    return [*rows[:at], list(row), *rows[at:]]


def with_column(rows, column, at=1):
    return turned(with_row(turned(rows), column, at))


def links(header, *more, values=EFFECTS):
    found = [(p, t, values[i][j]) for i, p in enumerate(POLICIES) for j, t in enumerate(TARGETS)]
    rows = [[*link, *(cells[k % len(cells)] for cells in more)] for k, link in enumerate(found)]
    return [header.split(","), *rows]


def save(folder, rows, form="csv"):
    rows = [[cell.item() if isinstance(cell, np.generic) else cell for cell in r] for r in rows]
    if form != "csv":
        rows = [["Appraisal of 2031"], [], *rows, [], ["Source: our workshop"]]
    if form == "xlsx":
        return save_book(folder, Sheet=rows)
    text = io.StringIO()
    csv.writer(text, delimiter="," if form == "csv" else ";").writerows(rows)
    (folder / "t.csv").write_text(text.getvalue(), encoding="utf-8", newline="")
    return folder / "t.csv"


def save_book(folder, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def scores(table):
    return (table.impacts * np.abs(table.scales)[:, None]).T


def is_right(table, effects=EFFECTS):
    names = [*table.policies[1:], *table.targets] == [*POLICIES[1:], *TARGETS]
    return names and np.allclose(scores(table), effects)
