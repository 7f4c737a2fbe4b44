"""A search's part of the report: its answer, its progress by round, and slices through the answer."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep._core.errors import SweepError
from sweep._core.search_log import SearchResult, Standing
from sweep._core.words import level, listed, number, settings
from sweep.analysis._best import best
from sweep.analysis._estimates import estimates
from sweep.analysis._output.plots import log_scale
from sweep.analysis._output.style import COLOURS, category_ticks, label, panels
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.searched import last_standing, needs_first_round
from sweep.analysis._report._page import Entry

MOST_SLICES = 12


def search(layout: Layout) -> Iterator[Entry]:
    rounds, result = layout.record.search_rounds, layout.record.search_result
    if rounds and not result:
        yield Entry("", finding="The search has not ended. Run the same command again to resume it.", alarming=True)
    if result:
        yield from _estimates(layout, result) if result.estimates else [_answer(layout, result)]
        yield from (Entry("", finding=text, alarming=True) for text in result.warnings)
    if steps := [each.progress for each in (*rounds, result) if each and each.progress]:
        yield _progress(steps)
    if result and result.slices:
        yield _slices(layout, result)
    if needs_first_round(layout):
        yield Entry("", finding="A search's points crowd together, so the later sections use only its first round.")


def _answer(layout: Layout, result: SearchResult) -> Entry:
    table, outcome = pd.DataFrame(), result.progress.measure
    with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(SweepError):
        table = best(layout.cube)
    if not table.attrs.get("confirmed"):
        return Entry("", finding=last_standing(result))
    mean, low, high = (number(table[name].iloc[0]) for name in ("mean", "mean_low", "mean_high"))
    return Entry(
        "The best point",
        "Chosen by the metamodel, and then measured by fresh runs, so that luck does not flatter it.",
        table=table,
        finding=f"The best point found is {settings(result.at)}, where {outcome} is {mean} (95%: {low} to {high}).",
        warnings=tuple(text for text in table.attrs["warnings"] if text not in result.warnings),
    )


def _estimates(layout: Layout, result: SearchResult) -> Iterator[Entry]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table, fit = estimates(layout.cube), estimates(layout.cube, by="target")
    found = [
        f"{row['factor']} = {number(row['estimate'])} (se {number(row['se'], 2)})"
        if "se" in row
        else f"{row['factor']} = {level(row['estimate'])}"
        for row in result.estimates
    ]
    caption = "The standard errors and 95% intervals allow for the targets' own errors and for simulation noise."
    yield Entry("Estimates", caption, table=table, finding=f"The targets are matched best by {listed(found)}.")
    yield Entry("Fit by target", "At the estimate. z is the gap to the target in standard errors.", table=fit)


def _progress(steps: list[Standing]) -> Entry:
    curve, measure = pd.DataFrame(steps).dropna(axis=1), steps[-1].measure
    figure, (ax,) = panels()
    ax.plot(curve.index, curve["value"], "o-", color=COLOURS[0], markersize=4)
    if "low" in curve:
        ax.fill_between(curve.index, curve["low"], curve["high"], color=COLOURS[0], alpha=0.2, linewidth=0)
    elif (curve["value"] > 0).all() and curve["value"].max() > 20 * curve["value"].min():
        log_scale(ax, "y")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(ax, x="round", y=measure)
    caption = "As the metamodel judged it after each round"
    caption += ", at the best point so far, with a 95% interval." if "low" in curve else "."
    return Entry("Progress by round", caption, figure)


def _slices(layout: Layout, result: SearchResult) -> Entry:
    shown = list(result.slices.items())[:MOST_SLICES]
    chosen = dict(result.at) | {row["factor"]: row["estimate"] for row in result.estimates}
    figure, axes = panels(len(shown), sharey=True)
    for ax, (name, curve) in zip(axes, shown, strict=True):
        _slice(ax, curve, chosen[name], numeric=layout.factors[name].numeric)
        if layout.is_log(name):
            log_scale(ax)
        label(ax, x=name, y=result.progress.measure if ax is axes[0] else None)
    caption = "The metamodel as one factor moves and the others stay. The dashed line marks the chosen value."
    return Entry("Slices through the answer", caption + " Bands are 95% intervals." * ("low" in shown[0][1]), figure)


def _slice(ax: Axes, curve: Mapping[str, Any], chosen: Any, *, numeric: bool) -> None:
    at = curve["at"] if numeric else np.arange(len(curve["at"]))
    ax.plot(at, curve["value"], "-" if numeric else "o", color=COLOURS[0])
    if "low" in curve and numeric:
        ax.fill_between(at, curve["low"], curve["high"], color=COLOURS[0], alpha=0.2, linewidth=0)
    elif "low" in curve:
        ax.vlines(at, curve["low"], curve["high"], color=COLOURS[0], alpha=0.3, linewidth=6)
    if not numeric:
        category_ticks(ax.xaxis, curve["at"], room=30)
    if numeric or chosen in curve["at"]:
        ax.axvline(chosen if numeric else curve["at"].index(chosen), color=COLOURS[1], linestyle="--", linewidth=1)
