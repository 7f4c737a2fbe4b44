"""Let Ctrl-C and SIGTERM stop a sweep only where that leaves its books in order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupts:
    def __init__(self) -> None:
        self._allowed = self._asked = False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Within this, either signal is held until `allowed`, and then raises KeyboardInterrupt."""
        in_main = threading.current_thread() is threading.main_thread()
        handled = [each for each in (signal.SIGINT, signal.SIGTERM) if in_main and signal.getsignal(each) is not None]
        usual = {each: signal.signal(each, self._handle) for each in handled}
        try:
            yield
        finally:
            for each, handler in usual.items():
                signal.signal(each, handler)
        if self._asked:
            raise KeyboardInterrupt

    @contextmanager
    def allowed(self) -> Iterator[None]:
        try:
            self._allowed = True
            if self._asked:
                raise KeyboardInterrupt
            yield
        finally:
            self._allowed = False
        if self._asked:  # a model may have caught it, so what it returned is not to be trusted
            raise KeyboardInterrupt

    def _handle(self, *_: object) -> None:
        self._asked = True
        if self._allowed:
            self._allowed = False
            raise KeyboardInterrupt
