"""The section on which factors matter, and where the outcome is low or high."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis import _plots as plots
from sweep.analysis._layout import CubeFactor
from sweep.analysis._regions import region_table
from sweep.analysis._report import _verdicts as verdicts
from sweep.analysis._report._digest import Digest
from sweep.analysis._report._page import Entry
from sweep.analysis._sensitivity import ONE_REPLICATION, above_noise
from sweep.analysis._sensitivity._result import Result
from sweep.analysis._style import BLUE, label, legend, panels, plain
from sweep.analysis._words import number, percent, settings

MOST_BARS = 15


def caveat(digest: Digest) -> Iterator[Entry]:
    if digest.responses is not None and (digest.layout.is_random or (digest.lead and digest.lead.varies)):
        yield Entry("", finding=verdicts.one_replication(digest.responses, digest.sensitivity), alarming=True)


def indices(digest: Digest) -> Iterator[Entry]:
    responses = digest.responses
    if digest.lead is None or responses is None or not digest.lead.varies or not digest.factors or digest.scenarios:
        return
    result, name = digest.sensitivity, digest.lead.name
    title = f"Sensitivity of {name}"
    if isinstance(result, str):
        yield Entry(title, result)
        return
    told = responses.once().missing()  # by findings of their own, as is a single replication
    doubts = [text for text in result.warnings if text not in told and ONE_REPLICATION not in text]
    notes, warnings = tuple(result.notes), tuple(result.warnings)
    if len(result.table) == 1 and result.held_out is None:  # a lone factor explains all that there is to explain
        yield Entry(title, notes=notes, warnings=warnings, finding=" ".join(doubts[:1]), alarming=True)
        return
    caption = f"Method: {result.method}."
    if "total" in result.table:
        caption += (
            " Shares of the variance of the expected outcome: first order is a factor on its own, and total adds its"
            " interactions."
        )
    finding = " ".join([verdicts.drivers(responses, result, name), *([] if result.objection else doubts[:1])])
    figure = figure_of(result, name)
    yield Entry(title, caption, figure, finding=finding, notes=notes, warnings=warnings, alarming=bool(doubts))
    yield Entry("", finding=verdicts.interactions(responses, result, name))
    yield Entry(
        f"Sensitivity of {name}, as a table",
        table=result.table.dropna(axis=1, how="all").round(4) if "total" in result.table else result.table,
        folded=True,
    )


def regions(digest: Digest) -> Iterator[Entry]:
    if digest.lead is None or digest.responses is None or not digest.lead.varies or not digest.factors:
        return
    responses, name = digest.responses.once(), digest.lead.name
    if responses.overflows or (digest.layout.is_random and not responses.replicated):
        return
    if digest.scenarios:
        alike = f"The scenarios differ in {name} no more than replication noise would make them."
        apart = not responses.replicated or above_noise(responses)
        yield Entry("", finding=_extremes(name, responses.mean, digest.factors) if apart else alike)
        return
    table = region_table(responses)
    if len(table) < 2:
        return
    caption = "The leaves of a shallow regression tree, from the lowest mean to the highest."
    first, last = table.iloc[0], table.iloc[-1]
    low, high = (f"where {row['where']} (mean {number(row['mean'], 3)})" for row in (first, last))
    finding = f"Of the broad regions of the design, {name} is lowest {low} and highest {high}."
    if responses.binary:
        caption += " Density is the share of a region's runs in which it is true; coverage, its share of all such runs."
        finding = (
            f"{name} is most often true where {last['where']}: in {percent(last['density'])} of the runs there, which "
            f"are {percent(last['coverage'])} of all in which it is. It is least often so where {first['where']} "
            f"({percent(first['density'])})."
        )
        table = table.drop(columns=["mean", "sd"])
    yield Entry(f"Where {name} is low, and where it is high", caption, table=table, finding=finding)


def _extremes(name: str, means: np.ndarray, factors: list[CubeFactor]) -> str:
    low, high = (
        f"{settings({each.name: each.values[point] for each in factors})} (mean {number(means[point], 3)})"
        for point in (np.nanargmin(means), np.nanargmax(means))
    )
    return f"{name} is lowest at {low} and highest at {high}."


def figure_of(result: Result, name: str) -> Figure:
    table = result.table.set_index("factor").loc[result.importance.index[:MOST_BARS]]
    shares = "total" in table
    second = not shares or (result.held_out is not None and np.isfinite(result.held_out[1]).all())
    figure, axes = panels(1 + second, height=max(3.0 if second else 1.9, 0.9 + 0.34 * len(table)))
    columns = {"first order": "first_order", "total": "total"} if shares else {"μ*": "mu_star"}
    series = {
        key: tuple(table[each + end].to_numpy() for end in ("", "_low", "_high")) for key, each in columns.items()
    }
    plots.bars(axes[0], list(table.index), series)  # type: ignore[arg-type]
    intervals = ", with 95% interval" if table[[each + "_low" for each in columns.values()]].notna().any().any() else ""
    label(axes[0], x=("share of variance" if shares else "mean absolute effect, μ*") + intervals)
    if shares:
        legend(axes[0], outside=not second)
        if second and (key := axes[0].get_legend()):  # beside the shortest bars, clear of their intervals
            key.set_loc("lower right")
    if not shares:
        axes[1].plot(table["mu_star"], table["sigma"], "o", color=BLUE, markersize=6)
        axes[1].margins(0.15)
        _name_dots(axes[1], table)
        label(axes[1], x="mean absolute effect, μ*", y="spread of effects, σ")
    elif second and result.held_out is not None:
        measured, predicted = (each[:600] for each in result.held_out)
        axes[1].plot(predicted, measured, "o", color=BLUE, alpha=0.6, markeredgewidth=0)
        plots.diagonal(axes[1])
        label(axes[1], x="predicted from other points", y=name, title=f"Cross-validated R² = {result.fit:.3f}")
    return figure


def _name_dots(ax: Axes, table: pd.DataFrame) -> None:
    """Name each dot that is clear of those named before it."""
    spans = np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())
    named: list[np.ndarray] = []
    for factor, place in zip(table.index, table[["mu_star", "sigma"]].to_numpy(), strict=True):
        room = (0.02 * min(len(factor), 20) + 0.02, 0.07)
        if np.isfinite(place).all() and all((abs(place - other) / spans > room).any() for other in named):
            ax.annotate(plain(factor, 20), tuple(place), (0, 6), textcoords="offset points", ha="center", fontsize=8.5)
            named.append(place)
