"""A cube as its writer holds it: the layout, every run's status, and the values that are not yet written."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.labels import any_along, has_value
from sweep._core.points import Points
from sweep._core.record import Record
from sweep.cube._format import chunking
from sweep.cube._format.arrays import FORMAT_VERSION, REPLICATION, STATUS, TEXT, Array, Index
from sweep.cube._writing.committer import Chunk, Committer, Manifest
from sweep.cube._writing.coordinates import Coordinates
from sweep.cube._writing.foreign import ForeignArrays
from sweep.cube._writing.status import Status
from sweep.cube._writing.variable import Places, Variable

MOST_HELD = 96 * 2**20  # bytes of new values in memory; a commit in progress holds as much again


class Contents:
    def __init__(self, committer: Committer, foreign: ForeignArrays, leading: list[str]) -> None:
        """`leading` are the outputs to be listed first."""
        self.committer, self.foreign, self._leading = committer, foreign, leading
        self.record, self.points = Record(), Points({})
        self.status = Status.new((REPLICATION,), (1,), False, {})
        self.variables: dict[str, Variable] = {}
        self.coordinates = Coordinates(committer.free_encoding)
        self.held_back = False  # nothing is written while this is so
        self.by_position: set[str] = set()  # dimensions of bare outputs, whose labels have had to be dropped
        self.committed_at = time.monotonic()
        self._status_is_new = self._half_changed = False
        self._counted = self._with_dims = 0

    @property
    def factors(self) -> list[str]:
        return list(self.points.factors)

    @property
    def held_bytes(self) -> int:
        return sum(variable.held_bytes for variable in self.variables.values())

    @property
    def outputs(self) -> list[str]:
        """The leading ones in their order, and then the others as the lowest-numbered runs returned them."""
        firsts = {name: variable.tally.first for name, variable in self.variables.items() if variable.is_output}
        leading = [name for name in self._leading if name in firsts]
        others = sorted(firsts, key=firsts.__getitem__)
        return list(dict.fromkeys([*leading, *others]))

    def is_blank(self, variable: Variable) -> bool:
        return variable.is_blank(self.committer)

    def renew_status(self, dims: tuple[str, ...], shape: Index) -> None:
        self.status = Status.new(dims, shape, self.committer.free_encoding(STATUS), self.status.array.attrs)
        self._status_is_new = True

    def add(self, name: str, dims: tuple[str, ...], type: str, attrs: Mapping[str, Any], like: int = 1) -> Variable:
        """A blank variable, whose chunks are sized for a cube with `like` similar variables."""
        runs = self.status.array
        shape = self.coordinates.shape(dims)
        chunks = chunking.chunk_shape(runs.shape, shape, type, like)
        attrs = {**attrs, **TEXT} if type == "string" else attrs
        alternate = self.committer.free_encoding(name)
        array = Array(name, runs.dims + dims, runs.shape + shape, chunks, type, alternate, attrs)
        self.variables[name] = Variable(array, len(runs.dims))
        return self.variables[name]

    def count_like(self, dims: tuple[str, ...]) -> int:
        """How many variables have dimensions of their own or, if `dims` is empty, how many have none."""
        if self._counted != len(self.variables):  # counting for each of thousands would take their square
            self._counted = len(self.variables)
            self._with_dims = sum(bool(variable.own_dims) for variable in self.variables.values())
        return max(self._with_dims if dims else self._counted - self._with_dims, 1)

    def is_outgrown(self, variable: Variable) -> bool:
        """Whether a variable has grown so much that its chunks are far too many, or hold far too many runs."""
        array, slabs = variable.array, variable.slabs
        like = self.count_like(variable.own_dims)
        ideal_chunks = chunking.chunk_shape(slabs.shape, variable.own_shape, array.type, like)
        suited = replace(array, chunks=ideal_chunks)
        slab_values = slabs.rows * math.prod(variable.own_shape)
        too_wide = slabs.rows > 1 and slab_values > 8 * chunking.SLAB_VALUES
        return too_wide or math.prod(array.grid) > 8 * math.prod(suited.grid)

    @contextmanager
    def reshaping(self) -> Iterator[None]:
        """Change the layout. It is written beside the one in force, and replaces it whole at the next commit."""
        uncommitted = [
            variable
            for name, variable in self.variables.items()
            if variable.array.alternate == self.committer.free_encoding(name)
        ]
        if any(variable.chunks.any() for variable in uncommitted):
            self.commit(wait=True)  # an earlier change still occupies the other key encoding
        self._half_changed = True
        yield
        self._half_changed = False

    def copy(
        self,
        old: Variable,
        *,
        name: str = "",
        renumber: Callable[[np.ndarray], np.ndarray] | None = None,
        moved: Mapping[str, np.ndarray] | None = None,
        along: str = "",
    ) -> None:
        """Lay a variable out anew, within `reshaping`.

        `moved` has each label's new place along some dimensions. `along` is a new dimension, at whose start it is put.
        """
        array, moved = old.array, moved or {}
        dims = (*old.own_dims, along) if along else old.own_dims
        new = self.add(name or array.name, dims, array.type, array.attrs, self.count_like(dims))
        new.tally = old.tally
        for index, own, chunk in old.contents(self.committer):
            runs, rows = old.slabs.runs(index)
            runs = renumber(runs) if renumber else runs
            kept = old.may_have_values(self.status.by_run[runs])
            if not kept.any():
                continue
            within_bounds = [slice(part.stop - part.start) for part in own]
            values = chunk[(rows[kept], *within_bounds)]
            places: list[Places] = list(own)
            for axis, dim in enumerate(old.own_dims, start=1):
                if dim in moved:  # blanks are not copied, or they would be spread over all the new chunks
                    used = any_along(has_value(values), axis)
                    values = values.compress(used, axis)
                    places[axis - 1] = moved[dim][own[axis - 1]][used]
            if along:
                values, places = values[..., None], [*places, slice(0, 1)]
            new.put(new.slabs.locate(runs[kept]), values, places)
            self.spill()

    def rechunk(self, variables: list[Variable]) -> None:
        if variables:
            with self.reshaping():
                for variable in variables:
                    self.copy(variable)

    def spill(self) -> None:
        """Write values out if too many are in memory. That is always safe, since only the status makes them count."""
        if self.held_back or self.held_bytes <= MOST_HELD:
            return
        data = self._take_data(self.status.by_run)  # complete chunks first
        if self.held_bytes > 0.75 * MOST_HELD:
            data += self._take_data()
        self.committer.submit(data)

    def commit(self, *, wait: bool) -> None:
        """Make everything taken so far durable: the data first, and only then the status that marks it as done."""
        self.committer.wait()
        if self.held_back or self._half_changed:
            return
        self._drop_unused_coordinates()
        foreign = self.foreign.listing(self.coordinates)
        self._half_changed = True  # after an interrupt here, no later commit may mark these runs as done
        data = self.coordinates.take_changes() + self._take_data()
        status = self.status.take_changes()
        if self._status_is_new:  # nobody sees it before the layout does
            data, status = data + status, []
        self.committer.submit(data, self._manifest(foreign), status)
        self._status_is_new = self._half_changed = False
        self.committed_at = time.monotonic()
        if wait:
            self.committer.wait()

    def _drop_unused_coordinates(self) -> None:
        used = set(self.status.array.dims)
        for variable in self.variables.values():
            used.update(variable.own_dims)
        for name, array in list(self.coordinates.arrays.items()):
            if array.dims[0] not in used:
                self.coordinates.remove(name)

    def _take_data(self, status: np.ndarray | None = None) -> list[Chunk]:
        return [chunk for variable in self.variables.values() for chunk in variable.take_changes(status)]

    def _manifest(self, foreign: Mapping[str, Any]) -> Manifest:
        others = dict(self.record.others)
        on_point = [name for dim, factors in self.points.axes.items() for name in factors if name != dim]
        on_point += self.record.not_factors
        previously_listed = str(others.pop("coordinates", "")).split()
        listed = [name for name in on_point if name.split() == [name]]  # the list is split at spaces
        listed += [name for name in previously_listed if name in foreign]
        if listed:
            others["coordinates"] = " ".join(listed)  # how xarray learns that they are coordinates
        record = replace(self.record, format_version=FORMAT_VERSION, outputs=self.outputs, others=others)
        variables = {name: variable.array for name, variable in self.variables.items()}
        arrays = {**self.coordinates.arrays, **variables, STATUS: self.status.array}
        entries = {name: variable.entry for name, variable in self.variables.items()}
        return Manifest(record, arrays, foreign, entries)
