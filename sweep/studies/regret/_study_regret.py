"""Regret learning beside Tables 2.3 and 2.4 of Palmer (2015)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import INK, MARKERS, bands, label, legend, log_scale, panels, series_colours
from sweep.studies import Check, View, published
from sweep.studies._shared.contours import rules_over_contours
from sweep.studies._shared.runs import economy_of, finished_points
from sweep.studies.regret._model import regret

_LAST = 25  # episodes that the tables describe
_TRAPPED_AFTER = 10  # episodes with the same rule
_TOLERANCE = 0.02
_PICTURED = ((3, 101), (5, 24), (7, 48), (11, 101), (25, 201), (95, 301))
_PICTURED_AGENTS = 1000

_COARSE = "With so few bins or periods the result probably hangs on details of the search that the paper omits."
_TRAP = "Some agents keep a hoarding rule for good, because each later fit is refused; the paper's agents do not."
_KNOWN_DIFFERENCES = {
    **dict.fromkeys([(3, D) for D in (13, 24, 48, 72, 101, 201, 301)] + [(5, 24), (7, 13)], _COARSE),
    **dict.fromkeys([(11, 48), (11, 72), (11, 101), (11, 201), (25, 101), (25, 201)], _TRAP),
}
_MISPRINTS = {(7, 101): "The table misprints 0.113.", (95, 201): "The table misprints 0.53."}


@dataclass(frozen=True)
class _Cell:
    """The finished agents at one N and D."""

    runs: xr.Dataset  # not loaded, and without the empty tail of episodes
    done: np.ndarray  # which replications those are
    late: np.ndarray  # sacrifice by agent, over the last episodes

    @property
    def trapped(self) -> np.ndarray:
        recent = self.late[:, -_TRAPPED_AFTER:]
        return (recent == recent[:, -1:]).all(1) & (recent.shape[1] == _TRAPPED_AFTER)


def checks(cube: xr.Dataset) -> Iterator[Check]:
    cells, medians = _cells(cube), _published_medians()
    checked = [(N, D) for N, D in medians if N >= 5 and D >= 48]
    for N, D in checked + [key for key in medians if key not in checked]:
        yield Check(
            f"Table {2.3 if N <= 11 else 2.4} median, N = {N}, D = {D}",
            medians[N, D],
            _median(cells[N, D].late) if (N, D) in cells else math.nan,
            tolerance=_TOLERANCE if (N, D) in checked else None,
            known_difference=_KNOWN_DIFFERENCES.get((N, D), ""),
            note=_MISPRINTS.get((N, D), ""),
        )
    # The trap explains a known difference only if the other agents match, so that is checked too.
    for (N, D), reason in _KNOWN_DIFFERENCES.items():
        if reason == _TRAP:
            cell = cells.get((N, D))
            yield Check(
                f"The same without trapped agents, N = {N}, D = {D}",
                medians[N, D],
                _median(cell.late[~cell.trapped]) if cell else math.nan,
                tolerance=_TOLERANCE,
                note=f"{cell.trapped.mean():.0%} of agents are trapped." if cell else "",
            )


def views(cube: xr.Dataset) -> Iterator[View]:
    cells = _cells(cube)
    if not cells:
        return
    table = _quantiles(cells)
    pictured = {key: cells[key] for key in _PICTURED if key in cells} or dict(list(cells.items())[: len(_PICTURED)])
    yield _medians(table)
    yield _bands(pictured)
    yield _final_rules(pictured)
    yield View(
        f"Sacrifice over the last {_LAST} episodes",
        "Tables 2.3 and 2.4 of the paper, with agents and episodes pooled. An agent is trapped if its rule "
        f"stayed the same through the last {_TRAPPED_AFTER} episodes.",
        table=table,
    )


def _cells(cube: xr.Dataset) -> dict[tuple[int, int], _Cell]:
    """Each N and D that has results, at the first level with results of any other factor. Reads the tails only."""
    if "sacrifice" not in cube:
        return {}
    found: dict[tuple[int, int], tuple[xr.Dataset, np.ndarray]] = {}
    for point in finished_points(cube[["status", "sacrifice", "kappa", "target"]], regret):
        episodes = slice(point["periods"] // point["D"])
        found.setdefault((point["N"], point["D"]), (point.runs.isel(episode=episodes), point.done))
    tails = _read([runs.sacrifice[:, -_LAST:] for runs, _ in found.values()])
    cells = {key: _Cell(runs, mask, tail[mask]) for (key, (runs, mask)), tail in zip(found.items(), tails, strict=True)}
    return dict(sorted(cells.items()))


def _read(arrays: list[xr.DataArray]) -> Any:
    return dask.compute(*(array.data for array in arrays), scheduler="synchronous")


def _published_medians() -> dict[tuple[int, int], float]:
    return {
        (int(N), int(D)): value
        for N, row in published(__package__, "regret")["median"].items()
        for D, value in row.items()
    }


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else math.nan


def _quantiles(cells: dict[tuple[int, int], _Cell]) -> pd.DataFrame:
    medians, rows = _published_medians(), []
    for (N, D), cell in cells.items():
        levels = np.quantile(cell.late, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
        rows.append(
            {"N": N, "D": D, "agents": len(cell.late)}
            | dict(zip(("min", "q10", "q25", "median", "q75", "q90", "max"), levels, strict=True))
            | {"mean": cell.late.mean(), "published median": medians.get((N, D)), "trapped": cell.trapped.mean()}
        )
    return pd.DataFrame(rows).astype({"published median": float}).round(3)


def _medians(table: pd.DataFrame) -> View:
    figure, axes = panels(2, height=3.6, sharey=True)
    for ax, across, by in zip(axes, "DN", "ND", strict=True):
        groups = table.groupby(by)
        for n, ((level, rows), colour) in enumerate(
            zip(groups, series_colours(len(groups), ordered=True), strict=True)
        ):
            style: dict[str, Any] = {"color": colour, "marker": MARKERS[n % len(MARKERS)]}
            ax.plot(rows[across], rows["median"], label=str(level), **style)
            ax.plot(rows[across], rows["published median"], linestyle=":", linewidth=1, fillstyle="none", **style)
        log_scale(ax)
        ax.set_xticks(table[across].unique(), map(str, table[across].unique()))
        legend(ax, title=by, outside=True)
    axes[0].set_ylim(bottom=0)
    label(axes[0], x="D, periods in an episode", y="median sacrifice")
    label(axes[1], x="N, bins")
    best, worst = (table.to_dict("records")[row] for row in (table["median"].argmin(), table["median"].argmax()))
    return View(
        "Median sacrifice against D and N",
        f"Over the last {_LAST} episodes. Solid lines are measured; dotted lines are the paper's (Figure 2.24).",
        figure=figure,
        finding=f"The median sacrifice over the last {_LAST} episodes runs from {best['median']:.3f} at "
        f"N = {best['N']}, D = {best['D']} to {worst['median']:.3f} at N = {worst['N']}, D = {worst['D']}.",
    )


def _bands(cells: dict[tuple[int, int], _Cell]) -> View:
    figure, axes = panels(len(cells), sharey=True)
    paths = _read([cell.runs.sacrifice[: _reach(cell)] for cell in cells.values()])
    medians = _published_medians()
    for ax, ((N, D), cell), path in zip(axes, cells.items(), paths, strict=True):
        bands(ax, np.arange(1, path.shape[1] + 1), path[cell.done[: len(path)]])
        if (N, D) in medians:
            ax.axhline(medians[N, D], color=INK, linestyle=":", linewidth=1)
        label(ax, x="episodes lived", y="sacrifice" if ax in axes[::3] else None, title=f"N = {N}, D = {D}")
    axes[0].set_ylim(bottom=0)
    return View(
        "Sacrifice over episodes",
        "The median agent, inside the 25-75% and 10-90% bands, as in the paper's Figures 2.12 to 2.22. The dotted line "
        "is the published median.",
        figure=figure,
    )


def _final_rules(cells: dict[tuple[int, int], _Cell]) -> View:
    figure, axes = panels(len(cells), height=2.7, sharex=True, sharey=True)
    rules = _read([cell.runs[name][: _reach(cell), -1] for cell in cells.values() for name in ("kappa", "target")])
    for ax, ((N, D), cell), kappa, target in zip(axes, cells.items(), rules[::2], rules[1::2], strict=True):
        done = cell.done[: len(kappa)]
        rules_over_contours(ax, economy_of(cell.runs, regret), kappa[done], target[done])
        label(ax, y="target" if ax in axes[::3] else "", title=f"N = {N}, D = {D}")
    return View(
        "Final rules over the sacrifice contours",
        "A dot is one agent's last rule, and the cross is the best linear rule. Targets above 3 lie on the top edge.",
        figure=figure,
    )


def _reach(cell: _Cell) -> int:
    """How many replications hold the agents that a figure shows."""
    return int(np.flatnonzero(cell.done)[:_PICTURED_AGENTS][-1]) + 1
