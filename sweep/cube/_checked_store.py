"""A read-only Zarr store that refuses to pass off damage, or a cube that has changed shape, as data."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from sweep._errors import SweepError
from sweep.cube._format import ROOT, verify
from sweep.cube._storage import is_remote


class CheckedStore(WrapperStore[Store]):
    _frozen: Mapping[str, bytes]  # files as they were on opening
    _members: Mapping[str, Any]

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
        if found is not None:
            if self._members[name]["codecs"][-1]["name"] == "crc32c":
                verify(key, found.to_bytes())
            return found
        now = await self._store.get(f"{name}/{ROOT}", prototype)  # an absent chunk is blank, unless it has moved
        if now is not None and _layout(json.loads(now.to_bytes())) != _layout(self._members[name]):
            root = await self._store.get(ROOT, prototype)
            if root is None or root.to_bytes() != self._frozen[ROOT]:
                raise SweepError("The cube has changed shape since it was opened. Open it again.")
        return None


def _layout(metadata: Mapping[str, Any]) -> object:
    return metadata["chunk_key_encoding"], metadata["chunk_grid"]
