"""Evolutionary learning beside section 5 of Yıldızoğlu, Sénégas, Salle and Zumpe (2011)."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import BLUE, GREY, RED, label, legend, panels
from sweep.studies import Check, View, published
from sweep.studies._shared.estimates import UNKNOWN, Estimate, mean_and_interval, welch, with_interval
from sweep.studies._shared.runs import finished_runs, paths
from sweep.studies.evolution._model import evolution

_GAP = "late_consumption_gap"
_GENETIC = ["initial_wealth", "crossover_probability", "mutation_probability", "imitation_probability", "ga_rate"]
_NETWORK = ["forward_horizon", "epochs", "learning_rate", "hidden_nodes"]
_ARMS = {False: ("without expectations", RED), True: ("with expectations", BLUE)}

_SCALING = "The paper does not say how the network's inputs and output are scaled."
_CONFOUNDED = (
    "The least imitation is best. The paper compares raw groups of points, and on its design the four in the best "
    "group revise their strategies seldom (a high ga_rate), which lowers the gap."
)
_SHORT_IS_BEST = "The gap is least at short horizons, though the sacrifice is least at middle ones. " + _SCALING
_NO_KAPPA = "Neither kind of agent learns kappa: its distance from the best rule grows in both."


def checks(cube: xr.Dataset, *, known_at_most_imitation: str = "") -> Iterator[Check]:
    runs, paper = finished_runs(cube, evolution), published(__package__, "evolution")
    plain, expecting = runs[~runs.expectations], runs[runs.expectations]
    yield _lower("Late consumption gap: with expectations less without", _difference(runs, _GAP))
    yield _lower("Late utility gap: with expectations less without", _difference(runs, "late_utility_gap"))
    for name, known in ("target", ""), ("kappa", _NO_KAPPA):
        late = runs.assign(late=_late(cube, runs, f"{name}_gap"))
        yield _lower(f"Late {name} gap: with expectations less without", _difference(late, "late"), known)
    mean, interval = mean_and_interval(_points(expecting)[_GAP])
    figure = "Late consumption gap with expectations"
    yield Check(figure, paper[_GAP], mean, tolerance=0.25, interval=interval, known_difference=_SCALING)
    yield _shown("Late consumption gap without expectations", mean_and_interval(_points(plain)[_GAP]))

    (low, high), (least, most) = paper["best_imitation"], paper["ranges"]["imitation_probability"]
    best = (low + high) / 2
    for end, known in (least, _CONFOUNDED), (most, known_at_most_imitation):
        figure = f"Without expectations: gap at imitation {best:g} less at {end:g}"
        yield _lower(figure, _contrast(plain, "imitation_probability", best, end), known)
    points = _points(plain)
    inside = points.imitation_probability.between(low, high, inclusive="right")
    groups = points.groupby(inside)[_GAP].agg(["mean", "sem", "count"]).reindex([False, True])
    figure = f"Without expectations: raw gap of points with imitation in ({low}, {high}] less the others'"
    yield _shown(figure, welch(groups["mean"].diff().iloc[-1], groups["sem"], groups["count"]))

    yield _lower("Horizon 0: gap with expectations less without", _difference(runs[runs.forward_horizon == 0], _GAP))
    middle, (least, most) = paper["rising_from_horizon"] - 1, paper["ranges"]["forward_horizon"]
    for end, known in (least, _SHORT_IS_BEST), (most, ""):
        figure = f"With expectations: gap at horizon {middle} less at {end}"
        yield _lower(figure, _contrast(expecting, "forward_horizon", middle, end), known)
    for end in least, most:
        figure = f"With expectations: sacrifice at horizon {middle} less at {end}"
        yield _shown(figure, _contrast(expecting, "forward_horizon", middle, end, "late_sacrifice"))


def views(cube: xr.Dataset) -> Iterator[View]:
    runs = finished_runs(cube, evolution)
    if len(runs):
        yield _over_time(cube, runs)
        yield _claims(runs)


def _lower(figure: str, difference: Estimate, known: str = "") -> Check:
    """The claim that a difference is negative."""
    return Check(figure, math.nan, difference[0], bounds=(-math.inf, 0), interval=difference[1], known_difference=known)


def _shown(figure: str, estimate: Estimate) -> Check:
    return Check(figure, math.nan, estimate[0], interval=estimate[1])


def _points(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.groupby(_GENETIC + _NETWORK, as_index=False)[[_GAP, "late_sacrifice"]].mean()


def _late(cube: xr.Dataset, runs: pd.DataFrame, output: str) -> np.ndarray:
    """Each run's mean over the recorded periods of its second half."""
    if runs.empty:
        return np.empty(0)
    late = cube.period.values > runs.periods.to_numpy()[:, None] / 2
    return pd.DataFrame(paths(cube, output)[runs.index]).where(late).mean(axis=1).to_numpy()


def _difference(runs: pd.DataFrame, output: str) -> Estimate:
    """With expectations less without, over the points that have both. The interval is for replication noise."""
    arms = runs.groupby([*_GENETIC, *_NETWORK, "expectations"])[output]
    cells = arms.agg(["mean", "sem", "count"]).unstack().dropna()
    if cells.shape[1] < 6 or cells.empty:
        return UNKNOWN
    return welch(np.diff(cells["mean"]).mean(), cells["sem"] / len(cells), cells["count"])


def _contrast(runs: pd.DataFrame, factor: str, level: float, base: float, output: str = _GAP) -> Estimate:
    """An output at one level of a factor less that at another, with the other factors held fixed.

    The points' means are regressed on every factor in play and on the square of this one. The interval comes from the
    points' scatter about that fit, since more replications would not remove what the other factors' curvature adds.
    """
    points = _points(runs)
    in_play = _GENETIC + _NETWORK if runs.expectations.any() else _GENETIC
    others = [name for name in in_play if name != factor and points[name].nunique() > 1]
    x = np.c_[points[factor], points[factor] ** 2, points[others], np.ones(len(points))]
    freedom = len(x) - x.shape[1]
    if freedom < 1 or np.linalg.matrix_rank(x) < x.shape[1]:
        return UNKNOWN
    solver, y = np.linalg.pinv(x), points[output].to_numpy()
    weights = np.array([level - base, level**2 - base**2]) @ solver[:2]
    variance = ((y - x @ solver @ y) ** 2).sum() / freedom * (weights**2).sum()
    return with_interval(float(weights @ y), np.sqrt(variance), freedom)


def _over_time(cube: xr.Dataset, runs: pd.DataFrame) -> View:
    names = ("consumption_gap", "utility_gap", "consumption_variance", "kappa_gap", "target_gap", "sacrifice")
    figure, axes = panels(len(names), height=2.7, sharex=True)
    for ax, name in zip(axes, names, strict=True):
        values = paths(cube, name)[:, 1:]  # in period 0, agents with no wealth all starve alike
        for expectations, own in runs.groupby("expectations"):
            text, colour = _ARMS[bool(expectations)]
            ax.plot(cube.period.values[1:], pd.DataFrame(values[own.index]).mean(), color=colour, label=text)
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        label(ax, x="period" if ax in axes[3:] else None, title=name)
    legend(axes[0])
    mean, (low, high) = _difference(runs, _GAP)
    return View(
        "Distances from optimal behaviour over time",
        "Means over all points and replications, as in the paper's Figures 5, 6, 9 and 10. A gap is a sum over agents.",
        figure=figure,
        finding=""
        if math.isnan(mean)
        else f"Expectations change the late consumption gap by {mean:.2f} (95% interval {low:.2f} to {high:.2f}).",
    )


def _claims(runs: pd.DataFrame) -> View:
    figure, axes = panels(2, height=3.6)
    paper = published(__package__, "evolution")
    for ax, expectations, factor in zip(axes, (False, True), ("imitation_probability", "forward_horizon"), strict=True):
        own, (text, colour) = runs[runs.expectations == expectations], _ARMS[expectations]
        label(ax, x=factor, y="late consumption gap", title=text.capitalize())
        if own.empty:
            continue
        points = _points(own)
        ax.plot(points[factor], points[_GAP], "o", color=colour, alpha=0.6)
        levels, centre = np.linspace(own[factor].min(), own[factor].max(), 21), own[factor].mean()
        effects = np.array([[mean, *ends] for mean, ends in (_contrast(own, factor, at, centre) for at in levels)])
        curve, low, high = effects.T + points[_GAP].mean() - np.interp(points[factor], levels, effects[:, 0]).mean()
        ax.plot(levels, curve, color=colour)
        ax.fill_between(levels, low, high, color=colour, alpha=0.18, linewidth=0)
    axes[0].axvspan(*paper["best_imitation"], color=GREY, alpha=0.15, linewidth=0)
    axes[1].axvline(paper["rising_from_horizon"], color=GREY, linestyle=":", linewidth=1)
    return View(
        "Is there a best imitation rate, and a best horizon?",
        "A dot is one design point. The curve holds the other factors fixed, and its band is the 95% interval of the "
        "difference from the middle level. Grey marks the paper's best imitation rates (its Figure 7) and the horizon "
        "from which its gap rises again (Figure 11).",
        figure=figure,
    )
