"""`sweep design`: lay out the points, say how good they are, and run nothing."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep._core.errors import SweepError

if TYPE_CHECKING:
    from sweep.designs import Design


def design(
    source: Annotated[
        str, typer.Argument(metavar="STUDY|FILE", help="A sweep file, which need not name a model, or a study's name.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the points to this CSV file; - prints them.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Plot every pair of factors in this .png, .svg or .pdf file.")
    ] = None,
) -> None:
    """Show a design's size and quality, without running the model.

    Example: `sweep design sweep.toml --plot pairs.png`
    """
    from sweep._engine.planning.plan import design_of
    from sweep._files.export import write_csv

    piped = output == Path("-")
    if output and not piped and output.suffix.lower() != ".csv":
        raise SweepError(f"The points are written as CSV, so {output} must end in .csv.")
    made = design_of(source)
    if not made.values and not made.cross:
        raise SweepError(f"{source} has no factors, so there is no design to show. Add them under [factors].")
    if output and made.file and output.exists() and output.samefile(made.file):
        raise SweepError(f"{output} is the table that the design is read from. Write the points to another file.")
    if plot:
        from sweep.designs import scatter_matrix

        scatter_matrix(made, path=plot)
    if output:
        write_csv(made.to_frame(), sys.stdout if piped else output)
    measures, warnings = _assess(made)
    typer.echo(f"{_headline(made)}\n{measures}", err=piped)
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
    for written in (plot, None if piped else output):
        if written:
            typer.echo(f"Wrote {written}", err=True)


def _headline(made: "Design") -> str:
    from sweep._core.words import counted

    crossings = math.prod(map(len, made.cross.values()))
    cells = math.prod(made.shape)
    text = f"{made.kind} design: {counted(cells // crossings, 'point')}, {counted(len(made.values), 'factor')}"
    if made.cross:
        text += f"; crossed with {', '.join(made.cross)}: {counted(cells, 'point')}"
    if made.feasible is not None and not made.feasible.all():
        text += f"; `where` keeps {made.feasible.sum():,}"
    return text


def _assess(made: "Design") -> tuple[str, list[str]]:
    from sweep.designs import quality

    warnings = list(made.warnings)
    try:
        measured = quality(made)
    except SweepError as reason:  # a single point, or millions: a valid design all the same
        return str(reason), warnings
    if not measured.nearly_orthogonal and not any("not nearly orthogonal" in warning for warning in warnings):
        warnings.append(
            f"The design is not nearly orthogonal: a correlation of {measured.correlation:.3f} exceeds 0.03."
        )
    return str(measured), warnings
