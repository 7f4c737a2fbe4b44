"""How an array is cut into chunks, and which runs each chunk holds."""

import math
from collections.abc import Iterator

import numpy as np

from sweep.cube._format.arrays import Index, chunk_grid

CHUNK_VALUES = 2**17  # 1 MiB of float64
SLAB_VALUES = 2**20  # the chunks of one output that hold the same runs
_ALL_SLABS_VALUES = 2**23  # the same for all outputs together: what a commit may have to write a second time
_FEWEST_SLABS = 16  # so that a few more runs do not cause much of a small cube to be written again
_MOST_RUNS = {"float64": 2**16, "string": 2**12, "uint8": 2**20}
_SHORTEST_PIECE = 128

Located = list[tuple[Index, np.ndarray | slice, np.ndarray | slice]]


def chunk_shape(run_shape: Index, own_shape: Index, type: str, outputs: int = 1) -> Index:
    """The chunk shape of one output, in a cube that has `outputs` similar ones. Each chunk holds consecutive runs.

    Long series are cut in pieces, so that the tails of short ones take no room. A run that fills half a chunk has its
    chunks to itself, and so is written once, in whatever order runs finish.
    """
    own_shape = tuple(max(length, 1) for length in own_shape)
    scale = 16 if type == "string" else 1
    size = scale * math.prod(own_shape)
    smallest = CHUNK_VALUES * min(max(outputs, 16), 64) // 64  # with many outputs, the number of files dominates
    share = max(size * math.prod(run_shape) // _FEWEST_SLABS, smallest)
    slab_values = min(SLAB_VALUES, _ALL_SLABS_VALUES // outputs, share)
    most_runs = 1 if 2 * size >= CHUNK_VALUES else slab_values // size
    runs = _contiguous(run_shape, min(most_runs, _MOST_RUNS[type]))
    values_per_run = max(CHUNK_VALUES // scale // math.prod(runs), _SHORTEST_PIECE)
    return runs + _contiguous(own_shape, values_per_run)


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
        self.shape, self.chunks = shape, chunks
        self.rows = math.prod(chunks)
        self.grid = chunk_grid(shape, chunks)
        self._axes: list[tuple[int, int]] = []  # length and chunk; an axis that is not cut joins the one before it
        for length, chunk in zip(shape, chunks, strict=True):
            if self._axes and chunk == length:
                outer_length, outer_chunk = self._axes.pop()
                length, chunk = outer_length * length, outer_chunk * chunk
            self._axes.append((length, chunk))

    @property
    def open_at_once(self) -> int:
        """How many slabs are partly filled at a time when runs come in order."""
        first = next((axis for axis, chunk in enumerate(self.chunks) if chunk > 1), len(self.chunks))
        return math.prod(self.grid[first + 1 :])

    def locate(self, runs: np.ndarray) -> Located:
        """Each slab that holds some of `runs`: its index, which of them it holds, and in which rows."""
        lengths = [length for length, _ in self._axes]
        along = np.unravel_index(runs, lengths) if len(lengths) > 1 else (runs,)
        slabs, rows = np.divmod(along[0], self._axes[0][1])
        for at, (length, chunk) in zip(along[1:], self._axes[1:], strict=True):
            slab, row = np.divmod(at, chunk)
            slabs = slabs * math.ceil(length / chunk) + slab
            rows = rows * chunk + row
        if len(runs) == 1 or slabs.min() == slabs.max():
            return [(self._index(slabs[0]), slice(None), _compact(rows))]
        order = np.argsort(slabs, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(slabs[order])) + 1)
        located = []
        for chosen in parts:
            index = self._index(slabs[chosen[0]])
            located.append((index, _compact(chosen), _compact(rows[chosen])))
        return located

    def box(self, index: Index) -> tuple[slice, ...]:
        """A chunk's part of a table of all runs."""
        return chunk_box(index, self.chunks, self.shape)

    def runs(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        """The runs that a chunk holds, and their rows in it."""
        box = self.box(index)
        in_cube = [np.arange(part.start, part.stop) for part in box]
        in_chunk = [np.arange(len(positions)) for positions in in_cube]
        runs = np.ravel_multi_index(np.ix_(*in_cube), self.shape)
        rows = np.ravel_multi_index(np.ix_(*in_chunk), self.chunks)
        return runs.ravel(), rows.ravel()

    def holding(self, chosen: np.ndarray) -> np.ndarray:
        """For each slab, whether it holds a run that is true in `chosen`."""
        found = chosen.reshape(self.shape)
        for axis in reversed(range(len(self.shape))):
            starts = np.arange(0, self.shape[axis], self.chunks[axis])
            found = np.logical_or.reduceat(found, starts, axis)
        return found

    def _index(self, slab: int) -> Index:
        return tuple(map(int, np.unravel_index(slab, self.grid)))


def chunk_box(index: Index, chunks: Index, shape: Index) -> tuple[slice, ...]:
    """The part of an array of `shape` that one chunk covers. Further axes of `index` are ignored."""
    box = []
    for position, chunk, length in zip(index, chunks, shape, strict=False):
        start = position * chunk
        box.append(slice(start, min(start + chunk, length)))
    return tuple(box)


def pieces(to: np.ndarray | slice, piece: int) -> Iterator[tuple[int, np.ndarray | slice, np.ndarray | slice]]:
    """Split entries that go `to` some places of a dimension, which is cut into chunks of length `piece`.

    Yields each chunk's number, which entries it gets, and their places within it.
    """
    if isinstance(to, slice):
        if to.stop <= to.start:
            return
        for number in range(to.start // piece, math.ceil(to.stop / piece)):
            offset = number * piece
            low = max(to.start, offset)
            high = min(to.stop, offset + piece)
            yield number, slice(low - to.start, high - to.start), slice(low - offset, high - offset)
        return
    numbers, within = np.divmod(to, piece)
    for number in np.unique(numbers).tolist():
        chosen = np.flatnonzero(numbers == number)
        yield number, _compact(chosen), _compact(within[chosen])


def _compact(places: np.ndarray) -> np.ndarray | slice:
    """Consecutive places as a slice, which NumPy copies much faster."""
    first, last = int(places[0]), int(places[-1])
    if last - first != len(places) - 1:
        return places
    is_rising = len(places) < 3 or (places[1:] > places[:-1]).all()
    return slice(first, last + 1) if is_rising else places


def indexes(chosen: np.ndarray) -> list[Index]:
    return [tuple(index) for index in np.argwhere(chosen).tolist()]


def resized(table: np.ndarray, shape: Index) -> np.ndarray:
    """`table` cut to `shape`, or padded to it with zeros."""
    shared = tuple(slice(min(old, new)) for old, new in zip(table.shape, shape, strict=True))
    result = np.zeros(shape, table.dtype)
    result[shared] = table[shared]
    return result
