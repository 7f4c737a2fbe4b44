"""A read-only Zarr store that refuses to pass off damage, or a cube that has changed shape, as data."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep.cube._format import ROOT, STATUS, verify
from sweep.cube._storage import is_remote

_TRUSTED_SECONDS = 0.05


class CheckedStore(WrapperStore[Store]):
    _frozen: Mapping[str, bytes]  # files as they were on opening
    _members: Mapping[str, Any]
    _confirmed_at = -float("inf")

    @classmethod
    def at(cls, address: str, frozen: Mapping[str, bytes], members: Mapping[str, Any]) -> "CheckedStore":
        if is_remote(address):
            store = cls(FsspecStore.from_url(address, read_only=True))
        else:
            store = cls(LocalStore(Path(address).absolute(), read_only=True))
        store._frozen, store._members = frozen, members
        return store

    def __dask_tokenize__(self) -> object:
        return str(self._store), dict(self._frozen)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key in self._frozen and byte_range is None:
            found = prototype.buffer.from_bytes(self._frozen[key])
        else:
            found = await self._store.get(key, prototype, byte_range)
        name, _, file = key.partition("/")
        if name not in self._members or file == ROOT or byte_range is not None:
            return found
        if found is not None and self._members[name]["codecs"][-1]["name"] == "crc32c":
            verify(key, found.to_bytes())
        # An absent chunk is blank, unless it has moved. One that is there can be another's only after a second growth
        # or an overwrite, so that is looked into less often.
        if key not in self._frozen and (await self._has_moved(name, prototype) if found is None else self._is_due()):
            await self._confirm_layout(name, prototype)
        return found

    def _is_due(self) -> bool:
        return time.monotonic() > self._confirmed_at + _TRUSTED_SECONDS

    async def _has_moved(self, name: str, prototype: Any) -> bool:
        now = await self._store.get(f"{name}/{ROOT}", prototype)
        return now is None or _chunking(json.loads(now.to_bytes())) != _chunking(self._members[name])

    async def _confirm_layout(self, name: str, prototype: Any) -> None:
        found = await self._store.get(ROOT, prototype)
        then, now = self._frozen[ROOT], b"{}" if found is None else found.to_bytes()
        if now != then and _layout(now, name) != _layout(then, name):
            raise SweepError("The cube has grown or been replaced since it was opened. Open it again.")
        self._confirmed_at = time.monotonic()


def _layout(root: bytes, name: str) -> object:
    document = json.loads(root)
    members = document.get("consolidated_metadata", {}).get("metadata", {})
    record = Record.parse(document.get("attributes", {}))
    return name in members and (_chunking(members[name]), members[STATUS]["shape"], record.sweep, record.fingerprint)


def _chunking(metadata: Mapping[str, Any]) -> object:
    return metadata["chunk_key_encoding"], metadata["chunk_grid"]
