"""How a command prints a table: the table to standard output, and its notes and warnings to standard error."""

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import typer

from sweep._cli.options import TableFormat

if TYPE_CHECKING:
    import pandas as pd


def quietly(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call `function` with its warnings silenced. They are also in the table's `attrs`, for `print_table` to show."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return function(*arguments, **options)


def print_table(table: "pd.DataFrame", format: TableFormat, notes: Sequence[str] = ()) -> None:
    from sweep._core.words import visible
    from sweep.analysis._output.tables import pieces

    typer.echo(f"Output: {visible(table.attrs['outcome'])}", err=True)
    sys.stdout.writelines(pieces(table, format.value))
    sys.stdout.flush()
    cautions = [f"Warning: {text}" for text in table.attrs["warnings"]]
    for line in (*notes, *cautions):
        typer.echo(visible(line), err=True)
