"""The report: one HTML file that works offline and opens with the findings."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError, suggest
from sweep._core.machine.atomic import replacing_users_file
from sweep._estimators.statistic import Statistic
from sweep.analysis._output.style import FORMATS, styled
from sweep.analysis._output.tables import check_format
from sweep.analysis._output.view import View
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.searched import first_round, needs_first_round
from sweep.analysis._reading.window import Last, Selection, Window
from sweep.analysis._report import _arrays, _beyond_means, _drivers, _outcomes, _record, _search
from sweep.analysis._report._digest import Digest
from sweep.analysis._report._page import Page, gathered


def report(
    cube: xr.Dataset,
    path: str | Path,
    *,
    views: View | Iterable[View] = (),
    checks: pd.DataFrame | None = None,
    output: str | None = None,
    statistic: str = "mean",
    last: Last = None,
    window: Window = None,
    save: str | Path | None = None,
    figure_format: str = "svg",
    table_format: str = "csv",
) -> Path:
    """Write a cube's findings, figures and tables to one HTML file that works offline.

    The figures are chosen to suit the design and the outputs. A part that cannot be made is replaced by a line that
    says why, so the rest of the report is never lost.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        path: The HTML file to write.
        views: Your own figures and tables, which are shown right after the findings. If they hold three or more
            figures and `output` is not given, fewer general figures follow.
        checks: Published figures beside measured ones, as `sweep.studies.check` returns them: a table with the columns
            `figure`, `published`, `measured`, `interval_low`, `interval_high`, `criterion`, `verdict` and `note`.
        output: The output to lead with, or a condition such as `"peak < 0.8"`. By default the model's first output
            that is not a time or an index.
        statistic: `"sd"` or a quantile such as `"q90"`, to show which factors drive it as well as the mean.
        last: For an array output, average only the last so many entries of each run. By default all are averaged.
        window: For an array output, average only these labels, such as `{"period": (100, 200)}`.
        save: A folder in which each figure and table is also saved as a file of its own.
        figure_format: The format of the saved figures: `"svg"`, `"pdf"` or `"png"`.
        table_format: The format of the saved tables: `"csv"`, `"markdown"`, `"latex"`, `"json"` or `"table"`.

    Returns:
        The report's path.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> "sales" in sweep.analysis.report(cube, "sales.html").read_text(encoding="utf-8")
        True
    """
    formats: dict[str, Any] = {"figure_format": figure_format, "table_format": table_format}
    subject: dict[str, Any] = {"output": output, "statistic": statistic, "last": last, "window": window}
    write(cube, Path(path), views=views, checks=checks, save=save, **subject, **formats)
    return Path(path)


def write(
    cube: xr.Dataset,
    path: Path,
    *,
    views: View | Iterable[View],
    checks: pd.DataFrame | None,
    output: str | None = None,
    statistic: str = "mean",
    last: Last = None,
    window: Window = None,
    save: str | Path | None = None,
    figure_format: str = "svg",
    table_format: str = "csv",
) -> list[str]:
    """As `report`, but return the main findings."""
    layout = layout_with(cube, output)
    wanted = Statistic.parse(statistic)
    check_format(table_format)
    if figure_format not in FORMATS:
        raise SweepError(f"There is no figure format {figure_format!r}. {suggest(figure_format, FORMATS)}")
    if path.suffix.lower() not in (".html", ".htm") and path.is_file():
        raise SweepError(f"{path} exists and is not an HTML file, so it is left alone. Give the report another name.")
    if last is not None or window:
        output = layout.output(output or next(iter(layout.featured), None), numeric=True)
        Selection(layout, output, last, window)  # raises now if the window is wrong
    leading = output and layout.output(output)
    digest = whole = Digest(layout, leading, last, window)
    searched = needs_first_round(layout)
    if searched:  # only the first round covers the factors' ranges evenly
        digest = Digest(first_round(layout), leading, last, window)
    page = Page(None if save is None else Path(save), figure_format, table_format)
    with replacing_users_file(path) as temporary, styled():
        page.section("Progress", _record.progress(whole))
        page.section("Search", _search.search(layout))
        highlights = gathered([views] if isinstance(views, View) else views)
        page.section("Highlights", *([view] for view in highlights))
        # Views that are a report in themselves would mostly be repeated by the general figures.
        short = sum(view.figure is not None for view in highlights) >= 3 and output is None
        results = [
            _outcomes.leading(digest, short=short),
            _beyond_means.modes(digest),
            *_outcomes.others(digest),
            *_arrays.each(digest, short=short),
        ]
        page.section("Published beside measured", _record.published(checks))
        page.section("Failures", _record.failures(whole))
        page.section("Warnings", _record.run_warnings(whole))
        page.section("Results", *results, minor=searched)
        drivers = [] if searched else [_drivers.caveat(digest)]  # it does not bear on a search's answer
        drivers += [_drivers.indices(digest), _drivers.regions(digest)]
        if wanted.name != "sd":
            drivers.append(_beyond_means.spread(digest))
        if not short:
            drivers.append(_beyond_means.over_time(digest))
        page.section("What drives it", *drivers, minor=searched)
        if not wanted.is_mean:
            of_statistic = Digest(digest.layout, leading, last, window, wanted)
            page.section(f"What drives its {wanted.name}", _drivers.of_statistic(of_statistic))
        page.section("Numbers", _outcomes.precision(digest), _outcomes.by_point(digest), _outcomes.overview(digest))
        page.section("Design", _record.factors(digest), _record.quality(digest))
        page.section("How to repeat it", _record.recipe(whole))
        text = page.html(_record.heading(whole), alone=not layout.in_memory)
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
    return page.main_findings()
