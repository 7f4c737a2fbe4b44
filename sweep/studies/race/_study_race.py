"""Which learner comes near the optimal rule soonest, and which parameters matter to each."""

import math
import warnings
from collections.abc import Iterator
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

from sweep import SweepError
from sweep.analysis import sensitivity
from sweep.analysis.plots import COLOURS, INK, heat_map, label, log_scale, panels
from sweep.studies import Check, View, published
from sweep.studies._shared.economy_parameters import GOOD
from sweep.studies._shared.estimates import mean_and_interval
from sweep.studies._shared.runs import finished_runs, paths
from sweep.studies.race._model import Learner, race

_PARAMETERS = ["N", "D", "M", "gain", "imitation_probability", "forward_horizon"]
_COLOURS = dict(zip(get_args(Learner), COLOURS, strict=False))
_LIFETIME = 60  # periods, which are years
_MATTERS = 0.1  # the least total index that a finding names
_TERMS = f"A rule is good if its sacrifice, the cash that an optimal saver would pay to avoid it, is below {GOOD}."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    runs = finished_runs(cube, race)
    sacrifice, good = (_curves(cube, runs, name) for name in ("sacrifice", "good_share"))

    def by_replication(curves: pd.DataFrame, learner: str, period: int) -> pd.Series:
        """Points share their random numbers, so only replications are independent."""
        own = runs[runs.learner == learner]
        return curves.reindex(index=own.index, columns=[period])[period].groupby(own.replication).mean().dropna()

    def claim(figure: str, values: pd.Series, bounds: tuple[float, float], known: str = "") -> Check:
        mean, interval = mean_and_interval(values.dropna())
        return Check(figure, math.nan, mean, bounds=bounds, interval=interval, known_difference=known)

    start = by_replication(sacrifice, "regret", 0).mean()
    yield Check(
        "Sacrifice of spending everything", published(__package__, "race")["spend_everything"], start, tolerance=0.005
    )
    yield claim(
        f"Allen and Carroll: few find a good rule by trial and error in {_LIFETIME} periods",
        by_replication(good, "trial_and_error", _LIFETIME),
        (-math.inf, 0.25),
    )
    yield claim(
        f"Howitt and Özak: sacrifice after {_LIFETIME} periods, euler less trial_and_error",
        by_replication(sacrifice, "euler", _LIFETIME) - by_replication(sacrifice, "trial_and_error", _LIFETIME),
        (-math.inf, 0),
    )
    yield claim(
        "Yıldızoğlu et al.: sacrifice after 1,200 periods, expectations less imitation",
        by_replication(sacrifice, "expectations", 1200) - by_replication(sacrifice, "imitation", 1200),
        (-math.inf, 0),
        "The paper measures distance from optimal consumption, which expectations do lower. With the race's settings "
        "they do not lower the sacrifice of the rules held.",
    )
    yield claim(
        "Dyer: most hold a good rule after 1,200 periods of gradient descent",
        by_replication(good, "gradient", 1200),
        (0.5, math.inf),
    )


def views(cube: xr.Dataset) -> Iterator[View]:
    runs = finished_runs(cube, race)
    if runs.empty:
        return
    points = [runs[name] for name in ("learner", *_PARAMETERS)]
    sacrifice, good = (_curves(cube, runs, name).groupby(points).mean() for name in ("sacrifice", "good_share"))
    table = _standings(runs, good)
    shares = pd.DataFrame([_shares(cube, learner) for learner in table.learner], table.learner, _PARAMETERS)
    table["what matters"] = [", ".join(row[row >= _MATTERS].sort_values()[::-1].index) for _, row in shares.iterrows()]

    figure, (curves, matter) = panels(2, height=4.6)
    figure.axes[0].get_gridspec().set_width_ratios([1.35, 1])  # type: ignore[union-attr]
    for learner in table.learner:
        own, colour = sacrifice.loc[learner].drop(columns=0), _COLOURS[learner]
        curves.fill_between(own.columns, own.quantile(0.1), own.quantile(0.9), color=colour, alpha=0.15, linewidth=0)
        curves.plot(own.columns, own.median(), color=colour, label=learner)
    curves.axhline(GOOD, color=INK, linestyle=":", linewidth=1)
    log_scale(curves)
    log_scale(curves, "y")
    curves.legend(loc="lower left", frameon=False, fontsize=9)
    label(curves, x="periods lived", y="mean sacrifice", title="Who comes near the optimal rule soonest")
    upward = shares.round(2)[::-1]
    heat_map(matter, _PARAMETERS, list(upward.index), upward.to_numpy(), colours="Blues", limits=(0, 1), room=40)
    label(matter, title="What matters to each")

    reached = table.dropna(subset="periods, typical point")
    order = ", then ".join(f"{row[0]} ({row[1]:,.0f} periods)" for row in reached.to_numpy())
    yield View(
        "The race",
        "Left: the median design point, inside the band from the 10th to the 90th percentile of points. Rules under "
        "the dotted line are good. Right: each parameter's total Sobol index for the sacrifice, averaged over the "
        "recorded periods. A row is blank where no metamodel predicts the differences between points.",
        figure=figure,
        finding=f"At the typical design point, half the agents hold a good rule soonest under {order}. {_TERMS}"
        if len(reached)
        else f"At the typical design point, no learner brings half its agents to a good rule. {_TERMS}",
    )
    yield View(
        "Standings",
        f"The first recorded period from which at least half the agents keep a sacrifice below {GOOD}, blank if there "
        "is none, and the mean sacrifice in the last period. The typical point is the median one.",
        table=table.round(3),
    )


def _curves(cube: xr.Dataset, runs: pd.DataFrame, output: str) -> pd.DataFrame:
    """A row for each run and a column for each period."""
    return (
        pd.DataFrame(paths(cube, output)[runs.index], runs.index, cube.period.values) if len(runs) else pd.DataFrame()
    )


def _standings(runs: pd.DataFrame, good: pd.DataFrame) -> pd.DataFrame:
    half_good = good.fillna(1) >= 0.5
    stays_good = half_good.iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1] & good.notna()  # in this and all later periods
    first_period = stays_good.idxmax(axis=1).where(stays_good.any(axis=1), np.inf)
    periods = first_period.groupby("learner")
    final = runs.groupby(["learner", *_PARAMETERS]).final_sacrifice.mean().groupby("learner")
    table = pd.DataFrame(
        {
            "periods, typical point": periods.median(),
            "periods, best point": periods.min(),
            "final, typical point": final.median(),
            "final, best point": final.min(),
        }
    )
    return table.sort_values(["periods, typical point", "final, typical point"]).replace(np.inf, np.nan).reset_index()


def _shares(cube: xr.Dataset, learner: str) -> np.ndarray:
    """Each parameter's total index, or NaN where the analysis cannot be trusted."""
    own = cube.sel(learner=learner) if "learner" in cube.dims else cube
    try:
        with warnings.catch_warnings(action="ignore"):
            table = sensitivity(own, output="sacrifice")
    except SweepError:
        return np.full(len(_PARAMETERS), np.nan)
    total = table.set_index("factor").total.reindex(_PARAMETERS).to_numpy()
    return total * (np.nan if table.attrs["fit"] < 0.5 else 1)
