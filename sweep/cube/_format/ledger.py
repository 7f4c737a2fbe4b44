"""The list of the chunks that have been written. Zarr alone cannot tell a lost chunk from a blank one."""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep.cube._format.arrays import Array
from sweep.cube._format.chunking import resized

LEDGER = "status/ledger.json"
BLANK, WRITTEN, DOUBTFUL = range(3)  # doubtful: absent before there was a ledger, and perhaps lost


class Tally(NamedTuple):
    """What runs have returned for one output."""

    first: tuple[int, ...] = ()  # the lowest point and replication that returned it, and its place in that result
    runs: int = 0
    values: int = 0


@dataclass(frozen=True)
class LedgerEntry:
    token: str  # new whenever values are moved to other chunks or places
    chunks: np.ndarray  # the state of each
    tally: Tally = field(default_factory=Tally)


@dataclass(frozen=True)
class Ledger:
    """It is written before the root, and so covers both the layout in force and the next."""

    entries: Mapping[str, LedgerEntry] = field(default_factory=dict)  # by `layout_name`
    folders: frozenset[str] = frozenset()  # of all the arrays that are the sweep's

    def entry(self, array: Array) -> LedgerEntry | None:
        found = self.entries.get(layout_name(array.name, array.alternate))
        if found is None or found.chunks.ndim != len(array.dims):
            return None
        return LedgerEntry(found.token, resized(found.chunks, array.grid), found.tally)

    def encode(self) -> bytes:
        entries = {
            name: {
                "token": entry.token,
                "grid": entry.chunks.shape,
                "chunks": base64.b64encode(zlib.compress(entry.chunks.tobytes(), 1)).decode(),
                "tally": entry.tally,
            }
            for name, entry in self.entries.items()
        }
        return json.dumps({"folders": sorted(self.folders), "entries": entries}, sort_keys=True).encode()

    @classmethod
    def decode(cls, data: bytes | None) -> "Ledger":
        """One that is absent or unreadable is empty: a cube's values do not depend on it."""
        try:
            document = json.loads(data or "")
            entries = {}
            for name, entry in document["entries"].items():
                chunks = np.frombuffer(zlib.decompress(base64.b64decode(entry["chunks"])), np.uint8)
                first, runs, values = entry["tally"]
                tally = Tally(tuple(first), runs, values)
                entries[name] = LedgerEntry(entry["token"], chunks.reshape(entry["grid"]), tally)
            return cls(entries, frozenset(document["folders"]))
        except (ValueError, KeyError, TypeError, zlib.error):
            return cls()


def layout_name(name: str, alternate: bool) -> str:
    return f"{name}/{'v2' if alternate else 'default'}"
