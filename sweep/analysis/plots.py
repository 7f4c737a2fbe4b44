"""Helpers for drawing figures of your own in the report's style. Pass such a figure to `report` in a `View`.

`COLOURS` holds seven colours that colour-blind readers can tell apart, of which `BLUE` and `RED` are the first two.
`GREY` is for axes and reference lines, `INK` is for text, and `MARKERS` holds a marker for each of the colours.
"""

from sweep.analysis._output.plots import bands, heat_map, log_scale
from sweep.analysis._output.style import BLUE, COLOURS, GREY, INK, MARKERS, RED, label, legend, panels, series_colours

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
