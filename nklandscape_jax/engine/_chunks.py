"""A chunk is some runs of some cells. This computes one, on the devices of this process."""

import operator
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._arrays import precision
from ..backends._compiling import InThread, Work, kept
from ..backends._interface import DEFAULT, Capacity, Load, backends, compiling_for
from ..model._checks import check_memory
from ..sampling._random import seed_key
from ._caller import Settings, current_settings, under
from ._devices import NO_LIMIT, Devices, Width, is_out_of_memory
from ._own_functions import Columns, OwnFunction
from ._program import Lanes, Program, compute_first_lane, compute_lanes
from ._sources import ScenarioCells, Source, distinct, filled, tabulate

Results = dict[str, np.ndarray]

_RESULT_BYTES_PER_CALL = 2**28
_GROWTH = 6  # of the calls of a job that looks brief
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
# A program always runs compiled and unchecked, since a spare lane may hold anything. `_debug`
# makes up for that. And its arguments are meant to come from the host, and its results to go there.
_FOR_PROGRAMS = dict.fromkeys(_DEBUGGING, False) | {
    "jax_transfer_guard_host_to_device": "allow",
    "jax_transfer_guard_device_to_host": "allow",
    "jax_transfer_guard_device_to_device": "allow",
}


class Plan(NamedTuple):
    """How a kind of device runs a job: the program at its shape, and the size of each call."""

    program: Program
    lanes: int  # on each device
    slots: int  # the most cells among them


class Job(NamedTuple):
    """What all the chunks of one program share. It is all that a worker is sent besides them.

    Attributes:
        program: The program.
        source: The source, which packs each chunk's cells.
        key: The key; or a seed, where the driver should start no device to make a key.
        float64: Whether JAX's 64-bit types are on.
        cost: The work of a run, in climbs.
        result_bytes: The size of a run's results.
        runs: How many there are in all.
        own_functions: The user's, which a worker checks against its own copies.
        width: What this process has found out about its devices' memory during the job.
        in_thread: The thread that calls the user's functions; by default the one that computes.
    """

    program: Program
    source: Source
    key: PRNGKeyArray | int
    float64: bool
    cost: int
    result_bytes: int
    runs: int
    own_functions: tuple[OwnFunction, ...]
    width: Width
    in_thread: InThread = operator.call

    def typed_key(self) -> PRNGKeyArray:
        return seed_key(self.key) if isinstance(self.key, int) else self.key

    @property
    def work(self) -> Work | None:
        """What decides whether a user's code is compiled in haste; None if there is none.

        Our own programs are compiled once for a machine, and so always with care.
        """
        if not self.own_functions:
            return None
        return Work(self.runs * self.cost, self.program.drawing.shape)

    def plan(self, capacity: Capacity, most_lanes: int = NO_LIMIT) -> Plan:
        """Plan the calls for such devices, or refuse if not one problem fits them."""
        n_targets, n_policies = self.program.drawing.shape
        check_memory(n_policies, n_targets, capacity.memory)
        return planned(self.program, self.load(most_lanes), capacity)

    def load(self, most_lanes: int = NO_LIMIT) -> Load:
        for_results = max(_RESULT_BYTES_PER_CALL // max(self.result_bytes, 1), 1)
        return Load(self.cost, self.runs, min(most_lanes, for_results))


def planned(program: Program, load: Load, capacity: Capacity) -> Plan:
    """Ask the backend of some devices for a program's shape, and for the size of its calls."""
    backend = backends()[capacity.backend]
    program = program.padded_for(backend)
    return Plan(program, *backend.lanes_and_slots(program.drawing.shape, load, capacity))


class Chunk(NamedTuple):
    """`counts[k]` runs of cell k, from number `first[k]`; and the values in those K cells."""

    first: Int[np.ndarray, " K"]
    counts: Int[np.ndarray, " K"]
    source_columns: Columns
    method_columns: Columns


def each_run(
    first: Int[np.ndarray, " K"], counts: Int[np.ndarray, " K"]
) -> tuple[Int[np.ndarray, " runs"], Int[np.ndarray, " runs"]]:
    """List a chunk's runs, cell after cell: which of the K cells each is of, and its number."""
    cell = np.repeat(np.arange(len(counts)), counts)
    first_row = np.cumsum(counts) - counts
    return cell, np.arange(len(cell)) + np.repeat(first - first_row, counts)


def compute(job: Job, chunk: Chunk, devices: Devices) -> Results:
    """Compute a chunk's runs on some devices, cell after cell, under this thread's settings."""
    settings = current_settings()
    debugging = {name: True for name in _DEBUGGING if settings[name]}
    with under(_FOR_PROGRAMS), precision(job.float64), jax.default_device(devices.members[0]):
        results = _in_calls(job, chunk, devices)
        if debugging:
            job.in_thread(lambda: _debug(job, chunk, devices, results, debugging))
    return results


def _in_calls(job: Job, chunk: Chunk, devices: Devices) -> Results:
    """Call the program for all of a chunk's runs.

    That is usually one call. It is more if the chunk was cut for another worker, or if the devices
    run out of memory, after which they take half as many lanes. Work that only looks brief must
    not run for long in hasty code, so there the calls start small, and grow.
    """
    cell, run = each_run(chunk.first, chunk.counts)
    parts = []
    done = 0
    looks_brief = job.work is not None and job.work.is_brief(devices.backend.costs)
    while done < len(cell):
        plan = job.plan(devices.capacity, job.width.most_lanes)
        end = min(
            done + plan.lanes * len(devices.members),
            int(np.searchsorted(cell, cell[done] + plan.slots * len(devices.members))),
        )
        if looks_brief:
            end = min(end, 1 + _GROWTH * done)
        try:
            parts += _call(job, plan, chunk, cell[done:end], run[done:end], devices)
        except Exception as error:
            if plan.lanes == 1 or not is_out_of_memory(error):
                raise
            job.width.note_failure(plan.lanes)
        else:
            job.width.note_success(plan.lanes)
            done = end
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _call(
    job: Job,
    plan: Plan,
    chunk: Chunk,
    cell: Int[np.ndarray, " runs"],
    run: Int[np.ndarray, " runs"],
    devices: Devices,
) -> list[Results]:
    """Call the program once, with an equal share of the runs on each device that gets any."""
    share = -(-len(run) // len(devices.members))
    orders = []
    pieces = []
    for first in range(0, len(run), share):
        rows = slice(first, first + share)
        order, lanes = _lanes(job, plan, chunk, cell[rows], run[rows], devices)
        orders.append(order)
        pieces.append(lanes)
    idle = [pieces[0]._replace(used=np.asarray(0, np.int32))] * (len(devices.members) - len(pieces))

    with devices.backend.calling():
        results = _run_program(job, plan, devices.stacked(pieces + idle), devices)
    return [
        {name: _in_first_order(rows[: lanes.used], order) for name, rows in own.items()}
        for own, lanes, order in zip(devices.unstacked(results), pieces, orders, strict=False)
    ]


def _run_program(job: Job, plan: Plan, lanes: Lanes, devices: Devices) -> Results:
    """Tabulate the cells if need be, and compute the lanes."""
    common = plan.program, job.typed_key()
    if not isinstance(lanes.cells, ScenarioCells):
        computing = devices.prepared(compute_lanes, common, lanes, job.work, job.in_thread)
        return jax.device_get(devices.call(computing, common, lanes))

    # The first thread to get here compiles the tables, and the next goes on to the runs.
    tabulating = devices.prepared(tabulate, None, lanes.cells)
    tabulating.compile(wait=False)
    like = lanes._replace(cells=tabulating.returns)
    computing = devices.prepared(compute_lanes, common, like, job.work, job.in_thread)
    computing.compile(wait=False)
    lanes = lanes._replace(cells=devices.call(tabulating, None, lanes.cells))
    return jax.device_get(devices.call(computing, common, lanes))


def _lanes(
    job: Job,
    plan: Plan,
    chunk: Chunk,
    cell: Int[np.ndarray, " runs"],
    run: Int[np.ndarray, " runs"],
    devices: Devices,
) -> tuple[Int[np.ndarray, " runs"] | slice, Lanes]:
    """Lay one device's runs out in lanes. Also return the order that they are then in."""
    cells = slice(int(cell[0]), int(cell[-1]) + 1)
    n_cells = cells.stop - cells.start
    slot = cell - cells.start
    columns = {name: values[cells] for name, values in chunk.source_columns.items()}

    def kinds() -> Iterator[Int[np.ndarray, " runs"]]:
        for names in job.source.shared_stages:
            _, kind = distinct([columns[name] for name in names if name in columns], n_cells)
            yield kind[slot]

    def in_every_lane(values: Int[np.ndarray, " runs"]) -> Int[np.ndarray, " lanes"]:
        return filled(values.astype(np.int32), plan.lanes)

    order, same_until = devices.backend.arrange(run, kinds())
    return order, Lanes(
        run=in_every_lane(run[order]),
        slot=in_every_lane(slot[order]),
        cells=job.source.packed(plan.program.drawing, columns, n_cells, plan.slots),
        arguments={name: filled(v[cells], plan.slots) for name, v in chunk.method_columns.items()},
        used=np.asarray(len(run), np.int32),
        same_until=jax.tree.map(in_every_lane, same_until),
    )


def _in_first_order(rows: np.ndarray, order: Int[np.ndarray, " runs"] | slice) -> np.ndarray:
    restored = np.empty_like(rows)
    restored[order] = rows
    return restored


# JAX's debugging modes


def _debug(job: Job, chunk: Chunk, devices: Devices, results: Results, modes: Settings) -> None:
    """Repeat runs one operation at a time, as JAX's debugging modes ask.

    Under `disable_jit` that is every run, if there is a user's function to step through. Under
    `debug_nans` or `debug_infs` it is the first run that gave such a value, and JAX then raises
    its error at the line that makes it.
    """
    cell, run = each_run(chunk.first, chunk.counts)
    is_invalid = np.zeros(len(run), bool)
    for mode, test in (("jax_debug_nans", np.isnan), ("jax_debug_infs", np.isinf)):
        if mode in modes:
            for rows in results.values():
                is_invalid |= test(rows).reshape(len(run), -1).any(axis=1)
    is_stepped = "jax_disable_jit" in modes and bool(job.own_functions)

    plan = job.plan(devices.capacity, most_lanes=1)
    for row in np.flatnonzero(is_invalid | is_stepped):
        alone = slice(row, row + 1)
        _, lanes = _lanes(job, plan, chunk, cell[alone], run[alone], devices)
        if isinstance(lanes.cells, ScenarioCells):
            lanes = lanes._replace(cells=_tabulate(None, lanes.cells))
        values = chunk.source_columns | chunk.method_columns  # pyright: ignore
        where = "".join(f", {name}={column[cell[row]]:g}" for name, column in values.items())
        try:
            with under(modes), compiling_for(DEFAULT):
                compute_first_lane((plan.program, job.typed_key()), lanes)
        except Exception as error:
            error.add_note(f"This was in run {run[row]}{where}.")
            raise
        if is_invalid[row]:
            raise FloatingPointError(
                f"Run {run[row]}{where} has an invalid value (nan or inf) among its results, but "
                "no operation made one when it was repeated. Look for a constant that is one."
            )


_tabulate = kept(tabulate)
