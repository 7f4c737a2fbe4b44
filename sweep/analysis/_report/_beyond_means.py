"""What a mean at one time leaves out: which factors drive the spread, two modes, and drivers that change over time."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep._core.errors import SweepError
from sweep._core.words import counted, level, listed, number, settings
from sweep._estimators.statistic import Statistic
from sweep.analysis._output.plots import evenly_spaced
from sweep.analysis._output.style import MARKERS, label, legend, panels, series_colours
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.sample import Sample
from sweep.analysis._report import _verdicts as verdicts
from sweep.analysis._report._digest import Digest
from sweep.analysis._report._drivers import figure_of
from sweep.analysis._report._page import Entry
from sweep.analysis._sensitivity import above_noise, analyse, step_by_step
from sweep.analysis._statistics.responses import Responses

FEWEST_FOR_SPREAD = 10  # replications
MOST_SEARCHED = 200  # points, for two modes
MOST_READ = 1 << 24  # values of a series
MOST_POINTS = 10_000  # for indices at each of several times
MOST_LINES = 6
FEWEST = 30  # values
FEWEST_DISTINCT = 10  # fewer are levels, whose gaps say nothing
DEEP = 0.6  # the valley holds at most this share of what the lower peak does


def spread(digest: Digest) -> Iterator[Entry]:
    """Shown only if the runs' standard deviation differs between points, clearly and by a good deal."""
    lead, means = digest.lead, digest.responses
    if lead is None or means is None or means.binary or means.overflows or digest.scenarios or not digest.factors:
        return
    runs = min(np.median(means.n[means.usable]), lead.drawn.replications) if means.run_variance > 0 else 0
    if runs < FEWEST_FOR_SPREAD:
        return
    responses = Responses.of(Sample(lead.drawn, None), Statistic("sd"))
    sds = responses.mean[responses.usable]
    if len(sds) < 2 or sds.max() < 1.25 * sds.min() or not above_noise(responses.without_repeats()):
        return
    try:
        result = analyse(responses)
    except SweepError:  # as for the mean, whose section says why
        return
    main = verdicts.clear_drivers(result)
    if result.objection or main.empty:
        return
    if result.measure == "total" and len(result.table) > 1:
        named = verdicts.shares_in_words(main)
    else:
        named = listed(list(main.index))
    yield Entry(
        f"Sensitivity of the spread of {lead.name}",
        f"Sensitivity indices of the standard deviation of each point's replications.{lead.basis}",
        figure_of(result, f"sd of {lead.name}") if len(result.table) > 1 else None,
        finding=f"The spread of {lead.name} between runs is driven by {named}: its sd goes from {number(sds.min(), 2)} "
        f"to {number(sds.max(), 2)} across the points.",
        notes=tuple(result.notes),
        warnings=tuple(result.warnings),
    )


def modes(digest: Digest) -> Iterator[Entry]:
    """At single points if there are runs enough, since pooled points differ by design; otherwise over all runs."""
    lead = digest.lead
    if lead is None or not lead.varies or (digest.responses and digest.responses.overflows):
        return
    layout = lead.drawn
    values = lead.values(np.arange(layout.points))
    points = np.flatnonzero((np.isfinite(values).sum(axis=1) >= FEWEST) & ~layout.repeats())
    points = np.sort(np.random.default_rng(0).permutation(points)[:MOST_SEARCHED])
    found = {int(point): peaks for point in points if (peaks := two_modes(values[point], tests=len(points)))}
    if found:
        point = next(iter(found))
        low, high = found[point]
        place = ""
        if layout.points > 1:
            examined = counted(len(points), "point")
            place = f" at {len(found):,} of {examined} examined, such as {settings(layout.at(point))}"
        finding = (
            f"{lead.name} has two modes{place}: some runs end up near {number(low, 3)} and "
            f"others near {number(high, 3)}, so a mean describes few of them."
        )
        yield Entry("", finding=finding)
    elif layout.points > 1:
        pooled = lead.values(np.zeros(layout.points, int))[~layout.repeats()]
        worth = 1 / len(pooled) if layout.common_random_numbers else 1
        if peaks := two_modes(pooled.ravel(), worth=worth):
            near = listed([number(each, 3) for each in peaks])
            yield Entry("", finding=f"With all points pooled, {lead.name} has two modes, near {near}.")


def over_time(digest: Digest) -> Iterator[Entry]:
    """The leading series' indices at a few times from its start to its end."""
    layout = digest.layout
    series = [(name, dim) for name in digest.arrays if (dim := layout.series_dim(name)) and layout.is_time(name, dim)]
    if not series or len(digest.factors) < 2 or digest.scenarios or layout.points > MOST_POINTS:
        return
    name, dim = series[0]
    ticks = layout.cube[dim].values
    if len(ticks) < 2 or ticks.dtype.kind not in "iuf":
        return
    affordable = max(5, MOST_READ * layout.replications // layout.cube[name].size)
    first = Layout(layout.cube[["status", name]].isel(replication=slice(affordable)))
    times = evenly_spaced(ticks, 16 if digest.is_grid else 6)
    window = {each: [layout.cube[each].values[0]] for each in layout.text_dims(name)}
    subject = Sample(first, name, along=[dim], window=window, averaged=True).name
    try:
        table = step_by_step(Sample(first, name, along=[dim], window={**window, dim: list(times)}, averaged=True))
    except SweepError:  # it never varies, or there are too few points
        return
    measure = "total" if "total" in table else "mu_star"
    wide = table.pivot(index=table.columns[0], columns="factor")
    figure = _lines(wide, measure, dim)
    caption = f"How much each factor matters to {subject} at each {dim} shown."
    caption += " Shading is the 95% interval." if wide[f"{measure}_low"].notna().any().any() else ""
    if first.replications < layout.replications:
        caption += f" From the first {first.replications:,} of {layout.replications:,} replications."
    doubtful = not (digest.responses and digest.responses.replicated) and layout.is_random is not False
    yield Entry(
        f"Sensitivity of {subject} along {dim}",
        caption,
        figure,
        finding="" if doubtful else _change_of_leader(wide, measure, subject, dim),
        notes=tuple(table.attrs["notes"]),
        warnings=tuple(table.attrs["warnings"]),
    )


def _lines(wide: pd.DataFrame, measure: str, dim: str) -> Figure:
    """A line over time, with its interval, for each of the most important factors."""
    shown = wide[measure].max().sort_values(ascending=False).index[:MOST_LINES]
    colours = series_colours(len(shown), ordered=False)
    figure, (ax,) = panels(height=3.4)
    for factor, colour, marker in zip(shown, colours, MARKERS, strict=False):
        ax.plot(wide.index, wide[measure][factor], color=colour, marker=marker, label=factor)
        low, high = wide[f"{measure}_low"][factor], wide[f"{measure}_high"][factor]
        ax.fill_between(wide.index, low, high, color=colour, alpha=0.15, linewidth=0)
    ax.set_ylim(0, 1.03 if measure == "total" else None)
    label(ax, x=dim, y="total share of variance" if measure == "total" else "mean absolute effect, μ*")
    legend(ax, outside=True)
    return figure


def _change_of_leader(wide: pd.DataFrame, measure: str, name: str, dim: str) -> str:
    """A sentence if the first and the last time that have a clear leader have different ones."""
    leaders = {}
    for time, row in wide[wide[measure].notna().all(axis=1)].iterrows():
        top = row[measure].idxmax()
        low, high = (row[f"{measure}_{end}"].fillna(row[measure]) for end in ("low", "high"))
        if low[top] > high.drop(top).max():
            leaders[time] = top
    if not leaders:
        return ""
    early, late = min(leaders), max(leaders)  # type: ignore[type-var]
    if leaders[early] == leaders[late]:
        return ""
    return (
        f"What matters most to {name} changes: {leaders[early]} at {dim} {level(early)}, "
        f"but {leaders[late]} at {dim} {level(late)}."
    )


def two_modes(values: np.ndarray, *, worth: float = 1, tests: int = 1) -> tuple[float, float] | None:
    """Where the two peaks are, if a histogram has a valley that is both deep and beyond chance.

    Under one mode, no bin expects fewer values than two bins of the same width on either side of it.

    Args:
        worth: The effective sample size of each value: below 1 if values are dependent.
        tests: How many samples are searched, which raises the bar.
    """
    values = np.sort(values[np.isfinite(values)])
    distinct = np.unique(values)
    if len(values) * worth < FEWEST or len(distinct) < FEWEST_DISTINCT:
        return None
    one_percent = len(values) // 100
    low, high = values[one_percent], values[-1 - one_percent]
    if high == low:
        return None
    step = np.diff(distinct).min()
    steps = (distinct - low) / step
    on_lattice = np.allclose(steps, np.round(steps), atol=1e-6, rtol=0)
    strongest = math.sqrt(3.3**2 + 2 * math.log(tests))  # the z score to beat
    found = None
    for bins in (3, 5, 8, 12):
        start, width = low, (high - low) / bins
        if on_lattice:  # as whole numbers are: each bin must take in equally many of the possible values
            start = low - step / 2
            width = math.ceil((high - low + step) / bins / step) * step
        edges = start + width * np.arange(bins + 1)
        counts = np.histogram(values, edges)[0]
        for valley in range(1, bins - 1):
            lower_peak = min(counts[:valley].max(), counts[valley + 1 :].max())
            depth = lower_peak - counts[valley]
            z = depth * math.sqrt(worth / max(lower_peak + counts[valley], 1))
            if z > strongest and counts[valley] <= DEEP * lower_peak and lower_peak >= 0.03 * len(values):
                cut = values.searchsorted(edges[valley] + width / 2)
                strongest = z
                found = float(np.median(values[:cut])), float(np.median(values[cut:]))
    return found
