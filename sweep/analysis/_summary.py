"""How an output is distributed, by point or by chosen factors."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.status import DONE, FAILED, PENDING, REQUESTED
from sweep._estimators.intervals import check_confidence, critical_t, is_skewed, quantile_ranks, student, wilson
from sweep._estimators.moments import ratio
from sweep.analysis._output.frames import with_labels, with_warnings
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.groups import Groups, as_names, common_replications, group_points
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.sample import Sample, quota, within_quota
from sweep.analysis._reading.searched import search_warnings
from sweep.analysis._reading.stream import count_status, slabs
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._statistics.moments import GroupMoments
from sweep.analysis._statistics.order import OrderStatistics
from sweep.analysis._statistics.responses import ended_warning, skew_warning

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
MISSING = ("failed", "pending", "non_finite", "ended")


def summary(
    cube: xr.Dataset,
    *,
    output: str | None = None,
    by: str | Sequence[str] | None = None,
    bins: int | None = None,
    last: Last = None,
    window: Window = None,
    quantiles: Sequence[float] = QUANTILES,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Describe the distribution of one output: its mean, spread and quantiles, with confidence intervals.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first numeric
            output. For a text output, the table gives each value's count and share.
        by: The factors, or dimensions of the output, that define the rows; the rest are pooled. By default each point
            has a row. `[]` pools everything except a dimension with text labels, whose entries get a row each unless
            `window` chooses among them.
        bins: Divide the numeric factors in `by` into this many bins. A sampled factor with over 20 values gets 5.
        last: For an array output, use only the last so many entries of each run, wherever that run ends. For an
            output with several dimensions, give a mapping such as `{"period": 25}`.
        window: For an array output, use only these labels: a range with both ends, `{"period": (100, 200)}`; one
            label, `{"period": 100}`; or a list, `{"group": ["young", "old"]}`.
        quantiles: The levels of the quantile columns. Quantiles are exact, and interpolated as by `numpy.quantile`.
        confidence: The confidence level of the intervals.

    Returns:
        The factors; `n`, `mean`, `sd`, the mean's standard error `mcse`, `min`, `q10` to `q90` and `max`; intervals
        such as `mean_low` and `mean_high`; and the numbers of `failed`, `pending` and `non_finite` runs. Infinite
        values count in the quantiles and extremes, but not in `n`, `mean` and `sd`. The entries of an array output are
        pooled: `runs` then says how many runs gave the `n` values, and `ended` how many ended too soon for the window.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> sweep.analysis.summary(cube)[["price", "n", "mean"]].round()
           price   n  mean
        0      1  20   9.0
        1      2  20   8.0
    """
    check_confidence(confidence)
    layout = layout_with(cube, output, by)
    output = layout.output(output)
    if layout.is_text(output):
        if last is not None or window:
            raise SweepError(f"The output {output!r} is text, so it has no window. Leave out `last` and `window`.")
        groups = group_points(layout, as_names(by), bins)
        return with_warnings(count_texts(layout, output, groups, confidence), _weight_warnings(layout, groups))
    sample = Sample(layout, output, by=by, bins=bins, last=last, window=window)
    table = describe(sample, quantiles, confidence)
    return with_warnings(_labelled(sample, table), [*_weight_warnings(layout, sample.groups), *table.attrs["warnings"]])


def share(
    cube: xr.Dataset,
    below: float | Sequence[float] | None = None,
    *,
    output: str | None = None,
    by: str | Sequence[str] | None = None,
    bins: int | None = None,
    last: Last = None,
    window: Window = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Estimate how often an output is strictly below a threshold, with Wilson's interval.

    Infinite values count like any other. The entries of an array output are pooled.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        below: The threshold, or several, each of which gets its own rows. By default 21 that span the output's range.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first
            numeric output.
        by: The factors, or dimensions of the output, that define the rows. By default each point has a row, and `[]`
            pools them all.
        bins: Divide the numeric factors in `by` into this many bins.
        last: For an array output, use only the last so many entries of each run.
        window: For an array output, use only these labels, such as `{"period": (100, 200)}`.
        confidence: The confidence level of the intervals.

    Returns:
        The factors, `threshold`, `n`, `share`, `share_low`, `share_high`, and the numbers of `failed`, `pending` and
        `non_finite` runs.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> sweep.analysis.share(cube, 8.5)["share"].tolist()
        [0.0, 1.0]
    """
    check_confidence(confidence)
    sample = Sample(layout_with(cube, output, by), output, by=by, bins=bins, last=last, window=window)
    thresholds = _default_thresholds(sample) if below is None else _numbers(below, "Thresholds")
    curve = [GroupMoments(sample) for _ in thresholds]
    for rows in sample.rows():
        for threshold, moments in zip(thresholds, curve, strict=True):
            moments.add(rows.below(threshold))
    tables = [_shares(sample, *each, confidence) for each in zip(thresholds, curve, strict=True)]
    table = pd.concat(tables).sort_index(kind="stable")
    cautions = [*_weight_warnings(sample.layout, sample.groups), *_ended_warnings(sample, curve[0])]
    return with_warnings(_labelled(sample, table), cautions)


def describe(
    sample: Sample, quantiles: Sequence[float] = QUANTILES, confidence: float = 0.95, *, intervals: bool = True
) -> pd.DataFrame:
    """The statistics of each group that has a requested run, indexed by group. `intervals` is for the quantiles.

    Its `attrs` hold `warnings`.
    """
    levels = {f"q{100 * level:g}": level for level in _numbers(quantiles, "Quantiles", empty=True)}
    if any(not 0 < level < 1 for level in levels.values()):
        raise SweepError(f"Quantiles must lie strictly between 0 and 1, such as 0.9, not {list(levels.values())}.")
    moments, order = GroupMoments(sample), OrderStatistics(sample)
    for rows in sample.rows():
        moments.add(rows)
        if levels:
            order.add(rows)
    values, ends = _quantiles(order, moments, levels, confidence if intervals else None)
    mean, mcse = moments.mean, moments.mcse
    half = student(moments.clusters - 1, confidence) * mcse
    low, high = mean - half, mean + half
    cautions = _ended_warnings(sample, moments)
    if moments.binary:
        low, high = np.where(np.isnan(half), np.nan, _share_interval(moments, confidence))
    elif is_skewed(moments.skewness, moments.clusters, sample.layout.common_random_numbers or bool(sample.kept)):
        cautions.append(skew_warning(sample.output))
    if np.isinf(moments.min).any() or np.isinf(moments.max).any():
        cautions.append(
            f"{sample.output} is infinite in some runs. Quantiles and extremes count them, but the mean and sd are "
            "those of the finite values alone."
        )
    statistics = {"mean": mean, "sd": np.sqrt(moments.variance), "mcse": mcse, "min": moments.min, **values}
    statistics |= {"max": moments.max, "mean_low": low, "mean_high": high, **ends}
    table = _with_counts(sample, moments, statistics)
    table.attrs["warnings"] = cautions
    return table


def count_texts(layout: Layout, output: str, groups: Groups, confidence: float = 0.95) -> pd.DataFrame:
    """How often each value of a text output occurs in each group, the most common first."""
    tally: Counter[tuple[int, str]] = Counter()
    counting = quota(layout, groups)
    for slab in slabs(layout, [output], weight=16):
        done = within_quota(slab, counting).status == DONE
        texts = slab.arrays[0].reshape(len(done), -1)[done]
        owners = np.repeat(groups.codes[slab.point[done]], texts.shape[1])
        tally.update(zip(owners.tolist(), texts.ravel().tolist(), strict=True))
    if layout.own_dims(output):  # the tail of a shorter array
        tally = Counter({key: count for key, count in tally.items() if key[1] != ""})
    status = np.zeros((len(groups), 4), np.int64)
    not_repeated = ~layout.repeats(groups.codes)
    np.add.at(status, groups.codes, count_status(layout) * not_repeated[:, None])
    rows = [(group, text, count) for (group, text), count in tally.items()]
    requested = np.flatnonzero(status[:, REQUESTED].any(axis=1))
    without_values = np.setdiff1d(requested, [row[0] for row in rows])
    rows += [(group, "", 0) for group in without_values]
    table = pd.DataFrame(rows, columns=["group", "value", "count"])
    table = table.sort_values(["group", "count", "value"], ascending=[True, False, True])
    n = table.groupby("group")["count"].transform("sum").to_numpy(np.int64)
    group = table.pop("group").to_numpy(np.int64)
    shares = ratio(table["count"].to_numpy(float), n)
    independent = status[group, DONE]
    if layout.common_random_numbers:
        independent = np.minimum(independent, layout.replications)
    low, high = wilson(shares, independent, confidence)
    table = table.assign(n=n, share=shares, share_low=low, share_high=high)
    table = table.assign(failed=status[group, FAILED], pending=status[group, PENDING])
    return with_labels(groups.labels.iloc[group], table, output)


def _labelled(sample: Sample, table: pd.DataFrame) -> pd.DataFrame:
    frame = with_labels(sample.labels.iloc[table.index], table, sample.output)
    frame.attrs["outcome"] = sample.name
    return frame


def _weight_warnings(layout: Layout, groups: Groups) -> list[str]:
    if not groups.pools_points:
        return []
    if searched := search_warnings(layout):
        return searched
    if (common_replications(layout.requested, groups.codes) == layout.requested).all():
        return []
    counts = layout.requested[layout.requested > 0]
    return [
        f"Points have from {counts.min():,} to {counts.max():,} replications, so a row that pools them gives "
        "more weight to those with more. Summarise by point or, for equal weights, pass "
        f"cube.isel(replication=slice({counts.min()}))."
    ]


def _ended_warnings(sample: Sample, moments: GroupMoments) -> list[str]:
    runs = int(moments.ended.reshape(len(sample.groups), -1).max(axis=1, initial=0).sum())
    return [ended_warning(runs, sample.output)] if runs else []


def _quantiles(
    order: OrderStatistics, moments: GroupMoments, levels: dict[str, float], confidence: float | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The quantile columns, and those of their intervals."""
    if not levels:
        return {}, {}
    n = order.n
    least = moments.least_n if moments.clustered else n
    ranks = np.empty((len(n), 0 if confidence is None else len(levels), 2), np.int64)
    for index, level in enumerate(levels.values() if confidence else ()):
        low, high = quantile_ranks(least, level, confidence or 0)
        scale = n / np.maximum(least, 1)  # 1 unless values are clustered
        ranks[:, index, 0] = np.floor((low - 1) * scale)
        ranks[:, index, 1] = np.ceil(high * scale - 1e-9) - 1
    wanted = np.broadcast_to(list(levels.values()), (len(n), len(levels)))
    values, ends = order.quantiles(wanted, ranks.reshape(len(n), 2 * ranks.shape[1]))
    names = [f"{name}_{end}" for name in levels for end in ("low", "high")]
    return dict(zip(levels, values.T, strict=True)), dict(zip(names, ends.T, strict=False))


def _share_interval(moments: GroupMoments, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    shares = moments.mean.clip(0, 1)
    n = moments.n.astype(float)
    if moments.clustered:
        # Kish's effective sample size, reduced because the standard error is itself estimated from the clusters.
        inflation = (student(moments.clusters - 1, confidence) / critical_t(np.inf, confidence)) ** 2
        effective = ratio(shares * (1 - shares), inflation * moments.mcse**2)
        n = np.fmax(np.minimum(effective, n), moments.least_n)
    return wilson(shares, n, confidence)


def _shares(sample: Sample, threshold: float, moments: GroupMoments, confidence: float) -> pd.DataFrame:
    low, high = _share_interval(moments, confidence)
    table = _with_counts(sample, moments, {"share": moments.mean.clip(0, 1), "share_low": low, "share_high": high})
    table.insert(0, "threshold", threshold)
    return table


def _with_counts(sample: Sample, moments: GroupMoments, statistics: dict[str, np.ndarray]) -> pd.DataFrame:
    columns = {"n": moments.n, **statistics, **({"runs": moments.runs} if sample.dims else {})}
    missing = [name for name in MISSING if sample.dims or name != "ended"]
    table = pd.DataFrame(columns | {name: getattr(moments, name) for name in missing}, copy=False)
    return table if moments.requested.all() else table[moments.requested > 0]


def _default_thresholds(sample: Sample) -> list[float]:
    moments = GroupMoments(sample)
    for rows in sample.rows():
        moments.add(rows.finite())
    if not moments.n.any():
        raise SweepError(f"No run has a finite {sample.output!r}, so there is no range for thresholds to span.")
    above_all = np.nextafter(np.nanmax(moments.max), np.inf)
    return np.unique(np.linspace(np.nanmin(moments.min), above_all, 21)).tolist()


def _numbers(given: float | Sequence[float], what: str, *, empty: bool = False) -> list[float]:
    try:
        numbers = np.asarray(given, float).ravel()
    except (TypeError, ValueError):
        raise SweepError(f"{what} must be numbers, not {given!r}.") from None
    if np.isnan(numbers).any() or not (empty or len(numbers)):
        raise SweepError(f"{what} must be one or more numbers, not {given!r}.")
    return numbers.tolist()
