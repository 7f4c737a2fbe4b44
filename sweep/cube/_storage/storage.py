"""Where a cube's files live: a local folder, or any fsspec address."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from sweep._core.errors import SweepError
from sweep._core.machine.atomic import replacing
from sweep.cube._storage.disk import flocked, sync_folder
from sweep.cube._storage.lease import Lease, busy
from sweep.cube._storage.object_store import Conflict, object_store_at

LOCK, LEASE = "status/writer.lock", "status/writer.lease"  # inside an array's folder, where Zarr readers do not look
PARTIAL = re.compile(r"\.partial$")  # a file that is being written
REQUESTS_AT_ONCE = 32
_ROOT = "zarr.json"
_TRIES = 5


class StorageError(OSError):
    """The place where a cube is kept has refused a read or a write."""


@contextmanager
def _as_storage_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(error.errno, error.strerror or str(error)) from error


class Storage(Protocol):
    """Each write is atomic. It is durable once its folder has been synced."""

    address: str

    def read(self, key: str) -> bytes | None: ...
    def write(self, key: str, data: bytes) -> None: ...
    def sync(self, folder: str) -> None: ...
    def names(self, folder: str = "") -> list[str]: ...
    def delete(self, keys: list[str]) -> None: ...
    def locked(self) -> AbstractContextManager[None]: ...
    def confirm_lock(self) -> None: ...


def is_remote(address: str | os.PathLike[str]) -> bool:
    return "://" in os.fspath(address) and not os.fspath(address).startswith("file://")


def storage_at(address: str | os.PathLike[str], *, durable: bool = True) -> Storage:
    if is_remote(address):
        return Remote(os.fspath(address))
    return Local(Path(os.fspath(address).removeprefix("file://")).expanduser(), durable)


class Local:
    def __init__(self, path: Path, durable: bool) -> None:
        self.address = str(path)
        self._path = path.absolute()
        self._durable = durable
        self._lease = Lease(self, LEASE)

    @_as_storage_error()
    def read(self, key: str) -> bytes | None:
        try:
            return (self._path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    @_as_storage_error()
    def write(self, key: str, data: bytes) -> None:
        self._write(key, data, durable=self._durable)

    def swap(self, key: str, old: bytes | None, new: bytes | None) -> bool:
        if self.read(key) != old:
            return False
        if new is None:
            (self._path / key).unlink(missing_ok=True)
        elif old is not None:
            self._write(key, new, durable=False)
        else:
            try:
                with (self._path / key).open("xb") as file:
                    file.write(new)
            except FileExistsError:
                return False
        return True

    @_as_storage_error()
    def sync(self, folder: str) -> None:
        if self._durable:
            sync_folder(self._path / folder)

    @_as_storage_error()
    def names(self, folder: str = "") -> list[str]:
        if not folder and self._path.is_file():
            raise SweepError(f"{self.address} is a file, and a cube is a folder. Name a NAME.zarr folder.")
        try:
            return os.listdir(self._path / folder)  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            return []

    @_as_storage_error()
    def delete(self, keys: list[str]) -> None:
        self._lease.confirm_after_a_stall()
        for key in keys:
            (self._path / key).unlink(missing_ok=True)
        for folder in {(self._path / key).parent for key in keys}:
            with suppress(OSError):  # only if it is empty
                folder.rmdir()
                self._path.rmdir()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system's lock is freed as soon as its holder dies. The lease covers systems with no lock across hosts."""
        with ExitStack() as holding:
            with _as_storage_error():
                (self._path / LOCK).parent.mkdir(parents=True, exist_ok=True)
                file = holding.enter_context((self._path / LOCK).open("a"))
                try:
                    has_lock = holding.enter_context(flocked(file))
                except BlockingIOError:
                    raise busy(self.address) from None
                if not has_lock:
                    file.close()  # Windows removes no file that is open
                holding.enter_context(self._lease.held(alone_on_this_host=has_lock))
                for name in self.names("status"):
                    if PARTIAL.search(name) and f"status/{name}".startswith(LEASE):
                        (self._path / "status" / name).unlink(missing_ok=True)
            self.sync("")
            self.sync("..")
            yield

    @_as_storage_error()
    def confirm_lock(self) -> None:
        self._lease.confirm()

    def _write(self, key: str, data: bytes, *, durable: bool) -> None:
        with replacing(self._path / key) as partial:
            with _open_for_writing(partial) as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            self._lease.confirm_after_a_stall()


class Remote:
    """On S3 a writer changes only versions of objects that it knew before it last saw its lease.

    So a request that was held up until after a takeover cannot undo what the new writer has done. Since a version is a
    hash of the content, the root and the status are never written twice with the same bytes.
    """

    def __init__(self, address: str) -> None:
        self.address = address.rstrip("/")
        self._objects = object_store_at(self.address, REQUESTS_AT_ONCE + 2)
        self._lease = Lease(self, LOCK)
        self._versions: dict[str, str | None] = {}

    @_as_storage_error()
    def read(self, key: str) -> bytes | None:
        return self._objects.read(key)

    @_as_storage_error()
    def write(self, key: str, data: bytes) -> None:
        self._change(key, _with_random_padding(data) if key == _ROOT else data)

    def swap(self, key: str, old: bytes | None, new: bytes | None) -> bool:
        version = None if old is None else self._objects.version(key)
        if old is not None and self._objects.read(key) != old:
            return False
        try:
            self._versions[key] = self._objects.change(key, new, version)
        except Conflict:
            return self._objects.read(key) == new  # as when an answer was lost and the request sent again
        return True

    def sync(self, folder: str) -> None:
        """An object store answers a write once it is durable."""

    @_as_storage_error()
    def names(self, folder: str = "") -> list[str]:
        return self._objects.names(folder)

    @_as_storage_error()
    def delete(self, keys: list[str]) -> None:
        for key in keys:
            self._change(key, None)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with ExitStack() as holding:
            with _as_storage_error():
                if holding.enter_context(self._lease.held()):
                    self._fence_root()
            yield

    @_as_storage_error()
    def confirm_lock(self) -> None:
        self._lease.confirm()

    def _fence_root(self) -> None:
        """Give the root a new version, so that the last writer cannot replace it after it has been read."""
        while (root := self.read(_ROOT)) is not None:
            if self.swap(_ROOT, root, _with_random_padding(root)):
                return
            self._lease.confirm()

    def _change(self, key: str, data: bytes | None) -> None:
        self._lease.confirm_after_a_stall()
        if not (self._lease.is_held and self._objects.conditional):
            self._objects.write(key, data)
            return
        for _ in range(_TRIES):
            with suppress(Conflict):
                self._versions[key] = self._objects.change(key, data, self._versions.get(key))
                return
            version = self._objects.version(key)
            self._lease.confirm()
            self._versions[key] = version
        raise OSError(f"another program keeps changing {key}")


def _open_for_writing(path: Path) -> BinaryIO:
    try:
        return path.open("wb")
    except FileNotFoundError:
        path.parent.mkdir(exist_ok=True)
        return path.open("wb")


def _with_random_padding(document: bytes) -> bytes:
    """The same JSON with random white space after it."""
    return document.rstrip() + bytes(secrets.choice(b" \t\n") for _ in range(32))
