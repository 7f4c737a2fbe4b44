"""Objects at an fsspec address, and changes to them that happen only if an object is still the expected version."""

import errno
import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sweep._core.errors import SweepError


class Conflict(OSError):
    """The object is not the version that was expected."""


class ObjectStore:
    """Any store. It cannot check a version and write in one step, so only its lease is versioned."""

    conditional = False

    def __init__(self, files: Any, root: str) -> None:
        self._files, self._root = files, root

    def read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return _call(self._files.cat_file, f"{self._root}/{key}")
        return None

    def write(self, key: str, data: bytes | None) -> None:
        """None deletes."""
        if data is not None:
            _call(self._files.pipe_file, f"{self._root}/{key}", data)
            return
        with suppress(FileNotFoundError):
            _call(self._files.rm_file, f"{self._root}/{key}")

    def names(self, folder: str) -> list[str]:
        with suppress(FileNotFoundError, NotADirectoryError):
            parent = f"{self._root}/{folder}".rstrip("/")
            paths = [path.rstrip("/") for path in _call(self._files.ls, parent, detail=False)]
            return [path.rpartition("/")[2] for path in paths if path != parent]
        return []

    def version(self, key: str) -> str | None:
        """None if there is no such object."""
        data = self.read(key)
        return None if data is None else hashlib.sha256(data).hexdigest()

    def change(self, key: str, data: bytes | None, version: str | None) -> str | None:
        """Write or delete an object if it is at `version`, and return its new one. Otherwise raise Conflict."""
        if version is None and data is not None:
            try:
                _call(self._files.pipe_file, f"{self._root}/{key}", data, mode="create")
            except FileExistsError as error:
                raise Conflict(key) from error
        elif self.version(key) == version:
            self.write(key, data)
        else:
            raise Conflict(key)
        return None if data is None else hashlib.sha256(data).hexdigest()


class S3Store(ObjectStore):
    """Versions are ETags, and S3 itself refuses a change to any other version."""

    conditional = True

    def version(self, key: str) -> str | None:
        with suppress(FileNotFoundError):
            return self._request("head_object", key)["ETag"]
        return None

    def change(self, key: str, data: bytes | None, version: str | None) -> str | None:
        condition = {"IfNoneMatch": "*"} if version is None else {"IfMatch": version}
        try:
            return self._change(key, data, condition if self.conditional else {})
        except OSError as error:
            code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
            if code in ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"):
                raise Conflict(key) from error
            if error.errno != errno.ENOSYS:
                raise
        self.conditional = False
        warnings.warn(
            "This S3 store has no conditional writes. Make sure that a stalled sweep has ended before you start "
            "another on the same cube.",
            stacklevel=2,
        )
        return self._change(key, data, {})

    def _change(self, key: str, data: bytes | None, condition: dict[str, str]) -> str | None:
        if data is not None:
            return self._request("put_object", key, Body=data, **condition)["ETag"]
        if "IfNoneMatch" not in condition:
            self._request("delete_object", key, **condition)
        elif self.version(key) is not None:
            raise Conflict(key)
        return None

    def _request(self, method: str, key: str, **options: Any) -> Any:
        bucket, path, _ = self._files.split_path(f"{self._root}/{key}")
        return _call(self._files.call_s3, method, Bucket=bucket, Key=path, **options)


def object_store_at(address: str, connections: int) -> ObjectStore:
    import fsspec

    on_s3 = address.startswith(("s3://", "s3a://"))
    options: dict[str, Any] = {"use_listings_cache": False}
    if on_s3:
        configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        options["config_kwargs"] = {"max_pool_connections": connections, **configured}
        options["max_concurrency"] = 1  # or every read would first ask for the size
    try:
        files, root = fsspec.url_to_fs(address, **options)
    except (ImportError, ValueError) as error:
        remedy = "Install sweepcube[s3]." if on_s3 else "Install fsspec's driver for it."
        raise SweepError(f"{address} cannot be reached: {str(error).rstrip('.')}. {remedy}") from error
    return (S3Store if on_s3 else ObjectStore)(files, root)


def _call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return function(*arguments, **options)
    except OSError:
        raise
    except Exception as error:  # each driver has exceptions of its own
        raise OSError(str(error)) from error
