"""What is being compiled just now. A busy process cannot answer, so it leaves a note in the cache."""

import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep._core.machine.cache import cache_folder


def begin(function: Callable[..., Any]) -> None:
    """The note names the function by its nearest public module, as in `regret.learn`."""
    public = [part for part in function.__module__.split(".") if not part.startswith("_")]
    with suppress(OSError):
        _note_of(os.getpid()).write_text(".".join([*public[-1:], function.__name__.lstrip("_")]), encoding="utf-8")


def end() -> None:
    with suppress(OSError):
        _note_of(os.getpid()).unlink()


def in_progress() -> list[str]:
    """The kernels that this process and its workers are compiling."""
    import psutil

    names = set()
    with suppress(OSError, psutil.Error):
        if any(cache_folder("compiling").iterdir()):
            for process in psutil.Process(), *psutil.Process().children(recursive=True):
                with suppress(OSError):
                    names.add(_note_of(process.pid).read_text(encoding="utf-8"))
    return sorted(names - {""})  # a note is empty for a moment


def _note_of(process: int) -> Path:
    return cache_folder("compiling") / f"{socket.gethostname()}-{process}"
