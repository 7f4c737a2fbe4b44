"""Join the stages: take a plan, open its cube, and have workers compute what the cube lacks."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sweep._core.errors import Stopped, SweepError
from sweep._core.labels import are_text
from sweep._core.points import describe
from sweep._core.search_log import SearchResult
from sweep._core.series import carry_last_forward, series_dim
from sweep._core.status import FAILED, NOT_REQUESTED, PENDING
from sweep._core.task import Task
from sweep._engine.audit import MOST_STORED, Audit
from sweep._engine.audit._findings import with_findings
from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import Plan
from sweep._engine.repeats import Repeater, finished_runs
from sweep._engine.resuming.destination import OLD_CUBE_KEPT, Destination
from sweep._engine.resuming.doubts import settle
from sweep._engine.resuming.provenance import Differences
from sweep._engine.running.interrupts import Interrupts, outlasting_the_terminal
from sweep._engine.running.monitors import FailureMonitor, WarningForwarder
from sweep._engine.running.progress import Progress
from sweep._engine.schedules.schedule import Outputs, Round
from sweep.cluster._pool import Backlog, Pool
from sweep.cluster._start import cluster_address, start, temporary_folder_warning
from sweep.cube._storage.storage import StorageError, storage_at
from sweep.cube._writing.writer import writing

_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: "Free some disk space",
    errno.EDQUOT: "Free some of your disk quota",
    errno.EACCES: "Check the permissions",
    errno.EMFILE: "Raise the limit on open files with `ulimit -n`",
}


class SweepOutcome(NamedTuple):
    failed: int  # runs of the cube
    warnings: list[str]  # of the audit, and of a search


def execute(plan: Plan, store: str, options: RunOptions, *, temporary: bool = False) -> SweepOutcome:
    """Compute and store those of the plan's runs that the cube at `store` lacks."""
    model = plan.model.options
    address = cluster_address(options.address, options.workers, plan.needs)
    storage = storage_at(store, durable=not temporary)
    with (
        outlasting_the_terminal(),
        _advice_on_overwriting(options),
        _SystemErrors(storage.address) as errors,
        writing(storage, model.dims, model.outputs, printed=model.printed) as cube,
        Progress(options.progress) as progress,
        plan.running_here() if options.workers == 0 else nullcontext(),
    ):

        def by_runs(plan: Plan, doubts: Mapping[str, list[str]]) -> Differences:
            workers = 0 if options.workers == 0 else 1
            with start(plan.job, plan.needs, workers=workers, address=address, runs=1, tell=progress.tell) as pool:
                return settle(doubts, plan, cube, Repeater(plan, cube, pool, nullcontext), progress.tell)

        for warning in plan.design.warnings:
            progress.tell(f"Warning: {warning}")
        if not temporary and (warning := temporary_folder_warning(storage.address)):
            progress.tell(f"Warning: {warning}")
        destination = Destination(cube, plan, storage.address, options, by_runs, temporary=temporary)
        if destination.done_before:
            progress.note(f"Continuing {storage.address}, which holds {destination.done_before:,} finished runs.")
        errors.sweep_has_begun = True
        try:
            _Sweep(destination, options, progress, address).run()
        except BaseException as error:
            destination.abandon(error)
            raise
        audit_warnings = cube.record.audit if plan.spec.audit else []
        result = cube.record.search_result
        failed = int(np.count_nonzero(cube.status == FAILED))
        return SweepOutcome(failed, [*audit_warnings, *(result.warnings if result else ())])


@contextmanager
def _advice_on_overwriting(options: RunOptions) -> Iterator[None]:
    """The usual advice to run the same command would lose the runs that have replaced the old cube."""
    try:
        yield
    except Stopped as error:
        if options.overwrite and "to resume" in error.for_command:
            causes = error, error.__cause__
            if not any(OLD_CUBE_KEPT in getattr(each, "__notes__", ()) for each in causes):
                error.args = (error.for_command.replace("to resume", "without --overwrite to resume"),)
        raise


class _SystemErrors:
    """Turns an OSError within it into a message that says whether the cube is the cause, and what to do."""

    def __init__(self, address: str) -> None:
        self._address = address
        self.sweep_has_begun = False

    def __enter__(self) -> "_SystemErrors":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if not isinstance(error, OSError):
            return
        reason = error.strerror or error
        remedy = _REMEDIES.get(error.errno, "Fix the cause")
        resume = f"{remedy}, then run the same command to resume."
        if not isinstance(error, StorageError):
            file = f" ({error.filename})" if error.filename else ""
            raise Stopped(
                f"The sweep cannot go on: {reason}{file}. The cube is not the cause, and the runs stored so far are "
                f"safe. {resume}"
            ) from error
        cause = f"{self._address} cannot be written: {reason}."
        if self.sweep_has_begun:
            raise Stopped(f"{cause} The runs stored so far are safe. {resume}") from error
        raise SweepError(f"{cause} {remedy}, or choose another place with -o.") from error


class _Sweep:
    """One sweep in progress. To its schedule it is the `Results`."""

    def __init__(self, destination: Destination, options: RunOptions, progress: Progress, address: str | None) -> None:
        self._destination = destination
        self._options = options
        self._progress = progress
        self._address = address
        self._plan = destination.plan
        self._cube = destination.cube
        self._schedule = destination.schedule
        self._pool: Pool | None = None
        self._interrupts = Interrupts()
        self._forwarder = WarningForwarder(self._plan.model.name)
        self._audit = Audit(self._plan, expects_noise=self._schedule.expects_noise) if self._plan.spec.audit else None
        earlier = finished_runs(self._cube, self._plan) if self._audit and destination.done_before else ()
        self._stored = list(islice(earlier, MOST_STORED))
        self._failures = FailureMonitor(
            progress.tell,
            fail_fast=options.fail_fast,
            has_finished_runs=destination.done_before > 0,
            try_every_run=destination.only_failed_before,
        )

    def run(self) -> None:
        current = self._schedule.first_round()
        with ExitStack() as self._workers:
            while True:
                self._run_round(current)
                self._failures.conclude()
                self._check_outputs()
                following = self._schedule.next_round(current, self)
                if following is None:
                    return self._conclude_audit()
                self._destination.make_room(following, new_points=following.points is not current.points)
                current = following

    def outputs(self) -> Outputs:
        return self._cube.numeric_outputs()

    def values(self, output: str) -> np.ndarray:
        values, dims = self._cube.values(output)[self._destination.places], self.outputs()[output]
        dim = series_dim(list(dims), [dim for dim, labels in dims.items() if are_text(labels)])
        if dim is None or output not in self._cube.record.hold_last:
            return values
        runs = values.reshape(-1, *values.shape[2:])
        return carry_last_forward(runs, list(dims).index(dim) + 1).reshape(values.shape)

    def conclude(self, result: SearchResult) -> None:
        self._cube.record = replace(self._cube.record, search_result=result)
        self._cube.commit(wait=True)

    def warn(self, text: str) -> None:
        self._progress.tell(f"Warning: {text}")

    def _run_round(self, round: Round) -> None:
        """Run those of the round's runs that the cube lacks."""
        cube = self._cube
        start, stop = np.zeros((2, cube.points.size, 1), np.int32)
        start[self._destination.places, 0] = round.start
        stop[self._destination.places, 0] = round.stop
        replications = np.arange(cube.status.shape[1], dtype=np.int32)
        wanted = replications < stop
        wanted &= replications >= start
        if cube.record.search_result and self._options.retry_failed and (cube.status[wanted] == FAILED).any():
            cube.record = replace(cube.record, search_result=None)  # until it has seen what the retries give
        cube.request(wanted, retry=self._options.retry_failed)
        wanted &= cube.status == PENDING
        if backlog := Backlog(wanted, cube.points):
            requested = int(np.count_nonzero(cube.status != NOT_REQUESTED))
            later = max(self._schedule.most_runs - requested, 0)
            self._progress.expect(len(backlog), later if self._schedule.spends_all else 0)
            self._run_backlog(self._pool or self._start_workers(len(backlog) + later), backlog)

    def _start_workers(self, runs: int) -> Pool:
        plan, tell = self._plan, self._progress.tell
        pool = start(plan.job, plan.needs, workers=self._options.workers, address=self._address, runs=runs, tell=tell)
        self._pool = self._workers.enter_context(pool)
        return self._pool

    def _run_backlog(self, pool: Pool, backlog: Backlog) -> None:
        cube = self._cube
        with self._interrupts.deferred():
            try:
                for block in pool.blocks(backlog, self._interrupts.allowed):
                    if block.observed.used_global_generators and not cube.record.randomness:
                        cube.record = replace(cube.record, randomness="seeded")
                    failures = cube.put(block)
                    self._progress.advance(block.count, len(failures))
                    self._forwarder.observe(block, self._name)
                    if self._audit:
                        self._audit.observe(block, cube.status.shape[1], self._task)
                    self._failures.observe(block, failures, backlog, self._name)
                    if cube.old_cube_stands and block.groups:
                        self._check_outputs(patiently=not cube.holds_too_much)
                    cube.commit_if_due(wait=not pool.background)
            finally:
                cube.commit(wait=True)

    def _check_outputs(self, *, patiently: bool = False) -> None:
        """An old cube goes only once the new outputs fit the schedule. Later runs may yet make them fit."""
        try:
            self._schedule.check(self.outputs())
        except SweepError:
            if not patiently:
                raise
        else:
            self._cube.let_old_cube_go()

    def _conclude_audit(self) -> None:
        cube, pool = self._cube, self._pool
        if self._audit is None or pool is None:
            return
        with self._interrupts.deferred():
            repeater = Repeater(self._plan, cube, pool, self._interrupts.allowed)
            found = self._audit.conclude(repeater, self._stored, in_process=self._options.workers == 0)
            if self._audit.left_out:
                self._progress.tell(self._audit.left_out)
            if found:
                cube.record = replace(cube.record, audit=with_findings(cube.record.audit, found))
                cube.commit(wait=True)

    def _task(self, run: int) -> Task:
        return Task.of(np.array([run]), self._cube.points, self._cube.status.shape[1])

    def _name(self, run: int) -> str:
        point, replication = divmod(run, self._cube.status.shape[1])
        return describe({**self._cube.points.at(point), "replication": replication})
