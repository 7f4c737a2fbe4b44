"""Faults of the process that writes a cube. Each sweep is a fork of one warm process, and starts no Ray."""

import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import sweep
from soak_parts.common import assert_identical, fill, read, small_disk, wait_until
from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import Plan, make_plan
from sweep._engine.planning.request import find, with_keys
from sweep._engine.running.runner import execute
from sweep.cube._storage import lease, object_store
from sweep.cube._writing import writer

MODEL = """
def model(rng, x):
    return {"a": rng.random(), "path": rng.random(int(x * rng.integers(1, 200))), "name": f"x{x:g}"}
"""
SIZES = [([2, 4], 3), ([2, 4], 5), ([2, 4, 5], 5), ([1, 2, 3, 4, 5], 6), ([1, 2, 3, 4, 5], 9)]  # levels, replications
ON_S3 = 0.015  # of the faults, and each takes seconds
S3 = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_EC2_METADATA_DISABLED": "true",
    "NO_PROXY": "127.0.0.1",
}
ENDPOINT = "http://127.0.0.1:5000"
FINISHED, DISK_FULL, REFUSED, TAKEN_OVER, UNEXPECTED = range(5)
MESSAGES = {"No space left": DISK_FULL, "Another sweep is writing": REFUSED, "taken it over": TAKEN_OVER}


def soak(folder: Path, faults: int, rng: random.Random) -> Counter[str]:
    disk = small_disk(folder / "disk", "4m")
    os.chdir(folder)
    Path("model.py").write_text(MODEL)
    writer.COMMIT_SECONDS = 0  # so that a short sweep commits several times
    plans = [
        make_plan(with_keys(find("model.py:model"), factors={"x": levels}, replications=replications, audit=False))
        for levels, replications in SIZES
    ]
    execute(plans[-1], "expected.zarr", RunOptions(workers=0, progress=False))
    expected, counts = read("expected.zarr"), Counter[str]()
    on_s3 = round(faults * ON_S3)
    while counts.total() - counts["cubes"] < faults - on_s3:
        cube = Ordeal(str(disk / "c.zarr"), expected, rng, counts)
        for plan in plans:
            while rng.choices([cube.kill, cube.fill_disk, cube.stall], [6, 3, 1])[0](plan):
                cube.check()
            cube.check()
        counts["growths"] += len(plans) - 1
        cube.conclude()
        shutil.rmtree(cube.store)
        print(f"writer: {counts.total() - counts['cubes']} faults", file=sys.stderr)
    _soak_on_s3(plans, expected, on_s3, rng, counts)
    return counts


def _soak_on_s3(plans: list[Plan], expected: xr.Dataset, faults: int, rng: random.Random, counts: Counter[str]) -> None:
    import fsspec

    os.environ.update(S3)
    fsspec.config.conf["s3"] = {"endpoint_url": ENDPOINT}
    lease.EXPIRY_SECONDS = 0.5
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", "5000"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: "0100007F:1388" in Path("/proc/net/tcp").read_text(), "the S3 server")
            fsspec.filesystem("s3").mkdir("cubes")
            while counts["writers stalled on S3, and taken over"] < faults:
                cube = Ordeal(f"s3://cubes/{counts['cubes']}.zarr", expected, rng, counts)
                for plan in plans[::2]:
                    cube.stall_on_s3(plan)
                    cube.check()
                counts["growths"] += 2
                cube.conclude()
                print(f"writer: {counts.total() - counts['cubes']} faults", file=sys.stderr)
        finally:
            server.kill()


class Ordeal:
    """One cube's faults. Each returns whether the sweep is left unfinished, and counts only if it struck."""

    def __init__(self, store: str, expected: xr.Dataset, rng: random.Random, counts: Counter[str]) -> None:
        self.store, self._expected, self._rng, self._counts = store, expected, rng, counts
        self._done = 0

    def kill(self, plan: Plan) -> bool:
        ending = wait(self._fork(plan, self._before_a_change(signal.SIGKILL)))
        assert ending in (FINISHED, -signal.SIGKILL), ending
        self._counts["drivers killed while writing"] += ending != FINISHED
        return ending != FINISHED

    def fill_disk(self, plan: Plan) -> bool:
        ballast = fill(Path(self.store).parent, leaving=4096 * self._rng.randrange(16))
        ending = wait(self._fork(plan))
        ballast.unlink()
        assert ending in (FINISHED, DISK_FULL), ending
        self._counts["full disks under the cube"] += ending != FINISHED
        return ending != FINISHED

    def stall(self, plan: Plan) -> bool:
        """On a disk a stalled writer keeps its lock. It is then woken, or killed."""
        first = self._fork(plan, self._before_a_change(signal.SIGSTOP))
        if (ending := wait(first)) is not None:
            assert ending == FINISHED, ending
            return False
        self._counts["writers stalled on disk, and a second refused"] += 1
        assert wait(self._fork(plan)) == REFUSED
        os.kill(first, self._rng.choice([signal.SIGCONT, signal.SIGKILL]))
        ending = wait(first)
        assert ending in (FINISHED, -signal.SIGKILL), ending
        return ending != FINISHED

    def stall_on_s3(self, plan: Plan) -> None:
        """A writer stops just before it sends a change, and wakes when another has finished the sweep."""
        step, changes, change = self._rng.randrange(1, 25), itertools.count(), object_store.S3Store.change

        def stalling(*arguments: object) -> object:
            if next(changes) == step:
                os.kill(os.getpid(), signal.SIGSTOP)
            return change(*arguments)

        first = self._fork(plan, lambda: setattr(object_store.S3Store, "change", stalling))
        if (ending := wait(first)) is None:
            self._counts["writers stalled on S3, and taken over"] += 1
            execute(plan, self.store, RunOptions(workers=0, progress=False))
            os.kill(first, signal.SIGCONT)
            ending = wait(first)
        assert ending in (FINISHED, TAKEN_OVER), ending

    def check(self) -> None:
        """No finished run is lost, and whatever is marked done is right."""
        if not self._done and "://" not in self.store and not Path(self.store, "zarr.json").exists():
            return
        cube = read(self.store)
        done = cube.status.values == 1
        assert done.sum() >= self._done, f"{self._done} finished runs fell to {done.sum()}"
        self._done = done.sum()
        if self._done:
            rows, columns = np.nonzero(done)
            places = np.searchsorted(self._expected.x.values, cube.x.values)[rows], columns
            for name in ("a", "name"):
                np.testing.assert_array_equal(cube[name].values[done], self._expected[name].values[places])
            paths, wanted = cube.path.values[done], self._expected.path.values[places]
            np.testing.assert_array_equal(paths, wanted[:, : paths.shape[1]])
            assert np.isnan(wanted[:, paths.shape[1] :]).all()

    def conclude(self) -> None:
        assert_identical(read(self.store), self._expected)
        self._counts["cubes"] += 1

    def _before_a_change(self, ending: signal.Signals) -> Callable[[], None]:
        step, changes = self._rng.randrange(22), itertools.count()

        def watch(event: str, _: object) -> None:
            if event in ("os.rename", "os.remove") and next(changes) == step:
                os.kill(os.getpid(), ending)

        return lambda: sys.addaudithook(watch)

    def _fork(self, plan: Plan, prepare: Callable[[], None] = lambda: None) -> int:
        if child := os.fork():
            return child
        ending = FINISHED
        try:
            prepare()
            execute(plan, self.store, RunOptions(workers=0, progress=False))
        except BaseException as error:
            known = [code for text, code in MESSAGES.items() if text in str(error)]
            ending = known[0] if known and isinstance(error, sweep.SweepError) else UNEXPECTED
            if ending == UNEXPECTED:
                traceback.print_exc()
        os._exit(ending)


def wait(process: int) -> int | None:
    """How it ended, or None if it has stalled."""
    status = os.waitpid(process, os.WUNTRACED)[1]
    return None if os.WIFSTOPPED(status) else os.waitstatus_to_exitcode(status)
