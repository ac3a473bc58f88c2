"""A second table that says what each target passes on to the others.

It is a square, in which each row's target affects each column's, or a list with one effect a row.
The targets are known by now, so both are found by their names, wherever they stand in the file.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from .._errors import InputError
from ._attributes import file_of
from ._scores import put_merged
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
_PASSIVE = frozenset(("by", "depend", "dependent", "dependency", "dependence"))
_LARGEST_SHARE = 10  # a larger number is more likely a percentage

Place = tuple[int, int]  # a row and a column


class _Effect(NamedTuple):
    """Where the file has the two names of one effect, and its share."""

    source: Place
    receiver: Place
    share: Place


def read_knock_on(targets: Side, sheet_was_guessed: bool) -> Float[np.ndarray, "M M"] | None:
    """Read the matrix in which entry [k, j] is the share that target j passes on to target k.

    Args:
        targets: Those of the scores. The matrix is in `--knock-on`, or tagged among their lines.
        sheet_was_guessed: Whether the scores are on one of several sheets, and no flag chose it.
    """
    reading = targets.reading
    if reading.knock_on is not None:
        grid, effects = _sheet_of_effects(reading.knock_on, targets)
        if sheet_was_guessed and grid.label == targets.grid.label:
            raise InputError(
                f"{grid.label} would be read both as the scores and as {_FLAG}. Name the sheet of "
                "scores with --sheet."
            )
    elif rows := targets.tagged.get("knock_on"):
        grid = targets.grid.turn()
        effects = [_Effect((r, 0), (0, c), (r, c)) for r in rows for c in targets.rows]
    else:
        return None
    effects = _between_targets(grid, effects, targets)
    number_of = {key(name): number for number, name in enumerate(targets.names)}
    n_targets = len(number_of)

    places = {}  # for each cell with a share, its place in the flattened matrix
    for effect in effects:
        source = number_of[key(grid.cells[effect.source])]
        receiver = number_of[key(grid.cells[effect.receiver])]
        row, column = effect.share
        kind = grid.kinds[row, column]
        if kind == Kind.BLANK or (kind == Kind.TEXT and source == receiver):
            continue  # a blank, or a mark such as x on the diagonal
        if kind in (Kind.TEXT, Kind.UNSURE):
            grid.require_numbers([row], [column])
        places[row, column] = receiver * n_targets + source
    if not places:
        raise InputError(f"{_FLAG}: {grid.label} has no number between two of the targets in use.")

    def clash(entries: list[int]) -> str:
        cells = " and ".join(grid.place(*list(places)[entry]) for entry in entries)
        return f"{_FLAG}: {grid.label} gives one effect two shares, at {cells}"

    matrix = np.zeros((n_targets, n_targets))
    shares = np.array([grid.values[cell] for cell in places])
    put_merged(matrix, np.array([*places.values()]), shares, reading.duplicates, clash)
    _require_shares(grid, matrix)
    reading.notes += _notes(grid, effects, matrix, targets)
    return matrix


# Finding the effects.


def _sheet_of_effects(given: Given, targets: Side) -> tuple[Grid, list[_Effect]]:
    """Find the one sheet that has targets at both ends of its numbers."""
    source, sheet = file_of(given) if isinstance(given, str) else (given, None)
    found = {}
    try:
        sheets = grids(source, targets.reading, sheet or "")
    except InputError as error:
        raise InputError(f"{_FLAG}: {str(error).removeprefix('--sheet: ')}") from None
    for title, grid in sheets.items():
        if grid.cells.size and (effects := _effects_in(grid, grid.naming(targets.all_names))):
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


def _most_names(grid: Grid, known: Bool[np.ndarray, "rows columns"]) -> int:
    """The first of the columns that name the most different targets."""
    counts = [len(keys_of(cells[mask])) for cells, mask in zip(grid.cells.T, known.T, strict=True)]
    return counts.index(max(counts))


def _effects_in(grid: Grid, known: Bool[np.ndarray, "rows columns"]) -> list[_Effect]:
    """Read a sheet as a list or as a square. `known` marks the cells that name a target."""
    side = _most_names(grid, known)
    across = known.copy()
    across[:, side] = False
    top = _most_names(grid.turn(), across.T)
    if not across[top].any():
        return []

    # Only a list has a row with a number and two targets. Where the targets' names are numbers
    # too, it shows in the corner, which in a square is no name.
    words = known & grid.textual
    has_other_name = (words & across & (grid.cells != grid.cells[:, [side]])).any(axis=1)
    has_link = words[:, side] & has_other_name & grid.numeric.any(axis=1)
    if has_link.any() or (known[top, side] and grid.numeric[top, side]):
        return _as_list(grid, words if has_link.any() else known)
    if not known[top + 1 :, side].any():
        return []
    _require_rows_as_causes(grid, top, side)
    return _as_square(grid, known, top, side)


def _as_list(grid: Grid, known: Bool[np.ndarray, "rows columns"]) -> list[_Effect]:
    """An effect for each row."""
    first = int((known.any(axis=1) & grid.numeric.any(axis=1)).argmax())
    has_header = first > 0 and not grid.numeric[first - 1].any()
    header = grid.cells[first - 1] if has_header else np.full(known.shape[1], "")
    source, receiver = _ends_of_list(grid, known, header)

    are_named = known[:, [source, receiver]].all(axis=1)
    others = [c for c in range(len(header)) if c not in (source, receiver)]
    numbers = [c for c in others if grid.numeric[first:, c].any()]
    if len(numbers) > 1:
        numbers = [c for c in numbers if header[c] and vocabulary.hint(header[c]) != "code"]
    if len(numbers) != 1:
        raise InputError(
            f"{_FLAG}: {grid.label} is a list, so beside the targets it needs just one column of "
            f"numbers, the shares. It has {listed(header[numbers]) or 'none'}."
        )
    for column in others:
        if column not in numbers and vocabulary.directions(
            header[column], grid.cells[first:, column]
        ):
            raise InputError(
                f"{_FLAG}: {grid.column_place(column)} of {grid.label} seems to hold signs. Give "
                "each share its own sign, and delete that column."
            )
    (column,) = numbers
    rows = np.flatnonzero(grid.numeric[:, column] | are_named).tolist()
    return [_Effect((row, source), (row, receiver), (row, column)) for row in rows]


def _ends_of_list(
    grid: Grid, known: Bool[np.ndarray, "rows columns"], header: Shaped[np.ndarray, " columns"]
) -> tuple[int, int]:
    """The columns of the causes and of what they affect. With no header they are in that order."""
    if not any(header):
        left, right = sorted(np.argsort(-known.sum(axis=0), kind="stable")[:2].tolist())
        return left, right
    named = np.flatnonzero(known.any(axis=0)).tolist()
    sources = [c for c in named if vocabulary.says_only(header[c], _FROM)]
    receivers = [c for c in named if vocabulary.says_only(header[c], _TO | {"target"})]
    receivers = [c for c in receivers if c not in sources]
    if len(sources) != 1 or len(receivers) != 1:
        raise InputError(
            f"{_FLAG}: the headings {listed(header[named])} of {grid.label} leave open which "
            "target affects which. Head the column of causes From, and the other To."
        )
    return sources[0], receivers[0]


def _require_rows_as_causes(grid: Grid, top: int, side: int) -> None:
    """Refuse a square whose labels suggest that its columns affect its rows."""
    corner = grid.cells[top, side]
    words = vocabulary.words_of(corner)
    ends = [word for word in words if word in _FROM | _TO | {"target"}]
    cause_comes_last = bool(ends) and ends[0] not in _FROM and set(ends) != {"target"}
    labels = [corner] if cause_comes_last or vocabulary.mentions(corner, _PASSIVE) else []
    labels += [c for c in grid.cells[:top, side + 1 :].flat if vocabulary.says_only(c, _FROM)]
    labels += [c for c in grid.cells[top:, :side].flat if vocabulary.says_only(c, _TO)]
    if labels:
        raise InputError(
            f"{_FLAG}: {quoted(labels[0])} suggests that the columns of {grid.label} affect its "
            "rows, and they are read the other way. Transpose it, or if each row's target does "
            "affect each column's, delete that label."
        )


def _as_square(
    grid: Grid, known: Bool[np.ndarray, "rows columns"], top: int, side: int
) -> list[_Effect]:
    """An effect for each cell under the row `top` and beside the column `side`."""
    # A header may come again, as at the top of each printed page.
    is_header = (grid.cells == grid.cells[top]).all(axis=1)
    is_below = ~is_header & (np.arange(len(known)) > top)
    has_numbers = grid.numeric.any(axis=1)
    other_header = is_below & ~has_numbers & ~known[:, side] & known.any(axis=1)
    if other_header.any():
        raise InputError(
            f"{_FLAG}: {grid.row_place(other_header.argmax())} of {grid.label} is a second header. "
            "Put all the effects under one."
        )
    rows = np.flatnonzero((known[:, side] & ~is_header) | (is_below & has_numbers)).tolist()

    # Before the names, a column with no heading only numbers the rows.
    is_index = (np.arange(known.shape[1]) < side) & (grid.cells[top] == "")
    is_filled = known[top] | (grid.numeric[rows].any(axis=0) & ~is_index)
    columns = [c for c in np.flatnonzero(is_filled).tolist() if c != side]
    return [_Effect((r, side), (top, c), (r, c)) for r in rows for c in columns]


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
    grid: Grid, effects: list[_Effect], matrix: Float[np.ndarray, "M M"], targets: Side
) -> Iterator[str]:
    """Say how the effects were read, by the largest of them, and what may be a mistake."""
    names = targets.names
    receiver, source = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    largest = matrix[receiver, source]
    yield (
        f"{grid.label}: {counted(int(np.count_nonzero(matrix)), 'knock-on effect')}. At most, "
        f"{brief([names[source]])} passes {largest:.6g} of its change on to "
        f"{brief([names[receiver]])}."
    )
    if abs(largest) > 1:
        yield "A knock-on above 1 exceeds its cause. If these are ratings, scale them down."
    if np.diag(matrix).any():
        yield f"The diagonal of {grid.label} adds to those targets' own changes."
    named = keys_of(grid.cells[end] for effect in effects for end in effect[:2])
    if absent := [name for name in names if key(name) not in named]:
        yield f"{grid.label} does not name {brief(absent)}, for which there is no knock-on."
    if targets.reading.less_is_better:
        yield (
            "A knock-on is between performances, so where less is better a positive share still "
            "means that the two targets improve together."
        )
