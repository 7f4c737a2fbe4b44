"""Create a sweep's cube, or check that the stored one is of the same sweep and make room in it."""

from dataclasses import replace

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep._engine import provenance
from sweep._engine.growth import Unmergeable, merge
from sweep._engine.plan import Plan, with_points
from sweep._engine.schedule import Round
from sweep._engine.spec import MOST_RUNS
from sweep.cube._format import POINT
from sweep.cube._writer import Writer


def with_stored_points(plan: Plan, cube: Writer) -> Plan:
    """An unchanged request keeps the cube's points, even if sweep or a library would now lay out others."""
    stored, asked = cube.record, Record(sweep=plan.resolved())
    unchanged = all(getattr(stored, key) == getattr(asked, key) for key in ("design", "factors", "seed"))
    if not unchanged or asked.kind in ("grid", "table") or (asked.where and stored.cross != asked.cross):
        return plan
    count = plan.points.shape[0] if "points" in asked.design else None  # the cube may hold a larger design's too
    values = {name: levels[:count] for name, levels in cube.points.axes[POINT].items() if name in asked.factors}
    if all(np.array_equal(values[name], plan.design.values[name]) for name in values):
        return plan
    return with_points(plan, values)


def continue_cube(
    cube: Writer, plan: Plan, first: Round, record: Record, address: str, *, done: int, accept_code_change: bool
) -> np.ndarray:
    """Grow the cube to hold the first round, and return where in it each of that round's points lies."""
    differences = provenance.differences(plan, cube.record)
    try:
        merger = merge(cube.points, first.points, any_points=cube.record.kind == plan.design.kind == "table")
    except Unmergeable as difference:
        raise replace(differences, others=[*differences.others, str(difference)]).refusal(address) from None
    if differences.others or (differences.code and not accept_code_change):
        raise differences.refusal(address)
    held, replications = cube.status.shape[1], first.replications
    if merger.points.size * max(replications, held) > MOST_RUNS:
        raise SweepError(f"{address} would grow past {MOST_RUNS:,} runs. Write to another cube with -o.")
    grows = merger.points.size > cube.points.size or replications > held
    covers = len(merger.asked) == merger.points.size and (replications >= held or plan.spec.precision is not None)
    cube.record = provenance.continued(cube.record, record, differences.code, adds=grows or covers, done=done)
    if grows:
        cube.lay_out(merger.points, max(replications, held), merger.stored)
    return merger.asked
