"""`sweep status`, `sweep check` and `sweep replay`."""

import json
import shlex
import sys
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sweep._cli.options import Cube
from sweep._core.status import DONE, FAILED, PENDING

_MOST_KINDS = 20


def status(cube: Cube) -> None:
    """Show how many runs are done, failed and pending.

    Failures are grouped by their message, with where in the design they lie and a command that repeats one. Warnings
    and missing chunks are shown too. The exit status is 1 if any run has failed or the cube is damaged.
    """
    import numpy as np

    import sweep
    from sweep._core.record import Record
    from sweep.analysis._failures import warning_counts
    from sweep.cube._reader import damage

    if damaged := damage(cube, doubts=False):  # `sweep.open` warns of those
        print(*damaged[:_MOST_KINDS], sep="\n")
        raise typer.Exit(1)
    opened = sweep.open(cube)
    codes = opened["status"].values
    pending, done, failed = (np.count_nonzero(codes == code) for code in (PENDING, DONE, FAILED))
    print(f"{cube}: {done:,} of {pending + done + failed:,} runs done, {failed:,} failed, {pending:,} pending")
    for finding in Record.parse(opened.attrs).audit:
        print(f"\nWarning: {finding}")
    if warned := warning_counts(opened):
        print("\nWarnings, by the number of runs that gave them:")
        print(*(f"{runs:,} × {message}" for message, runs in warned[:_MOST_KINDS]), sep="\n")
    if failed:
        kinds = sweep.analysis.failures(opened).to_dict("records")
        for kind in kinds[:_MOST_KINDS]:
            print(*_failure_lines(cube, kind), sep="\n")
        if len(kinds) > _MOST_KINDS:
            print(f"\nsweep.analysis.failures(cube) lists {len(kinds) - _MOST_KINDS:,} more kinds of failure.")
        raise typer.Exit(1)


def _failure_lines(cube: str, kind: Mapping[Any, Any]) -> Iterator[str]:
    command = ["sweep", "replay", cube]
    for name, value in kind["point"].items():
        command += ["--at", f"{name}={_as_typed(value)}"]
    command += ["--replication", str(kind["replication"])]
    yield f"\n{kind['count']:,} × {kind['message']}"
    yield f"  Where: {kind['where']}"
    yield f"  Repeat one: {shlex.join(command)}"
    trace = kind["traceback"].partition("\n")[2]
    if trace.startswith("Traceback"):
        yield from (f"    {line}" for line in trace.splitlines())


def _as_typed(value: Any) -> str:
    """A value as text that `--at` reads back as the same value."""
    plain = isinstance(value, str) and value.isidentifier() and value.lower() not in ("true", "false", "inf", "nan")
    return value if plain else json.dumps(value, ensure_ascii=False)


def check(
    cube: Cube,
    format: Annotated[str, Option(help="How to print the table: table, csv, markdown, latex or json.")] = "table",
) -> None:
    """Compare a study's results with its published figures.

    The cube must come from a study, such as those in `sweep list`. The exit status is 1 if a figure is missed, or
    cannot be tested because its runs are lacking.
    """
    import sweep
    from sweep.analysis._output.tables import render

    checks = sweep.studies.check(sweep.open(cube))
    tally = checks["verdict"].value_counts()
    if format == "table":  # notes are long and repeat, so they go below
        notes = dict.fromkeys(filter(None, checks["note"]))
        marks = {note: f"[{number}]" for number, note in enumerate(notes, 1)}
        marked = checks.assign(note=checks["note"].map(marks).fillna(""))
        print(render(marked.dropna(axis=1, how="all"), format))
        print(*(f"{mark} {note}" for note, mark in marks.items()), sep="\n")
    else:
        print(render(checks, format))
    print(", ".join(f"{count} {verdict}" for verdict, count in tally.items()), file=sys.stderr)
    unverified = (checks["verdict"] == "not run") & (checks["criterion"] != "")
    if "missed" in tally or unverified.any() or set(tally.index) == {"not run"}:
        raise typer.Exit(1)


def replay(
    cube: Cube,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A factor's value in the run, or point=NUMBER. May be repeated."),
    ] = None,
    more: Annotated[list[str] | None, Argument(metavar="[NAME=VALUE]...", hidden=True)] = None,
    replication: Annotated[int, Option(help="The replication's number, counted from 0.")] = 0,
    model: Annotated[
        str | None, Option(metavar="FILE.py:FUNCTION", help="Where the model is now, if it has moved.")
    ] = None,
) -> None:
    """Repeat one run, to debug it.

    The run gets the random stream that it had, in this process. The command prints its outputs or its traceback, and
    says whether they match the cube's. The cube is not changed.

    Example: `sweep replay sweep.zarr --at drift=0.1 --at noise=2 --replication 7`
    """
    import traceback

    import numpy as np

    import sweep
    from sweep._engine.replay import Replay
    from sweep._engine.sweep_file.spec import parse_setting
    from sweep.models._outputs.collector import as_mapping

    opened = sweep.open(cube)
    settings = [*(at or ()), *(more or ())]
    values = dict(parse_setting(setting, "--at", levels=False) for setting in settings)
    repeat = Replay(opened, values, replication, model)
    try:
        result = repeat()
        outputs = as_mapping(result)
    except Exception:
        if sys.gettrace() or "pdb" in sys.modules:
            raise
        traceback.print_exc()
        raise typer.Exit(1) from None
    with np.printoptions(threshold=50):
        print(*(f"{name} = {value}" for name, value in outputs.items()), sep="\n")
    if int(repeat.run["status"]) == DONE:
        unlike = repeat.unlike_the_cube(result)
        print(f"Unlike the cube in {', '.join(unlike)}." if unlike else "The same as in the cube.", file=sys.stderr)
        raise typer.Exit(1 if unlike else 0)
