"""Figures of one outcome against the factors. Each returns a view."""

import numpy as np
import pandas as pd

from sweep.analysis import _plots as plots
from sweep.analysis._groups import Groups, binned
from sweep.analysis._layout import Factor, Layout
from sweep.analysis._moments import Moments, ratio
from sweep.analysis._report._digest import Outcome
from sweep.analysis._report._page import Block
from sweep.analysis._sample import Sample
from sweep.analysis._style import BLUE, INK, RED, category_ticks, label, legend, panels, series_colours
from sweep.analysis._summary import QUANTILES, describe
from sweep.analysis._words import distinct_texts, listed

WORDS = {"q50": "median", "mean": "mean"}


def histogram(outcome: Outcome) -> Block:
    values = outcome.drawn.cube["the outcome"].values.ravel()
    values = np.sort(values[np.isfinite(values)])
    figure, (left, right) = panels(2, height=2.9)
    low, high = _visible_range(values)
    edges = np.linspace(low, high, min(60, max(5, int(2 * len(values) ** (1 / 3)))) + 1)
    if (values % 1 == 0).all() and high - low < 1e9:
        step = max(1, round(edges[1] - edges[0]))
        edges = np.arange(np.ceil(low), high + step + 1, step) - 0.5
    left.stairs(np.histogram(values, edges)[0], edges, fill=True, color=BLUE, alpha=0.75)
    label(left, x=outcome.name, y="runs")
    ranks = np.unique(np.linspace(0, len(values) - 1, 400).astype(int))
    right.step(np.r_[values[0], values[ranks]], np.r_[0, ranks + 1] / len(values), where="post", color=BLUE)
    right.set_xlim(left.get_xlim())
    label(right, x=outcome.name, y="share of runs at or under")
    outside = int(((values < low) | (values > high)).sum())
    caption = "All points pooled." if outcome.layout.points > 1 else "Over the replications."
    caption += f" {outside:,} extreme values lie outside the figure." if outside else ""
    return Block(f"Distribution of {outcome.name}", caption + outcome.basis, figure)


def surface(outcome: Outcome, first: Factor, second: Factor, *, pooled: bool) -> Block:
    """A heat map over two factors, or contours where both are fine enough."""
    x, y = sorted((_coarse(first, 150), _coarse(second, 150)), key=lambda each: -len(each.levels))
    values = _cells(outcome, y, x)[outcome.statistic].to_numpy().reshape(len(y.levels), -1)
    name = f"{WORDS[outcome.statistic]} {outcome.name}"
    figure, (ax,) = panels(height=float(np.clip(1.5 + 0.36 * len(y.levels), 2.4, 4.6)))
    smooth = all(each.numeric and len(each.levels) >= 10 for each in (x, y)) and np.isfinite(values).mean() > 0.4
    if smooth and np.nanmin(values) < np.nanmax(values):
        plots.contours(ax, x.levels, y.levels, values, name=name)
        for axis, factor in zip("xy", (x, y), strict=True):
            if outcome.layout.is_log(factor.name):
                plots.log_scale(ax, axis)
    else:
        plots.heat_map(ax, x.levels, y.levels, values, name=name)
    label(ax, x=x.name, y=y.name)
    caption = f"The {WORDS[outcome.statistic]} over replications" + (" and the other factors." if pooled else ".")
    caption += " Blank cells have no value." if np.isnan(values).any() else ""
    return Block(f"{outcome.name} over {x.name} and {y.name}", caption + outcome.basis, figure)


def profiles(outcome: Outcome, factors: list[Factor]) -> Block:
    """The centre against one factor; or against each of two, with a line for each level of the other."""
    statistic, factors = outcome.statistic, [_coarse(each, 400) for each in factors]
    table = _cells(outcome, *factors, intervals=True)
    shape = [len(each.levels) for each in factors] + [1] * (2 - len(factors))
    layers = np.array([table[statistic + end].to_numpy().reshape(shape) for end in ("", "_low", "_high")])
    figure, axes = panels(len(factors), sharey=True)
    for ax, x, other in zip(axes, factors, factors[::-1], strict=True):
        values = layers.transpose(0, 2, 1) if x is factors[0] else layers
        filled = np.flatnonzero(np.isfinite(values[0]).any(axis=1))
        shown = filled[np.unique(np.linspace(0, len(filled) - 1, 7).round().astype(int))]
        centre, low, high = values[:, shown]
        plots.lines(ax, x.levels, centre, None if other is x else other.levels[shown], low=low, high=high, room=34)
        if x.numeric and (outcome.layout.is_log(x.name) or _looks_geometric(x.levels)):
            plots.log_scale(ax)
        label(ax, x=x.name, y=f"{WORDS[statistic]} {outcome.name}" if ax is axes[0] else None)
        if other is not x:
            legend(ax, title=other.name, outside=True)
    caption = "Shading is the 95% interval." if np.isfinite(layers[1]).any() else ""
    title = f"{WORDS[statistic].capitalize()} {outcome.name} against {listed([each.name for each in factors])}"
    return Block(title, caption + outcome.basis, figure)


def boxes(outcome: Outcome, factors: list[Factor]) -> Block:
    figure, axes = panels(len(factors), sharey=True, height=2.9)
    columns = 2 if len(factors) == 4 else min(len(factors), 3)
    tied = outcome.statistic == "mean"
    for index, (ax, factor) in enumerate(zip(axes, (_coarse(each, 12, 6) for each in factors), strict=True)):
        table = _cells(outcome, factor)
        if tied:
            ends = (table[name].to_numpy() for name in ("mean", "mean_low", "mean_high"))
            plots.dots(ax, factor.levels, *ends, room=(80, 52, 34)[columns - 1])
        else:
            plots.boxes(ax, factor.levels, table, room=(80, 52, 34)[columns - 1])
        label(ax, x=factor.name, y=None if index % columns else "mean " * tied + outcome.name)
    caption = "Boxes span the quartiles, with the median marked; whiskers reach the 10th and 90th percentiles."
    caption = "Means with 95% intervals." if tied else caption
    caption += " The other factors are pooled." if len(outcome.layout.factors) > 1 else ""
    return Block(
        f"{outcome.name} by {factors[0].name if len(factors) == 1 else 'factor'}", caption + outcome.basis, figure
    )


def distributions(outcome: Outcome, factor: Factor) -> Block:
    """The share of runs under each threshold, for levels of one factor."""
    factor = _coarse(factor, 8, 5)
    values = outcome.drawn.cube["the outcome"].values.reshape(outcome.layout.points, -1)
    figure, (ax,) = panels(height=3.2)
    colours = series_colours(len(factor.levels), ordered=outcome.layout.factors[factor.name].numeric)
    for code, (name, colour) in enumerate(zip(distinct_texts(factor.levels), colours, strict=True)):
        own = values[factor.codes == code]
        if len(own := np.sort(own[np.isfinite(own)])):
            ranks = np.unique(np.linspace(0, len(own) - 1, 200).astype(int))
            ax.step(np.r_[own[0], own[ranks]], np.r_[0, ranks + 1] / len(own), where="post", color=colour, label=name)
    finite = np.sort(values[np.isfinite(values)])
    low, high = _visible_range(finite)
    if low > finite[0] or high < finite[-1]:
        ax.set_xlim(low - (high - low) / 30, high)
    label(ax, x=outcome.name, y="share of runs at or under")
    legend(ax, title=factor.name, outside=True)
    caption = "Read off the share of runs that stay under any threshold." + outcome.basis
    return Block(f"Distribution of {outcome.name} by {factor.name}", caption, figure)


def effects(outcome: Outcome, factors: list[Factor], curves: dict[str, tuple[np.ndarray, np.ndarray]]) -> Block:
    """Each point's mean against each factor, for a design that is not a grid."""
    means = Moments.of(Sample(outcome.drawn, None, by=_each_point(outcome.drawn))).mean
    usable = np.flatnonzero(np.isfinite(means))
    rng = np.random.default_rng(0)
    shown = rng.choice(usable, min(len(usable), 600), replace=False)
    figure, axes = panels(len(factors), sharey=True)
    columns = 2 if len(factors) == 4 else 3
    dots = {"color": BLUE, "alpha": 0.75 if len(shown) < 150 else 0.35, "markersize": 4, "markeredgewidth": 0}
    for index, (ax, factor) in enumerate(zip(axes, factors, strict=True)):
        coarse = _coarse(factor, 12, 6)
        count = np.bincount(coarse.codes[usable], minlength=len(coarse.levels))
        average = np.bincount(coarse.codes[usable], means[usable], len(count))[count > 0] / count[count > 0]
        if factor.numeric:
            ax.plot(factor.values[shown], means[shown], "o", **dots)
            centres = np.bincount(coarse.codes[usable], factor.values[usable], len(count))[count > 0] / count[count > 0]
            ax.plot(*curves.get(factor.name, (centres, average)), color=RED, linewidth=2)
            if outcome.layout.is_log(factor.name):
                plots.log_scale(ax)
        else:
            ax.plot(coarse.codes[shown] + rng.uniform(-0.2, 0.2, len(shown)), means[shown], "o", **dots)
            ax.hlines(average, np.flatnonzero(count) - 0.3, np.flatnonzero(count) + 0.3, color=INK, linewidth=2)
            category_ticks(ax.xaxis, coarse.levels, room=80 // min(len(factors), columns))
        label(ax, x=factor.name, y=None if index % columns else outcome.name)
    caption = "Each dot is a point's mean" + (
        f" ({len(shown)} of {len(usable):,} are shown)" if len(shown) < len(usable) else ""
    )
    caption += "; lines are the metamodel's main effects." if curves else "; lines are averages along the factor."
    if len(factors) < len(outcome.layout.factors):
        caption += f" These are the {len(factors)} most influential factors."
    return Block(f"{outcome.name} against each factor", caption + outcome.basis, figure)


def failure_rates(factors: list[Factor], tried: np.ndarray, failed: np.ndarray, *, grid: bool) -> Block:
    """The share of runs that failed, over the factors that bear on it most."""

    def rates(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        runs = np.bincount(codes, tried, size)
        return 100 * ratio(np.bincount(codes, failed, size), runs), runs

    def bearing(factor: Factor) -> float:
        rate, runs = rates(factor.codes, len(factor.levels))
        return float(np.nansum(runs * rate**2))

    ranked = sorted((_coarse(each, 14, 6) for each in factors), key=bearing, reverse=True)[:3]
    if grid and len(ranked) > 1:
        x, y = ranked[:2]
        rate = rates(y.codes * len(x.levels) + x.codes, len(x.levels) * len(y.levels))[0].reshape(len(y.levels), -1)
        figure, (ax,) = panels(height=float(np.clip(1.4 + 0.3 * len(y.levels), 2.2, 4.2)))
        plots.heat_map(
            ax, x.levels, y.levels, rate, name="runs failed, %", colours="Oranges", limits=(0, np.nanmax(rate))
        )
        label(ax, x=x.name, y=y.name)
    else:
        figure, axes = panels(len(ranked), sharey=True, height=2.7)
        for ax, factor in zip(axes, ranked, strict=True):
            ax.bar(range(len(factor.levels)), rates(factor.codes, len(factor.levels))[0], color=RED)
            category_ticks(ax.xaxis, factor.levels, room=90 // len(ranked))
            label(ax, x=factor.name, y="runs failed, %" if ax is axes[0] else None)
    return Block("Where runs fail", figure=figure)


def explained(outcome: Outcome, factor: Factor) -> float:
    """The sum of squares between a factor's levels or bins: a quick way to choose factors for a figure."""
    coarse = _coarse(factor, 12, 6)
    groups = Groups(coarse.codes, pd.DataFrame(index=range(len(coarse.levels))))
    moments = Moments.of(Sample(outcome.drawn, None, by=groups))
    return float(np.nansum(moments.n * (moments.mean - outcome.overall["mean"]) ** 2))


def _cells(outcome: Outcome, *factors: Factor, intervals: bool = False) -> pd.DataFrame:
    """A summary with a row for every combination of the levels, in C order, NaN where there is no value."""
    shape = [len(each.levels) for each in factors]
    cells = range(int(np.prod(shape)))
    groups = Groups(np.ravel_multi_index([each.codes for each in factors], shape), pd.DataFrame(index=cells))
    return describe(Sample(outcome.drawn, None, by=groups), QUANTILES, intervals=intervals).reindex(cells)


def _each_point(layout: Layout) -> Groups:
    return Groups(np.arange(layout.points), pd.DataFrame(index=range(layout.points)))


def _coarse(factor: Factor, most: int, bins: int | None = None) -> Factor:
    """A factor with at most `most` levels: a category with its later levels pooled, or a number in bins.

    With `bins`, these are so many named ranges; without, they are `most` numbers, each the centre of its bin.
    """
    if len(factor.levels) <= most:
        return factor
    if not factor.numeric:
        most = min(most, 30)
        levels = np.array([*factor.levels[: most - 1], f"{len(factor.levels) - most + 1:,} others"], object)
        return Factor(factor.name, levels, np.minimum(factor.codes, most - 1), factor.crossed)
    coarse = binned(factor, bins or most)
    if bins:
        return coarse
    centres = np.bincount(coarse.codes, factor.values) / np.bincount(coarse.codes)
    return Factor(factor.name, centres, coarse.codes, factor.crossed)


def _visible_range(ordered: np.ndarray) -> tuple[float, float]:
    """The whole range, unless a far tail would squeeze the rest into a corner."""
    low, high = ordered[[len(ordered) // 100, -1 - len(ordered) // 100]]
    if low == high:
        low, high = ordered[[0, -1]]
    reach = (high - low) / 2
    if reach == 0:
        return low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2
    return (ordered[0] if ordered[0] > low - reach else low), (ordered[-1] if ordered[-1] < high + reach else high)


def _looks_geometric(levels: np.ndarray) -> bool:
    ordered = np.sort(levels)
    return (
        len(ordered) > 2 and ordered[0] > 0 and ordered[-1] > 20 * ordered[0] and np.median(ordered) < ordered[-1] / 4
    )
