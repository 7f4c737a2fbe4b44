"""Keep the sweep file that a cube records in step with the whole cube, however many requests have added to it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.status import NOT_REQUESTED
from sweep._engine.schedules.schedule import Round


def with_request(
    record: Record, new: Record, points: Points, status: np.ndarray, places: np.ndarray, first: Round
) -> Record:
    """`record` after the request `new`, whose first round lies at `places` among the cube's `points`.

    One sweep file that gives the whole cube is recorded if there is one, and otherwise the requests in their order.
    `status` is the cube's, with room for that round, but before its runs are requested.
    """
    if first.log:
        return _with_budget(record, new)
    before = np.count_nonzero(status != NOT_REQUESTED, axis=1)
    asked = np.zeros_like(before)
    asked[places] = first.stop
    if new.precision:  # how many replications it asks for is not yet known
        covers = (asked > 0)[before > 0].all() and _is_as_strict(new, record)
        adds = True
    else:
        covers = (asked >= before).all()
        adds = (asked > before).any()
    if covers and len(places) == points.size:
        return replace(record, sweep=new.sweep, earlier_sweeps=[])
    if not adds or new.sweep in (record.sweep, *record.earlier_sweeps):
        return record
    fills_the_cube = (np.maximum(before, asked) == status.shape[1]).all()
    fits_one_file = new.kind == "grid" or _has_the_same_points(new, record)
    if fills_the_cube and not new.precision and fits_one_file:
        return replace(record, sweep=_with_all_levels(new, points, status.shape[1]), earlier_sweeps=[])
    return replace(record, sweep=new.sweep, earlier_sweeps=[*record.earlier_sweeps, record.sweep])


def _with_budget(record: Record, new: Record) -> Record:
    """A search whose budget was raised differs from one that began with that budget, so both are recorded."""
    if len(record.search_rounds) <= 1:
        return replace(record, sweep=new.sweep)
    if new.search == record.search or new.search["runs"] < record.search["runs"]:
        return record
    return replace(record, sweep=new.sweep, earlier_sweeps=[*record.earlier_sweeps, record.sweep])


def _is_as_strict(new: Record, old: Record) -> bool:
    """Whether `new` surely makes all the runs at a point that `old` made."""
    if old.earlier_sweeps or not old.precision:
        return not old.earlier_sweeps and new.replications >= old.replications
    ceiling = "max_replications"
    same_target = {**old.precision, ceiling: 0} == {**new.precision, ceiling: 0}
    same_start = old.replications == new.replications
    return same_target and same_start and new.precision[ceiling] >= old.precision[ceiling]


def _has_the_same_points(new: Record, old: Record) -> bool:
    return (
        new.kind != "table"
        and (new.design, new.factors) == (old.design, old.factors)
        and not new.where
        and not old.earlier_sweeps
    )


def _with_all_levels(new: Record, points: Points, replications: int) -> dict[str, object]:
    def levels(table: Mapping[str, Any]) -> dict[str, Any]:
        in_cube = {name: points.factors[name].tolist() for name in table if name in points.factors}
        return {**table, **in_cube}

    factors = levels(new.factors) if new.kind == "grid" else new.factors
    design = {key: value for key, value in new.design.items() if key != "where"}
    return {**new.sweep, "replications": replications, "design": design, "factors": factors, "cross": levels(new.cross)}
