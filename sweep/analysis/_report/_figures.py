"""Figures of one outcome against the factors. Each returns a view."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sweep._core.words import distinct_texts, listed
from sweep._estimators.moments import ratio
from sweep.analysis._outcome import Outcome
from sweep.analysis._output import plots
from sweep.analysis._output.style import (
    BLUE,
    INK,
    RED,
    category_ticks,
    default_columns,
    label,
    legend,
    panels,
    series_colours,
)
from sweep.analysis._reading.groups import Groups, binned
from sweep.analysis._reading.layout import CubeFactor
from sweep.analysis._reading.sample import Sample
from sweep.analysis._report._digest import MOST_SCENARIOS
from sweep.analysis._report._page import Entry
from sweep.analysis._statistics.moments import GroupMoments
from sweep.analysis._summary import describe

WORDS = {"q50": "median", "mean": "mean"}


def histogram(outcome: Outcome) -> Entry:
    values = outcome.values(np.zeros(outcome.layout.points, int))
    values = np.sort(values[np.isfinite(values)])
    figure, (left, right) = panels(2, height=2.9)
    low, high = _visible_range(values)
    bins = int(np.clip(2 * len(values) ** (1 / 3), 5, 60))  # Rice's rule
    edges = np.linspace(low, high, bins + 1)
    if (values % 1 == 0).all() and high - low < 1e9:
        step = max(1, round(edges[1] - edges[0]))
        edges = np.arange(np.ceil(low), high + step + 1, step) - 0.5
    left.stairs(np.histogram(values, edges)[0], edges, fill=True, color=BLUE, alpha=0.75)
    label(left, x=outcome.name, y="runs")
    _cumulative(right, values, BLUE)
    right.set_xlim(left.get_xlim())
    label(right, x=outcome.name, y="share of runs at or below")
    outside = int(((values < low) | (values > high)).sum())
    caption = "All points pooled." if outcome.layout.points > 1 else "Over the replications."
    caption += f" {outside:,} extreme values lie outside the figure." if outside else ""
    return Entry(f"Distribution of {outcome.name}", caption + outcome.basis, figure)


def surface(outcome: Outcome, first: CubeFactor, second: CubeFactor, *, pooled: bool) -> Entry:
    """A heat map over two factors, or contours where both are fine enough."""
    x, y = sorted((_coarse(first, 150), _coarse(second, 150)), key=lambda each: -len(each.levels))
    values = _cells(outcome, y, x)[outcome.statistic].to_numpy().reshape(len(y.levels), -1)
    name = f"{WORDS[outcome.statistic]} {outcome.name}"
    figure, (ax,) = panels(height=float(np.clip(1.5 + 0.36 * len(y.levels), 2.4, 4.6)))
    if all(each.numeric and len(each.levels) >= 10 for each in (x, y)) and _is_smooth(values):
        plots.contours(ax, x.levels, y.levels, values, name=name)
        for axis, factor in zip("xy", (x, y), strict=True):
            if outcome.layout.is_log(factor.name):
                plots.log_scale(ax, axis)
    else:
        plots.heat_map(ax, x.levels, y.levels, values, name=name)
    label(ax, x=x.name, y=y.name)
    caption = f"The {WORDS[outcome.statistic]} over replications" + (" and the other factors." if pooled else ".")
    caption += " Blank cells have no finite value." if np.isnan(values).any() else ""
    return Entry(f"{outcome.name} over {x.name} and {y.name}", caption + outcome.basis, figure)


def profiles(outcome: Outcome, factors: list[CubeFactor], *, pooled: bool = False) -> Entry:
    """The centre against one factor; or against each of two, with a line for each level of the other."""
    statistic = outcome.statistic
    factors = [_coarse(each, 400 if each.numeric else 24) for each in factors]
    table = _cells(outcome, *factors, intervals=True)
    if outcome.layout.replications == 1:  # the spread would be that of other factors, not of chance
        table[[f"{statistic}_low", f"{statistic}_high"]] = np.nan
    rows = len(factors[0].levels)
    layers = np.array([table[statistic + end].to_numpy().reshape(rows, -1) for end in ("", "_low", "_high")])
    pairs = list(zip(factors, factors[::-1], strict=True))
    # A panel for each numeric factor on the horizontal axis or, if there is none, for the one with the most levels.
    numeric_pairs = [(x, other) for x, other in pairs if x.numeric]
    pairs = numeric_pairs or [max(pairs, key=lambda pair: len(pair[0].levels))]
    figure, axes = panels(len(pairs), sharey=True)
    for ax, (x, other) in zip(axes, pairs, strict=True):
        values = layers.transpose(0, 2, 1) if x is factors[0] else layers
        filled = np.flatnonzero(np.isfinite(values[0]).any(axis=1))
        shown = plots.evenly_spaced(filled, 7)
        centre, low, high = values[:, shown]
        series = None if other is x else other.levels[shown]
        plots.lines(ax, x.levels, centre, series, low=low, high=high, room=55)
        if x.numeric and (outcome.layout.is_log(x.name) or _looks_geometric(x.levels)):
            plots.log_scale(ax)
        label(ax, x=x.name, y=f"{WORDS[statistic]} {outcome.name}" if ax is axes[0] else None)
        if other is not x:
            legend(ax, title=other.name, outside=True)
    caption = "Shading is the 95% interval." if np.isfinite(layers[1]).any() else ""
    caption += " The other factors are pooled." if pooled else ""
    title = f"{WORDS[statistic].capitalize()} {outcome.name} against {listed([each.name for each in factors])}"
    return Entry(title, caption + outcome.basis, figure)


def boxes(outcome: Outcome, factors: list[CubeFactor]) -> Entry:
    """A panel of box plots for each factor; or of means with intervals, if the values are too tied for quartiles."""
    figure, axes = panels(len(factors), sharey=True, height=2.9)
    columns = default_columns(len(factors))
    room = (80, 52, 34)[columns - 1]
    use_means = outcome.statistic == "mean"
    y_name = f"mean {outcome.name}" if use_means else outcome.name
    for index, (ax, whole) in enumerate(zip(axes, factors, strict=True)):
        most_levels = MOST_SCENARIOS if columns == 1 and not whole.numeric else 12
        factor = _coarse(whole, most_levels, bins=8)
        table = _cells(outcome, factor)
        if use_means:
            mean, low, high = table[["mean", "mean_low", "mean_high"]].to_numpy().T
            plots.dots(ax, factor.levels, mean, low, high, room=room)
        else:
            plots.boxes(ax, factor.levels, table, room=room)
        label(ax, x=_axis_name(whole, factor), y=None if index % columns else y_name)
    if use_means:
        caption = "Means with 95% intervals."
    else:
        caption = "Boxes span the quartiles, with the median marked; whiskers reach the 10th and 90th percentiles."
    if outcome.layout.points > len(factors[0].levels):
        caption += " The other factors are pooled."
    by = factors[0].name if len(factors) == 1 else "factor"
    return Entry(f"{outcome.name} by {by}", caption + outcome.basis, figure)


def distributions(outcome: Outcome, factor: CubeFactor) -> Entry:
    """The share of runs under each threshold, for levels of one factor."""
    ordered = factor.numeric
    factor = binned(factor, 5) if ordered and len(factor.levels) > 8 else _coarse(factor, 8)
    values = outcome.values(factor.codes)
    figure, (ax,) = panels(height=3.2)
    colours = series_colours(len(factor.levels), ordered=ordered)
    for code, (name, colour) in enumerate(zip(distinct_texts(factor.levels), colours, strict=True)):
        own = values[factor.codes == code]
        own = np.sort(own[np.isfinite(own)])
        if len(own):
            _cumulative(ax, own, colour, name or '""')
    finite = np.sort(values[np.isfinite(values)])
    low, high = _visible_range(finite)
    if _looks_geometric(finite) and high > 30 * finite[len(finite) // 2]:
        plots.log_scale(ax)
    elif low > finite[0] or high < finite[-1]:
        ax.set_xlim(low - (high - low) / 30, high)
    label(ax, x=outcome.name, y="share of runs at or below")
    legend(ax, title=factor.name, outside=True)
    caption = "Read off the share of runs that stay under any threshold." + outcome.basis
    return Entry(f"Distribution of {outcome.name} by {factor.name}", caption, figure)


def effects(outcome: Outcome, factors: list[CubeFactor], curves: dict[str, tuple[np.ndarray, np.ndarray]]) -> Entry:
    """Each point's mean against each factor, for a design that is not a grid."""
    means = GroupMoments.of(_grouped(outcome, np.arange(outcome.layout.points), outcome.layout.points)).mean
    usable = np.flatnonzero(np.isfinite(means))
    rng = np.random.default_rng(0)
    shown = rng.choice(usable, min(len(usable), 600), replace=False)
    figure, axes = panels(len(factors), sharey=True)
    columns = default_columns(len(factors))
    dots: dict[str, Any] = {
        "color": BLUE,
        "alpha": 0.75 if len(shown) < 150 else 0.35,
        "markersize": 4,
        "markeredgewidth": 0,
    }
    for index, (ax, factor) in enumerate(zip(axes, factors, strict=True)):
        coarse = _coarse(factor, 12, 6)
        codes = coarse.codes[usable]
        average = _level_means(codes, means[usable])
        if factor.numeric:
            ax.plot(factor.values[shown], means[shown], "o", **dots)
            centres = _level_means(codes, factor.values[usable])
            ax.plot(*curves.get(factor.name, (centres, average)), color=RED, linewidth=2)
            if outcome.layout.is_log(factor.name):
                plots.log_scale(ax)
        else:
            jitter = rng.uniform(-0.2, 0.2, len(shown))
            ax.plot(coarse.codes[shown] + jitter, means[shown], "o", **dots)
            present = np.unique(codes)
            ax.hlines(average, present - 0.3, present + 0.3, color=INK, linewidth=2)
            category_ticks(ax.xaxis, coarse.levels, room=80 // columns)
        label(ax, x=factor.name, y=None if index % columns else outcome.name)
    caption = "Each dot is a point's mean"
    if len(shown) < len(usable):
        caption += f" ({len(shown)} of {len(usable):,} are shown)"
    caption += "; lines are the metamodel's main effects." if curves else "; lines are averages along the factor."
    if len(factors) < len(outcome.layout.factors):
        caption += f" These are the {len(factors)} most influential factors."
    return Entry(f"{outcome.name} against each factor", caption + outcome.basis, figure)


def failure_rates(factors: list[CubeFactor], tried: np.ndarray, failed: np.ndarray, *, grid: bool) -> Entry:
    """The share of runs that failed, against the factors that explain it best."""

    def rates(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        runs = np.bincount(codes, tried, size)
        return 100 * ratio(np.bincount(codes, failed, size), runs), runs

    def sum_of_squares(factor: CubeFactor) -> float:
        rate, runs = rates(factor.codes, len(factor.levels))
        return float(np.nansum(runs * rate**2))

    ranked = sorted((_coarse(each, 14, 6) for each in factors), key=sum_of_squares, reverse=True)[:3]
    if grid and len(ranked) > 1:
        x, y = ranked[:2]
        cells = y.codes * len(x.levels) + x.codes
        rate, _ = rates(cells, len(x.levels) * len(y.levels))
        rate = rate.reshape(len(y.levels), -1)
        figure, (ax,) = panels(height=float(np.clip(1.4 + 0.3 * len(y.levels), 2.2, 4.2)))
        plots.heat_map(
            ax, x.levels, y.levels, rate, name="runs failed, %", colours="Oranges", limits=(0, np.nanmax(rate))
        )
        label(ax, x=x.name, y=y.name)
    else:
        figure, axes = panels(len(ranked), sharey=True, height=2.7)
        for ax, factor in zip(axes, ranked, strict=True):
            rate, _ = rates(factor.codes, len(factor.levels))
            ax.bar(range(len(rate)), rate, color=RED)
            category_ticks(ax.xaxis, factor.levels, room=90 // len(ranked))
            whole = next(each for each in factors if each.name == factor.name)
            label(ax, x=_axis_name(whole, factor), y="runs failed, %" if ax is axes[0] else None)
    return Entry("Where runs fail", figure=figure)


def explained(outcome: Outcome, factor: CubeFactor) -> float:
    """The sum of squares between a factor's levels or bins: a quick way to choose factors for a figure."""
    coarse = _coarse(factor, 12, 6)
    moments = GroupMoments.of(_grouped(outcome, coarse.codes, len(coarse.levels)))
    return float(np.nansum(moments.n * (moments.mean - outcome.overall["mean"]) ** 2))


def _level_means(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the values at each code that occurs."""
    counts = np.bincount(codes)
    return np.bincount(codes, values)[counts > 0] / counts[counts > 0]


def _cumulative(ax: Axes, ordered: np.ndarray, colour: Any, name: str | None = None) -> None:
    ranks = np.unique(np.linspace(0, len(ordered) - 1, 300).astype(int))
    x = np.r_[ordered[0], ordered[ranks]]
    y = np.r_[0, ranks + 1] / len(ordered)
    ax.step(x, y, where="post", color=colour, label=name)


def _cells(outcome: Outcome, *factors: CubeFactor, intervals: bool = False) -> pd.DataFrame:
    """A summary with a row for every combination of the levels, in C order, NaN where there is no finite value."""
    shape = [len(each.levels) for each in factors]
    cells = np.ravel_multi_index([each.codes for each in factors], shape)
    sample = _grouped(outcome, cells, int(np.prod(shape)))
    table = describe(sample, intervals=intervals).reindex(range(sample.size))
    return table.replace([np.inf, -np.inf], np.nan)


def _grouped(outcome: Outcome, codes: np.ndarray, groups: int) -> Sample:
    return Sample(outcome.drawn, None, by=Groups(codes, pd.DataFrame(index=range(groups))), even=True)


def _coarse(factor: CubeFactor, most: int, bins: int | None = None) -> CubeFactor:
    """At most `most` levels: a category with its later levels pooled, or a number in `bins`, each at its centre."""
    if len(factor.levels) <= most:
        return factor
    if not factor.numeric:
        named = min(most, 30) - 1
        others = f"{len(factor.levels) - named:,} others"
        levels = np.array([*factor.levels[:named], others], object)
        return CubeFactor(factor.name, levels, np.minimum(factor.codes, named), factor.crossed)
    codes = binned(factor, bins or most).codes
    return CubeFactor(factor.name, _level_means(codes, factor.values), codes, factor.crossed)


def _axis_name(factor: CubeFactor, coarse: CubeFactor) -> str:
    return f"{factor.name}, centres of bins" if factor.numeric and coarse is not factor else factor.name


def _is_smooth(values: np.ndarray) -> bool:
    """Whether a surface has few enough bumps for contours to show more than noise."""
    bends = np.concatenate([np.diff(values, 2, axis).ravel() for axis in (0, 1)])
    bends = bends[np.isfinite(bends)]
    if len(bends) <= values.size / 2:
        return False
    mean_deviation = np.nanmean(np.abs(values - np.nanmean(values)))
    return np.abs(bends).mean() < mean_deviation / 2


def _visible_range(ordered: np.ndarray) -> tuple[float, float]:
    """The whole range, unless a far tail would squeeze the rest into a corner."""
    smallest, largest = ordered[0], ordered[-1]
    one_percent = len(ordered) // 100
    low, high = ordered[one_percent], ordered[-1 - one_percent]
    if low == high:
        low, high = smallest, largest
    if low == high:
        margin = (abs(low) or 1) / 2
        return low - margin, high + margin
    reach = (high - low) / 2
    start = smallest if smallest > low - reach else low
    end = largest if largest < high + reach else high
    return start, end


def _looks_geometric(levels: np.ndarray) -> bool:
    """Whether the values are positive and bunched at the low end of a wide range, which suits a log scale."""
    if len(levels) < 3:
        return False
    low, high = levels.min(), levels.max()
    return low > 0 and high > 20 * low and np.median(levels) < high / 4
