"""Euler equation errors by capital grid, beside Table 3 of Jirnyi and Lepetyuk (2014)."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import COLOURS, label, legend, log_scale, panels
from sweep.studies import Check, View, published
from sweep.studies.krusell_smith._study_krusell_smith import find, value

_OUTPUTS = {"euler_error_mean": "mean", "euler_error_max": "largest"}
_RARELY_POOR = (
    "A uniform grid errs most near zero capital, so this figure hangs on how poor the one household becomes; "
    "the paper's shocks are not available."
)


def checks(cube: xr.Dataset) -> Iterator[Check]:
    for row in _table(cube).to_dict("records"):
        grid = f"{row['points']} points, power {row['power']}"
        yield Check(f"Table 3 mean Euler error, %, {grid}", row["published mean"], row["mean"], bounds=(0, 0.15))
        largest = f"Table 3 largest Euler error, %, {grid}", row["published largest"], row["largest"]
        yield Check(*largest, bounds=(0, 1)) if row["power"] > 1 else Check(*largest, note=_RARELY_POOR)
    uniform, polynomial = (find(cube, grid_points=501, grid_power=power) for power in (1, 4))
    gap = math.nan
    if uniform is not None and polynomial is not None:
        gap = 100 * np.nanmax(np.abs(uniform.capital.values / polynomial.capital.values - 1))
    figure = "Section 4.3 largest gap in capital between powers 1 and 4, %, 501 points"
    yield Check(figure, published(__package__, "krusell_smith_grids")["largest_capital_gap"], gap, bounds=(0, 0.1))


def views(cube: xr.Dataset) -> Iterator[View]:
    table = _table(cube)
    if table["mean"].isna().all():
        return
    figure, axes = panels(2)
    for ax, word in zip(axes, _OUTPUTS.values(), strict=True):
        for (points, rows), colour in zip(table.groupby("points"), COLOURS, strict=False):
            ax.plot(rows["power"], rows[word], "o-", color=colour, label=str(points))
            ax.plot(rows["power"], rows[f"published {word}"], "o:", color=colour, linewidth=1, fillstyle="none")
        ax.set_xticks(table["power"].unique())
        label(ax, x="power of the grid", y=f"{word} Euler error, %")
    axes[0].set_ylim(bottom=0)
    log_scale(axes[1], "y")
    legend(axes[1], title="points")
    yield View(
        "Euler equation errors by grid",
        "The paper's Table 3, for one household, in percent of its consumption. Dotted lines are the paper's.",
        figure=figure,
        table=table.round(4),
        finding=f"Across the grids the mean Euler error runs from {table['mean'].min():.3f}% to "
        f"{table['mean'].max():.3f}%, and mean capital from {table['mean capital'].min():.3f} to "
        f"{table['mean capital'].max():.3f}.",
    )


def _table(cube: xr.Dataset) -> pd.DataFrame:
    paper, rows = published(__package__, "krusell_smith_grids"), []
    for points, powers in paper["euler_error_mean"].items():
        for power in powers:
            run = find(cube, grid_points=int(points), grid_power=int(power))
            row = {"points": int(points), "power": int(power), "mean capital": value(run, "mean_capital")}
            for output, word in _OUTPUTS.items():
                row |= {word: value(run, output), f"published {word}": paper[output][points][power]}
            rows.append(row)
    return pd.DataFrame(rows)
