"""Trial-and-error search beside Table 3.2 of Palmer (2015)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import COLOURS, GREY, MARKERS, label, legend, log_scale, panels, series_colours
from sweep.studies import Check, View, published
from sweep.studies._shared.contours import rules_over_contours
from sweep.studies._shared.economy_parameters import GOOD
from sweep.studies._shared.runs import Point, economy_of, finished_points, first_at
from sweep.studies.trial_and_error._model import trial_and_error

_RELIABLE = 0.67  # the success rate that the paper calls reliable
_TOLERANCE = 0.025
_NAMES = {"top": "alone", "middle": "shared", "bottom": "shared, relative"}

_SAME_PROCESS = "Sharing changes only the periods lived, so the top panel's mean is expected; the paper's is higher."
_BORDERLINE = "Success hangs on a few rules whose sacrifice is just above 0.05 here and just below it in the paper."
_FEW_RUNS = "The paper's mean is of 100 runs, and is above those of both N = 10 and N = 50."


@dataclass(frozen=True)
class _Cell:
    """One cell of Table 3.2, and the runs that stand for it."""

    panel: str
    N: int
    M: int
    paper: dict[str, float]
    point: Point | None
    sacrifice: np.ndarray
    periods: float

    @property
    def mean(self) -> float:
        return float(self.sacrifice.mean()) if self.point else math.nan

    @property
    def success(self) -> float:
        return float((self.sacrifice <= GOOD).mean()) if self.point else math.nan

    def name(self, figure: str) -> str:
        return f"Table 3.2 {self.panel} panel, {figure}, N = {self.N}, M = {self.M}"


def checks(cube: xr.Dataset) -> Iterator[Check]:
    cells = _cells(cube)
    alone = {(cell.N, cell.M): cell.paper["mean"] for cell in cells if cell.panel == "top"}
    for cell in cells:
        reason = _FEW_RUNS if (cell.panel, cell.N, cell.M) == ("bottom", 20, 1) else ""
        yield Check(
            cell.name("mean sacrifice"),
            cell.paper["mean"],
            cell.mean,
            tolerance=_TOLERANCE,
            known_difference=_SAME_PROCESS if cell.panel == "middle" else reason,
        )
    for cell in cells:
        if cell.panel == "middle":
            name = f"Sharing gives the top panel's mean, N = {cell.N}, M = {cell.M}"
            yield Check(name, alone[cell.N, cell.M], cell.mean, tolerance=_TOLERANCE)
    for cell in cells:
        yield Check(cell.name("success rate"), cell.paper["success"], cell.success, note=_BORDERLINE)
    for cell in cells:
        if (cell.N, cell.M) in ((10, 1), (50, 200)):
            yield Check(cell.name("periods"), cell.paper["periods"], cell.periods, tolerance=0)


def views(cube: xr.Dataset) -> Iterator[View]:
    cells = [cell for cell in _cells(cube) if cell.point]
    if not cells:
        return
    table = _table(cells)
    yield _success_rates(table)
    for estimator, panel_names, figure in ("absolute", ("middle", "top"), "D1"), ("relative", ("bottom",), "D2"):
        chosen = next(filter(None, ([cell for cell in cells if cell.panel == name] for name in panel_names)), None)
        if chosen:
            yield _picks(chosen, estimator, figure)
    yield _cutoffs(cells)
    yield View(
        "Table 3.2, measured and published",
        f"Success is a sacrifice of at most {GOOD}. Shared search has 100 agents on one bulletin board.",
        table=table,
    )


def _cells(cube: xr.Dataset) -> list[_Cell]:
    paper, points, cells = published(__package__, "trial_and_error"), finished_points(cube, trial_and_error), []
    for name, panel in paper["panels"].items():
        for (row, N), (column, M) in product(enumerate(paper["N"]), enumerate(paper["M"])):
            point = first_at(points, {"N": N, "M": M, "estimator": panel["estimator"], "agents": panel["agents"]})
            figures = {key: panel[key][row][column] for key in ("mean", "success", "periods")}
            found = (point.read("sacrifice"), float(point.read("periods").mean())) if point else (np.empty(0), math.nan)
            cells.append(_Cell(name, N, M, figures, point, *found))
    return cells


def _table(cells: list[_Cell]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "search": _NAMES[cell.panel],
            "N": cell.N,
            "M": cell.M,
            "periods": round(cell.periods),
            "mean sacrifice": round(cell.mean, 3),
            "published mean": cell.paper["mean"],
            "success": round(cell.success, 3),
            "published success": cell.paper["success"],
        }
        for cell in cells
    )


def _success_rates(table: pd.DataFrame) -> View:
    by_length = table.groupby("N")
    figure, axes = panels(len(by_length), sharey=True)
    for ax, (N, rows) in zip(axes, by_length, strict=True):
        for name, colour, marker in zip(_NAMES.values(), COLOURS, MARKERS, strict=False):
            if len(line := rows[rows["search"] == name]):
                style: dict[str, Any] = {"color": colour, "marker": marker}
                ax.plot(line["M"], line["success"], label=name, **style)
                ax.plot(line["M"], line["published success"], linestyle=":", linewidth=1, fillstyle="none", **style)
        ax.axhline(_RELIABLE, color=GREY, linewidth=0.8)
        log_scale(ax)
        ax.set_xticks(rows["M"].unique(), map(str, rows["M"].unique()))
        label(ax, x="M, trials per rule", title=f"N = {N}")
    axes[0].set_ylim(0, 1.03)
    label(axes[0], y="success rate")
    legend(axes[0])
    reliable = table[table["success"] >= _RELIABLE].sort_values("periods").drop_duplicates("search")
    soonest = ", ".join(f"{row['periods']:,} ({row['search']})" for row in reliable.to_dict("records"))
    return View(
        "Success rates",
        f"The share of runs that pick a rule with a sacrifice of at most {GOOD}, as in the paper's Figure 3.3. "
        f"Solid lines are measured, dotted lines are the paper's, and the grey line is {_RELIABLE:.0%}.",
        figure=figure,
        finding=soonest and f"The fewest periods in which {_RELIABLE:.0%} of runs find a good rule are {soonest}.",
    )


def _picks(cells: list[_Cell], estimator: str, paper_figure: str) -> View:
    columns = len({cell.M for cell in cells})
    figure, axes = panels(len(cells), columns=columns, height=2.3, sharex=True, sharey=True)
    for n, (ax, cell) in enumerate(zip(axes, cells, strict=True)):
        if point := cell.point:
            rules_over_contours(ax, economy_of(point.runs, trial_and_error), point.read("kappa"), point.read("target"))
        last_row = n >= len(cells) - columns
        label(ax, x="kappa" * last_row, y="" if n % columns else "target", title=f"N = {cell.N}, M = {cell.M}")
    axes[0].set_ylim(0.8, 3)
    return View(
        f"Rules picked with the {estimator} estimator",
        f"Over the sacrifice contours, as in the paper's Figure {paper_figure}. A dot's area grows with the runs that "
        "picked its rule, and the cross is the best linear rule.",
        figure=figure,
    )


def _cutoffs(cells: list[_Cell]) -> View:
    lengths, counts = sorted({cell.N for cell in cells}), sorted({cell.M for cell in cells})
    figure, axes = panels(len(lengths), sharey=True)
    cutoffs, colours = (
        np.linspace(0, 0.5, 201),
        dict(zip(counts, series_colours(len(counts), ordered=True), strict=True)),
    )
    for cell in {(cell.N, cell.M, cell.panel == "bottom"): cell for cell in cells}.values():
        relative = cell.panel == "bottom"
        axes[lengths.index(cell.N)].plot(
            cutoffs,
            np.searchsorted(np.sort(cell.sacrifice), cutoffs, "right") / len(cell.sacrifice),
            color=colours[cell.M],
            linestyle="--" if relative else "-",
            linewidth=1.2,
            label=None if relative else str(cell.M),
        )
    for ax, N in zip(axes, lengths, strict=True):
        ax.axvline(GOOD, color=GREY, linewidth=0.8)
        label(ax, x="highest sacrifice that counts", title=f"N = {N}")
    label(axes[0], y="success rate")
    legend(axes[-1], title="M")
    return View(
        "Success rates at other cutoffs",
        "The paper's Figures D3 (absolute estimator, solid) and D4 (relative estimator, dashed). The grey line is the "
        f"cutoff of Table 3.2, {GOOD}.",
        figure=figure,
    )
