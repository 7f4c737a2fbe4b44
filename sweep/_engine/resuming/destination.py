"""Create a sweep's cube, or check that the stored one is of the same sweep and make room in it."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sweep._core.errors import Stopped, SweepError
from sweep._core.record import Record
from sweep._core.status import DONE, FAILED
from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import Plan
from sweep._engine.resuming import provenance
from sweep._engine.resuming.growth import Unmergeable, merge
from sweep._engine.resuming.recorded_sweep import with_request
from sweep._engine.resuming.stored_points import with_stored_points
from sweep._engine.schedules.schedule import Round
from sweep._engine.sweep_file.tables import MOST_RUNS
from sweep.cube._writing.writer import Writer

OLD_CUBE_KEPT = "The old cube is as it was, because no new run had been stored yet."
Settle = Callable[[Plan, Mapping[str, list[str]]], provenance.Differences]  # doubts, by repeating stored runs


class Destination:
    """The cube that a sweep writes, and where in it the points of the current round lie."""

    def __init__(
        self, cube: Writer, plan: Plan, address: str, options: RunOptions, settle: Settle, *, temporary: bool
    ) -> None:
        """Create the cube, or check that the stored one is of this sweep, and grow it to the first round's size."""
        self.cube = cube
        stored = not options.overwrite and cube.load(repair=options.repair)
        done = int(np.count_nonzero(cube.status == DONE))
        self.done_before = done
        self._has_results = done > 0 or (options.repair and bool(cube.outputs))  # a repair may leave no run done
        if self._has_results:
            plan = with_stored_points(plan, cube.record, cube.points)
        self.plan = plan
        self.schedule = plan.schedule()
        record = provenance.record_of(plan, None if temporary else address)
        first = self.schedule.first_round()
        self.only_failed_before = False  # the same sweep has been tried, and no run succeeded
        if self._has_results:
            accept = options.accept_code_change
            self.places = _continue(cube, plan, first, record, address, settle, done=done, accept_code_change=accept)
        else:  # there is nothing to lose, even if the sweep has changed
            self.only_failed_before = stored and FAILED in cube.status and not provenance.differences(plan, cube.record)
            if options.overwrite:
                cube.replace()
            else:
                record = replace(record, others=cube.record.others)
                cube.remove()
            cube.record = replace(record, search_rounds=first.log)
            self.places = np.arange(first.points.size)
            cube.lay_out(first.points, first.replications)

    def make_room(self, round: Round, *, new_points: bool) -> None:
        cube = self.cube
        points, moved = cube.points, None
        if new_points:
            merged = merge(cube.points, round.points, any_points=True, append=True)
            points, moved = merged.points, merged.stored
            self.places = merged.asked
            self.plan.check(round.points, ~np.isin(merged.asked, merged.stored))
        held = cube.status.shape[1]
        record = cube.record
        if len(round.log) > len(record.search_rounds):
            record = replace(record, search_rounds=round.log, search_result=None)
        if points.size > cube.points.size or round.replications > held:
            cube.lay_out(points, max(round.replications, held), moved, record)
        cube.record = record

    def abandon(self, error: BaseException) -> None:
        """The sweep has ended with an error. Bad input leaves nothing behind."""
        bad_input = isinstance(error, SweepError) and not isinstance(error, Stopped)
        if self.cube.old_cube_stands:
            error.add_note(OLD_CUBE_KEPT)
        elif bad_input and not self._has_results and DONE not in self.cube.status:
            self.cube.remove(with_lock=True)


def _continue(
    cube: Writer,
    plan: Plan,
    first: Round,
    record: Record,
    address: str,
    settle: Settle,
    *,
    done: int,
    accept_code_change: bool,
) -> np.ndarray:
    """Grow the cube to hold the first round, and return where in it each of that round's points lies."""
    differences = provenance.differences(plan, cube.record)
    if changed := provenance.changed_schedule(plan, cube.record):
        raise replace(differences, others=[*differences.others, *changed]).refusal(address)
    try:
        merged = merge(cube.points, first.points, any_points=cube.record.kind == plan.design.kind == "table")
    except Unmergeable as difference:
        raise replace(differences, others=[*differences.others, str(difference)]).refusal(address) from None
    if differences.others or (differences.code and not accept_code_change):
        raise differences.refusal(address)
    doubts = {
        part: each for part, each in differences.doubts.items() if provenance.is_value(part) or not accept_code_change
    }
    if doubts and (shown := settle(plan, doubts)):
        raise shown.refusal(address)
    held = cube.status.shape[1]
    replications = first.replications
    if merged.points.size * max(replications, held) > MOST_RUNS:
        raise SweepError(f"{address} would grow past {MOST_RUNS:,} runs. Write to another cube with -o.")
    grows = merged.points.size > cube.points.size or replications > held
    covers_points = len(merged.asked) == merged.points.size
    covers = covers_points and (replications >= held or plan.spec.precision is not None)
    adds = grows or covers or (bool(first.log) and record.sweep != cube.record.sweep)
    cube.record = provenance.continued(cube.record, record, differences.code, adds=adds, done=done)
    if grows:
        cube.lay_out(merged.points, max(replications, held), merged.stored)
    cube.record = with_request(cube.record, record, cube.points, cube.status, merged.asked, first)
    return merged.asked
