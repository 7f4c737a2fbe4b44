"""Figures of array outputs: percentile bands along one dimension, or a map over two."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep._core.series import carry_last_forward
from sweep._core.status import DONE
from sweep._core.words import counted, listed, settings
from sweep._estimators.moments import ratio
from sweep.analysis._output import plots
from sweep.analysis._output.style import category_ticks, default_columns, label, panels
from sweep.analysis._reading.groups import binned
from sweep.analysis._reading.layout import CubeFactor, Layout
from sweep.analysis._reading.stream import slabs
from sweep.analysis._report._digest import Digest
from sweep.analysis._report._page import Entry

MOST_ARRAYS = 4
MOST_RUNS = 1000  # in a panel
MOST_STEPS = 800
Panel = tuple[str, np.ndarray]  # a title, and the points that it pools
Steps = dict[str, np.ndarray]  # positions on an output's own dimensions


def each(digest: Digest, *, short: bool) -> list[Iterator[Entry]]:
    """Later arrays get fewer panels, since each takes time to read and draw."""
    names = digest.arrays[: 1 if short else MOST_ARRAYS] if digest.status[:, DONE].any() else []
    return [_figure(digest, name, rows=1 if short or index else 2) for index, name in enumerate(names)]


def _figure(digest: Digest, name: str, rows: int) -> Iterator[Entry]:
    layout = digest.layout
    if not layout.cube[name].size:
        return
    dims = sorted(layout.own_dims(name), key=lambda dim: -layout.cube.sizes[dim])
    # Entries with text labels are different things, so each has a figure of its own.
    drawn = [dim for dim in dims if dim not in layout.text_dims(name)] or dims[:2]
    apart = [dim for dim in dims if dim not in drawn]
    for place in itertools.islice(np.ndindex(*(layout.cube.sizes[dim] for dim in apart)), MOST_ARRAYS):
        at = {dim: np.array([position]) for dim, position in zip(apart, place, strict=True)}
        labels = settings({dim: layout.cube[dim].values[position[0]] for dim, position in at.items()})
        subject = f"{name} at {labels}" if at else name
        if len(drawn) > 1 and layout.cube.sizes[drawn[1]] > 1:
            yield from _map(digest, name, subject, drawn, at)
        else:
            yield from _bands(digest, name, subject, drawn[0], at, _panels(digest, 1 if at else rows))


def _bands(digest: Digest, name: str, subject: str, dim: str, at: Steps, chosen: list[Panel]) -> Iterator[Entry]:
    ticks = digest.layout.cube[dim].values
    steps = np.arange(len(ticks))
    if len(steps) > MOST_STEPS:  # denser at the start, where a short series has all its values
        even = np.linspace(0, len(steps) - 1, MOST_STEPS // 2)
        early = np.geomspace(1, len(steps) - 1, MOST_STEPS // 2)
        steps = np.unique(np.concatenate([even, early]).astype(int))
    runs, sampled = _read(digest, name, chosen, {dim: steps, **at})
    drawn = []
    for (title, _), values in zip(chosen, runs, strict=True):
        if np.isfinite(values).any():
            drawn.append((title, values.reshape(len(values), len(steps))))
    if not drawn:
        yield Entry(f"{subject} over {dim}", "The runs that were read for this figure have no finite value.")
        return
    figure, axes = panels(len(drawn), sharey=True, height=None if len(drawn) == 1 else 2.6)
    columns = default_columns(len(drawn))
    numeric = ticks.dtype.kind in "iuf"
    for index, (ax, (title, values)) in enumerate(zip(axes, drawn, strict=True)):
        plots.bands(ax, ticks[steps] if numeric else steps, values)
        if not numeric:
            category_ticks(ax.xaxis, ticks, room=80 // columns)
        bottom = index + columns >= len(drawn)
        label(ax, x=dim if bottom else None, y=None if index % columns else subject, title=title or None)
    several = any(len(values) > 1 for _, values in drawn)
    caption = "The median run, inside bands that hold the middle 50% and 80% of runs." if several else "One run each."
    if several and any(np.ptp(np.isfinite(values).sum(axis=1)) for _, values in drawn):
        caption += " Each step counts the runs that have a value there."
    if any(len(points) > 1 for _, points in chosen):
        caption += " Factors that a title does not name are pooled."
    shown = sum(len(points) for _, points in chosen)
    done = int(np.count_nonzero(digest.status[:, DONE]))
    if shown < done:
        caption += f" The panels cover {shown:,} of {counted(done, 'point')}."
    caption += f" Each is drawn from a sample of up to {MOST_RUNS:,} runs." if sampled else ""
    yield Entry(f"{subject} over {dim}", caption, figure)


def _map(digest: Digest, name: str, subject: str, dims: list[str], at: Steps) -> Iterator[Entry]:
    cube, own = digest.layout.cube, digest.layout.own_dims(name)
    most = {dims[0]: 60, dims[1]: 40}  # cells across and up; further dimensions are averaged over three labels
    steps = {dim: plots.evenly_spaced(np.arange(cube.sizes[dim]), most.get(dim, 3)) for dim in dims} | at
    all_points = ("", np.flatnonzero(digest.status[:, DONE]))
    (values,), sampled = _read(digest, name, [all_points], steps)
    x_axis, y_axis = own.index(dims[0]) + 1, own.index(dims[1]) + 1
    values = np.moveaxis(values, [y_axis, x_axis], [0, 1])
    values = values.reshape(*values.shape[:2], -1)
    finite = np.isfinite(values)
    title = f"{subject} over {dims[0]} and {dims[1]}"
    if not finite.any():
        yield Entry(title, "The runs that were read for this figure have no finite value.")
        return
    figure, (ax,) = panels(height=float(np.clip(1.5 + 0.36 * len(values), 2.4, 4.2)))
    x, y = (cube[dim].values[steps[dim]] for dim in dims[:2])
    means = ratio(np.where(finite, values, 0).sum(axis=2), finite.sum(axis=2))
    plots.heat_map(ax, x, y, means, name=f"mean {subject}")
    label(ax, x=dims[0], y=dims[1])
    over = [f"a sample of up to {MOST_RUNS:,} runs" if sampled else "all runs"]
    for dim in dims[2:]:
        is_whole = len(steps[dim]) == cube.sizes[dim]
        over.append(dim if is_whole else f"the first, middle and last {dim}")
    yield Entry(title, f"The mean over {listed(over)}.", figure)


def _panels(digest: Digest, rows: int) -> list[Panel]:
    """Across, levels of the most influential factor from first to last; down, those of the next, if it is a grid."""
    done = digest.status[:, DONE] > 0
    if not digest.factors:
        return [("", np.flatnonzero(done))]
    across, *down = digest.factors[: 2 if digest.is_grid else 1]
    across = across if digest.is_grid else binned(across, 3)
    columns = []
    for code in plots.evenly_spaced(np.unique(across.codes[done]), 3 if down else 3 * rows):
        named = {across.name: across.levels[code]}
        inside = done & (across.codes == code)
        columns.append(_column(named, inside, down[0], rows) if down else [(named, inside)])
    ordered = (panel for row in itertools.zip_longest(*columns) for panel in row if panel)
    return [(settings(named), np.flatnonzero(inside)) for named, inside in ordered]


def _column(
    named: dict[str, Any], inside: np.ndarray, factor: CubeFactor, rows: int
) -> list[tuple[dict[str, Any], np.ndarray]]:
    """Divide the points `inside` by levels of `factor`: `rows` evenly spaced ones, or for one row the middle one."""
    distinct = np.unique(factor.codes[inside])
    codes = plots.evenly_spaced(distinct, rows) if rows > 1 else [distinct[len(distinct) // 2]]
    return [({**named, factor.name: factor.levels[code]}, inside & (factor.codes == code)) for code in codes]


def _read(digest: Digest, name: str, chosen: list[Panel], steps: Steps) -> tuple[list[np.ndarray], bool]:
    """For each panel, its done runs at `steps`; and whether those are only a sample."""
    layout, rng = digest.layout, np.random.default_rng(0)
    panel_of = np.full(layout.points, -1)
    quota = np.zeros(layout.points, np.int64)  # replications to read of each point
    most_points = MOST_RUNS // min(layout.replications, 4)
    for index, (_, points) in enumerate(chosen):
        points = rng.choice(points, min(len(points), most_points), replace=False)
        panel_of[points] = index
        quota[points] = min(MOST_RUNS // len(points), layout.requested[points].min())
    first = Layout(layout.cube[["status", name]].isel(replication=slice(int(quota.max()))))
    parts: list[list[np.ndarray]] = [[] for _ in chosen]
    for slab in slabs(first, [name], points=panel_of >= 0):
        values = slab.arrays[0]
        if layout.holds_last(name) and (series := layout.series_dim(name)):
            values = carry_last_forward(values, layout.own_dims(name).index(series) + 1)
        for axis, dim in enumerate(layout.own_dims(name), start=1):
            if dim in steps and len(steps[dim]) < values.shape[axis]:
                values = values.take(steps[dim], axis)
        wanted = (slab.status == DONE) & (slab.replication < quota[slab.point])
        for index, part in enumerate(parts):
            part.append(values[wanted & (panel_of[slab.point] == index)])
    runs = [np.concatenate(part) for part in parts]
    available = sum(digest.status[points, DONE].sum() for _, points in chosen)
    return runs, sum(map(len, runs)) < available
