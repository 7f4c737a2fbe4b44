"""Join the stages: take a plan, open its cube, and have workers compute what the cube lacks."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from sweep import _precision, _provenance
from sweep._errors import Stopped, SweepError, suggest
from sweep._growth import Merger, Unmergeable, merge
from sweep._interrupts import Interrupts
from sweep._plan import Plan
from sweep._points import describe
from sweep._progress import Progress
from sweep._spec import MOST_RUNS, Precision
from sweep._triage import Triage
from sweep.cluster._backlog import Backlog
from sweep.cluster._pool import Pool
from sweep.cluster._start import cluster_address, start
from sweep.cube._format import DONE, FAILED, PENDING
from sweep.cube._storage import storage_at
from sweep.cube._writer import Writer, writing


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    address: str | None = None
    overwrite: bool = False
    accept_code_change: bool = False
    retry_failed: bool = False
    repair: bool = False
    fail_fast: bool = False
    progress: bool = True


def execute(plan: Plan, store: str, options: Options, *, temporary: bool = False) -> int:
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
                plan.model.forgive_own_changes()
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
    def __init__(self, plan: Plan, cube: Writer, options: Options, progress: Progress, address: str | None) -> None:
        self._plan, self._cube, self._options, self._progress = plan, cube, options, progress
        self._address = address
        self._pool: Pool | None = None
        self._interrupts = Interrupts()
        self.created = False

    def open(self, where: str, temporary: bool) -> None:
        """Create the cube, or check that the stored one is of this sweep, and grow it to the first round's size."""
        plan, cube, options = self._plan, self._cube, self._options
        attrs = _provenance.attributes(plan, None if temporary else where)
        stored = not options.overwrite and cube.load(repair=options.repair)
        done = int(np.count_nonzero(cube.status == DONE))
        replications = plan.counts[0]
        patient = False
        if done:
            places = self._continue(where, attrs, done, replications).asked
        else:  # there is nothing to lose, even if the sweep has changed
            patient = (
                stored and bool((cube.status == FAILED).any()) and not any(_provenance.differences(plan, cube.attrs))
            )
            if options.overwrite and options.workers != 0:
                plan.job(plan.points).packed()  # a refusal should come before the removal
            cube.remove()
            self.created, cube.attrs = True, attrs
            places = np.arange(plan.points.size)
            cube.lay_out(plan.points, replications)
        self._asked = np.zeros(cube.points.size, bool)
        self._asked[places[plan.feasible]] = True
        self._triage = Triage(self._progress.tell, fail_fast=options.fail_fast, proven=done > 0, patient=patient)

    def run(self) -> None:
        precision, active, reached = self._plan.spec.precision, self._asked, 0
        with ExitStack() as self._workers:
            for count in self._plan.counts:
                self._round(active, reached, count)
                reached = count
                self._triage.conclude()
                if precision is None or not (active := self._still_imprecise(precision, active, count)).any():
                    return
                if count == precision.max_replications:
                    self._progress.tell(
                        f"Warning: at {active.sum():,} points the mean of {precision.output} is not within "
                        f"±{precision.half_width:g} after {count:,} replications. Raise max_replications to go on."
                    )

    def _continue(self, where: str, attrs: dict[str, str], done: int, replications: int) -> Merger:
        plan, cube = self._plan, self._cube
        code, others = _provenance.differences(plan, cube.attrs)
        kinds = json.loads(cube.attrs["sweep"])["design"]["kind"], plan.design.kind
        try:
            merger = merge(cube.points, plan.points, any_points=kinds == ("table", "table"))
        except Unmergeable as difference:
            raise _provenance.refuse(where, code, [*others, str(difference)]) from None
        if others or (code and not self._options.accept_code_change):
            raise _provenance.refuse(where, code, others)
        held = cube.status.shape[1]
        if merger.points.size * max(replications, held) > MOST_RUNS:
            raise SweepError(f"{where} would grow past {MOST_RUNS:,} runs. Write to another cube with -o.")
        self._progress.note(f"Continuing {where}, which holds {done:,} finished runs.")
        grows = merger.points.size > cube.points.size or replications > held
        covers = len(merger.asked) == merger.points.size and (replications >= held or plan.spec.precision is not None)
        cube.attrs = _provenance.continued(cube.attrs, attrs, code, adds=grows or covers, done=done)
        if grows:
            cube.lay_out(merger.points, max(replications, held), merger.stored)
        return merger

    def _round(self, points: np.ndarray, first: int, replications: int) -> None:
        """Run what the cube lacks at these points, from replication `first` up to `replications`."""
        cube = self._cube
        if replications > cube.status.shape[1]:
            cube.lay_out(cube.points, replications)
        wanted = np.zeros(cube.status.shape, bool)
        wanted[points, first:replications] = True
        cube.request(wanted, retry=self._options.retry_failed)
        wanted &= cube.status == PENDING
        if backlog := Backlog(wanted):
            self._progress.expect(len(backlog))
            self._work_off(self._pool or self._start_workers(len(backlog)), backlog)

    def _start_workers(self, runs: int) -> Pool:
        job = self._plan.job(self._cube.points)
        runs = MOST_RUNS if self._plan.spec.precision else runs
        self._pool = self._workers.enter_context(
            start(
                job,
                self._plan.needs,
                workers=self._options.workers,
                address=self._address,
                runs=runs,
                tell=self._progress.tell,
            )
        )
        return self._pool

    def _work_off(self, pool: Pool, backlog: Backlog) -> None:
        cube = self._cube
        with self._interrupts.deferred():
            try:
                for block in pool.blocks(backlog, cube.status.shape[1], self._interrupts.allowed):
                    failures = cube.put(block)
                    self._progress.advance(block.count, len(failures))
                    self._triage.hear(block, failures, backlog, self._name)
                    cube.commit_if_due(wait=not pool.background)
            finally:
                cube.commit(wait=True)

    def _name(self, run: int) -> str:
        point, replication = divmod(run, self._cube.status.shape[1])
        return describe({**self._cube.points.at(point), "replication": replication})

    def _still_imprecise(self, precision: Precision, active: np.ndarray, count: int) -> np.ndarray:
        values = self._cube.scalar_output(precision.output)
        if values is None:
            raise SweepError(
                f"[precision] needs an output with one number per run, which {precision.output!r} is not. "
                f"{suggest(precision.output, set(self._cube.outputs) - {precision.output})}"
            )
        still = active.copy()
        still[active] = _precision.imprecise(values[active, :count], precision.half_width)
        return still
