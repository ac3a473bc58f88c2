"""Rows and columns that were worked out from the others, and would count their scores twice."""

import re

import numpy as np
from jaxtyping import Float

from ..cells import key, vocabulary

_ROUNDING = 0.0051  # two decimals
_LONGEST_GROUP = 60
_COMPANIONS = dict.fromkeys(("weighted", "wtd", "rank"), "total") | {"weight": "weights"}
_COMPANIONS |= dict.fromkeys(("confidence", "certainty", "uncertainty", "sd"), "remark")


def totals(names: list[str], values: Float[np.ndarray, "n lines"]) -> set[int]:
    """The columns of `values` that are totals of all the others or of a group, or a rank."""
    found = _subtotals(names, values)
    rest = [i for i in range(len(names)) if i not in found]
    values = values[:, rest]
    overall = _overall(values)
    if not overall and values.size and not values[-1, -1]:
        overall = _overall(values[:-1])  # the corner of a total row and column is often blank
    return found | {rest[i] for i in overall}


def _overall(values: Float[np.ndarray, "n lines"]) -> list[int]:
    """A total comes first, or else last but for a rank or a cost."""
    count = values.shape[1]
    for at in range(max(count - 3, 2), count):
        line, before = values[:, at], values[:, :at]
        if _is_total(line, before) or _is_weighted_total(line, before):
            return [at, *(i for i in range(at + 1, count) if _restates(values[:, i], line))]
    return [0] if count and _is_total(values[:, 0], values[:, 1:]) else []


def companions(names: list[str]) -> dict[int, str]:
    """Those that qualify another, as "Air (weighted)" beside "Air", and what they are."""
    words = [re.findall(r"[^\W_]+", key(name)) for name in names]
    stems = [tuple(w for w in own if w not in _COMPANIONS and w != "score") for own in words]
    kinds = [next((_COMPANIONS[w] for w in own if w in _COMPANIONS), None) for own in words]
    plain = {stem for stem, kind in zip(stems, kinds, strict=True) if stem and not kind}
    return {i: kind for i, kind in enumerate(kinds) if kind and stems[i] in plain}


def _is_total(line: Float[np.ndarray, " n"], others: Float[np.ndarray, "n k"]) -> bool:
    """Whether the line is the sum or the mean of the others, more exactly than by chance."""
    if others.shape[1] < 2 or ((others != 0).sum(axis=1) > 1).sum() < 3 or len(set(line)) < 3:
        return False
    sums = others.sum(axis=1)
    mean = np.allclose(line, sums / others.shape[1], rtol=0, atol=_ROUNDING)
    return np.allclose(line, sums) or (mean and np.abs(line).max() > 0.2)


def _is_weighted_total(line: Float[np.ndarray, " n"], others: Float[np.ndarray, "n k"]) -> bool:
    """Whether positive weights give the line, in more rows than it takes to fit them."""
    fitted = others.shape[1] <= _LONGEST_GROUP and len(set(line)) > 4
    if not fitted or len(np.unique(others[others.any(axis=1)], axis=0)) < others.shape[1] + 3:
        return False
    weights = np.linalg.lstsq(others, line)[0]
    fits = np.abs(others @ weights - line).max() < 0.02 * line.std()
    return bool(fits and weights.min() > 0.01 * weights.max())


def _restates(line: Float[np.ndarray, " n"], total: Float[np.ndarray, " n"]) -> bool:
    """Whether it rises or falls with the total throughout, as a rank, a mean or a share does."""
    signs = (np.sign(np.diff(line[np.lexsort((s * line, total))])) * s for s in (1, -1))
    return len(set(line)) >= len(set(total)) and any((sign >= 0).all() for sign in signs)


def _subtotals(names: list[str], values: Float[np.ndarray, "n lines"]) -> set[int]:
    """Those that sum the group before or after them: one if its name says so, or else several."""
    count = len(names)
    named = np.array([vocabulary.hint(name) == "total" for name in names], bool)
    # One number for each line finds the few groups that are worth comparing in full.
    prints = np.cos(np.arange(len(values))) @ values
    running, live = np.concatenate([[0], prints.cumsum()]), np.asarray(values.any(axis=0))
    found, unnamed, slack = set(), set(), 2 * _ROUNDING * np.sqrt(len(values))
    for size in range(2, min(count - 1, _LONGEST_GROUP + 1)):
        starts, sums = np.arange(count - size), running[size:] - running[:-size]
        for lines, firsts in ((starts + size, starts), (starts, starts + 1)):
            off = np.abs(prints[lines] - [sums[firsts], sums[firsts] / size])
            likely = live[lines] & np.where(named[lines], off.min(axis=0) < slack, off[0] < 1e-6)
            for i, first in zip(lines[likely].tolist(), firsts[likely], strict=True):
                line, group = values[:, i], values[:, first : first + size]
                if not named[i]:
                    unnamed |= {i} if _is_total(line, group) else set()
                elif len(set(line)) > 1 and group.any(axis=0).sum() > 1:
                    both = group.sum(axis=1), group.mean(axis=1)
                    found |= {i for total in both if np.abs(total - line).max() < _ROUNDING}
    return found | (unnamed if len(unnamed) > max(1, count / 20) else set())
