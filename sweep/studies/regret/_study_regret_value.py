"""Estimates of the optimal rule's value, beside Figures 2.1 to 2.4 of Palmer (2015)."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analysis.plots import BLUE, GREY, INK, RED, label, legend, panels
from sweep.studies import Check, View
from sweep.studies._shared.estimates import UNKNOWN, mean_and_interval
from sweep.studies._shared.runs import Point, finished_points, first_at
from sweep.studies.regret._value_model import regret_value

_PICTURED_AGENTS = 400


def checks(cube: xr.Dataset) -> Iterator[Check]:
    """The paper gives pictures, so the bounds are ours."""
    points = finished_points(cube, regret_value)
    short, long = (first_at(points, {"periods": periods}) for periods in (500, 10_000))
    mean, interval = mean_and_interval(_percent(short)) if short else UNKNOWN
    figure = "Figure 2.4: the mean estimate is right; its error in percent"
    yield Check(figure, math.nan, mean, bounds=(-2, 2), interval=interval)
    ratio = _size(long) / _size(short) if short and long else math.nan
    figure = "Figure 2.2: an agent's bias stays; typical error after 10,000 periods over that after 500"
    yield Check(figure, math.nan, ratio, bounds=(0.75, math.inf))


def views(cube: xr.Dataset) -> Iterator[View]:
    if points := sorted(finished_points(cube, regret_value), key=lambda point: point["periods"]):
        yield _one_agent(points[-1])
        yield _all_agents(points[0])


def _percent(point: Point) -> np.ndarray:
    return 100 * point.read("error") / abs(np.nanmean(point.read("true_value")))


def _size(point: Point) -> float:
    return float(np.sqrt(np.mean(_percent(point) ** 2)))


def _one_agent(point: Point) -> View:
    cash, partial, value, true = (
        point.read(name)[0] for name in ("bin_cash", "partial_value", "bin_value", "true_value")
    )
    figure, axes = panels(2, height=3.6)
    axes[0].plot(cash, partial.T, color=GREY, linewidth=0.7)
    for ax, title in zip(axes, ("As periods are added", f"After {point['periods']:,} periods"), strict=True):
        ax.plot(cash, value, color=BLUE, marker="o", label="estimate")
        ax.plot(cash, true, color=RED, linestyle="--", label="true value")
        label(ax, x="cash", y="value", title=title)
    legend(axes[1])
    return View(
        "One agent's estimate of the optimal rule's value",
        "As in the paper's Figures 2.1 and 2.2. From the top, the grey lines are the estimates from the first 1, 3, 5, "
        "..., 400 periods. Discounting leaves later incomes no weight, so the luck of the first ones stays.",
        figure=figure,
    )


def _all_agents(point: Point) -> View:
    cash, value, true = (point.read(name) for name in ("bin_cash", "bin_value", "true_value"))
    figure, axes = panels(2, height=3.6)
    axes[0].plot(cash[:_PICTURED_AGENTS].T, value[:_PICTURED_AGENTS].T, color=BLUE, alpha=0.08, rasterized=True)
    for ax, title in zip(axes, ("Each agent", "Their mean"), strict=True):
        ax.plot(cash.mean(0), value.mean(0), color=INK, marker="o", label="mean estimate")
        ax.plot(cash.mean(0), true.mean(0), color=RED, linestyle="--", label="true value")
        label(ax, x="cash", y="value", title=title)
    legend(axes[1])
    return View(
        f"The estimates of {len(value):,} agents",
        f"After {point['periods']:,} periods, as in the paper's Figures 2.3 and 2.4.",
        figure=figure,
        finding=f"An agent's estimate of value is typically {_size(point):.1f}% off, and the mean estimate "
        f"{abs(_percent(point).mean()):.1f}%.",
    )
