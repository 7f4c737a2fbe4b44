"""Pieces of figures, for the report and for studies' views. Each draws on axes from `_style.panels`."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from sweep._core.words import distinct_texts, number
from sweep.analysis._output.style import BLUE, GREY, INK, MARKERS, SEQUENTIAL, category_ticks, plain, series_colours

Labels = Sequence[Any] | np.ndarray
BAND_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)


def evenly_spaced(values: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of the values, at even steps from the first to the last."""
    positions = np.linspace(0, len(values) - 1, most).round().astype(int)
    return values[np.unique(positions)]


def column_quantiles(values: np.ndarray, levels: Sequence[float] = BAND_LEVELS) -> np.ndarray:
    """Quantiles of each column's finite values, a row for each level. Sorting is far quicker than `np.nanquantile`."""
    finite = np.isfinite(values)
    n = finite.sum(axis=0)
    found = np.full((len(levels), values.shape[1]), np.nan)
    used = np.flatnonzero(n)
    if used.size:
        ordered = np.where(finite.T[used], values.T[used], np.inf)
        ordered.sort(axis=1)
        position = np.multiply.outer(levels, n[used] - 1)
        rows = np.arange(len(used))
        under = ordered[rows, np.floor(position).astype(int)]
        over = ordered[rows, np.ceil(position).astype(int)]
        found[:, used] = under + position % 1 * (over - under)
    return found


def bands(ax: Axes, x: np.ndarray, values: np.ndarray, *, colour: Any = BLUE, name: str | None = None) -> None:
    """Draw the median of many series as a line, inside shaded bands from 25% to 75% and from 10% to 90%.

    Args:
        ax: The panel to draw in.
        x: The position of each step along the horizontal axis.
        values: An array with a row for each run and a column for each step. A shorter run ends in NaN.
        colour: Any matplotlib colour.
        name: The line's label, for `legend`.

    Examples:
        >>> import numpy as np
        >>> from sweep.analysis import plots
        >>> figure, (ax,) = plots.panels()
        >>> plots.bands(ax, np.arange(2), np.array([[1.0, 2.0], [2.0, 4.0], [3.0, 9.0]]))
        >>> ax.lines[0].get_ydata().tolist()
        [2.0, 4.0]
    """
    steps = np.flatnonzero(np.isfinite(values).any(axis=0))
    if len(steps) > 400:
        steps = steps[np.linspace(0, len(steps) - 1, 400).astype(int)]
    x = np.asarray(x)[steps]
    q10, q25, q50, q75, q90 = column_quantiles(values[:, steps])
    if len(steps) == 1:
        ax.vlines(x.repeat(2), np.r_[q10, q25], np.r_[q90, q75], color=colour, alpha=0.25, linewidth=12)
    elif len(values) > 1:
        ax.fill_between(x, q10, q90, color=colour, alpha=0.16, linewidth=0)
        ax.fill_between(x, q25, q75, color=colour, alpha=0.28, linewidth=0)
    ax.plot(x, q50, color=colour, label=name, marker="o" if len(steps) <= 12 else None)
    if x.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1))


def heat_map(
    ax: Axes,
    x: Labels,
    y: Labels,
    values: np.ndarray,
    *,
    name: str | None = None,
    colours: str = SEQUENTIAL,
    limits: tuple[float, float] | None = None,
    room: int = 60,
) -> Any:
    """Draw a table of numbers as coloured cells, with the numbers written in them if they fit.

    Args:
        ax: The panel to draw in.
        x: The labels of the columns.
        y: The labels of the rows, from the bottom up.
        values: An array with a row for each of `y` and a column for each of `x`. A NaN leaves its cell blank.
        name: The title of the colour bar. Without it there is no bar.
        colours: The name of a matplotlib colour map.
        limits: The values at the two ends of the colour map. By default the smallest and the largest.
        room: About how many characters fit across the panel, which decides how many labels and numbers are written.

    Returns:
        The matplotlib image.

    Examples:
        >>> import numpy as np
        >>> from sweep.analysis import plots
        >>> figure, (ax,) = plots.panels()
        >>> image = plots.heat_map(ax, ["old", "new"], [10, 20], np.array([[1, 2], [3, 4]]), name="cost")
        >>> [text.get_text() for text in ax.texts]
        ['1', '2', '3', '4']
    """
    cells = np.ma.masked_invalid(np.asarray(values, float))
    norm = Normalize(*(limits or (None, None)))
    image = ax.imshow(cells, origin="lower", aspect="auto", cmap=colours, norm=norm, interpolation="none")
    ax.grid(False)
    category_ticks(ax.xaxis, x, room=room)
    category_ticks(ax.yaxis, y)
    filled = np.argwhere(~np.ma.getmaskarray(cells))
    if len(y) <= 14 and len(x) <= 14:
        texts = [number(cells[row, column], 3) for row, column in filled]
        if len(x) * max(map(len, texts), default=0) <= room * 1.1:
            for (row, column), text in zip(filled, texts, strict=True):
                rgb = matplotlib.colormaps[colours](norm(cells[row, column]))[:3]
                brightness = np.dot(rgb, (0.3, 0.59, 0.11))
                ink = "black" if brightness > 0.5 else "white"
                ax.text(column, row, text, ha="center", va="center", fontsize=8, color=ink, in_layout=False)
    if name is not None:
        colour_bar(ax, image, name)
    return image


def contours(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, *, name: str, levels: Any = 12) -> Any:
    """Filled contours of `values`, (y, x), over two numeric axes, with a colour bar called `name`."""
    across, up = np.argsort(x), np.argsort(y)
    heights = np.ma.masked_invalid(values[np.ix_(up, across)])
    surface = np.asarray(x)[across], np.asarray(y)[up], heights
    filled = ax.contourf(*surface, levels=levels, cmap=SEQUENTIAL)
    ax.contour(*surface, levels=filled.levels, colors="white", linewidths=0.4, linestyles="solid")
    ax.grid(False)
    colour_bar(ax, filled, name)
    return filled


def colour_bar(ax: Axes, mappable: Any, name: str) -> None:
    inches = ax.figure.bbox.height / ax.figure.dpi
    bar = ax.figure.colorbar(mappable, ax=ax, label=plain(name, int(inches * 10)), pad=0.02)
    bar.ax.spines["outline"].set_visible(False)


def boxes(ax: Axes, levels: Labels, table: pd.DataFrame, *, colour: Any = BLUE, room: int = 70) -> None:
    """A box for each row of a summary: the quartiles and the median, with whiskers from q10 to q90."""
    q10, q25, q50, q75, q90 = (table[name].to_numpy() for name in ("q10", "q25", "q50", "q75", "q90"))
    at = np.flatnonzero(np.isfinite(q50))
    whisker_starts = np.r_[q10[at], q75[at]]
    whisker_ends = np.r_[q25[at], q90[at]]
    ax.vlines(np.tile(at, 2), whisker_starts, whisker_ends, color=colour, linewidth=1.1)
    corners = []
    for i in at:
        left, right = i - 0.3, i + 0.3
        corners.append([(left, q25[i]), (right, q25[i]), (right, q75[i]), (left, q75[i])])
    ax.add_collection(PolyCollection(corners, facecolors=[(colour, 0.25)], edgecolors=colour, linewidths=1.1))
    ax.hlines(q50[at], at - 0.3, at + 0.3, color=INK, linewidth=1.8)
    ax.set_xlim(-0.6, len(table) - 0.4)
    category_ticks(ax.xaxis, levels, room=room)


def dots(
    ax: Axes,
    levels: Labels,
    centre: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    *,
    colour: Any = BLUE,
    room: int = 70,
) -> None:
    """An estimate and its interval at each level."""
    at = np.arange(len(centre))
    ax.vlines(at, low, high, color=colour, linewidth=1.4)
    ax.plot(at, centre, "o", color=colour, markersize=5)
    ax.set_xlim(-0.6, len(at) - 0.4)
    category_ticks(ax.xaxis, levels, room=room)


def lines(
    ax: Axes,
    x: Labels,
    values: np.ndarray,
    series: Labels | None = None,
    *,
    low: np.ndarray | None = None,
    high: np.ndarray | None = None,
    room: int = 45,
) -> None:
    """A line for each row of `values`, named by `series`, with intervals. Add `_style.legend` to show the names."""
    x = np.asarray(x)
    numeric = x.dtype.kind in "iuf" and np.isfinite(x).all()
    at = x if numeric else np.arange(len(x))
    order = np.argsort(at)
    names: list[Any] = [None] if series is None else distinct_texts(np.asarray(series))
    colours = series_colours(len(names), ordered=np.asarray(series).dtype.kind in "iuf")
    for row, (name, colour) in enumerate(zip(names, colours, strict=True)):
        marker = MARKERS[row % len(MARKERS)] if len(x) <= 25 else None
        ax.plot(at[order], values[row, order], color=colour, marker=marker, label=name)
        if low is not None and high is not None:
            ax.fill_between(at[order], low[row, order], high[row, order], color=colour, alpha=0.18, linewidth=0)
    if not numeric:
        category_ticks(ax.xaxis, x, room=room)
    elif x.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def bars(
    ax: Axes, names: Sequence[str], series: dict[str, tuple[np.ndarray, np.ndarray | None, np.ndarray | None]]
) -> None:
    """Horizontal bars, the first name on top. Each series is its values and the two ends of their intervals."""
    thickness = 0.76 / len(series)
    colours = series_colours(len(series), ordered=False)
    for index, (name, (values, low, high)) in enumerate(series.items()):
        at = np.arange(len(names)) + (index + 0.5) * thickness - 0.38
        ax.barh(at, values, thickness * 0.92, color=colours[index], label=name)
        if low is not None and high is not None:
            ax.hlines(at, low, high, color=INK, linewidth=1.1)
    ax.set_yticks(range(len(names)), [plain(name, 32) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.grid(True, axis="x", color="#E6E9EC")


def diagonal(ax: Axes) -> None:
    """The line on which the two axes agree, such as published and measured."""
    ends = [*ax.get_xlim(), *ax.get_ylim()]
    low, high = min(ends), max(ends)
    ax.set(xlim=(low, high), ylim=(low, high))
    ax.axline((low, low), (high, high), color=GREY, linewidth=0.9, linestyle="--", zorder=1)


def log_scale(ax: Axes, axis: str = "x") -> None:
    """Make an axis logarithmic, with ticks written as plain numbers and not as powers of ten.

    Call it after drawing, since the ticks are chosen for the axis's range.

    Args:
        ax: The panel.
        axis: `"x"` or `"y"`.

    Examples:
        >>> from sweep.analysis import plots
        >>> figure, (ax,) = plots.panels()
        >>> _ = ax.plot([1, 10, 100], [3, 2, 1])
        >>> plots.log_scale(ax, "x")
        >>> ax.get_xscale()
        'log'
    """
    getattr(ax, f"set_{axis}scale")("log")
    low, high = sorted(getattr(ax, f"get_{axis}lim")())
    line = getattr(ax, f"{axis}axis")
    if high < 8 * low:
        line.set_major_locator(MaxNLocator(4))
    else:
        line.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=6))
    line.set_major_formatter(StrMethodFormatter("{x:g}"))
    line.set_minor_locator(NullLocator())
