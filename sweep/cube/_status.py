"""Every run's status, held in memory at a byte each."""

import math

import numpy as np

from sweep._core.status import MEANINGS, NOT_REQUESTED
from sweep.cube._committer import Chunk, Committer
from sweep.cube._format import STATUS, Array, DamagedChunk
from sweep.cube._variable import Slabs, chunk_shape

_ATTRS = {"flag_values": list(MEANINGS), "flag_meanings": " ".join(MEANINGS.values())}


class Status:
    def __init__(self, array: Array) -> None:
        self.array = array
        self.by_run = np.full(math.prod(array.shape), NOT_REQUESTED, np.uint8)
        self.changed: set[tuple[int, ...]] = set()
        self._slabs = Slabs(array.shape, array.chunks)

    @classmethod
    def new(cls, dims: tuple[str, ...], shape: tuple[int, ...], alternate: bool) -> "Status":
        return cls(Array(STATUS, dims, shape, chunk_shape(shape, (), "uint8"), "uint8", alternate, _ATTRS))

    def load(self, committer: Committer, *, repair: bool) -> None:
        for index in np.ndindex(self.array.grid):
            runs, key = self._slabs.runs(index), self.array.key(index)
            try:
                self.by_run[runs] = self.array.decode(key, committer.fetch(key) or b"")[: runs.stop - runs.start]
            except DamagedChunk:
                if not repair:
                    raise

    def mark(self, runs: np.ndarray, status: int) -> None:
        self.by_run[runs] = status
        self.changed.update(index for index, _, _ in self._slabs.locate(runs))

    def mark_all_changed(self) -> None:
        self.changed = set(np.ndindex(self.array.grid))

    def take_changes(self) -> list[Chunk]:
        changes: list[Chunk] = []
        for index in sorted(self.changed):
            chunk, part = self.array.blank((self._slabs.rows,)), self.by_run[self._slabs.runs(index)]
            chunk[: len(part)] = part
            changes.append((self.array, index, chunk))
        self.changed = set()
        return changes
