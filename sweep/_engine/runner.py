"""Join the stages: take a plan, open its cube, and have workers compute what the cube lacks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from sweep._core.errors import Stopped, SweepError, suggest
from sweep._core.points import describe
from sweep._core.status import DONE, FAILED, PENDING
from sweep._engine import provenance
from sweep._engine.growth import merge
from sweep._engine.interrupts import Interrupts
from sweep._engine.plan import Plan
from sweep._engine.progress import Progress
from sweep._engine.resume import continue_cube, with_stored_points
from sweep._engine.schedule import Round
from sweep._engine.triage import Triage
from sweep.cluster._backlog import Backlog
from sweep.cluster._pool import Pool
from sweep.cluster._start import cluster_address, start
from sweep.cube._storage import storage_at
from sweep.cube._writer import Writer, writing


@dataclass(frozen=True)
class RunOptions:
    workers: int | None = None
    address: str | None = None
    overwrite: bool = False
    accept_code_change: bool = False
    retry_failed: bool = False
    repair: bool = False
    fail_fast: bool = False
    progress: bool = True


def execute(plan: Plan, store: str, options: RunOptions, *, temporary: bool = False) -> int:
    """Bring the cube at `store` up to the plan. Returns how many of its runs have failed."""
    model = plan.model.options
    address = cluster_address(options.address, options.workers, plan.needs)
    storage = storage_at(store, durable=not temporary)
    with (
        _explained(storage.address) as stage,
        writing(storage, model.dims, model.outputs) as cube,
        Progress(options.progress) as progress,
    ):
        for warning in plan.design.warnings:
            progress.tell(f"Warning: {warning}")
        sweep = _Sweep(plan, cube, options, progress, address)
        try:
            sweep.open(storage.address, temporary)
            stage.append("begun")
            sweep.run()
        except SweepError as error:
            if sweep.created and not isinstance(error, Stopped) and not (cube.status == DONE).any():
                cube.remove(with_lock=True)  # bad input leaves nothing behind
            raise
        finally:
            if options.workers == 0:
                plan.model.note_state_after_runs()
        return int(np.count_nonzero(cube.status == FAILED))


@contextmanager
def _explained(address: str) -> Iterator[list[str]]:
    stage: list[str] = []
    try:
        yield stage
    except OSError as error:
        cause = f"{address} cannot be written: {error.strerror or error}."
        if stage:
            raise Stopped(f"{cause} The runs stored so far are safe. Mend that, and repeat the command.") from error
        raise SweepError(f"{cause} Mend that, or choose another place with -o.") from error


class _Sweep:
    """One sweep in progress. To its schedule it is the `Results`."""

    def __init__(self, plan: Plan, cube: Writer, options: RunOptions, progress: Progress, address: str | None) -> None:
        self._plan, self._cube, self._options, self._progress = plan, cube, options, progress
        self._address = address
        self._pool: Pool | None = None
        self._interrupts = Interrupts()
        self.created = False

    def open(self, where: str, temporary: bool) -> None:
        """Create the cube, or check that the stored one is of this sweep, and grow it to the first round's size."""
        cube, options = self._cube, self._options
        stored = not options.overwrite and cube.load(repair=options.repair)
        done = int(np.count_nonzero(cube.status == DONE))
        plan = self._plan = with_stored_points(self._plan, cube) if done else self._plan
        record = provenance.record_of(plan, None if temporary else where)
        self._schedule = plan.schedule()
        first = self._schedule.first_round()
        try_every_run = False
        if done:
            accept = options.accept_code_change
            self._places = continue_cube(cube, plan, first, record, where, done=done, accept_code_change=accept)
            self._progress.note(f"Continuing {where}, which holds {done:,} finished runs.")
        else:  # there is nothing to lose, even if the sweep has changed
            try_every_run = stored and FAILED in cube.status and not provenance.differences(plan, cube.record)
            if options.overwrite and options.workers != 0:
                plan.job.packed()  # a refusal should come before the removal
            cube.remove()
            self.created, cube.record = True, record
            self._places = np.arange(first.points.size)
            cube.lay_out(first.points, first.replications)
        self._triage = Triage(
            self._progress.tell, fail_fast=options.fail_fast, has_finished_runs=done > 0, try_every_run=try_every_run
        )

    def run(self) -> None:
        current = self._schedule.first_round()
        with ExitStack() as self._workers:
            while True:
                self._run_round(current)
                self._triage.conclude()
                following = self._schedule.next_round(current, self)
                if following is None:
                    return
                self._make_room(following, new_points=following.points is not current.points)
                current = following

    def values(self, output: str) -> np.ndarray:
        values = self._cube.scalar_output(output)
        if values is None:
            raise SweepError(
                f"[precision] needs an output with one number per run, which {output!r} is not. "
                f"{suggest(output, set(self._cube.outputs) - {output})}"
            )
        return values[self._places]

    def warn(self, text: str) -> None:
        self._progress.tell(f"Warning: {text}")

    def _make_room(self, round: Round, *, new_points: bool) -> None:
        cube = self._cube
        points, moved = cube.points, None
        if new_points:
            merger = merge(cube.points, round.points, any_points=True)
            points, moved, self._places = merger.points, merger.stored, merger.asked
        held = cube.status.shape[1]
        if points.size > cube.points.size or round.replications > held:
            cube.lay_out(points, max(round.replications, held), moved)

    def _run_round(self, round: Round) -> None:
        """Run those of the round's runs that the cube lacks."""
        cube = self._cube
        start, stop = np.zeros((2, cube.points.size, 1), np.int32)
        start[self._places, 0], stop[self._places, 0] = round.start, round.stop
        replications = np.arange(cube.status.shape[1], dtype=np.int32)
        wanted = replications < stop
        wanted &= replications >= start
        cube.request(wanted, retry=self._options.retry_failed)
        wanted &= cube.status == PENDING
        if backlog := Backlog(wanted, cube.points):
            self._progress.expect(len(backlog))
            runs_to_come = len(backlog) + self._schedule.most_runs - int(round.stop.sum())
            self._work_off(self._pool or self._start_workers(runs_to_come), backlog)

    def _start_workers(self, runs: int) -> Pool:
        plan, tell = self._plan, self._progress.tell
        pool = start(plan.job, plan.needs, workers=self._options.workers, address=self._address, runs=runs, tell=tell)
        self._pool = self._workers.enter_context(pool)
        return self._pool

    def _work_off(self, pool: Pool, backlog: Backlog) -> None:
        cube = self._cube
        with self._interrupts.deferred():
            try:
                for block in pool.blocks(backlog, self._interrupts.allowed):
                    failures = cube.put(block)
                    self._progress.advance(block.count, len(failures))
                    self._triage.hear(block, failures, backlog, self._name)
                    cube.commit_if_due(wait=not pool.background)
            finally:
                cube.commit(wait=True)

    def _name(self, run: int) -> str:
        point, replication = divmod(run, self._cube.status.shape[1])
        return describe({**self._cube.points.at(point), "replication": replication})
