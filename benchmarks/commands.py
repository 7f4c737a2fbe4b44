"""Time four whole commands against an earlier commit, and check that both store the same numbers.

    python benchmarks/commands.py [--against COMMIT] [--repeats N] [CASE]...

Run it in a clone, on an idle machine. Both versions use this Python's libraries and two workers. They take turns, and
each goes first in every other repeat, since a machine's speed drifts. Three repeats take about half an hour.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from time import perf_counter

import xarray as xr

REPOSITORY = Path(__file__).resolve().parents[1]
RUN = "run {} --workers 2 --overwrite"


@dataclass(frozen=True)
class Case:
    command: str
    cube: str
    before: str = ""  # a command that is run once, and not timed
    cold: bool = False  # whether the cache is emptied each time
    repeats: int = 1  # for each one that is asked for


CASES = {
    "race": Case(RUN.format("race"), "race.zarr", cold=True),
    "report": Case("report race.zarr", "race.zarr", before="run race --workers 2", repeats=3),
    "init": Case(RUN.format("sweep.toml"), "sweep.zarr", before="init", repeats=3),
    "regret": Case(RUN.format("regret"), "regret.zarr", before=RUN.format("regret --replications 8")),
}


@dataclass(frozen=True)
class Version:
    """A folder with a copy of the package in `source`, a cache, and the files that its commands write."""

    folder: Path

    def seconds(self, command: str) -> float:
        settings = {"PYTHONPATH": str(self.folder / "source"), "SWEEP_CACHE_DIR": str(self.folder / "cache")}
        words = [sys.executable, "-P", "-m", "sweep", *command.split()]
        start = perf_counter()
        ended = subprocess.run(words, cwd=self.folder, env=os.environ | settings, capture_output=True, text=True)
        if ended.returncode:
            sys.exit(f"`sweep {command}` failed in the {self.folder.name} version:\n{ended.stderr}")
        return perf_counter() - start


def copies(commit: str, folder: Path) -> tuple[Version, Version]:
    earlier, current = (folder / name / "source" for name in ("earlier", "current"))
    earlier.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", commit, "sweep"], cwd=REPOSITORY)
    subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
    shutil.copytree(REPOSITORY / "sweep", current / "sweep", ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)  # as pip does
    return Version(earlier.parent), Version(current.parent)


def compare(case: Case, versions: tuple[Version, Version], repeats: int) -> str:
    times: dict[Version, list[float]] = {version: [] for version in versions}
    for version in versions if case.before else ():
        version.seconds(case.before)
    for repeat in range(repeats * case.repeats):
        for version in reversed(versions) if repeat % 2 else versions:
            if case.cold:
                shutil.rmtree(version.folder / "cache", ignore_errors=True)
            times[version].append(version.seconds(case.command))
    xr.testing.assert_equal(*(xr.open_zarr(version.folder / case.cube) for version in versions))
    earlier, current = times.values()
    ratios = [one / other for one, other in zip(earlier, current, strict=True)]
    return (
        f"{median(current):.1f} s against {median(earlier):.1f} s: {median(ratios):.2f} times as fast "
        f"({min(ratios):.2f} to {max(ratios):.2f} in {len(ratios)} pairs), with the same numbers"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--against", default="5b557a0", metavar="COMMIT", help="by default version 0.2")
    parser.add_argument("--repeats", default=3, type=int, metavar="N")
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(CASES):
        parser.error(f"No case is named {unknown.pop()!r}. Choose from: {', '.join(CASES)}.")
    with tempfile.TemporaryDirectory() as folder:
        versions = copies(asked.against, Path(folder))
        for name in dict.fromkeys(asked.cases or CASES):
            print(f"{name:7} {compare(CASES[name], versions, asked.repeats)}", flush=True)


if __name__ == "__main__":
    main()
