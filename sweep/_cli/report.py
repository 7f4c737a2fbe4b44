"""`sweep report` and `sweep export`, which write a cube's results to a file."""

import warnings
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sweep
from sweep._cli.options import Cube, FigureFormat, LastOption, TableFormat, WindowOption, windows
from sweep._core.errors import SweepError
from sweep._core.machine.garbage import lasting
from sweep._engine.running.interrupts import Interrupts

if TYPE_CHECKING:
    import xarray as xr

    from sweep.analysis import View

_LOADED_BYTES = 2**28


def report(
    cube: Cube,
    path: Annotated[
        Path | None,
        typer.Option(
            "-o", "--out", metavar="REPORT.html", help="The file to write. By default NAME.html beside the cube."
        ),
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="NAME", help="The output or condition to lead with.")] = None,
    statistic: Annotated[
        str, typer.Option(metavar="NAME", help="Also show what drives this statistic: sd, or a quantile such as q90.")
    ] = "mean",
    last: LastOption = None,
    window: WindowOption = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each figure and table in this folder.")
    ] = None,
    figure_format: Annotated[FigureFormat, typer.Option(help="The format of the saved figures.")] = FigureFormat.svg,
    table_format: Annotated[TableFormat, typer.Option(help="The format of the saved tables.")] = TableFormat.csv,
) -> None:
    """Write a cube's findings and figures to an HTML file.

    The file works offline. `sweep run` writes one too; use this command to lead with another output, or to save the
    figures and tables for a paper.

    Example: `sweep report sweep.zarr --output lowest --save figures`
    """
    import_for_analysis(drawing=True)
    data = sweep.open(cube)
    path = path or default_path(cube)
    options = {"output": output, "statistic": statistic, **windows(data, last, window)}
    formats = {"figure_format": figure_format.value, "table_format": table_format.value}
    write_report(data, path, save=save, **formats, **options)
    typer.echo(f"Wrote {path}", err=True)


def export(
    cube: Cube,
    path: Annotated[
        Path, typer.Option("-o", "--out", metavar="FILE", help="The file to write, ending in .csv or .parquet.")
    ],
    output: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An output to write; may be repeated. By default, all that are not arrays."),
    ] = None,
) -> None:
    """Write the runs to a CSV or Parquet file.

    The table has a row for each run, and a column for each factor and output.

    Example: `sweep export sweep.zarr -o runs.csv`
    """
    typer.echo(f"Wrote {sweep.analysis.export(sweep.open(cube), path, outputs=output)}", err=True)


def import_for_analysis(*, drawing: bool) -> None:
    """Import the large libraries together, which is quicker than as each is first needed."""
    with Interrupts().deferred(), lasting():
        for module in "dask.array", "sweep.cube._checked_store", "sweep._cli.brief":
            import_module(module)
        if drawing:
            import_module("sweep.analysis._report")


def write_report(cube: "xr.Dataset", path: Path, **options: Any) -> list[str]:
    """Write the report with its study's views and checks, and return its main findings.

    An error in a view or check becomes a line in the report.
    """
    from sweep import studies
    from sweep.analysis._report import write
    from sweep.cube._reader import loaded

    damage = None
    try:
        cube = loaded(cube) if cube.nbytes <= _LOADED_BYTES else cube
    except SweepError as error:  # the parts that do not need the damaged chunk can still be made
        damage = error.for_command
    checks, problem = None, None
    try:
        checks = studies.check(cube) if studies.has_checks(cube) else None
    except Exception as error:
        problem = error

    def views() -> Iterator["View"]:
        if problem is not None:
            text = f"The published figures could not be checked. {type(problem).__name__}: {problem}"
            yield sweep.analysis.View("", finding=text)
        yield from studies.views(cube)

    findings = write(cube, path, views=views(), checks=checks, **options)
    if damage:
        warnings.warn(f"The report is incomplete. {damage}", stacklevel=1)
    return findings


def default_path(cube: str) -> Path:
    """NAME.html beside the cube or, for a remote cube, in the working folder."""
    if "://" in cube:
        cube = cube.rstrip("/").rpartition("/")[2]
    source = Path(cube)
    if source.name in ("", ".."):
        source = source.resolve()
    return source.with_name(f"{source.name.removesuffix('.zarr')}.html")
