"""One look for every figure, in colours that colour-blind readers can tell apart, without pyplot.

    figure, axes = panels(2)
    axes[0].plot(x, y, color=BLUE)
    label(axes[0], x="episode", y="sacrifice", title=f"rule = {name}")

Users' text goes through `label`, `legend`, `category_ticks` or `plain`, so that `$x_1$` is not typeset as mathematics.
"""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from sweep._core.words import distinct_texts, shortened, visible

# The palette of Okabe and Ito, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY, INK = "#7A828A", "#24292F"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
SEQUENTIAL = "viridis"
WIDTH = 9.0  # inches: the report's column
FORMATS = ("svg", "pdf", "png")

_SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # a fixed place spares a search that measures every tick
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "font.size": 9.5,
    "grid.color": "#E6E9EC",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "sweep",
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "xtick.labelsize": 8.5,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
    "ytick.labelsize": 8.5,
}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings for the length of a block, or as a decorator, `@styled()`. The user's come back afterwards."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key.startswith(("text.", "savefig"))}
    with matplotlib.rc_context(defaults | _SETTINGS):
        yield


@styled()
def panels(
    count: int = 1,
    *,
    columns: int | None = None,
    height: float | None = None,
    width: float | None = None,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Make an empty figure in the report's style, with one or more panels.

    Args:
        count: The number of panels.
        columns: The number of panels in a row. By default up to three, or two if there are four panels.
        height: The height of one row, in inches.
        width: The width of the figure, in inches.
        sharex: Give all panels the same horizontal axis.
        sharey: Give all panels the same vertical axis.

    Returns:
        The matplotlib figure, and a flat list of its panels.

    Examples:
        >>> from sweep.analysis import plots
        >>> figure, axes = plots.panels(4, sharey=True)
        >>> len(axes)
        4
    """
    columns = min(count, columns) if columns else default_columns(count)
    rows = math.ceil(count / columns)
    if not height:
        several = 3.2 if rows == 1 else 2.4
        height = 3.7 if count == 1 else several
    width = width or (7.0 if columns == 1 else WIDTH)
    figure = Figure(figsize=(width, rows * height), layout=ConstrainedLayoutEngine(hspace=0.09, wspace=0.05))
    grid = figure.add_gridspec(rows, columns)
    axes: list[Axes] = []
    for index in range(count):
        first = axes[0] if axes else None
        ax = figure.add_subplot(grid[index], sharex=first if sharex else None, sharey=first if sharey else None)
        ax.tick_params(color=GREY, labelcolor=INK, labelsize=8.5, labelleft=not (sharey and index % columns))
        ax.grid(axis="y", color=_SETTINGS["grid.color"])
        if count > 2:  # fewer ticks read better in a small panel, and ticks are most of the cost of drawing
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        axes.append(ax)
    return figure, axes


def default_columns(count: int) -> int:
    """How many of `count` panels stand in a row."""
    return 2 if count == 4 else min(count, 3)


def plain(text: Any, most: int = 60) -> str:
    """Text that matplotlib draws as it is, shortened in the middle if it is longer than `most`."""
    return shortened(visible(str(text)), most).replace("$", r"\$")


def label(ax: Axes, *, x: Any = None, y: Any = None, title: Any = None) -> None:
    """Label a panel and its axes. Long text is wrapped to fit, and `$` is not read as mathematics.

    Args:
        ax: The panel.
        x: The label of the horizontal axis.
        y: The label of the vertical axis.
        title: The panel's title.

    Examples:
        >>> from sweep.analysis import plots
        >>> figure, (ax,) = plots.panels()
        >>> plots.label(ax, x="period", y="wealth")
        >>> ax.get_ylabel()
        'wealth'
    """
    spec = ax.get_subplotspec()
    rows, columns = spec.get_geometry()[:2] if spec else (1, 1)
    width, height = np.divide(ax.figure.bbox.size, ax.figure.dpi)
    across = max(12, int((width / columns - 0.5) * 12))  # characters that fit
    up = max(12, int((height / rows - 0.6) * 11))
    if x is not None:
        ax.set_xlabel(_wrapped(x, across))
    if y is not None:
        ax.set_ylabel(_wrapped(y, up))
    if title is not None:
        ax.set_title(_wrapped(title, across), fontsize=10, color=INK, y=1.0)


def legend(ax: Axes, *, title: Any = None, outside: bool = False) -> None:
    """Add a legend of everything in a panel that was drawn with a label. The labels are shown as plain text.

    Args:
        ax: The panel.
        title: The legend's title.
        outside: Put the legend to the right of the panel and not inside it.

    Examples:
        >>> from sweep.analysis import plots
        >>> figure, (ax,) = plots.panels()
        >>> _ = ax.plot([1, 2], [3, 4], label="new")
        >>> plots.legend(ax, title="rule")
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['new']
    """
    artists: list[Any] = [*filter(_is_named, (*ax.lines, *ax.collections, *ax.containers, *ax.patches))]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)} if outside else {}
    texts = [plain(each.get_label(), 24) for each in artists]
    ax.legend(artists, texts, title=None if title is None else plain(title, 24), frameon=False, fontsize=9, **place)


def category_ticks(axis: Axis, levels: Sequence[Any] | np.ndarray, *, room: int = 70) -> None:
    """Name the positions 0, 1, 2, ... by `levels`, thinned or slanted to fit into `room` characters."""
    texts = distinct_texts(np.asarray(levels), 3)
    horizontal = axis is axis.axes.xaxis
    numeric = np.asarray(levels).dtype.kind in "iuf"
    widest = min(24, max(map(len, texts))) + 1
    if horizontal:
        most = max(2, room // (widest if numeric else 3))
    elif numeric:
        most = 12
    else:
        most = 30
    positions = range(0, len(texts), math.ceil(len(texts) / most))
    slant: dict[str, Any] = {}
    if horizontal and len(positions) * widest > room:
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(positions, [plain(texts[each], 24) for each in positions], **slant)


def series_colours(count: int, *, ordered: bool) -> list[Any]:
    """Choose a colour for each level of a factor.

    Args:
        count: The number of levels.
        ordered: Whether the levels have an order, as numbers do.

    Returns:
        A list of matplotlib colours: from dark to light for three or more ordered levels, or for more than seven
        categories, and otherwise distinct hues.

    Examples:
        >>> from sweep.analysis import plots
        >>> plots.series_colours(2, ordered=False) == [plots.BLUE, plots.RED]
        True
    """
    if (ordered and count > 2) or count > len(COLOURS):
        return list(matplotlib.colormaps[SEQUENTIAL](np.linspace(0, 0.88, count)))
    return list(COLOURS[:count])


@styled()
def encode(figure: Figure, format: str) -> bytes:
    """The figure as the contents of an SVG, PDF or PNG file, with no date in it."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    engine = figure.get_layout_engine()
    with warnings.catch_warnings():
        if format == "svg":  # the viewer's fonts draw the text
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        if engine is not None:  # left to savefig, the layout would cost one more drawing
            engine.execute(figure)
            figure.set_layout_engine(None)
            _keep_labels_inside(figure)
        try:
            figure.savefig(buffer, format=format, dpi=200 if format == "png" else 130, metadata=metadata)
        finally:
            figure.set_layout_engine(engine)
    return buffer.getvalue()


def _keep_labels_inside(figure: Figure) -> None:
    """Slide a label that is longer than its axis back into the figure. The layout makes room only across it."""
    for ax in figure.axes:
        for text, along in ((ax.xaxis.label, 0), (ax.title, 0), (ax.yaxis.label, 1)):
            if text.get_text():
                start, end = text.get_window_extent().get_points()[:, along]
                shift = max(2 - start, 0) - max(end + 2 - figure.bbox.size[along], 0)
                position = list(text.get_position())
                position[along] += shift / ax.bbox.size[along]
                text.set_position((position[0], position[1]))


def _wrapped(text: Any, width: int) -> str:
    return "\n".join(textwrap.wrap(shortened(visible(str(text)), 2 * width), width)).replace("$", r"\$")


def _is_named(artist: Any) -> bool:
    name = artist.get_label()
    return bool(name) and not name.startswith(("_child", "_container", "_nolegend"))
