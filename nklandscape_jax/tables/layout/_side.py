"""The policies or the targets of a table, wide or long, and what the flags say of them.

Step 3 begins with every line of a side in use, and sets aside those that are something else.
The flags come first, in `follow_flags`.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..cells import vocabulary
from ..cells._grid import Grid
from ..cells._reading import TARGET_ROLES, Doubt, Hint, Reading, flag_of
from ..cells._text import brief, key, keys_of, matching, no_match
from ._families import take_one_variant

# When lines in doubt should be given to each keyword.
_USES = {
    "baseline": "if scores are levels, and each effect is the difference from it",
    "status_quo": "if it is each target's performance with nothing funded",
    "weights": "if it says how much each target counts",
    "chance": "to multiply each policy's scores by it",
    "costs": "if it is paid from the budget",
    "less_is_better": "if it is a target to keep low",
    "ignore": "to leave out",
    "keep": "if these are scores like the rest",
}
_REPEATABLE = ("costs", "less_is_better", "ignore", "keep")


class Link(NamedTuple):
    """The columns that hold the rest of a link in a long table, as seen from one of its ends."""

    other: int
    score: int


class Side:
    """The rows of a grid that are still in use, each of which belongs to one name.

    The targets of a wide table are the rows of the turned grid. The two sides of a long table
    share a grid, and differ in their column.

    Attributes:
        grid: The cells. Row 0 is the header.
        reading: The flags, and the notes so far.
        rows: The rows in use.
        column: The column of this side's names.
        link: The other columns of a long table; None in a wide one.
        kept: The rows that stay, whatever they look like.
        guessed: The reason for each row that was set aside though no flag asked for it.
        tagged: In the plain layout, the columns that have each role.
    """

    def __init__(
        self,
        grid: Grid,
        reading: Reading,
        column: int = 0,
        rows: Iterable[int] | None = None,
        link: Link | None = None,
    ) -> None:
        self.grid = grid
        self.reading = reading
        self.rows = list(range(1, len(grid.cells)) if rows is None else rows)
        self.column = column
        self.link = link
        self.kept: set[int] = set()
        self.guessed: dict[int, str] = {}
        self.tagged: dict[str, list[int]] = {}

    @property
    def lines(self) -> dict[int, str]:
        """The name in each row in use."""
        return dict(zip(self.rows, self.grid.cells[self.rows, self.column], strict=True))

    @property
    def doubted(self) -> dict[int, str]:
        """The lines that may yet be set aside for how they look."""
        return {row: name for row, name in self.lines.items() if row not in self.kept}

    @property
    def all_names(self) -> list[str]:
        """The name in each row from 1 on, whether it is in use or not."""
        return self.grid.cells[1:, self.column].tolist()

    @property
    def names(self) -> list[str]:
        """The distinct names in use, as first spelled: the policies or the targets."""
        first_spellings: dict[str, str] = {}
        for name in dict.fromkeys(self.grid.cells[self.rows, self.column]):
            first_spellings.setdefault(key(name), str(name))
        return list(first_spellings.values())

    def name_numbers(self) -> Int[np.ndarray, " rows"]:
        """For each row in use, the place of its name in `names`."""
        number_of = {key(name): number for number, name in enumerate(self.names)}
        cells = self.grid.cells[self.rows, self.column]
        return np.array([number_of[key(name)] for name in cells], np.int64)

    def find(self, globs: Iterable[str], flag: str = "", by_place: bool = True) -> set[int]:
        """The rows, in use or not, that any of these names or globs matches.

        Args:
            globs: The names or globs.
            flag: If this is given, a glob that matches nothing is an error of that flag.
            by_place: Whether a number or a letter may stand for a line of a wide table.
        """
        found = set()
        for glob in globs:
            rows = [i + 1 for i in matching(glob, [key(name) for name in self.all_names])]
            if not rows and by_place and not self.link:
                rows = self.grid.turn().find(glob)
            if not rows and flag:
                raise no_match(flag, glob, self.all_names)
            found.update(rows)
        return found

    def set_aside(self, reasons: Mapping[int, str | None], asked: bool = False) -> None:
        """Take rows out of use, and record why.

        Args:
            reasons: For each row, a key of `vocabulary.LOOKS_LIKE` or the reason in words. A row
                whose reason is None stays.
            asked: Whether a flag asked for this. Then even a kept row goes, and with no note.
        """
        spared = set() if asked else self.kept
        gone = {row: why for row in self.rows if (why := reasons.get(row)) and row not in spared}
        for row, reason in gone.items():
            place = self.grid.column_place(self.column) if self.link else self.grid.row_place(row)
            in_words = vocabulary.LOOKS_LIKE.get(reason, reason)
            self.reading.set_aside(self.grid.cells[row, self.column], place, in_words, asked)
        self.rows = [row for row in self.rows if row not in gone]
        if not asked:
            self.guessed |= gone

    def hints(self, rows: list[int], *uses: str) -> list[Hint]:
        """Hints that give these lines to each of some keywords of `_USES`, if it can take them."""
        names = list(dict.fromkeys(self.grid.cells[rows, self.column]))
        hints = []
        for use in uses:
            if use in _REPEATABLE:
                hints.append(Hint(_USES[use], **{use: names}))
            elif len(names) == 1 and self.reading.given[use] is None:
                hints.append(Hint(_USES[use], **{use: names[0]}))
        return hints

    def doubt(self, rows: list[int], why: str, *uses: str) -> Doubt:
        """The doubt about some lines. They may have these uses, be left out, or be scores."""
        lines = brief(self.grid.cells[row, self.column] or self.grid.row_place(row) for row in rows)
        hints = self.hints(rows, *dict.fromkeys([*uses, "ignore", "keep"]))
        if not (self.link or self.reading.policies_in or vocabulary.side(self.grid.cells[0, 0])):
            # The way that it runs now leaves the doubt standing, and so is dropped.
            hints += [Hint(f"to fund the {way}", policies_in=way) for way in ("columns", "rows")]
        return Doubt(f"{self.grid.label}: {lines} {why}", *hints)

    def require_few_totals(self) -> None:
        """Stop if more than two thirds of the lines were set aside for being named like totals."""
        names = self.grid.cells[:, self.column]
        rows = [row for row in self.guessed if vocabulary.meaning(names[row]) == "total"]
        if len(keys_of(names[rows])) > 2 * len(self.names):
            raise self.doubt(rows, "are named like totals, and are most of the table", "keep")


def follow_flags(policies: Side, targets: Side, shared: set[str]) -> None:
    """Do what the user said of each line.

    Args:
        policies: One side.
        targets: The other.
        shared: The keys of the names that stand on both sides. Each is a policy and a target,
            whatever it looks like, unless it is a total.
    """
    reading = policies.reading
    shared = {name for name in shared if vocabulary.hint(name) != "total"}
    for side, wanted in ((policies, reading.policies), (targets, reading.targets)):
        side.kept |= reading.insisted_on(side.grid.cells[:, side.column])
        side.kept |= {row for row, name in side.lines.items() if key(name) in shared}
        take_one_variant(side, wanted)
    _ignore_and_keep(policies, targets)

    # Weights lie among the policies of a wide table, and costs among its targets.
    if not policies.link:
        for role, source in reading.claimed:
            side = policies if role in TARGET_ROLES else targets
            reasons = dict.fromkeys(side.find([source]), f"read as {flag_of(role)}")
            side.set_aside(reasons, asked=True)

    # The baseline stays among the policies until it has been subtracted.
    baseline = policies.find([reading.baseline]) if reading.baseline else set()
    policies.kept |= baseline
    _use_only(policies, "--policies", reading.policies, baseline)
    _use_only(targets, "--targets", reading.targets, set())


def _ignore_and_keep(*sides: Side) -> None:
    """Follow `--ignore` and `--keep`, whose globs may match on either side."""
    reading = sides[0].reading
    keys = list(keys_of(name for side in sides for name in side.all_names))
    for glob in (*reading.ignore, *reading.keep):
        hits = {keys[i] for i in matching(glob, keys)}
        # A number is no column's where it could be a name.
        may_be_name = glob.isdecimal() and any(name.isdecimal() for name in keys)
        for side in sides:
            rows = {row for row, name in enumerate(side.all_names, 1) if key(name) in hits}
            if not hits and not may_be_name and side.grid.turned:
                rows = side.find([glob])
            side.kept |= rows
            if glob in reading.ignore:
                side.set_aside(dict.fromkeys(rows, "--ignore"), asked=True)
            if rows or (side.link and side.grid.find(glob)):
                reading.unmatched.pop(glob, None)


def _use_only(side: Side, flag: str, globs: tuple[str, ...], spared: set[int]) -> None:
    """If the flag was given, set aside every row that it does not match and is not spared."""
    if globs:
        others = set(side.rows) - side.find(globs, flag) - spared
        side.set_aside(dict.fromkeys(others, f"not among {flag}"), asked=True)
