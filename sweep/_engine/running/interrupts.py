"""Let Ctrl-C and SIGTERM stop a sweep only where its state is consistent, and let it survive a closed terminal."""

import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class Interrupts:
    _command_was_interrupted = False

    def __init__(self) -> None:
        self._allowed, self._asked = False, self._command_was_interrupted

    @classmethod
    def end_the_command(cls) -> None:
        """Either signal raises KeyboardInterrupt from now on. It is also remembered, since an import may swallow it."""

        def interrupt(*_: object) -> None:
            cls._command_was_interrupted = True
            raise KeyboardInterrupt

        signal.signal(signal.SIGTERM, interrupt)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
            signal.signal(signal.SIGINT, interrupt)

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


@contextmanager
def outlasting_the_terminal() -> Iterator[None]:
    """Within this, a hang-up is ignored as under `nohup`, and what can no longer be printed is dropped."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            hang_up = getattr(signal, "SIGHUP", None)  # Windows has none
            if hang_up and signal.getsignal(hang_up) == signal.SIG_DFL:
                previous = signal.signal(hang_up, signal.SIG_IGN)
                stack.callback(signal.signal, hang_up, previous)
            for redirect, stream in ((redirect_stdout, sys.stdout), (redirect_stderr, sys.stderr)):
                if isinstance(stream, io.TextIOWrapper):  # a notebook's or a test's own stream is left alone
                    safe: Any = stack.enter_context(redirect(_SafeStream(stream)))  # type: ignore[type-var]
                    stack.callback(safe.flush)
        yield


class _SafeStream:
    def __init__(self, stream: io.TextIOWrapper) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        """Redirect the stream to the null device, or Python's last flush fails and changes the exit status."""
        if error.errno != errno.EAGAIN:  # the reader is only slow
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
