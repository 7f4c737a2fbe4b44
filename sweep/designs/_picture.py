"""Every pair of factors plotted against each other."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sweep._core.errors import SweepError
from sweep.designs._design import Design
from sweep.designs._factors.types import Factor, Levels
from sweep.designs._points import varied_points

_MAX_FACTORS = 30
_MAX_POINTS = 5000
_MARGIN = 0.12  # around each panel's points, as a share of the range


def scatter_matrix(
    design: Design | pd.DataFrame, *, factors: Mapping[str, Any] | None = None, path: str | Path | None = None
) -> Figure:
    """Draw a design's points for each pair of factors.

    At most 30 factors and 5,000 points are drawn, and the title says if some are left out.

    Args:
        design: A `Design`, or a table with a row for each point and a column for each factor.
        factors: For a table, the factors' ranges as a sweep file states them. By default those that its columns span.
        path: A `.png`, `.svg` or `.pdf` file in which to save the picture.

    Returns:
        The matplotlib figure.

    Examples:
        >>> from sweep import designs
        >>> figure = designs.scatter_matrix(designs.make({"a": [1, 2, 3], "b": [1, 2]}), path="pairs.png")
        >>> figure.axes[0].get_title("left")
        '6 points, 2 factors'
    """
    described, values = varied_points(design, factors)
    shown = described[:_MAX_FACTORS]
    points = len(values[described[0].name])
    chosen = np.sort(np.random.default_rng(0).permutation(points)[:_MAX_POINTS])
    unit = [factor.unit(values[factor.name][chosen]) for factor in shown]
    # Panels are cells of one pair of axes: hundreds of separate axes would take many seconds to lay out.
    panels = max(len(shown) - 1, 1)
    side = min(max(0.95 * panels, 3.0), 18.0)
    figure = Figure(figsize=(side + 1.2, side + 1.2), layout="constrained")
    axes = figure.add_subplot()
    if len(shown) == 1:
        _panel(axes, 0, 0, unit[0], np.full(len(chosen), 0.5), side)
    for row in range(1, len(shown)):
        for column in range(row):
            _panel(axes, column, panels - row, unit[column], unit[row], side / panels)
    _label(axes.xaxis, shown[:panels], values)
    _label(axes.yaxis, shown[:0:-1], values)
    axes.set(xlim=(-0.01, panels + 0.01), ylim=(-0.01, panels + 0.01), aspect="equal", frame_on=False)
    title = f"{_some_of(len(chosen), points)} points, {_some_of(len(shown), len(described))} factors"
    axes.set_title(title, fontsize=9, loc="left")
    if path is not None:
        _save(figure, Path(path))
    return figure


def _some_of(shown: int, total: int) -> str:
    return f"{shown:,} of {total:,}" if shown < total else f"{shown:,}"


def _panel(axes: Axes, left: int, bottom: int, x: np.ndarray, y: np.ndarray, inches: float) -> None:
    axes.add_patch(Rectangle((left + 0.02, bottom + 0.02), 0.96, 0.96, fill=False, edgecolor="0.75", linewidth=0.6))
    size = float(np.clip(16 * inches / np.sqrt(len(x)), 0.6, 5.0))
    style: dict[str, Any] = {"markersize": size, "markeredgewidth": 0, "color": "#1f5f9f", "rasterized": len(x) > 300}
    axes.plot(left + _inset(x), bottom + _inset(y), "o", **style)


def _inset(unit: np.ndarray) -> np.ndarray:
    """Where coordinates fall in a panel, which stretches to hold any that leave the stated range."""
    low, high = min(unit.min(), 0.0), max(unit.max(), 1.0)
    return _MARGIN + (1 - 2 * _MARGIN) * (unit - low) / (high - low)


def _label(axis: Axis, factors: list[Factor], values: Mapping[str, np.ndarray]) -> None:
    """Name each panel, and mark its lowest and highest value or, if they are few, its categories."""
    places, marks = [], []
    for position, factor in enumerate(factors):
        distinct = np.array(list(dict.fromkeys(values[factor.name])), dtype=values[factor.name].dtype)
        unit = factor.unit(distinct)
        few = isinstance(factor, Levels) and factor.is_text and len(distinct) <= 5
        for index in range(len(distinct)) if few else (unit.argmin(), unit.argmax()):
            places.append(position + _inset(unit)[index])
            marks.append(f"{distinct[index]:.4g}" if distinct.dtype.kind == "f" else str(distinct[index])[:14])
    across = axis.axis_name == "x"  # type: ignore[attr-defined]
    axis.remove_overlapping_locs = False
    rotation = 90 if across else 0
    axis.set_ticks(places, marks, minor=True, fontsize=6, color="0.35", rotation=rotation, parse_math=False)
    names = [factor.name[:30] for factor in factors]
    crowded = across and len(names) > 1 and max(map(len, names)) > 9
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right"} if crowded else {}
    axis.set_ticks(np.arange(len(names)) + 0.5, names, fontsize=8, parse_math=False, **tilt)
    axis.set_tick_params(which="major", length=0, pad=8 + 3.8 * max(map(len, marks), default=0))


def _save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SweepError(f"{path} must end in .png, .svg or .pdf.")
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise SweepError(f"{path} cannot be written: {error.strerror}.") from None
