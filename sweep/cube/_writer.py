"""The only writer of a cube: create it, grow it, and fill it with runs."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._errors import SweepError
from sweep._points import Points
from sweep._results import MISUSE, Block, Group
from sweep.cube import _schema
from sweep.cube._committer import Chunk, Committer, Layout
from sweep.cube._coordinates import Coordinates
from sweep.cube._format import (
    DONE,
    FAILED,
    FAILURE,
    FORMAT_VERSION,
    NOT_REQUESTED,
    PENDING,
    REPLICATION,
    ROOT,
    STATUS,
    Array,
    DamagedChunk,
    parse_root,
)
from sweep.cube._schema import Misfit
from sweep.cube._storage import LOCK, Storage
from sweep.cube._variable import Slabs, Variable, chunk_shape

COMMIT_SECONDS = 1.0
_MOST_HELD = 96 * 2**20  # bytes of chunks in memory; a commit in progress holds as much again
_STATUS_ATTRS = {"flag_values": [0, 1, 2, 3], "flag_meanings": "pending done failed not_requested"}


@contextmanager
def writing(storage: Storage) -> Iterator["Writer"]:
    """Lock the cube, which need not exist. Only what has been committed survives the block."""
    _refuse_foreign(storage)
    with storage.locked():
        committer = Committer(storage)
        try:
            yield Writer(storage, committer)
        finally:
            committer.close()


def _refuse_foreign(storage: Storage) -> None:
    names = set(storage.names()) - {".DS_Store"}
    if ROOT in names and storage.read(LOCK) is None:
        parse_root(storage.read(ROOT), storage.address)
    elif names and storage.read(LOCK) is None and (names != {STATUS} or storage.names(STATUS)):
        raise SweepError(f"{storage.address} exists and is not a cube, so it is left alone. Choose another path.")


class Writer:
    """`status` has a row for each point and a column for each replication; a run's number is its place in that."""

    def __init__(self, storage: Storage, committer: Committer) -> None:
        self._storage, self._committer = storage, committer
        self._case_blind = storage.read(LOCK.upper()) is not None
        self._declared_dims: Mapping[str, tuple[str, ...]] = {}
        self._descriptions: Mapping[str, str] = {}
        self._forget()

    def load(self, *, repair: bool = False) -> bool:
        """Read the stored cube, if there is one. With `repair`, runs in damaged chunks become pending."""
        root = self._storage.read(ROOT)
        if root is None:
            self._committer.remove_cube()  # whatever a kill during its creation left
            return False
        self.attrs, members = parse_root(root, self._storage.address)
        try:
            arrays = {name: Array.parse(name, metadata) for name, metadata in members.items()}
        except (KeyError, TypeError) as error:
            raise SweepError(
                f"Another program has rewritten or added to {self._storage.address}, so it can be read but not "
                "continued. Choose another cube, or start again with --overwrite."
            ) from error
        self._committer.adopt(Layout(dict(self.attrs), dict(arrays)))
        self._status_array = arrays.pop(STATUS)
        dims = self._status_array.dims
        for name, array in arrays.items():
            if "kind" in array.attrs or name == FAILURE:
                variable = self._variables[name] = Variable(array, len(dims), self._committer.fetch)
                variable.stored = {index for file in self._storage.names(name) if (index := array.index(file))}
            else:
                self._coordinates.load(array, self._committer)
        labels = self._coordinates
        factors = {dim: [name for name in labels.arrays if labels.arrays[name].dims == (dim,)] for dim in dims[:-1]}
        self.points = Points({dim: {name: labels.values[name] for name in names} for dim, names in factors.items()})
        self._load_status(repair)
        return True

    def remove(self, *, with_lock: bool = False) -> None:
        self._committer.remove_cube(with_lock=with_lock)
        self._forget()

    def declare(self, dims: Mapping[str, tuple[str, ...]], descriptions: Mapping[str, str]) -> None:
        self._declared_dims, self._descriptions = dims, descriptions

    def lay_out(self, points: Points, replications: int, moved: np.ndarray | None = None) -> None:
        """Create the cube, or grow it: stored point i becomes point `moved[i]`. New runs are not yet requested.

        The new shape is written beside the old, and replaces it at the next commit.
        """
        before, old_variables = self.status, self._variables
        moved = np.arange(len(before)) if moved is None else moved
        self.points, self._variables = points, {}
        self.status = np.full((points.size, replications), NOT_REQUESTED, np.uint8)
        self.status[moved, : before.shape[1]] = before
        dims, shape = (*points.axes, REPLICATION), (*points.shape, replications)
        alternate = before.size > 0 and not self._status_array.alternate
        self._status_array = Array(
            STATUS, dims, shape, chunk_shape(shape, (), "uint8"), "uint8", alternate, _STATUS_ATTRS
        )
        self._status_is_new = True
        for dim, factors in points.axes.items():
            for name, values in factors.items():
                self._coordinates.set(name, dim, values)
        self._coordinates.set(REPLICATION, REPLICATION, np.arange(replications))
        for old in old_variables.values():
            self._copy(old, lambda runs: moved[runs // before.shape[1]] * replications + runs % before.shape[1])

    def request(self, wanted: np.ndarray, *, retry: bool = False) -> None:
        """Make the wanted runs pending, unless they have been run, and commit."""
        for rows in range(0, len(self.status), step := max(2**22 // self.status.shape[1], 1)):
            part = self.status[rows : rows + step]
            part[wanted[rows : rows + step] & ((part == NOT_REQUESTED) | (retry & (part == FAILED)))] = PENDING
        self._status_changed = set(np.ndindex(self._status_array.grid))
        self.commit(wait=True)
        if not (self.status == FAILED).any():
            self._variables.pop(FAILURE, None)
        for name, variable in self._variables.items():  # values that a kill left without their status
            kept = FAILED if name == FAILURE else DONE
            for index in sorted(variable.stored):
                variable.erase_unless(lambda runs, kept=kept: self.status.ravel()[runs] == kept, index)  # type: ignore[misc]
                self._spill()
        self.commit(wait=True)

    def put(self, block: Block) -> dict[int, str]:
        """Take a block's runs. Returns its failures, among them the runs whose outputs do not fit."""
        failures = dict(block.failures)
        for group in block.groups:
            try:
                self._admit(group)
            except Misfit as misfit:
                failures |= dict.fromkeys(group.runs.tolist(), f"{MISUSE}: {misfit}")
                continue
            for name, column in group.columns.items():
                self._variables[name].put(group.runs, column.values)
            self._mark(group.runs, DONE)
            self._spill()
        if failures:
            if FAILURE not in self._variables:
                self._add_variable(FAILURE, (), (), "string", {})
            self._variables[FAILURE].put(np.array(list(failures)), np.array(list(failures.values()), dtype=object))
            self._mark(np.array(list(failures)), FAILED)
        return failures

    def commit_if_due(self, *, wait: bool) -> None:
        if self._status_changed and time.monotonic() > self._committed_at + COMMIT_SECONDS and not self._committer.busy:
            self.commit(wait=wait)

    def commit(self, *, wait: bool) -> None:
        """Make everything taken so far durable: the data first, and only then the status that vouches for it."""
        data = self._coordinates.take_changes() + self._take_data()
        status = [self._status_chunk(index) for index in sorted(self._status_changed)]
        if self._status_is_new:  # nobody sees it before the layout does
            data, status = data + status, []
        self._committer.submit(data, self._layout(), status)
        self._status_changed, self._status_is_new, self._committed_at = set(), False, time.monotonic()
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
    def outputs(self) -> list[str]:
        """The described outputs first, in their order; then the rest as the model first returned them."""
        names = [name for name in self._variables if name != FAILURE]
        return [name for name in self._descriptions if name in names] + [
            n for n in names if n not in self._descriptions
        ]

    def _forget(self) -> None:
        self.attrs: dict[str, Any] = {}
        self.points = Points({})
        self.status = np.zeros((0, 0), np.uint8)
        self._variables: dict[str, Variable] = {}
        self._coordinates = Coordinates()
        self._status_changed: set[tuple[int, ...]] = set()
        self._status_is_new = False
        self._committed_at = time.monotonic()

    def _load_status(self, repair: bool) -> None:
        array = self._status_array
        slabs, status = Slabs(array.shape, array.chunks), np.full(math.prod(array.shape), NOT_REQUESTED, np.uint8)
        for index in np.ndindex(array.grid):
            runs, key = slabs.runs(index), array.key(index)
            try:
                status[runs] = array.decode(key, self._committer.fetch(key) or b"")[: runs.stop - runs.start]
            except DamagedChunk:
                if not repair:
                    raise
        self.status = status.reshape(-1, array.shape[-1])
        damaged = []
        for variable in self._variables.values() if repair else ():
            for index in sorted(variable.stored):
                try:
                    variable.read(index)
                except DamagedChunk:
                    part = status[variable.slabs.runs(index)]
                    part[part == (FAILED if variable.array.name == FAILURE else DONE)] = PENDING
                    variable.stored.remove(index)
                    damaged.append(variable.array.key(index))
        if damaged:
            self._committer.submit([], None, map(self._status_chunk, np.ndindex(array.grid)))
            self._committer.wait()
            self._storage.delete(damaged)

    def _admit(self, group: Group) -> None:
        """Widen the cube for a group's outputs. Nothing changes unless all of them fit."""
        kinds, lengths, added = {}, {}, {}
        for name, column in group.columns.items():
            if name in self._variables and name != FAILURE:
                dims = self._variables[name].own_dims
                kinds[name] = _schema.widened(name, column, self._variables[name].array.attrs["kind"], len(dims))
            else:
                dims = added[name] = _schema.own_dims(name, column, self._declared_dims)
                self._check_new(name, dims, added)
            for dim, length in zip(dims, column.values.shape[1:], strict=True):
                lengths[dim] = max(length, lengths.get(dim, 0))
        labels = {dim: self._labels(dim, length, group.labels.get(dim)) for dim, length in lengths.items()}

        for dim, (values, given) in labels.items():
            self._coordinates.set(dim, dim, values, **({"labels": "from the model"} if given else {}))
        for name, kind in kinds.items():
            array = self._variables[name].array
            if kind != array.attrs["kind"]:
                self._variables[name].array = replace(array, attrs={**array.attrs, "kind": kind})
        for name, dims in added.items():
            column = group.columns[name]
            attrs = {"kind": column.kind} | (
                {"description": self._descriptions[name]} if name in self._descriptions else {}
            )
            self._add_variable(
                name, dims, self._own_shape(dims), "string" if column.kind == "text" else "float64", attrs
            )
        if labels:
            self._extend_variables()

    def _check_new(self, name: str, dims: tuple[str, ...], added: Mapping[str, tuple[str, ...]]) -> None:
        outputs = [other for other in (*self._variables, *added) if other != name]
        labelled = [*self._coordinates.arrays, *(dim for dims in added.values() for dim in dims)]
        _schema.check_name(name, "output", [*labelled, *outputs], case_blind=self._case_blind)
        for dim in dims:
            _schema.check_name(dim, "dimension", [*self.points.factors, *outputs], case_blind=self._case_blind)

    def _labels(self, dim: str, length: int, new: np.ndarray | None) -> tuple[np.ndarray, bool]:
        """A dimension's labels once it holds `length` values, and whether they are the model's own."""
        stored = self._coordinates.values.get(dim)
        given = new is not None if stored is None else bool(self._coordinates.arrays[dim].attrs)
        if given != (new is not None):
            raise Misfit(f"The labels of {dim!r} are returned by some runs only. Return them in every run.")
        if new is None:
            return (stored if stored is not None and len(stored) >= length else np.arange(length)), False
        if len(new) < length:
            raise Misfit(f"The dimension {dim!r} has {len(new)} labels for {length} values. Return one for each.")
        return (new if stored is None else _schema.merged_labels(dim, stored, new)), True

    def _own_shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self._coordinates.values[dim]) for dim in dims)

    def _extend_variables(self) -> None:
        outgrown = []
        for variable in self._variables.values():
            if (shape := self._own_shape(variable.own_dims)) != variable.array.shape[len(self._status_array.dims) :]:
                variable.extend(shape)
                outgrown += [] if variable.suits(shape) else [variable]
        if outgrown:
            self.commit(wait=True)
            for variable in outgrown:
                self._copy(variable, lambda runs: runs)
            self.commit(wait=True)

    def _add_variable(
        self, name: str, dims: tuple[str, ...], shape: tuple[int, ...], type: str, attrs: Any, alternate: bool = False
    ) -> Variable:
        runs = self._status_array
        array = Array(
            name, runs.dims + dims, runs.shape + shape, chunk_shape(runs.shape, shape, type), type, alternate, attrs
        )
        self._variables[name] = Variable(array, len(runs.dims), self._committer.fetch)
        return self._variables[name]

    def _copy(self, old: Variable, renumber: Any) -> None:
        array = old.array
        new = self._add_variable(
            array.name, old.own_dims, self._own_shape(old.own_dims), array.type, array.attrs, not array.alternate
        )
        for runs, origin, values in old.contents():
            numbers = renumber(np.arange(runs.start, runs.stop))
            kept = self.status.ravel()[numbers] == (FAILED if array.name == FAILURE else DONE)
            if kept.any():
                new.put(numbers[kept], values[kept], origin)
                self._spill()

    def _mark(self, runs: np.ndarray, status: int) -> None:
        self.status.ravel()[runs] = status
        slabs = Slabs(self._status_array.shape, self._status_array.chunks)
        self._status_changed.update(index for index, _, _ in slabs.locate(runs))

    def _spill(self) -> None:
        """Bound the memory. Data may reach the disk at any time: only a status makes it count."""
        if sum(variable.held_bytes for variable in self._variables.values()) > _MOST_HELD:
            self._committer.submit(self._take_data(keep=False))

    def _take_data(self, keep: bool = True) -> list[Chunk]:
        def still_filling(runs: slice) -> bool:
            return keep and bool((self.status.ravel()[runs] == PENDING).any())

        return [chunk for variable in self._variables.values() for chunk in variable.take_changes(still_filling)]

    def _status_chunk(self, index: tuple[int, ...]) -> Chunk:
        array = self._status_array
        chunk, part = (
            array.blank((math.prod(array.chunks),)),
            self.status.ravel()[Slabs(array.shape, array.chunks).runs(index)],
        )
        chunk[: len(part)] = part
        return array, index, chunk

    def _layout(self) -> Layout:
        attrs = {**self.attrs, "format_version": FORMAT_VERSION, "outputs": json.dumps(self.outputs)}
        if on_point := [name for dim, factors in self.points.axes.items() for name in factors if name != dim]:
            attrs["coordinates"] = " ".join(on_point)  # how xarray learns that they are coordinates
        variables = {name: variable.array for name, variable in self._variables.items()}
        return Layout(attrs, {**self._coordinates.arrays, **variables, STATUS: self._status_array})
