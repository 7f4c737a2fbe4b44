"""Differences between two levels of a factor or between two cubes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.status import DONE, NOT_REQUESTED
from sweep.analysis._groups import Groups, as_names, common_replications, group_points
from sweep.analysis._intervals import check_confidence, student
from sweep.analysis._layout import Layout
from sweep.analysis._matching import match_cubes, match_levels, share_streams, two_levels
from sweep.analysis._moments import Moments, ratio
from sweep.analysis._responses import Responses, run_means
from sweep.analysis._sample import Last, Rows, Sample, Window
from sweep.analysis._stream import slabs
from sweep.analysis._summary import finished
from sweep.analysis._words import settings


def compare(
    cube: xr.Dataset,
    other: xr.Dataset | None = None,
    *,
    factor: str | None = None,
    levels: Sequence[Any] | None = None,
    output: str | None = None,
    by: str | Sequence[str] | None = None,
    bins: int | None = None,
    last: Last = None,
    window: Window = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The mean of b less the mean of a: `other` less `cube`, or the second of `levels` of `factor` less the first.

    Only points that both sides have are compared, so like meets like. Runs are paired by replication if they share
    their random numbers; otherwise the interval is Welch's. An array output counts as each run's mean over `last` or
    `window`. These and the other options are those of `summary`.

    Returns:
        The other factors; `n_a`, `n_b`, `mean_a`, `mean_b`, `difference`, its `mcse`, `difference_low`,
        `difference_high` and `paired`; and `left_out`, the requested runs that gave nothing to compare.

    Example:
        >>> compare(cube, factor="rule", levels=["old", "new"], by=[])  # doctest: +SKIP
    """
    check_confidence(confidence)
    if (other is None) == (factor is None) or (other is not None and levels is not None):
        raise SweepError("Compare either two cubes, or two levels of one factor (`factor` and `levels`).")
    if other is not None:
        a, b = match_cubes(Layout(cube), Layout(other))
        sides = ["the first cube", "the second cube"]
        paired = share_streams(a, b)
    else:
        layout = Layout(cube)
        compared = layout.factor(str(factor))
        codes = two_levels(compared, levels)
        a, b = match_levels(layout, compared, codes)
        sides = [settings({compared.name: compared.levels[code]}) for code in codes]
        paired = a.common_random_numbers
    if factor in (as_names(by) or ()):
        raise SweepError(f"{factor} is being compared, so the rows cannot be by {factor}. Name other factors.")
    output = a.output(output, numeric=True)
    groups = group_points(a, as_names(by), bins)
    first, second = (Sample(each, output, last=last, window=window) for each in (a, b))
    columns, freedom, both_wanted = (_paired if paired else _unpaired)(first, second, groups)
    half, left_out = student(freedom, confidence) * columns["mcse"], columns.pop("left_out")
    table = pd.DataFrame(columns)
    table["difference_low"], table["difference_high"] = table["difference"] - half, table["difference"] + half
    table = table.assign(paired=paired, left_out=left_out)[both_wanted]
    if table.empty:
        raise SweepError("The two sides were never both requested at the same values of the other factors.")
    table = finished(groups.labels.iloc[table.index], table, output)
    table.attrs |= {"a": sides[0], "b": sides[1]}
    return table


def _paired(first: Sample, second: Sample, groups: Groups) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    both = _side_by_side(first, second)
    differences, of_first = (Moments(Sample(both, "status_b", by=groups)) for _ in range(2))
    for rows, a in _pairs(both, first, second, groups):
        differences.add(rows)
        of_first.add(replace(rows, values=a))
    n = differences.n
    columns = {"n_a": n, "n_b": n, "mean_a": of_first.mean, "mean_b": of_first.mean + differences.mean}
    columns |= {"difference": differences.mean, "mcse": differences.mcse, "left_out": 2 * (differences.requested - n)}
    return columns, differences.clusters - 1, differences.requested > 0


def _side_by_side(first: Sample, second: Sample) -> Layout:
    """One cube with both sides' runs, on the replications that both have. Arrays keep their own lengths."""
    shared = np.intersect1d(first.layout.cube["replication"], second.layout.cube["replication"])
    if not len(shared):
        raise SweepError("The two cubes have no replication number in common, so their runs cannot be paired.")
    variables: dict[str, xr.Variable] = {}
    for side, sample in (("a", first), ("b", second)):
        cube = sample.layout.cube
        if len(shared) < sample.layout.replications:
            cube = cube.sel(replication=shared)
        values = cube[sample.output].rename({dim: f"{dim} of {side}" for dim in sample.dims})
        variables |= {side: values.variable, "status" if side == "a" else "status_b": cube["status"].variable}
    return Layout(xr.Dataset(variables, attrs=first.layout.cube.attrs))


def _pairs(both: Layout, first: Sample, second: Sample, groups: Groups) -> Iterator[tuple[Rows, np.ndarray]]:
    """Each pair's difference, and its first value. Pooled points give equal numbers of pairs, and so weigh the same."""
    requested = np.minimum(both.requested, Layout(both.cube.assign(status=both.cube["status_b"])).requested)
    common = common_replications(requested, groups.codes)
    for slab in slabs(both, ["status_b", "a", "b"]):
        status_b, *arrays = slab.arrays
        sides = zip((first, second), (slab.status, status_b), arrays, strict=True)
        a, b = (run_means(*sample.of_each_run(replace(slab, status=s, arrays=[v]))) for sample, s, v in sides)
        wanted = (slab.status != NOT_REQUESTED) & (status_b != NOT_REQUESTED)
        wanted &= slab.replication < common[slab.point]
        status, b = np.where(wanted, DONE, NOT_REQUESTED), np.where(wanted, b, np.nan)
        order = np.argsort(groups.codes[slab.point], kind="stable")
        columns = groups.codes[slab.point], slab.replication, status, np.zeros(len(a), bool), (b - a)[:, None]
        yield Rows(*(each[order] for each in columns)), np.where(np.isnan(b), np.nan, a)[order, None]


def _unpaired(first: Sample, second: Sample, groups: Groups) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Each point has equal weight, so that unequal numbers of runs cannot pass for a difference."""
    a, b = Responses.of(first), Responses.of(second)
    matched, wanted = a.usable & b.usable, a.wanted & b.wanted

    def total(of_each_point: np.ndarray, where: np.ndarray = matched) -> np.ndarray:
        return np.bincount(groups.codes[where], of_each_point[where], len(groups))

    points = total(np.ones(len(matched)))
    mean_a, mean_b = (ratio(total(each.mean), points) for each in (a, b))
    variance, spread = np.zeros((2, len(groups)))
    for side in (a, b):
        if side.layout.common_random_numbers and groups.pools_points:  # its points' noise does not average out
            part = sum(total(fold) ** 2 for fold in side.noise.T) * np.where(total(side.n < 2) > 0, np.nan, 1)
            spread += ratio(part**2, np.minimum(ratio(total(side.n), points), side.noise.shape[1]) - 1)
        else:
            of_mean = ratio(side.within, side.n * (side.n - 1))
            part = total(of_mean)
            spread += total(ratio(of_mean**2, side.n - 1))
        variance += part
    freedom = np.where(variance == 0, 1, ratio(variance**2, spread))  # Satterthwaite (1946)
    # Where a point has only one run, the scatter of the points' differences bounds the noise.
    scatter = total((b.mean - a.mean - (mean_b - mean_a)[groups.codes]) ** 2) * ratio(points, points - 1)
    lone = np.isnan(variance) & (not (a.layout.common_random_numbers or b.layout.common_random_numbers))
    variance, freedom = np.where(lone, scatter, variance), np.where(lone, points - 1, freedom)
    n_a, n_b = (total(each.n).astype(np.int64) for each in (a, b))
    columns = {"n_a": n_a, "n_b": n_b, "mean_a": mean_a, "mean_b": mean_b, "difference": mean_b - mean_a}
    requested = total(a.requested + b.requested, wanted).astype(np.int64)
    columns |= {"mcse": ratio(np.sqrt(variance), points), "left_out": requested - n_a - n_b}
    return columns, freedom, requested > 0
