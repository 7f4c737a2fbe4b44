"""A read-only Zarr store that raises an error if a chunk is damaged, or if the cube has since changed shape."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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


class CheckedStore(WrapperStore[Store]):
    _snapshot: Snapshot
    _confirmed_at: dict[str, float]

    @classmethod
    def at(cls, address: str, snapshot: Snapshot) -> "CheckedStore":
        if is_remote(address):
            store = cls(FsspecStore.from_url(address, read_only=True))
        else:
            store = cls(LocalStore(Path(address).absolute(), read_only=True))
        store._snapshot = snapshot
        store._confirmed_at = {}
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
        confirmed_at = self._confirmed_at.get(name, -float("inf"))
        if expected or time.monotonic() > confirmed_at + _TRUSTED_SECONDS:
            await self._confirm_layout(name, prototype)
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

    async def _confirm_layout(self, name: str, prototype: Any) -> None:
        then = self._snapshot.files[ROOT]
        now = await self._read(ROOT, prototype) or b"{}"
        array, entry = self._snapshot.variables.get(name, (None, None))
        if array and entry and entry.token:
            ledger = Ledger.decode(await self._read(LEDGER, prototype))
            current = ledger.entries.get(layout_name(name, array.alternate))
            same = current is not None and current.token == entry.token
            same = same and (now == then or _layout(now, name)[0] == _layout(then, name)[0])
        else:
            same = now == then or _layout(now, name) == _layout(then, name)
        if not same:
            raise SweepError("The cube has grown or been replaced since it was opened. Open it again.")
        self._confirmed_at[name] = time.monotonic()

    async def _read(self, key: str, prototype: Any) -> bytes | None:
        found = await self._store.get(key, prototype)
        return None if found is None else found.to_bytes()


def _layout(root: bytes, name: str) -> tuple[object, ...]:
    """An array's chunking, and then what else tells two cubes apart where no ledger does."""
    document = json.loads(root)
    members = (document.get("consolidated_metadata") or {}).get("metadata", {})
    if name not in members:
        return (None,)
    record = Record.parse(document.get("attributes", {}))
    chunking = members[name]["chunk_key_encoding"], members[name]["chunk_grid"]
    return chunking, members[STATUS]["shape"], record.sweep, record.fingerprint
