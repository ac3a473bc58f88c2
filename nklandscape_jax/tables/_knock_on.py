"""A second table that says what each target passes on to the others.

It is a square, in which each row's target affects each column's, or a list with one effect a row.
The targets are known by now, so both are found by their names, wherever they stand in the file.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._errors import InputError
from ._attributes import file_of
from ._scores import merged
from .cells import vocabulary
from .cells._grid import Grid
from .cells._numbers import Kind
from .cells._reading import Given
from .cells._text import brief, counted, key, keys_of, listed, matching, quoted, suggestion
from .files._sources import grids
from .layout._side import Side

_FLAG = "--knock-on"
_FROM = frozenset(("from", "source", "origin", "cause", "influencing", "affecting"))
_TO = frozenset(("to", "destination", "dest", "affected", "influenced"))
_LARGEST_SHARE = 10  # a larger number is more likely a percentage

Place = tuple[int, int]  # a row and a column


class _Effect(NamedTuple):
    """Where the file has the two names of one effect, and its share."""

    source: Place
    receiver: Place
    share: Place


def read_knock_on(given: Given, targets: Side) -> Float[np.ndarray, "M M"]:
    """Read the matrix in which entry [k, j] is the share that target j passes on to target k."""
    reading = targets.reading
    grid, effects = _sheet_of_effects(given, targets)
    effects = _between_targets(grid, effects, targets)
    number_of = {key(name): number for number, name in enumerate(targets.names)}
    n_targets = len(number_of)

    places = []
    shares = []
    filled = []
    for effect in effects:
        source = number_of[key(grid.cells[effect.source])]
        receiver = number_of[key(grid.cells[effect.receiver])]
        kind = grid.kinds[effect.share]
        if kind == Kind.BLANK or (kind == Kind.TEXT and source == receiver):
            continue  # a blank, or a mark such as x on the diagonal
        row, column = effect.share
        if kind in (Kind.TEXT, Kind.UNSURE):
            grid.require_numbers([row], [column])
        places.append(receiver * n_targets + source)
        shares.append(grid.values[effect.share])
        filled.append(effect)
    if not filled:
        raise InputError(f"{_FLAG}: {grid.label} has no number between two of the targets in use.")

    def clash(first: int, second: int) -> str:
        cells = " and ".join(grid.place(*filled[entry].share) for entry in (first, second))
        return f"{_FLAG}: {grid.label} gives one effect two shares, at {cells}"

    matrix = np.zeros((n_targets, n_targets))
    places = np.array(places)
    matrix.flat[np.unique(places)] = merged(places, np.array(shares), reading.duplicates, clash)
    _require_shares(grid, matrix)

    named = keys_of(grid.cells[end] for effect in effects for end in effect[:2])
    absent = [name for name in targets.names if key(name) not in named]
    reading.notes += _notes(grid, matrix, targets.names, absent)
    if reading.less_is_better:
        reading.notes.append(
            "A knock-on is between performances, so where less is better a positive share still "
            "means that the two targets improve together."
        )
    return matrix


# Finding the effects.


def _sheet_of_effects(given: Given, targets: Side) -> tuple[Grid, list[_Effect]]:
    """Find the one sheet that has targets at both ends of its numbers."""
    source, sheet = file_of(given) if isinstance(given, str) else (given, None)
    keys = keys_of(targets.all_names) - {""}
    found = {}
    for title, grid in grids(source, targets.reading, sheet or "").items():
        if grid.cells.size:
            known = np.vectorize(lambda cell: key(cell) in keys, otypes=[bool])(grid.cells)
            if effects := _as_list(grid, known) or _as_square(grid, known):
                found[title] = grid, effects
    if not found:
        raise InputError(
            f"{_FLAG} needs a square table with targets' names down its side and across its top, "
            f"or a list of from, to and share. The targets are {listed(targets.names)}."
        )
    if len(found) > 1:  # the scores themselves may have targets on both sides
        found = {title: it for title, it in found.items() if it[0].label != targets.grid.label}
    if len(found) > 1:
        raise InputError(
            f"{_FLAG}: which of the sheets {listed(found)} is meant? Write FILE:SHEET."
        )
    return next(iter(found.values()))


def _most_names(grid: Grid, known: Bool[np.ndarray, "rows columns"]) -> list[int]:
    """Rank the columns by how many different targets they name, the leftmost first in a tie."""
    counts = [len(keys_of(cells[mask])) for cells, mask in zip(grid.cells.T, known.T, strict=True)]
    return np.argsort(np.negative(counts), kind="stable").tolist()


def _as_list(grid: Grid, known: Bool[np.ndarray, "rows columns"]) -> list[_Effect]:
    """The effects, if rows have a number and two different targets; otherwise none."""
    ranked = _most_names(grid, known & grid.textual)
    if len(ranked) < 3:
        return []
    left, right = sorted(ranked[:2])
    are_named = (known & grid.textual)[:, [left, right]].all(axis=1)
    links = are_named & (grid.cells[:, left] != grid.cells[:, right]) & grid.numeric.any(axis=1)
    if not links.any():
        return []

    first = int((known[:, [left, right]].any(axis=1) & grid.numeric.any(axis=1)).argmax())
    has_header = first > 0 and not grid.numeric[first - 1].any()
    header = grid.cells[first - 1] if has_header else np.full(len(ranked), "")
    if vocabulary.mentions(header[left], _TO) or vocabulary.mentions(header[right], _FROM):
        left, right = right, left
    numbers = np.flatnonzero(grid.numeric[links].any(axis=0)).tolist()
    if len(numbers) > 1:
        numbers = [c for c in numbers if header[c] and vocabulary.hint(header[c]) != "code"]
    if len(numbers) != 1:
        raise InputError(f"{_FLAG}: {grid.label} is a list, so give it just one column of numbers.")
    (column,) = numbers
    rows = np.flatnonzero(grid.numeric[:, column] | are_named).tolist()
    return [_Effect((row, left), (row, right), (row, column)) for row in rows]


def _as_square(grid: Grid, known: Bool[np.ndarray, "rows columns"]) -> list[_Effect]:
    """An effect for each cell under a row of targets and beside a column of them; or none."""
    side = _most_names(grid, known)[0]
    across = known.copy()
    across[:, side] = False
    top = _most_names(grid.turn(), across.T)[0]
    if not (across[top].any() and known[top + 1 :, side].any()):
        return []

    corner = vocabulary.words_of(grid.cells[top, side])
    ends = [word for word in corner if word in _FROM | _TO]
    if ends and ends[0] in _TO:
        raise InputError(
            f"{_FLAG}: the corner of {grid.label}, {quoted(grid.cells[top, side])}, suggests that "
            "its columns affect its rows, and they are read the other way. Transpose it, or if "
            "each row's target does affect each column's, write From in the corner."
        )
    # A header may come again, as at the top of each printed page.
    is_header = (grid.cells == grid.cells[top]).all(axis=1)
    is_below = np.arange(len(known)) > top
    rows = np.flatnonzero(~is_header & (known[:, side] | (is_below & grid.numeric.any(axis=1))))
    # Before the names, a column with no heading only numbers the rows.
    is_index = (np.arange(known.shape[1]) < side) & (grid.cells[top] == "")
    has_numbers = grid.numeric[rows].any(axis=0) & ~is_index
    columns = [c for c in np.flatnonzero(across[top] | has_numbers).tolist() if c != side]
    return [_Effect((r, side), (top, c), (r, c)) for r in rows.tolist() for c in columns]


# Checking them.


def _between_targets(grid: Grid, effects: list[_Effect], targets: Side) -> list[_Effect]:
    """Keep the effects whose two ends are targets in use, and account for every other name."""
    reading = targets.reading
    in_use = keys_of(targets.names)
    known = keys_of(targets.all_names) - {""}

    @functools.cache
    def is_left_out(place: Place) -> bool:
        """Whether a name is set aside. One that is neither that nor in use is an error."""
        name = grid.cells[place]
        if key(name) in in_use:
            return False
        where = f"{grid.label}, {grid.place(*place)}"
        ignoring = [glob for glob in reading.ignore if matching(glob, [key(name)])]
        for glob in ignoring:
            reading.unmatched.pop(glob, None)
        if not (ignoring or key(name) in known or vocabulary.meaning(name) in ("total", "code")):
            hint = suggestion(name, targets.names)
            raise InputError(f"{_FLAG}: {quoted(name)}, in {where}, is not a target.{hint}")
        reading.set_aside(name, where, f"in {_FLAG}, but not among the targets")
        return True

    return [e for e in effects if not (is_left_out(e.source) or is_left_out(e.receiver))]


def _require_shares(grid: Grid, matrix: Float[np.ndarray, "M M"]) -> None:
    """Refuse numbers that are more likely to be something else than shares."""
    if (largest := np.abs(matrix).max()) > _LARGEST_SHARE:
        raise InputError(
            f"{_FLAG}: {grid.label} reaches {largest:g}, and a knock-on is the share of a change "
            "that passes on. Write 0.4, or 40%."
        )
    diagonal = np.diag(matrix)
    if (diagonal == 1).any() and np.isin(diagonal, (0, 1)).all():
        raise InputError(
            f"{_FLAG}: {grid.label} has 1 where a target meets itself. A target keeps its own "
            "change in any case, so that would double it. Leave those cells blank."
        )


def _notes(
    grid: Grid, matrix: Float[np.ndarray, "M M"], names: list[str], absent: list[str]
) -> list[str]:
    """Say how the effects were read, by the largest of them, and what may be a mistake."""
    receiver, source = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    largest = matrix[receiver, source]
    notes = [
        f"{grid.label}: {counted(int(np.count_nonzero(matrix)), 'knock-on effect')}. At most, "
        f"{brief([names[source]])} passes {largest:.6g} of its change on to "
        f"{brief([names[receiver]])}."
    ]
    if abs(largest) > 1:
        notes.append("A knock-on above 1 exceeds its cause. If these are ratings, scale them down.")
    if np.diag(matrix).any():
        notes.append(f"The diagonal of {grid.label} adds to those targets' own changes.")
    if absent:
        notes.append(f"{grid.label} does not name {brief(absent)}, so they have no knock-on.")
    return notes
