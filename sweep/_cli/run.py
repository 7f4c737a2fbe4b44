"""`sweep run`."""

import shlex
import shutil
import sys
import textwrap
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import typer
from typer import Argument, Option

from sweep._cli.report import default_path, import_for_analysis, write_report
from sweep._core.machine.garbage import lasting
from sweep._core.machine.helper import Helper
from sweep._engine.running.interrupts import Interrupts, outlasting_the_terminal


@outlasting_the_terminal()
def run(
    source: Annotated[str, Argument(metavar="STUDY|FILE", help="A sweep file, a study's name, or FILE.py:FUNCTION.")],
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="CUBE", help="The cube's folder or fsspec address. By default NAME.zarr."),
    ] = None,
    replications: Annotated[int | None, Option(help="Run each point this many times, whatever the file says.")] = None,
    seed: Annotated[int | None, Option(help="Seed the design and all runs with this, whatever the file says.")] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="Fix a parameter (N=5), or give it levels (N=3,5). May be repeated."
        ),
    ] = None,
    workers: Annotated[
        int | None, Option(help="The number of worker processes, by default one per core. 0 runs here, without Ray.")
    ] = None,
    address: Annotated[
        str | None, Option(help="Run on the Ray cluster at HOST:PORT; 'auto' finds a running one.")
    ] = None,
    no_report: Annotated[bool, Option("--no-report", help="Do not write the HTML report.")] = False,
    fail_fast: Annotated[bool, Option("--fail-fast", help="Stop at the first failed run.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the cube instead of adding to it.")] = False,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run the cube's failed runs again.")] = False,
    accept_code_change: Annotated[
        bool, Option("--accept-code-change", help="Add to the cube although the model's code has changed.")
    ] = False,
    repair: Annotated[bool, Option("--repair", help="Verify the stored data, and compute damaged runs again.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Estimate the size and time from a few trial runs, and write nothing.")
    ] = False,
) -> None:
    """Run a sweep, and write its cube and report.

    If the cube exists already, only the runs that it lacks are computed. So the same command resumes an interrupted
    sweep, and adds to the cube if you ask for more replications or levels.

    Example: `sweep run sweep.toml --replications 500 --set noise=1,2`
    """
    # While the sweep starts, a core is free to import what its analysis will need.
    with Helper(_analyse, prepare=partial(import_for_analysis, drawing=not no_report)) as analyst:
        with Interrupts().deferred(), lasting():  # an interrupted import may raise any error
            from dataclasses import replace

            from sweep._engine.options import RunOptions
            from sweep._engine.planning.plan import make_plan
            from sweep._engine.planning.request import find, with_keys
            from sweep._engine.running.progress import Progress
            from sweep._engine.running.runner import execute
            from sweep._engine.sweep_file.spec import with_settings

        request = find(source)
        request = replace(request, spec=with_settings(request.spec, settings or ()))
        request = with_keys(request, replications=replications, seed=seed)
        with Progress(shown=True):  # a design's search may have to be compiled
            plan = make_plan(request)
        store = output or f"{request.name}.zarr"
        if dry_run:
            from sweep._engine.estimate import estimate

            print(estimate(plan, store, workers))
            return
        options = RunOptions(workers, address, overwrite, accept_code_change, retry_failed, repair, fail_fast)
        try:
            failed, warnings = execute(plan, store, options)
        except KeyboardInterrupt as interrupt:
            command = "the same command without --overwrite" if overwrite else "the same command"
            usual = [f"Finished runs are stored. To resume, run {command}."]
            print("Interrupted.", *getattr(interrupt, "__notes__", usual), file=sys.stderr)
            raise
        if failed:
            remedy = f"See `sweep status {shlex.quote(store)}`; --retry-failed runs them again."
            warnings.append(f"{failed:,} runs failed. {remedy}")
        analyst.start(store, not no_report)
        _show_results(analyst, store, warnings)
    if failed:
        raise typer.Exit(1)


class _Analysis(NamedTuple):
    brief: str  # the leading numbers
    findings: list[str]
    report: Path | None


def _analyse(store: str, with_report: bool) -> _Analysis:
    from sweep._cli.brief import brief
    from sweep.cube._reader import open

    cube = open(store)
    report = default_path(cube.encoding["source"]) if with_report else None
    return _Analysis(brief(cube), write_report(cube, report) if report else [], report)


def _show_results(analyst: Helper[_Analysis], store: str, warnings: list[str]) -> None:
    """The leading numbers, the report's main findings, the sweep's warnings, and where to find the rest."""
    last_lines = [*(f"Warning: {text}" for text in warnings), f"Cube: {store}"]
    try:
        brief, findings, report = analyst.result()
        typer.echo(brief, nl=False)
        _show_findings([text for text in findings if text not in warnings])
        last_lines += [f"Report: {report}"] if report else []
    except KeyboardInterrupt:
        last_lines.append(f"Interrupted, with all runs stored. For the report: sweep report {shlex.quote(store)}")
        raise
    finally:  # the cube is whole even if its report cannot be written
        sys.stdout.flush()
        print(*last_lines, sep="\n", file=sys.stderr)


def _show_findings(findings: list[str]) -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    lines = [textwrap.fill(text, width, initial_indent="- ", subsequent_indent="  ") for text in findings]
    if lines:
        print("", "Findings", *lines, "", sep="\n")
