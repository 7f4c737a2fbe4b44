"""The two methods beside Table 2 and Figure 1 of Jirnyi and Lepetyuk (2014)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import BLUE, INK, RED, label, legend, log_scale, panels
from sweep.studies import Check, View, published
from sweep.studies._shared.runs import finished_points, first_at
from sweep.studies.krusell_smith._model import krusell_smith

_NAMES = {"nearest_neighbour": "nearest neighbour", "moments": "moments"}
_STATES = ("all periods", "recessions", "expansions")
_HOUSEHOLDS = ("all", "employed", "unemployed")
_STATISTICS = {"group_mean_capital": "mean", "group_sd_capital": "sd"}
_LEARNERS = [(metric, td_weight) for td_weight in (0.0, 0.5) for metric in ("kernel", "mean")]
_PICTURED = 1000  # periods of the capital path
_SHOCKS = "The paper's test shocks are not available, and this figure varies with them."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    paper, runs = published(__package__, "krusell_smith"), _methods(cube)
    learned, forecast = (value(runs[method], "mean_capital") for method in _NAMES)
    printed = [paper[method]["group_mean_capital"][0][0] for method in _NAMES]
    gap = 100 * abs(printed[0] / printed[1] - 1)
    yield Check(
        "Table 2 gap in mean capital between the methods, %", gap, 100 * abs(learned / forecast - 1), bounds=(0, 0.1)
    )
    for method, name in _NAMES.items():
        figures, run = paper[method], runs[method]
        mean, sd = figures["group_mean_capital"][0][0], figures["group_sd_capital"][0][0]
        yield Check(f"Table 2 mean capital, {name}", mean, value(run, "mean_capital"), bounds=(38.5, 40.2))
        yield Check(f"Table 2 sd of capital, {name}", sd, value(run, "sd_capital"), note=_SHOCKS)
        for output, word, most in (("euler_error_mean", "mean", 0.15), ("euler_error_max", "largest", 1.0)):
            yield Check(f"Table 3 {word} Euler error, %, {name}", figures[output], value(run, output), bounds=(0, most))
    for metric, fit in paper["nearest_neighbour"]["r_squared"].items():
        measured = value(_learner(cube, metric, 0.5), "r_squared")
        yield Check(
            f"Figure 2 unexplained variance in millionths, {metric} metric",
            1e6 * (1 - fit),
            1e6 * (1 - measured),
            bounds=(0, 100),
        )

    errors = {key: _bellman_errors(_learner(cube, *key)) for key in _LEARNERS}
    for metric in ("kernel", "mean"):
        start, middle, end = errors[metric, 0.0]
        figure = f"Figure 1 Bellman error, {metric} metric"
        yield Check(f"{figure}: at 100,000 periods over the first 1,000", math.nan, middle / start, bounds=(0, 0.1))
        yield Check(f"{figure}: at 350,000 periods over that at 100,000", math.nan, end / middle, bounds=(0.1, 1))
    for words, key in (("mean metric over kernel metric", ("mean", 0.0)), ("adjusted over plain", ("kernel", 0.5))):
        ratio = errors[key][2] / errors["kernel", 0.0][2]
        yield Check(f"Bellman error at 350,000 periods, {words}", math.nan, ratio, bounds=(0, 1))


def views(cube: xr.Dataset) -> Iterator[View]:
    runs = {method: run for method, run in _methods(cube).items() if run is not None}
    if runs:
        yield _paths(runs)
    if learners := {key: run for key in _LEARNERS if (run := _learner(cube, *key)) is not None}:
        yield _convergence(learners)
    if runs:
        yield _table(runs)


def find(cube: xr.Dataset, **wanted: Any) -> xr.Dataset | None:
    """The first finished run with these parameters, whether they are factors, fixed or defaults."""
    point = first_at(finished_points(cube, krusell_smith), wanted)
    return None if point is None else point.runs.isel(replication=point.done.argmax())


def value(run: xr.Dataset | None, output: str) -> float:
    return math.nan if run is None else float(run[output])


def _learner(cube: xr.Dataset, metric: str, td_weight: float) -> xr.Dataset | None:
    return find(cube, method="nearest_neighbour", metric=metric, td_weight=td_weight)


def _methods(cube: xr.Dataset) -> dict[str, xr.Dataset | None]:
    return {"nearest_neighbour": _learner(cube, "kernel", 0.5), "moments": find(cube, method="moments")}


def _bellman_errors(run: xr.Dataset | None) -> list[float]:
    """Over the first 1,000 periods, and over the 20,000 that end at 100,000 and at 350,000."""
    spans = [1000], range(81_000, 100_001, 1000), range(331_000, 350_001, 1000)
    return [math.nan if run is None else run.bellman_error.reindex(period=list(span)).values.mean() for span in spans]


def _paths(runs: dict[str, xr.Dataset]) -> View:
    figure, (ax,) = panels(height=3.2)
    for method, run in runs.items():
        style: dict[str, Any] = (
            {"color": INK, "linewidth": 0.8} if method == "moments" else {"color": RED, "linewidth": 2}
        )
        ax.plot(run.capital.values[:_PICTURED], label=_NAMES[method], **style)
    label(ax, x="test period", y="capital per head")
    legend(ax, outside=True)
    means = " and ".join(f"{value(run, 'mean_capital'):.3f} by {_NAMES[method]}" for method, run in runs.items())
    caption = "The first periods of the test that count, as in the paper's Figure A.1."
    return View("Capital under the two methods", caption, figure=figure, finding=f"Mean capital is {means}.")


def _convergence(learners: dict[tuple[str, float], xr.Dataset]) -> View:
    figure, axes = panels(2, sharey=True)
    for (metric, td_weight), run in learners.items():
        colour = RED if metric == "kernel" else BLUE
        axes[td_weight > 0].plot(run.period / 1000, run.bellman_error, color=colour, linewidth=1, label=metric)
    for ax, title in zip(axes, ("Plain (Algorithm 1)", "With temporal differences (Algorithm 2)"), strict=True):
        label(ax, x="thousands of periods", y="Bellman error" if ax is axes[0] else None, title=title)
        legend(ax, title="metric")
    log_scale(axes[0], "y")
    caption = "The largest error across households, averaged over 1,000 periods. On the left is the paper's Figure 1A."
    return View("Convergence of learning", caption, figure=figure)


def _table(runs: dict[str, xr.Dataset]) -> View:
    paper = published(__package__, "krusell_smith")
    rows = pd.MultiIndex.from_product(
        [_STATISTICS.values(), _STATES, _HOUSEHOLDS], names=["statistic", "in", "households"]
    )
    table = pd.DataFrame(index=rows)
    for method, run in runs.items():
        name = "moments" if method == "moments" else "learning"
        table[name] = np.ravel([run[output].values for output in _STATISTICS])
        table[f"{name} (paper)"] = np.ravel([paper[method][output] for output in _STATISTICS])
    caption = (
        "The paper's Table 2, on other shocks. Its rows for the employed and the unemployed are swapped back here, "
        "since only then do they average to its totals."
    )
    return View("Capital per head", caption, table=table.round(3).reset_index())
