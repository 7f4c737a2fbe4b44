"""The report's look, for figures of your own: pass one to `report` in a `View`.

figure, axes = panels(2)
bands(axes[0], periods, values, colour=BLUE)
label(axes[0], x="period", y="wealth")
"""

from sweep.analysis._plots import bands, heat_map, log_scale
from sweep.analysis._style import BLUE, COLOURS, GREY, INK, MARKERS, RED, label, legend, panels, series_colours

__all__ = [
    "BLUE",
    "COLOURS",
    "GREY",
    "INK",
    "MARKERS",
    "RED",
    "bands",
    "heat_map",
    "label",
    "legend",
    "log_scale",
    "panels",
    "series_colours",
]
