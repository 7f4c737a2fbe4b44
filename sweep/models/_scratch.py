"""A private working folder for each run."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

_MOST_KEPT = 100  # folders of failed runs, for each worker; more could fill the disk


class Scratch:
    def __init__(self, files: Mapping[str, Path]) -> None:
        """`files` are put into each folder: where they are now, by their paths within it."""
        self._files, self._kept = files, 0

    @contextmanager
    def entered(self) -> Iterator[Path]:
        folder, keep = Path(tempfile.mkdtemp(prefix="sweep-run-")).resolve(), False
        try:
            for name, source in self._files.items():
                _place(source, folder / name)
            with chdir(folder):
                yield folder
        except (Exception, SystemExit) as error:
            if keep := self._kept < _MOST_KEPT:
                self._kept += 1
                error.add_note(f"The run's folder is kept: {folder} on {socket.gethostname()}")
            raise
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)


def _place(source: Path, target: Path) -> None:
    """A run may change a copy. A program, which may be large, is linked instead."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if os.name == "posix" and os.access(source, os.X_OK):
        with suppress(OSError):
            return target.symlink_to(source)
    shutil.copy(source, target)
