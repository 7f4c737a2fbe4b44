"""Record what runs do beside returning: their warnings, what C code and programs print, and the files they rewrite."""

import ctypes
import os
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import FrameType
from typing import Any

_MOST_WARNINGS = 10  # distinct ones for each run
_MOST_PRINTED = 2**16  # bytes for each block
_MOST_FILES = 1000  # for each block
_CLOCK = re.compile(r"(time|perf_counter|monotonic|process_time|thread_time|clock_gettime)(_ns)?|datetime.(utc)?now")


class RunWarnings:
    """Collects the warnings that pass the filters, in place of showing them."""

    def __init__(self) -> None:
        self.lines: dict[str, None] = {}  # since the last `take`

    @contextmanager
    def collected(self) -> Iterator[None]:
        self._show = warnings.showwarning
        warnings.showwarning = self._collect
        self.take()
        try:
            yield
        finally:
            warnings.showwarning = self._show

    def take(self) -> str:
        text, self.lines = "\n".join(self.lines), {}
        # Python shows a warning once for each place, but forgets the places whenever the filters may have changed.
        with warnings.catch_warnings():
            return text

    def _collect(self, message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(
            category, ResourceWarning
        ):  # it comes when garbage is collected, so it belongs to no particular run
            self._show(message, category, *place, **more)
        elif len(self.lines) < _MOST_WARNINGS:
            line = " ".join(f"{category.__name__}: {message}".split())[:500]
            self.lines[line.encode(errors="backslashreplace").decode()] = None


class LowLevelOutput:
    """What is written straight to the process's standard output and error, past Python's `sys.stdout`."""

    def __init__(self) -> None:
        self._file: Any = None
        self._marked = 0

    @contextmanager
    def captured(self) -> Iterator[None]:
        """Passes it on to `sys.stderr` at the end. With no room for a temporary file, it goes where it would."""
        with ExitStack() as stack:
            with suppress(OSError):
                file = stack.enter_context(tempfile.TemporaryFile())
                stack.callback(self._pass_on, file)
                stack.enter_context(_diverted(file.fileno()))
                self._file, self._marked = file, 0
            yield

    def mark(self) -> None:
        if self._file is not None:
            self._marked = os.fstat(self._file.fileno()).st_size

    def since_mark(self, most: int) -> str:
        """The last `most` bytes."""
        if self._file is None:
            return ""
        start = self._marked
        self.mark()
        self._file.seek(max(start, self._marked - most))
        return self._file.read().decode(errors="replace")

    def _pass_on(self, file: Any) -> None:
        self._file = None
        file.seek(0)
        if data := file.read(_MOST_PRINTED + 1):
            more = "\n[more printing left out]\n" if len(data) > _MOST_PRINTED else ""
            sys.stderr.write(data[:_MOST_PRINTED].decode(errors="replace") + more)


@contextmanager
def _diverted(target: int) -> Iterator[None]:
    with ExitStack() as stack:
        _flush()
        if sys.stderr is sys.__stderr__:  # Python's own printing, and a debugger, stay on the screen
            screen = stack.enter_context(open(os.dup(2), "w", buffering=1, errors="backslashreplace"))  # noqa: PTH123
            stack.enter_context(redirect_stderr(screen))
            stack.enter_context(redirect_stdout(screen))
        for descriptor in (1, 2):
            usual = os.dup(descriptor)
            stack.callback(os.close, usual)
            stack.callback(os.dup2, usual, descriptor)
            os.dup2(target, descriptor)
        stack.callback(_flush)
        yield


def _flush() -> None:
    with suppress(OSError, TypeError, AttributeError, ValueError):
        for stream in (sys.__stdout__, sys.__stderr__):
            if stream is not None:
                stream.flush()
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


class FileUse:
    """Listens to Python's audit events. The listener cannot be removed again, so this is for workers only."""

    def __init__(self) -> None:
        self._reset()
        sys.addaudithook(self._on_event)

    def take_rewritten(self) -> set[str]:
        """The files that were written anew since the last call, and then read or left for a program to read."""
        read = self._read - self._appended
        rewritten = self._written if self._started_program else self._written & read
        if self._started_program:  # and those that it wrote
            rewritten = rewritten | {path for path in read if self._has_changed(path)}
        took_turns = self._locked
        self._reset()
        return set() if took_turns else {path for path in rewritten if _could_be_shared(path)}

    def _reset(self) -> None:
        self._written: set[str] = set()
        self._read: set[str] = set()
        self._appended: set[str] = set()
        self._started_program = self._locked = False
        self._since = time.time() - 0.01  # files' clocks are coarse

    def _has_changed(self, path: str) -> bool:
        with suppress(OSError):
            return Path(path).stat().st_mtime >= self._since
        return False

    def _on_event(self, event: str, details: tuple[Any, ...]) -> None:
        if event not in _EVENTS:
            return
        if event != "open":
            self._locked |= "lock" in event
            self._started_program |= "lock" not in event
            return
        path, _, flags = details
        if flags & os.O_APPEND:
            uses = self._appended
        elif flags & os.O_TRUNC:
            uses = self._written
        else:
            uses = self._read
        if isinstance(path, str | bytes | os.PathLike) and len(uses) < _MOST_FILES:
            with suppress(OSError):
                file = os.path.abspath(os.fsdecode(path))  # noqa: PTH100
                uses.add(file)
                if flags & os.O_TRUNC and flags & os.O_RDWR:
                    self._read.add(file)


_EVENTS = frozenset(
    (
        "open",
        "subprocess.Popen",
        "os.system",
        "os.posix_spawn",
        "os.spawn",
        "fcntl.flock",
        "fcntl.lockf",
        "msvcrt.locking",
    )
)


def _could_be_shared(path: str) -> bool:
    """Not a device, Python's own cache, a folder, which `tempfile` opens, or a file in a folder that a run removed."""
    if path.startswith(("/dev/", "/proc/", "/sys/", "\\\\.\\")) or "__pycache__" in path:
        return False
    return not os.path.isdir(path) and os.path.isdir(Path(path).parent)  # noqa: PTH112  These never raise.


@contextmanager
def clock_readings(*, watch: bool) -> Iterator[list[float]]:
    """When the model first and last looks at a clock meanwhile. Logging's looks, and our own, do not count.

    Each look is held up, so that any time which the model measures comes out at least twice as long.
    """
    readings: list[float] = []
    extra = iter([2e-3] * 50)  # seconds, for a coarse clock or a short interval

    def note(frame: FrameType, event: str, function: Any) -> None:
        if event == "c_call" and _CLOCK.fullmatch(getattr(function, "__qualname__", "")):
            package = frame.f_globals.get("__name__", "").partition(".")[0]
            if package == "timeit" or package not in (*sys.stdlib_module_names, "sweep"):
                until = 2 * time.perf_counter() - readings[-1] + next(extra, 0) if readings else 0
                while time.perf_counter() < until:  # not asleep, since the clock may be the processor's
                    pass
                readings[1:] = [time.perf_counter()]

    if not watch or sys.getprofile() is not None:  # the user's profiler could not be put back
        yield readings
        return
    sys.setprofile(note)
    try:
        yield readings
    finally:
        sys.setprofile(None)
