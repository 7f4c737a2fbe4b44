"""A screenful on a cube's leading outputs."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.status import DONE, REQUESTED
from sweep._core.words import counted, visible
from sweep.analysis._best import best
from sweep.analysis._estimates import estimates
from sweep.analysis._outcome import MOST_RUNS, Outcome
from sweep.analysis._output.frames import with_labels
from sweep.analysis._output.tables import render
from sweep.analysis._reading.groups import group_points
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.searched import last_standing
from sweep.analysis._reading.stream import count_status
from sweep.analysis._summary import MISSING, count_texts, describe

MOST_POINTS = 20  # that are listed one by one
MOST_FACTORS = 4
MOST_OUTPUTS = 5
COLUMNS = ["n", "mean", "sd", "mcse", "q10", "q50", "q90"]


def brief(cube: xr.Dataset) -> str:
    """The leading output by point if the points are few, and the first few outputs with all points pooled."""
    layout = Layout(cube)
    if layout.record.search_rounds:
        return _of_search(layout)
    replications = layout.replications
    layout = Layout(layout.cube.isel(replication=slice(max(1, MOST_RUNS // layout.points))))
    status = count_status(layout)
    if not layout.outputs or not status[:, DONE].any():
        return ""
    points = np.count_nonzero(status[:, REQUESTED].any(axis=1))
    part = f", first {counted(layout.replications, 'replication')}" if layout.replications < replications else ""
    numeric = layout.featured
    if not numeric:
        table = count_texts(layout, layout.outputs[0], group_points(layout, []))
        return _titled(f"{layout.outputs[0]}, most common values{part}", table.head(10)[["value", "count", "share"]])
    scalars = [name for name in numeric if not layout.own_dims(name)][:MOST_OUTPUTS]
    outcomes = [each for name in scalars or numeric[:1] for each in Outcome.each(layout, name)]
    by_point = 1 < points <= MOST_POINTS and len(layout.factors) <= MOST_FACTORS
    tables = []
    if by_point:
        lead = outcomes.pop(0)
        sample = lead.sample()
        table = _trimmed(describe(sample, intervals=False))
        labels = sample.labels.iloc[table.index][list(layout.factors)]
        tables.append(_titled(f"{lead.name} by point{part}", with_labels(labels, table, sample.output)))
    if outcomes:
        pooled = pd.DataFrame({each.name: each.overall for each in outcomes}).T.rename_axis("output")
        if layout.uneven:
            part = f", first {counted(layout.requested[layout.requested > 0].min(), 'replication')}"
        title = f"All {points:,} points pooled" if points > 1 else "Results"
        tables.append(_titled(f"{title}{part}", _trimmed(pooled)))
    hint = "`sweep summary` lists each point.\n" if points > 1 and not by_point else ""
    return "\n".join(tables) + hint


def _of_search(layout: Layout) -> str:
    """The search's answer, since pooling its points would say little. The sweep has already shown any warnings."""
    if not (result := layout.record.search_result):
        return ""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if result.estimates:
            return _titled("Estimates", estimates(layout.cube))
        with suppress(SweepError):  # the goal was not to find a best point, or no confirming run gave a value
            table = best(layout.cube)
            return _titled(f"The best point, and {table.attrs['outcome']} in its confirming runs", table)
    return visible(last_standing(result)) + "\n"


def _trimmed(table: pd.DataFrame) -> pd.DataFrame:
    lost = [name for name in MISSING if name in table and table[name].any()]
    if table["n"].max() > 1:
        return table[[*COLUMNS, *lost]]
    return table[["mean", *lost]].rename(columns={"mean": "value"})


def _titled(title: str, table: pd.DataFrame) -> str:
    return f"{visible(title)}\n{render(table)}"
