"""Find the chunks that are missing from a cube."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sweep._core.labels import has_value
from sweep._core.status import PENDING
from sweep.cube._format.arrays import FAILURE, REPAIR, Array, DamagedChunk, Index, may_have_values
from sweep.cube._format.chunking import Slabs, indexes
from sweep.cube._format.inventory import Inventory
from sweep.cube._format.ledger import DOUBTFUL, WRITTEN, Ledger
from sweep.cube._storage.storage import REQUESTS_AT_ONCE, Storage


@dataclass(frozen=True)
class ChunkCheck:
    """Masks over one variable's chunks."""

    array: Array
    present: np.ndarray
    lost: np.ndarray
    doubtful: np.ndarray  # absent from a cube that kept no ledger, where they may also never have had a value

    def findings(self) -> Iterator[str]:
        if self.lost.any():
            yield f"The cube's chunk {self._named(self.lost)} is missing, with values of finished runs. {REPAIR}"
        if self.doubtful.any():
            yield (
                f"The cube's chunk {self._named(self.doubtful)} is missing, unless its runs returned no such values. "
                "The cube has no list of written chunks, so it cannot tell. To be sure, repeat the `sweep run` command "
                "with --repair."
            )

    def _named(self, chunks: np.ndarray) -> str:
        first, *others = indexes(chunks)
        return self.array.key(first) + (f" (and {len(others):,} more)" if others else "")


def check_chunks(storage: Storage, inventory: Inventory, status: np.ndarray, ledger: Ledger) -> list[ChunkCheck]:
    """Which chunks each variable has and lacks, from a listing of its folder."""
    rank = len(inventory.status.dims)
    checks = []
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        listings = list(pool.map(storage.names, inventory.variables))
    for array, files in zip(inventory.variables.values(), listings, strict=True):
        present = np.zeros(array.grid, bool)
        for index in filter(None, map(array.index, files)):
            present[index] = True
        absent = ~present
        if absent.any():
            slabs = Slabs(array.shape[:rank], array.chunks[:rank])
            holding = slabs.holding(may_have_values(array, status))
            absent &= holding.reshape(holding.shape + (1,) * (absent.ndim - rank))
        if entry := ledger.entry(array):
            lost = absent & (entry.chunks == WRITTEN)
            doubtful = absent & (entry.chunks == DOUBTFUL)
        elif array.name == FAILURE:
            lost, doubtful = absent, np.zeros_like(absent)
        else:
            lost, doubtful = _inferred(storage, inventory, status, array, present, absent)
            if not inventory.gapless:  # then a gap proves nothing
                lost, doubtful = np.zeros_like(lost), lost | doubtful
        checks.append(ChunkCheck(array, present, lost, doubtful))
    return checks


def _inferred(
    storage: Storage, inventory: Inventory, status: np.ndarray, array: Array, present: np.ndarray, absent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lost and the doubtful chunks without a ledger, if each array is stored from its start with no gaps."""
    rank = len(inventory.status.dims)
    before_another = present
    for axis in range(rank, present.ndim):
        backwards = np.flip(before_another, axis)
        before_another = np.flip(np.logical_or.accumulate(backwards, axis), axis)
    lost, doubtful = absent & before_another, np.zeros_like(absent)

    others = [other for other in inventory.variables.values() if other is not array]
    sets_its_own_lengths = all(
        "labels" not in inventory.coordinates[dim].attrs and not any(dim in other.dims for other in others)
        for dim in array.dims[rank:]
    )
    cut_once = sum(count > 1 for count in array.grid[rank:]) <= 1
    for piece in np.ndindex(array.grid[rank:]):
        column = (..., *piece)
        if not absent[column].any():
            continue
        if holders := indexes(present[column]):
            if _every_run_fills(storage, array, holders[0] + piece, status, rank):
                doubtful[column] = absent[column]
        elif sets_its_own_lengths and cut_once and PENDING not in status:  # some run made the array this long
            lost[column] = absent[column]
        elif not any(piece):
            doubtful[column] = absent[column]
    return lost, doubtful & ~lost


def _every_run_fills(storage: Storage, array: Array, index: Index, status: np.ndarray, rank: int) -> bool:
    slabs = Slabs(array.shape[:rank], array.chunks[:rank])
    key = array.key(index)
    try:
        values = array.decode(key, storage.read(key) or b"").reshape(slabs.rows, -1)
    except DamagedChunk:
        return True
    runs, rows = slabs.runs(index)
    values = values[rows[may_have_values(array, status[runs])]]
    return bool(has_value(values).any(axis=1).all())
