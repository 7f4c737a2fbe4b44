"""The section on which factors matter, and where the outcome is low or high."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._core.errors import SweepError
from sweep._core.words import number, percent, settings
from sweep.analysis._output import plots
from sweep.analysis._output.style import BLUE, label, legend, panels, plain
from sweep.analysis._reading.layout import CubeFactor
from sweep.analysis._regions import region_table
from sweep.analysis._report import _verdicts as verdicts
from sweep.analysis._report._digest import Digest
from sweep.analysis._report._page import Entry
from sweep.analysis._sensitivity import ONE_REPLICATION, above_noise
from sweep.analysis._sensitivity._result import Result

MOST_BARS = 15


def of_statistic(digest: Digest) -> Iterator[Entry]:
    """The indices and regions of a statistic other than the mean, or the reason why there are none."""
    try:
        yield from indices(digest)
        yield from regions(digest)
    except SweepError as error:  # too few replications
        yield Entry("", finding=str(error), alarming=True)


def caveat(digest: Digest) -> Iterator[Entry]:
    if digest.responses is not None and (digest.layout.is_random or (digest.lead and digest.lead.varies)):
        yield Entry("", finding=verdicts.one_replication(digest.responses, digest.sensitivity), alarming=True)


def indices(digest: Digest) -> Iterator[Entry]:
    responses = digest.responses
    if digest.lead is None or responses is None or not digest.lead.varies or not digest.factors or digest.scenarios:
        return
    result, name = digest.sensitivity, responses.name
    title = f"Sensitivity of {name}"
    if isinstance(result, str):
        yield Entry(title, result)
        return
    reported = responses.without_repeats().lost_run_warnings()  # these have findings of their own
    cautions = [text for text in result.warnings if text not in reported and ONE_REPLICATION not in text]
    notes, warnings = tuple(result.notes), tuple(result.warnings)
    if len(result.table) == 1 and result.held_out is None:  # a lone factor explains all that there is to explain
        yield Entry(title, notes=notes, warnings=warnings, finding=" ".join(cautions[:1]), alarming=True)
        return
    caption = f"Method: {result.method}."
    if "total" in result.table:
        caption += (
            " The bars are shares of the variance between points. First order is a factor's effect on its own, and"
            " total adds its interactions."
        )
    finding = verdicts.drivers(responses, result, name)
    if cautions and not result.objection:
        finding += f" {cautions[0]}"
    figure = figure_of(result, name)
    yield Entry(title, caption, figure, finding=finding, notes=notes, warnings=warnings, alarming=bool(cautions))
    yield Entry("", finding=verdicts.interactions(responses, result, name))
    yield Entry(
        f"Sensitivity of {name}, as a table",
        table=result.table.dropna(axis=1, how="all").round(4) if "total" in result.table else result.table,
        folded=True,
    )


def regions(digest: Digest) -> Iterator[Entry]:
    if digest.lead is None or digest.responses is None or not digest.lead.varies or not digest.factors:
        return
    responses, name = digest.responses.without_repeats(), digest.responses.name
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
        caption += (
            " Density is the share of a region's runs in which it is true. Coverage is the region's share of all the"
            " runs in which it is true."
        )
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
    """Bars for the most important factors, and a second panel if the method has one."""
    table = result.table.set_index("factor").loc[result.importance.index[:MOST_BARS]]
    if result.measure == "mu_star":
        figure, axes = _bars(table, {"μ*": "mu_star"}, "mean absolute effect, μ*", panel_count=2)
        axes[1].plot(table["mu_star"], table["sigma"], "o", color=BLUE, markersize=6)
        axes[1].margins(0.15)
        _name_dots(axes[1], table)
        label(axes[1], x="mean absolute effect, μ*", y="spread of effects, σ")
        return figure

    columns = {"first order": "first_order", "total": "total"}
    if result.held_out is None or not np.isfinite(result.held_out[1]).all():
        figure, axes = _bars(table, columns, "share of variance", panel_count=1)
        legend(axes[0], outside=True)
        return figure

    figure, axes = _bars(table, columns, "share of variance", panel_count=2)
    legend(axes[0])
    if key := axes[0].get_legend():  # beside the shortest bars, clear of their intervals
        key.set_loc("lower right")
    measured, predicted = (each[:600] for each in result.held_out)
    axes[1].plot(predicted, measured, "o", color=BLUE, alpha=0.6, markeredgewidth=0)
    plots.diagonal(axes[1])
    label(axes[1], x="predicted from other points", y=name, title=f"Cross-validated R² = {result.fit:.3f}")
    return figure


def _bars(table: pd.DataFrame, columns: dict[str, str], unit: str, panel_count: int) -> tuple[Figure, list[Axes]]:
    """A figure whose first panel has a series of bars for each of `columns`, which maps labels to column names."""
    least_height = 3.0 if panel_count > 1 else 1.9
    figure, axes = panels(panel_count, height=max(least_height, 0.9 + 0.34 * len(table)))
    series = {}
    for key, column in columns.items():
        series[key] = tuple(table[column + end].to_numpy() for end in ("", "_low", "_high"))
    plots.bars(axes[0], list(table.index), series)  # type: ignore[arg-type]
    has_intervals = any(table[f"{column}_low"].notna().any() for column in columns.values())
    label(axes[0], x=f"{unit}, with 95% interval" if has_intervals else unit)
    return figure, axes


def _name_dots(ax: Axes, table: pd.DataFrame) -> None:
    """Name each dot that is clear of those named before it."""
    spans = np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())
    named: list[np.ndarray] = []
    for factor, place in zip(table.index, table[["mu_star", "sigma"]].to_numpy(), strict=True):
        room = (0.02 * min(len(factor), 20) + 0.02, 0.07)
        is_clear = all((abs(place - other) / spans > room).any() for other in named)
        if np.isfinite(place).all() and is_clear:
            ax.annotate(plain(factor, 20), tuple(place), (0, 6), textcoords="offset points", ha="center", fontsize=8.5)
            named.append(place)
