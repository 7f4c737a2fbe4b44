"""What both halves of the soak need."""

import errno
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import xarray as xr


def sh(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True)


def wait_until(condition: Callable[[], object], what: str, seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.3)


def small_disk(folder: Path, size: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    sh("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder)
    return folder


def fill(disk: Path, leaving: int = 0) -> Path:
    """Fill a `small_disk`, and return the file to remove."""
    assert disk.is_mount()
    with (disk / "ballast").open("wb", buffering=0) as ballast:
        try:
            while True:
                ballast.write(bytes(2**18))
        except OSError as error:
            assert error.errno == errno.ENOSPC
        ballast.truncate(max(ballast.tell() - leaving, 0))
    return disk / "ballast"


def read(store: object) -> xr.Dataset:
    """With plain xarray, so that sweep does not judge its own work."""
    return xr.open_zarr(str(store), chunks=None).load()


def assert_identical(cube: xr.Dataset, expected: xr.Dataset) -> None:
    """Every value, label and attribute, but for the folder, which is recorded relative to the cube."""
    xr.testing.assert_identical(cube.assign_attrs(folder=""), expected.assign_attrs(folder=""))
