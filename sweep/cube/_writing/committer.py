"""Write chunks and metadata in an order that keeps the cube consistent at every instant."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from sweep._core.record import Record
from sweep.cube._format.arrays import RECORD, ROOT, STATUS, Array, Index, root_document
from sweep.cube._format.inventory import array_in_folder
from sweep.cube._format.ledger import LEDGER, WRITTEN, Ledger, LedgerEntry, layout_name
from sweep.cube._storage.storage import LEASE, LOCK, PARTIAL, REQUESTS_AT_ONCE, Storage

Patch = tuple[tuple[Any, ...], Any]  # where in a chunk, and the values to put there
Result = TypeVar("Result")


@dataclass(frozen=True)
class Chunk:
    """A chunk as changes to the stored one, or to a blank one."""

    array: Array
    index: Index
    shape: Index  # as the patches see it
    patches: Sequence[Patch]
    stored: bool = False

    def values(self, storage: Storage) -> np.ndarray:
        key = self.array.key(self.index)
        if self.stored:
            values = self.array.decode(key, storage.read(key) or b"").reshape(self.shape)
        else:
            values = self.array.blank(self.shape)
        for where, new in self.patches:
            values[where] = new
        return values


@dataclass(frozen=True)
class Manifest:
    """Everything that the root document says, and the ledger's entries to go with it."""

    record: Record = field(default_factory=Record)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    foreign: Mapping[str, Any] = field(default_factory=dict)  # the metadata of what other programs have added
    entries: Mapping[str, LedgerEntry] = field(default_factory=dict, compare=False)


class Committer:
    """One commit at a time runs in the background. None follows a failed one, or runs could be done without data."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._manifest, self._ledger = Manifest(), Ledger()  # as they are stored
        self._encodings: dict[str, bool] = {}  # of the arrays in the last manifest submitted
        self._background = ThreadPoolExecutor(1, "sweep-commit")
        self._pool = ThreadPoolExecutor(REQUESTS_AT_ONCE, "sweep-write")
        self._running: Future[None] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None and not self._running.done()

    def free_encoding(self, name: str) -> bool:
        """The key encoding under which an array can be laid out anew, unseen by readers."""
        return not self._encodings.get(name, True)

    def submit(self, data: list[Chunk], manifest: Manifest | None = None, status: Iterable[Chunk] = ()) -> None:
        """Make `data` durable, then `manifest`, then `status`."""
        self.wait()
        if manifest is not None:
            self._encodings = {name: array.alternate for name, array in manifest.arrays.items()}
        self._running = self._background.submit(self._commit, data, manifest, list(status))

    def wait(self) -> None:
        if self._running is not None:
            self._running.result()

    def load(self, chunks: list[Chunk]) -> Iterator[np.ndarray]:
        self.wait()
        for start in range(0, len(chunks), REQUESTS_AT_ONCE):
            batch = chunks[start : start + REQUESTS_AT_ONCE]
            yield from self._each(lambda chunk: chunk.values(self._storage), batch)

    def adopt(self, manifest: Manifest) -> None:
        """Take a stored cube as the one that the next manifest will replace."""
        self.wait()
        self._manifest = manifest
        self._ledger = Ledger.decode(self._storage.read(LEDGER))
        self._encodings = {name: array.alternate for name, array in manifest.arrays.items()}

    def tidy(self) -> None:
        """Clear away what a killed writer left half done."""
        names = self._storage.names()
        self._delete([name for name in names if name.startswith(ROOT) and PARTIAL.search(name)])
        self._delete_found(self._unused, names)

    def describe(self, arrays: Iterable[Array]) -> None:
        """Write each array's own copy of its metadata, for readers that ignore the consolidated one."""

        def write(array: Array) -> None:
            self._storage.write(f"{array.name}/{ROOT}", _encoded(array.metadata()))

        self._each(write, arrays)

    def remove_cube(self, *, with_lock: bool = False) -> None:
        """Delete the cube's own files, and leave anything else in its folder."""
        self.wait()
        self._ledger = Ledger.decode(self._storage.read(LEDGER))
        self._write_ledger(Manifest())
        self._storage.delete([f"{STATUS}/{ROOT}", ROOT, RECORD])
        self._storage.sync("")
        self._manifest, self._encodings = Manifest(), {}
        self.tidy()
        self._ledger = Ledger()
        self._storage.delete([LEDGER, LEASE, LOCK] if with_lock else [LEDGER])

    def close(self) -> None:
        self._background.shutdown()
        self._pool.shutdown()

    def _commit(self, data: list[Chunk], manifest: Manifest | None, status: list[Chunk]) -> None:
        self._storage.confirm_lock()
        self._write(data)
        data.clear()  # so that its memory is free while the rest is written
        if manifest is not None:
            self._write_ledger(manifest)
            if manifest != self._manifest:
                self._publish(manifest)
        self._write(status)

    def _write(self, chunks: list[Chunk]) -> None:
        def write(chunk: Chunk) -> None:
            values = chunk.values(self._storage)
            self._storage.write(chunk.array.key(chunk.index), chunk.array.encode(values))

        self._each(write, chunks)
        self._each(self._storage.sync, {chunk.array.name for chunk in chunks})

    def _write_ledger(self, manifest: Manifest) -> None:
        before = self._manifest.arrays
        in_force = {layout_name(name, array.alternate) for name, array in before.items()}
        entries = {name: entry for name, entry in self._ledger.entries.items() if name in in_force}
        for name, entry in manifest.entries.items():
            entries[layout_name(name, manifest.arrays[name].alternate)] = entry
        left = self._ledger.folders if not manifest.arrays else ()  # while a cube is removed, none is forgotten
        ledger = Ledger(entries, frozenset({*left, *before, *manifest.arrays}))
        document = ledger.encode()
        if document != self._ledger.encode():
            self._storage.write(LEDGER, document)
        self._ledger = ledger

    def _publish(self, manifest: Manifest) -> None:
        before, after = self._manifest, manifest.arrays
        kept = [name for name in before.arrays if name in after]
        moved = [name for name in kept if after[name].alternate != before.arrays[name].alternate]
        added = [name for name in after if name not in before.arrays]
        laid_out = [name for name in (*moved, *added) if name in manifest.entries]
        self._delete_found(lambda name: self._stale_chunks(after[name], manifest.entries[name]), laid_out)
        self.describe(after[name] for name in added)
        self._storage.write(ROOT, root_document(manifest.record, after.values(), manifest.foreign))
        self._storage.sync("")
        self._manifest = manifest
        self.describe(after[name] for name in kept if after[name] != before.arrays[name])
        if manifest.record != before.record:
            self._storage.write(RECORD, _encoded(manifest.record.attributes()))
        gone = [*moved, *(name for name in before.arrays if name not in after)]
        for is_status in (True, False):  # the status first, so that no reader sees done without data
            names = [name for name in gone if (name == STATUS) == is_status]
            self._delete_found(lambda name: self._unused(name, was_ours=True), names)

    def _stale_chunks(self, array: Array, entry: LedgerEntry) -> list[str]:
        """Files that would pass for chunks of a new layout, although an earlier writer left them."""
        stale = []
        for file in self._storage.names(array.name):
            index = array.index(file)
            if index and entry.chunks[index] != WRITTEN:
                stale.append(f"{array.name}/{file}")
        return stale

    def _unused(self, name: str, *, was_ours: bool = False) -> list[str]:
        """The files of ours in one folder that the layout in force does not use."""
        array = self._manifest.arrays.get(name)
        files = self._storage.names(name)
        ours = [file for file in files if _is_ours(file)]
        if array is not None:
            unused = [file for file in ours if file != ROOT and array.index(file) is None]
        elif was_ours or name == STATUS or self._is_abandoned(name, files):
            unused = ours
        else:  # an output that was never committed, or something of the user's
            unused = [] if ROOT in files else [file for file in ours if file.startswith(("c.", ROOT))]
        return [f"{name}/{file}" for file in unused]

    def _is_abandoned(self, name: str, files: list[str]) -> bool:
        """Whether a folder held one of the sweep's arrays, and no other program has since put its own there."""
        if name not in self._ledger.folders:
            return False
        return ROOT not in files or array_in_folder(self._storage, name) is not None

    def _delete_found(self, find: Callable[[str], list[str]], names: list[str]) -> None:
        self._delete([key for keys in self._each(find, names) for key in keys])

    def _delete(self, keys: list[str]) -> None:
        self._each(lambda key: self._storage.delete([key]), keys)

    def _each(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """Many requests at once. All have ended when this returns or raises."""
        futures = [self._pool.submit(function, item) for item in items]
        wait(futures)
        return [future.result() for future in futures]


def _encoded(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document).encode()


def _is_ours(file: str) -> bool:
    if PARTIAL.search(file) and not file.startswith("writer."):  # the lease is being renewed all the while
        return True
    return file == ROOT or all(part.isdigit() for part in file.removeprefix("c.").split("."))
