"""The only writer of a cube: create it, grow it, and fill it with runs."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.labels import Labels, sorting
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.results import BAD_OUTPUT, Block, Column, Group, warnings_name
from sweep._core.status import DONE, FAILED, NOT_REQUESTED, PENDING
from sweep.cube._format.arrays import FAILURE, POINT, REPLICATION, ROOT, STATUS, WARNINGS, Index, parse_root
from sweep.cube._format.chunking import Located
from sweep.cube._storage.storage import LEASE, LOCK, Storage
from sweep.cube._writing import existing
from sweep.cube._writing.committer import Committer
from sweep.cube._writing.contents import Contents
from sweep.cube._writing.dimensions import UNION, SchemaError
from sweep.cube._writing.foreign import ForeignArrays
from sweep.cube._writing.printed import reconciled
from sweep.cube._writing.schema import Schema, sort_labels, widen
from sweep.cube._writing.variable import Places, Variable

COMMIT_SECONDS = 1.0
_LONGEST_COMMIT_GAP = 3.0  # for a commit of chunks that have changed only in part
_MOST_HELD_BACK = 2**29  # bytes


@contextmanager
def writing(
    storage: Storage, dims: Mapping[str, tuple[str, ...]], descriptions: Mapping[str, str], *, printed: bool = False
) -> Iterator["Writer"]:
    """Lock the cube, which need not exist. After an error, only what has been committed survives."""
    _refuse_other_folder(storage)
    with storage.locked():
        committer = Committer(storage)
        try:
            case_blind = storage.read(LEASE.upper()) is not None  # the lease exists only in lower case
            writer = Writer(storage, committer, Schema(dims, descriptions, case_blind, printed))
            yield writer
            writer.finish()
        finally:
            committer.close()


def _refuse_other_folder(storage: Storage) -> None:
    names = set(storage.names()) - {".DS_Store"}
    in_status = storage.names(STATUS)
    if any(f"{STATUS}/{name}" == LOCK for name in in_status):
        return
    if ROOT in names:
        parse_root(storage.read(ROOT), storage)
    elif names and (names != {STATUS} or in_status):
        raise SweepError(f"{storage.address} exists and is not a cube, so it is left alone. Choose another path.")


class Writer:
    def __init__(self, storage: Storage, committer: Committer, schema: Schema) -> None:
        self._storage, self._committer, self._schema = storage, committer, schema
        self._may_hold_leftovers = False  # values that a kill left without their status
        self._start_afresh(ours=storage.names())

    @property
    def record(self) -> Record:
        return self._cube.record

    @record.setter
    def record(self, record: Record) -> None:
        self._cube.record = record

    @property
    def points(self) -> Points:
        return self._cube.points

    @property
    def status(self) -> np.ndarray:
        """A row for each point and a column for each replication. A run's number is its place in this."""
        return self._cube.status.by_run.reshape(-1, self._cube.status.array.shape[-1])

    @property
    def outputs(self) -> list[str]:
        return self._cube.outputs

    @property
    def holds_too_much(self) -> bool:
        """Whether the new runs no longer fit in memory, where they wait for the old cube to go."""
        return self._cube.held_bytes > _MOST_HELD_BACK

    @property
    def old_cube_stands(self) -> bool:
        """Whether the cube that this one is to replace is still the one that is stored."""
        return self._cube.held_back

    def load(self, *, repair: bool = False) -> bool:
        """Read the stored cube, if there is one. With `repair`, the runs in damaged chunks become pending."""
        stored = existing.load(self._storage, self._committer, list(self._schema.descriptions), repair=repair)
        if stored is not None:
            self._cube, self._may_hold_leftovers = stored, True
        return stored is not None

    def replace(self) -> None:
        """Begin a new cube. The stored one is kept until `let_old_cube_go` is called."""
        arrays, has_finished_runs = existing.adopt_to_replace(self._storage, self._committer)
        if not has_finished_runs:
            self.remove()
            return
        self._start_afresh(ours=arrays)
        self._cube.held_back = True

    def let_old_cube_go(self) -> None:
        """It stays until the new one has a finished run."""
        if self._cube.held_back and DONE in self._cube.status.by_run:
            self._cube.held_back = False
            self._cube.commit(wait=True)

    def remove(self, *, with_lock: bool = False) -> None:
        self._committer.remove_cube(with_lock=with_lock)
        self._start_afresh(ours=[STATUS])

    def lay_out(
        self, points: Points, replications: int, moved: np.ndarray | None = None, record: Record | None = None
    ) -> None:
        """Create the cube, or grow it: stored point i becomes point `moved[i]`. New runs are not yet requested.

        A `record` takes effect together with the new layout.
        """
        cube = self._cube
        before, old_shape = self.status, self.points.shape
        axes = {**points.axes, REPLICATION: {REPLICATION: np.arange(replications)}}
        cube.foreign.refuse_growth(axes)
        places = np.arange(len(before)) if moved is None else moved
        width = before.shape[1]
        in_place = bool(cube.variables) and _stay_in_place(places, old_shape, points.shape)
        with cube.reshaping():
            cube.renew_status(tuple(axes), (*points.shape, replications))
            cube.points, cube.record = points, record or cube.record
            for name, values in cube.record.notes_on_points(points.size).items():
                cube.coordinates.set(name, POINT, values)
            self.status[places, :width] = before
            for dim, factors in axes.items():
                for name, values in factors.items():
                    cube.coordinates.set(name, dim, values)
            for old in list(cube.variables.values()):
                if in_place:
                    old.resize(cube.status.array.shape + old.own_shape)
                else:
                    cube.copy(old, renumber=lambda runs: places[runs // width] * replications + runs % width)

    def request(self, wanted: np.ndarray, *, retry: bool = False) -> None:
        """Make the wanted runs pending, unless they have been run, and commit."""
        cube = self._cube
        status = cube.status.by_run
        wanted = wanted.ravel()
        stale = status == PENDING if self._may_hold_leftovers else np.zeros(len(status), bool)
        for start in range(0, len(status), 2**20):  # in parts, to keep the temporary masks small
            part = slice(start, start + 2**20)
            stale[part] |= retry & wanted[part] & (status[part] == FAILED)
            is_new = wanted[part] & (status[part] == NOT_REQUESTED)
            status[part][stale[part] | is_new] = PENDING
        cube.status.mark_all_changed()
        cube.commit(wait=True)
        self._may_hold_leftovers = False
        if stale.any():
            self._erase(stale)
        self._rechunk_after_growth()

    def put(self, block: Block) -> dict[int, str]:
        """Take a block's runs. Returns its failures, among them the runs whose outputs do not fit."""
        cube, failures = self._cube, dict(block.failures)
        for group in block.groups:
            try:
                self._put_group(group)
            except SchemaError as error:
                failures |= dict.fromkeys(group.runs.tolist(), f"{BAD_OUTPUT}: {error}")
        if failures:
            variable = cube.variables.get(FAILURE) or cube.add(FAILURE, (), "string", {})
            _put_text(variable, failures)
            cube.status.mark(np.array(list(failures)), FAILED)
        if block.warnings:
            variable = self._warnings or cube.add(self._name_for_warnings(), (), "string", WARNINGS)
            _put_text(variable, block.warnings)
        return failures

    def commit_if_due(self, *, wait: bool) -> None:
        cube = self._cube
        waited = time.monotonic() - cube.committed_at
        if not cube.status.changed or waited < COMMIT_SECONDS or self._committer.busy:
            return
        touched = sum(variable.touched_bytes for variable in cube.variables.values())
        is_cheap = touched <= 1.25 * cube.held_bytes + 2**23  # little would be written that is not new
        if is_cheap or waited > _LONGEST_COMMIT_GAP:
            cube.commit(wait=wait)

    def commit(self, *, wait: bool) -> None:
        """Make everything taken so far durable, and any change to `record`."""
        self._cube.commit(wait=wait)

    def finish(self) -> None:
        """Commit, and sort the labels that have been kept in their order of arrival."""
        cube = self._cube
        if not cube.coordinates.arrays:
            return
        cube.commit(wait=True)
        sort_labels(cube)

    def numeric_outputs(self) -> dict[str, dict[str, np.ndarray]]:
        """For each output that is not text, the labels along its own dimensions, as the finished cube has them."""
        variables, labels = self._cube.variables, self._cube.coordinates.values
        numeric = [name for name in self.outputs if variables[name].array.type != "string"]
        return {name: {dim: labels[dim][self._order(dim)] for dim in variables[name].own_dims} for name in numeric}

    def values(self, name: str) -> np.ndarray:
        """Of one of those: shaped like `status`, and then its own dimensions."""
        variable = self._cube.variables[name]
        values = np.full((self.status.size, *variable.own_shape), np.nan)
        for index, own, chunk in variable.contents(self._committer):
            runs, rows = variable.slabs.runs(index)
            filled = [slice(part.stop - part.start) for part in own]
            target = values[:, *own]
            target[runs] = chunk[:, *filled][rows]
        for axis, dim in enumerate(variable.own_dims, start=1):
            values = values.take(self._order(dim), axis)
        return values.reshape(*self.status.shape, *variable.own_shape)

    def stored_run(self, run: int) -> Group:
        """The outputs of a finished run, padded as they are in the cube."""
        cube, columns = self._cube, {}
        wanted = np.zeros(self.status.size, bool)
        wanted[run] = True
        holding: dict[Index, np.ndarray] = {}  # by chunk shape, which most outputs share
        for name in self.outputs:
            variable = cube.variables[name]
            values, slabs = variable.array.blank((1, *variable.own_shape)), variable.slabs
            if slabs.chunks not in holding:
                holding[slabs.chunks] = slabs.holding(wanted)
            for index, own, chunk in variable.contents(self._committer, holding[slabs.chunks]):
                runs, rows = slabs.runs(index)
                values[:, *own] = chunk[rows[runs == run], *(slice(part.stop - part.start) for part in own)]
            attrs = variable.array.attrs
            columns[name] = Column(values, attrs["kind"], variable.own_dims, attrs.get("units", ""))
        labelled = [dim for dim, array in cube.coordinates.arrays.items() if "labels" in array.attrs]
        return Group(
            np.array([run]), columns, {dim: Labels(cube.coordinates.values[dim], "output") for dim in labelled}
        )

    @property
    def _warnings(self) -> Variable | None:
        return next((each for each in self._cube.variables.values() if each.array.holds_warnings), None)

    def _name_for_warnings(self, *taken: str) -> str:
        cube = self._cube
        return warnings_name({*taken, *cube.variables, *cube.coordinates.arrays, *cube.foreign.arrays})

    def _order(self, dim: str) -> np.ndarray:
        labels, attrs = self._cube.coordinates.values[dim], self._cube.coordinates.arrays[dim].attrs
        return sorting(labels) if attrs.get("labels") == UNION else np.arange(len(labels))

    def _start_afresh(self, ours: Collection[str]) -> None:
        self._cube = Contents(self._committer, ForeignArrays(self._storage, ours, {}), list(self._schema.descriptions))
        self._may_hold_leftovers = False

    def _erase(self, runs: np.ndarray) -> None:
        cube = self._cube
        for name, variable in list(cube.variables.items()):
            variable.erase(runs, self._committer)
            if not variable.is_output and cube.is_blank(variable):
                del cube.variables[name]
        cube.commit(wait=True)

    def _rechunk_after_growth(self) -> None:
        """Growth leaves chunks as they are, until copying them costs less than filling them out of order would."""
        cube = self._cube
        if not cube.variables:
            return
        pending = np.count_nonzero(cube.status.by_run == PENDING)
        done = np.count_nonzero(cube.status.by_run == DONE)
        much_to_do = pending > 0.4 * done
        unsuited = [
            variable
            for variable in cube.variables.values()
            if cube.is_outgrown(variable) or (much_to_do and variable.slabs.open_at_once > 8)
        ]
        cube.rechunk(unsuited)

    def _put_group(self, group: Group) -> None:
        cube = self._cube
        if (noted := self._warnings) and noted.array.name in group.columns:
            with cube.reshaping():
                cube.copy(noted, name=self._name_for_warnings(*group.columns))
                del cube.variables[noted.array.name]
        if self._schema.printed:
            group = reconciled(group, cube)
        widening = self._schema.fit(group, cube)
        widen(cube, widening, self._schema.descriptions)
        first = divmod(int(group.runs.min()), self.status.shape[1])
        located: dict[Index, Located] = {}  # by chunk shape, which most outputs share
        for number, (name, column) in enumerate(widening.columns.items()):
            variable = cube.variables[name]
            if variable.slabs.chunks not in located:
                located[variable.slabs.chunks] = variable.slabs.locate(group.runs)
            places: list[Places] = []
            for dim, length in zip(column.dims, column.values.shape[1:], strict=True):
                to = widening.placements[dim].places
                places.append(slice(0, length) if to is None else to[:length])
            variable.put(located[variable.slabs.chunks], column.values, places)
            variable.count((*first, number), len(group.runs), column.values.size)
        cube.status.mark(group.runs, DONE)
        cube.spill()


def _put_text(variable: Variable, texts: Mapping[int, str]) -> None:
    runs = np.array(list(texts))
    variable.put(variable.slabs.locate(runs), np.array(list(texts.values()), dtype=object))


def _stay_in_place(places: np.ndarray, old: Index, new: Index) -> bool:
    """Whether every stored point keeps its position along each axis, because points were added only at the ends."""
    if not old:
        return True
    old_positions = np.ix_(*(np.arange(length) for length in old))
    return np.array_equal(places, np.ravel_multi_index(old_positions, new).ravel())
