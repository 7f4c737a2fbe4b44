"""The contours of Palmer's (2015) Figure 4.7, and their lowest point beside the published estimates."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sweep.analysis.plots import BLUE, GREY, INK, RED, label, legend, panels
from sweep.studies import DONE, Check, View, published

_AXES = ("risk_aversion", "discount")
_BOUNDS = {"risk_aversion": (4.5, 5.1), "discount": (0.995, 1.015)}
_FINE = 601  # points a side. The valley is narrower than the grid's step, so the best grid point would mislead.
_OTHER_CALIBRATION = "The dissertation used a calibration that it does not print."
_OTHER_OBJECTIVE = (
    "The published estimate minimises distances to households, not to their medians. Add --set data=FILE for that."
)


def checks(cube: xr.Dataset) -> Iterator[Check]:
    paper, grid = published(__package__, "life_cycle"), _grid(cube)
    best = None if grid is None else _lowest(_surface(grid))
    for name in _AXES:
        measured = math.nan if best is None else float(best[name])
        note = "" if "objective" in cube else _OTHER_OBJECTIVE
        yield Check(f"Best {name}, Econ-ARK", paper["econ_ark"][name], measured, bounds=_BOUNDS[name], note=note)
        yield Check(f"Best {name}, Figure 4.6", paper["palmer"][name], measured, known_difference=_OTHER_CALIBRATION)


def views(cube: xr.Dataset) -> Iterator[View]:
    if (grid := _grid(cube)) is None:
        return
    surface = _surface(grid)
    best, estimate = _lowest(surface), published(__package__, "life_cycle")["econ_ark"]
    what = "objective" if "objective" in grid else "gap between the medians"
    figure, (ax,) = panels(height=4.4)
    _contours(ax, surface)
    ax.plot(best.risk_aversion, best.discount, "+", color=RED, markersize=11, markeredgewidth=2, label="lowest here")
    ax.plot(estimate["risk_aversion"], estimate["discount"], "o", color=BLUE, label="Econ-ARK's estimate")
    legend(ax, outside=True)
    yield View(
        f"Contours of the {what}",
        "Interpolated between the grid's points. The valley is so flat along its length that this places the lowest "
        "point only roughly; the model life_cycle_estimate searches for it.",
        figure=figure,
        finding=f"The {what} is lowest at risk aversion {float(best.risk_aversion):.2f} and discount factor "
        f"{float(best.discount):.3f}.",
    )

    simulated = grid.median_wealth.interp({name: float(best[name]) for name in _AXES}, method="cubic")
    observed = grid.data_median.isel(dict.fromkeys(_AXES, 0))
    table = pd.DataFrame({"ages": grid.age_group.values, "data": observed.values, "simulated": simulated.values})
    figure, (ax,) = panels(height=3.2)
    ax.plot(table["ages"], table["data"], "o", color=INK, label="data")
    ax.plot(table["ages"], table["simulated"], color=RED, label="simulated")
    ax.set_ylim(bottom=0)
    label(ax, x="age", y="median wealth over permanent income")
    legend(ax)
    yield View("Median wealth by age", "At the lowest point of the contours.", figure=figure, table=table.round(2))


def _grid(cube: xr.Dataset) -> xr.Dataset | None:
    """The first replication, if it is a finished grid that is large enough for cubic splines."""
    if "median_wealth" not in cube or any(cube.sizes.get(name, 0) < 4 for name in _AXES):
        return None
    grid = cube.isel({dim: 0 for dim in cube.status.dims if dim not in _AXES}).load()
    return grid.sortby(list(_AXES)).transpose(*_AXES, ...) if (grid.status == DONE).all() else None


def _surface(grid: xr.Dataset) -> xr.DataArray:
    """The objective, or without data the gap, on a fine grid. The gap has a crease, but the medians are smooth."""
    from scipy.interpolate import RectBivariateSpline

    fine = {name: np.linspace(grid[name].values[0], grid[name].values[-1], _FINE) for name in _AXES}

    def refined(values: np.ndarray) -> np.ndarray:
        return RectBivariateSpline(*(grid[name].values for name in _AXES), values)(*fine.values())

    if "objective" in grid:
        return xr.DataArray(refined(grid.objective.values), fine)
    gaps = [refined(gap) for gap in np.moveaxis((grid.median_wealth - grid.data_median).values, -1, 0)]
    return xr.DataArray(np.sqrt(np.mean(np.square(gaps), axis=0)), fine)


def _lowest(surface: xr.DataArray) -> xr.DataArray:
    return surface.isel(surface.argmin(...))


def _contours(ax: Axes, surface: xr.DataArray) -> None:
    levels = np.unique(np.quantile(surface.values, [0.01, 0.04, 0.12, 0.25, 0.45, 0.7, 0.9]))
    drawn = surface[::4, ::4]
    lines = ax.contour(drawn.risk_aversion, drawn.discount, drawn.values.T, levels=levels, colors=GREY, linewidths=0.8)
    ax.clabel(lines, fmt="%.0f" if levels[0] > 100 else "%.3g", fontsize=7.5, colors=INK)
    ax.grid(False)
    label(ax, x="risk aversion", y="discount factor")
