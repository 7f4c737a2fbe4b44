"""One agent's episode, as in Figures 2.5, 2.6, 2.10 and 2.11 of Palmer (2015)."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.analysis.plots import BLUE, GREY, RED, label, legend, panels
from sweep.studies import Check, View
from sweep.studies._shared.estimates import UNKNOWN, mean_and_interval
from sweep.studies._shared.runs import Point, economy_of, finished_points, first_at
from sweep.studies.regret._episode_model import regret_episode

_MOST_PANELS = 6
_ONE_AGENT = "The paper shows single agents. The average one takes a smaller first step here."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    """The paper says that one episode brings an agent near the optimal rule. Our bound is half the sacrifice."""
    points = finished_points(cube, regret_episode)
    for name, D in ("2.5", 6), ("2.6", 20):
        point = first_at(points, {"N": 11, "D": D, "episode": 1})
        mean, interval = mean_and_interval(point.read("sacrifice") / point.read("old_sacrifice")) if point else UNKNOWN
        figure = f"Figure {name}: sacrifice after the first episode over that of spending everything, D = {D}"
        yield Check(figure, math.nan, mean, bounds=(0, 0.5), interval=interval, known_difference=_ONE_AGENT)


def views(cube: xr.Dataset) -> Iterator[View]:
    points = finished_points(cube, regret_episode)[:_MOST_PANELS]
    if not points:
        return
    for draw, title, caption in (
        (
            _bins,
            "One agent's bins and their values",
            "As in the paper's Figure 2.10. Ticks are the cash observed and grey lines the edges. The steps are the "
            "agent's value function, and dots the cash that represents each bin.",
        ),
        (
            _choices,
            "One agent's regret choices, and its new rule",
            "As in the paper's Figures 2.5, 2.6 and 2.11. Under the optimal rule, cash lies between the dotted lines "
            "90% of the time.",
        ),
    ):
        figure, axes = panels(len(points), columns=2, height=3.0)
        for ax, point in zip(axes, points, strict=True):
            draw(ax, point)
            label(ax, x="cash", title=f"N = {point['N']}, D = {point['D']}, episode {point['episode']}")
        if draw is _choices:
            legend(axes[0])
        yield View(title, caption, figure=figure)


def _first(point: Point, output: str) -> np.ndarray:
    """The first agent's values, without the empty tail that a longer point's leave."""
    values = np.ravel(point.read(output)[0])
    return values[~np.isnan(values)]


def _bins(ax: Axes, point: Point) -> None:
    edges, value, cash = (_first(point, name) for name in ("bin_edge", "bin_value", "cash"))
    for edge in edges:
        ax.axvline(edge, color=GREY, linewidth=0.5)
    ax.stairs(value, edges, baseline=None, color=BLUE, linewidth=1.5)
    ax.plot(_first(point, "bin_cash"), value, "o", color=BLUE)
    ax.plot(cash, np.full(len(cash), 0.03), "|", color=RED, markersize=9, transform=ax.get_xaxis_transform())
    ax.margins(y=0.15)
    ax.grid(False)
    label(ax, y="value")


def _choices(ax: Axes, point: Point) -> None:
    from sweep.studies._shared.economy import solve

    economy, cash = solve(**economy_of(point.runs, regret_episode)), _first(point, "cash")
    usual = np.interp([0.05, 0.95], economy.stationary_shares.cumsum(), economy.stationary_cash)
    m = np.linspace(0, 1.15 * max(usual[1], cash.max()), 200)
    for prefix, style, name in ("old_", "--", "old rule"), ("", "-", "new rule"):
        wanted = _first(point, f"{prefix}intercept") + _first(point, f"{prefix}slope") * m
        ax.plot(m, wanted.clip(0, m), style, color=BLUE, linewidth=1.2, label=name)
    ax.plot(m, np.interp(m, economy.cash, economy.consumption), "--", color=RED, linewidth=1.2, label="optimal rule")
    ax.plot(cash, _first(point, "regret_choice"), "*", color=BLUE, label="regret choices")
    for bound in usual:
        ax.axvline(bound, color=GREY, linestyle=":", linewidth=1)
    ax.set_ylim(0, 1.6 * economy.mean_income)
    label(ax, y="consumption")
