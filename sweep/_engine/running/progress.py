"""Progress on standard error: a bar on a terminal or in a notebook, plain lines anywhere else."""

import sys
import threading
import time
from collections import deque
from typing import Any

from sweep._core.machine import compiling

_LINE_SECONDS = 10.0
_RATE_SECONDS = 30.0  # the rate looks this far back
_BAR_WIDTH = 30
_WATCH_SECONDS = 1.0


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._in_place = sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
        self._total = self._done = self._failed = self._drawn = 0
        self._started = self._drawn_at = time.monotonic()
        self._history: deque[tuple[float, int]] = deque()  # from the first results on, to leave out start-up
        self._origin = self._started, 0  # the time and the runs done at the start, or when compiling ended
        self._compiling: list[str] = []
        self._has_compiled = False
        self._ended = threading.Event()
        self._writing = threading.Lock()
        self._watcher = threading.Thread(target=self._watch, daemon=True)  # the main thread may be busy compiling

    def __enter__(self) -> "Progress":
        if self._shown:
            self._watcher.start()
        return self

    def __exit__(self, error: Any, *_: Any) -> None:
        self._ended.set()
        if self._watcher.is_alive():
            self._watcher.join()
        if error is not None:
            sys.stderr.write("\n" if self._drawn else "")
        elif not self._total:
            sys.stderr.write(self._wipe())
        elif self._shown:
            self._total = self._done  # a search may end within its budget
            elapsed = time.monotonic() - self._started
            rate = self._done / max(elapsed, 1e-9)
            self._draw(f"{self._counts()} in {duration(elapsed)}, {_rate(rate)}")
            sys.stderr.write("\n" if self._in_place else "")

    def expect(self, runs: int, later: int) -> None:
        """Begin a round of `runs`, after which `later` ones are to come."""
        self._total = self._done + runs + later

    def advance(self, runs: int, failed: int) -> None:
        now = time.monotonic()
        self._done += runs
        self._failed += failed
        if self._compiling:  # the pace so far says nothing of the rest, and the watcher draws the line
            self._history.clear()
            self._origin = now, self._done
            return
        if runs:
            self._record(now)
        if self._shown and self._is_due():
            self._draw(f"{self._counts()}, {self._forecast(now)}")

    def note(self, text: str) -> None:
        """Something that `progress=False` silences."""
        if self._shown:
            self.tell(text)

    def tell(self, text: str) -> None:
        """Something that the user must see."""
        with self._writing:
            print(self._wipe() + text, file=sys.stderr, flush=True)
            self._drawn = 0

    def _wipe(self) -> str:
        return f"\r{' ' * self._drawn}\r" if self._drawn else ""

    def _is_due(self) -> bool:
        return time.monotonic() > self._drawn_at + (0.2 if self._in_place else _LINE_SECONDS)

    def _record(self, now: float) -> None:
        history = self._history
        if history and now <= history[-1][0] + 0.2:
            return
        history.append((now, self._done))
        while len(history) > 10 and history[1][0] < now - _RATE_SECONDS:
            history.popleft()

    def _forecast(self, now: float) -> str:
        # Slow runs finish in waves, one from each worker, so early on the rate is measured from the start.
        then, done_then = self._history[0] if len(self._history) > 5 else self._origin
        rate = (self._done - done_then) / max(now - then, 1e-9)
        if not rate:
            return f"{duration(now - self._started)} so far"
        return f"{_rate(rate)}, {duration((self._total - self._done) / rate)} left"

    def _watch(self) -> None:
        while not self._ended.wait(_WATCH_SECONDS):
            self._compiling = compiling.in_progress()
            if self._compiling and (self._is_due() or not self._has_compiled):
                self._has_compiled = True
                counts = f"{self._counts()}, " if self._total else ""
                self._draw(f"{counts}compiling {', '.join(self._compiling)} (first run only)")

    def _counts(self) -> str:
        failed = f" ({self._failed:,} failed)" if self._failed else ""
        return f"{self._done:,}/{self._total:,} runs{failed}"

    def _draw(self, text: str) -> None:
        self._drawn_at = time.monotonic()
        if not self._in_place:
            self.tell(text)
            return
        import shutil

        columns = shutil.get_terminal_size((100, 24)).columns - 1
        width = max(min(_BAR_WIDTH, columns - len(text) - 1), 0)
        filled = width * self._done // max(self._total, 1)
        has_unicode = (sys.stderr.encoding or "").lower().startswith("utf")
        full, empty = "█░" if has_unicode else "#."
        line = f"{full * filled}{empty * (width - filled)} {text}"[:columns]
        with self._writing:
            print("\r" + line.ljust(self._drawn), end="", file=sys.stderr, flush=True)
            self._drawn = len(line)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def _rate(per_second: float) -> str:
    if per_second >= 10:
        return f"{per_second:,.0f} runs/s"
    return f"{per_second:.1f} runs/s" if per_second >= 1 else f"{per_second * 60:.2g} runs/min"
