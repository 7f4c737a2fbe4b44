"""The regret study's figures."""

from typing import Any

import numpy as np
import pandas as pd

from sweep.analysis.plots import COLOURS, INK, MARKERS, bands, label, legend, log_scale, panels, series_colours
from sweep.studies import View
from sweep.studies._shared.contours import rules_over_contours
from sweep.studies._shared.runs import economy_of
from sweep.studies.regret._cells import LAST, Cell, Key, coarse_sacrifices, paper, read
from sweep.studies.regret._model import regret

_PICTURED_AGENTS = 1000
_WALKERS, _WALKED_EPISODES = 2, 10


def medians(table: pd.DataFrame) -> View:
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
    label(axes[0], x="D, periods in an episode", y="median coarse sacrifice")
    label(axes[1], x="N, bins")
    best, worst = (table.to_dict("records")[row] for row in (table["median"].argmin(), table["median"].argmax()))
    return View(
        "Median sacrifice against D and N",
        f"Over the last {LAST} episodes. Solid lines are measured; dotted lines are the paper's (Figure 2.24).",
        figure=figure,
        finding=f"The median coarse sacrifice over the last {LAST} episodes runs from {best['median']:.3f} at "
        f"N = {best['N']}, D = {best['D']} to {worst['median']:.3f} at N = {worst['N']}, D = {worst['D']}.",
    )


def over_episodes(cells: dict[Key, Cell]) -> View:
    figure, axes = panels(len(cells), sharey=True)
    paths = coarse_sacrifices([cell.first_agents(_PICTURED_AGENTS) for cell in cells.values()])
    published = paper("median")
    for ax, (N, D), path in zip(axes, cells, paths, strict=True):
        bands(ax, np.arange(1, path.shape[1] + 1), path)
        if (N, D) in published:
            ax.axhline(published[N, D], color=INK, linestyle=":", linewidth=1)
        label(ax, x="episodes lived", y="coarse sacrifice" if ax in axes[::3] else None, title=f"N = {N}, D = {D}")
    axes[0].set_ylim(bottom=0)
    return View(
        "Sacrifice over episodes",
        "The median agent, inside the 25-75% and 10-90% bands, as in the paper's Figures 2.12 to 2.22. The dotted line "
        "is the published median.",
        figure=figure,
    )


def final_rules(cells: dict[Key, Cell]) -> View:
    figure, axes = panels(len(cells), height=2.7, sharex=True, sharey=True)
    shown = [cell.first_agents(_PICTURED_AGENTS)[0] for cell in cells.values()]
    rules = read([runs[name][:, -1] for runs in shown for name in ("kappa", "target")])
    for ax, ((N, D), cell), kappa, target in zip(axes, cells.items(), rules[::2], rules[1::2], strict=True):
        done = cell.done[: len(kappa)]
        rules_over_contours(ax, economy_of(cell.runs, regret), kappa[done], target[done])
        label(ax, y="target" if ax in axes[::3] else "", title=f"N = {N}, D = {D}")
    return View(
        "Final rules over the sacrifice contours",
        "A dot is one agent's last rule, and the cross is the best linear rule. Targets above 3 lie on the top edge.",
        figure=figure,
    )


def walks(cells: dict[Key, Cell]) -> View:
    figure, axes = panels(len(cells), height=2.7, sharex=True, sharey=True)
    for ax, ((N, D), cell) in zip(axes, cells.items(), strict=True):
        runs, done = cell.first_agents(_WALKERS)
        kappas, targets = (
            values[done] for values in read([runs[name][:, :_WALKED_EPISODES] for name in ("kappa", "target")])
        )
        rules_over_contours(ax, economy_of(runs, regret), np.empty(0), np.empty(0))
        for kappa, target, colour, marker in zip(kappas, targets, COLOURS, MARKERS, strict=False):
            path = np.r_[1, kappa].clip(0, 1), np.r_[1, target].clip(0, 3)
            ax.plot(*path, color=colour, marker=marker, markersize=3, linewidth=0.9)
        label(ax, y="target" if ax in axes[::3] else "", title=f"N = {N}, D = {D}")
    return View(
        "Two agents' walks over the sacrifice contours",
        f"Each starts by spending everything, on the right edge, and learns for {_WALKED_EPISODES} episodes, as in the "
        "paper's Figures 2.61 to 2.66. The cross is the best linear rule.",
        figure=figure,
    )
