"""Where fingerprints cannot tell whether a model has changed, repeat stored runs and let them decide."""

import time
from collections.abc import Callable, Mapping
from itertools import chain, islice

from sweep._core.words import listed
from sweep._engine.planning.plan import Plan, level_name
from sweep._engine.repeats import Repeater, finished_runs, run_name
from sweep._engine.resuming.provenance import Differences
from sweep.cube._writing.writer import Writer
from sweep.models._shipping.loader import HELD

# More runs are repeated until either both the first two are reached, or the third.
_ENOUGH_RUNS, _ENOUGH_SECONDS, _MOST_SECONDS = 3, 1.0, 60.0


def settle(
    doubts: Mapping[str, list[str]], plan: Plan, cube: Writer, repeater: Repeater, tell: Callable[[str], None]
) -> Differences:
    """The differences that the runs show. If there are none, or the runs cannot say, the user is told."""
    objects = listed([f"{'the model' if part == HELD else part} ({'; '.join(each)})" for part, each in doubts.items()])
    levels = [(factor, str(label)) for factor, labels in plan.design.settings.items() for label in labels]
    in_doubt = [{factor: label} for factor, label in levels if level_name(factor, label) in doubts]
    needed = [run for level in in_doubt for run in islice(finished_runs(cube, plan, level), 1)]
    started, count = time.monotonic(), 0
    for count, run in enumerate(dict.fromkeys(chain(needed, finished_runs(cube, plan))), start=1):
        task, changed, varying = repeater.stored_run(*run)
        if changed:
            found = [f"{objects} may have changed, since the run at {run_name(task)} now differs in {listed(changed)}"]
            return (
                Differences([], found)
                if any(part.startswith("the fixed") for part in doubts)
                else Differences(found, [])
            )
        if varying:
            tell(f"Warning: {listed(varying)} differs on every call, so no repeat can show a change in {objects}.")
            return Differences([], [])
        started = time.monotonic() if count == 1 and time.monotonic() < started + _MOST_SECONDS else started
        seconds = time.monotonic() - started  # without the first call, which may compile
        if count >= len(needed) and (seconds > _MOST_SECONDS or (count >= _ENOUGH_RUNS and seconds > _ENOUGH_SECONDS)):
            break
    if count:
        tell(f"Only runs can show a change in {objects}. Stored runs were repeated, and all {count:,} are the same.")
    else:
        tell(f"Warning: only runs can show a change in {objects}, and this sweep can repeat none of the stored ones.")
    return Differences([], [])
