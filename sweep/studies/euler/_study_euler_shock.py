"""Euler learners through a change of income process, beside Figures D.9 and D.10 of Howitt and Özak (2014)."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analysis.plots import GREY, RED, bands, label, log_scale, panels
from sweep.studies import Check, View
from sweep.studies._shared.runs import finished_points, first_at
from sweep.studies.euler._model import euler
from sweep.studies.euler._tables import by_period
from sweep.studies.euler._variants import HIGHER, difference, losses

_BEFORE, _FIRST, _LAST = 25, 26, 50  # the period before the shock, and its ends
_RESCALED = "Y2 doubles the three-point process, so a rescaled rule loses exactly what it lost before."
_NOT_Y3 = "Under Y3 the median rises more here. The cause is not known."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    """The paper gives pictures. Where a figure has no interval, its bound leaves a margin for noise."""
    points = finished_points(cube, euler)
    for income in "Y2", "Y3", "Y4", "Y5":
        point, known = first_at(points, {"shock_income": income}), _RESCALED if income == "Y2" else ""
        before, first, last = (losses(point, period).mean(axis=1).astype(float) for period in (_BEFORE, _FIRST, _LAST))
        spread = (first.quantile(0.9) - first.quantile(0.1)) / (before.quantile(0.9) - before.quantile(0.1))
        figure = f"{income}: losses disperse, 10-90% range in period {_FIRST} over that in {_BEFORE}"
        yield Check(figure, math.nan, spread, bounds=(1.05, math.inf), known_difference=known)
        yield difference(
            f"{income}: losses overshoot, mean in period {_FIRST} less in {_LAST}", first, last, HIGHER, known
        )
        excess = (first.mean() - before.mean()) - (first.median() - before.median())
        figure = f"{income}: the mean loss rises more than the median, by"
        yield Check(
            figure, math.nan, excess, bounds=(0.01, math.inf), known_difference=_NOT_Y3 if income == "Y3" else known
        )


def views(cube: xr.Dataset) -> Iterator[View]:
    if not (points := finished_points(cube, euler)):
        return
    figure, axes = panels(3 * len(points), height=2.2, sharex=True)
    for row, point in enumerate(points):
        for ax, output in zip(axes[3 * row : 3 * row + 3], ("loss", "intercept", "slope"), strict=True):
            values = by_period(point, output)
            bands(ax, np.array(list(values)), np.column_stack(list(values.values())))
            ax.plot(list(values), [each.mean() for each in values.values()], color=RED, linewidth=1)
            start = point["shock_start"]
            ax.axvspan(start, start + point["shock_periods"] - 1, color=GREY, alpha=0.12, linewidth=0)
            label(ax, x="period" if row == len(points) - 1 else None, title=f"{point['shock_income']}: {output}")
        log_scale(axes[3 * row], "y")
    yield View(
        "Losses and rules through a change of income",
        "The median agent, inside the 25-75% and 10-90% bands, and the mean in red, as in the paper's Figures D.9 and "
        "D.10. The other income process is in force in the grey periods. Losses are in percent.",
        figure=figure,
    )
