"""Names that come more than once."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError
from ..cells._text import key


class Names(NamedTuple):
    """Distinct names as first spelled, and for each entry the number of its name."""

    distinct: list[str]
    numbers: Int[np.ndarray, " entries"]

    @property
    def repeated(self) -> list[str]:
        return [self.distinct[i] for i in np.flatnonzero(np.bincount(self.numbers) > 1)]


def numbered(entries: Iterable[str]) -> Names:
    entries, firsts, by_spelling = list(entries), {}, {}
    for spelling in dict.fromkeys(entries):
        by_spelling[spelling] = firsts.setdefault(key(spelling), (len(firsts), str(spelling)))[0]
    numbers = np.array([by_spelling[entry] for entry in entries], np.int64)
    return Names([name for _, name in firsts.values()], numbers)


def merged(
    groups: Int[np.ndarray, " entries"],
    values: Float[np.ndarray, "entries k"],
    rule: str | None,
    clash: Callable[[int, int, int], str],
) -> Float[np.ndarray, "groups k"]:
    """One row for each distinct group, in order of its number.

    `clash` describes two entries that disagree, from their rows and their column.
    """
    _, first, group, counts = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    differs = values != values[first][group]
    if rule is None and differs.any():
        entry, column = np.argwhere(differs)[0]
        raise InputError(
            f"{clash(int(first[group[entry]]), int(entry), int(column))}. Correct one, or say how "
            "to merge repeats with --duplicates mean, sum, first or last."
        )
    if rule in (None, "first"):
        return values[first]
    if rule == "last":
        return values[len(groups) - 1 - np.unique(groups[::-1], return_index=True)[1]]
    sums, sizes, disputed = (np.zeros((len(first), values.shape[1])) for _ in range(3))
    for total, terms in ((sums, values), (sizes, np.abs(values)), (disputed, differs)):
        np.add.at(total, group, terms)
    sums[np.abs(sums) < 1e-12 * sizes] = 0  # 0.1 + 0.2 - 0.3 is no link
    return sums if rule == "sum" else np.where(disputed, sums / counts[:, None], values[first])


def how_merged(rule: str | None) -> str:
    return "with the same scores" if rule is None else f"by --duplicates {rule}"
