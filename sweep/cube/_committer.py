"""Write chunks and metadata in the order that keeps a cube whole at every instant."""

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sweep._core.record import Record
from sweep.cube._format import ROOT, STATUS, Array, root_document
from sweep.cube._storage import LOCK, Storage

Chunk = tuple[Array, tuple[int, ...], np.ndarray]


@dataclass(frozen=True)
class Manifest:
    """Everything that the root document says."""

    record: Record
    arrays: Mapping[str, Array]


class Committer:
    """One commit at a time runs in the background. After one fails, none follows: a status must not outrun its data."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._manifest = Manifest(Record(), {})
        self._background = ThreadPoolExecutor(1, "sweep-commit")
        self._writers = ThreadPoolExecutor(8, "sweep-write")
        self._running: Future[None] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None and not self._running.done()

    def submit(self, data: list[Chunk], manifest: Manifest | None = None, status: Iterable[Chunk] = ()) -> None:
        """Make `data` durable, then `layout`, then `status`."""
        self.wait()
        self._running = self._background.submit(self._commit, data, manifest, list(status))

    def wait(self) -> None:
        if self._running is not None:
            self._running.result()

    def fetch(self, key: str) -> bytes | None:
        self.wait()
        return self._storage.read(key)

    def adopt(self, manifest: Manifest) -> None:
        """Take over a stored cube, and clear away what a killed writer left half done."""
        self._manifest = manifest
        self._describe(manifest.arrays.values())
        for name in self._storage.names():
            self.tidy(name)

    def tidy(self, name: str) -> None:
        """Remove the chunks in one array's folder that the committed layout does not use."""
        array, files = self._manifest.arrays.get(name), self._storage.names(name)
        if array is not None:
            unused = [file for file in files if _is_ours(file) and file != ROOT and array.index(file) is None]
        elif ROOT in files or name == STATUS:
            unused = sorted(filter(_is_ours, files), key=lambda file: file == ROOT)
        else:  # an output that was never committed, or a folder of the user's
            unused = [file for file in files if _is_ours(file) and file.startswith(("c.", ROOT))]
        self._storage.delete([f"{name}/{file}" for file in unused])

    def remove_cube(self, *, with_lock: bool = False) -> None:
        """Only what a cube is made of goes; anything else in its folder stays."""
        self.wait()
        self._storage.delete([f"{STATUS}/{ROOT}", ROOT, f"{ROOT}.partial"])
        self._storage.sync([""])
        self.adopt(Manifest(Record(), {}))
        if with_lock:
            self._storage.delete([LOCK])

    def close(self) -> None:
        self._background.shutdown()
        self._writers.shutdown()

    def _commit(self, data: list[Chunk], manifest: Manifest | None, status: list[Chunk]) -> None:
        self._storage.confirm_lock()
        self._write(data)
        if manifest is not None and manifest != self._manifest:
            self._publish(manifest)
        self._write(status)

    def _write(self, chunks: list[Chunk]) -> None:
        def write(array: Array, index: tuple[int, ...], values: np.ndarray) -> None:
            self._storage.write(array.key(index), array.encode(values))

        for writing in [self._writers.submit(write, *chunk) for chunk in chunks]:
            writing.result()
        self._storage.sync({array.name for array, _, _ in chunks})

    def _publish(self, manifest: Manifest) -> None:
        before = self._manifest.arrays
        self._describe(array for name, array in manifest.arrays.items() if name not in before)
        self._storage.write(ROOT, root_document(manifest.record, manifest.arrays.values()))
        self._storage.sync([""])
        self._manifest = manifest
        self._describe(array for name, array in manifest.arrays.items() if before.get(name, array) != array)
        for name in sorted(before, key=lambda name: name != STATUS):  # status first: no reader sees done without data
            if name not in manifest.arrays or manifest.arrays[name].alternate != before[name].alternate:
                self.tidy(name)

    def _describe(self, arrays: Iterable[Array]) -> None:
        """Each array's own copy of its metadata, for readers that ignore the consolidated one."""
        documents = {f"{array.name}/{ROOT}": json.dumps(array.metadata()).encode() for array in arrays}
        list(self._writers.map(self._storage.write, documents, documents.values()))


def _is_ours(file: str) -> bool:
    file = file.removesuffix(".partial")
    return file == ROOT or all(part.isdigit() for part in file.removeprefix("c.").split("."))
