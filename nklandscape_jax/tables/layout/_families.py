"""Names that come in families with one stem, as "Air (mean)" and "Air (sd)" do, and which to read.

To count each member as a policy or a target would count one thing several times.
"""

import collections
import itertools
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..cells import vocabulary
from ..cells._reading import Doubt, Hint
from ..cells._text import brief, key, matching

if TYPE_CHECKING:
    from ._side import Side

# A name such as "Trees (low)" has a stem, "Trees", and a label, "low". A family is a few labels
# that go with the same stems. It holds, for each label, the whole name of each stem.
Family = dict[str, dict[str, str]]
Scores = dict[str, dict[str | int, float]]  # of each name, by the other side's name or place

_LABEL_BREAK = re.compile(
    r"(?!(?<=\d)\.(?:\d|[A-Za-z]\b))"  # not within a number such as 3.6 or 3.b
    r"[\s:_.,;|/(\[–-]+|(?<=[a-z\d])(?=[A-Z])|(?<=[a-z])(?=\d)|^|$"
    r"|(?<=[\u4e00-\u9fff])"  # Chinese has no spaces
)
# A label such as 2 or B only numbers a name. One such as 0-1 does not.
_SERIAL = re.compile(r"(?<![\d.])(?<!\d-)([1-4]|\d{4})(?![\d.]|-\d)|\b[A-Z]$")
_YEAR = re.compile(r"(19|20|21)\d\d")
_MOST_LABELS = 8
_MOST_COLUMNS = 0.7  # the share of a file's columns that makes any family a doubt
_SCORES_COMPARED = 200
_FEWEST_BETWEEN = 5  # scores of a middle estimate that lie strictly between the bounds
_BETWEEN_PER_OUTSIDE = 20
# Words that make one line a companion of another, and what it then is.
_COMPANIONS = {
    **dict.fromkeys(("weighted", "wtd", "rank"), "total"),
    **dict.fromkeys(("confidence", "certainty", "uncertainty", "sd"), "remark"),
    "weight": "weights",
}


def take_one_variant(side: "Side", wanted: tuple[str, ...]) -> None:
    """Keep one label of a family, under the stems' names; or stop if it is not clear which.

    Only the lines that the `wanted` globs match are looked at, if they match any.
    """
    reading = side.reading
    if reading.variant == "*":
        reading.unmatched.pop("*", None)
        return
    free = side.find(wanted) or set(side.rows)
    free -= side.kept | side.find(reading.ignore, by_place=False)
    lines = {row: name for row, name in side.lines.items() if row in free}
    names = list(dict.fromkeys(lines.values()))
    families = _families(names)
    if side.grid.turned:  # in rows, one thing at a low, a central and a high level is three options
        families += _estimates_of_one(names)
    if not families:
        return
    families.sort(key=_unlike_estimates)
    for family in families:
        # With no `--variant`, the pattern is empty, and must not match the empty label.
        asked = matching(reading.variant, [key(label) or "?" for label in family])
        if len(asked) == 1:
            reading.unmatched.pop(reading.variant, None)
            return _use_label(side, family, list(family)[asked[0]])
        for gain, harm in itertools.permutations(family, 2):
            if key(reading.variant) == key(f"{gain}-{harm}") and not side.link:
                _subtract_harms(side, family[gain], family[harm])
                return _use_label(side, family, gain)

    scores = _scores_by_name(side, lines)
    n_scored = sum(any(own.values()) for own in scores.values())
    for family in families:
        middle = _middle(family, scores)
        estimates = vocabulary.are_estimates(family)
        of_several = all(len(own) > 1 for own in family.values())
        if middle is not None and estimates and of_several and vocabulary.is_central(middle):
            return _use_label(side, family, middle)
        # A few "low" and "high" among other rows are options, and have no best guess.
        share = sum(map(len, family.values())) / max(n_scored, 1)
        by_name = estimates and (share >= 1 or any(map(vocabulary.is_central, family)))
        fills_columns = side.grid.turned and share > _MOST_COLUMNS and not wanted
        by_shape = fills_columns and not (companions(list(scores)) or _are_groups(family, scores))
        if middle is not None or by_name or by_shape:
            raise _doubt(family, middle, _are_alike(family, scores))


def _are_groups(family: Family, scores: Scores) -> bool:
    """Whether the labels only group targets: as in "Env 1" and "Soc 1", or in a two-row header."""
    names = {stem: name for own in family.values() for stem, name in own.items()}
    if all(re.fullmatch(r"[\d.]+|\w", stem) and stem.isascii() for stem in names):
        return not any(map(vocabulary.is_central, family))
    return all(": " in name for name in names.values()) and _are_alike(family, scores)


def _are_alike(family: Family, scores: Scores) -> bool:
    """Whether no label stands out as a best guess or a harm, or by the size of its numbers."""
    sizes = [
        sum(abs(s) for name in own.values() for s in scores[name].values())
        for own in family.values()
    ]
    named = any(
        vocabulary.is_central(label) or vocabulary.mentions(label, vocabulary.HARM)
        for label in family
    )
    return not named and (max(sizes) < 2 * min(sizes) or vocabulary.are_estimates(family))


def _unlike_estimates(family: Family) -> tuple[bool, bool]:
    """Sort first the families whose labels name estimates, and then those with a best guess."""
    return not vocabulary.are_estimates(family), not any(map(vocabulary.is_central, family))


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

        # Each label's stems may make a family, and so may stems that share three labels or more.
        stems_by_labels = collections.defaultdict(list)
        for stem, labels in labels_by_stem.items():
            if len(labels) > 2:
                stems_by_labels[frozenset(labels)].append(stem)
        groups = (*names_by_label.values(), *stems_by_labels.values())
        for stems in dict.fromkeys(tuple(group) for group in groups if len(group) > 1):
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


def _estimates_of_one(names: list[str]) -> list[Family]:
    """Families with one stem or none, which only their words give away: a best guess and bounds."""
    by_stem: dict[str, Family] = collections.defaultdict(dict)
    for name in names:
        for stem, label in _cuts(name, label_first=False):
            # A bare "Mean" or "Max" sums up the other columns.
            if vocabulary.says_only(label, vocabulary.ESTIMATE) and not vocabulary.meaning(name):
                by_stem[stem][label] = {stem: name}
    families = [own for own in by_stem.values() if len(own) > 2 and vocabulary.are_estimates(own)]
    return [family for family in families if any(map(vocabulary.is_central, family))]


def _cuts(name: str, label_first: bool) -> Iterable[tuple[str, str]]:
    """Each way to cut a name into a stem and a label."""
    for gap in _LABEL_BREAK.finditer(name[:200]):
        before = name[: gap.start()]
        after = name[gap.end() :].rstrip(")]")
        stem, label = (after, before) if label_first else (before, after)
        if _YEAR.fullmatch(label) or (label and not _SERIAL.search(label)):
            yield stem, label


def _scores_by_name(side: "Side", lines: dict[int, str]) -> Scores:
    scores: Scores = {name: {} for name in lines.values()}
    for row, name in lines.items():
        values = side.grid.values[row]
        if side.link:
            scores[name][side.grid.cells[row, side.link.other]] = values[side.link.score]
        else:
            scores[name].update(enumerate(values[:_SCORES_COMPARED]))
    return scores


def _middle(family: Family, scores: Scores) -> str | None:
    """The label whose scores lie between two others', more often than chance would have it."""
    if any(map(_YEAR.fullmatch, family)):  # any trend puts one year between two others
        return None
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


def _doubt(family: Family, middle: str | None, are_alike: bool) -> Doubt:
    """Offer each label alone, the likeliest first, and all the names as they stand."""
    labels = sorted(family, key=lambda label: (label != middle, not vocabulary.is_central(label)))
    hints = []
    for label in labels:
        if label:
            hints.append(Hint("to use this alone", variant=label))
        else:  # `--variant` cannot name the estimate that has no label
            labelled = [name for other in family if other for name in family[other].values()]
            hints.append(Hint("to use those with no label", ignore=labelled))
    for gain, harm in itertools.permutations(labels, 2):
        if len(labels) == 2 and gain and vocabulary.mentions(harm, vocabulary.HARM):
            hints.insert(0, Hint("for gains less harms", variant=f"{gain}-{harm}"))
    is_first = are_alike and middle is None
    hints.insert(0 if is_first else len(hints), Hint("if each stands for itself", variant="*"))
    return Doubt(
        f"Names repeat with {brief(filter(None, labels))}, like several figures for one thing",
        *hints,
    )


def companions(names: list[str]) -> dict[int, str]:
    """The names that qualify another, as "Air (weighted)" beside "Air", and what they are."""
    plain_stems = set()
    qualified = {}
    for i, name in enumerate(names):
        words = re.findall(r"[^\W_]+", key(name))
        stem = tuple(word for word in words if word not in _COMPANIONS and word != "score")
        if kinds := [_COMPANIONS[word] for word in words if word in _COMPANIONS]:
            qualified[i] = stem, kinds[0]
        elif stem:
            plain_stems.add(stem)
    return {i: kind for i, (stem, kind) in qualified.items() if stem in plain_stems}


def _subtract_harms(side: "Side", gains: dict[str, str], harms: dict[str, str]) -> None:
    """Take each stem's line of harms from its line of gains. Weights and the like are spared."""
    side.reading.unmatched.pop(side.reading.variant, None)
    grid = side.grid.turn()
    spared = {row for name in side.reading.spoken_for for row in side.grid.find(name)}
    scored = [row for row in grid.scored_rows().tolist() if row not in spared]
    scored = [row for row in scored if not vocabulary.meaning(grid.cells[row, 0])]
    for stem in gains.keys() & harms.keys():
        grid.subtract_harms(scored, grid.header.index(gains[stem]), grid.header.index(harms[stem]))


def _use_label(side: "Side", family: Family, label: str) -> None:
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
