"""Let a sweep that continues a cube use the points that the cube has."""

import numpy as np

from sweep._core.points import Points
from sweep._core.record import Record
from sweep._engine.plan import Plan, with_points
from sweep.cube._format import POINT


def with_stored_points(plan: Plan, stored: Record, points: Points) -> Plan:
    """An unchanged request keeps the cube's points, even if sweep or a library would now lay out others."""
    asked = Record(sweep=plan.resolved())
    unchanged = all(getattr(stored, key) == getattr(asked, key) for key in ("design", "factors", "seed"))
    if not unchanged or asked.kind in ("grid", "table") or (asked.where and stored.cross != asked.cross):
        return plan
    count = plan.points.shape[0] if "points" in asked.design else None  # the cube may hold a larger design's too
    values = {name: levels[:count] for name, levels in points.axes[POINT].items() if name in asked.factors}
    if all(np.array_equal(values[name], plan.design.values[name]) for name in values):
        return plan
    return with_points(plan, values)
