"""Regret learning beside Tables 2.3 and 2.4 and section 2.5.2 of Palmer (2015)."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweep.studies import Check, View
from sweep.studies.regret._cells import LAST, TRAPPED_AFTER, Cell, Key, cells_of, paper
from sweep.studies.regret._figures import final_rules, medians, over_episodes, walks
from sweep.studies.regret._persistence import Persistence, persistence

_QUANTILES = {"median": 0.5, "10th percentile": 0.1, "90th percentile": 0.9}
_TOLERANCE = 0.02
_PICTURED = ((3, 101), (5, 24), (7, 48), (11, 101), (25, 201), (95, 301))
_LITTLE = Persistence(0.2, 1.25, 3.0)  # our bounds for what the paper calls very little

_TRAP = (
    "Likely because some agents keep a hoarding rule for good, as each later fit is refused; the paper reports none."
)
_MEMORY = "The rule in force shapes the next episode's cash, and some agents are trapped. The paper gives no figures."
_KNOWN_DIFFERENCES = {
    ("10th percentile", (3, 13)): "Possibly a misprint: the published percentiles beside it are all near 0.18.",
    **{
        (statistic, (11, 13)): "With nearly a bin for each period, all quantiles run low here. The cause is not known."
        for statistic in ("10th percentile", "90th percentile")
    },
    **{("90th percentile", (N, D)): _TRAP for N in (11, 25, 55, 95) for D in (72, 101, 201, 301)},
}
_MISPRINTS = {("median", (7, 101)): 0.113, ("median", (95, 201)): 0.53, ("10th percentile", (3, 201)): 0.118}


def checks(cube: xr.Dataset) -> Iterator[Check]:
    cells = cells_of(cube)
    for statistic, level in _QUANTILES.items():
        for (N, D), value in paper(statistic).items():
            misprint = _MISPRINTS.get((statistic, (N, D)))
            yield Check(
                f"Table {2.3 if N <= 11 else 2.4} {statistic}, N = {N}, D = {D}",
                value,
                float(np.quantile(cells[N, D].late, level)) if (N, D) in cells else math.nan,
                tolerance=_TOLERANCE,
                known_difference=_KNOWN_DIFFERENCES.get((statistic, (N, D)), ""),
                note=f"The table misprints {misprint}." if misprint else "",
            )
    for N, D in _PICTURED:
        found = persistence(cells[N, D].late if (N, D) in cells else np.empty((0, 0)))
        names = "autocorrelation of rank", "mean spell in a decile", "longest spell in a decile"
        for name, value, most in zip(names, found, _LITTLE, strict=True):
            figure = f"Section 2.5.2 {name}, N = {N}, D = {D}"
            yield Check(figure, math.nan, value, bounds=(-math.inf, most), known_difference=_MEMORY)


def views(cube: xr.Dataset) -> Iterator[View]:
    cells = cells_of(cube)
    if not cells:
        return
    table = _quantiles(cells)
    pictured = {key: cells[key] for key in _PICTURED if key in cells} or dict(list(cells.items())[: len(_PICTURED)])
    yield medians(table)
    yield over_episodes(pictured)
    yield final_rules(pictured)
    yield walks(pictured)
    yield View(
        f"Coarse sacrifice over the last {LAST} episodes",
        "Tables 2.3 and 2.4 of the paper, with agents and episodes pooled.",
        table=table,
    )
    yield View(
        f"Persistence over the last {LAST} episodes",
        "The tests of the paper's section 2.5.2: the AR(1) coefficient of an agent's rank, and its mean and longest "
        "spell of episodes in one decile. Without persistence they are about 0, 1.1 and 2.1. An agent is trapped if "
        f"its rule stayed the same through the last {TRAPPED_AFTER} episodes.",
        table=pd.DataFrame(
            {"N": N, "D": D, **persistence(cell.late)._asdict(), "trapped": cell.trapped.mean()}
            for (N, D), cell in cells.items()
        ).round(3),
    )


def _quantiles(cells: dict[Key, Cell]) -> pd.DataFrame:
    published, rows = paper("median"), []
    for (N, D), cell in cells.items():
        levels = np.quantile(cell.late, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
        rows.append(
            {"N": N, "D": D, "agents": len(cell.late)}
            | dict(zip(("min", "q10", "q25", "median", "q75", "q90", "max"), levels, strict=True))
            | {"mean": cell.late.mean(), "published median": published.get((N, D))}
        )
    return pd.DataFrame(rows).astype({"published median": float}).round(3)
