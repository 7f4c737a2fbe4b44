"""The contour maps of Palmer's (2015) Figures 2.7 and 3.2, and the published welfare values."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.plots import BLUE, label, panels
from sweep.studies import DONE, Check, View, published
from sweep.studies._shared.contours import sacrifice_contours

_OUTPUTS = ["sacrifice", "loss", "loss_own", "coarse_sacrifice"]
_SPEND_EVERYTHING = {"kappa": 1.0, "target": 1.0}


def checks(cube: xr.Dataset) -> Iterator[Check]:
    paper, values = published(__package__, "welfare"), _finished(cube)
    for entry in paper["sacrifice"]:
        kappa, target = entry["rule"]
        yield Check(
            f"{entry['figure']} sacrifice of the rule ({kappa:g}, {target:g})",
            entry["value"],
            _value(values, "sacrifice", kappa=kappa, target=target, **paper["figures"][entry["figure"]]),
            tolerance=entry["tolerance"],
            known_difference=entry.get("known_difference", ""),
        )
    for entry in paper["sacrifice"]:
        if entry["figure"] == "Figure 2.7":
            kappa, target = entry["rule"]
            yield Check(
                f"Figure 2.7 coarse sacrifice of the rule ({kappa:g}, {target:g})",
                entry["value"],
                _value(values, "coarse_sacrifice", kappa=kappa, target=target, **paper["figures"]["Figure 2.7"]),
                note="The coarse grid's number of income nodes was chosen from this value, so it is no test.",
                never_tested=True,
            )
    for income, entry in paper["losses"].items():
        for output in ("loss", "loss_own"):
            yield Check(
                f"Table E.13 {output} of spending everything, income {income}",
                entry[output],
                _value(values, output, income=income, interest=1.0, risk_aversion=3.5, **_SPEND_EVERYTHING),
                tolerance=0.01,
                known_difference=entry.get("known_difference", ""),
            )


def views(cube: xr.Dataset) -> Iterator[View]:
    paper, values = published(__package__, "welfare"), _finished(cube)
    rows = []
    for name, economy in paper["figures"].items():
        rules = _select(values, **economy)
        if rules is None or set(rules.dims) != {"kappa", "target"} or not rules.sacrifice.notnull().any():
            continue
        best = rules.isel(rules.sacrifice.argmin(...))
        named = [entry["rule"] for entry in paper["sacrifice"] if entry["figure"] == name]
        if min(rules.sacrifice.shape) > 1:
            yield _map(name, economy, rules.sacrifice, best, named)
        chosen = [("best on the grid", best), *(("published", _select(rules, kappa=k, target=t)) for k, t in named)]
        rows += [
            {"economy": name, "rule": kind} | {key: float(rule[key]) for key in ("kappa", "target", *_OUTPUTS)}
            for kind, rule in chosen
            if rule is not None
        ]
    if rows:
        caption = "Sacrifice is in units of mean income and the losses in percent. The rule (1, 1) spends everything."
        yield View("Welfare values", caption, table=pd.DataFrame(rows))


def _map(name: str, economy: dict[str, Any], sacrifice: xr.DataArray, best: xr.Dataset, named: list[Any]) -> View:
    sacrifice = sacrifice.sortby(["target", "kappa"]).transpose("target", "kappa")
    kappa, target = sacrifice.kappa.values, sacrifice.target.values
    figure, (ax,) = panels(height=4.6)
    ax.contourf(kappa, target, sacrifice.values, levels=[0, 0.05], colors=[BLUE], alpha=0.2)
    sacrifice_contours(ax, kappa, target, sacrifice.values, levels=(0.05, 0.1, 0.2, 0.4, 0.6, 0.8))
    ax.plot(*np.transpose(named), "o", color=BLUE, clip_on=False)
    label(ax, x="kappa, the marginal propensity to consume", y="target cash")
    description = f"{economy['income']} income and interest {economy['interest']:g}"
    return View(
        f"{name}: sacrifice values with {description}",
        "Rules in the shaded area cost under 5% of one period's mean income. The cross is the best rule on the grid, "
        "and dots are the rules whose values the paper gives. Rules in the empty corner starve the consumer.",
        figure=figure,
        finding=f"With {description}, the best rule on the grid is kappa = {float(best.kappa):g}, "
        f"target = {float(best.target):g}, with a sacrifice of {float(best.sacrifice):.4f}.",
    )


def _finished(cube: xr.Dataset) -> xr.Dataset:
    """The outputs of the first replication, which is as good as any, with NaN for runs that are not done."""
    first = cube.isel(replication=0)
    first = first.assign({name: first.status * np.nan for name in _OUTPUTS if name not in first})
    first = first[["status", *_OUTPUTS]].load()
    return first[_OUTPUTS].where(first.status == DONE)


def _select(values: xr.Dataset, **point: Any) -> xr.Dataset | None:
    try:
        return values.sel(point)
    except (KeyError, ValueError):
        return None


def _value(values: xr.Dataset, output: str, **point: Any) -> float:
    found = _select(values, **point)
    return math.nan if found is None or found.dims else float(found[output])
