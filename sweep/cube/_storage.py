"""Where a cube's files live: a local folder, or any fsspec address."""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from sweep._core.errors import SweepError
from sweep.cube._lease import Lease

LOCK = "status/writer.lock"  # inside an array's folder, where Zarr readers do not look


class StorageError(OSError):
    """The place where a cube is kept has refused a read or a write."""


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(error.errno, error.strerror or str(error)) from error


class Storage(Protocol):
    """Each write is atomic. It is durable once its folder has been synced."""

    address: str

    def read(self, key: str) -> bytes | None: ...
    def write(self, key: str, data: bytes) -> None: ...
    def sync(self, folders: Iterable[str]) -> None: ...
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
        self.address, self._path, self._durable = str(path), path.absolute(), durable

    @_reported()
    def read(self, key: str) -> bytes | None:
        try:
            return (self._path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    @_reported()
    def write(self, key: str, data: bytes) -> None:
        partial = self._path / f"{key}.partial"
        partial.parent.mkdir(exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                if self._durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(self._path / key)
        except OSError:
            partial.unlink(missing_ok=True)
            raise

    @_reported()
    def sync(self, folders: Iterable[str]) -> None:
        for folder in folders if self._durable else ():
            descriptor = os.open(self._path / folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    @_reported()
    def names(self, folder: str = "") -> list[str]:
        if not folder and self._path.is_file():
            raise SweepError(f"{self.address} is a file, and a cube is a folder. Name a NAME.zarr folder.")
        try:
            return os.listdir(self._path / folder)  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            return []

    @_reported()
    def delete(self, keys: list[str]) -> None:
        for key in keys:
            (self._path / key).unlink(missing_ok=True)
        for folder in {(self._path / key).parent for key in keys}:
            with suppress(OSError):  # only if it is empty
                folder.rmdir()
                self._path.rmdir()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system frees the lock when its holder dies, however it dies."""
        import fcntl

        with _reported():
            (self._path / LOCK).parent.mkdir(parents=True, exist_ok=True)
            file = (self._path / LOCK).open("a")
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SweepError(
                    f"Another sweep is writing {self.address}. Wait for it, or choose another cube."
                ) from None
            self._lock = os.fstat(file.fileno())
            self.sync(["", ".."])
            try:
                yield
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # a process that a model forked shares the lock

    @_reported()
    def confirm_lock(self) -> None:
        if not (self._path / LOCK).exists() or not os.path.samestat(self._lock, (self._path / LOCK).stat()):
            raise OSError("it was moved, removed or replaced")


class Remote:
    def __init__(self, address: str) -> None:
        import fsspec

        self.address = address.rstrip("/")
        try:
            self._files, self._root = fsspec.url_to_fs(self.address, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            remedy = "Install sweepcube[s3]." if address.startswith("s3") else "Install fsspec's driver for it."
            raise SweepError(f"{address} cannot be reached: {str(error).rstrip('.')}. {remedy}") from error
        self._lease = Lease(self, LOCK)

    @_reported()
    def read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._call("cat_file", f"{self._root}/{key}")
        return None

    @_reported()
    def write(self, key: str, data: bytes) -> None:
        self._call("pipe_file", f"{self._root}/{key}", data)

    def create(self, key: str, data: bytes) -> None:
        """Write, or raise FileExistsError."""
        self._call("pipe_file", f"{self._root}/{key}", data, mode="create")

    def sync(self, folders: Iterable[str]) -> None:
        """An object store answers a write once it is durable."""

    @_reported()
    def names(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError):
            paths = self._call("ls", f"{self._root}/{folder}".rstrip("/"), detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    @_reported()
    def delete(self, keys: list[str]) -> None:
        for key in keys:
            with suppress(FileNotFoundError):
                self._call("rm_file", f"{self._root}/{key}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        with ExitStack() as holding:
            with _reported():
                holding.enter_context(self._lease.held())
            yield

    @_reported()
    def confirm_lock(self) -> None:
        self._lease.confirm()

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(self._files, method)(*arguments, **options)
        except OSError:
            raise
        except Exception as error:  # each driver has exceptions of its own
            raise OSError(str(error)) from error
