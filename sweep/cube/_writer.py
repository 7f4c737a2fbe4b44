"""The only writer of a cube: create it, grow it, and fill it with runs."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.results import MISUSE, Block, Group, warnings_name
from sweep._core.status import DONE, FAILED, NOT_REQUESTED, PENDING
from sweep.cube._committer import Chunk, Committer, Manifest
from sweep.cube._coordinates import Coordinates
from sweep.cube._format import FAILURE, FORMAT_VERSION, REPLICATION, ROOT, STATUS, Array, DamagedChunk, parse_root
from sweep.cube._schema import Misfit, Schema
from sweep.cube._status import Status
from sweep.cube._storage import LOCK, Storage
from sweep.cube._variable import Variable, chunk_shape

COMMIT_SECONDS = 1.0
_WARNINGS = {"holds": "the warnings of each run"}
_MOST_HELD = 96 * 2**20  # bytes of chunks in memory; a commit in progress holds as much again


@contextmanager
def writing(
    storage: Storage, dims: Mapping[str, tuple[str, ...]], descriptions: Mapping[str, str]
) -> Iterator["Writer"]:
    """Lock the cube, which need not exist. Only what has been committed survives the block."""
    _refuse_foreign(storage)
    with storage.locked():
        committer = Committer(storage)
        try:
            yield Writer(storage, committer, Schema(dims, descriptions, storage.read(LOCK.upper()) is not None))
        finally:
            committer.close()


def _refuse_foreign(storage: Storage) -> None:
    names = set(storage.names()) - {".DS_Store"}
    if ROOT in names and storage.read(LOCK) is None:
        parse_root(storage.read(ROOT), storage.address)
    elif names and storage.read(LOCK) is None and (names != {STATUS} or storage.names(STATUS)):
        raise SweepError(f"{storage.address} exists and is not a cube, so it is left alone. Choose another path.")


class Writer:
    record: Record
    points: Points
    _status: Status
    _variables: dict[str, Variable]
    _coordinates: Coordinates

    def __init__(self, storage: Storage, committer: Committer, schema: Schema) -> None:
        self._storage, self._committer, self._schema = storage, committer, schema
        self._forget()

    @property
    def status(self) -> np.ndarray:
        """A row for each point and a column for each replication. A run's number is its place in this."""
        return self._status.by_run.reshape(-1, self._status.array.shape[-1])

    @property
    def outputs(self) -> list[str]:
        """The described outputs first, in their order; then the rest as the model first returned them."""
        names = [name for name in (*self._schema.descriptions, *self._variables) if name in self._variables]
        return [name for name in dict.fromkeys(names) if "kind" in self._variables[name].array.attrs]

    def load(self, *, repair: bool = False) -> bool:
        """Read the stored cube, if there is one. With `repair`, the runs in damaged chunks become pending."""
        root = self._storage.read(ROOT)
        if root is None:
            if self._storage.read(f"{STATUS}/{ROOT}") is not None and len(self._storage.names()) > 1:
                self._refuse_to_lose_runs()
            return False
        self.record, members = parse_root(root, self._storage.address)
        try:
            arrays = {name: Array.parse(name, metadata) for name, metadata in members.items()}
        except (KeyError, TypeError) as error:
            raise SweepError(
                f"Another program has rewritten or added to {self._storage.address}, so it can be read but not "
                "continued. Choose another cube, or start again with --overwrite."
            ) from error
        self._committer.adopt(Manifest(self.record, dict(arrays)))
        self._status = Status(arrays.pop(STATUS))
        self._status.load(self._committer, repair=repair)
        dims = self._status.array.dims
        for name, array in arrays.items():
            if "kind" in array.attrs or name == FAILURE or array.attrs == _WARNINGS:
                variable = self._variables[name] = Variable(array, len(dims), self._committer.fetch)
                variable.stored = {index for file in self._storage.names(name) if (index := array.index(file))}
            else:
                self._coordinates.load(array, self._committer)
        self.points = Points({dim: self._coordinates.along(dim) for dim in dims[:-1]})
        if repair:
            self._repair()
        return True

    def remove(self, *, with_lock: bool = False) -> None:
        self._committer.remove_cube(with_lock=with_lock)
        self._forget()

    def lay_out(self, points: Points, replications: int, moved: np.ndarray | None = None) -> None:
        """Create the cube, or grow it: stored point i becomes point `moved[i]`. New runs are not yet requested.

        The new shape is written beside the old, and replaces it at the next commit.
        """
        before, old_variables, grows = self.status, self._variables, bool(self._coordinates.arrays)
        places, width = np.arange(len(before)) if moved is None else moved, before.shape[1]
        alternate = grows and not self._status.array.alternate
        self._status = Status.new((*points.axes, REPLICATION), (*points.shape, replications), alternate)
        self.points, self._variables, self._status_is_new = points, {}, True
        self.status[places, :width] = before
        for dim, factors in points.axes.items():
            for name, values in factors.items():
                self._coordinates.set(name, dim, values)
        self._coordinates.set(REPLICATION, REPLICATION, np.arange(replications))
        for old in old_variables.values():
            self._copy(old, lambda runs: places[runs // width] * replications + runs % width)

    def request(self, wanted: np.ndarray, *, retry: bool = False) -> None:
        """Make the wanted runs pending, unless they have been run, and commit."""
        status, wanted = self._status.by_run, wanted.ravel()
        for start in range(0, len(status), 2**20):
            part = status[start : start + 2**20]
            part[wanted[start : start + 2**20] & ((part == NOT_REQUESTED) | (retry & (part == FAILED)))] = PENDING
        self._status.mark_all_changed()
        self.commit(wait=True)
        if FAILURE in self._variables and FAILED not in status:
            del self._variables[FAILURE]
        for variable in self._variables.values():  # values that a kill left without their status
            for index in sorted(variable.stored):
                variable.erase(index, ~_vouched(variable, status[variable.slabs.runs(index)]))
                self._spill()
        if (warnings := self._warnings) and warnings.is_blank:
            del self._variables[warnings.array.name]
        self.commit(wait=True)

    def put(self, block: Block) -> dict[int, str]:
        """Take a block's runs. Returns its failures, among them the runs whose outputs do not fit."""
        failures = dict(block.failures)
        for group in block.groups:
            try:
                outputs = self._widen_for(group)
            except Misfit as misfit:
                failures |= dict.fromkeys(group.runs.tolist(), f"{MISUSE}: {misfit}")
                continue
            for name in outputs:
                self._variables[name].put(group.runs, group.columns[name].values)
            self._status.mark(group.runs, DONE)
            self._spill()
        if failures:
            variable = self._variables.get(FAILURE) or self._add_variable(FAILURE, (), "string", {})
            variable.put(np.array(list(failures)), np.array(list(failures.values()), dtype=object))
            self._status.mark(np.array(list(failures)), FAILED)
        if block.warnings:
            variable = self._warnings or self._add_variable(self._name_for_warnings(), (), "string", _WARNINGS)
            variable.put(np.array(list(block.warnings)), np.array(list(block.warnings.values()), dtype=object))
        return failures

    def commit_if_due(self, *, wait: bool) -> None:
        if self._status.changed and time.monotonic() > self._committed_at + COMMIT_SECONDS and not self._committer.busy:
            self.commit(wait=wait)

    def commit(self, *, wait: bool) -> None:
        """Make everything taken so far durable: the data first, and only then the status that vouches for it."""
        self._committer.wait()
        data, status = self._coordinates.take_changes() + self._take_data(), self._status.take_changes()
        if self._status_is_new:  # nobody sees it before the layout does
            data, status = data + status, []
        self._committer.submit(data, self._manifest(), status)
        self._status_is_new, self._committed_at = False, time.monotonic()
        if wait:
            self._committer.wait()

    def scalar_output(self, name: str) -> np.ndarray | None:
        """All values of a numeric output with no dimensions of its own, shaped like `status`."""
        variable = self._variables.get(name)
        if variable is None or variable.own_dims or variable.array.type == "string":
            return None
        values = np.full(self.status.size, np.nan)
        for runs, _, chunk in variable.contents():
            values[runs] = chunk
        return values.reshape(self.status.shape)

    @property
    def _warnings(self) -> Variable | None:
        return next((each for each in self._variables.values() if each.array.attrs == _WARNINGS), None)

    def _name_for_warnings(self, *taken: str) -> str:
        return warnings_name({*taken, *self._variables, *self._coordinates.arrays})

    def _forget(self) -> None:
        self.record = Record()
        self.points = Points({})
        self._status, self._status_is_new = Status.new((REPLICATION,), (1,), False), False
        self._variables = {}
        self._coordinates = Coordinates()
        self._committed_at = time.monotonic()

    def _refuse_to_lose_runs(self) -> None:
        """Without its root a folder is a cube that was being created or removed, unless it says that runs are done."""
        array = Array.parse(STATUS, json.loads(self._storage.read(f"{STATUS}/{ROOT}") or b"{}"))
        status = Status(array)
        status.load(self._committer, repair=True)
        if DONE in status.by_run:
            raise SweepError(
                f"{self._storage.address} holds finished runs but has lost its {ROOT}. "
                "Restore that file from a copy, or start again with --overwrite."
            )

    def _repair(self) -> None:
        damaged = []
        for variable in self._variables.values():
            for index in sorted(variable.stored):
                try:
                    variable.read(index)
                except DamagedChunk:
                    status = self._status.by_run[variable.slabs.runs(index)]
                    status[_vouched(variable, status)] = PENDING
                    variable.stored.remove(index)
                    damaged.append(variable.array.key(index))
        self._status.mark_all_changed()
        self._committer.submit([], None, self._status.take_changes())
        self._committer.wait()
        self._storage.delete(damaged)

    def _widen_for(self, group: Group) -> list[str]:
        """Make room for the outputs that have something to store, and name them."""
        if (warnings := self._warnings) and warnings.array.name in group.columns:
            self._copy(warnings, lambda runs: runs, self._name_for_warnings(*group.columns))
            del self._variables[warnings.array.name]
            self.commit(wait=True)
        widening = self._schema.fit(group, self._variables, self._coordinates, self.points.factors)
        if replaced := widening.added.keys() & self._variables.keys():
            self.commit(wait=True)
        for dim, (values, given) in widening.labels.items():
            self._coordinates.set(dim, dim, values, **({"labels": "from the model"} if given else {}))
        for name, kind in widening.kinds.items():
            if kind != (array := self._variables[name].array).attrs["kind"]:
                self._variables[name].array = replace(array, attrs={**array.attrs, "kind": kind})
        for name, dims in widening.added.items():
            kind, description = group.columns[name].kind, self._schema.descriptions.get(name)
            attrs = {"kind": kind} | ({"description": description} if description else {})
            alternate = name in replaced and not self._variables[name].array.alternate
            self._add_variable(name, dims, "string" if kind == "text" else "float64", attrs, alternate)
        extended = [each for each in self._variables.values() if each.extend(self._coordinates.shape(each.own_dims))]
        if outgrown := [variable for variable in extended if variable.outgrown]:
            self.commit(wait=True)
            for variable in outgrown:
                self._copy(variable, lambda runs: runs)
            self.commit(wait=True)
        return [*widening.kinds, *widening.added]

    def _add_variable(
        self, name: str, dims: tuple[str, ...], type: str, attrs: Mapping[str, Any], alternate: bool = False
    ) -> Variable:
        runs, shape = self._status.array, self._coordinates.shape(dims)
        chunks = chunk_shape(runs.shape, shape, type)
        array = Array(name, runs.dims + dims, runs.shape + shape, chunks, type, alternate, attrs)
        self._variables[name] = Variable(array, len(runs.dims), self._committer.fetch)
        return self._variables[name]

    def _copy(self, old: Variable, renumber: Callable[[np.ndarray], np.ndarray], name: str = "") -> None:
        new = self._add_variable(
            name or old.array.name, old.own_dims, old.array.type, old.array.attrs, not old.array.alternate
        )
        for runs, origin, values in old.contents():
            numbers = renumber(np.arange(runs.start, runs.stop))
            kept = _vouched(old, self._status.by_run[numbers])
            if kept.any():
                new.put(numbers[kept], values[kept], origin)
                self._spill()

    def _spill(self) -> None:
        """Bound the memory. Data may reach the disk at any time: only a status makes it count."""
        if sum(variable.held_bytes for variable in self._variables.values()) > _MOST_HELD:
            self._committer.submit(self._take_data(keep=False))

    def _take_data(self, keep: bool = True) -> list[Chunk]:
        def still_filling(runs: slice) -> bool:
            return keep and PENDING in self._status.by_run[runs]

        return [chunk for variable in self._variables.values() for chunk in variable.take_changes(still_filling)]

    def _manifest(self) -> Manifest:
        others = dict(self.record.others)
        if on_point := [name for dim, factors in self.points.axes.items() for name in factors if name != dim]:
            others["coordinates"] = " ".join(on_point)  # how xarray learns that they are coordinates
        variables = {name: variable.array for name, variable in self._variables.items()}
        record = replace(self.record, format_version=FORMAT_VERSION, outputs=self.outputs, others=others)
        return Manifest(record, {**self._coordinates.arrays, **variables, STATUS: self._status.array})


def _vouched(variable: Variable, status: np.ndarray) -> np.ndarray:
    """Which runs, given their status, may have something in a variable."""
    if variable.array.attrs == _WARNINGS:
        return (status == DONE) | (status == FAILED)
    return status == (FAILED if variable.array.name == FAILURE else DONE)
