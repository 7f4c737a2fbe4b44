"""Every run's status, held in memory at a byte each."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep._core.status import MEANINGS, NOT_REQUESTED
from sweep.cube._format.arrays import STATUS, Array, DamagedChunk, Index
from sweep.cube._format.chunking import Slabs, chunk_shape
from sweep.cube._writing.committer import Chunk

_ATTRS = {"flag_values": list(MEANINGS), "flag_meanings": " ".join(MEANINGS.values())}


class Status:
    def __init__(self, array: Array) -> None:
        self.array = array
        self.by_run = np.full(math.prod(array.shape), NOT_REQUESTED, np.uint8)
        self.changed: set[Index] = set()
        self._slabs = Slabs(array.shape, array.chunks)

    @classmethod
    def new(cls, dims: tuple[str, ...], shape: Index, alternate: bool, attrs: Mapping[str, Any]) -> "Status":
        chunks = chunk_shape(shape, (), "uint8")
        status = cls(Array(STATUS, dims, shape, chunks, "uint8", alternate, {**attrs, **_ATTRS}, stamped=True))
        status.mark_all_changed()
        return status

    @classmethod
    def load(cls, array: Array, read: Callable[[str], bytes | None], *, repair: bool = False) -> "Status":
        """With `repair`, the runs of a damaged chunk count as not requested."""
        status = cls(array)
        for index in np.ndindex(array.grid):
            key = array.key(index)
            part = status._part(index)
            try:
                chunk = array.decode(key, read(key) or b"").reshape(array.chunks)
                part[...] = chunk[_corner(part)]
            except DamagedChunk:
                if not repair:
                    raise
        return status

    def mark(self, runs: np.ndarray, status: int) -> None:
        self.by_run[runs] = status
        self.changed.update(index for index, _, _ in self._slabs.locate(runs))

    def mark_all_changed(self) -> None:
        self.changed = set(np.ndindex(self.array.grid))

    def take_changes(self) -> list[Chunk]:
        changes = []
        for index in sorted(self.changed):
            part = self._part(index).copy()
            changes.append(Chunk(self.array, index, self.array.chunks, [(_corner(part), part)]))
        self.changed = set()
        return changes

    def _part(self, index: Index) -> np.ndarray:
        return self.by_run.reshape(self.array.shape)[self._slabs.box(index)]


def _corner(part: np.ndarray) -> tuple[slice, ...]:
    """Where `part` lies in its chunk, which may extend past the array's end."""
    return tuple(slice(length) for length in part.shape)
