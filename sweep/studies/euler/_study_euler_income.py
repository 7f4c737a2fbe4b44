"""Euler learners under five income processes, beside Tables E.13 to E.15 of Howitt and Özak (2014)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.studies import Check, View, published
from sweep.studies._shared.runs import Point, economy_of
from sweep.studies.euler._figures import last_period, rules_over_regions, shares
from sweep.studies.euler._model import euler
from sweep.studies.euler._tables import FIRST_RULES, Row, Table, by_period, read_tables, table_checks, table_views

_FASTER = "Agents learn faster here, likely because their first rules are better than the paper's."
_NOT_SCALED = "Y2 doubles three_point, so both must lose alike, as they do in period 0 of Table E.14."
_OTHER_Y3 = "The paper's losses are those of a top income of 4.2, not the printed 4.1, with wealth capped at 10."
_GAIN_PERIOD = 50  # at which the two kinds of error are compared


def checks(cube: xr.Dataset) -> Iterator[Check]:
    tables = read_tables(cube, "euler_income")
    for income, measured in _welfare(tables).items():
        for figure, value in published(__package__, "euler_income")["welfare"][income].items():
            if figure == "admissible_loss":
                reason = _NOT_SCALED if income == "Y2" else FIRST_RULES
            else:
                reason = _OTHER_Y3 if income == "Y3" else ""
            yield Check(
                f"Table E.13 {figure.replace('_', ' ')}, income {income}",
                value,
                measured.get(figure, math.nan),
                tolerance=0.01 if figure == "best_loss" else None,  # the printed precision
                known_difference=reason,
            )
    for income, (paper, gain) in _gains(tables).items():
        name = f"Section 5.2: the expected error raises the share in period {_GAIN_PERIOD}, income {income}"
        yield Check(name, paper, gain, bounds=(0, math.inf))
    yield from table_checks(tables, _criterion)


def views(cube: xr.Dataset) -> Iterator[View]:
    tables = read_tables(cube, "euler_income")
    shown = {"Realised error": tables["E.14"], "Expected error": tables["E.15"]}
    if shown := {heading: table for heading, table in shown.items() if table.finished}:
        gains = [gain for _, gain in _gains(tables).values() if not math.isnan(gain)]
        finding = (
            f"Learning from the expected error changes the share of agents who lose under 3% in period {_GAIN_PERIOD} "
            f"by {min(gains):+.2f} to {max(gains):+.2f}, depending on the income process."
            if gains
            else ""
        )
        yield shares("Agents near the optimal rule", shown, finding=finding)
    if last := {row.values: (row.point, last_period(row.point)) for row in tables["E.14"].finished if row.point}:
        yield rules_over_regions("Last rules, learned from the realised error", last)
    paper = published(__package__, "euler_income")["welfare"]
    if records := [
        {"income": income}
        | {key.replace("_", " "): f"{ours:.2f} ({paper[income][key]:.2f})" for key, ours in row.items()}
        for income, row in _welfare(tables).items()
        if row
    ]:
        yield View(
            "Table E.13: the best linear rule, and the mean loss of an admissible one",
            "Measured, with the published figure in brackets. The best rule is on the paper's grid of hundredths.",
            table=pd.DataFrame(records),
        )
    yield from table_views(tables)


def _criterion(table: Table, row: Row, period: int) -> dict[str, Any]:
    if period == 0:
        return {"known_difference": FIRST_RULES}
    return {"known_difference": _OTHER_Y3 if row.at["income"] == "Y3" else _FASTER}


def _gains(tables: dict[str, Table]) -> dict[str, tuple[float, float]]:
    """Table E.15's share less Table E.14's, published and measured."""
    at = tables["E.14"].periods.index(_GAIN_PERIOD)
    return {
        realised.values: (
            round(expected.paper["loss"][at] - realised.paper["loss"][at], 4),
            expected.measured["loss"][at] - realised.measured["loss"][at],
        )
        for realised, expected in zip(tables["E.14"].rows, tables["E.15"].rows, strict=True)
    }


def _welfare(tables: dict[str, Table]) -> dict[str, dict[str, float]]:
    return {row.values: _welfare_at(row.point) if row.point else {} for row in tables["E.14"].rows}


def _welfare_at(point: Point) -> dict[str, float]:
    from sweep.studies._shared.economy import score, solve, welfare_surface

    intercepts, slopes = np.meshgrid(np.arange(1, 201) / 100, np.arange(1, 101) / 100)
    loss = score(welfare_surface(solve(**economy_of(point.runs, euler))), intercepts, slopes, losses=True)[1]
    best = loss.argmin()
    found = {"best_loss": loss.flat[best], "best_intercept": intercepts.flat[best], "best_slope": slopes.flat[best]}
    first = by_period(point, "loss").get(0)
    return found if first is None else found | {"admissible_loss": first.mean()}
