"""Names that come once for each of a best, a low and a high estimate."""

import collections
import itertools
import re

import numpy as np

from ..cells import Reading, brief, flag, key, matching, undecided, vocabulary

Family = dict[str, dict[str, str]]  # for each label, as "Lower", the whole name of each stem
Scores = dict[str, dict[str | int, float]]
_BREAK = re.compile(r"[\s:_.,;|/(\[–-]+|(?<=[a-z\d])(?=[A-Z])|(?<=[a-z])(?=\d)|^|$")
_SERIAL = re.compile(r"(?<![\d.])([1-4]|\d{4})(?![\d.])|\b[A-Z]$")


def one_variant(found: list[Family], scores: Scores, reading: Reading) -> dict[str, str]:
    """The plain name for each of the variant that is used, and "" for those of the others."""
    for family in sorted(found, key=lambda f: not vocabulary.are_estimates(f)):
        labels, middle = list(family), _middle(family, scores)
        if use := [labels[i] for i in matching(reading.variant, [key(v) or "?" for v in labels])]:
            reading.unmatched.pop(reading.variant, None)
        elif vocabulary.are_estimates(family):
            use = [middle] if middle is not None and vocabulary.is_central(middle) else []
        elif middle is None:
            continue
        if len(use) != 1:
            labels.sort(key=lambda label: (label != middle, not vocabulary.is_central(label)))
            others = flag("ignore", *(name for v in labels if v for name in family[v].values()))
            choices = [(flag("variant", v) if v else others, "to use this alone") for v in labels]
            keep = flag("keep", *(f"*{v}*" for v in labels if v)), "if each stands for itself"
            raise undecided(f"Names repeat with {brief(labels)}, like estimates", [*choices, keep])
        plain = {n: s if re.search(r"[^\W\d]", s) else n for s, n in family[use[0]].items()}
        return {name: "" for names in family.values() for name in names.values()} | plain
    return {}


def families(names: list[str]) -> list[Family]:
    """Sets of a few endings, or else beginnings, each of which goes with the same stems."""
    found, whole = [], set(names)
    for order in (1, -1):
        named, labels = collections.defaultdict(dict), collections.defaultdict(list)
        for name, cut in ((n, gap) for n in names for gap in _BREAK.finditer(n[:200])):
            stem, label = (name[: cut.start()], name[cut.end() :].rstrip(")]"))[::order]
            if label and not _SERIAL.search(label) and stem not in named[label]:
                named[label][stem] = name
                labels[stem].append(label)
        for stems in dict.fromkeys(tuple(own) for own in named.values() if len(own) > 1):
            near = labels[stems[-1]] if len(labels[stems[-1]]) < 9 else []
            family = {v: named[v] for v in near if all(stem in named[v] for stem in stems)}
            found.append(family | ({"": {s: s for s in stems}} if whole >= set(stems) else {}))
    return sorted((f for f in found if len(f) > 1), key=lambda f: -sum(map(len, f.values())))


def _middle(family: Family, scores: Scores) -> str | None:
    """The variant that lies between two others, more often than chance would have it."""
    stems = set.intersection(*map(set, family.values()))
    cells = [(s, at) for s in stems for at in scores[next(iter(family.values()))[s]]]
    values = {v: np.array([scores[family[v][s]].get(at, 0) for s, at in cells]) for v in family}
    labels = sorted(family, key=lambda label: not vocabulary.is_central(label))
    for middle, low, high in itertools.permutations(labels, 3):
        sides = (values[middle] - values[low]) * (values[high] - values[middle])
        sides[values[middle] == 0] = 0  # it may be a blank
        if (sides > 0).sum() >= max(5, len(stems), 20 * (sides < 0).sum()):
            return middle
    return None
