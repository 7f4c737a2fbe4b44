"""Writing a file so that a failure leaves the old one whole."""

import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep._core.errors import SweepError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """The name of a temporary file to write, which takes the place of `path` when the block ends well."""
    temporary = path.with_name(f"{path.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        yield temporary
        _put_in_place(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


@contextmanager
def replacing_users_file(path: Path) -> Iterator[Path]:
    """As `replacing`, but a path that cannot be written is refused at once, with a message."""
    if path.is_dir():
        raise SweepError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    with replacing(path.resolve()) as temporary:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
        except OSError as error:
            raise SweepError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
        yield temporary


def _put_in_place(source: Path, target: Path) -> None:
    """Windows refuses to replace a file while somebody reads it, so there it is tried for a few seconds."""
    for _ in range(100 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)
