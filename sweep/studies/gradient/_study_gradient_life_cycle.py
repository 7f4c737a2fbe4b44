"""Gradient learning over the life cycle beside section 3.3.5 of Dyer (2019)."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import COLOURS, GREY, INK, MARKERS, label, legend, panels
from sweep.studies import Check, View, published
from sweep.studies._shared.estimates import mean_and_interval
from sweep.studies._shared.runs import finished_runs, paths
from sweep.studies.gradient._life_cycle_model import gradient_life_cycle

_TOLERANCE = 0.02  # of a coefficient
_CODES_DECAY = 0.999
_LATE_INCOME = (
    "Likely because the paper's code (Appendix C) pays each income a year later than its text and Appendix D."
)
_RIDGE = "A higher intercept with a lower slope gives nearly the same reward, and descents stop along that ridge."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    runs, paper = finished_runs(cube, gradient_life_cycle), published(__package__, "gradient_life_cycle")
    for decay, source in (0.99, "the text's decay"), (_CODES_DECAY, "the code's decay"):
        own = runs[runs.decay == decay]
        sacrifice = own.groupby("switch_age").sacrifice.mean()
        first_round = _best(sacrifice.reindex(paper["first_round"]))
        yield Check(
            f"Best of Figure 7's four switches, {source}", paper["best_of_first_round"], first_round, tolerance=0
        )
        best = _best(sacrifice) if paper["best_switch"] in sacrifice.index else math.nan
        yield Check(f"Best switch, {source}", paper["best_switch"], best, tolerance=0, known_difference=_LATE_INCOME)
        least = math.nan if math.isnan(best) else sacrifice[best]
        yield Check(f"Sacrifice at the best switch, {source}", paper["sacrifice"], least, tolerance=0.003)
        for name, value in paper["coefficients"].items():
            mean, interval = mean_and_interval(own[own.switch_age == paper["best_switch"]][name])
            on_ridge = name == "intercept" or (name == "slope" and decay != _CODES_DECAY)
            yield Check(
                f"{name} with the switch at {paper['best_switch']}, {source}",
                value,
                mean,
                tolerance=_TOLERANCE,
                interval=interval,
                known_difference=_RIDGE if on_ridge else _LATE_INCOME if name == "target" else "",
            )


def views(cube: xr.Dataset) -> Iterator[View]:
    runs = finished_runs(cube, gradient_life_cycle)
    if not len(runs):
        return
    paper = published(__package__, "gradient_life_cycle")
    table = runs.groupby(["decay", "switch_age"], as_index=False)[
        ["sacrifice", "lifetime_sacrifice", *paper["coefficients"], "epochs_used"]
    ].mean()
    best, by_age = table.to_dict("records")[table.sacrifice.argmin()], paths(cube, "sacrifice_by_age")

    figure, (by_switch, over_life) = panels(2, height=3.6)
    for colour, marker, (decay, own) in zip(COLOURS, MARKERS, table.groupby("decay"), strict=False):
        by_switch.plot(own.switch_age, own.sacrifice, color=colour, marker=marker, label=f"decay {decay}")
    by_switch.plot(paper["best_switch"], paper["sacrifice"], "x", color=INK, markersize=8, label="published best")
    label(by_switch, x="switch_age, years since work began", y="sacrifice, mean over ages")
    alike = runs[runs.decay == best["decay"]]
    for colour, switch in zip(COLOURS[2:], np.unique([*alike.switch_age.agg(["min", "max"]), best["switch_age"]])):  # noqa: B905
        over_life.plot(
            by_age[alike.index[alike.switch_age == switch]].mean(0), color=colour, label=f"switch at {switch}"
        )
    over_life.axvline(40, color=GREY, linestyle=":", linewidth=1)
    label(over_life, x="age, years since work began", y="sacrifice from that age on")
    for ax in by_switch, over_life:
        ax.set_ylim(bottom=0)
        legend(ax)
    yield View(
        "When to switch rules",
        "Left, the paper's Figures 7 and 8. Right, where in life the cost arises; the dotted line is retirement.",
        figure=figure,
        finding=f"The sacrifice is least, {best['sacrifice']:.4f}, with the switch in year {best['switch_age']}.",
    )
    yield View("The rules learned", "Means over replications.", table=table.round(4))


def _best(sacrifice: pd.Series) -> float:
    return float(sacrifice.idxmin()) if len(sacrifice) and sacrifice.notna().all() else math.nan
