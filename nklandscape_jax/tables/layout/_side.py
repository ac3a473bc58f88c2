"""The policies or the targets of a table, wide or long, and what the flags say of them."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Int

from ..cells import OF_TARGETS, Grid, Reading, key, matching, vocabulary
from ..cells._text import chosen
from ._variants import families, one_variant


class Side:
    """The rows of a grid that are still in use, each of which belongs to one name.

    The targets of a wide table are the rows of the turned grid. In a long table, `columns` are
    those of this side's names, of the other side's, and of the scores.
    """

    def __init__(self, grid: Grid, reading: Reading, rows: Iterable[int], *columns: int) -> None:
        self.grid, self.reading, self.rows, self.columns = grid, reading, list(rows), columns
        self.column, self.long = columns[0], len(columns) > 1
        self.kept: set[int] = set()  # the rows that stay, whatever they look like

    @property
    def lines(self) -> dict[int, str]:
        return dict(zip(self.rows, self.grid.cells[self.rows, self.column], strict=True))

    @property
    def doubted(self) -> dict[int, str]:
        return {row: name for row, name in self.lines.items() if row not in self.kept}

    def numbered(self) -> tuple[list[str], Int[np.ndarray, " rows"]]:
        """The distinct names as first spelled, and for each row the number of its name."""
        cells, firsts = self.grid.cells[self.rows, self.column], {}
        spellings = dict.fromkeys(cells)
        at = {name: firsts.setdefault(key(name), (len(firsts), str(name)))[0] for name in spellings}
        return [name for _, name in firsts.values()], np.array([at[n] for n in cells], np.int64)

    def find(self, globs: Iterable[str], flag: str = "", by_place: bool = True) -> set[int]:
        """The rows that match. With a flag to blame, each glob must match some."""
        names, found = list(self.grid.cells[1:, self.column]), set()
        for glob in globs:
            rows = [i + 1 for i in matching(glob, [key(name) for name in names])]
            rows = rows or (self.grid.turn().find(glob) if by_place and not self.long else [])
            found.update(rows or (chosen(flag, [glob], names) if flag else ()))
        return found

    def set_aside(self, reasons: Mapping[int, str | None], asked: bool = False) -> None:
        """Drop these rows: with a note and unless they are kept, or else because a flag asked."""
        free = self.rows if asked else self.doubted
        gone = {row: why for row in free if (why := reasons.get(row))}
        for row, why in gone.items():
            place = self.grid.column_place(self.column) if self.long else self.grid.row_place(row)
            name, why = self.grid.cells[row, self.column], vocabulary.LOOKS_LIKE.get(why, why)
            self.reading.set_aside(name, place, why, quietly=asked)
        self.rows = [row for row in self.rows if row not in gone]

    def take_one_variant(self, wanted: tuple[str, ...]) -> None:
        """Keep one of several estimates, under the name that they share."""
        cells, free = self.grid.cells, self.find(wanted) or set(self.rows)
        free -= self.kept | self.find(self.reading.ignore, by_place=False)
        rows = sorted(free & set(self.rows))
        if not (kinds := families(list(dict.fromkeys(cells[rows, self.column])))):
            return
        scores: dict[str, dict[str | int, float]] = {}  # of each name, by the other side's
        for row in rows:
            own, values = scores.setdefault(cells[row, self.column], {}), self.grid.values[row]
            other, score = self.columns[1:] or (0, 0)
            own.update({cells[row, other]: values[score]} if self.long else enumerate(values[:200]))
        found = one_variant(kinds, scores, self.reading)
        self.set_aside({row: "variant" for row, n in self.lines.items() if found.get(n) == ""})
        cells[self.rows, self.column] = [found.get(name) or name for name in self.lines.values()]


def follow_flags(policies: Side, targets: Side, shared: set[str]) -> None:
    """Do what the user said of each line. A name on both sides is a policy and a target."""
    reading, sides = policies.reading, {"policies": policies, "targets": targets}
    wanted = {"policies": reading.policies, "targets": reading.targets}
    shared = {name for name in shared if vocabulary.hint(name) != "total"}
    for name, side in sides.items():
        side.kept = reading.named(side.grid.cells[:, side.column])
        side.kept |= {row for row, n in side.lines.items() if key(n) in shared}
        side.take_one_variant(wanted[name])
    keys = [*{key(n) for side in sides.values() for n in side.grid.cells[1:, side.column]}]
    for glob, side in itertools.product((*reading.ignore, *reading.keep), sides.values()):
        hits = {keys[i] for i in matching(glob, keys)}
        rows = {r for r, n in enumerate(side.grid.cells[:, side.column]) if r and key(n) in hits}
        # A number is no column's where it could be a name.
        if not hits and not (glob.isdecimal() and any(map(str.isdecimal, keys))):
            rows = side.find([glob]) if side.grid.turned else set()
        side.kept |= rows
        side.set_aside(dict.fromkeys(rows if glob in reading.ignore else (), "--ignore"), True)
        if rows or (side.long and side.grid.find(glob)):
            reading.unmatched.pop(glob, None)
    for role, source in () if policies.long else reading.claimed:
        side, why = policies if role in OF_TARGETS else targets, f"--{role.replace('_', '-')}"
        side.set_aside(dict.fromkeys(side.find([source]), f"read as {why}"), asked=True)
    policies.kept |= policies.find(filter(None, [reading.baseline]))
    for name, side in (item for item in sides.items() if wanted[item[0]]):
        left = set(side.rows) - side.find(wanted[name], f"--{name}")
        left -= side.find(filter(None, [reading.baseline])) if side is policies else set()
        side.set_aside(dict.fromkeys(left, f"not among --{name}"), asked=True)
