"""What the three Euler studies share: the tables of Howitt and Özak (2014) beside a cube's figures."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.studies import Check, View, published
from sweep.studies._shared.runs import Point, finished_points, first_at
from sweep.studies.euler._model import euler

FIRST_RULES = "The paper does not describe its draw of first rules, which seems not to be a uniform one."
FIRST_CASH = "The paper gives no range for first cash, and this figure rises when the range is narrower."
_NEAR = 0.05  # an untested figure this near the published one, as a share of it, needs no explanation
_LOSSES = {"loss": "D1", "loss_own": "D2"}


@dataclass(frozen=True)
class Row:
    """One row of a published table, and the same statistic from the cube: NaN where that has not been run."""

    at: dict[str, Any]
    point: Point | None
    paper: dict[str, list[float]]  # by output, over the table's periods
    measured: dict[str, list[float]]

    @property
    def values(self) -> str:
        return ", ".join(map(_text, self.at.values()))


@dataclass(frozen=True)
class Table:
    name: str  # such as "E.4"
    statistic: str  # in words, with any allowance for the paper's grid error
    grid_error: float
    periods: list[int]
    rows: list[Row]

    @property
    def finished(self) -> list[Row]:
        return [row for row in self.rows if not np.isnan(row.measured["loss"]).all()]


Criterion = Callable[[Table, Row, int], dict[str, Any]]  # the rest of a figure's `Check`


def read_tables(cube: xr.Dataset, study: str) -> dict[str, Table]:
    paper, points, tables = published(__package__, study), finished_points(cube, euler), {}
    losses: dict[int, dict[str, dict[int, np.ndarray]]] = {}  # tables share points, and each is read once
    for name, table in paper["tables"].items():
        words, statistic = _statistic(table, paper["grid_error"])
        rows = []
        for entry in table["rows"]:
            at = dict(zip(table["factors"], entry["at"], strict=True))
            point = first_at(points, at | table.get("fixed", {}))
            if id(point) not in losses:
                losses[id(point)] = {output: by_period(point, output) if point else {} for output in _LOSSES}
            measured = {
                output: [statistic(found[period]) if period in found else math.nan for period in table["periods"]]
                for output, found in losses[id(point)].items()
            }
            rows.append(Row(at, point, {output: entry[output] for output in _LOSSES}, measured))
        tables[name] = Table(name, words, paper["grid_error"], table["periods"], rows)
    return tables


def by_period(point: Point, output: str) -> dict[int, np.ndarray]:
    """The output of all the point's agents in each period that they recorded."""
    values = point.read(output).reshape(-1, point.runs.sizes["period"]).T
    kept = (each[~np.isnan(each)] for each in values)
    return {period: each for period, each in zip(point.runs.period.values.tolist(), kept, strict=True) if each.size}


def table_checks(tables: dict[str, Table], criterion: Criterion) -> Iterator[Check]:
    """A check of each D1 figure. The D2 figures move with them, and stand in the report's tables."""
    for table in tables.values():
        for row in table.rows:
            for period, paper, measured in zip(table.periods, row.paper["loss"], row.measured["loss"], strict=True):
                name = f"Table {table.name} {table.statistic}, row ({row.values}), period {period}"
                rest = criterion(table, row, period)
                agrees = "tolerance" not in rest and abs(measured - paper) <= _NEAR * paper
                yield Check(name, paper, measured, **({} if agrees else rest))


def table_views(tables: dict[str, Table]) -> Iterator[View]:
    for table in tables.values():
        records = [
            row.at
            | {"index": index}
            | {
                f"period {period}": f"{ours:.2f} ({theirs:.2f})" if not math.isnan(ours) else ""
                for period, ours, theirs in zip(table.periods, row.measured[output], row.paper[output], strict=True)
            }
            for output, index in _LOSSES.items()
            for row in table.finished
        ]
        if records:
            caption = "Measured, with the published figure in brackets. D1 is loss and D2 is loss_own."
            if table.grid_error:
                caption += f" The paper's losses are {table.grid_error:g} points too high, which is allowed for here."
            yield View(f"Table {table.name}: {table.statistic}", caption, table=pd.DataFrame(records))


def _statistic(table: dict[str, Any], grid_error: float) -> tuple[str, Callable[[np.ndarray], float]]:
    """A table's statistic, on the paper's scale: every loss there is too high by its grid error."""
    if table["statistic"] == "share":
        below = table["below"] - grid_error
        return f"share below {below:g}%", lambda loss: float((loss < below).mean())
    average = np.mean if table["statistic"] == "mean" else np.median
    return f"{table['statistic']} loss + {grid_error:g}", lambda loss: float(average(loss)) + grid_error


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}"
