"""Euler learners on a ring beside Tables E.5, E.10 and E.11 of Howitt and Özak (2014)."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from sweep.studies import Check, View
from sweep.studies.euler._figures import distributions, last_period, rules_over_regions, share_finding, shares
from sweep.studies.euler._tables import FIRST_CASH, FIRST_RULES, Row, Table, read_tables, table_checks, table_views

_CHECKED = {"inertia": 0.0, "newton": False, "gain": 0.0}
_BASELINE = {"inertia": 0.0, "newton": True, "gain": 0.0}
_MEAN_RULE = (
    "A ring soon holds about the mean of its first rules, which is nearer the best rule here than in the paper."
)
_UNEXPLAINED = "With newton and a constant gain, fewer agents come near the best rule here. The cause is not known."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    return table_checks(read_tables(cube, "euler_social"), _criterion)


def views(cube: xr.Dataset) -> Iterator[View]:
    tables = read_tables(cube, "euler_social")
    algorithms = tables["E.5"]
    baseline = next((row for row in algorithms.finished if row.at == _BASELINE), None)
    if algorithms.finished:
        finding = share_finding(algorithms, baseline, "With the baseline algorithm") if baseline else ""
        yield shares("Agents near the optimal rule", {"Algorithms": algorithms}, finding=finding)
    if baseline and (point := baseline.point):
        yield distributions(point, "the baseline algorithm, on a ring")
    if last := {row.values: (row.point, last_period(row.point)) for row in algorithms.finished if row.point}:
        yield rules_over_regions("Last rules, by inertia, newton and gain", last)
    yield from table_views(tables)


def _criterion(table: Table, row: Row, period: int) -> dict[str, Any]:
    if period < 25:
        return {"known_difference": FIRST_RULES}
    if table.name != "E.5":
        return {}
    if row.at == _CHECKED:
        return {"tolerance": 0.02, "known_difference": FIRST_CASH if period <= 100 else ""}
    if row.at["gain"]:
        return {"known_difference": _UNEXPLAINED} if row.at["newton"] else {}
    last_different = {(0.0, True): 50, (0.5, False): 100, (0.5, True): 500}[row.at["inertia"], row.at["newton"]]
    return {"known_difference": _MEAN_RULE} if period <= last_different else {}
