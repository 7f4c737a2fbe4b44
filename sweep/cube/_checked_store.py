"""A read-only Zarr store that raises an error if a chunk is damaged, or if the cube has since changed shape."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep.cube._format.arrays import REPLICATION, ROOT, STATUS, Array, verify
from sweep.cube._format.ledger import LEDGER, WRITTEN, Ledger, LedgerEntry, layout_name
from sweep.cube._storage.storage import is_remote
from sweep.cube._writing.coordinates import damaged_labels

_TRUSTED_SECONDS = 0.05


@dataclass(frozen=True)
class Snapshot:
    """A cube as it was on opening."""

    files: Mapping[str, bytes]  # the root and the status
    members: Mapping[str, Any]
    variables: Mapping[str, tuple[Array, LedgerEntry]]  # with the chunks that must be there
    coordinates: Mapping[str, Array]


class _Latest(NamedTuple):
    """A cube's documents as they were last read."""

    read_at: float
    root: bytes | None  # None if it is still the snapshot's
    ledger_file: bytes | None
    ledger: Ledger


class CheckedStore(WrapperStore[Store]):
    _snapshot: Snapshot
    _latest: _Latest | None

    @classmethod
    def at(cls, address: str, snapshot: Snapshot) -> "CheckedStore":
        if is_remote(address):
            store = cls(FsspecStore.from_url(address, read_only=True))
        else:
            store = cls(LocalStore(Path(address).absolute(), read_only=True))
        store._snapshot = snapshot
        store._latest = None
        return store

    def __dask_tokenize__(self) -> object:
        return str(self._store), dict(self._snapshot.files)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        then = self._snapshot
        if key in then.files and byte_range is None:
            return prototype.buffer.from_bytes(then.files[key])
        found = await self._store.get(key, prototype, byte_range)
        name, _, file = key.partition("/")
        if name not in then.members or file == ROOT or byte_range is not None:
            return found
        if found is not None and then.members[name]["codecs"][-1]["name"] == "crc32c":
            verify(key, found.to_bytes())
        # An absent chunk is blank, unless it has moved or is lost. A present one can be another layout's only after
        # the array has been laid out twice more, so that is checked less often.
        expected = found is None and self._is_expected(name, file)
        if expected or self._latest is None or time.monotonic() > self._latest.read_at + _TRUSTED_SECONDS:
            self._latest = await self._read_latest(prototype)
        self._confirm_layout(name, self._latest)
        if expected and name in then.coordinates:
            raise damaged_labels(name)
        if expected:
            verify(key, b"")
        return found

    def _is_expected(self, name: str, file: str) -> bool:
        if name in self._snapshot.coordinates:  # Zarr leaves out a chunk that holds only 0, if xarray writes it again
            is_numbered = name == REPLICATION or "_dim_" in name
            return self._snapshot.coordinates[name].shape != (1,) or not is_numbered
        if name not in self._snapshot.variables:
            return False
        array, entry = self._snapshot.variables[name]
        index = array.index(file)
        return bool(index and entry.chunks[index] == WRITTEN)

    async def _read_latest(self, prototype: Any) -> _Latest:
        """One reading serves all arrays, for these documents grow with their number."""
        root, ledger = await self._read(ROOT, prototype) or b"{}", await self._read(LEDGER, prototype)
        before = self._latest
        decoded = before.ledger if before and before.ledger_file == ledger else Ledger.decode(ledger)
        unchanged = root == self._snapshot.files[ROOT]
        return _Latest(time.monotonic(), None if unchanged else root, ledger, decoded)

    def _confirm_layout(self, name: str, latest: _Latest) -> None:
        then, now = self._snapshot.files[ROOT], latest.root
        array, entry = self._snapshot.variables.get(name, (None, None))
        if array and entry and entry.token:
            current = latest.ledger.entries.get(layout_name(name, array.alternate))
            same = current is not None and current.token == entry.token
            same = same and (now is None or _layout(now, name)[0] == _layout(then, name)[0])
        else:
            same = now is None or _layout(now, name) == _layout(then, name)
        if not same:
            raise SweepError("The cube has grown or been replaced since it was opened. Open it again.")

    async def _read(self, key: str, prototype: Any) -> bytes | None:
        found = await self._store.get(key, prototype)
        return None if found is None else found.to_bytes()


_parsed = lru_cache(maxsize=2)(json.loads)


def _layout(root: bytes, name: str) -> tuple[object, ...]:
    """An array's chunking, and then what else tells two cubes apart where no ledger does."""
    document = _parsed(root)
    members = (document.get("consolidated_metadata") or {}).get("metadata", {})
    if name not in members:
        return (None,)
    record = Record.parse(document.get("attributes", {}))
    chunking = members[name]["chunk_key_encoding"], members[name]["chunk_grid"]
    return chunking, members[STATUS]["shape"], record.sweep, record.fingerprint
