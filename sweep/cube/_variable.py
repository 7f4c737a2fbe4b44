"""One output's chunks in memory: runs go in, in any order, and whole chunks come out."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sweep.cube._format import Array

CHUNK_VALUES = 2**17  # 1 MiB of float64
_SLAB_VALUES = 2**20  # all the chunks that one run touches
_MOST_RUNS = {"float64": 2**16, "string": 2**12, "uint8": 2**20}
_SHORTEST_PIECE = 128

Index = tuple[int, ...]


def chunk_shape(run_shape: Index, own_shape: Index, type: str) -> Index:
    """Chunks hold consecutive runs. Long series are cut in pieces, so that the tails of short ones take no room."""
    own_shape = tuple(max(length, 1) for length in own_shape)
    size = math.prod(own_shape)
    scale = 16 if type == "string" else 1
    runs = _leading(run_shape, min(max(_SLAB_VALUES // scale // size, 1), _MOST_RUNS[type]))
    return runs + _leading(own_shape, max(CHUNK_VALUES // scale // math.prod(runs), _SHORTEST_PIECE))


def _leading(shape: Index, most: int) -> Index:
    """The largest even division of `shape` into pieces of at most `most` values that are contiguous in C order."""
    piece = []
    for length in reversed(shape):
        piece.append(math.ceil(length / math.ceil(length / max(most, 1))))
        most //= length
    return tuple(reversed(piece))


class Slabs:
    """How runs map to chunks. A slab is the set of chunks that hold the same runs."""

    def __init__(self, run_shape: Index, run_chunks: Index) -> None:
        split = next((axis for axis in reversed(range(len(run_shape))) if run_chunks[axis] < run_shape[axis]), 0)
        self.rows = math.prod(run_chunks)
        self._stretch = math.prod(run_shape[split:])  # runs after which the slabs start afresh
        self._grid = tuple(math.ceil(length / chunk) for length, chunk in zip(run_shape, run_chunks, strict=True))
        self._per_stretch = self._grid[split]

    def locate(self, runs: np.ndarray) -> Iterator[tuple[Index, np.ndarray | slice, np.ndarray]]:
        """Each slab that holds some of `runs`: its index, which of them it holds, and in which rows."""
        stretch, within = np.divmod(runs, self._stretch)
        slabs, rows = np.divmod(within, self.rows)
        slabs += stretch * self._per_stretch
        if slabs.min() == slabs.max():
            yield self._index(slabs[0]), slice(None), rows
            return
        order = np.argsort(slabs, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(slabs[order])) + 1):
            yield self._index(slabs[chosen[0]]), chosen, rows[chosen]

    def runs(self, index: Index) -> slice:
        stretch, slab = divmod(int(np.ravel_multi_index(index[: len(self._grid)], self._grid)), self._per_stretch)
        start = stretch * self._stretch + slab * self.rows
        return slice(start, min(start + self.rows, (stretch + 1) * self._stretch))

    def _index(self, slab: int) -> Index:
        return tuple(map(int, np.unravel_index(slab, self._grid)))


class Variable:
    def __init__(self, array: Array, run_rank: int, fetch: Callable[[str], bytes | None]) -> None:
        self.array, self._run_rank, self._fetch = array, run_rank, fetch
        self.slabs = Slabs(array.shape[:run_rank], array.chunks[:run_rank])
        self.stored: set[Index] = set()  # chunks on disk, or on their way there
        self._piece = array.chunks[run_rank:]
        self._held: dict[Index, np.ndarray] = {}
        self._changed: set[Index] = set()

    @property
    def own_dims(self) -> tuple[str, ...]:
        return self.array.dims[self._run_rank :]

    @property
    def held_bytes(self) -> int:
        return len(self._held) * math.prod(self.array.chunks) * (128 if self.array.type == "string" else 8)

    @property
    def is_blank(self) -> bool:
        return all(self.array.is_blank(values) for _, _, values in self.contents())

    @property
    def outgrown(self) -> bool:
        """Whether series have become so much longer than the first ones that the chunks no longer suit them."""
        array, rank = self.array, self._run_rank
        suited = replace(array, chunks=chunk_shape(array.shape[:rank], array.shape[rank:], array.type))
        pieces = math.prod(array.grid[rank:])
        too_wide = self.slabs.rows > 1 and pieces * math.prod(array.chunks) > 8 * _SLAB_VALUES
        return too_wide or pieces > 4 * math.prod(suited.grid[rank:])

    def extend(self, own_shape: Index) -> bool:
        if own_shape == self.array.shape[self._run_rank :]:
            return False
        self.array = replace(self.array, shape=self.array.shape[: self._run_rank] + own_shape)
        return True

    def put(self, runs: np.ndarray, values: np.ndarray, origin: Index | None = None) -> None:
        """Store a row of `values` for each run, starting at `origin` in the output's own dimensions."""
        origin = origin or (0,) * len(self._piece)
        overlaps = [list(_overlaps(*each)) for each in zip(origin, values.shape[1:], self._piece, strict=True)]
        for slab, chosen, rows in self.slabs.locate(runs):
            part = values[chosen]
            for parts in itertools.product(*overlaps):
                piece, source, target = zip(*parts, strict=True) if parts else ((), (), ())
                index = slab + piece
                if index not in self._held:
                    self._held[index] = self.read(index)
                self._held[index][(rows, *target)] = part[(slice(None), *source)]
                self._changed.add(index)

    def read(self, index: Index) -> np.ndarray:
        """One chunk, with a row for each run."""
        if index in self._held:
            return self._held[index]
        shape, key = (self.slabs.rows, *self._piece), self.array.key(index)
        data = self._fetch(key) if index in self.stored else None
        return self.array.blank(shape) if data is None else self.array.decode(key, data).reshape(shape)

    def contents(self) -> Iterator[tuple[slice, Index, np.ndarray]]:
        """Each chunk's runs, its origin in the own dimensions, and its values without the padding."""
        for index in sorted(self.stored | self._changed):
            runs = self.slabs.runs(index)
            origin = tuple(at * piece for at, piece in zip(index[self._run_rank :], self._piece, strict=True))
            ends = (length - start for length, start in zip(self.array.shape[self._run_rank :], origin, strict=True))
            yield runs, origin, self.read(index)[(slice(runs.stop - runs.start), *map(slice, ends))]

    def erase(self, index: Index, rows: np.ndarray) -> None:
        """Blank one chunk's rows where the mask `rows` is true."""
        stale = np.flatnonzero(rows)
        if len(stale) and not self.array.is_blank((chunk := self.read(index))[stale]):
            chunk[stale] = self.array.blank(())
            self._held[index] = chunk
            self._changed.add(index)

    def take_changes(self, still_filling: Callable[[slice], bool]) -> list[tuple[Array, Index, np.ndarray]]:
        """The chunks to write. Those still filling are also kept, to save reading them back."""
        changes = [(self.array, index, self._held[index]) for index in sorted(self._changed)]
        self._held = {index: chunk.copy() for _, index, chunk in changes if still_filling(self.slabs.runs(index))}
        self.stored |= self._changed
        self._changed = set()
        return changes


def _overlaps(start: int, length: int, piece: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one dimension: each piece that [start, start + length) meets, and the overlap within each of the two."""
    for number in range(start // piece, math.ceil((start + length) / piece) if length else 0):
        low, high = max(start, number * piece), min(start + length, (number + 1) * piece)
        yield number, slice(low - start, high - start), slice(low - number * piece, high - number * piece)
