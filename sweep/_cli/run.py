"""`sweep run`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sweep._engine.interrupts import outlasting_the_terminal


@outlasting_the_terminal()
def run(
    source: Annotated[str, Argument(metavar="STUDY|FILE", help="A study's name, a sweep file, or FILE.py:FUNCTION.")],
    output: Annotated[
        str | None, Option("-o", "--output", metavar="CUBE", help="Folder or fsspec address. [default: NAME.zarr]")
    ] = None,
    replications: Annotated[int | None, Option(help="Replications of each point.")] = None,
    seed: Annotated[int | None, Option(help="The seed of the design and of all runs.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter, or give it levels, as in N=3,5.")
    ] = None,
    workers: Annotated[int | None, Option(help="Ray actors; 0 runs in this process. [default: one per core]")] = None,
    address: Annotated[str | None, Option(help="Join the Ray cluster at HOST:PORT, or 'auto'.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Do not write NAME.html.")] = False,
    fail_fast: Annotated[bool, Option("--fail-fast", help="Stop at the first failed run.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the cube.")] = False,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run the cube's failed runs again.")] = False,
    accept_code_change: Annotated[
        bool, Option("--accept-code-change", help="Add to the cube although the model has changed.")
    ] = False,
    repair: Annotated[bool, Option("--repair", help="Verify every chunk, and redo the runs of damaged ones.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Estimate the size and time from a few trial runs; write nothing.")
    ] = False,
) -> None:
    """Run a sweep into a cube, or resume or grow the cube that is there."""
    from dataclasses import replace

    from sweep._engine.options import RunOptions
    from sweep._engine.plan import make_plan
    from sweep._engine.request import find, with_keys
    from sweep._engine.runner import execute
    from sweep._engine.spec import with_settings

    request = find(source)
    request = with_keys(
        replace(request, spec=with_settings(request.spec, settings or ())), replications=replications, seed=seed
    )
    plan = make_plan(request)
    store = output or f"{request.name}.zarr"
    if dry_run:
        from sweep._engine.estimate import estimate

        print(estimate(plan, store, workers))
        return
    try:
        failed, warnings = execute(
            plan, store, RunOptions(workers, address, overwrite, accept_code_change, retry_failed, repair, fail_fast)
        )
    except KeyboardInterrupt as interrupt:
        usual = ["Finished runs are stored; repeat the command, without --overwrite, to go on."]
        print("Interrupted.", *getattr(interrupt, "__notes__", usual), file=sys.stderr)
        raise
    _conclude(store, no_report)
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if failed:
        print(
            f"{failed:,} runs failed. See `sweep status {shlex.quote(store)}`; --retry-failed runs them again.",
            file=sys.stderr,
        )
        raise typer.Exit(1)


def _conclude(store: str, no_report: bool) -> None:
    from sweep._cli.analysis import print_brief_summary, write_report
    from sweep.cube._reader import open
    from sweep.cube._storage import is_remote

    cube = open(store)
    print_brief_summary(cube)
    print(f"Cube: {store}", file=sys.stderr)
    if not no_report:
        place = Path(cube.encoding["source"])
        report = Path(place.name.removesuffix(".zarr") + ".html")
        report = report if is_remote(store) else place.parent / report
        write_report(cube, report)
        print(f"Report: {report}", file=sys.stderr)
