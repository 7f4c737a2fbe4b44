"""A job is a model with all that it needs for any task of a sweep. This module loads one and runs its tasks."""

import os
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, replace

import cloudpickle

from sweep._core.errors import SweepError
from sweep._core.machine.printing import CapturedText
from sweep._core.record import Seeding
from sweep._core.results import Block, WorkerNotes
from sweep._core.task import Task
from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._inputs import streams
from sweep.models._inputs.arguments import Arguments
from sweep.models._kinds.runnable import Runnable
from sweep.models._running.caller_settings import CallerSettings, LogForwarder
from sweep.models._running.capture import FileUse, clock_readings
from sweep.models._running.executor import Executor
from sweep.models._shipping.bundle import Bundle


@dataclass(frozen=True)
class Job:
    bundle: Bundle  # its `values` are the model's `Inputs`
    data_files: Mapping[str, str]  # a path as the user wrote it -> the file in the bundle
    seeding: Seeding
    audit: bool
    caller_settings: CallerSettings | None = None  # the caller's, once the job has left its process

    def packed(self) -> bytes:
        try:
            portable = replace(self, bundle=self.bundle.sealed(), caller_settings=CallerSettings.here())
            return cloudpickle.dumps(portable)
        except Exception as error:
            raise SweepError(
                f"The model or a fixed value cannot be sent to workers: {error}. Create that object inside the model, "
                "or run with 0 workers."
            ) from error

    @contextmanager
    def loaded(self) -> Iterator[Callable[[Task, float], Block]]:
        """A function that computes as many of a task's runs as fit into some seconds."""
        logs = LogForwarder()
        if self.caller_settings:
            self.caller_settings.adopt()
        with ExitStack() as stack:
            with logs.taking_over() if self.caller_settings else nullcontext():
                if self.caller_settings:
                    self.bundle.import_for_settings()
                executor = stack.enter_context(self.executor())
            yield _LoadedJob(self, executor, logs).compute

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        bundle = self.bundle
        if bundle.target and LiveFingerprint(bundle.values).modules & bundle.modules.keys():
            bundle = bundle.sealed()  # the caller's own import of the model's file made those objects
        with streams.globals_preserved(), bundle.opened() as function:
            model = Runnable.of(function)
            data = {written: bundle.locate(path) for written, path in self.data_files.items()}
            own_files = bundle.own_files if model.options.scratch else {}
            own = {name: bundle.locate(path) for name, path in own_files.items()}
            arguments = Arguments(model.signature, bundle.values, data)
            yield Executor(model, own, arguments, self.seeding, bundle.original_paths)


class _LoadedJob:
    def __init__(self, job: Job, executor: Executor, logs: LogForwarder) -> None:
        self._job, self._executor, self._logs = job, executor, logs
        self._worker = socket.gethostname(), os.getpid()
        self._files = FileUse() if job.caller_settings and job.audit else None
        # In the caller's process, what C code prints is on the screen already. A program's errors must still be kept.
        self._captures = job.caller_settings is not None or not executor.watch.names.isdisjoint(_STARTS_PROGRAMS)
        self._pristine: Bundle | None = None
        if job.audit:
            with suppress(Exception):  # a model need not be picklable to run in this process
                self._pristine = job.bundle.sealed()

    def compute(self, task: Task, seconds: float) -> Block:
        if task.purpose == "run":
            with self._executor.printed.captured() if self._captures else nullcontext():
                block = self._executor(task, seconds)
        else:
            block = self._repeat(task)
        seen = block.observed
        seen.worker = self._worker
        seen.logs = self._logs.take()
        seen.rewritten = self._files.take_rewritten() if self._files else set()
        return block

    def _repeat(self, task: Task) -> Block:
        """Repeat a run for the audit. What it prints is dropped, since it was shown the first time."""
        quiet = CapturedText(most=0)
        with redirect_stdout(quiet), redirect_stderr(quiet), self._executor.printed.captured():
            if task.purpose == "fresh_copy":
                return self._run_in_fresh_copy(task)
            with clock_readings(watch=task.purpose == "watch_clock") as readings:
                block = self._executor(task, 0)
        watch = self._executor.watch
        block.observed = WorkerNotes(changed_state=watch.changed_state(), uses_sets=watch.uses_sets)
        if len(readings) > 1:  # with room for the watching itself, and for processor time in several threads
            block.observed.clock_seconds = 2 * (readings[-1] - readings[0])
        return block

    def _run_in_fresh_copy(self, task: Task) -> Block:
        """The run in a new copy of the model, or no result if there can be none."""
        if self._pristine is not None:
            job = replace(self._job, bundle=self._pristine.sealed())
            with suppress(SweepError), job.executor() as executor:
                return executor(task, 0)
        return Block(count=1)


_STARTS_PROGRAMS = ("subprocess", "check_call", "check_output", "Popen", "system")
