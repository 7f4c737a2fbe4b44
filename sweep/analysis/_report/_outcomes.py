"""The sections on what the runs gave: which figures suit the cube's shape, and the tables behind them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from sweep._core.status import DONE, REQUESTED
from sweep._core.words import counted, listed, number, percent
from sweep._estimators.intervals import student, wilson
from sweep._estimators.precision import Target
from sweep.analysis._outcome import MOST_RUNS, Outcome
from sweep.analysis._output.frames import with_labels
from sweep.analysis._reading.groups import group_points
from sweep.analysis._reading.layout import CubeFactor, Layout
from sweep.analysis._reading.stream import slabs
from sweep.analysis._report import _figures as figures
from sweep.analysis._report._digest import MOST_OUTCOMES, Digest
from sweep.analysis._report._page import MOST_ROWS, Entry
from sweep.analysis._statistics.responses import ended_warning
from sweep.analysis._summary import MISSING, count_texts, describe

STATISTICS = ["n", "mean", "sd", "mcse", "min", "q10", "q25", "q50", "q75", "q90", "max"]
MOST_OUTPUTS = 60


def leading(digest: Digest, *, short: bool) -> Iterator[Entry]:
    lead = digest.lead
    if lead is None:
        if digest.outcomes:
            yield Entry("", finding=f"No finished run has a finite {digest.outcomes[0].name}.", alarming=True)
        return
    yield Entry("", finding=_distribution_in_words(lead))
    if digest.layout.uneven:
        finding = (
            "Points have unequal numbers of replications. So that they weigh the same, a figure or statistic that "
            "pools points uses only the replications that all of them have."
        )
        yield Entry("", finding=finding)
    if lost := int(lead.overall["non_finite"]):
        finding = f"{lead.name} is not finite in {counted(lost, 'finished run')}; means and figures leave them out."
        finding += " Quantiles count those that are infinite." if _has_infinities(lead) else ""
        yield Entry("", finding=finding, alarming=True)
    if ended := int(lead.overall["ended"]):
        yield Entry("", finding=ended_warning(ended, lead.output), alarming=True)
    if lead.varies:
        yield from islice(_figures_for(digest, lead), 1 if short else None)


def others(digest: Digest) -> list[Iterator[Entry]]:
    """One figure for each of the next outcomes, and a table for each of the first text outputs."""
    texts = [name for name in digest.outputs if digest.layout.is_text(name)][:MOST_OUTCOMES]
    return [_next_outcomes(digest), *(_text_values(digest, name) for name in texts if digest.status[:, DONE].any())]


def precision(digest: Digest) -> Iterator[Entry]:
    """Whether there were enough replications."""
    target = digest.layout.record.precision
    if target.get("output") in digest.scalars:
        yield _against_target(digest.layout, Target(**target))
        return
    responses = digest.responses
    if digest.lead is None or responses is None or responses.overflows or not responses.run_variance > 0:
        return
    several = responses.n > 1
    n = responses.n[several]
    mean = responses.mean[several]
    if responses.binary:
        low, high = wilson(mean.clip(0, 1), n, 0.95)
        half = np.maximum(abs(low - mean), abs(high - mean))
    else:
        half = student(n - 1, 0.95) * np.sqrt(responses.variance[several])
    if len(half) == 1:
        finding = f"The mean of {digest.lead.name} is known to ±{number(half[0], 2)} (95% interval)."
    else:
        typical, worst = number(np.median(half), 2), number(half.max(), 2)
        span = number(np.nanmax(responses.mean) - np.nanmin(responses.mean), 3)
        finding = (
            f"A point's mean is typically known to ±{typical} (95% interval; at worst ±{worst}), "
            f"against a range of {span} between points."
        )
    skewed = " Its runs are skewed, so the true error may be larger." if responses.noise_warnings() else ""
    yield Entry("", finding=f"{finding} Halving that takes four times the replications.{skewed}")


def by_point(digest: Digest) -> Iterator[Entry]:
    lead, layout = digest.lead, digest.layout
    if lead is None:
        return
    by = None
    caption = "mcse is the standard error of the mean, and q50 the median."
    if np.count_nonzero(digest.status[:, REQUESTED].any(axis=1)) > MOST_ROWS:
        by = [each.name for each in digest.factors[:1]]
        caption += " There are too many points to list; `sweep summary` gives each one."
    elif len(layout.factors) > 8:
        caption += " Only the most influential factors are listed."
    groups = group_points(layout, by, None if by is None else 20)
    table = describe(lead.sample(groups), intervals=False)
    kept = STATISTICS if table["n"].max() > 1 else ["n", "mean"]
    table = table[[*kept, *(name for name in MISSING if name in table and table[name].any())]]
    labels = groups.labels.iloc[table.index]
    if by is None and len(layout.factors) > 8:
        names = {"point", *(each.name for each in digest.factors[:4])}
        labels = labels[[name for name in labels if name in names]]
    title = f"{lead.name} by {listed(by) if by else 'point'}"
    yield Entry(title, caption if len(kept) > 2 else "", table=with_labels(labels, table, lead.output))


def overview(digest: Digest) -> Iterator[Entry]:
    layout, names = digest.layout, digest.outputs[:MOST_OUTPUTS]
    known = {each.output: each for each in digest.outcomes}
    scalars = [name for name in names if name in digest.scalars]
    if known and len(scalars) > 1:
        rows = {name: known.get(name, Outcome(layout, name)).overall for name in scalars}
        columns = ["n", "mean", "sd", "min", "q10", "q50", "q90", "max", "non_finite"]
        table = pd.DataFrame(rows).T.reindex(columns=columns)
        table = table if table["non_finite"].any() else table.drop(columns="non_finite")
        yield Entry("All numeric outputs", "All points and replications pooled.", table=table.rename_axis("output"))
    if any(layout.own_dims(name) or layout.cube[name].attrs.get("description") for name in names):
        table = pd.DataFrame([_described(layout, name) for name in names])
        table = table.loc[:, (table != "").any()]
        hidden = len(digest.outputs) - len(names)
        yield Entry("What the outputs are", f"The cube has {hidden:,} more." if hidden else "", table=table)


def _described(layout: Layout, name: str) -> dict[str, str]:
    attrs = layout.cube[name].attrs
    return {
        "output": name,
        "kind": attrs.get("kind", "text" if layout.is_text(name) else "real"),
        "dimensions": " × ".join(f"{dim} ({layout.cube.sizes[dim]:,})" for dim in layout.own_dims(name)),
        "description": attrs.get("description", ""),
    }


def _figures_for(digest: Digest, lead: Outcome) -> Iterator[Entry]:
    """The figures that suit the cube's shape, the most informative first."""
    factors = digest.factors
    replicated = lead.overall["n"] >= 5 * np.count_nonzero(digest.status[:, DONE])
    if not factors:
        yield figures.histogram(lead)
    elif not digest.is_grid:
        result = digest.sensitivity
        curves = {} if isinstance(result, str) or result.objection else result.curves
        yield figures.effects(lead, factors[:9], curves)
        few = replicated and digest.layout.points <= 12
        yield figures.boxes(lead, factors[:6]) if few else figures.histogram(lead)
    else:
        if len(factors) > 1:
            yield figures.surface(lead, factors[0], factors[1], pooled=len(factors) > 2)
        spread = replicated or len(factors) > 2
        many_levels = factors[0].numeric and len(factors[0].levels) > 12
        if not spread or len(factors) > 1 or many_levels:
            yield figures.profiles(lead, factors[:2], pooled=len(factors) > 2)
        if spread:
            yield figures.boxes(lead, factors[:6])
        if replicated and lead.statistic == "q50":
            yield figures.distributions(lead, factors[0])


def _against_target(layout: Layout, target: Target) -> Entry:
    runs = [np.where(each.status == DONE, each.arrays[0], np.nan) for each in slabs(layout, [target.output])]
    values = np.concatenate(runs).reshape(layout.points, -1)[layout.requested > 0]
    met = int(target.is_met(values).sum())
    finding = (
        f"The {target.subject} is known to the requested {target.width} (95% interval) "
        f"at {met:,} of {counted(len(values), 'point')}."
    )
    return Entry("", finding=finding, alarming=met < len(values))


def _has_infinities(outcome: Outcome) -> bool:
    return bool(np.isinf(outcome.overall[["min", "max"]].to_numpy(float)).any())


def _next_outcomes(digest: Digest) -> Iterator[Entry]:
    varying = (each for each in digest.outcomes if each is not digest.lead and each.varies)
    for outcome in islice(varying, MOST_OUTCOMES - 1):
        factors = digest.factors
        if not factors:
            yield figures.histogram(outcome)
        elif not digest.is_grid:
            yield figures.effects(outcome, _ranked_for(outcome, digest)[:3], {})
        elif len(factors) > 1:
            first, second = _ranked_for(outcome, digest)[:2] if len(factors) > 2 else factors
            yield figures.surface(outcome, first, second, pooled=len(factors) > 2)
        elif digest.layout.replications >= 5 and (digest.scenarios or len(factors[0].levels) <= 12):
            yield figures.boxes(outcome, factors)
        else:
            yield figures.profiles(outcome, factors)


def _ranked_for(outcome: Outcome, digest: Digest) -> list[CubeFactor]:
    return sorted(digest.factors, key=lambda factor: -figures.explained(outcome, factor))


def _text_values(digest: Digest, name: str) -> Iterator[Entry]:
    layout = digest.layout
    affordable = MOST_RUNS // 8 * layout.replications // max(layout.cube[name].size, 1)
    common = layout.requested[layout.requested > 0].min()
    first = Layout(layout.cube.isel(replication=slice(max(1, min(affordable, common)))))
    table = count_texts(first, name, group_points(first, []))
    caption = counted(len(table), "distinct value")
    caption += ", of which these are the most common." if len(table) > 20 else "."
    if first.replications < layout.replications:
        caption += f" Counted in the first {first.replications:,} of {layout.replications:,} replications."
    finding = ""
    if digest.lead is None and name == digest.outputs[0] and table["n"].iloc[0]:
        value, share = table.iloc[0][["value", "share"]]
        finding = f"The most common {name} is “{value[:80]}” ({percent(share)})."
    yield Entry(f"Values of {name}", caption, table=table.head(20)[["value", "count", "share"]], finding=finding)


def _distribution_in_words(outcome: Outcome) -> str:
    overall = outcome.overall
    name = outcome.name
    if 0 < len(outcome.description) < 90:
        name += f" ({outcome.description.rstrip('.')})"
    if not outcome.varies:
        return f"{name} is {number(overall['min'], 6)}{' in every run' if overall['n'] > 1 else ''}."
    if outcome.kind == "boolean":
        return f"{name} is true in {percent(overall['mean'])} of runs."
    mean, median, low, high = (number(overall[each], 3) for each in ("mean", "q50", "q10", "q90"))
    mean += " where it is finite" if _has_infinities(outcome) else ""
    return f"{name} has a median of {median} and a mean of {mean}; the middle 80% of runs lie from {low} to {high}."
