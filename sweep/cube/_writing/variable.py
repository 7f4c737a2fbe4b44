"""One output's changes in memory: runs go in, in any order, and come out as patches to chunks."""

import itertools
import math
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.status import PENDING
from sweep.cube._format.arrays import Array, Index, may_have_values
from sweep.cube._format.chunking import Located, Slabs, chunk_box, indexes, pieces, resized
from sweep.cube._format.ledger import WRITTEN, LedgerEntry, Tally
from sweep.cube._writing.committer import Chunk, Committer, Patch

Places = np.ndarray | slice  # along one own dimension
_PATCH_BYTES = 400  # what Python needs to hold one, beyond its values


class Variable:
    """Only new values are held, so memory does not depend on how many chunks are partly filled."""

    def __init__(self, array: Array, run_rank: int, entry: LedgerEntry | None = None) -> None:
        self.array, self._run_rank = array, run_rank
        self.slabs = Slabs(array.shape[:run_rank], array.chunks[:run_rank])
        self.held_bytes = 0
        entry = entry or LedgerEntry(uuid.uuid4().hex, np.zeros(array.grid, np.uint8))
        self.chunks = entry.chunks
        self.tally = entry.tally
        self._token = entry.token
        self._patches: dict[Index, list[Patch]] = {}

    @property
    def own_dims(self) -> tuple[str, ...]:
        return self.array.dims[self._run_rank :]

    @property
    def own_shape(self) -> Index:
        return self.array.shape[self._run_rank :]

    @property
    def is_output(self) -> bool:
        return "kind" in self.array.attrs

    @property
    def entry(self) -> LedgerEntry:
        return LedgerEntry(self._token, self.chunks.copy(), self.tally)

    @property
    def touched_bytes(self) -> int:
        """The size of the chunks that have changed."""
        return 8 * math.prod(self.array.chunks) * len(self._patches)

    def may_have_values(self, status: np.ndarray) -> np.ndarray:
        return may_have_values(self.array, status)

    def resize(self, shape: Index) -> bool:
        """Grow at the ends of dimensions, which moves no chunk."""
        if shape == self.array.shape:
            return False
        self.array = replace(self.array, shape=shape)
        self.slabs = Slabs(shape[: self._run_rank], self.slabs.chunks)
        self.chunks = resized(self.chunks, self.array.grid)
        return True

    def describe(self, **attrs: Any) -> None:
        if not attrs.items() <= self.array.attrs.items():
            self.array = replace(self.array, attrs={**self.array.attrs, **attrs})

    def count(self, first: tuple[int, ...], runs: int, values: int) -> None:
        before = self.tally
        earliest = min(before.first, first) if before.first else first
        self.tally = Tally(earliest, before.runs + runs, before.values + values)

    def put(self, located: Located, values: np.ndarray, places: Sequence[Places] = ()) -> None:
        """Store a row of `values` for each of the located runs, at these places along the own dimensions."""
        own_chunks = self.array.chunks[self._run_rank :]
        overlaps = [list(pieces(to, piece)) for to, piece in zip(places, own_chunks, strict=True)]
        for slab, chosen, rows in located:
            part_of_slab = values[chosen]
            for parts in itertools.product(*overlaps):
                piece, source, target = zip(*parts, strict=True) if parts else ((), (), ())
                selection = _outer((slice(None), *source))
                part = part_of_slab[selection].copy()  # a view would keep its whole block in memory
                patch = _outer((rows, *target)), part
                self._patches.setdefault(slab + piece, []).append(patch)
                self.held_bytes += _bytes(part)

    def contents(
        self, committer: Committer, only: np.ndarray | None = None
    ) -> Iterator[tuple[Index, tuple[slice, ...], np.ndarray]]:
        """Each chunk's index, its places along the own dimensions, and a row for each of `slabs.runs(index)`.

        `only` is a mask of the slabs to read.
        """
        found = sorted({*indexes(self.chunks == WRITTEN), *self._patches})
        if only is not None:
            found = [index for index in found if only[index[: self._run_rank]]]
        loaded = committer.load([self._chunk(index) for index in found])
        for index, values in zip(found, loaded, strict=True):
            places = chunk_box(index[self._run_rank :], values.shape[1:], self.own_shape)
            yield index, places, values

    def is_blank(self, committer: Committer) -> bool:
        return all(self.array.is_blank(values) for _, _, values in self.contents(committer))

    def erase(self, runs: np.ndarray, committer: Committer) -> None:
        """Blank the runs that are true in `runs`."""
        for index, _, values in self.contents(committer, self.slabs.holding(runs)):
            numbers, rows = self.slabs.runs(index)
            stale = rows[runs[numbers]]
            if not self.array.is_blank(values[stale]):
                blank = self.array.blank(())
                self._patches.setdefault(index, []).append(((stale,), blank))
                self.held_bytes += _bytes(blank)

    def take_changes(self, status: np.ndarray | None = None) -> list[Chunk]:
        """The chunks to write. Given the runs' `status`, those that wait for more runs are left for later."""
        changes = []
        for index in sorted(self._patches):
            if status is None or PENDING not in status.reshape(self.slabs.shape)[self.slabs.box(index)]:
                changes.append(self._chunk(index))
                self.chunks[index] = WRITTEN
                self.held_bytes -= sum(_bytes(values) for _, values in self._patches.pop(index))
        return changes

    def _chunk(self, index: Index) -> Chunk:
        shape = (self.slabs.rows, *self.array.chunks[self._run_rank :])
        patches = tuple(self._patches.get(index, ()))
        return Chunk(self.array, index, shape, patches, stored=self.chunks[index] == WRITTEN)


def _bytes(patch: np.ndarray) -> int:
    return patch.size * (128 if patch.dtype == object else 8) + _PATCH_BYTES


def _outer(parts: tuple[Places, ...]) -> tuple[Any, ...]:
    """An index that selects along each axis separately, as NumPy's own does only for a single array."""
    arrays = [axis for axis, part in enumerate(parts) if not isinstance(part, slice)]
    if len(arrays) < 2:
        return parts
    first, stop = arrays[0], arrays[-1] + 1
    spelled = [np.arange(part.start, part.stop) if isinstance(part, slice) else part for part in parts[first:stop]]
    return (*parts[:first], *np.ix_(*spelled), *parts[stop:])
