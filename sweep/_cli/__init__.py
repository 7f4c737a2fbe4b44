"""The `sweep` command. Each command imports what it needs when it is called, so that the rest start quickly."""

import gc
import os
import re
import signal
import sys
import warnings
from contextlib import suppress
from typing import Annotated, Any

import typer

from sweep import __version__
from sweep._cli import catalogue, design, factors, inspection, report, run, scaffold, summary
from sweep._core.errors import Stopped, SweepError
from sweep._core.machine.helper import allow_helpers
from sweep._engine.running.interrupts import Interrupts

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run.run,
    design.design,
    inspection.status,
    summary.summary,
    summary.compare,
    factors.sensitivity,
    factors.regions,
    factors.best,
    factors.estimates,
    factors.predict,
    report.report,
    report.export,
    inspection.check,
    inspection.replay,
):
    app.command()(command)
app.command("list")(catalogue.list_all)
app.command()(scaffold.init)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sweep {__version__}")
        raise typer.Exit


@app.callback()
def _sweep(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Run a simulation model over a design of experiments, and analyse the results.

    A sweep runs the model several times at each point of a design, and stores the results in a cube: a Zarr folder
    that xarray opens. To begin, try `sweep init` and then `sweep run sweep.toml`.

    The exit status is 0 for success; 1 if some runs failed, a check missed or the sweep had to stop; 2 for wrong
    input; and 130 after an interruption.
    """


def script() -> None:
    """The installed command. It holds back garbage collection, which would add a second to start-up and exit."""
    _restart_with_hash_seed()
    gc.set_threshold(50_000)
    allow_helpers()
    try:
        main()
    finally:
        gc.freeze()


def _restart_with_hash_seed() -> None:
    """Restart with the workers' PYTHONHASHSEED, so that a model which runs here iterates over sets as it does there."""
    from sweep.cluster._settings import hash_seed

    debugged = sys.gettrace() is not None or "pdb" in sys.modules
    runs_here = re.search(r"^replay\b|--workers[ =]0\b", " ".join(sys.argv[1:]))
    seed_is_set = hash_seed().items() <= os.environ.items()
    if not runs_here or seed_is_set or debugged:
        return
    environment = os.environ | hash_seed()
    if os.name == "posix":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
    import subprocess

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the child
    command = [sys.executable, "-P", "-m", "sweep", *sys.argv[1:]]
    sys.exit(subprocess.call(command, env=environment))


def main() -> None:
    warnings.showwarning = _show_warning
    Interrupts.end_the_command()
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="sweep")
    except SweepError as error:
        print(f"{'Stopped' if isinstance(error, Stopped) else 'Error'}: {error.for_command}", file=sys.stderr)
        for note in getattr(error, "__notes__", ()):
            print(note, file=sys.stderr)
        sys.exit(1 if isinstance(error, Stopped) else 2)
    except BrokenPipeError:  # as under `sweep summary ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
