"""The part of a sweep that no file can hold, and the engine's experiments that run it."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Bool, Int

from ..._errors import InputError
from ...engine._experiment import Experiment
from ...engine._methods import METHODS, Method
from ...engine._sources import Draw, as_source
from ...model._problem import Problem
from ...sampling._scenario import SIZES
from ._cells import Cells
from ._checks import RESERVED, possible_cells, scenario_at
from ._design import Design, MethodRecord, Output, require_alike_outputs

Places = Int[np.ndarray, " some"]


@dataclasses.dataclass(frozen=True)
class Code:
    source: Problem | Draw | None  # None for a scenario, which the design has
    methods: dict[str, Method]  # by their labels

    def experiments(
        self, design: Design, wanted: Bool[np.ndarray, " cells"]
    ) -> Iterator[tuple[Experiment, Places]]:
        """An experiment for each method and start that some wanted cells have, and those cells."""
        cells = design.cells
        for label, method in self.methods.items():
            for start in np.unique(cells.values.get("start", design.start)).tolist():
                own = wanted & _has(cells, "method", label) & _has(cells, "start", start)
                if (places := np.flatnonzero(own)).size:
                    experiment = self._experiment(design, method, places, start)
                    # It has one cell if nothing that it takes is varied, which then serves each.
                    yield from ((experiment, own) for own in places.reshape(-1, experiment.count))

    def described(self, design: Design) -> Design:
        """The design with the fingerprints of its source and methods, and with their outputs."""
        cells, records = design.cells, {}
        possible = np.flatnonzero(possible_cells(cells, design.fixed))
        for label, method in self.methods.items():
            # A built-in method is the same in every cell.
            experiment = self._experiment(
                design, method, possible[: 1 if method.built_in and self.source is None else None]
            )
            arguments = {n: float(v) for n, v in method.defaults.items() if n not in cells.values}
            outputs = {n: _output(n, like, cells) for n, like in experiment.outputs.items()}
            sizes = {} if method.built_in or self.source is not None else _sizes(cells, possible)
            records[label] = MethodRecord(
                method.name, experiment.fingerprint, arguments, outputs, sizes
            )
        require_alike_outputs(records)
        source = ""
        if self.source is not None:
            source = self._experiment(design, METHODS["climb"], possible).fingerprint
        return dataclasses.replace(design, methods=records, source_fingerprint=source)

    def comparable(self, asked: Design, stored: Design) -> Design:
        """A function is traced anew for each size, so it is compared at the sizes of the file."""
        records = dict(asked.methods)
        cell = possible_cells(asked.cells, asked.fixed).argmax()
        for label in records.keys() & stored.methods.keys():
            own, sizes = records[label], stored.methods[label].sizes
            if own.sizes != sizes and own.sizes.keys() == sizes.keys():
                places = np.full(len(next(iter(sizes.values()))), cell)
                found = self._experiment(
                    asked, self.methods[label], places, sizes=sizes
                ).fingerprint
                records[label] = own._replace(fingerprint=found, sizes=sizes)
        return dataclasses.replace(asked, methods=records)

    def _experiment(
        self,
        design: Design,
        method: Method,
        places: Places,
        start: str = "zero",
        sizes: dict[str, list[int]] | None = None,
    ) -> Experiment:
        cells = design.cells
        source = scenario_at(cells, design.fixed, places[0]) if self.source is None else self.source
        taken = {*as_source(source).parameters, *method.parameters} - {"method", "start"}
        columns = {name: cells.column(name)[places] for name in cells.values if name in taken}
        columns |= {name: np.array(column) for name, column in (sizes or {}).items()}
        return Experiment(source, method, start, design.seed, columns)


def _has(cells: Cells, name: str, label: str) -> Bool[np.ndarray, " cells"] | bool:
    return name not in cells.values or cells.spread(name, cells.values[name] == label)


def _sizes(cells: Cells, places: Places) -> dict[str, list[int]]:
    """Each combination of the varied sizes, once."""
    if not (names := [name for name in SIZES if name in cells.values]):
        return {}
    rows = np.unique([cells.column(name)[places] for name in names], axis=1)
    return dict(zip(names, rows.tolist(), strict=True))


def _output(name: str, like: jax.ShapeDtypeStruct, cells: Cells) -> Output:
    """Each type has a value to spare for a missing run."""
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
