"""How an array is cut into chunks, and which runs each chunk holds."""

import math
from collections.abc import Iterator

import numpy as np

from sweep.cube._format import Index

CHUNK_VALUES = 2**17  # 1 MiB of float64
SLAB_VALUES = 2**20  # the chunks of one output that hold the same runs
_ALL_SLABS_VALUES = 2**23  # the same for all outputs together: what a commit may have to write a second time
_FEWEST_SLABS = 16  # so that a few more runs do not cause much of a small cube to be written again
_MOST_RUNS = {"float64": 2**16, "string": 2**12, "uint8": 2**20}
_SHORTEST_PIECE = 128

Located = list[tuple[Index, np.ndarray | slice, np.ndarray | slice]]


def chunk_shape(run_shape: Index, own_shape: Index, type: str, outputs: int = 1) -> Index:
    """Chunks of consecutive runs, for one of so many like `outputs`.

    Long series are cut in pieces, so that the tails of short ones take no room. A run that fills half a chunk has its
    chunks to itself, and so is written once, in whatever order runs finish.
    """
    own_shape = tuple(max(length, 1) for length in own_shape)
    scale = 16 if type == "string" else 1
    size = scale * math.prod(own_shape)
    smallest = CHUNK_VALUES * min(max(outputs, 16), 64) // 64  # with many outputs, it is the files that cost
    share = max(size * math.prod(run_shape) // _FEWEST_SLABS, smallest)
    most = 1 if 2 * size >= CHUNK_VALUES else min(SLAB_VALUES, _ALL_SLABS_VALUES // outputs, share) // size
    runs = _contiguous(run_shape, min(most, _MOST_RUNS[type]))
    return runs + _contiguous(own_shape, max(CHUNK_VALUES // scale // math.prod(runs), _SHORTEST_PIECE))


def _contiguous(shape: Index, most: int) -> Index:
    """A division of `shape` into pieces of at most `most` values that are contiguous in C order."""
    piece = []
    for length in reversed(shape):
        piece.append(length if length <= most else _divisor(length, max(most, 1)))
        most //= length
    return tuple(reversed(piece))


def _divisor(length: int, most: int) -> int:
    """A size near `most` that leaves little over, since growth writes a last, partly filled chunk again."""
    sizes = np.arange(most, (most - 1) // 2, -1)
    left_over, padding = length % sizes, -length % sizes
    return int(sizes[np.argmin(left_over + padding / 8)])


class Slabs:
    """How runs map to chunks. A slab is the set of chunks that hold the same runs, each in a row of its own.

    Those runs are consecutive in a new cube, and form a box in one that has grown.
    """

    def __init__(self, shape: Index, chunks: Index) -> None:
        self.shape, self.chunks, self.rows = shape, chunks, math.prod(chunks)
        self.grid = tuple(math.ceil(length / chunk) for length, chunk in zip(shape, chunks, strict=True))
        self._axes: list[tuple[int, int]] = []  # length and chunk; an axis that is not cut joins the one before it
        for length, chunk in zip(shape, chunks, strict=True):
            outer_length, outer_chunk = self._axes.pop() if self._axes and chunk == length else (1, 1)
            self._axes.append((outer_length * length, outer_chunk * chunk))

    @property
    def open_at_once(self) -> int:
        """How many slabs are partly filled at a time when runs come in order."""
        first = next((axis for axis, chunk in enumerate(self.chunks) if chunk > 1), len(self.chunks))
        return math.prod(self.grid[first + 1 :])

    def locate(self, runs: np.ndarray) -> Located:
        """Each slab that holds some of `runs`: its index, which of them it holds, and in which rows."""
        along = np.unravel_index(runs, [length for length, _ in self._axes]) if len(self._axes) > 1 else (runs,)
        slabs, rows = np.divmod(along[0], self._axes[0][1])
        for at, (length, chunk) in zip(along[1:], self._axes[1:], strict=True):
            slab, row = np.divmod(at, chunk)
            slabs, rows = slabs * math.ceil(length / chunk) + slab, rows * chunk + row
        if len(runs) == 1 or slabs.min() == slabs.max():
            return [(self._index(slabs[0]), slice(None), _compact(rows))]
        order = np.argsort(slabs, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(slabs[order])) + 1)
        return [(self._index(slabs[chosen[0]]), _compact(chosen), _compact(rows[chosen])) for chosen in parts]

    def box(self, index: Index) -> tuple[slice, ...]:
        """A chunk's part of a table of all runs."""
        axes = zip(index, self.chunks, self.shape, strict=False)
        return tuple(slice(at * chunk, min((at + 1) * chunk, length)) for at, chunk, length in axes)

    def runs(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        """The runs that a chunk holds, and their rows in it."""
        box = self.box(index)
        runs = np.ravel_multi_index(np.ix_(*(np.arange(part.start, part.stop) for part in box)), self.shape)
        rows = np.ravel_multi_index(np.ix_(*(np.arange(part.stop - part.start) for part in box)), self.chunks)
        return runs.ravel(), rows.ravel()

    def holding(self, chosen: np.ndarray) -> np.ndarray:
        """For each slab, whether it holds a run that is true in `chosen`."""
        found = chosen.reshape(self.shape)
        for axis in reversed(range(len(self.shape))):
            found = np.logical_or.reduceat(found, np.arange(0, self.shape[axis], self.chunks[axis]), axis)
        return found

    def _index(self, slab: int) -> Index:
        return tuple(map(int, np.unravel_index(slab, self.grid)))


def pieces(to: np.ndarray | slice, piece: int) -> Iterator[tuple[int, np.ndarray | slice, np.ndarray | slice]]:
    """Along one own dimension, for entries that go `to` some places: each piece, its entries, and where in it."""
    if isinstance(to, slice):
        for number in range(to.start // piece, math.ceil(to.stop / piece) if to.stop > to.start else 0):
            low, high = max(to.start, number * piece), min(to.stop, (number + 1) * piece)
            yield number, slice(low - to.start, high - to.start), slice(low - number * piece, high - number * piece)
        return
    numbers, within = np.divmod(to, piece)
    for number in np.unique(numbers).tolist():
        chosen = np.flatnonzero(numbers == number)
        yield number, _compact(chosen), _compact(within[chosen])


def _compact(places: np.ndarray) -> np.ndarray | slice:
    """Consecutive places as a slice, which NumPy copies much faster."""
    first, last = int(places[0]), int(places[-1])
    consecutive = last - first == len(places) - 1 and (len(places) < 3 or bool((places[1:] > places[:-1]).all()))
    return slice(first, last + 1) if consecutive else places


def indexes(chosen: np.ndarray) -> list[Index]:
    return [tuple(index) for index in np.argwhere(chosen).tolist()]


def resized(table: np.ndarray, shape: Index) -> np.ndarray:
    """`table` cut to `shape`, or padded to it with zeros."""
    shared = tuple(slice(min(old, new)) for old, new in zip(table.shape, shape, strict=True))
    result = np.zeros(shape, table.dtype)
    result[shared] = table[shared]
    return result
