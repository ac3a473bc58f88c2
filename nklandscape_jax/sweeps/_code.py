"""The part of a sweep that no file can hold, and the engine's experiments that run it."""

import contextlib
import dataclasses
import itertools
from collections.abc import Generator, Iterable, Iterator

import jax
import numpy as np
from jaxtyping import Bool, Int

from .._errors import InputError
from .._version import __version__
from ..backends._interface import Costs
from ..engine._experiment import Experiment, source_parameters
from ..engine._methods import METHODS, Method
from ..engine._runner import Block, Rounds, compute_runs
from ..engine._sources import Draw, as_source
from ..engine._workers import ClientLike, costs_of
from ..model._problem import Problem
from ..sampling._parameters import SIZES
from ..sampling._scenario import Scenario
from ._cells import Cells
from ._design import (
    Design,
    MethodRecord,
    Output,
    Parameters,
    named_versions,
    require_alike_outputs,
    scenario_at,
)
from ._values import OF_WORDS

# Names that a sweep's Dataset uses, and so no axis or output can.
RESERVED = ("run", "row", "bin", "moment", "power_sum", "runs_done", "settings_id")

SourceLike = Scenario | Problem | Draw
Places = Int[np.ndarray, " some"]  # the numbers of some cells


@dataclasses.dataclass(frozen=True)
class Code:
    """What runs a design.

    Attributes:
        source: The problem or the drawing function. None stands for the design's own scenario.
        methods: By their labels.
    """

    source: Problem | Draw | None
    methods: dict[str, Method]

    def experiments(
        self, design: Design, runs: Int[np.ndarray, " cells"], client: "ClientLike | None"
    ) -> Iterator[tuple[Experiment, Places]]:
        """Make an experiment for each method and start, to compute so many runs in each cell.

        Yields:
            An experiment, and the design's number for each of its cells.
        """
        cells = design.cells
        starts: list[str] = np.unique(cells.values.get("start", design.start)).tolist()
        for (label, method), start in itertools.product(self.methods.items(), starts):
            is_chosen = (runs > 0) & _has(cells, "method", label) & _has(cells, "start", start)
            places = np.flatnonzero(is_chosen)
            if not places.size:
                continue
            experiment = self._experiment(
                design, method, places, start, runs=runs[places], costs=costs_of(client)
            )
            # If nothing that it takes is varied, it has one cell, which serves each place in turn.
            for served in places.reshape(-1, experiment.count):
                yield experiment, served

    def described(self, design: Design) -> Design:
        """Complete a design with the records of its methods, its model and its source."""
        possible = np.flatnonzero(design.possible_cells())
        records = {
            label: self._record(design, method, possible) for label, method in self.methods.items()
        }
        require_alike_outputs(records)
        design = dataclasses.replace(design, methods=records)
        # A scenario's problems have the same assumptions in every cell, and no fingerprint.
        places = possible[:1] if self.source is None else possible
        climbs = self._experiment(design, METHODS["climb"], places)
        return dataclasses.replace(
            design,
            assumptions=climbs.assumptions,
            source_fingerprint=climbs.fingerprint,
            source_versions=_these_versions() if design.source == "function" else "",
        )

    def _record(self, design: Design, method: Method, possible: Places) -> MethodRecord:
        """Trace a method for the possible cells, and note what a file must know of it."""
        cells = design.cells
        sizes = {}
        if self.source is None and method.is_built_in:
            possible = possible[:1]  # it is the same in every cell
        elif self.source is None:
            sizes = _distinct_sizes(cells, possible)
        experiment = self._experiment(design, method, possible)
        return MethodRecord(
            name=method.name,
            fingerprint=experiment.fingerprint,
            arguments={n: float(v) for n, v in method.defaults.items() if n not in cells.values},
            outputs={n: _as_stored(n, like, cells) for n, like in experiment.outputs.items()},
            sizes=sizes,
            versions=_these_versions() if experiment.fingerprint else "",
        )

    def comparable(self, asked: Design, stored: Design) -> Design:
        """Take the fingerprints of `asked` again, at the sizes at which `stored` took its own.

        A function is traced anew for each size, so its fingerprint depends on the sizes.
        """
        records = dict(asked.methods)
        any_cell = asked.possible_cells().argmax()
        for label in records.keys() & stored.methods.keys():
            record = records[label]
            sizes = stored.methods[label].sizes
            if record.sizes != sizes and record.sizes.keys() == sizes.keys():
                count = len(next(iter(sizes.values())))
                places = np.full(count, any_cell)
                experiment = self._experiment(asked, self.methods[label], places, sizes=sizes)
                records[label] = record._replace(fingerprint=experiment.fingerprint, sizes=sizes)
        return dataclasses.replace(asked, methods=records)

    def _experiment(
        self,
        design: Design,
        method: Method,
        places: Places,
        start: str = "zero",
        sizes: dict[str, list[int]] | None = None,
        runs: int | Int[np.ndarray, " some"] = 1,
        costs: Costs | None = None,
    ) -> Experiment:
        """Make the experiment of one method in some cells, with `sizes` in place of their own."""
        cells = design.cells
        source = self.source
        if source is None:
            source = scenario_at(cells, design.fixed, places[0])
        of_source = source_parameters(as_source(source), self.methods.values())
        taken = {*of_source, *method.parameters}.difference(OF_WORDS)
        columns = {name: cells.column(name)[places] for name in cells.values if name in taken}
        columns |= {name: np.array(column) for name, column in (sizes or {}).items()}
        if not columns:
            runs = int(np.sum(runs))
        return Experiment(source, method, start, design.seed, columns, runs=runs, costs=costs)


def compute_blocks(
    experiments: Iterable[tuple[Experiment, Places]],
    first: Int[np.ndarray, " cells"],
    last: Int[np.ndarray, " cells"],
    client: "ClientLike | None",
    progress: bool,
    rounds: Rounds | None = None,
) -> Generator[Block]:
    """Compute each cell's runs from `first` up to `last`, for some of `Code.experiments`.

    The blocks and `rounds` number their cells as the design does. Closing the generator stops the
    workers.
    """
    for experiment, cells in experiments:
        its_rounds = None
        if rounds is not None:
            its_rounds = rounds._replace(last=lambda cells=cells: rounds.last()[cells])
        blocks = compute_runs(experiment, first[cells], last[cells], client, progress, its_rounds)
        with contextlib.closing(blocks):
            for block in blocks:
                yield block._replace(cells=cells[block.cells])


def with_defaults(method: Method, arguments: Parameters) -> Method:
    """Give a built-in method those of the arguments that it takes."""
    defaults = {name: arguments.get(name, value) for name, value in method.defaults.items()}
    return dataclasses.replace(method, defaults=defaults)


def _these_versions() -> str:
    return named_versions(__version__, jax.__version__)


def _has(cells: Cells, name: str, label: str) -> Bool[np.ndarray, " cells"] | bool:
    """Mark the cells with this method or start, which is all of them if that is not varied."""
    return name not in cells.values or cells.spread(name, cells.values[name] == label)


def _distinct_sizes(cells: Cells, places: Places) -> dict[str, list[int]]:
    """List each combination of the varied sizes once, as columns."""
    names = [name for name in SIZES if name in cells.values]
    if not names:
        return {}
    columns = np.unique([cells.column(name)[places] for name in names], axis=1)
    return dict(zip(names, columns.tolist(), strict=True))


def _as_stored(name: str, like: jax.ShapeDtypeStruct, cells: Cells) -> Output:
    """Choose the type that stores an output, which has a value to spare for a missing run."""
    if name in cells.values or name in RESERVED or not name.isidentifier():
        raise InputError(
            f"The method returns {name!r}, which cannot name a variable: use a Python identifier "
            f"that is no axis and none of {', '.join(RESERVED)}."
        )
    wide = like.dtype.itemsize > 4
    if like.dtype == bool:
        return Output(like.shape, "int8")
    if jax.numpy.issubdtype(like.dtype, np.floating):
        return Output(like.shape, "float64" if wide else "float32")
    if jax.numpy.issubdtype(like.dtype, np.integer) and like.dtype != np.uint64:
        return Output(like.shape, "int64" if wide or like.dtype == np.uint32 else "int32")
    raise InputError(
        f"The method returns {name} as {like.dtype}; a sweep keeps floats, booleans and integers "
        "that fit an int64."
    )
