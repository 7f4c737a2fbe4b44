"""Let a sweep that continues a cube use the points that the cube has."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sweep._core.points import Points, are_twins
from sweep._core.record import Record
from sweep._engine.planning.plan import Plan, points_of, with_points
from sweep._engine.resuming.provenance import changed_schedule
from sweep._engine.schedules import schedule_for
from sweep.cube._format.arrays import POINT


def with_stored_points(plan: Plan, stored: Record, points: Points) -> Plan:
    plan = replace(plan, seeding=stored.seeding)
    if changed_schedule(plan, stored):  # it is about to be refused
        return plan
    if schedule_for(plan.spec).chooses_points:
        return replace(plan, points=points, log=stored.search_rounds)
    return _with_stored_rounding(_with_same_sample(plan, stored, points), points)


def _with_same_sample(plan: Plan, stored: Record, points: Points) -> Plan:
    """An unchanged request keeps the cube's points, even if sweep or a library would now lay out others."""
    asked = Record(sweep=plan.resolved())
    unchanged = all(stored.sweep[key] == asked.sweep[key] for key in ("design", "factors", "seed"))
    is_laid_out = asked.kind not in ("grid", "table") and plan.request.points is None
    if not unchanged or not is_laid_out or (asked.where and stored.cross != asked.cross):
        return plan
    count = plan.points.shape[0] if "points" in asked.design else None  # the cube may hold a larger design's too
    sampled = points.axes[POINT]
    values = {name: levels[:count] for name, levels in sampled.items() if name in plan.design.values}
    if all(np.array_equal(values[name], plan.design.values[name]) for name in values):
        return plan
    return with_points(plan, values)


def _with_stored_rounding(plan: Plan, points: Points) -> Plan:
    """A typed 0.3 means the cube's 0.30000000000000004, and the other way round."""

    def matched(factors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        comparable = points.factors.keys() - plan.design.settings.keys()
        result = dict(factors)
        for name in result.keys() & comparable:
            result[name] = _stored_if_nearly_equal(result[name], points.factors[name])
        return result

    design = replace(plan.design, values=matched(plan.design.values), cross=matched(plan.design.cross))
    return replace(plan, design=design, points=points_of(design))


def _stored_if_nearly_equal(asked: np.ndarray, stored: np.ndarray) -> np.ndarray:
    if stored.dtype.kind not in "if" or asked.dtype.kind not in "if" or np.array_equal(asked, stored):
        return asked
    unasked = np.setdiff1d(stored, asked)
    new = ~np.isin(asked, stored)
    if not len(unasked):
        return asked
    above = np.searchsorted(unasked, asked)
    found = asked
    next_above = unasked[np.minimum(above, len(unasked) - 1)]
    next_below = unasked[np.maximum(above - 1, 0)]
    for neighbours in (next_above, next_below):
        twins = new & are_twins(asked, neighbours)
        if twins.any():
            found = np.where(twins, neighbours, found)
    return found if len(np.unique(found)) == len(np.unique(asked)) else asked
