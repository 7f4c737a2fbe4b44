"""Schedules propose the runs to make next: a fixed number, enough for a precision, or those that a search chooses."""

from sweep._engine.schedules.precision import PrecisionSchedule
from sweep._engine.schedules.schedule import Schedule
from sweep._engine.sweep_file.spec import Spec


def schedule_for(spec: Spec) -> type[Schedule]:
    if spec.search:
        from sweep._engine.schedules.search.schedule import SearchSchedule  # other sweeps need not wait for SciPy

        return SearchSchedule
    return PrecisionSchedule if spec.precision else Schedule
