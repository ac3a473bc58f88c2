"""The policies or the targets of a table, wide or long, and what the flags say of them.

Step 3 begins with every line of a side in use, and sets aside those that are something else.
The flags come first, in `follow_flags`. So does the choice among several estimates of one score.
"""

import collections
import itertools
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..._errors import InputError
from ..cells import vocabulary
from ..cells._grid import Grid
from ..cells._reading import TARGET_ROLES, Reading, flag, flag_of, undecided
from ..cells._text import brief, key, keys_of, matching, no_match

# A name such as "Trees (low)" has a stem, "Trees", and a label, "low". A family is a few labels
# that go with the same stems. It holds, for each label, the whole name of each stem.
Family = dict[str, dict[str, str]]
Scores = dict[str, dict[str | int, float]]  # of each name, by the other side's name or place

_LABEL_BREAK = re.compile(r"[\s:_.,;|/(\[–-]+|(?<=[a-z\d])(?=[A-Z])|(?<=[a-z])(?=\d)|^|$")
_SERIAL = re.compile(r"(?<![\d.])([1-4]|\d{4})(?![\d.])|\b[A-Z]$")  # 2, 2030 or B is no estimate
_MOST_LABELS = 8
_SCORES_COMPARED = 200
_FEWEST_BETWEEN = 5  # scores of a middle estimate that lie strictly between the bounds
_BETWEEN_PER_OUTSIDE = 20

# When a line in doubt should be given each role.
_USES = {
    "baseline": "if scores are levels, and each effect is the difference from it",
    "status_quo": "if it is each target's performance with nothing funded",
    "weights": "if it says how much each target counts",
    "chance": "to multiply each policy's scores by it",
}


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

    def may_be(self, role: str, name: str, why: str) -> InputError:
        """The error for a line that may have one of the roles in `_USES`, with the flags to try."""
        what = "target" if role == "chance" else "policy"
        choices = []
        if role not in self.reading.sources:  # another line may have that role already
            choices.append((flag(role, name), _USES[role]))
        if role == "baseline" and self._holds_shares(name):
            choices.append((flag("status-quo", name), _USES["status_quo"]))
        choices.append((flag("ignore", name), "to leave it out"))
        choices.append((flag("keep", name), f"if it is a {what}"))
        doubt = f"{self.grid.label}: {brief([name])} {why}, so it may be no {what}"
        return undecided(doubt, choices)

    def _holds_shares(self, name: str) -> bool:
        """Whether a line of a wide table has only numbers between 0 and 1."""
        rows = sorted(self.find([name]))
        values = self.grid.values[rows, 1:][self.grid.numeric[rows, 1:]]
        return not self.link and bool(((values > 0) & (values < 1)).all())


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
        side.kept = reading.insisted_on(side.grid.cells[:, side.column])
        side.kept |= {row for row, name in side.lines.items() if key(name) in shared}
        _take_one_variant(side, wanted)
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


# Names that come once for each of a best, a low and a high estimate.


def _take_one_variant(side: Side, wanted: tuple[str, ...]) -> None:
    """Keep one of several estimates, under the name that they share.

    Only the lines that the `wanted` globs match are looked at, if they match any.
    """
    free = side.find(wanted) or set(side.rows)
    free -= side.kept | side.find(side.reading.ignore, by_place=False)
    lines = {row: name for row, name in side.lines.items() if row in free}
    families = _families(list(dict.fromkeys(lines.values())))
    if not families:
        return
    scores = _scores_by_name(side, lines)
    for family in sorted(families, key=lambda family: not vocabulary.are_estimates(family)):
        label = _label_to_use(family, scores, side.reading)
        if label is not None:
            _use_label(side, family, label)
            return


def _families(names: list[str]) -> list[Family]:
    """Sets of a few endings, or else beginnings, that go with the same stems. Largest first."""
    families = []
    whole_names = set(names)
    for label_first in (False, True):
        names_by_label: Family = collections.defaultdict(dict)
        labels_by_stem = collections.defaultdict(list)
        for name in names:
            for stem, label in _cuts(name, label_first):
                if stem not in names_by_label[label]:
                    names_by_label[label][stem] = name
                    labels_by_stem[stem].append(label)

        for stems in dict.fromkeys(tuple(own) for own in names_by_label.values() if len(own) > 1):
            labels = labels_by_stem[stems[-1]]
            if len(labels) > _MOST_LABELS:
                continue
            family = {
                label: names_by_label[label]
                for label in labels
                if all(stem in names_by_label[label] for stem in stems)
            }
            if whole_names.issuperset(stems):  # as "Air" beside "Air low" and "Air high"
                family[""] = {stem: stem for stem in stems}
            if len(family) > 1:
                families.append(family)
    return sorted(families, key=lambda family: -sum(map(len, family.values())))


def _cuts(name: str, label_first: bool) -> Iterable[tuple[str, str]]:
    """Each way to cut a name into a stem and a label."""
    for gap in _LABEL_BREAK.finditer(name[:200]):
        before = name[: gap.start()]
        after = name[gap.end() :].rstrip(")]")
        stem, label = (after, before) if label_first else (before, after)
        if label and not _SERIAL.search(label):
            yield stem, label


def _scores_by_name(side: Side, lines: dict[int, str]) -> Scores:
    scores: Scores = {name: {} for name in lines.values()}
    for row, name in lines.items():
        values = side.grid.values[row]
        if side.link:
            scores[name][side.grid.cells[row, side.link.other]] = values[side.link.score]
        else:
            scores[name].update(enumerate(values[:_SCORES_COMPARED]))
    return scores


def _label_to_use(family: Family, scores: Scores, reading: Reading) -> str | None:
    """The label that `--variant` names, or else the best guess; None if these are no estimates."""
    labels = list(family)
    # With no `--variant`, the pattern is empty, and must not match the empty label.
    asked = matching(reading.variant, [key(label) or "?" for label in labels])
    if len(asked) == 1:
        reading.unmatched.pop(reading.variant, None)
        return labels[asked[0]]
    middle = _middle(family, scores)
    if not asked:
        named_as_estimates = vocabulary.are_estimates(family)
        if middle is None and not named_as_estimates:
            return None
        if middle is not None and named_as_estimates and vocabulary.is_central(middle):
            return middle
    raise _estimates_doubt(family, middle)


def _middle(family: Family, scores: Scores) -> str | None:
    """The label whose scores lie between two others', more often than chance would have it."""
    stems = set.intersection(*map(set, family.values()))
    first_names = next(iter(family.values()))
    cells = [(stem, other) for stem in stems for other in scores[first_names[stem]]]
    values = {
        label: np.array([scores[names[stem]].get(other, 0) for stem, other in cells])
        for label, names in family.items()
    }
    labels = sorted(family, key=lambda label: not vocabulary.is_central(label))
    for middle, low, high in itertools.permutations(labels, 3):
        # The product is positive where the middle lies between the two, whichever is higher.
        product = (values[middle] - values[low]) * (values[high] - values[middle])
        product[values[middle] == 0] = 0  # it may be a blank
        n_between = (product > 0).sum()
        n_outside = (product < 0).sum()
        if n_between >= max(_FEWEST_BETWEEN, len(stems), _BETWEEN_PER_OUTSIDE * n_outside):
            return middle
    return None


def _estimates_doubt(family: Family, middle: str | None) -> InputError:
    labels = sorted(family, key=lambda label: (label != middle, not vocabulary.is_central(label)))
    written = [label for label in labels if label]
    choices = []
    for label in labels:
        if label:
            flags = flag("variant", label)
        else:  # `--variant` cannot name the estimate that has no label
            flags = flag("ignore", *(name for other in written for name in family[other].values()))
        choices.append((flags, "to use this alone"))
    keep_all = flag("keep", *(f"*{label}*" for label in written))
    choices.append((keep_all, "if each stands for itself"))
    return undecided(f"Names repeat with {brief(labels)}, like estimates", choices)


def _use_label(side: Side, family: Family, label: str) -> None:
    """Set aside the lines of the other labels, and rename this label's lines to their stems."""
    # A stem with no letter would make a poor name, so "2 (best)" stays whole.
    renamed = {
        name: stem if re.search(r"[^\W\d]", stem) else name for stem, name in family[label].items()
    }
    used = renamed.keys() - {""}
    others = {name for names in family.values() for name in names.values()} - used
    side.set_aside({row: "variant" for row, name in side.lines.items() if name in others})
    for row, name in side.lines.items():
        side.grid.cells[row, side.column] = renamed.get(name, name)
