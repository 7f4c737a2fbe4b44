"""Gradient learning beside Tables 1 to 3 and Figures 4 to 6 of Dyer (2019)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import COLOURS, INK, bands, label, legend, log_scale, panels
from sweep.studies import Check, View, published
from sweep.studies._shared.contours import rules_over_contours
from sweep.studies._shared.economy_parameters import GOOD
from sweep.studies._shared.estimates import mean_and_interval
from sweep.studies._shared.runs import economy_of, finished_runs, paths
from sweep.studies.gradient._model import gradient

_START = ["initial_kappa", "initial_target"]
_SOLVER = "The paper's solver has a cash grid of step 0.1; Allen and Carroll give 0.003 for the same rule."
_STUCK = (
    "From some random rules the first steps lead to a rule that spends everything, whose gradient is zero and so "
    "passes validation. The paper describes this trap, but its Table 1 has no such run."
)


def checks(cube: xr.Dataset) -> Iterator[Check]:
    runs, figures = finished_runs(cube, gradient), published(__package__, "gradient")
    validated = runs[runs.validation_lives > 0]
    standard, random = validated[~validated.random_start], validated[validated.random_start]
    for name in ("kappa", "target"):
        paper, (mean, interval) = figures["table_1"][name], mean_and_interval(standard[name])
        yield Check(f"Table 1 mean {name}", paper["mean"], mean, tolerance=0.01, interval=interval)
        yield Check(f"Table 1 sd of {name}", paper["sd"], standard[name].std(), bounds=(0, 0.01))
    paper = figures["table_1"]["sacrifice"]["mean"]
    yield Check("Table 1 mean sacrifice", paper, standard.sacrifice.mean(), tolerance=0.002, known_difference=_SOLVER)
    yield Check(
        "Table 1 share of good rules, from random first rules",
        1.0,
        _good_share(random),
        bounds=(0.95, math.inf),
        known_difference=_STUCK,
    )
    for row in figures["good_rules"]:
        at = row["at"]
        yield Check(
            f"Table {row['table']} share of good rules, {at['epochs']} epochs from kappa = {at['initial_kappa']}",
            row["share"],
            _good_share(_at(runs, at)),
            bounds=(0.95, math.inf),
        )


def views(cube: xr.Dataset) -> Iterator[View]:
    runs = finished_runs(cube, gradient)
    if len(long := runs[(runs.validation_lives == 0) & (runs.horizon > 50) & ~runs.random_start]):
        yield _descents(cube, long)
    if len(validated := runs[runs.validation_lives > 0]):
        yield _final_rules(cube, validated)
    if len(runs):
        first = [f"({kappa:g}, {target:g})" for kappa, target in runs[_START].to_numpy()]
        table = runs.assign(
            start=np.where(runs.random_start, "random", first),
            validation=runs.validation_lives > 0,
            good=runs.sacrifice < GOOD,
        ).groupby(["batch", "epochs", "horizon", "start", "validation"], sort=False, as_index=False)
        yield View(
            "Good rules, and the epochs that they took",
            f"Medians, and the share of descents that end with a sacrifice below {GOOD}.",
            table=table.agg({"epochs_used": "median", "sacrifice": "median", "good": "mean"}).round(4),
        )


def _at(runs: pd.DataFrame, settings: dict[str, Any]) -> pd.DataFrame:
    return runs[(runs[list(settings)] == pd.Series(settings)).all(axis=1)]


def _good_share(runs: pd.DataFrame) -> float:
    return (runs.sacrifice < GOOD).mean()


def _descents(cube: xr.Dataset, runs: pd.DataFrame) -> View:
    sacrifice, batches = paths(cube, "sacrifice_path"), runs.groupby("batch")
    figure, axes = panels(len(batches), height=3.4, sharey=True)
    for ax, (batch, own) in zip(axes, batches, strict=True):
        for colour, ((kappa, target), some) in zip(COLOURS, own.groupby(_START), strict=False):
            epochs = np.arange(1, sacrifice.shape[1])
            bands(ax, epochs, sacrifice[some.index, 1:], colour=colour, name=f"({kappa:g}, {target:g})")
        ax.axhline(GOOD, color=INK, linestyle=":", linewidth=1)
        log_scale(ax)
        label(ax, x="epoch", title=f"batch = {batch}")
    log_scale(axes[0], "y")
    label(axes[0], y="sacrifice")
    legend(axes[-1], title="first rule", outside=True)
    return View(
        "Descents from three first rules",
        "The median descent, inside the 25-75% and 10-90% bands, with the settings of the paper's Figures 4 to 6. "
        "A first rule is (kappa, target). Rules under the dotted line are good.",
        figure=figure,
    )


def _final_rules(cube: xr.Dataset, runs: pd.DataFrame) -> View:
    starts, findings = runs.groupby("random_start"), []
    figure, axes = panels(len(starts), sharey=True)
    for ax, (random, own) in zip(axes, starts, strict=True):
        start = "random first rules" if random else "the standard first rule"
        rules_over_contours(ax, economy_of(cube, gradient), own.kappa.to_numpy(), own.target.to_numpy())
        label(ax, title=f"From {start}")
        findings.append(f"{_good_share(own):.0%} of the time from {start}")
    return View(
        "Validated rules over the sacrifice contours",
        "A dot is one descent's last rule, and the cross is the best linear rule. Rules off the map lie on its edge.",
        figure=figure,
        finding=f"A validated descent ends at a good rule {' and '.join(findings)}.",
    )
