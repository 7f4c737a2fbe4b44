"""A cube's one-dimensional arrays of labels."""

import numpy as np

from sweep._core.errors import SweepError
from sweep.cube._committer import Chunk, Committer
from sweep.cube._format import Array, DamagedChunk, type_of

_CHUNK = 2**20


class Coordinates:
    """Any change rewrites the array whole, under the other key encoding."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.values: dict[str, np.ndarray] = {}
        self._changed: set[str] = set()

    def load(self, array: Array, committer: Committer) -> None:
        try:
            keys = [array.key([index]) for index in range(array.grid[0])]
            chunks = [array.decode(key, committer.fetch(key) or b"") for key in keys]
        except DamagedChunk as error:
            raise SweepError(
                f"The cube's labels for {array.name!r} are damaged or missing. "
                "Restore that folder from a copy, or start again with --overwrite."
            ) from error
        self.arrays[array.name] = array
        self.values[array.name] = np.concatenate([array.blank((0,)), *chunks])[: array.shape[0]]

    def along(self, dim: str) -> dict[str, np.ndarray]:
        return {name: self.values[name] for name, array in self.arrays.items() if array.dims == (dim,)}

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.values[dim]) for dim in dims)

    def set(self, name: str, dim: str, values: np.ndarray, **attrs: str) -> None:
        old = self.arrays.get(name)
        if old and (
            self.values[name] is values or (old.type == type_of(values) and np.array_equal(self.values[name], values))
        ):
            return
        alternate = old is not None and (old.alternate if name in self._changed else not old.alternate)
        chunks = (min(max(len(values), 1), _CHUNK),)
        self.arrays[name] = Array(name, (dim,), values.shape, chunks, type_of(values), alternate, attrs)
        self.values[name] = values
        self._changed.add(name)

    def take_changes(self) -> list[Chunk]:
        changes: list[Chunk] = []
        for array in (self.arrays[name] for name in self._changed):
            for index in range(array.grid[0]):
                part = self.values[array.name][index * _CHUNK :][:_CHUNK]
                changes.append((array, (index,), array.blank(array.chunks)))
                changes[-1][2][: len(part)] = part
        self._changed = set()
        return changes
