"""A cube's one-dimensional arrays of labels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.labels import agree
from sweep.cube._format.arrays import Array, DamagedChunk, type_of
from sweep.cube._storage.storage import Storage
from sweep.cube._writing.committer import Chunk

_CHUNK = 2**20


class Coordinates:
    """A change of labels rewrites their array whole, under the other key encoding."""

    def __init__(self, free_encoding: Callable[[str], bool]) -> None:
        self.arrays: dict[str, Array] = {}
        self.values: dict[str, np.ndarray] = {}
        self._free_encoding = free_encoding
        self._changed: set[str] = set()

    def load(self, array: Array, storage: Storage, *, positions: bool) -> None:
        """With `positions` the labels are known to be 0, 1, 2, ..., so damage to them is simply repaired."""
        try:
            keys = [array.key([index]) for index in range(array.grid[0])]
            chunks = [array.decode(key, storage.read(key) or b"") for key in keys]
        except DamagedChunk as error:
            if not positions:
                raise damaged_labels(array.name) from error
            self.set(array.name, array.name, np.arange(array.shape[0]), **array.attrs)
            return
        self.arrays[array.name] = array
        padded = np.concatenate([array.blank((0,)), *chunks])
        self.values[array.name] = padded[: array.shape[0]]

    def along(self, dim: str) -> dict[str, np.ndarray]:
        return {name: self.values[name] for name, array in self.arrays.items() if array.dims == (dim,)}

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.values[dim]) for dim in dims)

    def set(self, name: str, dim: str, values: np.ndarray, /, **attrs: str) -> None:
        old = self.arrays.get(name)
        attrs = {**old.attrs, **attrs} if old else attrs
        if old and self._holds(name, values):
            self.arrays[name] = old if attrs == old.attrs else replace(old, attrs=attrs)
            return
        chunks = (min(max(len(values), 1), _CHUNK),)
        alternate = self._free_encoding(name)
        self.arrays[name] = Array(name, (dim,), values.shape, chunks, type_of(values), alternate, attrs)
        self.values[name] = values
        self._changed.add(name)

    def _holds(self, name: str, values: np.ndarray) -> bool:
        if self.values[name] is values:
            return True
        array = self.arrays[name]
        return array.type == type_of(values) and array.shape == values.shape and agree(self.values[name], values)

    def remove(self, name: str) -> None:
        del self.arrays[name], self.values[name]
        self._changed.discard(name)

    def take_changes(self) -> list[Chunk]:
        changes = []
        for array in (self.arrays[name] for name in self._changed):
            for index in range(array.grid[0]):
                part = self.values[array.name][index * _CHUNK :][:_CHUNK]
                patch = (slice(len(part)),), part
                changes.append(Chunk(array, (index,), array.chunks, [patch]))
        self._changed = set()
        return changes


def damaged_labels(name: str) -> SweepError:
    return SweepError(
        f"The cube's labels for {name!r} are damaged or missing. "
        "Restore that folder from a copy, or start again with --overwrite."
    )
