"""Watch runs as they finish: show failures, stop if the model does not work at all, and pass on warnings and logs."""

import builtins
import logging
import warnings
from collections.abc import Callable, Mapping

from sweep._core.errors import Stopped, SweepError
from sweep._core.results import BAD_OUTPUT, Block
from sweep.cluster._pool import Backlog, failure_kind

_PROBES = 20
_KINDS_SHOWN = 10


class FailureMonitor:
    """One bad corner must not stop a sweep, so runs from all over the design are tried before it gives up."""

    def __init__(
        self, tell: Callable[[str], None], *, fail_fast: bool, has_finished_runs: bool, try_every_run: bool
    ) -> None:
        self._tell = tell
        self._fail_fast = fail_fast
        self._has_finished_runs = has_finished_runs
        self._try_every_run = try_every_run
        self._kinds: dict[str, str] = {}  # a message with its numbers masked -> the first such message
        self._count = 0
        self._probes: set[int] | None = None  # those scattered runs that have not yet failed

    def observe(self, block: Block, failures: Mapping[int, str], backlog: Backlog, name: Callable[[int], str]) -> None:
        self._has_finished_runs |= block.count > len(failures)
        self._count += len(failures)
        for run, failure in failures.items():
            message, _, trace = failure.partition("\n")
            kind = failure_kind(message)
            if kind not in self._kinds and len(self._kinds) < _KINDS_SHOWN:
                self._kinds[kind] = message
                is_bad_output = message.startswith(BAD_OUTPUT)
                if self._has_finished_runs or not is_bad_output:  # or else `conclude` will raise it
                    detail = trace.rstrip() if trace.startswith("Traceback") else failure if is_bad_output else message
                    self._tell(f"Failed at {name(run)}:\n{detail}")
        if failures and self._fail_fast:
            raise Stopped(f"A run failed, and --fail-fast stops the sweep there: {self._first_message}")
        if self._has_finished_runs or self._try_every_run or not failures:
            return
        if self._probes is None:
            self._probes = backlog.scatter(_PROBES)
        else:
            self._probes -= failures.keys()
        if not self._probes and len(self._kinds) == 1:
            self.conclude(early=bool(backlog))

    @property
    def _first_message(self) -> str:
        return next(iter(self._kinds.values()))

    def conclude(self, *, early: bool = False) -> None:
        """Raise if no run has ever succeeded."""
        if self._has_finished_runs or not self._kinds:
            return
        message = self._first_message.rstrip(".")
        if len(self._kinds) == 1 and message.startswith(BAD_OUTPUT):
            raise SweepError(f"{message.removeprefix(f'{BAD_OUTPUT}: ')}.")
        if early:
            raise Stopped(
                f"The first {self._count:,} runs, from all over the design, failed alike with {message}. "
                "Fix the model, or run the same command again to try every run."
            )
        raise Stopped(f"Every run failed, the first with {message}.")


class WarningForwarder:
    def __init__(self, model: str) -> None:
        self._model = model
        self._shown: set[str] = set()

    def observe(self, block: Block, name: Callable[[int], str]) -> None:
        for record in block.observed.logs:
            logging.getLogger(record.name).handle(record)
        if len(self._shown) < _KINDS_SHOWN:
            first_run = {text: run for run, text in reversed(block.warnings.items())}
            for text, run in first_run.items():
                for line in text.splitlines():
                    self._show_once(line, run, name)

    def _show_once(self, line: str, run: int, name: Callable[[int], str]) -> None:
        kind = failure_kind(line)
        if kind in self._shown or len(self._shown) >= _KINDS_SHOWN:
            return
        self._shown.add(kind)
        category = getattr(builtins, line.partition(":")[0], UserWarning)
        message = line.removeprefix(f"{category.__name__}: ")
        text = f"{message} (first in the run at {name(run)})"
        warnings.showwarning(category(text), category, self._model, 0)  # it has passed the filters already
