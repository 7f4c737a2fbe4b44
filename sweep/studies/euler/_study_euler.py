"""Lone Euler learners beside Tables E.3, E.4 and E.6 to E.9 of Howitt and Özak (2014)."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from sweep.studies import Check, View
from sweep.studies.euler._figures import distributions, last_period, rules_over_regions, share_finding, shares
from sweep.studies.euler._tables import FIRST_CASH, FIRST_RULES, Row, Table, read_tables, table_checks, table_views

_BASELINE = {"inertia": 0.0, "newton": True, "gain": 0.0}
_OTHER_ERROR = "The paper's grid error is smaller in this economy: its best rule loses 0.22, not 0.39 (Table E.2)."
_START = "The speed of learning depends on first cash and first rules, whose draw the paper does not describe."
_MOVED_BY_FIRST_CASH = {((0.0, False, 0.0), 500), ((0.0, True, 0.0), 500), ((0.5, False, 0.2), 50)}


def checks(cube: xr.Dataset) -> Iterator[Check]:
    tables = read_tables(cube, "euler")
    return table_checks({"E.4": tables["E.4"]} | tables, _criterion)


def views(cube: xr.Dataset) -> Iterator[View]:
    tables = read_tables(cube, "euler")
    algorithms = tables["E.4"]
    baseline = next((row for row in algorithms.finished if row.at == _BASELINE), None)
    shown = {"Algorithms": algorithms, "Economies": tables["E.3"]}
    if shown := {heading: table for heading, table in shown.items() if table.finished}:
        finding = share_finding(algorithms, baseline, "With the baseline algorithm") if baseline else ""
        yield shares("Agents near the optimal rule", shown, finding=finding)
    if baseline and (point := baseline.point):
        yield distributions(point, "the baseline algorithm, discount 0.95 and risk aversion 3.5")
        recorded = [period for period in point.runs.period.values.tolist() if period <= last_period(point)]
        pictured = dict.fromkeys(recorded[place] for place in (0, len(recorded) // 2, -1))
        yield rules_over_regions(
            "The baseline algorithm's rules", {f"period {period}": (point, period) for period in pictured}
        )
    yield from table_views(tables)


def _criterion(table: Table, row: Row, period: int) -> dict[str, Any]:
    if period < 10:
        return {"known_difference": FIRST_RULES}
    if table.name == "E.4":
        reason = FIRST_CASH if (tuple(row.at.values()), period) in _MOVED_BY_FIRST_CASH else ""
        return {"tolerance": 0.10 if row.at["newton"] else 0.04, "known_difference": reason}
    if row.at == {"discount": 0.95, "risk_aversion": 4.0}:
        return {"known_difference": _OTHER_ERROR}
    return {"known_difference": _START}
