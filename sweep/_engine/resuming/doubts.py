"""Where fingerprints cannot tell whether a model has changed, repeat stored runs and let them decide."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice

from sweep._core.words import counted, listed
from sweep._engine.planning.plan import Plan, level_name
from sweep._engine.repeats import Repeater, finished_runs
from sweep._engine.resuming.provenance import Differences, is_value
from sweep.cube._writing.writer import Writer
from sweep.models._shipping.loader import HELD

_USUAL_SECONDS = 1.0
_FEWEST_RUNS = 3  # unless they would take longer than this:
_MOST_SECONDS = 60.0


def settle(
    doubts: Mapping[str, list[str]], plan: Plan, cube: Writer, repeater: Repeater, tell: Callable[[str], None]
) -> Differences:
    """The differences that the runs show. If there are none, or the runs cannot say, the user is told."""
    objects = listed([f"{'the model' if part == HELD else part} ({'; '.join(each)})" for part, each in doubts.items()])
    count, varying = 0, set[str]()
    for repeated in filter(None, (repeater.stored_run(*run) for run in _runs_to_repeat(doubts, plan, cube))):
        if repeated.changed:
            found = (
                f"the run at {repeated.run} now differs in {listed(repeated.changed)}, so {objects} may have changed"
            )
            return Differences([], [found]) if any(map(is_value, doubts)) else Differences([found], [])
        count += 1
        varying.update(repeated.varying)
    if varying:
        tell(f"Warning: {listed(sorted(varying))} differs on every call, so no repeat can show a change in {objects}.")
    elif count:
        tell(f"Only runs can show a change in {objects}. Of {counted(count, 'stored run')} repeated, none differs.")
    else:
        tell(f"Warning: only runs can show a change in {objects}, and none of the stored ones could be repeated.")
    return Differences([], [])


def _runs_to_repeat(doubts: Collection[str], plan: Plan, cube: Writer) -> Iterator[tuple[int, int]]:
    """One at each level that is in doubt, and then others from all over the cube while there is time."""
    levels = [(factor, str(label)) for factor, labels in plan.design.settings.items() for label in labels]
    in_doubt = [{factor: label} for factor, label in levels if level_name(factor, label) in doubts]
    needed = [run for level in in_doubt for run in islice(finished_runs(cube, plan, level), 1)]
    started = warmed_up = time.monotonic()
    for count, run in enumerate(dict.fromkeys([*needed, *finished_runs(cube, plan)]), start=1):
        yield run
        now = time.monotonic()
        warmed_up = now if count == 1 else warmed_up  # the first call may compile
        has_enough = count >= _FEWEST_RUNS and now > warmed_up + _USUAL_SECONDS
        if count >= len(needed) and (has_enough or now > started + _MOST_SECONDS):
            return
