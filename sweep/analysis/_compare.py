"""Differences between two levels of a factor or between two cubes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.status import FAILED, NOT_REQUESTED, PENDING
from sweep._core.words import merge_step_messages, settings
from sweep._estimators.intervals import check_confidence, rare_event_variance, student
from sweep._estimators.moments import ratio
from sweep._estimators.statistic import Statistic
from sweep.analysis._output.frames import with_labels, with_warnings
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.groups import Groups, as_names, group_points
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.matching import (
    common_runs,
    confounding_warnings,
    match_cubes,
    match_levels,
    share_streams,
    two_levels,
)
from sweep.analysis._reading.sample import Rows, Sample
from sweep.analysis._reading.searched import search_warnings
from sweep.analysis._reading.stream import slabs
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._statistics.responses import Responses

MOST_FOLDS = 1000


def compare(
    cube: xr.Dataset,
    other: xr.Dataset | None = None,
    *,
    factor: str | None = None,
    levels: Sequence[Any] | None = None,
    output: str | None = None,
    statistic: str = "mean",
    by: str | Sequence[str] | None = None,
    bins: int | None = None,
    last: Last = None,
    window: Window = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Estimate the difference `mean_b - mean_a` between two cubes, or between two levels of a factor.

    Only points that both sides have are compared, and a row that pools points gives each the same weight. Runs that
    share their random numbers are paired by replication; otherwise the interval is Welch's.

    Args:
        cube: Side a, or the cube that holds both levels of `factor`.
        other: Side b: a second cube with the same factors.
        factor: The factor whose levels are compared. Give either this or `other`.
        levels: The levels a and b, if the factor has more than two.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first
            numeric output.
        statistic: The statistic of each point's replications: `"mean"`, `"sd"` or a quantile such as `"q90"`.
        by: The factors, or dimensions of the output, that define the rows. By default each point has a row, and `[]`
            pools them all.
        bins: Divide the numeric factors in `by` into this many bins.
        last: For an array output, average only the last so many entries of each run. By default all are averaged.
        window: For an array output, average only these labels, such as `{"period": (100, 200)}`.
        confidence: The confidence level of the intervals.

    Returns:
        The other factors; `n_a`, `n_b`, `mean_a` and `mean_b`, which hold the statistic's mean over the row's points;
        `difference`, its standard error `mcse`, `difference_low` and `difference_high`; whether the runs are `paired`;
        and `left_out`, the number of requested runs that gave nothing to compare.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> sweep.analysis.compare(cube, factor="price", levels=[1, 2]).difference.round().item()
        -1.0
    """
    check_confidence(confidence)
    wanted = Statistic.parse(statistic)
    names = as_names(by)
    if (other is None) == (factor is None) or (other is not None and levels is not None):
        raise SweepError("Compare either two cubes, or two levels of one factor (`factor` and `levels`).")
    layout = layout_with(cube, output, by)
    if other is not None:
        a, b = match_cubes(layout, layout_with(other, output, by))
        sides = ["the first cube", "the second cube"]
        paired = share_streams(a, b)
        confounded = []
    else:
        compared = layout.factor(str(factor))
        codes = two_levels(compared, levels)
        a, b = match_levels(layout, compared, codes)
        sides = [settings({compared.name: compared.levels[code]}) for code in codes]
        paired = a.common_random_numbers
        confounded = confounding_warnings(layout, compared, codes)
    if factor in (names or ()):
        raise SweepError(f"{factor} is being compared, so the rows cannot be by {factor}. Name other factors.")
    output = a.output(output, numeric=True)
    a, b = common_runs(a, b) if paired else (a, b)
    along = [name for name in names or () if name in a.own_dims(output)]
    by_factors = None if names is None else [name for name in names if name not in along]
    groups = group_points(a, by_factors, bins)
    first = Sample(a, output, along=along, last=last, window=window, averaged=True)
    second = Sample(b, output, along=along, last=last, window=window, averaged=True)
    tables, labels, cautions = [], [], []
    for step, one, another in _matched_steps(first, second):
        table, texts = _differences(one, another, wanted, groups, paired, confidence)
        tables.append(table)
        labels.append(groups.labels.iloc[table.index].assign(**step))
        cautions += [(step, text) for text in texts]
    if not sum(map(len, tables)):
        raise SweepError(
            "The two sides were never both requested at the same values of the other factors or labels, so there is "
            "nothing to compare. Check `where` and `window`."
        )
    table = pd.concat(tables).sort_index(kind="stable")
    table = with_labels(pd.concat(labels).sort_index(kind="stable"), table, output)
    table.attrs |= {"a": sides[0], "b": sides[1], "outcome": wanted.of(first.name)}
    return with_warnings(table, [*confounded, *merge_step_messages(cautions)])


def _matched_steps(first: Sample, second: Sample) -> Iterator[tuple[dict[str, Any], Sample, Sample]]:
    """Both sides at each label that they share, on the dimensions that are kept apart."""
    if first.kept != second.kept:
        raise SweepError(f"{first.output!r} has different dimensions in the two cubes. Choose a part with `window`.")
    theirs = {tuple(step.values()): sample for step, sample in second.each_step(read=False)}
    for step, sample in first.each_step(read=False):
        key = tuple(step.values())
        if key in theirs:
            yield step, sample, theirs[key]


def _differences(
    first: Sample, second: Sample, statistic: Statistic, groups: Groups, paired: bool, confidence: float
) -> tuple[pd.DataFrame, list[str]]:
    """The table's columns, indexed by group, and its warnings."""
    a, b, sources = _sides(first, second, statistic, paired)
    counted = ~a.layout.repeats(groups.codes)
    matched = a.usable & b.usable & counted
    wanted = a.wanted & b.wanted & counted
    shared_noise = a.layout.common_random_numbers or b.layout.common_random_numbers

    def total(of_each_point: np.ndarray, where: np.ndarray = matched) -> np.ndarray:
        return np.bincount(groups.codes[where], of_each_point[where], len(groups))

    points = total(np.ones(len(matched)))
    n_a, n_b = total(a.n).astype(np.int64), total(b.n).astype(np.int64)
    change = b.mean - a.mean
    difference = ratio(total(change), points)

    variance, welch_terms = np.sum([_variance(each, matched, groups) for each in sources], axis=0)
    dof = np.where(variance == 0, 1, ratio(variance**2, welch_terms))  # Satterthwaite's
    # Where a point has only one run, the scatter of the points' differences bounds the noise.
    unreplicated = np.isnan(variance) & (not shared_noise)
    scatter = total((change - difference[groups.codes]) ** 2) * ratio(points, points - 1)
    variance = np.where(unreplicated, scatter, variance)
    dof = np.where(unreplicated, points - 1, dof)
    error = mcse = ratio(np.sqrt(variance), points)
    if a.binary and b.binary:
        runs = [n / np.maximum(points, 1) if a.layout.common_random_numbers else n for n in (n_a, n_b)]
        error = np.sqrt(mcse**2 + sum(map(rare_event_variance, runs)))
        dof = np.fmax(dof, np.minimum(*runs) - 1)
    half_width = student(dof, confidence) * error

    requested = total(a.requested + b.requested, wanted).astype(np.int64)
    columns = {
        "n_a": n_a,
        "n_b": n_b,
        "mean_a": ratio(total(a.mean), points),
        "mean_b": ratio(total(b.mean), points),
        "difference": difference,
        "mcse": mcse,
        "difference_low": difference - half_width,
        "difference_high": difference + half_width,
        "paired": paired,
        "left_out": requested - n_a - n_b,
    }
    noisy = sources if statistic.is_mean else [a, b]
    return pd.DataFrame(columns)[requested > 0], _warnings(sources, noisy, pooled=int(np.median(points)) or 1)


def _sides(
    first: Sample, second: Sample, statistic: Statistic, paired: bool
) -> tuple[Responses, Responses, list[Responses]]:
    """Sides a and b, and the independent sources of noise in b - a: the paired differences, or else the two sides."""
    if paired and statistic.is_mean:  # a run without its partner would bring in all the noise that pairing cancels
        a, b, change = (Responses.of_rows(first, _pairs(first, second, part), MOST_FOLDS) for part in range(3))
        sources = [replace(change, binary=a.binary and b.binary)]
    else:
        a = Responses.of(first, statistic, folds=MOST_FOLDS)
        b = Responses.of(second, statistic, folds=MOST_FOLDS)
        sources = [_paired_difference(b, a)] if paired else [a, b]
    if statistic.name == "share":
        a.require_binary()
        b.require_binary()
    return a, b, sources


def _warnings(sources: list[Responses], noisy: list[Responses], pooled: int) -> list[str]:
    """On runs that the `sources` lack, on intervals that rest on `noisy`, and on points that a search chose."""
    lost = {name: sum(each.lost[name] for each in sources) for name in sources[0].lost}
    texts = replace(sources[0], lost=lost).lost_run_warnings()
    for each in noisy:
        texts += each.noise_warnings(pooled=pooled)
    searched = [text for each in sources for text in search_warnings(each.layout)]
    return texts + searched[:1]


def _variance(side: Responses, matched: np.ndarray, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each group's sum of means, and the denominator of Satterthwaite's degrees of freedom."""

    def total(of_each_point: np.ndarray) -> np.ndarray:
        return np.bincount(groups.codes[matched], of_each_point[matched], len(groups))

    if not (side.layout.common_random_numbers and groups.pools_points):
        return total(side.variance), total(ratio(side.variance**2, side.dof))
    # The points' noise does not average out, so each fold of replications is one observation.
    variance = sum(total(fold) ** 2 for fold in side.noise.T)
    variance = np.where(total(side.n < 2) > 0, np.nan, variance)
    dof = np.zeros(len(groups))
    np.maximum.at(dof, groups.codes[matched], side.dof[matched])
    return variance, ratio(variance**2, np.minimum(dof, side.noise.shape[1] - 1))


def _paired_difference(b: Responses, a: Responses) -> Responses:
    """The difference of two sides whose folds have the same random numbers."""
    n = np.minimum(a.n, b.n)
    noise = b.noise - a.noise
    within = n * (n - 1.0) * (noise**2).sum(axis=1)
    lost = {name: a.lost[name] + b.lost[name] for name in a.lost}
    return replace(b, n=n, mean=b.mean - a.mean, within=within, noise=noise, lost=lost)


def _pairs(first: Sample, second: Sample, part: int) -> Iterator[Rows]:
    """Of each pair of runs that has both values: the first (part 0), the second (1), or their difference (2)."""
    variables = {"status": first.layout.cube["status"].variable, "status_b": second.layout.cube["status"].variable}
    for side, sample in (("a", first), ("b", second)):
        own_names = {dim: f"{dim} of {side}" for dim in sample.dims}  # the sides' arrays may differ in length
        renamed = sample.layout.cube[sample.output].rename(own_names)
        variables[side] = renamed.variable
    for slab in slabs(Layout(xr.Dataset(variables)), ["status_b", "a", "b"]):
        status_b, array_a, array_b = slab.arrays
        a, non_finite_a, ended_a = first.of_each_run(replace(slab, arrays=[array_a]))
        b, non_finite_b, ended_b = second.of_each_run(replace(slab, status=status_b, arrays=[array_b]))
        status = slab.status
        for worse in (PENDING, FAILED, NOT_REQUESTED):  # a pair has the worse status of its two runs
            status = np.where((slab.status == worse) | (status_b == worse), worse, status)
        with np.errstate(invalid="ignore"):
            change = b - a
        values = np.where(np.isfinite(change), (a, b, change)[part], np.nan)
        non_finite = (non_finite_a | non_finite_b).ravel()
        ended = (ended_a | ended_b).ravel()
        yield Rows(slab.point, slab.replication, status, non_finite, ended, values.reshape(-1, 1))
